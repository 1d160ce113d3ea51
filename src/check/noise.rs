//! The rounding in a model's value and gradient at a point.

use super::points::Sampler;
use super::sides::SHARE_OF_BOUND;
use crate::eval::Evaluator;
use crate::linalg::vector;
use crate::objective::Objective;

/// Relative moves of the point. The longer ones reveal rounding that the last digits of x do not reach, as in
/// `1 - cos(x)`.
const MOVES: [f64; 5] = [1e-14, 1e-12, 1e-10, 1e-8, 1e-6];
/// The relative change in the gradient beyond which truncation would pass for rounding in the value, and in the
/// gradient.
const STRAIGHT_FOR_VALUE: f64 = 1e-5;
const STRAIGHT_FOR_GRADIENT: f64 = 1e-7;

#[derive(Clone)]
pub struct Noise {
    pub value: f64,
    pub gradient: Vec<f64>,
}

impl Noise {
    /// What is left of small changes once their smooth part is taken out.
    pub fn at(sampler: &Sampler, objective: &mut Evaluator, x: &[f64]) -> Noise {
        let [mut gradient, mut ahead, mut behind] = [(); 3].map(|()| vec![0.0; x.len()]);
        let value = objective.gradient(x, &mut gradient);
        let mut noise = Noise { value: 0.0, gradient: vec![0.0; x.len()] };
        for (level, fraction) in MOVES.into_iter().enumerate() {
            let step = sampler.small_step(x, fraction, level as u64);
            let moving = |term: &(dyn Fn(usize) -> f64 + Sync)| {
                vector::sum(x.len(), |at| if step[at] == 0.0 { 0.0 } else { term(at) })
            };
            let residuals = [(1.0, &mut ahead), (-1.0, &mut behind)].map(|(side, there)| {
                let moved = sampler.along(x, side, &step);
                let rise = objective.gradient(&moved, there) - value;
                (rise - moving(&|at| 0.5 * (gradient[at] + there[at]) * (moved[at] - x[at]))).abs()
            });
            let change = moving(&|at| (step[at] * (ahead[at] - behind[at])).abs());
            let size = moving(&|at| (step[at] * gradient[at]).abs());
            let is_within = |limit: f64| change.is_finite() && (level == 0 || change <= limit * size);
            if !is_within(STRAIGHT_FOR_VALUE) {
                break;
            }
            noise.value = noise.value.max(residuals[0]).max(residuals[1]);
            if is_within(STRAIGHT_FOR_GRADIENT) {
                let bend = |at: usize| (ahead[at] - gradient[at]) + (behind[at] - gradient[at]);
                vector::update(&mut noise.gradient, |at, known| known.max(0.5 * bend(at).abs()));
            }
        }
        // Samples miss a term that is lost whole in a larger one, and the graph's bound does not.
        if let Ok(bound) = Objective::rounding(objective, x) {
            noise.value = noise.value.max(SHARE_OF_BOUND * bound.value);
            vector::update(&mut noise.gradient, |at, known| known.max(SHARE_OF_BOUND * bound.gradient[at]));
        }
        noise.value = noise.value.max(f64::EPSILON * value.abs());
        // An infinite slope against a bound is projected away, and its rounding with it.
        let least = |at: usize| f64::EPSILON * gradient[at].abs();
        vector::update(&mut noise.gradient, |at, known| if least(at).is_finite() { known.max(least(at)) } else { 0.0 });
        noise
    }

    /// The rounding in the gradient's product with a vector, at worst.
    pub fn along(&self, direction: &[f64]) -> f64 {
        vector::sum(direction.len(), |at| self.gradient[at] * direction[at].abs())
    }
}
