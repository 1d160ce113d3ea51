//! Sums of the first entries of a series, by a tree of partial sums.
//!
//! A recurrence would take fewer additions. These are plain sums, so the pattern, convexity and rounding of a model
//! are found as they are for the sums that it writes.

use super::{ArrayId, Graph, LoopId, Loops, NodeId, Part};

/// Entries under one partial sum. The tree's levels then add only a seventh to the work.
const BLOCK: usize = 8;

impl Graph {
    /// The sum of `term` over the first `count` passes of `along`, for a count from 0 to its extent. No loop may be ragged.
    pub fn prefix_sum(&mut self, along: LoopId, term: NodeId, count: NodeId) -> NodeId {
        let rows: Loops = self.loops(self.domain(term)).iter().copied().filter(|&index| index != along).collect();
        let (sums, width) = self.sums_before(&rows, along, term);
        let position = self.position_in_row(&rows, width, count);
        self.load(sums, position)
    }

    fn position_in_row(&mut self, rows: &[LoopId], width: usize, place: NodeId) -> NodeId {
        let row = self.position(rows);
        let start = self.scale(width as f64, row);
        let position = self.add(start, place);
        self.canonical(position)
    }

    /// Each row holds the sum before every pass, and then the total. Also returns the width of a row, which is padded.
    fn sums_before(&mut self, rows: &[LoopId], along: LoopId, term: NodeId) -> (ArrayId, usize) {
        let blocks = self.fixed_loop(self.extent(along) / BLOCK + 1, rows);
        let width = self.extent(blocks) * BLOCK;
        let (len, pass, block) = (self.volume(rows) as usize * width, self.index(along), self.index(blocks));
        let [by_pass, by_block] = [along, blocks].map(|last| self.domain_of_loops(&[rows, &[last]].concat()));
        let position = self.position_in_row(rows, width, pass);
        let terms = self.sum_of_parts(len, vec![Part { domain: by_pass, position, value: term }]);

        let first = self.scale(BLOCK as f64, block);
        let (mut parts, mut within) = (Vec::new(), self.constant(0.0));
        for member in 0..BLOCK {
            let place = self.shift(member as f64, first);
            let position = self.position_in_row(rows, width, place);
            parts.push(Part { domain: by_block, position, value: within });
            let term = self.load(terms, position);
            within = self.add(within, term);
        }
        if self.extent(blocks) > 1 {
            let (earlier, width) = self.sums_before(rows, blocks, within);
            let position = self.position_in_row(rows, width, block);
            let earlier = self.load(earlier, position);
            parts.iter_mut().for_each(|part| part.value = self.add(earlier, part.value));
        }
        (self.sum_of_parts(len, parts), width)
    }
}
