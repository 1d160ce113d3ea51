//! feral's LDLᵀ factorisation with pivoting, on one thread. It counts the negative eigenvalues, and takes a small
//! matrix as a dense one.

use feral::scaling::ScalingStrategy;
use feral::symbolic::OrderingMethod;
use feral::{CscMatrix, FactorStatus, Solver};

use super::sparse::Pattern;

/// The factors of one matrix after another, all of one pattern.
pub struct Indefinite {
    matrix: CscMatrix,
    solver: Solver,
}

impl Indefinite {
    pub fn new(pattern: &Pattern) -> Indefinite {
        let widened = |indices: &[u32]| indices.iter().map(|&index| index as usize).collect();
        let (col_ptr, row_idx) = (widened(&pattern.starts), widened(&pattern.indices));
        let solver = Solver::new().with_parallel(false).with_scaling(ScalingStrategy::InfNorm);
        Indefinite {
            matrix: CscMatrix { n: pattern.len(), col_ptr, row_idx, values: vec![0.0; pattern.indices.len()] },
            solver: solver.with_ordering(OrderingMethod::Amd),
        }
    }

    /// The number of negative eigenvalues, or `None` if the matrix is found to be singular. That may be missed where
    /// rows are dependent only up to rounding.
    pub fn factor(&mut self, entries: &[f64]) -> Option<usize> {
        self.matrix.values.copy_from_slice(entries);
        let is_factored = matches!(self.solver.factor(&self.matrix, None), FactorStatus::Success);
        self.solver.inertia().filter(|inertia| is_factored && inertia.zero == 0).map(|inertia| inertia.negative)
    }

    /// Gives NaN if there is no factor.
    pub fn solve(&self, right_side: &[f64], out: &mut [f64]) {
        if self.solver.solve_into(right_side, out).is_err() {
            out.fill(f64::NAN);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_matrix_with_no_diagonal_has_its_signs_counted() {
        // The eigenvalues of this one are 2, −1 and −1.
        let (mut factors, mut solution) = (Indefinite::new(&Pattern::dense(3)), [0.0; 3]);
        assert_eq!(factors.factor(&[0.0, 1.0, 1.0, 0.0, 1.0, 0.0]), Some(2));
        factors.solve(&[5.0, 4.0, 3.0], &mut solution);
        assert!(solution.iter().zip([1.0, 2.0, 3.0]).all(|(found, exact)| (found - exact).abs() < 1e-14));
        assert_eq!(factors.factor(&[1.0, 1.0, 0.0, 1.0, 0.0, 2.0]), None);
    }
}
