//! Objectives that fall for ever along a ray, or towards a limit that they never reach.

use super::run::Run;
use crate::linalg::vector;
use crate::objective::HazardKind;
use crate::solve::problem::{Halting, MINUS_INFINITY, Point, Problem};

/// Travel of less than this part of every variable's extent is no sign of running away, and a variable that moved
/// less than the second part of the fastest's is only keeping to its valley.
const LEAST_TRAVEL: f64 = 1e-2;
const LEAST_PACE: f64 = 1e-3;
/// The end of the range in which a ray is followed.
const FURTHEST: f64 = 1e300;
/// A formula that overflows this many extents away says nothing against what was seen on the way there.
const FAR_AWAY: f64 = 1e8;
/// Lengths double at first, and grow by up to this factor later.
const FASTEST_GROWTH: f64 = 1e6;
/// The objective levels off if the last stretch gained less than this part of the whole.
const LAST_GAIN: f64 = 1e-6;
/// A slope below this is underflowing.
const FADED: f64 = 1e-280;
/// Enough to narrow a length to its last digit.
const BISECTIONS: usize = 70;

#[derive(Clone, Copy, Debug)]
pub struct Drift {
    /// The variable that runs away fastest.
    pub variable: usize,
    pub upwards: bool,
    /// Whether the objective tends to a finite limit.
    pub levels_off: bool,
    /// Whether it was followed to the end of the range of an f64, and not only for some orders of magnitude.
    pub followed: bool,
}

struct Ray<'a, 'p> {
    problem: &'a mut Problem<'p>,
    from: &'a [f64],
    direction: &'a [f64],
}

impl Ray<'_, '_> {
    fn at(&mut self, length: f64) -> Halting<Point> {
        self.problem.point_along(self.from, length, self.direction)
    }

    /// Whether the slope, negative at one length and zero at another, vanishes in floating point. If not, the objective
    /// really is constant beyond a hinge, and every point there is a minimum.
    fn fades(&mut self, mut falling: f64, mut level: f64) -> Halting<bool> {
        let ends = [level, 2.0 * level].map(|length| self.problem.moved(self.from, length, self.direction));
        let hazards = self.problem.objective.plateaus(&ends[0], &ends[1])?;
        if hazards.iter().any(|hazard| hazard.kind != HazardKind::Comparison && hazard.site.is_some()) {
            return Ok(true);
        }
        for _ in 0..BISECTIONS {
            let middle = 0.5 * (falling + level);
            if self.at(middle)?.slope(self.direction) != 0.0 { falling = middle } else { level = middle }
        }
        // With no slope at all, the objective fell by a step, and may rise by the next.
        let last = self.at(falling)?;
        let has_faded = |at: usize| self.direction[at] == 0.0 || last.gradient[at].abs() < FADED;
        Ok(last.slope(self.direction) != 0.0 && (0..last.x.len()).all(has_faded))
    }
}

/// Follows the part of a direction that is large beside the variables themselves, as far as an f64 goes, and reports a
/// drift if the objective never turns up. It may be level from `point` on if it was still falling a length earlier.
pub fn follow(run: &mut Run, point: &Point, direction: &[f64]) -> Halting<Option<Drift>> {
    let (x, bounds) = (&point.x, run.problem.bounds);
    let pace = |at: usize| match bounds.is_none_or(|bounds| bounds.is_open(at, direction[at])) {
        true => direction[at].abs() / run.path.extent(x, at),
        false => 0.0,
    };
    let Some(variable) = (0..x.len()).max_by(|&a, &b| pace(a).total_cmp(&pace(b))).filter(|&at| pace(at).is_normal())
    else {
        return Ok(None);
    };
    let (fastest, upwards) = (pace(variable), direction[variable] > 0.0);
    let direction = vector::from_fn(x.len(), |at| if pace(at) >= LEAST_PACE * fastest { direction[at] } else { 0.0 });
    let drift = |levels_off| Some(Drift { variable, upwards, levels_off, followed: true });
    if point.value < MINUS_INFINITY {
        return Ok(drift(false));
    }
    let furthest = FURTHEST / vector::largest(x.len(), |at| direction[at].abs()).max(1.0);
    let mut ray = Ray { problem: &mut run.problem, from: x, direction: &direction };
    let (mut length, mut value, mut last_fall, mut falling_at) = (0.25, point.value, 0.0, None);
    while length < furthest {
        let trial = ray.at(length)?;
        let (next, slope, noise) = (trial.value, trial.slope(&direction), ray.problem.noise(value));
        if next < MINUS_INFINITY && (falling_at.is_some() || next.is_finite()) {
            return Ok(drift(false));
        }
        if (!next.is_finite() || slope.is_nan()) && length * fastest > FAR_AWAY {
            break;
        }
        if !(next <= value + noise && slope <= 0.0) {
            return Ok(None);
        }
        if slope == 0.0 {
            let from = falling_at.unwrap_or(-1.0);
            let (before, beyond) = (ray.at(from)?, ray.at(4.0 * length)?);
            let fell = before.slope(&direction) < 0.0 || before.value > value + noise;
            let stays = beyond.slope(&direction) == 0.0 && beyond.value <= value + noise;
            return Ok(if fell && stays && ray.fades(from, length)? { drift(true) } else { None });
        }
        (last_fall, value, falling_at) = (value - next, next, Some(length));
        length *= (length / 16.0).clamp(2.0, FASTEST_GROWTH);
    }
    Ok(falling_at.and(drift(last_fall <= LAST_GAIN * (point.value - value))))
}

/// Likewise along the way from an earlier point, if that is long.
pub fn follow_travel(run: &mut Run, point: &Point, earlier: &[f64]) -> Halting<Option<Drift>> {
    let travel = vector::from_fn(earlier.len(), |at| point.x[at] - earlier[at]);
    let is_long = vector::largest(travel.len(), |at| travel[at].abs() / run.path.extent(&point.x, at)) >= LEAST_TRAVEL;
    if is_long { follow(run, point, &travel) } else { Ok(None) }
}
