//! The quadratic model at a point, with the bounds on its rounding: rules 1 to 3 as far as they go without probing.

use crate::linalg::conjugate::{ConjugateGradients, Exit};
use crate::linalg::vector;
use crate::objective::Rounding;
use crate::solve::problem::{Curvature, FLAT_WITHIN, Halting, Point, Problem, ROUNDING_MARGIN};

/// A negligible step, relative to its variable. Values alone can place a minimum no better than this.
pub const NEGLIGIBLE: f64 = 1e-8;
/// An eigenvalue below minus this is never put down to the step that is left.
const CLEARLY_CONCAVE: f64 = 1e-3;
/// The Newton step is needed only for its size.
pub const STEP_TOLERANCE: f64 = 0.05;
/// Conjugate gradients cannot shrink a residual along a direction with no positive curvature. A random residual has
/// about 1/√n of its length there, so shrinking it to this part of that misses one with about this probability.
const CHANCE_OF_A_MISS: f64 = 0.01;
/// With a factor as preconditioner, iterations cost little, and go on to this part of the residual.
const PRECONDITIONED_TOLERANCE: f64 = 1e-7;
/// Products for one solve where no matrix can be formed in their place.
const MOST_PRODUCTS: usize = 2000;
/// A length, in roots of the objective's unit, that is next to nothing and whose square does not underflow.
pub const SHORTEST: f64 = 1e-140;

/// A random direction in which the weakest eigenvectors dominate.
pub struct Weak {
    pub direction: Vec<f64>,
    /// Its Rayleigh quotient; at most 0 if conjugate gradients met negative curvature.
    pub eigenvalue: f64,
}

impl Weak {
    pub fn curves_down(&self) -> bool {
        self.eigenvalue <= 0.0
    }
}

pub struct Local<'p> {
    pub point: &'p Point,
    pub curvature: Curvature,
    pub rounding: Rounding,
    /// What is added to the eigenvalues in every solve, and below which they mean nothing.
    pub shift: f64,
    /// The Newton step, to be subtracted, and the decrease that it promises.
    pub correction: Vec<f64>,
    pub decrement: f64,
    /// A change of the objective up to this is rounding.
    pub noise: f64,
    pub weakest: Weak,
    /// Variables on a bound with a zero multiplier that had to be held, since they bring negative curvature.
    pub degenerate: Vec<usize>,
    /// Whether every solve met its tolerance.
    pub is_resolved: bool,
    /// Whether probes keep to the floor of a valley that bends, or only go straight.
    pub follows_valleys: bool,
    pub most_products: usize,
}

