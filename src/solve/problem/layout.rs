//! How the Hessian is formed and factored, and whether that is cheaper than working with products. The choice rests
//! on sizes alone, so it is the same at every point and on every machine.

use std::sync::OnceLock;

use super::budget::{Halt, Halting};
use crate::error::Result;
use crate::linalg::cholesky::Analysis;
use crate::linalg::colouring::Colouring;
use crate::linalg::sparse::{LARGEST_DENSE, Pattern};
use crate::objective::{Objective, Sparsity, hessian_by_products};
use crate::system::limits::ensure_memory;

/// Up to this many variables, finding a pattern would take longer than it saves.
const ALWAYS_DENSE: usize = 24;
/// A sparse factorisation of this many multiplications takes a few seconds.
const MOST_MULTIPLICATIONS: f64 = 3e10;
const MOST_FACTOR_ENTRIES: f64 = 2e8;
const MOST_COLOURS: usize = 1000;
/// Nanoseconds for a multiplication in a large factorisation.
const MULTIPLICATION_TIME: f64 = 0.1;
/// A product with the Hessian takes about as long as this many values.
const VALUES_PER_PRODUCT: f64 = 3.0;
/// Conjugate gradients seldom get by on fewer products than this, so a matrix that costs no more is formed at once.
const USUAL_PRODUCTS: f64 = 300.0;
/// And so is one that takes under this many nanoseconds.
const UNNOTICED_TIME: f64 = 5e6;

pub struct Layout {
    /// `None` for a dense matrix.
    colouring: Option<Colouring>,
    /// A dense one waits until it is needed.
    analysis: OnceLock<Analysis>,
    /// The rank of what the formed matrix lacks.
    pub low_rank: usize,
    /// Products that forming it takes.
    pub products: usize,
    /// Products that take as long as forming and factoring it.
    pub cost_in_products: usize,
    /// Whether to form it without trying conjugate gradients first.
    pub is_cheap: bool,
    /// Whether forming and factoring it takes no time that a user would notice.
    pub is_instant: bool,
    dimension: usize,
}

impl Layout {
    pub fn choose(objective: &mut dyn Objective, dimension: usize) -> Result<Option<Layout>> {
        let sparsity = if dimension <= ALWAYS_DENSE {
            Sparsity::Dense { products: dimension }
        } else {
            objective.sparsity(dimension)?
        };
        let product_time = VALUES_PER_PRODUCT * (objective.work() + dimension as f64);
        let layout = |colouring, analysis, low_rank, products: usize, multiplications: f64| {
            let time = products as f64 * product_time + MULTIPLICATION_TIME * multiplications;
            let (is_instant, cost_in_products) = (time <= UNNOTICED_TIME, (time / product_time) as usize);
            let is_cheap = is_instant || time <= USUAL_PRODUCTS * product_time;
            Layout { colouring, analysis, low_rank, products, cost_in_products, is_cheap, is_instant, dimension }
        };
        let dense_products = match sparsity {
            Sparsity::Dense { products } => products,
            Sparsity::Sparse { pattern, low_rank } => {
                let fits = |entries: f64, multiplications: f64| {
                    entries <= MOST_FACTOR_ENTRIES
                        && multiplications <= MOST_MULTIPLICATIONS
                        && ensure_memory(3.0 * entries, "the Hessian").is_ok()
                };
                // Where the whole matrix costs little, it is simpler than one with a term held apart.
                let whole = layout(None, OnceLock::new(), 0, dimension, (dimension as f64).powi(3) / 6.0);
                if !(low_rank > 0 && whole.is_instant)
                    && let Some(colouring) = Colouring::new(&pattern, MOST_COLOURS)
                    && let Some(analysis) = Analysis::new(pattern, fits)
                {
                    let (products, multiplications) = (colouring.products(), analysis.multiplications);
                    return Ok(Some(layout(Some(colouring), analysis.into(), low_rank, products, multiplications)));
                }
                dimension
            }
        };
        let fits = dimension <= LARGEST_DENSE && ensure_memory(3.0 * (dimension as f64).powi(2), "the Hessian").is_ok();
        Ok(fits.then(|| layout(None, OnceLock::new(), 0, dense_products, (dimension as f64).powi(3) / 6.0)))
    }

    pub fn analysis(&self) -> &Analysis {
        self.analysis.get_or_init(|| Analysis::new(Pattern::dense(self.dimension), |_, _| true).expect("there is room"))
    }

    /// The entries of the pattern at `x`. `before_product` may stop the work.
    pub fn form(
        &self,
        objective: &mut dyn Objective,
        x: &[f64],
        mut before_product: impl FnMut() -> Halting<()>,
    ) -> Halting<Vec<f64>> {
        let (pattern, side) = (&self.analysis().pattern, x.len());
        if let Some(colouring) = &self.colouring {
            return colouring.recover(pattern, |direction, out| {
                before_product()?;
                Ok(objective.sparse_hessian_vector(x, direction, out)?)
            });
        }
        let mut square = vec![0.0; side * side];
        if self.products < side {
            objective.hessian(x, &mut square)?;
        } else {
            hessian_by_products::<Halt>(side, &mut square, |direction, out| {
                before_product()?;
                Ok(objective.hessian_vector(x, direction, out)?)
            })?;
        }
        Ok((0..side).flat_map(|column| &square[column * side + column..(column + 1) * side]).copied().collect())
    }
}
