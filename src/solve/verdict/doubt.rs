//! Rule 3: a positive definite Hessian proves a minimum only if it holds over all that is left open.

use super::local::{Local, NEGLIGIBLE, STEP_TOLERANCE, Weak};
use super::probe::LEAST_SHARE;
use crate::linalg::vector;
use crate::solve::problem::{Halting, Point, Problem};

/// The Hessian is compared with that this many Newton steps away. Near a minimum of higher order, an inflection or an
/// asymptote, it changes by half within one.
pub const STEPS_CHECKED: f64 = 4.0;
/// The relative change of the Hessian that is allowed there.
pub const ALLOWED_CHANGE: f64 = 0.25;
/// A Hessian of rounding errors, or of ripples finer than the variables' last digits, changes so little now and then by luck.
/// So unless the change is under this part, it must be as small at these multiples of the step too.
pub const CHANGE_BEYOND_LUCK: f64 = 1e-3;
pub const STEPS_CHECKED_AGAIN: [f64; 3] = [3.0, 2.0, 1.0];
/// Over this many times its rounding, a change of the gradient is known to within half of that allowance.
const ROUNDINGS_CLEARED: f64 = 32.0;
/// Longer steps for some variables disturb the rows of a few others. A try costs two products, and a probe hundreds.
const MOST_LENGTHENINGS: usize = 4;
/// A step beyond this part of the variables' own sizes is long.
const NEAR: f64 = 0.5;

/// Where the Hessian changes too fast to prove anything.
pub struct Doubt {
    pub direction: Vec<f64>,
    /// The variables in doubt, each moved downhill by its own size.
    pub downhill: Vec<f64>,
}

enum Comparison {
    Same,
    Similar,
    Differs(Doubt),
}

/// What the Hessian is compared across.
#[derive(Clone, Copy)]
struct Step<'a> {
    spread: f64,
    /// What each variable's step is lengthened by, or nothing.
    longer: &'a [f64],
}