impl<'p> Local<'p> {
    pub fn new(problem: &mut Problem, point: &'p Point) -> Halting<Local<'p>> {
        let was_put_off = problem.ready_layout()?.is_none() && problem.cost_of_factor()?.is_some();
        let local = Local::with_effort(problem, point, false)?;
        let is_flat = local.is_stationary() && local.is_flat(&local.weakest);
        if local.curvature.is_formed() || (local.is_resolved && !(is_flat && problem.may_have_cheap_factor()?)) {
            return Ok(local);
        }
        // Products have cost as much as the matrix would, or have left a doubt that a cheap one is worth settling.
        match problem.layout()? {
            _ if was_put_off && !local.is_resolved => Local::new(problem, point),
            Some(layout) if !local.is_resolved || layout.is_formed_at_once => Local::with_effort(problem, point, true),
            _ => Ok(local),
        }
    }

    /// From a matrix, if there is one that costs no more than a solve by products may.
    pub fn factored(problem: &mut Problem, point: &'p Point) -> Halting<Option<Local<'p>>> {
        let is_affordable = problem.layout()?.is_some_and(|layout| layout.cost_in_products <= MOST_PRODUCTS);
        is_affordable.then(|| Local::with_effort(problem, point, true)).transpose()
    }

    fn with_effort(problem: &mut Problem, point: &'p Point, at_any_cost: bool) -> Halting<Local<'p>> {
        let mut local = Local::unsolved(problem, point, at_any_cost)?;
        local.curvature.factor_at_least(problem, local.shift)?;
        local.solve_newton_step(problem)?;
        Ok(local)
    }

    /// With no factor, Newton step or weakest direction yet.
    pub fn unsolved(problem: &mut Problem, point: &'p Point, at_any_cost: bool) -> Halting<Local<'p>> {
        let (rounding, bounds) = (problem.rounding(point)?, problem.bounds);
        let is_fixed = |at: usize| bounds.is_some_and(|bounds| bounds.is_fixed(at));
        // A multiplier that is negligible beside the terms that it is the sum of may as well be zero.
        let is_firm = |at: usize| point.gradient[at].abs() > NEGLIGIBLE / f64::EPSILON * rounding.gradient[at];
        let mut held = problem.held(point);
        held.iter_mut()
            .enumerate()
            .filter(|(_, held)| **held)
            .for_each(|(at, held)| *held = is_fixed(at) || is_firm(at));
        let curvature = Curvature::new(problem, point, held, at_any_cost)?;
        let shift = curvature.resolution();

        // A constant in the objective adds to its rounding but not to the gradient's, which then sets the limit.
        let terms = curvature.free_steepness(&rounding.gradient) / f64::EPSILON;
        let noise = ROUNDING_MARGIN * rounding.value.min((NEGLIGIBLE * terms).powi(2));
        let most_products = problem.cost_of_factor()?.filter(|_| !curvature.is_formed()).unwrap_or(MOST_PRODUCTS);
        let (correction, degenerate) = (Vec::new(), Vec::new());
        let weakest = Weak { direction: Vec::new(), eigenvalue: f64::NAN };
        Ok(Local {
            point,
            curvature,
            rounding,
            shift,
            correction,
            decrement: 0.0,
            noise,
            weakest,
            degenerate,
            is_resolved: true,
            follows_valleys: true,
            most_products,
        })
    }

    pub fn solver(&self, tolerance: f64) -> ConjugateGradients {
        let tolerance = if self.curvature.is_formed() { PRECONDITIONED_TOLERANCE } else { tolerance };
        ConjugateGradients::new(tolerance, self.most_products)
    }

    /// Also finds the weakest direction, if the point is stationary.
    pub fn solve_newton_step(&mut self, problem: &mut Problem) -> Halting<()> {
        self.solve_to(problem, STEP_TOLERANCE)?;
        if !self.is_stationary() {
            return Ok(());
        }
        self.weakest = self.weak_direction(problem, 0)?;
        // What is left of the residual could be worth more along a weak direction than all that was found.
        let root = self.weakest.eigenvalue.sqrt();
        if !self.curvature.is_formed() && self.is_resolved && !self.is_flat(&self.weakest) && root < STEP_TOLERANCE {
            self.solve_to(problem, STEP_TOLERANCE * root)?;
        }
        Ok(())
    }

    fn solve_to(&mut self, problem: &mut Problem, tolerance: f64) -> Halting<()> {
        let mut gradient = problem.projected_gradient(self.point);
        self.curvature.clear_held(&mut gradient);
        let (mut correction, exit) =
            self.curvature.solve(problem, &self.point.x, self.shift, &gradient, &self.solver(tolerance))?;
        if matches!(exit, Exit::Indefinite(_)) && correction.iter().all(|&entry| entry == 0.0) {
            self.curvature.precondition(&gradient, &mut correction);
        }
        self.decrement = 0.5 * vector::dot(&gradient, &correction).abs();
        (self.correction, self.is_resolved) = (correction, !matches!(exit, Exit::OutOfProducts));
        Ok(())
    }

    pub fn weak_direction(&mut self, problem: &mut Problem, seed: u64) -> Halting<Weak> {
        let gradient = self.curvature.random_gradient(seed);
        // Iterations enlarge negative curvature more than they do a flat direction, so once they show that, they are done.
        let flat = if self.curvature.is_formed() { 0.0 } else { FLAT_WITHIN * self.shift };
        let solver = ConjugateGradients { flat, ..self.solver(CHANCE_OF_A_MISS / (gradient.len() as f64).sqrt()) };
        Ok(match self.curvature.solve(problem, &self.point.x, self.shift, &gradient, &solver)? {
            (_, Exit::Indefinite(direction)) => Weak { direction, eigenvalue: 0.0 },
            (_, Exit::Flat(direction)) => Weak { direction, eigenvalue: flat },
            (direction, exit) => {
                self.is_resolved &= matches!(exit, Exit::Solved);
                let square = self.curvature.weighted_dot(&direction, &direction);
                Weak {
                    eigenvalue: if square > 0.0 { vector::dot(&direction, &gradient) / square } else { 1.0 },
                    direction,
                }
            }
        })
    }

    /// A direction that is flat or curves down at another point, if there is one.
    pub fn weak_direction_at(problem: &mut Problem, point: &Point) -> Halting<Option<Vec<f64>>> {
        let mut local = Local::new(problem, point)?;
        let weak = local.weak_direction(problem, 0)?;
        Ok(local.is_flat(&weak).then_some(weak.direction))
    }

    /// Holds the free variables that are on a bound, since a direction that takes some of them outside is no way down.
    /// False if there are none.
    pub fn hold_degenerate_bounds(&mut self, problem: &mut Problem) -> Halting<bool> {
        let (x, held) = (&self.point.x, &mut self.curvature.held);
        self.degenerate = (0..x.len())
            .filter(|&at| !held[at] && problem.bounds.is_some_and(|bounds| bounds.touches(at, x[at])))
            .collect();
        self.degenerate.iter().for_each(|&at| held[at] = true);
        if !self.degenerate.is_empty() {
            self.curvature.factor_at_least(problem, self.shift)?;
            self.weakest = self.weak_direction(problem, 0)?;
        }
        Ok(!self.degenerate.is_empty())
    }

    pub fn is_flat(&self, weak: &Weak) -> bool {
        weak.eigenvalue.is_nan() || weak.eigenvalue <= FLAT_WITHIN * self.shift
    }

    pub fn is_step_negligible(&self) -> bool {
        let (x, weights, step) = (&self.point.x, &self.curvature.weights, &self.correction);
        let is_negligible =
            |at: usize| step[at].abs() <= NEGLIGIBLE * x[at].abs() || weights[at] * step[at] * step[at] <= self.noise;
        !vector::any(x.len(), |at| !is_negligible(at))
    }

    /// Rule 1. With no curvature to measure it by, only a gradient of exactly zero is small at a cusp.
    pub fn is_stationary(&self) -> bool {
        (self.decrement <= self.noise || self.is_step_negligible())
            && self.curvature.cusps.iter().all(|&at| self.point.gradient[at] == 0.0)
    }

    /// What rounding can do to a value, even where a large constant leaves the slopes with far less.
    pub fn value_noise(&self) -> f64 {
        self.noise.max(ROUNDING_MARGIN * self.rounding.value)
    }

    /// The fall of the objective that rule 1 has allowed for. What is left of a power or an exponential is at most a
    /// few times what the Newton step promises.
    pub fn fall_allowed(&self) -> f64 {
        self.noise.max(ROUNDING_MARGIN * self.decrement)
    }

    /// The part of the objective that the variables account for: what it would come to after a change of their own size.
    pub fn variation(&self, problem: &mut Problem, change: &[f64]) -> Halting<f64> {
        let (change, mut product) = (self.curvature.free_part(change), vec![0.0; change.len()]);
        // Not by the formed matrix, whose own rounding is far above this where terms cancel.
        problem.hessian_vector(&self.point.x, &change, &mut product)?;
        self.curvature.clear_held(&mut product);
        Ok(self.point.value.abs().max(vector::dot(&change, &product).abs()))
    }

    /// Likewise from values, which is far less where the Hessian describes ripples that the variables cannot resolve.
    pub fn measured_variation(&self, problem: &mut Problem, change: &[f64]) -> Halting<f64> {
        let (Point { x, value, .. }, mut largest) = (self.point, 0.0);
        let (free, part) = (self.curvature.free_part(change), NEGLIGIBLE.sqrt());
        for side in [part, -part] {
            let effect = (problem.value(&problem.moved(x, side, &free))? - value).abs();
            largest = if effect.is_nan() { f64::INFINITY } else { effect.max(largest) };
        }
        Ok(value.abs().max(2.0 * largest / NEGLIGIBLE))
    }

    /// How far rounding alone could move a variable, were it the only one.
    pub fn uncertainty(&self, at: usize) -> f64 {
        let weight = self.curvature.weights[at];
        let by_gradient = (self.rounding.gradient[at] / weight).min((self.noise / weight).sqrt());
        by_gradient + f64::EPSILON * self.point.x[at].abs() + SHORTEST / weight.sqrt()
    }

    /// Whether there is negative curvature far beyond what a point slightly off a flat valley has.
    pub fn is_clearly_concave(&self, problem: &mut Problem) -> Halting<bool> {
        let (Weak { direction, .. }, curvature) = (&self.weakest, &self.curvature);
        let needs_shift = curvature.is_complete() && curvature.factored_shift().is_none_or(|shift| shift > 1.0);
        Ok(self.weakest.curves_down()
            && (needs_shift
                || self.curvature_along(problem, direction)?
                    < -CLEARLY_CONCAVE * curvature.weighted_dot(direction, direction)))
    }

    pub fn curvature_along(&self, problem: &mut Problem, direction: &[f64]) -> Halting<f64> {
        let mut product = vec![0.0; direction.len()];
        self.curvature.times(problem, &self.point.x, direction, &mut product)?;
        Ok(vector::dot(direction, &product))
    }
}
