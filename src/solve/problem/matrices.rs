//! The sparse Jacobian and the Hessian of the Lagrangian, each formed from a few products.

use std::sync::Arc;

use super::budget::{Halt, Halting};
use super::kkt::Kkt;
use super::program::Program;
use crate::linalg::colouring::Colouring;
use crate::linalg::jacobian::{JacobianColouring, Product};
use crate::linalg::vector;
use crate::objective::Structure;
use crate::system::limits::ensure_memory;

/// Numbers held for each entry of the matrices, in copies, maps and a factor with little fill.
const MEMORY_PER_ENTRY: f64 = 30.0;

/// The first derivatives at a point.
pub struct Derivatives {
    pub gradient: Vec<f64>,
    pub jacobian: Vec<f64>,
}

pub struct Matrices {
    pub structure: Arc<Structure>,
    pub kkt: Kkt,
    jacobian_colouring: JacobianColouring,
    hessian_colouring: Colouring,
    /// Each is kept if it is the same at every point.
    jacobian: Option<Vec<f64>>,
    hessian: Option<Vec<f64>>,
}

impl Matrices {
    /// `None` if they are too large to form.
    pub fn new(program: &mut Program) -> Halting<Option<Matrices>> {
        let Some(structure) = program.functions.structure(program.bounds.lower.len())? else { return Ok(None) };
        let entries = structure.hessian.indices.len() + structure.jacobian.indices.len();
        if ensure_memory(MEMORY_PER_ENTRY * entries as f64, "the matrices").is_err() {
            return Ok(None);
        }
        let nonlinear = structure.is_nonlinear.iter().filter(|&&is_nonlinear| is_nonlinear).count();
        let shared = Colouring::new(&structure.hessian, nonlinear / 2).filter(|shared| shared.products() < nonlinear);
        Ok(Some(Matrices {
            kkt: Kkt::new(&structure),
            jacobian_colouring: JacobianColouring::new(&structure.jacobian, program.dimension()),
            hessian_colouring: shared.unwrap_or_else(|| Colouring::one_by_one(&structure.is_nonlinear)),
            structure: Arc::new(structure),
            jacobian: None,
            hessian: None,
        }))
    }

    pub fn derivatives(&mut self, program: &mut Program, x: &[f64]) -> Halting<Derivatives> {
        let gradient = program.objective_gradient(x)?;
        if let Some(jacobian) = self.jacobian.clone() {
            return Ok(Derivatives { gradient, jacobian });
        }
        program.counts.jacobian += usize::from(self.jacobian_colouring.products() > 0);
        let jacobian = self.jacobian_colouring.recover::<Halt>(&self.structure.jacobian, |product, out| {
            program.check_clock()?;
            match product {
                Product::Direct(direction) => program.functions.jacobian_vector(x, direction, out)?,
                Product::Transposed(weights) => _ = program.functions.lagrangian(false, weights).gradient(x, out)?,
            }
            Ok(())
        })?;
        self.jacobian = self.structure.has_constant_jacobian.then(|| jacobian.clone());
        Ok(Derivatives { gradient, jacobian })
    }

    pub fn hessian(
        &mut self,
        program: &mut Program,
        x: &[f64],
        with_objective: bool,
        multipliers: &[f64],
    ) -> Halting<Vec<f64>> {
        if !with_objective && self.structure.has_constant_jacobian {
            return Ok(vec![0.0; self.structure.hessian.indices.len()]);
        }
        if let Some(hessian) = &self.hessian {
            return Ok(hessian.clone());
        }
        program.counts.hessian_vector += self.hessian_colouring.products();
        let (controls, started) = (program.controls, program.started);
        let lagrangian = program.functions.lagrangian(with_objective, multipliers);
        let hessian = self.hessian_colouring.recover::<Halt>(&self.structure.hessian, |direction, out| {
            controls.check_clock(started)?;
            Ok(lagrangian.hessian_vector(x, direction, out)?)
        })?;
        self.hessian = self.structure.has_constant_hessian.then(|| hessian.clone());
        Ok(hessian)
    }

    /// The gradient of the Lagrangian. A row with no multiplier may have any derivatives.
    pub fn lagrangian_gradient(
        &self,
        Derivatives { gradient, jacobian }: &Derivatives,
        multipliers: &[f64],
    ) -> Vec<f64> {
        let (mut sum, rows) = (gradient.clone(), &self.structure.jacobian);
        for (row, &multiplier) in multipliers.iter().enumerate().filter(|&(_, &multiplier)| multiplier != 0.0) {
            for (&column, entry) in rows.list(row).iter().zip(&jacobian[rows.places(row)]) {
                sum[column as usize] += multiplier * entry;
            }
        }
        sum
    }

    /// For each row, the sum of `term` over its entries, each with its column.
    pub fn row_sums(&self, jacobian: &[f64], term: impl Fn(f64, usize) -> f64 + Sync) -> Vec<f64> {
        let rows = &self.structure.jacobian;
        let entries = |row: usize| jacobian[rows.places(row)].iter().zip(rows.list(row));
        vector::from_fn(rows.len(), |row| entries(row).map(|(&entry, &column)| term(entry, column as usize)).sum())
    }
}
