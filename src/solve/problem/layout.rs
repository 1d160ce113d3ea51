//! How the Hessian is formed and factored, and whether that is cheaper than working with products. The choice rests
//! on sizes alone, so it is the same at every point, and on every machine that has the memory.

use std::sync::{Arc, OnceLock};

use super::budget::{Halting, VALUES_PER_PRODUCT};
use crate::error::Result;
use crate::linalg::colouring::Colouring;
use crate::linalg::ldlt::{Order, Tree};
use crate::linalg::separator::widest_separator;
use crate::linalg::sparse::{LARGEST_DENSE, Pattern};
use crate::objective::{DIRECTIONS_AT_ONCE, Objective, Sparsity};
use crate::system::limits::ensure_memory;

/// Up to this many variables, finding a pattern would take longer than it saves.
const ALWAYS_DENSE: usize = 24;
/// A sparse factorisation of this many multiplications takes a few seconds.
const MOST_MULTIPLICATIONS: f64 = 3e10;
const MOST_FACTOR_ENTRIES: f64 = 2e8;
/// Numbers held for each entry of a factor.
const MEMORY_PER_ENTRY: f64 = 3.0;
const MOST_COLOURS: usize = 1000;
/// Nanoseconds for a multiplication in a large factorisation.
const MULTIPLICATION_TIME: f64 = 0.1;
/// And for all else that is done with an entry of a dense one: it is gathered, weighed, shifted, and read in every solve.
const DENSE_ENTRY_TIME: f64 = 100.0;
/// And for an entry of any factor in one solve, which reads it twice from memory.
const SOLVE_ENTRY_TIME: f64 = 1.0;
/// Solves in a Newton step. Each takes a product for every term of low rank that the factor lacks.
const SOLVES_PER_STEP: usize = 4;
/// Conjugate gradients seldom get by on fewer products than this, so a matrix that costs no more is formed at once.
const USUAL_PRODUCTS: f64 = 300.0;
/// And so is one that takes under this many nanoseconds.
const UNNOTICED_TIME: f64 = 5e6;
/// A twentieth of a second.
const NOTICED_TIME: f64 = 5e7;
/// Nanoseconds for colouring and ordering, for each entry of a pattern; and for the first factor on top of that.
const ANALYSIS_TIME: f64 = 200.0;
const FIRST_FACTOR_TIME: f64 = 200.0;
/// And for each neighbour of a neighbour that colouring looks at, which is most of it where rows are long.
const NEIGHBOUR_TIME: f64 = 1.0;
/// A well-conditioned problem is solved and verified in about this many products, so a dearer factor is put off.
const FEWEST_PRODUCTS: f64 = 20.0;
/// A pattern that has not been listed is taken to have this many entries for each variable, as a small stencil's has.
const USUAL_ROW: usize = 4;
/// A factor's multiplications over the cube of its widest separator: about 10 for a grid, and less for a random graph.
const FILL_PER_CUBE: f64 = 4.0;
/// The fill is only a guess until the ordering is done, so it puts that off by no more than this.
const MOST_PRODUCTS_FOR_FILL: f64 = 2000.0;
/// A band needs no ordering, but its colouring takes time as the square of its width.
const NARROW_BAND: usize = 8;

pub enum Choice {
    /// `None` if the Hessian is too large to form.
    Made(Option<Arc<Layout>>),
    /// Products should be tried first, about as many as a matrix would cost.
    PutOff { products: usize },
}

impl Choice {
    /// Whether the matrix is cheap, or could turn out to be.
    pub fn may_be_cheap(&self) -> bool {
        match self {
            Choice::Made(layout) => layout.as_ref().is_some_and(|layout| layout.is_formed_at_once),
            Choice::PutOff { products } => *products as f64 <= USUAL_PRODUCTS,
        }
    }
}

pub struct Analysis {
    pub pattern: Pattern,
    pub tree: Tree,
}

