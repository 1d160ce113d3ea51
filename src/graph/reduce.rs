//! Closing loops: stored arrays, sums, products and extremes.

use std::sync::Arc;

use super::rules::Algebra;
use super::{
    Array, ArrayId, Binary, Combine, Domain, Graph, Item, LoopId, Loops, Node, NodeId, Part, Product, Unary, View,
};

/// Loops this short, such as the three coordinates of a point, are written out so that the loop around them
/// runs in SIMD without a stored intermediate.
const LONGEST_UNROLLED: usize = 4;
pub const LONGEST_UNROLLED_INSIDE_A_LOOP: usize = 8;
/// Inside loops that are long enough to repay the larger program, so are such sums as over the classes of a softmax, the
/// units of a layer or the taps of a filter. The value and its adjoint then take one pass.
pub const LONGEST_UNROLLED_INSIDE_A_LONG_LOOP: usize = 32;
const LONG_LOOP: usize = 500;
/// Along a shorter row, starting an instruction takes longer than running it.
const SHORTEST_STORED_ROW: f64 = 40.0;
/// These bound the growth of the program under nested unrolling: for each pass of a short sum, and for a longer one in all.
const LARGEST_UNROLLED_BODY: usize = 300;
const MOST_UNROLLED_NODES: usize = 600;

/// Passes that each belong to one result, which a table names.
pub struct Groups {
    pub domain: Domain,
    /// Of the result in the box around `results`, for each pass.
    pub position: NodeId,
    pub results: Loops,
}

impl Graph {
    /// The row-major position of a point in the box around `axes`.
    pub fn position(&mut self, axes: &[LoopId]) -> NodeId {
        let mut position = self.constant(0.0);
        for &axis in axes {
            let (row_start, index) = (self.scale(self.extent(axis) as f64, position), self.index(axis));
            position = self.add(row_start, index);
        }
        self.canonical(position)
    }

    /// The index of each loop, innermost first, at a row-major position in the box around them.
    pub fn point_at(&mut self, loops: &[LoopId], mut position: usize) -> Vec<(LoopId, NodeId)> {
        let decode = |&index: &LoopId| {
            let extent = self.extent(index).max(1);
            let value = position % extent;
            position /= extent;
            (index, self.constant(value as f64))
        };
        loops.iter().rev().map(decode).collect()
    }

    /// For each of `axes`, its index at the row-major position that `list` gives in each pass of `along`.
    pub fn listed_points(&mut self, axes: &[LoopId], list: &[usize], along: LoopId) -> Vec<(LoopId, NodeId)> {
        let (pass, mut stride) = (self.index(along), 1);
        let look_up = |&axis: &LoopId| {
            let extent = self.extent(axis);
            let places: Vec<f64> = list.iter().map(|at| (at / stride % extent) as f64).collect();
            stride *= extent;
            if places.len() == extent && places.iter().enumerate().all(|(at, &place)| place == at as f64) {
                return (axis, pass);
            }
            let table = self.add_data(Arc::new(places));
            (axis, self.load(table, pass))
        };
        axes.iter().rev().map(look_up).collect()
    }

    /// The loops with each ragged one at its full extent, and `value` along those, as 0 in the passes that this adds.
    pub fn in_a_box(&mut self, loops: &[LoopId], mut value: NodeId) -> (Loops, NodeId) {
        let (mut axes, mut moves) = (Loops::from(loops), Vec::new());
        for (at, &ragged) in loops.iter().enumerate() {
            if self.is_ragged(ragged) {
                let pass = self.index(ragged);
                let is_inside = self.binary(Binary::Less, pass, self.count(ragged));
                value = self.select_or(is_inside, value, 0.0);
                axes[at] = self.fixed_loop(self.extent(ragged), &[&axes[..], self.loops(self.domain(value))].concat());
                moves.push((ragged, self.index(axes[at])));
            }
        }
        (axes, self.substitute(value, &moves))
    }

    /// The array of `value` along `axes`, which must hold every loop it depends on.
    pub fn store(&mut self, axes: &[LoopId], value: NodeId) -> ArrayId {
        let part = self.part_at(0, axes, value);
        self.sum_of_parts(self.volume(axes) as usize, vec![part])
    }

