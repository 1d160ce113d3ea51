//! Tests of the `qnsolve` binary, as one executable so that they link once.
#![cfg(feature = "cli")]

mod ampl;
mod bench;
mod cases;
mod check;
mod constraints;
mod dynamic;
mod files;
mod fitting;
mod forms;
mod formula;
mod help;
mod invariance;
mod language;
mod large;
mod latex;
mod manual;
mod methods;
mod mgh;
mod outputs;
mod report;
mod results;
mod signals;
mod solving;
mod starts;
mod statistics;
mod strangers;
mod suites;
mod support;
mod tables;
mod transcript;
