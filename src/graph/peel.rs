//! Loop peeling. A test such as `i == 0 or i == n + 1` comes out the same in all but a few passes, so those get loops of
//! their own, and the rest run without it. So does an index such as `mod(i, n) + 1`, which wraps round in only one place.

use std::ops::{Range, RangeInclusive};

use super::rewrite::Mapping;
use super::{Array, Binary, Domain, Graph, Item, LoopId, Loops, Node, NodeId, Part, is_small_whole};

/// In a smaller loop, the tests take less time than compiling the further loops would.
const FEWEST_POINTS: f64 = 20_000.0;
/// One at each end. An index that wraps more often has no long stretch without.
const MOST_WRAPS: i64 = 2;

impl Graph {
    pub(super) fn peel_loops(&mut self, roots: &[Item]) -> Vec<Item> {
        let (items, mut mapping, mut has_changed) = (self.walk_varying(roots), Mapping::default(), false);
        for item in items {
            let mut new = if has_changed { self.rebuild(item, &mapping) } else { item };
            if let Item::Array(id) = new
                && let Array::Gathered { combine, parts } = self.array(id).clone()
                && !self.is_open(new)
            {
                let peeled: Vec<Part> = parts.iter().flat_map(|&part| self.peeled(part)).collect();
                if peeled.len() > parts.len() {
                    new = Item::Array(self.add_array(Array::Gathered { combine, parts: peeled }, self.len(id)));
                    has_changed = true;
                }
            }
            if has_changed {
                mapping.insert(item, new);
            }
        }
        roots.iter().map(|&root| mapping.get(root)).collect()
    }

    /// Parts that add up to `inside`: the edges along each loop in turn, and what is left.
    fn peeled(&mut self, mut inside: Part) -> Vec<Part> {
        let (loops, mut parts) = (self.loops(inside.domain).clone(), Vec::new());
        if self.volume(&loops) >= FEWEST_POINTS && !loops.iter().any(|&index| self.is_ragged(index)) {
            for index in loops {
                let (middle, extent) = (self.longest_alike(inside.value, index), self.extent(index));
                if (extent / 2 + 1..extent).contains(&middle.len()) {
                    let edges = [0..middle.start, middle.end..extent].into_iter().filter(|edge| !edge.is_empty());
                    parts.extend(edges.map(|edge| self.restricted(inside, index, edge)));
                    inside = self.restricted(inside, index, middle);
                }
            }
        }
        parts.push(inside);
        parts
    }

    /// For a comparison of a loop's index with a number, the loop and the pass at which the two sides meet.
    fn crossing(&mut self, node: NodeId) -> Option<(LoopId, f64)> {
        let Node::Binary(op, a, b) = self.node(node) else { return None };
        if !op.is_comparison() || self.is_varying(node) || !self.range(a).whole || !self.range(b).whole {
            return None;
        }
        let difference = self.subtract(a, b);
        let linear = self.linear(difference);
        let [(term, slope)] = linear.terms[..] else { return None };
        let Node::Index(index) = self.node(term) else { return None };
        Some((index, -linear.constant / slope))
    }

    /// For the remainder of a loop's index by a number, the loop and the passes that are the first after a wrap.
    fn wraps(&self, node: NodeId) -> Option<(LoopId, impl Iterator<Item = f64>)> {
        let (dividend, divisor, quotients) = self.whole_division(node)?;
        let linear = self.linear(dividend);
        let [(term, slope)] = linear.terms[..] else { return None };
        let Node::Index(index) = self.node(term) else { return None };
        let first_after = move |quotient: i64| match (quotient as f64 * divisor - linear.constant) / slope {
            pass if slope > 0.0 => pass.ceil(),
            pass => pass.floor() + 1.0,
        };
        (quotients.end() - quotients.start() <= MOST_WRAPS).then(|| (index, quotients.skip(1).map(first_after)))
    }

    /// For the remainder of a whole number by a constant, those two and the quotients that there can be.
    fn whole_division(&self, node: NodeId) -> Option<(NodeId, f64, RangeInclusive<i64>)> {
        let Node::Binary(Binary::Mod, dividend, divisor) = self.node(node) else { return None };
        let (range, divisor) = (self.range(dividend), self.as_constant(divisor)?);
        let [least, most] = [range.low, range.high].map(|end| (end / divisor).floor() as i64);
        let is_whole = range.whole && [range.low, range.high, divisor].into_iter().all(is_small_whole);
        (is_whole && divisor > 0.0 && !self.is_varying(node)).then_some((dividend, divisor, least..=most))
    }

    /// A remainder that never wraps is a difference.
    fn unwrapped(&mut self, node: NodeId) -> NodeId {
        match self.whole_division(node) {
            Some((dividend, divisor, quotients)) if quotients.start() == quotients.end() => {
                self.shift(-divisor * *quotients.start() as f64, dividend)
            }
            _ => node,
        }
    }

    fn in_loops(&self, value: NodeId) -> Vec<NodeId> {
        self.walk_nodes([value], |node| self.domain(node) != Domain::SCALAR)
    }

    /// The longest run of passes in which no comparison of the index changes, and no remainder of it wraps.
    fn longest_alike(&mut self, value: NodeId, index: LoopId) -> Range<usize> {
        let (extent, mut cuts) = (self.extent(index), vec![0, self.extent(index)]);
        for node in self.in_loops(value) {
            if let Some((_, pass)) = self.crossing(node).filter(|&(tested, _)| tested == index) {
                cuts.extend([pass.ceil(), pass.floor() + 1.0].map(|cut| extent.min(cut as usize)));
            }
            if let Some((_, passes)) = self.wraps(node).filter(|&(wrapped, _)| wrapped == index) {
                cuts.extend(passes.map(|cut| extent.min(cut as usize)));
            }
        }
        cuts.sort_unstable();
        cuts.windows(2).map(|pair| pair[0]..pair[1]).max_by_key(Range::len).unwrap_or(0..extent)
    }

    /// The part over some of a loop's passes, with the comparisons that these decide worked out.
    fn restricted(&mut self, part: Part, index: LoopId, passes: Range<usize>) -> Part {
        let mut loops: Loops = self.loops(part.domain).iter().copied().filter(|&other| other != index).collect();
        let mut place = self.constant(passes.start as f64);
        if passes.len() > 1 {
            let shorter = self.fixed_loop(passes.len(), &loops);
            let pass = self.index(shorter);
            place = self.add(place, pass);
            loops.push(shorter);
        }
        let mut mapping = Mapping::default();
        let roots = [part.position, part.value];
        for node in self.walk_nodes(roots, |node| self.depends_on(node, index)) {
            let (first, last) = (passes.start as f64, (passes.end - 1) as f64);
            let new = match self.crossing(node) {
                _ if self.node(node) == Node::Index(index) => place,
                Some((_, pass)) if !(first..=last).contains(&pass) => {
                    let first = self.constant(first);
                    self.substitute(node, &[(index, first)])
                }
                _ => {
                    let rebuilt = self.rebuild(Item::Node(node), &mapping).node();
                    self.unwrapped(rebuilt)
                }
            };
            mapping.insert(Item::Node(node), Item::Node(new));
        }
        let position = self.canonical(mapping.node(part.position));
        Part { domain: self.domain_of_loops(&loops), position, value: mapping.node(part.value) }
    }
}
