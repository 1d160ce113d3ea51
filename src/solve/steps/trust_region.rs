//! One step within a trust region, on any local model of the objective.

use super::trusted_change;
use crate::linalg::vector;
use crate::solve::problem::{Halting, Point, Problem};

/// Trial steps from one point; each shrinks the region at least twofold, and a failed one fourfold.
const MOST_TRIALS: usize = 40;
/// Second-order corrections of one trial step. Each gains about as many digits as the step is short.
const MOST_CORRECTIONS: usize = 6;
/// The usual parts of the predicted decrease (Nocedal and Wright, algorithm 4.1): above the first a step is taken,
/// below the second the region shrinks, and above the third it grows.
const ACCEPTABLE: f64 = 1e-4;
const POOR: f64 = 0.25;
const GOOD: f64 = 0.75;

/// A step to be subtracted, with its length in the model's own norm.
pub struct Proposal {
    pub correction: Vec<f64>,
    pub length: f64,
}

pub trait LocalModel {
    /// The best step that is at most a little longer than `radius`.
    fn propose(&mut self, problem: &mut Problem, point: &Point, radius: f64) -> Halting<Proposal>;

    fn predicted_decrease(&mut self, problem: &mut Problem, point: &Point, step: &[f64]) -> Halting<f64>;

    /// A second-order correction, to be subtracted from a trial point that has left a valley which bends.
    fn correction_at(&mut self, _problem: &Problem, _trial: &Point, _step_length: f64) -> Option<Vec<f64>> {
        None
    }
}

pub struct TrustRegion {
    /// NaN until the first model sets it.
    pub radius: f64,
    /// After a good step the radius is at least this many times its length.
    pub growth: f64,
    pub largest: f64,
}

impl TrustRegion {
    /// Shrinks the region until a step is good enough, and leaves its end in `trial`. False if none is.
    pub fn step(
        &mut self,
        problem: &mut Problem,
        point: &Point,
        model: &mut impl LocalModel,
        mut first: Option<Proposal>,
        trial: &mut Point,
    ) -> Halting<bool> {
        let (mut step, mut knows_rounding) = (vec![0.0; point.x.len()], false);
        for _ in 0..MOST_TRIALS {
            let Proposal { correction, length } =
                first.take().map_or_else(|| model.propose(problem, point, self.radius), Ok)?;
            problem.move_along(&point.x, -1.0, &correction, &mut trial.x);
            if !length.is_finite() || trial.x == point.x {
                break;
            }
            vector::combine(&trial.x, -1.0, &point.x, &mut step);
            let predicted = model.predicted_decrease(problem, point, &step)?;
            let mut quality = match predicted > 0.0 {
                true => achieved(problem, point, trial, &step, predicted, &mut knows_rounding)? / predicted,
                false => f64::NAN,
            };
            for _ in 0..MOST_CORRECTIONS {
                let is_visible = predicted > problem.noise(point.value) / ACCEPTABLE;
                let wants_correction = quality <= GOOD && is_visible;
                let Some(correction) = wants_correction.then(|| model.correction_at(problem, trial, length)).flatten()
                else {
                    break;
                };
                let corrected = problem.point_along(&trial.x, -1.0, &correction)?;
                let better = (point.value - corrected.value) / predicted;
                if !(corrected.is_usable() && better > quality) {
                    break;
                }
                (*trial, quality) = (corrected, better);
            }
            if quality > GOOD {
                self.radius = self.radius.max(self.growth * length);
            } else if quality.is_nan() || quality < POOR {
                self.radius = if quality > 0.0 { 0.5 } else { 0.25 } * length.min(self.radius);
            }
            if quality > ACCEPTABLE {
                self.radius = self.radius.min(self.largest);
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The decrease, from the gradients where the values differ only by rounding.
fn achieved(
    problem: &mut Problem,
    point: &Point,
    trial: &mut Point,
    step: &[f64],
    predicted: f64,
    knows_rounding: &mut bool,
) -> Halting<f64> {
    problem.evaluate(trial)?;
    if !trial.is_usable() {
        return Ok(f64::NAN);
    }
    let (measured, integrated) = (point.value - trial.value, -0.5 * (point.slope(step) + trial.slope(step)));
    // Gradients that agree with the model when the values do not are how rounding shows.
    if !*knows_rounding && measured < 0.1 * predicted && (integrated / predicted - 1.0).abs() < 0.5 {
        problem.rounding(point)?;
        *knows_rounding = true;
    }
    Ok(trusted_change(measured, integrated, problem.noise(point.value)))
}
