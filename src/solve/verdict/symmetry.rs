//! Rule 4 for a level direction: it must be level at other points too.
//!
//! A valley that leads to infinity gets as level as any symmetry, if one goes far enough. It gives itself away on the
//! way back, where the objective begins to rise by degrees. A symmetry stays level, or comes to an
//! abrupt end or a bound.
//!
//! Where the valley's course can be foreseen, a leap skips several strides. Only a stride can show a rise.

use super::local::Local;
use super::probe::{CLEAR_RISE, GRADUAL, LEAST_SHARE};
use super::valley::{PRECONDITIONER_SHIFT, settle};
use crate::linalg::vector;
use crate::solve::problem::{Halting, Point, Problem, ROUNDING_MARGIN};

/// A step is at most this many times the last, since the trend's error grows with it.
const MOST_STRETCH: f64 = 2.0;
/// The most powers of 2 by which a variable changes in a stride, and in a leap. A rise between two limits, each approached
/// by up to a tenth power, is wider than a leap.
const STRIDE: f64 = 1.0;
const LEAP: f64 = 8.0;
/// Enough for the variables to pass through the sixteen digits in which a term can be lost. Where they are on their way
/// back from extreme sizes, the count starts once they are about 1.
const MOST_STRIDES: f64 = 60.0;
/// A variable that changes by this factor more than any was meant to is passing through 0, and not going as a power.
const PASSING_ZERO: f64 = 2.5;
/// On the way to a limit no variable turns round, so the cosine between two strides is not negative. This allows for rounding.
const TURNED_ROUND: f64 = -0.1;
/// In a rotation, the changes in the squares of the variables cancel but for this part of any, which is the error of finding
/// the floor. In any other valley they differ by at least the bend over a probe's length, which is a part in a thousand or more.
const SAME_DISTANCE: f64 = 1e-4;

pub enum Continuation {
    Level,
    RisesByDegrees,
    /// Abruptly, or at a bound or the edge of the domain.
    Ends,
    Lower(Vec<f64>),
}

/// How the variables changed between the last two points of the valley.
struct Trend {
    change: Vec<f64>,
    /// `None` for one that is passing through 0.
    ratios: Vec<Option<f64>>,
    /// The powers of 2 in the most extreme ratio.
    doublings: f64,
}

impl Trend {
    fn new(before: &[f64], next: &[f64], doublings_meant: f64) -> Trend {
        let widest = PASSING_ZERO * doublings_meant.exp2();
        let ratio = |at: usize| Some(next[at] / before[at]).filter(|ratio| (1.0 / widest..widest).contains(ratio));
        let ratios: Vec<Option<f64>> = (0..next.len()).map(ratio).collect();
        let doublings = ratios.iter().flatten().fold(0.0, |doublings, ratio| ratio.log2().abs().max(doublings));
        Trend { change: vector::from_fn(next.len(), |at| next[at] - before[at]), ratios, doublings }
    }

    /// A probe's length is set by its largest variables, and the others that take part in it may have changed by any factor.
    fn of_probe(local: &Local, end: &[f64]) -> Trend {
        let x = &local.point.x;
        let doublings = taking_part(local, x, end).map(|at| (end[at] / x[at]).log2().abs());
        Trend::new(x, end, doublings.filter(|doublings| doublings.is_finite()).fold(STRIDE, f64::max))
    }

    /// The strides from `x` until the variables that it takes towards a size of 1 have got there.
    fn depth(&self, x: &[f64]) -> f64 {
        let of = |at: usize| Some(-x[at].abs().log2() * self.ratios[at]?.log2() / self.doublings);
        (0..x.len()).filter_map(of).fold(0.0, f64::max)
    }

    /// In a valley to infinity the variables go as powers of each other, as they do where only their product counts. Those
    /// in `shifting` go as their logarithms.
    fn as_powers(&self, from: &[f64], most_doublings: f64, shifting: &[usize]) -> Vec<f64> {
        let stretch = (most_doublings / self.doublings).min(MOST_STRETCH);
        let step = |at: usize| self.ratios[at].map_or(self.change[at], |ratio| from[at] * (ratio.powf(stretch) - 1.0));
        vector::from_fn(from.len(), |at| if shifting.contains(&at) { stretch * self.change[at] } else { step(at) })
    }

