//! Builds operations, folding constants and choosing stable forms.
//!
//! A user's arithmetic is never reassociated: a rewrite either keeps the value or makes it more accurate, and
//! none overflows where the formula as written does not. The exceptions are in `lean.rs` and in long sums.

use super::rules::Algebra;
use super::{Binary, Domain, Graph, Node, NodeId, Special, Unary};

/// Repeated multiplication loses about half an ulp a factor; higher powers go through `pow`.
const LARGEST_MULTIPLIED_POWER: f64 = 24.0;

fn is_power_of_two(value: f64) -> bool {
    value.is_normal() && value.to_bits() << 12 == 0
}

impl Algebra for Graph {
    type Value = NodeId;

    fn constant(&mut self, value: f64) -> NodeId {
        Graph::constant(self, value)
    }

    fn unary(&mut self, op: Unary, x: NodeId) -> NodeId {
        Graph::unary(self, op, x)
    }

    fn binary(&mut self, op: Binary, a: NodeId, b: NodeId) -> NodeId {
        Graph::binary(self, op, a, b)
    }

    fn select(&mut self, condition: NodeId, then: NodeId, otherwise: NodeId) -> NodeId {
        Graph::select(self, condition, then, otherwise)
    }

    fn chain(&mut self, a: NodeId, b: NodeId) -> NodeId {
        Graph::chain(self, a, b)
    }

    fn special(&mut self, op: Special, operands: [NodeId; 3]) -> NodeId {
        match operands.map(|operand| self.as_constant(operand)) {
            [Some(a), Some(b), Some(c)] => self.constant(op.apply([a, b, c])),
            [_, Some(exponent), _] if op == Special::PowerBelow => {
                let lowered = self.constant(exponent - 1.0);
                self.simplify_power(operands[0], lowered).unwrap_or_else(|| self.intern(Node::Special(op, operands)))
            }
            _ => self.intern(Node::Special(op, operands)),
        }
    }
}

impl Graph {
    pub fn add(&mut self, a: NodeId, b: NodeId) -> NodeId {
        self.binary(Binary::Add, a, b)
    }

    pub fn subtract(&mut self, a: NodeId, b: NodeId) -> NodeId {
        self.binary(Binary::Subtract, a, b)
    }

    pub fn multiply(&mut self, a: NodeId, b: NodeId) -> NodeId {
        self.binary(Binary::Multiply, a, b)
    }

    pub fn negate(&mut self, x: NodeId) -> NodeId {
        self.unary(Unary::Negate, x)
    }

    pub fn scale(&mut self, factor: f64, x: NodeId) -> NodeId {
        self.with_constant(factor, Binary::Multiply, x)
    }

    pub fn shift(&mut self, offset: f64, x: NodeId) -> NodeId {
        self.with_constant(offset, Binary::Add, x)
    }

    pub fn not(&mut self, condition: NodeId) -> NodeId {
        self.with_constant(0.0, Binary::Equal, condition)
    }

    pub fn is_finite(&mut self, x: NodeId) -> NodeId {
        let (size, infinity) = (self.unary(Unary::Abs, x), self.constant(f64::INFINITY));
        self.binary(Binary::Less, size, infinity)
    }

    pub fn and(&mut self, a: NodeId, b: NodeId) -> NodeId {
        let no = self.constant(0.0);
        self.select(a, b, no)
    }

    /// `value` where the condition holds, and a constant elsewhere.
    pub fn select_or(&mut self, condition: NodeId, value: NodeId, otherwise: f64) -> NodeId {
        let otherwise = self.constant(otherwise);
        self.select(condition, value, otherwise)
    }

    pub fn select(&mut self, condition: NodeId, then: NodeId, otherwise: NodeId) -> NodeId {
        match self.as_constant(condition) {
            Some(0.0) => otherwise,
            Some(_) => then,
            None if then == otherwise => then,
            None => self.intern(Node::Select(condition, then, otherwise)),
        }
    }

