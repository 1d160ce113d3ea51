//! Newton's method on the exact Hessian: factored if that is cheap, and by conjugate gradients if not. The trust
//! region is measured in the Hessian's own weights, so units do not matter.

use std::cell::Cell;
use std::rc::Rc;

use super::second_order::{Method, Modelled};
use crate::linalg::conjugate::{ConjugateGradients, Exit};
use crate::linalg::vector;
use crate::solve::problem::{Curvature, FINEST_SHIFT, FLAT_WITHIN, Halting, Point, Problem};
use crate::solve::steps::trust_region::{LocalModel, Proposal, TrustRegion};
use crate::solve::stopping::Run;

/// Weights fall by at most this factor in a step, or a variable whose curvature is passing through zero would be free
/// to go anywhere.
const WEIGHT_DECAY: f64 = 0.5;
/// A step is long enough within this part of the radius.
const RADIUS_TOLERANCE: f64 = 0.2;
const MOST_SHIFTS: usize = 40;
/// The search for the shift ends once it is bracketed within this factor.
const NARROW_BRACKET: f64 = 1.1;
/// A shift below this is rounding, and no sign of negative curvature.
const LEAST_NEGATIVE_CURVATURE: f64 = 1e-8;
const INVERSE_ITERATIONS: usize = 8;
/// Rounds of holding the variables that a step would push through their bounds.
const MOST_HOLDING_ROUNDS: usize = 3;
/// The range of the forcing term, which is the root of the gradient's progress (Nocedal and Wright, algorithm 7.1).
const FORCING: [f64; 2] = [1e-3, 0.1];
const MOST_PRODUCTS: usize = 5000;
/// A bisected shift goes at least this part of the way up its bracket, since a geometric mean with 0 would not move.
const SAFEGUARD: f64 = 1e-3;
/// For a matrix that lacks a term of low rank, which a few more iterations than that rank make up for.
const PRECONDITIONED: ConjugateGradients = ConjugateGradients::new(1e-8, 200);

/// What one model learns for the next.
#[derive(Default)]
struct Memory {
    /// The shift that gave the last step.
    shift: Cell<f64>,
    first_steepness: Cell<Option<f64>>,
    /// Whether conjugate gradients have cost more than forming the matrix would.
    needs_matrix: Cell<bool>,
}

#[derive(Default)]
pub struct Newton {
    /// A variable to keep where it is.
    pinned: Option<usize>,
    corrects_steps: bool,
    weights: Vec<f64>,
    memory: Rc<Memory>,
}

impl Newton {
    pub fn without(variable: usize) -> Newton {
        Newton { pinned: Some(variable), ..Newton::new(true) }
    }

    /// Second-order corrections let it take far longer steps along a narrow valley that bends.
    pub fn new(corrects_steps: bool) -> Newton {
        Newton { corrects_steps, ..Newton::default() }
    }

    fn weigh(&mut self, run: &Run, point: &Point, curvature: &mut Curvature) {
        // A variable at a cusp has no curvature to go by, but its gradient still says which way to move.
        for at in std::mem::take(&mut curvature.cusps) {
            curvature.held[at] = !curvature.is_complete();
        }
        let (old, path) = (std::mem::take(&mut self.weights), &run.path);
        self.weights = vector::from_fn(point.x.len(), |at| {
            let by_slope = if curvature.held[at] { 0.0 } else { point.gradient[at].abs() / path.extent(&point.x, at) };
            let own = if curvature.idle.binary_search(&at).is_ok() { 0.0 } else { curvature.weights[at].max(by_slope) };
            own.max(old.get(at).map_or(0.0, |old| WEIGHT_DECAY * old))
        });
        vector::update(
            &mut curvature.weights,
            |at, fallback| if self.weights[at].is_normal() { self.weights[at] } else { fallback },
        );
    }
}

impl Method for Newton {
    type Model = Quadratic;

