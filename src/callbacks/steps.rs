//! The steps of differences. A variable's natural scale is not known, so it is found from the functions themselves.

use super::function::Function;
use crate::error::Result;
use crate::objective::Bounds;

/// Parts of a variable's scale at which rounding and truncation balance: ε^(1/3) for a central difference, ε^(1/4) for
/// a difference of those, and ε^(1/5) for the next.
pub const FIRST_DIFFERENCE: f64 = 6e-6;
pub const SECOND_DIFFERENCE: f64 = 1e-4;
pub const THIRD_DIFFERENCE: f64 = 7e-4;
/// A scale is a variable's size, or 1 if that is more, times the first of these powers of ten that suits it.
const POWERS: [i32; 15] = [0, -1, -2, -3, -4, -5, -6, -7, -8, -9, -10, -11, -12, 1, 2];
/// A step suits if one a tenth as long gives the same parabola to this part.
const AGREEMENT: f64 = 1e-4;
/// A change of fewer ulps says nothing.
const LEAST_ULPS: f64 = 100.0;

#[derive(Clone, Copy)]
pub struct Parabola {
    pub slope: f64,
    pub curvature: f64,
    /// Whether the values differ by more than their last digits.
    pub is_resolved: bool,
}

impl Parabola {
    /// At 0, where its value is `here`.
    pub fn through(here: f64, [a, b]: [f64; 2], [at_a, at_b]: [f64; 2]) -> Parabola {
        let (to_a, to_b) = ((at_a - here) / a, (at_b - here) / b);
        let half_curvature = (to_a - to_b) / (a - b);
        let is_lost = |value: f64| (value - here).abs() <= LEAST_ULPS * f64::EPSILON * here.abs();
        let is_resolved = !(is_lost(at_a) && is_lost(at_b));
        Parabola { slope: to_a - a * half_curvature, curvature: 2.0 * half_curvature, is_resolved }
    }

    /// How far this is from the parabola of a shorter step, as a part of that one's slope over `step`.
    fn mismatch(self, finer: Parabola, step: f64) -> f64 {
        let mismatch = (self.slope - finer.slope).abs() / (finer.slope.abs() + step * finer.curvature.abs());
        if mismatch.is_nan() { f64::INFINITY } else { mismatch }
    }
}

pub struct Steps {
    pub bounds: Bounds,
    /// Whether slopes are of fourth order, at twice the cost. The error of second order can move a minimum far along a
    /// narrow valley.
    pub extrapolates: bool,
    /// A variable's scale is the first number times its size, or times the second if that is more.
    scales: Vec<[f64; 2]>,
}

impl Steps {
    pub fn new(bounds: Bounds) -> Steps {
        Steps { scales: vec![[1.0; 2]; bounds.lower.len()], extrapolates: false, bounds }
    }

    pub fn scale(&self, x: &[f64], at: usize) -> f64 {
        let [factor, unit] = self.scales[at];
        factor * x[at].abs().max(unit)
    }

    pub fn for_slope(&self, x: &[f64], at: usize) -> f64 {
        (FIRST_DIFFERENCE * self.scale(x, at)).max(LEAST_ULPS * f64::EPSILON * x[at].abs())
    }

    /// The room above and below.
    pub fn room(&self, at: usize, value: f64) -> [f64; 2] {
        [self.bounds.upper[at] - value, value - self.bounds.lower[at]]
    }

    /// Pairs of values within the bounds to take differences at, the best first.
    pub fn stencils(&self, at: usize, centre: f64, step: f64) -> impl Iterator<Item = [f64; 2]> {
        let [above, below] = self.room(at, centre);
        let one_sided = |room: f64, sign: f64| [1.0, 2.0].map(|times| times * sign * step.min(room / 2.0));
        let (upwards, downwards) = (one_sided(above, 1.0), one_sided(below, -1.0));
        let central = (above.min(below) >= step).then_some([step, -step]);
        let stencils =
            central.into_iter().chain(if above >= below { [upwards, downwards] } else { [downwards, upwards] });
        let ends = stencils.map(move |offsets| offsets.map(|offset| self.bounds.clamp(at, centre + offset)));
        ends.filter(move |&[a, b]| a != centre && b != centre && a != b)
    }

    /// Chooses each variable's scale at `x`, and says by what factor one has grown most, and one has shrunk most.
    pub fn calibrate(&mut self, functions: &mut [Function], x: &[f64]) -> Result<[f64; 2]> {
        let (mut point, mut changes) = (x.to_vec(), [1.0_f64; 2]);
        for at in 0..x.len() {
            let (before, size) = (self.scale(x, at), x[at].abs());
            let scale = 10f64.powi(self.best_power(functions, &mut point, at)?) * size.max(1.0);
            // A scale that is short because the variable is small grows with the variable.
            let unit = scale.max(size).min(1.0);
            self.scales[at] = [scale / size.max(unit), unit];
            changes = [changes[0].max(scale / before), changes[1].max(before / scale)];
        }
        functions.iter_mut().for_each(Function::forget_jacobian);
        Ok(changes)
    }

    /// If no step suits, the one that comes nearest.
    fn best_power(&self, functions: &mut [Function], point: &mut [f64], at: usize) -> Result<i32> {
        let size = point[at].abs();
        let step = |power: i32| FIRST_DIFFERENCE * 10f64.powi(power) * size.max(1.0);
        let mut known = std::collections::BTreeMap::new();
        let mut parabolas = |power: i32| -> Result<Vec<Parabola>> {
            if let std::collections::btree_map::Entry::Vacant(entry) = known.entry(power) {
                let curved = functions.iter_mut().filter(|function| !function.is_linear);
                let rows = curved.map(|function| function.along(point, at, step(power), self));
                entry.insert(rows.collect::<Result<Vec<_>>>()?.concat());
            }
            Ok(known[&power].clone())
        };
        let (mut best, mut least, mut is_too_short) = (0, f64::INFINITY, false);
        for power in POWERS {
            is_too_short |= step(power - 1) < LEAST_ULPS * f64::EPSILON * size;
            if is_too_short && power < 0 {
                continue;
            }
            let (coarse, fine) = (parabolas(power)?, parabolas(power - 1)?);
            is_too_short |= !fine.iter().any(|parabola| parabola.is_resolved);
            let pairs = coarse.into_iter().zip(fine).filter(|(coarse, _)| coarse.is_resolved);
            let worst = pairs.map(|(coarse, fine)| coarse.mismatch(fine, step(power))).reduce(f64::max);
            if let Some(worst) = worst.filter(|&worst| worst < least) {
                (best, least) = (power, worst);
            }
            if least <= AGREEMENT {
                break;
            }
        }
        Ok(best)
    }
}
