//! Products of a vector and a large table that is symmetric, as a covariance, a kernel or a stiffness is.

use super::{ArrayId, Graph, Product};

/// A smaller table stays in the second cache, where reading half of it gains nothing.
const SMALLEST_SIDE: usize = 400;
/// The side of the squares that are compared with their mirror images, so that both stay in the first cache.
const TILE: usize = 32;

impl Graph {
    pub fn has_symmetric_table(&mut self, product: &Product) -> bool {
        let side = product.inner;
        let matrix = match (product.rows, product.columns) {
            (rows, 1) if rows == side => product.left,
            (1, columns) if columns == side => product.right,
            _ => return false,
        };
        side >= SMALLEST_SIDE && self.len(matrix.array) == side * side && self.is_symmetric(matrix.array, side)
    }

    fn is_symmetric(&mut self, array: ArrayId, side: usize) -> bool {
        let Some(table) = self.table(array).cloned() else { return false };
        let stretch = |first: usize| first..side.min(first + TILE);
        let is_mirrored = |(top, left): (usize, usize)| {
            stretch(top).all(|row| stretch(left).all(|column| table[row * side + column] == table[column * side + row]))
        };
        let mut tiles = (0..side).step_by(TILE).flat_map(|top| (0..=top).step_by(TILE).map(move |left| (top, left)));
        *self.symmetric_tables.entry(array).or_insert_with(|| tiles.all(is_mirrored))
    }
}
