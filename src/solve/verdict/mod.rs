//! Is this point a local minimum? The answer does not depend on units, nor on a constant added to the objective.
//!
//! 1. The Newton step, from the exact Hessian, must be negligible in distance and in decrease.
//! 2. The Hessian must have no direction of negative curvature.
//! 3. It must predict the gradient a little way off. Where it does not, or is flat, the quadratic model proves
//!    nothing (x³, x⁴ and exp(−x) look alike to it), and the objective itself is probed along those directions.

mod drift;
mod noise;
mod probe;
mod watch;

use std::time::Instant;

pub use drift::{BOTTOM, Drift};
pub use noise::measure_noise;
pub use watch::Watch;

use super::curvature::{Conjugate, Curvature, DENSE_AT_NEED, Exit, Layout};
use super::problem::{Halting, Point, Problem};
use super::vector;
use probe::{Probe, Terrain};

/// The distance left, relative to each variable's size. Values alone can place a minimum no better than this.
const DISTANCE: f64 = 1e-8;
/// The decrease left, relative to the decrease made.
const DECREASE: f64 = DISTANCE * DISTANCE;
/// How far above its measured rounding a quantity may be and still be put down to rounding.
const ROUNDING_MARGIN: f64 = 100.0;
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
        let finding = Examiner::new(problem, point, stuck)?.examine()?;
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

