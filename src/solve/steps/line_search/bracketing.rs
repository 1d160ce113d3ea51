//! The Wolfe and exact searches: bracket a minimum, and close in on it by the interpolation of Moré and Thuente
//! (ACM Trans. Math. Software 20, 1994).

use super::line::{Line, Sample};
use crate::solve::problem::{Halting, LineSearch};

const MOST_TRIALS: usize = 100;
/// In first trials. An objective that is still falling there is left to the test for unboundedness.
const FURTHEST: f64 = 1e30;
/// How far the slope must shrink in an exact search. Rounding usually ends the search first.
const EXACT_SLOPE: f64 = 1e-14;
/// After this many trials a search is in trouble, and begins to watch for the limits of rounding.
const ORDINARY_TRIALS: usize = 4;
/// The sufficient decrease of an exact search.
const EXACT_DECREASE: f64 = 1e-12;
/// Against an edge of the domain, a bracket of this part of the length is narrow enough.
const EDGE_WIDTH: f64 = 0.01;
/// Moré and Thuente's: two trials must shrink a bracket to this part, and one goes no further across it; and with no
/// bracket, a trial goes at least the second number of spans from the best.
const BRACKET_SHRINKAGE: f64 = 0.66;
const LEAST_EXTENSION: f64 = 2.1;
/// A bracket whose ends differ by this factor is halved on a logarithmic scale.
const WIDE_BRACKET: f64 = 100.0;
/// A step below this part of the first trial is a sliver.
const SLIVER: f64 = 1e-10;
/// After an overshoot, the next trial is at least this part of the way.
const LEAST_FRACTION: f64 = 1e-6;

pub fn search(line: &mut Line, first: f64) -> Halting<Option<f64>> {
    let (controls, origin, longest) = (line.problem.controls, line.origin, line.longest().min(FURTHEST * first));
    let (c1, c2) = if controls.line_search == LineSearch::Exact {
        (EXACT_DECREASE, EXACT_SLOPE)
    } else {
        (controls.c1(), controls.c2())
    };
    // `best` is the lowest sample with sufficient decrease, and the objective falls from it towards `far`.
    let (mut best, mut far) = (origin, None::<Sample>);
    let (mut length, mut widths, mut resolution) = (first.min(longest), [f64::INFINITY; 2], 0.0);
    let mut contradictions = 0;
    for trials in 1..=MOST_TRIALS {
        let trial = line.sample(length)?;
        // Values that will not fall where the slopes say they must may be noisier than was assumed.
        contradictions += usize::from(trial.slope < 0.0 && line.rise(&best, &trial) > 0.0 && best.length == 0.0);
        if contradictions == 2 && line.learn_noise()? {
            return search(line, first);
        }
        let decreases = trial.is_usable() && line.rise(&origin, &trial) <= c1 * trial.predicted;
        let improves = decreases && line.rise(&best, &trial) <= 0.0;
        // A bent path has kinks, so its slope may never be small.
        let one_sided =
            controls.line_search == LineSearch::Wolfe || (trial.bent && controls.line_search != LineSearch::Exact);
        let flattens = trial.slope >= c2 * origin.slope && (one_sided || trial.slope <= -c2 * origin.slope);
        if (decreases && flattens && (improves || controls.line_search != LineSearch::Exact))
            || (improves && length >= longest && trial.slope <= 0.0)
        {
            return Ok(Some(length));
        }

        length = if !trial.is_usable() {
            far = Some(trial);
            // With nothing known but the origin, the step may be too long by many orders of magnitude.
            let fraction = if best.length == 0.0 { 0.1f64.powi(1 + trials as i32 / 3) } else { 0.5 };
            best.length + fraction * (trial.length - best.length)
        } else if !improves {
            far = Some(trial);
            after_overshoot(line, &best, &trial)
        } else if trial.slope * best.slope < 0.0 {
            let next = after_turning(line, &best, &trial);
            (far, best) = (Some(best), trial);
            next
        } else {
            let next = further(line, &best, &trial, far.as_ref(), trials);
            best = trial;
            next.min(longest)
        };

        let Some(far) = far else { continue };
        let (low, high) = (best.length.min(far.length), best.length.max(far.length));
        if trials >= ORDINARY_TRIALS && resolution == 0.0 {
            resolution = line.resolution();
        }
        // Against an edge of the domain the slope never flattens, and any real decrease will do.
        let at_an_edge = !far.is_usable() && high - low <= EDGE_WIDTH * low;
        if high - low <= resolution.max(4.0 * f64::EPSILON * high) || at_an_edge {
            break;
        }
        if !(length > low && length < high) || high - low > BRACKET_SHRINKAGE * widths[0] {
            length = if low > 0.0 && high > WIDE_BRACKET * low { low.sqrt() * high.sqrt() } else { 0.5 * (low + high) };
        }
        widths = [widths[1], high - low];
    }
    // The conditions were not met. A sliver of a step up against a kink would only be followed by another.
    Ok((best.length > SLIVER * first.min(longest) || (best.length > 0.0 && far.is_some_and(|far| !far.is_usable())))
        .then_some(best.length))
}