    /// The part that writes `value` along `axes`, row by row from `offset` on.
    pub fn part_at(&mut self, offset: usize, axes: &[LoopId], value: NodeId) -> Part {
        let (domain, within) = (self.domain_of_loops(axes), self.position(axes));
        Part { domain, position: self.shift(offset as f64, within), value }
    }

    /// A matrix product as a sum over three loops: their domain, and the positions of a term's two factors and of
    /// its entry in the product.
    pub(super) fn product_loops(&mut self, product: &Product) -> (Domain, [NodeId; 3]) {
        let row = self.fixed_loop(product.rows, &[]);
        let inner = self.fixed_loop(product.inner, &[row]);
        let column = self.fixed_loop(product.columns, &[row, inner]);
        let mut place = |view: View, down: LoopId, across: LoopId| {
            let within = self.position(&if view.transposed { [across, down] } else { [down, across] });
            self.shift(view.offset as f64, within)
        };
        let (left, right) = (place(product.left, row, inner), place(product.right, inner, column));
        (self.domain_of_loops(&[row, inner, column]), [left, right, self.position(&[row, column])])
    }

    /// The last of the first `len` entries of a sorted table that is at most `x`, or else 0, by bisection.
    pub fn interval(&mut self, table: ArrayId, len: usize, x: NodeId) -> NodeId {
        let (mut place, mut left) = (self.constant(0.0), len);
        while left > 1 {
            let half = left / 2;
            let middle = self.shift(half as f64, place);
            let knot = self.load(table, middle);
            let is_past = self.binary(Binary::LessEqual, knot, x);
            (place, left) = (self.select(is_past, middle, place), left - half);
        }
        place
    }

    /// The same value, read from an array in which it is computed once.
    pub fn stored(&mut self, value: NodeId) -> NodeId {
        let axes = self.loops(self.domain(value)).clone();
        self.stored_along(&axes, value)
    }

    /// Likewise, as an array along `axes`. A matrix is transposed if most of what it is computed from is.
    pub(super) fn stored_along(&mut self, axes: &[LoopId], value: NodeId) -> NodeId {
        let mut axes = Loops::from(axes);
        if let [outer, inner] = axes[..]
            && self.is_innermost(outer, &axes)
        {
            let nodes = self.walk_nodes([value], |node| self.depends_on(node, outer) && self.depends_on(node, inner));
            let loads_along = |axis| {
                let runs_along = |position| matches!(self.stride_along(position, axis), Some((1.0, _)));
                nodes.iter().filter(|&&node| matches!(self.node(node), Node::Load(_, at) if runs_along(at))).count()
            };
            if loads_along(outer) > loads_along(inner) {
                axes.reverse();
            }
        }
        let (array, position) = (self.store(&axes, value), self.position(&axes));
        self.load(array, position)
    }

    /// Loops run along the long side of a matrix with short rows, so that is the one to lie together in memory.
    pub fn is_stored_transposed(&self, down: &[LoopId], across: &[LoopId]) -> bool {
        !across.is_empty() && self.volume(across) < self.volume(down).min(SHORTEST_STORED_ROW)
    }

    /// Combines `value` over the loops of `over` that are not in `kept`.
    pub(super) fn combine_onto(&mut self, combine: Combine, over: Domain, kept: Domain, value: NodeId) -> NodeId {
        let mut axes = self.loops(kept).clone();
        if let [down, across] = axes[..]
            && self.is_stored_transposed(&[down], &[across])
            && self.extent(down) >= LONG_LOOP
        {
            axes.reverse();
        }
        let position = self.position(&axes);
        let parts = vec![Part { domain: over, position, value }];
        let array = self.add_array(Array::Gathered { combine, parts }, self.volume(&axes) as usize);
        self.load(array, position)
    }

    fn combine_over(&mut self, combine: Combine, loops: &[LoopId], value: NodeId) -> NodeId {
        if loops.is_empty() {
            return value;
        }
        let closed = self.domain_of_loops(loops);
        let over = self.union(closed, self.domain(value));
        let kept: Loops = self.loops(over).iter().copied().filter(|index| !loops.contains(index)).collect();
        let kept = self.domain_of_loops(&kept);
        self.combine_onto(combine, over, kept, value)
    }

