//! The caller's functions as the solver sees a problem: a weighted sum of them is an objective.

use std::sync::Arc;

use super::function::{Function, checked};
use super::steps::{FIRST_DIFFERENCE, SECOND_DIFFERENCE, Steps, THIRD_DIFFERENCE};
use crate::error::Result;
use crate::linalg::sparse::{IndexLists, LARGEST_DENSE, Pattern};
use crate::linalg::vector;
use crate::objective::{Bounds, Constrained, Objective, Rounding, Structure};

/// Rounding is sampled over these parts of each variable. A few ulps are lost when a variable is added to something
/// larger, so longer steps are tried too.
const SAMPLED_STEPS: [f64; 3] = [8.0 * f64::EPSILON, 1e-14, 1e-13];
/// Nanoseconds for one call, as into an interpreter.
const CALL_WORK: f64 = 1e4;

/// Of a point and a direction.
pub type Product<'a> = Box<dyn FnMut(&[f64], &[f64]) -> Option<Vec<f64>> + 'a>;

pub struct Callbacks<'a> {
    /// The objective, and then the constraints.
    pub functions: Vec<Function<'a>>,
    /// Of the objective.
    pub hessian_vector: Option<Product<'a>>,
    pub limits: Bounds,
    pub steps: Steps,
    /// For each row of each function.
    weights: Vec<f64>,
}

/// The functions with any weight, each with the weights of its rows.
fn weighted<'f, 'a>(
    functions: &'f mut [Function<'a>],
    mut weights: &'f [f64],
) -> impl Iterator<Item = (&'f mut Function<'a>, &'f [f64])> {
    let with_weights = functions.iter_mut().filter_map(move |function| {
        let own = weights.split_off(..function.rows)?;
        Some((function, own))
    });
    with_weights.filter(|(_, weights)| weights.iter().any(|&weight| weight != 0.0))
}

/// Adds a weighted sum of the matrix's rows to `sum`. A row with no weight may hold anything.
fn add_rows(matrix: &[f64], weights: &[f64], sum: &mut [f64]) {
    let rows = matrix.chunks(sum.len()).zip(weights).filter(|&(_, &weight)| weight != 0.0);
    rows.for_each(|(row, &weight)| vector::add_multiple(weight, row, sum));
}

