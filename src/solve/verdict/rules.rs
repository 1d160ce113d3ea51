//! The rules in order.

use super::finding::{Evidence, Finding, Minimum, Obstacle};
use super::flat;
use super::inquiry::{Inquiry, Lower};
use super::local::Local;
use super::pieces;
use super::probe::{Course, Ray, walk};
use crate::linalg::vector;
use crate::solve::problem::{Halting, MINUS_INFINITY, Point, Problem};

/// Rule 2: the part of the objective's variation that may be rounding, if probes are relied on. They prove only as
/// much as they can see. Ordinary sums lose up to four digits of the sixteen.
const ROUNDING_WITH_PROBES: f64 = 1e-11;

pub fn examine(problem: &mut Problem, point: &Point) -> Halting<Finding> {
    if !point.is_usable() || point.value < MINUS_INFINITY {
        return Ok(Finding::NotStationary(problem.projected_gradient(point)));
    }
    let local = Local::new(problem, point)?;
    let is_formed = local.curvature.is_formed();
    let finding = apply_rules(problem, local)?;
    // Only a factor can tell a flat direction from one that is merely ill-conditioned.
    let wants_factor =
        !is_formed && matches!(&finding, Finding::Unverified(obstacle) if !matches!(obstacle, Obstacle::Kink(_)));
    if wants_factor && let Some(local) = Local::factored(problem, point)? {
        return apply_rules(problem, local);
    }
    Ok(finding)
}

fn apply_rules(problem: &mut Problem, local: Local) -> Halting<Finding> {
    let point = local.point;
    if !local.is_stationary() {
        return Ok(Finding::NotStationary(local.correction));
    }
    let mut inquiry = Inquiry::new(problem, local)?;
    if let Some(x) = beyond_ripples(&mut inquiry)? {
        return Ok(Finding::Lower { x, curves_down: false });
    }
    if let Some(x) = curvature(&mut inquiry)? {
        return Ok(Finding::Lower { x, curves_down: inquiry.local.weakest.curves_down() });
    }
    if let Some(x) = flat::held_variables(&mut inquiry)?.map_or_else(|| kinks(&mut inquiry), |x| Ok(Some(x)))? {
        return Ok(Finding::Lower { x, curves_down: false });
    }
    if let Some(x) = inquiry.look_for_hidden_limit()? {
        return Ok(Finding::Lower { x, curves_down: false });
    }
    if inquiry.has_probed && inquiry.obstacle.is_none() {
        inquiry.require_digits(ROUNDING_WITH_PROBES)?;
        flat::require_effects(&mut inquiry)?;
    }
    let Inquiry { problem, local, obstacle, has_flat_directions, has_fading_curvature, .. } = inquiry;
    if let Some(obstacle) = obstacle {
        return Ok(Finding::Unverified(obstacle));
    }
    let evidence = Evidence {
        is_factored: local.curvature.is_formed(),
        has_flat_directions: has_flat_directions || has_fading_curvature,
        is_step_negligible: local.is_step_negligible(),
        free: problem.held(point).into_iter().filter(|&held| !held).count(),
        is_rewritten: false,
    };
    let decrease = (local.decrement - local.noise).max(0.0);
    Ok(Finding::Minimum(Minimum { evidence, correction: local.correction, decrease }))
}

/// Rule 1 excuses a slope by the curvature. Where that is of ripples finer than the variables' last digits, as in `sin(x)/2 - x`
/// at 1e20, the objective still falls as the slope says.
fn beyond_ripples(inquiry: &mut Inquiry) -> Halting<Lower> {
    /// Far more than the last digits, and still far less than what rule 1 calls negligible.
    const PART_MOVED: f64 = 1e-10;
    /// A change over what the slope promises. The ripples add to the slope, and not to the change.
    const AS_PROMISED: std::ops::Range<f64> = 0.5..2.0;
    let (Point { x, gradient, .. }, local) = (inquiry.local.point, &inquiry.local);
    let slope = vector::sum(x.len(), |at| if local.curvature.held[at] { 0.0 } else { gradient[at] * x[at] });
    if inquiry.is_at_floor || PART_MOVED * slope.abs() <= local.fall_allowed().max(local.value_noise()) {
        return Ok(None);
    }
    let (free, level) = (local.curvature.free_part(x), local.point.value);
    let [downhill, uphill] = [-1.0, 1.0].map(|side| inquiry.problem.moved(x, side * PART_MOVED.copysign(slope), &free));
    if inquiry.problem.value(&downhill)?.is_finite() {
        return Ok(inquiry.is_clearly_lower(&downhill)?.then_some(downhill));
    }
    // Where the formula overflows, only the other side can show that the slope is real.
    let rise = inquiry.problem.value(&uphill)? - level;
    if AS_PROMISED.contains(&(rise / (PART_MOVED * slope.abs()))) {
        let variable =
            (0..x.len()).max_by(|&a, &b| (gradient[a] * free[a]).abs().total_cmp(&(gradient[b] * free[b]).abs()));
        inquiry.object(Obstacle::DomainEdge { variable: variable.unwrap_or(0) });
    }
    Ok(None)
}

