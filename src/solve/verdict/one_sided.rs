//! Rule 4 along a straight line, for any number of variables. A smooth function that is level on a stretch of a line is level
//! on all of it. So one that is level outwards and rises towards the origin has only levelled off towards a limit.

use super::local::Local;
use super::probe::{CLEAR_RISE, REACH};
use super::valley::settle;
use crate::linalg::vector;
use crate::solve::problem::{Halting, Problem, ROUNDING_MARGIN};

/// How often the variable is halved on the way in. An exponential that has overflowed is back in sight after eight.
const HALVINGS: i32 = 8;

/// A variable that has done so by itself. Its curvature is then rounding, which can point the probes anywhere, so the `most`
/// largest of those that rounding leaves uncertain are tried.
pub fn variable_at_a_limit(problem: &mut Problem, local: &Local, most: usize) -> Halting<Option<usize>> {
    let (x, curvature) = (&local.point.x, &local.curvature);
    let is_uncertain = |at: usize| !curvature.held[at] && x[at] != 0.0 && local.uncertainty(at) > REACH * x[at].abs();
    if !vector::any(x.len(), is_uncertain) {
        return Ok(None);
    }
    let mut suspects: Vec<usize> = (0..x.len()).filter(|&at| is_uncertain(at)).collect();
    suspects.sort_by(|&a, &b| x[b].abs().total_cmp(&x[a].abs()));
    for variable in suspects.into_iter().take(most) {
        if is_limit(problem, local, &vector::from_fn(x.len(), |at| f64::from(at == variable)), variable)? {
            return Ok(Some(variable));
        }
    }
    Ok(None)
}

/// Whether that is so along `direction`, which moves `variable` most.
pub fn is_limit(problem: &mut Problem, local: &Local, direction: &[f64], variable: usize) -> Halting<bool> {
    let (x, level) = (&local.point.x, local.point.value);
    let (size, noise) = (x[variable] / direction[variable], local.noise.max(ROUNDING_MARGIN * local.rounding.value));
    let is_open = |problem: &Problem, part: f64| {
        let is_inside = |at: usize| {
            let moved = x[at] + part * size * direction[at];
            problem.bounds.is_none_or(|bounds| bounds.clamp(at, moved) == moved)
        };
        (0..x.len()).all(is_inside)
    };
    let rise = |problem: &mut Problem, part: f64| {
        Halting::Ok(problem.value(&problem.moved(x, part * size, direction))? - level)
    };
    if !size.is_normal() || !is_open(problem, REACH) {
        return Ok(false);
    }
    // The point may be as far out as the formula can go without overflowing.
    let outwards = rise(problem, REACH)?;
    let nearby = if outwards.is_finite() { outwards } else { rise(problem, -REACH)? };
    if nearby.is_nan() || nearby.abs() > noise {
        return Ok(false);
    }
    // A true minimum that is level so far rises by a few hundred times the noise over the variable's whole size.
    let least_rise = CLEAR_RISE.sqrt() * noise;
    let inwards = |halvings: i32| 0.5f64.powi(halvings) - 1.0;
    // Most lines are level all the way, which one value shows.
    if rise(problem, inwards(HALVINGS))?.abs() <= noise {
        return Ok(false);
    }
    for part in (1..=HALVINGS).map(inwards) {
        if !is_open(problem, part) {
            break;
        }
        if rise(problem, part)? > least_rise {
            // The line may only have drifted off the floor of a symmetry's valley, which the other variables can return to.
            let mut inside = problem.point_along(x, part * size, direction)?;
            let way = vector::from_fn(x.len(), |at| if at == variable { inside.x[at] - x[at] } else { 0.0 });
            return Ok(inside.is_usable()
                && settle(problem, local, &way, level, &mut inside)?
                && inside.value - level > least_rise.max(ROUNDING_MARGIN * problem.rounding(&inside)?.value)
                && problem.objective.kinks(x, &inside.x)?.is_empty());
        }
    }
    Ok(false)
}
