//! Tests of the `qnsolve` binary, as one executable so that they link once.
#![cfg(feature = "cli")]

mod cases;
mod report;
mod support;
