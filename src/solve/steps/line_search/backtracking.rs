//! Armijo's search: halve the step until the objective falls enough.

use super::line::Line;
use crate::linalg::vector;
use crate::solve::problem::{Halting, LineSearch};

/// The resolution of the line costs a pass over the variables, so it is not worked out for the first few halvings.
const UNCHECKED_HALVINGS: usize = 8;
/// As a part of the first trial, for a variable at 0, which has no last digit.
const SHORTEST: f64 = 1e-150;

/// The decrease is counted from `allowance` above the value at the origin.
pub fn search(line: &mut Line, first: f64, allowance: f64) -> Halting<Option<f64>> {
    let controls = line.problem.controls;
    let (c1, extended) = (controls.c1(), controls.line_search == LineSearch::ArmijoExtended);
    let (mut length, mut shortest) = (first, 0.0);
    for halvings in 0.. {
        if halvings == UNCHECKED_HALVINGS {
            shortest = line.resolution().max(first * SHORTEST);
        }
        if length <= shortest {
            break;
        }
        let sample = line.sample_value(length)?;
        let mut required = allowance + c1 * sample.predicted;
        if extended {
            let (from, to) = (&line.from.x, &line.trial.x);
            required -= controls.c2() * vector::sum(from.len(), |at| (to[at] - from[at]).powi(2));
        }
        let measured = sample.value - line.origin.value;
        if measured <= required || measured.abs() <= line.noise {
            let sample = line.complete(sample)?;
            if sample.is_usable() && line.rise(&line.origin, &sample) <= required {
                return Ok(Some(length));
            }
        }
        length /= 2.0;
    }
    Ok(None)
}
