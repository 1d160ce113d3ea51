//! Conjugate gradients on the weighted Hessian, with Steihaug's exits.

use super::Curvature;
use crate::solve::problem::{Halting, Problem};
use crate::solve::vector;

pub struct Conjugate {
    /// The factor by which the residual must shrink.
    pub tolerance: f64,
    pub most_products: usize,
    /// The weighted length at which to stop, on the boundary.
    pub radius: f64,
    /// Weighted curvature below this ends the iteration.
    pub least_curvature: f64,
}

pub enum Exit {
    Solved,
    Boundary,
    OutOfProducts,
    /// Met a direction of too little curvature, which is given.
    Weak {
        direction: Vec<f64>,
        curvature: f64,
    },
}

impl Conjugate {
    /// Approximates the solution of `H step = right_side`, whose held entries must be zero.
    pub fn solve(
        &self,
        problem: &mut Problem,
        x: &[f64],
        curvature: &Curvature,
        right_side: &[f64],
    ) -> Halting<(Vec<f64>, Exit)> {
        let (dimension, weights) = (x.len(), &curvature.weights);
        let (mut step, mut residual, mut product) = (vec![0.0; dimension], right_side.to_vec(), vec![0.0; dimension]);
        let mut direction = vector::from_fn(dimension, |at| residual[at] / weights[at]);
        let mut size = vector::dot(&residual, &direction);
        // The weighted products step·step, step·direction and direction·direction follow by recurrence.
        let (goal, mut step_step, mut step_direction, mut direction_direction) =
            (self.tolerance.powi(2) * size, 0.0, 0.0, size);
        for _ in 0..self.most_products {
            if size <= goal {
                return Ok((step, Exit::Solved));
            }
            curvature.times(problem, x, &direction, &mut product)?;
            let bend = vector::dot(&direction, &product);
            let (length, is_firm) = (size / bend, bend > self.least_curvature * direction_direction);
            let reached = step_step + length * (2.0 * step_direction + length * direction_direction);
            if !is_firm || reached >= self.radius.powi(2) {
                if self.radius.is_finite() {
                    let room = self.radius.powi(2) - step_step;
                    let to_boundary =
                        room / (step_direction + (step_direction.powi(2) + direction_direction * room).sqrt());
                    vector::add_multiple(
                        if bend > 0.0 { to_boundary.min(length) } else { to_boundary },
                        &direction,
                        &mut step,
                    );
                }
                let weak = Exit::Weak { direction, curvature: bend / direction_direction };
                return Ok((step, if is_firm { Exit::Boundary } else { weak }));
            }
            vector::add_multiple(length, &direction, &mut step);
            let next_size = vector::fill_and_sum(&mut residual, |range, residual| {
                let entries = residual.iter_mut().zip(&product[range.clone()]).zip(&weights[range]);
                entries.fold(0.0, |sum, ((residual, product), weight)| {
                    *residual -= length * product;
                    sum + *residual * *residual / weight
                })
            });
            let carried = next_size / size;
            vector::update(&mut direction, |at, entry| residual[at] / weights[at] + carried * entry);
            (step_step, step_direction) = (reached, carried * (step_direction + length * direction_direction));
            (size, direction_direction) = (next_size, next_size + carried * carried * direction_direction);
        }
        Ok((step, if size <= goal { Exit::Solved } else { Exit::OutOfProducts }))
    }
}
