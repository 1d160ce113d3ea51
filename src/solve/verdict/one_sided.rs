//! Rule 4 along a straight line, for any number of variables. A smooth function that is level on a stretch of a line is level
//! on all of it. So one that is level outwards and changes towards the origin has only levelled off towards a limit.

use super::level_set::LevelSet;
use super::local::Local;
use super::probe::{CLEAR_RISE, CLEAR_SLOPE, REACH};
use super::valley::settle;
use crate::linalg::vector;
use crate::solve::problem::{Halting, Point, Problem, ROUNDING_MARGIN};

/// How often the variable has been halved at each stop on the way in. An exponential that has overflowed is back in sight
/// after eight, a power only once it has given back the digits that it lost, and the last stop is at 0.
const HALVINGS: [i32; 14] = [1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 24, 32, 48, 64];
/// Most lines are level all the way, which these two show.
const HALVINGS_TRIED_FIRST: [i32; 2] = [8, 64];

/// Single variables that are tried after another verdict.
const MOST_TRIED_AFTERWARDS: usize = 16;

/// A true minimum that is level as far as a probe goes rises by a few hundred times the noise over the variable's whole size.
fn least_change(local: &Local) -> f64 {
    CLEAR_RISE.sqrt() * local.value_noise()
}

/// For a point that another verdict has passed: the variable that is on its way to a limit, if one is. A change of the
/// objective up to `negligible` does not count.
pub fn find_straight_limit(problem: &mut Problem, point: &Point, negligible: f64) -> Halting<Option<usize>> {
    let mut local = Local::unsolved(problem, point, false)?;
    local.noise = local.noise.max(negligible);
    local.curvature.factor_at_least(problem, local.shift)?;
    match variable_at_a_limit(problem, &local, MOST_TRIED_AFTERWARDS)? {
        LevelSet::Limit(variable) => return Ok(Some(variable)),
        LevelSet::Lower(x) => return Ok((0..x.len()).find(|&at| x[at] != point.x[at])),
        LevelSet::NoLimitFound => {}
    }
    // A line through several variables leaves a valley that bends, and what is lower far from that says nothing of it.
    let weak = local.weak_direction(problem, 0)?;
    let leader = local.curvature.leader(&weak.direction);
    let is_limit =
        local.is_flat(&weak) && matches!(look_inwards(problem, &local, &weak.direction, leader)?, LevelSet::Limit(_));
    Ok(is_limit.then_some(leader))
}

/// A variable that has levelled off by itself. Its curvature is then rounding, which can point the probes anywhere, so the
/// `most` largest of those that have next to none are tried.
pub fn variable_at_a_limit(problem: &mut Problem, local: &Local, most: usize) -> Halting<LevelSet> {
    let (x, curvature, least_change) = (&local.point.x, &local.curvature, least_change(local));
    let is_unfelt =
        |at: usize| !curvature.held[at] && curvature.weights[at] * (REACH * x[at]).powi(2) / 2.0 <= least_change;
    let is_suspect = |&at: &usize| x[at] != 0.0 && (is_unfelt(at) || curvature.idle.binary_search(&at).is_ok());
    if !vector::any(x.len(), |at| is_suspect(&at)) {
        return Ok(LevelSet::NoLimitFound);
    }
    let mut suspects: Vec<usize> = (0..x.len()).filter(is_suspect).collect();
    suspects.sort_by(|&a, &b| x[b].abs().total_cmp(&x[a].abs()));
    for variable in suspects.into_iter().take(most) {
        match look_inwards(problem, local, &vector::from_fn(x.len(), |at| f64::from(at == variable)), variable)? {
            LevelSet::NoLimitFound => {}
            found => return Ok(found),
        }
    }
    Ok(LevelSet::NoLimitFound)
}

/// Along `direction`, which moves `variable` most.
pub fn look_inwards(problem: &mut Problem, local: &Local, direction: &[f64], variable: usize) -> Halting<LevelSet> {
    let (x, level) = (&local.point.x, local.point.value);
    let (size, noise) = (x[variable] / direction[variable], local.value_noise());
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
        return Ok(LevelSet::NoLimitFound);
    }
    // The point may be as far out as the formula can go without overflowing.
    let outwards = rise(problem, REACH)?;
    let nearby = if outwards.is_finite() { outwards } else { rise(problem, -REACH)?.abs() };
    let inwards = |halvings: i32| 0.5f64.powi(halvings) - 1.0;
    if nearby.is_nan() || nearby > noise {
        return Ok(LevelSet::NoLimitFound);
    }
    let [deep, deepest] = HALVINGS_TRIED_FIRST.map(|halvings| rise(problem, inwards(halvings)));
    if deep?.abs() <= noise && deepest?.abs() <= noise {
        return Ok(LevelSet::NoLimitFound);
    }
    for part in HALVINGS.map(inwards) {
        if !is_open(problem, part) {
            break;
        }
        if rise(problem, part)?.abs() > least_change(local) {
            let [outwards, inwards] = [REACH, part].map(|part| problem.point_along(x, part * size, direction));
            return judge_change(problem, local, variable, [outwards?, inwards?]);
        }
    }
    Ok(LevelSet::NoLimitFound)
}

/// For two points of a line, of which the outer is as high as the point itself and the inner is not.
fn judge_change(
    problem: &mut Problem,
    local: &Local,
    variable: usize,
    [outer, mut inner]: [Point; 2],
) -> Halting<LevelSet> {
    let (x, level) = (&local.point.x, local.point.value);
    // Under a large constant, only the slope shows a rise.
    let outwards = vector::from_fn(x.len(), |at| outer.x[at] - x[at]);
    let slope_error = vector::sum(x.len(), |at| local.rounding.gradient[at] * outwards[at].abs());
    let rises_outwards = outer.slope(&outwards) > CLEAR_SLOPE * slope_error && slope_error > 0.0;
    // A line through several variables may only have drifted off the floor of a symmetry's valley, which the others can return to.
    let may_have_drifted = inner.value > level && vector::any(x.len(), |at| at != variable && inner.x[at] != x[at]);
    let way = vector::from_fn(x.len(), |at| if at == variable { inner.x[at] - x[at] } else { 0.0 });
    let has_changed = !rises_outwards
        && inner.is_usable()
        && (!may_have_drifted || settle(problem, local, &way, level, &mut inner)?)
        && (inner.value - level).abs() > least_change(local).max(ROUNDING_MARGIN * problem.rounding(&inner)?.value)
        && problem.objective.kinks(&outer.x, &inner.x)?.is_empty();
    Ok(match has_changed {
        true if inner.value < level => LevelSet::Lower(inner.x),
        true => LevelSet::Limit(variable),
        false => LevelSet::NoLimitFound,
    })
}
