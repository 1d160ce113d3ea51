//! One run of one algorithm, from a task to its outcome.

use super::auto;
use super::conclusion::{Conclusion, Finish, conclude};
use crate::error::Error;
use crate::objective::{Bounds, Objective};
use crate::solve::methods::diagonal::Diagonal;
use crate::solve::methods::interior::Launch;
use crate::solve::methods::levenberg::{Damping, LevenbergMarquardt};
use crate::solve::methods::rule::Rule;
use crate::solve::methods::{quasi_newton, second_order};
use crate::solve::outcome::{ConstraintState, Ending, Outcome};
use crate::solve::problem::{Controls, Halt, Point, Problem, ensure_least_squares};
use crate::solve::steps::inverse;
use crate::solve::stopping::{Observer, Run};
use crate::solve::verdict::{self, Finding};
use crate::system::limits::ensure_memory;

/// The vectors of a method and of the verdict, beside H.
const WORKING_VECTORS: f64 = 24.0;

/// What to minimise, and from where.
pub struct Task<'a> {
    pub objective: &'a mut dyn Objective,
    /// Within the bounds.
    pub start: &'a [f64],
    pub bounds: Option<&'a Bounds>,
}

pub enum Algorithm<'a> {
    Auto,
    Newton,
    Interior,
    /// The same with no finish and no verdict, for a problem with constraints whose minimum is on the edge of its domain.
    InteriorApproach,
    LevenbergMarquardt,
    QuasiNewton(&'a mut dyn Rule),
}

impl Algorithm<'_> {
    /// The same again, for one run of several.
    pub fn again(&mut self) -> Algorithm<'_> {
        match self {
            Algorithm::Auto => Algorithm::Auto,
            Algorithm::Newton => Algorithm::Newton,
            Algorithm::Interior => Algorithm::Interior,
            Algorithm::InteriorApproach => Algorithm::InteriorApproach,
            Algorithm::LevenbergMarquardt => Algorithm::LevenbergMarquardt,
            Algorithm::QuasiNewton(rule) => Algorithm::QuasiNewton(&mut **rule),
        }
    }
}

pub enum Refusal {
    /// The objective or a constraint is not finite at the start; the caller may know why.
    UndefinedStart,
    Other(Error),
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Refusal {
        Refusal::Other(error)
    }
}

/// The only halt that can come before a run's first point is a failure.
impl From<Halt> for Refusal {
    fn from(halt: Halt) -> Refusal {
        if let Halt::Failed(error) = halt { Refusal::Other(error) } else { Refusal::UndefinedStart }
    }
}

pub fn minimize(
    task: Task,
    algorithm: Algorithm,
    controls: &Controls,
    observer: &mut Observer,
) -> Result<Outcome, Refusal> {
    let dimension = task.start.len();
    controls.validate()?;
    if matches!(algorithm, Algorithm::LevenbergMarquardt) {
        ensure_least_squares(task.objective, dimension, &controls.limits)?;
    }
    let needs_dense = matches!(&algorithm, Algorithm::QuasiNewton(rule) if rule.needs_dense());
    ensure_memory(
        WORKING_VECTORS * dimension as f64 + inverse::size(controls, dimension, needs_dense)?,
        "solving this model",
    )?;
    let (mut run, mut point) =
        Run::new(Problem::new(task.objective, dimension, task.bounds, controls), task.start, observer)?;
    if !point.value.is_finite() {
        return Err(Refusal::UndefinedStart);
    }
    let finish = Finish::AsPublished { has_used_newton: false };
    let Conclusion { point, ending, uncertainty } = match (run.report(&point, 0.0), algorithm) {
        (Err(halt), _) => conclude(&mut run, point, Err(halt), finish),
        (_, Algorithm::Auto) => auto::run(&mut run, point),
        (_, Algorithm::Newton) => auto::newton_alone(&mut run, point),
        (_, Algorithm::Interior | Algorithm::InteriorApproach) => {
            match auto::find_active_bounds(&mut run, &mut point, Launch::AFRESH) {
                Ok(()) => auto::newton_alone(&mut run, point),
                Err(halt) => conclude(&mut run, point, Err(halt), finish),
            }
        }
        (_, Algorithm::LevenbergMarquardt) => {
            let stop = second_order::run(&mut run, &mut point, LevenbergMarquardt::new(Damping::ByJacobian), None);
            conclude(&mut run, point, stop, finish)
        }
        (_, Algorithm::QuasiNewton(rule)) => {
            let form = inverse::Form::asked_for(controls, dimension, needs_dense);
            let stop = quasi_newton::run(&mut run, &mut point, rule, form, &mut Diagonal::default(), None);
            conclude(&mut run, point, stop, finish)
        }
    };
    if let Ending::Halted(Halt::Failed(error)) = ending {
        return Err(error.into());
    }
    let (Point { x, value, gradient_norm, .. }, Run { problem, stages, notes, verdict_seconds, .. }) = (point, run);
    let (counts, seconds) = (problem.counts, problem.started.elapsed().as_secs_f64());
    let constraints = ConstraintState::default();
    Ok(Outcome {
        ending,
        x,
        value,
        uncertainty,
        gradient_norm,
        constraints,
        counts,
        stages,
        notes,
        seconds,
        verdict_seconds,
    })
}

/// The verdict on the task's start, wherever that came from.
pub fn is_minimum(task: Task) -> bool {
    holds_at_start(task, |problem, point| matches!(verdict::examine(problem, point), Ok(Finding::Minimum(_))))
}

/// Whether the objective has only levelled off there. Kinks in other variables do not hide that.
pub fn is_at_a_limit(task: Task) -> bool {
    holds_at_start(task, |problem, point| matches!(verdict::find_straight_limit(problem, point, 0.0), Ok(Some(_))))
}

fn holds_at_start(task: Task, test: fn(&mut Problem, &Point) -> bool) -> bool {
    let (controls, mut point) = (Controls::default(), Point::at(task.start.to_vec()));
    let mut problem = Problem::new(task.objective, point.x.len(), task.bounds, &controls);
    problem.evaluate(&mut point).is_ok() && test(&mut problem, &point)
}
