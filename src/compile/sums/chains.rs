//! Sums that are several matrix products: side by side as in AX + XB, or one after another as in AXB.

use super::contraction::MOST_STORED_FREELY;
use super::factors::{inside_and_outside, product_of, times};
use crate::compile::compiler::Compiler;
use crate::error::Result;
use crate::graph::{Binary, LoopId, Loops, Node, NodeId};

/// A term with more parts is left as it is.
const MOST_PARTS: usize = 8;

impl Compiler<'_> {
    /// Each product is rounded as it is written too, so adding them up apart loses no digits to cancellation.
    pub(super) fn sum_of_contractions(&mut self, loops: &[LoopId], term: NodeId) -> Result<Option<NodeId>> {
        let (mut first, mut others) = (term, Vec::new());
        while let Node::Binary(op @ (Binary::Add | Binary::Subtract), a, b) = self.graph.node(first)
            && others.len() < MOST_PARTS
        {
            others.push((op, b));
            first = a;
        }
        if others.is_empty() {
            return Ok(None);
        }
        others.push((Binary::Add, first));
        let Some(parts) = others.iter().map(|&(_, part)| self.contraction(loops, part)).collect::<Option<Vec<_>>>()
        else {
            return Ok(None);
        };
        let mut total = self.graph.constant(0.0);
        for ((op, _), part) in others.into_iter().zip(parts).rev() {
            let product = self.contract(part)?;
            total = self.graph.binary(op, total, product);
        }
        Ok(Some(total))
    }

    /// Sums first over the loop whose factors make the smallest product.
    pub(super) fn contraction_loop_by_loop(&mut self, loops: &[LoopId], term: NodeId) -> Result<Option<NodeId>> {
        let (loops, term, is_squared) = match *loops {
            [_, _, ..] if loops.iter().all(|&index| !self.graph.is_ragged(index)) => (Loops::from(loops), term, false),
            [outer, inner] if let Some((along, term)) = self.triangle_as_square([outer, inner], term) => {
                (Loops::from_slice(&[outer, along]), term, true)
            }
            _ => return Ok(None),
        };
        let mut choices = Vec::new();
        for &first in &loops {
            let Some((inside, outside)) = inside_and_outside(&mut self.graph, term, &[first], &[]) else { continue };
            let product = product_of(&mut self.graph, &inside);
            let nest = self.nest_of(&[first], product);
            let work = self.graph.volume(&nest);
            if work <= MOST_STORED_FREELY * self.graph.extent(first) as f64 {
                choices.extend(self.contraction(&[first], product).map(|product| (work, first, product, outside)));
            }
        }
        // A mask might be what keeps the other factors defined. A product with a vector gains too little to pay for its zeros.
        choices.retain(|(.., product, outside)| {
            let others = product_of(&mut self.graph, outside);
            match product.is_masked {
                true => product.is_of_two_matrices() && self.graph.is_always_defined(others),
                false => !is_squared,
            }
        });
        let cheapest = choices.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
        let Some((_, first, product, outside)) = cheapest else { return Ok(None) };
        let product = self.contract(product)?;
        let rest: Loops = loops.iter().copied().filter(|&index| index != first).collect();
        let term = times(&mut self.graph, product, &outside);
        self.sum(&rest, term).map(Some)
    }

    /// For pairs such as `j in 1..p, k in j+1..p`: a loop of fixed length in place of the inner one, and the masked term along
    /// that. It counts from the end of the range that stays put, so that what was a function of `k` alone still is.
    fn triangle_as_square(&mut self, [outer, inner]: [LoopId; 2], term: NodeId) -> Option<(LoopId, NodeId)> {
        let (nest, graph) = (self.nest_of(&[outer, inner], term), &mut self.graph);
        if graph.is_ragged(outer) || graph.loops(graph.domain(graph.count(inner)))[..] != [outer] {
            return None;
        }
        let (along, count) = (graph.fixed_loop(graph.extent(inner), &nest), graph.count(inner));
        let (forwards, last) = (graph.index(along), graph.shift(-1.0, count));
        let terms = [forwards, graph.subtract(last, forwards)].map(|pass| graph.substitute(term, &[(inner, pass)]));
        let is_tied = |node: NodeId| graph.depends_on(node, outer) && graph.depends_on(node, along);
        let term = terms.into_iter().min_by_key(|&term| graph.walk_nodes([term], is_tied).len())?;
        let is_inside = graph.binary(Binary::Less, forwards, count);
        Some((along, graph.select_or(is_inside, term, 0.0)))
    }
}
