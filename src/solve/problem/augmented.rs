//! The augmented Lagrangian of Powell, Hestenes and Rockafellar, as an objective that any method can minimise.
//!
//! Where the constraints are met and the multipliers are those of the point, it equals the objective, and elsewhere in
//! the feasible set it is no higher. So a verified minimum of it that is feasible is a constrained minimum.

use std::sync::{Arc, Mutex};

use super::counted::ROUNDING_MARGIN;
use super::program::FEASIBLE;
use crate::error::Result;
use crate::linalg::least_squares::Reduction;
use crate::linalg::sparse::{MOST_PAIRS, Pattern, add_clique};
use crate::linalg::vector;
use crate::objective::{Bounds, Constrained, Hazard, Objective, Rounding, Sparsity, Structure};

/// A row of more variables than this would fill the Hessian, and is held apart as a term of low rank if there are few.
const LONGEST_ROW: usize = 40;
const MOST_HELD_ROWS: usize = 20;
/// The last values that are remembered. A line search accepts one of the last few that it has tried.
const REMEMBERED: usize = 64;

#[derive(Clone)]
pub struct Penalty {
    pub with_objective: bool,
    pub multipliers: Vec<f64>,
    pub weights: Vec<f64>,
}

impl Penalty {
    /// The distance from the limit that the penalty pulls a row towards, if it pulls.
    pub fn residual(&self, limits: &Bounds, row: usize, value: f64) -> Option<f64> {
        let shifted = value + self.multipliers[row] / self.weights[row];
        let target = limits.clamp(row, shifted);
        (target != shifted || limits.is_fixed(row)).then_some(value - target)
    }

    /// The multipliers for which the Lagrangian has the same gradient.
    pub fn estimates(&self, limits: &Bounds, values: &[f64]) -> Vec<f64> {
        let estimate = |row: usize, residual: f64| self.multipliers[row] + self.weights[row] * residual;
        vector::from_fn(values.len(), |row| {
            self.residual(limits, row, values[row]).map_or(0.0, |residual| estimate(row, residual))
        })
    }
}

/// What an observer needs to know of a point, beside the augmented value that it is found by.
#[derive(Clone, Copy)]
pub struct Reading {
    pub augmented: f64,
    pub objective: f64,
    pub largest_residual: f64,
}

/// The constraints at the last point.
#[derive(Default)]
struct Site {
    x: Vec<f64>,
    values: Vec<f64>,
    estimates: Vec<f64>,
    /// Empty until it is needed.
    rounding: Vec<f64>,
}

pub struct Augmented<'a> {
    functions: &'a mut dyn Constrained,
    structure: Option<Arc<Structure>>,
    limits: Arc<Bounds>,
    penalty: &'a Penalty,
    site: Site,
    is_held_apart: Vec<bool>,
    work: f64,
    floor: f64,
    residual_count: Option<usize>,
    /// The latest first.
    pub readings: Arc<Mutex<Vec<Reading>>>,
}

