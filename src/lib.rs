//! Smooth optimisation from a formula.
#![allow(dead_code)]

mod data;
mod compile;
mod error;
mod number_text;
mod eval;
mod graph;
mod limits;
mod objective;
mod simd;
mod syntax;
mod text;

pub use error::Error;
