//! The restoration phase, for when no step is acceptable: the squares of the residuals are minimised inside the bounds,
//! until the filter admits a point.

use super::barrier::{Barrier, Position};
use super::newton::{self, Elasticity, Linearised, Model, Shifts};
use super::{Interior, PARAMETER_FALL};
use crate::linalg::vector;
use crate::solve::problem::{Halting, Matrices};
use crate::solve::stopping::ConstrainedRun;

/// The multiplier of the largest residual at first. It is Wächter and Biegler's weight on the residuals' sizes.
const PULL: f64 = 1e3;
/// The part of the violation that may be left.
const ENOUGH: f64 = 0.9;
const MOST_STEPS: usize = 300;
/// The barrier parameter falls by no more than this factor in all.
const DEEPEST_FALL: f64 = 1e-9;
/// A barrier problem is solved once a step promises less than this part of its value, or than the barrier parameter.
const LAST_GAIN: f64 = 1e-6;
const ARMIJO: f64 = 1e-4;
const SHORTEST_STEP: f64 = 1e-10;

impl Interior {
    /// False if the violation cannot be lowered from here.
    pub(super) fn restore(&mut self, run: &mut ConstrainedRun, matrices: &mut Matrices) -> Halting<bool> {
        let parameter = self.barrier.parameter;
        self.filter.leave(self.barrier.progress(&self.at));
        let is_restored = self.lower_violation(run, matrices);
        self.barrier.parameter = parameter;
        self.multipliers.fill(0.0);
        self.centre_bound_multipliers();
        is_restored
    }

    fn lower_violation(&mut self, run: &mut ConstrainedRun, matrices: &mut Matrices) -> Halting<bool> {
        let (original, target) = (self.barrier.parameter, ENOUGH * self.at.violation());
        let largest = vector::largest(self.at.residuals.len(), |row| self.at.residuals[row].abs());
        let (weight, first_parameter, mut shifts) = (PULL / largest, original.max(largest), Shifts::default());
        let merit = |barrier: &Barrier, at: &Position| {
            let squares = if at.point.is_defined() { vector::dot(&at.residuals, &at.residuals) } else { f64::NAN };
            0.5 * weight * squares + barrier.value(&at.unknowns)
        };
        self.barrier.parameter = first_parameter;
        self.centre_bound_multipliers();
        for _ in 0..MOST_STEPS {
            run.program.begin_iteration()?;
            let (Interior { barrier, at, .. }, program) = (&*self, &mut run.program);
            let (x, multipliers) = (&at.point.x, vector::from_fn(at.residuals.len(), |row| weight * at.residuals[row]));
            let mut linearised = Linearised::new(program, matrices, barrier, x)?.without_objective();
            linearised.set_multipliers(matrices, &multipliers);
            let hessian = &newton::hessian(program, matrices, barrier, x, false, &multipliers)?;
            let damping =
                &vector::from_fn(x.len(), |at| barrier.parameter.sqrt() / (x[at] / barrier.unit(at)).powi(2).max(1.0));
            let elasticity = Some(Elasticity { give: 1.0 / weight, damping });
            let model = Model { barrier, at, linearised: &linearised, hessian, elasticity };
            let Some((_, step)) = model.step(program, matrices, &mut shifts)? else { break };
            let slope =
                linearised.slope(barrier, at, &step.unknowns) + vector::dot(&linearised.lagrangian, &step.unknowns);
            let (base, mut length) = (merit(barrier, at), barrier.longest_step(&at.unknowns, &step.unknowns));
            let mut is_solved = -slope <= barrier.parameter.max(LAST_GAIN * (base - barrier.value(&at.unknowns)));
            loop {
                let trial = self.barrier.moved(program, &self.at, length, &step.unknowns)?;
                if merit(&self.barrier, &trial) <= base + ARMIJO * length * slope {
                    self.barrier.update_multipliers(&self.at.unknowns, &step.unknowns, &trial.unknowns);
                    self.at = trial;
                    break;
                }
                length /= 2.0;
                if length < SHORTEST_STEP {
                    is_solved = true;
                    break;
                }
            }
            run.accept(&self.at.point, 0.0, length)?;
            let own = std::mem::replace(&mut self.barrier.parameter, original);
            let progress = self.barrier.progress(&self.at);
            if progress.violation <= target && self.filter.admits(progress) {
                return Ok(true);
            }
            self.barrier.parameter = own * if is_solved { PARAMETER_FALL } else { 1.0 };
            if self.barrier.parameter < DEEPEST_FALL * largest.min(first_parameter) {
                break;
            }
        }
        Ok(false)
    }
}
