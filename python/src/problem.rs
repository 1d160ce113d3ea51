//! A problem that is given by Python functions.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use qnsolve::Problem;

use crate::call::{Call, run};
use crate::model::entries;
use crate::options::{Options, observer};

/// The attributes of the package's `Rows`. Each function returns a flat array.
#[derive(FromPyObject)]
struct Rows {
    values: Py<PyAny>,
    jacobian: Option<Py<PyAny>>,
    is_linear: bool,
    lower: Vec<f64>,
    upper: Vec<f64>,
}

/// Likewise of its `Functions`.
#[derive(FromPyObject)]
pub struct Functions {
    value: Py<PyAny>,
    gradient: Option<Py<PyAny>>,
    hessian_vector: Option<Py<PyAny>>,
    start: Vec<f64>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    constraints: Vec<Rows>,
}

fn evaluate(call: &Call, function: &Py<PyAny>, arguments: &[&[f64]]) -> Option<Vec<f64>> {
    call.python(|py| {
        let arguments = pyo3::types::PyTuple::new(py, arguments.iter().map(|array| PyArray1::from_slice(py, array)))?;
        Ok(entries(&function.bind(py).call1(arguments)?.extract::<PyReadonlyArray1<f64>>()?))
    })
}

fn problem<'a>(call: &'a Call, functions: &'a Functions) -> Problem<'a> {
    let of_point = |function: &'a Py<PyAny>| move |x: &[f64]| evaluate(call, function, &[x]);
    let value = |x: &[f64]| call.python(|py| functions.value.call1(py, (PyArray1::from_slice(py, x),))?.extract(py));
    let mut problem =
        Problem::new(functions.start.clone(), value).with_bounds(functions.lower.clone(), functions.upper.clone());
    if let Some(gradient) = &functions.gradient {
        problem = problem.with_gradient(of_point(gradient));
    }
    if let Some(product) = &functions.hessian_vector {
        problem = problem.with_hessian_vector(|x, direction| evaluate(call, product, &[x, direction]));
    }
    for rows in &functions.constraints {
        problem = problem.with_constraints(rows.lower.clone(), rows.upper.clone(), of_point(&rows.values));
        if let Some(jacobian) = &rows.jacobian {
            problem = problem.with_jacobian(of_point(jacobian), rows.is_linear);
        }
    }
    problem
}

#[pyfunction]
pub fn minimize(
    py: Python<'_>,
    functions: Functions,
    options: Options,
    callback: Option<Py<PyAny>>,
) -> PyResult<Bound<'_, PyDict>> {
    let mut options = options.resolved()?;
    let (solution, gradient) = run(py, |call| {
        options.interrupt = Some(call.interrupt());
        let mut problem = problem(call, &functions);
        let solution = problem.solve_with(&options, observer(call, callback.as_ref()))?;
        problem.gradient(&solution.x).map(|gradient| (solution, gradient))
    })?;
    let multipliers = solution.constraint("constraints").unwrap_or_default().iter().map(|&(_, multiplier)| multiplier);
    let fields = PyDict::new(py);
    fields.set_item("multipliers", PyArray1::from_iter(py, multipliers))?;
    fields.set_item("ending", solution.status.to_string())?;
    fields.set_item("message", solution.message)?;
    fields.set_item("x", PyArray1::from_vec(py, solution.x))?;
    fields.set_item("fun", solution.objective)?;
    fields.set_item("jac", PyArray1::from_vec(py, gradient))?;
    fields.set_item("nit", solution.iterations)?;
    fields.set_item("maxcv", solution.violation)?;
    Ok(fields)
}
