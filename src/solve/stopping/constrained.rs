//! One run on a problem with constraints, and who watches it.

use super::run::{Iterate, Observer};
use crate::solve::problem::{Candidate, Halt, Halting, Program};

pub struct ConstrainedRun<'a> {
    pub program: Program<'a>,
    pub observer: &'a mut Observer<'a>,
    /// The algorithms that ran, in order, for display only.
    pub stages: Vec<&'static str>,
    pub verdict_seconds: f64,
}

impl<'a> ConstrainedRun<'a> {
    pub fn new<'o: 'a>(program: Program<'a>, observer: &'a mut Observer<'o>) -> ConstrainedRun<'a> {
        ConstrainedRun { program, observer, stages: Vec::new(), verdict_seconds: 0.0 }
    }

    pub fn enter_stage(&mut self, stage: &'static str) {
        if self.stages.last() != Some(&stage) {
            self.stages.push(stage);
        }
    }

    /// Counts a step and shows it to the observer.
    pub fn accept(&mut self, point: &Candidate, error: f64, step_length: f64) -> Halting<()> {
        self.program.counts.iterations += 1;
        self.report(point, error, step_length)
    }

    /// In place of the gradient's norm, the observer gets the largest of `error` and the violations.
    pub fn report(&mut self, point: &Candidate, error: f64, step_length: f64) -> Halting<()> {
        let (x, counts) = (&point.x[..self.program.own_variables], self.program.counts);
        let gradient_norm = error.max(self.program.largest_violation(point));
        let iterate = Iterate { x, value: point.objective, gradient_norm, step_length, counts };
        if (self.observer)(&iterate).is_break() { Err(Halt::Interrupted) } else { Ok(()) }
    }
}
