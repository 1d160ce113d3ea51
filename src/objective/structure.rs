//! What a formula can say of itself, beyond values and derivatives.

use crate::error::Span;
use crate::linalg::sparse::Pattern;

/// Which second derivatives can be non-zero, and so how the Hessian is best formed.
pub(crate) enum Sparsity {
    /// Forming it takes the time of this many products with it.
    Dense { products: usize },
    /// The Hessian is a matrix of this pattern, plus one of at most this rank.
    Sparse { pattern: Pattern, low_rank: usize },
}

/// Bounds on the rounding errors of one evaluation.
pub(crate) struct Rounding {
    pub value: f64,
    /// The last digits of the variables count as errors here.
    pub gradient: Vec<f64>,
    /// The subexpression that adds most to the error of the value.
    pub site: Option<Span>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum HazardKind {
    /// An `abs`, `max`, `min` or root at which the objective is nowhere below the piece that is taken.
    ConvexKink,
    Kink,
    Jump,
    /// As of a root at 0, where the chain rule meets 0·∞.
    InfiniteSlope,
    /// A function such as `exp` or `tanh`, far out in its tail.
    Saturation,
    /// A sum in which one operand has grown until the other is lost.
    Absorption,
    /// An exponential that is nothing beside the others in its sum.
    Outweighed,
    Underflow,
    /// An operand that only decides a choice, or that a choice passes over.
    Comparison,
}

/// A subexpression at which derivatives may mislead.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hazard {
    pub kind: HazardKind,
    pub site: Option<Span>,
    /// The passes of its loops in which it arises, and those in which the same operand moves and is felt.
    pub affected: usize,
    pub unaffected: usize,
}
