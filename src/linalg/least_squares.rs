//! The Jacobian and residuals of a fit, reduced to a small triangle by Householder reflections.
//!
//! The rows are taken a block at a time, in cache, which nalgebra's QR cannot do; the normal equations, which
//! would square the condition number, are never formed.

use std::sync::Mutex;

use nalgebra::{DMatrix, DVector};

use super::{jacobi, vector};
use crate::simd::matrix;

const BLOCK_ROWS: usize = 512;

/// `‖J step + r‖` is `‖triangle·step + projected‖`, up to a constant.
pub struct Reduced {
    pub triangle: DMatrix<f64>,
    pub projected: DVector<f64>,
}

/// Rows are taken in at most this many parts, which may be worked on at once.
pub const MOST_PARTS: usize = 32;

/// A reduction under way.
pub struct Reduction<'a> {
    held: &'a [bool],
    parts: [Mutex<Option<DMatrix<f64>>>; MOST_PARTS],
}

impl<'a> Reduction<'a> {
    /// Columns for which `held` is set count as zero, whatever they hold.
    pub fn new(held: &'a [bool]) -> Reduction<'a> {
        Reduction { held, parts: Default::default() }
    }

    /// Takes the next rows of a part: a column for each variable, and then the residuals.
    pub fn take(&self, part: usize, columns: &[&[f64]]) {
        let mut triangle = self.parts[part].lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let (triangle, mut block) =
            (triangle.get_or_insert_with(|| DMatrix::zeros(columns.len(), columns.len())), Vec::new());
        for start in (0..columns[0].len()).step_by(BLOCK_ROWS) {
            let rows = start..columns[0].len().min(start + BLOCK_ROWS);
            block.clear();
            for (column, &held) in columns.iter().zip(self.held.iter().chain([&false])) {
                block.extend_from_slice(if held { &[0.0; BLOCK_ROWS][..rows.len()] } else { &column[rows.clone()] });
            }
            absorb(triangle, &mut block);
        }
    }

    pub fn finish(self) -> Reduced {
        let triangles = self.parts.into_iter().filter_map(|part| part.into_inner().ok().flatten());
        let merged = triangles.reduce(|mut whole, mut part| {
            absorb(&mut whole, part.as_mut_slice());
            whole
        });
        let side = self.held.len();
        let whole = merged.unwrap_or_else(|| DMatrix::from_element(side + 1, side + 1, f64::NAN));
        Reduced {
            triangle: whole.view((0, 0), (side, side)).into(),
            projected: whole.view((0, side), (side, 1)).column(0).into(),
        }
    }
}

/// Folds a column-major block of rows into an upper triangle.
fn absorb(triangle: &mut DMatrix<f64>, block: &mut [f64]) {
    let side = triangle.ncols();
    let rows = block.len() / side;
    for pivot in 0..side {
        let (column, later) = block[pivot * rows..].split_at_mut(rows);
        let below = vector::norm(column);
        if below < f64::MIN_POSITIVE {
            continue;
        }
        let corner = triangle[(pivot, pivot)];
        let diagonal = -corner.hypot(below).copysign(corner);
        let (strength, scale) = ((diagonal - corner) / diagonal, 1.0 / (corner - diagonal));
        column.iter_mut().for_each(|entry| *entry *= scale);
        triangle[(pivot, pivot)] = diagonal;
        for (other, entries) in (pivot + 1..).zip(later.chunks_mut(rows)) {
            let reflected = strength * (triangle[(pivot, other)] + matrix::dot(column, entries));
            triangle[(pivot, other)] -= reflected;
            matrix::axpy(-reflected, column, entries);
        }
    }
}

/// The singular values and vectors of a square matrix whose columns are divided by `scales`.
pub struct Spectrum {
    pub values: DVector<f64>,
    pub left: DMatrix<f64>,
    /// The right vectors, as rows.
    pub right: DMatrix<f64>,
}

/// With more columns, faer is the quicker.
const WIDEST_BY_ROTATIONS: usize = 6;

impl Spectrum {
    /// A scale of infinity takes its column out. `None` if the matrix is not finite.
    pub fn new(matrix: &DMatrix<f64>, scales: &[f64]) -> Option<Spectrum> {
        let entry = |row, column: usize| {
            if scales[column].is_infinite() { 0.0 } else { matrix[(row, column)] / scales[column] }
        };
        let side = scales.len();
        if side <= WIDEST_BY_ROTATIONS {
            let scaled =
                Some(DMatrix::from_fn(side, side, entry)).filter(|all| all.iter().all(|entry| entry.is_finite()));
            return scaled.map(jacobi::decompose).map(|(values, left, right)| Spectrum { values, left, right });
        }
        let scaled = faer::Mat::from_fn(side, side, entry);
        // nalgebra's singular vectors can be wrong in the third digit when the rank is deficient.
        let svd = scaled.is_all_finite().then(|| scaled.svd().ok())??;
        Some(Spectrum {
            values: DVector::from_fn(side, |at, _| svd.S()[at]),
            left: DMatrix::from_fn(side, side, |row, column| svd.U()[(row, column)]),
            right: DMatrix::from_fn(side, side, |row, column| svd.V()[(column, row)]),
        })
    }
}

pub fn column_norms(matrix: &DMatrix<f64>) -> Vec<f64> {
    matrix.as_slice().chunks(matrix.nrows()).map(vector::norm).collect()
}