impl<'a> Augmented<'a> {
    pub fn new(
        functions: &'a mut dyn Constrained,
        structure: Option<Arc<Structure>>,
        penalty: &'a Penalty,
    ) -> Augmented<'a> {
        let (Penalty { with_objective, multipliers, weights }, rows) = (penalty, penalty.weights.len());
        let work = 2.0 * functions.lagrangian(true, multipliers).work();
        let objective = with_objective.then(|| functions.objective());
        let lowest_terms = vector::sum(rows, |row| multipliers[row].powi(2) / (2.0 * weights[row]));
        Augmented {
            floor: objective.as_ref().map_or(0.0, |objective| objective.floor()) - lowest_terms,
            residual_count: objective.map_or(Some(0), |objective| objective.residual_count()).map(|own| own + rows),
            limits: functions.limits(),
            site: Site::default(),
            is_held_apart: vec![false; rows],
            readings: Arc::default(),
            functions,
            structure,
            penalty,
            work,
        }
    }

    /// In place of the constraints' own.
    pub fn with_limits(self, limits: Bounds) -> Augmented<'a> {
        Augmented { limits: Arc::new(limits), ..self }
    }

    fn visit(&mut self, x: &[f64]) -> Result<()> {
        if self.site.x != x {
            let mut values = vec![0.0; self.penalty.weights.len()];
            self.functions.values(x, &mut values)?;
            let estimates = self.penalty.estimates(&self.limits, &values);
            self.site = Site { x: x.to_vec(), values, estimates, rounding: Vec::new() };
        }
        Ok(())
    }

    fn residual(&self, row: usize) -> Option<f64> {
        self.penalty.residual(&self.limits, row, self.site.values[row])
    }

    fn lagrangian(&mut self, x: &[f64]) -> Result<&mut dyn Objective> {
        self.visit(x)?;
        Ok(self.functions.lagrangian(self.penalty.with_objective, &self.site.estimates))
    }

    /// The weight of each row in the Hessian. An inequality that is pulled at no harder than its tolerance gets none,
    /// since the point is free to move to its other side.
    fn stiffness(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        self.visit(x)?;
        let (Site { estimates, rounding, .. }, weights) = (&mut self.site, &self.penalty.weights);
        if rounding.is_empty() {
            rounding.resize(weights.len(), 0.0);
            self.functions.rounding(x, rounding)?;
        }
        let least_pull = |row: usize| weights[row] * ROUNDING_MARGIN * FEASIBLE * rounding[row] / f64::EPSILON;
        let is_firm = |row: usize| self.limits.is_fixed(row) || estimates[row].abs() > least_pull(row);
        Ok(vector::from_fn(weights.len(), |row| if is_firm(row) { weights[row] } else { 0.0 }))
    }

    /// The change of the estimates along a direction.
    fn pull(&mut self, x: &[f64], direction: &[f64]) -> Result<Vec<f64>> {
        let (stiffness, mut change) = (self.stiffness(x)?, vec![0.0; self.penalty.weights.len()]);
        self.functions.jacobian_vector(x, direction, &mut change)?;
        vector::update(&mut change, |row, change| if stiffness[row] == 0.0 { 0.0 } else { stiffness[row] * change });
        Ok(change)
    }

    fn hessian_vector_with(&mut self, x: &[f64], direction: &[f64], pull: &[f64], out: &mut [f64]) -> Result<()> {
        let mut across = vec![0.0; x.len()];
        self.functions.lagrangian(false, pull).gradient(x, &mut across)?;
        self.lagrangian(x)?.hessian_vector(x, direction, out)?;
        vector::add_multiple(1.0, &across, out);
        Ok(())
    }
}

