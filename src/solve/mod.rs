//! Minimisation of anything that implements [`Objective`](crate::objective::Objective), in layers. Each imports only
//! those below it.
//!
//! | layer | job |
//! |---|---|
//! | `strategy` | which method runs, from where, and which result stands |
//! | `outcome` | typed endings |
//! | `methods` | quasi-Newton, Newton, Levenberg-Marquardt, an interior point, the active set |
//! | `stopping` | a run's own path, and when to ask for a verdict |
//! | `verdict` | a function of the problem and a point |
//! | `steps` | line searches, the trust region, the filter, the storage of H |
//! | `problem` | counts, limits, bounds and curvature |
//! | `statistics`, `profile`, `distributions` | standard errors, intervals and tests, which need none of the layers |

mod distributions;
mod methods;
mod outcome;
mod problem;
mod profile;
mod statistics;
mod steps;
mod stopping;
mod strategy;
#[cfg(test)]
mod tests;
mod verdict;

pub(crate) use methods::rule::{Bfgs, Rule, Step};
pub use outcome::Status;
pub(crate) use outcome::{ConstraintState, Ending, Impasse, Outcome, largest_violation};
pub(crate) use problem::{Controls, Counts, Halt, ROUNDING_MARGIN, Stopping, ensure_least_squares};
pub use problem::{Interrupt, LineSearch, Storage};
pub(crate) use profile::Profile;
pub(crate) use statistics::{
    Active, Significance, Uncertainty, fit_uncertainty, likelihood_uncertainty, sandwich_uncertainty,
};
pub(crate) use steps::inverse::{Form, Inverse, LARGEST_DENSE_BY_DEFAULT, Replacement, is_dense, size as inverse_size};
pub(crate) use stopping::{Drift, Iterate, Observer};
pub(crate) use strategy::constrained::{ConstrainedTask, constraints_at, minimize_subject_to};
pub(crate) use strategy::multistart::{Minimum, multistart};
pub(crate) use strategy::search::{Account, Doubt, Search, Survey, search_and_solve};
pub(crate) use strategy::single::{Algorithm, Refusal, Task, is_at_a_limit, is_minimum, minimize};
pub(crate) use verdict::{Evidence, Obstacle};
