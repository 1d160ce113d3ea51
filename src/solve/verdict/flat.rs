//! Rule 4: a flat direction needs a reason.

use super::finding::Obstacle;
use super::inquiry::{Inquiry, Lower, Shape};
use super::probe::{CLEAR_RISE, Ray};
use crate::linalg::vector;
use crate::solve::problem::{Curvature, FINEST_SHIFT, Halting};

/// Rule 2 where the Hessian is only ill-conditioned. It proves the minimum, whose value should still have six digits.
const ROUNDING_WITH_CURVATURE: f64 = 1e-6;
/// Two unit directions with a product above this are the same.
const PARALLEL: f64 = 1.0 - 1e-6;
/// Variables whose terms, squared, are this many times the variation that they add up to are cancelling each other.
const CANCELLING: f64 = 1e6;

/// For variables that together have no effect, or next to none.
pub fn free_variables(inquiry: &mut Inquiry) -> Halting<Lower> {
    let first = inquiry.local.weakest.direction.clone();
    match inquiry.probe(&first, true)? {
        Shape::Lower(x) => return Ok(Some(x)),
        // If a random direction of the flat ones is level, they all are.
        Shape::Level => return behind_a_symmetry(inquiry),
        Shape::Rises => {}
    }
    inquiry.local.curvature.factor_at_least(inquiry.problem, inquiry.local.shift)?;
    if inquiry.local.curvature.is_formed() && is_only_ill_conditioned(inquiry)? {
        inquiry.forget_probes();
        return inquiry.require_digits(ROUNDING_WITH_CURVATURE).map(|()| None);
    }
    inquiry.has_flat_directions = true;
    let mut others = Vec::new();
    for seed in 1..inquiry.most_probes as u64 {
        others.push(inquiry.local.weak_direction(inquiry.problem, seed)?.direction);
    }
    let curvature = &inquiry.local.curvature;
    let has_several = others.iter().any(|other| curvature.cosine(&first, other).abs() < PARALLEL);
    if has_several && let lower @ Some(_) = inquiry.probe_each(others, true)? {
        return Ok(lower);
    }
    // A rise along one flat direction brackets a minimum. Among several, a valley could run between the probes.
    if !inquiry.is_at_floor && (is_cancelling(inquiry)? || (has_several && is_quadratic(inquiry, &first)?)) {
        inquiry.object(Obstacle::IllConditioned { variable: inquiry.leader(&first) });
    }
    Ok(None)
}

/// A symmetry drowns a direction that is only nearly flat, such as the way to a limit. The Newton step still points along that.
/// Where it is too short to tell, or a probe is dear, the curvature beside the symmetry must hold.
fn behind_a_symmetry(inquiry: &mut Inquiry) -> Halting<Lower> {
    let suspect = match inquiry.local.is_step_negligible() || !inquiry.problem.has_instant_factor()? {
        true if inquiry.is_at_floor => None,
        true => inquiry.local.doubt_beside_flatness(inquiry.problem)?,
        false => Some(inquiry.local.correction.clone()),
    };
    inquiry.probe_each(suspect, true)
}

/// Whether rules 1 and 3 hold once the small eigenvalues are resolved by products. If so, they stay resolved.
fn is_only_ill_conditioned(Inquiry { local, problem, .. }: &mut Inquiry) -> Halting<bool> {
    let usual = std::mem::replace(&mut local.shift, FINEST_SHIFT);
    local.solve_newton_step(problem)?;
    let holds =
        local.is_resolved && local.is_stationary() && !local.is_flat(&local.weakest) && local.doubt(problem)?.is_none();
    if !holds {
        local.shift = usual;
        local.solve_newton_step(problem)?;
    }
    Ok(holds)
}

fn is_cancelling(Inquiry { local, problem, .. }: &mut Inquiry) -> Halting<bool> {
    let terms = local.curvature.length(&local.curvature.free_part(&local.point.x));
    Ok(terms * terms > CANCELLING * local.variation(problem, &local.point.x)?)
}

/// Whether the curvature along a direction stays about what it is, so that it is flat only beside the others.
fn is_quadratic(Inquiry { local, problem, .. }: &mut Inquiry, direction: &[f64]) -> Halting<bool> {
    let Some(ray) = Ray::new(local, direction, true) else { return Ok(false) };
    let mut product = vec![0.0; direction.len()];
    let mut curvature_at = |length: f64| {
        problem.hessian_vector(&problem.moved(&local.point.x, length, &ray.direction), &ray.direction, &mut product)?;
        Halting::Ok(vector::dot(&ray.direction, &local.curvature.free_part(&product)))
    };
    Ok(curvature_at(ray.far)? <= 2.0 * curvature_at(0.0)?)
}

