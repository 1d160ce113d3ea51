//! The first-order conditions at a point, with the bounds on their rounding and the matrix of Newton's step on them.
//! Vectors hold the variables and then the rows.

use crate::linalg::indefinite::{BALANCED, MOST_BALANCING_ROUNDS};
use crate::linalg::vector;
use crate::objective::Rounding;
use crate::solve::problem::{Candidate, FEASIBLE, Halting, Matrices, Program, ROUNDING_MARGIN};
use crate::solve::verdict::NEGLIGIBLE;

pub struct Conditions<'a> {
    pub point: &'a Candidate,
    pub jacobian: Vec<f64>,
    pub hessian: Vec<f64>,
    /// The gradient of the Lagrangian, and then the distance of each row above its nearer limit.
    pub residuals: Vec<f64>,
    pub rounding: Vec<f64>,
    /// That of the Lagrangian's value.
    pub value_rounding: f64,
    /// How large a residual may be and still count as zero.
    pub tolerances: Vec<f64>,
}

impl<'a> Conditions<'a> {
    pub fn new(program: &mut Program, matrices: &mut Matrices, point: &'a Candidate) -> Halting<Conditions<'a>> {
        let Candidate { x, values, multipliers, .. } = point;
        let (derivatives, limits) = (matrices.derivatives(program, x)?, program.limits.clone());
        let mut residuals = matrices.lagrangian_gradient(&derivatives, multipliers);
        let Rounding { value: value_rounding, gradient: mut rounding, .. } =
            program.functions.lagrangian(true, multipliers).rounding(x)?;
        let mut terms = vector::from_fn(x.len(), |at| derivatives.gradient[at].abs());
        for (row, column, place) in matrices.structure.jacobian.pairs().filter(|&(row, ..)| multipliers[row] != 0.0) {
            terms[column] += (multipliers[row] * derivatives.jacobian[place]).abs();
        }
        let sizes =
            matrices.row_sums(
                &derivatives.jacobian,
                |entry, column| if x[column] == 0.0 { 0.0 } else { (entry * x[column]).abs() },
            );
        rounding.extend(program.rounding(point)?);
        for (row, (&value, size)) in values.iter().zip(sizes).enumerate() {
            let is_upper = if multipliers[row] == 0.0 {
                limits.upper[row] - value < value - limits.lower[row]
            } else {
                multipliers[row] > 0.0
            };
            residuals.push(value - if is_upper { limits.upper[row] } else { limits.lower[row] });
            terms.push(size + value.abs());
        }
        let tolerances = vector::from_fn(terms.len(), |at| {
            ROUNDING_MARGIN * rounding[at] + if terms[at].is_finite() { FEASIBLE * terms[at] } else { 0.0 }
        });
        let hessian = matrices.hessian(program, x, true, multipliers)?;
        Ok(Conditions {
            point,
            jacobian: derivatives.jacobian,
            hessian,
            residuals,
            rounding,
            value_rounding,
            tolerances,
        })
    }

    pub fn is_zero(&self, at: usize) -> bool {
        self.residuals[at].abs() <= self.tolerances[at]
    }

    /// Whether a bound holds the variable against its gradient.
    pub fn is_pressed(&self, program: &Program, variable: usize) -> bool {
        program.bounds.blocks(variable, self.point.x[variable], -self.residuals[variable])
    }

    pub fn is_met(&self, program: &Program, row: usize) -> bool {
        program.violation(self.point, row) <= self.tolerances[program.dimension() + row]
    }

    /// Rule 1. Every row is met, one with a multiplier is at the limit that its sign belongs to, and the gradient of the
    /// Lagrangian is zero but for what presses against bounds.
    pub fn hold(&self, program: &Program) -> bool {
        let (dimension, multipliers) = (program.dimension(), &self.point.multipliers);
        (0..dimension).all(|at| self.is_zero(at) || self.is_pressed(program, at))
            && (0..multipliers.len())
                .all(|row| self.is_met(program, row) && (multipliers[row] == 0.0 || self.is_zero(dimension + row)))
    }

    /// Whether a force on a variable is more than negligible beside the others on it.
    pub fn is_firm(&self, variable: usize, force: f64) -> bool {
        force.abs() > NEGLIGIBLE / FEASIBLE * self.tolerances[variable]
    }

    /// Scales for which no entry of the matrix is far above 1, and each row has one near it (Ruiz's equilibration).
    /// `hessian` stands for the sizes of the Hessian's terms.
    pub fn scales(&self, matrices: &Matrices, hessian: &[f64], held: &[bool]) -> Vec<f64> {
        let (structure, dimension) = (&matrices.structure, self.point.x.len());
        let of_hessian = structure.hessian.entries().map(|(row, column, place)| (row, column, hessian[place].abs()));
        let of_rows = structure
            .jacobian
            .pairs()
            .map(|(row, column, place)| (dimension + row, column, self.jacobian[place].abs()));
        let entries: Vec<_> = of_hessian
            .chain(of_rows)
            .filter(|&(row, column, size)| !held[row] && !held[column] && size.is_normal())
            .collect();
        // The unit of the objective is chosen first, so that the Hessian and the rows carry equal weight.
        let largest =
            entries.iter().filter(|(row, ..)| *row < dimension).fold(0.0, |largest, &(.., size)| size.max(largest));
        let pull = vector::largest(held.len() - dimension, |row| self.point.multipliers[row].abs());
        let unit = [largest, pull].into_iter().find(|size| size.is_normal()).unwrap_or(1.0).sqrt();
        let mut scales = vector::from_fn(held.len(), |at| if at < dimension { 1.0 / unit } else { unit });
        for round in 0..MOST_BALANCING_ROUNDS {
            let mut sizes = vec![0.0_f64; held.len()];
            for &(row, column, size) in &entries {
                let scaled = size * scales[row] * scales[column];
                (sizes[row], sizes[column]) = (sizes[row].max(scaled), sizes[column].max(scaled));
            }
            if round > 0 && sizes.iter().all(|&size| size == 0.0 || (1.0 / BALANCED..BALANCED).contains(&size)) {
                break;
            }
            let divisor = |at: usize| match sizes[at] {
                size if !size.is_normal() => 1.0,
                size if round > 0 => size.sqrt(),
                size => {
                    if at < dimension {
                        1.0
                    } else {
                        size
                    }
                }
            };
            vector::update(&mut scales, |at, scale| scale / divisor(at));
        }
        scales
    }

    /// Newton's step, to be subtracted, with the scales that it was worked out in. `shift` keeps it short where the
    /// solution or its multipliers are not unique.
    pub fn step(&self, matrices: &mut Matrices, held: &[bool], shift: f64) -> Option<(Vec<f64>, Vec<f64>)> {
        let scales = self.scales(matrices, &self.hessian, held);
        matrices.kkt.factor(&self.hessian, &self.jacobian, &self.shifts(&scales, |_| shift), held);
        let correction = matrices.kkt.solve(&self.residuals);
        correction.iter().all(|entry| entry.is_finite()).then_some((correction, scales))
    }

    /// What moves each scaled diagonal entry by `shift`, the rows' downwards.
    pub fn shifts(&self, scales: &[f64], shift: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
        let sign = |at: usize| if at < self.point.x.len() { 1.0 } else { -1.0 };
        vector::from_fn(scales.len(), |at| sign(at) * shift(at) / scales[at].powi(2))
    }
}
