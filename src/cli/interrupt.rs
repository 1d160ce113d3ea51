//! Ctrl-C, SIGTERM and SIGHUP ask a run to stop and report. A second signal, or one before there is anything to
//! report, ends the process at once.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::{Duration, Instant};

use super::exit::Exit;
use super::output::{say, show_error};
use super::output_file::abandon;
use crate::error::Error;
use crate::solve::Interrupt;

/// Tools such as `timeout` signal both the process and its group, which must count as once.
const ECHO: Duration = Duration::from_millis(300);
/// However short the time limit, an ordinary model is compiled, so that its start can be reported.
const LEAST_TIME_TO_COMPILE: Duration = Duration::from_secs(2);

/// Set once a run is watching it.
static FLAG: OnceLock<Arc<AtomicBool>> = OnceLock::new();

/// Takes over the signals. To be called once, before any output is opened.
pub fn listen() {
    let mut first = None;
    on_signal(move || match FLAG.get() {
        Some(flag) if first.get_or_insert_with(Instant::now).elapsed() <= ECHO => flag.store(true, Ordering::Relaxed),
        Some(_) => abandon(Exit::Interrupted),
        None => {
            say("interrupted before the run began");
            abandon(Exit::Interrupted)
        }
    });
}

/// The flag that a signal sets from now on.
pub fn flag() -> Arc<AtomicBool> {
    FLAG.get_or_init(Arc::default).clone()
}

/// The same, as a solver asks it.
pub fn request() -> Interrupt {
    Interrupt::by_flag(flag())
}

/// Runs `compile`, which cannot be asked to stop, and ends the process if it outlasts `--max-time`.
pub fn compile_within<T>(limit: Option<Duration>, compile: impl FnOnce() -> T) -> T {
    let Some(limit) = limit else { return compile() };
    let (_until_done, done) = mpsc::channel::<()>();
    let watch = move || {
        if done.recv_timeout(limit.max(LEAST_TIME_TO_COMPILE)) == Err(mpsc::RecvTimeoutError::Timeout) {
            let error = Error::new("the time limit was reached while the model was still being read and compiled");
            show_error(&error.hint("raise --max-time; if the model repeats a long formula, name it once with `let`"));
            abandon(Exit::Failure);
        }
    };
    std::thread::Builder::new().spawn(watch).ok();
    compile()
}

/// If the handler cannot be set, a signal just ends the process.
#[cfg(unix)]
fn on_signal(mut handle: impl FnMut() + Send + 'static) {
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
    use signal_hook::iterator::Signals;

    // The thread comes first, since signals that nothing reads would be lost. Waiting for it would take a millisecond.
    let (sender, receiver) = mpsc::channel::<Signals>();
    let listener = move || receiver.into_iter().for_each(|mut signals| signals.forever().for_each(|_| handle()));
    let wanted = [SIGINT, SIGTERM].into_iter().chain((!is_under_nohup()).then_some(SIGHUP));
    if std::thread::Builder::new().spawn(listener).is_ok()
        && let Ok(signals) = Signals::new(wanted)
    {
        sender.send(signals).ok();
    }
}

#[cfg(not(unix))]
fn on_signal(handle: impl FnMut() + Send + 'static) {
    ctrlc::set_handler(handle).ok();
}

/// Whether the process was started with SIGHUP ignored, so as to outlive its terminal.
#[cfg(unix)]
fn is_under_nohup() -> bool {
    use std::io::IsTerminal;

    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    match ignored {
        Some(mask) => mask & (1 << (signal_hook::consts::SIGHUP - 1)) != 0,
        // Only Linux tells. Elsewhere, `nohup` shows by taking both streams off the terminal.
        None => !std::io::stdout().is_terminal() && !std::io::stderr().is_terminal(),
    }
}