    pub fn unary(&mut self, op: Unary, x: NodeId) -> NodeId {
        use Unary::*;
        // An `exp` that overflows is kept, since it may turn out to be part of a stable form.
        if let Some(value) = self.as_constant(x).filter(|&value| op != Exp || value.exp() != f64::INFINITY) {
            return self.constant(op.apply(value));
        }
        match (op, self.node(x)) {
            (Power(0), _) => self.constant(1.0),
            (Power(1), _) => x,
            (Power(2), _) => self.unary(Square, x),
            (Floor | Ceil, _) if self.range(x).whole => x,
            (Negate, Node::Unary(Negate, inner)) => inner,
            (Negate, _) if let Some((factor, rest)) = self.constant_factor(x) => self.scale(-factor, rest),
            (Square | Abs | Cos, Node::Unary(Negate | Abs, inner)) => self.unary(op, inner),
            (Square, _) if let Some(radicand) = self.radicand(x) => radicand,
            (Log, _) if let Some(exponent) = self.one_plus_exp(x) => self.unary(Softplus, exponent),
            (Log1p, Node::Unary(Exp, exponent)) => self.unary(Softplus, exponent),
            (Log, Node::Unary(NormalCdf, inner)) => self.unary(LogNormalCdf, inner),
            (Log, Node::Unary(Gamma, inner)) if self.range(inner).low >= 0.0 => self.unary(Lgamma, inner),
            (Log, Node::Unary(Sigmoid, inner)) => {
                let flipped = self.negate(inner);
                let softplus = self.unary(Softplus, flipped);
                self.negate(softplus)
            }
            _ => self.intern(Node::Unary(op, x)),
        }
    }

    pub fn binary(&mut self, op: Binary, a: NodeId, b: NodeId) -> NodeId {
        use Binary::*;
        let (left, right) = (self.as_constant(a), self.as_constant(b));
        if let (Some(a), Some(b)) = (left, right) {
            return self.constant(op.apply(a, b));
        }
        // Commutative operands are ordered, a constant first, so that equal expressions are one node.
        if matches!(op, Add | Multiply | Chain) && (right.is_some() || (left.is_none() && a > b)) {
            return self.binary(op, b, a);
        }
        let simpler = match op {
            Add => self.simplify_sum(a, b),
            Subtract => self.simplify_difference(a, b),
            Multiply => self.simplify_product(a, b),
            Divide => self.simplify_quotient(a, b),
            Pow => self.simplify_power(a, b).or_else(|| self.power_by_softplus(a, b)),
            Chain => match left {
                Some(0.0) => Some(a),
                Some(factor) if factor.is_finite() => Some(self.multiply(a, b)),
                _ => None,
            },
            _ => None,
        };
        simpler.unwrap_or_else(|| self.intern(Node::Binary(op, a, b)))
    }

    fn negated(&self, x: NodeId) -> Option<NodeId> {
        match self.node(x) {
            Node::Unary(Unary::Negate, inner) => Some(inner),
            _ => None,
        }
    }

    fn constant_factor(&self, x: NodeId) -> Option<(f64, NodeId)> {
        match self.node(x) {
            Node::Binary(Binary::Multiply, factor, rest) => Some((self.as_constant(factor)?, rest)),
            Node::Unary(Unary::Negate, rest) => Some((-1.0, rest)),
            _ => None,
        }
    }

    /// The `u` of `1 + exp(u)`.
    fn one_plus_exp(&self, x: NodeId) -> Option<NodeId> {
        let Node::Binary(Binary::Add, one, power) = self.node(x) else { return None };
        let Node::Unary(Unary::Exp, exponent) = self.node(power) else { return None };
        (self.as_constant(one) == Some(1.0)).then_some(exponent)
    }

    /// The sum of squares under a norm. Powers are taken of that, since the norm has a kink at 0 and they do not.
    pub(super) fn radicand(&mut self, x: NodeId) -> Option<NodeId> {
        match self.node(x) {
            Node::Unary(Unary::Sqrt, radicand) if self.range(radicand).low >= 0.0 => Some(radicand),
            Node::Binary(Binary::Hypot, a, b) => {
                let (a, b) = (self.unary(Unary::Square, a), self.unary(Unary::Square, b));
                Some(self.add(a, b))
            }
            _ => None,
        }
    }

