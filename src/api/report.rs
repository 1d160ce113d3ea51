//! A model's result as JSON, text and HTML, and what follows from a fit.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use super::table::Table;
use crate::compile::CompiledModel;
use crate::error::Error;
use crate::report::history::History;
use crate::report::residuals::Residuals;
use crate::report::{Findings, Summary, json, page, terminal};
use crate::run::Request;

pub(super) struct Contents {
    pub model: Arc<CompiledModel>,
    pub compile_seconds: f64,
    pub request: Request,
    pub findings: Findings,
    pub history: History,
}

/// All that is known of a model's solve. It displays as in the terminal.
///
/// ```
/// use qnsolve::{Model, Options, Table};
///
/// let table = Table::default().numbers("t", vec![0.0, 1.0, 2.0]).numbers("y", vec![1.0, 3.0, 5.0]);
/// let solution = Model::formula("y ~ a + b*t", table, "", &[]).compile()?.solve(&Options::default())?;
/// let report = solution.report().unwrap();
/// assert!(report.to_string().starts_with("converged") && report.json().contains("standard_errors"));
///
/// let (_shape, predicted) = report.predict(0, &Table::default().numbers("t", vec![10.0]))?;
/// assert!((predicted[0] - 21.0).abs() < 1e-10);
/// # Ok::<(), qnsolve::Error>(())
/// ```
#[derive(Clone)]
pub struct Report(Arc<AssertUnwindSafe<Contents>>);

fn written(write: impl FnOnce(&mut dyn std::io::Write) -> std::io::Result<()>) -> String {
    let mut bytes = Vec::new();
    write(&mut bytes).expect("writing to memory does not fail");
    String::from_utf8_lossy(&bytes).into()
}

impl Report {
    pub(super) fn new(contents: Contents) -> Report {
        Report(Arc::new(AssertUnwindSafe(contents)))
    }

    pub(super) fn summary(&self) -> Summary<'_> {
        self.0.findings.summary(&self.0.model, &self.0.request, self.0.compile_seconds)
    }

    /// What `--json` prints.
    pub fn json(&self) -> String {
        written(|out| json::solution(out, &self.summary()))
    }

    /// For the Python package: `variables` and `standard_errors` alone, since the covariance matrix is far longer.
    #[doc(hidden)]
    pub fn parameters_json(&self) -> String {
        written(|out| json::parameters(out, &self.summary()))
    }

    /// The page that `--report` writes.
    pub fn html(&self) -> String {
        page::solution(&self.summary(), &self.0.history, None)
    }

    /// The observed and the fitted value of each observation of a fit. Empty for any other model.
    pub fn observations(&self) -> Result<Vec<(f64, f64)>, Error> {
        let Some(fit) = &self.0.model.fit else { return Ok(Vec::new()) };
        Ok(Residuals::new(fit, &self.summary())?.pairs().collect())
    }

    /// The right side of a `fit` statement, counted from 0, for new rows: its shape, and its entries row by row.
    ///
    /// Levels, the day that dates count from, and single numbers such as `mean(d.x)` stay as they were in the fit. A
    /// row with a missing cell gives NaN.
    pub fn predict(&self, statement: usize, rows: &Table) -> Result<(Vec<usize>, Vec<f64>), Error> {
        self.0.model.predict(&self.0.findings.solved.outcome.x, statement, &rows.0)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&written(|out| terminal::solution(out, &self.summary(), false)))
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Report").finish_non_exhaustive()
    }
}
