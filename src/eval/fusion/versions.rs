//! Which body a kernel runs next. That never shows in a result, so threads may race over the counts.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::fuse;
use crate::eval::kernel::{Body, DISPATCH_COST, Kernel};
use crate::simd::native;

/// A kernel gets machine code once it has cost this many additions in all and for each instruction, which is a few times
/// what making that takes.
const WORK_BEFORE_FUSING: (usize, usize) = (1_000_000, 20_000);

pub struct Versions {
    runs: AtomicUsize,
    first_fused_run: usize,
    first_speculative_run: AtomicUsize,
    /// The careful body, and the speculative one.
    pub(super) fused: [OnceLock<Option<Body>>; 2],
}

impl Versions {
    pub fn new(points: usize, rows: usize, instructions: usize) -> Versions {
        let (in_all, for_each) = WORK_BEFORE_FUSING;
        let first_fused_run = (in_all / instructions + for_each) / (points + DISPATCH_COST * rows);
        let (runs, first_speculative_run, fused) = Default::default();
        Versions { runs, first_fused_run, first_speculative_run, fused }
    }

    /// Rare numbers may be the rule here or an accident, so it speculates again once the runs have doubled.
    pub fn note_failed_speculation(&self) {
        self.first_speculative_run.store(2 * self.runs.load(Relaxed), Relaxed);
    }

    #[cfg(test)]
    pub(super) fn start_at_once(&self) {
        self.runs.store(self.first_fused_run, Relaxed);
        self.first_speculative_run.store(0, Relaxed);
    }
}

impl Kernel {
    /// The body for the next run on f64.
    pub fn next_body(&self, may_speculate: bool) -> &Body {
        let (versions, run) = (&self.versions, self.versions.runs.load(Relaxed));
        versions.runs.store(run + 1, Relaxed);
        if run < versions.first_fused_run || !native::is_available() {
            return &self.plain;
        }
        let is_speculative = may_speculate && run >= versions.first_speculative_run.load(Relaxed);
        versions.fused[usize::from(is_speculative)]
            .get_or_init(|| fuse(self, is_speculative))
            .as_ref()
            .unwrap_or(&self.plain)
    }
}
