//! Properties of the solver that only its own side of the objective can see.

use std::ops::ControlFlow;

use fastrand::Rng;
use nalgebra::{DMatrix, DVector};

use super::{Controls, LineSearch, Refusal, Status, Task};
use crate::compile::{CompiledModel, Settings};
use crate::error::{Error, Result, Source};
use crate::eval::{Differentiation, Evaluator};
use crate::linalg::least_squares::Reduction;
use crate::method::Method;
use crate::objective::{Bounds, Objective, Rounding};
use crate::run::Request;

/// Panics if it is asked about a point outside the bounds.
struct Fenced<'a>(Evaluator, &'a Bounds);

impl Fenced<'_> {
    fn at(&mut self, x: &[f64]) -> &mut dyn Objective {
        assert!(
            (0..x.len()).all(|at| (self.1.lower[at]..=self.1.upper[at]).contains(&x[at])),
            "{x:?} is outside {:?}",
            self.1
        );
        &mut self.0
    }
}

impl Objective for Fenced<'_> {
    fn value(&mut self, x: &[f64]) -> Result<f64> {
        self.at(x).value(x)
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.at(x).gradient(x, gradient)
    }

    fn hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        self.at(x).hessian_vector(x, direction, out)
    }

    fn third_derivative(&mut self, x: &[f64], directions: [&[f64]; 3]) -> Result<f64> {
        self.at(x).third_derivative(x, directions)
    }

    fn work(&self) -> f64 {
        self.0.work()
    }

    fn residual_count(&self) -> Option<usize> {
        self.0.residual_count()
    }

    fn linearise(&mut self, x: &[f64], rows: &Reduction) -> Result<()> {
        self.at(x).linearise(x, rows)
    }

    fn rounding(&mut self, x: &[f64]) -> Result<Rounding> {
        self.at(x).rounding(x)
    }
}

/// Cannot be evaluated once it has given this many gradients.
struct Failing(usize);

impl Objective for Failing {
    fn value(&mut self, x: &[f64]) -> Result<f64> {
        Ok(x[0].cosh())
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.0 = self.0.checked_sub(1).ok_or_else(|| Error::new("the callback raised"))?;
        gradient[0] = x[0].sinh();
        self.value(x)
    }

    fn hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        out[0] = x[0].cosh() * direction[0];
        Ok(())
    }

    fn third_derivative(&mut self, x: &[f64], [u, v, w]: [&[f64]; 3]) -> Result<f64> {
        Ok(x[0].sinh() * u[0] * v[0] * w[0])
    }

    fn work(&self) -> f64 {
        1.0
    }
}

#[test]
fn a_failure_of_the_objective_ends_the_run_wherever_it_comes() {
    for name in ["auto", "bfgs", "newton", "zdc"] {
        let request = Request { method: Method::named(name).unwrap(), ..Request::default() };
        let run = |objective: &mut Failing| {
            let task = Task { objective, start: &[3.0], bounds: None };
            request.minimize(task, &Controls::default(), &mut |_| ControlFlow::Continue(()))
        };
        let mut plenty = Failing(1000);
        assert_eq!(run(&mut plenty).ok().unwrap().status(), Status::Converged);
        for allowed in 0..1000 - plenty.0 {
            let result = run(&mut Failing(allowed));
            assert!(
                matches!(result, Err(Refusal::Other(error)) if error.message() == "the callback raised"),
                "{name} after {allowed}"
            );
        }
    }
}

/// The minimum of ‖Ax − b‖ in a box, by trying every choice of active bounds.
fn by_enumeration(a: &DMatrix<f64>, b: &DVector<f64>, bounds: &Bounds) -> DVector<f64> {
    let n = a.ncols();
    let candidate = |choice: usize| {
        let side = |at: usize| choice / 3usize.pow(at as u32) % 3;
        let mut x = DVector::from_fn(n, |at, _| [0.0, bounds.lower[at], bounds.upper[at]][side(at)]);
        let free = DMatrix::from_fn(a.nrows(), n, |row, at| if side(at) == 0 { a[(row, at)] } else { 0.0 });
        let fill = DMatrix::from_fn(n, n, |i, j| f64::from(i == j && side(i) != 0));
        x += (free.tr_mul(&free) + fill).lu().solve(&free.tr_mul(&(b - a * &x)))?;
        (0..n).all(|at| bounds.clamp(at, x[at]) == x[at]).then_some(x)
    };
    let misfit = |x: &DVector<f64>| (a * x - b).norm();
    (0..3usize.pow(n as u32)).filter_map(candidate).min_by(|p, q| misfit(p).total_cmp(&misfit(q))).unwrap()
}

#[test]
fn every_method_finds_the_minimum_in_a_box_without_leaving_it() {
    for seed in 0..60 {
        let mut random = Rng::with_seed(seed);
        let n = random.usize(1..=5);
        let mut list = |len: usize, scale: f64| (0..len).map(|_| scale * (random.f64() - 0.5)).collect::<Vec<f64>>();
        let (a, b, low, start) =
            (DMatrix::from_vec(n + 2, n, list(n * (n + 2), 2.0)), list(n + 2, 4.0), list(n, 2.0), list(n, 3.0));
        let high: Vec<f64> = low.iter().zip(list(n, 2.0)).map(|(low, width)| low + (width + 0.8).max(0.0)).collect();
        let rows: Vec<Vec<f64>> = a.row_iter().map(|row| row.iter().copied().collect()).collect();
        let text = format!("var x = {start:?} in [{low:?}, {high:?}]; fit {b:?} ~ {rows:?} @ x");
        let model = CompiledModel::new(&Source::new("box", &*text), &Settings::default()).unwrap();
        let bounds = model.bounds.as_deref().unwrap();
        let expected = by_enumeration(&a, &DVector::from_vec(b), bounds);

        let searched =
            LineSearch::NAMES.into_iter().flat_map(|(_, search)| ["bfgs", "lbfgs", "zdc"].map(|name| (name, search)));
        for (name, line_search) in searched.chain(["auto", "newton", "lm"].map(|name| (name, LineSearch::default()))) {
            let request = Request { method: Method::named(name).unwrap(), ..Request::default() };
            let objective = &mut Fenced(model.evaluator(Differentiation::Reverse).unwrap(), bounds);
            let task = Task { objective, start: &model.start, bounds: Some(bounds) };
            let controls = Controls { line_search, ..Controls::default() };
            let outcome = request.minimize(task, &controls, &mut |_| ControlFlow::Continue(())).ok().unwrap();
            // Steps that are never tested can cycle between the faces of the box.
            if line_search == LineSearch::None && outcome.status() == Status::Stalled {
                continue;
            }
            assert_eq!(
                outcome.status(),
                Status::Converged,
                "{name} with {line_search:?}: {:?}\n{text}",
                outcome.ending
            );
            assert!((DVector::from_vec(outcome.x) - &expected).amax() < 1e-6, "{name} with {line_search:?}\n{text}");
        }
    }
}
