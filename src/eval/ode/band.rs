//! Gaussian elimination within a band, for the matrix of one step. A full matrix is the widest band.

use crate::eval::number::Number;
use crate::simd::matrix::axpy;

/// A shorter row is done before the widest instructions have been chosen.
const SHORTEST_IN_SIMD: usize = 32;

#[derive(Clone, Default)]
pub struct Band {
    side: usize,
    /// Diagonals below and above the main one. Exchanges of rows widen the upper band by the lower.
    below: usize,
    above: usize,
    width: usize,
    /// Row by row, from [`Band::first_column`] on. Once it is factored, the diagonal holds reciprocals.
    entries: Vec<f64>,
    exchanges: Vec<usize>,
}

impl Band {
    /// Makes it the identity, with room for so many diagonals.
    pub fn reset(&mut self, side: usize, [below, above]: [usize; 2]) {
        (self.side, self.below, self.above) = (side, below, below + above);
        self.width = side.min(2 * below + above + 1);
        self.entries.clear();
        self.entries.resize(side * self.width, 0.0);
        self.exchanges.clear();
        (0..side).for_each(|row| self.row_from(row, row)[0] = 1.0);
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    fn first_column(&self, row: usize) -> usize {
        row.saturating_sub(self.below)
    }

    fn place(&self, row: usize, column: usize) -> usize {
        row * self.width + column - self.first_column(row)
    }

    pub fn row_from(&mut self, row: usize, column: usize) -> &mut [f64] {
        let place = self.place(row, column);
        &mut self.entries[place..]
    }

    fn rows_below(&self, pivot: usize) -> std::ops::Range<usize> {
        pivot + 1..self.side.min(pivot + self.below + 1)
    }

    /// The entries from the diagonal on.
    fn upper_len(&self, pivot: usize) -> usize {
        (self.side - pivot).min(self.above + 1)
    }

    /// A singular matrix gives solutions that are not finite. Returns the multiplications spent.
    pub fn factor(&mut self) -> f64 {
        let mut spent = 0;
        for pivot in 0..self.side {
            let size = |row: usize| self.entries[self.place(row, pivot)].abs();
            let largest =
                self.rows_below(pivot).fold(pivot, |best, row| if size(row) > size(best) { row } else { best });
            let (top, len) = (self.place(pivot, pivot), self.upper_len(pivot));
            self.exchanges.push(largest);
            if largest != pivot {
                let other = self.place(largest, pivot);
                let (upper, lower) = self.entries.split_at_mut(other);
                upper[top..][..len].swap_with_slice(&mut lower[..len]);
            }
            self.entries[top] = self.entries[top].recip();
            for row in self.rows_below(pivot) {
                let place = self.place(row, pivot);
                let (upper, lower) = self.entries.split_at_mut(place);
                if lower[0] != 0.0 {
                    let multiplier = lower[0] * upper[top];
                    lower[0] = multiplier;
                    let (row, above) = (&mut lower[1..len], &upper[top + 1..]);
                    if len >= SHORTEST_IN_SIMD {
                        axpy(-multiplier, above, row);
                    } else {
                        row.iter_mut().zip(above).for_each(|(entry, above)| *entry -= multiplier * above);
                    }
                    spent += len;
                }
            }
        }
        spent as f64
    }

    fn upper_row(&self, pivot: usize) -> &[f64] {
        &self.entries[self.place(pivot, pivot)..][..self.upper_len(pivot)]
    }

    pub fn solve<T: Number>(&self, right: &mut [T]) {
        for (pivot, &other) in self.exchanges.iter().enumerate() {
            right.swap(pivot, other);
            let known = right[pivot];
            self.rows_below(pivot)
                .for_each(|row| right[row] = right[row] - known.scaled(self.entries[self.place(row, pivot)]));
        }
        for pivot in (0..self.side).rev() {
            let row = self.upper_row(pivot);
            // From the far end, so that most of the sum need not wait for the row below.
            let terms = row[1..].iter().zip(&right[pivot + 1..pivot + row.len()]).rev();
            right[pivot] = terms.fold(right[pivot], |rest, (&entry, &known)| rest - known.scaled(entry)).scaled(row[0]);
        }
    }

    pub fn solve_transposed<T: Number>(&self, right: &mut [T]) {
        for pivot in 0..self.side {
            let row = self.upper_row(pivot);
            let known = right[pivot].scaled(row[0]);
            right[pivot] = known;
            right[pivot + 1..].iter_mut().zip(&row[1..]).for_each(|(rest, &entry)| *rest = *rest - known.scaled(entry));
        }
        for (pivot, &other) in self.exchanges.iter().enumerate().rev() {
            let subtract = |rest: T, row: usize| rest - right[row].scaled(self.entries[self.place(row, pivot)]);
            right[pivot] = self.rows_below(pivot).rev().fold(right[pivot], subtract);
            right.swap(pivot, other);
        }
    }
}

/// For each of some things, its place in an order that keeps the linked ones close (Cuthill and McKee's).
pub fn narrow_order(count: usize, are_linked: impl Fn(usize, usize) -> bool) -> Vec<usize> {
    let links: Vec<Vec<usize>> =
        (0..count).map(|a| (0..count).filter(|&b| are_linked(a, b) || are_linked(b, a)).collect()).collect();
    let (mut places, mut order) = (vec![usize::MAX; count], Vec::with_capacity(count));
    let mut loneliest: Vec<usize> = (0..count).collect();
    loneliest.sort_by_key(|&thing| links[thing].len());
    let mut seeds = loneliest.into_iter();
    let mut visited = 0;
    while order.len() < count {
        let next = match order.get(visited) {
            Some(&thing) => {
                visited += 1;
                Vec::clone(&links[thing])
            }
            None => Vec::from_iter(seeds.next()),
        };
        for thing in next {
            if places[thing] == usize::MAX {
                places[thing] = order.len();
                order.push(thing);
            }
        }
    }
    places
}
