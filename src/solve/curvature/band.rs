//! Symmetric band matrices and their LDLᵀ factors. A dense matrix is the widest band. nalgebra has no band
//! storage, which is what makes exact curvature affordable for a million variables.

use std::ops::Range;

use crate::simd::matrix;

/// Row i holds columns `i − width ..= i`, with zeros where those are negative.
#[derive(Clone, Default)]
pub struct Band {
    pub width: usize,
    entries: Vec<f64>,
}

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    if a.len() < 8 { a.iter().zip(b).fold(0.0, |sum, (a, b)| sum + a * b) } else { matrix::dot(a, b) }
}

#[inline(always)]
fn add_multiple(factor: f64, x: &[f64], out: &mut [f64]) {
    if x.len() < 8 {
        out.iter_mut().zip(x).for_each(|(out, x)| *out += factor * x)
    } else {
        matrix::axpy(factor, x, out)
    }
}

impl Band {
    pub fn zeros(side: usize, width: usize) -> Band {
        Band { width, entries: vec![0.0; side * (width + 1)] }
    }

    pub fn side(&self) -> usize {
        self.entries.len() / (self.width + 1)
    }

    /// The columns of a row that lie left of the diagonal.
    #[inline(always)]
    pub fn columns(&self, row: usize) -> Range<usize> {
        row.saturating_sub(self.width)..row
    }

    #[inline(always)]
    fn place(&self, row: usize, column: usize) -> usize {
        (row + 1) * self.width + column
    }

    #[inline(always)]
    fn stretch(&self, row: usize, columns: Range<usize>) -> &[f64] {
        &self.entries[self.place(row, columns.start)..][..columns.len()]
    }

    /// An entry on or left of the diagonal.
    #[inline(always)]
    pub fn get(&self, row: usize, column: usize) -> f64 {
        self.entries[self.place(row, column)]
    }

    #[inline(always)]
    pub fn set(&mut self, row: usize, column: usize, value: f64) {
        let place = self.place(row, column);
        self.entries[place] = value;
    }

    pub fn is_finite(&self) -> bool {
        matrix::sum(&self.entries).is_finite()
    }

    pub fn times(&self, x: &[f64], out: &mut [f64]) {
        for row in 0..self.side() {
            let columns = self.columns(row);
            let entries = self.stretch(row, columns.clone());
            out[row] = dot(entries, &x[columns.clone()]) + self.get(row, row) * x[row];
            add_multiple(x[row], entries, &mut out[columns]);
        }
    }

    /// Becomes the factors of `matrix` with `added` on its diagonal, and with the identity in the held rows and
    /// columns. Fails unless that is positive definite. The diagonal holds the reciprocals of the pivots.
    pub fn factor(&mut self, matrix: &Band, held: &[bool], added: impl Fn(usize) -> f64) -> bool {
        if (self.width, self.entries.len()) != (matrix.width, matrix.entries.len()) {
            *self = Band::zeros(matrix.side(), matrix.width);
        }
        let mut scaled = vec![0.0; self.width];
        for row in 0..held.len() {
            let columns = matrix.columns(row);
            let entry = |column: usize| if held[row] | held[column] { 0.0 } else { matrix.get(row, column) };
            // Leading zeros stay zero, which makes block-diagonal and arrow-shaped matrices cheap.
            let first = columns.clone().find(|&column| entry(column) != 0.0).unwrap_or(row);
            let mut pivot = if held[row] { 1.0 } else { matrix.get(row, row) + added(row) };
            (columns.start..first).for_each(|column| self.set(row, column, 0.0));
            for (done, column) in (first..row).enumerate() {
                scaled[done] = entry(column) - dot(&scaled[..done], self.stretch(column, first..column));
                let multiplier = scaled[done] * self.get(column, column);
                pivot -= multiplier * scaled[done];
                self.set(row, column, multiplier);
            }
            if !(pivot >= f64::MIN_POSITIVE && pivot.is_finite()) {
                return false;
            }
            self.set(row, row, 1.0 / pivot);
        }
        true
    }

    /// Solves in place with the factors.
    pub fn solve(&self, x: &mut [f64]) {
        for row in 0..x.len() {
            let columns = self.columns(row);
            x[row] -= dot(self.stretch(row, columns.clone()), &x[columns]);
        }
        x.iter_mut().enumerate().for_each(|(row, x)| *x *= self.get(row, row));
        for row in (0..x.len()).rev() {
            let columns = self.columns(row);
            add_multiple(-x[row], self.stretch(row, columns.clone()), &mut x[columns]);
        }
    }
}
