//! A way to stop a run from outside.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Asked between evaluations, from any thread, whether to stop. Unlike a callback, it is also asked while there are
/// no iterates to show, as during the search for a fit's start.
#[derive(Clone)]
pub struct Interrupt(Arc<dyn Fn() -> bool + Send + Sync>);

impl Interrupt {
    /// Once `should_stop` has returned true, it must go on doing so.
    pub fn new(should_stop: impl Fn() -> bool + Send + Sync + 'static) -> Interrupt {
        Interrupt(Arc::new(should_stop))
    }

    pub(crate) fn by_flag(flag: Arc<AtomicBool>) -> Interrupt {
        Interrupt::new(move || flag.load(Ordering::Relaxed))
    }

    pub(crate) fn is_raised(&self) -> bool {
        self.0()
    }
}

impl std::fmt::Debug for Interrupt {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Interrupt")
    }
}

// `Options` must stay usable inside `catch_unwind`.
impl UnwindSafe for Interrupt {}
impl RefUnwindSafe for Interrupt {}
