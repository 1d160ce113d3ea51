//! Levenberg-Marquardt as a trust region (Moré, 1978), on the singular values of the scaled Jacobian.

use nalgebra::DVector;

use super::ending::Ending;
use super::least_squares::{Reduced, Spectrum, column_norms};
use super::problem::{Halting, Point, Problem};
use super::trust::{Judge, MOST_TRIALS};
use super::vector;
use super::verdict::Watch;

/// What the trust region is measured against.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Damping {
    /// The largest norm that each column of the Jacobian has had.
    ByJacobian,
    /// Each variable's own size, which keeps one with little influence from flying off to where it has none.
    BySize,
}

struct Model {
    reduced: Reduced,
    scales: Vec<f64>,
    spectrum: Spectrum,
    /// The residuals along each left singular vector.
    components: DVector<f64>,
}

impl Model {
    fn new(reduced: Reduced, scales: Vec<f64>) -> Option<Model> {
        let spectrum = Spectrum::new(&reduced.triangle, &scales)?;
        Some(Model { components: spectrum.left.tr_mul(&reduced.projected), reduced, scales, spectrum })
    }

    /// The correction to subtract, and its scaled length, which is at most a little over `radius`.
    fn correction(&self, radius: f64) -> (Vec<f64>, f64) {
        let values = &self.spectrum.values;
        let negligible = values.max() * 4.0 * f64::EPSILON;
        let damped = |damping: f64| {
            values.zip_map(&self.components, |s, c| if s > negligible { c / (s + damping / s) } else { 0.0 })
        };
        let (mut damping, mut along) = (0.0, damped(0.0));
        for _ in 0..50 {
            let length = vector::norm(along.as_slice());
            if length.is_nan() || length <= 1.1 * radius {
                break;
            }
            let rate: f64 = values
                .zip_map(&along, |s, a| if a == 0.0 { 0.0 } else { (a / length).powi(2) / (s * s + damping) })
                .sum();
            damping += (length / radius - 1.0) / rate;
            along = damped(damping);
        }
        let scaled = self.spectrum.right.tr_mul(&along);
        (scaled.iter().zip(&self.scales).map(|(entry, scale)| entry / scale).collect(), vector::norm(along.as_slice()))
    }

    fn predicted_decrease(&self, step: &[f64]) -> f64 {
        let change = &self.reduced.triangle * DVector::from_column_slice(step);
        -(2.0 * &self.reduced.projected + &change).dot(&change)
    }
}

pub fn run(problem: &mut Problem, point: &mut Point, damping: Damping, budget: Option<usize>) -> Halting<Ending> {
    problem.enter_stage("lm");
    let dimension = problem.dimension();

    let (mut watch, mut trial) = (Watch::new(point), Point::at(point.x.clone()));
    let (mut weights, mut radius) = (vec![0.0f64; dimension], f64::NAN);
    for steps in 0.. {
        problem.check_clock()?;
        let held = problem.held(point);
        let reduced = Reduced::at(problem.objective(), &point.x, &held);
        let sizes = problem.scales(&point.x);
        for (at, (weight, norm)) in weights.iter_mut().zip(column_norms(&reduced.triangle)).enumerate() {
            *weight = match damping {
                Damping::ByJacobian => norm.max(*weight),
                Damping::BySize => 1.0 / point.x[at].abs().max(0.01 * sizes.extent(at)),
            };
        }
        let scales = (0..dimension)
            .map(|at| if held[at] || weights[at] < 1e-290 { f64::INFINITY } else { weights[at] })
            .collect();
        let Some(mut model) = Model::new(reduced, scales) else { break };
        if radius.is_nan() {
            let size = vector::norm(&vector::from_fn(dimension, |at| weights[at] * point.x[at]));
            radius = match damping {
                Damping::ByJacobian if size > 0.0 => size,
                Damping::ByJacobian => point.value.sqrt(),
                Damping::BySize => 0.25,
            };
        }
        let (whole, _) = model.correction(f64::INFINITY);
        let decrease = model.predicted_decrease(&vector::from_fn(dimension, |at| -whole[at]));
        if let Some(ending) = watch.before_step(problem, point, Some((&whole, decrease)))? {
            return Ok(ending);
        }
        if budget.is_some_and(|budget| steps >= budget) {
            return Ok(Ending::OutOfBudget);
        }
        problem.begin_iteration()?;
        if watch.is_idling() || !advance(problem, point, &mut model, &mut radius, &mut trial)? {
            break;
        }
        if damping == Damping::BySize {
            radius = radius.min(0.5);
        }
        std::mem::swap(point, &mut trial);
        problem.accept(point, 1.0)?;
    }

    Watch::when_stuck(problem, point)
}

/// The correction, after holding any variable on a bound that it would push out.
fn feasible_correction(problem: &Problem, point: &Point, model: &mut Model, radius: f64) -> (Vec<f64>, f64) {
    loop {
        let (correction, length) = model.correction(radius);
        let is_pushed_out = |&at: &usize| {
            correction[at] != 0.0
                && problem.bounds.is_some_and(|bounds| bounds.blocks(at, point.x[at], -correction[at]))
        };
        let pushed_out: Vec<usize> = (0..correction.len()).filter(is_pushed_out).collect();
        pushed_out.iter().for_each(|&at| model.scales[at] = f64::INFINITY);
        match pushed_out.first().and_then(|_| Spectrum::new(&model.reduced.triangle, &model.scales)) {
            Some(spectrum) => {
                (model.components, model.spectrum) = (spectrum.left.tr_mul(&model.reduced.projected), spectrum)
            }
            None => return (correction, length),
        }
    }
}

/// Shrinks the region until a step is good enough, and leaves its end in `trial`.
fn advance(
    problem: &mut Problem,
    point: &Point,
    model: &mut Model,
    radius: &mut f64,
    trial: &mut Point,
) -> Halting<bool> {
    let mut judge = Judge::growing_by(2.0);
    let mut step = vec![0.0; point.x.len()];
    for _ in 0..MOST_TRIALS {
        let (correction, length) = feasible_correction(problem, point, model, *radius);
        problem.move_along(&point.x, -1.0, &correction, &mut trial.x);
        if !length.is_finite() || trial.x == point.x {
            break;
        }
        vector::combine(&trial.x, -1.0, &point.x, &mut step);
        if judge.accepts(problem, point, trial, model.predicted_decrease(&step), length, radius)? {
            return Ok(true);
        }
    }
    Ok(false)
}
