//! A row-major matrix, or its transpose, times a vector, on one thread.
//!
//! Every level works in eight lanes and rounds each product, so all give the same bits.
#![allow(clippy::needless_range_loop, reason = "plain loops are always inlined, and iterator adapters are not")]

use super::fetch_ahead;
use super::lanes::{Lanes, in_eight_lanes};
use super::matrix::{WIDTH, add_multiple};

/// Rows that are summed at once, to hide the latency of an addition.
const SUMS: usize = 4;
/// The columns whose entries of the vector, or whose sums, are held in registers.
const STRIP: usize = 4 * WIDTH;
/// Rows this long are read one at a time: the prefetcher loses track of several that share a page.
const ONE_AT_A_TIME: std::ops::Range<usize> = STRIP + 1..512;

in_eight_lanes! {
    /// `out = A x`, for `out.len()` rows and `x.len()` columns. A row's result does not depend on the other rows.
    pub fn matrix_vector(a: &[f64], x: &[f64], out: &mut [f64]) {
        let columns = x.len();
        let a = &a[..out.len() * columns];
        match (columns, columns.div_ceil(WIDTH)) {
            (0, _) => out.fill(0.0),
            (1, _) => narrow_rows::<1>(a, x, out),
            (2, _) => narrow_rows::<2>(a, x, out),
            (3, _) => narrow_rows::<3>(a, x, out),
            (4, _) => narrow_rows::<4>(a, x, out),
            (5, _) => narrow_rows::<5>(a, x, out),
            (_, 1) => short_rows::<V, 0>(a, x, out),
            (_, 2) => short_rows::<V, 1>(a, x, out),
            (_, 3) => short_rows::<V, 2>(a, x, out),
            (_, 4) => short_rows::<V, 3>(a, x, out),
            _ if ONE_AT_A_TIME.contains(&columns) => {
                for (row, out) in a.chunks_exact(columns).zip(out) {
                    wide_rows::<V, 1>(row, x, std::array::from_mut(out));
                }
            }
            _ => {
                let (groups, rest) = out.as_chunks_mut::<SUMS>();
                let (grouped, ungrouped) = a.split_at(groups.len() * SUMS * columns);
                for (i, out) in groups.iter_mut().enumerate() {
                    wide_rows::<V, SUMS>(&grouped[i * SUMS * columns..], x, out);
                }
                for (i, out) in rest.iter_mut().enumerate() {
                    wide_rows::<V, 1>(&ungrouped[i * columns..], x, std::array::from_mut(out));
                }
            }
        }
    }

    /// `out += Aᵀ x`, for `x.len()` rows and `out.len()` columns. Rows are added in order, as by `axpy` on each.
    pub fn transposed_matrix_vector(a: &[f64], x: &[f64], out: &mut [f64]) {
        let columns = out.len();
        match columns {
            1 => return add_narrow_rows::<1>(a, x, out),
            2 => return add_narrow_rows::<2>(a, x, out),
            3 => return add_narrow_rows::<3>(a, x, out),
            4 => return add_narrow_rows::<4>(a, x, out),
            _ if ONE_AT_A_TIME.contains(&columns) => {
                for (row, x) in a[..x.len() * columns].chunks_exact(columns).zip(x) {
                    add_multiple::<V>(*x, row, out);
                }
                return;
            }
            _ => {}
        }
        // A panel is crossed once for each strip of columns, so it has few rows unless one strip covers it.
        let panel_rows = if columns <= STRIP { usize::MAX } else { 8 };
        let mut a = &a[..x.len() * columns];
        for x in x.chunks(panel_rows) {
            for (strip, out) in out.chunks_mut(STRIP).enumerate() {
                let a = &a[strip * STRIP..];
                match out.len() {
                    STRIP => add_strip::<V, { STRIP / WIDTH }>(a, columns, x, &mut out[..STRIP]),
                    ..WIDTH => add_strip::<V, 0>(a, columns, x, out),
                    WIDTH..16 => add_strip::<V, 1>(a, columns, x, out),
                    16..24 => add_strip::<V, 2>(a, columns, x, out),
                    _ => add_strip::<V, 3>(a, columns, x, out),
                }
            }
            a = &a[x.len() * columns..];
        }
    }
}

