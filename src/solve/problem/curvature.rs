//! The exact Hessian at a point, on the variables that are free to move.
//!
//! It is a factored matrix, or a factored sparse part that preconditions conjugate gradients, or only products.
//! Shifts are multiples of the weights, and so are eigenvalues.

use std::sync::Arc;

use super::budget::Halting;
use super::counted::Problem;
use super::layout::Layout;
use super::point::Point;
use super::weights;
use crate::linalg::conjugate::{ConjugateGradients, Exit};
use crate::linalg::ldlt::{Factor, Pivoting};
use crate::linalg::vector;

/// Weights and slopes outside this range have underflowed, or are about to overflow.
const ORDINARY: std::ops::Range<f64> = 1e-290..1e300;
/// The factor by which a shift grows until the matrix can be factored. Conjugate gradients make up for the excess.
const SHIFT_GROWTH: f64 = 1e3;
/// Without a matrix, products and their sums resolve eigenvalues down to about this.
const RESOLUTION_OF_PRODUCTS: f64 = 1e-12;
/// An eigenvalue within this factor of the shift is flat.
pub const FLAT_WITHIN: f64 = 100.0;
/// Preconditioned by a factor, products with the Hessian of a sum of squares resolve eigenvalues down to about ε².
/// This is safely above.
pub const FINEST_SHIFT: f64 = 1e-27;

struct Matrix {
    layout: Arc<Layout>,
    entries: Vec<f64>,
    factor: Factor,
    /// Of the factor, if there is one.
    shift: Option<f64>,
}

pub struct Curvature {
    pub held: Vec<bool>,
    pub weights: Vec<f64>,
    /// Variables whose second derivatives are not finite. They are held.
    pub cusps: Vec<usize>,
    /// Variables on which neither the gradient nor the Hessian depends. They are held, and their weights mean nothing.
    pub idle: Vec<usize>,
    matrix: Option<Matrix>,
}

impl Curvature {
    /// The matrix is formed if that is cheap, or `at_any_cost` if it is possible.
    pub fn new(problem: &mut Problem, point: &Point, held: Vec<bool>, at_any_cost: bool) -> Halting<Curvature> {
        let layout = if at_any_cost {
            problem.layout()?
        } else {
            problem.ready_layout()?.filter(|layout| layout.is_formed_at_once)
        };
        Curvature::with_layout(problem, point, held, layout)
    }

    /// With no layout there are only products, and weights from a few of those.
    pub fn with_layout(
        problem: &mut Problem,
        point: &Point,
        held: Vec<bool>,
        layout: Option<Arc<Layout>>,
    ) -> Halting<Curvature> {
        let mut curvature = Curvature { held, weights: Vec::new(), cusps: Vec::new(), idle: Vec::new(), matrix: None };
        if layout.as_ref().is_none_or(|layout| layout.low_rank > 0) {
            let times = |direction: &[f64], out: &mut [f64]| problem.hessian_vector(&point.x, direction, out);
            curvature.weights = weights::by_sampling(&curvature.held, times)?;
        }
        if let Some(layout) = layout {
            let mut entries = problem.hessian(&layout, &point.x)?;
            curvature.remove_cusps(&layout, &mut entries);
            let own = weights::of_matrix(&layout.analysis().pattern, &entries, &point.x, &curvature.held);
            let sampled = std::mem::replace(&mut curvature.weights, own);
            curvature.weights.iter_mut().zip(sampled).for_each(|(weight, sampled)| *weight = weight.max(sampled));
            curvature.matrix = Some(Matrix { layout, entries, factor: Factor::default(), shift: None });
        }
        curvature.weigh_the_rest(point);
        Ok(curvature)
    }

    fn remove_cusps(&mut self, layout: &Layout, entries: &mut [f64]) {
        if entries.iter().all(|entry| entry.is_finite()) {
            return;
        }
        let mut places: Vec<_> =
            layout.analysis().pattern.entries().filter(|&(.., place)| !entries[place].is_finite()).collect();
        // Diagonal entries first: an infinite one is the cause of those in its row.
        places.sort_by_key(|&(row, column, _)| row != column);
        for (row, column, place) in places {
            entries[place] = 0.0;
            if !self.held[row] && !self.held[column] {
                self.held[row] = true;
                self.cusps.push(row);
            }
        }
    }

