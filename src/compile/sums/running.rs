//! Sums over all the terms up to a limit that moves, as `for j in 1..i` or a risk set `if t[j] >= t[i]` are. They
//! share their additions, so n of them take n and not n².

use std::sync::Arc;

use super::factors::{Factor, Role, conjuncts, inside_and_outside, times};
use super::ranking::{Mark, Rank, Ranking, Slots};
use super::{COST_OF_A_LISTED_TERM, LONGEST_LIST};
use crate::compile::compiler::Compiler;
use crate::compile::value::Value;
use crate::error::Result;
use crate::graph::rules::Algebra;
use crate::graph::{Accumulation, Binary, Graph, Groups, LoopId, Loops, Node, NodeId, Prefixes};

/// A prefix sum costs about as much as this many plain ones, so there must be more sums, and longer ones.
const COST_OF_A_PREFIX_SUM: f64 = 64.0;

struct Running {
    total: NodeId,
    /// Zero where the total has no terms.
    has_terms: NodeId,
}

/// A constant condition that compares something of the term with something of the loops round it.
struct Condition {
    op: Binary,
    key: NodeId,
    limit: NodeId,
    /// Negative if the limit is on the left.
    sign: f64,
    role: Role,
}

/// Takes the first such condition with one of the `ops` out of the factors.
fn take_condition(graph: &Graph, factors: &mut Vec<Factor>, inner: LoopId, ops: &[Binary]) -> Option<Condition> {
    let as_condition = |&(role, node): &Factor| {
        let Node::Binary(op, left, right) = graph.node(node) else { return None };
        let (key, limit, sign) = if graph.depends_on(left, inner) { (left, right, 1.0) } else { (right, left, -1.0) };
        let is_apart = graph.are_apart(key, limit) && graph.loops(graph.domain(key))[..] == [inner];
        (ops.contains(&op) && role != Role::Divisor && !graph.is_varying(node) && is_apart).then_some(Condition {
            op,
            key,
            limit,
            sign,
            role,
        })
    };
    let (at, condition) = factors.iter().enumerate().find_map(|(at, factor)| Some((at, as_condition(factor)?)))?;
    factors.remove(at);
    Some(condition)
}

/// The product of the factors, which is neutral where a mask does not hold.
fn series_of(graph: &mut Graph, op: Accumulation, factors: &[Factor]) -> NodeId {
    let (masks, others): (Vec<Factor>, Vec<Factor>) = factors.iter().partition(|(role, _)| *role == Role::Mask);
    let one = graph.constant(1.0);
    let product = times(graph, one, &others);
    masks.into_iter().fold(product, |term, (_, mask)| graph.select_or(mask, term, op.neutral()))
}

/// A table with an entry for each point of the box around `loops`.
fn looked_up(graph: &mut Graph, loops: &[LoopId], entries: impl Iterator<Item = usize>) -> NodeId {
    let (entries, position) = (Vec::from_iter(entries.map(|entry| entry as f64)), graph.position(loops));
    if entries.iter().enumerate().all(|(at, &entry)| entry == at as f64) {
        return position;
    }
    let table = graph.add_data(Arc::new(entries));
    graph.load(table, position)
}

