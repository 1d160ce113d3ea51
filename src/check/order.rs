//! The order of an error, from its slopes along several rays.

use super::ray::{Ray, StepError};
use super::step::Checker;
use super::{Finding, Verdict};
use crate::eval::Evaluator;

/// Slopes that differ by no more than this have settled.
const SETTLED: f64 = 0.1;
/// How far a settled slope may fall short of the claim.
const SHORTFALL: f64 = 0.15;
/// An error that falls by this many orders more than its slopes or the claim allow has vanished outright.
const SUDDEN_FALL: f64 = 4.0;
/// Rays are tried until the first number have given an answer, or the second have been tried.
const RAYS: [usize; 2] = [6, 24];
const COSTLY_RAYS: [usize; 2] = [2, 4];

pub struct Order {
    pub claimed: f64,
    pub measured: Option<f64>,
    /// Of the ray that decided.
    pub errors: Vec<StepError>,
}

/// What one ray shows.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Reading {
    Refutes,
    Supports,
    Exact,
    /// The slope has not settled, and is heading below the claim.
    Doubtful,
    Unsettled,
    /// No error rose above rounding, but rounding is too large for that to mean anything.
    Swamped,
    Undefined,
}

/// The slopes of the last unbroken run of errors above rounding, the shortest step's first.
fn last_slopes(errors: &[StepError]) -> Vec<f64> {
    errors.iter().rev().skip_while(|row| !row.is_above_rounding()).map_while(|row| row.slope).collect()
}

fn read(errors: &[StepError], claimed: f64) -> Reading {
    let quiet =
        |errors: &[StepError]| if errors.iter().any(|row| row.accurate) { Reading::Exact } else { Reading::Swamped };
    let Some(last) = errors.iter().rposition(StepError::is_above_rounding) else {
        return if errors.is_empty() { Reading::Undefined } else { quiet(errors) };
    };
    let slopes = last_slopes(errors);
    // Once the step is clear of a kink, the error of a piecewise polynomial vanishes faster than any power.
    let steepest = slopes.iter().take(2).fold(claimed, |steepest, &slope| steepest.max(slope)) + SUDDEN_FALL;
    if errors.get(last + 1).is_some_and(|next| next.error.max(next.rounding) * steepest.exp2() < errors[last].error) {
        return quiet(&errors[last + 1..]);
    }
    let [latest, before, ref earlier @ ..] = slopes[..] else { return Reading::Unsettled };
    let drift = (latest - before).abs();
    // One slope can match the next by chance where two terms compete, so it takes three to refute.
    let spread = earlier.first().map_or(f64::INFINITY, |earlier| drift.max((before - earlier).abs() / 2.0));
    if spread <= SETTLED && latest < claimed - SHORTFALL - 2.0 * spread {
        Reading::Refutes
    } else if drift <= SETTLED && latest >= claimed - SHORTFALL {
        Reading::Supports
    } else if latest.max(2.0 * latest - before) < claimed - SHORTFALL {
        Reading::Doubtful
    } else {
        Reading::Unsettled
    }
}

/// The reading that stands for all.
fn decide(readings: &[Reading]) -> Reading {
    use Reading::*;
    let count = |wanted: Reading| readings.iter().filter(|&&reading| reading == wanted).count();
    if count(Refutes) > 0 {
        Refutes
    } else if count(Supports) > count(Doubtful) {
        Supports
    } else if count(Exact) > count(Doubtful) + count(Unsettled) {
        Exact
    } else {
        [Doubtful, Unsettled, Swamped].into_iter().find(|&reading| count(reading) > 0).unwrap_or(Undefined)
    }
}

