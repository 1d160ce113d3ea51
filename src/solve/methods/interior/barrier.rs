//! The barrier problem. Each row gets a slack, so that the rows are equations and only unknowns have bounds. The
//! unknowns are the variables and then the slacks, and the functions are scaled.

use crate::linalg::vector;
use crate::objective::Bounds;
use crate::solve::problem::{Candidate, Halting, Program, Scaling};
use crate::solve::steps::filter::Progress;

/// The limits of inequalities are widened by this part, so that there is an interior even where they meet. Bounds are
/// not, since the functions may be undefined beyond them.
const RELAXATION: f64 = 1e-9;
/// A slope of this many times the barrier parameter keeps an unknown with one bound from being pushed away for ever.
const DAMPING: f64 = 1e-5;
/// A bound's multiplier stays within this factor of the barrier parameter over its gap.
const MULTIPLIER_RANGE: f64 = 1e10;
/// The least gap to a bound at 0, whose square does not underflow.
const LEAST_GAP: f64 = 1e-150;

/// A finite bound of an unknown that is not fixed.
#[derive(Clone, Copy)]
pub struct Side {
    pub unknown: usize,
    /// 1 for a lower bound, and −1 for an upper one.
    pub sign: f64,
    pub bound: f64,
    pub multiplier: f64,
    is_alone: bool,
}

impl Side {
    pub fn gap(&self, unknowns: &[f64]) -> f64 {
        self.sign * (unknowns[self.unknown] - self.bound)
    }

    /// A gap below this is lost in the rounding of the unknown.
    fn least_gap(&self) -> f64 {
        (2.0 * f64::EPSILON * self.bound.abs()).max(LEAST_GAP)
    }
}

/// Unknowns with the values of the functions there.
#[derive(Clone)]
pub struct Position {
    pub unknowns: Vec<f64>,
    pub point: Candidate,
    /// Each scaled row less its slack.
    pub residuals: Vec<f64>,
}

impl Position {
    pub fn violation(&self) -> f64 {
        vector::sum(self.residuals.len(), |row| self.residuals[row].abs())
    }
}

pub struct Barrier {
    pub scaling: Scaling,
    pub bounds: Bounds,
    pub sides: Vec<Side>,
    /// Variables that are fixed, and rows that have no limit.
    pub held: Vec<bool>,
    pub dimension: usize,
    pub parameter: f64,
}

impl Barrier {
    pub fn new(program: &Program, scaling: Scaling, parameter: f64) -> Barrier {
        let (mut bounds, limits, dimension) = (program.bounds.clone(), &program.limits, program.dimension());
        for (row, scale) in scaling.rows.iter().enumerate() {
            let relaxed = |limit: f64, outwards: f64| match limits.is_fixed(row) {
                true => scale * limit,
                false => scale * limit + outwards * RELAXATION * (scale * limit).abs().max(1.0),
            };
            bounds.lower.push(relaxed(limits.lower[row], -1.0));
            bounds.upper.push(relaxed(limits.upper[row], 1.0));
        }
        let mut sides = Vec::new();
        for unknown in (0..bounds.lower.len()).filter(|&at| !bounds.is_fixed(at)) {
            let ends = [(1.0, bounds.lower[unknown]), (-1.0, bounds.upper[unknown])];
            let is_alone = ends.iter().any(|(_, bound)| bound.is_infinite());
            let finite = ends.into_iter().filter(|(_, bound)| bound.is_finite());
            sides.extend(finite.map(|(sign, bound)| Side { unknown, sign, bound, multiplier: 0.0, is_alone }));
        }
        let is_unlimited = |at: usize| bounds.is_open(at, 1.0) && bounds.is_open(at, -1.0);
        let held = (0..bounds.lower.len())
            .map(|at| if at < dimension { bounds.is_fixed(at) } else { is_unlimited(at) })
            .collect();
        Barrier { scaling, bounds, sides, held, dimension, parameter }
    }

    /// Narrows the widened limits, for a solution whose details are finer than they were widened by. A slack that is
    /// near its limit moves with it.
    pub fn relax_by_at_most(&mut self, limits: &Bounds, part: f64, at: &mut Position) {
        for side in self.sides.iter_mut().filter(|side| side.unknown >= self.dimension) {
            let (row, gap) = (side.unknown - self.dimension, side.gap(&at.unknowns));
            let limit = self.scaling.rows[row] * if side.sign > 0.0 { limits.lower[row] } else { limits.upper[row] };
            let excess = side.sign * (limit - side.bound) - part * limit.abs().max(1.0);
            if excess > 0.0 {
                side.bound += side.sign * excess;
                let moved = if gap < 2.0 * excess {
                    side.bound + side.sign * gap.max(side.least_gap()) - at.unknowns[side.unknown]
                } else {
                    0.0
                };
                at.unknowns[side.unknown] += moved;
                at.residuals[row] -= moved;
            }
        }
    }

