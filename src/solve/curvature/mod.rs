//! The exact Hessian at a point, on the variables that are free to move.
//!
//! Everything is measured against `weights`, a positive diagonal of the Hessian's own size, and so does not depend
//! on the units of the objective or of any variable.

mod assemble;
mod band;
mod conjugate;

pub use assemble::{DENSE_AT_NEED, Layout, layout};
pub use band::Band;
pub use conjugate::{Conjugate, Exit};

use super::problem::{Halting, Point, Problem};
use super::vector;

pub struct Curvature {
    pub held: Vec<bool>,
    pub weights: Vec<f64>,
    /// Free variables whose second derivatives are not finite. They are held too.
    pub cusps: Vec<usize>,
    /// Free variables on which neither the gradient nor the Hessian depends.
    pub idle: Vec<usize>,
    pub matrix: Option<Band>,
    factors: Band,
    /// The multiple of the weights that was added to the matrix for the factors.
    pub shift: f64,
}

impl Curvature {
    pub fn new(problem: &mut Problem, point: &Point, held: Vec<bool>) -> Halting<Curvature> {
        let matrix = assemble::hessian(problem, &point.x)?;
        let (weights, cusps, idle, factors) = Default::default();
        let mut curvature = Curvature { held, weights, cusps, idle, matrix, factors, shift: 0.0 };
        if curvature.matrix.is_some() {
            curvature.remove_cusps();
            curvature.weigh_matrix(problem, point);
        } else {
            curvature.weigh_by_sampling(problem, point)?;
        }
        let scales = problem.scales(&point.x);
        for (at, weight) in
            curvature.weights.iter_mut().enumerate().filter(|(_, weight)| !(1e-290..1e300).contains(&**weight))
        {
            let (slope, extent) = (point.gradient[at].abs(), scales.extent(at));
            if slope < 1e-280 && !curvature.held[at] {
                curvature.idle.push(at);
            }
            *weight = if slope >= 1e-280 && slope.is_finite() { slope / extent } else { extent.powi(-2) }
                .clamp(1e-290, 1e300);
        }
        Ok(curvature)
    }

    fn remove_cusps(&mut self) {
        let Some(matrix) = self.matrix.as_mut().filter(|matrix| !matrix.is_finite()) else { return };
        // Diagonal entries first: an infinite one is the cause of those in its row.
        let side = matrix.side();
        let lower = (0..side).flat_map(|row| (row.saturating_sub(matrix.width)..row).map(move |column| (row, column)));
        let places: Vec<_> =
            (0..side).map(|at| (at, at)).chain(lower).filter(|&(i, j)| !matrix.get(i, j).is_finite()).collect();
        for (row, column) in places {
            matrix.set(row, column, 0.0);
            if !self.held[row] && !self.held[column] {
                self.held[row] = true;
                self.cusps.push(row);
            }
        }
    }

    /// The diagonal, raised where an indefinite matrix has larger entries beside it.
    fn weigh_matrix(&mut self, problem: &Problem, point: &Point) {
        let Some(matrix) = &self.matrix else { return };
        let scales = problem.scales(&point.x);
        let mut weights = vector::from_fn(matrix.side(), |at| matrix.get(at, at).abs());
        for row in (0..matrix.side()).filter(|&row| !self.held[row]) {
            for column in matrix.columns(row).filter(|&column| !self.held[column]) {
                let entry = matrix.get(row, column).abs();
                if entry > 0.0 && (entry / weights[row]) * (entry / weights[column]) > 1.001 {
                    // The variable that matters less over its own extent takes the blame.
                    let influence = |at: usize| weights[at] * scales.extent(at).powi(2);
                    let (major, minor) = if influence(row) > influence(column) { (row, column) } else { (column, row) };
                    weights[major] = weights[major].max(entry * scales.extent(minor) / scales.extent(major));
                    weights[minor] = weights[minor].max(entry / weights[major] * entry);
                }
            }
        }
        self.weights = weights;
    }

