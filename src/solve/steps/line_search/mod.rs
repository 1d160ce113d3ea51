//! How far to go along a direction.

mod backtracking;
mod bracketing;
mod line;
mod past_values;

use crate::solve::problem::{Halting, LineSearch, Point, Problem};
use line::Line;
pub use past_values::PastValues;

/// A slope that has shrunk less than to this part says too little of where it would vanish.
const TELLING_SLOPE: f64 = 0.95;

#[derive(Clone, Copy)]
pub struct Accepted {
    pub length: f64,
    /// After a Wolfe search, the length at which the slope would have vanished if it were linear.
    pub ideal: Option<f64>,
}

/// Leaves the accepted point in `trial`. `None` if no step lowers the objective.
pub fn search(
    problem: &mut Problem,
    from: &Point,
    direction: &[f64],
    slope: f64,
    first: f64,
    past: PastValues,
    trial: &mut Point,
) -> Halting<Option<Accepted>> {
    let kind = problem.controls.line_search;
    let mut line = Line::new(problem, from, direction, slope, trial);
    let found = match kind {
        LineSearch::Armijo | LineSearch::ArmijoExtended => backtracking::search(&mut line, first, 0.0)?,
        LineSearch::Nonmonotone => backtracking::search(&mut line, first, past.allowance(from.value))?,
        // Only a point where the model is undefined shortens the step.
        LineSearch::None => backtracking::search(&mut line, first, f64::INFINITY)?,
        LineSearch::StrongWolfe | LineSearch::Wolfe | LineSearch::Exact => bracketing::search(&mut line, first)?,
    };
    let Some(length) = found else { return Ok(None) };
    let end = line.end_at(length)?;
    let is_telling =
        matches!(kind, LineSearch::StrongWolfe | LineSearch::Wolfe) && !end.bent && end.slope > TELLING_SLOPE * slope;
    let ideal = is_telling.then(|| length * slope / (slope - end.slope));
    Ok((line.trial.x != from.x).then_some(Accepted { length, ideal }))
}
