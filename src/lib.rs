//! Smooth optimisation and curve fitting from a formula, on exact derivatives.
//!
//! ```
//! use qnsolve::{Method, Model, Options, Status};
//!
//! let model = Model::builder(
//!     "param n = 2
//!      var x[i in 1..n] = -1
//!      minimize sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1..n-1)",
//! )
//! .param("n", 3.0)
//! .compile()?;
//!
//! let mut options = Options::default();
//! options.method = Method::named("zdc")?;
//! let solution = model.solve(&options)?;
//!
//! assert_eq!(solution.status, Status::Converged);
//! assert!(solution.x.iter().all(|x| (x - 1.0).abs() < 1e-6));
//! # Ok::<(), qnsolve::Error>(())
//! ```
//!
//! [`Model`] compiles, evaluates and solves a model; [`minimize`] solves a Rust closure on dual numbers, and
//! [`Problem`] functions of plain numbers. Large problems run on
//! rayon's current thread pool, with the same result for any number of threads.
//!
//! The default features are `cli`, for the `qnsolve` binary, and `xlsx`, for reading workbooks.
#![warn(missing_docs)]
#![deny(unsafe_code)]
// Some of the core is reached only from the command line.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod api;
#[cfg(feature = "cli")]
mod bench;
mod callbacks;
mod catalogue;
mod check;
#[cfg(feature = "cli")]
mod cli;
mod compile;
mod data;
mod error;
mod eval;
mod graph;
mod linalg;
mod method;
mod nl;
mod objective;
mod report;
mod run;
mod saved;
#[allow(unsafe_code, reason = "vector instructions; each kernel is tested against the plain path")]
mod simd;
mod solve;
mod syntax;
mod system;
#[cfg(any(test, fuzzing))]
mod testing;
mod text;

pub use api::{Model, ModelBuilder, Options, Problem, Progress, Report, Solution, Table, minimize, minimize_with};
/// The body of the `qnsolve` binary, and no part of the library's API.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as command_line;
pub use error::Error;
pub use method::Method;
/// The dual numbers that [`minimize`] takes a closure on.
pub use num_dual;
pub use solve::{Interrupt, LineSearch, Status, Storage};
#[cfg(fuzzing)]
#[doc(hidden)]
pub use testing::fuzzing;

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct LibraryPage;
