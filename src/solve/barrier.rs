//! A primal-dual interior-point method, to find which bounds are active.
//!
//! Projected methods free only the variables next to those already free, so on a chain such as an obstacle problem
//! in one dimension they take a step for every variable. This takes a few dozen factorisations at any size. It
//! verifies nothing: Newton's method finishes from the point it leaves.

use super::curvature::Curvature;
use super::problem::{Halting, Point, Problem};
use super::vector;
use crate::objective::Bounds;

const MOST_STEPS: usize = 150;
/// The part of the way to a bound that one step may go.
const TO_THE_BOUNDARY: f64 = 0.995;
/// The fall in the products of gap and multiplier at which to stop, if rounding does not stop it first. A variable
/// is then about 1e-11 of its scale from where it belongs.
const FINAL_REDUCTION: f64 = 1e-22;

/// A finite bound of a variable that is not fixed.
struct Wall {
    variable: usize,
    /// 1 for a lower bound, and −1 for an upper one.
    side: f64,
    bound: f64,
    multiplier: f64,
}

impl Wall {
    fn gap(&self, x: &[f64]) -> f64 {
        self.side * (x[self.variable] - self.bound)
    }

    /// A gap below this is lost in the rounding of the variable.
    fn least_gap(&self) -> f64 {
        (4.0 * f64::EPSILON * self.bound.abs()).max(1e-150)
    }
}

fn walls(bounds: &Bounds) -> Vec<Wall> {
    let movable = (0..bounds.lower.len()).filter(|&at| bounds.lower[at] < bounds.upper[at]);
    let both = movable.flat_map(|at| [(at, 1.0, bounds.lower[at]), (at, -1.0, bounds.upper[at])]);
    both.filter(|(.., bound)| bound.is_finite())
        .map(|(variable, side, bound)| Wall { variable, side, bound, multiplier: 0.0 })
        .collect()
}

/// Replaces `point` if it finds a lower one.
pub fn run(problem: &mut Problem, point: &mut Point) -> Halting<()> {
    let Some(bounds) = problem.bounds else { return Ok(()) };
    problem.enter_stage("interior point");
    let (mut walls, mut inner, scales) = (walls(bounds), Point::at(point.x.clone()), problem.scales(&point.x));
    for wall in &walls {
        let at = wall.variable;
        let margin = (0.01 * scales.extent(at)).min(0.25 * (bounds.upper[at] - bounds.lower[at]));
        inner.x[at] += wall.side * (margin - wall.gap(&inner.x)).max(0.0);
    }
    problem.evaluate(&mut inner)?;
    let pressures = walls.iter().map(|wall| inner.gradient[wall.variable].abs() * wall.gap(&inner.x));
    let mut weight = pressures.sum::<f64>() / walls.len() as f64;
    if !(weight.is_normal() && inner.is_usable()) || walls.iter().any(|wall| wall.gap(&inner.x) <= 0.0) {
        return Ok(());
    }
    walls.iter_mut().for_each(|wall| wall.multiplier = weight / wall.gap(&inner.x));

    let (last_weight, mut stiffness) = (FINAL_REDUCTION * weight, Vec::new());
    for _ in 0..MOST_STEPS {
        problem.begin_iteration()?;
        let Some(length) = step(problem, &mut inner, &mut walls, weight, &mut stiffness)? else { break };
        problem.accept(&inner, length)?;
        let mean = |gap: &dyn Fn(&Wall) -> f64| {
            walls.iter().map(|wall| wall.multiplier * gap(wall)).sum::<f64>() / walls.len() as f64
        };
        let product = mean(&|wall| wall.gap(&inner.x));
        if product <= last_weight.max(30.0 * mean(&Wall::least_gap)) {
            break;
        }
        // After a short step the products are uneven, and are given time to even out.
        weight = product * (1.0 - length).powi(2).clamp(0.05, 0.7);
    }
    // A bound is active where it is stiffer than the objective itself.
    for wall in walls.iter().filter(|wall| !stiffness.is_empty() && wall.side * inner.gradient[wall.variable] > 0.0) {
        if wall.multiplier > stiffness[wall.variable] * wall.gap(&inner.x) {
            inner.x[wall.variable] = wall.bound;
        }
    }
    problem.evaluate(&mut inner)?;
    if inner.is_usable() && inner.value < point.value {
        *point = inner;
    }
    Ok(())
}

/// One damped Newton step on the objective less `weight` times the logarithms of the gaps. Returns its length.
fn step(
    problem: &mut Problem,
    point: &mut Point,
    walls: &mut [Wall],
    weight: f64,
    stiffness: &mut Vec<f64>,
) -> Halting<Option<f64>> {
    let is_fixed = |at: usize| problem.bounds.is_some_and(|bounds| bounds.lower[at] == bounds.upper[at]);
    let mut curvature = Curvature::new(problem, point, (0..point.x.len()).map(is_fixed).collect())?;
    let mut gradient = curvature.free_part(&point.gradient);
    let Some(matrix) = &mut curvature.matrix else { return Ok(None) };
    for wall in walls.iter().filter(|wall| !curvature.held[wall.variable]) {
        let (at, gap) = (wall.variable, wall.gap(&point.x));
        gradient[at] -= wall.side * weight / gap;
        matrix.set(at, at, matrix.get(at, at) + wall.multiplier / gap);
    }
    let flatness = curvature.flatness() / 4.0;
    let is_factored = curvature.factor(flatness)
        || (curvature.factor_above(problem, flatness)? && curvature.factor(2.0 * curvature.shift));
    if !is_factored {
        return Ok(None);
    }
    let mut correction = gradient.clone();
    curvature.solve(&mut correction);
    *stiffness = curvature.weights;

    let closing = |wall: &Wall| wall.side * correction[wall.variable];
    let mut length = longest(walls.iter().map(|wall| closing(wall) / wall.gap(&point.x)));
    let mut trial = Point::at(point.x.clone());
    loop {
        vector::combine(&point.x, -length, &correction, &mut trial.x);
        for wall in walls.iter() {
            let least = wall.least_gap().min(wall.gap(&point.x));
            if wall.gap(&trial.x).is_nan() || wall.gap(&trial.x) < least {
                trial.x[wall.variable] = wall.bound + wall.side * least;
            }
        }
        problem.evaluate(&mut trial)?;
        let relief: f64 = walls.iter().map(|wall| (wall.gap(&trial.x) / wall.gap(&point.x)).ln()).sum();
        if trial.is_usable() && trial.value - point.value - weight * relief <= problem.noise(point.value) {
            break;
        }
        length /= 2.0;
        if length < 1e-8 {
            return Ok(None);
        }
    }
    let change = |wall: &Wall| (weight + wall.multiplier * closing(wall)) / wall.gap(&point.x) - wall.multiplier;
    let dual_length = longest(walls.iter().map(|wall| -change(wall) / wall.multiplier));
    walls.iter_mut().for_each(|wall| wall.multiplier += dual_length * change(wall));
    *point = trial;
    Ok(Some(length.min(dual_length)))
}

/// The longest step up to 1 that leaves some of each positive quantity, given the parts that a whole step removes.
fn longest(parts_removed: impl Iterator<Item = f64>) -> f64 {
    TO_THE_BOUNDARY / parts_removed.fold(TO_THE_BOUNDARY, f64::max)
}