    /// A variable with no curvature is weighed by its slope over its own size.
    fn weigh_the_rest(&mut self, point: &Point) {
        for (at, weight) in self.weights.iter_mut().enumerate().filter(|(_, weight)| !ORDINARY.contains(*weight)) {
            let (slope, size) = (point.gradient[at].abs(), if point.x[at] == 0.0 { 1.0 } else { point.x[at].abs() });
            if !self.held[at] && (weight.is_infinite() || (*weight < ORDINARY.start && slope < ORDINARY.start)) {
                self.held[at] = true;
                if weight.is_infinite() { &mut self.cusps } else { &mut self.idle }.push(at);
            }
            let fallback = if ORDINARY.contains(&slope) { slope / size } else { size.powi(-2) };
            *weight = if weight.is_finite() && *weight > 1.0 {
                *weight
            } else {
                fallback.clamp(ORDINARY.start, ORDINARY.end)
            };
        }
    }

    /// Whether there is a matrix to factor, whole or not.
    pub fn is_formed(&self) -> bool {
        self.matrix.is_some()
    }

    /// Whether the matrix is the whole Hessian.
    pub fn is_complete(&self) -> bool {
        self.matrix.as_ref().is_some_and(|matrix| matrix.layout.low_rank == 0)
    }

    pub fn factored_shift(&self) -> Option<f64> {
        self.matrix.as_ref()?.shift
    }

    /// See [`Layout::cost_in_iterations`].
    pub fn cost_in_iterations(&self) -> Option<usize> {
        Some(self.matrix.as_ref()?.layout.cost_in_iterations)
    }

    /// The entries of the matrix's triangle for each variable, or 0 if there is none.
    pub fn row_length(&self) -> f64 {
        self.matrix.as_ref().map_or(0.0, |matrix| matrix.entries.len() as f64 / self.held.len() as f64)
    }

    /// The size below which an eigenvalue cannot be told from zero. Errors add up along a row of the factor.
    pub fn resolution(&self) -> f64 {
        if self.is_complete() { 16.0 * f64::EPSILON * (self.row_length() + 1.0) } else { RESOLUTION_OF_PRODUCTS }
    }

    /// No eigenvalue is larger in size than this, since no entry is much larger than its weights.
    pub fn largest_eigenvalue(&self) -> f64 {
        1.01 * (2 * self.held.len() - 1) as f64
    }

    /// `vector` without its held entries.
    pub fn free_part(&self, vector: &[f64]) -> Vec<f64> {
        vector::from_fn(vector.len(), |at| if self.held[at] { 0.0 } else { vector[at] })
    }

    pub fn weighted_dot(&self, a: &[f64], b: &[f64]) -> f64 {
        vector::weighted_dot(&self.weights, a, b)
    }

    /// `out += factor·weights·direction`
    pub fn add_weighted(&self, factor: f64, direction: &[f64], out: &mut [f64]) {
        vector::update_from(out, [&self.weights, direction], |sum, [weight, entry]| sum + factor * weight * entry);
    }

    pub fn length(&self, step: &[f64]) -> f64 {
        self.weighted_dot(step, step).sqrt()
    }

    /// The variable that a direction moves most.
    pub fn leader(&self, direction: &[f64]) -> usize {
        let share = |&at: &usize| direction[at].abs() * self.weights[at].sqrt();
        (0..direction.len()).max_by(|a, b| share(a).total_cmp(&share(b))).unwrap_or(0)
    }

    pub fn cosine(&self, a: &[f64], b: &[f64]) -> f64 {
        self.weighted_dot(a, b) / (self.length(a) * self.length(b))
    }

    /// The length of the step that a gradient would give if the Hessian were its weights.
    pub fn steepness(&self, gradient: &[f64]) -> f64 {
        vector::sum(gradient.len(), |at| gradient[at] / self.weights[at] * gradient[at]).sqrt()
    }

