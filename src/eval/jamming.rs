//! Unroll and jam: a row does several passes of an outer loop, which then share loads and add to an entry once.

use std::ops::RangeInclusive;

use super::axis::{access_cost, nodes_in_loops};
use super::partition::Write;
use crate::graph::{Binary, Combine, Graph, LoopId, Loops, Node, NodeId};

/// A smaller kernel would not repay its longer code within a usual solve.
const FEWEST_POINTS: f64 = 1e5;
/// The passes that go together, and the operations that they may come to.
const PASSES: RangeInclusive<usize> = 3..=8;
const MOST_OPERATIONS: usize = 120;
/// A point at the end of a skewed row is looked up and scattered, and so takes as long as this many others.
const COST_OF_AN_END: usize = 32;

/// Writes over some loops, from the outermost in, of which rows run along `axis`.
pub struct Nest {
    pub loops: Loops,
    pub axis: LoopId,
    /// Whether the axis is the outermost loop as they are written.
    pub is_outermost: bool,
    pub writes: Vec<Write>,
    /// Those of the loops as they are written that each point does.
    pub passes: usize,
}

/// `count` groups of `passes` passes of the loop `outer`, from number `first` on.
#[derive(Clone, Copy)]
struct Groups {
    outer: LoopId,
    first: usize,
    count: usize,
    passes: usize,
    /// The columns by which each pass is behind the one before, so that all write to the same entry, as a filter's taps do.
    skew: isize,
}

impl Groups {
    /// The columns at the start of a row for which some pass would be outside it.
    fn margin(self) -> usize {
        self.skew.unsigned_abs() * (self.passes - 1)
    }

    /// The columns by which the first pass is behind the foremost.
    fn first_lag(self) -> f64 {
        if self.skew < 0 { self.margin() as f64 } else { 0.0 }
    }
}

impl Nest {
    /// Itself, or else its passes in groups and what is left over.
    pub fn jammed(self, graph: &mut Graph) -> Vec<Nest> {
        let Some(groups) = self.choose_groups(graph) else { return vec![self] };
        let first = groups.count * groups.passes;
        let rest = Groups { first, count: graph.extent(groups.outer) - first, passes: 1, skew: 0, ..groups };
        let mut nests = vec![self.in_groups(graph, groups)];
        nests.extend((rest.count > 0).then(|| self.in_groups(graph, rest)));
        nests.extend((groups.skew != 0).then(|| self.ends_of_rows(graph, groups)));
        nests
    }

    fn choose_groups(&self, graph: &Graph) -> Option<Groups> {
        let (Nest { loops, axis, writes, .. }, points) = (self, graph.volume(&self.loops));
        // An array that gets one term for each entry is quicker to set than to add to, which takes its rows in order.
        let is_a_sum = |write: &Write| {
            let has_many_terms = graph.volume(graph.loops(graph.domain(write.position))) < points
                || (write.target.len * PASSES.start()) as f64 <= points;
            write.combine == Combine::Add && has_many_terms
        };
        let is_repeated = writes.iter().any(|write| graph.is_varying(write.value));
        if loops.len() < 2 || points < FEWEST_POINTS || !is_repeated || !writes.iter().all(is_a_sum) {
            return None;
        }
        let costs = self.costs(graph);
        let shared_by = |&outer: &LoopId| -> usize {
            costs.iter().filter(|(node, _)| !graph.depends_on(*node, outer)).map(|(_, cost)| cost).sum()
        };
        let can_go = |&outer: &LoopId| {
            let is_regular = !graph.is_ragged(outer) && graph.is_innermost(outer, loops);
            outer != *axis && is_regular && graph.extent(outer) >= *PASSES.start()
        };
        let outer = loops.iter().copied().filter(can_go).max_by_key(shared_by)?;
        let extent = graph.extent(outer);
        let most = (MOST_OPERATIONS / costs.len()).min(*PASSES.end()).min(extent);
        let passes = (*PASSES.start()..=most).min_by_key(|passes| extent / passes + extent % passes)?;
        let groups = Groups { outer, first: 0, count: extent / passes, passes, skew: 0 };
        let skewed =
            writes.iter().filter_map(|write| Some(Groups { skew: self.skew_of(graph, write, outer)?, ..groups }));
        let mut worthwhile = skewed.filter(|skewed| COST_OF_AN_END * skewed.margin() <= graph.extent(*axis));
        Some(worthwhile.next().unwrap_or(groups))
    }

    /// What each write and each operation along the axis depends on, and its cost.
    fn costs(&self, graph: &Graph) -> Vec<(NodeId, usize)> {
        let cost_of_access = |position: NodeId| access_cost(graph, position, self.axis);
        // An addition to an entry reads it too, unless it is the same all along the row.
        let written = |&Write { position, .. }: &Write| {
            (position, if graph.depends_on(position, self.axis) { 2 * cost_of_access(position) } else { 0 })
        };
        let computed = |node: NodeId| match graph.node(node) {
            _ if !graph.depends_on(node, self.axis) => None,
            Node::Load(_, position) => Some((node, cost_of_access(position))),
            _ => graph.is_varying(node).then(|| (node, graph.own_cost(node))),
        };
        let operations = nodes_in_loops(graph, &self.writes).into_iter().filter_map(computed);
        self.writes.iter().map(written).chain(operations).collect()
    }

