//! The Karush-Kuhn-Tucker matrix `[H Jᵀ; J 0]` plus a diagonal, with the variables first and then the rows.
//!
//! It has as many negative eigenvalues as there are rows just when H is positive definite along the constraints.

use std::cmp::Ordering;

use crate::linalg::indefinite::Indefinite;
use crate::linalg::ldlt::{Factor, Order, Pivoting, Tree};
use crate::linalg::sparse::Pattern;
use crate::linalg::vector;
use crate::objective::Structure;
use crate::system::limits::ensure_memory;

/// A solution is refined until the residual is the first part of the right side, and is of no use above the second.
const SOLVED: f64 = 1e-10;
const UNSOLVED: f64 = 1e-3;
/// Above this, loose pivots are blamed.
const SOLVED_WITH_LOOSE_PIVOTS: f64 = 1e-8;
/// The largest multiplier in a factor. The first, which is Ipopt's, delays few pivots. The second keeps
/// rounding below the least curvature that the verdict counts.
const LOOSE_GROWTH: f64 = 1e8;
const STRICT_GROWTH: f64 = 1e4;
const MOST_REFINEMENTS: usize = 5;
/// Numbers held for each entry of a factor: it is padded, delays add to it, and there are the fronts.
const MEMORY_PER_FACTOR_ENTRY: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Inertia {
    OfMinimum,
    /// There is negative curvature along the constraints.
    CurvesDown,
    Singular,
}

enum Factors {
    /// With no rows, Cholesky's factorisation tells as much, and sooner.
    Definite(Factor),
    Indefinite(Indefinite),
}

pub struct Kkt {
    pattern: Pattern,
    entries: Vec<f64>,
    /// Where the entries of the Hessian and of the Jacobian go.
    hessian_places: Vec<u32>,
    jacobian_places: Vec<u32>,
    held: Vec<bool>,
    dimension: usize,
    tree: Tree,
    factors: Factors,
    /// Whether stricter pivots could give a better solution.
    is_loose: bool,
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
        let order = Order::new(&pattern)?;
        ensure_memory(MEMORY_PER_FACTOR_ENTRY * order.entries(), "the factors").ok()?;
        let tree = Tree::new(&pattern, &order);
        let mut next = pattern.starts.clone();
        let mut take = |column: usize| {
            next[column] += 1;
            next[column] - 1
        };
        let hessian_places = hessian.pairs().map(|(column, ..)| take(column)).collect();
        let jacobian_places = jacobian.pairs().map(|(_, column, _)| take(column)).collect();
        let factors = if side == dimension {
            Factors::Definite(Factor::default())
        } else {
            Factors::Indefinite(Indefinite::default())
        };
        let entries = vec![0.0; pattern.indices.len()];
        Some(Kkt {
            pattern,
            entries,
            hessian_places,
            jacobian_places,
            held: Vec::new(),
            dimension,
            tree,
            factors,
            is_loose: false,
            inertia: Inertia::Singular,
        })
    }

    /// Variables and rows that are `held` take no part. An empty Hessian is zero.
    ///
    /// The inertia may be wrong unless a solve then succeeds, since the pivots may be small.
    pub fn factor(&mut self, hessian: &[f64], jacobian: &[f64], diagonal: &[f64], held: &[bool]) -> Inertia {
        self.assemble(hessian, jacobian, diagonal, held);
        self.factor_with(LOOSE_GROWTH)
    }

    /// The same with strict pivots, for an inertia that can be relied on.
    pub fn factor_surely(&mut self, hessian: &[f64], jacobian: &[f64], diagonal: &[f64], held: &[bool]) -> Inertia {
        self.assemble(hessian, jacobian, diagonal, held);
        self.factor_with(STRICT_GROWTH)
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

    fn factor_with(&mut self, most_growth: f64) -> Inertia {
        let Kkt { pattern, entries, tree, .. } = self;
        let negative = match &mut self.factors {
            Factors::Definite(factor) => Some(usize::from(factor.factor(tree, entries, Pivoting::Definite).is_none())),
            Factors::Indefinite(factors) => factors.factor(pattern, tree, entries, most_growth),
        };
        self.is_loose = most_growth > STRICT_GROWTH && matches!(self.factors, Factors::Indefinite(_));
        self.inertia = match negative.map(|negative| negative.cmp(&(pattern.len() - self.dimension))) {
            Some(Ordering::Equal) => Inertia::OfMinimum,
            Some(Ordering::Greater) => Inertia::CurvesDown,
            Some(Ordering::Less) | None => Inertia::Singular,
        };
        self.inertia
    }

    /// Gives NaN if there are no factors.
    fn solve_roughly(&self, right_side: &[f64], out: &mut [f64]) {
        out.copy_from_slice(right_side);
        match &self.factors {
            Factors::Definite(factor) if self.inertia == Inertia::OfMinimum => factor.solve(out),
            Factors::Definite(_) => out.fill(f64::NAN),
            Factors::Indefinite(factors) => factors.solve(out),
        }
    }

    /// The size of a solution, without the refinement that its last digits take.
    pub fn estimate(&self, right_side: &[f64]) -> Vec<f64> {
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

    /// Factors again if loose pivots give a poor solution.
    fn checked(&mut self, right_side: &[f64]) -> (Vec<f64>, f64) {
        let (solution, error) = self.refined(right_side);
        if self.is_loose && (error > SOLVED_WITH_LOOSE_PIVOTS || error.is_nan()) {
            self.factor_with(STRICT_GROWTH);
            return self.refined(right_side);
        }
        (solution, error)
    }

    /// With its residual as a part of the right side.
    fn refined(&self, right_side: &[f64]) -> (Vec<f64>, f64) {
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