/// The minimum of the cubic through two samples, as a fraction of the way from the first to the second.
fn cubic(line: &Line, a: &Sample, b: &Sample) -> Option<f64> {
    let span = b.length - a.length;
    let (rise, start, end) = (line.rise(a, b), a.slope * span, b.slope * span);
    let scale = rise.abs().max(start.abs()).max(end.abs());
    let (rise, start, end) = (rise / scale, start / scale, end / scale);
    let (square, cube) = (3.0 * rise - 2.0 * start - end, start + end - 2.0 * rise);
    let root = (square * square - 3.0 * cube * start).sqrt();
    let fraction = if square >= 0.0 { -start / (square + root) } else { (root - square) / (3.0 * cube) };
    (fraction.is_finite() && fraction > 0.0).then_some(fraction)
}

/// Where the slope would vanish if it were linear, likewise as a fraction.
fn secant(a: &Sample, b: &Sample) -> f64 {
    a.slope / (a.slope - b.slope)
}

fn after_overshoot(line: &Line, best: &Sample, trial: &Sample) -> f64 {
    let span = trial.length - best.length;
    let quadratic = 0.5 * best.slope * span / (best.slope * span - line.rise(best, trial));
    let fraction = match cubic(line, best, trial) {
        Some(cubic) if cubic < quadratic => cubic,
        Some(cubic) => 0.5 * (cubic + quadratic),
        None => quadratic,
    };
    best.length + fraction.max(LEAST_FRACTION) * span
}

fn after_turning(line: &Line, best: &Sample, trial: &Sample) -> f64 {
    let secant = secant(best, trial);
    best.length + cubic(line, best, trial).map_or(secant, |cubic| cubic.min(secant)) * (trial.length - best.length)
}

/// The objective is still falling at `trial`.
fn further(line: &Line, best: &Sample, trial: &Sample, far: Option<&Sample>, trials: usize) -> f64 {
    let span = trial.length - best.length;
    let flattening = trial.slope.abs() < best.slope.abs();
    let cubic_guess = cubic(line, best, trial).filter(|&fraction| fraction > 1.0).unwrap_or(f64::INFINITY);
    match far {
        Some(far) if flattening => {
            let limit = 1.0 + BRACKET_SHRINKAGE * (far.length - trial.length) / span;
            best.length + cubic_guess.min(secant(best, trial)).min(limit) * span
        }
        Some(far) if far.is_usable() => {
            trial.length + cubic(line, trial, far).unwrap_or(0.5) * (far.length - trial.length)
        }
        Some(far) => 0.5 * (trial.length + far.length),
        None => {
            // The pace quickens, so that a step too short by any factor is put right in a few dozen trials.
            let limit = 1.0 + 4f64.powi(1 + trials as i32 / 3);
            let guess = if flattening { cubic_guess.max(secant(best, trial)) } else { limit };
            best.length + guess.clamp(LEAST_EXTENSION, limit) * span
        }
    }
}
