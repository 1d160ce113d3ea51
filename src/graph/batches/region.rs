//! The arrays whose every row needs only the same row of the others, and the sums over those rows.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::graph::{Array, ArrayId, Combine, Graph, Item, Linear, LoopId, Node, NodeId, Part, Product, View};

/// Starting an operation takes about as long as moving this many entries.
const COST_OF_AN_OPERATION: usize = 4;
/// A product goes through the matrices that every batch uses while it multiplies, so this many entries cost as much as one.
const SHARED_FOR_ONE_MOVED: usize = 3;

/// Where the entries of a row lie.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// Side by side, so many of them.
    ByRows(usize),
    /// A whole column apart.
    ByColumns,
}

/// The side of a product that runs over the rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Rows,
    Inner,
    Columns,
}

/// What all the rows add to a stretch of an array.
#[derive(Clone)]
pub struct Sum {
    pub array: ArrayId,
    pub entries: Range<usize>,
    /// Where it starts among a batch's sums.
    pub place: usize,
    /// Each with its loop over the rows.
    pub parts: Vec<(Part, LoopId)>,
}

/// Why the rows cannot be done apart.
enum Entangled {
    /// A row reads another row of this array.
    Needs(ArrayId),
    /// A part cannot be moved into a batch, or does not add up over the batches.
    Otherwise,
}

#[derive(Default)]
pub struct Region {
    pub rows: usize,
    /// The arrays that are computed row by row, operands first, each with the loop over the rows for each of its parts.
    pub arrays: Vec<(ArrayId, Vec<(Part, LoopId)>)>,
    pub layouts: FxHashMap<ArrayId, Layout>,
    pub sides: FxHashMap<ArrayId, Side>,
    pub sums: Vec<Sum>,
    /// The products that sum over the rows.
    pub summed: Vec<ArrayId>,
    /// The products that are computed row by row, and kept whole for what comes later.
    pub kept: Vec<ArrayId>,
    /// All that must wait for the last batch.
    pub later: FxHashSet<Item>,
    operations: FxHashSet<NodeId>,
}

/// The layout of each operand of a product, if it runs over the rows.
pub fn operand_layouts(product: &Product, side: Side) -> [(View, Option<Layout>); 2] {
    let layout = |is_by_rows: bool, width: usize| {
        Some(if is_by_rows || width == 1 { Layout::ByRows(width) } else { Layout::ByColumns })
    };
    let Product { left, right, rows, inner, columns, .. } = *product;
    match side {
        Side::Rows => [(left, layout(!left.transposed, inner)), (right, None)],
        Side::Inner => [(left, layout(left.transposed, rows)), (right, layout(!right.transposed, columns))],
        Side::Columns => [(left, None), (right, layout(right.transposed, inner))],
    }
}

impl Region {
    /// `None` if there is no product, or if a row needs another row or a sum over them all.
    pub fn find(graph: &Graph, items: &[Item], late: Option<ArrayId>, fewest_rows: usize) -> Option<Region> {
        let long_side = |item: &Item| match *item {
            Item::Array(array) if let Array::Product(product) = graph.array(array) => {
                Some(product.rows.max(product.columns))
            }
            _ => None,
        };
        let rows = items.iter().filter_map(long_side).max().filter(|&rows| rows >= fewest_rows)?;
        let repeated = late.map(|late| graph.dependants(items, late));
        let items = items.iter().filter(|item| repeated.as_ref().is_none_or(|repeated| repeated.contains(item)));
        let mut kept = Vec::new();
        loop {
            let mut region = Region { rows, kept, ..Region::default() };
            match items.clone().try_for_each(|&item| region.take(graph, item)) {
                Ok(()) => {
                    region.kept.retain(|array| region.sides.get(array) == Some(&Side::Rows));
                    let has_sums = region.sums_len() > 0 || region.summed.iter().any(|&product| graph.len(product) > 0);
                    return has_sums.then_some(region);
                }
                Err(Entangled::Needs(array)) if region.sides.get(&array) == Some(&Side::Rows) => {
                    kept = region.kept;
                    kept.push(array);
                }
                Err(_) => return None,
            }
        }
    }

