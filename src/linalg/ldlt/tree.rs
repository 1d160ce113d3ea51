//! The assembly tree: columns grouped into fronts, and where each entry goes in its front.

use std::ops::Range;

use super::order::{NONE, Order, inverse, subtree_sizes};
use crate::linalg::sparse::{IndexLists, Pattern};

/// In multiplications: what a front costs however small it is, and handing one entry on to its parent.
const FRONT_COST: f64 = 100.0;
const HANDING_COST: f64 = 4.0;
/// Subtrees with less work than this are done before another thread wakes.
const LEAST_SHARED_WORK: f64 = 1e5;
/// The parts of all the work that are tried as the largest share of a thread.
const SHARES: [f64; 4] = [0.6, 0.3, 0.12, 0.04];

#[derive(Clone, Copy)]
pub struct Front {
    pub first_column: u32,
    /// Its own columns, which are its first rows.
    pub width: u32,
    pub children: u32,
}

/// Consecutive fronts.
pub struct Stretch {
    pub fronts: Range<usize>,
    /// Whether it is whole subtrees, which need nothing from other stretches.
    pub is_independent: bool,
}

/// What all matrices of one pattern share.
pub struct Tree {
    /// Children before their parents.
    pub(super) fronts: Vec<Front>,
    /// The variables of each front, in the order of elimination.
    pub(super) rows: IndexLists,
    /// Beside each of those that a front hands on, its place among the parent's.
    pub(super) places_in_parent: Vec<u32>,
    /// For each column, the places of its entries in the matrix; and beside each, its row in the front.
    pub(super) entries: IndexLists,
    pub(super) entry_rows: Vec<u32>,
    pub(super) stretches: Vec<Stretch>,
}

impl Tree {
    pub fn new(pattern: &Pattern, order: &Order) -> Tree {
        let (mut fronts, parents, variables) = amalgamate(order);
        parents.iter().filter(|&&parent| parent != NONE).for_each(|&parent| fronts[parent as usize].children += 1);
        let (entries, entry_rows) = by_columns(pattern, &inverse(&variables));
        let rows = IndexLists { starts: vec![0], indices: Vec::new() };
        let mut tree = Tree { fronts, rows, places_in_parent: Vec::new(), entries, entry_rows, stretches: Vec::new() };
        tree.list_rows();
        tree.rows.indices.iter_mut().for_each(|row| *row = variables[*row as usize]);
        tree.stretches = tree.share_out(&parents);
        tree
    }

    /// Where the rows that a front hands on stand among all fronts' rows.
    pub(super) fn handed_on(&self, front: usize) -> Range<usize> {
        let places = self.rows.places(front);
        places.start + self.fronts[front].width as usize..places.end
    }

    /// A front has the rows of its entries, and those that its children hand on.
    fn list_rows(&mut self) {
        let (mut last_front, mut places) = (vec![NONE; self.entries.len()], vec![0; self.entries.len()]);
        let (mut waiting, mut below): (Vec<Range<usize>>, Vec<u32>) = Default::default();
        for front in 0..self.fronts.len() {
            let Front { first_column, width, children } = self.fronts[front];
            let (end, first_child) = (first_column + width, waiting.len() - children as usize);
            let entries =
                self.entries.starts[first_column as usize] as usize..self.entries.starts[end as usize] as usize;
            let handed = waiting[first_child..].iter().flat_map(|handed| &self.rows.indices[handed.clone()]);
            let is_new = |row: &u32| *row >= end && std::mem::replace(&mut last_front[*row as usize], end) != end;
            below.extend(handed.chain(&self.entry_rows[entries.clone()]).copied().filter(is_new));
            below.sort_unstable();
            self.rows.indices.extend((first_column..end).chain(below.drain(..)));
            self.rows.starts.push(self.rows.indices.len() as u32);
            self.places_in_parent.resize(self.rows.indices.len(), 0);

            self.rows.list(front).iter().zip(0..).for_each(|(&row, place)| places[row as usize] = place);
            self.entry_rows[entries].iter_mut().for_each(|row| *row = places[*row as usize]);
            for at in waiting.drain(first_child..).flatten() {
                self.places_in_parent[at] = places[self.rows.indices[at] as usize];
            }
            waiting.extend(Some(self.handed_on(front)).filter(|handed| !handed.is_empty()));
        }
    }

