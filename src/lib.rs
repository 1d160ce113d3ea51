//! Smooth optimisation from a formula.
#![allow(dead_code)]

mod error;
mod syntax;

pub use error::Error;
