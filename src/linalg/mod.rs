//! Vectors, sparse matrices and their factors, conjugate gradients and least squares. No result depends on the
//! number of threads.

pub(crate) mod colouring;
pub(crate) mod conjugate;
pub(crate) mod indefinite;
pub(crate) mod jacobi;
pub(crate) mod jacobian;
pub(crate) mod ldlt;
pub(crate) mod least_squares;
pub(crate) mod lu;
pub(crate) mod secant;
pub(crate) mod separator;
pub(crate) mod sparse;
pub(crate) mod vector;
