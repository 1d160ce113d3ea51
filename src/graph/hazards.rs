//! Where derivatives do not tell the whole story between two points, as more graph: kinks, and flat stretches that
//! come from floating point or from a choice.

use rustc_hash::{FxHashMap, FxHashSet};

use super::rewrite::Mapping;
use super::rules::{Algebra, slope, special_partial};
use super::{Array, ArrayId, Binary, Combine, Graph, Item, Node, NodeId, Part, Routine, Special, Unary};
use crate::error::Span;
use crate::objective::HazardKind;

/// An operand with less relative effect than this counts as lost. One with more moves the objective by thousands
/// of rounding errors, so a probe sees it.
const LEAST_EFFECT: f64 = 1e-9;
/// Below this the square of a number underflows, and with it the second derivatives.
const UNDERFLOWING: f64 = 1e-150;
/// A relative change above this is a move, and not what a probe failed to cancel.
const LEAST_MOVE: f64 = 1e-4;

/// The places that are watched. Entry `2k` of the array counts where the k-th is affected, and entry `2k + 1`
/// where it moves unaffected.
pub type Sites = Vec<(HazardKind, Option<Span>)>;

struct Survey<'g> {
    graph: &'g mut Graph,
    /// Each node at the other point.
    other: Mapping,
    adjoints: FxHashMap<NodeId, NodeId>,
    /// Those met so far of the exponentials, their multiples and their sums.
    exponentials: FxHashSet<Item>,
    sites: Sites,
    numbers: FxHashMap<(HazardKind, Option<Span>), usize>,
    parts: Vec<Part>,
}

impl Graph {
    /// The kinks, jumps and infinite slopes that are met on the way from `input` to `other`.
    pub fn kinks(&mut self, root: NodeId, input: ArrayId, other: ArrayId) -> (ArrayId, Sites) {
        self.survey(root, input, other, |survey, item| {
            if let Item::Node(id) = item {
                survey.kink(id);
            }
        })
    }

    /// The operands that differ between `input` and `other`, but have no effect at either.
    pub fn plateaus(&mut self, root: NodeId, input: ArrayId, other: ArrayId) -> (ArrayId, Sites) {
        self.survey(root, input, other, |survey, item| {
            match item {
                Item::Node(id) => survey.plateau(id),
                Item::Array(id) => survey.settled_solution(id),
            }
            survey.sum_of_exponentials(item);
        })
    }

    fn survey(
        &mut self,
        root: NodeId,
        input: ArrayId,
        other: ArrayId,
        visit: fn(&mut Survey, Item),
    ) -> (ArrayId, Sites) {
        let (order, roots) = self.exposed(&[Item::Node(root)]);
        let (other, mut adjoints) = (self.with_arrays_replaced(&roots, &[(input, other)]), FxHashMap::default());
        // A node that is both in a replay and outside it is swept twice.
        for (node, adjoint) in self.sweep_back(root, input, &[]).1.operations {
            let total = self.accumulate(adjoints.get(&node).copied(), adjoint);
            adjoints.insert(node, total);
        }
        let (exponentials, sites, numbers, parts) = Default::default();
        let mut survey = Survey { graph: self, other, adjoints, exponentials, sites, numbers, parts };
        order.into_iter().for_each(|item| visit(&mut survey, item));
        let Survey { sites, parts, .. } = survey;
        (self.sum_of_parts(2 * sites.len(), parts), sites)
    }

    /// Whether any choice in the function depends on an input.
    pub fn has_branches(&self, root: NodeId) -> bool {
        use Binary::{Max, Min, Mod};
        self.has_operation(root, |node| {
            is_step(node) || matches!(node, Node::Unary(Unary::Abs, _) | Node::Binary(Max | Min | Mod, ..))
        })
    }

    /// Whether [`Graph::kinks`] has anything to watch.
    pub fn may_be_nonsmooth(&self, root: NodeId) -> bool {
        self.has_branches(root) || self.has_operation(root, may_be_vertical)
    }

    fn has_operation(&self, root: NodeId, is_wanted: fn(Node) -> bool) -> bool {
        self.differentiated(&[Item::Node(root)])
            .into_iter()
            .any(|item| matches!(item, Item::Node(id) if is_wanted(self.node(id))))
    }
}

/// Constant but for its jumps.
pub(super) fn is_step(node: Node) -> bool {
    matches!(node, Node::Unary(Unary::Sign | Unary::Floor | Unary::Ceil, _))
        || matches!(node, Node::Binary(op, ..) if op.is_comparison())
}

/// May have a finite value with an infinite slope.
fn may_be_vertical(node: Node) -> bool {
    use Unary::*;
    matches!(node, Node::Unary(Sqrt | Cbrt | Asin | Acos | Acosh, _) | Node::Binary(Binary::Pow | Binary::Hypot, ..))
}

