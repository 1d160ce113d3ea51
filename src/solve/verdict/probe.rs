//! Follows the objective itself away from a stationary point, along a direction that the Hessian cannot vouch for.

use super::local::{Local, NEGLIGIBLE, SHORTEST};
use super::valley::{Across, settle};
use crate::linalg::vector;
use crate::solve::problem::{Halting, MINUS_INFINITY, Point, Problem, ROUNDING_MARGIN};

/// How far a probe goes, as a part of the size of the variables that it moves.
pub const REACH: f64 = 1.0 / 16.0;
/// It goes further if a direction of ordinary curvature would not by then have risen by this many times the noise.
pub const CLEAR_RISE: f64 = 1e8;
/// A first rise of no more than this many times the rounding is gradual: up to a tenth power of a ratio of 2.
pub const GRADUAL: f64 = 1e3;
/// One of more than this is abrupt, even over a ratio of 4.
const ABRUPT: f64 = GRADUAL * GRADUAL;
/// Variables that are all 0 have no size, so the probe covers every one that a formula could survive.
const FURTHEST_FROM_ZERO: f64 = 1e90;
/// A straight line that ends up further from the floor than this part of its length has lost the valley. Within the second
/// part it has not, even with other valleys close by.
const BEND: f64 = 0.15;
const SLIGHT_BEND: f64 = BEND / 4.0;
/// The factor from one length to the next, unless that would take more than so many.
const GROWTH: f64 = 8.0;
const MOST_LENGTHS: f64 = 60.0;
/// Steps further down from a lower point: enough to cross the range of an f64.
const MOST_EXTENSIONS: usize = 400;
/// A variable with less than this part of the largest weighted entry is no part of a direction.
pub const LEAST_SHARE: f64 = 1e-3;
/// A slope counts if it is this many times its error, which misses what weak directions across the valley add.
pub const CLEAR_SLOPE: f64 = 1e3;

/// A direction, with the lengths between which it is probed.
pub struct Ray {
    pub direction: Vec<f64>,
    /// The variables that take a real part in it.
    pub variables_moved: usize,
    near: f64,
    pub far: f64,
    /// Over less than this, a probe that a bend has cut short may not move the operand of a plateau enough to show it.
    pub least_surveyed: f64,
    /// Whether `far` is close enough for an objective that is level there to be level all the way.
    is_short: bool,
    /// Whether to try `far` before the other lengths, since it may well be level.
    tries_far_first: bool,
    /// Where the valley is expected to be at `far`, over that length, if it is known to bend.
    aim: Option<Vec<f64>>,
    /// Whether to try again before the bend, if the valley seems lost at `far`.
    may_fall_back: bool,
}

impl Ray {
    /// `is_weighed` says whether the weights of the variables that it moves are curvatures.
    pub fn new(local: &Local, direction: &[f64], is_weighed: bool) -> Option<Ray> {
        let (x, weights) = (&local.point.x, &local.curvature.weights);
        let share = |at: usize| direction[at].abs() * weights[at].sqrt();
        let largest = vector::largest(direction.len(), share);
        if !largest.is_normal() {
            return None;
        }
        let moved = vector::from_fn(x.len(), |at| if share(at) >= LEAST_SHARE * largest { x[at] } else { 0.0 });
        let variables_moved = (0..x.len()).filter(|&at| share(at) >= LEAST_SHARE * largest).count();
        let mut direction = vector::from_fn(x.len(), |at| direction[at] / largest);
        let length = local.curvature.length(&direction);
        vector::update(&mut direction, |_, entry| entry / length);
        let (size, noise) = (local.curvature.length(&moved), if is_weighed { local.noise } else { 0.0 });
        let (near, far) = match size > 0.0 {
            true => (
                noise.sqrt().clamp(f64::EPSILON * size, NEGLIGIBLE * size),
                (REACH * size).max((CLEAR_RISE * noise).sqrt()),
            ),
            false => (noise.sqrt().max(SHORTEST), FURTHEST_FROM_ZERO),
        };
        let is_short = far <= REACH * size;
        (far.is_finite()).then_some(Ray {
            direction,
            variables_moved,
            near,
            far,
            least_surveyed: REACH * far,
            is_short,
            tries_far_first: is_short,
            aim: None,
            may_fall_back: false,
        })
    }

