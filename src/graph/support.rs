//! Where a term can differ from zero, as far as its constant conditions and factors tell.

use super::{Array, Binary, Graph, Item, LoopId, Node, NodeId, Unary};

/// Operations of one term that are looked at. Past these it counts as non-zero, which is slower to run but still right.
const MOST_NODES: usize = 64;

impl Graph {
    /// A condition that depends on no input, and holds wherever the term is not zero.
    pub fn support(&mut self, term: NodeId) -> NodeId {
        self.support_within(term, &mut { MOST_NODES })
    }

    fn support_within(&mut self, term: NodeId, nodes_left: &mut usize) -> NodeId {
        let everywhere = self.constant(1.0);
        let Some(fewer) = nodes_left.checked_sub(1) else { return everywhere };
        *nodes_left = fewer;
        match self.node(term) {
            Node::Constant(bits) => self.constant(f64::from(f64::from_bits(bits) != 0.0)),
            Node::Unary(Unary::Negate | Unary::Abs | Unary::Square | Unary::Power(1..), x) => {
                self.support_within(x, nodes_left)
            }
            Node::Select(condition, then, otherwise) if !self.is_varying(condition) => {
                let [then, otherwise] = [then, otherwise].map(|branch| self.support_within(branch, nodes_left));
                self.select(condition, then, otherwise)
            }
            Node::Binary(Binary::Add | Binary::Subtract, a, b) => {
                let [a, b] = [a, b].map(|operand| self.support_within(operand, nodes_left));
                self.select(a, everywhere, b)
            }
            // Zero times a logarithm still keeps its argument positive, so only a factor that is always defined can go.
            Node::Binary(Binary::Multiply, a, b) => {
                let [a, b] = [(a, b), (b, a)].map(|(factor, other)| {
                    let support = self.support_within(factor, nodes_left);
                    if support == everywhere || self.is_always_defined(other) { support } else { everywhere }
                });
                self.and(a, b)
            }
            Node::Binary(Binary::Divide, a, b) if self.excludes_zero(b) && self.is_always_defined(b) => {
                self.support_within(a, nodes_left)
            }
            Node::Entry(formula, row, column) if let Array::Formula { axes, body } = self.array(formula).clone() => {
                let places: Vec<_> = axes.into_iter().zip([row, column]).collect();
                let support = self.support_within(body, nodes_left);
                self.substitute(support, &places)
            }
            _ if self.is_varying(term) || self.excludes_zero(term) || self.loops(self.domain(term)).len() < 2 => {
                everywhere
            }
            _ => term,
        }
    }

    /// Pairs of sides with no loop in common, of which some pair is equal wherever the condition holds.
    pub fn implied_equalities(&self, condition: NodeId) -> Option<Vec<[NodeId; 2]>> {
        self.equalities_within(condition, &mut { MOST_NODES })
    }

    fn equalities_within(&self, condition: NodeId, nodes_left: &mut usize) -> Option<Vec<[NodeId; 2]>> {
        *nodes_left = nodes_left.checked_sub(1)?;
        match self.node(condition) {
            Node::Constant(_) => (self.as_constant(condition) == Some(0.0)).then(Vec::new),
            Node::Binary(Binary::Equal, a, b) => self.are_apart(a, b).then(|| vec![[a, b]]),
            Node::Select(test, then, otherwise) => {
                let mut all = [test, then].into_iter().find_map(|both| self.equalities_within(both, nodes_left))?;
                all.extend(self.equalities_within(otherwise, nodes_left)?);
                Some(all)
            }
            _ => None,
        }
    }

    /// Whether each depends on some loops, which are rectangular, and none of them on the same.
    pub fn are_apart(&self, a: NodeId, b: NodeId) -> bool {
        [(a, b), (b, a)].into_iter().all(|(own, other)| {
            let loops = self.loops(self.domain(own));
            !loops.is_empty() && !loops.iter().any(|&index| self.is_ragged(index) || self.depends_on(other, index))
        })
    }

    fn excludes_zero(&self, node: NodeId) -> bool {
        let range = self.range(node);
        range.low > 0.0 || range.high < 0.0
    }

    /// Whether it is finite in every pass and for all inputs, unless it overflows.
    pub fn is_always_defined(&self, node: NodeId) -> bool {
        self.walk([Item::Node(node)], |_| true).into_iter().all(|item| match item {
            Item::Node(id) => self.has_no_gaps(id),
            Item::Array(id) => match self.array(id) {
                Array::Data(_) => self.arrays[id.0 as usize].range.is_bounded(),
                Array::Input(_) | Array::Formula { .. } | Array::Gathered { .. } | Array::Product(_) => true,
                Array::Unknown { .. } | Array::Recurrence(_) | Array::Call { .. } | Array::External { .. } => false,
            },
        })
    }

    /// Whether one operation is defined on all the values that its operands can take.
    fn has_no_gaps(&self, id: NodeId) -> bool {
        use {Binary::*, Unary::*};
        let is_inside = |place: NodeId, len: usize| {
            let (low, high) = self.tight_bounds(place);
            low >= 0.0 && high < len as f64
        };
        match self.node(id) {
            Node::Constant(bits) => f64::from_bits(bits).is_finite(),
            Node::Index(_) | Node::Select(..) => true,
            Node::Load(array, position) => is_inside(position, self.len(array)),
            Node::Entry(formula, row, column) => {
                let fits = |(&axis, place): (&LoopId, NodeId)| is_inside(place, self.extent(axis));
                matches!(self.array(formula), Array::Formula { axes, .. } if axes.iter().zip([row, column]).all(fits))
            }
            Node::Unary(Sqrt | Log1p, x) => self.range(x).low >= 0.0,
            Node::Unary(Log, x) | Node::Binary(Pow, x, _) => self.range(x).low > 0.0,
            Node::Unary(Power(..0), x) | Node::Binary(Divide | Mod, _, x) => self.excludes_zero(x),
            Node::Unary(Negate | Abs | Sign | Floor | Ceil | Square | Power(_), _)
            | Node::Unary(Exp | Expm1 | Sinh | Cosh | Tanh | Sigmoid | Softplus | Sin | Cos | Atan | Erf, _)
            | Node::Binary(..) => true,
            Node::Unary(..) | Node::Special(..) => false,
        }
    }
}