impl<'a> Callbacks<'a> {
    pub fn new(objective: Function<'a>, dimension: usize) -> Callbacks<'a> {
        let steps = Steps::new(Bounds::none(dimension));
        Callbacks {
            functions: vec![objective],
            hessian_vector: None,
            limits: Bounds::default(),
            steps,
            weights: vec![1.0],
        }
    }

    /// Whether any first derivative comes from differences.
    pub fn lacks_a_jacobian(&self) -> bool {
        self.functions.iter().any(|function| function.jacobian.is_none())
    }

    pub fn has_every_derivative(&self) -> bool {
        self.hessian_vector.is_some()
            && !self.lacks_a_jacobian()
            && self.functions[1..].iter().all(|rows| rows.is_linear)
    }

    /// Two points within the bounds that differ by a multiple of `direction`, and that multiple. They lie either side
    /// of `x` in each variable that has room.
    fn ends(&self, x: &[f64], direction: &[f64], part_of_scale: f64) -> ([Vec<f64>; 2], f64) {
        let (steps, bounds) = (&self.steps, &self.steps.bounds);
        let longest = |at: usize| {
            let width = bounds.upper[at] - bounds.lower[at];
            if width > 0.0 { (2.0 * part_of_scale * steps.scale(x, at)).min(width / 2.0) } else { f64::INFINITY }
        };
        let multiple = 1.0 / vector::largest(x.len(), |at| direction[at].abs() / longest(at)).max(f64::MIN_POSITIVE);
        let end = |side: f64| {
            let entry = |at: usize| {
                let half = if bounds.is_fixed(at) { 0.0 } else { 0.5 * multiple * direction[at] };
                let centre = x[at].max(bounds.lower[at] + half.abs()).min(bounds.upper[at] - half.abs());
                bounds.clamp(at, centre + side * half)
            };
            vector::from_fn(x.len(), entry)
        };
        ([end(1.0), end(-1.0)], multiple)
    }

    /// For each row of a function, the part of its changes over tiny steps that its derivatives do not explain.
    pub(super) fn noise(function: &mut Function, x: &[f64], steps: &Steps) -> Result<Vec<f64>> {
        let (here, jacobian) = (function.values(x)?, function.jacobian(x, steps)?);
        let mut noise: Vec<f64> = here.iter().map(|value| f64::EPSILON * value.abs()).collect();
        for nearby in sampled_points(x, &steps.bounds) {
            let (there, step) = (function.values(&nearby)?, vector::from_fn(x.len(), |at| nearby[at] - x[at]));
            for (row, slopes) in jacobian.chunks(x.len()).enumerate() {
                noise[row] = noise[row].max((there[row] - here[row] - vector::dot(slopes, &step)).abs());
            }
        }
        Ok(noise)
    }

    /// What the gradient may be off by because its terms and its variables are rounded.
    fn error_of_last_digits(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        let (mut here, mut there, mut product) = (vec![0.0; x.len()], vec![0.0; x.len()], vec![0.0; x.len()]);
        self.gradient(x, &mut here)?;
        if self.lacks_a_jacobian() {
            // The noise of differences has an estimate of its own. A variable near 0 is rounded as its step is.
            let digits = |at: usize| x[at].abs().max(self.steps.for_slope(x, at)).copysign(vector::scatter(0, at));
            self.hessian_vector(x, &Vec::from_iter((0..x.len()).map(digits)), &mut product)?;
            return Ok(vector::from_fn(x.len(), |at| f64::EPSILON * (here[at].abs() + product[at].abs())));
        }
        let mut errors = vector::from_fn(x.len(), |at| f64::EPSILON * here[at].abs());
        for (nearby, part) in sampled_points(x, &self.steps.bounds.clone()).zip(SAMPLED_STEPS) {
            self.gradient(&nearby, &mut there)?;
            self.hessian_vector(x, &vector::from_fn(x.len(), |at| nearby[at] - x[at]), &mut product)?;
            vector::update(&mut errors, |at, most| {
                most.max((there[at] - here[at] - product[at]).abs()).max(f64::EPSILON / part * product[at].abs())
            });
        }
        Ok(errors)
    }

    /// That of the weighted sum.
    pub(super) fn total_noise(&mut self, x: &[f64]) -> Result<f64> {
        let of_function = |(function, weights): (&mut Function, &[f64])| {
            let noise = Callbacks::noise(function, x, &self.steps)?;
            Ok(noise.iter().zip(weights).map(|(noise, weight)| noise * weight.abs()).sum::<f64>())
        };
        weighted(&mut self.functions, &self.weights).map(of_function).sum()
    }
}

fn sampled_points(x: &[f64], bounds: &Bounds) -> impl Iterator<Item = Vec<f64>> {
    (0..).zip(SAMPLED_STEPS).map(|(seed, part)| {
        vector::from_fn(x.len(), |at| bounds.clamp(at, x[at] * (1.0 + part * vector::scatter(seed, at))))
    })
}

impl Objective for Callbacks<'_> {
    fn value(&mut self, x: &[f64]) -> Result<f64> {
        let mut value = [0.0];
        for (function, weights) in weighted(&mut self.functions, &self.weights) {
            add_rows(&function.values(x)?, weights, &mut value);
        }
        Ok(value[0])
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let value = self.value(x)?;
        gradient.fill(if value.is_finite() { 0.0 } else { f64::NAN });
        for (function, weights) in weighted(&mut self.functions, &self.weights).filter(|_| value.is_finite()) {
            add_rows(&function.jacobian(x, &self.steps)?, weights, gradient);
        }
        Ok(value)
    }

