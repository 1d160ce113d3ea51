//! Sums that are matrix products: the term's factors fall into two sides, which share only the loops that are summed over.

use super::factors::{Factor, Role, inside_and_outside, product_of, times};
use crate::compile::compiler::Compiler;
use crate::compile::products::Layout;
use crate::error::Result;
use crate::eval::freeze_constants;
use crate::graph::{
    COST_OF_STORING, Graph, Item, LONGEST_UNROLLED_INSIDE_A_LONG_LOOP, LONGEST_UNROLLED_INSIDE_A_LOOP, LoopId, Loops,
    Node, NodeId,
};

/// A side that is a formula is stored only if each entry is then used this often.
const FEWEST_USES: f64 = 5.0;
/// It may have this many entries, or else no more than an array that it reads, so that memory does not grow much.
pub const MOST_STORED_FREELY: f64 = (1 << 22) as f64;
/// A constant side, such as a basis of cosines, is worked out once if it has up to this many entries, which take 134 MB.
const MOST_TABULATED: f64 = (1 << 24) as f64;

pub struct Contraction {
    sides: [NodeId; 2],
    layout: Layout,
    /// The factors that are the same for every term of a sum.
    outside: Vec<Factor>,
    pub is_masked: bool,
}

impl Contraction {
    pub fn is_of_two_matrices(&self) -> bool {
        !self.layout.rows.is_empty() && !self.layout.columns.is_empty()
    }
}

/// The factors that outer loops link to the first of those, and the others, each with their outer loops. Factors with
/// no outer loop go to the smaller side.
fn split_in_two(graph: &Graph, factors: &[Factor], outer: &[LoopId]) -> [(Vec<Factor>, Loops); 2] {
    let has = |factor: &Factor, loops: &[LoopId]| loops.iter().any(|&index| graph.depends_on(factor.1, index));
    let used_by = |wanted: &dyn Fn(&Factor) -> bool| -> Loops {
        outer.iter().copied().filter(|&index| factors.iter().any(|own| wanted(own) && has(own, &[index]))).collect()
    };
    let mut rows: Loops = used_by(&|_| true).into_iter().take(1).collect();
    for _ in outer {
        rows = used_by(&|factor| has(factor, &rows));
    }
    let columns = used_by(&|factor| !has(factor, &rows));
    let rows_are_fewer = graph.volume(&rows) < graph.volume(&columns);
    let (left, right) = factors.iter().partition(|own| has(own, &rows) || rows_are_fewer && !has(own, &columns));
    [(left, rows), (right, columns)]
}

impl Compiler<'_> {
    pub(super) fn contraction(&mut self, loops: &[LoopId], term: NodeId) -> Option<Contraction> {
        let mut outer: Loops = self.nest_of(loops, term).into_iter().filter(|index| !loops.contains(index)).collect();
        if outer.is_empty()
            || self.graph.volume(loops) <= LONGEST_UNROLLED_INSIDE_A_LOOP as f64
            || self.graph.is_open(Item::Node(term))
            || outer.iter().any(|&index| self.graph.is_ragged(index))
        {
            return None;
        }
        // The product is laid out as the loops round it will read it.
        outer.sort_by_key(|&index| self.open_loops.iter().take_while(|open| open.index != index).count());
        let in_the_box = self.graph.volume(&outer) * self.graph.volume(loops);
        let is_long = self.is_worth_rewriting(loops, term) && self.limits.allow_terms(in_the_box).is_ok();
        let graph = &mut self.graph;
        let (inner, term) = if is_long { graph.in_a_box(loops, term) } else { (loops.into(), term) };
        let (inside, outside) = inside_and_outside(graph, term, &inner, &outer)?;
        let is_plain = matches!(inside[..], [(Role::Multiplier, _), (Role::Multiplier, _)]) && outside.is_empty();
        if !(is_long || is_plain) || inner.iter().any(|&index| graph.is_ragged(index)) {
            return None;
        }
        let [(left, rows), (right, columns)] = split_in_two(graph, &inside, &outer);
        let has_mask = [&left, &right].map(|side| side.iter().any(|&(role, _)| role == Role::Mask));
        let [left, right, common] = [&left, &right, &outside].map(|factors| product_of(graph, factors));
        let (sides, is_masked) = ([left, right], has_mask.contains(&true));
        // A mask on one side would not hide a NaN anywhere else.
        let exposed = [(left, has_mask[1]), (right, has_mask[0]), (common, is_masked)];
        if exposed.into_iter().any(|(node, is_exposed)| is_exposed && !graph.is_always_defined(node))
            || sides.iter().any(|&side| inner.iter().any(|&index| !graph.depends_on(side, index)))
        {
            return None;
        }
        let layout = Layout { rows, inner, columns }.in_stored_order(graph, sides);
        let is_at_hand = |(side, own, others): (NodeId, &Loops, &Loops)| {
            own.is_empty()
                || self.matrix_view(side, own, &layout.inner).is_some()
                || is_long && self.is_worth_storing(side, &layout.inner, self.graph.volume(others))
        };
        let both = [(left, &layout.rows, &layout.columns), (right, &layout.columns, &layout.rows)];
        let are_at_hand = both.into_iter().all(is_at_hand);
        are_at_hand.then_some(Contraction { sides, layout, outside, is_masked })
    }

    pub(super) fn contract(&mut self, Contraction { sides, layout, outside, .. }: Contraction) -> Result<NodeId> {
        let product = self.library_product(sides, &layout);
        // Whether a product is a weighted sum is read from its tables.
        if self.graph.is_varying(product) {
            freeze_constants(&mut self.graph, &[Item::Node(product)], &self.limits)?;
        }
        Ok(times(&mut self.graph, product, &outside))
    }

    fn is_worth_storing(&self, side: NodeId, inner: &[LoopId], uses: f64) -> bool {
        let graph = &self.graph;
        let len_read = |node: NodeId| match graph.node(node) {
            Node::Load(array, _) | Node::Entry(array, ..) => graph.len(array) as f64,
            _ => 0.0,
        };
        let nodes = graph.walk_nodes([side], |_| true);
        let longest_read = nodes.iter().copied().map(len_read).fold(0.0, f64::max);
        let entries = graph.volume(graph.loops(graph.domain(side)));
        let is_looked_up = |&node: &NodeId| {
            let Node::Load(_, position) = graph.node(node) else { return false };
            graph.domain(node) == graph.domain(side) && !graph.is_strided(position)
        };
        // A shorter sum is written out, and then has a table for each term.
        let is_long = graph.volume(inner) > LONGEST_UNROLLED_INSIDE_A_LONG_LOOP as f64;
        let is_dear = graph.cost(side) > COST_OF_STORING || nodes.iter().any(is_looked_up);
        let is_tabulated = !graph.is_varying(side)
            && (entries <= len_read(side)
                || is_long && (is_dear || entries <= longest_read) && entries <= MOST_TABULATED);
        let room = longest_read.max(MOST_STORED_FREELY);
        is_tabulated || uses >= FEWEST_USES && entries <= room.min(self.limits.array_entries)
    }
}
