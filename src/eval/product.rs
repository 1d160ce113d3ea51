//! Matrix products. The result does not depend on the number of threads.

use nalgebra::{DMatrixView, DMatrixViewMut, Dyn};
use smallvec::SmallVec;

use super::number::{Factors, Number, add_finished_product, plain_product, strides};
use crate::graph::Product;
use crate::simd::rows::{matrix_vector, transposed_matrix_vector};
use crate::simd::thin::{self, Output, Packed, Strided};
use crate::simd::tiles::TILE;
use crate::simd::{matrix, symmetric};
use crate::system::parallel;

/// Multiplications that pay for handing work to another thread.
const WORK_PER_CHUNK: usize = 1 << 17;
const MOST_PARTIAL_SUMS: usize = 16;
/// A piece with fewer rows does not repay its own partial sum, or its own packing.
const FEWEST_ROWS: usize = 16;
/// Fewer rows than that are cut across. Memory delivers shorter stretches of them more slowly.
const COLUMNS_PER_PIECE: usize = 1 << 13;

/// What comes with a product whose right side is the same for every batch.
pub struct Steady<'a, T> {
    pub packed: &'a mut Option<Packed>,
    /// Data that the batch has yet to read. Memory is idle while the product is computed, so it is fetched then.
    pub upcoming: &'a [T],
}

pub fn scratch_len(product: &Product) -> usize {
    let Product { rows, inner, columns, .. } = *product;
    let count = match rows.min(columns) {
        ..=1 => partial_sums(inner, rows * columns),
        _ => terms_of_a_partial_sum(product).map_or(0, |terms| inner.div_ceil(terms)),
    };
    count * rows * columns
}

fn partial_sums(rows: usize, columns: usize) -> usize {
    (rows * columns / WORK_PER_CHUNK).min(rows / FEWEST_ROWS).clamp(1, MOST_PARTIAL_SUMS)
}

pub fn multiply(
    product: &Product,
    [left, right]: [&[f64]; 2],
    steady: Option<Steady<f64>>,
    out: &mut [f64],
    scratch: &mut [f64],
) {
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
        _ if let Some(Steady { packed, upcoming }) = steady => {
            let [left, right] = as_matrices(product, [left, right]);
            let packed = packed.get_or_insert_with(|| Packed::new(right, inner, columns));
            packed.multiply(left, upcoming, &mut rows_of(out, columns));
        }
        _ => times_matrix(product, left, right, out, scratch),
    }
    // Zero times anything differs from a plain product only where an operand is not finite, which may be quicker to see.
    let is_clear = || left.len() + right.len() < out.len() && is_chain_plain(left, right);
    if product.chained && !is_clear() && matrix::sum(out).is_nan() {
        plain_product(product, left, right, out);
    }
}

/// Room for a partial sum of each piece of the triangle.
pub fn symmetric_scratch_len(product: &Product) -> usize {
    partial_sums(product.inner, product.inner / 2).next_multiple_of(2) * product.inner
}

/// For a symmetric matrix on one side and a vector on the other.
pub fn multiply_symmetric(product: &Product, [left, right]: [&[f64]; 2], out: &mut [f64], scratch: &mut [f64]) {
    let (side, partials) = (product.inner, &mut scratch[..symmetric_scratch_len(product)]);
    let (entries, x) = if product.columns == 1 { (left, &right[..side]) } else { (right, &left[..side]) };
    // Pieces of equal area.
    let pieces = partials.len() / side;
    let first_row = |piece: usize| (side * side * piece / pieces).isqrt();
    parallel::for_each(partials.chunks_mut(side).enumerate(), |(piece, partial)| {
        partial.fill(0.0);
        symmetric::add_rows(entries, first_row(piece)..first_row(piece + 1), x, partial);
    });
    add_up(partials, out);
    if product.chained && matrix::sum(out).is_nan() {
        plain_product(product, left, right, out);
    }
}

/// Adds the product to `out`, on one thread.
pub fn add(product: &Product, [left, right]: [&[f64]; 2], out: &mut [f64], scratch: &mut [f64]) {
    /// Storing an entry, looking it over and adding it takes as long as looking over this many.
    const COST_OF_A_DETOUR: usize = 4;
    let Product { rows, inner, columns, .. } = *product;
    let (left, right) = (&left[..rows * inner], &right[..inner * columns]);
    let is_large = rows.min(columns) > 1 && COST_OF_A_DETOUR * out.len() > left.len() + right.len();
    if !is_large || (product.chained && !is_chain_plain(left, right)) {
        return add_finished_product(product, [left, right], out, scratch);
    }
    let [left, right] = as_matrices(product, [left, right]);
    thin::multiply(left, right, inner, Output::Added, &mut rows_of(out, columns));
}

