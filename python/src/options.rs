//! The choices of a solve, and its callback.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::Duration;

use numpy::PyArray1;
use pyo3::prelude::*;
use qnsolve::{Progress, Storage};

use crate::call::{Call, Error, run};

#[pyclass(frozen, module = "qnsolve._native")]
pub struct Method(qnsolve::Method);

#[pymethods]
impl Method {
    #[new]
    fn new(py: Python<'_>, name: &str, params: BTreeMap<String, f64>) -> PyResult<Method> {
        let method = run(py, |_| qnsolve::Method::find(name))?;
        Ok(Method(params.iter().fold(method, |method, (name, &value)| method.with_param(name, value))))
    }
}

/// The attributes of the package's `Options`.
#[derive(FromPyObject)]
pub struct Options {
    method: Py<Method>,
    line_search: Option<String>,
    storage: String,
    gtol: Option<f64>,
    max_iter: Option<usize>,
    max_evals: Option<usize>,
    max_time: Option<f64>,
    search: bool,
    multistart: Option<usize>,
    seed: u64,
    covariance: bool,
    absolute_sigma: bool,
    profile: bool,
}

impl Options {
    pub fn resolved(&self) -> PyResult<qnsolve::Options> {
        let mut options = qnsolve::Options::default();
        options.method = self.method.get().0.clone();
        let line_search = self.line_search.as_deref().map(str::parse).transpose();
        options.line_search = line_search.map_err(|error: qnsolve::Error| Error::new_err(error.to_string()))?;
        options.storage = match &*self.storage {
            "auto" => Storage::Auto,
            "dense" => Storage::Dense,
            "limited" => Storage::Limited,
            other => return Err(Error::new_err(format!("unknown storage `{other}`; choose auto, dense or limited"))),
        };
        options.max_time = self.max_time.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        (options.gradient_tolerance, options.no_search) = (self.gtol, !self.search);
        (options.max_iterations, options.max_evaluations) = (self.max_iter, self.max_evals);
        (options.multistart, options.seed) = (self.multistart, self.seed);
        (options.covariance, options.absolute_sigma, options.profile) =
            (self.covariance, self.absolute_sigma, self.profile);
        Ok(options)
    }
}

/// Shows each iterate to a function, which returns whether to stop.
pub fn observer(call: &Call, callback: Option<&Py<PyAny>>) -> impl FnMut(&Progress) -> ControlFlow<()> {
    move |progress| {
        let Some(callback) = callback else { return ControlFlow::Continue(()) };
        let should_stop = call.python(|py| {
            let x = PyArray1::from_slice(py, progress.x);
            callback.call1(py, (progress.iteration, x, progress.objective, progress.gradient_norm))?.is_truthy(py)
        });
        if should_stop == Some(false) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }
}
