//! Random values for a parameter, from the sizes that the formula and the data suggest.

use crate::objective::{Bounds, Datum, Monomial, Sample};
use crate::system::random::Random;

/// The shares of draws that ignore what the formula suggests, that put a crossing exactly among the data, that take
/// a distance between data and not a value, and that are negative. They are judgements, tried on `benches/starts.py`.
const UNGUIDED: f64 = 0.1;
const CROSSING: f64 = 0.5;
const DISTANCE: f64 = 0.6;
const NEGATIVE: f64 = 0.25;
/// The share of draws between two finite bounds that are simply uniform.
const UNIFORM: f64 = 0.3;
/// A parameter of which nothing is known may be this many powers of e away from 1: about 10¹³.
const WIDEST: f64 = 30.0;
/// Draws that may fall outside the bounds before one is moved inside.
const MOST_TRIES: usize = 10;

/// A column of the sample, with what draws need to know of it.
struct Spread<'s> {
    datum: &'s Datum,
    /// Its rows, by ascending value, and the place of each row in that order.
    order: Vec<usize>,
    ranks: Vec<usize>,
    span: f64,
}

pub struct Draws<'s> {
    sample: &'s Sample,
    bounds: Option<&'s Bounds>,
    spreads: Vec<Spread<'s>>,
    /// The number of rows in the whole table, which says how fine its detail can be.
    observations: usize,
}

impl<'s> Spread<'s> {
    fn new(datum: &'s Datum) -> Spread<'s> {
        let values = &datum.values;
        let (mut order, mut ranks) = (Vec::from_iter(0..values.len()), vec![0; values.len()]);
        order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
        order.iter().enumerate().for_each(|(rank, &row)| ranks[row] = rank);
        Spread { span: values[order[order.len() - 1]] - values[order[0]], datum, order, ranks }
    }

    /// Near the value in a row of the sample, or in any row if that one belongs to another statement.
    fn value(&self, row: usize, random: &mut Random) -> f64 {
        let own = row.checked_sub(self.datum.first_row).filter(|&row| row < self.ranks.len());
        let rank = self.ranks[own.unwrap_or_else(|| random.below(self.ranks.len()))];
        let neighbour = if random.f64() < 0.5 { rank.saturating_sub(1) } else { (rank + 1).min(self.ranks.len() - 1) };
        let [here, there] = [rank, neighbour].map(|rank| self.datum.values[self.order[rank]]);
        here + random.f64() * (there - here)
    }
}

/// A factor near 1 as a rule, whose logarithm has tails that reach a few orders of magnitude.
fn factor(random: &mut Random) -> f64 {
    let fraction = random.f64().max(f64::EPSILON);
    fraction / (1.0 - fraction)
}

impl<'s> Draws<'s> {
    pub fn new(sample: &'s Sample, bounds: Option<&'s Bounds>, observations: usize) -> Draws<'s> {
        let spreads = sample.data.iter().map(Spread::new).collect();
        Draws { sample, bounds, spreads, observations }
    }

    /// The largest correlation between neighbouring residuals along any column, in its standard deviations for noise.
    pub fn pattern(&self, residuals: &[f64]) -> f64 {
        let along = |spread: &Spread| {
            let residuals = &residuals[spread.datum.first_row..][..spread.order.len()];
            let products: f64 = spread.order.windows(2).map(|pair| residuals[pair[0]] * residuals[pair[1]]).sum();
            products / residuals.iter().map(|r| r * r).sum::<f64>() * (residuals.len() as f64).sqrt()
        };
        let predictors = self.spreads.iter().filter(|spread| spread.datum.is_predictor);
        predictors.map(along).fold(0.0, f64::max)
    }

    /// A value within the bounds. `row` is where the data are looked at, and `has_value` tells which entries of `x`
    /// may be leant on.
    pub fn draw(&self, place: usize, x: &[f64], has_value: &[bool], row: usize, random: &mut Random) -> f64 {
        let (lower, upper) =
            self.bounds.map_or((f64::NEG_INFINITY, f64::INFINITY), |bounds| (bounds.lower[place], bounds.upper[place]));
        let is_boxed = (upper - lower).is_finite();
        for _ in 0..if is_boxed && random.f64() < UNIFORM { 0 } else { MOST_TRIES } {
            let value = self.unbounded(place, x, has_value, row, random);
            if let Some(inside) =
                [value, -value].into_iter().find(|value| value.is_finite() && (lower..=upper).contains(value))
            {
                return inside;
            }
        }
        let beyond = |bound: f64, random: &mut Random| bound.abs().max(f64::MIN_POSITIVE) * factor(random);
        let value = match (lower.is_finite(), upper.is_finite()) {
            _ if is_boxed => lower + (upper - lower) * random.f64(),
            (true, _) => lower + beyond(lower, random),
            (_, true) => upper - beyond(upper, random),
            _ => factor(random),
        };
        value.clamp(lower.max(f64::MIN), upper.min(f64::MAX))
    }

    fn unbounded(&self, place: usize, x: &[f64], has_value: &[bool], row: usize, random: &mut Random) -> f64 {
        let sizes = &self.sample.hints[place].sizes;
        let usable = || sizes.iter().filter(|size| size.parameters.iter().all(|&(other, _)| has_value[other]));
        let count = usable().count();
        if count > 0
            && random.f64() >= UNGUIDED
            && let Some(size) = usable().nth(random.below(count))
        {
            return self.near(size, x, row, random);
        }
        let mut size = Monomial { factor: 1.0, data: Vec::new(), parameters: Vec::new(), is_crossing: false };
        match random.below(6) {
            0 => size.factor = (WIDEST * (2.0 * random.f64() - 1.0)).exp(),
            kind @ 1..=4 if !self.spreads.is_empty() => {
                size.is_crossing = kind <= 2;
                size.data.push((random.below(self.spreads.len()), if size.is_crossing { 1.0 } else { -1.0 }));
            }
            _ => {}
        }
        self.near(&size, x, row, random)
    }

    fn near(&self, size: &Monomial, x: &[f64], row: usize, random: &mut Random) -> f64 {
        let power = |base: f64, exponent: f64| match exponent {
            1.0 => base,
            _ if exponent.fract() == 0.0 => base.powi(exponent as i32),
            _ => base.abs().powf(exponent),
        };
        let known =
            size.factor * size.parameters.iter().map(|&(other, exponent)| power(x[other], exponent)).product::<f64>();
        let is_exact = size.is_crossing && !size.data.is_empty() && random.f64() < CROSSING;
        let is_distance = !is_exact && random.f64() < DISTANCE;
        let mut datum = |&(datum, exponent): &(usize, f64)| {
            let spread = &self.spreads[datum];
            // Distances run from the span down to the spacing of the rows.
            let base = match is_distance && spread.span > 0.0 {
                true => spread.span * (self.observations as f64).powf(-random.f64()),
                false => spread.value(row, random),
            };
            power(base, exponent)
        };
        let value = known * size.data.iter().map(&mut datum).product::<f64>();
        if is_exact {
            return value;
        }
        let spread = if is_distance && !size.data.is_empty() { factor(random).sqrt() } else { factor(random) };
        value.abs() * spread * if random.f64() < NEGATIVE { -1.0 } else { 1.0 }
    }
}