    /// For a direction that should rise long before its far end.
    pub fn step_by_step(self) -> Ray {
        Ray { tries_far_first: false, ..self }
    }

    /// For a valley that cannot be followed in strides.
    pub fn with_fallback(self) -> Ray {
        Ray { may_fall_back: true, ..self }
    }

    /// For where the way back to the floor of a valley is dear: no further than the valley stays near the straight line.
    pub fn short_of_bends(self, problem: &mut Problem, local: &Local) -> Halting<Ray> {
        Ok(Ray { far: self.length_before(BEND, REACH * self.far, problem, local)?, ..self })
    }

    /// The length before the straight line is off the floor by this part of it; or, from `least` on, before the valley has
    /// ceased to be a parabola. It is sought from near the point, since the variables' sizes may be mere offsets, as those of
    /// angles are, and far beyond the bend the objective may be low again.
    fn length_before(&self, bend: f64, least: f64, problem: &mut Problem, local: &Local) -> Halting<f64> {
        /// A tangent to a parabola rises as the fourth power of its length, which is a little more than this for each doubling.
        const BESIDE_A_PARABOLA: f64 = 14.0;
        let (Point { x, value, .. }, shortest) = (local.point, (CLEAR_RISE * local.noise).sqrt().max(self.near));
        let halvings = if self.is_short { (self.far / shortest).log2().floor().max(0.0) } else { 0.0 };
        let (mut length, mut last_rise, mut has_bent, mut has_turned) = (self.far / halvings.exp2(), 0.0, false, false);
        while length < self.far {
            let rise = problem.value(&problem.moved(x, 2.0 * length, &self.direction))? - value;
            let is_parabola = last_rise > GRADUAL * local.value_noise() && rise >= BESIDE_A_PARABOLA * last_rise;
            (has_turned, has_bent) = (has_turned || (has_bent && !is_parabola), has_bent || is_parabola);
            if rise > (2.0 * bend * length).powi(2) / 2.0 || (has_turned && length >= least) {
                break;
            }
            (length, last_rise) = (2.0 * length, rise);
        }
        Ok(length)
    }

    /// Aimed at the other side of a valley that led from `x` to `end` in this length, since it bends the same way there.
    pub fn mirrored(self, x: &[f64], end: &[f64], far: f64) -> Ray {
        let aim = vector::from_fn(x.len(), |at| 2.0 * self.direction[at] - (end[at] - x[at]) / far);
        Ray { aim: Some(aim), far, ..self }
    }
}

pub enum Course {
    /// Or overflows far away. The direction holds the held variables along which it still falls there; the free ones have settled.
    Rises(Vec<f64>),
    Level,
    Lower(Vec<f64>),
    /// Still falls at the far end, though by too little to show in the value.
    Falls(Vec<f64>),
    /// Is undefined near the point, or straight after a fall.
    Ends,
    /// Seems to rise, but the floor of the valley was not found.
    Unknown,
}

pub struct Walk {
    pub course: Course,
    /// The furthest point at which nothing had changed.
    pub level_until: Option<Vec<f64>>,
    /// How far along the ray it has gone.
    pub length: f64,
    /// The rounding that a level objective may have hidden a change in.
    pub rounding: f64,
    /// Whether it rises, and only just.
    pub is_gradual: bool,
}

/// A point on the floor of the valley. Its rise and its slope are 0 if they could be rounding.
struct Sample {
    point: Point,
    rise: f64,
    slope: f64,
    rounding: f64,
    is_settled: bool,
    falling_part: Vec<f64>,
}

