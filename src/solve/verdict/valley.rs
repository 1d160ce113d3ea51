//! Back to the floor of a valley that bends: Newton's method across a direction, with Levenberg's damping. The factor
//! from the point under examination preconditions it, for as long as that works.

use super::local::Local;
use crate::linalg::conjugate::{ConjugateGradients, Exit};
use crate::linalg::secant::Secants;
use crate::linalg::vector;
use crate::solve::problem::{Curvature, Halting, Point, Problem, ROUNDING_MARGIN};

/// The shift of the preconditioner. The eigenvalues of flat directions change by more than this on the way.
pub const PRECONDITIONER_SHIFT: f64 = 1e-6;
/// At a minimum of higher order each step gains only a constant factor.
const MOST_STEPS: usize = 60;
/// Where the point's own curvature still holds, this many steps reach the floor.
const STEPS_ON_OLD_FACTOR: usize = 8;
const MOST_HALVINGS: usize = 10;
/// A factor that needs more products than this, and than a part of what a new one costs, is replaced by one from the trial point.
const SOLVER: ConjugateGradients = ConjugateGradients::new(1e-2, 40);
const PART_OF_A_FACTOR: usize = 4;
/// The floor is reached once a step promises no more than this part of the noise, or of the height above the point.
/// Where only the slope along the way can show a change, it takes the cube of this part of that.
const PART_LEFT: f64 = 1e-3;
/// A Newton step gains half of what its slope promises. One that gains this part had more damping than curvature, as
/// where the floor is far to one side, and the next may go so many times as far.
const HELD_BACK: f64 = 0.75;
const REACH_GROWTH: f64 = 4.0;
/// One secant is kept for so many entries in a row of the matrix, so that they all take less time than its factor does.
const ENTRIES_PER_SECANT: f64 = 8.0;

/// The variables that are not held, less one direction.
pub struct Across<'a> {
    curvature: &'a Curvature,
    held: Vec<bool>,
    /// Of unit length, or zero.
    direction: Vec<f64>,
}

