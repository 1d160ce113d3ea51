//! Matrix products. The result does not depend on the number of threads.

use std::borrow::Cow;

use nalgebra::{DMatrixView, DMatrixViewMut, Dyn};
use smallvec::SmallVec;

use super::number::{plain_product, strides};
use crate::graph::Product;
use crate::simd::matrix;
use crate::system::parallel;

/// Multiplications that pay for handing work to another thread.
const WORK_PER_CHUNK: usize = 1 << 17;
const MOST_PARTIAL_SUMS: usize = 16;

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
        plain_product(product, left, right, out);
    }
}

fn times_vector(matrix: &[f64], x: &[f64], out: &mut [f64]) {
    let rows = WORK_PER_CHUNK.div_ceil(x.len()).next_multiple_of(8);
    if out.len() < 2 * rows {
        return matrix::matrix_vector(matrix, x, out);
    }
    parallel::for_each(out.chunks_mut(rows).zip(matrix.chunks(rows * x.len())), |(out, a)| {
        matrix::matrix_vector(a, x, out)
    });
}

fn transposed_times_vector(matrix: &[f64], x: &[f64], out: &mut [f64], scratch: &mut [f64]) {
    out.fill(0.0);
    let (columns, rows) = (out.len(), x.len().div_ceil(partial_sums(x.len(), out.len())));
    if rows == x.len() {
        return matrix::transposed_matrix_vector(matrix, x, out);
    }
    let partials = &mut scratch[..x.len().div_ceil(rows) * columns];
    let chunks = matrix.chunks(rows * columns).zip(x.chunks(rows));
    parallel::for_each(partials.chunks_mut(columns).zip(chunks), |(partial, (a, x))| {
        partial.fill(0.0);
        matrix::transposed_matrix_vector(a, x, partial);
    });
    partials.chunks(columns).for_each(|partial| matrix::axpy(1.0, partial, out));
}

/// nalgebra uses its blocked kernel only if every side is at least this.
const THINNEST_BLOCKED: usize = 6;
/// Packing an entry for that kernel takes about as long as this many multiplications, so it dominates a thin product.
const PACKING_WORK: usize = 12;

struct Strided<'a> {
    entries: Cow<'a, [f64]>,
    shape: (usize, usize),
    strides: (usize, usize),
}

impl<'a> Strided<'a> {
    /// The matrix, with zeros added if it is thin.
    fn padded(entries: &'a [f64], shape: (usize, usize), transposed: bool) -> Strided<'a> {
        let strides = strides(transposed, shape.0, shape.1);
        let (rows, columns) = (shape.0.max(THINNEST_BLOCKED), shape.1.max(THINNEST_BLOCKED));
        if (rows, columns) == shape {
            return Strided { entries: entries.into(), shape, strides };
        }
        let mut padded = vec![0.0; rows * columns];
        for (row, padded) in padded.chunks_mut(columns).take(shape.0).enumerate() {
            (0..shape.1).for_each(|column| padded[column] = entries[row * strides.0 + column * strides.1]);
        }
        Strided { entries: padded.into(), shape: (rows, columns), strides: (columns, 1) }
    }

    fn transpose(self) -> Strided<'a> {
        Strided { shape: (self.shape.1, self.shape.0), strides: (self.strides.1, self.strides.0), ..self }
    }

    /// Some rows as the columns of a view, since nalgebra is column-major.
    fn rows(&self, first: usize, count: usize) -> DMatrixView<'_, f64, Dyn, Dyn> {
        let entries = &self.entries[first * self.strides.0..];
        DMatrixView::from_slice_with_strides(entries, self.shape.1, count, self.strides.1, self.strides.0)
    }
}

fn times_matrix(product: &Product, left: &[f64], right: &[f64], out: &mut [f64]) {
    let Product { rows, inner, columns, .. } = *product;
    if rows * inner * columns < 256 {
        return plain_product(product, left, right, out);
    }
    let left = Strided::padded(left, (rows, inner), product.left.transposed);
    let right = Strided::padded(right, (inner, columns), product.right.transposed);
    // Threads share out the rows, so a wide result is computed as its transpose.
    let (shape, is_wide) = ((left.shape.0, right.shape.1), columns > 4 * rows);
    if shape == (rows, columns) && !is_wide {
        return multiply(&left, &right, out);
    }
    let mut whole = vec![0.0; shape.0 * shape.1];
    if is_wide {
        multiply(&right.transpose(), &left.transpose(), &mut whole)
    } else {
        multiply(&left, &right, &mut whole)
    }
    let (row_step, column_step) = strides(is_wide, shape.0, shape.1);
    for (row, out) in out.chunks_mut(columns).enumerate() {
        (0..columns).for_each(|column| out[column] = whole[row * row_step + column * column_step]);
    }
}

/// Each piece packs `right` again, so there are no more pieces than threads. That cannot change the result, since
/// every entry is summed in the same order whichever piece it is in.
fn multiply(left: &Strided, right: &Strided, out: &mut [f64]) {
    let ((rows, inner), columns) = (left.shape, right.shape.1);
    let work = rows * inner * (columns + PACKING_WORK);
    let pieces = (work / (8 * WORK_PER_CHUNK)).min(rows / 16).clamp(1, rayon::current_num_threads());
    let (height, mut rest) = (rows / pieces, out);
    let pieces: SmallVec<[_; 8]> = (0..pieces)
        .filter_map(|piece| {
            Some((
                piece * height,
                rest.split_off_mut(..if piece + 1 < pieces { height * columns } else { rest.len() })?,
            ))
        })
        .collect();
    parallel::for_each(pieces.into_iter(), |(first, out): (usize, &mut [f64])| {
        let count = out.len() / columns;
        DMatrixViewMut::from_slice(out, columns, count).gemm(1.0, &right.rows(0, inner), &left.rows(first, count), 0.0);
    });
}
