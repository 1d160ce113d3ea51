//! The finish: Newton's method on the optimality conditions, with the active constraints as equations. Bounds are then
//! met exactly, and an inactive constraint has no multiplier at all. It has no line search, so it needs a good start.

use std::time::Instant;

use crate::linalg::vector;
use crate::objective::Bounds;
use crate::solve::problem::{Candidate, Halting, Matrices, Program};
use crate::solve::stopping::ConstrainedRun;
use crate::solve::verdict::constrained::{Conditions, Judgement, examine};

/// Steps in all, and those that may be cut short or be longer than an earlier one.
const MOST_STEPS: usize = 60;
const MOST_SETBACKS: usize = 6;
/// The shift slows an ill-conditioned problem down, so it falls by the factor after each step, to the least.
const FIRST_SHIFT: f64 = 1e-10;
const SHIFT_FALL: f64 = 1e-2;
const LEAST_SHIFT: f64 = 1e-14;
/// What a step leaves of a variable or a multiplier is zero if it is below this part of the step's largest entry.
const SOLVE_ERROR: f64 = 1e-9;
/// A step goes no further than this part of the point's size past the first constraint that it meets. A short one thus
/// takes in all that it crosses, and a long one, which comes from a wrong guess, only the first.
const OVERSHOOT: f64 = 1e-3;
/// At a root of order p, each step is 1 − 1/p of the last. A ratio in this range that repeats to within the second
/// number shows that, and the rest of the way is taken at once.
const LINEAR_RATIOS: std::ops::Range<f64> = 0.4..0.95;
const STEADY_RATIO: f64 = 0.01;

/// `sides` has 1 for each variable and then each row that is at its lower limit, −1 at its upper, and otherwise 0.
/// Returns the stationary point, if it reaches one, with the verdict on it.
pub fn finish(
    run: &mut ConstrainedRun,
    matrices: &mut Matrices,
    start: &Candidate,
    mut sides: Vec<i8>,
) -> Halting<Option<(Candidate, Judgement)>> {
    let (program, dimension) = (&mut run.program, start.x.len());
    let (mut unknowns, mut shift) = ([&start.x[..], &start.multipliers].concat(), FIRST_SHIFT);
    let (mut shortest, mut setbacks, mut earlier) = (f64::INFINITY, 0, Vec::new());
    for _ in 0..MOST_STEPS {
        let point = on_active_set(program, &unknowns, &mut sides)?;
        if !point.is_defined() {
            break;
        }
        let conditions = Conditions::new(program, matrices, &point)?;
        if conditions.hold(program) {
            let started = Instant::now();
            let judgement = examine(program, matrices, &conditions)?;
            run.verdict_seconds += started.elapsed().as_secs_f64();
            return Ok(Some((point, judgement)));
        }
        revise(program, &conditions, &mut sides);
        let is_held = |(at, &side): (usize, &i8)| match at.checked_sub(dimension) {
            None => side != 0 || program.bounds.is_fixed(at),
            Some(row) => side == 0 && !program.limits.is_fixed(row),
        };
        let held: Vec<bool> = sides.iter().enumerate().map(is_held).collect();
        let Some((mut correction, scales)) = conditions.step(matrices, &held, shift) else { break };
        let length = vector::largest(dimension, |at| correction[at].abs());
        extrapolate(&mut correction, &mut earlier, dimension);
        let part = allowed_part(program, matrices, &conditions, &held, &correction);
        (setbacks, shortest) = (setbacks + usize::from(length >= shortest || part < 1.0), shortest.min(length));
        if setbacks > MOST_SETBACKS {
            break;
        }
        let error = SOLVE_ERROR * part * vector::largest(scales.len(), |at| correction[at].abs() / scales[at]);
        unknowns = [&point.x[..], &point.multipliers].concat();
        vector::update(&mut unknowns, |at, before| match before - part * correction[at] {
            after if !held[at] && after.abs() <= error * scales[at] => 0.0,
            after => after,
        });
        shift = (shift * SHIFT_FALL).max(LEAST_SHIFT);
    }
    Ok(None)
}

