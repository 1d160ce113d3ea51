//! Which method runs, from where, and which of the results stands.

pub(crate) mod auto;
mod cheapest;
mod conclusion;
pub(crate) mod constrained;
mod divergence;
pub(crate) mod multistart;
pub(crate) mod search;
pub(crate) mod single;
