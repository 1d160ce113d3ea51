//! All that the solver knows of a problem. It stands apart from `solve` because `eval` implements it.

mod bounds;
mod constrained;
mod interface;
mod regression;
mod structure;

pub(crate) use bounds::{Bounds, Interval};
pub(crate) use constrained::{Constrained, Structure, Unconstrained};
pub(crate) use interface::{DIRECTIONS_AT_ONCE, Objective, hessian_by_products};
pub(crate) use regression::{
    Baseline, Columns, Datum, Derivatives, Evaluation, Hints, Loss, LossKind, Monomial, Regression, Sample,
};
pub(crate) use structure::{Hazard, HazardKind, Rounding, Sparsity};