    fn name(&self) -> &'static str {
        "newton"
    }

    fn region(&self) -> TrustRegion {
        TrustRegion { radius: f64::NAN, growth: 3.0, largest: f64::INFINITY }
    }

    fn model(
        &mut self,
        run: &mut Run,
        point: &Point,
        region: &mut TrustRegion,
    ) -> Halting<Option<Modelled<Quadratic>>> {
        // Over many steps, even a dear analysis of the Hessian pays.
        run.problem.layout()?;
        let mut held = run.problem.held(point);
        self.pinned.into_iter().for_each(|at| held[at] = true);
        let mut curvature = Curvature::new(&mut run.problem, point, held, self.memory.needs_matrix.get())?;
        self.weigh(run, point, &mut curvature);
        let gradient = curvature.free_part(&point.gradient);
        let steepness = curvature.steepness(&gradient);
        if !steepness.is_normal() {
            return Ok(None);
        }
        if region.radius.is_nan() {
            region.radius = steepness;
        }
        let mut model = Quadratic {
            corrects_steps: self.corrects_steps,
            is_refined: false,
            curvature,
            memory: self.memory.clone(),
        };
        let step = model.propose(&mut run.problem, point, region.radius)?;
        Ok(Some(Modelled {
            decrease: 0.5 * vector::dot(&gradient, &step.correction),
            model,
            step,
            is_within_region: true,
        }))
    }
}

pub struct Quadratic {
    corrects_steps: bool,
    /// Whether a step has gone where only products know the curvature.
    is_refined: bool,
    curvature: Curvature,
    memory: Rc<Memory>,
}

impl LocalModel for Quadratic {
    /// A variable on a bound that the step would push out is held too.
    fn propose(&mut self, problem: &mut Problem, point: &Point, radius: f64) -> Halting<Proposal> {
        let mut correction = self.solve(problem, point, radius)?;
        if let Some(bounds) = problem.bounds {
            let original = self.curvature.held.clone();
            for _ in 0..MOST_HOLDING_ROUNDS {
                let pushed_out = bounds.blocked(&point.x, &correction);
                if pushed_out.is_empty() {
                    break;
                }
                pushed_out.into_iter().for_each(|at| self.curvature.held[at] = true);
                correction = self.solve(problem, point, radius)?;
            }
            self.curvature.held = original;
        }
        Ok(Proposal { length: self.curvature.length(&correction), correction })
    }

    fn predicted_decrease(&mut self, problem: &mut Problem, point: &Point, step: &[f64]) -> Halting<f64> {
        let mut product = vec![0.0; step.len()];
        match self.is_refined {
            true => problem.hessian_vector(&point.x, step, &mut product)?,
            false => self.curvature.times(problem, &point.x, step, &mut product)?,
        }
        self.curvature.clear_held(&mut product);
        Ok(-(point.slope(step) + 0.5 * vector::dot(&product, step)))
    }

    /// So damped, the correction is shorter than the step, and acts on the valley's walls and not along its floor.
    fn correction_at(&mut self, problem: &Problem, trial: &Point, step_length: f64) -> Option<Vec<f64>> {
        let gradient = self.curvature.free_part(&problem.projected_gradient(trial));
        let damping = (self.curvature.steepness(&gradient) / step_length).max(self.memory.shift.get());
        (self.corrects_steps && self.curvature.is_complete() && self.curvature.factor(damping)).then(|| {
            let mut correction = vec![0.0; gradient.len()];
            self.curvature.precondition(&gradient, &mut correction);
            correction
        })
    }
}

impl Quadratic {
    fn solve(&mut self, problem: &mut Problem, point: &Point, radius: f64) -> Halting<Vec<f64>> {
        let gradient = self.curvature.free_part(&point.gradient);
        let steepness = self.curvature.steepness(&gradient);
        if self.curvature.is_formed() {
            return self.solve_by_factors(problem, &point.x, &gradient, steepness / radius, radius);
        }
        let first = self.memory.first_steepness.get().unwrap_or(steepness);
        self.memory.first_steepness.set(Some(first));
        let cost_of_factor = problem.cost_of_factor()?;
        let solver = ConjugateGradients {
            flat: 0.0,
            tolerance: (steepness / first).sqrt().clamp(FORCING[0], FORCING[1]),
            most_products: cost_of_factor.unwrap_or(MOST_PRODUCTS),
            radius,
        };
        let (correction, exit) = self.curvature.solve(problem, &point.x, 0.0, &gradient, &solver)?;
        self.memory.needs_matrix.set(cost_of_factor.is_some() && matches!(exit, Exit::OutOfProducts));
        Ok(correction)
    }

    /// `None` if the shifted Hessian shows itself not to be positive definite.
    fn solve_shifted(
        &mut self,
        problem: &mut Problem,
        x: &[f64],
        shift: f64,
        gradient: &[f64],
    ) -> Halting<Option<Vec<f64>>> {
        problem.check_clock()?;
        if !self.curvature.is_complete() {
            self.curvature.factor_at_least(problem, shift)?;
        } else if !self.curvature.factor(shift) {
            return Ok(None);
        }
        let (correction, exit) = self.curvature.solve(problem, x, shift, gradient, &PRECONDITIONED)?;
        Ok((!matches!(exit, Exit::Indefinite(_))).then_some(correction))
    }

