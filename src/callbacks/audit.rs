//! A check of what the verdict takes on trust from a function with no formula: that it is smooth at the point, that
//! the gradient which was given is its own, and that its curvature is more than noise.

use super::lagrangian::Callbacks;
use super::steps::Parabola;
use crate::error::Result;
use crate::linalg::vector;
use crate::objective::Constrained;

/// Parts of the variables' scales. Both reach past the steps of differences, within which a kink may hide.
const REACHES: [f64; 2] = [1e-3, 1e-4];
/// Where those show nothing, as under a large constant or at the foot of x⁴, a rise is looked for this far out.
const DISTANT_REACHES: [f64; 3] = [1e-1, 1e1, 1e3];
/// Across a kink, a tenth of the step shows ten times the curvature. On a smooth function it shows the same.
const KINK_GROWTH: f64 = 5.0;
/// Multiples of the sampled rounding that prove nothing.
const NOISE_MARGIN: f64 = 100.0;
/// An error in the gradient is let pass if it moves the minimum by less than this part of the variables' scales.
const HARMLESS_SHIFT: f64 = 1e-6;
/// One random direction may happen to run nearly along a kink.
const DIRECTIONS: u64 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    Kink,
    WrongGradient,
    /// Differences along this variable are only noise, and the values do not rise on both sides.
    NoEffect {
        variable: usize,
    },
}

impl Callbacks<'_> {
    /// Examines the Lagrangian with these multipliers along a few lines through `x`, which `is_claimed` to be a
    /// minimum or else only where a run ended.
    pub fn audit(&mut self, x: &[f64], multipliers: &[f64], is_claimed: bool) -> Result<Option<Flaw>> {
        let mut gradient = vec![0.0; x.len()];
        let here = self.lagrangian(true, multipliers).gradient(x, &mut gradient)?;
        let noise = NOISE_MARGIN * self.total_noise(x)?;
        let has_given_derivatives =
            self.functions.iter().any(|function| function.jacobian.is_some() && !function.is_linear);
        for (seed, is_central) in (0..DIRECTIONS).map(|seed| (seed, true)).chain([(DIRECTIONS, false)]) {
            // Variables near a bound have a line of their own, which leads inwards.
            let entry = |at: usize| {
                let (scale, [above, below]) = (self.steps.scale(x, at), self.steps.room(at, x[at]));
                let part = vector::scatter(seed, at);
                match (above.min(below) >= REACHES[0] * scale, is_central) {
                    (true, true) => part * scale,
                    (false, false) => (part * scale.min(above.max(below) / (2.0 * REACHES[0]))).copysign(above - below),
                    _ => 0.0,
                }
            };
            let direction: Vec<f64> = (0..x.len()).map(entry).collect();
            let mut parabola = |reach: f64| {
                let offsets = [reach, if is_central { -reach } else { 2.0 * reach }];
                let mut value = |offset: f64| {
                    let point = Vec::from_iter(
                        (0..x.len()).map(|at| self.steps.bounds.clamp(at, x[at] + offset * direction[at])),
                    );
                    self.lagrangian(true, multipliers).value(&point)
                };
                Ok(Parabola::through(here, offsets, [value(offsets[0])?, value(offsets[1])?]))
            };
            let [coarse, fine]: [Result<Parabola>; 2] = REACHES.map(&mut parabola);
            let (coarse, fine, reach) = (coarse?, fine?, REACHES[1]);
            if is_central && fine.curvature.abs() > KINK_GROWTH * coarse.curvature.abs() + noise / (reach * reach) {
                return Ok(Some(Flaw::Kink));
            }
            let terms = vector::sum(x.len(), |at| (gradient[at] * direction[at]).abs());
            let allowed =
                (coarse.slope - fine.slope).abs() + noise / reach + HARMLESS_SHIFT * (fine.curvature.abs() + terms);
            if has_given_derivatives && (fine.slope - vector::dot(&gradient, &direction)).abs() > allowed {
                return Ok(Some(Flaw::WrongGradient));
            }
        }
        let is_judged_by_values = is_claimed && self.lacks_a_jacobian() && multipliers.is_empty();
        if is_judged_by_values { self.lost_variable(x, here + noise) } else { Ok(None) }
    }

    /// `level` is the highest value that is no rise.
    fn lost_variable(&mut self, x: &[f64], level: f64) -> Result<Option<Flaw>> {
        let mut point = x.to_vec();
        for variable in 0..x.len() {
            let scale = self.steps.scale(x, variable);
            let nearby = self.functions[0].along(&mut point, variable, REACHES[0] * scale, &self.steps)?;
            for side in [1.0, -1.0].into_iter().filter(|_| nearby.iter().any(|parabola| !parabola.is_resolved)) {
                let mut is_bounded = false;
                for reach in DISTANT_REACHES {
                    point[variable] = self.steps.bounds.clamp(variable, x[variable] + side * reach * scale);
                    let is_on_bound = self.steps.bounds.blocks(variable, point[variable], side);
                    is_bounded = is_bounded || is_on_bound || self.objective().value(&point)? > level;
                }
                point[variable] = x[variable];
                if !is_bounded {
                    return Ok(Some(Flaw::NoEffect { variable }));
                }
            }
        }
        Ok(None)
    }
}
