//! An LDLᵀ factorisation that takes its pivots in an order that has served an earlier matrix of the same pattern. With
//! no search for pivots it is several times as fast, and its results must be checked.
//!
//! That factorisation has no pivots of two rows. Adding a multiple of the second row and column of such a pivot to
//! the first makes two single pivots of it, and leaves the inertia as it is.

use super::ldlt::Ldlt;
use super::sparse::Pattern;

/// `multiple` times the row and column `second` are added to `first`.
#[derive(Clone, Copy)]
pub struct Shear {
    pub first: usize,
    pub second: usize,
    pub multiple: f64,
}

pub struct Replay {
    shears: Vec<Shear>,
    /// The position of each row and column in the order of pivots.
    positions: Vec<u32>,
    /// The sheared matrix is the sum of these: a place in the matrix, a place in the factor, and a weight.
    terms: Vec<(usize, usize, f64)>,
    factor: Ldlt,
    permuted: Vec<f64>,
}

impl Replay {
    pub fn new(original: &Pattern, order: &[usize], shears: Vec<Shear>) -> Option<Replay> {
        let side = original.len();
        let (mut feeds, mut positions) = (vec![None; side], vec![0u32; side]);
        order.iter().zip(0..).for_each(|(&at, position)| positions[at] = position);
        shears.iter().for_each(|shear| feeds[shear.second] = Some((shear.first, shear.multiple)));
        let for_each_term = |visit: &mut dyn FnMut(usize, usize, usize, f64)| {
            let images = |at: usize| [(at, 1.0)].into_iter().chain(feeds[at]);
            for (row, column, place) in original.entries() {
                for ((down, left), (across, right)) in
                    images(row).flat_map(|image| images(column).map(move |other| (image, other)))
                {
                    // An entry below the diagonal stands for its mirror image too.
                    let copies =
                        if row == column { f64::from(down >= across) } else { 1.0 + f64::from(down == across) };
                    if copies > 0.0 {
                        let [down, across] = [down, across].map(|at| positions[at] as usize);
                        visit(down.min(across), down.max(across), place, copies * left * right);
                    }
                }
            }
        };
        let pattern =
            Pattern::from_pairs(side, |add| for_each_term(&mut |row, column, _, _| add(column as u32, row as u32)));
        let (factor, mut terms) = (Ldlt::new(pattern)?, Vec::new());
        for_each_term(&mut |row, column, from, weight| terms.push((from, factor.place(row, column), weight)));
        Some(Replay { shears, positions, terms, factor, permuted: vec![0.0; side] })
    }

    /// The number of negative pivots, or `None` if one is zero.
    pub fn factor(&mut self, original: &[f64]) -> Option<usize> {
        self.factor.factor(self.terms.iter().map(|&(from, to, weight)| (to, weight * original[from])))
    }

    /// Solves in place.
    pub fn solve(&mut self, vector: &mut [f64]) {
        self.shears.iter().for_each(|shear| vector[shear.first] += shear.multiple * vector[shear.second]);
        self.positions.iter().zip(&*vector).for_each(|(&position, &entry)| self.permuted[position as usize] = entry);
        self.factor.solve(&mut self.permuted);
        self.positions
            .iter()
            .zip(&mut *vector)
            .for_each(|(&position, entry)| *entry = self.permuted[position as usize]);
        self.shears.iter().for_each(|shear| vector[shear.second] += shear.multiple * vector[shear.first]);
    }
}
