//! Least squares on a few short columns, in place. The search solves tens of thousands of these, and
//! `linalg::least_squares` would spend most of that time allocating.

use crate::linalg::vector;
use crate::simd::matrix;

/// A column that keeps less than this part of its length beside the earlier ones counts as one of them.
const DEPENDENT: f64 = 1e-10;

/// The R of a QR factorisation by modified Gram-Schmidt, which is stable for least squares if the residuals are the
/// last column (Björck, 1967).
#[derive(Default)]
pub struct Triangle {
    side: usize,
    /// Row by row. A column that was left out has a row of zeros.
    entries: Vec<f64>,
    /// Of the columns as they were given.
    pub lengths: Vec<f64>,
}

impl Triangle {
    /// Overwrites `columns`, the last with what the others leave of it. Fails if one that counts is not finite.
    pub fn factor(&mut self, columns: &mut [f64], rows: usize, is_left_out: impl Fn(usize) -> bool) -> Option<()> {
        let side = columns.len() / rows;
        self.side = side;
        self.entries.clear();
        self.entries.resize(side * side, 0.0);
        self.lengths.clear();
        for (at, column) in columns.chunks(rows).enumerate() {
            self.lengths.push(if is_left_out(at) {
                0.0
            } else {
                Some(vector::norm(column)).filter(|length| length.is_finite())?
            });
        }
        for pivot in 0..side {
            let (column, later) = columns[pivot * rows..].split_at_mut(rows);
            let left =
                if pivot == 0 || self.lengths[pivot] == 0.0 { self.lengths[pivot] } else { vector::norm(column) };
            if pivot + 1 == side {
                self.entries[pivot * side + pivot] = left;
            } else if left > DEPENDENT * self.lengths[pivot] && left > f64::MIN_POSITIVE {
                self.entries[pivot * side + pivot] = left;
                let inverse = 1.0 / left;
                column.iter_mut().for_each(|entry| *entry *= inverse);
                for (other, entries) in
                    (pivot + 1..).zip(later.chunks_mut(rows)).filter(|&(other, _)| self.lengths[other] > 0.0)
                {
                    let along = matrix::dot(column, entries);
                    self.entries[pivot * side + other] = along;
                    matrix::axpy(-along, column, entries);
                }
            }
        }
        Some(())
    }

    pub fn at(&self, row: usize, column: usize) -> f64 {
        self.entries[row * self.side + column]
    }

    /// The sum of squares of what is left of the last column.
    pub fn remainder(&self) -> f64 {
        self.at(self.side - 1, self.side - 1).powi(2)
    }

    /// The multiples of the other columns that, added to the last, leave least of it.
    pub fn solve(&self, step: &mut Vec<f64>) {
        let last = self.side - 1;
        step.clear();
        step.resize(last, 0.0);
        for row in (0..last).rev().filter(|&row| self.at(row, row) > 0.0) {
            let known: f64 = (row + 1..last).map(|column| self.at(row, column) * step[column]).sum();
            step[row] = -(self.at(row, last) + known) / self.at(row, row);
        }
    }
}