/// The Newton step, and what it promises.
struct Remainder {
    correction: Vec<f64>,
    decrease: f64,
    /// Whether conjugate gradients met a flat direction, which is not in the step.
    flat: Option<Vec<f64>>,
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
        if !negligible && !(self.stuck && self.is_rounding(&remainder)?) {
            let Some(height) = self.negligible_height() else { return Ok(Finding::NotYet) };
            remainder.decrease = height;
        } else if let Some(height) = self.negligible_height() {
            remainder.decrease = remainder.decrease.max(height);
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

    /// `None` if the step could not be found.
    fn remainder(&mut self, gradient: &[f64]) -> Halting<Option<Remainder>> {
        let (mut correction, mut flat) = (Vec::new(), None);
        if self.curvature.matrix.is_some() {
            correction.extend_from_slice(gradient);
            self.curvature.solve(&mut correction);
        } else {
            let (scales, weights) = (self.problem.scales(&self.point.x), &self.curvature.weights);
            let size = vector::sum(gradient.len(), |at| weights[at] * scales.size(at).powi(2)).sqrt();
            let solver = Conjugate {
                tolerance: 1e-2,
                most_products: 100 + self.problem.effort * if self.stuck { 2 } else { 1 },
                // A step that has grown past the tolerance only grows further.
                radius: if self.stuck { f64::INFINITY } else { 2.0 * DISTANCE * size },
                least_curvature: self.curvature.flatness(),
            };
            let exit;
            (correction, exit) = solver.solve(self.problem, &self.point.x, &self.curvature, gradient)?;
            match exit {
                Exit::Solved => {}
                Exit::Weak { direction, curvature } if curvature > -solver.least_curvature && self.stuck => {
                    flat = Some(direction)
                }
                _ => return Ok(None),
            }
        }
        let decrease = 0.5 * vector::dot(gradient, &correction);
        Ok(decrease.is_finite().then_some(Remainder { correction, decrease, flat }))
    }

    /// Whether the factors needed a shift well beyond rounding.
    fn is_indefinite(&self) -> bool {
        self.curvature.shift > 1e-3
    }

    fn is_negligible(&self, remainder: &Remainder, alone: f64) -> bool {
        let distance = self.problem.scales(&self.point.x).relative(&remainder.correction);
        // Along a flat direction the position is good only to the root of the rounding in the objective.
        let bend = 2.0 * remainder.decrease / self.curvature.weighted_square(&remainder.correction);
        let (is_flat, flat_distance) =
            (bend <= 100.0 * self.curvature.flatness() || self.stuck, distance * bend.sqrt());
        // A start at the minimum has made no decrease to compare with, and is held to a shorter distance instead.
        let in_last_digits = |at: usize| remainder.correction[at].abs() <= 8.0 * f64::EPSILON * self.point.x[at].abs();
        let was_there =
            || (self.stuck && flat_distance <= 0.01 * DISTANCE) || (0..self.point.x.len()).all(in_last_digits);
        let made = self.problem.start_value - self.point.value;
        if remainder.decrease > DECREASE * made && (self.is_indefinite() || !was_there()) {
            return false;
        }
        (distance <= DISTANCE && remainder.flat.is_none())
            || (is_flat && alone <= DISTANCE && flat_distance <= DISTANCE)
    }

    /// A variable that has vanished beside its travels may be heading for 1e-30 and not for 0, and that can matter,
    /// as for the factor in front of a huge exponential. Setting it to exactly 0 shows which.
    fn zeros_are_real(&mut self, remainder: &Remainder) -> Halting<bool> {
        let (point, Curvature { weights, held, .. }) = (self.point, &self.curvature);
        let scales = self.problem.scales(&point.x);
        let has_vanished: Vec<bool> = (0..held.len()).map(|at| !held[at] && scales.has_vanished(at)).collect();
        let others = vector::sum(held.len(), |at| {
            if has_vanished[at] || held[at] { 0.0 } else { weights[at] * point.x[at] * point.x[at] }
        });
        if !has_vanished.contains(&true) || remainder.decrease <= DECREASE * (point.value.abs() + others) {
            return Ok(true);
        }
        let mut zeroed = Point::at(point.x.clone());
        let step = vector::from_fn(held.len(), |at| if has_vanished[at] { point.x[at] } else { 0.0 });
        self.problem.move_along(&point.x, -1.0, &step, &mut zeroed.x);
        self.problem.evaluate(&mut zeroed)?;
        let gradient = self.free_gradient(&zeroed);
        let left =
            vector::sum(
                held.len(),
                |at| if has_vanished[at] { gradient[at] / weights[at] * gradient[at] } else { 0.0 },
            );
        Ok(zeroed.value <= point.value + self.problem.noise(point.value)
            && left <= DECREASE * (zeroed.value.abs() + others))
    }

    /// A variable that has grown until its rounding outweighs the decrease made. It came along a valley too flat to
    /// measure, and that it seems stationary now proves nothing.
    fn run_away(&self) -> Option<Drift> {
        let (x, made) = (&self.point.x, self.problem.start_value - self.point.value);
        let has_grown = self.problem.scales(x).grown();
        let is_swamped = |&at: &usize| {
            has_grown(at) && !self.curvature.held[at] && DECREASE * self.curvature.weights[at] * x[at] * x[at] > made
        };
        let is_known = |at: &usize| self.curvature.idle.binary_search(at).is_err();
        (0..x.len())
            .filter(is_swamped)
            .filter(is_known)
            .find_map(|at| Drift::suspected(self.problem, x, at))
            .filter(|_| made > 0.0 || made < -self.problem.noise(self.problem.start_value))
    }

    /// The height above the objective's known floor, if no step helps and that is all but nothing. This settles a
    /// singular minimum of a sum of squares for a run that started there, and so has no travel to measure by.
    fn negligible_height(&mut self) -> Option<f64> {
        let height = self.point.value - self.problem.objective().floor();
        let (x, weights, held) = (&self.point.x, &self.curvature.weights, &self.curvature.held);
        let is_known = |at: usize| !held[at] && self.curvature.idle.binary_search(&at).is_err();
        let scale = || vector::sum(x.len(), |at| if is_known(at) { weights[at] * x[at] * x[at] } else { 0.0 });
        let is_smooth = !self.problem.objective().has_branches() && !self.is_indefinite();
        (self.stuck && is_smooth && height.is_finite() && (height / DECREASE / 0.1..f64::MAX).contains(&scale()))
            .then_some(height)
    }

    /// Whether what is left is no more than rounding makes of the objective and its gradient.
    fn is_rounding(&mut self, remainder: &Remainder) -> Halting<bool> {
        let gradient_errors = noise::sample(self.problem, self.point)?;
        // Beside a pole the last digit of a variable changes the objective a great deal, but that is not rounding.
        let noise = if self.is_indefinite() {
            16.0 * f64::EPSILON * self.point.value.abs()
        } else {
            self.problem.noise(self.point.value)
        };
        if remainder.decrease > ROUNDING_MARGIN / 4.0 * noise {
            return Ok(false);
        }
        if self.problem.scales(&self.point.x).relative(&remainder.correction) <= ROUNDING_MARGIN * DISTANCE {
            return Ok(true);
        }
        for error in gradient_errors {
            let error = self.curvature.free_part(&error);
            if self.remainder(&error)?.is_some_and(|made_up| remainder.decrease <= ROUNDING_MARGIN * made_up.decrease) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The part of a small random step for which the Hessian is flat or does not predict the gradient.
    fn unexplained(&mut self, correction: &[f64], seed: u64, side: f64) -> Halting<Option<Vec<f64>>> {
        let (point, scales, held) = (self.point, self.problem.scales(&self.point.x), &self.curvature.held);
        let mut step = vector::from_fn(point.x.len(), |at| {
            let length = 10.0 * DISTANCE * scales.size(at).max(1e-5 * scales.extent(at)) + 4.0 * correction[at].abs();
            if held[at] { 0.0 } else { side * vector::scatter(seed, at) * length }
        });
        let mut nearby = Point::at(vec![0.0; step.len()]);
        self.problem.move_along(&point.x, 1.0, &step, &mut nearby.x);
        vector::combine(&nearby.x, -1.0, &point.x, &mut step);
        self.problem.evaluate(&mut nearby)?;
        if !nearby.is_usable() {
            return Ok(Some(step));
        }
        let Point { gradient: mut miss, x: mut predicted, .. } = nearby;
        vector::update(&mut miss, |at, entry| if held[at] { 0.0 } else { entry - point.gradient[at] });
        if self.curvature.matrix.is_some() {
            self.curvature.solve(&mut miss);
            vector::add_multiple(-1.0, &step, &mut miss);
        } else {
            self.curvature.times(self.problem, &point.x, &step, &mut predicted)?;
            vector::update(&mut miss, |at, entry| (entry - predicted[at]) / self.curvature.weights[at]);
        }
        let is_explained = |at: usize| step[at] == 0.0 || miss[at].abs() <= 0.05 * step[at].abs();
        Ok((!(0..step.len()).all(is_explained)).then_some(miss))
    }

    /// The directions in which the quadratic model is not to be trusted.
    fn doubtful_directions(&mut self, remainder: &mut Remainder) -> Halting<Vec<Vec<f64>>> {
        let (point, dimension) = (self.point, self.point.x.len());
        let is_cheap = self.problem.objective().work() + (dimension as f64) < 2e5;
        let mut directions: Vec<Vec<f64>> = remainder.flat.take().into_iter().collect();
        for side in
            [1.0, -1.0].into_iter().take(if self.problem.objective().has_branches() || is_cheap { 2 } else { 1 })
        {
            directions.extend(self.unexplained(&remainder.correction, 3, side)?);
        }
        let singled_out = || self.curvature.cusps.iter().chain(&self.curvature.idle);
        if directions.is_empty() && singled_out().next().is_none() {
            return Ok(directions);
        }
        let is_doubtful = |at: usize| directions.iter().any(|direction| direction[at] != 0.0);
        let mut variables: Vec<usize> = singled_out().copied().take(if is_cheap { 32 } else { 2 }).collect();
        if dimension <= 16 && is_cheap {
            variables = (0..dimension).filter(|&at| is_doubtful(at) || variables.contains(&at)).collect();
        }
        let travel = vector::from_fn(dimension, |at| {
            if self.curvature.held[at] { 0.0 } else { point.x[at] - self.problem.start[at] }
        });
        let mut guesses = vec![travel, remainder.correction.clone()];
        if self.curvature.matrix.is_some() {
            let scales = self.problem.scales(&point.x);
            let random = |seed| {
                self.curvature
                    .free_part(&vector::from_fn(dimension, |at| vector::scatter(seed, at) * scales.extent(at)))
            };
            let candidates =
                directions.iter().chain(&guesses).cloned().chain((4..if is_cheap { 8 } else { 4 }).map(random));
            let flat_part = |mut direction: Vec<f64>| {
                let before = self.curvature.weighted_square(&direction);
                (0..2).for_each(|_| self.curvature.keep_flat_part(&mut direction));
                (self.curvature.weighted_square(&direction) > 1e-12 * before).then_some(direction)
            };
            guesses.extend(candidates.filter_map(flat_part).collect::<Vec<_>>());
        }
        directions.extend(guesses);
        directions
            .extend(variables.into_iter().map(|variable| vector::from_fn(dimension, |at| f64::from(at == variable))));
        Ok(directions)
    }

    fn confirm(&mut self, mut remainder: Remainder, at_rounding_floor: bool) -> Halting<Finding> {
        let directions = self.doubtful_directions(&mut remainder)?;
        let (mut singular, mut plateau) = (false, None);
        for (number, direction) in directions.iter().enumerate() {
            // Inverse iteration turns every start into the same direction if only one is flat.
            if directions[..number].iter().any(|earlier| self.curvature.are_parallel(earlier, direction)) {
                continue;
            }
            match self.probe(remainder.decrease).survey(direction, &remainder.correction)? {
                Terrain::Bowl => {}
                Terrain::Flat => singular = true,
                Terrain::Lower(lower) => return Ok(Finding::Saddle { lower, curves_down: false }),
                Terrain::Drift(drift) => plateau = Some(Finding::Drift(drift)),
                Terrain::Plateau(variable) => drop(plateau.get_or_insert(Finding::Plateau(variable))),
            }
        }
        let free = self.curvature.held.iter().filter(|&&held| !held).count();
        if free > 0 && self.curvature.idle.len() == free && self.is_constant_here()? {
            plateau.get_or_insert(Finding::Plateau(self.curvature.idle[0]));
        }
        let minimum =
            Minimum { layout: self.problem.layout, singular, at_rounding_floor, correction: remainder.correction };
        Ok(plateau.unwrap_or(Finding::Minimum(minimum)))
    }

    /// Whether a formula with no branches is exactly constant around the point, which only underflow can make it.
    fn is_constant_here(&mut self) -> Halting<bool> {
        let (scales, held) = (self.problem.scales(&self.point.x), &self.curvature.held);
        let step =
            vector::from_fn(held.len(), |at| if held[at] { 0.0 } else { vector::scatter(9, at) * scales.extent(at) });
        let mut nearby = Point::at(step.clone());
        self.problem.move_along(&self.point.x, 1e-2, &step, &mut nearby.x);
        self.problem.evaluate(&mut nearby)?;
        Ok(nearby.gradient_norm < 1e-280 && nearby.x != self.point.x && !self.problem.objective().has_branches())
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
