//! A left-looking LDLᵀ factorisation with no pivoting, on the supernodes that faer finds. Most supernodes of a KKT
//! matrix have a few columns, and faer's own routines spend longer on choosing a product for each than on the arithmetic.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::sparse::linalg::cholesky::supernodal::SymbolicSupernodalCholesky;
use faer::{Accum, MatMut, MatRef, Par};

use super::sparse::IndexLists;
use crate::simd::matrix;

/// A product with fewer columns than this on either side costs less than the call of faer's.
const NARROWEST_PRODUCT: usize = 4;
/// A wide supernode is factored this many columns at a time, so that most of the work is in matrix products.
const PANEL: usize = 8;

/// Columns of the factor that have the same rows, stored as a dense matrix with the pivots on its diagonal.
#[derive(Clone, Copy)]
struct Supernode {
    first_column: usize,
    width: usize,
    height: usize,
    offset: usize,
}

pub struct Supernodal {
    nodes: Vec<Supernode>,
    /// The rows of each supernode, its own columns first.
    rows: IndexLists,
    /// For each supernode, the earlier ones that have a row among its columns.
    descendants: IndexLists,
    node_of_column: Vec<u32>,
    values: Vec<f64>,
}

impl Supernode {
    /// A column from the diagonal down.
    fn column(self, at: usize) -> Range<usize> {
        self.offset + at * self.height + at..self.offset + (at + 1) * self.height
    }

    /// Gives `visit` the `targets` columns of L D Lᵀ, each from its diagonal down, where L is the `sources` columns.
    fn product(
        self,
        values: &[f64],
        (sources, targets): (Range<usize>, Range<usize>),
        scratch: &mut Vec<f64>,
        mut visit: impl FnMut(usize, &[f64]),
    ) {
        let (block, height, len) = (&values[self.offset..], self.height, self.height - targets.start);
        let weight = |target: usize, source: usize| block[source * height + target] * block[source * height + source];
        scratch.resize(scratch.len().max((len + sources.len()) * targets.len()), 0.0);
        if sources.len().min(targets.len()) < NARROWEST_PRODUCT {
            for target in targets {
                let sum = &mut scratch[..height - target];
                sum.fill(0.0);
                for source in sources.clone() {
                    matrix::axpy(weight(target, source), &block[source * height..][target..height], sum);
                }
                visit(target, sum);
            }
            return;
        }
        let (weights, sums) = scratch.split_at_mut(sources.len() * targets.len());
        for (weights, source) in weights.chunks_mut(targets.len()).zip(sources.clone()) {
            weights.iter_mut().zip(targets.clone()).for_each(|(entry, target)| *entry = weight(target, source));
        }
        let (factor, sums) = (&block[sources.start * height..sources.end * height], &mut sums[..len * targets.len()]);
        matmul(
            MatMut::from_column_major_slice_mut(sums, len, targets.len()),
            Accum::Replace,
            MatRef::from_column_major_slice(factor, height, sources.len()).subrows(targets.start, len),
            MatRef::from_row_major_slice(weights, sources.len(), targets.len()),
            1.0,
            Par::Seq,
        );
        sums.chunks(len).enumerate().for_each(|(at, sum)| visit(targets.start + at, &sum[at..]));
    }

    /// Factors a supernode that has had its descendants subtracted. The number of negative pivots, unless one is zero.
    fn eliminate(self, values: &mut [f64], scratch: &mut Vec<f64>) -> Option<usize> {
        let mut negative = 0;
        for at in 0..self.width {
            let (panel, split) = (at - at % PANEL, self.column(at).start - at);
            let (done, rest) = values.split_at_mut(split);
            let ranges = if at == panel { (0..at, at..self.width.min(at + PANEL)) } else { (panel..at, at..at + 1) };
            if at > 0 {
                self.product(done, ranges, scratch, |target, sum| {
                    matrix::axpy(-1.0, sum, &mut rest[self.column(target).start - split..][..sum.len()]);
                });
            }
            let (&mut pivot, below) = values[self.column(at)].split_first_mut()?;
            if pivot == 0.0 || !pivot.is_finite() {
                return None;
            }
            let reciprocal = pivot.recip();
            below.iter_mut().for_each(|entry| *entry *= reciprocal);
            negative += usize::from(pivot < 0.0);
        }
        Some(negative)
    }
}

