//! What the saved result of a solve and the results file of a campaign have in common.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::solve::Counts;

/// Refuses the file `name` if its `format` is later than `latest`.
pub fn ensure_known_format(contents: &serde_json::Value, latest: u64, name: &str) -> Result<()> {
    match contents["format"].as_u64().filter(|&format| format > latest) {
        Some(format) => {
            Err(Error::new(format!("{name} is in format {format}, from a later qnsolve")).hint("upgrade qnsolve"))
        }
        None => Ok(()),
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Evaluations {
    pub function: usize,
    pub gradient: usize,
    pub hessian_vector: usize,
    /// Campaigns of the first release do not have it.
    #[serde(default)]
    pub jacobian: usize,
}

impl From<Counts> for Evaluations {
    fn from(counts: Counts) -> Evaluations {
        let Counts { function, gradient, hessian_vector, jacobian, .. } = counts;
        Evaluations { function, gradient, hessian_vector, jacobian }
    }
}
