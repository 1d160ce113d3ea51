//! Factors that bring the objective and the constraints to a moderate size at one point. They guide the methods; the
//! verdict has no part in them.

use super::budget::Halting;
use super::program::{Candidate, Program};
use crate::linalg::vector;
use crate::objective::Bounds;

/// A function whose slope is within these is left as it was written. The upper is Wächter and Biegler's.
const MODERATE_SLOPES: [f64; 2] = [1e-2, 1e2];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Units {
    /// Those that the model is written in, as far as they are moderate.
    AsWritten,
    /// Each variable is measured by its size, and each function by its change over those.
    Relative,
}

pub struct Scaling {
    /// The unit of each variable.
    pub variables: Vec<f64>,
    pub objective: f64,
    pub rows: Vec<f64>,
    /// The change of the objective, and of each row, when the variables move by their units.
    pub objective_size: f64,
    pub row_sizes: Vec<f64>,
}

impl Scaling {
    /// The multipliers of the rows as written, from those of the scaled ones.
    pub fn unscaled(&self, multipliers: &[f64]) -> Vec<f64> {
        vector::from_fn(multipliers.len(), |row| multipliers[row] * self.rows[row] / self.objective)
    }

    /// A variable that is fixed gets 0.
    pub fn units(bounds: &Bounds, x: &[f64], units: Units) -> Vec<f64> {
        vector::from_fn(x.len(), |at| match (units, bounds.upper[at] - bounds.lower[at]) {
            (_, 0.0) => 0.0,
            (Units::AsWritten, _) => 1.0,
            (Units::Relative, width) => [x[at].abs(), width].into_iter().find(|size| size.is_normal()).unwrap_or(1.0),
        })
    }

    pub fn at(program: &mut Program, point: &Candidate, variables: Vec<f64>, units: Units) -> Halting<Scaling> {
        let x = &point.x;
        let [least, most] = if units == Units::Relative { [1.0; 2] } else { MODERATE_SLOPES };
        // A slope may be small by chance, so a function is scaled up only if its values are small too.
        let factor = |slope: f64, value: f64| match slope.max(value) {
            _ if slope > most => most / slope,
            size if size.is_normal() && size < least => least / size,
            _ => 1.0,
        };
        let gradient = program.objective_gradient(x)?;
        let slope =
            vector::largest(
                x.len(),
                |at| if gradient[at].is_finite() { (gradient[at] * variables[at]).abs() } else { 0.0 },
            );
        // At the unconstrained minimum, which is a natural start, only the curvature shows the objective's size.
        let mut value = point.objective.abs();
        if slope.max(value) < least && slope.max(value) > 0.0 {
            let (step, mut change) = (vector::from_fn(x.len(), |at| least * variables[at]), vec![0.0; x.len()]);
            program.counts.hessian_vector += 1;
            program.functions.objective().hessian_vector(x, &step, &mut change)?;
            let slope_nearby = vector::largest(x.len(), |at| (change[at] * variables[at]).abs());
            value = value.max(if slope_nearby.is_finite() { slope_nearby.min(least) } else { 0.0 });
        }
        let (slopes, limits) = (program.row_sizes(x, &variables)?, &program.limits);
        let distance =
            |row: usize| Some(limits.slack(row, point.values[row]).abs()).filter(|gap| gap.is_finite()).unwrap_or(0.0);
        let or_one = |size: f64| if size.is_normal() { size } else { 1.0 };
        Ok(Scaling {
            objective: factor(slope, value),
            rows: vector::from_fn(slopes.len(), |row| factor(slopes[row], distance(row))),
            objective_size: or_one(slope.max(value.min(1.0))),
            row_sizes: vector::from_fn(slopes.len(), |row| or_one(slopes[row].max(distance(row).min(1.0)))),
            variables,
        })
    }
}
