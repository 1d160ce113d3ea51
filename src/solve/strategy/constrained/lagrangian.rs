//! The method of multipliers: any method for bounds minimises the augmented Lagrangian, again and again. With no
//! objective and no multipliers, that is a search for the least violation.

use std::ops::ControlFlow;

use super::Solver;
use super::attempt::{Attempt, CLEARLY};
use crate::linalg::vector;
use crate::solve::outcome::{Ending, Status};
use crate::solve::problem::{Augmented, Candidate, Controls, Halt, Halting, Penalty, Scaling, Stopping, Units};
use crate::solve::stopping::Iterate;
use crate::solve::strategy::single::{Algorithm, Refusal, Task, minimize};
use crate::solve::verdict::constrained::digits_lost;

const MOST_ROUNDS: usize = 40;
/// The first weights, in units of the objective's and the rows' sizes: from a start (Birgin and Martínez), and from
/// near a solution, which is not to be left.
const FIRST_WEIGHT: f64 = 10.0;
const FIRST_WEIGHT_NEARBY: f64 = 1e3;
/// The weights grow by the first factor unless the residuals have shrunk by the second, and by no more than the third
/// in all, beyond which the objective is lost in their rounding.
const GROWTH: f64 = 10.0;
const SHRINKAGE: f64 = 0.1;
const MOST_GROWTH: f64 = 1e14;
/// A round that raises the largest scaled residual above both 1 and this many times the last has run away.
const RUNAWAY: f64 = 100.0;
/// Steps in one round, and more for each variable.
const STEPS_PER_ROUND: [usize; 2] = [1000, 20];
/// Scaled residuals below which the active set is taken to be known.
const NEAR: f64 = 1e-6;
/// Half the sum of the squares of scaled violations from which the interior-point method can go on.
const SMALL_PENALTY: f64 = 1e-20;
/// Rounds at a feasible point that may end with no verified minimum.
const MOST_REFUSALS: usize = 3;

