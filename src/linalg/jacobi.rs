//! The singular value decomposition of a small square matrix by Hestenes' rotations. With a handful of columns, that is
//! done before faer's has set out its workspace.

use nalgebra::{DMatrix, DVector};

/// Convergence is quadratic, and takes about six.
const MOST_SWEEPS: usize = 30;

/// The values from the largest down, the left vectors, and the right ones as rows. A value of 0 has a left vector of zeros.
pub fn decompose(mut matrix: DMatrix<f64>) -> (DVector<f64>, DMatrix<f64>, DMatrix<f64>) {
    let (side, unit) = (matrix.ncols(), matrix.amax().max(f64::MIN_POSITIVE));
    let mut rotations = DMatrix::identity(side, side);
    matrix /= unit;
    for _ in 0..MOST_SWEEPS {
        let mut has_rotated = false;
        for (a, b) in (0..side).flat_map(|b| (0..b).map(move |a| (a, b))) {
            let product = |a: usize, b: usize| matrix.column(a).dot(&matrix.column(b));
            let (first, second, overlap) = (product(a, a), product(b, b), product(a, b));
            if overlap * overlap > (f64::EPSILON.powi(2) * side as f64 * first * second).max(f64::MIN_POSITIVE) {
                let half_gap = (second - first) / 2.0;
                let tangent =
                    overlap / (half_gap + (half_gap * half_gap + overlap * overlap).sqrt().copysign(half_gap));
                let cosine = (1.0 + tangent * tangent).sqrt().recip();
                for columns in [&mut matrix, &mut rotations] {
                    let (left, right) = columns.as_mut_slice().split_at_mut(b * side);
                    for (p, q) in left[a * side..].iter_mut().zip(&mut right[..side]) {
                        (*p, *q) = (cosine * (*p - tangent * *q), cosine * (*q + tangent * *p));
                    }
                }
                has_rotated = true;
            }
        }
        if !has_rotated {
            break;
        }
    }
    let mut norms: Vec<(f64, usize)> = (0..side).map(|column| (matrix.column(column).norm(), column)).collect();
    norms.sort_by(|a, b| b.0.total_cmp(&a.0));
    (
        DVector::from_fn(side, |at, _| unit * norms[at].0),
        DMatrix::from_fn(
            side,
            side,
            |row, at| if norms[at].0 > 0.0 { matrix[(row, norms[at].1)] / norms[at].0 } else { 0.0 },
        ),
        DMatrix::from_fn(side, side, |at, column| rotations[(column, norms[at].1)]),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::vector::scatter;

    #[test]
    fn the_factors_are_orthogonal_and_give_the_matrix_back_at_any_rank_and_scale() {
        for (side, scale) in (1..=6).flat_map(|side| [1e-200, 1.0, 1e200].map(|scale| (side, scale))) {
            for rank in 0..=side {
                let random = |seed, rows, columns| {
                    DMatrix::from_fn(rows, columns, |row, column| scatter(seed, 7 * row + column))
                };
                let matrix = random(1, side, rank) * random(2, rank, side);
                let (values, left, right) = decompose(&matrix * scale);
                let (values, left) = (values / scale, left.columns(0, rank));
                assert!((left * DMatrix::from_diagonal(&values).rows(0, rank) * &right - matrix).norm() < 1e-13);
                assert!((right.tr_mul(&right) - DMatrix::identity(side, side)).norm() < 1e-14);
                assert!((left.tr_mul(&left) - DMatrix::identity(rank, rank)).norm() < 1e-14);
                assert!(values.as_slice().is_sorted_by(|a, b| a >= b));
            }
        }
    }
}