/// `A x` for rows of `FULL` vectors and up to one more. Adding up a register's lanes is then most of the work, and eight rows
/// share it.
#[inline(always)]
fn short_rows<V: Lanes, const FULL: usize>(a: &[f64], x: &[f64], out: &mut [f64]) {
    let (columns, mut full) = (x.len(), [V::splat(0.0); FULL]);
    for k in 0..FULL {
        full[k] = V::load(&x[k * WIDTH..]);
    }
    let last = V::load_padded(&x[FULL * WIDTH..], 0.0);
    let (groups, rest) = out.as_chunks_mut::<WIDTH>();
    let (grouped, ungrouped) = a.split_at(groups.len() * WIDTH * columns);
    for (group, out) in grouped.chunks_exact(WIDTH * columns).zip(groups) {
        let mut sums = [last; WIDTH];
        for i in 0..WIDTH {
            sums[i] = row_in_lanes(&group[i * columns..][..columns], &full, last);
        }
        V::totals(&sums).store(out);
    }
    for (row, out) in ungrouped.chunks_exact(columns).zip(rest) {
        *out = row_in_lanes(row, &full, last).total();
    }
}

#[inline(always)]
fn row_in_lanes<V: Lanes, const FULL: usize>(row: &[f64], full: &[V; FULL], last: V) -> V {
    fetch_ahead(&row[FULL * WIDTH..]);
    let mut sum = V::load_padded(&row[FULL * WIDTH..], 0.0) * last;
    for k in 0..FULL {
        fetch_ahead(&row[k * WIDTH..]);
        sum = sum + V::load(&row[k * WIDTH..]) * full[k];
    }
    sum
}

/// With the width known, the compiler puts a row in each lane.
#[inline(always)]
fn narrow_rows<const COLUMNS: usize>(a: &[f64], x: &[f64], out: &mut [f64]) {
    let x = &x[..COLUMNS];
    for (row, out) in a.as_chunks::<COLUMNS>().0.iter().zip(out) {
        *out = row.iter().zip(x).fold(0.0, |sum, (a, x)| sum + a * x);
    }
}

#[inline(always)]
fn add_narrow_rows<const COLUMNS: usize>(a: &[f64], x: &[f64], out: &mut [f64]) {
    let mut sums = [0.0; COLUMNS];
    sums.copy_from_slice(out);
    for (row, x) in a[..x.len() * COLUMNS].as_chunks::<COLUMNS>().0.iter().zip(x) {
        sums.iter_mut().zip(row).for_each(|(sum, a)| *sum += x * a);
    }
    out.copy_from_slice(&sums);
}

/// The first `ROWS` entries of `A x`.
#[inline(always)]
fn wide_rows<V: Lanes, const ROWS: usize>(a: &[f64], x: &[f64], out: &mut [f64; ROWS]) {
    let (vectors, rest) = x.as_chunks::<WIDTH>();
    let mut rows = [x; ROWS];
    for (i, row) in rows.iter_mut().enumerate() {
        *row = &a[i * x.len()..][..x.len()];
    }
    let mut sums = [V::splat(0.0); ROWS];
    for (j, x) in vectors.iter().enumerate() {
        for i in 0..ROWS {
            let entries = &rows[i].as_chunks::<WIDTH>().0[j];
            fetch_ahead(entries);
            sums[i] = sums[i] + V::load(entries) * V::load(x);
        }
    }
    if !rest.is_empty() {
        for i in 0..ROWS {
            let entries = rows[i].as_chunks::<WIDTH>().1;
            fetch_ahead(entries);
            sums[i] = sums[i] + V::load_padded(entries, 0.0) * V::load_padded(rest, 0.0);
        }
    }
    for i in 0..ROWS {
        out[i] = sums[i].total();
    }
}

