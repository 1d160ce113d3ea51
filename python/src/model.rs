//! Tables, models and their results.

use std::path::PathBuf;

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::call::run;
use crate::options::{Options, observer};

pub type Array<'py> = Bound<'py, PyArray1<f64>>;

/// A copy, since Python may change the array while the GIL is released.
pub fn entries(array: &PyReadonlyArray1<f64>) -> Vec<f64> {
    array.as_array().to_vec()
}

/// A name, and numbers or else places among some words, with a negative place for a missing cell.
type Column<'py> = (String, PyReadonlyArray1<'py, f64>, Option<Vec<String>>);

/// Parts of variables, each with its numbers.
type Values<'py> = Vec<(String, PyReadonlyArray1<'py, f64>)>;

#[pyclass(frozen, module = "qnsolve._native")]
pub struct Table(qnsolve::Table);

#[pymethods]
impl Table {
    #[staticmethod]
    fn file(path: PathBuf) -> Table {
        Table(qnsolve::Table::file(path))
    }

    #[staticmethod]
    fn contents(bytes: &[u8]) -> Table {
        Table(qnsolve::Table::bytes(bytes))
    }

    #[staticmethod]
    fn columns(columns: Vec<Column>) -> Table {
        let place = |code: f64| (code >= 0.0).then_some(code as usize);
        Table(columns.into_iter().fold(qnsolve::Table::default(), |table, (name, cells, words)| match words {
            Some(words) => table.text(&name, words, entries(&cells).into_iter().map(place)),
            None => table.numbers(&name, entries(&cells)),
        }))
    }
}

#[pyclass(frozen, module = "qnsolve._native")]
pub struct Builder(qnsolve::ModelBuilder);

#[pymethods]
impl Builder {
    #[staticmethod]
    fn text(text: &str) -> Builder {
        Builder(qnsolve::Model::builder(text))
    }

    #[staticmethod]
    fn file(py: Python<'_>, path: PathBuf) -> PyResult<Builder> {
        run(py, |_| qnsolve::Model::from_file(path)).map(Builder)
    }

    #[staticmethod]
    fn formula(formula: &str, table: &Table, options: &str, bounds: Vec<(String, f64, f64)>) -> Builder {
        let bounds: Vec<_> = bounds.iter().map(|(name, lower, upper)| (&**name, *lower, *upper)).collect();
        Builder(qnsolve::Model::formula(formula, table.0.clone(), options, &bounds))
    }

    fn param(&self, name: &str, shape: Vec<usize>, values: PyReadonlyArray1<f64>) -> Builder {
        Builder(self.0.clone().param_array(name, &shape, entries(&values)))
    }

    fn param_text(&self, name: &str, text: &str) -> Builder {
        Builder(self.0.clone().param_text(name, text))
    }

    fn table(&self, name: &str, table: &Table) -> Builder {
        Builder(self.0.clone().table(name, table.0.clone()))
    }

    fn compile(
        &self,
        py: Python<'_>,
        start: Values,
        fix: Values,
        drop_missing: bool,
        no_limits: bool,
    ) -> PyResult<Model> {
        let builder = start.iter().fold(self.0.clone(), |builder, (name, values)| builder.start(name, entries(values)));
        let builder = fix.iter().fold(builder, |builder, (name, values)| builder.fix(name, entries(values)));
        let builder = if drop_missing { builder.drop_missing() } else { builder };
        run(py, |_| if no_limits { builder.no_limits() } else { builder }.compile()).map(Model)
    }
}

#[pyclass(frozen, module = "qnsolve._native")]
pub struct Model(qnsolve::Model);

#[pymethods]
impl Model {
    fn text(&self) -> &str {
        self.0.text()
    }

    fn data_files(&self) -> Vec<(&str, PathBuf)> {
        self.0.data_files().map(|(table, path)| (table, path.into())).collect()
    }

    fn start<'py>(&self, py: Python<'py>) -> Array<'py> {
        PyArray1::from_slice(py, self.0.start())
    }

    fn value(&self, py: Python<'_>, x: PyReadonlyArray1<f64>) -> PyResult<f64> {
        let x = entries(&x);
        run(py, |_| self.0.value(&x))
    }

    fn gradient<'py>(&self, py: Python<'py>, x: PyReadonlyArray1<f64>) -> PyResult<Array<'py>> {
        let x = entries(&x);
        Ok(PyArray1::from_vec(py, run(py, |_| self.0.gradient(&x))?))
    }

    fn hessian<'py>(&self, py: Python<'py>, x: PyReadonlyArray1<f64>) -> PyResult<Array<'py>> {
        let x = entries(&x);
        Ok(PyArray1::from_vec(py, run(py, |_| self.0.hessian(&x))?.concat()))
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        options: Options,
        callback: Option<Py<PyAny>>,
    ) -> PyResult<(Report, Array<'py>)> {
        let mut options = options.resolved()?;
        let solution = run(py, |call| {
            options.interrupt = Some(call.interrupt());
            self.0.solve_with(&options, observer(call, callback.as_ref()))
        })?;
        let report = solution.report().cloned().expect("a model's solution has a report");
        Ok((Report(report, solution.status), PyArray1::from_vec(py, solution.x)))
    }
}

#[pyclass(frozen, module = "qnsolve._native")]
pub struct Report(qnsolve::Report, qnsolve::Status);

#[pymethods]
impl Report {
    fn status(&self) -> String {
        self.1.to_string()
    }

    fn parameters_json(&self, py: Python<'_>) -> PyResult<String> {
        run(py, |_| Ok(self.0.parameters_json()))
    }

    fn json(&self, py: Python<'_>) -> PyResult<String> {
        run(py, |_| Ok(self.0.json()))
    }

    fn text(&self, py: Python<'_>) -> PyResult<String> {
        run(py, |_| Ok(self.0.to_string()))
    }

    fn html(&self, py: Python<'_>) -> PyResult<String> {
        run(py, |_| Ok(self.0.html()))
    }

    fn observations<'py>(&self, py: Python<'py>) -> PyResult<(Array<'py>, Array<'py>)> {
        let (observed, fitted) = run(py, |_| self.0.observations())?.into_iter().unzip();
        Ok((PyArray1::from_vec(py, observed), PyArray1::from_vec(py, fitted)))
    }

    fn predict<'py>(&self, py: Python<'py>, statement: usize, rows: &Table) -> PyResult<(Vec<usize>, Array<'py>)> {
        let (shape, entries) = run(py, |_| self.0.predict(statement, &rows.0))?;
        Ok((shape, PyArray1::from_vec(py, entries)))
    }
}