impl Supernodal {
    pub fn new(blocks: &SymbolicSupernodalCholesky<u32>) -> Option<Supernodal> {
        let count = blocks.n_supernodes();
        let (mut nodes, mut node_of_column, mut offset) = (Vec::with_capacity(count), Vec::new(), 0);
        let mut rows = IndexLists { starts: vec![0], indices: Vec::new() };
        for node in 0..count {
            let (columns, below) =
                (blocks.supernode_begin()[node]..blocks.supernode_end()[node], blocks.supernode(node));
            let (width, height) = (columns.len(), columns.len() + below.pattern().len());
            nodes.push(Supernode { first_column: columns.start as usize, width, height, offset });
            offset += width * height;
            node_of_column.resize(columns.end as usize, node as u32);
            rows.indices.extend(columns.chain(below.pattern().iter().copied()));
            rows.starts.push(u32::try_from(rows.indices.len()).ok()?);
        }
        let descendants = IndexLists::from_pairs(count, |add| {
            for node in 0..count {
                let owner = |row: u32| node_of_column[row as usize];
                let runs = blocks.supernode(node).pattern().chunk_by(|&a, &b| owner(a) == owner(b));
                runs.for_each(|run| add(owner(run[0]), node as u32));
            }
        });
        Some(Supernodal { nodes, rows, descendants, node_of_column, values: vec![0.0; offset] })
    }

    /// Where an entry of the lower triangle is kept.
    pub fn place(&self, row: usize, column: usize) -> usize {
        let node = self.node_of_column[column] as usize;
        let Supernode { first_column, height, offset, .. } = self.nodes[node];
        offset
            + (column - first_column) * height
            + self.rows.list(node).partition_point(|&other| (other as usize) < row)
    }

    /// Factors the sum of some terms, each with its place. The number of negative pivots, or `None` if one is zero.
    pub fn factor(&mut self, terms: impl Iterator<Item = (usize, f64)>) -> Option<usize> {
        let Supernodal { nodes, rows, descendants, node_of_column, values } = self;
        values.fill(0.0);
        terms.for_each(|(place, term)| values[place] += term);
        // Each row's place in the present supernode, and each supernode's first row that is yet to be subtracted.
        let mut local = vec![0u32; node_of_column.len()];
        let mut next: Vec<usize> = nodes.iter().map(|node| node.width).collect();
        let (scratch, mut negative) = (&mut Vec::new(), 0);
        for (index, node) in nodes.iter().enumerate() {
            rows.list(index).iter().zip(0..).for_each(|(&row, at)| local[row as usize] = at);
            let (done, block) = values.split_at_mut(node.offset);
            for earlier in descendants.list(index).iter().map(|&earlier| earlier as usize) {
                let (its_rows, first) = (rows.list(earlier), next[earlier]);
                let is_a_column = |&&row: &&u32| (row as usize) < node.first_column + node.width;
                next[earlier] += its_rows[first..].iter().take_while(is_a_column).count();
                nodes[earlier].product(
                    done,
                    (0..nodes[earlier].width, first..next[earlier]),
                    scratch,
                    |target, sum| {
                        let column = &mut block[(its_rows[target] as usize - node.first_column) * node.height..];
                        for (&row, entry) in its_rows[target..].iter().zip(sum) {
                            column[local[row as usize] as usize] -= entry;
                        }
                    },
                );
            }
            negative += node.eliminate(values, scratch)?;
        }
        Some(negative)
    }

    /// Solves in place.
    pub fn solve(&self, vector: &mut [f64]) {
        let gather = |rows: &[u32], vector: &[f64], front: &mut Vec<f64>| {
            front.clear();
            front.extend(rows.iter().map(|&row| vector[row as usize]));
        };
        let front = &mut Vec::new();
        for (index, node) in self.nodes.iter().enumerate() {
            gather(self.rows.list(index), vector, front);
            for at in 0..node.width {
                let column = &self.values[node.column(at)];
                matrix::axpy(-front[at], &column[1..], &mut front[at + 1..]);
                front[at] /= column[0];
            }
            self.rows.list(index).iter().zip(&*front).for_each(|(&row, &entry)| vector[row as usize] = entry);
        }
        for (index, node) in self.nodes.iter().enumerate().rev() {
            gather(self.rows.list(index), vector, front);
            for at in (0..node.width).rev() {
                front[at] -= matrix::dot(&self.values[node.column(at)][1..], &front[at + 1..]);
                vector[node.first_column + at] = front[at];
            }
        }
    }
}