/// `best` is the lowest point known. Where f is too large at the start to show small errors, it may not be there.
pub fn measure(checker: &mut Checker, objective: &mut Evaluator, best: &[f64], check: usize, claimed: f64) -> Finding {
    let [wanted, most] = if checker.sampler.is_costly() { COSTLY_RAYS } else { RAYS };
    let (mut readings, mut tables) = (Vec::new(), Vec::new());
    let mut moves_on = false;
    for number in 0..most {
        if 2 * number == most && !matches!(decide(&readings), Reading::Supports | Reading::Exact) {
            moves_on = true;
        }
        let centre = if moves_on { best } else { &checker.sampler.model.start };
        let Some(mut ray) = Ray::new(checker, objective, centre, number) else { continue };
        let errors = ray.errors(checker, objective, check);
        match read(&errors, claimed) {
            // Close to a minimum, any model looks quadratic.
            Reading::Exact if moves_on => continue,
            reading => readings.push(reading),
        }
        tables.push(errors);
        let answers = readings.iter().filter(|reading| matches!(reading, Reading::Supports | Reading::Exact));
        if answers.count() >= wanted || readings.contains(&Reading::Refutes) {
            break;
        }
    }
    let reading = decide(&readings);
    // The lowest order is the general one. Among rays that show it, the steadiest measures it best.
    let rank = |errors: &Vec<StepError>| match last_slopes(errors)[..] {
        [latest, before, ..] => latest.round() + (latest - before).abs(),
        _ => f64::INFINITY,
    };
    let alike = tables.into_iter().zip(&readings).filter(|(_, other)| **other == reading).map(|(errors, _)| errors);
    let errors = alike.min_by(|a, b| rank(a).total_cmp(&rank(b))).unwrap_or_default();
    let measured = matches!(reading, Reading::Refutes | Reading::Supports).then(|| last_slopes(&errors)[0]);
    let (verdict, message) =
        describe(reading, claimed, measured.unwrap_or(f64::NAN), checker.sampler.model.function.has_branches);
    let shown = errors.iter().rfind(|row| row.is_above_rounding() && reading != Reading::Exact).or(errors.last());
    Finding {
        label: checker.program.checks[check].label.clone(),
        verdict,
        message,
        error: shown.map_or(f64::NAN, |row| row.error),
        mismatch: None,
        order: Some(Order { claimed, measured, errors }),
    }
}

fn describe(reading: Reading, claimed: f64, measured: f64, has_branches: bool) -> (Verdict, String) {
    let unmeasured = |why: &str| {
        (Verdict::Undecided, format!("order {claimed} could not be measured: {why}; try another start or model"))
    };
    match reading {
        Reading::Supports => (Verdict::Holds, format!("measured order {measured:.2}, claimed {claimed}")),
        Reading::Refutes => {
            let caution = if has_branches { " (the model has branches: confirm this on a smooth one)" } else { "" };
            let why = "the error shrinks more slowly than claimed, and is well above rounding";
            (Verdict::Fails, format!("measured order {:.2}, claimed {claimed}: {why}{caution}", measured + 0.0))
        }
        Reading::Exact => {
            let hint = "to measure the order, try one with higher derivatives, such as mgh/rose";
            (Verdict::Exact, format!("exact on this model, where the error stays within rounding; {hint}"))
        }
        Reading::Doubtful => unmeasured("the slope is below it, but has not settled when the error reaches rounding"),
        Reading::Unsettled => unmeasured("the error reaches rounding before its slope settles"),
        Reading::Swamped => unmeasured("rounding in the objective hides the error at every short step"),
        Reading::Undefined => unmeasured("no step was found at which both sides are finite"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The table of a known error, with rounding of 1e-16.
    fn table(error: impl Fn(f64) -> f64) -> Vec<StepError> {
        let row = |power: i32| {
            let step = 0.5f64.powi(power);
            let slope = (power > 0).then(|| (error(2.0 * step) / error(step)).abs().log2());
            StepError { step, error: error(step).abs(), rounding: 1e-16, slope, accurate: true }
        };
        (0..60).map(row).collect()
    }

    #[test]
    fn the_shortest_steps_decide() {
        assert_eq!(read(&table(|s| s.powi(4) - 30.0 * s.powi(5)), 4.0), Reading::Supports);
        assert_eq!(read(&table(|s| 0.01 * s.powi(3) + s.powi(4)), 4.0), Reading::Refutes);
        assert_eq!(read(&table(|s| 2e-4 * s.powi(3) + s.powi(4)), 4.0), Reading::Doubtful);
        assert_eq!(read(&table(|s| if s > 0.01 { s } else { 0.0 }), 4.0), Reading::Exact);
    }
}