/// `out += Aᵀ x` in registers, where `out` is `FULL` vectors and less than one more, and rows start `stride` apart.
#[inline(always)]
fn add_strip<V: Lanes, const FULL: usize>(a: &[f64], stride: usize, x: &[f64], out: &mut [f64]) {
    let width = out.len();
    let (full, rest) = out.split_at_mut(FULL * WIDTH);
    let mut sums = [V::splat(0.0); FULL];
    for (k, sum) in sums.iter_mut().enumerate() {
        *sum = V::load(&full[k * WIDTH..]);
    }
    let mut last = if rest.is_empty() { V::splat(0.0) } else { V::load_padded(rest, 0.0) };
    for (i, x) in x.iter().enumerate() {
        let (row, row_rest) = a[i * stride..][..width].split_at(FULL * WIDTH);
        for (k, sum) in sums.iter_mut().enumerate() {
            fetch_ahead(&row[k * WIDTH..]);
            *sum = *sum + V::splat(*x) * V::load(&row[k * WIDTH..]);
        }
        if !rest.is_empty() {
            fetch_ahead(row_rest);
            last = last + V::splat(*x) * V::load_padded(row_rest, 0.0);
        }
    }
    for (k, sum) in sums.iter().enumerate() {
        sum.store(&mut full[k * WIDTH..]);
    }
    if !rest.is_empty() {
        last.store_clipped(rest);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::for_each_level;
    use crate::simd::matrix::tests::{plain_dot, random};
    use fastrand::Rng;

    #[test]
    fn products_match_plain_loops_in_every_shape() {
        let mut rng = Rng::with_seed(2);
        for (rows, columns) in
            [0, 1, 3, 4, 9, 70].into_iter().flat_map(|rows| (0..75).chain([512, 525, 567]).map(move |n| (rows, n)))
        {
            let (a, x, y) = (random(&mut rng, rows * columns), random(&mut rng, columns), random(&mut rng, rows));
            let row = |i: usize| &a[i * columns..][..columns];
            let transposed: Vec<_> =
                (0..columns).map(|j| (0..rows).fold(x[j], |sum, i| sum + y[i] * row(i)[j])).collect();
            let mut first = None;
            for_each_level(|level| {
                let mut out = y.clone();
                matrix_vector(&a, &x, &mut out);
                for (i, got) in out.iter().enumerate() {
                    assert!((got - plain_dot(row(i), &x)).abs() < 1e-13, "{level:?}, {rows} by {columns}");
                    let mut alone = [f64::NAN];
                    matrix_vector(row(i), &x, &mut alone);
                    assert_eq!(alone[0], *got, "{level:?}, {rows} by {columns}");
                }
                assert_eq!(*first.get_or_insert_with(|| out.clone()), out, "{level:?}, {rows} by {columns}");
                let mut out = x.clone();
                transposed_matrix_vector(&a, &y, &mut out);
                assert_eq!(out, transposed, "{level:?}, {rows} by {columns}");
            });
        }
    }

    #[test]
    fn infinity_stays_in_its_row_and_column() {
        for columns in [3, 7, 20, 37] {
            let mut a = vec![1.0; 9 * columns];
            a[columns] = f64::INFINITY;
            for_each_level(|_| {
                let (mut by_row, mut by_column) = ([0.0; 9], vec![0.0; columns]);
                matrix_vector(&a, &vec![1.0; columns], &mut by_row);
                transposed_matrix_vector(&a, &[1.0; 9], &mut by_column);
                assert_eq!(by_row[..3], [columns as f64, f64::INFINITY, columns as f64]);
                assert!(by_column[0] == f64::INFINITY && by_column[1..].iter().all(|sum| *sum == 9.0));
            });
        }
    }
}
