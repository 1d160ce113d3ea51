//! Smooth optimisation from a formula.
#![allow(dead_code)]

mod data;
mod error;
mod simd;
mod syntax;
mod text;

pub use error::Error;
