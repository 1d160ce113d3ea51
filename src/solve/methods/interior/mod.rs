//! A primal-dual interior-point method with a filter line search, after Wächter and Biegler (2006), whose constants
//! these mostly are. It verifies nothing: it leads near a solution, and says which constraints seem active there.

mod barrier;
mod newton;
mod restoration;
mod search;

use self::barrier::{Barrier, Position};
use self::newton::{Linearised, Shifts};
use crate::linalg::vector;
use crate::solve::problem::{Candidate, Halting, Matrices, Scaling, Units};
use crate::solve::steps::filter::Filter;
use crate::solve::stopping::ConstrainedRun;

/// A barrier problem is solved once its error is this many times its parameter, which then falls by the factor or to
/// the power, whichever goes further.
const BARRIER_TOLERANCE: f64 = 10.0;
const PARAMETER_FALL: f64 = 0.2;
const PARAMETER_POWER: f64 = 1.5;
/// The objective is off by the barrier parameter for each side, so with more than these a tolerance is shared among them.
const FEW_SIDES: f64 = 30.0;
/// Errors are relative to the mean multiplier if that is above this.
const LARGE_MULTIPLIER: f64 = 100.0;
/// First multipliers above this come from rows that are nearly dependent, and are dropped.
const LARGEST_FIRST_MULTIPLIER: f64 = 1e3;
/// After this many steps in a row within the factor of the tolerance, rounding is taken to bar the rest of the way.
const ACCEPTABLE_STEPS: usize = 10;
const ACCEPTABLE_FACTOR: f64 = 100.0;
const EXPLODED: f64 = 1e8;
/// A variable of this many units has run away.
const DIVERGED: f64 = 1e20;
/// The start is pushed this many times less far inside, until the functions are defined there.
const PUSH_FALL: f64 = 100.0;
const MOST_PUSHES: i32 = 4;
const MOST_SNAPSHOTS: usize = 3;

/// How a run begins.
#[derive(Clone, Copy)]
pub struct Launch {
    pub units: Units,
    /// The part of a bound's size, or of a unit, by which the start is moved inside.
    push: f64,
    parameter: f64,
}

impl Launch {
    pub const AFRESH: Launch = Launch { units: Units::AsWritten, push: 1e-2, parameter: 0.1 };
    pub const RELATIVE: Launch = Launch { units: Units::Relative, ..Launch::AFRESH };
    /// From a point that took some finding, and is not to be pushed far.
    pub const NEARBY: Launch = Launch { units: Units::AsWritten, push: 1e-6, parameter: 1e-4 };
    pub const AT_HAND: Launch = Launch { units: Units::AsWritten, push: 1e-9, parameter: 1e-9 };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    Near,
    /// No step is acceptable, and lowering the violation does not help.
    Stuck,
    Diverged,
    OutOfSteps,
}

struct Snapshot {
    mean_product: f64,
    /// Each side's gap over its multiplier.
    ratios: Vec<f64>,
}

pub struct Interior {
    barrier: Barrier,
    at: Position,
    /// Of the scaled rows.
    multipliers: Vec<f64>,
    filter: Filter,
    shifts: Shifts,
    is_fresh: bool,
    /// The sides as they were the last few times that the barrier parameter fell.
    snapshots: Vec<Snapshot>,
    /// Steps in a row that the search has shortened.
    shortened: usize,
}