impl<'a> Across<'a> {
    pub fn new(local: &'a Local, direction: &[f64], held: Vec<bool>) -> Across<'a> {
        let (curvature, mut direction) =
            (&local.curvature, vector::from_fn(held.len(), |at| if held[at] { 0.0 } else { direction[at] }));
        let length = curvature.length(&direction);
        vector::update(&mut direction, |_, entry| if length > 0.0 { entry / length } else { 0.0 });
        Across { curvature, held, direction }
    }

    pub fn project_gradient(&self, gradient: &mut [f64]) {
        vector::clear_held(gradient, &self.held);
        self.curvature.add_weighted(-vector::dot(&self.direction, gradient), &self.direction, gradient);
    }

    /// The damped Newton step at `x`, to be subtracted, and whether the preconditioner is spent. The directions in which that
    /// is most wrong, such as flat ones that have turned, stay much the same, so the products are added to `secants`.
    fn correction(
        &self,
        problem: &mut Problem,
        x: &[f64],
        gradient: &[f64],
        damping: f64,
        (preconditioner, secants): (&Curvature, &mut Secants),
        solver: &ConjugateGradients,
    ) -> Halting<(Vec<f64>, bool)> {
        let (weights, mut learnt) = (&preconditioner.weights, Secants::default());
        let most_secants = (preconditioner.row_length() / ENTRIES_PER_SECANT) as usize;
        let times = |direction: &[f64], out: &mut [f64]| {
            problem.hessian_vector(x, direction, out)?;
            preconditioner.add_weighted(damping, direction, out);
            self.project_gradient(out);
            if secants.count() + learnt.count() < most_secants {
                learnt.add(direction.to_vec(), out.to_vec());
            }
            Halting::Ok(())
        };
        let precondition = |residual: &[f64], out: &mut [f64]| {
            secants.solve(residual, |rest, out| preconditioner.precondition(rest, out), out);
            vector::clear_held(out, &self.held);
            vector::add_multiple(-self.curvature.weighted_dot(&self.direction, out), &self.direction, out);
        };
        let (correction, exit) = solver.solve(gradient, times, precondition)?;
        secants.append(learnt);
        let is_empty = correction.iter().all(|&entry| entry == 0.0);
        let correction = if is_empty { vector::from_fn(x.len(), |at| gradient[at] / weights[at]) } else { correction };
        Ok((correction, matches!(exit, Exit::OutOfProducts)))
    }
}

/// Moves `trial`, which is `way` from where it set out, down across that. Says whether it came close enough to the floor
/// to be compared with `level`.
pub fn settle(problem: &mut Problem, local: &Local, way: &[f64], level: f64, trial: &mut Point) -> Halting<bool> {
    let Local { curvature, rounding, noise, shift, .. } = local;
    // Digits below the noise only sharpen the slope. With no factor they would double the cost, and values say more.
    let negligible = if curvature.is_formed() || *noise < rounding.value { PART_LEFT * noise } else { *noise };
    // With no factor, another preconditioner would be no better, and conjugate gradients lose by starting again.
    let patience = if curvature.is_formed() {
        problem.cost_of_factor()?.unwrap_or(0) / PART_OF_A_FACTOR
    } else {
        local.most_products
    };
    let solver = ConjugateGradients { most_products: patience.max(SOLVER.most_products), ..SOLVER };
    // A dear factor is replaced not after some steps, but once the iterations on it have cost as much as a new one.
    let is_dear = patience > SOLVER.most_products && !problem.has_instant_factor()?;
    let (iterations_for_a_factor, mut when_factored) =
        (curvature.cost_in_iterations().filter(|_| is_dear), problem.counts.hessian_vector);
    // A variable that a step would push through its bound is held from then on.
    let (mut pushed_out, mut is_spent, mut own) = (Vec::new(), false, None);
    let (mut reach, mut secants) = (1.0, Secants::default());
    for step in 0..MOST_STEPS {
        let mut held: Vec<bool> =
            problem.held(trial).iter().zip(&curvature.held).map(|(here, before)| here | before).collect();
        pushed_out.iter().for_each(|&at| held[at] = true);
        let (across, mut gradient) = (Across::new(local, way, held), trial.gradient.clone());
        across.project_gradient(&mut gradient);
        if gradient.iter().zip(&rounding.gradient).all(|(entry, error)| entry.abs() <= *error) {
            return Ok(true);
        }
        let iterations = problem.counts.hessian_vector - when_factored;
        if is_spent || iterations_for_a_factor.map_or(step >= STEPS_ON_OLD_FACTOR, |most| iterations >= most) {
            let there = own.insert(Curvature::new(problem, trial, across.held.clone(), curvature.is_formed())?);
            there.factor_at_least(problem, there.resolution())?;
            (secants, when_factored) = (Secants::default(), problem.counts.hessian_vector);
        }
        // So damped, no step is longer than `reach` times the way from the point, however flat the other directions are.
        let preconditioner = own.as_ref().unwrap_or(curvature);
        let distance = reach * preconditioner.length(&curvature.free_part(way));
        let damping =
            if distance > 0.0 { preconditioner.steepness(&gradient) / distance } else { PRECONDITIONER_SHIFT };
        let corrected = (preconditioner, &mut secants);
        let correction;
        (correction, is_spent) =
            across.correction(problem, &trial.x, &gradient, damping.max(*shift), corrected, &solver)?;
        let blocked = problem.bounds.map_or(Vec::new(), |bounds| bounds.blocked(&trial.x, &correction));
        if !blocked.is_empty() {
            pushed_out.extend(blocked);
            continue;
        }
        let promised = vector::dot(&gradient, &correction);
        let mut height = (trial.value - level).abs();
        if height <= ROUNDING_MARGIN * rounding.value {
            height = height.max(PART_LEFT.powi(2) * trial.slope(way).abs());
        }
        if !is_spent && promised <= negligible.max(PART_LEFT * height) {
            return Ok(true);
        }
        let before = trial.value;
        if !promised.is_finite() || !step_down(problem, trial, &correction, promised)? {
            return Ok(promised <= problem.rounding(trial)?.value.max(*noise) / PART_LEFT);
        }
        // Where rounding hides the gain, the slope that is left shows it.
        let was_held_back = match promised > rounding.value {
            true => before - trial.value > HELD_BACK * promised + rounding.value,
            false => (promised + trial.slope(&correction)) / 2.0 > HELD_BACK * promised,
        };
        reach = if was_held_back { REACH_GROWTH * reach } else { reach };
    }
    Ok(false)
}

/// Where the values differ only by rounding, a step is good if it takes away most of the slope.
fn step_down(problem: &mut Problem, trial: &mut Point, correction: &[f64], promised: f64) -> Halting<bool> {
    for halvings in 0..MOST_HALVINGS {
        let next = problem.point_along(&trial.x, -0.5f64.powi(halvings as i32), correction)?;
        let is_flatter =
            next.value <= trial.value + problem.noise(trial.value) && next.slope(correction).abs() < 0.5 * promised;
        if next.is_usable() && (next.value < trial.value || is_flatter) {
            *trial = next;
            return Ok(true);
        }
    }
    Ok(false)
}
