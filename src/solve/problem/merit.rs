//! Which of two points or results is the better.

/// Two values within this part of each other are taken for the same minimum.
const SAME_VALUE: f64 = 1e-9;

/// What a result is compared by.
#[derive(Clone, Copy, Debug)]
pub struct Merit {
    pub value: f64,
    pub uncertainty: f64,
    pub certainty: u8,
    /// Of the constraints, or 0 if they are as good as met.
    pub violation: f64,
}

impl Merit {
    pub fn ties_with(self, other: Merit) -> bool {
        (self.value - other.value).abs() <= self.uncertainty + other.uncertainty + SAME_VALUE * other.value.abs()
    }

    /// The surer result wins a tie, but a lower point is never given up for it.
    pub fn beats(self, other: Merit) -> bool {
        if self.violation != other.violation {
            return self.violation < other.violation;
        }
        if !self.ties_with(other) {
            return self.value < other.value;
        }
        self.certainty > other.certainty || (self.certainty == other.certainty && self.is_less_noisy_than(other))
    }

    pub fn at_worst(self) -> f64 {
        self.value + self.uncertainty
    }

    /// Whether it is lower at worst, and that because it has far less rounding.
    pub fn is_less_noisy_than(self, other: Merit) -> bool {
        self.uncertainty < other.uncertainty / 2.0 && self.at_worst() < other.value + other.uncertainty / 2.0
    }
}
