//! The points at which a node has one value whatever the inputs, as `a*t` has where t is 0.

use rustc_hash::FxHashMap;

use super::rules::Algebra;
use super::{Array, Binary, Graph, Item, Node, NodeId, Special};

impl Graph {
    /// A node that depends on no input, and is `root` where that does not either and NaN elsewhere. `None` if no
    /// such point is found. Trying some inputs would not do, since an underflow looks the same. Zero times
    /// a missing value is zero here.
    pub fn invariant_value(&mut self, root: NodeId) -> Option<NodeId> {
        let mut known: FxHashMap<NodeId, NodeId> = FxHashMap::default();
        for item in self.walk([Item::Node(root)], |_| true) {
            if let Item::Node(id) = item
                && let Some(value) = self.invariant_step(id, &known)
            {
                known.insert(id, value);
            }
        }
        known.get(&root).copied().or((!self.is_varying(root)).then_some(root))
    }

    fn unless_nan(&mut self, operand: NodeId, result: NodeId) -> NodeId {
        let is_a_number = self.binary(Binary::Equal, operand, operand);
        self.select_or(is_a_number, result, f64::NAN)
    }

    fn invariant_step(&mut self, id: NodeId, known: &FxHashMap<NodeId, NodeId>) -> Option<NodeId> {
        let of = |graph: &Graph, node| known.get(&node).copied().or((!graph.is_varying(node)).then_some(node));
        match self.node(id) {
            Node::Unary(op, x) => of(self, x).map(|x| self.unary(op, x)),
            Node::Binary(op, a, b) if op.is_comparison() => {
                // A comparison would hide that a value is missing.
                let (a, b) = of(self, a).zip(of(self, b))?;
                let result = self.binary(op, a, b);
                Some([a, b].into_iter().fold(result, |result, operand| self.unless_nan(operand, result)))
            }
            Node::Binary(op, a, b) => {
                let (a, b) = (of(self, a), of(self, b));
                let plain = a.zip(b).map(|(a, b)| self.binary(op, a, b));
                // An operand, a value of it that decides the result, and that result.
                let deciding: &[_] = match op {
                    Binary::Multiply | Binary::Chain => &[(a, 0.0, 0.0), (b, 0.0, 0.0)],
                    Binary::Divide => &[(a, 0.0, 0.0)],
                    Binary::Pow if b.is_none() => &[(a, 0.0, 0.0), (a, 1.0, 1.0)],
                    Binary::Pow => &[(b, 0.0, 1.0)],
                    _ => &[],
                };
                deciding.iter().fold(plain, |otherwise, &(operand, value, result)| {
                    let may_be =
                        |&operand: &NodeId| (self.range(operand).low..=self.range(operand).high).contains(&value);
                    let Some(operand) = operand.filter(may_be) else { return otherwise };
                    let (decides, result) = (self.with_constant(value, Binary::Equal, operand), self.constant(result));
                    let otherwise = otherwise.unwrap_or(self.constant(f64::NAN));
                    Some(self.select(decides, result, otherwise))
                })
            }
            // Whatever their shape, the distributions start in the same place.
            Node::Special(op @ (Special::GammaIntegral { .. } | Special::BetaIntegral(_)), [_, _, x]) => {
                let (x, one) = (of(self, x)?, self.constant(1.0));
                let (is_start, value) = (self.not(x), self.special(op, [one, one, x]));
                Some(self.select_or(is_start, value, f64::NAN))
            }
            Node::Special(op, [a, b, c]) => {
                let operands = [of(self, a)?, of(self, b)?, of(self, c)?];
                Some(self.special(op, operands))
            }
            Node::Select(condition, then, otherwise) if let Some(condition) = of(self, condition) => {
                let (then, otherwise, unknown) = (of(self, then), of(self, otherwise), self.constant(f64::NAN));
                then.or(otherwise)?;
                let chosen = self.select(condition, then.unwrap_or(unknown), otherwise.unwrap_or(unknown));
                Some(self.unless_nan(condition, chosen))
            }
            Node::Entry(formula, row, column) => {
                let Array::Formula { axes, body } = self.array(formula) else { return None };
                let places: Vec<_> = axes.iter().copied().zip([row, column]).collect();
                of(self, *body).map(|body| self.substitute(body, &places))
            }
            Node::Constant(_) | Node::Index(_) | Node::Load(..) | Node::Select(..) => None,
        }
    }
}
