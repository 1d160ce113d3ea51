//! Kinks that enter convexly. If raising an `abs` or a `max` can only make a model worse, a variable that is at least
//! each of its pieces can stand in for it, and the model is then smooth.

use rustc_hash::FxHashMap;

use super::rewrite::Mapping;
use super::{Array, ArrayId, Binary, Combine, Graph, Item, LoopId, Loops, Node, NodeId, Part, Unary};
use crate::objective::Bounds;

/// The way in which a model would strictly have a value move.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pressure {
    Down,
    Up,
    Unknown,
}

impl Pressure {
    fn reversed(self) -> Pressure {
        match self {
            Pressure::Down => Pressure::Up,
            Pressure::Up => Pressure::Down,
            Pressure::Unknown => Pressure::Unknown,
        }
    }
}

/// Each has its operands before it.
#[derive(Default)]
pub struct Convex {
    pub kinks: Vec<NodeId>,
    pub norms: Vec<NodeId>,
}

/// A kink as new variables, one for each point of its loops.
pub struct Epigraph {
    pub kink: NodeId,
    pub loops: Loops,
    /// Each of these is at least zero over its loops.
    pub margins: Vec<(Loops, NodeId)>,
}

struct Analysis<'g> {
    graph: &'g Graph,
    input: ArrayId,
    bounds: &'g Bounds,
    pressures: FxHashMap<Item, Pressure>,
}

impl Analysis<'_> {
    fn press(&mut self, item: Item, pressure: Pressure) {
        let known = self.pressures.entry(item).or_insert(pressure);
        *known = if *known == pressure { pressure } else { Pressure::Unknown };
    }

    /// The pressure on what is multiplied or divided by `factor`. Where a factor that varies is zero, the new variable
    /// could stay too high at no cost, and hide what the factor has to gain.
    fn through_factor(&self, factor: NodeId, is_divisor: bool, pressure: Pressure) -> Pressure {
        let (graph, range) = (self.graph, self.graph.range(factor));
        let (low, high) = match graph.node(factor) {
            Node::Load(array, position)
                if array == self.input
                    && let Some(at) = graph.as_constant(position) =>
            {
                (self.bounds.lower[at as usize], self.bounds.upper[at as usize])
            }
            _ => (range.low, range.high),
        };
        let may_vanish =
            !is_divisor && (low == 0.0 || high == 0.0) && !matches!(graph.node(factor), Node::Unary(Unary::Exp, _));
        if may_vanish && graph.is_varying(factor) {
            Pressure::Unknown
        } else if low >= 0.0 {
            pressure
        } else if high <= 0.0 {
            pressure.reversed()
        } else {
            Pressure::Unknown
        }
    }

    fn through_node(&mut self, id: NodeId, pressure: Pressure, convex: &mut Convex) {
        use {Binary::*, Pressure::*, Unary::*};
        let graph = self.graph;
        let node = graph.node(id);
        let passed: &[Pressure] = match node {
            _ if pressure == Down
                && let Some(array) = graph.largest_of(id) =>
            {
                convex.kinks.push(id);
                return graph.parts(array).iter().for_each(|part| self.press(Item::Node(part.value), Down));
            }
            Node::Load(array, position) => {
                self.press(Item::Array(array), if graph.is_varying(position) { Unknown } else { pressure });
                &[]
            }
            Node::Unary(Negate, _) => &[pressure.reversed()],
            Node::Unary(Exp | Expm1 | Softplus | Log | Log1p, _) => &[pressure],
            // The square of a hinge is smooth as it is.
            Node::Unary(Square, x) if graph.range(x).low >= 0.0 && !matches!(graph.node(x), Node::Binary(Max, ..)) => {
                &[pressure]
            }
            Node::Binary(Add, ..) => &[pressure; 2],
            Node::Binary(Subtract, ..) => &[pressure, pressure.reversed()],
            Node::Binary(Multiply, a, b) => {
                &[self.through_factor(b, false, pressure), self.through_factor(a, false, pressure)]
            }
            Node::Binary(Divide, _, divisor) => &[self.through_factor(divisor, true, pressure)],
            Node::Select(condition, ..) if !graph.is_varying(condition) => &[Unknown, pressure, pressure],
            Node::Unary(Abs, _) if pressure == Down => {
                convex.kinks.push(id);
                &[]
            }
            Node::Binary(op @ (Max | Min), ..) if pressure == if op == Max { Down } else { Up } => {
                convex.kinks.push(id);
                &[pressure; 2]
            }
            Node::Unary(Sqrt, _) | Node::Binary(Hypot, ..) if pressure == Down && graph.is_norm(id) => {
                convex.norms.push(id);
                &[]
            }
            _ => &[],
        };
        for (at, operand) in node.operands().enumerate() {
            self.press(Item::Node(operand), passed.get(at).copied().unwrap_or(Unknown));
        }
    }
}

impl Graph {
    /// The parts of an array that is gathered, and none of any other.
    pub fn parts(&self, array: ArrayId) -> &[Part] {
        if let Array::Gathered { parts, .. } = self.array(array) { parts } else { &[] }
    }

    /// If the node is what [`Graph::max`] makes of a long loop, the array whose entry it equals.
    fn largest_of(&self, id: NodeId) -> Option<ArrayId> {
        let Node::Select(_, winner, largest) = self.node(id) else { return None };
        let (Node::Binary(Binary::Max, ..), Node::Load(array, _)) = (self.node(winner), self.node(largest)) else {
            return None;
        };
        (matches!(self.array(array), Array::Gathered { combine: Combine::Max, .. }) && self.is_array_varying(array))
            .then_some(array)
    }

