//! Sums over all the terms up to a limit that moves, as `for j in 1..i` or a risk set `if t[j] >= t[i]` are. They
//! share their additions, so n of them take n and not n².

use std::sync::Arc;

use super::factors::{Factor, Role, inside_and_outside, product_of, times};
use crate::compile::compiler::Compiler;
use crate::error::Result;
use crate::graph::rules::Algebra;
use crate::graph::{Accumulation, Binary, LoopId, Node, NodeId};

/// A prefix sum costs about as much as this many plain ones, so there must be more sums, and longer ones.
const COST_OF_A_PREFIX_SUM: f64 = 64.0;

/// The first `count` terms of a series.
struct Prefix {
    along: LoopId,
    series: NodeId,
    /// Not negative.
    count: NodeId,
}

impl Compiler<'_> {
    pub(super) fn running_sum(&mut self, loops: &[LoopId], term: NodeId) -> Result<Option<NodeId>> {
        let Some((inside, outside)) = inside_and_outside(&mut self.graph, term, loops, &[]) else { return Ok(None) };
        let Some(Prefix { along, series, count }) = self.prefix(loops, term, inside)? else { return Ok(None) };
        let sum = self.graph.prefix(Accumulation::Sum, along, series, count);
        let product = times(&mut self.graph, sum, &outside);
        // A sum of no terms is 0, whatever multiplies them.
        Ok(Some(if product == sum { sum } else { self.graph.select_or(count, product, 0.0) }))
    }

    /// For any other operation, out of which no factor can be taken.
    pub fn running(
        &mut self,
        op: Accumulation,
        loops: &[LoopId],
        filter: Option<NodeId>,
        term: NodeId,
    ) -> Result<Option<NodeId>> {
        let whole = filter.map_or(term, |filter| self.graph.and(filter, term));
        let is_ragged = loops.iter().any(|&index| self.graph.is_ragged(index));
        if !self.is_worth_rewriting(loops, whole) || is_ragged && filter.is_some() {
            return Ok(None);
        }
        let factors = filter.map(|filter| (Role::Mask, filter)).into_iter().chain([(Role::Multiplier, term)]);
        let prefix = self.prefix(loops, whole, factors.collect())?;
        Ok(prefix.map(|Prefix { along, series, count }| self.graph.prefix(op, along, series, count)))
    }

    fn prefix(&mut self, loops: &[LoopId], term: NodeId, factors: Vec<Factor>) -> Result<Option<Prefix>> {
        let nest = self.nest_of(loops, term);
        match *loops {
            [inner] if self.graph.extent(inner) as f64 > COST_OF_A_PREFIX_SUM => match self.graph.is_ragged(inner) {
                true => Ok(self.prefix_to_an_end(inner, &nest, &factors)),
                false => self.prefix_to_a_key(inner, &nest, factors),
            },
            _ => Ok(None),
        }
    }

    /// Whether the series is the same for every value of the limit, and there are enough of those.
    fn is_shared(&self, series: NodeId, limit: NodeId) -> bool {
        let graph = &self.graph;
        let [own, outer] = [series, limit].map(|node| graph.loops(graph.domain(node)));
        graph.volume(outer) > COST_OF_A_PREFIX_SUM
            && self.limits.allow_array(graph.volume(own)).is_ok()
            && own.iter().all(|index| !graph.is_ragged(*index) && !outer.contains(index))
    }

    /// One end of the range moves.
    fn prefix_to_an_end(&mut self, inner: LoopId, nest: &[LoopId], factors: &[Factor]) -> Option<Prefix> {
        let graph = &mut self.graph;
        let (term, count) = (product_of(graph, factors), graph.count(inner));
        let (along, last) = (graph.fixed_loop(graph.extent(inner), nest), graph.shift(-1.0, count));
        let forwards = graph.index(along);
        let series = [forwards, graph.subtract(last, forwards)].map(|pass| graph.substitute(term, &[(inner, pass)]));
        let (series, graph) = (series.into_iter().find(|&series| self.is_shared(series, count))?, &mut self.graph);
        // A range that runs backwards has no terms.
        let has_terms = graph.with_constant(0.0, Binary::Less, count);
        let count = if graph.range(count).low < 0.0 { graph.select_or(has_terms, count, 0.0) } else { count };
        Some(Prefix { along, series, count })
    }

    /// A condition compares a key of the term with a limit, so in the order of their keys the terms that count come first.
    fn prefix_to_a_key(&mut self, inner: LoopId, nest: &[LoopId], mut factors: Vec<Factor>) -> Result<Option<Prefix>> {
        let graph = &mut self.graph;
        let comparison = factors.iter().enumerate().find_map(|(at, &(role, node))| match graph.node(node) {
            Node::Binary(op @ (Binary::Less | Binary::LessEqual), low, high)
                if role != Role::Divisor && !graph.is_varying(node) && graph.are_apart(low, high) =>
            {
                Some((at, op, if graph.depends_on(low, inner) { (low, high, 1.0) } else { (high, low, -1.0) }))
            }
            _ => None,
        });
        let Some((at, op, (key, limit, sign))) = comparison else { return Ok(None) };
        let (role, _) = factors.remove(at);
        let series = product_of(graph, &factors);
        if graph.loops(graph.domain(key))[..] != [inner]
            || role == Role::Multiplier && !graph.is_always_defined(series)
            || !self.is_shared(series, limit)
        {
            return Ok(None);
        }
        let (keys, limits) = (self.values_of(key)?, self.values_of(limit)?);
        let mut order: Vec<usize> = (0..keys.len()).filter(|&at| !keys[at].is_nan()).collect();
        order.sort_by(|&a, &b| (sign * keys[a]).total_cmp(&(sign * keys[b])));
        let count = |limit: &f64| order.partition_point(|&at| op.apply(sign * keys[at], sign * limit) != 0.0) as f64;
        let counts = self.graph.add_data(Arc::new(limits.iter().map(count).collect()));

        let graph = &mut self.graph;
        let (along, outer) = (graph.fixed_loop(order.len(), nest), graph.loops(graph.domain(limit)).clone());
        let (sorted, position) = (graph.listed_points(&[inner], &order, along), graph.position(&outer));
        Ok(Some(Prefix { along, series: graph.substitute(series, &sorted), count: graph.load(counts, position) }))
    }
}