    fn is_worth_unrolling(&self, index: LoopId, value: NodeId) -> bool {
        let (extent, loops) = (self.extent(index), self.loops(self.domain(value)));
        let long_loops: Loops =
            loops.iter().copied().filter(|&other| self.extent(other) as f64 >= SHORTEST_STORED_ROW).collect();
        let is_inside_long_loops = self.volume(&long_loops) >= LONG_LOOP as f64;
        let longest = match loops.iter().map(|&other| self.extent(other)).max().unwrap_or(0) {
            _ if is_inside_long_loops && !self.is_open(Item::Node(value)) => LONGEST_UNROLLED_INSIDE_A_LONG_LOOP,
            around if around > extent => LONGEST_UNROLLED_INSIDE_A_LOOP,
            _ => LONGEST_UNROLLED,
        };
        let largest =
            if extent <= LONGEST_UNROLLED_INSIDE_A_LOOP { LARGEST_UNROLLED_BODY } else { MOST_UNROLLED_NODES / extent };
        let body = || self.walk_nodes([value], |node| self.domain(node) != Domain::SCALAR).len();
        !self.is_ragged(index) && extent <= longest && body() <= largest
    }

    fn unroll(&mut self, op: Binary, identity: f64, index: LoopId, value: NodeId) -> NodeId {
        let mut total = None;
        for pass in 0..self.extent(index) {
            let at = self.constant(pass as f64);
            let term = self.substitute(value, &[(index, at)]);
            total = Some(total.map_or(term, |total| self.binary(op, total, term)));
        }
        total.unwrap_or_else(|| self.constant(identity))
    }

    /// Unrolls the short loops, and returns the others with what is left to combine over them.
    fn unroll_short(
        &mut self,
        op: Binary,
        identity: f64,
        most: usize,
        loops: &[LoopId],
        mut value: NodeId,
    ) -> (Loops, NodeId) {
        let mut left = Loops::new();
        for &index in loops.iter().rev() {
            if self.extent(index) <= most && self.is_innermost(index, &left) && self.is_worth_unrolling(index, value) {
                value = self.unroll(op, identity, index, value);
            } else {
                left.push(index);
            }
        }
        (left, value)
    }

    pub fn sum(&mut self, loops: &[LoopId], value: NodeId) -> NodeId {
        let (loops, value) = self.unroll_short(Binary::Add, 0.0, usize::MAX, loops, value);
        self.combine_over(Combine::Add, &loops, value)
    }

    /// The largest value, with no derivative.
    pub fn frozen_max(&mut self, loops: &[LoopId], value: NodeId) -> NodeId {
        let (loops, value) = self.unroll_short(Binary::Max, f64::NEG_INFINITY, usize::MAX, loops, value);
        let largest = self.combine_over(Combine::Max, &loops, value);
        self.unary(Unary::Frozen, largest)
    }

    pub fn max(&mut self, loops: &[LoopId], value: NodeId) -> NodeId {
        // Written out, it has a kink wherever two terms tie, even if neither is the largest.
        let (loops, value) =
            self.unroll_short(Binary::Max, f64::NEG_INFINITY, LONGEST_UNROLLED_INSIDE_A_LOOP, loops, value);
        if !self.is_varying(value) {
            return self.combine_over(Combine::Max, &loops, value);
        }
        loops.iter().fold(value, |value, &index| self.differentiable_max(index, value))
    }

    /// Reads the entry at the place of the largest, so that derivatives of every order follow it.
    fn differentiable_max(&mut self, index: LoopId, value: NodeId) -> NodeId {
        // Comparing with the largest needs the very same bits, so the values are computed only once.
        let values = self.stored(value);
        let largest = self.combine_over(Combine::Max, &[index], values);
        let (is_largest, place) = (self.binary(Binary::Equal, values, largest), self.index(index));
        let [first, last] = [-1.0, 1.0].map(|direction| {
            let signed = self.scale(direction, place);
            let candidate = self.select_or(is_largest, signed, f64::NEG_INFINITY);
            let extreme = self.combine_over(Combine::Max, &[index], candidate);
            self.scale(direction, extreme)
        });
        let [at_first, at_last] = [first, last].map(|place| self.substitute(values, &[(index, place)]));
        // A tie becomes a two-way `max`, which settles it like any other kink.
        let tied = self.binary(Binary::NotEqual, first, last);
        let rival = self.select_or(tied, at_last, f64::NEG_INFINITY);
        let winner = self.binary(Binary::Max, at_first, rival);
        let found = self.with_constant(0.0, Binary::LessEqual, last);
        self.select(found, winner, largest)
    }