/// Whether no zero of one side can meet an entry of the other that is not finite. The shorter side often tells alone.
fn is_chain_plain(left: &[f64], right: &[f64]) -> bool {
    /// Looking for a zero takes about this many times as long as adding up.
    const COST_OF_A_SEARCH: usize = 2;
    let [short, long] = if left.len() < right.len() { [left, right] } else { [right, left] };
    let has_zero = || short.iter().fold(false, |has_zero, &entry| has_zero | (entry == 0.0));
    matrix::sum(short).is_finite()
        && (COST_OF_A_SEARCH * short.len() < long.len() && !has_zero() || matrix::sum(long).is_finite())
}

fn as_matrices<'a>(product: &Product, [left, right]: [&'a [f64]; 2]) -> [Strided<'a>; 2] {
    let strided = |entries, (down, across)| Strided { entries, down, across };
    [
        strided(left, strides(product.left.transposed, product.rows, product.inner)),
        strided(right, strides(product.right.transposed, product.inner, product.columns)),
    ]
}

fn rows_of(matrix: &mut [f64], columns: usize) -> Vec<&mut [f64]> {
    matrix.chunks_mut(columns).collect()
}

fn times_vector(matrix: &[f64], x: &[f64], out: &mut [f64]) {
    let fewest = WORK_PER_CHUNK.div_ceil(x.len());
    if out.len() < 2 * fewest {
        return matrix_vector(matrix, x, out);
    }
    // Whole tiles of rows, unless that leaves a thread with none. A row's result is the same in any piece.
    let rows = fewest.next_multiple_of(TILE).min(out.len().div_ceil(parallel::threads()).max(fewest));
    parallel::for_each(out.chunks_mut(rows).zip(matrix.chunks(rows * x.len())), |(out, a)| matrix_vector(a, x, out));
}

fn transposed_times_vector(matrix: &[f64], x: &[f64], out: &mut [f64], scratch: &mut [f64]) {
    let (columns, rows) = (out.len(), x.len().div_ceil(partial_sums(x.len(), out.len())));
    if rows == x.len() && columns > COLUMNS_PER_PIECE {
        return parallel::for_each(out.chunks_mut(COLUMNS_PER_PIECE).enumerate(), |(piece, out)| {
            out.fill(0.0);
            let stretches = matrix.chunks(columns).map(|row| &row[piece * COLUMNS_PER_PIECE..]);
            stretches.zip(x).for_each(|(stretch, &factor)| matrix::axpy(factor, stretch, out));
        });
    }
    if rows == x.len() {
        out.fill(0.0);
        return transposed_matrix_vector(matrix, x, out);
    }
    let partials = &mut scratch[..x.len().div_ceil(rows) * columns];
    let chunks = matrix.chunks(rows * columns).zip(x.chunks(rows));
    parallel::for_each(partials.chunks_mut(columns).zip(chunks), |(partial, (a, x))| {
        partial.fill(0.0);
        transposed_matrix_vector(a, x, partial);
    });
    add_up(partials, out);
}

/// With a side this short, nalgebra's kernel spends longer on packing its operands than on multiplying them.
const THIN: usize = 40;
/// Packing an entry takes about as long as this many multiplications.
const PACKING_WORK: usize = 4;
/// A partial sum of many fewer terms spends too much of its time on being stored and added up.
const FEWEST_TERMS: usize = 256;
/// Entries of partial sums that pay for being added up on another thread.
const SHORTEST_MERGED: usize = 4096;
/// Fewer multiplications are done before anything is packed.
const SMALLEST_PACKED: usize = 256;

