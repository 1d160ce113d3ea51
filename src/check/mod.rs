//! `qnsolve check`: identities and orders of accuracy, judged against rounding that is measured and never assumed.

mod evaluators;
mod iterations;
mod model;
mod noise;
mod order;
mod points;
mod ray;
mod sides;
mod step;
mod tally;

pub(crate) use iterations::{Behaviour, Failures};
pub(crate) use order::Order;
pub(crate) use ray::StepError;
pub(crate) use tally::Mismatch;

use crate::compile::{CompiledModel, MethodProgram};
use crate::error::{Error, Result};
use crate::eval::Differentiation;
use crate::run::Request;
use points::Sampler;
use step::Checker;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Holds,
    /// An order was claimed, and the error never rose above rounding.
    Exact,
    Fails,
    /// It could not be evaluated, or rounding hid the answer.
    Undecided,
}

pub(crate) struct Finding {
    pub label: String,
    pub verdict: Verdict,
    pub message: String,
    /// For an identity, the largest relative difference; for an order, the error at the step that gave it.
    pub error: f64,
    pub mismatch: Option<Mismatch>,
    pub order: Option<Order>,
}

impl Finding {
    pub fn holds(&self) -> bool {
        matches!(self.verdict, Verdict::Holds | Verdict::Exact)
    }
}

pub(crate) struct Findings {
    pub checks: Vec<Finding>,
    /// Of a method.
    pub behaviour: Option<Behaviour>,
}

impl Findings {
    pub fn all_hold(&self) -> bool {
        self.checks.iter().all(Finding::holds)
    }
}

/// The model's own checks, or, if it has none, its derivatives against each other.
pub(crate) fn of_model(model: &CompiledModel, seed: u64) -> Result<Findings> {
    let mut evaluator = evaluators::function_of(model, Differentiation::Reverse)?;
    let sampler = Sampler::new(model, &mut evaluator, seed)?;
    let samples = sampler.samples(&mut evaluator);
    let checks = if model.checks.is_empty() {
        evaluators::compare(&sampler, &mut evaluator, &samples)?
    } else {
        model.checks.iter().map(|check| model::examine(&sampler, check, &samples)).collect::<Result<_>>()?
    };
    evaluator.finish()?;
    Ok(Findings { checks, behaviour: None })
}

/// The checks of the request's method, on this model's objective.
pub(crate) fn of_method(model: &CompiledModel, request: &Request, seed: u64) -> Result<Findings> {
    let (method, mut controls) = (&request.method, request.resolved_controls()?);
    let source = method.source().ok_or_else(|| {
        Error::new(format!("`{}` is not an update formula, so it has nothing to check", method.name))
            .hint("name a method file or a quasi-Newton method such as `bfgs`; leave out --method to check the model")
    })?;
    if !model.has_objective {
        return Err(Error::new("a method is checked on an objective, and this model has only constraints")
            .hint("check it on a model such as `mgh/wood`"));
    }
    let program = MethodProgram::new(&source, &method.parameters, model.start.len(), true, controls.limits)?;
    let mut evaluator = model.evaluator(request.differentiation)?;
    let sampler = Sampler::new(model, &mut evaluator, seed)?;

    // Rescaling at every step would change H by more than the update.
    let scales_start = !std::mem::replace(&mut controls.textbook, true);
    let mut checker = Checker::new(&program, &sampler, &controls)?;
    let iterations::Watched { tallies, behaviour, best } =
        iterations::watch(&mut checker, &mut evaluator, scales_start)?;
    let finding = |(number, tally): (usize, tally::Tally)| match program.checks[number].order {
        Some(claimed) => order::measure(&mut checker, &mut evaluator, &best, number, claimed),
        None => tally.finding(&program.checks[number].label, "step"),
    };
    let checks = tallies.into_iter().enumerate().map(finding).collect();
    evaluator.finish()?;
    Ok(Findings { checks, behaviour: Some(behaviour) })
}
