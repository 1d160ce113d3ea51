//! What the tests and the fuzzers share.

#[cfg(fuzzing)]
pub mod fuzzing;
pub(crate) mod random_model;

/// A model that is known to be right.
#[cfg(test)]
pub(crate) fn compile(text: &str) -> crate::compile::CompiledModel {
    crate::compile::CompiledModel::new(&crate::error::Source::new("test", text), &Default::default())
        .unwrap_or_else(|error| panic!("{error}"))
}
