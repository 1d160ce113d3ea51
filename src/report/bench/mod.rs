//! A campaign's results in each form, with a paper's figures beside them if it reproduces one.

mod contents;
mod data;
mod latex;
mod latex_text;
mod page;
mod tables;
mod text;

pub(crate) use contents::Report;
pub(crate) use data::{csv, json};
pub(crate) use latex::latex;
pub(crate) use page::{html, profile_plot};
pub(crate) use text::terminal;
