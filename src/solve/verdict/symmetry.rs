//! Rule 4 for a level direction: it must be level at other points too.
//!
//! A valley that leads to infinity gets as level as any symmetry, if one goes far enough. It gives itself away on the
//! way back, where the objective begins to rise by degrees. A symmetry stays level, or comes to an
//! abrupt end or a bound.

use super::local::Local;
use super::valley::{PRECONDITIONER_SHIFT, settle};
use crate::linalg::vector;
use crate::solve::problem::{Halting, Problem, ROUNDING_MARGIN};

/// The stride doubles until some variable changes by this factor in each.
const LARGEST_RATIO: f64 = 2.0;
/// Enough for the variables to pass through the sixteen digits in which a term can be lost.
const MOST_STRIDES: usize = 60;
/// A first change of no more than this many times the rounding is gradual: up to a tenth power of the ratio.
const GRADUAL: f64 = 1e3;
/// A variable that changes by more than this factor in a stride is passing through 0, and not going as a power.
const PASSING_ZERO: f64 = 5.0;

pub enum Continuation {
    Level,
    RisesByDegrees,
    Lower(Vec<f64>),
}

/// Follows the valley from the point through `next`, which is as low, and on.
pub fn follow(problem: &mut Problem, local: &Local, mut next: Vec<f64>) -> Halting<Continuation> {
    let (base, mut before) = (local.point, local.point.x.clone());
    for _ in 0..MOST_STRIDES {
        let ratio =
            |at: usize| Some(next[at] / before[at]).filter(|ratio| (1.0 / PASSING_ZERO..PASSING_ZERO).contains(ratio));
        let fastest = vector::largest(next.len(), |at| ratio(at).map_or(0.0, |ratio| ratio.ln().abs()));
        let stretch = (LARGEST_RATIO.ln() / fastest).min(2.0);
        // In a valley to infinity the variables go as powers of each other.
        let stride = vector::from_fn(next.len(), |at| match ratio(at) {
            Some(ratio) => next[at] * (ratio.powf(stretch) - 1.0),
            None => next[at] - before[at],
        });
        let guess = problem.point_along(&next, 1.0, &stride)?;
        if !guess.is_usable() || guess.x == next {
            break;
        }
        let mut there = Local::unsolved(problem, &guess, true)?;
        there.curvature.factor_at_least(problem, PRECONDITIONER_SHIFT)?;
        let mut floor = guess.clone();
        let is_settled = settle(problem, &there, &stride, base.value, &mut floor)?;
        let error = local.noise.max(ROUNDING_MARGIN * (local.rounding.value + problem.rounding(&floor)?.value));
        let rise = floor.value - base.value;
        let has_met_a_bound = |at: usize| {
            problem.bounds.is_some_and(|bounds| bounds.touches(at, floor.x[at]) != bounds.touches(at, base.x[at]))
        };
        let is_gradual = is_settled && rise <= GRADUAL * error && !(0..next.len()).any(has_met_a_bound);
        if rise < -error.max(local.fall_allowed()) {
            return Ok(Continuation::Lower(floor.x));
        }
        if rise > error || !is_settled {
            return Ok(if is_gradual { Continuation::RisesByDegrees } else { Continuation::Level });
        }
        before = std::mem::replace(&mut next, floor.x);
    }
    Ok(Continuation::Level)
}
