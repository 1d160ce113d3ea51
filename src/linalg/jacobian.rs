//! A sparse Jacobian from few products. Columns that share no row share a product (Curtis, Powell and Reid), and a
//! long row gets a product with the transpose to itself.

use super::colouring::longest_shared;
use super::sparse::IndexLists;

pub enum Product<'a> {
    Direct(&'a [f64]),
    Transposed(&'a [f64]),
}

pub struct JacobianColouring {
    /// The columns of each direct product, and the places of the entries that it gives.
    groups: IndexLists,
    places: IndexLists,
    row_of_place: Vec<u32>,
    long_rows: Vec<usize>,
    columns: usize,
}

impl JacobianColouring {
    pub fn new(rows: &IndexLists, columns: usize) -> JacobianColouring {
        let longest = longest_shared(rows, columns).unwrap_or(columns);
        let is_short = |row: usize| rows.list(row).len() <= longest;
        // For each colour, the last column that may not take it.
        let (mut colours, mut forbidden, by_column) = (vec![u32::MAX; columns], Vec::new(), rows.transposed(columns));
        for column in 0..columns {
            let mut short_rows = by_column.list(column).iter().filter(|&&row| is_short(row as usize)).peekable();
            if short_rows.peek().is_none() {
                continue;
            }
            // If a row holds every column, they all differ.
            for &row in short_rows.take_while(|_| longest < columns) {
                for &other in rows.list(row as usize).iter().take_while(|&&other| (other as usize) < column) {
                    forbidden[colours[other as usize] as usize] = column;
                }
            }
            let free = forbidden.iter().position(|&last| last != column).filter(|_| longest < columns);
            colours[column] = free.unwrap_or_else(|| {
                forbidden.push(column);
                forbidden.len() - 1
            }) as u32;
        }
        let groups = IndexLists::from_pairs(forbidden.len(), |add| {
            colours
                .iter()
                .zip(0..)
                .filter(|&(&colour, _)| colour != u32::MAX)
                .for_each(|(&colour, at)| add(colour, at));
        });
        let places = IndexLists::from_pairs(forbidden.len(), |add| {
            let shared = rows.pairs().filter(|&(row, ..)| is_short(row));
            shared.for_each(|(_, column, place)| add(colours[column], place as u32));
        });
        let row_of_place = rows.pairs().map(|(row, ..)| row as u32).collect();
        let long_rows = (0..rows.len()).filter(|&row| !is_short(row)).collect();
        JacobianColouring { groups, places, row_of_place, long_rows, columns }
    }

    /// The entries of the matrix that `times` multiplies by, row by row.
    pub fn recover<E>(
        &self,
        rows: &IndexLists,
        mut times: impl FnMut(Product, &mut [f64]) -> Result<(), E>,
    ) -> Result<Vec<f64>, E> {
        let (mut along, mut down) = (vec![0.0; self.columns], vec![0.0; rows.len()]);
        let mut matrix = vec![0.0; rows.indices.len()];
        for colour in 0..self.groups.len() {
            self.groups.list(colour).iter().for_each(|&column| along[column as usize] = 1.0);
            times(Product::Direct(&along), &mut down)?;
            self.groups.list(colour).iter().for_each(|&column| along[column as usize] = 0.0);
            for &place in self.places.list(colour) {
                matrix[place as usize] = down[self.row_of_place[place as usize] as usize];
            }
        }
        down.fill(0.0);
        for &row in &self.long_rows {
            down[row] = 1.0;
            times(Product::Transposed(&down), &mut along)?;
            down[row] = 0.0;
            rows.places(row).for_each(|place| matrix[place] = along[rows.indices[place] as usize]);
        }
        Ok(matrix)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_with_a_full_row_and_a_full_column_takes_four_products() {
        let rows = IndexLists::from_pairs(99, |add| {
            (0..98).for_each(|row| [row, row + 1, 99].into_iter().for_each(|column| add(row, column)));
            (0..100).for_each(|column| add(98, column));
        });
        let matrix: Vec<f64> = (0..rows.indices.len()).map(|place| 1.0 + place as f64).collect();
        let times = |product: Product, out: &mut [f64]| {
            out.fill(0.0);
            rows.pairs().for_each(|(row, column, place)| match product {
                Product::Direct(along) => out[row] += matrix[place] * along[column],
                Product::Transposed(down) => out[column] += matrix[place] * down[row],
            });
            Ok::<(), ()>(())
        };
        let colouring = JacobianColouring::new(&rows, 100);
        assert_eq!(
            (colouring.recover(&rows, times), colouring.groups.len() + colouring.long_rows.len()),
            (Ok(matrix.clone()), 4)
        );
    }
}
