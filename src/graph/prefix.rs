//! Sums and products of the first entries of a series, by a tree of partial results.
//!
//! A recurrence would take fewer operations. These are plain arrays, so the pattern, convexity and rounding of a model
//! are found as they are for the loops that it writes.

use super::{ArrayId, Binary, Graph, LoopId, Loops, NodeId, Part};

/// Entries under one partial result. The tree's levels then add only a seventh to the work.
const BLOCK: usize = 8;

/// An associative operation. `max` is not among them, since it would have a kink wherever two partial results tie.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Accumulation {
    Sum,
    Product,
    LogSumExp,
}

impl Accumulation {
    fn neutral(self) -> f64 {
        match self {
            Accumulation::Sum => 0.0,
            Accumulation::Product => 1.0,
            Accumulation::LogSumExp => f64::NEG_INFINITY,
        }
    }

    fn apply(self, graph: &mut Graph, a: NodeId, b: NodeId) -> NodeId {
        match self {
            _ if graph.as_constant(a) == Some(self.neutral()) => b,
            _ if graph.as_constant(b) == Some(self.neutral()) => a,
            Accumulation::Sum => graph.add(a, b),
            Accumulation::Product => graph.binary(Binary::Multiply, a, b),
            Accumulation::LogSumExp => graph.log_add_exp(a, b),
        }
    }
}

impl Graph {
    /// Of `term` over the first `count` passes of `along`, for a count from 0 to its extent. No loop may be ragged.
    pub fn prefix(&mut self, op: Accumulation, along: LoopId, term: NodeId, count: NodeId) -> NodeId {
        let rows: Loops = self.loops(self.domain(term)).iter().copied().filter(|&index| index != along).collect();
        let (results, width) = self.results_before(op, &rows, along, term);
        let position = self.position_in_row(&rows, width, count);
        self.load(results, position)
    }

    fn position_in_row(&mut self, rows: &[LoopId], width: usize, place: NodeId) -> NodeId {
        let row = self.position(rows);
        let start = self.scale(width as f64, row);
        let position = self.add(start, place);
        self.canonical(position)
    }

    /// Each row holds the result before every pass, and then the total. Also returns the width of a row, which is padded.
    fn results_before(&mut self, op: Accumulation, rows: &[LoopId], along: LoopId, term: NodeId) -> (ArrayId, usize) {
        let blocks = self.fixed_loop(self.extent(along) / BLOCK + 1, rows);
        let width = self.extent(blocks) * BLOCK;
        let (len, pass, block) = (self.volume(rows) as usize * width, self.index(along), self.index(blocks));
        let [by_pass, by_block] = [along, blocks].map(|last| self.domain_of_loops(&[rows, &[last]].concat()));
        let position = self.position_in_row(rows, width, pass);
        // The padding is 0 whatever the operation. It reaches only results past the total, which nothing reads.
        let terms = self.sum_of_parts(len, vec![Part { domain: by_pass, position, value: term }]);

        let (first, origin) = (self.scale(BLOCK as f64, block), self.origin(term));
        let (mut parts, mut within) = (Vec::new(), self.constant(op.neutral()));
        for member in 0..BLOCK {
            let place = self.shift(member as f64, first);
            let position = self.position_in_row(rows, width, place);
            parts.push(Part { domain: by_block, position, value: within });
            let entry = self.load(terms, position);
            origin.into_iter().for_each(|span| self.set_origin(entry, span));
            within = op.apply(self, within, entry);
        }
        if self.extent(blocks) > 1 {
            let (earlier, width) = self.results_before(op, rows, blocks, within);
            let position = self.position_in_row(rows, width, block);
            let earlier = self.load(earlier, position);
            parts.iter_mut().for_each(|part| part.value = op.apply(self, earlier, part.value));
        }
        (self.sum_of_parts(len, parts), width)
    }
}
