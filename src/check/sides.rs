//! The two sides of a check, and how far rounding can set them apart.

use crate::compile::Identity;
use crate::error::Result;
use crate::eval::{Machine, Operators};
use crate::linalg::vector;
use crate::system::limits::ensure_memory;

/// A difference counts once it is this many times the rounding that was seen, of which a few samples show only part.
pub const MARGIN: f64 = 32.0;
/// A bound on rounding needs a margin of only 2, for functions that are out by more than their last digit. So it counts
/// as a sample of this part of its size.
pub const SHARE_OF_BOUND: f64 = 2.0 / MARGIN;
/// Sides that rounding leaves with less relative accuracy than this tell nothing by agreeing.
const COARSEST_RESOLUTION: f64 = 1e-3;
/// Longer moves excuse no relative difference above this, since a small term that oscillates fast jumps too.
const MOST_CANCELLATION: f64 = 1e-7;

pub type Sides = [Vec<f64>; 2];

/// A `check`, ready to run.
pub struct Check {
    /// The entries on each side.
    pub len: usize,
    sides: Machine,
    bounds: Option<Machine>,
}

impl Check {
    pub fn new(identity: &Identity) -> Result<Check> {
        let len = identity.shape.iter().product();
        ensure_memory(7.0 * len as f64, "this check")?;
        let bounds = identity.bounds.clone().and_then(|plan| Machine::new(plan).ok());
        Ok(Check { len, sides: Machine::new(identity.plan.clone())?, bounds })
    }

    /// The sides, or the bounds on their rounding in units of ε.
    pub fn run(&mut self, wants_bounds: bool, inputs: &[&[f64]], operators: &mut Operators<f64>) -> Sides {
        let (mut left, mut right) = (vec![0.0; self.len], vec![0.0; self.len]);
        if let Some(machine) = if wants_bounds { self.bounds.as_mut() } else { Some(&mut self.sides) } {
            machine.run_with(inputs, &mut [&mut left, &mut right], operators);
        }
        [left, right]
    }
}

pub struct Comparison {
    pub left: Vec<f64>,
    pub right: Vec<f64>,
    /// For each entry.
    pub rounding: Vec<f64>,
    /// Whether the sides differed by more than their samples of rounding, and neither is an exact zero.
    cancels: bool,
}

impl Comparison {
    /// Sides that may hold sums over `dimension` terms.
    pub fn new([left, right]: Sides, dimension: usize) -> Comparison {
        let relative = f64::EPSILON * (dimension.max(1) as f64).sqrt();
        let least = |at: usize| (relative * left[at].abs().max(right[at].abs())).max(f64::MIN_POSITIVE);
        Comparison { rounding: vector::from_fn(left.len(), least), left, right, cancels: false }
    }

    pub fn difference(&self, at: usize) -> f64 {
        self.left[at] - self.right[at]
    }

    pub fn size(&self, at: usize) -> f64 {
        self.left[at].abs().max(self.right[at].abs())
    }

    pub fn is_finite(&self) -> bool {
        self.left.iter().chain(&self.right).all(|entry| entry.is_finite())
    }

    /// Takes in the sides as they come out when the inputs change in their last digits.
    pub fn absorb(&mut self, [left, right]: &Sides) {
        vector::update(&mut self.rounding, |at, known| {
            let moved = (left[at] - self.left[at]).abs().max((right[at] - self.right[at]).abs());
            if moved.is_finite() { known.max(moved) } else { known }
        });
    }

    /// Takes in the sides a longer way off. While they barely move, neither does a true difference; one that jumps,
    /// or vanishes outright, comes from rounding.
    pub fn absorb_distant(&mut self, [a, b]: &Sides) {
        let (left, right) = (&self.left, &self.right);
        vector::update(&mut self.rounding, |at, known| {
            let (size, difference) = (left[at].abs().max(right[at].abs()), left[at] - right[at]);
            let reach = COARSEST_RESOLUTION * size;
            let is_near = (a[at] - left[at]).abs() <= reach && (b[at] - right[at]).abs() <= reach;
            let jump = ((a[at] - b[at]) - difference).abs();
            let is_slight = difference.abs() <= (MOST_CANCELLATION * size).min(MARGIN * jump);
            if (is_near && is_slight) || a[at] == b[at] { known.max(jump) } else { known }
        });
    }

    /// Takes in the bounds on the rounding of the sides. Samples miss what is lost whole, as x is in `(x + 1e17) - 1e17`.
    pub fn allow(&mut self, [left, right]: &Sides) {
        let is_zero = |entries: &[f64]| entries.iter().all(|&entry| entry == 0.0);
        self.cancels = !(is_zero(&self.left) && is_zero(left) || is_zero(&self.right) && is_zero(right));
        let per_unit = f64::EPSILON * SHARE_OF_BOUND;
        vector::update(&mut self.rounding, |at, known| known.max(per_unit * (left[at] + right[at])));
    }

    /// Whether the sides agree only because their arithmetic has lost its digits.
    pub fn is_lost_to_cancellation(&self) -> bool {
        self.cancels && !self.is_resolved()
    }

    /// The entries that differ by more than rounding.
    pub fn violations(&self) -> impl Iterator<Item = usize> {
        (0..self.left.len()).filter(|&at| self.difference(at).abs() > MARGIN * self.rounding[at])
    }

    pub fn agrees(&self) -> bool {
        self.violations().next().is_none()
    }

    fn largest_size(&self) -> f64 {
        vector::largest(self.left.len(), |at| self.size(at))
    }

    /// A claim that something vanishes gives no size to measure against.
    pub fn has_zero_side(&self) -> bool {
        [&self.left, &self.right].iter().any(|side| side.iter().all(|&entry| entry == 0.0))
    }

    /// Whether the sides stand clear of their rounding.
    pub fn is_resolved(&self) -> bool {
        (0..self.left.len()).any(|at| MARGIN * self.rounding[at] <= COARSEST_RESOLUTION * self.size(at))
    }

    /// The largest difference, relative to the largest entry unless a side is 0.
    pub fn error(&self) -> f64 {
        let largest = vector::largest(self.left.len(), |at| self.difference(at).abs());
        if self.has_zero_side() { largest } else { largest / self.largest_size() }
    }
}
