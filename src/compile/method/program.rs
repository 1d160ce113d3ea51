//! What a method file compiles to.

use std::sync::Arc;

use crate::compile::checks::Identity;
use crate::eval::Plan;

/// The first inputs of a method's plans. The next holds [`NUMBERS`] and then whether the states have been set, and
/// each state has one after that. The late plan then takes the outputs of the main one.
pub const VECTORS: [&str; 10] = ["x0", "x1", "g0", "g1", "s", "y", "d", "s_prev", "y_prev", "g_prev"];
pub const NUMBERS: [&str; 5] = ["f0", "f1", "f_prev", "alpha", "k"];

/// What a plan asks its caller for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    /// H0 or H1 times a vector, or the whole matrix if there is no argument.
    Inverse {
        after: bool,
    },
    /// Likewise B0 or B1.
    Approximation {
        after: bool,
    },
    /// Likewise G0 or G1.
    Hessian {
        after: bool,
    },
    Tensor {
        after: bool,
    },
}

impl Operator {
    /// In the order of their numbers.
    pub const NAMED: [(&str, Operator); 8] = [
        ("H0", Operator::Inverse { after: false }),
        ("H1", Operator::Inverse { after: true }),
        ("B0", Operator::Approximation { after: false }),
        ("B1", Operator::Approximation { after: true }),
        ("G0", Operator::Hessian { after: false }),
        ("G1", Operator::Hessian { after: true }),
        ("T0", Operator::Tensor { after: false }),
        ("T1", Operator::Tensor { after: true }),
    ];

    pub fn numbered(number: usize) -> Operator {
        Operator::NAMED[number].1
    }

    /// Whether it is H or B, as it is after this step's updates or before them.
    pub fn is_approximate(self, is_after: bool) -> bool {
        matches!(self, Operator::Inverse { after } | Operator::Approximation { after } if after == is_after)
    }
}

/// Where a vector of an update is found.
#[derive(Clone, Copy, Debug)]
pub enum Vector {
    Given(usize),
    Output(usize),
}

/// One statement's effect on H. Statement i has its condition in result 2i, and a factor in result 2i + 1.
#[derive(Clone, Debug)]
pub enum Change {
    /// The factor is the one after `scale`.
    Update { step: Vector, change: Vector },
    /// The factor is that of the old matrix in the new one. The new H takes the second of `pair` to the first.
    Matrix { matrix: NewMatrix, pair: Option<[Vector; 2]> },
}

#[derive(Clone, Debug)]
pub enum NewMatrix {
    Inverse {
        output: usize,
    },
    Hessian {
        output: usize,
    },
    /// B is the factor times B0, plus the outer product of each two vectors. `product` is B0 times the first of the pair.
    CorrectedHessian {
        outers: Vec<[Vector; 2]>,
        product: Option<Vector>,
    },
}

pub struct MethodProgram {
    pub changes: Vec<Change>,
    pub plan: Arc<Plan>,
    pub output_lens: Vec<usize>,
    /// Runs after the changes. It writes the next value of each state, and then the direction if the file has one.
    pub late_plan: Option<Arc<Plan>>,
    pub state_lens: Vec<usize>,
    pub has_direction: bool,
    /// Empty unless asked for.
    pub checks: Vec<Identity>,
    /// Whether anything but a check needs the step before.
    pub looks_back: bool,
    /// Whether a new matrix depends on the old one in a way that the running rescaling cannot follow.
    pub is_opaque: bool,
}

impl MethodProgram {
    pub fn needs_dense(&self) -> bool {
        self.changes.iter().any(|change| matches!(change, Change::Matrix { .. }))
    }
}