    fn simplify_sum(&mut self, a: NodeId, b: NodeId) -> Option<NodeId> {
        match (self.negated(a), self.negated(b)) {
            _ if self.as_constant(a) == Some(0.0) => Some(b),
            (_, Some(b)) => Some(self.subtract(a, b)),
            (Some(a), _) => Some(self.subtract(b, a)),
            _ => None,
        }
    }

    fn simplify_difference(&mut self, a: NodeId, b: NodeId) -> Option<NodeId> {
        match self.node(b) {
            Node::Constant(bits) => Some(self.shift(-f64::from_bits(bits), a)),
            Node::Unary(Unary::Negate, b) => Some(self.add(a, b)),
            _ if self.as_constant(a) != Some(1.0) => None,
            // The other tail of a distribution.
            Node::Unary(op @ (Unary::Sigmoid | Unary::NormalCdf), inner) => {
                let flipped = self.negate(inner);
                Some(self.unary(op, flipped))
            }
            Node::Special(Special::GammaIntegral { is_upper, by_a: 0 }, operands) => {
                Some(self.special(Special::GammaIntegral { is_upper: !is_upper, by_a: 0 }, operands))
            }
            _ => None,
        }
    }

    fn falling_sigmoid(&mut self, x: NodeId) -> NodeId {
        let flipped = self.negate(x);
        self.unary(Unary::Sigmoid, flipped)
    }

    fn simplify_product(&mut self, a: NodeId, b: NodeId) -> Option<NodeId> {
        match self.as_constant(a) {
            Some(1.0) => Some(b),
            Some(-1.0) => Some(self.negate(b)),
            Some(outer) => {
                let (inner, rest) = self.constant_factor(b)?;
                let exact = (is_power_of_two(outer) || is_power_of_two(inner)) && (outer * inner).is_normal();
                exact.then(|| self.scale(outer * inner, rest))
            }
            None if a == b => Some(self.unary(Unary::Square, a)),
            None => {
                let (a, b) = self.negated(a).map(|a| (a, b)).or(self.negated(b).map(|b| (a, b)))?;
                let product = self.multiply(a, b);
                Some(self.negate(product))
            }
        }
    }

    fn simplify_quotient(&mut self, a: NodeId, b: NodeId) -> Option<NodeId> {
        if let Some(divisor) = self.as_constant(b).filter(|&divisor| is_power_of_two(divisor)) {
            return Some(self.scale(1.0 / divisor, a));
        }
        let exponent = self.one_plus_exp(b)?;
        let power = self.unary(Unary::Exp, exponent);
        let (factor, sigmoid) = match self.node(a) {
            _ if a == power => (self.constant(1.0), self.unary(Unary::Sigmoid, exponent)),
            Node::Binary(Binary::Multiply, p, q) if p == power || q == power => {
                (if p == power { q } else { p }, self.unary(Unary::Sigmoid, exponent))
            }
            _ => (a, self.falling_sigmoid(exponent)),
        };
        Some(self.multiply(factor, sigmoid))
    }

    fn simplify_power(&mut self, base: NodeId, exponent: NodeId) -> Option<NodeId> {
        let known = self.as_constant(exponent);
        // An odd power of a root is quicker as it stands, and its derivatives at 0 are right from the fifth up.
        let quicker_as_is = known.is_some_and(|p| p.fract() == 0.0 && (p <= 1.0 || (p > 3.0 && p % 2.0 == 1.0)));
        // `hypot` exists to keep its squares from overflowing, which they do before any power below the second.
        let may_overflow =
            matches!(self.node(base), Node::Binary(Binary::Hypot, ..)) && !known.is_some_and(|p| p >= 2.0);
        if !quicker_as_is
            && !may_overflow
            && let Some(radicand) = self.radicand(base)
        {
            let half = self.scale(0.5, exponent);
            return Some(self.binary(Binary::Pow, radicand, half));
        }
        match (known?, self.node(base)) {
            (0.5, _) => Some(self.unary(Unary::Sqrt, base)),
            (-1.0, _) => Some(self.with_constant(1.0, Binary::Divide, base)),
            (3.0, Node::Unary(Unary::Cbrt, inner)) => Some(inner),
            (p, _) if p.fract() == 0.0 && p.abs() <= LARGEST_MULTIPLIED_POWER => {
                Some(self.unary(Unary::Power(p as i8), base))
            }
            _ => None,
        }
    }