impl Sample {
    fn is_level(&self) -> bool {
        self.rise == 0.0 && self.slope == 0.0
    }

    fn into_level_walk(self, length: f64) -> Walk {
        let (level_until, rounding) = (Some(self.point.x), self.rounding);
        Walk { course: Course::Level, level_until, length, rounding, is_gradual: false }
    }
}

struct Probe<'a> {
    local: &'a Local<'a>,
    direction: Vec<f64>,
    /// Changes of the objective up to this are what rule 1 has allowed for.
    tolerance: f64,
}

/// Along `side` times the ray. A fall counts only if it is more than `allowance`.
pub fn walk(problem: &mut Problem, local: &Local, ray: &Ray, side: f64, allowance: f64) -> Halting<Walk> {
    let tolerance = local.fall_allowed().max(allowance);
    let along = |way: &[f64]| Probe { local, direction: vector::from_fn(way.len(), |at| side * way[at]), tolerance };
    let sample_far = || along(ray.aim.as_ref().unwrap_or(&ray.direction)).sample(problem, ray.far);
    let mut furthest = ray.tries_far_first.then(sample_far).transpose()?;
    if let Some(far) = furthest.as_mut().and_then(|far| far.take_if(|far| far.is_level())) {
        return Ok(far.into_level_walk(ray.far));
    }
    let probe = along(&ray.direction);
    if let Some(Some(far)) = furthest.as_ref().filter(|_| ray.may_fall_back)
        && let Some(walk) = probe.level_before_bend(problem, ray, far)?
    {
        return Ok(walk);
    }
    let (growth, mut length) = (GROWTH.max((ray.far / ray.near).powf(1.0 / MOST_LENGTHS)), ray.near);
    let (mut level_until, mut is_falling, mut is_gradual) = (None, true, false);
    let course = loop {
        let known = furthest.take_if(|_| length >= ray.far);
        let Some(sample) = known.map_or_else(|| probe.sample(problem, length), Ok)? else {
            break if is_falling || ray.is_short { Course::Ends } else { Course::Rises(Vec::new()) };
        };
        if sample.rise < 0.0 {
            break Course::Lower(probe.further_down(problem, sample.point)?);
        }
        if sample.rise > 0.0 {
            is_gradual = sample.is_settled && sample.rise <= GRADUAL * tolerance.max(ROUNDING_MARGIN * sample.rounding);
            break if sample.is_settled { Course::Rises(sample.falling_part) } else { Course::Unknown };
        }
        (level_until, is_falling) = (Some(sample.point.x.clone()), sample.slope < 0.0);
        if length >= ray.far {
            break if is_falling { Course::Falls(probe.further_down(problem, sample.point)?) } else { Course::Level };
        }
        length = (length * growth).min(ray.far);
    };
    Ok(Walk { course, level_until, length, rounding: 0.0, is_gradual })
}