/// For the variables that the Hessian says nothing of.
pub fn held_variables(inquiry: &mut Inquiry) -> Halting<Lower> {
    let Curvature { idle, cusps, .. } = &inquiry.local.curvature;
    inquiry.has_flat_directions |= !idle.is_empty();
    // Most often the objective does not read them, as for levels that no row has.
    if !idle.is_empty() && cusps.is_empty() && inquiry.problem.objective.ignores(&inquiry.local.point.x, idle)? {
        return alone_and_together(inquiry, false);
    }
    // Variables at 0 are probed much further than others, so the two kinds cannot share a probe.
    let zeros = idle.iter().filter(|&&at| inquiry.local.point.x[at] == 0.0).count();
    if idle.len() < 2 || (1..idle.len()).contains(&zeros) || !cusps.is_empty() {
        return alone_and_together(inquiry, true);
    }
    // If they have no effect, one random direction shows that for all.
    let mut direction = vec![0.0; inquiry.problem.dimension];
    // The random factors are positive, so that a variable on a bound goes inwards.
    idle.iter().for_each(|&at| direction[at] = step_inwards(inquiry, at) * (2.0 + vector::scatter(1, at)));
    let earlier = inquiry.obstacle.take();
    let shape = inquiry.probe(&direction, false)?;
    // Its own obstacle comes last, since a probe of one variable is better at naming the culprit.
    let obstacle = std::mem::replace(&mut inquiry.obstacle, earlier);
    if let Shape::Lower(x) = shape {
        return Ok(Some(x));
    }
    let lower = alone_and_together(inquiry, obstacle.is_some() || !matches!(shape, Shape::Level))?;
    obstacle.into_iter().for_each(|obstacle| inquiry.object(obstacle));
    Ok(lower)
}

fn step_inwards(Inquiry { local, problem, .. }: &Inquiry, at: usize) -> f64 {
    let is_blocked = problem.bounds.is_some_and(|bounds| bounds.blocks(at, local.point.x[at], 1.0));
    (if is_blocked { -1.0 } else { 1.0 }) / local.curvature.weights[at].sqrt()
}

fn alone_and_together(inquiry: &mut Inquiry, with_idle: bool) -> Halting<Lower> {
    let (curvature, x) = (&inquiry.local.curvature, &inquiry.local.point.x);
    let weightless = [&curvature.cusps[..], if with_idle { &curvature.idle } else { &[] }].concat();
    let groups = [(weightless, false), (inquiry.local.degenerate.clone(), true)].map(|(variables, is_weighed)| {
        let steps: Vec<_> = variables.into_iter().map(|at| (at, step_inwards(inquiry, at))).collect();
        (steps, is_weighed)
    });
    for (steps, is_weighed) in groups {
        // Seed 0 takes every variable inwards.
        let along = |steps: &[(usize, f64)], seed: u64| {
            let mut direction = vec![0.0; x.len()];
            steps
                .iter()
                .for_each(|&(at, step)| direction[at] = step * if seed == 0 { 1.0 } else { vector::scatter(seed, at) });
            direction
        };
        let alone = steps.chunks(1).take(inquiry.most_probes).map(|step| along(step, 0));
        let together = (0..inquiry.most_probes as u64).filter(|_| steps.len() > 1).map(|seed| along(&steps, seed));
        if let lower @ Some(_) = inquiry.probe_each(alone.chain(together), is_weighed)? {
            return Ok(lower);
        }
    }
    Ok(None)
}

/// A variable that does next to nothing over its own size is either near 0, and then matters further out on both
/// sides, or has been lost.
pub fn require_effects(
    Inquiry { local, problem, is_at_floor, most_probes, obstacle, .. }: &mut Inquiry,
) -> Halting<()> {
    let (x, noise) = (&local.point.x, local.value_noise());
    let reach = |at: usize| (CLEAR_RISE * noise / local.curvature.weights[at]).sqrt();
    let suspects = (0..x.len()).filter(|&at| !local.curvature.held[at] && x[at].abs() < reach(at) && !*is_at_floor);
    for (variable, side) in suspects.take(*most_probes).flat_map(|variable| [(variable, 1.0), (variable, -1.0)]) {
        let far = problem.moved(x, side * reach(variable), &vector::from_fn(x.len(), |at| f64::from(at == variable)));
        let is_cut_short = far[variable] != x[variable] + side * reach(variable);
        // Halfway, in digits, between the noise and what the variable's curvature promises.
        if !is_cut_short && (problem.value(&far)? - local.point.value).abs() <= CLEAR_RISE.sqrt() * noise {
            obstacle.get_or_insert(Obstacle::NoEffect { variable });
        }
    }
    Ok(())
}
