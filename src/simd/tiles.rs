//! Products with a few columns that are stored eight rows at a time, so that every load is a whole vector and the
//! next lies beside it. AVX2 and AVX-512 give the same bits; the portable level rounds each product.

use std::ops::Range;

use super::lanes::{Lanes, in_eight_lanes};

pub const TILE: usize = 8;
/// Enough columns that loading and storing the result is a small part of a product.
pub const PANEL: usize = 32;
/// Columns of the result that are summed at once; with AVX2 they take half of the registers.
const GROUP: usize = 4;

/// Eight rows of a column.
pub type Tile = [f64; TILE];
/// Eight rows of each of a panel's columns.
pub type Panel = [Tile; PANEL];

in_eight_lanes! {
    /// `out −= A w`, where `w` is one row of `weights`.
    pub fn subtract_column(a: &[Panel], weights: &[Tile], row: usize, out: &mut [Tile]) {
        for (panel, out) in a.iter().zip(out) {
            let mut sum = V::load(out);
            for (entries, weights) in panel.iter().zip(weights) {
                sum = sum.plus_product(V::load(entries), V::splat(-weights[row % TILE]));
            }
            sum.store(out);
        }
    }

    /// Subtracts `A weightsᵀ` from the last rows of eight columns, of which at least those `wanted` are done.
    pub fn subtract_product(a: &[Panel], weights: &[Tile], wanted: Range<usize>, columns: &mut [Tile]) {
        let tiles = columns.len() / TILE;
        for group in (0..TILE / GROUP).filter(|group| GROUP * group < wanted.end && GROUP * (group + 1) > wanted.start) {
            let columns = &mut columns[GROUP * group * tiles..][..GROUP * tiles];
            for (panel, tile) in a.iter().zip(tiles - a.len()..) {
                let mut sums = [V::splat(0.0); GROUP];
                for (entries, weights) in panel.iter().zip(weights) {
                    add_multiples(&mut sums, entries, weights.as_chunks::<GROUP>().0[group % 2]);
                }
                for (column, sum) in sums.into_iter().enumerate() {
                    let out = &mut columns[column * tiles + tile];
                    (V::load(out) - sum).store(out);
                }
            }
        }
    }
}

#[inline(always)]
fn add_multiples<V: Lanes>(sums: &mut [V; GROUP], tile: &Tile, weights: [f64; GROUP]) {
    for (sum, weight) in sums.iter_mut().zip(weights) {
        *sum = sum.plus_product(V::load(tile), V::splat(weight));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::for_each_level;

    #[test]
    fn both_products_match_plain_sums_at_every_level() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut tile = || -> Tile { std::array::from_fn(|_| f64::from(random.i8(..))) };
        let a: Vec<Panel> = (0..2).map(|_| std::array::from_fn(|_| tile())).collect();
        let weights: Vec<Tile> = (0..13).map(|_| tile()).collect();
        let expected = |row: usize, column: usize| -> f64 {
            1.0 - weights
                .iter()
                .enumerate()
                .map(|(at, weights)| a[row / TILE][at][row % TILE] * weights[column])
                .sum::<f64>()
        };
        for_each_level(|_| {
            let mut columns = [[1.0; TILE]; 3 * TILE];
            subtract_product(&a, &weights, 0..TILE, &mut columns);
            for (at, column) in columns.chunks(3).enumerate() {
                let mut alone = [[1.0; TILE]; 2];
                subtract_column(&a, &weights, at, &mut alone);
                assert_eq!((column[0], &column[1..]), ([1.0; TILE], &alone[..]));
                assert!(alone.as_flattened().iter().enumerate().all(|(row, &entry)| entry == expected(row, at)));
            }
        });
    }
}