pub struct Layout {
    /// `None` for a dense matrix.
    colouring: Option<Colouring>,
    /// A dense one waits until it is needed.
    analysis: OnceLock<Analysis>,
    /// The rank of what the formed matrix lacks.
    pub low_rank: usize,
    /// Products that forming it takes.
    pub products: usize,
    /// Products that take as long as forming and factoring it, and making up for what it lacks.
    pub cost_in_products: usize,
    /// Iterations of conjugate gradients that take as long, if each also solves with a factor.
    pub cost_in_iterations: usize,
    /// Whether it costs no more than conjugate gradients usually do.
    pub is_cheap: bool,
    /// Whether to form it without trying them first. A dense factor waits if it is slow, and an easy problem needs less.
    pub is_formed_at_once: bool,
    /// Whether forming and factoring it takes no time that a user would notice.
    pub is_instant: bool,
    /// Whether a user would notice even if that were done only once.
    pub is_slow: bool,
    dimension: usize,
}

impl Layout {
    pub fn choose(objective: &mut dyn Objective, dimension: usize, may_put_off: bool) -> Result<Choice> {
        let product_time = VALUES_PER_PRODUCT * (objective.work() + dimension as f64);
        let until_factored = |entries: usize| (ANALYSIS_TIME + FIRST_FACTOR_TIME) * entries as f64;
        let put_off = |entries: usize, pattern: Option<&Pattern>| {
            let is_dear = ANALYSIS_TIME * entries as f64 > UNNOTICED_TIME
                && until_factored(entries) > FEWEST_PRODUCTS * product_time;
            let colouring = NEIGHBOUR_TIME * (2.0 * entries as f64).powi(2) / dimension as f64;
            (may_put_off && is_dear).then(|| {
                let fill = MULTIPLICATION_TIME * FILL_PER_CUBE * (pattern.map_or(0, widest_separator) as f64).powi(3);
                let expected = if pattern.is_some() { entries } else { entries.max(USUAL_ROW * dimension) };
                let time = until_factored(expected) + colouring;
                Choice::PutOff {
                    products: (time / product_time + MOST_PRODUCTS_FOR_FILL.min(fill / product_time)) as usize,
                }
            })
        };
        // If a diagonal or what is foreseen would be too much, even the pattern does not pay.
        if let Some(choice) = put_off(dimension.max(objective.entries_foreseen()), None) {
            return Ok(choice);
        }
        let sparsity = if dimension <= ALWAYS_DENSE {
            Sparsity::Dense { products: dimension }
        } else {
            objective.sparsity(dimension)?
        };
        let layout = |colouring: Option<Colouring>,
                      analysis,
                      low_rank: usize,
                      products: usize,
                      [entries, multiplications]: [f64; 2]| {
            let for_low_rank = if low_rank > 0 { SOLVES_PER_STEP * (low_rank + 1) } else { 0 };
            let time = (products + for_low_rank) as f64 * product_time + MULTIPLICATION_TIME * multiplications;
            let (is_instant, cost_in_products) = (time <= UNNOTICED_TIME, (time / product_time) as usize);
            let handling = if colouring.is_none() { DENSE_ENTRY_TIME * entries } else { 0.0 };
            let is_slow = time + handling > NOTICED_TIME;
            let is_cheap = is_instant || time + handling <= USUAL_PRODUCTS * product_time;
            let factoring = handling + MULTIPLICATION_TIME * multiplications;
            let waits = colouring.is_none() && factoring > NOTICED_TIME.max(FEWEST_PRODUCTS * product_time);
            Layout {
                colouring,
                analysis,
                low_rank,
                products,
                cost_in_products,
                cost_in_iterations: ((time + handling) / (product_time + SOLVE_ENTRY_TIME * entries)) as usize,
                is_cheap,
                is_formed_at_once: is_cheap && !waits,
                is_instant,
                is_slow,
                dimension,
            }
        };
        let dense_factor = [(dimension as f64).powi(2) / 2.0, (dimension as f64).powi(3) / 6.0];
        let dense_products = match sparsity {
            Sparsity::Dense { products } => products,
            Sparsity::Sparse { pattern, low_rank } => {
                let is_narrow_band = pattern.indices.len() <= NARROW_BAND * dimension && pattern.has_tight_envelope();
                if !is_narrow_band && let Some(choice) = put_off(pattern.indices.len(), Some(&pattern)) {
                    return Ok(choice);
                }
                let fits = |entries: f64, multiplications: f64| {
                    entries <= MOST_FACTOR_ENTRIES
                        && multiplications <= MOST_MULTIPLICATIONS
                        && ensure_memory(MEMORY_PER_ENTRY * entries, "the Hessian").is_ok()
                };
                // Where the whole matrix costs little, it is simpler than one with a term held apart.
                let whole = layout(None, OnceLock::new(), 0, dimension, dense_factor);
                if !(low_rank > 0 && whole.is_instant)
                    && let Some(colouring) = Colouring::new(&pattern, MOST_COLOURS)
                    && let Some(order) =
                        Order::new(&pattern).filter(|order| fits(order.entries(), order.multiplications()))
                {
                    let (products, factor) = (colouring.products(), [order.entries(), order.multiplications()]);
                    let analysis = Analysis { tree: Tree::new(&pattern, &order), pattern };
                    let sparse = layout(Some(colouring), analysis.into(), low_rank, products, factor);
                    return Ok(Choice::Made(Some(Arc::new(sparse))));
                }
                dimension
            }
        };
        let fits = dimension <= LARGEST_DENSE
            && ensure_memory(MEMORY_PER_ENTRY * (dimension as f64).powi(2), "the Hessian").is_ok();
        let dense = layout(None, OnceLock::new(), 0, dense_products, dense_factor);
        Ok(Choice::Made(fits.then(|| Arc::new(dense))))
    }