    fn take(&mut self, graph: &Graph, item: Item) -> Result<(), Entangled> {
        let mut is_later = false;
        graph.for_each_operand(item, |operand| is_later |= self.later.contains(&operand));
        self.later.extend(is_later.then_some(item));
        match item {
            Item::Array(array) if !graph.is_open(item) => match graph.array(array) {
                Array::Product(product) if !is_later => self.take_product(graph, array, product),
                Array::Gathered { combine, parts } => self.take_parts(graph, array, *combine, parts)?,
                _ => {}
            },
            _ => {}
        }
        Ok(())
    }

    pub fn sums_len(&self) -> usize {
        self.sums.last().map_or(0, |sum| sum.place + sum.entries.len())
    }

    fn operands<'a>(&'a self, graph: &'a Graph) -> impl Iterator<Item = (View, Option<Layout>, usize)> + 'a {
        self.sides.iter().flat_map(|(&array, &side)| {
            let Array::Product(product) = graph.array(array) else { unreachable!("only products have sides") };
            let lens = [product.rows, product.columns].map(|len| len * product.inner);
            operand_layouts(product, side).into_iter().zip(lens).map(|((view, layout), len)| (view, layout, len))
        })
    }

    /// Of the arrays that are computed, and of the matrices that are read.
    pub fn entries_in_a_row(&self, graph: &Graph) -> usize {
        let read = self.operands(graph).filter(|(_, layout, _)| layout.is_some());
        let computed = self.layouts.keys().map(|&array| ((array, 0), graph.len(array)));
        let lens: FxHashMap<_, _> =
            read.map(|(view, _, len)| ((view.array, view.offset), len)).chain(computed).collect();
        lens.values().sum::<usize>() / self.rows
    }

    /// The work that does not shrink with the batch, in entries moved.
    pub fn cost_of_a_batch(&self, graph: &Graph) -> usize {
        let steady = self.operands(graph).filter(|(_, layout, _)| layout.is_none()).map(|(.., len)| len);
        let shared: usize = steady.chain(self.summed.iter().map(|&product| graph.len(product))).sum();
        shared / SHARED_FOR_ONE_MOVED + self.sums_len() + COST_OF_AN_OPERATION * self.operations.len()
    }

    fn take_product(&mut self, graph: &Graph, array: ArrayId, product: &Product) {
        let fits = |(view, wanted): (View, Option<Layout>), len: usize| match self.layouts.get(&view.array) {
            Some(&layout) => wanted == Some(layout) && graph.len(view.array) == len * product.inner,
            None => wanted != Some(Layout::ByColumns),
        };
        let follows = [product.left, product.right].iter().any(|view| self.layouts.contains_key(&view.array));
        let suits = |&(side, len): &(Side, usize)| {
            let [left, right] = operand_layouts(product, side);
            len == self.rows
                && fits(left, product.rows)
                && fits(right, product.columns)
                && (follows || side != Side::Inner)
        };
        let sides = [(Side::Rows, product.rows), (Side::Columns, product.columns), (Side::Inner, product.inner)];
        let Some((side, _)) = sides.into_iter().find(suits) else { return };
        self.sides.insert(array, side);
        match side {
            Side::Inner => {
                self.later.insert(Item::Array(array));
                self.summed.push(array);
            }
            Side::Rows if self.kept.contains(&array) => _ = self.later.insert(Item::Array(array)),
            Side::Columns if product.rows > 1 => self.take_array(array, Layout::ByColumns, Vec::new()),
            _ => self.take_array(array, Layout::ByRows(graph.len(array) / self.rows), Vec::new()),
        }
    }

    fn take_array(&mut self, array: ArrayId, layout: Layout, parts: Vec<(Part, LoopId)>) {
        self.layouts.insert(array, layout);
        self.arrays.push((array, parts));
    }

