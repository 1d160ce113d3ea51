//! Where a run has been. It gives each variable a scale in its own units, even one that tends to 0.

use crate::linalg::vector;
use crate::solve::problem::Point;
use crate::system::parallel;

/// A variable this small beside its travels has vanished, and its steps are measured against the larger part.
const VANISHED: f64 = 1e-11;
const SIZE_OF_VANISHED: f64 = 1e-5;
/// Earlier iterates that are kept, in case the later ones turn out to be rounding noise; and their entries in all.
const MOST_KEPT: usize = 64;
const MOST_KEPT_ENTRIES: usize = 1 << 18;

pub struct Path<'a> {
    pub start: &'a [f64],
    pub start_value: f64,
    /// Roughly the furthest that each variable has been from its start.
    reach: Vec<f32>,
    /// Evenly spaced iterates with their values, oldest first.
    trail: Vec<(Vec<f64>, f64)>,
    spacing: usize,
}

impl<'a> Path<'a> {
    pub fn new(start: &'a [f64], start_value: f64) -> Path<'a> {
        Path { start, start_value, reach: vec![0.0; start.len()], trail: Vec::new(), spacing: 1 }
    }

    pub fn record(&mut self, iteration: usize, point: &Point) {
        if iteration.is_power_of_two() {
            let len = vector::chunk_len(point.x.len());
            let chunks = self.reach.chunks_mut(len).zip(point.x.chunks(len)).zip(self.start.chunks(len));
            parallel::for_each(chunks, |((reach, x), start)| {
                for ((reach, x), start) in reach.iter_mut().zip(x).zip(start) {
                    *reach = reach.max(((x - start).abs() as f32).min(f32::MAX));
                }
            });
        }
        let room = MOST_KEPT.min(MOST_KEPT_ENTRIES / point.x.len());
        if room > 2 && iteration.is_multiple_of(self.spacing) {
            if self.trail.len() == room {
                self.trail = std::mem::take(&mut self.trail).into_iter().step_by(2).collect();
                self.spacing *= 2;
            }
            self.trail.push((point.x.clone(), point.value));
        }
    }

    pub fn take_trail(&mut self) -> Vec<(Vec<f64>, f64)> {
        self.spacing = 1;
        std::mem::take(&mut self.trail)
    }

    pub fn decrease_made(&self, point: &Point) -> f64 {
        self.start_value - point.value
    }

    pub fn reach(&self, x: &[f64], at: usize) -> f64 {
        f64::from(self.reach[at]).max((x[at] - self.start[at]).abs())
    }

    /// A long step. A variable that has never left 0 has no unit of its own, and gets 1.
    pub fn extent(&self, x: &[f64], at: usize) -> f64 {
        let extent = x[at].abs().max(self.reach(x, at));
        if extent > 0.0 { extent } else { 1.0 }
    }

    /// The largest entry of a step relative to its variable's size.
    pub fn relative(&self, x: &[f64], step: &[f64]) -> f64 {
        vector::largest(step.len(), |at| {
            let reach = self.reach(x, at);
            let size = if x[at].abs() <= VANISHED * reach { SIZE_OF_VANISHED * reach } else { x[at].abs() };
            if step[at] == 0.0 { 0.0 } else { step[at].abs() / size }
        })
    }
}
