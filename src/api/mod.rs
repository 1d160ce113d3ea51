//! The library's public face. All of it has to keep working for good, so it is small.

mod closure;
mod model;
mod options;

pub use closure::{minimize, minimize_with};
pub use model::{Model, ModelBuilder};
pub use options::{Options, Progress, Solution};
