//! Matrix products. Work is split by size alone, so the result does not depend on the number of threads.

use nalgebra::{DMatrixView, DMatrixViewMut, Dyn};
use rayon::prelude::*;

use super::number::Number;
use crate::graph::{Binary, Product};
use crate::simd::matrix;

/// Multiplications that pay for handing work to another thread.
const WORK_PER_CHUNK: usize = 1 << 17;
const MOST_PARTIAL_SUMS: usize = 16;

/// The steps from one row, and one column, to the next.
fn strides(transposed: bool, rows: usize, columns: usize) -> (usize, usize) {
    if transposed { (1, rows) } else { (columns, 1) }
}

pub fn plain<T: Number>(product: &Product, left: &[T], right: &[T], out: &mut [T]) {
    let Product { rows, inner, columns, .. } = *product;
    let (a, b) = (strides(product.left.transposed, rows, inner), strides(product.right.transposed, inner, columns));
    let multiply = if product.chained { Binary::Chain } else { Binary::Multiply };
    for (at, entry) in out.iter_mut().enumerate() {
        let (row, column) = (at / columns, at % columns);
        let terms = (0..inner).map(|k| T::binary(multiply, left[row * a.0 + k * a.1], right[k * b.0 + column * b.1]));
        *entry = terms.fold(T::constant(0.0), |sum, term| T::binary(Binary::Add, sum, term));
    }
}

pub fn scratch_len(product: &Product) -> usize {
    let Product { rows, inner, columns, .. } = *product;
    if rows == 1 || columns == 1 { partial_sums(inner, rows * columns) * rows * columns } else { 0 }
}

fn partial_sums(rows: usize, columns: usize) -> usize {
    (rows * columns / WORK_PER_CHUNK).min(rows / 16).clamp(1, MOST_PARTIAL_SUMS)
}

pub fn tuned(product: &Product, left: &[f64], right: &[f64], out: &mut [f64], scratch: &mut [f64]) {
    let Product { rows, inner, columns, .. } = *product;
    if out.is_empty() || inner == 0 {
        return out.fill(0.0);
    }
    let (left, right) = (&left[..rows * inner], &right[..inner * columns]);
    match (rows, columns) {
        (_, 1) if product.left.transposed => transposed_times_vector(left, right, out, scratch),
        (_, 1) => times_vector(left, right, out),
        (1, _) if product.right.transposed => times_vector(right, left, out),
        (1, _) => transposed_times_vector(right, left, out, scratch),
        _ => times_matrix(product, left, right, out),
    }
    if product.chained && matrix::sum(out).is_nan() {
        plain(product, left, right, out);
    }
}

fn times_vector(matrix: &[f64], x: &[f64], out: &mut [f64]) {
    let rows = WORK_PER_CHUNK.div_ceil(x.len()).next_multiple_of(8);
    if out.len() < 2 * rows {
        return matrix::matrix_vector(matrix, x, out);
    }
    out.par_chunks_mut(rows)
        .zip(matrix.par_chunks(rows * x.len()))
        .for_each(|(out, a)| matrix::matrix_vector(a, x, out));
}

fn transposed_times_vector(matrix: &[f64], x: &[f64], out: &mut [f64], scratch: &mut [f64]) {
    out.fill(0.0);
    let (columns, rows) = (out.len(), x.len().div_ceil(partial_sums(x.len(), out.len())));
    if rows == x.len() {
        return matrix::transposed_matrix_vector(matrix, x, out);
    }
    let partials = &mut scratch[..x.len().div_ceil(rows) * columns];
    let chunks = matrix.par_chunks(rows * columns).zip(x.par_chunks(rows));
    partials.par_chunks_mut(columns).zip(chunks).for_each(|(partial, (a, x))| {
        partial.fill(0.0);
        matrix::transposed_matrix_vector(a, x, partial);
    });
    partials.chunks(columns).for_each(|partial| matrix::axpy(1.0, partial, out));
}

fn times_matrix(product: &Product, left: &[f64], right: &[f64], out: &mut [f64]) {
    let Product { rows, inner, columns, .. } = *product;
    let (a, b) = (strides(product.left.transposed, rows, inner), strides(product.right.transposed, inner, columns));
    // nalgebra is column-major, so this computes the transpose. Each chunk packs `right` again, hence few chunks.
    let chunk_rows = rows.div_ceil(8).max(64).max((16 * WORK_PER_CHUNK).div_ceil(inner * columns)).next_multiple_of(8);
    let multiply = |(chunk, out): (usize, &mut [f64])| {
        let height = out.len() / columns;
        let left = &left[chunk * chunk_rows * a.0..];
        let left = DMatrixView::<f64, Dyn, Dyn>::from_slice_with_strides(left, inner, height, a.1, a.0);
        let right = DMatrixView::<f64, Dyn, Dyn>::from_slice_with_strides(right, columns, inner, b.1, b.0);
        if height.min(inner).min(columns) > 5 {
            return DMatrixViewMut::from_slice(out, columns, height).gemm(1.0, &right, &left, 0.0);
        }
        // nalgebra's own loop for thin matrices reads past the end of a strided column.
        for (row, out) in out.chunks_mut(columns).enumerate() {
            for (column, entry) in out.iter_mut().enumerate() {
                *entry = (0..inner).map(|k| right[(column, k)] * left[(k, row)]).sum();
            }
        }
    };
    if rows <= chunk_rows {
        multiply((0, out));
    } else {
        out.par_chunks_mut(chunk_rows * columns).enumerate().for_each(multiply);
    }
}
