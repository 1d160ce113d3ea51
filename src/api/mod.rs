//! The library's public face. All of it has to keep working for good, so it is small.

mod builder;
mod closure;
mod model;
mod options;
mod problem;
mod report;
mod solution;
mod table;

pub use builder::ModelBuilder;
pub use closure::{minimize, minimize_with};
pub use model::Model;
pub use options::{Options, Progress};
pub use problem::Problem;
pub use report::Report;
pub use solution::Solution;
pub use table::Table;

/// Programs may rely on these, which a private field can take away unnoticed.
const _: () = {
    const fn is_shareable<T: Send + Sync + std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    is_shareable::<(Options, Solution, ModelBuilder)>()
};
