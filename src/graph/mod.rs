//! The program: one deduplicated graph of scalar expressions over loop indices.
//!
//! A [`Node`] is a number for each point of its [`Domain`], the set of loops it depends on. An [`Array`] closes
//! over loops: it adds nodes up into entries, so a sum is an array of one entry. Derivatives are graphs of the
//! same kind, and so every mode shares one simplifier and one evaluator.

mod arithmetic;
mod association;
mod batches;
mod columns;
mod convexity;
mod dimensions;
mod directions;
mod elements;
pub mod elimination;
mod hazards;
mod invariance;
mod keeping;
mod lean;
mod linear;
mod linearity;
mod matrices;
mod narrow;
mod norms;
pub mod ode;
mod ops;
mod optimise;
mod peel;
mod prefix;
mod range;
mod recurrence;
mod reduce;
mod reverse;
mod rewrite;
mod rounding;
mod routine;
pub mod rules;
mod special;
mod support;
mod symmetric;
mod tangent;
mod ties;
mod walk;

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::error::Span;
pub use batches::{Batch, Batches};
pub use convexity::{Convex, Epigraph, Pressure};
pub use elements::Element;
pub use hazards::Sites;
pub use linear::{Linear, is_small_whole};
pub use linearity::Read;
pub use matrices::{ASYMMETRY, MatrixFunction};
pub use ops::{Binary, Special, Unary, whole_power};
pub use optimise::COST_OF_STORING;
pub use prefix::{Accumulation, Prefixes};
pub use range::Range;
pub use recurrence::Recurrence;
pub use reduce::{Groups, LONGEST_UNROLLED_INSIDE_A_LONG_LOOP, LONGEST_UNROLLED_INSIDE_A_LOOP};
pub use routine::Routine;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ArrayId(u32);

/// Ids ascend from outer to inner, because a loop's count is built before the loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LoopId(u32);

/// A set of loops, which includes the loops that their counts depend on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Domain(u32);

impl Domain {
    pub const SCALAR: Domain = Domain(0);
}

/// Room for about this many is made at once, since growing tables from nothing is much of the time of a small model.
pub const USUAL_ITEMS: usize = 32;

/// Likewise for a whole graph, with its derivatives.
const USUAL_NODES: usize = 7 * USUAL_ITEMS;

/// A table with room for [`USUAL_ITEMS`].
pub fn roomy_map<K, V>() -> FxHashMap<K, V> {
    FxHashMap::with_capacity_and_hasher(USUAL_ITEMS, Default::default())
}

pub type Loops = SmallVec<[LoopId; 4]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// The bits of an f64.
    Constant(u64),
    /// Runs from 0 to the loop's count, exclusive.
    Index(LoopId),
    /// NaN where the position is outside the array, which only an untaken branch may cause.
    Load(ArrayId, NodeId),
    /// Row and column of a [`Array::Formula`], or time and state of an ODE's solution; gone before planning.
    Entry(ArrayId, NodeId, NodeId),
    Unary(Unary, NodeId),
    Binary(Binary, NodeId, NodeId),
    Special(Special, [NodeId; 3]),
    /// Both branches are computed, and only the one chosen counts.
    Select(NodeId, NodeId, NodeId),
}

impl Node {
    fn cost(self) -> u16 {
        match self {
            Node::Unary(op, _) => op.cost(),
            Node::Binary(op, ..) => op.cost(),
            Node::Special(op, _) => op.cost(),
            Node::Select(..) => 1,
            _ => 0,
        }
    }

    pub fn operands(self) -> impl DoubleEndedIterator<Item = NodeId> {
        let operands = match self {
            Node::Constant(_) | Node::Index(_) => [None; 3],
            Node::Load(_, a) | Node::Unary(_, a) => [Some(a), None, None],
            Node::Entry(_, a, b) | Node::Binary(_, a, b) => [Some(a), Some(b), None],
            Node::Select(a, b, c) | Node::Special(_, [a, b, c]) => [Some(a), Some(b), Some(c)],
        };
        operands.into_iter().flatten()
    }
}

