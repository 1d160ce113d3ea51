//! Results as text for a terminal, JSON, CSV and HTML.

#[cfg(feature = "cli")]
pub(crate) mod bench;
#[cfg(feature = "cli")]
pub(crate) mod check;
mod constraints;
pub(crate) mod ending;
mod escape;
mod estimates;
pub(crate) mod history;
pub(crate) mod html;
pub(crate) mod json;
pub(crate) mod page;
pub(crate) mod plot;
pub(crate) mod residuals;
mod search;
pub(crate) mod sol;
mod summary;
pub(crate) mod terminal;
pub(crate) mod trace;

pub(crate) use summary::{Evaluation, Findings, Summary};
