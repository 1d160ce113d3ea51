//! Columns of a factor, and substitution with them.

use crate::simd::matrix::{axpy, dot};
use crate::simd::prefetch;
use crate::simd::tiles::{Panel, TILE, Tile};

/// A shorter column is done before a vector kernel has started.
const SHORTEST_IN_SIMD: usize = 12;
/// Columns that are read upwards, one before the other, defeat the processor's own prefetching.
const PREFETCH_DISTANCE: usize = 1024;
/// The last entries of a factor are still in the second cache from the way forwards, and asking for them only costs time.
const ENTRIES_IN_CACHE: usize = 1 << 17;
/// The entries of D⁻¹ before each column.
const INVERSES: usize = 2;

/// Each panel names its rows, so exchanges that come after it leave it alone.
#[derive(Default)]
pub struct Panels {
    /// The width and height of each.
    shapes: Vec<[u32; 2]>,
    variables: Vec<u32>,
    /// For each column, the entry of D⁻¹ on the diagonal and the one below, and then L below the diagonal.
    entries: Vec<f64>,
}

impl Panels {
    /// Empties it, with room for fronts of these widths and heights.
    pub fn reset(&mut self, fronts: impl ExactSizeIterator<Item = (usize, usize)>) {
        self.shapes.clear();
        self.variables.clear();
        self.entries.clear();
        if self.entries.capacity() == 0 {
            self.shapes.reserve(fronts.len());
            self.entries.reserve(fronts.map(|(width, height)| width * (height + INVERSES) - width * width / 2).sum());
        }
    }

    /// The first variable has the row `skipped` of the `multipliers`.
    pub fn push(
        &mut self,
        variables: &[u32],
        inverses: &[[f64; INVERSES]],
        multipliers: &[Panel],
        skipped: usize,
        column: &mut Vec<Tile>,
    ) {
        self.shapes.push([inverses.len() as u32, variables.len() as u32]);
        self.variables.extend_from_slice(variables);
        column.resize(multipliers.len(), [0.0; TILE]);
        for (at, inverses) in inverses.iter().enumerate() {
            column.iter_mut().zip(multipliers).for_each(|(tile, panel)| *tile = panel[at]);
            self.entries.extend_from_slice(inverses);
            self.entries.extend_from_slice(&column.as_flattened()[skipped + at + 1..skipped + variables.len()]);
        }
    }

    /// Solves with L D, in place.
    pub fn forwards(&self, vector: &mut [f64], front: &mut Vec<f64>) {
        let (mut variables, mut entries) = (&self.variables[..], &self.entries[..]);
        for [width, height] in self.shapes.iter().map(|shape| shape.map(|len| len as usize)) {
            let (rows, mut column, mut carried);
            ((rows, variables), carried) = (variables.split_at(height), 0.0);
            gather(rows, vector, front);
            for at in 0..width {
                (column, entries) = entries.split_at(INVERSES + height - at - 1);
                let (known, multipliers, rest) = (front[at], &column[INVERSES..], &mut front[at + 1..]);
                if rest.len() < SHORTEST_IN_SIMD {
                    rest.iter_mut().zip(multipliers).for_each(|(entry, multiplier)| *entry -= known * multiplier);
                } else {
                    axpy(-known, multipliers, rest);
                }
                front[at] = column[0] * known + std::mem::take(&mut carried);
                if column[1] != 0.0 {
                    front[at] += column[1] * front[at + 1];
                    carried = column[1] * known;
                }
            }
            rows.iter().zip(&*front).for_each(|(&row, &entry)| vector[row as usize] = entry);
        }
    }

    /// Solves with Lᵀ, in place.
    pub fn backwards(&self, vector: &mut [f64], front: &mut Vec<f64>) {
        let (mut variables, mut entries) = (&self.variables[..], &self.entries[..]);
        for [width, height] in self.shapes.iter().rev().map(|shape| shape.map(|len| len as usize)) {
            let (rows, mut column);
            (variables, rows) = variables.split_at(variables.len() - height);
            gather(rows, vector, front);
            for at in (0..width).rev() {
                if entries.len() + ENTRIES_IN_CACHE < self.entries.len() {
                    let ahead = entries.len().saturating_sub(PREFETCH_DISTANCE);
                    prefetch(&entries[ahead.saturating_sub(INVERSES + height - at)..ahead]);
                }
                (entries, column) = entries.split_at(entries.len() - (INVERSES + height - at - 1));
                let (multipliers, rest) = (&column[INVERSES..], &front[at + 1..]);
                front[at] -= if rest.len() < SHORTEST_IN_SIMD {
                    rest.iter().zip(multipliers).rev().map(|(entry, multiplier)| entry * multiplier).sum()
                } else {
                    dot(multipliers, rest)
                };
                vector[rows[at] as usize] = front[at];
            }
        }
    }
}

fn gather(rows: &[u32], vector: &[f64], front: &mut Vec<f64>) {
    front.clear();
    front.extend(rows.iter().map(|&row| vector[row as usize]));
}
