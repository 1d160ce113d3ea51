//! Results as text for a terminal, JSON, CSV and HTML.

#[cfg(feature = "cli")]
pub(crate) mod bench;
#[cfg(feature = "cli")]
pub(crate) mod check;
#[cfg(feature = "cli")]
mod constraints;
pub(crate) mod ending;
#[cfg(feature = "cli")]
mod escape;
#[cfg(feature = "cli")]
mod estimates;
#[cfg(feature = "cli")]
pub(crate) mod history;
#[cfg(feature = "cli")]
pub(crate) mod html;
#[cfg(feature = "cli")]
pub(crate) mod json;
#[cfg(feature = "cli")]
pub(crate) mod page;
#[cfg(feature = "cli")]
pub(crate) mod plot;
#[cfg(feature = "cli")]
pub(crate) mod residuals;
pub(crate) mod search;
#[cfg(feature = "cli")]
mod summary;
#[cfg(feature = "cli")]
pub(crate) mod terminal;
#[cfg(feature = "cli")]
pub(crate) mod trace;

#[cfg(feature = "cli")]
pub(crate) use summary::{Evaluation, Summary};
