//! From a request to a result.

use std::ops::ControlFlow;

use super::minimizer::Minimizer;
use super::request::Request;
use crate::compile::{CompiledModel, Variable};
use crate::error::{Error, Result};
use crate::eval::{Differentiation, Evaluator, LagrangianEvaluator};
use crate::linalg::vector;
use crate::objective::Constrained;
use crate::solve::{self, Account, Controls, Iterate, Minimum, Observer, Outcome, Refusal, Search, Task};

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

    /// `None` if there are no constraints.
    pub fn constrained_evaluator(&self, differentiation: Differentiation) -> Result<Option<LagrangianEvaluator>> {
        let lagrangian = self.constraints.as_ref().map(|constraints| constraints.lagrangian.clone());
        let evaluator = |lagrangian| {
            LagrangianEvaluator::new(self.function.clone(), lagrangian, self.bounds.clone(), differentiation)
        };
        lagrangian.map(evaluator).transpose()
    }

    /// The time of one value of the objective and the constraints, very roughly, in nanoseconds.
    pub fn work(&self) -> f64 {
        self.constraints.as_ref().map_or(self.function.work, |constraints| constraints.lagrangian.work())
    }

    /// Refuses gradients from dual numbers where the pass for each variable would take hours.
    pub fn allow(&self, differentiation: Differentiation) -> Result<Differentiation> {
        let passes = if differentiation == Differentiation::Dual { self.start.len() as f64 } else { 0.0 };
        let allowed = self.settings.limits.allow_terms(passes * self.work());
        allowed.map(|()| differentiation).map_err(|error| {
            error.hint("--ad dual takes a pass for each variable; use --ad reverse, or lift the limit with --no-limits")
        })
    }

    /// Converts between the user's sign and the minimised one. Adding 0 turns −0 into 0.
    pub fn signed(&self, value: f64) -> f64 {
        (if self.maximize { -value } else { value }) + 0.0
    }

    /// The values of the constraints' rows.
    pub fn constraint_values(&self, x: &[f64]) -> Result<Vec<f64>> {
        let Some(mut functions) = self.constrained_evaluator(Differentiation::Reverse)? else { return Ok(Vec::new()) };
        let mut values = vec![0.0; functions.limits().lower.len()];
        functions.values(x, &mut values).map(|()| values)
    }

    /// Says why the objective or a constraint is not finite at `x`.
    pub fn explain_start(&self, x: &[f64], at: &str) -> Error {
        let row = self.constraint_values(x).ok().and_then(|values| values.iter().position(|value| !value.is_finite()));
        match self.constraints.as_ref().zip(row) {
            Some((constraints, row)) => self.explain_undefined_row(x, constraints, row, at),
            None => self.explain_undefined(x, at),
        }
    }

    /// The start, or else a point just inside its bounds if the model is undefined on them. Modelling languages start a
    /// variable at 0 unless told otherwise, and count on the solver to step away from a `log` of it.
    pub fn defined_start(&self) -> Result<Vec<f64>> {
        /// Of a bound's size or of 1, as Ipopt's.
        const PUSH: f64 = 1e-2;
        let (start, value) = (&self.start, self.evaluator(Differentiation::Reverse)?.value(&self.start));
        let is_defined = value.is_finite() && self.constraint_values(start)?.iter().all(|value| value.is_finite());
        Ok(match self.bounds.as_ref().filter(|_| !is_defined) {
            Some(bounds) => vector::from_fn(start.len(), |at| bounds.pushed_inside(at, start[at], PUSH, 1.0)),
            None => start.clone(),
        })
    }

    /// The gradient of the Lagrangian in the user's sign, which at a bound is the rate at which the optimum changes as
    /// that is raised.
    pub fn reduced_costs(&self, Outcome { x, constraints, .. }: &Outcome) -> Result<Vec<f64>> {
        let multipliers: Vec<f64> = constraints.multipliers.iter().map(|&rate| -self.signed(rate)).collect();
        let mut lagrangian = match self.constrained_evaluator(Differentiation::Reverse)? {
            Some(mut functions) => functions.with_multipliers(&multipliers)?,
            None => self.evaluator(Differentiation::Reverse)?,
        };
        let mut gradient = vec![0.0; x.len()];
        lagrangian.gradient(x, &mut gradient);
        Ok(gradient.into_iter().map(|slope| self.signed(slope)).collect())
    }

    /// The observer sees values in the user's sign.
    pub fn solve(&self, request: &Request, start: &[f64], observer: &mut Observer) -> Result<Solved> {
        let (mut evaluator, controls) =
            (self.evaluator(self.allow(request.differentiation)?)?, request.resolved_controls()?);
        let bounds = self.bounds.as_deref();
        let mut signed = |iterate: &Iterate| -> ControlFlow<()> {
            observer(&Iterate { value: self.signed(iterate.value), ..*iterate })
        };
        let mut minimizer = Minimizer::new(self, request)?;
        let mut run = |task: Task, controls: &Controls| minimizer.minimize(task, controls, &mut signed);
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
                self.explain_start(start, "at the start, and wherever a search looked")
            }
            Refusal::UndefinedStart => self.explain_start(start, "at the start"),
            Refusal::Other(error) => error,
        })?;
        outcome.value = self.signed(outcome.value);
        outcome.constraints.multipliers.iter_mut().for_each(|rate| *rate = self.signed(*rate));
        minima.iter_mut().flatten().for_each(|minimum| minimum.value = self.signed(minimum.value));
        Ok(Solved { outcome, minima, account })
    }
}
