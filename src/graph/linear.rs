//! Positions as whole multiples of loop indices, which is what makes a load strided and not a gather.

use smallvec::SmallVec;

use super::{Binary, Graph, LoopId, Node, NodeId, Unary};

/// `constant + Σ coefficient·term`, with whole coefficients so that regrouping is exact.
#[derive(Clone, Debug, Default)]
pub struct Linear {
    pub terms: SmallVec<[(NodeId, f64); 4]>,
    pub constant: f64,
}

impl Linear {
    fn add_term(&mut self, term: NodeId, coefficient: f64) {
        match self.terms.iter_mut().find(|(known, _)| *known == term) {
            Some((_, sum)) => *sum += coefficient,
            None => self.terms.push((term, coefficient)),
        }
    }
}

pub fn is_small_whole(value: f64) -> bool {
    value.fract() == 0.0 && value.abs() < 1e15
}

impl Graph {
    pub fn linear(&self, node: NodeId) -> Linear {
        let mut linear = Linear::default();
        // Most positions are no more than one of the first two.
        match self.node(node) {
            Node::Constant(bits) => linear.constant += f64::from_bits(bits),
            Node::Index(_) => linear.terms.push((node, 1.0)),
            _ => self.expand(node, 1.0, &mut linear),
        }
        linear
    }

    fn expand(&self, node: NodeId, coefficient: f64, linear: &mut Linear) {
        // Past this many steps the rest stays opaque, which is slower to run but still right.
        const MOST_STEPS: i32 = 200;
        let mut steps_left = MOST_STEPS;
        let mut pending: SmallVec<[(NodeId, f64); 8]> = SmallVec::from_slice(&[(node, coefficient)]);
        while let Some((node, coefficient)) = pending.pop() {
            steps_left -= 1;
            let whole = |a, b| steps_left > 0 && (self.range(a).whole || self.range(b).whole);
            match self.node(node) {
                Node::Constant(bits) => linear.constant += coefficient * f64::from_bits(bits),
                Node::Unary(Unary::Negate, a) => pending.push((a, -coefficient)),
                Node::Binary(Binary::Add, a, b) if whole(a, b) => pending.extend([(a, coefficient), (b, coefficient)]),
                Node::Binary(Binary::Subtract, a, b) if whole(a, b) => {
                    pending.extend([(a, coefficient), (b, -coefficient)]);
                }
                Node::Binary(Binary::Multiply, a, b)
                    if let Some(factor) = self.as_constant(a)
                        && self.range(b).whole
                        && is_small_whole(factor)
                        && is_small_whole(factor * coefficient) =>
                {
                    pending.push((b, factor * coefficient));
                }
                _ => linear.add_term(node, coefficient),
            }
        }
        linear.terms.retain(|(_, coefficient)| *coefficient != 0.0);
        linear.terms.sort_unstable_by_key(|&(term, _)| term);
    }

    pub fn assemble(&mut self, linear: &Linear) -> NodeId {
        let mut sum = None;
        for &(term, coefficient) in &linear.terms {
            let scaled = if coefficient == 1.0 { term } else { self.scale(coefficient, term) };
            sum = Some(sum.map_or(scaled, |sum| self.add(sum, scaled)));
        }
        match sum {
            None => self.constant(linear.constant + 0.0),
            Some(sum) if linear.constant == 0.0 => sum,
            Some(sum) => self.shift(linear.constant, sum),
        }
    }

    /// One spelling for equal positions, so that equal loads are one node.
    pub fn canonical(&mut self, node: NodeId) -> NodeId {
        let linear = self.linear(node);
        self.assemble(&linear)
    }

    /// Whether it has a stride along every loop, and so looks nothing up.
    pub fn is_strided(&self, position: NodeId) -> bool {
        self.linear(position).terms.iter().all(|&(term, _)| self.is_index(term))
    }

    /// Splits `position` into a stride along `index` and a rest that does not depend on it.
    pub fn stride_along(&self, position: NodeId, index: LoopId) -> Option<(f64, Linear)> {
        let mut rest = self.linear(position);
        let own = rest.terms.iter().position(|&(term, _)| self.node(term) == Node::Index(index));
        let stride = own.map_or(0.0, |at| rest.terms.remove(at).1);
        rest.terms.iter().all(|&(term, _)| !self.depends_on(term, index)).then_some((stride, rest))
    }

    /// Puts the loop along which `position` has the longest stride first, as in a row-major array.
    pub fn sort_by_stride(&self, loops: &mut [LoopId], position: NodeId) {
        loops.sort_by_key(|&index| self.stride_along(position, index).map(|(stride, _)| -stride as i64));
    }

    /// The least and greatest value of a position. Unlike [`Graph::range`] it knows that `j in i+1..n` ends at n.
    pub fn tight_bounds(&self, node: NodeId) -> (f64, f64) {
        let range = self.range(node);
        ((-self.upper_bound(node, -1.0)).max(range.low), self.upper_bound(node, 1.0).min(range.high))
    }

    fn upper_bound(&self, node: NodeId, sign: f64) -> f64 {
        let mut linear = Linear::default();
        self.expand(node, sign, &mut linear);
        loop {
            let indices = linear.terms.iter().enumerate().filter_map(|(at, &(term, _))| match self.node(term) {
                Node::Index(index) => Some((index, at)),
                _ => None,
            });
            let Some((innermost, at)) = indices.max() else { break };
            let (_, coefficient) = linear.terms.remove(at);
            if coefficient > 0.0 {
                linear.constant -= coefficient;
                self.expand(self.count(innermost), coefficient, &mut linear);
            }
        }
        let ends = linear.terms.iter().map(|&(term, coefficient)| {
            let range = self.range(term);
            coefficient * if coefficient > 0.0 { range.high } else { range.low }
        });
        let bound = linear.constant + ends.sum::<f64>();
        if bound.is_nan() { f64::INFINITY } else { bound }
    }
}
