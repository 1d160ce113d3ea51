//! Is this point a local minimum? The answer does not depend on units, nor on a constant added to the objective.
//!
//! 1. The Newton step, from the exact Hessian, must be negligible in distance and in decrease.
//! 2. The Hessian must have no direction of negative curvature.
//! 3. It must predict the gradient a little way off. Where it does not, or is flat, the quadratic model proves
//!    nothing (x³, x⁴ and exp(−x) look alike to it), and the objective itself is probed along those directions.

mod doubts;
mod drift;
mod noise;
mod probe;
mod profile;
mod remainder;
mod watch;

use std::time::Instant;

pub use drift::{BOTTOM, Drift};
pub use noise::measure_noise;
pub use watch::Watch;

use super::curvature::{Conjugate, Curvature, DENSE_AT_NEED, Exit, Layout};
use super::problem::{Halting, Point, Problem};
use super::vector;
use probe::Probe;

/// The distance left, relative to each variable's size. Values alone can place a minimum no better than this.
const DISTANCE: f64 = 1e-8;
/// The decrease left, relative to the decrease made.
const DECREASE: f64 = DISTANCE * DISTANCE;
/// Products spent looking for negative curvature when the Hessian cannot be formed.
const SEARCH_PRODUCTS: usize = 40;

pub struct Minimum {
    /// How the Hessian was examined, or `None` if every variable is held.
    pub layout: Option<Layout>,
    pub singular: bool,
    pub at_rounding_floor: bool,
    /// The Newton step, to be subtracted.
    pub correction: Vec<f64>,
}

pub enum Finding {
    Minimum(Minimum),
    /// Not stationary to working precision.
    NotYet,
    /// Stationary, but the objective is lower here.
    Saddle {
        lower: Vec<f64>,
        curves_down: bool,
    },
    Drift(Drift),
    /// The objective has levelled out in floating point along this variable, which says nothing of a minimum.
    Plateau(usize),
}

/// If `stuck`, no step makes progress, and what is left may be put down to measured rounding.
pub fn examine(problem: &mut Problem, point: &Point, stuck: bool) -> Halting<Finding> {
    if point.value < drift::BOTTOM {
        return Ok(Finding::NotYet);
    }
    timed(problem, |problem| {
        problem.tiny.clear();
        let mut examiner = Examiner::new(problem, point, stuck)?;
        examiner.problem.tiny = examiner.tiny_variables()?;
        let finding = examiner.examine()?;
        drop(examiner);
        if stuck
            && matches!(finding, Finding::NotYet)
            && problem.layout == Some(Layout::Implicit)
            && point.x.len() <= DENSE_AT_NEED
        {
            problem.layout = Some(Layout::Dense);
            return Examiner::new(problem, point, stuck)?.examine();
        }
        Ok(finding)
    })
}

/// For a point that met the user's gradient tolerance: a lower point along negative curvature, if there is one.
pub fn find_negative_curvature(problem: &mut Problem, point: &Point) -> Halting<Option<Vec<f64>>> {
    timed(problem, |problem| {
        let mut examiner = Examiner::new(problem, point, false)?;
        let Some(direction) = examiner.negative_direction()? else { return Ok(None) };
        examiner.probe(0.0).down_the_curve(&direction)
    })
}

fn timed<T>(problem: &mut Problem, work: impl FnOnce(&mut Problem) -> T) -> T {
    let (started, derivatives) =
        (Instant::now(), |problem: &Problem| problem.counts.gradient + problem.counts.hessian_vector);
    problem.effort = derivatives(problem) - problem.verdict_derivatives;
    let result = work(problem);
    problem.verdict_derivatives = derivatives(problem) - problem.effort;
    problem.verdict_seconds += started.elapsed().as_secs_f64();
    result
}

struct Examiner<'e, 'p> {
    problem: &'e mut Problem<'p>,
    point: &'e Point,
    curvature: Curvature,
    stuck: bool,
}

impl<'e, 'p> Examiner<'e, 'p> {
    fn new(problem: &'e mut Problem<'p>, point: &'e Point, stuck: bool) -> Halting<Examiner<'e, 'p>> {
        let held = firmly_held(problem, point)?;
        Ok(Examiner { curvature: Curvature::new(problem, point, held)?, problem, point, stuck })
    }

    fn probe(&mut self, decrease_left: f64) -> Probe<'_, 'p> {
        Probe { problem: self.problem, point: self.point, curvature: &self.curvature, decrease_left }
    }