    /// The columns by which the write moves on with each pass of `outer`, if that is a whole number of them.
    fn skew_of(&self, graph: &Graph, write: &Write, outer: LoopId) -> Option<isize> {
        let [by_pass, by_column] = [outer, self.axis].map(|index| graph.stride_along(write.position, index));
        let skew = by_pass?.0 / by_column?.0;
        (skew != 0.0 && skew.fract() == 0.0 && !graph.is_ragged(self.axis)).then_some(skew as isize)
    }

    fn in_groups(&self, graph: &mut Graph, groups: Groups) -> Nest {
        let group = graph.fixed_loop(groups.count, &self.loops);
        let axis = match groups.margin() {
            0 => self.axis,
            margin => graph.fixed_loop(graph.extent(self.axis) - margin, &[&self.loops[..], &[group]].concat()),
        };
        let (number, column) = (graph.index(group), graph.index(axis));
        let (start, mut writes) = (graph.scale(groups.passes as f64, number), Vec::<Write>::new());
        for member in 0..groups.passes {
            let lag = groups.first_lag() + (groups.skew * member as isize) as f64;
            let pass = graph.shift((groups.first + member) as f64, start);
            let column = graph.shift(groups.margin() as f64 - lag, column);
            for write in self.writes_at(graph, groups.outer, [pass, column]) {
                match writes.iter_mut().find(|other| (other.target, other.position) == (write.target, write.position)) {
                    Some(twin) => twin.value = graph.add(twin.value, write.value),
                    None => writes.push(write),
                }
            }
        }
        Nest { loops: self.loops_with(groups.outer, [group, axis]), axis, writes, passes: groups.passes, ..*self }
    }

    /// The columns that each pass of skewed groups has left out: the last few of its row, and then the first few.
    fn ends_of_rows(&self, graph: &mut Graph, groups: Groups) -> Nest {
        let outer = graph.fixed_loop(groups.count * groups.passes, &self.loops);
        let axis = graph.fixed_loop(groups.margin(), &[&self.loops[..], &[outer]].concat());
        let (pass, end) = (graph.index(outer), graph.index(axis));
        let [passes, columns] = [groups.passes, graph.extent(self.axis)].map(|count| graph.constant(count as f64));
        let member = graph.binary(Binary::Mod, pass, passes);
        let ahead = graph.scale(-groups.skew as f64, member);
        let ahead = graph.shift(-groups.first_lag(), ahead);
        let column = graph.add(end, ahead);
        let column = graph.binary(Binary::Mod, column, columns);
        let writes = self.writes_at(graph, groups.outer, [pass, column]);
        Nest { loops: self.loops_with(groups.outer, [outer, axis]), axis, writes, passes: 1, ..*self }
    }

    /// The writes with other indices for `outer` and the axis.
    fn writes_at(&self, graph: &mut Graph, outer: LoopId, [pass, column]: [NodeId; 2]) -> Vec<Write> {
        let roots: Vec<NodeId> = self.writes.iter().flat_map(Write::roots).collect();
        let mapping = graph.substitute_all(&roots, &[(outer, pass), (self.axis, column)]);
        let moved = |write: &Write| {
            let [position, value] = write.roots().map(|root| mapping.node(root));
            Write { position: graph.canonical(position), value, ..*write }
        };
        self.writes.iter().map(moved).collect()
    }

    /// The loops with others for `outer` and the axis.
    fn loops_with(&self, outer: LoopId, [new_outer, new_axis]: [LoopId; 2]) -> Loops {
        let moved = |&index: &LoopId| match index {
            _ if index == outer => new_outer,
            _ if index == self.axis => new_axis,
            _ => index,
        };
        self.loops.iter().map(moved).collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::eval::shape_tests::assert_same;

    /// The twin sums over `i` in stretches that are too short to be jammed. No two have the same length, so they share no loop.
    fn assert_same_in_stretches(term: &str) {
        let head = "param n = 1500, m = 67; param g[i in 1..n] = mod(i^2, 40), T[i in 1..n, k in 1..m] = sin(i*k)
                    var x[i in 1..4000] = cos(i), h[k in 1..m] = sin(k^2)/9, V[r in 0..39, k in 1..m] = sin(r + k)";
        let over = |range: &str| format!("sum({term} for i in {range})");
        let stretches = ["1..200", "201..500", "501..900", "901..n"].map(over).join(" + ");
        assert_same(head, [&format!("minimize {}", over("1..n")), &format!("minimize {stretches}")]);
    }

    #[test]
    fn passes_in_groups_and_those_left_over_give_the_sums_of_single_ones() {
        assert_same_in_stretches("sum(exp(-(x[i] - h[k])^2) for k in 1..m)^2");
        assert_same_in_stretches("sum(V[g[i], k]*T[i, k] for k in 1..m)^4");
        assert_same_in_stretches("sum(sin(x[i]*h[k] + k) for k in 1..m)");
        assert_same_in_stretches("sum(h[k]*x[i + 5*l] for k in 1..m, l in 1..2 + div(g[i], 30))^2");
    }

    #[test]
    fn skewed_rows_and_their_ends_give_every_term_once() {
        for place in ["i + k", "i + m - k", "i + 2*k", "2*i + 4*k", "n + 1 - i + k", "2*i + k"] {
            assert_same_in_stretches(&format!("sin(sum(h[k]*x[{place}] for k in 1..m) + i)"));
        }
        assert_same_in_stretches("sum(if i + k > 30 then h[k]*x[i + k - 30]^2 else x[i] for k in 1..m)^2");
    }
}
