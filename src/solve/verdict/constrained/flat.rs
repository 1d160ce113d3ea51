//! Rule 4: the directions along which the matrix proves nothing.

use super::digits::{is_drowned, measured_variation};
use super::probe::{Course, LONGEST, Probe};
use super::{Examination, FLAT, Judgement, Reach};
use crate::linalg::vector;
use crate::solve::problem::{Candidate, Halting, ROUNDING_MARGIN};

/// Random directions that are followed, unless the first is level.
const DIRECTIONS: u64 = 6;
/// Solves that bring out the weakest directions: those that are flat, and one that curves down among others that do.
const INVERSE_ITERATIONS: [usize; 2] = [2, 20];
/// The factor by which a shift grows until the matrix is definite, and the most that can be needed.
const SHIFT_GROWTH: f64 = 4.0;
const LARGEST_SHIFT: f64 = 1e6;

impl Examination<'_, '_> {
    /// `None` if nothing speaks against a minimum.
    pub(super) fn follow_flat_directions(
        &mut self,
        reach: &Reach,
        is_proved: bool,
        curves_down: bool,
    ) -> Halting<Option<Judgement>> {
        let (x, mut shift) = (&self.conditions.point.x, FLAT);
        while curves_down && shift < LARGEST_SHIFT && !self.is_definite(None, shift) {
            shift *= SHIFT_GROWTH;
        }
        let seeds = 0..if is_proved && reach.is_short { 0 } else { DIRECTIONS };
        let weakest: Vec<_> =
            seeds.map(|seed| self.weak_direction(seed, INVERSE_ITERATIONS[usize::from(curves_down)])).collect();
        // A probe within what rounding leaves open would show nothing, as beside an inflection at 0.
        let spans = &vector::from_fn(x.len(), |at| {
            if reach.distances[at] > self.sizes[at] { reach.distances[at] / LONGEST } else { self.sizes[at] }
        });
        let unsteady = (0..DIRECTIONS).filter(|_| !reach.unsteady.is_empty()).map(|seed| {
            let mut direction = vec![0.0; x.len()];
            reach.unsteady.iter().for_each(|&at| direction[at] = vector::scatter(seed, at) * spans[at]);
            direction
        });
        // Among several, one that rises can hide one that falls, so each is a list of its own.
        let idle = self
            .idle_variables()
            .into_iter()
            .map(|variable| vec![vector::from_fn(x.len(), |at| f64::from(at == variable))]);
        let allowance = ROUNDING_MARGIN * (self.conditions.value_rounding + reach.decrement);
        let mut probe = Probe::new(self.program, self.matrices, self.conditions, &self.held, &self.sizes, allowance);
        for directions in [weakest, unsteady.collect()].into_iter().chain(idle) {
            for direction in directions {
                match probe.follow(&direction, spans)? {
                    Course::Lower(lower) => return Ok(Some(Judgement::Lower(lower))),
                    // If a random direction of the flat ones is level, they all are.
                    Course::Level(x) if !curves_down => {
                        self.level_at = Some(x);
                        break;
                    }
                    Course::Lost => return Ok(Some(Judgement::Open)),
                    Course::Level(_) | Course::Rises => {}
                }
            }
        }
        let hidden = probe.hidden;
        // What curves down must be barred by constraints that are met with no force.
        if curves_down && !self.is_definite(Some(&self.with_weak_constraints()), FLAT) {
            return Ok(Some(Judgement::Open));
        }
        let variation = self.variation()?.min(measured_variation(self.program, self.conditions.point)?);
        // Beside a pole, the last digit of a variable is worth as much as the whole value.
        let last_digit =
            |at: usize| if self.held[at] { 0.0 } else { f64::EPSILON * (x[at] * self.conditions.residuals[at]).abs() };
        let rounding = self.conditions.value_rounding.max(hidden) + vector::sum(x.len(), last_digit);
        Ok(is_drowned(variation, rounding).then_some(Judgement::Open))
    }

    /// A random direction along the constraints in which the weakest curvatures dominate, by the last factors.
    fn weak_direction(&mut self, seed: u64, iterations: usize) -> Vec<f64> {
        let (dimension, scales) = (self.program.dimension(), &self.scales);
        let mut direction = vector::from_fn(dimension, |at| vector::scatter(seed, at) * scales[at]);
        for _ in 0..iterations {
            let length = vector::largest(dimension, |at| direction[at].abs() / scales[at]).max(f64::MIN_POSITIVE);
            let force = vector::from_fn(scales.len(), |at| {
                direction.get(at).map_or(0.0, |entry| entry / length / scales[at].powi(2))
            });
            direction = self.matrices.kkt.estimate(&force);
            direction.truncate(dimension);
        }
        direction
    }

    /// The first few that are free and enter nonlinearly, but on which neither the Hessian nor a row in play depends here.
    fn idle_variables(&self) -> Vec<usize> {
        let structure = &self.matrices.structure;
        let mut is_idle: Vec<bool> =
            structure.is_nonlinear.iter().zip(&self.held).map(|(&a, &held)| a && !held).collect();
        for (row, column, _) in structure.hessian.entries().filter(|&(.., place)| self.conditions.hessian[place] != 0.0)
        {
            (is_idle[row], is_idle[column]) = (false, false);
        }
        for (row, column, place) in structure.jacobian.pairs() {
            is_idle[column] &= self.held[self.program.dimension() + row] || self.conditions.jacobian[place] == 0.0;
        }
        (0..is_idle.len()).filter(|&at| is_idle[at]).take(DIRECTIONS as usize).collect()
    }

    fn with_weak_constraints(&self) -> Vec<bool> {
        let (x, bounds) = (&self.conditions.point.x, self.program.bounds);
        let is_held = |(at, &held): (usize, &bool)| {
            if at < x.len() { held || bounds.touches(at, x[at]) } else { held && !self.conditions.is_zero(at) }
        };
        self.held.iter().enumerate().map(is_held).collect()
    }

    /// How much the objective and the weighted rows would change if the variables doubled.
    fn variation(&mut self) -> Halting<f64> {
        let Candidate { x, objective, multipliers, .. } = self.conditions.point;
        let (gradient, mut product) = (self.program.objective_gradient(x)?, vec![0.0; x.len()]);
        self.matrices.structure.hessian.times(&self.conditions.hessian, x, &mut product);
        let rows = self.matrices.row_sums(&self.conditions.jacobian, |slope, column| slope * x[column]);
        let terms = rows.iter().zip(multipliers).map(|(row, multiplier)| row * multiplier);
        let all = terms.chain([*objective, vector::dot(&gradient, x), vector::dot(&product, x)]);
        Ok(all.filter(|term| term.is_finite()).map(f64::abs).sum())
    }
}