    /// Equal weights, corrected for the variables whose rows random products show to be far from the typical size.
    /// The samples are too rough to improve on equal weights for the rest.
    fn weigh_by_sampling(&mut self, problem: &mut Problem, point: &Point) -> Halting<()> {
        const SAMPLES: u64 = 3;
        const TOLERATED: f64 = 30.0;
        let dimension = point.x.len();
        let (mut direction, mut product, mut sizes) =
            (vec![0.0; dimension], vec![0.0; dimension], vec![0.0; dimension]);
        self.weights = vec![1.0; dimension];
        for round in 0..10 {
            sizes.fill(0.0);
            for sample in 0..SAMPLES {
                self.random_direction(100 + round * SAMPLES + sample, &mut direction);
                self.times(problem, &point.x, &direction, &mut product)?;
                vector::update(&mut sizes, |at, size| {
                    size + product[at].abs() / (SAMPLES as f64 * self.weights[at].sqrt())
                });
            }
            let cusps: Vec<usize> = (0..dimension).filter(|&at| !sizes[at].is_finite()).collect();
            cusps.iter().for_each(|&at| (self.held[at], sizes[at]) = (true, 0.0));
            self.cusps.extend(cusps);
            let mut sample: Vec<f64> =
                sizes.iter().step_by(1 + dimension / 2001 * 2).copied().filter(|&size| size > 0.0).collect();
            sample.sort_by(f64::total_cmp);
            let typical =
                sample.get(sample.len() / 2).copied().unwrap_or_else(|| vector::largest(dimension, |at| sizes[at]));
            // Three samples all small by chance are common among a million rows, so small rows get more room.
            let is_outlier =
                |size: f64| size > 0.0 && (size > TOLERATED * typical || size * TOLERATED.powi(2) < typical);
            let settled = round == 9 || !sizes.iter().any(|&size| is_outlier(size));
            vector::update(&mut self.weights, |at, weight| match sizes[at] {
                0.0 if settled => 0.0,
                0.0 => weight,
                size => weight * if is_outlier(size) { size } else { typical },
            });
            if settled {
                break;
            }
        }
        Ok(())
    }

    /// A direction of about unit weighted size in every free variable.
    pub fn random_direction(&self, seed: u64, out: &mut [f64]) {
        vector::update(
            out,
            |at, _| if self.held[at] { 0.0 } else { vector::scatter(seed, at) / self.weights[at].sqrt() },
        );
    }

    /// The size below which a weighted eigenvalue cannot be told from zero.
    pub fn flatness(&self) -> f64 {
        match &self.matrix {
            Some(matrix) => 8.0 * f64::EPSILON * (matrix.width + 4) as f64,
            None => 1e-12,
        }
    }

    /// `vector` without its held entries.
    pub fn free_part(&self, vector: &[f64]) -> Vec<f64> {
        vector::from_fn(vector.len(), |at| if self.held[at] { 0.0 } else { vector[at] })
    }

    pub fn weighted_square(&self, step: &[f64]) -> f64 {
        vector::sum(step.len(), |at| self.weights[at] * step[at] * step[at])
    }

    /// Whether two directions are the same to rounding, but for length and sign.
    pub fn are_parallel(&self, a: &[f64], b: &[f64]) -> bool {
        let ratio = vector::sum(a.len(), |at| self.weights[at] * a[at] * b[at]) / self.weighted_square(a);
        let size = vector::largest(b.len(), |at| b[at].abs());
        size > 0.0 && (0..a.len()).all(|at| (b[at] - ratio * a[at]).abs() <= 1e-9 * b[at].abs() + 1e-14 * size)
    }

    pub fn times(&self, problem: &mut Problem, x: &[f64], direction: &[f64], out: &mut [f64]) -> Halting<()> {
        match &self.matrix {
            Some(matrix) => matrix.times(direction, out),
            None => problem.hessian_vector(x, direction, out)?,
        }
        if problem.bounds.is_some() || !self.cusps.is_empty() {
            vector::update(out, |at, entry| if self.held[at] { 0.0 } else { entry });
        }
        Ok(())
    }

    /// Factors the matrix plus `shift` times the weights, if that is positive definite.
    pub fn factor(&mut self, shift: f64) -> bool {
        self.shift = shift;
        self.matrix
            .as_ref()
            .is_some_and(|matrix| self.factors.factor(matrix, &self.held, |at| shift * self.weights[at]))
    }

    /// Factors with a shift within a factor of two of the least that makes the matrix positive definite, given one
    /// that does not.
    pub fn factor_above(&mut self, problem: &Problem, mut too_small: f64) -> Halting<bool> {
        let mut enough = too_small.max(1e-3) * 10.0;
        while !self.factor(enough) {
            problem.check_clock()?;
            if enough > 1e30 {
                return Ok(false);
            }
            (too_small, enough) = (enough, enough * enough.clamp(10.0, 1e4));
        }
        while enough > 2.0 * too_small {
            problem.check_clock()?;
            let middle = (enough * too_small).sqrt();
            if self.factor(middle) { enough = middle } else { too_small = middle }
        }
        Ok(self.factor(enough))
    }

    /// Solves in place with the factors; held entries must be zero.
    pub fn solve(&self, right_side: &mut [f64]) {
        self.factors.solve(right_side);
    }

    /// One step of inverse iteration, which keeps the part of `direction` whose curvature is below the shift.
    pub fn keep_flat_part(&self, direction: &mut [f64]) {
        vector::update(direction, |at, entry| self.shift * self.weights[at] * entry);
        self.solve(direction);
    }

    /// A direction of unit weighted length and about the least curvature, given factors that are nearly singular.
    pub fn lowest_direction(&self, seed: u64) -> Vec<f64> {
        let mut direction = vec![0.0; self.held.len()];
        self.random_direction(seed, &mut direction);
        for _ in 0..8 {
            self.keep_flat_part(&mut direction);
            let length = self.weighted_square(&direction).sqrt();
            vector::update(&mut direction, |_, entry| entry / length);
        }
        direction
    }
}
