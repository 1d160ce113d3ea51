//! An array of sums of which few entries are read, as under a sparse mask or along a diagonal, is computed only there.

use rustc_hash::FxHashMap;

use super::{Array, ArrayId, Combine, Graph, Item, Linear, LoopId, Loops, Node, NodeId};

/// Smaller arrays take less time to compute whole than to look over.
const SMALLEST_NARROWED: usize = 10_000;
/// An entry that is summed by itself, from operands that are looked up, costs about as much as this many in a whole array.
const COST_OF_A_SINGLE_ENTRY: f64 = 24.0;

/// An array as one sum for each point of its axes, in row-major order.
struct Sums {
    axes: Loops,
    inner: Loops,
    term: NodeId,
}

impl Graph {
    pub(super) fn with_arrays_narrowed(&mut self, roots: &[Item]) -> Vec<Item> {
        let mut roots = roots.to_vec();
        if !self.arrays.iter().any(|facts| facts.varying && facts.len >= SMALLEST_NARROWED) {
            return roots;
        }
        // Narrowing an array leaves fewer reads of those inside it.
        loop {
            let items = self.walk_varying(&roots);
            let seldom_read = self.seldom_read(&items, &roots);
            let Some(entries) = seldom_read.iter().find_map(|(array, loads)| self.single_entries(*array, loads)) else {
                return roots;
            };
            let mapping = self.with_replaced(&items, &entries);
            roots.iter_mut().for_each(|root| *root = mapping.get(*root));
        }
    }

    /// The arrays that are read only by loads, and in few places, with those loads.
    fn seldom_read(&self, items: &[Item], roots: &[Item]) -> Vec<(ArrayId, Vec<NodeId>)> {
        let mut readers: FxHashMap<ArrayId, Vec<Item>> = FxHashMap::default();
        for &item in items {
            self.for_each_operand(item, |operand| match operand {
                Item::Array(array) if self.len(array) >= SMALLEST_NARROWED => {
                    readers.entry(array).or_default().push(item)
                }
                _ => {}
            });
        }
        let in_a_loop = |reader: &Item| match *reader {
            Item::Node(id) if let Node::Load(_, position) = self.node(id) => {
                (!self.is_varying(position) && !self.loops(self.domain(id)).is_empty()).then_some(id)
            }
            _ => None,
        };
        let if_seldom_read = |item: &Item| {
            let Item::Array(array) = *item else { return None };
            let loads: Vec<NodeId> = readers.get(&array)?.iter().map(in_a_loop).collect::<Option<_>>()?;
            let reads: f64 = loads.iter().map(|&load| self.volume(self.loops(self.domain(load)))).sum();
            let is_seldom = COST_OF_A_SINGLE_ENTRY * reads < self.len(array) as f64;
            (is_seldom && !roots.contains(item) && !self.is_open(*item)).then_some((array, loads))
        };
        items.iter().filter_map(if_seldom_read).collect()
    }

    /// For each load, the sum that it reads.
    fn single_entries(&mut self, array: ArrayId, loads: &[NodeId]) -> Option<FxHashMap<Item, Item>> {
        let Sums { axes, inner, term } = self.as_sums(array)?;
        let entry = |&load: &NodeId| {
            let mut moves = self.coordinates(&axes, self.node(load).operands().next()?)?;
            let (mut taken, mut own) = (self.loops(self.domain(load)).clone(), Loops::new());
            for &index in &inner {
                let free = self.fixed_loop(self.extent(index), &taken);
                moves.push((index, self.index(free)));
                taken.push(free);
                own.push(free);
            }
            let term = self.substitute(term, &moves);
            Some((Item::Node(load), Item::Node(self.sum(&own, term))))
        };
        loads.iter().map(entry).collect()
    }

    fn as_sums(&mut self, array: ArrayId) -> Option<Sums> {
        let (domain, position, term) = match *self.array(array) {
            Array::Product(product) if !product.chained => {
                let (domain, [left, right, position]) = self.product_loops(&product);
                let (left, right) = (self.load(product.left.array, left), self.load(product.right.array, right));
                (domain, position, self.multiply(left, right))
            }
            Array::Gathered { combine: Combine::Add, ref parts } if let [part] = parts[..] => {
                (part.domain, part.position, part.value)
            }
            _ => return None,
        };
        let loops = self.loops(domain).clone();
        let (mut axes, inner): (Loops, Loops) =
            loops.iter().copied().partition(|&index| self.depends_on(position, index));
        self.sort_by_stride(&mut axes, position);
        let is_row_major = self.position(&axes) == position && self.volume(&axes) == self.len(array) as f64;
        // An array that sums nothing is stored so that its readers see the same bits.
        let is_plain = is_row_major && !inner.is_empty() && !loops.iter().any(|&index| self.is_ragged(index));
        is_plain.then_some(Sums { axes, inner, term })
    }

    /// The index along each of `axes` at a row-major position, if its terms and their ranges tell those apart.
    fn coordinates(&mut self, axes: &[LoopId], position: NodeId) -> Option<Vec<(LoopId, NodeId)>> {
        let (mut rest, mut coordinates) = (self.linear(position), Vec::new());
        for &axis in axes.iter().rev() {
            let (extent, mut own) = (self.extent(axis) as f64, Linear::default());
            for (term, coefficient) in &mut rest.terms {
                own.terms.extend((*coefficient % extent != 0.0).then_some((*term, *coefficient % extent)));
                *coefficient = (*coefficient / extent).trunc();
            }
            rest.terms.retain(|(_, coefficient)| *coefficient != 0.0);
            let varying_part = self.assemble(&own);
            let (low, high) = self.tight_bounds(varying_part);
            let carry = ((low + rest.constant) / extent).floor();
            (own.constant, rest.constant) = (rest.constant - carry * extent, carry);
            (high + own.constant < extent).then_some(())?;
            coordinates.push((axis, self.assemble(&own)));
        }
        (rest.terms.is_empty() && rest.constant == 0.0).then_some(coordinates)
    }
}