    pub fn unit(&self, unknown: usize) -> f64 {
        self.scaling.variables.get(unknown).copied().unwrap_or(1.0)
    }

    /// The position at a point whose slacks match its rows, as far as they can while `push` inside their limits.
    pub fn position_of(&self, point: Candidate, push: f64) -> Position {
        let slack = |row: usize| {
            let at = self.dimension + row;
            self.bounds.pushed_inside(at, self.scaling.rows[row] * point.values[row], push, 1.0)
        };
        let unknowns = point.x.iter().copied().chain((0..point.values.len()).map(slack)).collect();
        self.with_residuals(unknowns, point)
    }

    fn with_residuals(&self, unknowns: Vec<f64>, point: Candidate) -> Position {
        let residuals = vector::from_fn(point.values.len(), |row| match self.dimension + row {
            at if self.held[at] => 0.0,
            at => self.scaling.rows[row] * point.values[row] - unknowns[at],
        });
        Position { unknowns, point, residuals }
    }

    /// The position `length` along a step, kept strictly inside the bounds.
    pub fn moved(&self, program: &mut Program, from: &Position, length: f64, step: &[f64]) -> Halting<Position> {
        let mut unknowns = vec![0.0; step.len()];
        vector::combine(&from.unknowns, length, step, &mut unknowns);
        for side in &self.sides {
            if side.gap(&unknowns) < side.least_gap() {
                unknowns[side.unknown] = side.bound + side.sign * side.least_gap().min(side.gap(&from.unknowns));
            }
        }
        let point = program.evaluate(unknowns[..self.dimension].to_vec())?;
        Ok(self.with_residuals(unknowns, point))
    }

    /// The barrier terms alone.
    pub fn value(&self, unknowns: &[f64]) -> f64 {
        let term = |side: &Side| {
            let gap = side.gap(unknowns) / self.unit(side.unknown);
            f64::from(side.is_alone) * DAMPING * gap - gap.ln()
        };
        self.parameter * vector::sum(self.sides.len(), |at| term(&self.sides[at]))
    }

    pub fn add_gradient(&self, unknowns: &[f64], gradient: &mut [f64]) {
        for side in &self.sides {
            let damping = f64::from(side.is_alone) * DAMPING / self.unit(side.unknown);
            gradient[side.unknown] += side.sign * self.parameter * (damping - 1.0 / side.gap(unknowns));
        }
    }

    pub fn progress(&self, at @ Position { unknowns, point, .. }: &Position) -> Progress {
        let objective = if point.is_defined() { self.scaling.objective * point.objective } else { f64::NAN };
        Progress { violation: at.violation(), objective: objective + self.value(unknowns) }
    }

    /// The longest step up to 1 that leaves some of each positive quantity, given the parts that a whole step removes.
    fn longest(&self, parts_removed: impl Iterator<Item = f64>) -> f64 {
        const LEAST_PART_TAKEN: f64 = 0.99;
        let to_the_boundary = (1.0 - self.parameter).max(LEAST_PART_TAKEN);
        to_the_boundary / parts_removed.fold(to_the_boundary, f64::max)
    }

    pub fn longest_step(&self, unknowns: &[f64], step: &[f64]) -> f64 {
        self.longest(self.sides.iter().map(|side| -side.sign * step[side.unknown] / side.gap(unknowns)))
    }

    /// Moves the bounds' multipliers as far along their own Newton step as keeps them positive.
    pub fn update_multipliers(&mut self, before: &[f64], step: &[f64], after: &[f64]) {
        let parameter = self.parameter;
        let change = |side: &Side| {
            (parameter - side.multiplier * side.sign * step[side.unknown]) / side.gap(before) - side.multiplier
        };
        let length = self.longest(self.sides.iter().map(|side| -change(side) / side.multiplier));
        for side in &mut self.sides {
            let central = parameter / side.gap(after);
            side.multiplier = (side.multiplier + length * change(side))
                .max(central / MULTIPLIER_RANGE)
                .min(central * MULTIPLIER_RANGE);
        }
    }

    /// The largest distance of a product of gap and multiplier from `target`, beyond what rounding leaves of the gap.
    pub fn complementarity(&self, unknowns: &[f64], target: f64) -> f64 {
        let distance = |side: &Side| {
            (side.multiplier * side.gap(unknowns) - target).abs() - 2.0 * side.multiplier * side.least_gap()
        };
        self.sides.iter().map(distance).fold(0.0, f64::max)
    }
}
