//! Sums over all the terms up to a limit that moves, as `for j in 1..i` or a risk set `if t[j] >= t[i]` are. They
//! share their additions, so n of them take n and not n².

use std::sync::Arc;

use super::factors::{Factor, Role, inside_and_outside, product_of, times};
use crate::compile::compiler::Compiler;
use crate::error::Result;
use crate::graph::rules::Algebra;
use crate::graph::{Binary, LoopId, Node, NodeId};

/// A prefix sum costs about as much as this many plain ones, so there must be more sums, and longer ones.
const COST_OF_A_PREFIX_SUM: f64 = 64.0;

/// The first `count` terms of a series.
struct Prefix {
    along: LoopId,
    series: NodeId,
    count: NodeId,
}

impl Compiler<'_> {
    pub(super) fn running_sum(&mut self, loops: &[LoopId], term: NodeId) -> Result<Option<NodeId>> {
        let &[inner] = loops else { return Ok(None) };
        if self.graph.extent(inner) as f64 <= COST_OF_A_PREFIX_SUM {
            return Ok(None);
        }
        let nest = self.nest_of(loops, term);
        let Some((inside, outside)) = inside_and_outside(&mut self.graph, term, loops, &[]) else { return Ok(None) };
        let prefix = match self.graph.is_ragged(inner) {
            true => self.prefix_to_an_end(inner, &nest, &inside),
            false => self.prefix_to_a_key(inner, &nest, inside)?,
        };
        let (Some(Prefix { along, series, count }), graph) = (prefix, &mut self.graph) else { return Ok(None) };
        // A range that runs backwards has no terms, and a sum of none is 0 whatever multiplies them.
        let has_terms = graph.with_constant(0.0, Binary::Less, count);
        let count = if graph.range(count).low < 0.0 { graph.select_or(has_terms, count, 0.0) } else { count };
        let sum = graph.prefix_sum(along, series, count);
        let product = times(graph, sum, &outside);
        Ok(Some(if product == sum { sum } else { graph.select_or(has_terms, product, 0.0) }))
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
        series.into_iter().find(|&series| self.is_shared(series, count)).map(|series| Prefix { along, series, count })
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
