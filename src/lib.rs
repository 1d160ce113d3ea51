//! Smooth optimisation from a formula.
#![allow(dead_code)]

mod error;
mod simd;
mod syntax;

pub use error::Error;