    /// The variables that shift while others scale, as b does in `a*exp(b)`. From one step to the next, their changes
    /// grow by the same factor as the logarithms of the others' ratios.
    fn shifting_since(&self, earlier: &Trend, local: &Local) -> Vec<usize> {
        let variables = 0..self.change.len();
        let by_shift = |at: usize| self.change[at] / earlier.change[at];
        let by_scale =
            |at: usize| Some(self.ratios[at]?.ln() / earlier.ratios[at]?.ln()).filter(|growth| growth.is_finite());
        let misses = |at: usize, growth: f64| {
            [Some(by_shift(at)), by_scale(at)].map(|own| own.map_or(f64::INFINITY, |own| (own - growth).abs()))
        };
        let total_miss = |growth: f64| -> f64 {
            let share = |at: usize| earlier.change[at].abs() * local.curvature.weights[at].sqrt();
            let miss = |at: usize| share(at) * misses(at, growth).into_iter().fold(f64::INFINITY, f64::min);
            variables.clone().filter(|&at| share(at) > 0.0).map(miss).sum()
        };
        let growth = variables.clone().filter_map(by_scale).min_by(|&a, &b| total_miss(a).total_cmp(&total_miss(b)));
        let shifts = |&at: &usize| growth.map(|growth| misses(at, growth)).is_some_and(|[shift, scale]| shift < scale);
        variables.filter(shifts).collect()
    }

    /// Where only their differences count, they go in a straight line. This goes as far along it as `way` does.
    fn as_a_line(&self, local: &Local, way: &[f64]) -> Vec<f64> {
        let along = |way: &[f64]| local.curvature.weighted_dot(way, &self.change);
        let stretch = along(way) / along(&self.change);
        vector::from_fn(way.len(), |at| stretch * self.change[at])
    }
}

/// The floor of the valley, as far as it was found.
pub struct Landing {
    pub point: Point,
    is_settled: bool,
    rise: f64,
    error: f64,
}

impl Landing {
    fn holds(&self) -> bool {
        self.is_settled && self.rise <= self.error
    }

    /// Whether it is only a little higher, and perhaps just because the floor was not quite found.
    pub fn may_be_level(&self) -> bool {
        !self.is_settled && (-self.error..=GRADUAL * self.error).contains(&self.rise)
    }

    /// `None` if the valley is still level.
    pub fn ending(&self, problem: &Problem, local: &Local) -> Option<Continuation> {
        if self.rise < -self.error.max(local.fall_allowed()) {
            return Some(Continuation::Lower(self.point.x.clone()));
        }
        let (x, base) = (&self.point.x, &local.point.x);
        let is_bound = |x: &[f64], at: usize| problem.bounds.is_some_and(|bounds| bounds.touches(at, x[at]));
        let has_met_a_bound = (0..x.len()).any(|at| is_bound(x, at) != is_bound(base, at));
        let is_gradual = self.is_settled && self.rise <= GRADUAL * self.error && !has_met_a_bound;
        (!self.holds()).then_some(if is_gradual { Continuation::RisesByDegrees } else { Continuation::Ends })
    }
}

/// Whether the variables keep their distance from the origin, as they cannot on the way to infinity. Each that takes part
/// must count in that distance, and not be lost beside larger ones.
pub fn is_rotation(local: &Local, end: &[f64]) -> bool {
    let x = &local.point.x;
    let growth = |at: usize| (end[at] - x[at]) * (end[at] + x[at]);
    let left_over = vector::sum(x.len(), growth).abs() + f64::EPSILON * vector::dot(x, x);
    taking_part(local, x, end).all(|at| left_over < SAME_DISTANCE * growth(at).abs())
}

/// The variables that have a real part in the way from `start` to `end`.
fn taking_part(local: &Local, start: &[f64], end: &[f64]) -> impl Iterator<Item = usize> {
    let share = |at: usize| (end[at] - start[at]).abs() * local.curvature.weights[at].sqrt();
    let least = LEAST_SHARE * vector::largest(end.len(), share);
    (0..end.len()).filter(move |&at| share(at) >= least)
}

