//! The sparse Jacobian and the Hessian of the Lagrangian, each formed from a few products unless the problem can
//! give it whole.

use std::cell::OnceCell;
use std::sync::Arc;

use super::budget::Halting;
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
    /// Each is worked out when products are first needed.
    jacobian_colouring: OnceCell<JacobianColouring>,
    hessian_colouring: OnceCell<Colouring>,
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
        Ok(Kkt::new(&structure).map(|kkt| Matrices {
            kkt,
            jacobian_colouring: OnceCell::new(),
            hessian_colouring: OnceCell::new(),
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
        program.counts.jacobian += usize::from(program.rows() > 0);
        let jacobian = program.functions.jacobian(x).map_or_else(|| self.jacobian_by_products(program, x), Ok)?;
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
        let hessian = match program.functions.hessian(x, with_objective, multipliers) {
            Some(hessian) => {
                // It takes about as long as one product.
                program.counts.hessian_vector += 1;
                hessian
            }
            None => self.hessian_by_products(program, x, with_objective, multipliers)?,
        };
        self.hessian = self.structure.has_constant_hessian.then(|| hessian.clone());
        Ok(hessian)
    }

    fn jacobian_by_products(&self, program: &mut Program, x: &[f64]) -> Halting<Vec<f64>> {
        let rows = &self.structure.jacobian;
        self.jacobian_colouring.get_or_init(|| JacobianColouring::new(rows, x.len())).recover(rows, |product, out| {
            program.check_clock()?;
            match product {
                Product::Direct(direction) => program.functions.jacobian_vector(x, direction, out)?,
                Product::Transposed(weights) => _ = program.functions.lagrangian(false, weights).gradient(x, out)?,
            }
            Ok(())
        })
    }

    fn hessian_by_products(
        &self,
        program: &mut Program,
        x: &[f64],
        with_objective: bool,
        multipliers: &[f64],
    ) -> Halting<Vec<f64>> {
        let Structure { hessian, is_nonlinear, .. } = &*self.structure;
        let colouring = self.hessian_colouring.get_or_init(|| {
            let columns = is_nonlinear.iter().filter(|&&is_nonlinear| is_nonlinear).count();
            Colouring::new(hessian, columns / 2)
                .filter(|shared| shared.products() < columns)
                .unwrap_or_else(|| Colouring::one_by_one(is_nonlinear))
        });
        program.counts.hessian_vector += colouring.products();
        let (controls, started, lagrangian) =
            (program.controls, program.started, program.functions.lagrangian(with_objective, multipliers));
        colouring.recover(hessian, |direction, out| {
            controls.check_clock(started)?;
            Ok(lagrangian.hessian_vector(x, direction, out)?)
        })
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