impl Compiler<'_> {
    pub(super) fn running_sum(&mut self, loops: &[LoopId], term: NodeId) -> Result<Option<NodeId>> {
        let Some((inside, outside)) = inside_and_outside(&mut self.graph, term, loops, &[]) else { return Ok(None) };
        let Some(Running { total, has_terms }) = self.running_total(Accumulation::Sum, loops, term, inside)? else {
            return Ok(None);
        };
        let product = times(&mut self.graph, total, &outside);
        // A sum of no terms is 0, whatever multiplies them.
        Ok(Some(if product == total { total } else { self.graph.select_or(has_terms, product, 0.0) }))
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
        // A comparison among the factors is a term here, and no condition.
        let is_comparison = matches!(self.graph.node(term), Node::Binary(op, ..) if op.is_comparison());
        if is_comparison || !self.is_worth_rewriting(loops, whole) {
            return Ok(None);
        }
        let masks = filter.into_iter().flat_map(|filter| conjuncts(&self.graph, filter));
        let factors = masks.chain([(Role::Multiplier, term)]).collect();
        Ok(self.running_total(op, loops, whole, factors)?.map(|running| running.total))
    }

    fn running_total(
        &mut self,
        op: Accumulation,
        loops: &[LoopId],
        term: NodeId,
        mut factors: Vec<Factor>,
    ) -> Result<Option<Running>> {
        let (nest, &[mut inner]) = (self.nest_of(loops, term), loops) else { return Ok(None) };
        if self.graph.extent(inner) as f64 <= COST_OF_A_PREFIX_SUM {
            return Ok(None);
        }
        if self.graph.is_ragged(inner) {
            if let Some(running) = self.running_to_an_end(op, inner, &nest, &factors) {
                return Ok(Some(running));
            }
            // The number of the pass is then the key.
            let graph = &mut self.graph;
            let (along, count) = (graph.fixed_loop(graph.extent(inner), &nest), graph.count(inner));
            let pass = graph.index(along);
            factors.iter_mut().for_each(|(_, factor)| *factor = graph.substitute(*factor, &[(inner, pass)]));
            factors.insert(0, (Role::Mask, graph.binary(Binary::Less, pass, count)));
            inner = along;
        }
        self.running_to_a_key(op, inner, factors)
    }

    /// Whether the series is the same in every pass of the `outer` loops, and there are enough of those.
    fn is_shared(&self, series: NodeId, outer: &[LoopId]) -> bool {
        let (graph, own) = (&self.graph, self.graph.loops(self.graph.domain(series)));
        graph.volume(outer) > COST_OF_A_PREFIX_SUM
            && self.limits.allow_array(graph.volume(own)).is_ok()
            && own.iter().all(|index| !graph.is_ragged(*index) && !outer.contains(index))
    }

    /// One end of the range moves.
    fn running_to_an_end(
        &mut self,
        op: Accumulation,
        inner: LoopId,
        nest: &[LoopId],
        factors: &[Factor],
    ) -> Option<Running> {
        let graph = &mut self.graph;
        let (term, count) = (series_of(graph, op, factors), graph.count(inner));
        let (along, last) = (graph.fixed_loop(graph.extent(inner), nest), graph.shift(-1.0, count));
        let (forwards, outer) = (graph.index(along), graph.loops(graph.domain(count)).clone());
        let series = [forwards, graph.subtract(last, forwards)].map(|pass| graph.substitute(term, &[(inner, pass)]));
        let (series, graph) = (series.into_iter().find(|&series| self.is_shared(series, &outer))?, &mut self.graph);
        // A range that runs backwards has no terms.
        let has_terms = graph.with_constant(0.0, Binary::Less, count);
        let count = if graph.range(count).low < 0.0 { graph.select_or(has_terms, count, 0.0) } else { count };
        let prefixes = Prefixes { op, strata: 1, longest: graph.extent(along) };
        Some(Running { total: graph.prefix(prefixes, along, (series, forwards), count), has_terms })
    }

    /// A condition compares a key of the term with a limit. Another may ask for the same stratum.
    fn running_to_a_key(
        &mut self,
        op: Accumulation,
        inner: LoopId,
        mut factors: Vec<Factor>,
    ) -> Result<Option<Running>> {
        let graph = &mut self.graph;
        let Some(order) = take_condition(graph, &mut factors, inner, &[Binary::Less, Binary::LessEqual]) else {
            return Ok(None);
        };
        let mut others = factors.clone();
        // An equality with a loop that the terms depend on anyway is one more factor of theirs.
        let strata = take_condition(graph, &mut others, inner, &[Binary::Equal]).filter(|strata| {
            let is_free = |&index: &LoopId| others.iter().all(|&(_, factor)| !graph.depends_on(factor, index));
            graph.loops(graph.domain(strata.limit)).iter().all(is_free)
        });
        let factors = if strata.is_some() { others } else { factors };
        let (series, conditions) = (series_of(graph, op, &factors), || [&order].into_iter().chain(&strata));
        let limits: Loops = conditions().flat_map(|of| graph.loops(graph.domain(of.limit)).clone()).collect();
        let outer = graph.domain_of_loops(&limits);
        let outer = graph.loops(outer).clone();
        if conditions().any(|of| of.role == Role::Multiplier) && !graph.is_always_defined(series)
            || !self.is_shared(series, &outer)
            || self.limits.allow_array(self.graph.volume(&outer)).is_err()
        {
            return Ok(None);
        }
        let keys = self.marks(&[inner], order.sign, order.key, strata.as_ref().map(|of| of.key))?;
        let limits = self.marks(&outer, order.sign, order.limit, strata.as_ref().map(|of| of.limit))?;
        let ranking = Ranking::new(keys.into_iter(), order.op, limits.into_iter());
        let slots = ranking.slots(op != Accumulation::Product);
        let prefixes = Prefixes { op, strata: slots.strata, longest: slots.longest };
        // Short sums are better as lists of their terms.
        let is_worthwhile =
            COST_OF_A_LISTED_TERM * ranking.terms_in_all() > COST_OF_A_PREFIX_SUM * prefixes.len() as f64;
        let graph = &mut self.graph;
        let rows: Loops = graph.loops(graph.domain(series)).iter().copied().filter(|&index| index != inner).collect();
        // Every stratum gets as much room as the longest.
        let entries = graph.volume(&rows) * prefixes.len() as f64;
        let fits = self.limits.allow_array(entries).is_ok() && (slots.strata == 1 || entries <= LONGEST_LIST);
        Ok((is_worthwhile && fits).then(|| by_slots(graph, prefixes, &slots, (inner, series), [&rows, &outer])))
    }

    fn marks(&mut self, loops: &[LoopId], sign: f64, value: NodeId, stratum: Option<NodeId>) -> Result<Vec<Mark>> {
        let values = self.entries(&Value::array(loops, value))?;
        let strata = stratum.map(|stratum| self.entries(&Value::array(loops, stratum))).transpose()?;
        let mark = |at: usize| Mark { stratum: strata.as_ref().map_or(0.0, |all| all[at]), value: sign * values[at] };
        Ok((0..values.len()).map(mark).collect())
    }
}

