//! The multifrontal LDLᵀ factorisation of a sparse symmetric matrix (Duff and Reid). A dense matrix is one front.
//!
//! A column with no stable pivot in its front is delayed to the parent's. Subtrees run on several threads, and the result
//! is the same for any number of them.

mod front;
mod order;
mod panels;
#[cfg(test)]
mod tests;
mod tree;

use std::ops::Range;

use crate::system::parallel;
use front::Frontal;
pub use order::Order;
use panels::Panels;
pub use tree::Tree;

#[derive(Clone, Copy)]
pub enum Pivoting {
    /// None, as in Cholesky's factorisation. The first pivot that is not positive ends it.
    Definite,
    /// Pivots of one row or two, with no multiplier above this. The matrix must be balanced.
    Threshold { most_growth: f64 },
}

/// The eigenvalues that are not positive. A solve takes no step along the null ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Signs {
    pub negative: usize,
    pub null: usize,
}

/// The Schur complements that wait for their parents.
#[derive(Default)]
struct Stack {
    /// The front of each, and how many columns that has delayed.
    sources: Vec<(usize, usize)>,
    delayed: Vec<u32>,
    /// Lower triangles, by columns.
    entries: Vec<f64>,
}

#[derive(Default)]
pub struct Factor {
    /// For each of the tree's stretches.
    parts: Vec<Panels>,
}

#[derive(Clone, Copy)]
struct Matrix<'m> {
    tree: &'m Tree,
    entries: &'m [f64],
    pivoting: Pivoting,
}

impl Factor {
    /// `None` if the matrix was to be definite, and is not.
    pub fn factor(&mut self, tree: &Tree, entries: &[f64], pivoting: Pivoting) -> Option<Signs> {
        let matrix = Matrix { tree, entries, pivoting };
        self.parts.resize_with(tree.stretches.len(), Panels::default);
        let mut results: Vec<Option<(Stack, Signs)>> = tree.stretches.iter().map(|_| None).collect();
        let stretches = tree.stretches.iter().zip(&mut self.parts).zip(&mut results);
        let independent: Vec<_> = stretches.filter(|((stretch, _), _)| stretch.is_independent).collect();
        parallel::for_each(independent.into_iter(), |((stretch, panels), result)| {
            let (mut stack, mut front) = Default::default();
            let is_done = matrix.eliminate(stretch.fronts.clone(), &mut front, &mut stack, panels, false);
            *result = is_done.then_some((stack, front.signs));
        });
        let (mut stack, mut front) = (Stack::default(), Frontal::default());
        for ((stretch, panels), result) in tree.stretches.iter().zip(&mut self.parts).zip(results) {
            if stretch.is_independent {
                let (left, signs) = result?;
                stack.sources.extend(left.sources);
                stack.delayed.extend(left.delayed);
                stack.entries.extend(left.entries);
                front.signs.negative += signs.negative;
                front.signs.null += signs.null;
            } else if !matrix.eliminate(stretch.fronts.clone(), &mut front, &mut stack, panels, true) {
                return None;
            }
        }
        Some(front.signs)
    }

    /// Solves in place, with the factors of the last matrix.
    pub fn solve(&self, vector: &mut [f64]) {
        let front = &mut Vec::new();
        self.parts.iter().for_each(|panels| panels.forwards(vector, front));
        self.parts.iter().rev().for_each(|panels| panels.backwards(vector, front));
    }
}

impl Matrix<'_> {
    fn eliminate(
        self,
        fronts: Range<usize>,
        front: &mut Frontal,
        stack: &mut Stack,
        panels: &mut Panels,
        may_share: bool,
    ) -> bool {
        let (tree, places) = (self.tree, &mut Vec::new());
        panels.reset(fronts.clone().map(|at| (tree.fronts[at].width as usize, tree.rows.places(at).len())));
        for number in fronts {
            let summed = self.assemble(number, front, stack, places);
            if !front.eliminate(summed, self.pivoting, panels, may_share) {
                return false;
            }
            if tree.handed_on(number).is_empty() {
                // A root always has a stable pivot, unless its entries have overflowed.
                front.signs.null += summed - front.done;
                continue;
            }
            stack.sources.push((number, summed - front.done));
            stack.delayed.extend_from_slice(&front.variables[front.done..summed]);
            (front.done..front.variables.len()).for_each(|at| stack.entries.extend_from_slice(&front.column(at)[at..]));
        }
        true
    }

    /// Adds up a front, with the columns that its children have delayed first. Returns how many are fully summed.
    fn assemble(self, number: usize, front: &mut Frontal, stack: &mut Stack, places: &mut Vec<u32>) -> usize {
        let (tree, own) = (self.tree, self.tree.fronts[number]);
        let first_child = stack.sources.len() - own.children as usize;
        let delayed: usize = stack.sources[first_child..].iter().map(|(_, delayed)| delayed).sum();
        front.variables.clear();
        front.variables.extend(stack.delayed.drain(stack.delayed.len() - delayed..));
        front.variables.extend_from_slice(tree.rows.list(number));
        front.clear();
        for at in 0..own.width as usize {
            let (column, entries) = (front.column(delayed + at), tree.entries.places(own.first_column as usize + at));
            for (&place, &row) in tree.entries.indices[entries.clone()].iter().zip(&tree.entry_rows[entries]) {
                column[delayed + row as usize] = self.entries[place as usize];
            }
        }
        let mut end = delayed as u32;
        for (child, its_delayed) in stack.sources.drain(first_child..).rev() {
            places.clear();
            places.extend(end - its_delayed as u32..end);
            places.extend(tree.places_in_parent[tree.handed_on(child)].iter().map(|place| place + delayed as u32));
            end -= its_delayed as u32;
            let start = stack.entries.len() - places.len() * (places.len() + 1) / 2;
            let mut entries = &stack.entries[start..];
            for (at, &place) in places.iter().enumerate() {
                let column = front.column(place as usize);
                let terms;
                (terms, entries) = entries.split_at(places.len() - at);
                places[at..].iter().zip(terms).for_each(|(&row, term)| column[row as usize] += term);
            }
            stack.entries.truncate(start);
        }
        delayed + own.width as usize
    }
}
