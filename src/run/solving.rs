//! From a request to a result.

use std::ops::ControlFlow;

use crate::compile::{CompiledModel, Variable};
use crate::error::{Error, Result};
use crate::eval::{Differentiation, Evaluator};
use crate::method::{FileRule, Kind, Method};
use crate::solve::{
    self, Account, Algorithm, Bfgs, Controls, Iterate, LineSearch, Minimum, Observer, Outcome, Refusal, Search,
    Storage, Task,
};

#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    pub method: Method,
    /// Overrides the method's own, and `controls.line_search`.
    pub line_search: Option<LineSearch>,
    pub controls: Controls,
    pub differentiation: Differentiation,
    /// The number of starts, and the seed.
    pub multistart: Option<(usize, u64)>,
    /// The seed of the search for a fit's start, if there may be one. Many starts take its place.
    pub search: Option<u64>,
}

impl Request {
    /// The controls, with the choices that the method makes.
    pub fn resolved_controls(&self) -> Result<Controls> {
        let mut controls = self.controls.clone();
        controls.line_search = self.line_search.or(self.method.line_search).unwrap_or_default();
        if let Kind::Bfgs { limited: true } = self.method.kind {
            if controls.storage == Storage::Dense {
                return Err(
                    Error::new("`lbfgs` has limited storage by definition").hint("use --method bfgs for dense storage")
                );
            }
            controls.storage = Storage::Limited;
        }
        controls.validate()?;
        Ok(controls)
    }

    /// One run on any objective.
    pub fn minimize(&self, task: Task, controls: &Controls, observer: &mut Observer) -> Result<Outcome, Refusal> {
        let dimension = task.start.len();
        let (mut bfgs, mut file) =
            (Bfgs, self.method.program(dimension, controls.limits)?.as_ref().map(FileRule::new).transpose()?);
        let algorithm = match (&self.method.kind, &mut file) {
            (_, Some(rule)) => Algorithm::QuasiNewton(rule),
            (Kind::Auto, _) => Algorithm::Auto,
            (Kind::Newton, _) => Algorithm::Newton,
            (Kind::LevenbergMarquardt, _) => Algorithm::LevenbergMarquardt,
            _ => Algorithm::QuasiNewton(&mut bfgs),
        };
        solve::minimize(task, algorithm, controls, observer)
    }
}

/// Values are in the user's sign.
pub(crate) struct Solved {
    pub outcome: Outcome,
    /// From the best down, if there were several starts.
    pub minima: Option<Vec<Minimum>>,
    pub account: Account,
}

impl CompiledModel {
    pub fn evaluator(&self, differentiation: Differentiation) -> Result<Evaluator> {
        Evaluator::new(self.function.clone(), self.bounds.clone(), differentiation)
    }

    /// Refuses gradients from dual numbers where the pass for each variable would take hours.
    pub fn allow(&self, differentiation: Differentiation) -> Result<Differentiation> {
        let passes = if differentiation == Differentiation::Dual { self.start.len() as f64 } else { 0.0 };
        let allowed = self.settings.limits.allow_terms(passes * self.function.work);
        allowed.map(|()| differentiation).map_err(|error| {
            error.hint("--ad dual takes a pass for each variable; use --ad reverse, or lift the limit with --no-limits")
        })
    }

    /// Converts between the user's sign and the minimised one. Adding 0 turns −0 into 0.
    pub fn signed(&self, value: f64) -> f64 {
        (if self.maximize { -value } else { value }) + 0.0
    }

    /// The observer sees values in the user's sign.
    pub fn solve(&self, request: &Request, start: &[f64], observer: &mut Observer) -> Result<Solved> {
        let (mut evaluator, controls) =
            (self.evaluator(self.allow(request.differentiation)?)?, request.resolved_controls()?);
        let bounds = self.bounds.as_deref();
        let mut signed = |iterate: &Iterate| -> ControlFlow<()> {
            observer(&Iterate { value: self.signed(iterate.value), ..*iterate })
        };
        let mut run = |task: Task, controls: &Controls| request.minimize(task, controls, &mut signed);
        let (task, mut account) = (Task { objective: &mut evaluator, start, bounds }, Account::default());
        let result = match (request.multistart, self.fit.as_ref().zip(request.search)) {
            (Some((starts, seed)), _) => {
                let run = |start: &[f64], controls: &Controls| {
                    run(Task { objective: task.objective, start, bounds }, controls)
                };
                solve::multistart(start, bounds, starts, seed, &controls, run).map(|(best, all)| (best, Some(all)))
            }
            // A linear fit has no wrong minimum to end in.
            (None, Some((fit, seed))) if !fit.is_linear() => {
                let alike = |variable: &Variable| {
                    variable.places().map(|place| variable.first_alike(place)).collect::<Vec<_>>()
                };
                let first_alike = &self.variables.iter().flat_map(alike).collect::<Vec<_>>();
                let search = Search { regression: fit, has_start: &self.has_start, first_alike, seed };
                solve::search_and_solve(&search, task, &controls, &mut run, &mut account).map(|outcome| (outcome, None))
            }
            (None, _) => run(task, &controls).map(|outcome| (outcome, None)),
        };
        evaluator.finish()?;
        let (mut outcome, mut minima) = result.map_err(|refusal| match refusal {
            Refusal::UndefinedStart if account.has_searched() => {
                self.explain_undefined(start, "at the start, and wherever a search looked")
            }
            Refusal::UndefinedStart => self.explain_undefined(start, "at the start"),
            Refusal::Other(error) => error,
        })?;
        outcome.value = self.signed(outcome.value);
        minima.iter_mut().flatten().for_each(|minimum| minimum.value = self.signed(minimum.value));
        Ok(Solved { outcome, minima, account })
    }
}
