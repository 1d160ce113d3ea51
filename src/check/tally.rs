//! An identity's record over many points or steps.

use super::sides::Comparison;
use super::{Finding, Verdict};
use crate::compile::{Origin, Variable};
use crate::text::numbers::{counted, rounded};

/// A later mismatch replaces an earlier one only if it is larger by this factor.
const CLEARLY_WORSE: f64 = 1.01;

/// The entry at which the sides differ most.
pub struct Mismatch {
    /// `[2, 1]`, or nothing for a number.
    pub entry: String,
    pub left: f64,
    pub right: f64,
    pub rounding: f64,
    /// "the start", "step 3 from the start".
    pub place: String,
    pub point: Vec<f64>,
}

impl Mismatch {
    /// Infinite if a side is not a number.
    fn relative(&self) -> f64 {
        let relative = (self.left - self.right).abs() / self.left.abs().max(self.right.abs());
        if relative.is_nan() { f64::INFINITY } else { relative }
    }
}

pub struct Tally {
    /// Names the entries of the sides.
    layout: Variable,
    agreed: usize,
    differed: usize,
    undefined: usize,
    unresolved: usize,
    error: f64,
    worst: Option<Mismatch>,
}

impl Tally {
    pub fn new(shape: &[usize], origins: &[Origin]) -> Tally {
        let layout = Variable { name: String::new(), offset: 0, shape: shape.into(), origins: origins.into() };
        Tally { layout, agreed: 0, differed: 0, undefined: 0, unresolved: 0, error: 0.0, worst: None }
    }

    /// `trusted` says that the inputs are accurate, so that sides which are both lost in rounding are both 0.
    pub fn add(&mut self, comparison: &Comparison, trusted: bool, place: &str, point: &[f64]) {
        let relative = |&at: &usize| comparison.difference(at).abs() / comparison.size(at);
        if let Some(at) = comparison.violations().max_by(|a, b| relative(a).total_cmp(&relative(b))) {
            self.add_mismatch(comparison, at, place, point);
        } else if !comparison.is_finite() {
            self.undefined += 1;
        } else if comparison.is_lost_to_cancellation() {
            self.unresolved += 1;
        } else if comparison.is_resolved() || comparison.has_zero_side() {
            self.agreed += 1;
            self.error = self.error.max(comparison.error());
        } else if trusted {
            self.agreed += 1;
        } else {
            self.unresolved += 1;
        }
    }

    pub fn add_mismatch(&mut self, comparison: &Comparison, at: usize, place: &str, point: &[f64]) {
        self.differed += 1;
        let mismatch = Mismatch {
            entry: self.layout.entry_name(at),
            left: comparison.left[at],
            right: comparison.right[at],
            rounding: comparison.rounding[at],
            place: place.into(),
            point: Vec::new(),
        };
        // Of mismatches that are alike, the earliest is the easiest to follow by hand.
        if self.worst.as_ref().is_none_or(|worst| mismatch.relative() > CLEARLY_WORSE * worst.relative()) {
            self.worst = Some(Mismatch { point: point.into(), ..mismatch });
        }
    }

    /// `noun` is what was counted: "point" or "step".
    pub fn finding(self, label: &str, noun: &str) -> Finding {
        let tried = self.agreed + self.differed + self.undefined + self.unresolved;
        let reasons = [(self.undefined, "a side is not finite"), (self.unresolved, "rounding swamps both sides")];
        let left_out = reasons.iter().filter(|(count, _)| *count > 0);
        let left_out: Vec<String> =
            left_out.map(|(count, why)| format!("{why} at {}", counted(*count, noun))).collect();
        let (verdict, error, message) = match &self.worst {
            Some(worst) => {
                let message = format!("the sides differ at {} of {}", self.differed, counted(tried, noun));
                (Verdict::Fails, worst.relative(), message)
            }
            None if tried == 0 => {
                (Verdict::Undecided, f64::NAN, format!("there was no {noun} to try it at; try another start or model"))
            }
            None if self.agreed == 0 => {
                let message =
                    format!("it could not be evaluated: {}; try another start or model", left_out.join(", and "));
                (Verdict::Undecided, f64::NAN, message)
            }
            None => {
                let (agreed, error) = (counted(self.agreed, noun), rounded(self.error, 2));
                let agreement = format!("the sides agree to rounding at {agreed} (largest error {error})");
                (Verdict::Holds, self.error, [vec![agreement], left_out].concat().join("; "))
            }
        };
        Finding { label: label.into(), verdict, message, error, mismatch: self.worst, order: None }
    }
}
