//! An LDLᵀ factorisation that takes its pivots in an order that has served an earlier matrix of the same pattern. With
//! no search for pivots it is several times as fast, and its results must be checked.
//!
//! faer's factorisation has no pivots of two rows. Adding a multiple of the second row and column of such a pivot to
//! the first makes two single pivots of it, and leaves the inertia as it is.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::cholesky::supernodal::SupernodalLdltRef;
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::{Conj, MatMut, Par, Side};

use super::cholesky::view;
use super::sparse::Pattern;
use super::supernodal;

/// `multiple` times the row and column `second` are added to `first`.
#[derive(Clone, Copy)]
pub struct Shear {
    pub first: usize,
    pub second: usize,
    pub multiple: f64,
}

pub struct Replay {
    shears: Vec<Shear>,
    /// The position of each row and column in the order of pivots, and the upper triangle in that order.
    positions: Vec<u32>,
    pattern: Pattern,
    /// The sheared matrix is the sum of these: a place in the matrix, a place in it, and a weight.
    terms: Vec<(u32, u32, f64)>,
    entries: Vec<f64>,
    symbolic: SymbolicCholesky<u32>,
    factor: Vec<f64>,
    memory: MemBuffer,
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
        let mut terms = Vec::new();
        for_each_term(&mut |row, column, from, weight| {
            let to =
                pattern.places(column).start + pattern.list(column).partition_point(|&other| (other as usize) < row);
            terms.push((from as u32, to as u32, weight));
        });
        let ordering = SymmetricOrdering::Identity;
        let symbolic = factorize_symbolic_cholesky(view(&pattern), Side::Upper, ordering, Default::default()).ok()?;
        let scratch = symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default());
        let memory = MemBuffer::try_new(scratch.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))).ok()?;
        let (entries, factor) = (vec![0.0; pattern.indices.len()], vec![0.0; symbolic.len_val()]);
        Some(Replay { shears, positions, pattern, terms, entries, symbolic, factor, memory, permuted: vec![0.0; side] })
    }

    /// The number of negative pivots, or `None` if one is zero.
    pub fn factor(&mut self, original: &[f64]) -> Option<usize> {
        let Replay { pattern, entries, symbolic, factor, memory, .. } = self;
        entries.fill(0.0);
        self.terms.iter().for_each(|&(from, to, weight)| entries[to as usize] += weight * original[from as usize]);
        let (matrix, stack) = (SparseColMatRef::new(view(pattern), &entries[..]), MemStack::new(memory));
        symbolic
            .factorize_numeric_ldlt(
                factor,
                matrix,
                Side::Upper,
                Default::default(),
                Par::Seq,
                stack,
                Default::default(),
            )
            .ok()?;
        Some(match symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(columns) => {
                columns.col_ptr()[..pattern.len()].iter().filter(|&&start| factor[start as usize] < 0.0).count()
            }
            SymbolicCholeskyRaw::Supernodal(blocks) => {
                let factor = SupernodalLdltRef::new(blocks, &factor[..]);
                let blocks = (0..blocks.n_supernodes()).map(|block| factor.supernode(block).val());
                blocks.map(|block| (0..block.ncols()).filter(|&at| block[(at, at)] < 0.0).count()).sum()
            }
        })
    }

    /// Solves in place.
    pub fn solve(&mut self, vector: &mut [f64]) {
        self.shears.iter().for_each(|shear| vector[shear.first] += shear.multiple * vector[shear.second]);
        self.positions.iter().zip(&*vector).for_each(|(&position, &entry)| self.permuted[position as usize] = entry);
        if let SymbolicCholeskyRaw::Supernodal(blocks) = self.symbolic.raw() {
            supernodal::solve(SupernodalLdltRef::new(blocks, &self.factor), &mut self.permuted);
        } else {
            let column = MatMut::from_column_major_slice_mut(&mut self.permuted, self.pattern.len(), 1);
            let stack = MemStack::new(&mut self.memory);
            LdltRef::new(&self.symbolic, &self.factor).solve_in_place_with_conj(Conj::No, column, Par::Seq, stack);
        }
        self.positions
            .iter()
            .zip(&mut *vector)
            .for_each(|(&position, entry)| *entry = self.permuted[position as usize]);
        self.shears.iter().for_each(|shear| vector[shear.second] += shear.multiple * vector[shear.first]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::vector::{from_fn, scatter};

    /// The diagonal dominates, so its signs are those of the eigenvalues, and any order of pivots is stable.
    #[test]
    fn supernodes_of_every_width_give_the_solution_without_refinement() {
        let side = 600;
        let pattern = Pattern::from_pairs(side, |add| {
            for at in 0..side as u32 {
                let rows = [0, 90, 97, 181].into_iter().map(|offset| at + offset);
                rows.filter(|&row| row < side as u32).for_each(|row| add(at, row));
            }
        });
        let entry = |(row, column, place)| scatter(0, place) * if row == column { 20.0 } else { 1.0 };
        let entries: Vec<f64> = pattern.entries().map(entry).collect();
        let mut replay = Replay::new(&pattern, &Vec::from_iter(0..side), Vec::new()).unwrap();
        assert!(matches!(replay.symbolic.raw(), SymbolicCholeskyRaw::Supernodal(_)));
        let negative = (0..side).filter(|&at| entries[pattern.diagonal_place(at)] < 0.0).count();
        assert_eq!(replay.factor(&entries), Some(negative));

        let (exact, mut found) = (from_fn(side, |at| scatter(1, at)), vec![0.0; side]);
        pattern.times(&entries, &exact, &mut found);
        replay.solve(&mut found);
        assert!(found.iter().zip(exact).all(|(found, exact)| (found - exact).abs() < 1e-13));
    }
}
