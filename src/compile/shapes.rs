//! The shapes of values, and moving values between loops and memory.

use std::sync::Arc;

use smallvec::SmallVec;

use super::compiler::Compiler;
use super::value::{Value, describe_shape};
use crate::error::{Error, Result};
use crate::eval::{constant_array, constant_entries};
use crate::graph::{ArrayId, Graph, Item, LoopId, Loops, Node, NodeId, View};

impl Compiler<'_> {
    pub fn shape(&self, value: &Value) -> Vec<usize> {
        value.axes.iter().map(|&axis| self.graph.extent(axis)).collect()
    }

    pub fn describe(&self, value: &Value) -> String {
        if value.axes.iter().any(|&axis| self.graph.is_ragged(axis)) {
            return "an array whose length depends on an index".into();
        }
        describe_shape(&self.shape(value))
    }

    pub fn same_length(&self, a: LoopId, b: LoopId) -> bool {
        self.graph.count(a) == self.graph.count(b)
    }

    pub fn same_shape(&self, a: &Value, b: &Value) -> bool {
        a.axes.len() == b.axes.len() && a.axes.iter().zip(&b.axes).all(|(&a, &b)| self.same_length(a, b))
    }

    /// Whether the value depends on no loop but its own axes.
    pub fn is_closed(&self, value: &Value) -> bool {
        self.graph.loops(self.graph.domain(value.body)).iter().all(|index| value.axes.contains(index))
            && !value.axes.iter().any(|&axis| self.graph.is_ragged(axis))
    }

    /// A loop that is neither open nor in `others`.
    pub fn free_loop(&mut self, count: NodeId, extent: usize, others: &[LoopId]) -> LoopId {
        let taken: Loops = self.open_loops.iter().map(|open| open.index).chain(others.iter().copied()).collect();
        self.graph.loop_outside(count, extent, &taken)
    }

    /// Free loops, distinct from each other, as long as the given ones.
    pub fn free_axes_like(&mut self, like: &[LoopId]) -> Loops {
        let mut axes = Loops::new();
        for &axis in like {
            axes.push(self.free_loop(self.graph.count(axis), self.graph.extent(axis), &axes));
        }
        axes
    }

    pub fn free_axes(&mut self, shape: &[usize]) -> Loops {
        let like: Loops = shape.iter().map(|&len| self.graph.fixed_loop(len, &[])).collect();
        self.free_axes_like(&like)
    }

    /// The entry of `value` along other loops of the same lengths.
    pub fn along(&mut self, value: &Value, axes: &[LoopId]) -> NodeId {
        let moves: SmallVec<[_; 2]> =
            value.axes.iter().zip(axes).map(|(&old, &new)| (old, self.graph.index(new))).collect();
        self.graph.substitute(value.body, &moves)
    }

    /// The same value, fit for use inside the loops that are open now.
    pub fn reopened(&mut self, value: &Value) -> Value {
        let axes = self.free_axes_like(&value.axes);
        Value { body: self.along(value, &axes), axes, ..value.clone() }
    }

    /// Applies `operation` to matching entries; a scalar matches every entry.
    pub fn entry_by_entry<const N: usize>(
        &mut self,
        values: [&Value; N],
        operation: impl FnOnce(&mut Graph, [NodeId; N]) -> NodeId,
    ) -> Result<Value> {
        let widest = values.iter().find(|value| !value.is_scalar()).unwrap_or(&values[0]);
        if let Some(other) = values.iter().find(|value| !value.is_scalar() && !self.same_shape(widest, value)) {
            let hint = if widest.axes.len() == other.axes.len() {
                "arrays combine entry by entry, so their shapes must be equal; a slice such as `x[2..n]` takes part of one"
            } else {
                "arrays combine entry by entry; the matrix product is written `A @ x`"
            };
            return Err(Error::new(format!("cannot combine {} with {}", self.describe(widest), self.describe(other)))
                .hint(hint));
        }
        for axis in 0..widest.axes.len() {
            let mut keyed = values.iter().filter_map(|value| value.origins.get(axis)?.levels());
            if let Some(first) = keyed.next()
                && keyed.any(|other| !Arc::ptr_eq(first, other) && first.names().ne(other.names()))
            {
                return Err(Error::new("cannot combine arrays that have different levels")
                    .hint("pick the entries for each row, as in `a[d.species] + b[d.island]`"));
            }
        }
        let entries = values.map(|value| self.along(value, &widest.axes));
        Ok(widest.with_body(operation(&mut self.graph, entries)))
    }

    /// The entries of `array` from `offset` on, row by row, as a value.
    pub fn view_of(&mut self, array: ArrayId, offset: usize, shape: &[usize]) -> Value {
        let axes = self.free_axes(shape);
        let position = self.graph.position(&axes);
        let position = self.graph.shift(offset as f64, position);
        Value::array(&axes, self.graph.load(array, position))
    }

    pub fn constant_value(&mut self, entries: Arc<Vec<f64>>, shape: &[usize]) -> Value {
        let array = self.graph.add_data(entries);
        self.view_of(array, 0, shape)
    }

    /// Where a closed value already lies in memory, if it does.
    pub fn as_view(&mut self, value: &Value) -> Option<View> {
        let Node::Load(array, position) = self.graph.node(value.body) else { return None };
        if self.graph.is_open(Item::Array(array)) {
            return None;
        }
        let offset = self.graph.linear(position).constant;
        let reversed: Loops = value.axes.iter().rev().copied().collect();
        let fits = offset >= 0.0 && offset + self.graph.volume(&value.axes) <= self.graph.len(array) as f64;
        [(&value.axes, false), (&reversed, true)].into_iter().find_map(|(axes, transposed)| {
            let relative = self.graph.position(axes);
            (fits && self.graph.shift(offset, relative) == position).then_some(View {
                array,
                offset: offset as usize,
                transposed,
            })
        })
    }

    /// A closed value as an array of its own, row by row.
    pub fn as_array(&mut self, value: &Value) -> ArrayId {
        match self.as_view(value) {
            Some(View { array, offset: 0, transposed: false })
                if self.graph.len(array) as f64 == self.graph.volume(&value.axes) =>
            {
                array
            }
            _ => self.graph.store(&value.axes, value.body),
        }
    }

    /// The values of a node that depends on no variable, over all its loops.
    pub fn values_of(&mut self, node: NodeId) -> Result<Arc<Vec<f64>>> {
        let loops = self.graph.loops(self.graph.domain(node)).clone();
        self.entries(&Value::array(&loops, node))
    }

    /// The entries of a closed value that depends on no variable.
    pub fn entries(&mut self, value: &Value) -> Result<Arc<Vec<f64>>> {
        if value.is_scalar() {
            return Ok(Arc::new(vec![self.number(value.body)?]));
        }
        self.limits.allow_array(self.graph.volume(&value.axes))?;
        let array = self.as_array(value);
        constant_array(&mut self.graph, array, &self.limits)
    }

    /// The same for a caller that copies them, so that many are not held twice.
    pub fn entries_to_copy(&mut self, value: &Value) -> Result<Arc<Vec<f64>>> {
        /// Fewer are kept, since that saves a plan when another declaration has the same ones.
        const FEWEST_DROPPED: f64 = 1e4;
        if self.graph.volume(&value.axes) < FEWEST_DROPPED {
            return self.entries(value);
        }
        self.limits.allow_array(self.graph.volume(&value.axes))?;
        let array = self.as_array(value);
        constant_entries(&mut self.graph, array, &self.limits).map(Arc::new)
    }

    /// `value` in the shape of `like`, if it is a scalar or has that shape.
    pub fn broadcast(&mut self, value: &Value, like: &Value) -> Option<Value> {
        (value.is_scalar() || self.same_shape(value, like)).then(|| like.with_body(self.along(value, &like.axes)))
    }
}
