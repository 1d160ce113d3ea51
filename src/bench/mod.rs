//! Campaigns: every method on every problem, under one stopping rule and one test of "solved".

mod campaign;
mod engine;
mod fingerprint;
mod journal;
mod judge;
mod levelling;
pub(crate) mod papers;
mod profile;
mod record;
mod run;
mod start;
mod stop;
mod summary;

pub(crate) use campaign::{Campaign, Model, Problem, declared_parameters, suite, suites};
pub(crate) use engine::{Shard, execute};
pub(crate) use journal::{Journal, merge};
pub(crate) use levelling::Levelling;
pub(crate) use profile::{Measure, Profile};
pub(crate) use record::{Plan, Results, Row, Rules, Verdict};
pub(crate) use start::Start;
pub(crate) use stop::Stop;
pub(crate) use summary::{Compared, Cost, Standing, Summary};
