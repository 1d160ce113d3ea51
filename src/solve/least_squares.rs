//! The Jacobian and residuals of a fit, reduced to a small triangle by Householder reflections.
//!
//! The rows are taken a block at a time, in cache, which nalgebra's QR cannot do; the normal equations, which
//! would square the condition number, are never formed.

use nalgebra::{DMatrix, DVector};

use super::vector;
use crate::objective::Objective;
use crate::parallel;
use crate::simd::matrix;

const BLOCK_ROWS: usize = 256;

/// `‖J step + r‖` is `‖triangle·step + projected‖`, up to a constant.
pub struct Reduced {
    pub triangle: DMatrix<f64>,
    pub projected: DVector<f64>,
}

/// The columns of the Jacobian, and then the residuals.
pub struct Linearisation(Vec<Vec<f64>>);

impl Linearisation {
    pub fn new(objective: &dyn Objective, dimension: usize) -> Linearisation {
        Linearisation((0..=dimension).map(|_| vec![0.0; objective.residual_count().unwrap_or(0)]).collect())
    }

    /// Columns for which `held` is set count as zero, whatever they hold.
    pub fn at(&mut self, objective: &mut dyn Objective, x: &[f64], held: &[bool]) -> Reduced {
        let mut columns: Vec<&mut [f64]> = self.0.iter_mut().map(|column| &mut column[..]).collect();
        objective.linearise(x, &mut columns);
        columns.iter_mut().zip(held).filter(|(_, held)| **held).for_each(|(column, _)| column.fill(0.0));

        let (rows, side) = (self.0[0].len(), self.0.len());
        let chunk_len = vector::chunk_len(rows).max(8 * side);
        let mut triangles = vec![DMatrix::zeros(side, side); rows.div_ceil(chunk_len)];
        parallel::for_each(triangles.iter_mut().enumerate(), |(chunk, triangle)| {
            let (end, mut block) = (rows.min((chunk + 1) * chunk_len), Vec::new());
            for start in (chunk * chunk_len..end).step_by(BLOCK_ROWS) {
                block.clear();
                self.0.iter().for_each(|column| block.extend_from_slice(&column[start..end.min(start + BLOCK_ROWS)]));
                absorb(triangle, &mut block);
            }
        });
        let mut whole = triangles.remove(0);
        triangles.iter_mut().for_each(|other| absorb(&mut whole, other.as_mut_slice()));
        let last = side - 1;
        Reduced {
            triangle: whole.view((0, 0), (last, last)).into(),
            projected: whole.view((0, last), (last, 1)).column(0).into(),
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

/// The singular values and vectors of a matrix whose columns are divided by `scales`.
pub struct Spectrum {
    pub values: DVector<f64>,
    pub left: DMatrix<f64>,
    /// The right vectors, as rows.
    pub right: DMatrix<f64>,
}

impl Spectrum {
    /// A scale of infinity takes its column out. `None` if the matrix is not finite.
    pub fn new(matrix: &DMatrix<f64>, scales: &[f64]) -> Option<Spectrum> {
        let entry = |row, column: usize| {
            if scales[column].is_infinite() { 0.0 } else { matrix[(row, column)] / scales[column] }
        };
        let scaled = DMatrix::from_fn(matrix.nrows(), matrix.ncols(), entry);
        let svd = scaled
            .iter()
            .all(|entry| entry.is_finite())
            .then(|| scaled.try_svd(true, true, f64::EPSILON, 10_000 + 100 * scales.len()))??;
        Some(Spectrum { values: svd.singular_values, left: svd.u?, right: svd.v_t? })
    }
}

pub fn column_norms(matrix: &DMatrix<f64>) -> Vec<f64> {
    matrix.as_slice().chunks(matrix.nrows()).map(vector::norm).collect()
}
