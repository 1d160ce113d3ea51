//! Models from text.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use super::options::{Options, Progress, Solution, observer};
use crate::compile::{CompiledModel, Setting, Settings, TableSource, Variable};
use crate::error::{Error, Source};
use crate::eval::{Differentiation, Evaluator};
use crate::report::search;
use crate::run::Extras;

/// A model's text, with parameters, starts and data to be given from memory.
///
/// ```
/// use qnsolve::{Model, Options};
///
/// let model = Model::builder("data d = 'line.csv'; var a, b; fit d.y ~ a + b*d.t; report next = a + 3*b")
///     .column("d", "t", vec![0.0, 1.0, 2.0])
///     .column("d", "y", vec![1.0, 3.0, 5.0])
///     .compile()?;
/// let solution = model.solve(&Options::default())?;
/// assert!((solution.variable("b").unwrap()[0] - 2.0).abs() < 1e-10);
/// assert!((solution.reported("next").unwrap()[0].0 - 7.0).abs() < 1e-10);
/// # Ok::<(), qnsolve::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ModelBuilder {
    source: Arc<Source>,
    settings: Settings,
}

fn numbers(shape: &[usize], entries: Vec<f64>) -> Setting {
    Setting::Numbers { shape: shape.into(), entries: Arc::new(entries) }
}

impl ModelBuilder {
    /// Overrides a `param` that is a number.
    pub fn param(self, name: &str, value: f64) -> ModelBuilder {
        self.param_array(name, &[], vec![value])
    }

    /// Overrides a `param` with an array of the given shape, row by row.
    pub fn param_array(mut self, name: &str, shape: &[usize], entries: Vec<f64>) -> ModelBuilder {
        self.settings.parameters.push((name.into(), numbers(shape, entries)));
        self
    }

    /// Overrides the start of a variable: one value for all its entries, or one for each, row by row.
    pub fn start(mut self, name: &str, entries: Vec<f64>) -> ModelBuilder {
        self.settings.starts.push((name.into(), Setting::Entries(Arc::new(entries))));
        self
    }

    /// Gives a column of the table that a `data` statement names. The statement's file is then not read.
    pub fn column(mut self, table: &str, column: &str, values: Vec<f64>) -> ModelBuilder {
        let column = (column.to_string(), Arc::new(values));
        match self.settings.tables.iter_mut().find(|(name, _)| name == table) {
            Some((_, TableSource::Memory(columns))) => {
                columns.retain(|(name, _)| *name != column.0);
                columns.push(column);
            }
            _ => self.settings.tables.push((table.into(), TableSource::Memory(vec![column]))),
        }
        self
    }

    /// Compiles the model. Data files are looked for relative to the working directory.
    pub fn compile(self) -> Result<Model, Error> {
        Ok(Model { compiled: CompiledModel::new(&self.source, &self.settings)?, idle_evaluators: Mutex::default() })
    }
}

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
    compiled: CompiledModel,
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

    /// Prepares to compile a model with parameters, starts or data from memory.
    pub fn builder(text: &str) -> ModelBuilder {
        ModelBuilder { source: Source::new("model", text), settings: Settings::default() }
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
        let (model, request) = (&self.compiled, options.request());
        let solved = model.solve(&request, &model.start, &mut observer(callback))?;
        let analysis = model.analyse(&solved, &Extras::default());
        let mut solution = Solution::new(solved.outcome, Some(model), &request);
        solution.names = model.variables.iter().map(|variable| (variable.name.clone(), variable.places())).collect();
        solution.standard_errors = analysis.uncertainty.map(|uncertainty| uncertainty.standard_errors);
        solution.notes =
            [model.notes.clone(), search::notes(model, &solved.account), solution.notes, analysis.notes].concat();
        if let Some((reported, estimates)) = model.reported.as_ref().zip(analysis.reported) {
            let entries =
                |value: &Variable| value.places().map(|at| (estimates.values[at], estimates.error(at))).collect();
            solution.reported = reported.names.iter().map(|value| (value.name.clone(), entries(value))).collect();
        }
        Ok(solution)
    }
}