    fn sum_at(&mut self, array: ArrayId, entries: Range<usize>) -> &mut Sum {
        self.later.insert(Item::Array(array));
        let known = self.sums.iter().position(|sum| sum.array == array && sum.entries == entries);
        let number = known.unwrap_or_else(|| {
            self.sums.push(Sum { array, entries, place: self.sums_len(), parts: Vec::new() });
            self.sums.len() - 1
        });
        &mut self.sums[number]
    }

    /// The loop over the rows, if `position` stays within the row that this is at.
    fn row_loop(&self, graph: &Graph, position: NodeId, layout: Layout) -> Option<LoopId> {
        let Linear { terms, constant } = graph.linear(position);
        let stride = if let Layout::ByRows(width) = layout { width as f64 } else { 1.0 };
        let (own, row) = terms.iter().find_map(|&(term, factor)| match graph.node(term) {
            Node::Index(index) if factor == stride && graph.extent(index) == self.rows => Some((term, index)),
            _ => None,
        })?;
        let mut others =
            terms.iter().filter(|(term, _)| *term != own).map(|&(term, factor)| (graph.range(term), factor));
        let stays = match layout {
            Layout::ByRows(_) => {
                let (low, high) = others.fold((constant, constant), |(low, high), (range, factor)| {
                    let ends = [factor * range.low, factor * range.high];
                    (low + ends[0].min(ends[1]), high + ends[0].max(ends[1]))
                });
                low >= 0.0 && high < stride
            }
            Layout::ByColumns => {
                let is_whole_columns = |entries: f64| entries % self.rows as f64 == 0.0;
                is_whole_columns(constant) && others.all(|(range, factor)| range.whole && is_whole_columns(factor))
            }
        };
        stays.then_some(row)
    }

    /// For each of the region's arrays that a part reads, the loop over its rows, if it reads only its own row.
    fn loops_read(&self, graph: &Graph, nodes: &[NodeId]) -> Result<Vec<LoopId>, Entangled> {
        let mut loops = Vec::new();
        for &node in nodes {
            if let Node::Load(array, position) = graph.node(node)
                && let Some(&layout) = self.layouts.get(&array)
            {
                loops.push(self.row_loop(graph, position, layout).ok_or(Entangled::Needs(array))?);
            }
        }
        Ok(loops)
    }

    fn take_parts(&mut self, graph: &Graph, array: ArrayId, combine: Combine, parts: &[Part]) -> Result<(), Entangled> {
        let mut readers = Vec::new();
        let is_movable = |region: &Region, part: &Part| {
            graph.loops(part.domain).iter().all(|&index| !graph.is_ragged(index))
                && [part.position, part.value].iter().all(|&node| !region.later.contains(&Item::Node(node)))
        };
        for part in parts {
            let nodes = graph.walk_nodes([part.position, part.value], |_| true);
            let loops = self.loops_read(graph, &nodes)?;
            if let Some(&row) = loops.first() {
                (is_movable(self, part) && loops.iter().all(|&other| other == row))
                    .then_some(())
                    .ok_or(Entangled::Otherwise)?;
                readers.push((*part, row));
                self.operations.extend(nodes);
            }
        }
        if readers.is_empty() {
            return Ok(());
        }
        let len = graph.len(array);
        for layout in [Layout::ByRows(len / self.rows), Layout::ByColumns] {
            let with_own_row = |part: &Part| {
                let row = self.row_loop(graph, part.position, layout)?;
                let agrees = readers.iter().all(|(reader, read)| reader != part || *read == row);
                (agrees && is_movable(self, part) && len.is_multiple_of(self.rows)).then_some((*part, row))
            };
            if let Some(parts) = parts.iter().map(with_own_row).collect() {
                self.take_array(array, layout, parts);
                return Ok(());
            }
        }
        for (part, row) in readers {
            let (low, high) = graph.tight_bounds(part.position);
            (combine == Combine::Add && low >= 0.0 && high < len as f64).then_some(()).ok_or(Entangled::Otherwise)?;
            self.sum_at(array, low as usize..high as usize + 1).parts.push((part, row));
        }
        Ok(())
    }
}
