//! The Karush-Kuhn-Tucker matrix `[H Jᵀ; J 0]` plus a diagonal, with the variables first and then the rows.
//!
//! It has as many negative eigenvalues as there are rows just when H is positive definite along the constraints.

use std::cmp::Ordering;

use crate::linalg::cholesky::{Analysis, Order};
use crate::linalg::indefinite::Indefinite;
use crate::linalg::sparse::Pattern;
use crate::linalg::vector;
use crate::objective::Structure;
use crate::system::limits::ensure_memory;

/// A solution is refined until the residual is the first part of the right side, and is of no use above the second.
const SOLVED: f64 = 1e-10;
const UNSOLVED: f64 = 1e-3;
/// Above this, pivots that were used again are blamed.
const SOLVED_WITH_OLD_PIVOTS: f64 = 1e-8;
const MOST_REFINEMENTS: usize = 5;
/// Numbers held for each entry of a factor: there are two factors, padded into blocks, and the fronts of one.
const MEMORY_PER_FACTOR_ENTRY: f64 = 5.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inertia {
    OfMinimum,
    /// There is negative curvature along the constraints.
    CurvesDown,
    Singular,
}

enum Factors {
    /// With no rows, Cholesky's factorisation tells as much, and sooner.
    Definite(Box<Analysis>, Vec<f64>),
    Indefinite(Box<Indefinite>),
}

pub struct Kkt {
    pattern: Pattern,
    entries: Vec<f64>,
    /// Where the entries of the Hessian and of the Jacobian go.
    hessian_places: Vec<u32>,
    jacobian_places: Vec<u32>,
    held: Vec<bool>,
    dimension: usize,
    factors: Factors,
    inertia: Inertia,
}

impl Kkt {
    /// `None` if there is no room for the factors.
    pub fn new(Structure { jacobian, hessian, .. }: &Structure) -> Option<Kkt> {
        let (dimension, side) = (hessian.len(), hessian.len() + jacobian.len());
        let pattern = Pattern::from_pairs(side, |add| {
            hessian.pairs().for_each(|(column, row, _)| add(column as u32, row as u32));
            jacobian.pairs().for_each(|(row, column, _)| add(column as u32, (dimension + row) as u32));
            (dimension as u32..side as u32).for_each(|at| add(at, at));
        });
        let has_room = |entries: f64| ensure_memory(MEMORY_PER_FACTOR_ENTRY * entries, "the factors").is_ok();
        if !has_room((side as f64).powi(2) / 2.0) && !has_room(Order::new(&pattern)?.entries) {
            return None;
        }
        let mut next = pattern.starts.clone();
        let mut take = |column: usize| {
            next[column] += 1;
            next[column] - 1
        };
        let hessian_places = hessian.pairs().map(|(column, ..)| take(column)).collect();
        let jacobian_places = jacobian.pairs().map(|(_, column, _)| take(column)).collect();
        let factors = match (side == dimension).then(|| Analysis::new(pattern.clone(), |_, _| true)).flatten() {
            Some(analysis) => Factors::Definite(Box::new(analysis), Vec::new()),
            None => Factors::Indefinite(Box::new(Indefinite::new(&pattern))),
        };
        let entries = vec![0.0; pattern.indices.len()];
        Some(Kkt {
            pattern,
            entries,
            hessian_places,
            jacobian_places,
            held: Vec::new(),
            dimension,
            factors,
            inertia: Inertia::Singular,
        })
    }

    /// Variables and rows that are `held` take no part. An empty Hessian is zero.
    ///
    /// The inertia may be wrong unless a solve then succeeds, since the pivots are those of an earlier matrix.
    pub fn factor(&mut self, hessian: &[f64], jacobian: &[f64], diagonal: &[f64], held: &[bool]) -> Inertia {
        self.assemble(hessian, jacobian, diagonal, held);
        let Factors::Indefinite(factors) = &mut self.factors else { return self.factor_afresh() };
        let negative = factors.factor_as_before(&self.pattern, &self.entries);
        self.inertia = self.inertia_of(negative);
        if self.inertia == Inertia::Singular { self.factor_afresh() } else { self.inertia }
    }

    /// The same with a search for pivots, for an inertia that can be relied on.
    pub fn factor_surely(&mut self, hessian: &[f64], jacobian: &[f64], diagonal: &[f64], held: &[bool]) -> Inertia {
        self.assemble(hessian, jacobian, diagonal, held);
        self.factor_afresh()
    }

