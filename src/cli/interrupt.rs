//! Ctrl-C asks a run to stop and report. A second one ends the process at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::exit::Exit;

/// Tools such as `timeout` signal both the process and its group, which must count as once.
const ECHO: Duration = Duration::from_millis(300);

/// The flag that Ctrl-C sets. To be called once.
pub fn flag() -> Arc<AtomicBool> {
    let flag = Arc::new(AtomicBool::new(false));
    let (set, mut first) = (flag.clone(), None);
    // Without the handler, Ctrl-C just ends the process.
    ctrlc::set_handler(move || {
        set.store(true, Ordering::Relaxed);
        if first.get_or_insert_with(Instant::now).elapsed() > ECHO {
            std::process::exit(Exit::Interrupted as i32);
        }
    })
    .ok();
    flag
}
