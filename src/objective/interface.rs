//! The trait that a problem implements, with what stands in for the answers that only a formula has.

use super::structure::{Hazard, HazardKind, Rounding, Sparsity};
use crate::error::Result;
use crate::linalg::least_squares::Reduction;
use crate::linalg::vector;

/// Enough that an instruction takes about as long to run as to start.
pub(crate) const DIRECTIONS_AT_ONCE: usize = 32;

/// Where the objective is undefined, its value is NaN. An `Err` means that it could not be evaluated at all, and ends
/// the run.
pub(crate) trait Objective {
    fn value(&mut self, x: &[f64]) -> Result<f64>;

    /// Returns the value too.
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64>;

    fn hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()>;

    /// The tensor of third derivatives, applied to three directions.
    fn third_derivative(&mut self, x: &[f64], directions: [&[f64]; 3]) -> Result<f64>;

    /// The time of one value, very roughly, in nanoseconds. It is worked out from sizes and never measured, so
    /// that choices based on it are the same on every run.
    fn work(&self) -> f64;

    /// Row by row, and symmetric to the last bit.
    fn hessian(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        hessian_by_products(x.len(), out, |direction, row| self.hessian_vector(x, direction, row))
    }

    /// Products with [`DIRECTIONS_AT_ONCE`] directions, which are the columns of a row-major matrix, as the results are.
    /// `None`, without asking for them, if that would be no quicker than one at a time.
    fn hessian_block(&mut self, _x: &[f64], _directions: &dyn Fn() -> Vec<f64>) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    fn sparsity(&mut self, dimension: usize) -> Result<Sparsity> {
        Ok(Sparsity::Dense { products: dimension })
    }

    /// Roughly the entries of that pattern, if they are known to be many before it is worked out, or else 0.
    fn entries_foreseen(&self) -> usize {
        0
    }

    /// A product with the part of the Hessian that has the pattern of [`Objective::sparsity`].
    fn sparse_hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        self.hessian_vector(x, direction, out)
    }

    /// A value that the objective is known never to go below, as 0 is for a sum of squares.
    fn floor(&self) -> f64 {
        f64::NEG_INFINITY
    }

    /// Whether it is known to depend on no variable.
    fn is_constant(&self) -> bool {
        false
    }

    /// Whether the value at `x` is known to be computed without any of these variables.
    fn ignores(&mut self, _x: &[f64], _variables: &[usize]) -> Result<bool> {
        Ok(false)
    }

    /// The number of residuals, if the objective is their sum of squares.
    fn residual_count(&self) -> Option<usize> {
        None
    }

    /// Hands the Jacobian and the residuals to `rows`.
    fn linearise(&mut self, _x: &[f64], _rows: &Reduction) -> Result<()> {
        Ok(())
    }

    /// Without a formula, this is what the derivatives fail to predict over steps too short for anything else to.
    /// Such objectives have no bounds.
    fn rounding(&mut self, x: &[f64]) -> Result<Rounding> {
        /// A change of a few ulps is lost when a variable is added to something larger, so longer ones are tried too.
        const RELATIVE_STEPS: [f64; 3] = [8.0 * f64::EPSILON, 1e-13, 1e-11];
        let (mut here, mut there, mut change) = (vec![0.0; x.len()], vec![0.0; x.len()], vec![0.0; x.len()]);
        let value = self.gradient(x, &mut here)?;
        let mut rounding = Rounding { value: f64::EPSILON * value.abs(), gradient: vec![0.0; x.len()], site: None };
        for (seed, relative) in (0..).zip(RELATIVE_STEPS) {
            let nearby = vector::from_fn(x.len(), |at| x[at] * (1.0 + relative * vector::scatter(seed, at)));
            let step = vector::from_fn(x.len(), |at| nearby[at] - x[at]);
            let rise = self.gradient(&nearby, &mut there)? - value;
            self.hessian_vector(x, &step, &mut change)?;
            rounding.value =
                rounding.value.max((rise - 0.5 * (vector::dot(&here, &step) + vector::dot(&there, &step))).abs());
            vector::update(&mut rounding.gradient, |at, most| {
                most.max((there[at] - here[at] - change[at]).abs()).max(f64::EPSILON / relative * change[at].abs())
            });
        }
        Ok(rounding)
    }

    /// Whether it is known that [`Objective::kinks`] finds none anywhere.
    fn is_smooth(&self) -> bool {
        false
    }

    /// The kinks, jumps and infinite slopes that are met on the way from `x` to `other`. Without a formula, the
    /// objective is taken to be smooth.
    fn kinks(&mut self, _x: &[f64], _other: &[f64]) -> Result<Vec<Hazard>> {
        Ok(Vec::new())
    }

    /// The operands that differ between `x` and `other`, but have no effect at either. Without a formula, variables
    /// with no slope at either point, where the objective is not 0, are taken to have been lost to underflow.
    fn plateaus(&mut self, x: &[f64], other: &[f64]) -> Result<Vec<Hazard>> {
        let (mut here, mut there) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        let is_zero = self.gradient(x, &mut here)? == 0.0;
        self.gradient(other, &mut there)?;
        let moves: Vec<f64> = vector::from_fn(x.len(), |at| other[at] - x[at]);
        let is_idle = (0..x.len()).all(|at| moves[at] == 0.0 || (here[at] == 0.0 && there[at] == 0.0));
        let lost = Hazard { kind: HazardKind::Underflow, site: None, affected: 1, unaffected: 0 };
        Ok(if is_idle && !is_zero { vec![lost] } else { Vec::new() })
    }
}

/// Fills a symmetric matrix from a product with each unit vector.
pub(crate) fn hessian_by_products<E>(
    side: usize,
    out: &mut [f64],
    mut times: impl FnMut(&[f64], &mut [f64]) -> Result<(), E>,
) -> Result<(), E> {
    let mut unit = vec![0.0; side];
    for row in 0..side {
        unit[row] = 1.0;
        times(&unit, &mut out[row * side..][..side])?;
        unit[row] = 0.0;
        (0..row).for_each(|column| out[column * side + row] = out[row * side + column]);
    }
    Ok(())
}
