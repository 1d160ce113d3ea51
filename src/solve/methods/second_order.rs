//! The one trust-region loop, which Newton's method and Levenberg-Marquardt share.

use crate::solve::problem::{Halting, Point};
use crate::solve::steps::trust_region::{LocalModel, Proposal, TrustRegion};
use crate::solve::stopping::{Estimate, PATIENCE, Run, Stop, Watch};

/// A model of the objective at one point, with what it makes of the way that is left.
pub struct Modelled<M> {
    pub model: M,
    pub step: Proposal,
    pub decrease: f64,
    /// Whether `step` is the one for the region's radius.
    pub is_within_region: bool,
}

pub trait Method {
    type Model: LocalModel;

    fn name(&self) -> &'static str;

    fn region(&self) -> TrustRegion;

    /// Sets the radius if it has none yet. `None` if there is no model here.
    fn model(
        &mut self,
        run: &mut Run,
        point: &Point,
        region: &mut TrustRegion,
    ) -> Halting<Option<Modelled<Self::Model>>>;
}

/// Runs until it stops, or for `budget` steps.
pub fn run(run: &mut Run, point: &mut Point, mut method: impl Method, budget: Option<usize>) -> Halting<Stop> {
    run.enter_stage(method.name());
    let (mut region, mut watch, mut trial) =
        (method.region(), Watch::of_second_order(point), Point::at(point.x.clone()));
    for steps in 0.. {
        let is_done = point.gradient_norm == 0.0 || run.problem.controls.stopping.is_met_by(point.gradient_norm);
        let modelled = if is_done { None } else { method.model(run, point, &mut region)? };
        let estimate = modelled
            .as_ref()
            .map(|Modelled { step, decrease, .. }| Estimate { step: &step.correction, decrease: *decrease });
        if let Some(stop) = watch.before_step(run, point, estimate)? {
            return Ok(stop);
        }
        let Some(Modelled { mut model, step, is_within_region, .. }) = modelled else { break };
        if budget.is_some_and(|budget| steps >= budget) {
            return Ok(Stop::OutOfBudget);
        }
        run.problem.begin_iteration()?;
        let first = is_within_region.then_some(step);
        if watch.is_idling() || !region.step(&mut run.problem, point, &mut model, first, &mut trial)? {
            break;
        }
        std::mem::swap(point, &mut trial);
        run.accept(point, 1.0)?;
    }
    Watch::when_stuck(run, point)
}

/// Goes down unobserved, with no verdict, and says whether it came to rest within `most_steps`. It also rests where steps gain
/// only rounding errors, or lose more to rounding than they gain.
pub fn descend(run: &mut Run, point: &mut Point, mut method: impl Method, most_steps: usize) -> Halting<bool> {
    let (mut region, mut trial) = (method.region(), Point::at(point.x.clone()));
    let mut surest = (point.clone(), run.problem.merit(point)?);
    let (mut last_progress, mut lowest) = (0, point.value);
    for steps in 0..most_steps {
        let Some(Modelled { mut model, step, decrease, is_within_region }) = method.model(run, point, &mut region)?
        else {
            return Ok(true);
        };
        let is_at_rest = step.length < region.radius / 2.0 && decrease <= run.problem.noise(point.value);
        if is_at_rest
            || steps - last_progress > PATIENCE
            || !region.step(&mut run.problem, point, &mut model, is_within_region.then_some(step), &mut trial)?
        {
            return Ok(true);
        }
        std::mem::swap(point, &mut trial);
        let merit = run.problem.merit(point)?;
        if surest.1.is_less_noisy_than(merit) {
            *point = surest.0;
            return Ok(true);
        }
        if merit.at_worst() < lowest {
            (last_progress, lowest) = (steps, point.value);
        }
        if merit.at_worst() < surest.1.at_worst() {
            surest = (point.clone(), merit);
        }
    }
    Ok(false)
}
