//! Preconditioned conjugate gradients, with Steihaug's exits.

use super::vector;

pub struct ConjugateGradients {
    /// The factor by which the residual must shrink.
    pub tolerance: f64,
    pub most_products: usize,
    /// The length, in the preconditioner's norm, at which to stop on the boundary.
    pub radius: f64,
    /// A Rayleigh quotient, in that norm too, at which to stop for a flat direction.
    pub flat: f64,
}

pub enum Exit {
    Solved,
    Boundary,
    OutOfProducts,
    /// The curvature along this direction is not positive.
    Indefinite(Vec<f64>),
    /// It is positive, but too small to count.
    Flat(Vec<f64>),
}

impl ConjugateGradients {
    /// With no boundary, and no direction too flat to follow.
    pub const fn new(tolerance: f64, most_products: usize) -> ConjugateGradients {
        ConjugateGradients { tolerance, most_products, radius: f64::INFINITY, flat: 0.0 }
    }

    /// Approximates the solution of `matrix·step = right_side`. Both closures write to their second argument.
    pub fn solve<E>(
        &self,
        right_side: &[f64],
        mut times: impl FnMut(&[f64], &mut [f64]) -> Result<(), E>,
        precondition: impl Fn(&[f64], &mut [f64]),
    ) -> Result<(Vec<f64>, Exit), E> {
        let len = right_side.len();
        let [mut step, mut residual, mut direction, mut product] = [len; 4].map(vector::zeros);
        vector::copy(right_side, &mut residual);
        precondition(&residual, &mut direction);
        let mut size = vector::dot(&residual, &direction);
        // The products step·step, step·direction and direction·direction in that norm follow by recurrence.
        let (goal, mut step_step, mut step_direction, mut direction_direction) =
            (self.tolerance.powi(2) * size, 0.0, 0.0, size);
        if size <= goal {
            return Ok((step, Exit::Solved));
        }
        for _ in 0..self.most_products {
            times(&direction, &mut product)?;
            let curvature = vector::dot(&direction, &product);
            let (length, is_convex) = (size / curvature, curvature > 0.0);
            let reached = step_step + length * (2.0 * step_direction + length * direction_direction);
            if !is_convex || reached >= self.radius.powi(2) {
                if self.radius.is_finite() {
                    let room = self.radius.powi(2) - step_step;
                    let to_boundary =
                        room / (step_direction + step_direction.hypot(direction_direction.sqrt() * room.sqrt()));
                    vector::add_multiple(to_boundary, &direction, &mut step);
                }
                return Ok((step, if is_convex { Exit::Boundary } else { Exit::Indefinite(direction) }));
            }
            if curvature < self.flat * direction_direction {
                return Ok((step, Exit::Flat(direction)));
            }
            vector::add_multiple(length, &direction, &mut step);
            vector::add_multiple(-length, &product, &mut residual);
            precondition(&residual, &mut product);
            let next_size = vector::dot(&residual, &product);
            if next_size <= goal {
                return Ok((step, Exit::Solved));
            }
            let carried = next_size / size;
            vector::update_from(&mut direction, [&product], |entry, [new]| new + carried * entry);
            (step_step, step_direction) = (reached, carried * (step_direction + length * direction_direction));
            (size, direction_direction) = (next_size, next_size + carried * carried * direction_direction);
        }
        Ok((step, Exit::OutOfProducts))
    }
}
