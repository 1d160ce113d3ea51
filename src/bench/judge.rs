//! The common test of "solved". It sees only the end point: not the method, nor what ended the run.
//!
//! The search goes on from the end point, uncounted, until it either verifies a minimum or gains more than the
//! tolerance. So a saddle and an early stop fail alike, and a run that rounding has stalled at a minimum passes.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::record::Verdict;
use crate::compile::CompiledModel;
use crate::error::Result;
use crate::method::Method;
use crate::run::Request;
use crate::solve::{Controls, Iterate, Status};

/// Newton's method goes first because its steps from near a minimum are short, and stay in the run's own basin.
const CONTINUATIONS: [(&str, usize); 2] = [("newton", 300), ("auto", 3000)];
/// The share of the whole decrease that may be left, in units of the accuracy.
const SHARE_OF_DECREASE: f64 = 100.0;
/// A point that is this close to the minimum, relatively, is the minimum, however little the run had to gain.
const SAME_POINT: f64 = 1e-8;

/// How far above the minimum a run may end. The first scale holds a run to account when f is small or mostly a
/// constant, and the second when a far start makes any progress look complete.
pub fn tolerance(accuracy: f64, start: f64, minimum: f64) -> f64 {
    let scale = (SHARE_OF_DECREASE * (start - minimum).abs()).min(minimum.abs().max(1.0));
    (accuracy * scale).max(64.0 * f64::EPSILON * minimum.abs())
}

pub struct Judge<'a> {
    pub model: &'a CompiledModel,
    /// In the user's sign, like every value here.
    pub start_value: f64,
    pub accuracy: f64,
    pub interrupt: &'a Arc<AtomicBool>,
}

impl Judge<'_> {
    /// The verdict on the end point `x`, with the verified minimum if it is solved.
    pub fn examine(&self, x: &[f64], value: f64) -> Result<(Verdict, Option<f64>)> {
        let falls_short = |point: &[f64], better: f64| {
            let has_moved = || x.iter().zip(point).any(|(a, b)| (a - b).abs() > SAME_POINT * a.abs());
            self.model.signed(value - better) > tolerance(self.accuracy, self.start_value, better) && has_moved()
        };
        let mut observer = |iterate: &Iterate| {
            if falls_short(iterate.x, iterate.value) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        for (method, iterations) in CONTINUATIONS {
            let controls = Controls {
                max_iterations: Some(iterations),
                interrupt: Some(self.interrupt.clone()),
                limits: self.model.settings.limits,
                ..Controls::default()
            };
            let request = Request { method: Method::named(method)?, controls, ..Request::default() };
            let outcome = self.model.solve(&request, x, &mut observer)?.outcome;
            if std::env::var_os("JDEBUG").is_some() {
                eprintln!(
                    "J {} {} {method} {} it={} hv={} {:.4} f={:e} {:e}",
                    self.model.source.name,
                    x.len(),
                    outcome.status,
                    outcome.counts.iterations,
                    outcome.counts.hessian_vector,
                    outcome.seconds,
                    value,
                    outcome.value
                );
            }
            if falls_short(&outcome.x, outcome.value) {
                return Ok((Verdict::Short, None));
            }
            if outcome.status == Status::Converged {
                return Ok((Verdict::Solved, Some(outcome.value)));
            }
        }
        Ok((Verdict::Unverified, None))
    }
}
