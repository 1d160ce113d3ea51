//! Rule 5: the pieces that meet at a kink. The Hessian at the point is that of only one of them.

use super::doubt::STEPS_CHECKED;
use super::local::Local;
use crate::linalg::vector;
use crate::objective::{Hazard, HazardKind};
use crate::solve::problem::{Halting, Point, Problem};

/// With more ties than this, random points would miss some of the pieces.
const MOST_TIES: usize = 3;
/// Pairs of opposite points. They miss one of the eight pieces of three ties about once in a hundred times.
const PAIRS_OF_POINTS: u64 = 20;
/// Where pieces join smoothly, the gradient changes by no more than this many times what the weights predict.
const SMOOTH_CHANGE: f64 = 1e3;

pub struct Pieces {
    /// Directions in which some piece might fall.
    pub directions: Vec<Vec<f64>>,
    /// Set unless all the pieces were seen, and join smoothly.
    pub unexamined: Option<Hazard>,
}

/// A random point as far away as the minimum may be. Variables that a bound holds firmly stay.
fn beside(problem: &Problem, local: &Local, seed: u64, side: f64) -> Vec<f64> {
    let Local { point, curvature, correction, degenerate, .. } = local;
    let spread = |at: usize| vector::scatter(seed, at) * local.uncertainty(at) - correction[at];
    let mut step = curvature.free_part(&vector::from_fn(point.x.len(), spread));
    curvature.cusps.iter().chain(&curvature.idle).chain(degenerate).for_each(|&at| step[at] = spread(at));
    problem.moved(&point.x, side * STEPS_CHECKED, &step)
}

/// `None` if there is no kink at hand.
pub fn examine(problem: &mut Problem, local: &Local) -> Halting<Option<Pieces>> {
    if problem.objective.is_smooth() {
        return Ok(None);
    }
    let (point, mut worst, mut across_convex) = (local.point, None::<(usize, Hazard)>, None);
    for side in [1.0, -1.0] {
        let other = beside(problem, local, 0, side);
        let (convex, kinks): (Vec<Hazard>, Vec<Hazard>) = problem
            .objective
            .kinks(&point.x, &other)?
            .into_iter()
            .partition(|kink| kink.kind == HazardKind::ConvexKink);
        let ties = kinks.iter().map(|kink| kink.affected).sum();
        worst = worst.into_iter().chain(kinks.first().map(|&first| (ties, first))).max_by_key(|&(ties, _)| ties);
        if !convex.is_empty() {
            across_convex = Some(vector::from_fn(other.len(), |at| other[at] - point.x[at]));
        }
    }
    // At convex kinks a minimum of one piece is one of the whole. A probe only shows whether the others are level.
    let Some((ties, kink)) = worst else {
        return Ok(across_convex.map(|way| Pieces { directions: vec![way], unexamined: None }));
    };
    let (curvature, mut pieces) = (&local.curvature, Pieces { directions: Vec::new(), unexamined: None });
    let pairs = if ties <= MOST_TIES { PAIRS_OF_POINTS } else { 1 };
    for (seed, side) in (0..pairs).flat_map(|seed| [(seed, 1.0), (seed, -1.0)]) {
        let mut other = Point::at(beside(problem, local, seed, side));
        problem.evaluate(&mut other)?;
        if !other.is_usable() || other.x == point.x {
            continue;
        }
        let way = vector::from_fn(other.x.len(), |at| other.x[at] - point.x[at]);
        let change =
            vector::from_fn(way.len(), |at| if way[at] == 0.0 { 0.0 } else { other.gradient[at] - point.gradient[at] });
        let is_smooth = curvature.steepness(&change) <= SMOOTH_CHANGE * curvature.length(&way)
            && (other.value - point.value).abs()
                <= SMOOTH_CHANGE * (local.rounding.value + curvature.length(&way).powi(2));
        if !is_smooth {
            pieces.unexamined = Some(kink);
            pieces.directions.push(vector::from_fn(way.len(), |at| change[at] / curvature.weights[at]));
            pieces.directions.push(way);
        } else if let Some(weak) = Local::weak_direction_at(problem, &other)? {
            // Idle variables have next to no curvature there, so they can drown the others in it.
            pieces.directions.extend((!curvature.idle.is_empty()).then(|| curvature.free_part(&weak)));
            pieces.directions.push(weak);
        }
    }
    pieces.unexamined = pieces.unexamined.or((ties > MOST_TIES).then_some(kink));
    Ok(Some(pieces))
}
