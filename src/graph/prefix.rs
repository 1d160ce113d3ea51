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
    pub fn neutral(self) -> f64 {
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

/// Some series that are accumulated apart, and lie one after another.
#[derive(Clone, Copy)]
pub struct Prefixes {
    pub op: Accumulation,
    pub strata: usize,
    pub longest: usize,
}

impl Prefixes {
    /// From the start of one series to that of the next. There is room for the total.
    pub fn width(self) -> usize {
        (self.longest / BLOCK + 1) * BLOCK
    }

    pub fn len(self) -> usize {
        self.strata * self.width()
    }
}

impl Graph {
    /// Each pass of `along` puts a term in a place of its own. The result is that of the terms before the place `end`, from
    /// the start of its series. No loop may be ragged.
    pub fn prefix(&mut self, of: Prefixes, along: LoopId, (term, place): (NodeId, NodeId), end: NodeId) -> NodeId {
        let mut rows: Loops = self.loops(self.domain(term)).iter().copied().filter(|&index| index != along).collect();
        let [position, end] = [place, end].map(|place| self.position_in_row(&rows, of.len(), place));
        let part = Part { domain: self.domain_of_loops(&[&rows[..], &[along]].concat()), position, value: term };
        if of.strata > 1 {
            rows.push(self.fixed_loop(of.strata, &rows));
        }
        let results = self.results_before(of, &rows, part);
        self.load(results, end)
    }

    fn position_in_row(&mut self, rows: &[LoopId], width: usize, place: NodeId) -> NodeId {
        let row = self.position(rows);
        let start = self.scale(width as f64, row);
        let position = self.add(start, place);
        self.canonical(position)
    }

    /// Each row holds the result before every place that `terms` writes to, and then the total.
    fn results_before(&mut self, of @ Prefixes { op, .. }: Prefixes, rows: &[LoopId], terms: Part) -> ArrayId {
        let (width, origin) = (of.width(), self.origin(terms.value));
        let (blocks, len) = (self.fixed_loop(width / BLOCK, rows), self.volume(rows) as usize * width);
        let (block, by_block) = (self.index(blocks), self.domain_of_loops(&[rows, &[blocks]].concat()));
        // The padding is 0 whatever the operation. It reaches only results past the total, which nothing reads.
        let terms = self.sum_of_parts(len, vec![terms]);

        let first = self.scale(BLOCK as f64, block);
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
            let of_blocks = Prefixes { longest: self.extent(blocks), ..of };
            let position = self.position_in_row(rows, of_blocks.width(), block);
            let earlier = self.results_before(of_blocks, rows, Part { domain: by_block, position, value: within });
            let earlier = self.load(earlier, position);
            parts.iter_mut().for_each(|part| part.value = op.apply(self, earlier, part.value));
        }
        self.sum_of_parts(len, parts)
    }
}
