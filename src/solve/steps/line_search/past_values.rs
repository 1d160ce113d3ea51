//! The reference value of Zhang and Hager's nonmonotone search (SIAM J. Optim. 14, 2004).

/// How much of its weight a value keeps at each step. This is their η, at the value that they ran with.
const RETENTION: f64 = 0.85;

/// A weighted average of the objective at the iterates so far.
#[derive(Clone, Copy)]
pub struct PastValues {
    average: f64,
    weight: f64,
}

impl PastValues {
    pub fn new(first: f64) -> PastValues {
        PastValues { average: first, weight: 1.0 }
    }

    pub fn add(&mut self, value: f64) {
        self.weight = RETENTION * self.weight + 1.0;
        self.average += (value - self.average) / self.weight;
    }

    /// How far the objective may rise from its latest value.
    pub fn allowance(self, latest: f64) -> f64 {
        (self.average - latest).max(0.0)
    }
}
