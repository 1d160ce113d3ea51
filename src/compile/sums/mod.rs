//! Long sums that have a cheaper form than the loops they are written as. Every term is compiled and checked as
//! written first, so errors do not depend on the form.

mod chains;
mod contraction;
mod factors;
mod ranking;
mod running;
mod shared_rows;
mod sparse;
#[cfg(test)]
mod tests;

use super::compiler::Compiler;
use crate::error::Result;
use crate::graph::{Item, LoopId, Loops, NodeId};
pub(super) use sparse::{COST_OF_A_LISTED_TERM, LONGEST_LIST};

/// Fewer terms than this, in all the loops round them, take less time than looking for another form does.
pub(super) const FEWEST_TERMS: f64 = 1e4;

impl Compiler<'_> {
    pub fn sum(&mut self, loops: &[LoopId], term: NodeId) -> Result<NodeId> {
        if let Some(sum) = self.sum_along_shared_rows(loops, term)? {
            return Ok(sum);
        }
        let contraction = self.contraction(loops, term);
        if contraction.is_none()
            && self.is_worth_rewriting(loops, term)
            && let Some(sum) = self.running_sum(loops, term)?
        {
            return Ok(sum);
        }
        // A mask that keeps little is better as a list even beside a product, whose pattern would not show it.
        let is_product = contraction.as_ref().is_some_and(|contraction| !contraction.is_masked);
        if let Some(sum) = self.sparse_sum(loops, term, is_product)? {
            return Ok(sum);
        }
        if let Some(contraction) = contraction {
            return self.contract(contraction);
        }
        if self.is_worth_rewriting(loops, term) {
            for form in [Self::sum_of_contractions, Self::contraction_loop_by_loop] {
                if let Some(sum) = form(self, loops, term)? {
                    return Ok(sum);
                }
            }
        }
        Ok(self.graph.sum(loops, term))
    }

    /// The loops of a sum and those round it that its term depends on.
    fn nest_of(&mut self, loops: &[LoopId], term: NodeId) -> Loops {
        let own = self.graph.domain_of_loops(loops);
        let all = self.graph.union(own, self.graph.domain(term));
        self.graph.loops(all).clone()
    }

    fn is_worth_rewriting(&mut self, loops: &[LoopId], term: NodeId) -> bool {
        let nest = self.nest_of(loops, term);
        self.graph.volume(&nest) >= FEWEST_TERMS && !self.graph.is_open(Item::Node(term)) && !self.is_dead()
    }
}
