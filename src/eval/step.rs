//! What a plan is made of.

use super::kernel::Kernel;
use super::ordered::OrderedLoop;
use super::partition::Place;
use super::tape::Tape;
use crate::graph::ode::OdeResult;
use crate::graph::{Combine, MatrixFunction, Product};

pub enum Step {
    Scalars(Tape),
    Clear(Place, Combine),
    /// Combines a register into an array, at the position in another.
    Store {
        target: Place,
        combine: Combine,
        position: u32,
        value: u32,
    },
    Kernel(Box<Kernel>),
    Product {
        product: Product,
        sources: [u32; 2],
        target: Place,
        repetition: Repetition,
    },
    /// Of a symmetric matrix and a vector.
    SymmetricProduct {
        product: Product,
        sources: [u32; 2],
        target: Place,
    },
    Ordered(OrderedLoop),
    Matrix {
        function: MatrixFunction,
        side: usize,
        sources: Vec<u32>,
        target: Place,
    },
    Ode {
        /// Its place in the plan's `equations`.
        system: usize,
        result: OdeResult,
        sources: Vec<u32>,
        target: Place,
    },
    Batches {
        sources: Vec<u32>,
        target: Place,
    },
    External {
        operator: usize,
        sources: Vec<u32>,
        target: Place,
    },
}

/// What a product has in common with the same one in other batches.
#[derive(Clone, Copy)]
pub enum Repetition {
    Nothing,
    /// The right side, which is packed once and kept under this number. So many entries of a source are fetched meanwhile.
    Right {
        number: usize,
        upcoming: Option<(u32, usize)>,
    },
    /// The target, which it is added to.
    Target,
}

pub struct Stage {
    /// The arena is complete, and only read, below this entry, and written from it on.
    pub complete: usize,
    pub steps: Vec<Step>,
}
