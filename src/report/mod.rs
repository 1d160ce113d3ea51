//! Results as text for a terminal, JSON, CSV and HTML.

pub(crate) mod bench;
pub(crate) mod check;
mod escape;
pub(crate) mod history;
pub(crate) mod html;
pub(crate) mod json;
pub(crate) mod page;
pub(crate) mod plot;
mod summary;
pub(crate) mod terminal;
pub(crate) mod trace;

pub(crate) use summary::{Evaluation, Summary};