    /// That of its free part.
    pub fn free_steepness(&self, gradient: &[f64]) -> f64 {
        let term = |at: usize| if self.held[at] { 0.0 } else { gradient[at] / self.weights[at] * gradient[at] };
        vector::sum(gradient.len(), term).sqrt()
    }

    /// A gradient of about unit steepness in every free variable.
    pub fn random_gradient(&self, seed: u64) -> Vec<f64> {
        vector::from_fn(self.held.len(), |at| {
            if self.held[at] { 0.0 } else { vector::scatter(seed, at) * self.weights[at].sqrt() }
        })
    }

    /// The free part of a product with the Hessian at `x`, which is where this was made.
    pub fn times(&self, problem: &mut Problem, x: &[f64], direction: &[f64], out: &mut [f64]) -> Halting<()> {
        match self.matrix.as_ref().filter(|_| self.is_complete()) {
            Some(matrix) => matrix.layout.analysis().pattern.times(&matrix.entries, direction, out),
            None => problem.hessian_vector(x, direction, out)?,
        }
        self.clear_held(out);
        Ok(())
    }

    pub fn clear_held(&self, vector: &mut [f64]) {
        vector::clear_held(vector, &self.held);
    }

    /// Factors the shifted matrix, if there is one and it is positive definite.
    pub fn factor(&mut self, shift: f64) -> bool {
        let Some(Matrix { layout, entries, factor, shift: factored }) = &mut self.matrix else { return false };
        // The shift is made in place and undone, since a copy would add to the peak memory of a large solve.
        let (analysis, mut copy) = (layout.analysis(), self.held.contains(&true).then(|| entries.clone()));
        if let Some(copy) = &mut copy {
            let held = analysis.pattern.entries().filter(|&(row, column, _)| self.held[row] | self.held[column]);
            held.for_each(|(row, column, place)| copy[place] = f64::from(row == column));
        }
        let (shifted, place) = (copy.as_mut().unwrap_or(entries), |at| analysis.pattern.diagonal_place(at));
        let diagonal = vector::from_fn(self.held.len(), |at| shifted[place(at)]);
        self.weights.iter().enumerate().for_each(|(at, weight)| shifted[place(at)] += shift * weight);
        *factored = factor.factor(&analysis.tree, shifted, Pivoting::Definite).map(|_| shift);
        diagonal.into_iter().enumerate().for_each(|(at, entry)| shifted[place(at)] = entry);
        factored.is_some()
    }

    /// Factors the matrix, if there is one, with this shift or as much more as it needs. Returns the shift used.
    pub fn factor_at_least(&mut self, problem: &Problem, mut shift: f64) -> Halting<f64> {
        while self.is_formed() && !self.factor(shift) && shift <= self.largest_eigenvalue() {
            problem.check_clock()?;
            shift *= SHIFT_GROWTH;
        }
        Ok(shift)
    }

    /// Solves with the factor, or failing that with the weights. Held entries must be zero.
    pub fn precondition(&self, gradient: &[f64], out: &mut [f64]) {
        match self.matrix.as_ref().filter(|matrix| matrix.shift.is_some()) {
            Some(matrix) => {
                out.copy_from_slice(gradient);
                matrix.factor.solve(out);
            }
            None => vector::update_from(out, [gradient, &self.weights], |_, [slope, weight]| slope / weight),
        }
    }

    /// Solves with the shifted Hessian: directly if that is what was factored, and otherwise by `solver`, on products
    /// that the objective computes. Those resolve small eigenvalues far better than the formed matrix does.
    pub fn solve(
        &self,
        problem: &mut Problem,
        x: &[f64],
        shift: f64,
        gradient: &[f64],
        solver: &ConjugateGradients,
    ) -> Halting<(Vec<f64>, Exit)> {
        if self.is_complete() && self.factored_shift() == Some(shift) {
            let mut step = vec![0.0; x.len()];
            self.precondition(gradient, &mut step);
            return Ok((step, Exit::Solved));
        }
        let times = |direction: &[f64], out: &mut [f64]| {
            problem.hessian_vector(x, direction, out)?;
            self.add_weighted(shift, direction, out);
            self.clear_held(out);
            Ok(())
        };
        solver.solve(gradient, times, |residual, out| self.precondition(residual, out))
    }
}