impl Interior {
    /// `None` if the functions are undefined just inside the bounds.
    pub fn new(run: &mut ConstrainedRun, start: &Candidate, launch: Launch) -> Halting<Option<Interior>> {
        let (bounds, program) = (run.program.bounds, &mut run.program);
        let units = Scaling::units(bounds, &start.x, launch.units);
        for push in (0..MOST_PUSHES).map(|attempt| launch.push / PUSH_FALL.powi(attempt)) {
            let x = vector::from_fn(units.len(), |at| bounds.pushed_inside(at, start.x[at], push, units[at]));
            let point = if x == start.x { start.clone() } else { program.evaluate(x)? };
            if !point.is_defined() {
                continue;
            }
            let scaling = Scaling::at(program, &point, units.clone(), launch.units)?;
            let mut barrier = Barrier::new(program, scaling, launch.parameter);
            let at = barrier.position_of(point, launch.push);
            // A box of a few ulps has no inside.
            barrier.sides.retain(|side| {
                side.gap(&at.unknowns) > 0.0 || {
                    barrier.held[side.unknown] = true;
                    false
                }
            });
            for side in &mut barrier.sides {
                let usual = 1.0 / units.get(side.unknown).unwrap_or(&1.0);
                // Near a solution, a side that is far off is known to be idle.
                side.multiplier = if launch.parameter < Launch::AFRESH.parameter {
                    usual.min(launch.parameter / side.gap(&at.unknowns))
                } else {
                    usual
                };
            }
            let (filter, multipliers) = (Filter::new(barrier.progress(&at).violation), vec![0.0; program.rows()]);
            let (shifts, snapshots, shortened) = Default::default();
            return Ok(Some(Interior {
                barrier,
                at,
                multipliers,
                filter,
                shifts,
                is_fresh: true,
                snapshots,
                shortened,
            }));
        }
        Ok(None)
    }

    pub fn point(&self) -> Candidate {
        Candidate { multipliers: self.barrier.scaling.unscaled(&self.multipliers), ..self.at.point.clone() }
    }

    /// For each variable and then each row, 1 or −1 if it seems to end at its lower or upper limit. As the barrier
    /// parameter falls, an active side's gap falls with it and its multiplier stays, whatever their units.
    pub fn active_sides(&self) -> Vec<i8> {
        let mut active = vec![0; self.at.unknowns.len()];
        let now = self.snapshot();
        let earlier =
            self.snapshots.iter().rev().find(|earlier| PARAMETER_FALL * earlier.mean_product > now.mean_product);
        for (number, side) in self.barrier.sides.iter().enumerate() {
            let earlier = earlier.map_or(self.barrier.unit(side.unknown).powi(2), |earlier| earlier.ratios[number]);
            if now.ratios[number] < PARAMETER_FALL.sqrt() * earlier {
                active[side.unknown] = side.sign as i8;
            }
        }
        active
    }

    /// Rows that depend on each other let the multipliers grow at no cost, until the objective is lost beside them.
    pub fn has_exploded_multipliers(&self) -> bool {
        self.multipliers.iter().any(|multiplier| multiplier.abs() > EXPLODED)
    }

    fn snapshot(&self) -> Snapshot {
        let (sides, unknowns) = (&self.barrier.sides, &self.at.unknowns);
        Snapshot {
            mean_product: sides.iter().map(|side| side.gap(unknowns) * side.multiplier).sum::<f64>()
                / sides.len() as f64,
            ratios: sides.iter().map(|side| side.gap(unknowns) / side.multiplier).collect(),
        }
    }

    fn centre_bound_multipliers(&mut self) {
        let Barrier { sides, parameter, .. } = &mut self.barrier;
        sides.iter_mut().for_each(|side| side.multiplier = *parameter / side.gap(&self.at.unknowns));
    }