impl Solver<'_> {
    /// One run of `algorithm` on the augmented Lagrangian. The point has the new estimates as its multipliers. It ends
    /// as at a limit on steps if the value falls to `enough`.
    fn minimize_penalty(
        &mut self,
        from: &Candidate,
        penalty: &Penalty,
        algorithm: Algorithm,
        enough: f64,
    ) -> Halting<(Candidate, Ending)> {
        let (program, observer) = (&mut self.run.program, &mut self.run.observer);
        program.begin_iteration()?;
        let (controls, spent, own) = (program.controls, program.counts, program.own_variables);
        let steps_left = controls.iteration_limit(from.x.len()) - spent.iterations;
        let controls = Controls {
            stopping: Stopping::Verdict,
            max_iterations: Some(steps_left.min(STEPS_PER_ROUND[0] + STEPS_PER_ROUND[1] * from.x.len())),
            ..controls.after(spent, program.started.elapsed())
        };
        let structure = self.matrices.as_ref().map(|matrices| matrices.structure.clone());
        let mut augmented = Augmented::new(program.functions, structure, penalty);
        let (readings, mut has_enough) = (augmented.readings.clone(), false);
        let mut relay = |iterate: &Iterate| {
            let found = readings
                .lock()
                .ok()
                .and_then(|all| all.iter().find(|reading| reading.augmented == iterate.value).copied());
            let Some(reading) = found.filter(|_| iterate.counts.iterations > 0) else {
                return ControlFlow::Continue(());
            };
            let (mut counts, gradient_norm) = (spent, iterate.gradient_norm.max(reading.largest_residual));
            counts += iterate.counts;
            observer(&Iterate { x: &iterate.x[..own], value: reading.objective, gradient_norm, counts, ..*iterate })?;
            has_enough = iterate.value <= enough;
            if has_enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let bounds = Some(program.bounds).filter(|bounds| bounds.is_anywhere_finite());
        let outcome = match minimize(
            Task { objective: &mut augmented, start: &from.x, bounds },
            algorithm,
            &controls,
            &mut relay,
        ) {
            Ok(outcome) => outcome,
            Err(Refusal::Other(error)) => return Err(Halt::Failed(error)),
            Err(Refusal::UndefinedStart) => return Ok((from.clone(), Ending::Halted(Halt::Iterations))),
        };
        program.counts += outcome.counts;
        self.run.verdict_seconds += outcome.verdict_seconds;
        let mut point = program.evaluate_beyond_limits(outcome.x)?;
        point.multipliers = penalty.estimates(&program.limits, &point.values);
        self.latest = Some(point.clone());
        match outcome.ending {
            Ending::Halted(Halt::Interrupted) if has_enough => Ok((point, Ending::Halted(Halt::Iterations))),
            Ending::Halted(halt) if !matches!(halt, Halt::Iterations) => Err(halt),
            ending => Ok((point, ending)),
        }
    }

    fn scaling(&mut self, point: &Candidate) -> Halting<Scaling> {
        let units = Scaling::units(self.run.program.bounds, &point.x, Units::AsWritten);
        Scaling::at(&mut self.run.program, point, units, Units::AsWritten)
    }

    /// A point of least violation. It is a result in itself if it is not feasible, or if there is no objective. If it
    /// `is_a_step` on the way to another method, it need only be nearly feasible.
    pub(super) fn least_violation(
        &mut self,
        from: &Candidate,
        algorithm: Algorithm,
        is_a_step: bool,
    ) -> Halting<Attempt> {
        self.run.enter_stage("least violation");
        let (weights, multipliers) =
            (self.scaling(from)?.rows.iter().map(|scale| scale * scale).collect(), vec![0.0; from.values.len()]);
        let enough = if is_a_step { SMALL_PENALTY } else { f64::NEG_INFINITY };
        let (mut point, ending) =
            self.minimize_penalty(from, &Penalty { with_objective: false, multipliers, weights }, algorithm, enough)?;
        point.multipliers.fill(0.0);
        let is_met = self.is_feasible(&point)?;
        let mut attempt = self.attempt(point, None)?;
        match (ending.status(), attempt.is_nearly_feasible()) {
            (Status::Converged | Status::Unbounded, false) => attempt.ending = Ending::Infeasible,
            (_, false) if matches!(ending, Ending::Unverified(_)) && self.has_linear_constraints() => {
                attempt.ending = Ending::Infeasible
            }
            (Status::Converged, true) if is_met && self.is_system => attempt.ending = ending,
            (_, true) if self.is_system => return Ok(self.finish_by_signs(&attempt.point)?.unwrap_or(attempt)),
            _ => {}
        }
        Ok(attempt)
    }

    fn is_feasible(&mut self, point: &Candidate) -> Halting<bool> {
        let (tolerances, program) = (self.run.program.tolerances(point)?, &self.run.program);
        Ok((0..tolerances.len()).all(|row| program.violation(point, row) <= tolerances[row]))
    }

    /// `is_near` says that `from` is nearly a solution, with its multipliers.
    pub(super) fn multiplier_method(
        &mut self,
        from: &Candidate,
        algorithm: &mut Algorithm,
        is_near: bool,
    ) -> Halting<Attempt> {
        self.run.enter_stage("augmented Lagrangian");
        let (Scaling { objective_size, row_sizes, .. }, limits) =
            (self.scaling(from)?, self.run.program.limits.clone());
        let scaled = |residual: &dyn Fn(usize) -> f64| {
            (0..row_sizes.len()).map(|row| residual(row).abs() / row_sizes[row]).fold(0.0, f64::max)
        };
        let mut last_residual = scaled(&|row| self.run.program.violation(from, row));
        let first = if is_near { FIRST_WEIGHT_NEARBY } else { FIRST_WEIGHT / last_residual.max(1.0) };
        let size = if is_near {
            objective_size.max(self.scaling(&self.start.clone())?.objective_size.min(1.0))
        } else {
            objective_size
        };
        let weights = vector::from_fn(row_sizes.len(), |row| first * size / row_sizes[row].powi(2));
        let mut penalty = Penalty { with_objective: true, multipliers: from.multipliers.clone(), weights };
        let (mut point, mut growth, mut refusals, mut refusal) = (from.clone(), 1.0, 0, None);
        for _ in 0..MOST_ROUNDS {
            let (reached, ending) = self.minimize_penalty(&point, &penalty, algorithm.again(), f64::NEG_INFINITY)?;
            let residual_of = |row: usize| {
                penalty
                    .residual(&limits, row, reached.values[row])
                    .unwrap_or_else(|| self.run.program.violation(&reached, row))
            };
            let residuals: Vec<f64> = (0..row_sizes.len()).map(|row| residual_of(row).abs()).collect();
            let (residual, tolerances) = (scaled(&|row| residuals[row]), self.run.program.tolerances(&reached)?);
            let is_within = |multiple: f64| {
                residuals.iter().zip(&tolerances).all(|(&residual, tolerance)| residual <= multiple * tolerance)
            };
            let is_unbounded = ending.status() == Status::Unbounded;
            if is_within(CLEARLY) && is_unbounded {
                return self.attempt(reached, Some(ending));
            }
            if (residual <= NEAR || is_within(CLEARLY))
                && let Some(finished) = self.finish_by_signs(&reached)?
            {
                return Ok(finished);
            }
            if is_within(1.0) && ending.status() == Status::Converged {
                let is_flat = matches!(ending, Ending::Minimum(evidence) if evidence.has_flat_directions);
                let lost = if is_flat { digits_lost(&mut self.run.program, &reached, &penalty)? } else { None };
                return self.attempt_unless_at_a_limit(reached, lost.map_or(ending, Ending::Unverified));
            }
            let has_run_away = is_unbounded || residual > (RUNAWAY * last_residual).max(1.0);
            if has_run_away || (residual > SHRINKAGE * last_residual && !is_within(1.0)) {
                growth *= GROWTH;
                vector::update(&mut penalty.weights, |_, weight| GROWTH * weight);
            }
            if !has_run_away {
                let is_refused = is_within(CLEARLY) && ending.status() != Status::Converged;
                refusals += usize::from(is_refused);
                refusal = Some(ending).filter(|ending| is_refused && !matches!(ending, Ending::Halted(_)));
                (penalty.multipliers, last_residual, point) = (reached.multipliers.clone(), residual, reached);
            }
            if growth > MOST_GROWTH || refusals >= MOST_REFUSALS {
                break;
            }
        }
        self.attempt(point, refusal)
    }
}
