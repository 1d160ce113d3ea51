//! A tall matrix product, the loops over its rows and the products that sum those up, done a batch of rows at a time.
//!
//! Each would otherwise take its own pass through memory. A batch's results stay in cache and are never stored whole, and the
//! data are read once. `region` finds what can be done so, and `excerpt` writes it out for one batch.

mod excerpt;
mod region;

use super::rewrite::Mapping;
use super::{Array, ArrayId, Domain, Graph, Item, Node, Part, Product, Routine};
use excerpt::Excerpt;
use region::{Region, Sum};

/// The entries that a batch may read and write, so that they stay in the second cache.
const BATCH_ENTRIES: usize = 28_000;
/// A batch is an odd number of whole passes of machine code, so that its columns do not compete for the same lines of a cache.
const ROW_UNIT: usize = 16;
/// However wide the rows, since a product needs some to share each entry that it loads of its other side.
const FEWEST_ROWS: usize = 3 * ROW_UNIT;
/// With fewer, all the rows fit in the caches as it is.
const FEWEST_BATCHES: usize = 6;

/// An array as a batch sees it: from entry `offset + step·first` on, where `first` is the number of the batch's first row.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Argument {
    pub array: ArrayId,
    pub offset: usize,
    pub step: usize,
}

/// The work for one batch.
pub struct Batch {
    /// Its terms of the sums that loops make.
    pub terms: ArrayId,
    /// Its terms of the products that sum over the rows, and then its rows of those that are kept whole.
    pub products: Vec<Product>,
    /// The right sides of products that are the same for every batch.
    pub steady: Vec<ArrayId>,
    /// Of the inputs that its loops go through row by row, the one that it reads most entries of, and their number.
    pub longest_rows: Option<(ArrayId, usize)>,
}

/// What a call of [`Routine::Batches`] puts together.
pub struct Batches {
    pub rows: usize,
    pub batch_rows: usize,
    /// The inputs of a batch, after one that holds the number of its first row.
    pub arguments: Vec<Argument>,
    /// A whole batch, and the rows that are left over if there are any.
    pub sizes: Vec<Batch>,
    /// The result starts with sums of these lengths: the loops' together, and then each product's.
    pub sum_lens: Vec<usize>,
    /// Then come some matrices, whose rows have these widths.
    pub widths: Vec<usize>,
    /// The entries of the arrays that are now never stored whole.
    pub entries_spared: usize,
}

impl Graph {
    /// What `roots` become if their tallest product and all that follows it go in batches, unless that fails or gains nothing.
    /// Only what depends on the input `late` is moved, since the rest is not computed in every run.
    pub fn in_batches(&mut self, roots: &[Item], late: Option<ArrayId>) -> Option<(Mapping, Batches)> {
        self.has_products().then_some(())?;
        let items = &self.walk_varying(roots);
        let region = Region::find(self, items, late, FEWEST_BATCHES * FEWEST_ROWS)?;
        let cached_rows = ((BATCH_ENTRIES / region.entries_in_a_row(self) / ROW_UNIT) | 1) * ROW_UNIT;
        let (rows, batch_rows) = (region.rows, cached_rows.max(FEWEST_ROWS));
        // A batch spares its entries a trip through memory, but has its own costs.
        let saving = batch_rows * region.entries_in_a_row(self);
        if rows < FEWEST_BATCHES * batch_rows || saving < region.cost_of_a_batch(self) {
            return None;
        }
        let mut arguments = Vec::new();
        let lens = [batch_rows, rows % batch_rows].into_iter().filter(|&len| len > 0);
        let sizes = lens.map(|len| Excerpt::new(self, &region, len, &mut arguments).batch()).collect();
        let arrays: Vec<ArrayId> = arguments.iter().map(|argument| argument.array).collect();
        let summed = region.summed.iter().map(|&product| self.len(product));
        let sum_lens: Vec<usize> = [region.sums_len()].into_iter().chain(summed).collect();
        let widths: Vec<usize> = region.kept.iter().map(|&kept| self.len(kept) / rows).collect();
        let len = sum_lens.iter().sum::<usize>() + rows * widths.iter().sum::<usize>();
        let totals = self.call(Routine::Batches, &arrays, len);
        let mapping = self.reading_totals(items, &region, totals);

        let is_by_rows = |item: &Item| matches!(item, Item::Array(array) if region.layouts.contains_key(array));
        let is_needed_whole = self.walk(roots.iter().map(|&root| mapping.get(root)), |_| true).iter().any(is_by_rows);
        let entries_spared = region.layouts.keys().map(|&array| self.len(array)).sum();
        (!is_needed_whole)
            .then_some((mapping, Batches { rows, batch_rows, arguments, sizes, sum_lens, widths, entries_spared }))
    }

    /// What `items` become when the region's results are read from `totals`.
    fn reading_totals(&mut self, items: &[Item], region: &Region, totals: ArrayId) -> Mapping {
        let (mut mapping, mut sums) = (Mapping::default(), region.sums.clone());
        for &array in region.summed.iter().chain(&region.kept) {
            let place = sums.last().map_or(0, |sum| sum.place + sum.entries.len());
            sums.push(Sum { array, entries: 0..self.len(array), place, parts: Vec::new() });
        }
        let products = &sums[region.sums.len()..];
        for &item in items.iter().filter(|item| region.later.contains(item)) {
            let own: Vec<_> = sums.iter().filter(|sum| Item::Array(sum.array) == item).collect();
            if own.is_empty() {
                let new = match item {
                    // A product is read where it lies, and copied only for what needs it as an array of its own.
                    Item::Node(node)
                        if let Node::Load(array, position) = self.node(node)
                            && let Some(sum) = products.iter().find(|sum| sum.array == array) =>
                    {
                        let position = self.shift(sum.place as f64, mapping.node(position));
                        Item::Node(self.load(totals, position))
                    }
                    _ => self.rebuild(item, &mapping),
                };
                mapping.insert(item, new);
                continue;
            }
            let stays = |part: &&Part| !own.iter().any(|sum| sum.parts.iter().any(|(moved, _)| moved == *part));
            let moved =
                |part: &Part| Part { position: mapping.node(part.position), value: mapping.node(part.value), ..*part };
            let mut parts: Vec<Part> = self.parts(item.array()).iter().filter(stays).map(moved).collect();
            for sum in own {
                let (domain, within) = match sum.entries.len() {
                    1 => (Domain::SCALAR, self.constant(0.0)),
                    len => {
                        let entries = self.fixed_loop(len, &[]);
                        (self.domain_of_loops(&[entries]), self.index(entries))
                    }
                };
                let [position, source] = [sum.entries.start, sum.place].map(|start| self.shift(start as f64, within));
                parts.push(Part { domain, position, value: self.load(totals, source) });
            }
            mapping.insert(item, Item::Array(self.sum_of_parts(self.len(item.array()), parts)));
        }
        mapping
    }

    /// An input that no other is mistaken for, with what is known of its entries.
    fn batch_input(&mut self, slot: usize, len: usize, range: super::Range) -> ArrayId {
        self.arrays.push(super::ArrayFacts { array: Array::Input(slot), len, varying: true, open: false, range });
        ArrayId(self.arrays.len() as u32 - 1)
    }
}
