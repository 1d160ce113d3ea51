//! For a model with no `check`: the evaluators against each other, and against finite differences.

use super::Finding;
use super::model::{compare_at, places};
use super::noise::Noise;
use super::points::{Sample, Sampler};
use super::sides::{Comparison, Sides};
use super::tally::Tally;
use crate::compile::{CompiledModel, Origin};
use crate::error::Result;
use crate::eval::{Differentiation, Evaluator};
use crate::linalg::vector;
use crate::objective::Constrained;

/// Dual numbers take a pass for each entry of a gradient. Beyond this much work they give one slope instead.
const MOST_DUAL_WORK: f64 = 1e6;
/// Differences begin at a step of 2 to this power, relative to each variable's size.
const SHORTEST_STEP: i32 = -40;

/// The objective, or with constraints their Lagrangian, for multipliers with no pattern among them.
pub fn function_of(model: &CompiledModel, differentiation: Differentiation) -> Result<Evaluator> {
    match model.constrained_evaluator(differentiation)? {
        Some(mut functions) => {
            let multipliers = multipliers(&functions);
            functions.with_multipliers(&multipliers)
        }
        None => model.evaluator(differentiation),
    }
}

fn multipliers(functions: &dyn Constrained) -> Vec<f64> {
    vector::from_fn(functions.limits().lower.len(), |row| vector::scatter(2, row))
}

pub fn compare(sampler: &Sampler, reverse: &mut Evaluator, samples: &[Sample]) -> Result<Vec<Finding>> {
    let (model, dimension) = (sampler.model, sampler.model.start.len());
    let mut dual = function_of(model, Differentiation::Dual)?;
    let size = |at: usize| if model.start[at] == 0.0 { 1.0 } else { model.start[at].abs() };
    let direction = vector::from_fn(dimension, |at| size(at) * vector::scatter(1, at));
    let everywhere = |label: &str, shape: &[usize], sides: &mut dyn FnMut(&[f64]) -> Sides| {
        let mut tally = Tally::new(shape, &[Origin::Index(1.0)][..shape.len()]);
        places(sampler, samples).for_each(|(place, x)| tally.add(&compare_at(sampler, x, sides), false, place, x));
        tally.finding(label, "point")
    };

    let label = "gradient: reverse sweep against dual numbers";
    let mut findings = vec![if dimension as f64 * model.work() <= MOST_DUAL_WORK {
        everywhere(label, &[dimension], &mut |x| [gradient(reverse, x), gradient(&mut dual, x)])
    } else {
        everywhere(label, &[], &mut |x| {
            [vec![vector::dot(&gradient(reverse, x), &direction)], vec![dual.dual_slope(x, &direction)]]
        })
    }];
    findings.push(everywhere("Hessian times a vector: reverse sweep against dual numbers", &[dimension], &mut |x| {
        [product(reverse, x, &direction), product(&mut dual, x, &direction)]
    }));
    dual.finish()?;
    // With every variable fixed there is no room for a difference.
    if (0..dimension).any(|at| sampler.room(at, model.start[at]) != [0.0; 2]) {
        findings.extend(against_differences(sampler, reverse, samples));
    }
    if let Some(mut functions) = model.constrained_evaluator(Differentiation::Reverse)? {
        findings.iter_mut().for_each(|finding| finding.label.insert_str(0, "Lagrangian's "));
        let (weights, mut failure) = (multipliers(&functions), Ok(()));
        let (mut forward, mut backward) = (vec![0.0; weights.len()], vec![0.0; dimension]);
        findings.push(everywhere("Jacobian of the constraints: forward sweep against reverse", &[], &mut |x| {
            failure = failure.clone().and(functions.jacobian_vector(x, &direction, &mut forward));
            failure = failure.clone().and(functions.lagrangian(false, &weights).gradient(x, &mut backward).map(drop));
            [vec![vector::dot(&weights, &forward)], vec![vector::dot(&backward, &direction)]]
        }));
        failure?;
    }
    Ok(findings)
}

fn gradient(objective: &mut Evaluator, x: &[f64]) -> Vec<f64> {
    let mut gradient = vec![0.0; x.len()];
    objective.gradient(x, &mut gradient);
    gradient
}

fn product(objective: &mut Evaluator, x: &[f64], direction: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; x.len()];
    objective.hessian_vector(x, direction, &mut product);
    product
}

/// Only at the random points, since the start may be on a bound or a kink.
fn against_differences(sampler: &Sampler, objective: &mut Evaluator, samples: &[Sample]) -> [Finding; 2] {
    let [mut slopes, mut curvatures] = [(); 2].map(|()| Tally::new(&[], &[]));
    for (number, Sample { x, scales }) in samples.iter().enumerate() {
        let reach = |at: usize| sampler.room(at, x[at]).into_iter().fold(scales[at], f64::min);
        let direction: Vec<f64> = (0..x.len()).map(|at| reach(at) * vector::scatter(number as u64, at)).collect();
        let (noise, here) = (Noise::at(sampler, objective, x), gradient(objective, x));
        let curved = product(objective, x, &direction);
        // The points of a difference are rounded too.
        let misplaced = |slopes: &[f64]| f64::EPSILON * vector::sum(x.len(), |at| (slopes[at] * x[at]).abs());
        let record = |tally: &mut Tally, exact: f64, (estimate, error): (f64, f64)| {
            let mut comparison = Comparison::new([vec![exact], vec![estimate]], x.len());
            comparison.rounding[0] = comparison.rounding[0].max(error);
            tally.add(&comparison, false, "a random point", x);
        };
        let value = &mut |length| objective.value(&sampler.along(x, length, &direction));
        record(&mut slopes, vector::dot(&here, &direction), derivative(value, noise.value + misplaced(&here)));
        let slope = &mut |length| vector::dot(&gradient(objective, &sampler.along(x, length, &direction)), &direction);
        let estimate = derivative(slope, noise.along(&direction) + misplaced(&curved));
        record(&mut curvatures, vector::dot(&curved, &direction), estimate);
    }
    [
        slopes.finding("gradient: against extrapolated differences", "point"),
        curvatures.finding("Hessian times a vector: against extrapolated differences", "point"),
    ]
}

/// The derivative at 0 and its error, by Richardson's extrapolation of central differences. Steps grow from the
/// shortest until truncation takes over, since long steps can agree with each other and still be wrong.
fn derivative(function: &mut dyn FnMut(f64) -> f64, noise: f64) -> (f64, f64) {
    let (mut best, mut shorter) = ((f64::NAN, f64::INFINITY), [f64::NAN; 2]);
    for length in (SHORTEST_STEP..0).step_by(2).map(|power| 2f64.powi(power)) {
        let central = (function(length) - function(-length)) / (2.0 * length);
        let extrapolated = shorter[0] + (shorter[0] - central) / 15.0;
        let (estimate, truncation) = (shorter[1], (extrapolated - shorter[1]).abs());
        let error = truncation + 16.0 * noise / length;
        shorter = [central, extrapolated];
        if error < best.1 {
            best = (estimate, error);
        } else if !central.is_finite() || error > 16.0 * best.1 {
            break;
        }
    }
    best
}
