//! The first question of a verdict: is what is left negligible?

use super::{DECREASE, DISTANCE, Examiner, noise};
use crate::solve::curvature::{Conjugate, Curvature, Exit};
use crate::solve::problem::{Halting, Point};
use crate::solve::vector;

/// How far above its measured rounding a quantity may be and still be put down to rounding.
const ROUNDING_MARGIN: f64 = 100.0;

/// The Newton step, and what it promises.
pub struct Remainder {
    pub correction: Vec<f64>,
    pub decrease: f64,
    /// Whether conjugate gradients met a flat direction, which is not in the step.
    pub flat: Option<Vec<f64>>,
}

impl Examiner<'_, '_> {
    /// `None` if the step could not be found.
    pub(super) fn remainder(&mut self, gradient: &[f64]) -> Halting<Option<Remainder>> {
        let (mut correction, mut flat) = (Vec::new(), None);
        if self.curvature.matrix.is_some() {
            correction.extend_from_slice(gradient);
            self.curvature.solve(&mut correction);
        } else {
            let (scales, weights) = (self.problem.scales(&self.point.x), &self.curvature.weights);
            let size = vector::sum(gradient.len(), |at| weights[at] * scales.size(at).powi(2)).sqrt();
            let solver = Conjugate {
                tolerance: 1e-2,
                most_products: 100 + self.problem.effort * if self.stuck { 2 } else { 1 },
                // A step that has grown past the tolerance only grows further.
                radius: if self.stuck { f64::INFINITY } else { 2.0 * DISTANCE * size },
                least_curvature: self.curvature.flatness(),
            };
            let exit;
            (correction, exit) = solver.solve(self.problem, &self.point.x, &self.curvature, gradient)?;
            match exit {
                Exit::Solved => {}
                Exit::Weak { direction, curvature } if curvature > -solver.least_curvature && self.stuck => {
                    flat = Some(direction)
                }
                _ => return Ok(None),
            }
        }
        let decrease = 0.5 * vector::dot(gradient, &correction);
        Ok(decrease.is_finite().then_some(Remainder { correction, decrease, flat }))
    }

    /// Whether the factors needed a shift well beyond rounding.
    fn is_indefinite(&self) -> bool {
        self.curvature.shift > 1e-3
    }

    pub(super) fn is_negligible(&self, remainder: &Remainder, alone: f64) -> bool {
        let distance = self.problem.scales(&self.point.x).relative(&remainder.correction);
        // Along a flat direction the position is good only to the root of the rounding in the objective.
        let bend = 2.0 * remainder.decrease / self.curvature.weighted_square(&remainder.correction);
        let (is_flat, flat_distance) =
            (bend <= 100.0 * self.curvature.flatness() || self.stuck, distance * bend.sqrt());
        // A start at the minimum has made no decrease to compare with, and is held to a shorter distance instead.
        let in_last_digits = |at: usize| remainder.correction[at].abs() <= 8.0 * f64::EPSILON * self.point.x[at].abs();
        let was_there =
            || (self.stuck && flat_distance <= 0.01 * DISTANCE) || (0..self.point.x.len()).all(in_last_digits);
        let made = self.problem.start_value - self.point.value;
        if remainder.decrease > DECREASE * made && (self.is_indefinite() || !was_there()) {
            return false;
        }
        (distance <= DISTANCE && remainder.flat.is_none())
            || (is_flat && alone <= DISTANCE && flat_distance <= DISTANCE)
    }

    /// The point with the vanished variables at exactly 0.
    fn zeroed(&mut self, has_vanished: &[bool]) -> Halting<Point> {
        let mut zeroed = Point::at(self.point.x.clone());
        let step = vector::from_fn(has_vanished.len(), |at| if has_vanished[at] { self.point.x[at] } else { 0.0 });
        self.problem.move_along(&self.point.x, -1.0, &step, &mut zeroed.x);
        self.problem.evaluate(&mut zeroed)?;
        Ok(zeroed)
    }

    fn vanished(&self) -> Vec<bool> {
        let scales = self.problem.scales(&self.point.x);
        self.curvature.held.iter().enumerate().map(|(at, held)| !held && scales.has_vanished(at)).collect()
    }