    /// Moré and Sorensen's iteration for the shift at which the step is as long as the radius. With no curvature at
    /// all, that would be `shift_if_linear`.
    fn solve_by_factors(
        &mut self,
        problem: &mut Problem,
        x: &[f64],
        gradient: &[f64],
        shift_if_linear: f64,
        radius: f64,
    ) -> Halting<Vec<f64>> {
        let least = self.curvature.resolution() / 4.0;
        let (mut low, mut high) = (0.0f64, shift_if_linear + self.curvature.largest_eigenvalue());
        let (mut shift, mut inside) = (least, None);
        for _ in 0..MOST_SHIFTS {
            let mut next = if low == 0.0 { self.memory.shift.get() } else { f64::NAN };
            if let Some(correction) = self.solve_shifted(problem, x, shift, gradient)? {
                let excess = self.curvature.length(&correction) / radius - 1.0;
                if excess <= RADIUS_TOLERANCE && (shift == least || excess >= -RADIUS_TOLERANCE) {
                    self.memory.shift.set(shift);
                    let is_flat = vector::dot(gradient, &correction)
                        < FLAT_WITHIN * least * self.curvature.weighted_dot(&correction, &correction);
                    return if is_flat {
                        self.refine(problem, x, gradient, correction, radius)
                    } else {
                        Ok(correction)
                    };
                }
                let (weights, length) = (&self.curvature.weights, (1.0 + excess) * radius);
                let weighted = vector::from_fn(x.len(), |at| weights[at] * correction[at] / length);
                let (solved, _) = self.curvature.solve(problem, x, shift, &weighted, &PRECONDITIONED)?;
                next = shift + excess / vector::dot(&weighted, &solved);
                if excess < 0.0 { (high, inside) = (shift, Some(correction)) } else { low = shift }
            } else {
                low = shift;
            }
            if high <= NARROW_BRACKET * low {
                break;
            }
            shift =
                if next > low && next < high { next } else { (low * high).sqrt().max(low + SAFEGUARD * (high - low)) };
        }
        self.memory.shift.set(high);
        let Some(mut correction) = self.solve_shifted(problem, x, high, gradient)?.or(inside) else {
            return Ok(vector::from_fn(x.len(), |at| gradient[at] / self.curvature.weights[at] / shift_if_linear));
        };
        if high > LEAST_NEGATIVE_CURVATURE && self.curvature.is_complete() {
            self.add_negative_curvature(&mut correction, radius);
        }
        Ok(correction)
    }

    /// A step along eigenvalues that the matrix cannot resolve has been shortened by the shift. Products can resolve
    /// them, and the step goes on towards what they give, as far as the region allows.
    fn refine(
        &mut self,
        problem: &mut Problem,
        x: &[f64],
        gradient: &[f64],
        mut correction: Vec<f64>,
        radius: f64,
    ) -> Halting<Vec<f64>> {
        let (mut further, _) = self.curvature.solve(problem, x, FINEST_SHIFT, gradient, &PRECONDITIONED)?;
        vector::add_multiple(-1.0, &correction, &mut further);
        let part = ((radius - self.curvature.length(&correction)) / self.curvature.length(&further)).min(1.0);
        if part > 0.0 && vector::dot(gradient, &further) > 0.0 {
            vector::add_multiple(part, &further, &mut correction);
            self.is_refined = true;
        }
        Ok(correction)
    }

    /// The hard case: the gradient has almost no part along the most negative curvature, which inverse iteration on the
    /// nearly singular factor finds.
    fn add_negative_curvature(&self, correction: &mut [f64], radius: f64) {
        let curvature = &self.curvature;
        let (mut lowest, mut weighted) = (vec![0.0; correction.len()], curvature.random_gradient(5));
        for _ in 0..INVERSE_ITERATIONS {
            curvature.precondition(&weighted, &mut lowest);
            let length = curvature.length(&lowest);
            vector::update(&mut lowest, |_, entry| entry / length);
            vector::update(&mut weighted, |at, _| curvature.weights[at] * lowest[at]);
        }
        let along = vector::dot(&weighted, correction);
        let room = (radius.powi(2) - curvature.weighted_dot(correction, correction)).max(0.0);
        let length = room / (along.abs() + (along * along + room).sqrt());
        if length.is_finite() {
            vector::add_multiple(length.copysign(along), &lowest, correction);
        }
    }
}
