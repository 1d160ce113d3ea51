//! One run on a problem with constraints: which methods are tried, from where, and which result stands.

mod attempt;
mod interior;
mod lagrangian;
mod valleys;

use self::attempt::Attempt;
use super::auto::WORTH_RETRYING;
use super::single::{Algorithm, Refusal};
use crate::error::Error;
use crate::linalg::vector;
use crate::objective::{Bounds, Constrained};
use crate::solve::methods::interior::Launch;
use crate::solve::outcome::{ConstraintState, Ending, Outcome, Status};
use crate::solve::problem::{Candidate, Controls, Halt, Halting, Matrices, Program};
use crate::solve::stopping::{ConstrainedRun, Observer};

/// A start at which a function is undefined is moved inside its bounds by this part of their size.
const NUDGE: f64 = 1e-3;
/// About the nanoseconds that a step takes for each variable and row, beside its evaluations.
const STEP_WORK: f64 = 500.0;

pub(crate) struct ConstrainedTask<'a> {
    pub functions: &'a mut dyn Constrained,
    /// Within the bounds.
    pub start: &'a [f64],
    pub bounds: &'a Bounds,
    /// The variables that the observer sees. Any after them stand for kinks.
    pub own_variables: usize,
    /// Whether the start is all but a solution.
    pub is_near: bool,
}

struct Solver<'a> {
    run: ConstrainedRun<'a>,
    /// `None` if they are too large to form.
    matrices: Option<Matrices>,
    start: Candidate,
    /// Whether the objective is a constant, so that any feasible point will do.
    is_system: bool,
    best: Option<Attempt>,
    /// Where the method that is running has got to, in case it is stopped.
    latest: Option<Candidate>,
}

pub(crate) fn minimize_subject_to(
    task: ConstrainedTask,
    algorithm: Algorithm,
    controls: &Controls,
    observer: &mut Observer,
) -> Result<Outcome, Refusal> {
    controls.validate()?;
    let mut program =
        Program { own_variables: task.own_variables, ..Program::new(task.functions, task.bounds, controls) };
    program.counts.function += 1;
    let mut start = program.evaluate_beyond_limits(task.start.to_vec())?;
    if !start.is_defined() {
        start = program.evaluate_beyond_limits(vector::from_fn(start.x.len(), |at| {
            task.bounds.pushed_inside(at, start.x[at], NUDGE, 1.0)
        }))?;
    }
    if !start.is_defined() {
        return Err(Refusal::UndefinedStart);
    }
    let (is_system, matrices) = (program.functions.objective().is_constant(), Matrices::new(&mut program)?);
    let mut solver =
        Solver { run: ConstrainedRun::new(program, observer), matrices, start, is_system, best: None, latest: None };
    let halt = match solver.solve(algorithm, task.is_near) {
        Err(Halt::Failed(error)) => return Err(error.into()),
        result => result.err(),
    };
    Ok(solver.outcome(halt)?)
}

/// What the constraints come to at a point, given the rates at which their limits change the minimum.
pub(crate) fn constraints_at(
    functions: &mut dyn Constrained,
    x: &[f64],
    multipliers: &[f64],
) -> Result<ConstraintState, Refusal> {
    let (bounds, controls) = (Bounds::none(x.len()), Controls::default());
    let mut program = Program::new(functions, &bounds, &controls);
    let mut point = program.evaluate_beyond_limits(x.to_vec())?;
    point.multipliers.iter_mut().zip(multipliers).for_each(|(own, rate)| *own = -rate);
    Ok(Attempt::new(&mut program, x, point, None)?.constraints)
}

