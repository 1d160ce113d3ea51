//! What `auto` tries first on a large problem, before it pays for dense updates or for a factor in every step.

use super::auto::{QUASI_NEWTON_STEPS, SECOND_ORDER_STEPS, SHRINKAGES};
use crate::solve::methods::diagonal::Diagonal;
use crate::solve::methods::factored;
use crate::solve::methods::quasi_newton::{self, Budget};
use crate::solve::methods::rule::Bfgs;
use crate::solve::problem::{Halting, Point, Problem, Stopping, Storage};
use crate::solve::steps::inverse::{Form, is_dense};
use crate::solve::stopping::{Run, Stop};
use crate::solve::verdict::Finding;

/// Nanoseconds that a dense update takes for each entry, and in all before it matters.
const DENSE_ENTRY_TIME: f64 = 1.0;
const UNNOTICED_UPDATE: f64 = 5e4;
/// Likewise for each entry of a pair. The pairs may take as long as the gradient, but fewer than these cost steps.
const PAIR_ENTRY_TIME: f64 = 2.0;
const FEWEST_PAIRS: usize = 5;
/// More than the usual number save up to half of the steps. They are kept up to the first number, and the second of entries.
const MOST_PAIRS: (usize, usize) = (40, 1 << 22);
const VALUES_PER_GRADIENT: f64 = 2.0;
/// Steps between two tries of a factor, which double for so many legs, while each gains this part of what the last did.
const FIRST_LEG: usize = 200;
const LEGS: usize = 6;
const LEAST_GAIN_OF_A_LEG: f64 = 0.1;

/// `None` if a dense update is cheap, or nothing here has come to an end.
pub fn cheapest_first(run: &mut Run, point: &mut Point, diagonal: &mut Diagonal) -> Halting<Option<Stop>> {
    let (problem, dimension) = (&mut run.problem, point.x.len());
    let gradient_time = VALUES_PER_GRADIENT * problem.objective.work();
    let has_cheap_update = is_dense(problem.controls, dimension, false)
        && DENSE_ENTRY_TIME * (dimension as f64).powi(2) <= UNNOTICED_UPDATE.max(gradient_time);
    if has_cheap_update || problem.controls.storage == Storage::Dense {
        return Ok(None);
    }
    let Some(cost_of_factor) = problem.cost_of_factor()? else { return Ok(None) };
    let budget = Budget { least: QUASI_NEWTON_STEPS[0], most: QUASI_NEWTON_STEPS[0] + cost_of_factor };
    let pairs = affordable_pairs(problem);
    let mut descend = |run: &mut Run, point: &mut Point, budget: Budget| match quasi_newton::run(
        run,
        point,
        &mut Bfgs,
        Form::Limited { pairs },
        diagonal,
        Some(budget),
    )? {
        Stop::OutOfBudget if has_cheap_factor(run)? => factored::run(run, point, SECOND_ORDER_STEPS),
        Stop::OutOfBudget => Ok(None),
        // What ill-conditioning hides from L-BFGS is a step or two with a factor, where a trust region must first grow.
        Stop::Verdict(Finding::NotStationary(_)) if has_cheap_factor(run)? => {
            Ok(factored::run(run, point, SECOND_ORDER_STEPS)?.or(Some(Stop::Stuck)))
        }
        stop => Ok(Some(stop)),
    };
    let stop = descend(run, point, budget)?;
    if stop.is_some() || !has_cheap_factor(run)? {
        return Ok(stop);
    }
    // Even a factor has not helped, so the Hessian is indefinite or the valleys bend, and Newton's method would need
    // hundreds of factors. More L-BFGS costs far less. So do restarts, but a dense factor is cheap only beside dear gradients.
    if run.problem.layout()?.is_some_and(|layout| layout.is_sparse())
        && let stop @ Some(_) = from_nearer_starts(run, point, |run, point| descend(run, point, budget))?
    {
        return Ok(stop);
    }
    in_longer_legs(run, point, descend)
}

/// For limited storage, unless the user has chosen.
pub fn affordable_pairs(problem: &Problem) -> usize {
    let Problem { objective, controls, dimension, .. } = problem;
    let in_time = (VALUES_PER_GRADIENT * objective.work() / (PAIR_ENTRY_TIME * *dimension as f64)) as usize;
    let in_memory = (MOST_PAIRS.1 / (2 * dimension)).min(MOST_PAIRS.0).max(controls.pairs());
    controls.memory.unwrap_or_else(|| in_time.clamp(FEWEST_PAIRS, in_memory))
}

fn in_longer_legs(
    run: &mut Run,
    point: &mut Point,
    mut descend: impl FnMut(&mut Run, &mut Point, Budget) -> Halting<Option<Stop>>,
) -> Halting<Option<Stop>> {
    let mut last_gain = 0.0;
    for steps in (0..LEGS).map(|leg| FIRST_LEG << leg) {
        let before = point.value;
        if let stop @ Some(_) = descend(run, point, Budget { least: steps, most: steps })? {
            return Ok(stop);
        }
        if before - point.value <= LEAST_GAIN_OF_A_LEG * std::mem::replace(&mut last_gain, before - point.value) {
            break;
        }
    }
    Ok(None)
}

fn has_cheap_factor(run: &mut Run) -> Halting<bool> {
    Ok(run.problem.layout()?.is_some_and(|layout| layout.low_rank == 0 && layout.is_cheap)
        && run.problem.bounds.is_none())
}

/// The restarts that `auto` would try last. Only a lower, verified minimum counts.
fn from_nearer_starts(
    run: &mut Run,
    point: &mut Point,
    mut descend: impl FnMut(&mut Run, &mut Point) -> Halting<Option<Stop>>,
) -> Halting<Option<Stop>> {
    let start = run.path.start;
    if run.problem.controls.stopping == Stopping::Observer || start.iter().all(|&entry| entry == 0.0) {
        return Ok(None);
    }
    for shrinkage in SHRINKAGES {
        let mut other = run.problem.point_along(start, shrinkage - 1.0, start)?;
        if !other.is_usable() {
            continue;
        }
        run.enter_stage("a restart nearer the origin");
        // A limit ends the run, which should then report the lowest point that it has reached.
        if let ending @ (Ok(Some(Stop::Verdict(Finding::Minimum(_)))) | Err(_)) = descend(run, &mut other) {
            let is_lower = other.value < point.value;
            if is_lower {
                *point = other;
            }
            if is_lower || ending.is_err() {
                return ending;
            }
        }
    }
    Ok(None)
}
