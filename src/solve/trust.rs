//! What the trust-region methods share: judging a trial step, and resizing the region.

use super::problem::{Halting, Point, Problem};
use super::vector;
use super::verdict::measure_noise;

/// Trial steps from one point; each shrinks the region at least fourfold.
pub const MOST_TRIALS: usize = 40;

/// Judges the trial steps from one point.
pub struct Judge {
    growth: f64,
    knows_noise: bool,
}

impl Judge {
    /// After a good step the radius is at least `growth` times its length.
    pub fn growing_by(growth: f64) -> Judge {
        Judge { growth, knows_noise: false }
    }

    /// Evaluates `trial`, for which the model `predicted` a decrease from a step of this `length`.
    pub fn accepts(
        &mut self,
        problem: &mut Problem,
        point: &Point,
        trial: &mut Point,
        predicted: f64,
        length: f64,
        radius: &mut f64,
    ) -> Halting<bool> {
        let quality =
            if predicted > 0.0 { self.achieved(problem, point, trial, predicted)? / predicted } else { f64::NAN };
        if quality > 0.75 {
            *radius = radius.max(self.growth * length);
        } else if quality.is_nan() || quality < 0.25 {
            *radius = if quality > 0.0 { 0.5 } else { 0.25 } * length.min(*radius);
        }
        Ok(quality > 1e-4)
    }

    /// The decrease, from the gradients where the values differ only by rounding.
    fn achieved(&mut self, problem: &mut Problem, point: &Point, trial: &mut Point, predicted: f64) -> Halting<f64> {
        problem.evaluate(trial)?;
        if !trial.is_usable() {
            problem.note_unusable(trial.value);
            return Ok(f64::NAN);
        }
        let trapezium = |at: usize| match point.x[at] - trial.x[at] {
            0.0 => 0.0,
            back => 0.5 * (point.gradient[at] + trial.gradient[at]) * back,
        };
        let (measured, integrated) = (point.value - trial.value, vector::sum(point.x.len(), trapezium));
        // Gradients that agree with the model when the values do not are how rounding shows.
        if !self.knows_noise && measured < 0.1 * predicted && (integrated / predicted - 1.0).abs() < 0.5 {
            measure_noise(problem, point)?;
            self.knows_noise = true;
        }
        let noise = problem.noise(point.value);
        Ok(if measured.abs() <= noise && integrated.abs() <= 2.0 * noise { integrated } else { measured })
    }
}
