//! `fit` statements.

mod curve;
mod loss;
mod part;
mod sample;
mod statement;
mod whole;

pub use curve::{Curve, Group};
pub use part::FitPart;
pub use whole::{Fit, objective};