    /// The number of threads has a say here, since a front comes out the same in whichever stretch it is.
    fn share_out(&self, parents: &[u32]) -> Vec<Stretch> {
        let mut work_before = vec![0.0];
        for (at, front) in self.fronts.iter().enumerate() {
            let area = (self.rows.places(at).len() as f64).powi(2) / 2.0;
            work_before.push(work_before[at] + FRONT_COST + area * (f64::from(front.width) + HANDING_COST));
        }
        let work = |fronts: &Range<usize>| work_before[fronts.end] - work_before[fronts.start];
        let (total, sizes) = (work(&(0..parents.len())), subtree_sizes(parents));
        let time = |stretches: &Vec<Stretch>| {
            let shared = stretches.iter().filter(|one| one.is_independent).map(|one| work(&one.fronts));
            let (sum, largest) = shared.fold((0.0, 0.0), |(sum, largest), one| (sum + one, one.max(largest)));
            total - sum + largest.max(sum / rayon::current_num_threads() as f64)
        };
        let shares = SHARES.iter().map(|part| part * total).filter(|&share| share >= LEAST_SHARED_WORK);
        let best = shares.map(|share| stretches(&sizes, work, share)).min_by(|a, b| time(a).total_cmp(&time(b)));
        best.unwrap_or_else(|| vec![Stretch { fronts: 0..parents.len(), is_independent: false }])
    }
}

/// Independent stretches with up to `share` of work each, and those between them.
fn stretches(sizes: &[u32], work: impl Fn(&Range<usize>) -> f64, share: f64) -> Vec<Stretch> {
    let (mut stretches, mut end) = (Vec::<Stretch>::new(), sizes.len());
    while end > 0 {
        let mut start = end;
        while start > 0 && work(&(start - sizes[start - 1] as usize..end)) <= share {
            start -= sizes[start - 1] as usize;
        }
        let is_independent = work(&(start..end)) >= LEAST_SHARED_WORK;
        start = start.min(end - 1);
        match stretches.last_mut() {
            Some(last) if !last.is_independent && !is_independent => last.fronts.start = start,
            _ => stretches.push(Stretch { fronts: start..end, is_independent }),
        }
        end = start;
    }
    stretches.reverse();
    stretches
}

/// The fronts, their parents, and the variable of each column. Columns join their parent's front where the zeros that
/// this brings cost less than a front of their own.
fn amalgamate(Order { variables, parents, lengths }: &Order) -> (Vec<Front>, Vec<u32>, Vec<u32>) {
    let side = parents.len();
    let (mut widths, mut front_of, mut fronts, mut first_column) = (vec![1; side], vec![NONE; side], Vec::new(), 0);
    for (column, &parent) in parents.iter().enumerate() {
        let (width, length, parent) = (f64::from(widths[column]), f64::from(lengths[column]), parent as usize);
        let joins = parent < side && {
            let height = f64::from(widths[parent] + lengths[parent]);
            width * (height - length) * (height + width / 2.0) <= FRONT_COST + HANDING_COST * length * length / 2.0
        };
        if joins {
            widths[parent] += widths[column];
        } else {
            front_of[column] = fronts.len() as u32;
            fronts.push(Front { first_column, width: widths[column], children: 0 });
            first_column += widths[column];
        }
    }
    let mut ends: Vec<u32> = fronts.iter().map(|front| front.first_column + front.width).collect();
    let (mut front_parents, mut grouped) = (vec![NONE; fronts.len()], vec![0; side]);
    for column in (0..side).rev() {
        let above = front_of.get(parents[column] as usize).copied().unwrap_or(NONE);
        match front_of[column] {
            NONE => front_of[column] = above,
            front => front_parents[front as usize] = above,
        }
        let end = &mut ends[front_of[column] as usize];
        *end -= 1;
        grouped[*end as usize] = variables[column];
    }
    (fronts, front_parents, grouped)
}

/// The places of the entries of each column of the reordered matrix, and their rows.
fn by_columns(pattern: &Pattern, columns: &[u32]) -> (IndexLists, Vec<u32>) {
    let column = |a: usize, b: usize| columns[a].min(columns[b]) as usize;
    let mut starts = vec![0; columns.len() + 1];
    pattern.entries().for_each(|(a, b, _)| starts[column(a, b) + 1] += 1);
    (0..columns.len()).for_each(|at| starts[at + 1] += starts[at]);
    let (mut next, mut indices) = (starts.clone(), vec![0; pattern.indices.len()]);
    let mut rows = indices.clone();
    pattern.entries().for_each(|(a, b, place)| {
        let at = &mut next[column(a, b)];
        (indices[*at as usize], rows[*at as usize]) = (place as u32, columns[a].max(columns[b]));
        *at += 1;
    });
    (IndexLists { starts, indices }, rows)
}