    /// A power of `1 + exp(u)`. As written, it overflows from u = 710, where its value may still be ordinary.
    fn power_by_softplus(&mut self, base: NodeId, exponent: NodeId) -> Option<NodeId> {
        let logarithm = self.unary(Unary::Softplus, self.one_plus_exp(base)?);
        let scaled = self.multiply(exponent, logarithm);
        Some(self.unary(Unary::Exp, scaled))
    }

    /// A product in a derivative. Constants and factors that no loop changes are moved to the outside, where
    /// they merge with each other and can leave a sum.
    pub(super) fn chain(&mut self, a: NodeId, b: NodeId) -> NodeId {
        if self.domain(a) == Domain::SCALAR && self.domain(b) == Domain::SCALAR {
            return self.binary(Binary::Chain, a, b);
        }
        let ((factor_a, rest_a), (factor_b, rest_b)) = (self.split_factor(a), self.split_factor(b));
        let factor = self.binary(Binary::Chain, factor_a, factor_b);
        // A mask from a branch moves outside too, where the masks of the two branches become one choice.
        for (masked, other) in [(rest_a, rest_b), (rest_b, rest_a)] {
            if let Node::Select(condition, then, otherwise) = self.node(masked)
                && [then, otherwise].iter().any(|&branch| self.as_constant(branch) == Some(0.0))
            {
                let [then, otherwise] = [then, otherwise].map(|branch| {
                    let (inner_factor, rest) = self.split_factor(branch);
                    let (factor, rest) =
                        (self.binary(Binary::Chain, factor, inner_factor), self.binary(Binary::Chain, rest, other));
                    self.binary(Binary::Chain, factor, rest)
                });
                return self.select(condition, then, otherwise);
            }
        }
        let rest = self.binary(Binary::Chain, rest_a, rest_b);
        self.binary(Binary::Chain, factor, rest)
    }

    /// `x` as a factor that no loop changes, and the rest.
    pub(super) fn split_factor(&mut self, x: NodeId) -> (NodeId, NodeId) {
        let is_scalar = |node| self.domain(node) == Domain::SCALAR;
        match self.node(x) {
            _ if is_scalar(x) => (x, self.constant(1.0)),
            Node::Binary(Binary::Multiply | Binary::Chain, a, b) if is_scalar(a) => (a, b),
            Node::Binary(Binary::Multiply | Binary::Chain, a, b) if is_scalar(b) => (b, a),
            Node::Unary(Unary::Negate, rest) => (self.constant(-1.0), rest),
            _ => (self.constant(1.0), x),
        }
    }

    /// A sum in a derivative; a common outer factor stays outside.
    pub fn accumulate(&mut self, sum: Option<NodeId>, term: NodeId) -> NodeId {
        let Some(sum) = sum else { return term };
        if let (Node::Select(condition, a, b), Node::Select(same, c, d)) = (self.node(sum), self.node(term))
            && condition == same
        {
            let (then, otherwise) = (self.add(a, c), self.add(b, d));
            return self.select(condition, then, otherwise);
        }
        if self.domain(sum) != Domain::SCALAR && self.domain(term) != Domain::SCALAR {
            let ((factor, a), (other_factor, b)) = (self.split_factor(sum), self.split_factor(term));
            if factor == other_factor {
                let both = self.add(a, b);
                return self.binary(Binary::Chain, factor, both);
            }
        }
        self.add(sum, term)
    }
}
