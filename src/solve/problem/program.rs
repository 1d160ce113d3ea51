//! A problem with constraints as the algorithms see it: counted, and held to the limits.

use std::sync::Arc;
use std::time::Instant;

use super::budget::{Counts, Halting};
use super::controls::Controls;
use super::counted::ROUNDING_MARGIN;
use crate::linalg::vector;
use crate::objective::{Bounds, Constrained};

/// A constraint is met if it is missed by no more than rounding, or than this part of its terms' sizes.
pub const FEASIBLE: f64 = 1e-12;
/// Random signs cancel by chance, so the size of a row's terms is the largest of this many samples.
const SAMPLES_OF_SIZE: u64 = 3;

/// A point with its values and multipliers. The Lagrangian is the objective plus each value times its multiplier, so
/// a multiplier is positive at an upper limit.
#[derive(Clone, Debug)]
pub struct Candidate {
    pub x: Vec<f64>,
    pub objective: f64,
    pub values: Vec<f64>,
    pub multipliers: Vec<f64>,
}

impl Candidate {
    pub fn is_defined(&self) -> bool {
        self.objective.is_finite() && self.values.iter().all(|value| value.is_finite())
    }
}

pub struct Program<'a> {
    /// For work that the caller counts.
    pub functions: &'a mut dyn Constrained,
    pub bounds: &'a Bounds,
    pub limits: Arc<Bounds>,
    pub controls: &'a Controls,
    pub counts: Counts,
    pub started: Instant,
    /// The variables that are the user's. Any after them stand for kinks.
    pub own_variables: usize,
}

impl<'a> Program<'a> {
    pub fn new(functions: &'a mut dyn Constrained, bounds: &'a Bounds, controls: &'a Controls) -> Program<'a> {
        let (limits, counts, started) = (functions.limits(), Counts::default(), Instant::now());
        Program { functions, bounds, limits, controls, counts, started, own_variables: bounds.lower.len() }
    }

    pub fn dimension(&self) -> usize {
        self.bounds.lower.len()
    }

    pub fn rows(&self) -> usize {
        self.limits.lower.len()
    }

    pub fn check_clock(&self) -> Halting<()> {
        self.controls.check_clock(self.started)
    }

    pub fn begin_iteration(&self) -> Halting<()> {
        self.counts.allow_iteration(self.controls, self.dimension())
    }

    /// The objective and all the constraints count as one value. The multipliers are zero.
    pub fn evaluate(&mut self, x: Vec<f64>) -> Halting<Candidate> {
        self.check_clock()?;
        self.counts.spend_evaluation(self.controls)?;
        self.evaluate_beyond_limits(x)
    }

    /// For the start and the result, which a run has whatever its limits.
    pub fn evaluate_beyond_limits(&mut self, x: Vec<f64>) -> Halting<Candidate> {
        let (objective, mut values) = (self.functions.objective().value(&x)?, vec![0.0; self.rows()]);
        self.functions.values(&x, &mut values)?;
        Ok(Candidate { x, objective, multipliers: vec![0.0; values.len()], values })
    }

    pub fn objective_gradient(&mut self, x: &[f64]) -> Halting<Vec<f64>> {
        let mut gradient = vec![0.0; x.len()];
        self.counts.gradient += 1;
        self.functions.objective().gradient(x, &mut gradient)?;
        Ok(gradient)
    }

    /// The norm of the Lagrangian's gradient, less what pushes against a bound.
    pub fn gradient_norm(&mut self, Candidate { x, multipliers, .. }: &Candidate) -> Halting<f64> {
        let mut gradient = vec![0.0; x.len()];
        self.functions.lagrangian(true, multipliers).gradient(x, &mut gradient)?;
        Ok(vector::norm(&vector::from_fn(x.len(), |at| self.bounds.project(at, x[at], gradient[at]))))
    }

    /// For each row, about the size of its terms when each variable has the size given.
    pub fn row_sizes(&mut self, x: &[f64], sizes: &[f64]) -> Halting<Vec<f64>> {
        let (mut largest, mut sample) = (vec![0.0; self.rows()], vec![0.0; self.rows()]);
        for seed in 0..SAMPLES_OF_SIZE {
            let direction = vector::from_fn(x.len(), |at| vector::scatter(seed, at) * sizes[at]);
            self.functions.jacobian_vector(x, &direction, &mut sample)?;
            vector::update(
                &mut largest,
                |row, size| if sample[row].is_finite() { sample[row].abs().max(size) } else { size },
            );
        }
        Ok(largest)
    }

    pub fn rounding(&mut self, Candidate { x, values, .. }: &Candidate) -> Halting<Vec<f64>> {
        let mut rounding = vec![0.0; values.len()];
        self.functions.rounding(x, &mut rounding)?;
        Ok(rounding)
    }

    /// By how much each row may miss its limit and still be met.
    pub fn tolerances(&mut self, candidate: &Candidate) -> Halting<Vec<f64>> {
        let (rounding, sizes) = (self.rounding(candidate)?, self.row_sizes(&candidate.x, &candidate.x)?);
        let tolerance =
            |row: usize| ROUNDING_MARGIN * rounding[row] + FEASIBLE * (sizes[row] + candidate.values[row].abs());
        Ok(vector::from_fn(sizes.len(), tolerance))
    }

    pub fn violation(&self, candidate: &Candidate, row: usize) -> f64 {
        (-self.limits.slack(row, candidate.values[row])).max(0.0)
    }

    pub fn largest_violation(&self, candidate: &Candidate) -> f64 {
        (0..self.rows()).map(|row| self.violation(candidate, row)).fold(0.0, f64::max)
    }
}
