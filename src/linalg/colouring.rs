//! A sparse symmetric matrix from few products with it. Columns that share no row share a product (Curtis, Powell
//! and Reid). A dense column gets one of its own, which by symmetry gives its row too.

use super::sparse::{IndexLists, Pattern};

pub struct Colouring {
    /// The columns of each product.
    groups: IndexLists,
    is_dense: Vec<bool>,
}

impl Colouring {
    /// `None` if it would take more than about `most` products.
    pub fn new(pattern: &Pattern, most: usize) -> Option<Colouring> {
        let (side, neighbours) = (pattern.len(), pattern.neighbours());
        let longest = longest_shared(&neighbours, most)?;
        let is_dense: Vec<bool> = (0..side).map(|column| neighbours.list(column).len() > longest).collect();
        // For each colour, the last column that may not take it.
        let (mut colours, mut forbidden) = (vec![u32::MAX; side], Vec::new());
        for column in (0..side).filter(|&column| !is_dense[column]) {
            for &row in neighbours.list(column).iter().filter(|&&row| !is_dense[row as usize]) {
                for &other in neighbours.list(row as usize).iter().chain([&row]) {
                    if let Some(last) = forbidden.get_mut(colours[other as usize] as usize) {
                        *last = column;
                    }
                }
            }
            let colour = forbidden.iter().position(|&last| last != column).unwrap_or_else(|| {
                forbidden.push(column);
                forbidden.len() - 1
            });
            colours[column] = colour as u32;
        }
        let mut count = forbidden.len();
        for column in (0..side).filter(|&column| is_dense[column]) {
            colours[column] = count as u32;
            count += 1;
        }
        let groups =
            IndexLists::from_pairs(count, |add| colours.iter().zip(0..).for_each(|(&colour, at)| add(colour, at)));
        Some(Colouring { groups, is_dense })
    }

    /// A product for each column that is wanted; the others are zero.
    pub fn one_by_one(is_wanted: &[bool]) -> Colouring {
        let indices: Vec<u32> = (0..is_wanted.len() as u32).filter(|&column| is_wanted[column as usize]).collect();
        let groups = IndexLists { starts: (0..=indices.len() as u32).collect(), indices };
        Colouring { groups, is_dense: vec![false; is_wanted.len()] }
    }

    pub fn products(&self) -> usize {
        self.groups.len()
    }

    /// The columns that a product adds up.
    pub fn group(&self, product: usize) -> &[u32] {
        self.groups.list(product)
    }

    /// The entries of the matrix that `times` multiplies by.
    pub fn recover<E>(
        &self,
        pattern: &Pattern,
        mut times: impl FnMut(&[f64], &mut [f64]) -> Result<(), E>,
    ) -> Result<Vec<f64>, E> {
        let (mut direction, mut product) = (vec![0.0; pattern.len()], vec![0.0; pattern.len()]);
        let mut matrix = vec![0.0; pattern.indices.len()];
        for group in (0..self.products()).map(|colour| self.group(colour)) {
            group.iter().for_each(|&column| direction[column as usize] = 1.0);
            times(&direction, &mut product)?;
            for column in group.iter().map(|&column| column as usize) {
                direction[column] = 0.0;
                pattern.places(column).for_each(|place| matrix[place] = product[pattern.indices[place] as usize]);
                // Dense columns come last, so their rows replace the sums that shared products left there.
                for earlier in (0..column).take_while(|_| self.is_dense[column]) {
                    if let Ok(offset) = pattern.list(earlier).binary_search(&(column as u32)) {
                        matrix[pattern.diagonal_place(earlier) + offset] = product[earlier];
                    }
                }
            }
        }
        Ok(matrix)
    }
}

/// The length above which lists get a product each. The rest need at least as many colours as their longest has entries,
/// so this is where that and the number of longer lists add up to least. `None` if that is more than `most`.
pub(super) fn longest_shared(neighbours: &IndexLists, most: usize) -> Option<usize> {
    let mut counts = vec![0; most + 2];
    (0..neighbours.len()).for_each(|column| counts[neighbours.list(column).len().min(most + 1)] += 1);
    let products = (0..=most).scan(neighbours.len(), |longer, length| {
        *longer -= counts[length];
        Some((*longer + length, length))
    });
    products.min().filter(|&(products, _)| products <= most).map(|(_, length)| length)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ring_with_two_dense_rows_is_recovered_from_a_few_products() {
        let side = 200;
        let pattern = Pattern::from_pairs(side as usize, |add| {
            for at in 0..side {
                [at, (at + 1) % side, 0, 77].into_iter().for_each(|other| add(at.min(other), at.max(other)));
            }
        });
        let matrix: Vec<f64> = (0..pattern.indices.len()).map(|place| 1.0 + place as f64).collect();
        let colouring = Colouring::new(&pattern, 50).unwrap();
        let times = |x: &[f64], out: &mut [f64]| {
            pattern.times(&matrix, x, out);
            Ok::<(), ()>(())
        };
        assert_eq!(colouring.recover(&pattern, times), Ok(matrix.clone()));
        assert!(colouring.products() <= 7, "{}", colouring.products());
    }
}
