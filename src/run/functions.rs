//! A solve of the caller's own functions.

use std::time::Instant;

use super::request::Request;
use crate::callbacks::{Callbacks, Flaw};
use crate::objective::Constrained;
use crate::solve::{ConstrainedTask, Controls, Counts, Ending, Iterate, Observer, Outcome, Refusal, Status, Task};

/// A run is repeated from its end with differences of higher order, and again while their steps turn out not to suit.
const MOST_RUNS: usize = 4;
/// Steps are found only to a power of ten.
const NOTABLE_CHANGE: f64 = 5.0;
/// Finding steps takes a few values for each variable. Beyond this many, that is spent only if every gradient costs as
/// much.
const MOST_CALIBRATED: usize = 100;

impl Request {
    /// The outcome, and what speaks against it if anything does.
    pub fn minimize_functions(
        &self,
        callbacks: &mut Callbacks,
        start: &[f64],
        observer: &mut Observer,
    ) -> Result<(Outcome, Option<Flaw>), Refusal> {
        let (controls, started) = (self.resolved_controls()?, Instant::now());
        let calibrate =
            |callbacks: &mut Callbacks, x: &[f64]| match callbacks.lacks_a_jacobian() || x.len() <= MOST_CALIBRATED {
                true => callbacks.steps.calibrate(&mut callbacks.functions, x),
                false => Ok([1.0; 2]),
            };
        let was_cut_short =
            |outcome: &Outcome| matches!(outcome.status(), Status::Limit | Status::Interrupted | Status::Unbounded);
        calibrate(callbacks, start)?;
        let mut outcome = self.run_on(callbacks, start, &controls, Counts::default(), observer)?;
        for run in 1..MOST_RUNS {
            if was_cut_short(&outcome) {
                break;
            }
            let [has_grown, has_shrunk] = calibrate(callbacks, &outcome.x)?.map(|change| change >= NOTABLE_CHANGE);
            // Longer steps only lessen the noise, which the verdict has allowed for.
            let starts_extrapolating = run == 1 && callbacks.lacks_a_jacobian();
            let is_worth_repeating = match outcome.ending {
                Ending::Stuck(_) => starts_extrapolating || has_shrunk || has_grown,
                Ending::Minimum(_) | Ending::ToleranceTooTight(_) => starts_extrapolating || has_shrunk,
                _ => has_shrunk,
            };
            if !is_worth_repeating {
                break;
            }
            callbacks.steps.extrapolates = true;
            let controls = controls.after(outcome.counts, started.elapsed());
            outcome = self.run_on(callbacks, &outcome.x, &controls, outcome.counts, observer)?;
        }
        // Differences may never get a gradient that small, and a verified minimum is more than was asked for.
        if let Ending::ToleranceTooTight(evidence) = outcome.ending {
            outcome.ending = Ending::Minimum(evidence);
        }
        let multipliers: Vec<f64> = outcome.constraints.multipliers.iter().map(|rate| -rate).collect();
        let flaw = if was_cut_short(&outcome) {
            None
        } else {
            callbacks.audit(&outcome.x, &multipliers, outcome.status() == Status::Converged)?
        };
        Ok((outcome, flaw))
    }

    /// One run, whose counts go on from `spent`.
    fn run_on(
        &self,
        callbacks: &mut Callbacks,
        start: &[f64],
        controls: &Controls,
        spent: Counts,
        observer: &mut Observer,
    ) -> Result<Outcome, Refusal> {
        let mut going_on = |iterate: &Iterate| {
            let mut counts = spent;
            counts += iterate.counts;
            let is_repeat = iterate.counts.iterations == 0 && spent.function > 0;
            if is_repeat { std::ops::ControlFlow::Continue(()) } else { observer(&Iterate { counts, ..*iterate }) }
        };
        let bounds = &callbacks.steps.bounds.clone();
        let mut outcome = if callbacks.limits.lower.is_empty() {
            let task =
                Task { objective: callbacks.objective(), start, bounds: bounds.is_anywhere_finite().then_some(bounds) };
            self.minimize(task, controls, &mut going_on)?
        } else {
            let task = ConstrainedTask {
                functions: callbacks,
                start,
                bounds,
                own_variables: start.len(),
                is_near: spent.function > 0,
            };
            self.minimize_subject_to(task, controls, &mut going_on)?
        };
        outcome.counts += spent;
        Ok(outcome)
    }
}
