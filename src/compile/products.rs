//! Products that go to the matrix kernels, and how their operands and results lie in memory.

use super::compiler::Compiler;
use super::value::Value;
use crate::graph::{Array, Graph, LoopId, Loops, Node, NodeId, Product, View};

/// The loops of a product. Several together count as one index, in row-major order, and a vector lacks one of the three.
pub struct Layout {
    pub rows: Loops,
    pub inner: Loops,
    pub columns: Loops,
}

impl Layout {
    /// With the loops in the order in which they run through memory, where a side is read from there.
    pub fn in_stored_order(mut self, graph: &Graph, [left, right]: [NodeId; 2]) -> Layout {
        let sort = |loops: &mut Loops, side: NodeId| {
            let Node::Load(_, position) = graph.node(side) else { return };
            graph.sort_by_stride(loops, position);
        };
        let larger = if graph.volume(&self.rows) >= graph.volume(&self.columns) { left } else { right };
        sort(&mut self.rows, left);
        sort(&mut self.inner, larger);
        sort(&mut self.columns, right);
        self
    }
}

impl Compiler<'_> {
    /// The entry of the product at the loops of its rows and columns.
    pub fn library_product(&mut self, [left, right]: [NodeId; 2], Layout { rows, inner, columns }: &Layout) -> NodeId {
        let is_transposed = self.graph.is_stored_transposed(rows, columns);
        // A wide result dwarfs its left side, and can be made in batches only if the rows of that lie together.
        let is_wide = !is_transposed && !columns.is_empty() && self.graph.volume(columns) <= self.graph.volume(rows);
        let left = self.operand(left, [rows, inner], !is_wide && self.graph.is_stored_transposed(rows, inner));
        let right = self.operand(right, [inner, columns], self.graph.is_stored_transposed(inner, columns));
        let [height, depth, width] = [rows, inner, columns].map(|loops| self.graph.volume(loops) as usize);
        let product = Product { left, right, rows: height, inner: depth, columns: width, chained: false };
        let (product, axes) = match is_transposed {
            true => (product.transpose(), [&columns[..], rows].concat()),
            false => (product, [&rows[..], columns].concat()),
        };
        let array = self.graph.add_array(Array::Product(product), height.saturating_mul(width));
        let position = self.graph.position(&axes);
        self.graph.load(array, position)
    }

    /// Where a matrix already lies in memory, if it does.
    pub fn matrix_view(&mut self, entry: NodeId, down: &[LoopId], across: &[LoopId]) -> Option<View> {
        let mut row_major = |axes: &[LoopId]| self.as_view(&Value::array(axes, entry)).filter(|view| !view.transposed);
        row_major(&[down, across].concat()).or_else(|| row_major(&[across, down].concat()).map(View::transpose))
    }

    fn operand(&mut self, entry: NodeId, [down, across]: [&[LoopId]; 2], stores_transposed: bool) -> View {
        self.matrix_view(entry, down, across).unwrap_or_else(|| match stores_transposed {
            true => View::whole(self.graph.store(&[across, down].concat(), entry)).transpose(),
            false => View::whole(self.graph.store(&[down, across].concat(), entry)),
        })
    }
}
