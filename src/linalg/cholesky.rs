//! faer's sparse Cholesky factorisation, on one thread. A dense matrix is the case of a full pattern.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::PermRef;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::sparse::Pattern;

/// If the rows' envelope holds no more than this many times the entries, no reordering can gain much.
const TIGHT_ENVELOPE: usize = 2;

/// What all matrices of one pattern share: an ordering, and the pattern of the factor.
pub struct Analysis {
    pub pattern: Pattern,
    symbolic: SymbolicCholesky<u32>,
    /// Multiplications in one factorisation, roughly.
    pub multiplications: f64,
}

pub(super) fn view(pattern: &Pattern) -> SymbolicSparseColMatRef<'_, u32> {
    SymbolicSparseColMatRef::new_checked(pattern.len(), pattern.len(), &pattern.starts, None, &pattern.indices)
}

fn envelope(pattern: &Pattern) -> usize {
    let mut first = vec![u32::MAX; pattern.len()];
    pattern.entries().for_each(|(row, column, _)| first[row] = first[row].min(column as u32));
    first.iter().enumerate().map(|(row, &first)| row + 1 - first as usize).sum()
}

/// An order of elimination, with the entries of the factor and the multiplications that it leads to.
pub struct Order {
    order: Vec<u32>,
    inverse: Vec<u32>,
    pub entries: f64,
    multiplications: f64,
}

impl Order {
    pub fn new(pattern: &Pattern) -> Option<Order> {
        let (side, envelope) = (pattern.len(), envelope(pattern));
        // faer's own identity ordering takes only the upper triangle, so the natural order is spelt out too.
        let mut order: Vec<u32> = (0..side as u32).collect();
        let mut inverse = order.clone();
        let (entries, multiplications) = if envelope <= TIGHT_ENVELOPE * pattern.indices.len() {
            (envelope as f64, (envelope as f64).powi(2) / side as f64)
        } else {
            let mut memory = MemBuffer::try_new(amd::order_scratch::<u32>(side, pattern.indices.len())).ok()?;
            let counts =
                amd::order(&mut order, &mut inverse, view(pattern), Default::default(), MemStack::new(&mut memory))
                    .ok()?;
            (counts.n_div + side as f64, counts.n_mult_subs_ldl)
        };
        Some(Order { order, inverse, entries, multiplications })
    }
}

impl Analysis {
    /// `None` unless `allows` the number of entries in the factor and the multiplications, which it is asked before
    /// either is spent.
    pub fn new(pattern: Pattern, allows: impl Fn(f64, f64) -> bool) -> Option<Analysis> {
        let (side, Order { order, inverse, entries, multiplications }) = (pattern.len(), Order::new(&pattern)?);
        let ordering = SymmetricOrdering::Custom(PermRef::new_checked(&order, &inverse, side));
        if !allows(entries, multiplications) {
            return None;
        }
        let symbolic = factorize_symbolic_cholesky(view(&pattern), Side::Lower, ordering, Default::default()).ok()?;
        Some(Analysis { pattern, symbolic, multiplications })
    }

    /// Fills `factor`, and says whether the matrix is positive definite.
    pub fn factor(&self, matrix: &[f64], factor: &mut Vec<f64>) -> bool {
        factor.resize(self.symbolic.len_val(), 0.0);
        let mut memory =
            MemBuffer::new(self.symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default()));
        let (matrix, stack) = (SparseColMatRef::new(view(&self.pattern), matrix), MemStack::new(&mut memory));
        self.symbolic
            .factorize_numeric_llt(factor, matrix, Side::Lower, Default::default(), Par::Seq, stack, Default::default())
            .is_ok()
    }

    /// Solves in place.
    pub fn solve(&self, factor: &[f64], right_side: &mut [f64]) {
        let mut memory = MemBuffer::new(self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let right_side = MatMut::from_column_major_slice_mut(right_side, self.pattern.len(), 1);
        LltRef::new(&self.symbolic, factor).solve_in_place_with_conj(
            Conj::No,
            right_side,
            Par::Seq,
            MemStack::new(&mut memory),
        );
    }
}
