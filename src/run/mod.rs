//! A model, a method and the solver put together. The library and the command line both go through here.

use std::ops::ControlFlow;

use crate::compile::CompiledModel;
use crate::error::{Error, Result};
use crate::eval::{Differentiation, Evaluator};
use crate::method::{FileRule, Kind, Method};
use crate::solve::{
    self, Algorithm, Bfgs, Controls, Iterate, LineSearch, Minimum, Observer, Outcome, Refusal, Storage, Task,
    Uncertainty,
};

/// Standard errors for more parameters than this would take longer than any fit.
const WIDEST_COVARIANCE: usize = 1000;

#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    pub method: Method,
    /// Overrides the method's own, and `controls.line_search`.
    pub line_search: Option<LineSearch>,
    pub controls: Controls,
    pub differentiation: Differentiation,
    /// The number of starts, and the seed.
    pub multistart: Option<(usize, u64)>,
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
        let mut run = |start: &[f64], controls: &Controls| {
            request.minimize(Task { objective: &mut evaluator, start, bounds }, controls, &mut signed)
        };
        let result = match request.multistart {
            None => run(start, &controls).map(|outcome| (outcome, None)),
            Some((starts, seed)) => {
                solve::multistart(start, bounds, starts, seed, &controls, run).map(|(best, all)| (best, Some(all)))
            }
        };
        evaluator.finish()?;
        let (mut outcome, mut minima) = result.map_err(|refusal| match refusal {
            Refusal::UndefinedStart => self.explain_undefined(start, "at the start"),
            Refusal::Other(error) => error,
        })?;
        outcome.value = self.signed(outcome.value);
        minima.iter_mut().flatten().for_each(|minimum| minimum.value = self.signed(minimum.value));
        Ok(Solved { outcome, minima })
    }

    /// Standard errors at `x`: of a fit, scaled by the residuals unless `absolute_sigma`, or else of a likelihood.
    pub fn uncertainty(&self, x: &[f64], absolute_sigma: bool) -> Result<Uncertainty> {
        if x.len() > WIDEST_COVARIANCE && self.settings.limits.dense_side <= 1e4 {
            return Err(Error::new(format!("standard errors are worked out for up to {WIDEST_COVARIANCE} variables"))
                .hint("lift the limit with --no-limits"));
        }
        let (mut evaluator, bounds) = (self.evaluator(Differentiation::Reverse)?, self.bounds.as_deref());
        let uncertainty = if self.fit.is_some() {
            solve::ensure_least_squares(&evaluator, x.len(), &self.settings.limits)?;
            let value = evaluator.value(x);
            solve::fit_uncertainty(&mut evaluator, x, value, bounds, !absolute_sigma)
        } else {
            solve::likelihood_uncertainty(&mut evaluator, x, bounds)
        };
        evaluator.finish()?;
        uncertainty.ok_or_else(|| {
            Error::new("there are no standard errors, since the derivatives are not finite at this point")
        })
    }
}
