//! Two stand-ins for a Euclidean norm, whose kink at zero no finite number of pieces can describe.
//!
//! The first is smooth, and shows which norms vanish at the minimum and in which direction they do. The second is made
//! of `abs`, is nowhere above the norm and equals it at zero, so a minimum with it at which those norms are zero is a
//! minimum of the model.

use super::rewrite::Mapping;
use super::{Array, ArrayId, Binary, Combine, Graph, Item, Node, NodeId, Unary};

/// A norm is taken to vanish if it is less than this part of its smoothing.
const VANISHING: f64 = 0.9999;

impl Graph {
    /// The sums that lead from `root` down to its squares, and those squares, operands first. `None` unless it is a
    /// sum of squares with constant weights.
    fn sums_of_squares(&self, root: NodeId) -> Option<Vec<Item>> {
        let (mut pending, mut seen) = (vec![Item::Node(root)], rustc_hash::FxHashSet::default());
        let is_weight = |node: NodeId| !self.is_varying(node) && self.range(node).low >= 0.0;
        while let Some(item) = pending.pop() {
            match item {
                _ if !seen.insert(item) => {}
                Item::Node(id) => match self.node(id) {
                    Node::Unary(Unary::Square, _) => {}
                    Node::Constant(_) if self.as_constant(id) == Some(0.0) => {}
                    Node::Binary(Binary::Add, a, b) => pending.extend([a, b].map(Item::Node)),
                    Node::Select(condition, a, b) if !self.is_varying(condition) => {
                        pending.extend([a, b].map(Item::Node))
                    }
                    Node::Binary(Binary::Multiply, weight, term)
                    | Node::Binary(Binary::Multiply | Binary::Divide, term, weight)
                        if is_weight(weight) =>
                    {
                        pending.push(Item::Node(term));
                    }
                    Node::Load(array, position) if !self.is_varying(position) => pending.push(Item::Array(array)),
                    _ => return None,
                },
                Item::Array(id) => match self.array(id) {
                    Array::Gathered { combine: Combine::Add, parts } => {
                        pending.extend(parts.iter().map(|part| Item::Node(part.value)))
                    }
                    _ => return None,
                },
            }
        }
        Some(self.walk([Item::Node(root)], |item| seen.contains(&item)))
    }

    pub(super) fn is_norm(&self, id: NodeId) -> bool {
        match self.node(id) {
            Node::Unary(Unary::Sqrt, radicand) => self.sums_of_squares(radicand).is_some(),
            Node::Binary(Binary::Hypot, a, b) => {
                [a, b].iter().all(|&side| self.as_constant(side).is_none_or(|side| side == 0.0))
            }
            _ => false,
        }
    }

    /// A sum of squares with `term` of each base in place of its square.
    fn with_squares_replaced(&mut self, root: NodeId, mut term: impl FnMut(&mut Graph, NodeId) -> NodeId) -> NodeId {
        let mut mapping = Mapping::default();
        for item in self.sums_of_squares(root).unwrap_or_default() {
            let new = match item {
                Item::Node(id) if let Node::Unary(Unary::Square, base) = self.node(id) => Item::Node(term(self, base)),
                _ => self.rebuild(item, &mapping),
            };
            mapping.insert(item, new);
        }
        mapping.node(root)
    }

    fn squares_under(&mut self, norm: NodeId) -> NodeId {
        match self.node(norm) {
            Node::Unary(_, radicand) => radicand,
            _ => self.radicand(norm).unwrap_or(norm),
        }
    }

    /// (‖v‖²/t + t)/2, whose least value over t > 0 is the norm. With a barrier on t it is self-concordant, so Newton's
    /// method copes with it however small the norm gets.
    pub fn smoothed_norm(&mut self, norm: NodeId, smoothing: NodeId) -> NodeId {
        let squares = self.squares_under(norm);
        let quotient = self.binary(Binary::Divide, squares, smoothing);
        let sum = self.add(quotient, smoothing);
        self.scale(0.5, sum)
    }

    /// Where the norm vanishes at `minimum`, a table that takes the place of `input` in the smoothed model, this is
    /// u·v + β Σ|v|. The gradient u is that of the smoothed norm there, and β is as large as keeps it below the norm.
    pub fn supported_norm(&mut self, norm: NodeId, smoothing: NodeId, input: ArrayId, minimum: ArrayId) -> NodeId {
        let there =
            |graph: &mut Graph, node: NodeId| graph.replace_arrays(Item::Node(node), &[(input, minimum)]).node();
        let (squares, one) = (self.squares_under(norm), self.constant(1.0));
        let (length, smoothed) = (there(self, norm), there(self, smoothing));
        let along = self.with_squares_replaced(squares, |graph, base| {
            let fixed = there(graph, base);
            graph.multiply(fixed, base)
        });
        let sizes = self.with_squares_replaced(squares, |graph, base| graph.unary(Unary::Abs, base));
        let count = self.with_squares_replaced(squares, |_, _| one);
        let (slope, root) = (self.binary(Binary::Divide, length, smoothed), self.unary(Unary::Sqrt, count));
        let room = self.subtract(one, slope);
        let (room, linear) = (self.binary(Binary::Divide, room, root), self.binary(Binary::Divide, along, smoothed));
        // The size of a constant that cannot be negative shows the search for convex kinks that it is not.
        let room = self.unary(Unary::Abs, room);
        let corner = self.multiply(room, sizes);
        let (support, threshold) = (self.add(linear, corner), self.constant(VANISHING));
        let vanishes = self.binary(Binary::Less, slope, threshold);
        let radicand = self.select(vanishes, one, squares);
        let whole = self.unary(Unary::Sqrt, radicand);
        self.select(vanishes, support, whole)
    }
}