    fn assemble(&mut self, hessian: &[f64], jacobian: &[f64], diagonal: &[f64], held: &[bool]) {
        let Kkt { pattern, entries, .. } = self;
        entries.fill(0.0);
        for (&place, &entry) in self.hessian_places.iter().zip(hessian).chain(self.jacobian_places.iter().zip(jacobian))
        {
            entries[place as usize] = entry;
        }
        for column in 0..pattern.len() {
            for (&row, entry) in pattern.list(column).iter().zip(&mut entries[pattern.places(column)]) {
                *entry = if held[column] | held[row as usize] { 0.0 } else { *entry };
            }
            let sign = if column < self.dimension { 1.0 } else { -1.0 };
            entries[pattern.diagonal_place(column)] += if held[column] { sign } else { diagonal[column] };
        }
        held.clone_into(&mut self.held);
    }

    fn factor_afresh(&mut self) -> Inertia {
        let negative = match &mut self.factors {
            Factors::Definite(analysis, factor) => Some(usize::from(!analysis.factor(&self.entries, factor))),
            Factors::Indefinite(factors) => factors.factor(&self.entries),
        };
        self.inertia = self.inertia_of(negative);
        self.inertia
    }

    fn inertia_of(&self, negative: Option<usize>) -> Inertia {
        match negative.map(|negative| negative.cmp(&(self.pattern.len() - self.dimension))) {
            Some(Ordering::Equal) => Inertia::OfMinimum,
            Some(Ordering::Greater) => Inertia::CurvesDown,
            Some(Ordering::Less) | None => Inertia::Singular,
        }
    }

    fn solve_roughly(&mut self, right_side: &[f64], out: &mut [f64]) {
        match &mut self.factors {
            Factors::Definite(analysis, factor) => {
                out.copy_from_slice(right_side);
                analysis.solve(factor, out);
            }
            Factors::Indefinite(factors) => factors.solve(right_side, out),
        }
    }

    /// The size of a solution, without the refinement that its last digits take.
    pub fn estimate(&mut self, right_side: &[f64]) -> Vec<f64> {
        let (held, mut solution) = (&self.held, vec![0.0; right_side.len()]);
        self.solve_roughly(
            &vector::from_fn(held.len(), |at| if held[at] { 0.0 } else { right_side[at] }),
            &mut solution,
        );
        solution
    }

    /// The solution, which is zero where held.
    pub fn solve(&mut self, right_side: &[f64]) -> Vec<f64> {
        self.checked(right_side).0
    }

    /// `None` if the matrix turns out to be as good as singular, or to have another inertia than it seemed to.
    pub fn solve_if_regular(&mut self, right_side: &[f64]) -> Option<Vec<f64>> {
        let inertia = self.inertia;
        let (solution, error) = self.checked(right_side);
        (error <= UNSOLVED && self.inertia == inertia).then_some(solution)
    }

    /// Factors again if pivots that were used again give a poor solution.
    fn checked(&mut self, right_side: &[f64]) -> (Vec<f64>, f64) {
        let (solution, error) = self.refined(right_side);
        if (error > SOLVED_WITH_OLD_PIVOTS || error.is_nan())
            && let Factors::Indefinite(factors) = &mut self.factors
            && factors.forget_pivots()
        {
            self.factor_afresh();
            return self.refined(right_side);
        }
        (solution, error)
    }

    /// With its residual as a part of the right side.
    fn refined(&mut self, right_side: &[f64]) -> (Vec<f64>, f64) {
        let (side, held) = (right_side.len(), &self.held);
        let right_side = vector::from_fn(side, |at| if held[at] { 0.0 } else { right_side[at] });
        let (mut solution, mut residual, mut change) = (vec![0.0; side], vec![0.0; side], vec![0.0; side]);
        let size = vector::largest(side, |at| right_side[at].abs()).max(f64::MIN_POSITIVE);
        let (mut error, mut refinements) = (f64::INFINITY, 0);
        self.solve_roughly(&right_side, &mut solution);
        loop {
            self.pattern.times(&self.entries, &solution, &mut residual);
            vector::update(&mut residual, |at, product| right_side[at] - product);
            let before = std::mem::replace(&mut error, vector::largest(side, |at| residual[at].abs()) / size);
            let is_improving = error < before / 2.0 && refinements < MOST_REFINEMENTS;
            if error <= SOLVED || !is_improving {
                return (solution, error);
            }
            self.solve_roughly(&residual, &mut change);
            vector::add_multiple(1.0, &change, &mut solution);
            refinements += 1;
        }
    }
}
