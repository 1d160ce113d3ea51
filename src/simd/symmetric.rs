//! A symmetric matrix times a vector, on one thread. Memory sets the pace, so only the lower triangle is read.
//!
//! Every level works in eight lanes and rounds each product, so all give the same bits.
#![allow(clippy::needless_range_loop, reason = "plain loops are always inlined, and iterator adapters are not")]

use std::ops::Range;

use super::lanes::{Lanes, in_eight_lanes};
use super::matrix::WIDTH;

/// Rows that share their loads of the vector and of the result.
const ROWS: usize = 4;

in_eight_lanes! {
    /// Adds to `out` what the lower triangle's part in `rows` gives, and what its mirror image gives.
    pub fn add_rows(matrix: &[f64], rows: Range<usize>, x: &[f64], out: &mut [f64]) {
        let (side, mut first) = (x.len(), rows.start);
        while first < rows.end {
            let count = ROWS.min(rows.end - first);
            let in_lanes = if count == ROWS { first / WIDTH * WIDTH } else { 0 };
            let mut sums = [0.0; ROWS];
            if in_lanes > 0 {
                sums = add_left_part::<V>(&matrix[first * side..], x, first, &mut out[..in_lanes]);
            }
            for row in first..first + count {
                let (entries, mut sum) = (&matrix[row * side..], sums[row - first]);
                for column in in_lanes..row {
                    sum += entries[column] * x[column];
                    out[column] += entries[column] * x[row];
                }
                out[row] += sum + entries[row] * x[row];
            }
            first += count;
        }
    }
}

/// For as many columns as `out` has. Returns each row's own sum.
#[inline(always)]
fn add_left_part<V: Lanes>(rows: &[f64], x: &[f64], first: usize, out: &mut [f64]) -> [f64; ROWS] {
    let out = out.as_chunks_mut::<WIDTH>().0;
    let terms = &x.as_chunks::<WIDTH>().0[..out.len()];
    let (mut lines, mut factors, mut sums) = ([terms; ROWS], [V::splat(0.0); ROWS], [V::splat(0.0); ROWS]);
    for row in 0..ROWS {
        lines[row] = &rows[row * x.len()..].as_chunks::<WIDTH>().0[..out.len()];
        factors[row] = V::splat(x[first + row]);
    }
    for at in 0..out.len() {
        let (terms, mut mirrored) = (V::load(&terms[at]), V::load(&out[at]));
        for row in 0..ROWS {
            let entries = V::load(&lines[row][at]);
            (sums[row], mirrored) = (sums[row] + entries * terms, mirrored + entries * factors[row]);
        }
        mirrored.store(&mut out[at]);
    }
    let mut totals = [0.0; ROWS];
    for row in 0..ROWS {
        totals[row] = sums[row].total();
    }
    totals
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::for_each_level;
    use crate::simd::matrix::tests::plain_dot;

    #[test]
    fn pieces_of_the_triangle_add_up_to_the_plain_product() {
        for (side, cut) in [(1, 0), (7, 3), (29, 13), (64, 32)] {
            let matrix: Vec<f64> = (0..side * side).map(|at| ((at / side + 2) * (at % side + 2) % 11) as f64).collect();
            let x: Vec<f64> = (0..side).map(|at| (at * at % 7) as f64 - 2.0).collect();
            let expected: Vec<f64> = matrix.chunks(side).map(|row| plain_dot(row, &x)).collect();
            for_each_level(|level| {
                let mut out = vec![0.0; side];
                [0..cut, cut..side].into_iter().for_each(|rows| add_rows(&matrix, rows, &x, &mut out));
                assert_eq!(out, expected, "{level:?}, side {side}");
            });
        }
    }
}
