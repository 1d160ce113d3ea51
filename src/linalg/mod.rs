//! Vectors, sparse matrices and their factors, conjugate gradients and least squares. No result depends on the
//! number of threads.

pub(crate) mod cholesky;
pub(crate) mod colouring;
pub(crate) mod conjugate;
pub(crate) mod indefinite;
pub(crate) mod jacobian;
mod ldlt;
pub(crate) mod least_squares;
pub(crate) mod lu;
mod replay;
pub(crate) mod sparse;
mod supernodal;
pub(crate) mod vector;
