//! Profile intervals: how far a parameter can move, with the others refitted, before the objective has risen by a
//! given amount.

use crate::error::Result;
use crate::objective::Bounds;

/// The first step, as a part of the linearised half-width: short, so that the refit starts close to its answer.
const FIRST_STEP: f64 = 0.5;
/// Each step outwards takes the distance up by a factor in this range.
const GROWTH: [f64; 2] = [1.2, 3.0];
/// An end is open if the objective has not risen enough after this many, at about 10¹¹ times the half-width.
const MOST_STEPS: usize = 24;
/// An end is found when the root of the rise is right to this part, or the bracket is this part of the distance.
const TOLERANCE: f64 = 1e-8;
/// Beyond this height a line through the two ends says little, and the bracket is halved.
const STEEP: f64 = 4.0;
const MOST_REFINEMENTS: usize = 80;

/// Minimises from a start within bounds, and gives the point and its value; `None` where the objective is undefined.
pub(crate) type Refit<'r> = dyn FnMut(&[f64], &Bounds) -> Result<Option<(Vec<f64>, f64)>> + 'r;

pub(crate) struct Profile<'p> {
    pub x: &'p [f64],
    pub value: f64,
    pub bounds: Bounds,
    pub refit: &'p mut Refit<'p>,
    /// The lowest value that any refit has had.
    pub lowest: f64,
}

/// A refit at some distance from the minimum.
#[derive(Clone)]
struct Station {
    x: Vec<f64>,
    distance: f64,
    /// The root of the rise as a part of the rise that is sought, which is nearly linear in the distance.
    height: f64,
}

/// One side of one parameter.
#[derive(Clone, Copy)]
struct Course {
    variable: usize,
    side: f64,
    rise: f64,
}

impl Profile<'_> {
    /// The ends of an interval, or `None` for an open one. A bound that is reached first is the end.
    pub fn interval(&mut self, variable: usize, half_width: f64, rise: f64) -> Result<[Option<f64>; 2]> {
        let mut end = |side| self.end(Course { variable, side, rise }, FIRST_STEP * half_width);
        Ok([end(-1.0)?, end(1.0)?])
    }

    fn station(&mut self, course: Course, distance: f64, from: &Station) -> Result<Station> {
        let (variable, mut x, mut bounds) = (course.variable, from.x.clone(), self.bounds.clone());
        x[variable] = bounds.clamp(variable, self.x[variable] + course.side * distance);
        (bounds.lower[variable], bounds.upper[variable]) = (x[variable], x[variable]);
        let distance = (x[variable] - self.x[variable]).abs();
        let (x, value) = (self.refit)(&x, &bounds)?.unwrap_or((x, f64::INFINITY));
        self.lowest = self.lowest.min(value);
        Ok(Station { x, distance, height: ((value - self.value).max(0.0) / course.rise).sqrt() })
    }

    fn end(&mut self, course: Course, mut distance: f64) -> Result<Option<f64>> {
        let Course { variable, side, .. } = course;
        let mut inner = Station { x: self.x.to_vec(), distance: 0.0, height: 0.0 };
        for _ in 0..MOST_STEPS {
            if self.bounds.blocks(variable, inner.x[variable], side) {
                return Ok(Some(inner.x[variable]));
            }
            let mut next = self.station(course, distance, &inner)?;
            if next.height >= 1.0 {
                next = self.crossing(course, inner, next)?;
                if next.height >= 1.0 - TOLERANCE {
                    return Ok(Some(next.x[variable]));
                }
            }
            distance = next.distance * (GROWTH[0] / next.height).clamp(GROWTH[0], GROWTH[1]);
            inner = next;
        }
        Ok(None)
    }

    /// Where the height passes 1 between two stations. If it seemed to only because a refit came from too far away, the
    /// result is lower than that.
    fn crossing(&mut self, course: Course, mut inner: Station, mut outer: Station) -> Result<Station> {
        // Regula falsi, with the weight of an end halved while it stays (the Illinois rule).
        let (mut below, mut above, mut was_inside) = (1.0 - inner.height, outer.height - 1.0, None);
        for _ in 0..MOST_REFINEMENTS {
            let width = outer.distance - inner.distance;
            if width <= TOLERANCE * outer.distance {
                break;
            }
            let share = if outer.height > STEEP { 0.5 } else { below / (below + above) };
            let next = self.station(course, inner.distance + share * width, &inner)?;
            if (next.height - 1.0).abs() <= TOLERANCE {
                return Ok(next);
            }
            let is_inside = next.height < 1.0;
            let kept = if was_inside.replace(is_inside) == Some(is_inside) { 0.5 } else { 1.0 };
            if is_inside {
                (below, above, inner) = (1.0 - next.height, kept * above, next);
            } else {
                (below, above, outer) = (kept * below, next.height - 1.0, next);
            }
        }
        self.station(course, outer.distance, &inner)
    }
}
