//! The common test of "solved". It sees only the end point: not the method, nor what ended the run.
//!
//! The search goes on from the end point, uncounted, until it either verifies a minimum or gains more than the
//! tolerance. So a saddle and an early stop fail alike, and a run that rounding has stalled at a minimum passes.

use std::cell::OnceCell;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::record::Verdict;
use crate::compile::{CompiledModel, Constraints};
use crate::error::Result;
use crate::eval::Differentiation;
use crate::method::Method;
use crate::run::Request;
use crate::solve::{self, Controls, Interrupt, Iterate, Outcome, Status, Stopping, Task, largest_violation};

/// The share of the whole decrease that may be left, in units of the accuracy.
const SHARE_OF_DECREASE: f64 = 100.0;
/// A point that is this close to the minimum, relatively, is the minimum, however little the run had to gain.
const SAME_POINT: f64 = 1e-8;
/// A continuation has settled once this many steps in a row each gain no more than this share of the tolerance.
const IDLE_STEPS: usize = 4;
const IDLE_GAIN: f64 = 1e-12;
/// A relative difference in f that is only rounding, whatever the accuracy.
const ROUNDING: f64 = 64.0 * f64::EPSILON;
/// The violation that may be left grows with that at the start, up to this many times the accuracy.
const MOST_VIOLATION: f64 = 100.0;

/// How far above the minimum a run may end. The first scale holds a run to account when f is small or mostly a
/// constant, and the second when a far start makes any progress look complete.
pub fn tolerance(accuracy: f64, start: f64, minimum: f64) -> f64 {
    let scale = (SHARE_OF_DECREASE * (start - minimum).abs()).min(minimum.abs().max(1.0));
    (accuracy * scale).max(ROUNDING * minimum.abs())
}

pub struct Judge<'a> {
    pub model: &'a CompiledModel,
    /// In the user's sign, like every value here.
    pub start_value: f64,
    pub accuracy: f64,
    /// What `auto` verifies from the problem's start, worked out when it is first needed.
    pub known_minimum: &'a OnceCell<Option<f64>>,
    pub interrupt: &'a Arc<AtomicBool>,
}

/// A way to go on from an end point.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Continuation {
    /// Unscaled L-BFGS, which settles an easy case without a Hessian.
    Polish,
    Newton,
    /// Last, since its first step is long, and may leave the run's own basin.
    Auto,
}

impl Continuation {
    fn request(self, controls: Controls) -> Result<Request> {
        let (method, iterations, controls) = match self {
            Continuation::Polish => {
                ("lbfgs", 60, Controls { textbook: true, stopping: Stopping::Observer, ..controls })
            }
            Continuation::Newton => ("newton", 200, controls),
            Continuation::Auto => ("auto", 3000, controls),
        };
        let controls = Controls { max_iterations: Some(iterations), ..controls };
        Ok(Request { method: Method::named(method)?, controls, ..Request::default() })
    }
}

impl Judge<'_> {
    /// The verdict on a run's end point, with the verified minimum if it is solved.
    pub fn examine(&self, outcome: &Outcome) -> Result<(Verdict, Option<f64>)> {
        let (interrupt, limits) = (Some(Interrupt::by_flag(self.interrupt.clone())), self.model.settings.limits);
        let controls = Controls { interrupt, limits, ..Controls::default() };
        match &self.model.constraints {
            Some(constraints) => self.examine_constrained(constraints, outcome, controls),
            None => self.examine_free(&outcome.x, outcome.value, controls),
        }
    }

    /// A value counts only where the constraints are met, and one below the minimum is as wrong as one above it.
    fn examine_constrained(
        &self,
        constraints: &Constraints,
        outcome: &Outcome,
        controls: Controls,
    ) -> Result<(Verdict, Option<f64>)> {
        let first_violation = largest_violation(&constraints.slacks(&self.model.constraint_values(&self.model.start)?));
        if outcome.clear_violation() > self.accuracy * first_violation.clamp(1.0, MOST_VIOLATION) {
            return Ok((Verdict::Short, None));
        }
        let mut verdict = Verdict::Unverified;
        // The interior-point method of `auto` begins by stepping back from the bounds, and may leave the run's basin.
        for continuation in [Continuation::Auto, Continuation::Newton] {
            let request = continuation.request(controls.clone())?;
            let further = self.model.solve(&request, &outcome.x, &mut |_| ControlFlow::Continue(()))?.outcome;
            if further.status() == Status::Converged {
                if (outcome.value - further.value).abs() <= tolerance(self.accuracy, self.start_value, further.value) {
                    return Ok((Verdict::Solved, Some(further.value)));
                }
                verdict = Verdict::Short;
            }
        }
        Ok((verdict, None))
    }

    fn examine_free(&self, x: &[f64], value: f64, controls: Controls) -> Result<(Verdict, Option<f64>)> {
        let allowed = |minimum: f64| tolerance(self.accuracy, self.start_value, minimum);
        let falls_short = |point: &[f64], better: f64| {
            let has_moved = || x.iter().zip(point).any(|(a, b)| (a - b).abs() > SAME_POINT * a.abs());
            self.model.signed(value - better) > allowed(better) && has_moved()
        };
        let mut point = x.to_vec();
        for continuation in [Continuation::Polish, Continuation::Newton, Continuation::Auto] {
            let (mut last_value, mut idle_steps) = (f64::NAN, 0);
            let mut observer = |iterate: &Iterate| {
                let is_idle = (last_value - iterate.value).abs() <= IDLE_GAIN * allowed(iterate.value);
                (last_value, idle_steps) = (iterate.value, if is_idle { idle_steps + 1 } else { 0 });
                let has_settled = idle_steps >= IDLE_STEPS && continuation != Continuation::Auto;
                if has_settled || falls_short(iterate.x, iterate.value) {
                    return ControlFlow::Break(());
                }
                ControlFlow::Continue(())
            };
            let outcome = self.model.solve(&continuation.request(controls.clone())?, &point, &mut observer)?.outcome;
            if falls_short(&outcome.x, outcome.value) {
                return Ok((Verdict::Short, None));
            }
            if outcome.status() == Status::Unbounded || self.interrupt.load(Ordering::Relaxed) {
                break;
            }
            let is_unfinished = continuation == Continuation::Polish && outcome.status() == Status::Limit;
            if outcome.status() == Status::Converged || (!is_unfinished && self.is_minimum(&outcome.x)?) {
                return Ok((Verdict::Solved, Some(outcome.value)));
            }
            // Begun at the floor of rounding, a search may have too little to go on, as on Watson's function.
            if continuation == Continuation::Newton
                && let Some(minimum) = self.minimum_from_the_start(&controls)
                && (value - minimum).abs() <= allowed(minimum)
            {
                return Ok((Verdict::Solved, Some(minimum)));
            }
            point = outcome.x;
        }
        Ok((Verdict::Unverified, None))
    }

    fn minimum_from_the_start(&self, controls: &Controls) -> Option<f64> {
        *self.known_minimum.get_or_init(|| {
            let request = Continuation::Auto.request(controls.clone()).ok()?;
            let solved = self.model.solve(&request, &self.model.start, &mut |_| ControlFlow::Continue(())).ok()?;
            (solved.outcome.status() == Status::Converged).then_some(solved.outcome.value)
        })
    }

    fn is_minimum(&self, x: &[f64]) -> Result<bool> {
        let (model, mut evaluator) = (self.model, self.model.evaluator(Differentiation::Reverse)?);
        Ok(solve::is_minimum(Task { objective: &mut evaluator, start: x, bounds: model.bounds.as_deref() }))
    }
}
