//! The Karush-Kuhn-Tucker matrix `[H Jᵀ; J 0]` plus a diagonal, with the variables first and then the rows.
//!
//! It has as many negative eigenvalues as there are rows just when H is positive definite along the constraints.

use crate::linalg::cholesky::Analysis;
use crate::linalg::indefinite::Indefinite;
use crate::linalg::sparse::Pattern;
use crate::linalg::vector;
use crate::objective::Structure;

/// A solution is refined until the residual is the first part of the right side, and is of no use above the second.
const SOLVED: f64 = 1e-10;
const UNSOLVED: f64 = 1e-3;
const MOST_REFINEMENTS: usize = 5;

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
}

impl Kkt {
    pub fn new(Structure { jacobian, hessian, .. }: &Structure) -> Kkt {
        let (dimension, side) = (hessian.len(), hessian.len() + jacobian.len());
        let pattern = Pattern::from_pairs(side, |add| {
            hessian.pairs().for_each(|(column, row, _)| add(column as u32, row as u32));
            jacobian.pairs().for_each(|(row, column, _)| add(column as u32, (dimension + row) as u32));
            (dimension as u32..side as u32).for_each(|at| add(at, at));
        });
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
        Kkt { pattern, entries, hessian_places, jacobian_places, held: Vec::new(), dimension, factors }
    }

    /// Variables and rows that are `held` take no part. An empty Hessian is zero.
    pub fn factor(&mut self, hessian: &[f64], jacobian: &[f64], diagonal: &[f64], held: &[bool]) -> Inertia {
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
        let rows = pattern.len() - self.dimension;
        match &mut self.factors {
            Factors::Definite(analysis, factor) => {
                if analysis.factor(entries, factor) {
                    Inertia::OfMinimum
                } else {
                    Inertia::CurvesDown
                }
            }
            Factors::Indefinite(factors) => match factors.factor(entries) {
                Some(negative) if negative == rows => Inertia::OfMinimum,
                Some(negative) if negative > rows => Inertia::CurvesDown,
                _ => Inertia::Singular,
            },
        }
    }

    fn solve_roughly(&self, right_side: &[f64], out: &mut [f64]) {
        match &self.factors {
            Factors::Definite(analysis, factor) => {
                out.copy_from_slice(right_side);
                analysis.solve(factor, out);
            }
            Factors::Indefinite(factors) => factors.solve(right_side, out),
        }
    }

    /// The solution, which is zero where held.
    pub fn solve(&self, right_side: &[f64]) -> Vec<f64> {
        self.refined(right_side).0
    }

    /// `None` if the matrix turns out to be as good as singular.
    pub fn solve_if_regular(&self, right_side: &[f64]) -> Option<Vec<f64>> {
        let (solution, is_solved) = self.refined(right_side);
        is_solved.then_some(solution)
    }

    fn refined(&self, right_side: &[f64]) -> (Vec<f64>, bool) {
        let side = right_side.len();
        let right_side = vector::from_fn(side, |at| if self.held[at] { 0.0 } else { right_side[at] });
        let (mut solution, mut residual, mut change) = (vec![0.0; side], vec![0.0; side], vec![0.0; side]);
        let (size, mut before) = (vector::largest(side, |at| right_side[at].abs()), f64::INFINITY);
        self.solve_roughly(&right_side, &mut solution);
        for refinement in 0.. {
            self.pattern.times(&self.entries, &solution, &mut residual);
            vector::update(&mut residual, |at, product| right_side[at] - product);
            let error = vector::largest(side, |at| residual[at].abs());
            let is_improving = error < before / 2.0 && refinement < MOST_REFINEMENTS;
            if error <= SOLVED * size || !is_improving {
                before = error;
                break;
            }
            self.solve_roughly(&residual, &mut change);
            vector::add_multiple(1.0, &change, &mut solution);
            before = error;
        }
        (solution, before <= UNSOLVED * size)
    }
}
