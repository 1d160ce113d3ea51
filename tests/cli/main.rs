//! Tests of the `qnsolve` binary, as one executable so that they link once.
#![cfg(feature = "cli")]

mod bench;
mod cases;
mod check;
mod methods;
mod report;
mod results;
mod suites;
mod support;
