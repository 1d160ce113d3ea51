//! Rule 4: the directions along which the matrix proves nothing.

use super::probe::{Course, LONGEST, Probe};
use super::{Examination, FLAT, Judgement, Reach};
use crate::linalg::vector;
use crate::solve::problem::{Candidate, Halting, ROUNDING_MARGIN};
use crate::solve::verdict::NEGLIGIBLE;

/// Random directions that are followed, unless the first is level.
const DIRECTIONS: u64 = 6;
/// Solves that bring out the weakest directions: those that are flat, and one that curves down among others that do.
const INVERSE_ITERATIONS: [usize; 2] = [2, 20];
/// The factor by which a shift grows until the matrix is definite, and the most that can be needed.
const SHIFT_GROWTH: f64 = 4.0;
const LARGEST_SHIFT: f64 = 1e6;
/// Rule 2: the part of the Lagrangian's variation that may be rounding. Probes prove only as much as they can see.
const ROUNDING_WITH_PROBES: f64 = 1e-10;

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
        let sizes = &vector::from_fn(x.len(), |at| {
            if reach.distances[at] > self.sizes[at] { reach.distances[at] / LONGEST } else { self.sizes[at] }
        });
        let unsteady = (0..DIRECTIONS).filter(|_| !reach.unsteady.is_empty()).map(|seed| {
            let mut direction = vec![0.0; x.len()];
            reach.unsteady.iter().for_each(|&at| direction[at] = vector::scatter(seed, at) * sizes[at]);
            direction
        });
        let allowance = ROUNDING_MARGIN * (self.conditions.value_rounding + reach.decrement);
        let mut probe = Probe::new(self.program, self.matrices, self.conditions, &self.held, sizes, allowance);
        for directions in [weakest, unsteady.collect()] {
            for direction in directions {
                match probe.follow(&direction)? {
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
        // What curves down must be barred by constraints that are met with no force.
        if curves_down && !self.is_definite(Some(&self.with_weak_constraints()), FLAT) {
            return Ok(Some(Judgement::Open));
        }
        let variation = self.variation()?.min(self.measured_variation()?);
        // Beside a pole, the last digit of a variable is worth as much as the whole value.
        let last_digit =
            |at: usize| if self.held[at] { 0.0 } else { f64::EPSILON * (x[at] * self.conditions.residuals[at]).abs() };
        let rounding = self.conditions.value_rounding + vector::sum(x.len(), last_digit);
        Ok((rounding > ROUNDING_WITH_PROBES * variation && variation > 0.0).then_some(Judgement::Open))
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

    /// Likewise from values, which is far less beside a pole.
    fn measured_variation(&mut self) -> Halting<f64> {
        let (Candidate { x, objective, values, multipliers }, mut largest) = (self.conditions.point, 0.0);
        for side in [1.0, -1.0] {
            let scaled = |at: usize| self.program.bounds.clamp(at, x[at] * (1.0 + side * NEGLIGIBLE.sqrt()));
            let there = self.program.evaluate(Vec::from_iter((0..x.len()).map(scaled)))?;
            let of_row = |row: usize| (multipliers[row] * (there.values[row] - values[row])).abs();
            let effect = (there.objective - objective).abs() + vector::sum(values.len(), of_row);
            largest = if effect.is_nan() { f64::INFINITY } else { effect.max(largest) };
        }
        Ok(objective.abs() + 2.0 * largest / NEGLIGIBLE)
    }
}
