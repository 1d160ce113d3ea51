//! `qnsolve._native`: the public Rust API for the Python package, which does the converting and gives the docs.
#![forbid(unsafe_code)]

mod call;
mod model;
mod options;
mod problem;

use pyo3::prelude::*;

/// A small fit makes thousands of allocations, and a large solve needs huge pages.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use super::call::Error;
    #[pymodule_export]
    use super::model::{Builder, Model, Report, Table};
    #[pymodule_export]
    use super::options::Method;
    #[pymodule_export]
    use super::problem::minimize;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn command_line(py: Python<'_>, words: Vec<OsString>) -> u8 {
        py.detach(|| qnsolve::command_line(words))
    }
}