    fn examine(&mut self) -> Halting<Finding> {
        if !self.curvature.held.contains(&false) && self.curvature.cusps.is_empty() {
            return Ok(Finding::Minimum(Minimum {
                layout: None,
                singular: false,
                at_rounding_floor: false,
                correction: Vec::new(),
            }));
        }
        // With no curvature to measure it by, only a gradient of exactly zero is small.
        if self.curvature.cusps.iter().any(|&at| self.point.gradient[at] != 0.0) {
            return Ok(Finding::NotYet);
        }
        let gradient = self.free_gradient(self.point);
        let (scales, weights) = (self.problem.scales(&self.point.x), &self.curvature.weights);
        // The step of each variable by itself, which unlike Newton's is well defined at a saddle or in a valley.
        let alone = scales.relative(&vector::from_fn(gradient.len(), |at| gradient[at] / weights[at]));
        if !self.stuck && (alone.is_nan() || alone > 1e3 * DISTANCE) {
            return Ok(Finding::NotYet);
        }
        let is_formed = self.curvature.matrix.is_some();
        if is_formed && let Some(saddle) = self.saddle(alone)? {
            return Ok(saddle);
        }
        let Some(mut remainder) = self.remainder(&gradient)? else {
            return Ok(self.saddle(alone)?.unwrap_or(Finding::NotYet));
        };
        let negligible = self.is_negligible(&remainder, alone) && self.zeros_are_real(&remainder)?;
        match self.negligible_height() {
            Some(height) if negligible => remainder.decrease = remainder.decrease.max(height),
            Some(height) => remainder.decrease = height,
            None if negligible || (self.stuck && self.is_rounding(&remainder)?) => {}
            None => return Ok(Finding::NotYet),
        }
        if !is_formed && let Some(saddle) = self.saddle(alone)? {
            return Ok(saddle);
        }
        drop(gradient);
        match self.run_away() {
            Some(drift) => Ok(Finding::Drift(drift)),
            None => self.confirm(remainder, !negligible),
        }
    }

    fn free_gradient(&self, point: &Point) -> Vec<f64> {
        let (bounds, held) = (self.problem.bounds, &self.curvature.held);
        let is_blocked = |at: usize| bounds.is_some_and(|bounds| bounds.blocks(at, point.x[at], -point.gradient[at]));
        vector::from_fn(point.x.len(), |at| if held[at] || is_blocked(at) { 0.0 } else { point.gradient[at] })
    }

    /// Leaves a formed Hessian factored with the least shift that works.
    fn negative_direction(&mut self) -> Halting<Option<Vec<f64>>> {
        let flatness = self.curvature.flatness();
        if self.curvature.matrix.is_some() {
            let indefinite = !self.curvature.factor(flatness) && self.curvature.factor_above(self.problem, flatness)?;
            return Ok(indefinite.then(|| self.curvature.lowest_direction(2)));
        }
        let weights = &self.curvature.weights;
        let mut right_side = vec![0.0; weights.len()];
        self.curvature.random_direction(2, &mut right_side);
        vector::update(&mut right_side, |at, entry| entry * weights[at]);
        let most_products = SEARCH_PRODUCTS.max(self.problem.effort / 4);
        let search = Conjugate { tolerance: 1e-9, most_products, radius: f64::INFINITY, least_curvature: flatness };
        Ok(match search.solve(self.problem, &self.point.x, &self.curvature, &right_side)?.1 {
            Exit::Weak { direction, .. } => Some(direction),
            _ => None,
        })
    }

    /// The finding if there is negative curvature and the objective bears it out.
    fn saddle(&mut self, alone: f64) -> Halting<Option<Finding>> {
        let Some(direction) = self.negative_direction()? else { return Ok(None) };
        if !self.stuck && alone > DISTANCE {
            return Ok(Some(Finding::NotYet));
        }
        let lower = self.probe(0.0).down_the_curve(&direction)?;
        Ok(lower.map(|lower| Finding::Saddle { lower, curves_down: true }))
    }
}

/// The variables that a bound holds, less those whose gradient is so small that a short step inwards reverses it.
fn firmly_held(problem: &mut Problem, point: &Point) -> Halting<Vec<bool>> {
    let mut held = problem.held(point);
    let Some(bounds) = problem.bounds.filter(|_| held.contains(&true)) else { return Ok(held) };
    let scales = problem.scales(&point.x);
    let inward = vector::from_fn(held.len(), |at| {
        let can_move = held[at] && bounds.lower[at] < bounds.upper[at];
        if can_move { -DISTANCE * scales.size(at) * -point.gradient[at].signum() } else { 0.0 }
    });
    let mut change = vec![0.0; held.len()];
    problem.hessian_vector(&point.x, &inward, &mut change)?;
    for at in (0..held.len()).filter(|&at| inward[at] != 0.0 && change[at].is_finite()) {
        held[at] = (point.gradient[at] + change[at]) * inward[at] > 0.0;
    }
    Ok(held)
}
