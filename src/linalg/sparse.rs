//! Compressed lists of indices, and the symmetric matrices that they give the pattern of.

use std::ops::Range;

/// The side of a dense matrix that takes about a second to factor.
pub const LARGEST_DENSE: usize = 3000;
/// If the rows' envelope holds no more than this many times the entries, no reordering can gain much.
const TIGHT_ENVELOPE: usize = 2;
/// The most pairs of variables that are listed for a matrix to be factored.
pub const MOST_PAIRS: f64 = 5e7;

/// A sorted list of indices for each of `0..len`, in one allocation.
#[derive(Clone, Debug, PartialEq)]
pub struct IndexLists {
    pub starts: Vec<u32>,
    pub indices: Vec<u32>,
}

/// Is given a list's number and an index that belongs in it.
pub type PairSink<'a> = dyn FnMut(u32, u32) + 'a;

/// Adds every pair of some variables to the lower triangle of a pattern.
pub fn add_clique(variables: &[u32], add: &mut PairSink) {
    for (at, &a) in variables.iter().enumerate() {
        variables[..at].iter().for_each(|&b| add(a.min(b), a.max(b)));
    }
}

impl IndexLists {
    /// `pairs` is run twice, to count and to fill, and may repeat itself. It must give fewer than 2³² pairs.
    pub fn from_pairs(len: usize, pairs: impl Fn(&mut PairSink)) -> IndexLists {
        let mut ends = vec![0u32; len + 1];
        pairs(&mut |list, _| ends[list as usize + 1] += 1);
        (0..len).for_each(|list| ends[list + 1] += ends[list]);
        let mut indices = vec![0; ends[len] as usize];
        pairs(&mut |list, index| {
            indices[ends[list as usize] as usize] = index;
            ends[list as usize] += 1;
        });
        let (mut starts, mut first, mut kept) = (ends, 0, 0);
        for start in &mut starts[..len] {
            let end = std::mem::replace(start, kept as u32) as usize;
            indices[first..end].sort_unstable();
            for at in first..end {
                if at == first || indices[at] != indices[kept - 1] {
                    indices[kept] = indices[at];
                    kept += 1;
                }
            }
            first = end;
        }
        starts[len] = kept as u32;
        indices.truncate(kept);
        indices.shrink_to_fit();
        IndexLists { starts, indices }
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where a list stands among all the indices.
    pub fn places(&self, list: usize) -> Range<usize> {
        self.starts[list] as usize..self.starts[list + 1] as usize
    }

    pub fn list(&self, list: usize) -> &[u32] {
        &self.indices[self.places(list)]
    }

    /// The list, index and place of each entry.
    pub fn pairs(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        (0..self.len()).flat_map(move |list| self.places(list).map(move |at| (list, self.indices[at] as usize, at)))
    }

    /// For each of `0..len`, the lists that hold it.
    pub fn transposed(&self, len: usize) -> IndexLists {
        IndexLists::from_pairs(len, |add| self.pairs().for_each(|(list, index, _)| add(index as u32, list as u32)))
    }
}

/// The lower triangle of a symmetric matrix: for each column, its rows from the diagonal down. The diagonal is always
/// there. A matrix is a number for each of the indices.
pub type Pattern = IndexLists;

impl Pattern {
    pub fn dense(side: usize) -> Pattern {
        let starts = (0..=side).map(|column| (column * (2 * side + 1 - column) / 2) as u32).collect();
        let mut indices = Vec::with_capacity(side * (side + 1) / 2);
        (0..side as u32).for_each(|column| indices.extend(column..side as u32));
        Pattern { starts, indices }
    }

    /// With an entry for each two variables that share one of the `cliques`, whose lists need not be sorted. Neighbouring
    /// cliques have most of their pairs in common, so those are never listed.
    pub fn of_cliques(side: usize, cliques: &IndexLists) -> Pattern {
        let memberships = cliques.transposed(side);
        Pattern::from_pairs(side, |add| {
            let mut last_row = vec![u32::MAX; side];
            for row in 0..side as u32 {
                add(row, row);
                for &clique in memberships.list(row as usize) {
                    for &column in cliques.list(clique as usize).iter().filter(|&&column| column < row) {
                        if std::mem::replace(&mut last_row[column as usize], row) != row {
                            add(column, row);
                        }
                    }
                }
            }
        })
    }

    /// The row, column and place of each entry.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        self.pairs().map(|(column, row, place)| (row, column, place))
    }

    /// Whether the natural order brings little fill.
    pub fn has_tight_envelope(&self) -> bool {
        let mut first = vec![u32::MAX; self.len()];
        self.entries().for_each(|(row, column, _)| first[row] = first[row].min(column as u32));
        let envelope: usize = first.iter().enumerate().map(|(row, &first)| row + 1 - first as usize).sum();
        envelope <= TIGHT_ENVELOPE * self.indices.len()
    }

    /// For each variable, the others that share an entry with it.
    pub fn neighbours(&self) -> IndexLists {
        let (side, below) = (self.len(), |column: usize| &self.list(column)[1..]);
        let mut starts = vec![0; side + 1];
        self.indices.iter().for_each(|&row| starts[row as usize + 1] += 1);
        (0..side).for_each(|at| starts[at + 1] = starts[at] + starts[at + 1] - 1 + below(at).len() as u32);
        let (mut next, mut indices) = (starts.clone(), vec![0; starts[side] as usize]);
        for column in 0..side {
            for (offset, &row) in below(column).iter().enumerate() {
                (indices[next[column] as usize + offset], indices[next[row as usize] as usize]) = (row, column as u32);
                next[row as usize] += 1;
            }
        }
        IndexLists { starts, indices }
    }

    pub fn diagonal_place(&self, column: usize) -> usize {
        self.starts[column] as usize
    }

    /// `out = matrix·x`
    pub fn times(&self, matrix: &[f64], x: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for column in 0..self.len() {
            let (entries, along) = (&matrix[self.places(column)], x[column]);
            let mut sum = entries[0] * along;
            for (&row, entry) in self.list(column).iter().zip(entries).skip(1) {
                sum += entry * x[row as usize];
                out[row as usize] += entry * along;
            }
            out[column] += sum;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_are_sorted_and_hold_each_index_once() {
        let pairs = [(2, 7), (0, 3), (2, 3), (0, 3), (2, 7), (3, 7), (0, 1)];
        let lists = IndexLists::from_pairs(4, |add| pairs.iter().for_each(|&(list, index)| add(list, index)));
        assert_eq!([0, 1, 2, 3].map(|list| lists.list(list)), [&[1, 3][..], &[], &[3, 7], &[7]]);
    }

    #[test]
    fn cliques_that_overlap_or_repeat_a_variable_give_each_pair_once() {
        let pattern =
            Pattern::of_cliques(5, &IndexLists { starts: vec![0, 3, 3, 7], indices: vec![3, 0, 1, 1, 4, 3, 4] });
        assert_eq!(
            [0, 1, 2, 3, 4].map(|column| pattern.list(column)),
            [&[0, 1, 3][..], &[1, 3, 4], &[2], &[3, 4], &[4]]
        );
    }
}
