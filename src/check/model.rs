//! A model's own `check`s, at the start and at random points.

use super::Finding;
use super::points::{Sample, Sampler};
use super::sides::{Check, Comparison, Sides};
use super::tally::Tally;
use crate::compile::Identity;
use crate::error::Result;
use crate::eval::step_aside;
use crate::linalg::vector;

/// Changes in the last digits of the point: at least the first number, and up to the second while the sides differ.
const PERTURBATIONS: [u64; 2] = [2, 8];
/// Then longer moves, for rounding that those do not reveal, as in `exp(x) - 1` near 0.
const LONGER_MOVES: [f64; 11] = [1e-13, 1e-12, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 5e-4];

/// The sides at `x`, with the rounding in each entry.
pub fn compare_at(sampler: &Sampler, x: &[f64], sides: &mut dyn FnMut(&[f64]) -> Sides) -> Comparison {
    let mut comparison = Comparison::new(sides(x), x.len());
    for trial in 0..PERTURBATIONS[1] {
        if trial >= PERTURBATIONS[0] && comparison.agrees() {
            return comparison;
        }
        let step = vector::from_fn(x.len(), |at| x[at] * vector::scatter(trial, at));
        comparison.absorb(&sides(&sampler.along(x, 4.0 * f64::EPSILON, &step)));
    }
    for (pattern, fraction) in (0..).zip(LONGER_MOVES) {
        if comparison.agrees() {
            break;
        }
        let step = sampler.small_step(x, fraction, pattern);
        for side in [1.0, -1.0] {
            comparison.absorb_distant(&sides(&sampler.along(x, side, &step)));
        }
    }
    comparison
}

/// The start and the samples, each with its name.
pub fn places<'a>(sampler: &Sampler<'a>, samples: &'a [Sample]) -> impl Iterator<Item = (&'static str, &'a [f64])> {
    let random = samples.iter().map(|sample| ("a random point", &sample.x[..]));
    std::iter::once(("the start", &sampler.model.start[..])).chain(random)
}

pub fn examine(sampler: &Sampler, check: &Identity, samples: &[Sample]) -> Result<Finding> {
    let (mut runner, mut nearby) = (Check::new(check)?, Vec::new());
    let len = runner.len;
    let mut run = |wants_bounds: bool, x: &[f64]| {
        step_aside(x, sampler.model.bounds.as_deref(), &mut nearby);
        runner.run(wants_bounds, &[x, &nearby, &[]], &mut |_, _, _| unreachable!("models have no external operators"))
    };
    let mut tally = Tally::new(&check.shape, &check.origins);
    for (number, (place, x)) in places(sampler, samples).enumerate() {
        let mut comparison = compare_at(sampler, x, &mut |x| run(false, x));
        if !comparison.agrees() {
            comparison.allow(&run(true, x));
        }
        // A start is often a special point, such as 0 for `x/abs(x)`. Anywhere else, NaN against a number is a fault.
        let is_one_sided = |&at: &usize| {
            let pair = [comparison.left[at], comparison.right[at]];
            number > 0 && pair.iter().any(|side| side.is_nan()) && pair.iter().any(|side| side.is_finite())
        };
        match (0..len).find(is_one_sided) {
            Some(at) => tally.add_mismatch(&comparison, at, place, x),
            None => tally.add(&comparison, false, place, x),
        }
    }
    Ok(tally.finding(&check.label, "point"))
}