/// Aitken's extrapolation, variable by variable. `earlier` holds the steps since the last.
fn extrapolate(correction: &mut [f64], earlier: &mut Vec<Vec<f64>>, dimension: usize) {
    let (this, mut has_jumped) = (correction[..dimension].to_vec(), false);
    if let [.., first, second] = &earlier[..] {
        for (at, entry) in correction[..dimension].iter_mut().enumerate() {
            let ratio = *entry / second[at];
            if LINEAR_RATIOS.contains(&ratio) && (ratio - second[at] / first[at]).abs() <= STEADY_RATIO {
                (*entry, has_jumped) = (*entry / (1.0 - ratio), true);
            }
        }
    }
    earlier.push(this);
    earlier.drain(..if has_jumped { earlier.len() } else { earlier.len().saturating_sub(2) });
}

/// The part of a step that the inactive bounds and rows allow.
fn allowed_part(
    program: &Program,
    matrices: &Matrices,
    conditions: &Conditions,
    held: &[bool],
    correction: &[f64],
) -> f64 {
    let Candidate { x, values, .. } = conditions.point;
    let of_rows = matrices.row_sums(&conditions.jacobian, |slope, column| slope * correction[column]);
    let until = |limits: &Bounds, at: usize, value: f64, fall: f64| {
        ((value - if fall > 0.0 { limits.lower[at] } else { limits.upper[at] }) / fall).abs()
    };
    let variables = (0..x.len()).filter(|&at| !held[at]).map(|at| until(program.bounds, at, x[at], correction[at]));
    let rows = (0..values.len())
        .filter(|&row| held[x.len() + row])
        .map(|row| until(&program.limits, row, values[row], of_rows[row]));
    let [size, length] = [&x[..], correction].map(|vector: &[f64]| vector::largest(x.len(), |at| vector[at].abs()));
    (variables.chain(rows).fold(1.0, f64::min) + OVERSHOOT * size / length).min(1.0)
}

/// The point with its active variables on their bounds. A variable that has crossed one becomes active, and a row whose
/// multiplier has the wrong sign inactive.
fn on_active_set(program: &mut Program, unknowns: &[f64], sides: &mut [i8]) -> Halting<Candidate> {
    let ((x, multipliers), bounds) = (unknowns.split_at(program.dimension()), program.bounds);
    let (of_variables, of_rows) = sides.split_at_mut(x.len());
    let place = |(at, side): (usize, &mut i8)| {
        *side =
            if *side == 0 { i8::from(x[at] < bounds.lower[at]) - i8::from(x[at] > bounds.upper[at]) } else { *side };
        bounds.on_side(at, *side).unwrap_or(x[at])
    };
    let mut point = program.evaluate(of_variables.iter_mut().enumerate().map(place).collect())?;
    for (row, side) in of_rows.iter_mut().enumerate() {
        *side = if f64::from(*side) * multipliers[row] > 0.0 { 0 } else { *side };
        point.multipliers[row] = if *side != 0 || program.limits.is_fixed(row) { multipliers[row] } else { 0.0 };
    }
    Ok(point)
}

/// Frees the variables that are pulled off their bounds, and makes the violated rows active.
fn revise(program: &Program, conditions: &Conditions, sides: &mut [i8]) {
    let (of_variables, of_rows) = sides.split_at_mut(program.dimension());
    for (at, side) in of_variables.iter_mut().enumerate() {
        *side = if conditions.is_pressed(program, at) || conditions.is_zero(at) { *side } else { 0 };
    }
    for (row, side) in of_rows.iter_mut().enumerate().filter(|&(row, _)| !program.limits.is_fixed(row)) {
        if !conditions.is_met(program, row) {
            *side = if conditions.point.values[row] < program.limits.lower[row] { 1 } else { -1 };
        }
    }
}