impl Objective for Augmented<'_> {
    fn value(&mut self, x: &[f64]) -> Result<f64> {
        self.visit(x)?;
        let Penalty { with_objective, multipliers, weights } = self.penalty;
        let objective = self.functions.objective().value(x)?;
        let (mut augmented, mut largest_residual) = (if *with_objective { objective } else { 0.0 }, 0.0_f64);
        for (row, (multiplier, weight)) in multipliers.iter().zip(weights).enumerate() {
            let residual = self.residual(row);
            largest_residual = largest_residual.max(residual.map_or(0.0, f64::abs));
            let residual = residual.unwrap_or(-multiplier / weight);
            augmented += residual * (multiplier + 0.5 * weight * residual);
        }
        // A point at which the objective is undefined is of no use, even to a search for a feasible one.
        let augmented = if objective.is_nan() || objective == f64::INFINITY { objective } else { augmented };
        if let Ok(mut readings) = self.readings.lock() {
            readings.truncate(REMEMBERED - 1);
            readings.insert(0, Reading { augmented, objective, largest_residual });
        }
        Ok(augmented)
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.lagrangian(x)?.gradient(x, gradient)?;
        self.value(x)
    }

    fn hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        let pull = self.pull(x, direction)?;
        self.hessian_vector_with(x, direction, &pull, out)
    }

    fn sparse_hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        let mut pull = self.pull(x, direction)?;
        let is_held_apart = &self.is_held_apart;
        vector::update(&mut pull, |row, pull| if is_held_apart[row] { 0.0 } else { pull });
        self.hessian_vector_with(x, direction, &pull, out)
    }

    fn third_derivative(&mut self, x: &[f64], [u, v, w]: [&[f64]; 3]) -> Result<f64> {
        let (mut sum, mut product) = (self.lagrangian(x)?.third_derivative(x, [u, v, w])?, vec![0.0; x.len()]);
        for [along, left, right] in [[u, v, w], [v, w, u], [w, u, v]] {
            let pull = self.pull(x, along)?;
            self.functions.lagrangian(false, &pull).hessian_vector(x, right, &mut product)?;
            sum += vector::dot(left, &product);
        }
        Ok(sum)
    }

    fn work(&self) -> f64 {
        self.work
    }

    fn sparsity(&mut self, dimension: usize) -> Result<Sparsity> {
        let dense = Sparsity::Dense { products: dimension };
        let Some(Structure { jacobian, hessian, .. }) = self.structure.as_deref() else { return Ok(dense) };
        let is_long: Vec<bool> = (0..jacobian.len()).map(|row| jacobian.list(row).len() > LONGEST_ROW).collect();
        let long_rows = is_long.iter().filter(|&&is_long| is_long).count();
        let low_rank = if long_rows <= MOST_HELD_ROWS { long_rows } else { 0 };
        if low_rank > 0 {
            self.is_held_apart = is_long;
        }
        let rows = || (0..jacobian.len()).filter(|&row| !self.is_held_apart[row]).map(|row| jacobian.list(row));
        if rows().map(|row| (row.len() as f64).powi(2) / 2.0).sum::<f64>() > MOST_PAIRS {
            return Ok(dense);
        }
        let pattern = Pattern::from_pairs(dimension, |add| {
            hessian.pairs().for_each(|(column, row, _)| add(column as u32, row as u32));
            rows().for_each(|row| add_clique(row, add));
        });
        Ok(Sparsity::Sparse { pattern, low_rank })
    }

    fn floor(&self) -> f64 {
        self.floor
    }

    fn residual_count(&self) -> Option<usize> {
        self.residual_count
    }

    fn linearise(&mut self, x: &[f64], reduction: &Reduction) -> Result<()> {
        if self.penalty.with_objective {
            self.functions.objective().linearise(x, reduction)?;
        }
        self.visit(x)?;
        let weights = &self.penalty.weights;
        let roots: Vec<f64> =
            (0..weights.len()).map(|row| self.residual(row).map_or(0.0, |_| (weights[row] / 2.0).sqrt())).collect();
        let (mut columns, mut unit) = (vec![vec![0.0; roots.len()]; x.len()], vec![0.0; x.len()]);
        for (variable, column) in columns.iter_mut().enumerate() {
            unit[variable] = 1.0;
            self.functions.jacobian_vector(x, &unit, column)?;
            unit[variable] = 0.0;
            vector::update(column, |row, entry| if roots[row] == 0.0 { 0.0 } else { roots[row] * entry });
        }
        columns.push((0..roots.len()).map(|row| roots[row] * self.site.estimates[row] / weights[row]).collect());
        reduction.take(0, &columns.iter().map(Vec::as_slice).collect::<Vec<_>>());
        Ok(())
    }

    fn rounding(&mut self, x: &[f64]) -> Result<Rounding> {
        let mut rounding = self.lagrangian(x)?.rounding(x)?;
        self.stiffness(x)?;
        // The estimates inherit the rows' errors. With those as multipliers, in units of ε, the bound of a gradient is
        // the sum of their effects.
        let error =
            |row: usize| self.residual(row).map_or(0.0, |_| self.penalty.weights[row] * self.site.rounding[row]);
        let errors: Vec<f64> = (0..self.site.values.len()).map(|row| error(row) / f64::EPSILON).collect();
        let inherited = self.functions.lagrangian(false, &errors).rounding(x)?.gradient;
        vector::add_multiple(1.0, &inherited, &mut rounding.gradient);
        let Site { estimates, rounding: rows, .. } = &self.site;
        rounding.value +=
            vector::sum(rows.len(), |row| (estimates[row].abs() + f64::EPSILON * errors[row]) * rows[row]);
        Ok(rounding)
    }

    fn kinks(&mut self, x: &[f64], other: &[f64]) -> Result<Vec<Hazard>> {
        self.lagrangian(x)?.kinks(x, other)
    }

    fn plateaus(&mut self, x: &[f64], other: &[f64]) -> Result<Vec<Hazard>> {
        let weights = self.stiffness(x)?;
        self.functions.lagrangian(self.penalty.with_objective, &weights).plateaus(x, other)
    }
}
