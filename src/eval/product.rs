//! Matrix products. The result does not depend on the number of threads.

use nalgebra::{DMatrixView, DMatrixViewMut, Dyn};
use smallvec::SmallVec;

use super::number::{plain_product, strides};
use crate::graph::Product;
use crate::simd::matrix;
use crate::simd::tiles::{self, TILE, Tile};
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

/// With a side this short, nalgebra's kernel spends longer on packing its operands than on multiplying them.
const THIN: usize = 40;
/// Packing an entry takes about as long as this many multiplications.
const PACKING_WORK: usize = 12;
/// Terms of each sum in hand at a time, so that their entries stay in cache.
const DEPTH: usize = 128;
/// Fewer multiplications are done before anything is packed.
const SMALLEST_PACKED: usize = 256;

/// A matrix, or its transpose, with its steps down and across.
#[derive(Clone, Copy)]
struct Strided<'a>(&'a [f64], (usize, usize));

impl<'a> Strided<'a> {
    fn from(self, row: usize, column: usize) -> Strided<'a> {
        Strided(&self.0[row * self.1.0 + column * self.1.1..], self.1)
    }

    fn transpose(self) -> Strided<'a> {
        Strided(self.0, (self.1.1, self.1.0))
    }

    /// Some rows as the columns of a view, since nalgebra is column-major.
    fn view(self, rows: usize, columns: usize) -> DMatrixView<'a, f64, Dyn, Dyn> {
        DMatrixView::from_slice_with_strides(self.0, columns, rows, self.1.1, self.1.0)
    }

    /// The first rows and columns, as [`tiles::multiply`] takes them.
    fn pack(self, rows: usize, columns: usize, packed: &mut Vec<Tile>) {
        packed.clear();
        for first in (0..columns).step_by(TILE) {
            let (Strided(entries, (down, across)), last) = (self.from(0, first), (columns - first).min(TILE) - 1);
            // Lanes past the last column repeat it, and their results are dropped.
            let lanes: [usize; TILE] = std::array::from_fn(|lane| lane.min(last) * across);
            packed.extend((0..rows).map(|row| match entries[row * down..].first_chunk() {
                Some(&tile) if across == 1 && last == TILE - 1 => tile,
                _ => lanes.map(|lane| entries[row * down + lane]),
            }));
        }
    }
}

fn times_matrix(product: &Product, left: &[f64], right: &[f64], out: &mut [f64]) {
    let Product { rows, inner, columns, .. } = *product;
    if rows * inner * columns < SMALLEST_PACKED {
        return plain_product(product, left, right, out);
    }
    let left = Strided(left, strides(product.left.transposed, rows, inner));
    let right = Strided(right, strides(product.right.transposed, inner, columns));
    if rows.min(inner).min(columns) > THIN {
        return blocked_product(left, right, inner, columns, out);
    }
    // The right side is packed and padded, so a wide result is computed as its transpose.
    let work = |rows: usize, columns: usize| (rows + PACKING_WORK) * inner * columns.next_multiple_of(TILE);
    let is_transposed = work(columns, rows) + PACKING_WORK * out.len() < work(rows, columns);
    let (left, right, height, width) =
        if is_transposed { (right.transpose(), left.transpose(), columns, rows) } else { (left, right, rows, columns) };
    let pieces = 1 << (work(height, width) / (2 * WORK_PER_CHUNK)).clamp(1, MOST_PARTIAL_SUMS).ilog2();
    if inner > height.max(width) {
        let terms = inner.div_ceil(pieces);
        let mut partials = vec![0.0; inner.div_ceil(terms) * out.len()];
        parallel::for_each(partials.chunks_mut(out.len()).enumerate(), |(piece, partial)| {
            let first = piece * terms;
            thin_product(left.from(0, first), right.from(first, 0), terms.min(inner - first), width, partial);
        });
        let (total, others) = partials.split_at_mut(out.len());
        others.chunks(total.len()).for_each(|partial| matrix::axpy(1.0, partial, total));
        return match is_transposed {
            true => transpose_into(total, &mut out.chunks_mut(columns).collect::<Vec<_>>()),
            false => out.copy_from_slice(total),
        };
    }
    let share = height.div_ceil(pieces).max(DEPTH).next_multiple_of(TILE);
    if !is_transposed {
        return parallel::for_each(out.chunks_mut(share * width).enumerate(), |(piece, out)| {
            thin_product(left.from(piece * share, 0), right, inner, width, out);
        });
    }
    let mut shares: Vec<Vec<&mut [f64]>> = (0..height.div_ceil(share)).map(|_| Vec::new()).collect();
    for row in out.chunks_mut(columns) {
        shares.iter_mut().zip(row.chunks_mut(share)).for_each(|(share, part)| share.push(part));
    }
    parallel::for_each(shares.into_iter().enumerate(), |(piece, mut rows)| {
        let mut block = vec![0.0; rows[0].len() * width];
        thin_product(left.from(piece * share, 0), right, inner, width, &mut block);
        transpose_into(&block, &mut rows);
    });
}

fn transpose_into(block: &[f64], rows: &mut [&mut [f64]]) {
    let width = rows.len();
    for (first, block) in (0..).step_by(DEPTH).zip(block.chunks(DEPTH * width)) {
        for (at, row) in rows.iter_mut().enumerate() {
            row[first..].iter_mut().zip(block.chunks_exact(width)).for_each(|(entry, column)| *entry = column[at]);
        }
    }
}

fn thin_product(left: Strided, right: Strided, inner: usize, columns: usize, out: &mut [f64]) {
    let mut packed = Vec::new();
    for first in (0..inner).step_by(DEPTH) {
        right.from(first, 0).pack(DEPTH.min(inner - first), columns, &mut packed);
        tiles::multiply(left.from(0, first).0, left.1, &packed, columns, first == 0, out);
    }
}

/// Each piece packs `right` again, so there are no more pieces than threads. That cannot change the result, since
/// every entry is summed in the same order whichever piece it is in.
fn blocked_product(left: Strided, right: Strided, inner: usize, columns: usize, out: &mut [f64]) {
    let rows = out.len() / columns;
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
        let (left, right) = (left.from(first, 0).view(count, inner), right.view(inner, columns));
        DMatrixViewMut::from_slice(out, columns, count).gemm(1.0, &right, &left, 0.0);
    });
}
