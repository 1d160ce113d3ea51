//! Constrained models that are written out term by term. Building their derivatives as graphs would take longer than
//! solving them, and products cannot use SIMD, so the Jacobian and the Hessian come from sweeps over the operations.

mod program;
mod sweeps;

pub use program::StraightLine;
pub use sweeps::Sweeps;
