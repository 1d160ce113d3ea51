//! A primal-dual interior-point method, to find which bounds are active.
//!
//! Projected methods free only the variables next to those already free, so on a chain such as an obstacle problem
//! in one dimension they take a step for every variable. This takes a few dozen factorisations at any size. It
//! verifies nothing: Newton's method finishes from the point it leaves.

use crate::linalg::vector;
use crate::objective::Bounds;
use crate::solve::problem::{Curvature, Halting, Point, Problem};
use crate::solve::stopping::Run;

const MOST_STEPS: usize = 150;
/// The part of the way to a bound that one step may go.
const TO_THE_BOUNDARY: f64 = 0.995;
/// The fall in the products of gap and multiplier at which to stop, if rounding does not stop it first. A variable
/// is then about 1e-11 of its scale from where it belongs.
const FINAL_REDUCTION: f64 = 1e-22;
/// A step cut to less than this part of itself has no direction worth following.
const SHORTEST_STEP: f64 = 1e-8;
/// The least gap to a bound at 0, whose square does not underflow.
const LEAST_GAP: f64 = 1e-150;

/// A finite bound of a variable that is not fixed.
struct Side {
    variable: usize,
    /// 1 for a lower bound, and −1 for an upper one.
    sign: f64,
    bound: f64,
    multiplier: f64,
}

impl Side {
    fn gap(&self, x: &[f64]) -> f64 {
        self.sign * (x[self.variable] - self.bound)
    }

    /// A gap below this is lost in the rounding of the variable.
    fn least_gap(&self) -> f64 {
        (4.0 * f64::EPSILON * self.bound.abs()).max(LEAST_GAP)
    }
}

fn sides(bounds: &Bounds) -> Vec<Side> {
    let movable = (0..bounds.lower.len()).filter(|&at| bounds.lower[at] < bounds.upper[at]);
    let both = movable.flat_map(|at| [(at, 1.0, bounds.lower[at]), (at, -1.0, bounds.upper[at])]);
    both.filter(|(.., bound)| bound.is_finite())
        .map(|(variable, sign, bound)| Side { variable, sign, bound, multiplier: 0.0 })
        .collect()
}

/// Replaces `point` if it finds a lower one.
pub fn run(run: &mut Run, point: &mut Point) -> Halting<()> {
    let Some(bounds) = run.problem.bounds else { return Ok(()) };
    run.enter_stage("interior point");
    let (mut sides, mut inner) = (sides(bounds), Point::at(point.x.clone()));
    for side in &sides {
        let at = side.variable;
        let margin = (0.01 * run.path.extent(&point.x, at)).min(0.25 * (bounds.upper[at] - bounds.lower[at]));
        inner.x[at] += side.sign * (margin - side.gap(&inner.x)).max(0.0);
    }
    run.problem.evaluate(&mut inner)?;
    let pressures = sides.iter().map(|side| inner.gradient[side.variable].abs() * side.gap(&inner.x));
    let mut barrier = pressures.sum::<f64>() / sides.len() as f64;
    if !(barrier.is_normal() && inner.is_usable()) || sides.iter().any(|side| side.gap(&inner.x) <= 0.0) {
        return Ok(());
    }
    sides.iter_mut().for_each(|side| side.multiplier = barrier / side.gap(&inner.x));

    let (last_barrier, mut stiffness) = (FINAL_REDUCTION * barrier, Vec::new());
    for _ in 0..MOST_STEPS {
        run.problem.begin_iteration()?;
        let Some(length) = step(&mut run.problem, &mut inner, &mut sides, barrier, &mut stiffness)? else { break };
        run.accept(&inner, length)?;
        let mean = |gap: &dyn Fn(&Side) -> f64| {
            sides.iter().map(|side| side.multiplier * gap(side)).sum::<f64>() / sides.len() as f64
        };
        let product = mean(&|side| side.gap(&inner.x));
        if product <= last_barrier.max(30.0 * mean(&Side::least_gap)) {
            break;
        }
        // After a short step the products are uneven, and are given time to even out.
        barrier = product * (1.0 - length).powi(2).clamp(0.05, 0.7);
    }
    // A bound is active where it is stiffer than the objective itself.
    for side in sides.iter().filter(|side| !stiffness.is_empty() && side.sign * inner.gradient[side.variable] > 0.0) {
        if side.multiplier > stiffness[side.variable] * side.gap(&inner.x) {
            inner.x[side.variable] = side.bound;
        }
    }
    run.problem.evaluate(&mut inner)?;
    if inner.is_usable() && inner.value < point.value {
        *point = inner;
    }
    Ok(())
}

/// One damped Newton step on the objective less `barrier`, the barrier parameter, times the logarithms of the gaps. Returns its length.
fn step(
    problem: &mut Problem,
    point: &mut Point,
    sides: &mut [Side],
    barrier: f64,
    stiffness: &mut Vec<f64>,
) -> Halting<Option<f64>> {
    let is_fixed = |at: usize| problem.bounds.is_some_and(|bounds| bounds.lower[at] == bounds.upper[at]);
    let mut curvature = Curvature::new(problem, point, (0..point.x.len()).map(is_fixed).collect(), true)?;
    let mut gradient = curvature.free_part(&point.gradient);
    for side in sides.iter() {
        if curvature.held[side.variable] {
            continue;
        }
        let (at, gap) = (side.variable, side.gap(&point.x));
        gradient[at] -= side.sign * barrier / gap;
        curvature.add_to_diagonal(at, side.multiplier / gap);
    }
    curvature.factor_at_least(problem, curvature.resolution() / 4.0)?;
    if curvature.factored_shift().is_none() {
        return Ok(None);
    }
    let mut correction = vec![0.0; gradient.len()];
    curvature.precondition(&gradient, &mut correction);
    *stiffness = curvature.weights;

    let closing = |side: &Side| side.sign * correction[side.variable];
    let mut length = longest(sides.iter().map(|side| closing(side) / side.gap(&point.x)));
    let mut trial = Point::at(point.x.clone());
    loop {
        vector::combine(&point.x, -length, &correction, &mut trial.x);
        for side in sides.iter() {
            let least = side.least_gap().min(side.gap(&point.x));
            if side.gap(&trial.x).is_nan() || side.gap(&trial.x) < least {
                trial.x[side.variable] = side.bound + side.sign * least;
            }
        }
        problem.evaluate(&mut trial)?;
        let relief: f64 = sides.iter().map(|side| (side.gap(&trial.x) / side.gap(&point.x)).ln()).sum();
        if trial.is_usable() && trial.value - point.value - barrier * relief <= problem.noise(point.value) {
            break;
        }
        length /= 2.0;
        if length < SHORTEST_STEP {
            return Ok(None);
        }
    }
    let change = |side: &Side| (barrier + side.multiplier * closing(side)) / side.gap(&point.x) - side.multiplier;
    let dual_length = longest(sides.iter().map(|side| -change(side) / side.multiplier));
    sides.iter_mut().for_each(|side| side.multiplier += dual_length * change(side));
    *point = trial;
    Ok(Some(length.min(dual_length)))
}

/// The longest step up to 1 that leaves some of each positive quantity, given the parts that a whole step removes.
fn longest(parts_removed: impl Iterator<Item = f64>) -> f64 {
    TO_THE_BOUNDARY / parts_removed.fold(TO_THE_BOUNDARY, f64::max)
}
