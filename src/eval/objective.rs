//! The evaluator as the solver sees it: a failure to run is an error at once, and the graph answers for its structure.

use super::evaluator::{Differentiation, Evaluator};
use super::function::Task;
use crate::error::Result;
use crate::linalg::least_squares::Reduction;
use crate::linalg::vector;
use crate::objective::{DIRECTIONS_AT_ONCE, Hazard, Objective, Rounding, Sparsity};

/// Forming a Hessian from its terms takes about as long as this many products with it.
const PRODUCTS_FOR_TERMS: usize = 10;

/// Turns bounds in units of ε into errors. An infinite slope makes a first-order bound meaningless, and is a hazard of
/// its own.
pub(super) fn in_absolute_terms<'e>(errors: impl IntoIterator<Item = &'e mut f64>) {
    errors.into_iter().for_each(|error| *error = if error.is_finite() { f64::EPSILON * *error } else { 0.0 });
}

impl Evaluator {
    pub(super) fn checked<T>(&mut self, evaluate: impl FnOnce(&mut Evaluator) -> T) -> Result<T> {
        let result = evaluate(self);
        self.finish().map(|()| result)
    }

    fn hazards(&mut self, task: Task, x: &[f64], other: &[f64]) -> Result<Vec<Hazard>> {
        let function = self.function().clone();
        let sites = function.hazard_sites(task)?;
        let mut counts = vec![0.0; 2 * sites.len()];
        self.checked(|evaluator| evaluator.run(task, x, other, &mut [&mut counts]))?;
        let hazard = |(&(kind, site), counts): (_, &[f64])| Hazard {
            kind,
            site,
            affected: counts[0] as usize,
            unaffected: counts[1] as usize,
        };
        Ok(sites.iter().zip(counts.chunks(2)).map(hazard).filter(|hazard| hazard.affected > 0).collect())
    }
}

impl Objective for Evaluator {
    fn value(&mut self, x: &[f64]) -> Result<f64> {
        self.checked(|evaluator| evaluator.value(x))
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<f64> {
        self.checked(|evaluator| evaluator.gradient(x, gradient))
    }

    fn hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        self.checked(|evaluator| evaluator.hessian_vector(x, direction, out))
    }

    fn third_derivative(&mut self, x: &[f64], directions: [&[f64]; 3]) -> Result<f64> {
        self.checked(|evaluator| evaluator.third_derivative(x, directions))
    }

    fn work(&self) -> f64 {
        self.function().work
    }

    fn hessian(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        self.checked(|evaluator| evaluator.hessian(x, out))
    }

    fn hessian_block(&mut self, x: &[f64], directions: &dyn Fn() -> Vec<f64>) -> Result<Option<Vec<f64>>> {
        let has_blocks = self.differentiation == Differentiation::Reverse && self.function().has_block_products();
        self.checked(|evaluator| {
            has_blocks.then(|| {
                let mut products = vec![0.0; x.len() * DIRECTIONS_AT_ONCE];
                evaluator.run(Task::HessianBlock, x, &directions(), &mut [&mut products]);
                products
            })
        })
    }

    fn sparsity(&mut self, dimension: usize) -> Result<Sparsity> {
        Ok(match self.function().sparse_part() {
            Some((pattern, low_rank)) => Sparsity::Sparse { pattern, low_rank },
            None => {
                Sparsity::Dense { products: if self.has_hessian_by_terms() { PRODUCTS_FOR_TERMS } else { dimension } }
            }
        })
    }

    fn entries_foreseen(&self) -> usize {
        self.function().entries_foreseen()
    }

    fn sparse_hessian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) -> Result<()> {
        self.checked(|evaluator| match evaluator.function().holds_arrays_apart() {
            true => _ = evaluator.run(Task::SparseHessianVector, x, direction, &mut [out]),
            false => evaluator.hessian_vector(x, direction, out),
        })
    }

    fn floor(&self) -> f64 {
        self.function().floor
    }

    fn is_constant(&self) -> bool {
        !self.function().graph().is_varying(self.function().objective)
    }

    /// A NaN shows in all that is computed from it, unless a choice is made on it.
    fn ignores(&mut self, x: &[f64], variables: &[usize]) -> Result<bool> {
        let mut marked = x.to_vec();
        variables.iter().for_each(|&at| marked[at] = f64::NAN);
        let makes_choices = self.function().has_branches || self.function().has_kinks;
        Ok(!makes_choices && Objective::value(self, &marked)? == Objective::value(self, x)?)
    }

    fn residual_count(&self) -> Option<usize> {
        self.function().residual_count
    }

    fn linearise(&mut self, x: &[f64], rows: &Reduction) -> Result<()> {
        self.checked(|evaluator| evaluator.linearise(x, rows))
    }

    fn rounding(&mut self, x: &[f64]) -> Result<Rounding> {
        let function = self.function().clone();
        let sites = function.rounding_sites()?;
        let (mut shares, mut gradient) = (vec![0.0; sites.len()], vector::zeros(x.len()));
        self.checked(|evaluator| evaluator.run(Task::Rounding, x, &[], &mut [&mut shares, &mut gradient]))?;
        in_absolute_terms(shares.iter_mut().chain(&mut gradient));
        let named = sites.iter().zip(&shares).filter_map(|(site, share)| Some(((*site)?, share)));
        let site = named.max_by(|a, b| a.1.total_cmp(b.1)).map(|(site, _)| site);
        Ok(Rounding { value: shares.iter().sum(), gradient, site })
    }

    fn is_smooth(&self) -> bool {
        !self.function().may_be_nonsmooth
    }

    fn kinks(&mut self, x: &[f64], other: &[f64]) -> Result<Vec<Hazard>> {
        if self.is_smooth() { Ok(Vec::new()) } else { self.hazards(Task::Kinks, x, other) }
    }

    fn plateaus(&mut self, x: &[f64], other: &[f64]) -> Result<Vec<Hazard>> {
        self.hazards(Task::Plateaus, x, other)
    }
}
