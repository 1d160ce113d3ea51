//! Minimisation of anything that implements [`Objective`].

mod auto;
mod backtracking;
mod barrier;
mod bracketing;
mod curvature;
mod ending;
mod inverse;
mod least_squares;
mod levenberg;
mod line_search;
mod multistart;
mod newton;
mod options;
mod outcome;
mod problem;
mod quasi_newton;
mod statistics;
mod step;
#[cfg(test)]
mod tests;
mod trust;
pub(crate) mod vector;
mod verdict;

use std::ops::ControlFlow;

pub(crate) use inverse::{Inverse, is_dense, size as inverse_size};
pub(crate) use multistart::{Minimum, multistart};
pub(crate) use options::{Algorithm, Controls, Stopping};
pub use options::{LineSearch, Storage};
pub use outcome::Status;
pub(crate) use outcome::{Counts, Iterate, Outcome};
pub(crate) use quasi_newton::{Bfgs, Rule};
pub(crate) use statistics::{Uncertainty, fit_uncertainty, likelihood_uncertainty};
pub(crate) use step::Step;

use crate::error::{Error, Result};
use crate::objective::{Bounds, Objective};
use crate::system::limits::ensure_memory;
use ending::Ending;
use problem::{Point, Problem};

/// Sees every iterate, the start included, and may stop the run.
pub(crate) type Observer<'a> = dyn FnMut(&Iterate) -> ControlFlow<()> + 'a;

/// What to minimise, and from where.
pub(crate) struct Task<'a> {
    pub objective: &'a mut dyn Objective,
    /// Within the bounds.
    pub start: &'a [f64],
    pub bounds: Option<&'a Bounds>,
    /// The user's name for an entry of the point.
    pub name: &'a dyn Fn(usize) -> String,
}

pub(crate) enum Refusal {
    /// The objective is not finite at the start; the caller may know why.
    UndefinedStart,
    Other(Error),
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Refusal {
        Refusal::Other(error)
    }
}

pub(crate) fn minimize(
    task: Task,
    algorithm: Algorithm,
    controls: &Controls,
    observer: &mut Observer,
) -> Result<Outcome, Refusal> {
    let dimension = task.start.len();
    controls.validate()?;
    let needs_dense = matches!(&algorithm, Algorithm::QuasiNewton(rule) if rule.needs_dense());
    // The vectors of the driver and of the verdict, beside H.
    ensure_memory(24.0 * dimension as f64 + inverse::size(controls, dimension, needs_dense)?, "solving this model")?;
    let mut problem = Problem::new(task, controls, observer);
    let mut point = problem.first_point().ok_or(Refusal::UndefinedStart)?;
    let ending = problem.report(&point, 0.0).and_then(|()| match algorithm {
        Algorithm::Auto => auto::run(&mut problem, &mut point),
        Algorithm::Newton => auto::newton_alone(&mut problem, &mut point),
        Algorithm::LevenbergMarquardt => levenberg::run(&mut problem, &mut point, levenberg::Damping::ByJacobian, None),
        Algorithm::QuasiNewton(rule) => quasi_newton::run(&mut problem, &mut point, rule, None, None),
    });
    Ok(ending::conclude(problem, point, ending.unwrap_or_else(Ending::Halted)))
}

/// Whether `x` is a local minimum by the default rule, wherever it came from.
pub(crate) fn is_minimum(task: Task, x: &[f64]) -> bool {
    let (controls, mut observer) = (Controls::default(), |_: &Iterate| ControlFlow::Continue(()));
    let mut problem = Problem::new(task, &controls, &mut observer);
    let mut point = Point::at(x.to_vec());
    problem.first_point().is_some()
        && problem.evaluate(&mut point).is_ok()
        && matches!(verdict::examine(&mut problem, &point, true), Ok(verdict::Finding::Minimum(_)))
}

pub(crate) fn ensure_least_squares(objective: &dyn Objective, dimension: usize, controls: &Controls) -> Result<()> {
    let Some(residuals) = objective.residual_count() else {
        return Err(Error::new("`lm` needs residuals, which only a `fit` statement has")
            .hint("write the objective as `fit observed ~ predicted`, or choose another method"));
    };
    controls.limits.allow_dense(dimension)?;
    controls.limits.allow_array(residuals as f64 * dimension as f64)?;
    ensure_memory(residuals as f64 * (dimension + 2) as f64, "the Jacobian")
}