/// The terms are computed in their own order, which reads their data in order, and are then put in their slots.
fn by_slots(
    graph: &mut Graph,
    prefixes: Prefixes,
    slots: &Slots,
    (inner, series): (LoopId, NodeId),
    [rows, outer]: [&[LoopId]; 2],
) -> Running {
    let mut along = graph.fixed_loop(slots.terms.len(), rows);
    let number = looked_up(graph, &[along], slots.terms.iter().map(|term| term.0));
    let mut series = graph.substitute(series, &[(inner, number)]);
    let position = |rank: &Rank| rank.stratum * prefixes.width() + rank.place;
    let places = if slots.filled.len() < slots.terms.len() {
        let slot = graph.fixed_loop(slots.filled.len(), rows);
        let results: Loops = rows.iter().copied().chain([slot]).collect();
        let (whole, own) =
            (graph.position(&results), looked_up(graph, &[along], slots.terms.iter().map(|term| term.1)));
        let (domain, within) =
            (graph.domain_of_loops(&[rows, &[along]].concat()), graph.substitute(whole, &[(slot, own)]));
        let groups = Groups { domain, position: graph.canonical(within), results };
        series = match prefixes.op {
            Accumulation::LogSumExp => graph.log_sum_exp_by_group(&groups, series),
            _ => graph.sum_by_group(&groups, series),
        };
        along = slot;
        looked_up(graph, &[along], slots.filled.iter().map(position))
    } else {
        looked_up(graph, &[along], slots.terms.iter().map(|term| position(&slots.filled[term.1])))
    };
    let ends = looked_up(graph, outer, slots.ends.iter().map(position));
    let has_terms = looked_up(graph, outer, slots.ends.iter().map(|end| end.place));
    Running { total: graph.prefix(prefixes, along, (series, places), ends), has_terms }
}