impl Solver<'_> {
    fn solve(&mut self, mut algorithm: Algorithm, is_near: bool) -> Halting<()> {
        let (start, gradient_norm) = (self.start.clone(), self.run.program.gradient_norm(&self.start)?);
        self.run.report(&start, gradient_norm, 0.0)?;
        match algorithm {
            Algorithm::Auto
                if is_near && self.consider(|solver| solver.by_interior_point(&start, Launch::AT_HAND))? =>
            {
                return Ok(());
            }
            Algorithm::Auto => return self.try_everything(&start),
            Algorithm::InteriorApproach => return self.approach(&start),
            Algorithm::Interior if self.matrices.is_none() => {
                let error = Error::new("the derivatives of this model are too dense for `interior` to factor");
                return Err(error.hint("use `auto`, which then works with products").into());
            }
            Algorithm::Interior => _ = self.consider(|solver| solver.by_interior_point(&start, Launch::AFRESH))?,
            _ if self.is_system => {
                return self.consider(|solver| solver.least_violation(&start, algorithm, false)).map(drop);
            }
            _ => _ = self.consider(|solver| solver.multiplier_method(&start, &mut algorithm, false))?,
        }
        // Only the least violation can show that there is no feasible point.
        match self.best.as_ref().filter(|best| !best.is_nearly_feasible()).map(|best| best.point.clone()) {
            Some(reached) => self.consider(|solver| solver.least_violation(&reached, Algorithm::Auto, false)).map(drop),
            None => Ok(()),
        }
    }

    fn attempt(&mut self, point: Candidate, ending: Option<Ending>) -> Halting<Attempt> {
        Attempt::new(&mut self.run.program, &self.start.x, point, ending)
    }

    /// Keeps the result of `attempt` if it is the best so far, and says whether the search is over.
    fn consider(&mut self, attempt: impl FnOnce(&mut Self) -> Halting<Attempt>) -> Halting<bool> {
        let attempt = attempt(self)?;
        self.latest = None;
        if self.best.as_ref().is_none_or(|best| attempt.beats(best)) {
            self.best = Some(attempt);
        }
        // The violation of linear constraints is convex, so its minimum is the same from any start.
        let is_linear = self.has_linear_constraints();
        let is_settled = |best: &Attempt| match best.ending.status() {
            Status::Infeasible => is_linear,
            status => matches!(status, Status::Converged | Status::Unbounded),
        };
        Ok(self.best.as_ref().is_some_and(is_settled))
    }

    fn has_linear_constraints(&self) -> bool {
        self.matrices.as_ref().is_some_and(|matrices| matrices.structure.has_constant_jacobian)
    }

    fn is_worth_retrying(&mut self) -> bool {
        let (counts, program) = (self.run.program.counts, &mut self.run.program);
        let work = program.functions.lagrangian(true, &self.start.multipliers).work();
        let evaluations = counts.passes() * work;
        evaluations + (counts.iterations * (program.dimension() + program.rows())) as f64 * STEP_WORK < WORTH_RETRYING
    }

    fn try_everything(&mut self, start: &Candidate) -> Halting<()> {
        let program = &self.run.program;
        let equations = (0..program.rows()).filter(|&row| program.limits.is_fixed(row)).count();
        let is_overdetermined = equations > (0..program.dimension()).filter(|&at| !program.bounds.is_fixed(at)).count();
        let can_factor = self.matrices.is_some();
        let is_overdetermined = is_overdetermined && !self.has_linear_constraints();
        if can_factor
            && !is_overdetermined
            && self.consider(|solver| solver.by_interior_point(start, Launch::AFRESH))?
        {
            return Ok(());
        }
        let reached = self.best.as_ref().map_or(start, |best| &best.point).clone();
        if (can_factor || self.is_system) && self.by_way_of_a_feasible_point(&reached)? {
            return Ok(());
        }
        if (!can_factor || self.is_worth_retrying())
            && !self.is_system
            && self.consider(|solver| solver.multiplier_method(start, &mut Algorithm::Auto, false))?
        {
            return Ok(());
        }
        if can_factor
            && self.is_worth_retrying()
            && self.consider(|solver| solver.by_interior_point(start, Launch::RELATIVE))?
        {
            return Ok(());
        }
        let is_undiagnosed = self
            .best
            .as_ref()
            .is_some_and(|best| !best.is_nearly_feasible() && best.ending.status() != Status::Infeasible);
        if is_undiagnosed || (reached.x != start.x && self.is_worth_retrying()) {
            self.by_way_of_a_feasible_point(start)?;
        }
        Ok(())
    }

    fn by_way_of_a_feasible_point(&mut self, from: &Candidate) -> Halting<bool> {
        let least = self.least_violation(from, Algorithm::Auto, self.matrices.is_some())?;
        let feasible =
            (least.ending.status() != Status::Infeasible && self.matrices.is_some()).then(|| least.point.clone());
        match (self.consider(|_| Ok(least))?, feasible) {
            (false, Some(feasible)) => self.consider(|solver| solver.by_interior_point(&feasible, Launch::NEARBY)),
            (is_over, _) => Ok(is_over),
        }
    }

    fn outcome(mut self, halt: Option<Halt>) -> Halting<Outcome> {
        let cut_short = self.latest.take().or_else(|| self.best.is_none().then(|| self.start.clone()));
        let cut_short = cut_short.map(|point| self.attempt(point, None)).transpose()?;
        let program = &mut self.run.program;
        let mut best = match (self.best, cut_short) {
            (Some(best), Some(other)) if other.beats(&best) => other,
            (best, other) => best.or(other).expect("the start stands in for both"),
        };
        // A limit that cuts a retry short takes nothing from a finished result.
        if let Some(halt) =
            halt.filter(|halt| matches!(halt, Halt::Interrupted) || best.ending.status() != Status::Infeasible)
        {
            best.ending = Ending::Halted(halt);
        }
        let (gradient_norm, uncertainty) = (program.gradient_norm(&best.point)?, best.uncertainty());
        let ending = best.ending.held_to(program.controls.stopping, gradient_norm);
        Ok(Outcome {
            ending,
            x: best.point.x,
            value: best.point.objective,
            uncertainty,
            gradient_norm,
            constraints: best.constraints,
            counts: program.counts,
            stages: self.run.stages,
            notes: Vec::new(),
            seconds: program.started.elapsed().as_secs_f64(),
            verdict_seconds: self.run.verdict_seconds,
        })
    }
}
