//! Running Rust for Python: without the GIL, on threads that sleep when idle, and with exceptions, Ctrl-C and panics
//! all ending as exceptions.

use std::cell::OnceCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use qnsolve::Interrupt;
use rayon::{ThreadPool, ThreadPoolBuilder};

pyo3::create_exception!(qnsolve, Error, PyValueError, "Bad input, with the place, the cause and the remedy.");

/// How often a solve takes the GIL to look for Ctrl-C.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);
/// As the command line's workers have.
const STACK_BYTES: usize = 8 << 20;

/// The first exception of a call. Once there is one, no more Python is run.
#[derive(Clone, Default)]
pub struct Call(Arc<Mutex<Option<PyErr>>>);

impl Call {
    fn exception(&self) -> MutexGuard<'_, Option<PyErr>> {
        self.0.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    /// Runs Python from inside the call.
    pub fn python<T>(&self, work: impl FnOnce(Python<'_>) -> PyResult<T>) -> Option<T> {
        if self.exception().is_some() {
            return None;
        }
        Python::attach(work).map_err(|exception| *self.exception() = Some(exception)).ok()
    }

    pub fn interrupt(&self) -> Interrupt {
        let (call, caller, last_look) = (self.clone(), std::thread::current().id(), Mutex::new(Instant::now()));
        Interrupt::new(move || {
            if std::thread::current().id() == caller
                && let Ok(mut last_look) = last_look.lock()
                && last_look.elapsed() >= SIGNAL_INTERVAL
            {
                call.python(|py| py.check_signals());
                *last_look = Instant::now();
            }
            call.exception().is_some()
        })
    }
}

/// Makes the calling thread a member of a pool of its own. It then never waits for another thread to take up its work,
/// so that small jobs are quick and a forked process, which has lost the others, carries on alone.
fn join_a_pool(py: Python<'_>) -> PyResult<()> {
    thread_local!(static POOL: OnceCell<Option<ThreadPool>> = const { OnceCell::new() });
    if rayon::current_thread_index().is_none() {
        let threading = py.import("threading")?;
        // Whoever starts other threads is already spreading the work over the cores.
        let is_main = threading.call_method0("current_thread")?.is(threading.call_method0("main_thread")?);
        let pool = ThreadPoolBuilder::new().num_threads(usize::from(!is_main)).stack_size(STACK_BYTES);
        POOL.with(|own| _ = own.get_or_init(|| pool.use_current_thread().build().ok()));
    }
    Ok(())
}

pub fn run<T: Send>(py: Python<'_>, work: impl FnOnce(&Call) -> Result<T, qnsolve::Error> + Send) -> PyResult<T> {
    join_a_pool(py)?;
    let call = Call::default();
    let result = py.detach(|| catch_unwind(AssertUnwindSafe(|| work(&call))));
    call.exception().take().map_or(Ok(()), Err)?;
    match result {
        Ok(result) => result.map_err(|error| Error::new_err(error.to_string())),
        Err(panic) => {
            let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            Err(PyRuntimeError::new_err(format!("a bug in qnsolve: {}", cause.unwrap_or("it panicked"))))
        }
    }
}