/// Some rows as the columns of a view, since nalgebra is column-major.
fn view(matrix: Strided<'_>, rows: usize, columns: usize) -> DMatrixView<'_, f64, Dyn, Dyn> {
    DMatrixView::from_slice_with_strides(matrix.entries, columns, rows, matrix.across, matrix.down)
}

fn piece_count(product: &Product) -> usize {
    1 << (product.rows * product.inner * product.columns / WORK_PER_CHUNK).clamp(1, MOST_PARTIAL_SUMS).ilog2()
}

/// `None` unless the result is so small that its sums are shared out. Rows of the left side that are contiguous are shared
/// out instead, if there are enough of them.
fn terms_of_a_partial_sum(product: &Product) -> Option<usize> {
    let Product { left, rows, inner, columns, .. } = *product;
    let is_small = inner > THIN && columns <= inner && (rows <= THIN || (left.transposed && columns <= THIN));
    is_small.then(|| inner.div_ceil(piece_count(product).min(inner.div_ceil(FEWEST_TERMS).next_power_of_two())))
}

fn times_matrix(product: &Product, left: &[f64], right: &[f64], out: &mut [f64], scratch: &mut [f64]) {
    let Product { rows, inner, columns, .. } = *product;
    if rows * inner * columns < SMALLEST_PACKED {
        return plain_product(product, left, right, out);
    }
    let [left, right] = as_matrices(product, [left, right]);
    if rows.min(inner).min(columns) > THIN {
        return blocked_product(left, right, inner, columns, out);
    }
    if let Some(terms) = terms_of_a_partial_sum(product) {
        let partials = &mut scratch[..inner.div_ceil(terms) * out.len()];
        return by_partial_sums(left, right, [rows, inner, columns], (terms, partials), out);
    }
    let pieces = piece_count(product);
    // Pieces take rows unless those are few, as the chunks of the loops before and after do, so each thread meets its own entries.
    if rows >= columns || rows > THIN {
        let (height, packed) = (rows.div_ceil(pieces), Packed::new(right, inner, columns));
        return parallel::for_each(out.chunks_mut(height * columns).enumerate(), |(piece, out)| {
            packed.multiply(left.from(piece * height, 0), &[], &mut rows_of(out, columns));
        });
    }
    let width = columns.div_ceil(pieces).next_multiple_of(TILE);
    let mut shares: Vec<Vec<&mut [f64]>> = (0..columns.div_ceil(width)).map(|_| Vec::with_capacity(rows)).collect();
    for row in out.chunks_mut(columns) {
        shares.iter_mut().zip(row.chunks_mut(width)).for_each(|(share, part)| share.push(part));
    }
    parallel::for_each(shares.into_iter().enumerate(), |(piece, mut rows)| {
        thin::multiply(left, right.from(0, piece * width), inner, Output::Set, &mut rows);
    });
}

/// For a small result, which is computed as its transpose if that needs less packing and padding.
fn by_partial_sums(
    left: Strided,
    right: Strided,
    [rows, inner, columns]: [usize; 3],
    (terms, partials): (usize, &mut [f64]),
    out: &mut [f64],
) {
    let work = |right: Strided, rows: usize, columns: usize| {
        (rows + if right.across == 1 { 0 } else { PACKING_WORK }) * columns.next_multiple_of(TILE)
    };
    let is_transposed = work(left.transpose(), columns, rows) < work(right, rows, columns);
    let (left, right, width) =
        if is_transposed { (right.transpose(), left.transpose(), rows) } else { (left, right, columns) };
    parallel::for_each(partials.chunks_mut(out.len()).enumerate(), |(piece, partial)| {
        let (first, mut rows) = (piece * terms, rows_of(partial, width));
        thin::multiply(left.from(0, first), right.from(first, 0), terms.min(inner - first), Output::Set, &mut rows);
    });
    if !is_transposed {
        return add_up(partials, out);
    }
    let (total, others) = partials.split_at_mut(out.len());
    others.chunks(total.len()).for_each(|partial| matrix::axpy(1.0, partial, total));
    for (row, out) in out.chunks_mut(columns).enumerate() {
        out.iter_mut().zip(total.chunks_exact(rows)).for_each(|(entry, column)| *entry = column[row]);
    }
}

/// Sets `out` to the sum, in order, of the arrays that lie one after another in `partials`.
pub fn add_up<T: Number>(partials: &[T], out: &mut [T]) {
    let len = out.len();
    parallel::for_each(out.chunks_mut(SHORTEST_MERGED).enumerate(), |(chunk, out)| {
        let mut stretches = partials.chunks(len).map(|partial| &partial[chunk * SHORTEST_MERGED..]);
        out.copy_from_slice(&stretches.next().expect("there is at least one")[..out.len()]);
        stretches.for_each(|stretch| T::add_strided(Factors::alone(&stretch[..out.len()]), 1, out));
    });
}

/// Each piece packs `right` again, so there are no more pieces than threads. That cannot change the result, since
/// every entry is summed in the same order whichever piece it is in.
fn blocked_product(left: Strided, right: Strided, inner: usize, columns: usize, out: &mut [f64]) {
    let rows = out.len() / columns;
    let work = rows * inner * (columns + PACKING_WORK);
    let pieces = (work / (8 * WORK_PER_CHUNK)).min(rows / FEWEST_ROWS).clamp(1, parallel::threads());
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
        let (left, right) = (view(left.from(first, 0), count, inner), view(right, inner, columns));
        DMatrixViewMut::from_slice(out, columns, count).gemm(1.0, &right, &left, 0.0);
    });
}
