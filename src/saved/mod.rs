//! Records that the result of a solve and the rows of a campaign both store.

use serde::{Deserialize, Serialize};

use crate::solve::Counts;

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