/// Levels off towards a limit.
fn has_tail(op: Unary) -> bool {
    use Unary::*;
    matches!(op, Exp | Expm1 | Tanh | Sigmoid | Softplus | Erf | Erfc | Atan | NormalCdf | LogNormalCdf)
}

fn is_below(graph: &mut Graph, node: NodeId, limit: f64) -> NodeId {
    let (size, limit) = (graph.unary(Unary::Abs, node), graph.constant(limit));
    graph.binary(Binary::Less, size, limit)
}

impl Survey<'_> {
    /// Adds up a condition over the domain of `id`, in the first or the second count of its site.
    fn count(&mut self, kind: HazardKind, id: NodeId, is_affected: bool, condition: NodeId) {
        let site = (kind, self.graph.origin(id));
        let number = *self.numbers.entry(site).or_insert_with(|| {
            self.sites.push(site);
            self.sites.len() - 1
        });
        let position = self.graph.constant((2 * number + usize::from(!is_affected)) as f64);
        let domain = self.graph.union(self.graph.domain(id), self.graph.domain(condition));
        self.parts.push(Part { domain, position, value: condition });
    }

    /// `formula` of some nodes, here and at the other point.
    fn at_both<const N: usize>(
        &mut self,
        nodes: [NodeId; N],
        formula: impl Fn(&mut Graph, [NodeId; N]) -> NodeId,
    ) -> [NodeId; 2] {
        [formula(self.graph, nodes), formula(self.graph, nodes.map(|node| self.other.node(node)))]
    }

    /// Whether the values differ, neither being NaN.
    fn differ(&mut self, [here, there]: [NodeId; 2]) -> NodeId {
        let (rises, falls) =
            (self.graph.binary(Binary::Less, here, there), self.graph.binary(Binary::Less, there, here));
        self.graph.add(rises, falls)
    }

    /// Relative to its own size and to that of `beside`.
    fn has_moved(&mut self, node: NodeId, beside: NodeId) -> NodeId {
        let change = self.graph.subtract(self.other.node(node), node);
        let [change, own, other] = [change, node, beside].map(|node| self.graph.unary(Unary::Abs, node));
        let size = self.graph.add(own, other);
        let allowed = self.graph.scale(LEAST_MOVE, size);
        let has_stayed = self.graph.binary(Binary::LessEqual, change, allowed);
        self.graph.not(has_stayed)
    }

    /// Whether the function is nowhere below the piece that this `abs`, `max` or `min` takes, so that a minimum of
    /// that piece is one of the function. For a root at 0, the piece is 0.
    fn is_convex(&mut self, id: NodeId) -> NodeId {
        match self.adjoints.get(&id) {
            Some(&adjoint) if !self.is_always_convex(id) => {
                let rate = if self.is_min(id) { self.graph.negate(adjoint) } else { adjoint };
                self.graph.with_constant(0.0, Binary::Less, rate)
            }
            _ => self.graph.constant(1.0),
        }
    }

    /// Likewise at every point.
    fn is_always_convex(&self, id: NodeId) -> bool {
        let range = self.adjoints.get(&id).map(|&adjoint| self.graph.range(adjoint));
        range.is_none_or(|range| if self.is_min(id) { range.high <= 0.0 } else { range.low >= 0.0 })
    }

    fn is_min(&self, id: NodeId) -> bool {
        matches!(self.graph.node(id), Node::Binary(Binary::Min, ..))
    }

    fn count_by_convexity(&mut self, otherwise: HazardKind, id: NodeId, is_met: NodeId) {
        let is_convex = self.is_convex(id);
        let is_other = self.graph.not(is_convex);
        for (kind, condition) in [(HazardKind::ConvexKink, is_convex), (otherwise, is_other)] {
            let both = self.graph.and(is_met, condition);
            self.count(kind, id, true, both);
        }
    }

    fn kink(&mut self, id: NodeId) {
        let node = self.graph.node(id);
        if let Some((sides, _)) = self.graph.kink(id) {
            // One that only decides a choice bends nothing, and the choice is watched by itself.
            if !self.adjoints.contains_key(&id) {
                return;
            }
            let order = self.at_both(sides, |graph, [a, b]| {
                let gap = graph.subtract(a, b);
                graph.unary(Unary::Sign, gap)
            });
            let is_met = self.differ(order);
            self.count_by_convexity(HazardKind::Kink, id, is_met);
        } else if is_step(node) {
            let is_met = self.differ([id, self.other.node(id)]);
            self.count(HazardKind::Jump, id, true, is_met);
        } else if let Node::Binary(Binary::Mod, a, b) = node {
            let periods = self.at_both([a, b], |graph, [a, b]| {
                let quotient = graph.binary(Binary::Divide, a, b);
                graph.unary(Unary::Floor, quotient)
            });
            let is_met = self.differ(periods);
            self.count(HazardKind::Jump, id, true, is_met);
        } else if may_be_vertical(node) {
            let is_vertical = match node {
                Node::Unary(op, x) if let Some(slope) = slope(self.graph, op, x, id) => {
                    let slope = slope.whole(self.graph);
                    let steepness = self.graph.unary(Unary::Abs, slope);
                    self.graph.with_constant(f64::INFINITY, Binary::Equal, steepness)
                }
                // A power of zero is smooth from the second up.
                Node::Binary(Binary::Pow, base, exponent) => {
                    let (is_zero, two) = (self.graph.not(base), self.graph.constant(2.0));
                    let is_low = self.graph.binary(Binary::Less, exponent, two);
                    self.graph.and(is_zero, is_low)
                }
                _ => self.graph.not(id),
            };
            // A root that is undefined at the other point has changed too.
            let has_changed = self.graph.binary(Binary::NotEqual, id, self.other.node(id));
            let is_met = self.graph.and(is_vertical, has_changed);
            match node {
                Node::Unary(Unary::Sqrt, _) | Node::Binary(..) => {
                    self.count_by_convexity(HazardKind::InfiniteSlope, id, is_met)
                }
                _ => self.count(HazardKind::InfiniteSlope, id, true, is_met),
            }
        }
    }

    /// Counts where `driver` has moved, by whether its effect is lost at both points.
    fn count_lost(&mut self, kind: HazardKind, id: NodeId, [driver, beside]: [NodeId; 2], [here, there]: [NodeId; 2]) {
        if !self.graph.is_varying(driver) {
            return;
        }
        let (has_moved, is_lost) = (self.has_moved(driver, beside), self.graph.and(here, there));
        let is_felt = self.graph.not(is_lost);
        for (is_affected, condition) in [(true, is_lost), (false, is_felt)] {
            let both = self.graph.and(has_moved, condition);
            self.count(kind, id, is_affected, both);
        }
    }

    /// Watches each term's share of a sum of exponentials. A shift of all the exponents leaves the shares alone, and the way
    /// to a limit moves only those that no longer count. Other terms could be tiny by cancellation, and move by rounding.
    fn sum_of_exponentials(&mut self, item: Item) {
        let graph = &*self.graph;
        let is_one = |node: NodeId| self.exponentials.contains(&Item::Node(node));
        let is_one_or_zero = |node: NodeId| is_one(node) || graph.as_constant(node) == Some(0.0);
        let (is_exponential, terms) = match item {
            Item::Node(id) => match graph.node(id) {
                Node::Unary(op, _) => (op == Unary::Exp, Vec::new()),
                Node::Binary(Binary::Pow, _, exponent) => (graph.is_varying(exponent), Vec::new()),
                Node::Binary(Binary::Multiply, a, b) => (is_one(a) || is_one(b), Vec::new()),
                Node::Binary(Binary::Divide, a, _) => (is_one(a), Vec::new()),
                Node::Binary(Binary::Add, a, b) => (is_one(a) && is_one(b), vec![(a, None), (b, None)]),
                Node::Select(_, a, b) => (is_one_or_zero(a) && is_one_or_zero(b), Vec::new()),
                Node::Load(array, _) => (self.exponentials.contains(&Item::Array(array)), Vec::new()),
                _ => return,
            },
            Item::Array(id) => {
                let Array::Gathered { combine: Combine::Add, parts } = graph.array(id) else { return };
                let terms =
                    parts.iter().filter(|part| is_one(part.value)).map(|part| (part.value, Some(part.position)));
                (parts.iter().all(|part| is_one_or_zero(part.value)), terms.collect())
            }
        };
        if !is_exponential {
            return;
        }
        self.exponentials.insert(item);
        for (term, position) in terms {
            let [here, there] = [(term, item), (self.other.node(term), self.other.get(item))].map(|(term, sum)| {
                let sum = position.map_or_else(|| sum.node(), |position| self.graph.load(sum.array(), position));
                let share = self.graph.binary(Binary::Divide, term, sum);
                self.graph.select_or(term, share, 0.0)
            });
            self.other.insert(Item::Node(here), Item::Node(there));
            let is_lost = [here, there].map(|share| is_below(self.graph, share, LEAST_EFFECT));
            self.count_lost(HazardKind::Outweighed, term, [here; 2], is_lost);
        }
    }

    /// The parameters of an ODE that its solution does not respond to, such as the rate of a decay that is complete.
    fn settled_solution(&mut self, id: ArrayId) {
        let Array::Call { routine: Routine::Ode(system, _), .. } = *self.graph.array(id) else { return };
        let [(here, is_idle), (there, is_idle_there)] = [id, self.other.array(id)].map(|states| {
            let [parameter, effect] = self.graph.ode_effects(states);
            let least = self.graph.constant(LEAST_EFFECT);
            (parameter, self.graph.binary(Binary::LessEqual, effect, least))
        });
        self.other.insert(Item::Node(here), Item::Node(there));
        self.graph.set_origin(here, system.site);
        self.count_lost(HazardKind::Saturation, here, [here; 2], [is_idle, is_idle_there]);
    }

    fn plateau(&mut self, id: NodeId) {
        let one = self.graph.constant(1.0);
        match self.graph.node(id) {
            node if is_step(node) => {
                node.operands().for_each(|operand| self.count_lost(HazardKind::Comparison, id, [operand; 2], [one; 2]));
            }
            Node::Binary(Binary::Max | Binary::Min, a, b) if !self.is_always_convex(id) => {
                for operand in [a, b] {
                    let is_passed_over = self.at_both([id, operand], |graph, [result, operand]| {
                        graph.binary(Binary::NotEqual, result, operand)
                    });
                    self.count_lost(HazardKind::Comparison, id, [operand, id], is_passed_over);
                }
            }
            Node::Unary(op, x) if has_tail(op) => {
                // Softplus has a tail at either end, where it is straight and its slope, a sigmoid, is level.
                let op = if op == Unary::Softplus { Unary::Sigmoid } else { op };
                let is_level = self.at_both([x], |graph, [x]| {
                    let value = graph.unary(op, x);
                    let slope = slope(graph, op, x, value).map_or(value, |slope| slope.whole(graph));
                    is_below(graph, slope, LEAST_EFFECT)
                });
                self.count_lost(HazardKind::Saturation, id, [x, one], is_level);
            }
            Node::Special(
                op @ (Special::GammaIntegral { .. } | Special::BetaIntegral(_) | Special::BesselK),
                operands,
            ) => {
                let is_level = self.at_both(operands, |graph, operands @ [.., x]| {
                    let value = graph.special(op, operands);
                    let slope =
                        special_partial(graph, op, 2, operands, value).map_or(value, |slope| slope.whole(graph));
                    let effect = graph.binary(Binary::Chain, slope, x);
                    is_below(graph, effect, LEAST_EFFECT)
                });
                operands
                    .into_iter()
                    .for_each(|operand| self.count_lost(HazardKind::Saturation, id, [operand; 2], is_level));
            }
            // The angle levels off as either side comes to dwarf the other.
            Node::Binary(Binary::Atan2, y, x) => {
                for (large, small) in [(x, y), (y, x)] {
                    let is_level = self.at_both([large, small], |graph, [large, small]| {
                        let ratio = graph.binary(Binary::Divide, small, large);
                        let is_tiny = is_below(graph, ratio, LEAST_EFFECT);
                        graph.and(small, is_tiny)
                    });
                    self.count_lost(HazardKind::Saturation, id, [large; 2], is_level);
                }
            }
            Node::Binary(Binary::Pow, _, exponent) if self.graph.is_varying(exponent) => {
                let is_level = self.at_both([id], |graph, [power]| is_below(graph, power, LEAST_EFFECT));
                self.count_lost(HazardKind::Saturation, id, [exponent, one], is_level);
            }
            Node::Binary(Binary::Add | Binary::Subtract | Binary::Hypot, a, b) => {
                for (large, small) in [(a, b), (b, a)] {
                    // A small term that moves too is not lost to the derivatives.
                    let has_moved = self.has_moved(small, small);
                    let is_absorbed = self.at_both([large, small], |graph, [large, small]| {
                        let ratio = graph.binary(Binary::Divide, small, large);
                        let is_tiny = is_below(graph, ratio, LEAST_EFFECT);
                        let (is_at_rest, is_lost) = (graph.not(has_moved), graph.and(small, is_tiny));
                        graph.and(is_at_rest, is_lost)
                    });
                    self.count_lost(HazardKind::Absorption, id, [large, small], is_absorbed);
                }
            }
            node @ (Node::Unary(Unary::Square | Unary::Power(_), _)
            | Node::Binary(Binary::Multiply | Binary::Divide | Binary::Pow, ..)) => {
                let operands: Vec<NodeId> = node.operands().collect();
                let (a, b) = (operands[0], operands[operands.len() - 1]);
                let has_underflowed = self.at_both([id, a, b], |graph, [result, a, b]| {
                    let is_tiny = is_below(graph, result, UNDERFLOWING);
                    let if_second = graph.and(b, is_tiny);
                    graph.and(a, if_second)
                });
                operands
                    .into_iter()
                    .for_each(|operand| self.count_lost(HazardKind::Underflow, id, [operand; 2], has_underflowed));
            }
            _ => {}
        }
    }
}
