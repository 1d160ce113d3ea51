//! Many starts, and the distinct minima that they lead to.

use std::time::{Duration, Instant};

use super::single::Refusal;
use crate::linalg::vector;
use crate::objective::Bounds;
use crate::solve::outcome::{Outcome, Status};
use crate::solve::problem::{Controls, Merit};
use crate::system::random::Random;

/// Two minima are the same if no variable differs by more than this part of its size, which is at least the second
/// part of its start.
const SAME_POINT: f64 = 1e-4;
const LEAST_SIZE: f64 = 1e-2;

#[derive(Clone, Debug)]
pub(crate) struct Minimum {
    pub x: Vec<f64>,
    pub value: f64,
    /// The starts that ended here.
    pub count: usize,
    is_flat: bool,
    merit: Merit,
}

fn merit(outcome: &Outcome) -> Merit {
    Merit {
        value: outcome.value,
        uncertainty: outcome.uncertainty,
        certainty: outcome.ending.certainty(),
        violation: outcome.clear_violation(),
    }
}

impl Minimum {
    fn is_end_of(&self, outcome: &Outcome, start: &[f64]) -> bool {
        let scale = |at: usize| self.x[at].abs().max(LEAST_SIZE * if start[at] == 0.0 { 1.0 } else { start[at].abs() });
        let distance = vector::largest(start.len(), |at| (self.x[at] - outcome.x[at]).abs() / scale(at));
        // The points of one flat valley, such as the rotations of a molecule, count as one minimum.
        distance <= SAME_POINT
            || (self.is_flat && outcome.ending.is_flat_minimum() && self.merit.ties_with(merit(outcome)))
    }
}

/// Uniform between finite bounds, and otherwise spread about the given start in proportion to its size.
fn random_start(start: &[f64], bounds: Option<&Bounds>, random: &mut Random) -> Vec<f64> {
    let draw = |(at, &given): (usize, &f64)| {
        let (lower, upper) =
            bounds.map_or((f64::NEG_INFINITY, f64::INFINITY), |bounds| (bounds.lower[at], bounds.upper[at]));
        if (upper - lower).is_finite() {
            return (lower + (upper - lower) * random.f64()).clamp(lower, upper);
        }
        let normal = (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos();
        let drawn = given + 2.0 * normal * if given == 0.0 { 1.0 } else { given.abs() };
        // Reflected, so that starts do not pile up on a bound.
        (if drawn < lower {
            2.0 * lower - drawn
        } else if drawn > upper {
            2.0 * upper - drawn
        } else {
            drawn
        })
        .clamp(lower, upper)
    };
    start.iter().enumerate().map(draw).collect()
}

/// Solves from the given start and from `starts − 1` random ones. Returns the best outcome with the total cost, and
/// the minima from the lowest up. The limit on time is shared; the others apply to each start.
pub(crate) fn multistart(
    start: &[f64],
    bounds: Option<&Bounds>,
    starts: usize,
    seed: u64,
    controls: &Controls,
    mut solve: impl FnMut(&[f64], &Controls) -> Result<Outcome, Refusal>,
) -> Result<(Outcome, Vec<Minimum>), Refusal> {
    const DRAWS_PER_START: usize = 20;
    let (mut random, started) = (Random::with_seed(seed), Instant::now());
    let time_left = || controls.max_time.map(|limit| limit.saturating_sub(started.elapsed()));
    let (mut best, mut minima, mut made) = (None::<Outcome>, Vec::<Minimum>::new(), 0);
    for draw in 0..starts.saturating_mul(DRAWS_PER_START) {
        let from = if draw == 0 { start.to_vec() } else { random_start(start, bounds, &mut random) };
        let mut outcome = match solve(&from, &Controls { max_time: time_left(), ..controls.clone() }) {
            Err(Refusal::UndefinedStart) => continue,
            result => result?,
        };
        made += 1;
        if outcome.status() == Status::Converged {
            match minima.iter_mut().find(|known| known.is_end_of(&outcome, start)) {
                Some(known) => known.count += 1,
                None => minima.push(Minimum {
                    x: outcome.x.clone(),
                    value: outcome.value,
                    count: 1,
                    is_flat: outcome.ending.is_flat_minimum(),
                    merit: merit(&outcome),
                }),
            }
        }
        let interruption = (outcome.status() == Status::Interrupted).then(|| outcome.ending.clone());
        if let Some(mut earlier) = best.take() {
            if !merit(&outcome).beats(merit(&earlier)) {
                std::mem::swap(&mut outcome, &mut earlier);
            }
            outcome.counts += earlier.counts;
            outcome.seconds += earlier.seconds;
            outcome.verdict_seconds += earlier.verdict_seconds;
        }
        let best = best.insert(outcome);
        if let Some(interruption) = interruption {
            best.ending = interruption;
        }
        if made == starts || best.status() == Status::Interrupted || time_left() == Some(Duration::ZERO) {
            break;
        }
    }
    let mut best = best.ok_or(Refusal::UndefinedStart)?;
    let converged: usize = minima.iter().map(|minimum| minimum.count).sum();
    if converged < starts {
        best.notes.push(format!("{made} of {starts} starts were run, and {converged} of them converged"));
    }
    minima.sort_by(|a, b| a.value.total_cmp(&b.value));
    Ok((best, minima))
}
