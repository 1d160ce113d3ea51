//! One step: a search back along Newton's direction, with second-order corrections and a watchdog.

use super::Interior;
use super::barrier::Position;
use super::newton::{self, Linearised, Model, Step, System};
use crate::linalg::vector;
use crate::solve::problem::{Halting, Matrices};
use crate::solve::stopping::ConstrainedRun;

/// Second-order corrections in one step, each of which must leave less than this part of the violation.
const MOST_CORRECTIONS: usize = 4;
const CORRECTION_GAIN: f64 = 0.99;
/// A step below this part of every unknown is lost in rounding.
const TINY_STEP: f64 = 10.0 * f64::EPSILON;
/// After the first number of shortened steps in a row, up to the second are taken whole, in the hope that the last makes
/// up for the others (Chamberlain, Powell, Lemaréchal and Pedersen's watchdog).
const WATCHDOG_TRIGGER: usize = 5;
const WATCHDOG_STEPS: usize = 5;

impl Interior {
    pub(super) fn is_tiny(&self, change: impl Fn(usize) -> f64) -> bool {
        let unknowns = &self.at.unknowns;
        (0..unknowns.len()).all(|at| change(at).abs() <= TINY_STEP * (self.barrier.unit(at) + unknowns[at].abs()))
    }

    /// Takes a step and returns its length, or `None` if none is acceptable.
    pub(super) fn step(
        &mut self,
        run: &mut ConstrainedRun,
        matrices: &mut Matrices,
        linearised: &Linearised,
    ) -> Halting<Option<f64>> {
        if self.shortened >= WATCHDOG_TRIGGER {
            self.shortened = 0;
            if let length @ Some(_) = self.leap(run, matrices)? {
                return Ok(length);
            }
        }
        let Some((system, step)) = self.direction(run, matrices, linearised)? else { return Ok(None) };
        let slope = linearised.slope(&self.barrier, &self.at, &step.unknowns);
        let Some((step, length, trial)) = self.search(run, matrices, &system, step, slope)? else { return Ok(None) };
        let is_whole = length == self.barrier.longest_step(&self.at.unknowns, &step.unknowns);
        self.shortened = if is_whole { 0 } else { self.shortened + 1 };
        self.take(&step, length, trial);
        Ok(Some(length))
    }

    fn direction(
        &mut self,
        run: &mut ConstrainedRun,
        matrices: &mut Matrices,
        linearised: &Linearised,
    ) -> Halting<Option<(System, Step)>> {
        let (barrier, at) = (&self.barrier, &self.at);
        let hessian = &newton::hessian(&mut run.program, matrices, barrier, &at.point.x, true, &self.multipliers)?;
        Model { barrier, at, linearised, hessian, elasticity: None }.step(&run.program, matrices, &mut self.shifts)
    }

    /// Takes whole steps until one would be acceptable from the first point, or else goes back to that.
    fn leap(&mut self, run: &mut ConstrainedRun, matrices: &mut Matrices) -> Halting<Option<f64>> {
        let saved = (self.at.clone(), self.multipliers.clone(), self.barrier.sides.clone());
        let (base, mut first) = (self.barrier.progress(&self.at), None);
        for _ in 0..WATCHDOG_STEPS {
            let linearised = self.linearise(run, matrices)?;
            let Some((_, step)) = self.direction(run, matrices, &linearised)? else { break };
            let length = self.barrier.longest_step(&self.at.unknowns, &step.unknowns);
            let (slope, first_length) =
                *first.get_or_insert((linearised.slope(&self.barrier, &self.at, &step.unknowns), length));
            let trial = self.barrier.moved(&mut run.program, &self.at, length, &step.unknowns)?;
            if !trial.point.is_defined() {
                break;
            }
            self.take(&step, length, trial);
            if self.filter.accepts(base, slope, first_length, self.barrier.progress(&self.at)) {
                return Ok(Some(length));
            }
        }
        (self.at, self.multipliers, self.barrier.sides) = saved;
        Ok(None)
    }

    fn take(&mut self, step: &Step, length: f64, trial: Position) {
        vector::add_multiple(length, &step.multipliers, &mut self.multipliers);
        self.barrier.update_multipliers(&self.at.unknowns, &step.unknowns, &trial.unknowns);
        self.at = trial;
    }

    fn search(
        &mut self,
        run: &mut ConstrainedRun,
        matrices: &mut Matrices,
        system: &System,
        step: Step,
        slope: f64,
    ) -> Halting<Option<(Step, f64, Position)>> {
        let (barrier, at, is_tiny) = (&self.barrier, &self.at, self.is_tiny(|at| step.unknowns[at]));
        let (base, longest) = (barrier.progress(at), barrier.longest_step(&at.unknowns, &step.unknowns));
        let mut length = longest;
        while length == longest || length >= self.filter.shortest(base, slope) {
            let mut trial = barrier.moved(&mut run.program, at, length, &step.unknowns)?;
            let mut progress = barrier.progress(&trial);
            if (is_tiny && trial.point.is_defined()) || self.filter.accepts(base, slope, length, progress) {
                return Ok(Some((step, length, trial)));
            }
            // The rows' curvature can spoil a good step, which is then bent back towards them.
            let corrections = if length == longest && progress.violation >= base.violation && progress.violation > 0.0 {
                MOST_CORRECTIONS
            } else {
                0
            };
            let (mut residuals, mut taken) = (at.residuals.clone(), length);
            for _ in 0..corrections {
                vector::update(&mut residuals, |row, sum| taken * sum + trial.residuals[row]);
                let Some(corrected) = system.solve(matrices, barrier, &residuals) else { break };
                taken = barrier.longest_step(&at.unknowns, &corrected.unknowns);
                trial = barrier.moved(&mut run.program, at, taken, &corrected.unknowns)?;
                let before = std::mem::replace(&mut progress, barrier.progress(&trial));
                if self.filter.accepts(base, slope, length, progress) {
                    return Ok(Some((corrected, taken, trial)));
                }
                if progress.violation > CORRECTION_GAIN * before.violation {
                    break;
                }
            }
            length /= 2.0;
        }
        Ok(None)
    }
}
