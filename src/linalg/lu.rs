//! Inverses of dense matrices, held row by row, which need be neither symmetric nor definite. A singular matrix gives
//! entries that are not finite.

use faer::linalg::solvers::Solve;
use faer::{MatMut, MatRef};

use crate::simd::matrix::{axpy, dot};
use crate::simd::rows::{matrix_vector, transposed_matrix_vector};

/// The relative difference across the diagonal that is put down to rounding.
const ASYMMETRY: f64 = 1e-8;

fn below_diagonal(side: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..side).flat_map(|row| (0..row).map(move |column| (row, column)))
}

fn is_symmetric(side: usize, entry: impl Fn(usize, usize) -> f64) -> bool {
    let roots: Vec<f64> = (0..side).map(|at| entry(at, at).abs().sqrt()).collect();
    below_diagonal(side).all(|(row, column)| {
        let (below, above) = (entry(row, column), entry(column, row));
        (below - above).abs() <= ASYMMETRY * below.abs().max(roots[row] * roots[column])
    })
}

/// Overwrites a right side, of any number of columns, with the solution.
fn solve(matrix: &[f64], right: &mut [f64]) {
    let side = matrix.len().isqrt();
    let Some(columns) = right.len().checked_div(side) else { return };
    let factors = MatRef::from_row_major_slice(matrix, side, side).partial_piv_lu();
    factors.solve_in_place(MatMut::from_row_major_slice_mut(right, side, columns));
}

/// The inverse times a vector, or the inverse itself if there is none.
pub fn apply_inverse(matrix: &[f64], vector: Option<&[f64]>, out: &mut [f64]) {
    if let Some(vector) = vector {
        out.copy_from_slice(vector);
    } else {
        out.fill(0.0);
        out.iter_mut().step_by(matrix.len().isqrt() + 1).for_each(|entry| *entry = 1.0);
    }
    solve(matrix, out);
}

/// Turns the inverse of A into that of `factor·A + Σ u vᵀ`, by Woodbury's identity. Each term takes O(n²).
pub fn correct_inverse(inverse: &mut [f64], factor: f64, outers: &[[&[f64]; 2]]) {
    let (side, rank) = (inverse.len().isqrt(), outers.len());
    let stays_symmetric = is_symmetric(side, |row, column| inverse[row * side + column])
        && is_symmetric(side, |row, column| outers.iter().map(|[u, v]| u[row] * v[column]).sum());
    if factor != 1.0 {
        inverse.iter_mut().for_each(|entry| *entry /= factor);
    }
    let (mut columns, mut rows) = (vec![0.0; rank * side], vec![0.0; rank * side]);
    for (([u, v], column), row) in outers.iter().zip(columns.chunks_mut(side)).zip(rows.chunks_mut(side)) {
        matrix_vector(inverse, u, column);
        transposed_matrix_vector(inverse, v, row);
    }
    let entry =
        |at: usize| f64::from(at / rank == at % rank) + dot(outers[at / rank][1], &columns[at % rank * side..][..side]);
    let capacitance: Vec<f64> = (0..rank * rank).map(entry).collect();
    solve(&capacitance, &mut rows);
    for (at, line) in inverse.chunks_mut(side).enumerate() {
        columns.chunks(side).zip(rows.chunks(side)).for_each(|(column, row)| axpy(-column[at], row, line));
    }
    // A symmetric change never removes asymmetry from A, so that of rounding would build up.
    for (row, column) in below_diagonal(side).filter(|_| stays_symmetric) {
        let mean = 0.5 * (inverse[row * side + column] + inverse[column * side + row]);
        (inverse[row * side + column], inverse[column * side + row]) = (mean, mean);
    }
}
