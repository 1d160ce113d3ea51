//! Dimensional analysis: the size that each variable of a formula must have if it is to matter.
//!
//! The two sides of a sum or a comparison are alike in size, and the argument of a function such as `exp` is near 1.
//! So in `exp(-E/(k*T))` the size of E is that of k·T, and in `t - m` the size of m is that of t.

use rustc_hash::FxHashMap;

use super::{ArrayId, Binary, Graph, Node, NodeId, Special, Unary};

/// Sums multiply the sizes that a node may have, and the first few say enough.
const MOST_SIZES: usize = 6;

/// `factor` times powers of nodes that are data or variables.
#[derive(Clone, Debug, PartialEq)]
pub struct Size {
    pub factor: f64,
    pub powers: Vec<(NodeId, f64)>,
    /// Whether this very value makes a sum vanish or a comparison tie, as a peak's position does.
    pub is_crossing: bool,
}

impl Size {
    fn number(factor: f64) -> Size {
        Size { factor, powers: Vec::new(), is_crossing: false }
    }

    fn of(node: NodeId) -> Size {
        Size { powers: vec![(node, 1.0)], ..Size::number(1.0) }
    }

    fn power(&self, exponent: f64) -> Size {
        let factor = if exponent.fract() == 0.0 { self.factor } else { self.factor.abs() }.powf(exponent);
        Size { factor, powers: self.powers.iter().map(|&(node, own)| (node, own * exponent)).collect(), ..*self }
    }

    fn times(&self, other: &Size) -> Size {
        let mut powers = self.powers.clone();
        for &(node, exponent) in &other.powers {
            match powers.iter_mut().find(|(known, _)| *known == node) {
                Some((_, sum)) => *sum += exponent,
                None => powers.push((node, exponent)),
            }
        }
        powers.retain(|&(_, exponent)| exponent != 0.0);
        Size { factor: self.factor * other.factor, powers, is_crossing: self.is_crossing }
    }
}

fn products(left: &[Size], right: &[Size], exponent: f64) -> Vec<Size> {
    left.iter().flat_map(|a| right.iter().map(move |b| a.times(&b.power(exponent)))).take(MOST_SIZES).collect()
}

fn powers(sizes: &[Size], exponent: f64) -> Vec<Size> {
    sizes.iter().map(|size| size.power(exponent)).collect()
}

/// What an operation does to sizes.
enum Effect {
    /// `factor · x^exponent`
    Power { x: NodeId, factor: f64, exponent: f64 },
    /// `a · b^exponent`
    Product { a: NodeId, b: NodeId, exponent: f64 },
    /// The operands are alike, and cross where `a` is `sign · b`. The result is like them, or else is a pure number.
    Balance { a: NodeId, b: NodeId, sign: f64, is_like_them: bool },
    /// The operands are a place and its widths, which are all alike, and the result is like their reciprocal.
    Density([NodeId; 3]),
    /// The operands and the result are pure numbers.
    Pure,
}

impl Graph {
    fn effect(&self, id: NodeId) -> Effect {
        let power = |x, exponent| Effect::Power { x, factor: 1.0, exponent };
        let balance = |a, b, sign, is_like_them| Effect::Balance { a, b, sign, is_like_them };
        match self.node(id) {
            Node::Unary(Unary::Negate, x) => Effect::Power { x, factor: -1.0, exponent: 1.0 },
            Node::Unary(Unary::Abs | Unary::Frozen, x) => power(x, 1.0),
            Node::Unary(Unary::Square, x) => power(x, 2.0),
            Node::Unary(Unary::Power(exponent), x) => power(x, exponent.into()),
            Node::Unary(Unary::Sqrt, x) => power(x, 0.5),
            Node::Unary(Unary::Cbrt, x) => power(x, 1.0 / 3.0),
            Node::Binary(Binary::Pow, x, exponent) if let Some(exponent) = self.as_constant(exponent) => {
                power(x, exponent)
            }
            Node::Binary(Binary::Multiply | Binary::Chain, a, b) => Effect::Product { a, b, exponent: 1.0 },
            Node::Binary(Binary::Divide, a, b) => Effect::Product { a, b, exponent: -1.0 },
            Node::Binary(Binary::Add, a, b) => balance(a, b, -1.0, true),
            Node::Binary(Binary::Subtract | Binary::Max | Binary::Min | Binary::Hypot | Binary::Mod, a, b)
            | Node::Select(_, a, b) => balance(a, b, 1.0, true),
            Node::Binary(op, a, b) if op.is_comparison() || op == Binary::Atan2 => balance(a, b, 1.0, false),
            Node::Special(Special::Voigt { .. }, operands) => Effect::Density(operands),
            _ => Effect::Pure,
        }
    }

