//! A model whose kinks enter convexly is solved as a smooth one with more variables and constraints, and so is one with
//! constraints and long sums. The result is put back in the user's terms, and stands only if it is a verified minimum; otherwise the model is solved as written.

use std::ops::ControlFlow;
use std::time::Instant;

use super::minimizer::Minimizer;
use crate::eval::Formulation;
use crate::linalg::sparse::LARGEST_DENSE;
use crate::objective::Constrained;
use crate::solve::{
    self, Algorithm, ConstrainedTask, Controls, Counts, Ending, Halt, Iterate, Observer, Outcome, Refusal, Status, Task,
};

/// A norm is smooth unless it vanishes, so a model is first solved with its norms as they are, for this many steps.
const STEPS_WITH_NORMS: usize = 300;
/// The rewritten objective must be the user's to within rounding and this part of its size.
const SAME_VALUE: f64 = 1e-10;

struct Stages<'s, 'm> {
    minimizer: &'s mut Minimizer<'m>,
    task: Task<'s>,
    controls: &'s Controls,
    observer: &'s mut Observer<'s>,
    started: Instant,
    spent: Counts,
    names: Vec<&'static str>,
    verdict_seconds: f64,
}

impl Minimizer<'_> {
    pub(super) fn rewritten(
        &mut self,
        formulation: Formulation,
        task: Task,
        controls: &Controls,
        observer: &mut Observer,
    ) -> Result<Outcome, Refusal> {
        let (spent, names, verdict_seconds) = Default::default();
        let task = Task { objective: task.objective, ..task };
        let mut stages = Stages {
            minimizer: self,
            task,
            controls,
            observer,
            started: Instant::now(),
            spent,
            names,
            verdict_seconds,
        };
        let outcome = stages.run(formulation)?;
        let Stages { spent, names, verdict_seconds, started, .. } = stages;
        Ok(Outcome {
            counts: spent,
            stages: names,
            verdict_seconds,
            seconds: started.elapsed().as_secs_f64(),
            ..outcome
        })
    }
}

/// Shows a stage to the observer as more of the same run.
fn going_on(observer: &mut Observer, spent: Counts) -> impl FnMut(&Iterate) -> ControlFlow<()> {
    move |iterate| {
        let mut counts = spent;
        counts += iterate.counts;
        if iterate.counts.iterations == 0 && spent.function > 0 {
            ControlFlow::Continue(())
        } else {
            observer(&Iterate { counts, ..*iterate })
        }
    }
}

impl Stages<'_, '_> {
    fn run(&mut self, formulation: Formulation) -> Result<Outcome, Refusal> {
        let (convex, start) = (formulation.convex_parts(), self.task.start);
        let most_steps = (!convex.norms.is_empty()).then_some(STEPS_WITH_NORMS);
        let mut reached = match convex.kinks.is_empty() && self.minimizer.constrained.is_none() {
            true => Some(self.as_written(start, most_steps)?),
            false => self.rewritten(formulation.clone(), most_steps, false)?,
        };
        if !convex.norms.is_empty() && !reached.as_ref().is_some_and(|outcome| self.is_final(outcome)) {
            let smooth = formulation.clone().with_smooth_norms()?.with_epigraphs()?.with_named_sums()?;
            if let Some(near) = self.solve(&smooth, Algorithm::InteriorApproach, None, false)? {
                reached = self.rewritten(formulation.with_supported_norms(&near.x)?, None, true)?.or(reached);
            }
        }
        let reached = match reached {
            Some(outcome) if self.is_final(&outcome) => return Ok(outcome),
            other => other,
        };
        let plain = self.as_written(start, None)?;
        let is_lower = |other: &Outcome| {
            other.clear_violation() <= plain.clear_violation() && other.value < plain.value - plain.uncertainty
        };
        match reached.filter(|other| plain.status() != Status::Converged && is_lower(other)) {
            Some(lower) => self.as_written(&lower.x, None),
            None => Ok(plain),
        }
    }