    /// Goes on until the scaled error of the optimality conditions is within `tolerance`.
    pub fn advance(
        &mut self,
        run: &mut ConstrainedRun,
        matrices: &mut Matrices,
        tolerance: f64,
        most_steps: usize,
    ) -> Halting<Arrival> {
        run.enter_stage("interior point");
        let tolerance = tolerance / (self.barrier.sides.len() as f64 / FEW_SIDES).max(1.0);
        self.barrier.relax_by_at_most(&run.program.limits, tolerance, &mut self.at);
        let (last_step, mut acceptable, mut was_tiny) = (run.program.counts.iterations + most_steps, 0, false);
        let mut length = None;
        loop {
            let linearised = self.linearise(run, matrices)?;
            let (dual, complementarity) =
                (linearised.dual_residuals(&self.barrier), self.barrier.complementarity(&self.at.unknowns, 0.0));
            if let Some(length) = length.take() {
                run.accept(
                    &self.at.point,
                    vector::norm(&dual).max(complementarity) / self.barrier.scaling.objective,
                    length,
                )?;
            }
            let error = self.error(&dual, 0.0);
            acceptable = if error <= ACCEPTABLE_FACTOR * tolerance { acceptable + 1 } else { 0 };
            let least_parameter = tolerance / (BARRIER_TOLERANCE + 1.0);
            if error <= tolerance
                || acceptable > ACCEPTABLE_STEPS
                || (was_tiny && self.barrier.parameter <= least_parameter)
            {
                return Ok(Arrival::Near);
            }
            if (0..self.barrier.dimension)
                .any(|at| self.at.unknowns[at].abs() > DIVERGED * self.barrier.unit(at) && !self.barrier.held[at])
            {
                return Ok(Arrival::Diverged);
            }
            if run.program.counts.iterations >= last_step {
                return Ok(Arrival::OutOfSteps);
            }
            self.lower_parameter(&dual, least_parameter, was_tiny);
            run.program.begin_iteration()?;
            let before = self.at.unknowns.clone();
            length = self.step(run, matrices, &linearised)?;
            was_tiny = length == Some(1.0) && self.is_tiny(|at| self.at.unknowns[at] - before[at]);
            let is_feasible = self.at.violation() <= tolerance / ACCEPTABLE_FACTOR;
            if length.is_none() && (acceptable > 0 || is_feasible || !self.restore(run, matrices)?) {
                return Ok(if acceptable > 0 { Arrival::Near } else { Arrival::Stuck });
            }
        }
    }

    fn linearise(&mut self, run: &mut ConstrainedRun, matrices: &mut Matrices) -> Halting<Linearised> {
        let mut linearised = Linearised::new(&mut run.program, matrices, &self.barrier, &self.at.point.x)?;
        linearised.set_multipliers(matrices, &self.multipliers);
        // Multipliers matter to a step only through the rows' curvature.
        if std::mem::take(&mut self.is_fresh)
            && !matrices.structure.has_constant_jacobian
            && linearised.lagrangian.iter().any(|&slope| slope != 0.0)
            && let Some(multipliers) = linearised.least_squares_multipliers(matrices, &self.barrier)
            && multipliers.iter().all(|multiplier| multiplier.abs() <= LARGEST_FIRST_MULTIPLIER)
        {
            self.multipliers = multipliers;
            linearised.set_multipliers(matrices, &self.multipliers);
        }
        Ok(linearised)
    }

    /// The error in the optimality conditions of the barrier problem whose parameter is `target`.
    fn error(&self, dual: &[f64], target: f64) -> f64 {
        let (barrier, residuals) = (&self.barrier, &self.at.residuals);
        let of_bounds: f64 = barrier.sides.iter().map(|side| side.multiplier * barrier.unit(side.unknown)).sum();
        let of_rows = vector::sum(residuals.len(), |row| self.multipliers[row].abs());
        let size = |sum: f64, count: usize| (sum / count as f64 / LARGE_MULTIPLIER).max(1.0);
        let dual = vector::largest(dual.len(), |at| dual[at].abs())
            / size(of_bounds + of_rows, barrier.sides.len() + residuals.len());
        let complementarity = barrier.complementarity(&self.at.unknowns, target) / size(of_bounds, barrier.sides.len());
        dual.max(complementarity).max(vector::largest(residuals.len(), |row| residuals[row].abs()))
    }

    fn lower_parameter(&mut self, dual: &[f64], least: f64, mut is_due: bool) {
        let before = self.barrier.parameter;
        while self.barrier.parameter > least
            && (std::mem::take(&mut is_due)
                || self.error(dual, self.barrier.parameter) <= BARRIER_TOLERANCE * self.barrier.parameter)
        {
            let parameter = &mut self.barrier.parameter;
            *parameter = (PARAMETER_FALL * *parameter).min(parameter.powf(PARAMETER_POWER)).max(least);
        }
        if self.barrier.parameter < before {
            self.filter.clear();
            self.snapshots.drain(..self.snapshots.len().saturating_sub(MOST_SNAPSHOTS - 1));
            self.snapshots.push(self.snapshot());
        }
    }
}