    /// For each load from `input` inside the loops of `root`, the sizes that it may have. Another load appears in a
    /// size only if `has_value` says so.
    pub fn sizes(&self, root: NodeId, input: ArrayId, has_value: impl Fn(NodeId) -> bool) -> Vec<(NodeId, Vec<Size>)> {
        let order = self.walk_nodes([root], |node| self.is_varying(node));
        let own = self.own_sizes(&order, input, has_value);
        let size = |node: NodeId| self.size_of(node, &own);
        let (mut required, mut loads) = (FxHashMap::<NodeId, Vec<Size>>::default(), Vec::new());
        for &id in order.iter().rev() {
            let whole = required.remove(&id).unwrap_or_default();
            let mut require = |node: NodeId, sizes: Vec<Size>| {
                let known = required.entry(node).or_default();
                for size in sizes.into_iter().filter(|size| size.factor.is_normal()) {
                    if known.len() < MOST_SIZES && !known.contains(&size) {
                        known.push(size);
                    }
                }
            };
            match self.effect(id) {
                _ if self.is_load_from(id, input) => loads.push((id, whole)),
                Effect::Power { x, factor, exponent } => {
                    require(x, powers(&products(&whole, &[Size::number(factor)], -1.0), 1.0 / exponent));
                }
                Effect::Product { a, b, exponent } => {
                    require(a, products(&whole, &size(b), -exponent));
                    require(b, powers(&products(&whole, &size(a), -1.0), exponent));
                }
                Effect::Balance { a, b, sign, is_like_them } => {
                    for (node, other) in [(a, b), (b, a)] {
                        let crossing = [Size { is_crossing: true, ..Size::number(sign) }];
                        require(node, products(&crossing, &size(other), 1.0));
                        // Beside data, as in `t - m`, the size of the whole says only how far apart the two are.
                        if is_like_them && (self.is_varying(other) || size(other).is_empty()) {
                            require(node, whole.clone());
                        }
                    }
                }
                Effect::Density([place, widths @ ..]) => {
                    widths.into_iter().for_each(|width| require(width, size(place)));
                    require(place, widths.into_iter().flat_map(size).collect());
                }
                Effect::Pure => self.node(id).operands().for_each(|operand| require(operand, vec![Size::number(1.0)])),
            }
        }
        loads
    }

    fn is_load_from(&self, id: NodeId, input: ArrayId) -> bool {
        matches!(self.node(id), Node::Load(array, _) if array == input)
    }

    fn size_of(&self, node: NodeId, own: &FxHashMap<NodeId, Vec<Size>>) -> Vec<Size> {
        match self.as_constant(node) {
            Some(value) => Vec::from_iter(value.is_normal().then(|| Size::number(value))),
            None => own.get(&node).cloned().unwrap_or_else(|| vec![Size::of(node)]),
        }
    }

    /// The sizes that the nodes of `order` get from their operands.
    fn own_sizes(
        &self,
        order: &[NodeId],
        input: ArrayId,
        has_value: impl Fn(NodeId) -> bool,
    ) -> FxHashMap<NodeId, Vec<Size>> {
        let mut own = FxHashMap::default();
        for &id in order {
            let size = |node: NodeId| self.size_of(node, &own);
            let sizes = match self.effect(id) {
                _ if matches!(self.node(id), Node::Load(..) | Node::Entry(..)) => {
                    Vec::from_iter((self.is_load_from(id, input) && has_value(id)).then(|| Size::of(id)))
                }
                Effect::Power { x, factor, exponent } => products(&[Size::number(factor)], &size(x), exponent),
                Effect::Product { a, b, exponent } => products(&size(a), &size(b), exponent),
                Effect::Balance { a, b, is_like_them: true, .. } => {
                    let data = [a, b].into_iter().find(|&node| !self.is_varying(node) && !size(node).is_empty());
                    data.map_or_else(|| size(a).into_iter().chain(size(b)).take(MOST_SIZES).collect(), size)
                }
                Effect::Density([place, ..]) => powers(&size(place), -1.0),
                Effect::Balance { .. } | Effect::Pure => vec![Size::number(1.0)],
            };
            own.insert(id, sizes);
        }
        own
    }
}