    /// The convex kinks and norms under some roots, each of which is under the pressure given.
    pub fn convex_parts(&self, roots: &[(NodeId, Pressure)], input: ArrayId, bounds: &Bounds) -> Convex {
        let (mut analysis, mut convex) =
            (Analysis { graph: self, input, bounds, pressures: FxHashMap::default() }, Convex::default());
        roots.iter().for_each(|&(root, pressure)| analysis.press(Item::Node(root), pressure));
        for item in
            self.walk_varying(&roots.iter().map(|&(root, _)| Item::Node(root)).collect::<Vec<_>>()).into_iter().rev()
        {
            match (item, analysis.pressures.get(&item).copied()) {
                (_, None) => {}
                (Item::Node(id), Some(pressure)) => analysis.through_node(id, pressure, &mut convex),
                (Item::Array(id), Some(pressure))
                    if let Array::Gathered { combine: Combine::Add, parts } = self.array(id) =>
                {
                    for part in parts {
                        analysis.press(Item::Node(part.value), pressure);
                        analysis.press(Item::Node(part.position), Pressure::Unknown);
                    }
                }
                (Item::Array(id), Some(pressure)) => {
                    // A product with constants of one sign is a weighted sum.
                    let weights = if let Array::Product(product) = self.array(id) {
                        vec![product.left.array, product.right.array]
                    } else {
                        Vec::new()
                    };
                    let is_a_sum = weights
                        .iter()
                        .filter_map(|&array| self.table(array))
                        .any(|table| table.iter().all(|&weight| weight >= 0.0));
                    self.for_each_operand(item, |operand| {
                        analysis.press(operand, if is_a_sum { pressure } else { Pressure::Unknown })
                    });
                }
            }
        }
        convex.kinks.reverse();
        convex.norms.reverse();
        convex
    }

    /// New entries of `input`, one for each point of some loops, as a node.
    pub fn new_variables(&mut self, input: ArrayId, loops: &[LoopId]) -> NodeId {
        let (offset, within) = (self.len(input), self.position(loops));
        self.resize_input(input, offset + self.volume(loops) as usize);
        let position = self.shift(offset as f64, within);
        self.load(input, position)
    }

    /// Copies what `roots` need, and asks `replace` what is to stand for each node. It is given the mapping so far.
    pub fn replace_nodes(
        &mut self,
        roots: &[NodeId],
        mut replace: impl FnMut(&mut Graph, NodeId, &Mapping) -> Option<NodeId>,
    ) -> Vec<NodeId> {
        let mut mapping = Mapping::default();
        for item in self.walk_varying(&roots.iter().copied().map(Item::Node).collect::<Vec<_>>()) {
            let replaced = if let Item::Node(id) = item { replace(self, id, &mapping) } else { None };
            let new = replaced.map_or_else(|| self.rebuild(item, &mapping), Item::Node);
            mapping.insert(item, new);
        }
        roots.iter().map(|&root| mapping.node(root)).collect()
    }

    /// The roots with new variables in place of `kinks`, and what those variables are, in their order.
    pub fn with_epigraphs(
        &mut self,
        roots: &[NodeId],
        kinks: &[NodeId],
        input: ArrayId,
    ) -> (Vec<NodeId>, Vec<Epigraph>) {
        let (kinks, mut epigraphs): (rustc_hash::FxHashSet<_>, _) = (kinks.iter().collect(), Vec::new());
        let mut maxima = FxHashMap::default();
        let roots = self.replace_nodes(roots, |graph, kink, mapping| {
            let own = kinks.contains(&kink).then(|| graph.domain(kink))?;
            if let (Some(array), Node::Select(.., largest)) = (graph.largest_of(kink), graph.node(kink))
                && let Node::Load(_, position) = graph.node(largest)
            {
                let first = *maxima
                    .entry(array)
                    .or_insert_with(|| graph.epigraph_of_maxima(array, input, mapping, &mut epigraphs));
                let position = graph.shift(first as f64, position);
                return Some(graph.load(input, position));
            }
            let (loops, node) = (graph.loops(own).clone(), graph.node(kink));
            let variable = graph.new_variables(input, &loops);
            let pieces = match node {
                Node::Unary(_, x) => vec![mapping.node(x), graph.negate(mapping.node(x))],
                _ => node.operands().map(|piece| mapping.node(piece)).collect(),
            };
            let is_min = matches!(node, Node::Binary(Binary::Min, ..));
            let margin = |piece| {
                (loops.clone(), if is_min { graph.subtract(piece, variable) } else { graph.subtract(variable, piece) })
            };
            epigraphs.push(Epigraph { kink, margins: pieces.into_iter().map(margin).collect(), loops });
            Some(variable)
        });
        (roots, epigraphs)
    }

    /// Adds a variable for each entry of an array of maxima, however often it is read, and returns the place of the first.
    fn epigraph_of_maxima(
        &mut self,
        array: ArrayId,
        input: ArrayId,
        mapping: &Mapping,
        epigraphs: &mut Vec<Epigraph>,
    ) -> usize {
        let (first, entries) = (self.len(input), self.fixed_loop(self.len(array), &[]));
        self.new_variables(input, &[entries]);
        let parts = self.parts(array).to_vec();
        let margin = |part: Part| {
            let position = self.shift(first as f64, part.position);
            let variable = self.load(input, position);
            (self.loops(part.domain).clone(), self.subtract(variable, mapping.node(part.value)))
        };
        let (margins, entry) = (parts.into_iter().map(margin).collect(), self.index(entries));
        epigraphs.push(Epigraph { kink: self.load(array, entry), loops: Loops::from_slice(&[entries]), margins });
        first
    }
}
