//! Newton's method in a trust region, on the exact Hessian: factored if it can be formed, and by conjugate
//! gradients if not. The region is measured in the Hessian's own weights, so units do not matter.

use super::curvature::{Conjugate, Curvature};
use super::ending::Ending;
use super::problem::{Halting, Point, Problem};
use super::trust::{Judge, MOST_TRIALS};
use super::vector;
use super::verdict::Watch;

struct Region {
    radius: f64,
    /// The shift that gave the last step, as a first guess at the next.
    shift: f64,
    weights: Vec<f64>,
    first_gradient: Option<f64>,
}

pub fn run(problem: &mut Problem, point: &mut Point, budget: Option<usize>) -> Halting<Ending> {
    problem.enter_stage("newton");
    let mut region = Region { radius: f64::NAN, shift: 0.0, weights: Vec::new(), first_gradient: None };
    let (mut watch, mut trial) = (Watch::new(point), Point::at(point.x.clone()));
    for steps in 0.. {
        if problem.meets_gradient_tolerance(point) || point.gradient_norm == 0.0 {
            return watch.before_step(problem, point, None)?.map_or_else(|| Watch::when_stuck(problem, point), Ok);
        }
        let mut curvature = Curvature::new(problem, point, problem.held(point))?;
        region.adopt(problem, point, &mut curvature);
        let correction = region.propose(problem, point, &mut curvature)?;
        let decrease = 0.5 * vector::dot(&curvature.free_part(&point.gradient), &correction);
        if let Some(ending) = watch.before_step(problem, point, Some((&correction, decrease)))? {
            return Ok(ending);
        }
        if budget.is_some_and(|budget| steps >= budget) {
            return Ok(Ending::OutOfBudget);
        }
        problem.begin_iteration()?;
        if watch.is_idling() || !region.advance(problem, point, &mut curvature, correction, &mut trial)? {
            break;
        }
        std::mem::swap(point, &mut trial);
        problem.accept(point, 1.0)?;
    }
    Watch::when_stuck(problem, point)
}

impl Region {
    /// Takes on the weights of a new point. They fall only gradually, or a variable whose curvature is passing
    /// through zero would be free to go anywhere.
    fn adopt(&mut self, problem: &Problem, point: &Point, curvature: &mut Curvature) {
        // A variable at a cusp has no curvature to go by, but its gradient still says which way to move.
        for at in std::mem::take(&mut curvature.cusps) {
            curvature.held[at] = curvature.matrix.is_none();
        }
        let scales = problem.scales(&point.x);
        let is_idle = |at: usize| curvature.idle.binary_search(&at).is_ok();
        let old = std::mem::take(&mut self.weights);
        self.weights = vector::from_fn(point.x.len(), |at| {
            let by_slope = if curvature.held[at] { 0.0 } else { point.gradient[at].abs() / scales.extent(at) };
            let own = if is_idle(at) { 0.0 } else { curvature.weights[at].max(by_slope) };
            own.max(old.get(at).map_or(0.0, |old| 0.5 * old))
        });
        let known = &self.weights;
        vector::update(&mut curvature.weights, |at, fallback| if known[at] > 1e-290 { known[at] } else { fallback });
        if self.radius.is_nan() {
            let gradient = curvature.free_part(&point.gradient);
            self.radius = vector::sum(gradient.len(), |at| gradient[at] / curvature.weights[at] * gradient[at]).sqrt();
        }
    }

    /// The step for the current radius, to be subtracted. A variable on a bound that the step would push out is held too.
    fn propose(&mut self, problem: &mut Problem, point: &Point, curvature: &mut Curvature) -> Halting<Vec<f64>> {
        let mut correction = self.solve(problem, point, curvature)?;
        let Some(bounds) = problem.bounds else { return Ok(correction) };
        let original = curvature.held.clone();
        for _ in 0..3 {
            let is_pushed_out = |at: usize| correction[at] != 0.0 && bounds.blocks(at, point.x[at], -correction[at]);
            let pushed_out: Vec<usize> = (0..point.x.len()).filter(|&at| is_pushed_out(at)).collect();
            if pushed_out.is_empty() {
                break;
            }
            pushed_out.into_iter().for_each(|at| curvature.held[at] = true);
            correction = self.solve(problem, point, curvature)?;
        }
        curvature.held = original;
        Ok(correction)
    }

