//! A model, a method and the solver put together. The library and the command line both go through here.

mod analysis;
mod functions;
mod minimizer;
mod reading;
mod request;
mod rewriting;
mod solving;

pub(crate) use analysis::{Analysis, Estimates, Extras};
pub(crate) use reading::{model_text, read_model};
pub(crate) use request::Request;
pub(crate) use solving::Solved;