impl Probe<'_> {
    /// A sample beyond a bend that finds no floor, or one that is abruptly higher, has strayed from the valley and says
    /// nothing of it. One before the bend then decides.
    fn level_before_bend(&self, problem: &mut Problem, ray: &Ray, far: &Sample) -> Halting<Option<Walk>> {
        let abrupt = ABRUPT * self.tolerance.max(ROUNDING_MARGIN * far.rounding);
        if far.rise <= if far.is_settled { abrupt } else { 0.0 } {
            return Ok(None);
        }
        let length = ray.length_before(SLIGHT_BEND, 0.0, problem, self.local)?;
        if length == ray.far {
            return Ok(None);
        }
        Ok(self.sample(problem, length)?.filter(Sample::is_level).map(|sample| sample.into_level_walk(length)))
    }

    /// `None` where the objective is undefined.
    fn sample(&self, problem: &mut Problem, length: f64) -> Halting<Option<Sample>> {
        let (base, bounds) = (self.local.point, problem.bounds);
        let mut point = problem.point_along(&base.x, length, &self.direction)?;
        if !point.is_usable() {
            return Ok(None);
        }
        // Not a digit has changed, as for a level that no row has. There is no floor to find, nor rounding to bound.
        if point.value == base.value && point.gradient == base.gradient && point.slope(&self.direction) == 0.0 {
            let rounding = self.local.rounding.value;
            return Ok(Some(Sample {
                point,
                rise: 0.0,
                slope: 0.0,
                rounding,
                is_settled: true,
                falling_part: Vec::new(),
            }));
        }
        // Under a large constant only the slopes show a change.
        let is_hidden = self.tolerance < self.local.rounding.value;
        let integrated = |point: &Point| {
            let way = vector::from_fn(base.x.len(), |at| point.x[at] - base.x[at]);
            (0.5 * (base.slope(&way) + point.slope(&way)), way)
        };
        let (change, way) = integrated(&point);
        let is_lower = base.value - point.value > self.tolerance.max(ROUNDING_MARGIN * self.local.rounding.value);
        let is_settled = !(is_lower || is_hidden && change < -self.tolerance)
            && self.local.follows_valleys
            && settle(problem, self.local, &way, base.value, &mut point)?;
        let rounding = problem.rounding(&point)?;
        let is_stopped = |at: usize| bounds.is_some_and(|bounds| bounds.blocks(at, point.x[at], self.direction[at]));
        let moving = vector::from_fn(base.x.len(), |at| if is_stopped(at) { 0.0 } else { self.direction[at] });

        // What is left of the gradient across the valley is as much in doubt as its rounding.
        let mut errors = point.gradient.clone();
        Across::new(self.local, &self.direction, self.local.curvature.held.clone()).project_gradient(&mut errors);
        let slope_error = vector::sum(moving.len(), |at| (errors[at].abs() + rounding.gradient[at]) * moving[at].abs());
        let beyond = |amount: f64, error: f64| if amount.abs() > error { amount } else { 0.0 };
        let slope = beyond(point.slope(&moving), CLEAR_SLOPE * slope_error);
        let value_error = ROUNDING_MARGIN * (self.local.rounding.value + rounding.value);
        let measured = beyond(point.value - base.value, self.tolerance.max(value_error));
        let (change, way) = integrated(&point);
        let rounded = CLEAR_SLOPE * vector::sum(way.len(), |at| rounding.gradient[at] * way[at].abs());
        let is_clear = is_hidden && measured == 0.0 && (slope != 0.0 || !is_settled);
        let rise = if is_clear { beyond(change, self.tolerance.max(rounded)) } else { measured };
        let is_falling = |at: usize| {
            self.local.curvature.held[at]
                && point.gradient[at] * moving[at].signum() < -CLEAR_SLOPE * rounding.gradient[at]
        };
        let falling_part = vector::from_fn(moving.len(), |at| if is_falling(at) { moving[at] } else { 0.0 });
        Ok(Some(Sample { point, rise, slope, rounding: rounding.value, is_settled, falling_part }))
    }

    /// Goes on from a lower point, straight away from the one under examination, while the objective falls.
    fn further_down(&self, problem: &mut Problem, mut lowest: Point) -> Halting<Vec<f64>> {
        let base = &self.local.point.x;
        for _ in 0..MOST_EXTENSIONS {
            let way = vector::from_fn(base.len(), |at| lowest.x[at] - base[at]);
            let further = problem.point_along(base, GROWTH, &way)?;
            let is_level = further.value <= lowest.value + problem.noise(lowest.value);
            let is_lower =
                further.value < lowest.value - problem.noise(lowest.value) || (is_level && further.slope(&way) < 0.0);
            if !(is_lower && further.is_usable()) || further.x == lowest.x || lowest.value < MINUS_INFINITY {
                break;
            }
            lowest = further;
        }
        Ok(lowest.x)
    }
}
