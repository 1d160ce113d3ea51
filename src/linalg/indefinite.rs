//! Symmetric indefinite matrices of one pattern, factored one after another with their negative eigenvalues counted.
//!
//! feral searches for pivots, on one thread, and takes a small matrix as a dense one. Its order of pivots is then used
//! again for as long as the solutions come out right.

use feral::scaling::ScalingStrategy;
use feral::symbolic::{OrderingMethod, OrderingPreprocess, SupernodeParams};
use feral::{CscMatrix, FactorStatus, Solver};

use super::replay::{Replay, Shear};
use super::sparse::Pattern;

/// Below this side, a search for pivots costs less than preparing to do without.
const SMALLEST_REPLAYED: usize = 30;
/// Columns are merged into blocks of at least this many. feral's own 16 pads a banded factor with zeros, which take memory.
const SMALLEST_SUPERNODE: usize = 6;

pub struct Indefinite {
    matrix: CscMatrix,
    solver: Solver,
    has_pivots: bool,
    replay: Option<Replay>,
    /// Whether the present factors are the replay's.
    is_replayed: bool,
    /// Matrices that are to have a search before an order is used again, and how many after the next order fails at once.
    searches_due: usize,
    next_delay: usize,
}

impl Indefinite {
    pub fn new(pattern: &Pattern) -> Indefinite {
        let widened = |indices: &[u32]| indices.iter().map(|&index| index as usize).collect();
        let (col_ptr, row_idx) = (widened(&pattern.starts), widened(&pattern.indices));
        // feral's preprocessing, a matching of rows to columns, takes several times as long as a whole solve of a chain.
        let solver = Solver::with_params(
            Default::default(),
            SupernodeParams { nemin: SMALLEST_SUPERNODE, preprocess: OrderingPreprocess::None, ..Default::default() },
        )
        .with_parallel(false)
        .with_scaling(ScalingStrategy::InfNorm);
        Indefinite {
            matrix: CscMatrix { n: pattern.len(), col_ptr, row_idx, values: vec![0.0; pattern.indices.len()] },
            // Minimum fill takes no longer than minimum degree, and can halve the factor of a grid.
            solver: solver.with_ordering(OrderingMethod::Amf),
            has_pivots: false,
            replay: None,
            is_replayed: false,
            searches_due: 0,
            next_delay: 0,
        }
    }

    /// The number of negative eigenvalues, or `None` if the matrix is found to be singular. That may be missed where
    /// rows are dependent only up to rounding.
    pub fn factor(&mut self, entries: &[f64]) -> Option<usize> {
        self.matrix.values.copy_from_slice(entries);
        self.solver.invalidate_factors();
        let is_factored = matches!(self.solver.factor(&self.matrix, None), FactorStatus::Success);
        let negative =
            self.solver.inertia().filter(|inertia| is_factored && inertia.zero == 0).map(|inertia| inertia.negative);
        (self.has_pivots, self.is_replayed) = (negative.is_some(), false);
        negative
    }

    /// The same with the pivots of an earlier matrix, if there are any. `None` if there are none, or one is zero.
    pub fn factor_as_before(&mut self, pattern: &Pattern, entries: &[f64]) -> Option<usize> {
        if self.searches_due > 0 {
            self.searches_due -= 1;
            return None;
        }
        if self.replay.is_some() {
            self.next_delay = 0;
        } else if self.has_pivots && pattern.len() >= SMALLEST_REPLAYED {
            self.replay = self.last_pivots(pattern);
            self.solver.invalidate_factors();
            self.has_pivots = false;
        }
        let negative = self.replay.as_mut()?.factor(entries);
        self.is_replayed = true;
        if negative.is_none() {
            self.forget_pivots();
        }
        negative
    }

    /// For when factors from [`Indefinite::factor_as_before`] turn out to be inaccurate. False if they were not from that.
    pub fn forget_pivots(&mut self) -> bool {
        if self.is_replayed {
            (self.replay, self.searches_due, self.next_delay) = (None, self.next_delay, 2 * self.next_delay + 1);
        }
        std::mem::take(&mut self.is_replayed)
    }

    fn last_pivots(&self, pattern: &Pattern) -> Option<Replay> {
        let factors = self.solver.factors()?;
        let (mut order, mut shears) = (Vec::with_capacity(pattern.len()), Vec::new());
        for node in &factors.node_factors {
            let front = &node.frontal_factors;
            let row = |at: usize| factors.perm[node.row_indices[front.perm[at]]];
            order.extend((0..front.nelim).map(row));
            for at in (0..front.nelim).filter(|&at| front.d_subdiag[at] != 0.0) {
                let (first, second) = (row(at), row(at + 1));
                let pivot = |multiple: f64| {
                    (front.d_diag[at] + multiple * (2.0 * front.d_subdiag[at] + multiple * front.d_diag[at + 1])).abs()
                };
                let multiple = if pivot(1.0) >= pivot(-1.0) { 1.0 } else { -1.0 };
                let multiple = multiple * factors.scaling[second] / factors.scaling[first];
                shears.push(Shear { first, second, multiple });
            }
        }
        Replay::new(pattern, &order, shears)
    }

    /// Gives NaN if there are no factors.
    pub fn solve(&mut self, right_side: &[f64], out: &mut [f64]) {
        if let Some(replay) = self.replay.as_mut().filter(|_| self.is_replayed) {
            out.copy_from_slice(right_side);
            replay.solve(out);
        } else if self.solver.solve_into(right_side, out).is_err() {
            out.fill(f64::NAN);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::vector::{add_multiple, from_fn, scatter};

    /// `[0 B; Bᵀ 0]` has the eigenvalues ±σ for each singular value σ of B, and takes only pivots of two rows.
    #[test]
    fn a_matrix_with_no_diagonal_has_its_signs_counted_with_new_pivots_and_with_old() {
        for half in [40, 400] {
            let pattern = Pattern::from_pairs(2 * half as usize, |add| {
                (0..2 * half).for_each(|at| add(at, at));
                (0..half)
                    .for_each(|at| [0, 1, 19, 37].into_iter().for_each(|offset| add(at, half + (at + offset) % half)));
            });
            let (mut factors, side) = (Indefinite::new(&pattern), pattern.len());
            for seed in 0..3 {
                let entry = |(row, column, place)| match row - column {
                    0 => 0.0,
                    offset => f64::from(offset == side / 2) * 5.0 + scatter(seed, place),
                };
                let entries: Vec<f64> = pattern.entries().map(entry).collect();
                let negative =
                    if seed == 0 { factors.factor(&entries) } else { factors.factor_as_before(&pattern, &entries) };
                let (exact, mut product, mut found) =
                    (from_fn(side, |at| scatter(9, at)), vec![0.0; side], vec![0.0; side]);
                pattern.times(&entries, &exact, &mut product);
                // Pivots are chosen for sparsity more than size, so a solution is good only once it is refined.
                for _ in 0..3 {
                    let (mut residual, mut change) = (vec![0.0; side], vec![0.0; side]);
                    pattern.times(&entries, &found, &mut residual);
                    factors.solve(&from_fn(side, |at| product[at] - residual[at]), &mut change);
                    add_multiple(1.0, &change, &mut found);
                }
                assert_eq!(negative, Some(side / 2));
                assert!(found.iter().zip(exact).all(|(found, exact)| (found - exact).abs() < 1e-10));
            }
        }
    }

    #[test]
    fn a_singular_matrix_has_no_count() {
        assert_eq!(Indefinite::new(&Pattern::dense(3)).factor(&[1.0, 1.0, 0.0, 1.0, 0.0, 2.0]), None);
    }
}
