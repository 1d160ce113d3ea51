//! Sizes past which input is refused, so that a slip in `n` gives a message and not an hour of swapping.

use super::memory::ensure_bytes;
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub source_bytes: u64,
    pub data_bytes: u64,
    /// Expressions visited while calls of user functions are expanded.
    pub expansion: f64,
    pub variables: f64,
    pub array_entries: f64,
    pub terms: f64,
    /// The side of a dense n × n matrix.
    pub dense_side: f64,
    /// In one solution of an ODE, beyond one for each time that is asked for.
    pub ode_steps: f64,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            source_bytes: 64 << 20,
            data_bytes: 1 << 30,
            expansion: 4e6,
            variables: 5e7,
            array_entries: 2e8,
            terms: 1e10,
            dense_side: 1e4,
            ode_steps: 1e5,
        }
    }
}

impl Limits {
    /// Far beyond any machine, yet small enough that sizes and indices stay exact in an f64.
    pub const LIFTED: Limits = Limits {
        source_bytes: 1 << 40,
        data_bytes: 1 << 40,
        expansion: 1e9,
        variables: 1e12,
        array_entries: 1e12,
        terms: 1e15,
        dense_side: 1e6,
        ode_steps: 1e8,
    };

    pub fn lifted_if(lifted: bool) -> Limits {
        if lifted { Limits::LIFTED } else { Limits::default() }
    }

    pub fn allow_array(&self, entries: f64) -> Result<()> {
        within(entries, self.array_entries, "entries in one array")
    }

    pub fn allow_terms(&self, terms: f64) -> Result<()> {
        within(terms, self.terms, "terms in one evaluation")
    }

    pub fn allow_dense(&self, side: usize) -> Result<()> {
        within(side as f64, self.dense_side, "rows in a dense square matrix")?;
        ensure_memory((side as f64).powi(2), "a dense square matrix")
    }
}

pub(crate) fn within(amount: f64, limit: f64, what: &str) -> Result<()> {
    if amount <= limit {
        return Ok(());
    }
    Err(Error::new(format!("this needs {} {what}; the limit is {}", count(amount), count(limit)))
        .hint("make the problem smaller, or lift the limit with --no-limits"))
}

fn count(amount: f64) -> String {
    if amount < 1e7 { format!("{amount:.0}") } else { format!("{amount:.2e}").replace(".00e", "e") }
}

/// Refuses `numbers` f64s if the system has no room for them.
pub(crate) fn ensure_memory(numbers: f64, purpose: &str) -> Result<()> {
    ensure_bytes(numbers * size_of::<f64>() as f64, purpose)
}
