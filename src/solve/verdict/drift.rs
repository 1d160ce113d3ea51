//! Objectives that fall for ever, or towards a limit that they never reach.

use crate::objective::Bounds;
use crate::solve::problem::{Halting, Point, Problem};
use crate::solve::vector;

/// Below this, arithmetic on the objective overflows, and it counts as minus infinity.
pub const BOTTOM: f64 = -1e300;

#[derive(Clone, Copy, Debug)]
pub struct Drift {
    /// The variable that runs away fastest.
    pub variable: usize,
    pub upwards: bool,
    /// Whether the objective tends to a finite limit.
    pub levels_off: bool,
    /// Whether it was followed to the end of the range of an f64, and not only seen to be under way.
    pub followed: bool,
}

impl Drift {
    /// A variable seen to grow and grow, unless a bound lies ahead of it.
    pub fn suspected(problem: &Problem, x: &[f64], variable: usize) -> Option<Drift> {
        let upwards = x[variable] > 0.0;
        is_open(problem.bounds, variable, upwards).then_some(Drift {
            variable,
            upwards,
            levels_off: true,
            followed: false,
        })
    }

    /// Whether the run itself came this way, and did not start on the level.
    pub fn has_travelled(&self, problem: &Problem, point: &Point) -> bool {
        let travel = point.x[self.variable] - problem.start[self.variable];
        travel != 0.0 && (travel > 0.0) == self.upwards
    }
}

fn is_open(bounds: Option<&Bounds>, variable: usize, upwards: bool) -> bool {
    bounds.is_none_or(|bounds| if upwards { bounds.upper[variable] } else { bounds.lower[variable] }.is_infinite())
}

struct Ray<'a, 'p> {
    problem: &'a mut Problem<'p>,
    from: &'a [f64],
    direction: Vec<f64>,
    trial: Point,
}

impl Ray<'_, '_> {
    fn slope_at(&mut self, length: f64) -> Halting<f64> {
        self.problem.move_along(self.from, length, &self.direction, &mut self.trial.x);
        self.problem.evaluate(&mut self.trial)?;
        let (gradient, direction) = (&self.trial.gradient, &self.direction);
        Ok(vector::sum(direction.len(), |at| if direction[at] == 0.0 { 0.0 } else { gradient[at] * direction[at] }))
    }

    /// Whether the slope, negative at one length and zero at another, vanishes by underflow or rounding. If not, the
    /// objective really is constant beyond a hinge, and every point there is a minimum.
    fn fades(&mut self, mut falling: f64, mut level: f64) -> Halting<bool> {
        if !self.problem.objective().has_branches() {
            return Ok(true);
        }
        for _ in 0..50 {
            let middle = 0.5 * (falling + level);
            if self.slope_at(middle)? != 0.0 { falling = middle } else { level = middle }
        }
        self.slope_at(falling)?;
        let steepest = vector::largest(self.from.len(), |at| {
            if self.direction[at] == 0.0 { 0.0 } else { self.trial.gradient[at].abs() }
        });
        let mut product = vec![0.0; self.from.len()];
        self.slope_at(level + 1e-6 * level.abs().max(1.0))?;
        self.problem.hessian_vector(&self.trial.x, &self.direction, &mut product)?;
        Ok(steepest < 1e-280 || vector::dot(&product, &self.direction) > 0.0)
    }
}

/// Follows a ray as far as an f64 goes, and reports a drift if the objective never turns up. It is known to be
/// higher `back` lengths behind the point.
pub fn follow(problem: &mut Problem, point: &Point, direction: &[f64], back: f64) -> Halting<Option<Drift>> {
    let bounds = problem.bounds;
    let direction =
        vector::from_fn(
            direction.len(),
            |at| if is_open(bounds, at, direction[at] > 0.0) { direction[at] } else { 0.0 },
        );
    let scales = problem.scales(&point.x);
    let pace = |at: usize| direction[at].abs() / scales.extent(at);
    let Some(variable) = (0..direction.len()).max_by(|&a, &b| pace(a).total_cmp(&pace(b))).filter(|&at| pace(at) > 0.0)
    else {
        return Ok(None);
    };
    let drift = |levels_off| Some(Drift { variable, upwards: direction[variable] > 0.0, levels_off, followed: true });
    let (furthest, far) =
        (1e300 / vector::largest(direction.len(), |at| direction[at].abs()).max(1.0), 1e8 / pace(variable));
    if point.value < BOTTOM {
        return Ok(drift(false));
    }
    let mut ray = Ray { problem, from: &point.x, direction: direction.clone(), trial: Point::at(point.x.clone()) };

    let (mut length, mut value, mut last_fall, mut falling_at) = (0.25, point.value, 0.0, None);
    while length < furthest {
        let slope = ray.slope_at(length)?;
        let (next, noise) = (ray.trial.value, ray.problem.noise(value));
        if next < BOTTOM && (falling_at.is_some() || next.is_finite()) {
            return Ok(drift(false));
        }
        if (!next.is_finite() || slope.is_nan()) && length > far {
            // The formula has overflowed, which says nothing against what was seen on the way.
            break;
        }
        if !(next <= value + noise && slope <= 0.0) {
            return Ok(None);
        }
        if slope == 0.0 {
            let from = falling_at.unwrap_or(-back);
            let fell = falling_at.is_some() || ray.slope_at(from)? != 0.0 || ray.trial.value > value + noise;
            let stays = ray.slope_at(4.0 * length)? == 0.0 && ray.trial.value <= value + noise;
            return Ok(if fell && stays && ray.fades(from, length)? { drift(true) } else { None });
        }
        (last_fall, value, falling_at) = (value - next, next, Some(length));
        length *= (length / 16.0).clamp(2.0, 1e6);
    }
    Ok(falling_at.and(drift(last_fall <= 1e-6 * (point.value - value))))
}

/// Follows the part of the recent travel that is large beside the variables themselves.
pub fn follow_travel(problem: &mut Problem, point: &Point, earlier: &[f64]) -> Halting<Option<Drift>> {
    let scales = problem.scales(&point.x);
    let pace = |at: usize| (point.x[at] - earlier[at]).abs() / scales.extent(at);
    let fastest = vector::largest(earlier.len(), pace);
    if fastest.is_nan() || fastest < 1e-2 {
        return Ok(None);
    }
    let direction =
        vector::from_fn(earlier.len(), |at| if pace(at) >= 1e-3 * fastest { point.x[at] - earlier[at] } else { 0.0 });
    follow(problem, point, &direction, 1.0)
}

/// Likewise for the whole run, and then for each variable by itself if there are few.
pub fn follow_any(problem: &mut Problem, point: &Point) -> Halting<Option<Drift>> {
    let (start, dimension) = (problem.start, point.x.len());
    let mut drift = follow_travel(problem, point, start)?;
    for variable in (0..dimension).filter(|_| (2..=16).contains(&dimension)) {
        if drift.is_none() && point.gradient[variable] * (point.x[variable] - start[variable]) < 0.0 {
            drift = follow_travel(
                problem,
                point,
                &vector::from_fn(dimension, |at| if at == variable { start[at] } else { point.x[at] }),
            )?;
        }
    }
    Ok(drift)
}
