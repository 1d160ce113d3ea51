//! Tests of the `qnsolve` binary, as one executable so that they link once.
#![cfg(feature = "cli")]

mod bench;
mod cases;
mod check;
mod fitting;
mod language;
mod manual;
mod methods;
mod mgh;
mod report;
mod results;
mod solving;
mod strangers;
mod suites;
mod support;
