//! Gives a column of a matrix an array of its own, if nested loops go down it again and again.
//!
//! In a sum over pairs of points, `p[j, 1]` is every third entry. Copied out once, it is read and written a register at a time.

use rustc_hash::{FxHashMap, FxHashSet};

use super::rewrite::Mapping;
use super::{Array, ArrayId, Combine, Domain, Graph, Item, Linear, Node, NodeId, Part};

/// Smaller loops are done before the copies have been started.
const FEWEST_POINTS: f64 = 4000.0;
/// The times that each entry must be met, to repay its copy; and the passes of a loop that is worth running in registers.
const FEWEST_VISITS: f64 = 16.0;
const SHORTEST_LOOP: usize = 32;

/// The entries `start + stride·row` of an array.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Column {
    start: usize,
    stride: usize,
    rows: usize,
}

impl Graph {
    /// What `roots` and all that they need become.
    pub fn with_columns_apart(&mut self, roots: &[Item]) -> Mapping {
        let mut mapping = Mapping::default();
        if self.domains.iter().all(|loops| loops.len() < 2 || self.volume(loops) < FEWEST_POINTS) {
            return mapping;
        }
        let items = self.walk(roots.iter().copied(), |_| true);
        let loads = self.loads_down_columns(&items);
        let mut changed = FxHashSet::default();
        for item in items {
            let mut new = None;
            self.for_each_operand(item, |operand| new = new.or(changed.contains(&operand).then_some(item)));
            new = match (item, new.map(|item| self.rebuild(item, &mapping))) {
                (Item::Node(id), _)
                    if let (Node::Load(array, _), Some((column, row))) = (self.node(id), loads.get(&id)) =>
                {
                    let (copy, row) = (self.copy_of(mapping.array(array), *column), self.assemble(row));
                    Some(Item::Node(self.load(copy, row)))
                }
                (Item::Array(_), rebuilt) if !self.is_open(item) => {
                    self.written_by_columns(rebuilt.unwrap_or(item).array()).map(Item::Array).or(rebuilt)
                }
                (_, rebuilt) => rebuilt,
            };
            if let Some(new) = new {
                changed.insert(item);
                mapping.insert(item, new);
            }
        }
        mapping
    }

    fn loads_down_columns(&self, items: &[Item]) -> FxHashMap<NodeId, (Column, Linear)> {
        let mut values: FxHashMap<Domain, Vec<NodeId>> = FxHashMap::default();
        for &item in items.iter().filter(|&&item| !self.is_open(item)) {
            let Item::Array(array) = item else { continue };
            for part in self.parts(array).iter().filter(|part| self.loops(part.domain).len() > 1) {
                values.entry(part.domain).or_default().push(part.value);
            }
        }
        let mut loads = FxHashMap::default();
        for (domain, values) in values {
            for node in self.walk_nodes(values, |node| self.domain(node) != Domain::SCALAR) {
                if let Node::Load(array, position) = self.node(node) {
                    loads.extend(self.column_at(position, self.len(array), domain).map(|column| (node, column)));
                }
            }
        }
        loads
    }

    /// The column that `position` keeps to in an array of `len` entries, and its row there, if a copy would pay.
    fn column_at(&self, position: NodeId, len: usize, used_in: Domain) -> Option<(Column, Linear)> {
        let points = Some(self.volume(self.loops(used_in))).filter(|&points| points >= FEWEST_POINTS)?;
        let Linear { terms, constant } = self.linear(position);
        let stride = terms.iter().map(|(_, factor)| factor.abs()).reduce(f64::min).filter(|&stride| stride > 1.0)?;
        let is_long = |&(term, factor): &(NodeId, f64)| {
            factor == stride && matches!(self.node(term), Node::Index(index) if self.extent(index) >= SHORTEST_LOOP)
        };
        let (low, high) = self.tight_bounds(position);
        let (rows, first_row) = (((high - low) / stride).floor() + 1.0, (constant - low) / stride);
        let is_column = terms.iter().all(|&(term, factor)| self.is_index(term) && factor % stride == 0.0)
            && first_row.fract() == 0.0
            && (0.0 <= low && low < high && high < len as f64);
        (is_column && terms.iter().any(is_long) && FEWEST_VISITS * rows <= points).then(|| {
            let terms = terms.iter().map(|&(term, factor)| (term, factor / stride)).collect();
            let column = Column { start: low as usize, stride: stride as usize, rows: rows as usize };
            (column, Linear { terms, constant: first_row })
        })
    }

    /// A loop down a column: its domain, its index, and the position in the whole array.
    fn down(&mut self, Column { start, stride, rows }: Column) -> (Domain, NodeId, NodeId) {
        let rows = self.fixed_loop(rows, &[]);
        let row = self.index(rows);
        let position =
            self.assemble(&Linear { terms: [(row, stride as f64)].into_iter().collect(), constant: start as f64 });
        (self.domain(row), row, position)
    }

    fn copy_of(&mut self, array: ArrayId, column: Column) -> ArrayId {
        let (domain, row, position) = self.down(column);
        let value = self.load(array, position);
        self.sum_of_parts(column.rows, vec![Part { domain, position: row, value }])
    }

    /// `None` if no part goes down a column.
    fn written_by_columns(&mut self, array: ArrayId) -> Option<ArrayId> {
        let Array::Gathered { combine: Combine::Add, parts } = self.array(array).clone() else { return None };
        let (len, mut kept, mut columns) = (self.len(array), Vec::new(), Vec::<(Column, Vec<Part>)>::new());
        for part in parts {
            let is_nested = self.loops(part.domain).len() > 1;
            let Some((column, row)) = is_nested.then(|| self.column_at(part.position, len, part.domain)).flatten()
            else {
                kept.push(part);
                continue;
            };
            let part = Part { position: self.assemble(&row), ..part };
            match columns.iter_mut().find(|(known, _)| *known == column) {
                Some((_, parts)) => parts.push(part),
                None => columns.push((column, vec![part])),
            }
        }
        columns.first()?;
        for (column, parts) in columns {
            let (sums, (domain, row, position)) = (self.sum_of_parts(column.rows, parts), self.down(column));
            kept.push(Part { domain, position, value: self.load(sums, row) });
        }
        Some(self.sum_of_parts(len, kept))
    }
}