    fn hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        out.fill(0.0);
        let mut weights = self.weights.clone();
        if let Some(given) = self.hessian_vector.as_mut().filter(|_| weights[0] != 0.0) {
            let product = checked(given(x, direction), x.len(), "a product with the Hessian")?;
            vector::add_multiple(std::mem::take(&mut weights[0]), &product, out);
        }
        let (ends, multiple) =
            self.ends(x, direction, if self.lacks_a_jacobian() { SECOND_DIFFERENCE } else { FIRST_DIFFERENCE });
        for (function, weights) in weighted(&mut self.functions, &weights).filter(|(function, _)| !function.is_linear) {
            let (ahead, behind) =
                (function.rough_jacobian(&ends[0], &self.steps)?, function.rough_jacobian(&ends[1], &self.steps)?);
            let change: Vec<f64> =
                ahead.iter().zip(behind.iter()).map(|(ahead, behind)| (ahead - behind) / multiple).collect();
            add_rows(&change, weights, out);
        }
        Ok(())
    }

    fn third_derivative(&mut self, x: &[f64], [u, v, w]: [&[f64]; 3]) -> Result<f64> {
        let ((ends, multiple), mut product) = (self.ends(x, w, THIRD_DIFFERENCE), vec![0.0; x.len()]);
        let mut curvature = |at: &[f64]| self.hessian_vector(at, v, &mut product).map(|()| vector::dot(u, &product));
        Ok((curvature(&ends[0])? - curvature(&ends[1])?) / multiple)
    }

    fn work(&self) -> f64 {
        CALL_WORK * if self.lacks_a_jacobian() { self.steps.bounds.lower.len() as f64 } else { 1.0 }
    }

    fn rounding(&mut self, x: &[f64]) -> Result<Rounding> {
        let mut errors = self.error_of_last_digits(x)?;
        let mut value = self.total_noise(x)?;
        for (function, weights) in
            weighted(&mut self.functions, &self.weights).filter(|(function, _)| function.jacobian.is_none())
        {
            // Twice the step has many times the truncation error.
            let (usual, coarse) =
                (function.jacobian(x, &self.steps)?, function.differenced_jacobian(x, &self.steps, 2.0)?);
            let (noise, entries) = (Callbacks::noise(function, x, &self.steps)?, usual.len() as f64);
            for (place, (usual, coarse)) in usual.iter().zip(coarse).enumerate() {
                let (row, at) = (place / x.len(), place % x.len());
                let step = self.steps.for_slope(x, at);
                let error = weights[row].abs() * ((usual - coarse).abs() + noise[row] / step);
                if error.is_finite() {
                    errors[at] += error;
                    value += errors[at] * step / entries;
                }
            }
        }
        Ok(Rounding { value, gradient: errors, site: None })
    }
}

impl Constrained for Callbacks<'_> {
    fn limits(&self) -> Arc<Bounds> {
        Arc::new(self.limits.clone())
    }

    fn objective(&mut self) -> &mut dyn Objective {
        self.lagrangian(true, &[])
    }

    fn lagrangian(&mut self, with_objective: bool, multipliers: &[f64]) -> &mut dyn Objective {
        self.weights = [&[f64::from(with_objective)], multipliers].concat();
        self
    }

    fn values(&mut self, x: &[f64], mut out: &mut [f64]) -> Result<()> {
        for function in &mut self.functions[1..] {
            out.split_off_mut(..function.rows).unwrap_or_default().copy_from_slice(&function.values(x)?);
        }
        Ok(())
    }

    fn jacobian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        let mut out = out.iter_mut();
        for function in &mut self.functions[1..] {
            let jacobian = function.jacobian(x, &self.steps)?;
            jacobian.chunks(x.len()).zip(&mut out).for_each(|(row, out)| *out = vector::dot(row, direction));
        }
        Ok(())
    }

    fn rounding(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        let mut out = out.iter_mut();
        for function in &mut self.functions[1..] {
            let (jacobian, noise) = (function.jacobian(x, &self.steps)?, Callbacks::noise(function, x, &self.steps)?);
            for ((row, noise), out) in jacobian.chunks(x.len()).zip(noise).zip(&mut out) {
                *out = noise + f64::EPSILON * vector::sum(x.len(), |at| (row[at] * x[at]).abs());
            }
        }
        Ok(())
    }

    fn structure(&mut self, dimension: usize) -> Result<Option<Structure>> {
        let rows = self.limits.lower.len();
        let every_entry = |add: &mut dyn FnMut(u32, u32)| {
            (0..rows as u32).for_each(|row| (0..dimension as u32).for_each(|column| add(row, column)))
        };
        Ok((dimension <= LARGEST_DENSE).then(|| Structure {
            jacobian: IndexLists::from_pairs(rows, |add| every_entry(add)),
            hessian: Pattern::dense(dimension),
            is_nonlinear: vec![true; dimension],
            has_constant_jacobian: self.functions[1..].iter().all(|function| function.is_linear),
            has_constant_hessian: false,
        }))
    }
}