impl Local<'_> {
    /// The part of a step across the Newton step and the uncertainty of the minimum that the change in the
    /// Hessian would spoil, or `None` if that is little.
    pub fn doubt(&self, problem: &mut Problem) -> Halting<Option<Doubt>> {
        if self.curvature.held.iter().all(|&held| held) {
            return Ok(None);
        }
        let whole = Step { spread: self.spread(), longer: &[] };
        let Some(doubt) = self.doubt_of_step(problem, whole)? else {
            let beside = self.doubt_beside_step(problem, whole)?;
            return if beside.is_some() { Ok(beside) } else { self.doubt_by_gradient(problem) };
        };
        let stands = self.solves_for_misses() || self.is_own(problem, &doubt, whole)?;
        Ok(stands.then_some(doubt))
    }

    /// The weakest direction that is not flat, if the curvature along it fades. It takes the shifted factor that probes
    /// use: a solve enlarges the weak and the flat, and a product between two solves takes the flat away.
    pub fn doubt_beside_flatness(&self, problem: &mut Problem) -> Halting<Option<Vec<f64>>> {
        /// After one round, a weak direction of a few variables can still be lost among thousands of others.
        const ROUNDS: usize = 2;
        let curvature = &self.curvature;
        if !curvature.is_complete() {
            return Ok(None);
        }
        // Off its floor, a valley that bends has a curvature that it owes to the step that is left.
        let mut weak = vector::zeros(problem.dimension);
        curvature.precondition(&curvature.free_part(&self.point.gradient), &mut weak);
        let Point { x, gradient, .. } = problem.point_along(&self.point.x, -1.0, &weak)?;
        let mut times = |length: f64, direction: &[f64]| {
            let mut product = vector::zeros(x.len());
            problem.hessian_vector(&problem.moved(&x, length, direction), direction, &mut product)?;
            Halting::Ok(curvature.free_part(&product))
        };
        let mut pull = curvature.random_gradient(1);
        for _ in 0..ROUNDS {
            curvature.precondition(&pull, &mut weak);
            curvature.precondition(&times(0.0, &weak)?, &mut weak);
            vector::update_from(&mut pull, [&curvature.weights, &weak], |_, [weight, entry]| weight * entry);
        }
        let mut curvature_at = |length: f64| Halting::Ok(vector::dot(&weak, &times(length, &weak)?));
        let here = curvature_at(0.0)?;
        let slope_error = vector::sum(x.len(), |at| (self.rounding.gradient[at] * weak[at]).powi(2)).sqrt();
        let slope = vector::dot(&curvature.free_part(&gradient), &weak);
        let length = STEPS_CHECKED * (slope.abs() + slope_error) / here.abs();
        // What is left of a flat direction gains curvature on both sides, which is no cause for doubt.
        let fades = length.is_finite()
            && curvature_at(length)?.min(curvature_at(-length)?) < here - ALLOWED_CHANGE * here.abs();
        Ok(fades.then_some(weak))
    }

    /// Among many variables, some happen to have next to no step, and what the others change in their rows looks large. A
    /// change that is a variable's own would grow with its step, so those steps are lengthened.
    fn is_own(&self, problem: &mut Problem, first: &Doubt, step: Step) -> Halting<bool> {
        let (mut longer, mut latest) = (vector::zeros(first.direction.len()), None);
        for _ in 0..MOST_LENGTHENINGS {
            let doubt: &Doubt = latest.as_ref().unwrap_or(first);
            if doubt.downhill.is_empty() {
                break;
            }
            vector::update_from(&mut longer, [&doubt.downhill, &doubt.direction], |longer, [downhill, miss]| {
                if downhill == 0.0 { longer } else { longer + STEPS_CHECKED * miss.abs() }
            });
            latest = self.doubt_of_step(problem, Step { longer: &longer, ..step })?;
            if latest.is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Flat directions would drown the rest in a solve, and one by products is dear. Each variable is then judged alone.
    fn solves_for_misses(&self) -> bool {
        !self.is_flat(&self.weakest) && self.curvature.is_complete()
    }

    /// The multiple of the weakest direction that rounding leaves open. Errors in the gradient move the minimum most along
    /// that, but not beyond the level of noise.
    fn spread(&self) -> f64 {
        let (curvature, Weak { direction: weak, eigenvalue }) = (&self.curvature, &self.weakest);
        let free = curvature.held.iter().filter(|&&held| !held).count() as f64;
        let by_gradient = curvature.free_steepness(&self.rounding.gradient) / free.sqrt();
        let by_noise = (self.noise / eigenvalue).sqrt() / curvature.length(weak);
        let spread = if self.is_flat(&self.weakest) { 0.0 } else { by_gradient.min(by_noise) };
        // The terms of a step go the same way, since one in which they cancelled would show nothing.
        spread.copysign(-curvature.weighted_dot(weak, &self.correction))
    }

    /// A variable's share of the Newton step, of the weakest direction, and of its own uncertainty.
    #[inline]
    fn terms(&self, Step { spread, longer }: Step, at: usize) -> [f64; 3] {
        if self.curvature.held[at] {
            return [0.0; 3];
        }
        let (newton, weak) = (-self.correction[at], spread * self.weakest.direction[at]);
        let own = vector::scatter(1, at).abs() * self.uncertainty(at) + longer.get(at).unwrap_or(&0.0);
        [newton, weak, own.copysign(newton + weak)]
    }

    /// Along a valley in which variables keep their ratio, the product with the step can agree at any distance. So where
    /// the step is long, the curvature in another direction of the same variables must hold too.
    fn doubt_beside_step(&self, problem: &mut Problem, step: Step) -> Halting<Option<Doubt>> {
        let (x, weights) = (&self.point.x, &self.curvature.weights);
        let step = vector::from_fn(x.len(), |at| self.terms(step, at).iter().sum());
        let share = |at: usize| step[at].abs() * weights[at].sqrt();
        let least = LEAST_SHARE * vector::largest(x.len(), share);
        let size = vector::sum(x.len(), |at| if share(at) > least { weights[at] * x[at] * x[at] } else { 0.0 }).sqrt();
        if size == 0.0 || STEPS_CHECKED * self.curvature.length(&step) <= NEAR * size {
            return Ok(None);
        }
        let (beside, mut product) = (vector::from_fn(x.len(), |at| vector::scatter(2, at) * step[at]), x.clone());
        let mut curvature_at = |length: f64| {
            problem.hessian_vector(&problem.moved(x, length, &step), &beside, &mut product)?;
            self.curvature.clear_held(&mut product);
            Halting::Ok(vector::dot(&beside, &product))
        };
        let (here, there) = (curvature_at(0.0)?, curvature_at(STEPS_CHECKED)?);
        let holds = (there - here).abs() <= ALLOWED_CHANGE * here;
        Ok((!holds).then_some(Doubt { direction: step, downhill: Vec::new() }))
    }

    /// Where terms cancel, what is left of them in the Hessian can be the same everywhere. The gradient does not change by
    /// such a curvature, which shows over a step that should move it well clear of its rounding.
    fn doubt_by_gradient(&self, problem: &mut Problem) -> Halting<Option<Doubt>> {
        let (Point { x, gradient, .. }, curvature) = (self.point, &self.curvature);
        let open = |at: usize| self.rounding.gradient[at] / curvature.weights[at];
        let is_suspect = |at: usize| !curvature.held[at] && x[at] != 0.0 && open(at) > NEGLIGIBLE * x[at].abs();
        if !vector::any(x.len(), is_suspect) {
            return Ok(None);
        }
        let mut step =
            vector::from_fn(x.len(), |at| if is_suspect(at) { vector::scatter(3, at) * open(at) } else { 0.0 });
        let there = problem.point_along(x, ROUNDINGS_CLEARED, &step)?;
        vector::combine(&there.x, -1.0, x, &mut step);
        let found =
            vector::sum(
                x.len(),
                |at| if step[at] == 0.0 { 0.0 } else { step[at] * (there.gradient[at] - gradient[at]) },
            );
        let expected = self.curvature_along(problem, &step)?;
        let holds = (found - expected).abs() <= ALLOWED_CHANGE * expected;
        Ok((!holds).then_some(Doubt { direction: step, downhill: Vec::new() }))
    }

    fn doubt_of_step(&self, problem: &mut Problem, checked: Step) -> Halting<Option<Doubt>> {
        for steps in [STEPS_CHECKED].into_iter().chain(STEPS_CHECKED_AGAIN) {
            match self.compare_hessians(problem, checked, steps)? {
                Comparison::Same => break,
                Comparison::Similar => {}
                Comparison::Differs(doubt) => return Ok(Some(doubt)),
            }
        }
        Ok(None)
    }

    fn compare_hessians(&self, problem: &mut Problem, checked: Step, steps: f64) -> Halting<Comparison> {
        let (x, curvature, is_firm) = (&self.point.x, &self.curvature, !self.is_flat(&self.weakest));
        let terms = |at: usize| self.terms(checked, at);
        // Vectors are used again where they can be, since this is when a large solve needs most memory.
        let mut step = vector::from_fn(x.len(), |at| terms(at).iter().sum());
        let mut product = problem.moved(x, steps, &step);
        vector::combine(&product, -1.0, x, &mut step);
        let mut change = vector::zeros(x.len());
        problem.hessian_vector(&product, &step, &mut change)?;
        // It is the matrix that must hold, so this also shows up second derivatives that are only rounding.
        match curvature.factored_shift() == Some(self.shift) {
            true => curvature.times(problem, x, &step, &mut product)?,
            false => problem.hessian_vector(x, &step, &mut product)?,
        }
        curvature.clear_held(&mut product);
        vector::update(&mut change, |at, there| if curvature.held[at] { 0.0 } else { there - product[at] });
        let (expected, excess) = (vector::dot(&step, &product), vector::dot(&step, &change));
        drop(product);
        if vector::any(x.len(), |at| !change[at].is_finite()) {
            return Ok(Comparison::Differs(Doubt { direction: step, downhill: Vec::new() }));
        }
        // The change is also the slope of the curvature along the step. Beside a valley that bends, being a last digit off its
        // floor can account for all of that curvature, whichever way the step happened to go.
        let by_position = vector::sum(x.len(), |at| change[at].abs() * self.uncertainty(at));
        let length = curvature.length(&step);
        let spoilt = (is_firm && excess.abs().max(by_position) > ALLOWED_CHANGE * expected).then_some(step);
        let miss = match self.solves_for_misses() {
            true => curvature.solve(problem, x, self.shift, &change, &self.solver(STEP_TOLERANCE))?.0,
            false => {
                vector::update(&mut change, |at, entry| entry / curvature.weights[at]);
                change
            }
        };
        let is_within = |at: usize, part: f64| miss[at].abs() <= ALLOWED_CHANGE * steps * part;
        // The Newton step alone allows for most misses, and is far quicker to look up.
        let is_missed = |at: usize| {
            !(is_within(at, self.correction[at].abs()) || is_within(at, terms(at).iter().map(|term| term.abs()).sum()))
        };
        if vector::any(x.len(), is_missed) {
            let size = |at: usize| if is_missed(at) { x[at].abs().max(self.correction[at].abs()) } else { 0.0 };
            let downhill = vector::from_fn(x.len(), |at| size(at).copysign(-self.correction[at]));
            return Ok(Comparison::Differs(Doubt { direction: miss, downhill }));
        }
        Ok(match spoilt {
            Some(direction) => Comparison::Differs(Doubt { direction, downhill: Vec::new() }),
            None if curvature.length(&miss) <= CHANGE_BEYOND_LUCK * length => Comparison::Same,
            None => Comparison::Similar,
        })
    }
}