    fn solve(&mut self, problem: &mut Problem, point: &Point, curvature: &mut Curvature) -> Halting<Vec<f64>> {
        let gradient = curvature.free_part(&point.gradient);
        let steepness = vector::sum(gradient.len(), |at| gradient[at] / curvature.weights[at] * gradient[at]).sqrt();
        if curvature.matrix.is_some() {
            return self.solve_by_factors(problem, curvature, &gradient, steepness);
        }
        let progress = steepness / *self.first_gradient.get_or_insert(steepness);
        let solver = Conjugate {
            tolerance: progress.sqrt().clamp(1e-3, 0.1),
            most_products: 100 + (2 * gradient.len()).min(5000),
            radius: self.radius,
            least_curvature: 0.0,
        };
        let (correction, _) = solver.solve(problem, &point.x, curvature, &gradient)?;
        Ok(correction)
    }

    /// Moré and Sorensen's iteration for the shift at which the step is as long as the radius.
    fn solve_by_factors(
        &mut self,
        problem: &Problem,
        curvature: &mut Curvature,
        gradient: &[f64],
        steepness: f64,
    ) -> Halting<Vec<f64>> {
        let least = curvature.flatness() / 4.0;
        let widest = curvature.matrix.as_ref().map_or(0, |matrix| 2 * matrix.width + 1) as f64;
        let (mut low, mut high) = (0.0f64, steepness / self.radius + 1.01 * widest);
        let (mut shift, mut inside) = (least, None);
        for _ in 0..40 {
            problem.check_clock()?;
            let mut next = if low == 0.0 { self.shift } else { f64::NAN };
            if curvature.factor(shift) {
                let mut correction = gradient.to_vec();
                curvature.solve(&mut correction);
                let length = curvature.weighted_square(&correction).sqrt();
                if length <= 1.2 * self.radius && (shift == least || length >= 0.8 * self.radius) {
                    self.shift = shift;
                    return Ok(correction);
                }
                let weighted = vector::from_fn(gradient.len(), |at| curvature.weights[at] * correction[at] / length);
                let mut solved = weighted.clone();
                curvature.solve(&mut solved);
                next = shift + (length / self.radius - 1.0) / vector::dot(&weighted, &solved);
                if length < self.radius { (high, inside) = (shift, Some(correction)) } else { low = shift }
            } else {
                low = shift;
            }
            if high <= 1.1 * low {
                break;
            }
            shift = if next > low && next < high { next } else { (low * high).sqrt().max(low + 1e-3 * (high - low)) };
        }
        // The gradient has almost no part along the most negative curvature, so that direction is added by hand.
        self.shift = high;
        if !curvature.factor(high) {
            let correction =
                vector::from_fn(gradient.len(), |at| gradient[at] / curvature.weights[at] * self.radius / steepness);
            return Ok(correction);
        }
        let mut correction = inside.unwrap_or_else(|| {
            let mut correction = gradient.to_vec();
            curvature.solve(&mut correction);
            correction
        });
        if high > 1e-8 {
            let lowest = curvature.lowest_direction(5);
            let along = vector::sum(gradient.len(), |at| curvature.weights[at] * lowest[at] * correction[at]);
            let room = (self.radius.powi(2) - curvature.weighted_square(&correction)).max(0.0);
            let length = room / (along.abs() + (along * along + room).sqrt());
            if length.is_finite() {
                vector::add_multiple(length.copysign(along), &lowest, &mut correction);
            }
        }
        Ok(correction)
    }

    /// Shrinks the region until a step is good enough, and leaves its end in `trial`.
    fn advance(
        &mut self,
        problem: &mut Problem,
        point: &Point,
        curvature: &mut Curvature,
        mut correction: Vec<f64>,
        trial: &mut Point,
    ) -> Halting<bool> {
        let (mut step, mut product) = (vec![0.0; point.x.len()], vec![0.0; point.x.len()]);
        let mut judge = Judge::growing_by(3.0);
        for _ in 0..MOST_TRIALS {
            let length = curvature.weighted_square(&correction).sqrt();
            problem.move_along(&point.x, -1.0, &correction, &mut trial.x);
            if !length.is_finite() || trial.x == point.x {
                break;
            }
            vector::combine(&trial.x, -1.0, &point.x, &mut step);
            curvature.times(problem, &point.x, &step, &mut product)?;
            let change =
                |at: usize| if step[at] == 0.0 { 0.0 } else { (point.gradient[at] + 0.5 * product[at]) * step[at] };
            if judge.accepts(problem, point, trial, -vector::sum(step.len(), change), length, &mut self.radius)? {
                return Ok(true);
            }
            correction = self.propose(problem, point, curvature)?;
        }
        Ok(false)
    }
}
