//! A region's work for one batch of rows, as a graph on inputs of its own.

use rustc_hash::FxHashMap;

use super::region::{Layout, Region, Side, operand_layouts};
use super::{Argument, Batch};
use crate::graph::rewrite::Mapping;
use crate::graph::{Array, ArrayId, Graph, Item, Linear, LoopId, Loops, Node, NodeId, Part, Product, Range, View};

pub struct Excerpt<'a> {
    graph: &'a mut Graph,
    region: &'a Region,
    len: usize,
    /// The loop over the batch, and the number of its row among all.
    row: LoopId,
    whole_row: NodeId,
    arguments: &'a mut Vec<Argument>,
    inputs: FxHashMap<usize, ArrayId>,
    /// The batch's share of each of the region's arrays.
    shares: FxHashMap<ArrayId, ArrayId>,
    steady: Vec<ArrayId>,
    /// The inputs that loops go through row by row, with the entries of this batch.
    rows_read: Vec<(ArrayId, usize)>,
    /// What nodes become, for each loop that some part takes as the one over the rows.
    mappings: FxHashMap<LoopId, Mapping>,
}

impl<'a> Excerpt<'a> {
    pub fn new(graph: &'a mut Graph, region: &'a Region, len: usize, arguments: &'a mut Vec<Argument>) -> Excerpt<'a> {
        let parts =
            region.arrays.iter().flat_map(|(_, parts)| parts).chain(region.sums.iter().flat_map(|sum| &sum.parts));
        let taken: Vec<LoopId> = parts.flat_map(|(part, _)| graph.loops(part.domain).clone()).collect();
        let row = graph.fixed_loop(len, &taken);
        let first = graph.batch_input(0, 1, Range { low: 0.0, high: (region.rows - len) as f64, whole: true });
        let (zero, within) = (graph.constant(0.0), graph.index(row));
        let first = graph.load(first, zero);
        let (whole_row, (inputs, shares, steady, rows_read, mappings)) = (graph.add(first, within), Default::default());
        Excerpt { graph, region, len, row, whole_row, arguments, inputs, shares, steady, rows_read, mappings }
    }

    pub fn batch(mut self) -> Batch {
        let region = self.region;
        for (array, parts) in &region.arrays {
            let len = self.graph.len(*array) / region.rows * self.len;
            let share = match *self.graph.array(*array) {
                Array::Gathered { combine, .. } => {
                    let parts = parts.iter().map(|&(part, row)| self.part(part, row, Some(region.layouts[array])));
                    Array::Gathered { combine, parts: parts.collect() }
                }
                _ => Array::Product(self.product(*array)),
            };
            self.shares.insert(*array, self.graph.add_array(share, len));
        }
        let mut terms = Vec::new();
        for sum in &region.sums {
            for &(part, row) in &sum.parts {
                let part = self.part(part, row, None);
                let position = self.graph.shift(sum.place as f64 - sum.entries.start as f64, part.position);
                terms.push(Part { position: self.graph.canonical(position), ..part });
            }
        }
        let products = region.summed.iter().chain(&region.kept).map(|&array| self.product(array)).collect();
        let (terms, longest_rows) =
            (self.graph.sum_of_parts(region.sums_len(), terms), self.rows_read.into_iter().max_by_key(|read| read.1));
        Batch { terms, products, steady: self.steady, longest_rows }
    }

    fn input(&mut self, argument @ Argument { array, offset, step }: Argument) -> ArrayId {
        if step == 0 && offset == 0 && self.graph.table(array).is_some() {
            return array;
        }
        let number = self.arguments.iter().position(|&known| known == argument).unwrap_or_else(|| {
            self.arguments.push(argument);
            self.arguments.len() - 1
        });
        // What the last batch has of it, which is the least.
        let len = self.graph.len(array) - offset - step * (self.region.rows - self.len);
        let range = self.graph.arrays[array.0 as usize].range;
        *self.inputs.entry(number).or_insert_with(|| self.graph.batch_input(number + 1, len, range))
    }

    fn product(&mut self, array: ArrayId) -> Product {
        let (&Array::Product(mut product), side) = (self.graph.array(array), self.region.sides[&array]) else {
            unreachable!("only products have sides")
        };
        let [left, right] = operand_layouts(&product, side).map(|(View { array, offset, transposed }, layout)| {
            let step = if let Some(Layout::ByRows(width)) = layout { width } else { 0 };
            let array =
                self.shares.get(&array).copied().unwrap_or_else(|| self.input(Argument { array, offset, step }));
            View { array, offset: 0, transposed }
        });
        *match side {
            Side::Rows => &mut product.rows,
            Side::Inner => &mut product.inner,
            Side::Columns => &mut product.columns,
        } = self.len;
        self.steady.extend((side == Side::Rows).then_some(right.array));
        Product { left, right, ..product }
    }

    /// A part that runs over the rows by the loop `row`, and writes to a share with this layout or else to a sum.
    fn part(&mut self, part: Part, row: LoopId, layout: Option<Layout>) -> Part {
        let mut mapping = self.mappings.remove(&row).unwrap_or_default();
        for id in self.graph.walk_nodes([part.position, part.value], |node| mapping.node(node) == node) {
            let new = match self.graph.node(id) {
                Node::Index(index) if index == row => self.whole_row,
                Node::Load(array, position) => self.load(array, position, row, &mapping),
                _ => self.graph.rebuild(Item::Node(id), &mapping).node(),
            };
            mapping.insert(Item::Node(id), Item::Node(new));
        }
        let position = match layout {
            Some(layout) => self.position(part.position, row, layout, &mapping),
            None => mapping.node(part.position),
        };
        let loops: Loops =
            self.graph.loops(part.domain).iter().map(|&index| if index == row { self.row } else { index }).collect();
        let part = Part { domain: self.graph.domain_of_loops(&loops), position, value: mapping.node(part.value) };
        self.mappings.insert(row, mapping);
        part
    }

    fn load(&mut self, array: ArrayId, position: NodeId, row: LoopId, mapping: &Mapping) -> NodeId {
        let (low, high) = self.graph.tight_bounds(position);
        let is_inside = low >= 0.0 && high < self.graph.len(array) as f64;
        let (array, position) = match (self.region.layouts.get(&array), self.graph.stride_along(position, row)) {
            (Some(&layout), _) => (self.shares[&array], self.position(position, row, layout, mapping)),
            // An array that moves on with the batch can be read without checks.
            (None, Some((stride @ 1.0.., _))) if is_inside => {
                let step = stride as usize;
                let input = self.input(Argument { array, offset: 0, step });
                self.rows_read.push((input, self.graph.len(input).min(step * self.len)));
                (input, self.position(position, row, Layout::ByRows(step), mapping))
            }
            _ => (self.input(Argument { array, offset: 0, step: 0 }), mapping.node(position)),
        };
        self.graph.load(array, position)
    }

    /// A position in a whole array, as one in the batch's share of it.
    fn position(&mut self, position: NodeId, row: LoopId, layout: Layout, mapping: &Mapping) -> NodeId {
        let (Linear { terms, constant }, within) = (self.graph.linear(position), self.graph.index(self.row));
        let shrunk = |entries: f64| match layout {
            Layout::ByRows(_) => entries,
            Layout::ByColumns => entries / self.region.rows as f64 * self.len as f64,
        };
        let moved = |&(term, factor): &(NodeId, f64)| match self.graph.node(term) == Node::Index(row) {
            true => (within, factor),
            false => (mapping.node(term), shrunk(factor)),
        };
        let position =
            self.graph.assemble(&Linear { terms: terms.iter().map(moved).collect(), constant: shrunk(constant) });
        self.graph.canonical(position)
    }
}
