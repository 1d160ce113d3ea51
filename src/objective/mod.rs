//! All that the solver knows of a problem. It stands apart from `solve` because `eval` implements it.

mod bounds;
mod interface;
mod structure;

pub(crate) use bounds::Bounds;
pub(crate) use interface::{Objective, hessian_by_products};
pub(crate) use structure::{Hazard, HazardKind, Rounding, Sparsity};
