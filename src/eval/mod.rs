//! Runs a graph: value, gradient, Hessian and third derivatives.
//!
//! A [`Plan`] lays a graph out as scalar code and kernels. A [`Machine`] holds the memory for one plan and runs
//! it on any [`Number`]: f64 in SIMD, or dual numbers.

mod adjacent;
mod axis;
mod batches;
mod blocks;
mod caching;
mod codegen;
mod constants;
mod constrained;
mod dense;
mod dual;
mod evaluator;
mod foresight;
mod formulation;
mod function;
mod fusion;
mod jamming;
mod kernel;
mod lagrangian;
mod machine;
mod misfits;
mod number;
mod objective;
pub mod ode;
mod ordered;
mod partition;
mod patterns;
mod plan;
mod prepare;
mod product;
mod rows;
#[cfg(test)]
mod rule_tests;
#[cfg(test)]
mod shape_tests;
mod sink;
mod sparsity;
#[cfg(test)]
mod special_tests;
mod step;
mod straight;
#[cfg(test)]
mod structure_tests;
mod tape;
#[cfg(test)]
mod tests;
mod transposition;
#[cfg(test)]
mod twin_tests;
mod write_order;

pub use constants::{constant_array, constant_entries, constant_scalar, freeze_constants};
pub use constrained::LagrangianEvaluator;
pub use evaluator::{Differentiation, Evaluator, step_aside};
pub use formulation::Formulation;
pub use function::{Function, Inputs};
pub use lagrangian::Lagrangian;
pub use machine::{Machine, Operators};
pub use plan::Plan;
pub use prepare::{prepare, with_ode_times};
