//! What the tests and the fuzzers share.

#[cfg(fuzzing)]
pub mod fuzzing;
pub(crate) mod random_model;