    pub fn is_dense(&self) -> bool {
        self.colouring.is_none()
    }

    /// Whether the whole Hessian is one sparse matrix.
    pub fn is_sparse(&self) -> bool {
        self.colouring.is_some() && self.low_rank == 0
    }

    pub fn analysis(&self) -> &Analysis {
        self.analysis.get_or_init(|| {
            let pattern = Pattern::dense(self.dimension);
            Analysis { tree: Tree::new(&pattern, &Order::dense(self.dimension)), pattern }
        })
    }

    /// The entries of the pattern at `x`, from blocks of products if `in_blocks` and the objective has them.
    /// `before_product` may stop the work.
    pub fn form(
        &self,
        objective: &mut dyn Objective,
        x: &[f64],
        in_blocks: bool,
        mut before_product: impl FnMut() -> Halting<()>,
    ) -> Halting<Vec<f64>> {
        let (pattern, side) = (&self.analysis().pattern, x.len());
        if self.is_dense() && self.products < side {
            let mut square = vec![0.0; side * side];
            objective.hessian(x, &mut square)?;
            return Ok(Vec::from_iter(square.chunks(side).enumerate().map(|(at, row)| &row[at..])).concat());
        }
        let every_column = self.is_dense().then(|| Colouring::one_by_one(&vec![true; side]));
        let colouring = self.colouring.as_ref().or(every_column.as_ref()).expect("one of the two is there");
        let (mut done, mut block) = (0, None);
        colouring.recover(pattern, |direction, out| {
            before_product()?;
            let column = done % DIRECTIONS_AT_ONCE;
            if in_blocks && self.low_rank == 0 && column == 0 {
                block = objective.hessian_block(x, &|| directions_from(colouring, done, side))?;
            }
            done += 1;
            match (&block, &self.colouring) {
                (Some(block), _) => {
                    out.iter_mut().zip(block.chunks(DIRECTIONS_AT_ONCE)).for_each(|(out, row)| *out = row[column])
                }
                (None, Some(_)) => objective.sparse_hessian_vector(x, direction, out)?,
                (None, None) => objective.hessian_vector(x, direction, out)?,
            }
            Ok(())
        })
    }
}

/// The directions of a block of products, as the columns of a matrix.
fn directions_from(colouring: &Colouring, first: usize, side: usize) -> Vec<f64> {
    let mut directions = vec![0.0; side * DIRECTIONS_AT_ONCE];
    for (column, product) in (first..colouring.products()).take(DIRECTIONS_AT_ONCE).enumerate() {
        colouring.group(product).iter().for_each(|&row| directions[row as usize * DIRECTIONS_AT_ONCE + column] = 1.0);
    }
    directions
}