/// Follows the valley from the point through `next`, which is as low, and on. `rounding` is the largest met on the way there.
pub fn follow(problem: &mut Problem, local: &Local, next: Vec<f64>, rounding: f64) -> Halting<Continuation> {
    let (mut trend, mut x, mut strides) = (Trend::of_probe(local, &next), next, 0.0);
    let (first, mut usual_error, mut shifting) = (trend.change.clone(), None, Vec::new());
    let mut depth = 0.0;
    while strides < depth + MOST_STRIDES {
        let (landing, doublings) = match leap(problem, local, &x, &trend, &shifting)? {
            Some(landing) => (landing, (MOST_STRETCH * trend.doublings).clamp(STRIDE, LEAP)),
            None => match land(problem, local, &x, &trend.as_powers(&x, STRIDE, &[]))? {
                Some(landing) => (landing, STRIDE),
                None => return Ok(Continuation::Ends),
            },
        };
        if let Some(ending) = landing.ending(problem, local) {
            return Ok(ending);
        }
        let earlier = std::mem::replace(&mut trend, Trend::new(&x, &landing.point.x, doublings));
        let is_leap = trend.doublings > 1.0 && !has_faded(problem, &trend, &x, &landing)?;
        strides += if is_leap { trend.doublings } else { 1.0 };
        (x, shifting) = (landing.point.x, trend.shifting_since(&earlier, local));
        depth = trend.depth(&x).max(depth);
        let has_turned_round = local.curvature.cosine(&first, &trend.change) < TURNED_ROUND;
        // The point's own error is no measure, since its residuals may be 0 by luck.
        let usual_error = *usual_error.get_or_insert(landing.error.max(error_of(local, rounding)));
        // Where the variables cancel so much, rounding would pass for a rise or a fall.
        if has_turned_round || landing.error > GRADUAL * usual_error {
            break;
        }
    }
    Ok(Continuation::Level)
}

/// Whether the variable that has set the length of a step from `x` no longer matters, so that the step has gained little.
fn has_faded(problem: &mut Problem, trend: &Trend, x: &[f64], landing: &Landing) -> Halting<bool> {
    let is_fastest = |ratio: &Option<f64>| ratio.is_some_and(|ratio| ratio.log2().abs() == trend.doublings);
    let mut undone = landing.point.x.clone();
    trend.ratios.iter().position(is_fastest).into_iter().for_each(|at| undone[at] = x[at]);
    Ok((problem.value(&undone)? - landing.point.value).abs() <= landing.error)
}

/// Of the difference between the value at the point and one with this rounding.
fn error_of(local: &Local, rounding: f64) -> f64 {
    local.noise.max(ROUNDING_MARGIN * (local.rounding.value + rounding))
}

/// `None` unless the trend leads close to the floor, and that has not risen.
fn leap(
    problem: &mut Problem,
    local: &Local,
    x: &[f64],
    trend: &Trend,
    shifting: &[usize],
) -> Halting<Option<Landing>> {
    let close = local.point.value + CLEAR_RISE * error_of(local, local.rounding.value);
    let as_a_line = trend.as_a_line(local, &trend.as_powers(x, LEAP, &[]));
    'ways: for way in [as_a_line, trend.as_powers(x, LEAP, shifting)] {
        // A line could jump from a limit at +inf to the same one at -inf, so it is tried where a variable is 0 too.
        let zeros = (0..x.len()).map(|at| -x[at] / way[at]).filter(|part| *part > 0.0 && *part < 1.0);
        for part in [1.0].into_iter().chain(zeros) {
            let value = problem.value(&problem.moved(x, part, &way))?;
            if value > close || value.is_nan() {
                continue 'ways;
            }
        }
        return Ok(land(problem, local, x, &way)?.filter(Landing::holds));
    }
    Ok(None)
}

/// Goes `way` from `x`, and down to the floor. `None` if the objective is undefined there, or that is no further.
pub fn land(problem: &mut Problem, local: &Local, x: &[f64], way: &[f64]) -> Halting<Option<Landing>> {
    let (level, guess) = (local.point.value, problem.point_along(x, 1.0, way)?);
    if !guess.is_usable() || guess.x == x {
        return Ok(None);
    }
    // The floor is no higher than the guess, so a level one needs no Hessian.
    let (rise, error) = (guess.value - level, error_of(local, problem.rounding(&guess)?.value));
    if rise.abs() <= error {
        return Ok(Some(Landing { point: guess, is_settled: true, rise, error }));
    }
    // The floor is found only to within the rounding where the search sets out, which is large if that is far above it.
    let landing = descend(problem, local, &guess, way)?;
    let is_in_doubt = landing.is_settled && landing.rise > landing.error && error > landing.error;
    Ok(Some(if is_in_doubt { descend(problem, local, &landing.point, way)? } else { landing }))
}

fn descend(problem: &mut Problem, local: &Local, start: &Point, way: &[f64]) -> Halting<Landing> {
    let mut there = Local::unsolved(problem, start, true)?;
    there.curvature.factor_at_least(problem, PRECONDITIONER_SHIFT)?;
    let (mut point, level) = (start.clone(), local.point.value);
    let is_settled = settle(problem, &there, way, level, &mut point)?;
    let (rise, error) = (point.value - level, error_of(local, problem.rounding(&point)?.value));
    Ok(Landing { point, is_settled, rise, error })
}
