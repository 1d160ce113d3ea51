//! A compiled model.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::options::{FIELDS, Options, Progress, observer};
use super::report::{Contents, Report};
use super::solution::Solution;
use crate::compile::CompiledModel;
use crate::error::Error;
use crate::eval::{Differentiation, Evaluator};
use crate::report::Findings;
use crate::report::history::History;

/// A compiled model. It may be evaluated and solved from several threads at once.
///
/// A point lists the variables in the order declared, a matrix row by row. For `maximize`, values and derivatives
/// keep the user's sign.
///
/// ```
/// let model = qnsolve::Model::compile("var x = 3 \n minimize (x - 1)^2")?;
/// assert_eq!(model.value(model.start())?, 4.0);
/// assert_eq!(model.gradient(&[3.0])?, [4.0]);
/// assert_eq!(model.hessian(&[3.0])?, [[2.0]]);
/// # Ok::<(), qnsolve::Error>(())
/// ```
pub struct Model {
    compiled: Arc<CompiledModel>,
    compile_seconds: f64,
    idle_evaluators: Mutex<Vec<Evaluator>>,
}

impl std::fmt::Debug for Model {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Model").field("variables", &self.start().len()).finish_non_exhaustive()
    }
}

impl Model {
    /// Compiles a model as it stands.
    pub fn compile(text: &str) -> Result<Model, Error> {
        Model::builder(text).compile()
    }

    pub(super) fn new(compiled: CompiledModel, compile_seconds: f64) -> Model {
        Model { compiled: Arc::new(compiled), compile_seconds, idle_evaluators: Mutex::default() }
    }

    /// The model's text. For a formula or an `.nl` file, it is what was written out from that.
    pub fn text(&self) -> &str {
        &self.compiled.source.text
    }

    /// The tables that were read from files, by their names.
    pub fn data_files(&self) -> impl Iterator<Item = (&str, &Path)> {
        self.compiled.data_files.iter().map(|(table, path)| (&**table, &**path))
    }

    /// The point from which solving starts.
    pub fn start(&self) -> &[f64] {
        &self.compiled.start
    }

    fn evaluate<T>(&self, x: &[f64], work: impl FnOnce(&mut Evaluator) -> T) -> Result<T, Error> {
        if x.len() != self.start().len() {
            return Err(Error::new(format!(
                "the point has {} entries, but the model has {}",
                x.len(),
                self.start().len()
            ))
            .hint("list the variables in the order declared, a matrix row by row"));
        }
        let idle = || self.idle_evaluators.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let reused = idle().pop();
        let mut evaluator = reused.map_or_else(|| self.compiled.evaluator(Differentiation::Reverse), Ok)?;
        let result = work(&mut evaluator);
        evaluator.finish()?;
        idle().push(evaluator);
        Ok(result)
    }

    fn signed(&self, mut entries: Vec<f64>) -> Vec<f64> {
        entries.iter_mut().for_each(|entry| *entry = self.compiled.signed(*entry));
        entries
    }

    /// The objective, which is NaN where it is undefined.
    pub fn value(&self, x: &[f64]) -> Result<f64, Error> {
        self.evaluate(x, |evaluator| self.compiled.signed(evaluator.value(x)))
    }

    /// The exact gradient.
    pub fn gradient(&self, x: &[f64]) -> Result<Vec<f64>, Error> {
        let mut gradient = vec![0.0; x.len()];
        self.evaluate(x, |evaluator| evaluator.gradient(x, &mut gradient))?;
        Ok(self.signed(gradient))
    }

    /// The exact Hessian, as rows.
    pub fn hessian(&self, x: &[f64]) -> Result<Vec<Vec<f64>>, Error> {
        self.compiled.settings.limits.allow_dense(x.len())?;
        let mut hessian = vec![0.0; x.len() * x.len()];
        self.evaluate(x, |evaluator| evaluator.hessian(x, &mut hessian))?;
        Ok(self.signed(hessian).chunks(x.len()).map(<[f64]>::to_vec).collect())
    }

    /// Solves from [`Model::start`]. A run that does not converge is not an error: see [`Solution::status`].
    pub fn solve(&self, options: &Options) -> Result<Solution, Error> {
        self.solve_with(options, |_| ControlFlow::Continue(()))
    }

    /// Solves, and shows every iterate to a callback that may stop the run.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    /// use qnsolve::{Model, Options, Status};
    ///
    /// let model = Model::compile("var x = -1.2 \n var y = 1 \n minimize 100*(y - x^2)^2 + (1 - x)^2")?;
    /// let solution = model.solve_with(&Options::default(), |progress| {
    ///     if progress.objective < 1.0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    /// })?;
    /// assert_eq!(solution.status, Status::Interrupted);
    /// # Ok::<(), qnsolve::Error>(())
    /// ```
    pub fn solve_with(
        &self,
        options: &Options,
        callback: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<Solution, Error> {
        let (model, mut request) = (&*self.compiled, options.request());
        request.controls.limits = model.settings.limits;
        if options.absolute_sigma {
            model.allow_absolute_sigma()?;
        }
        let (mut history, mut show) = (History::new(model.maximize), observer(callback));
        let solved = model.solve(&request, &model.start, &mut |iterate| {
            history.record(iterate);
            show(iterate)
        })?;
        let findings = Findings::new(model, &request, solved, &options.extras(&request), &FIELDS);
        let (model, compile_seconds, history) = (self.compiled.clone(), self.compile_seconds, history.finished());
        Ok(Solution::of_model(Report::new(Contents { model, compile_seconds, request, findings, history })))
    }
}