    /// The variables that have vanished beside their travels but that the objective cannot do without, such as the
    /// factor in front of a huge exponential. They are measured against themselves.
    pub(super) fn tiny_variables(&mut self) -> Halting<Vec<usize>> {
        let (point, has_vanished) = (self.point, self.vanished());
        let influence: Vec<(usize, f64)> = (0..point.x.len())
            .filter(|&at| has_vanished[at] && point.x[at] != 0.0)
            .map(|at| (at, self.curvature.weights[at] * point.x[at] * point.x[at]))
            .collect();
        if influence.is_empty() {
            return Ok(Vec::new());
        }
        let gradient = self.free_gradient(point);
        let unsettled = vector::sum(gradient.len(), |at| gradient[at] / self.curvature.weights[at] * gradient[at]);
        let least = 1e6 * (unsettled + self.problem.noise(point.value));
        if influence.iter().all(|&(_, influence)| influence <= least)
            || self.zeroed(&has_vanished)?.value <= point.value + least
        {
            return Ok(Vec::new());
        }
        Ok(influence.into_iter().filter(|&(_, influence)| influence > least).map(|(at, _)| at).collect())
    }

    /// A variable that has vanished beside its travels may be heading for 1e-30 and not for 0, and that can matter.
    /// Setting it to exactly 0 shows which.
    pub(super) fn zeros_are_real(&mut self, remainder: &Remainder) -> Halting<bool> {
        let (point, has_vanished, Curvature { weights, held, .. }) = (self.point, self.vanished(), &self.curvature);
        let others = vector::sum(held.len(), |at| {
            if has_vanished[at] || held[at] { 0.0 } else { weights[at] * point.x[at] * point.x[at] }
        });
        if !has_vanished.contains(&true) || remainder.decrease <= DECREASE * (point.value.abs() + others) {
            return Ok(true);
        }
        let zeroed = self.zeroed(&has_vanished)?;
        let (gradient, weights) = (self.free_gradient(&zeroed), &self.curvature.weights);
        let left =
            vector::sum(
                weights.len(),
                |at| if has_vanished[at] { gradient[at] / weights[at] * gradient[at] } else { 0.0 },
            );
        Ok(zeroed.value <= point.value + self.problem.noise(point.value)
            && left <= DECREASE * (zeroed.value.abs() + others))
    }

    /// The height above the objective's known floor, if no step helps and that is all but nothing. This settles a
    /// singular minimum of a sum of squares for a run that started there, and so has no travel to measure by.
    pub(super) fn negligible_height(&mut self) -> Option<f64> {
        let floor = self.problem.objective().floor();
        let (height, height_at_start) = (self.point.value - floor, self.problem.start_value - floor);
        let (x, weights, held) = (&self.point.x, &self.curvature.weights, &self.curvature.held);
        let is_known = |at: usize| !held[at] && self.curvature.idle.binary_search(&at).is_err();
        let scale = || vector::sum(x.len(), |at| if is_known(at) { weights[at] * x[at] * x[at] } else { 0.0 });
        let is_smooth = !self.problem.objective().has_branches() && !self.is_indefinite();
        if !(self.stuck && is_smooth && height.is_finite()) || (0..x.len()).any(self.problem.scales(x).grown()) {
            return None;
        }
        let least_scale = (height / DECREASE / 0.1).max(height_at_start / DISTANCE);
        (least_scale..f64::MAX).contains(&scale()).then_some(height)
    }

    /// Whether what is left is no more than rounding makes of the objective and its gradient.
    pub(super) fn is_rounding(&mut self, remainder: &Remainder) -> Halting<bool> {
        let gradient_errors = noise::sample(self.problem, self.point)?;
        // Beside a pole the last digit of a variable changes the objective a great deal, but that is not rounding.
        let noise = if self.is_indefinite() {
            16.0 * f64::EPSILON * self.point.value.abs()
        } else {
            self.problem.noise(self.point.value)
        };
        if remainder.decrease > ROUNDING_MARGIN / 4.0 * noise {
            return Ok(false);
        }
        if self.problem.scales(&self.point.x).relative(&remainder.correction) <= ROUNDING_MARGIN * DISTANCE {
            return Ok(true);
        }
        // A variable with next to no influence, as on a plateau, can be far from rest and add nothing to the sums below.
        let (gradient, scales) = (self.free_gradient(self.point), self.problem.scales(&self.point.x));
        let is_at_rest = |at: usize| {
            let by_distance = DISTANCE * scales.size(at) * self.curvature.weights[at];
            gradient[at].abs()
                <= ROUNDING_MARGIN * gradient_errors.iter().fold(by_distance, |most, error| most.max(error[at].abs()))
        };
        if !(0..gradient.len()).all(is_at_rest) {
            return Ok(false);
        }
        for error in gradient_errors {
            let error = self.curvature.free_part(&error);
            if self.remainder(&error)?.is_some_and(|made_up| remainder.decrease <= ROUNDING_MARGIN * made_up.decrease) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