/// Rule 3, which hands flat directions on to rule 4.
fn curvature(inquiry: &mut Inquiry) -> Halting<Lower> {
    if inquiry.local.weakest.curves_down() && inquiry.problem.bounds.is_some() {
        let weakest = inquiry.local.weakest.direction.clone();
        if let lower @ Some(_) = inquiry.probe_each([weakest], true)? {
            return Ok(lower);
        }
        inquiry.local.hold_degenerate_bounds(inquiry.problem)?;
    }
    if !inquiry.is_at_floor && inquiry.local.is_clearly_concave(inquiry.problem)? {
        inquiry.object(Obstacle::Concave { variable: inquiry.leader(&inquiry.local.weakest.direction) });
    }
    if inquiry.local.is_flat(&inquiry.local.weakest)
        && let lower @ Some(_) = flat::free_variables(inquiry)?
    {
        return Ok(lower);
    }
    let Some(doubt) = inquiry.local.doubt(inquiry.problem)? else { return Ok(None) };
    inquiry.has_fading_curvature = true;
    let mixed = vector::from_fn(doubt.downhill.len(), |at| vector::scatter(0, at) * doubt.downhill[at]);
    inquiry.probe_each(
        [doubt.direction, doubt.downhill, mixed].into_iter().filter(|direction| !direction.is_empty()),
        true,
    )
}

/// Rule 5.
fn kinks(inquiry: &mut Inquiry) -> Halting<Lower> {
    let Some(pieces) = pieces::examine(inquiry.problem, &inquiry.local)? else { return Ok(None) };
    // It is the kink that changes the Hessian.
    inquiry.has_fading_curvature = false;
    inquiry.has_proved_piece = !inquiry.has_probed;
    if let Some(kink) = pieces.unexamined.filter(|_| !inquiry.is_at_floor) {
        inquiry.object(Obstacle::Kink(kink));
    }
    inquiry.probe_each(pieces.directions.into_iter().take(2 * inquiry.most_probes), true)
}

/// For a point that is stationary enough for the user: a lower one that negative curvature or a kink accounts for.
pub fn find_saddle(problem: &mut Problem, point: &Point) -> Halting<Lower> {
    /// The slope alone would give a fall of about slope²/curvature before the curvature took over.
    const BEYOND_THE_SLOPE: f64 = 100.0;
    let mut local = Local::new(problem, point)?;
    let (weak, mut directions) = (local.weak_direction(problem, 0)?, Vec::new());
    if weak.curves_down() {
        let by_slope = point.slope(&weak.direction).powi(2) / local.curvature_along(problem, &weak.direction)?.abs();
        directions.push((weak.direction, BEYOND_THE_SLOPE * by_slope));
    }
    // A step of the size that the user accepts may cross any number of kinks, so only those at the point count.
    local.correction.fill(0.0);
    let pieces = pieces::examine(problem, &local)?.into_iter().flat_map(|pieces| pieces.directions);
    directions.extend(pieces.map(|direction| (direction, 0.0)));
    for (direction, allowance) in directions {
        let Some(ray) = Ray::new(&local, &direction, true) else { continue };
        for side in [1.0, -1.0] {
            if let Course::Lower(lower) = walk(problem, &local, &ray, side, allowance)?.course {
                return Ok(Some(lower));
            }
        }
    }
    Ok(None)
}
