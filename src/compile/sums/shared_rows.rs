//! Sums along a row of a table, where many passes of the loops round them come to the same row, as pairs of points do.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::contraction::MOST_STORED_FREELY;
use super::factors::{Role, inside_and_outside, product_of, times};
use crate::compile::compiler::Compiler;
use crate::error::Result;
use crate::graph::{Binary, Domain, Graph, Item, LONGEST_UNROLLED_INSIDE_A_LOOP, Linear, LoopId, Loops, Node, NodeId};

/// A sum that is worked out beforehand must be looked up, which pays once each is used this often.
const FEWEST_USES: f64 = 3.0;

/// A term whose only use of some outer loops is to pick a row.
struct ByRow {
    /// That of each pass, from 0.
    row: NodeId,
    /// A loop over all the rows, and the term along that.
    each: LoopId,
    term: NodeId,
}

/// A position as `stride·row + rest`, where only the rest moves with `inner`.
fn row_of(graph: &mut Graph, position: NodeId, inner: &[LoopId]) -> Option<(NodeId, f64, Linear)> {
    let Linear { terms, constant } = graph.linear(position);
    let (rest, mut outer): (SmallVec<_>, _) =
        terms.into_iter().partition(|&(term, _)| inner.iter().any(|&index| graph.depends_on(term, index)));
    let rest = Linear { terms: rest, constant };
    let stride = outer.iter().map(|(_, factor)| factor.abs()).reduce(f64::min)?;
    let is_whole = |&(term, factor): &(NodeId, f64)| graph.range(term).whole && factor % stride == 0.0;
    (!rest.terms.is_empty() && outer.iter().all(is_whole)).then_some(())?;
    outer.iter_mut().for_each(|(_, factor)| *factor /= stride);
    Some((graph.assemble(&Linear { terms: outer, constant: 0.0 }), stride, rest))
}

/// `None` unless the rows are few beside the passes of the loops that pick them, together with the loops `also`.
fn by_row(graph: &mut Graph, term: NodeId, inner: &[LoopId], also: Domain) -> Option<ByRow> {
    let nodes = graph.walk_nodes([term], |_| true);
    let mut loads = Vec::new();
    for &node in &nodes {
        if let Node::Load(array, position) = graph.node(node) {
            loads.extend(row_of(graph, position, inner).map(|place| (node, array, place)));
        }
    }
    let (row, (first, last)) = loads.iter().find_map(|&(.., (row, ..))| {
        let ((first, last), passes) = (graph.tight_bounds(row), graph.union(graph.domain(row), also));
        (!graph.is_varying(row)
            && first < last
            && FEWEST_USES * (last - first + 1.0) <= graph.volume(graph.loops(passes)))
        .then_some((row, (first, last)))
    })?;
    let taken = [graph.loops(graph.domain(term)), graph.loops(also), inner].concat();
    let each = graph.fixed_loop((last - first) as usize + 1, &taken);
    let (pass, mut replacements) = (graph.index(each), FxHashMap::default());
    for (node, array, (_, stride, mut position)) in loads.into_iter().filter(|(.., place)| place.0 == row) {
        position.terms.push((pass, stride));
        position.constant += stride * first;
        let position = graph.assemble(&position);
        replacements.insert(Item::Node(node), Item::Node(graph.load(array, position)));
    }
    let term = graph.with_replaced(&Vec::from_iter(nodes.into_iter().map(Item::Node)), &replacements).node(term);
    let is_free = graph.loops(graph.domain(row)).iter().all(|&index| !graph.depends_on(term, index));
    let sums = graph.volume(graph.loops(graph.domain(term))) / graph.volume(inner);
    // Rows that no pass picks are computed too, and must bring no NaN and no kink.
    (is_free && sums <= MOST_STORED_FREELY && graph.is_always_defined(term) && !graph.has_branches(term))
        .then(|| ByRow { row: graph.shift(-first, row), each, term })
}

impl Compiler<'_> {
    pub(super) fn sum_along_shared_rows(&mut self, loops: &[LoopId], term: NodeId) -> Result<Option<NodeId>> {
        if self.graph.volume(loops) <= LONGEST_UNROLLED_INSIDE_A_LOOP as f64
            || loops.iter().any(|&index| self.graph.is_ragged(index))
            || !self.graph.is_varying(term)
            || !self.is_worth_rewriting(loops, term)
        {
            return Ok(None);
        }
        let Some(ByRow { row, each, term }) = by_row(&mut self.graph, term, loops, Domain::SCALAR) else {
            return self.difference_of_rows(loops, term);
        };
        let mut sums = self.sum(loops, term)?;
        if !matches!(self.graph.node(sums), Node::Load(..)) {
            sums = self.graph.stored(sums);
        }
        Ok(Some(self.graph.substitute(sums, &[(each, row)])))
    }

    /// `w @ (X[i] - X[j])` as the difference of two sums. The first row is taken from both, so that an offset which all the
    /// rows share costs no digits.
    fn difference_of_rows(&mut self, loops: &[LoopId], term: NodeId) -> Result<Option<NodeId>> {
        let graph = &mut self.graph;
        let Some((mut inside, outside)) = inside_and_outside(graph, term, loops, &[]) else { return Ok(None) };
        let as_difference = |(at, &(role, factor)): (usize, &(Role, NodeId))| match graph.node(factor) {
            Node::Binary(Binary::Subtract, a, b) if role == Role::Multiplier && !graph.is_varying(factor) => {
                Some((at, [a, b]))
            }
            _ => None,
        };
        let Some((at, [a, b])) = inside.iter().enumerate().find_map(as_difference) else { return Ok(None) };
        let (_, difference) = inside.remove(at);
        let weight = product_of(graph, &inside);
        let pairs: Loops =
            graph.loops(graph.domain(difference)).iter().copied().filter(|index| !loops.contains(index)).collect();
        let all_pairs = graph.domain_of_loops(&pairs);
        let [Some(first), Some(second)] = [a, b].map(|side| by_row(graph, side, loops, all_pairs)) else {
            return Ok(None);
        };
        let zero = graph.constant(0.0);
        let offset = graph.substitute(second.term, &[(second.each, zero)]);
        let is_same_for_all = |node: NodeId| pairs.iter().all(|&index| !graph.depends_on(node, index));
        if !([weight, first.term, offset].into_iter().all(is_same_for_all) && graph.is_always_defined(weight)) {
            return Ok(None);
        }
        let [a, b] = [a, b].map(|side| {
            let centred = graph.subtract(side, offset);
            graph.multiply(weight, centred)
        });
        let (a, b) = (self.sum(loops, a)?, self.sum(loops, b)?);
        let sum = self.graph.subtract(a, b);
        Ok(Some(times(&mut self.graph, sum, &outside)))
    }
}