    fn is_final(&self, outcome: &Outcome) -> bool {
        match outcome.ending {
            Ending::Halted(Halt::Iterations) => {
                self.controls.max_iterations.is_some_and(|limit| self.spent.iterations >= limit)
            }
            Ending::Halted(_) | Ending::ToleranceTooTight(_) => true,
            Ending::Infeasible => outcome.clear_violation() > 0.0,
            _ => outcome.status() == Status::Converged,
        }
    }

    fn controls(&self, most_steps: Option<usize>) -> Controls {
        let left = self.controls.after(self.spent, self.started.elapsed());
        Controls { max_iterations: left.max_iterations.into_iter().chain(most_steps).min(), ..left }
    }

    fn count(&mut self, outcome: Outcome) -> Outcome {
        self.spent += outcome.counts;
        self.verdict_seconds += outcome.verdict_seconds;
        self.names.extend(&outcome.stages);
        outcome
    }

    fn as_written(&mut self, start: &[f64], most_steps: Option<usize>) -> Result<Outcome, Refusal> {
        let controls = self.controls(most_steps);
        let task = Task { objective: self.task.objective, start, bounds: self.task.bounds };
        let outcome = self.minimizer.as_written(task, &controls, &mut going_on(self.observer, self.spent));
        outcome.map(|outcome| self.count(outcome))
    }

    /// `None` if the formulation is undefined at its start, or is too large to factor where the model needs no factors.
    fn solve(
        &mut self,
        formulation: &Formulation,
        algorithm: Algorithm,
        most_steps: Option<usize>,
        is_near: bool,
    ) -> Result<Option<Outcome>, Refusal> {
        let (functions, own_variables) =
            (&mut formulation.evaluator(self.minimizer.request.differentiation)?, self.task.start.len());
        let dimension = formulation.start.len();
        if self.minimizer.constrained.is_none()
            && dimension > LARGEST_DENSE
            && functions.structure(dimension)?.is_none()
        {
            return Ok(None);
        }
        let task = ConstrainedTask {
            functions,
            start: &formulation.start,
            bounds: &formulation.bounds,
            own_variables,
            is_near,
        };
        let controls = self.controls(most_steps);
        let outcome = solve::minimize_subject_to(task, algorithm, &controls, &mut going_on(self.observer, self.spent));
        match outcome {
            Err(Refusal::UndefinedStart) => Ok(None),
            result => result.map(|outcome| Some(self.count(outcome))),
        }
    }

    /// The result in the user's terms. `None` if the rewritten model turns out to differ from the user's there.
    fn rewritten(
        &mut self,
        formulation: Formulation,
        most_steps: Option<usize>,
        is_near: bool,
    ) -> Result<Option<Outcome>, Refusal> {
        let has_kinks = is_near || !formulation.convex_parts().kinks.is_empty();
        self.names.extend(has_kinks.then_some("kinks as constraints"));
        let Some(mut outcome) =
            self.solve(&formulation.with_epigraphs()?.with_named_sums()?, Algorithm::Auto, most_steps, is_near)?
        else {
            return Ok(None);
        };
        outcome.x.truncate(self.task.start.len());
        let value = self.task.objective.value(&outcome.x)?;
        outcome.constraints = match &mut self.minimizer.constrained {
            Some(functions) => solve::constraints_at(functions, &outcome.x, &outcome.constraints.multipliers)?,
            None => Default::default(),
        };
        if let Ending::Minimum(evidence) | Ending::ToleranceTooTight(evidence) = &mut outcome.ending {
            evidence.is_rewritten = has_kinks;
            // A norm that has become a variable bends the way to a limit, which the verdict on constraints may then miss.
            let at_result = Task { objective: self.task.objective, start: &outcome.x, bounds: self.task.bounds };
            if is_near
                && evidence.has_flat_directions
                && self.minimizer.constrained.is_none()
                && solve::is_at_a_limit(at_result)
            {
                return Ok(None);
            }
        }
        let allowed =
            SAME_VALUE * value.abs() + solve::ROUNDING_MARGIN * self.task.objective.rounding(&outcome.x)?.value;
        let is_the_same = (value - outcome.value).abs() <= allowed && outcome.clear_violation() == 0.0;
        Ok((value.is_finite() && (is_the_same || outcome.status() != Status::Converged))
            .then_some(Outcome { value, ..outcome }))
    }
}
