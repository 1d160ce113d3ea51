//! A sparse LDLᵀ factorisation with no pivoting: by columns if the factor is thin, and by supernodes if it is not.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::{Conj, MatMut, Par, Side};

use super::cholesky::view;
use super::sparse::Pattern;
use super::supernodal::Supernodal;

pub enum Ldlt {
    Simplicial(Box<Simplicial>),
    Supernodal(Supernodal),
}

/// faer's factorisation by columns.
pub struct Simplicial {
    upper: Pattern,
    entries: Vec<f64>,
    symbolic: SymbolicCholesky<u32>,
    pivot_places: Vec<u32>,
    factor: Vec<f64>,
    memory: MemBuffer,
}

impl Ldlt {
    /// `upper` is the upper triangle by columns, in the order of the pivots.
    pub fn new(upper: Pattern) -> Option<Ldlt> {
        let ordering = SymmetricOrdering::Identity;
        let symbolic = factorize_symbolic_cholesky(view(&upper), Side::Upper, ordering, Default::default()).ok()?;
        let pivot_places = match symbolic.raw() {
            SymbolicCholeskyRaw::Supernodal(blocks) => return Supernodal::new(blocks).map(Ldlt::Supernodal),
            SymbolicCholeskyRaw::Simplicial(columns) => columns.col_ptr()[..upper.len()].to_vec(),
        };
        let scratch = symbolic.factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default());
        let memory = MemBuffer::try_new(scratch.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))).ok()?;
        let (entries, factor) = (vec![0.0; upper.indices.len()], vec![0.0; symbolic.len_val()]);
        Some(Ldlt::Simplicial(Box::new(Simplicial { upper, entries, symbolic, pivot_places, factor, memory })))
    }

    /// Where an entry of the upper triangle is kept.
    pub fn place(&self, row: usize, column: usize) -> usize {
        match self {
            Ldlt::Simplicial(columns) => {
                let upper = &columns.upper;
                upper.places(column).start + upper.list(column).partition_point(|&other| (other as usize) < row)
            }
            Ldlt::Supernodal(blocks) => blocks.place(column, row),
        }
    }

    /// Factors the sum of some terms, each with its place. The number of negative pivots, or `None` if one is zero.
    pub fn factor(&mut self, terms: impl Iterator<Item = (usize, f64)>) -> Option<usize> {
        let Simplicial { upper, entries, symbolic, pivot_places, factor, memory } = match self {
            Ldlt::Simplicial(columns) => columns.as_mut(),
            Ldlt::Supernodal(blocks) => return blocks.factor(terms),
        };
        entries.fill(0.0);
        terms.for_each(|(place, term)| entries[place] += term);
        let (matrix, stack) = (SparseColMatRef::new(view(upper), &entries[..]), MemStack::new(memory));
        let (regularisation, tuning) = Default::default();
        symbolic.factorize_numeric_ldlt(factor, matrix, Side::Upper, regularisation, Par::Seq, stack, tuning).ok()?;
        Some(pivot_places.iter().filter(|&&place| factor[place as usize] < 0.0).count())
    }

    /// Solves in place.
    pub fn solve(&mut self, vector: &mut [f64]) {
        match self {
            Ldlt::Simplicial(columns) => {
                let Simplicial { upper, symbolic, factor, memory, .. } = columns.as_mut();
                let column = MatMut::from_column_major_slice_mut(vector, upper.len(), 1);
                let stack = MemStack::new(memory);
                LdltRef::new(symbolic, factor).solve_in_place_with_conj(Conj::No, column, Par::Seq, stack);
            }
            Ldlt::Supernodal(blocks) => blocks.solve(vector),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::vector::{from_fn, scatter};

    /// The diagonal dominates, so its signs are those of the eigenvalues, and any order of pivots is stable.
    #[test]
    fn both_ways_count_the_signs_and_solve_without_refinement() {
        let side = 600;
        for (offsets, is_supernodal) in [([0, 1, 2, 3], false), ([0, 90, 97, 181], true)] {
            let lower = Pattern::from_pairs(side, |add| {
                for at in 0..side as u32 {
                    let rows = offsets.into_iter().map(|offset| at + offset);
                    rows.filter(|&row| row < side as u32).for_each(|row| add(at, row));
                }
            });
            let entry = |(row, column, place)| scatter(0, place) * if row == column { 20.0 } else { 1.0 };
            let entries: Vec<f64> = lower.entries().map(entry).collect();
            let mut factors = Ldlt::new(lower.transposed(side)).unwrap();
            assert_eq!(matches!(factors, Ldlt::Supernodal(_)), is_supernodal);
            let places: Vec<usize> = lower.entries().map(|(row, column, _)| factors.place(column, row)).collect();
            assert_eq!(factors.factor(std::iter::empty()), None);
            let negative = (0..side).filter(|&at| entries[lower.diagonal_place(at)] < 0.0).count();
            assert_eq!(factors.factor(places.into_iter().zip(entries.iter().copied())), Some(negative));

            let (exact, mut found) = (from_fn(side, |at| scatter(1, at)), vec![0.0; side]);
            lower.times(&entries, &exact, &mut found);
            factors.solve(&mut found);
            assert!(found.iter().zip(exact).all(|(found, exact)| (found - exact).abs() < 1e-13));
        }
    }
}
