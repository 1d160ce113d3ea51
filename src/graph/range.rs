//! Interval analysis: proves most indices in range without running their loops.

use super::{Array, Binary, Combine, Graph, Node, Part, Unary};

/// Bounds on a node wherever it is not NaN.
#[derive(Clone, Copy, Debug)]
pub struct Range {
    pub low: f64,
    pub high: f64,
    pub whole: bool,
}

impl Range {
    const ANY: Range = Range::real(f64::NEG_INFINITY, f64::INFINITY);
    const NON_NEGATIVE: Range = Range::real(0.0, f64::INFINITY);

    const fn real(low: f64, high: f64) -> Range {
        Range { low, high, whole: false }
    }

    const fn integers(low: f64, high: f64) -> Range {
        Range { low, high, whole: true }
    }

    fn spanning(values: &[f64], whole: bool) -> Range {
        let (mut low, mut high, mut undefined) = (f64::INFINITY, f64::NEG_INFINITY, false);
        for &value in values {
            low = if value < low { value } else { low };
            high = if value > high { value } else { high };
            undefined |= value.is_nan();
        }
        if undefined { Range::ANY } else { Range { low, high, whole } }
    }

    fn of_values(values: &[f64]) -> Range {
        Range::spanning(values, values.iter().all(|&value| value as i64 as f64 == value))
    }

    pub(super) fn is_bounded(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    fn hull(self, other: Range) -> Range {
        Range { low: self.low.min(other.low), high: self.high.max(other.high), whole: self.whole && other.whole }
    }

    fn unary(self, op: Unary) -> Range {
        let ends = [op.apply(self.low), op.apply(self.high)];
        match op {
            Unary::Negate | Unary::Frozen => Range::spanning(&ends, self.whole),
            Unary::Floor | Unary::Ceil | Unary::Sign => Range::spanning(&ends, self.is_bounded()),
            Unary::Square | Unary::Abs => Range::spanning(&[0.0, ends[0], ends[1]], self.whole),
            Unary::Power(exponent) if exponent % 2 == 0 => Range::NON_NEGATIVE,
            Unary::Sqrt | Unary::Exp | Unary::Softplus | Unary::Sigmoid | Unary::Cosh => Range::NON_NEGATIVE,
            Unary::Sin | Unary::Cos => Range::real(-1.0, 1.0),
            _ => Range::ANY,
        }
    }

    fn binary(self, op: Binary, other: Range) -> Range {
        let whole = self.whole && other.whole;
        let corners = || {
            [(self.low, other.low), (self.low, other.high), (self.high, other.low), (self.high, other.high)]
                .map(|(a, b)| if op == Binary::Multiply { Binary::Chain.apply(a, b) } else { op.apply(a, b) })
        };
        match op {
            _ if op.is_comparison() => Range::integers(0.0, 1.0),
            Binary::Add => Range::spanning(&[self.low + other.low, self.high + other.high], whole),
            Binary::Subtract => Range::spanning(&[self.low - other.high, self.high - other.low], whole),
            Binary::Multiply | Binary::Chain | Binary::Max | Binary::Min => Range::spanning(&corners(), whole),
            Binary::Divide if other.low > 0.0 || other.high < 0.0 => Range::spanning(&corners(), false),
            Binary::Mod if whole && other.low >= 1.0 && self.low > -1e15 && self.high < 1e15 => {
                Range::integers(0.0, other.high - 1.0)
            }
            Binary::Hypot => Range::NON_NEGATIVE,
            Binary::Pow if self.low >= 0.0 => Range::NON_NEGATIVE,
            _ => Range::ANY,
        }
    }
}

impl Graph {
    pub(super) fn infer_range(&self, node: Node) -> Range {
        match node {
            Node::Constant(bits) => Range::of_values(&[f64::from_bits(bits)]),
            Node::Index(index) => Range::integers(0.0, self.extent(index).saturating_sub(1) as f64),
            Node::Load(array, _) | Node::Entry(array, ..) => self.arrays[array.0 as usize].range,
            // Data with no bounds may be NaN, which must not pass for a whole number once it is rounded.
            Node::Unary(Unary::Sin | Unary::Cos, x) if !self.is_varying(x) && !self.range(x).is_bounded() => Range::ANY,
            Node::Unary(op, x) => self.range(x).unary(op),
            Node::Binary(op, a, b) => self.range(a).binary(op, self.range(b)),
            Node::Special(..) => Range::ANY,
            Node::Select(_, a, b) => self.range(a).hull(self.range(b)),
        }
    }

    pub(super) fn infer_array_range(&self, array: &Array) -> Range {
        match array {
            Array::Data(table) if !self.tables[*table].is_empty() => Range::of_values(&self.tables[*table]),
            Array::Formula { body, .. } => self.range(*body),
            Array::Gathered { combine: Combine::Add, parts } => {
                let least = |part: &Part| {
                    Binary::Chain.apply(self.volume(self.loops(part.domain)), self.range(part.value).low.min(0.0))
                };
                Range::real(parts.iter().fold(0.0, |low, part| low + least(part)), f64::INFINITY)
            }
            _ => Range::ANY,
        }
    }
}