/// For each point of `domain`, `value` is combined into the entry at `position`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Part {
    pub domain: Domain,
    pub position: NodeId,
    pub value: NodeId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Combine {
    Add,
    /// Has no derivative: it only locates extremes and shifts exponents.
    Max,
}

/// A row-major matrix inside an array, or its transpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct View {
    pub array: ArrayId,
    pub offset: usize,
    pub transposed: bool,
}

impl View {
    pub fn whole(array: ArrayId) -> View {
        View { array, offset: 0, transposed: false }
    }

    pub fn transpose(self) -> View {
        View { transposed: !self.transposed, ..self }
    }
}

/// `rows × inner` times `inner × columns`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Product {
    pub left: View,
    pub right: View,
    pub rows: usize,
    pub inner: usize,
    pub columns: usize,
    /// Part of a derivative, where zero times anything is zero.
    pub chained: bool,
}

impl Product {
    pub fn transpose(self) -> Product {
        let Product { left, right, rows, columns, .. } = self;
        Product { left: right.transpose(), right: left.transpose(), rows: columns, columns: rows, ..self }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Array {
    /// Given to each evaluation, by slot.
    Input(usize),
    /// Constants, by their place in the graph's list of tables.
    Data(usize),
    /// A named array that [`Graph::optimise`] either stores or inlines.
    Formula {
        axes: Loops,
        body: NodeId,
    },
    Gathered {
        combine: Combine,
        parts: Vec<Part>,
    },
    Product(Product),
    /// Inside the step of a recurrence, the entries so far. `owner` only tells one placeholder from another.
    Unknown {
        along: LoopId,
        owner: ArrayId,
    },
    Recurrence(Recurrence),
    Call {
        routine: Routine,
        arguments: Vec<ArrayId>,
    },
    /// Computed by the caller from other arrays: how a method file reaches H, G and T.
    External {
        operator: usize,
        arguments: Vec<ArrayId>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Item {
    Node(NodeId),
    Array(ArrayId),
}

#[derive(Clone)]
struct NodeFacts {
    node: Node,
    domain: Domain,
    varying: bool,
    open: bool,
    range: Range,
    /// Roughly the additions that one point costs, leaving out what an outer loop computes.
    cost: u16,
    /// The text that the node was first compiled from, if it is the user's.
    origin: Option<Span>,
}

#[derive(Clone)]
struct ArrayFacts {
    array: Array,
    len: usize,
    varying: bool,
    open: bool,
    range: Range,
}

#[derive(Clone, Copy)]
struct Loop {
    count: NodeId,
    /// The largest count.
    extent: usize,
}

#[derive(Clone)]
pub struct Graph {
    nodes: Vec<NodeFacts>,
    node_ids: FxHashMap<Node, NodeId>,
    arrays: Vec<ArrayFacts>,
    array_ids: FxHashMap<(Array, usize), ArrayId>,
    tables: Vec<Arc<Vec<f64>>>,
    loops: Vec<Loop>,
    loops_by_count: FxHashMap<NodeId, Loops>,
    domains: Vec<Loops>,
    domain_ids: FxHashMap<Loops, Domain>,
    /// By their scalars and inputs, since every higher derivative starts from one.
    gradients: FxHashMap<(NodeId, ArrayId), ArrayId>,
    /// Whether each is symmetric, once that has been asked.
    symmetric_tables: FxHashMap<ArrayId, bool>,
    has_recurrences: bool,
    has_odes: bool,
}

impl Graph {
    pub fn new() -> Graph {
        Graph {
            nodes: Vec::with_capacity(USUAL_NODES),
            node_ids: FxHashMap::with_capacity_and_hasher(USUAL_NODES, Default::default()),
            arrays: Vec::with_capacity(USUAL_ITEMS),
            array_ids: roomy_map(),
            tables: Vec::new(),
            loops: Vec::new(),
            loops_by_count: FxHashMap::default(),
            domains: vec![Loops::new()],
            domain_ids: FxHashMap::from_iter([(Loops::new(), Domain::SCALAR)]),
            gradients: FxHashMap::default(),
            symmetric_tables: FxHashMap::default(),
            has_recurrences: false,
            has_odes: false,
        }
    }

    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    fn facts(&self, id: NodeId) -> &NodeFacts {
        &self.nodes[id.0 as usize]
    }

    pub fn node(&self, id: NodeId) -> Node {
        self.facts(id).node
    }

    pub fn domain(&self, id: NodeId) -> Domain {
        self.facts(id).domain
    }

    /// Whether the node depends on an input.
    pub fn is_varying(&self, id: NodeId) -> bool {
        self.facts(id).varying
    }

    pub fn varies(&self, item: Item) -> bool {
        match item {
            Item::Node(node) => self.is_varying(node),
            Item::Array(array) => self.is_array_varying(array),
        }
    }

    /// Whether it depends on an [`Array::Unknown`] that no recurrence has closed over yet.
    pub fn is_open(&self, item: Item) -> bool {
        match item {
            Item::Node(node) => self.facts(node).open,
            Item::Array(array) => self.arrays[array.0 as usize].open,
        }
    }

    pub fn range(&self, id: NodeId) -> Range {
        self.facts(id).range
    }

    pub fn origin(&self, id: NodeId) -> Option<Span> {
        self.facts(id).origin
    }

    /// Does nothing if the node has an origin, which is then the narrower one.
    pub fn set_origin(&mut self, id: NodeId, span: Span) {
        self.nodes[id.0 as usize].origin.get_or_insert(span);
    }

    pub fn cost(&self, id: NodeId) -> usize {
        self.facts(id).cost.into()
    }

    /// The cost without that of the operands.
    pub fn own_cost(&self, id: NodeId) -> usize {
        self.node(id).cost().into()
    }

    pub fn is_index(&self, id: NodeId) -> bool {
        matches!(self.node(id), Node::Index(_))
    }

    pub fn as_constant(&self, id: NodeId) -> Option<f64> {
        match self.node(id) {
            Node::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn constant(&mut self, value: f64) -> NodeId {
        self.intern(Node::Constant(value.to_bits()))
    }

    fn intern(&mut self, node: Node) -> NodeId {
        if let Some(&id) = self.node_ids.get(&node) {
            return id;
        }
        let (mut domain, mut varying) = match node {
            Node::Index(index) => (self.domain_of_loops(&[index]), false),
            // Even at a fixed position, what the placeholder holds depends on the pass.
            Node::Load(array, _) if let Array::Unknown { along, .. } = *self.array(array) => {
                (self.domain_of_loops(&[along]), true)
            }
            Node::Load(array, _) | Node::Entry(array, ..) => (Domain::SCALAR, self.is_array_varying(array)),
            _ => (Domain::SCALAR, false),
        };
        let (mut cost, mut open) =
            (node.cost(), matches!(node, Node::Load(array, _) if self.is_open(Item::Array(array))));
        for operand in node.operands() {
            domain = self.union(domain, self.domain(operand));
            varying |= self.is_varying(operand);
            open |= self.facts(operand).open;
        }
        if domain == Domain::SCALAR {
            cost = 0;
        } else if !matches!(node, Node::Load(..) | Node::Entry(..)) {
            let inner = node.operands().filter(|&operand| self.domain(operand) == domain);
            cost = inner.fold(cost, |sum, operand| sum.saturating_add(self.facts(operand).cost));
        }
        let id = NodeId(self.nodes.len() as u32);
        self.nodes.push(NodeFacts { node, domain, varying, open, range: self.infer_range(node), cost, origin: None });
        self.node_ids.insert(node, id);
        id
    }

    /// A loop of `count` passes that is not among `taken`. Equal counts share a loop where they can, which is
    /// what lets separate sums share subexpressions and run in one pass.
    pub fn loop_outside(&mut self, count: NodeId, extent: usize, taken: &[LoopId]) -> LoopId {
        let known = self.loops_by_count.entry(count).or_default();
        if let Some(&free) = known.iter().find(|id| !taken.contains(id)) {
            return free;
        }
        let id = LoopId(self.loops.len() as u32);
        known.push(id);
        self.loops.push(Loop { count, extent });
        id
    }

    pub fn fixed_loop(&mut self, count: usize, taken: &[LoopId]) -> LoopId {
        let count_node = self.constant(count as f64);
        self.loop_outside(count_node, count, taken)
    }

    pub fn index(&mut self, index: LoopId) -> NodeId {
        self.intern(Node::Index(index))
    }

    /// May be negative or NaN, which both mean no passes.
    pub fn count(&self, index: LoopId) -> NodeId {
        self.loops[index.0 as usize].count
    }

    pub fn extent(&self, index: LoopId) -> usize {
        self.loops[index.0 as usize].extent
    }

    /// Whether the count depends on outer loops.
    pub fn is_ragged(&self, index: LoopId) -> bool {
        self.as_constant(self.count(index)).is_none()
    }

    /// Whether none of `loops` has a count that depends on `index`.
    pub fn is_innermost(&self, index: LoopId, loops: &[LoopId]) -> bool {
        loops.iter().all(|&other| !self.depends_on(self.count(other), index))
    }

    pub fn loops(&self, domain: Domain) -> &Loops {
        &self.domains[domain.0 as usize]
    }

    pub fn depends_on(&self, node: NodeId, index: LoopId) -> bool {
        self.loops(self.domain(node)).contains(&index)
    }

    /// The points in the box around the loops; an f64, since it may overflow before it is refused.
    pub fn volume(&self, loops: &[LoopId]) -> f64 {
        loops.iter().map(|&index| self.extent(index) as f64).product()
    }

    pub fn domain_of_loops(&mut self, loops: &[LoopId]) -> Domain {
        let mut set: Loops = loops.into();
        for &index in loops {
            set.extend_from_slice(self.loops(self.domain(self.count(index))));
        }
        set.sort_unstable();
        set.dedup();
        *self.domain_ids.entry(set).or_insert_with_key(|set| {
            self.domains.push(set.clone());
            Domain(self.domains.len() as u32 - 1)
        })
    }

    pub fn union(&mut self, a: Domain, b: Domain) -> Domain {
        if a == b || b == Domain::SCALAR {
            return a;
        }
        if a == Domain::SCALAR {
            return b;
        }
        let both: Loops = self.loops(a).iter().chain(self.loops(b)).copied().collect();
        self.domain_of_loops(&both)
    }

    pub fn array(&self, id: ArrayId) -> &Array {
        &self.arrays[id.0 as usize].array
    }

    pub fn len(&self, id: ArrayId) -> usize {
        self.arrays[id.0 as usize].len
    }

    pub fn is_array_varying(&self, id: ArrayId) -> bool {
        self.arrays[id.0 as usize].varying
    }

    pub fn table(&self, id: ArrayId) -> Option<&Arc<Vec<f64>>> {
        match *self.array(id) {
            Array::Data(table) => Some(&self.tables[table]),
            _ => None,
        }
    }

    #[cfg(test)]
    pub fn entries_in_tables(&self) -> usize {
        self.tables.iter().map(|table| table.len()).sum()
    }

    /// The table that an array only repeats, entry for entry.
    pub fn copied_table(&self, id: ArrayId) -> Option<Arc<Vec<f64>>> {
        let (Array::Gathered { combine: Combine::Add, .. }, [part]) = (self.array(id), self.parts(id)) else {
            return None;
        };
        let (Node::Load(source, position), &[only]) = (self.node(part.value), &self.loops(part.domain)[..]) else {
            return None;
        };
        let is_whole = self.extent(only) == self.len(id) && self.len(source) == self.len(id);
        self.table(source)
            .filter(|_| is_whole && position == part.position && self.node(position) == Node::Index(only))
            .cloned()
    }

    pub fn add_array(&mut self, array: Array, len: usize) -> ArrayId {
        let key = (array, len);
        if let Some(&id) = self.array_ids.get(&key) {
            return id;
        }
        let id = ArrayId(self.arrays.len() as u32);
        let range = self.infer_array_range(&key.0);
        let mut open = matches!(key.0, Array::Unknown { .. });
        let mut varying = open || matches!(key.0, Array::Input(_) | Array::External { .. });
        self.arrays.push(ArrayFacts { array: key.0.clone(), len, varying, open, range });
        if let Array::Recurrence(Recurrence { step, .. }) = key.0 {
            varying = self.closed_operands(&self.open_items(step)).into_iter().any(|operand| self.varies(operand));
        } else {
            self.for_each_operand(Item::Array(id), |operand| {
                varying |= self.varies(operand);
                open |= self.is_open(operand);
            });
        }
        (self.arrays[id.0 as usize].varying, self.arrays[id.0 as usize].open) = (varying, open);
        self.array_ids.insert(key, id);
        id
    }

    pub fn resize_input(&mut self, input: ArrayId, len: usize) {
        self.arrays[input.0 as usize].len = len;
    }

    pub fn add_data(&mut self, values: Arc<Vec<f64>>) -> ArrayId {
        let len = values.len();
        self.tables.push(values);
        self.add_array(Array::Data(self.tables.len() - 1), len)
    }

    /// Turns an array that depends on no input into constants, under the same id.
    pub fn freeze(&mut self, id: ArrayId, values: Arc<Vec<f64>>) {
        self.tables.push(values);
        let array = Array::Data(self.tables.len() - 1);
        self.arrays[id.0 as usize].range = self.infer_array_range(&array);
        self.arrays[id.0 as usize].array = array;
    }

    pub fn sum_of_parts(&mut self, len: usize, parts: Vec<Part>) -> ArrayId {
        self.add_array(Array::Gathered { combine: Combine::Add, parts }, len)
    }

    pub fn load(&mut self, array: ArrayId, position: NodeId) -> NodeId {
        let position = self.canonical(position);
        if let Some(at) = self.as_constant(position) {
            if !(0.0..self.len(array) as f64).contains(&at) {
                return self.constant(f64::NAN);
            }
            if let Some(table) = self.table(array) {
                return self.constant(table[at as usize]);
            }
            if let Some(listed) = self.listed_entry(array, at as usize) {
                return listed;
            }
        }
        self.intern(Node::Load(array, position))
    }

    /// The node that a list such as `[a, b, c]` holds at `position`.
    fn listed_entry(&self, array: ArrayId, position: usize) -> Option<NodeId> {
        let Array::Gathered { combine: Combine::Add, parts } = self.array(array) else { return None };
        let in_place = |(at, part): (usize, &Part)| {
            part.domain == Domain::SCALAR && self.as_constant(part.position) == Some(at as f64)
        };
        // Longer lists are left alone, since looking them over for every entry would be quadratic.
        const LONGEST_LIST: usize = 32;
        (parts.len() == self.len(array) && parts.len() <= LONGEST_LIST && parts.iter().enumerate().all(in_place))
            .then(|| parts[position].value)
    }

    pub fn entry(&mut self, formula: ArrayId, row: NodeId, column: NodeId) -> NodeId {
        let (row, column) = (self.canonical(row), self.canonical(column));
        self.intern(Node::Entry(formula, row, column))
    }
}

impl Item {
    pub fn node(self) -> NodeId {
        match self {
            Item::Node(node) => node,
            Item::Array(_) => unreachable!("passes map nodes to nodes"),
        }
    }

    pub fn array(self) -> ArrayId {
        match self {
            Item::Array(array) => array,
            Item::Node(_) => unreachable!("passes map arrays to arrays"),
        }
    }
}