    /// A tree of multiplications. Dividing the product by a factor would be shorter, but its derivatives are
    /// wrong at and near a zero factor.
    pub fn product(&mut self, loops: &[LoopId], value: NodeId) -> NodeId {
        loops.iter().rev().fold(value, |value, &index| self.product_along(index, value))
    }

    fn product_along(&mut self, mut index: LoopId, mut value: NodeId) -> NodeId {
        const FAN_IN: usize = 4;
        loop {
            let (count, extent) = (self.count(index), self.extent(index));
            if extent <= FAN_IN && self.is_worth_unrolling(index, value) {
                return self.unroll(Binary::Multiply, 1.0, index, value);
            }
            let factors = self.stored(value);
            let groups = (extent > FAN_IN).then(|| {
                let fraction = self.scale(1.0 / FAN_IN as f64, count);
                let (groups, taken) = (self.unary(Unary::Ceil, fraction), self.loops(self.domain(value)).clone());
                self.loop_outside(groups, extent.div_ceil(FAN_IN), &taken)
            });
            let group = match groups {
                Some(groups) => self.index(groups),
                None => self.constant(0.0),
            };
            let first = self.scale(FAN_IN as f64, group);
            value = self.constant(1.0);
            for member in 0..FAN_IN {
                let place = self.shift(member as f64, first);
                let (exists, factor) =
                    (self.binary(Binary::Less, place, count), self.substitute(factors, &[(index, place)]));
                let factor = self.select_or(exists, factor, 1.0);
                value = self.multiply(value, factor);
            }
            match groups {
                Some(groups) => index = groups,
                None => return value,
            }
        }
    }

    pub fn log_sum_exp(&mut self, loops: &[LoopId], value: NodeId) -> NodeId {
        let largest = self.frozen_max(loops, value);
        let power = self.power_below(largest, value);
        let total = self.sum(loops, power);
        self.log_above(largest, total)
    }

    pub(super) fn log_add_exp(&mut self, a: NodeId, b: NodeId) -> NodeId {
        let larger = self.binary(Binary::Max, a, b);
        let larger = self.unary(Unary::Frozen, larger);
        let [a, b] = [a, b].map(|exponent| self.power_below(larger, exponent));
        let total = self.add(a, b);
        self.log_above(larger, total)
    }

    pub fn sum_by_group(&mut self, groups: &Groups, value: NodeId) -> NodeId {
        let (sums, position) = (self.combine_by_group(Combine::Add, groups, value), self.position(&groups.results));
        self.load(sums, position)
    }

    pub fn log_sum_exp_by_group(&mut self, groups: &Groups, value: NodeId) -> NodeId {
        let largest = self.combine_by_group(Combine::Max, groups, value);
        let [of_pass, of_result] = [groups.position, self.position(&groups.results)].map(|position| {
            let largest = self.load(largest, position);
            self.unary(Unary::Frozen, largest)
        });
        let power = self.power_below(of_pass, value);
        let total = self.sum_by_group(groups, power);
        self.log_above(of_result, total)
    }

    fn combine_by_group(&mut self, combine: Combine, groups: &Groups, value: NodeId) -> ArrayId {
        let parts = vec![Part { domain: groups.domain, position: groups.position, value }];
        self.add_array(Array::Gathered { combine, parts }, self.volume(&groups.results) as usize)
    }

    /// What is taken out of exponents so that their powers cannot overflow.
    fn exponent_offset(&mut self, largest: NodeId) -> NodeId {
        let finite = self.is_finite(largest);
        let offset = self.select_or(finite, largest, 0.0);
        self.unary(Unary::Frozen, offset)
    }

    fn power_below(&mut self, largest: NodeId, exponent: NodeId) -> NodeId {
        let offset = self.exponent_offset(largest);
        let shifted = self.subtract(exponent, offset);
        self.unary(Unary::Exp, shifted)
    }

    fn log_above(&mut self, largest: NodeId, total: NodeId) -> NodeId {
        let (offset, log) = (self.exponent_offset(largest), self.unary(Unary::Log, total));
        self.add(offset, log)
    }
}
