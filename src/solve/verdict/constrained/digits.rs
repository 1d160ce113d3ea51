//! Rule 2 where probes are relied on. They prove only as much as they can see.

use crate::linalg::vector;
use crate::solve::problem::{Candidate, Halting, Penalty, Program};
use crate::solve::verdict::{NEGLIGIBLE, Obstacle};

/// The part of the Lagrangian's variation that may be rounding.
const ROUNDING_WITH_PROBES: f64 = 1e-10;

pub(super) fn is_drowned(variation: f64, rounding: f64) -> bool {
    rounding > ROUNDING_WITH_PROBES * variation && variation > 0.0
}

/// How much the objective and the weighted rows would change if the variables doubled. It is found from values, which give
/// far less than the derivatives do beside a pole.
pub(super) fn measured_variation(program: &mut Program, point: &Candidate) -> Halting<f64> {
    let (Candidate { x, objective, values, multipliers }, part) = (point, NEGLIGIBLE.sqrt());
    let [larger, smaller] = [1.0 + part, 1.0 - part].map(|factor| {
        program.evaluate(Vec::from_iter((0..x.len()).map(|at| program.bounds.clamp(at, factor * x[at]))))
    });
    let (larger, smaller) = (larger?, smaller?);
    // By the slope and by the curvature.
    let change = |smaller: f64, here: f64, larger: f64| {
        (larger - smaller).abs() / (2.0 * part) + ((larger - here) + (smaller - here)).abs() / (part * part)
    };
    let of_row = |row: usize| multipliers[row].abs() * change(smaller.values[row], values[row], larger.values[row]);
    let all =
        objective.abs() + change(smaller.objective, *objective, larger.objective) + vector::sum(values.len(), of_row);
    Ok(if all.is_nan() { f64::INFINITY } else { all })
}

/// For a flat minimum of the augmented Lagrangian. Its own verdict takes the penalty for variation, however heavy that is,
/// though the penalty only adds rounding.
pub fn digits_lost(program: &mut Program, point: &Candidate, penalty: &Penalty) -> Halting<Option<Obstacle>> {
    let rounding = program.functions.lagrangian(true, &point.multipliers).rounding(&point.x)?;
    // Nothing is lower than the floor, whatever the rounding.
    if point.objective <= program.functions.objective().floor() + rounding.value {
        return Ok(None);
    }
    let of_rows = program.rounding(point)?;
    let of_penalty = |row: usize| match penalty.residual(&program.limits, row, point.values[row]) {
        Some(_) => penalty.weights[row] * of_rows[row].powi(2),
        None => 0.0,
    };
    let all = rounding.value + vector::sum(of_rows.len(), of_penalty);
    Ok(is_drowned(measured_variation(program, point)?, all).then_some(Obstacle::Rounding { site: rounding.site }))
}
