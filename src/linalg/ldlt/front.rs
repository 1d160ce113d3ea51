//! A dense frontal matrix, and the choice of pivots among its fully summed rows.
//!
//! Pivots are gathered in a panel, and a candidate column is brought up to date only when it is looked at. The rest of
//! the front is updated when the panel is full, so most of the work is a matrix product.

use super::panels::Panels;
use super::{Pivoting, Signs};
use crate::simd::tiles::{PANEL, Panel, TILE, Tile, subtract_column, subtract_product};
use crate::system::parallel;

/// A pivot whose multipliers are no larger than this is taken without a look at any other.
const HARMLESS_GROWTH: f64 = 10.0;
/// In a balanced matrix, a column with no larger entry is what rounding has left of a dependent one.
const NULL_COLUMN: f64 = 4.0 * f64::EPSILON;
/// Multiplications that pay for handing a part of an update to another thread.
const LEAST_SHARED_UPDATE: usize = 200_000;

#[derive(Default)]
pub struct Frontal {
    pub variables: Vec<u32>,
    /// By columns, of which only the lower triangle counts.
    matrix: Vec<Tile>,
    /// The tiles of a column.
    tiles: usize,
    /// The panel's columns of L, and of L D.
    multipliers: Vec<Panel>,
    weighted: Vec<Panel>,
    /// For each of its columns, the entry of D⁻¹ on the diagonal and the one below.
    inverses: Vec<[f64; 2]>,
    /// A candidate column and its partner.
    candidates: [Vec<Tile>; 2],
    /// Room for a column on its way to the factor.
    stored: Vec<Tile>,
    /// The columns that have been eliminated.
    pub done: usize,
    pub signs: Signs,
}

fn largest(entries: &[f64]) -> f64 {
    entries.iter().fold(0.0, |largest, entry| if entry.abs() > largest { entry.abs() } else { largest })
}

impl Frontal {
    /// Makes a matrix of zeros for the present variables.
    pub fn clear(&mut self) {
        (self.tiles, self.done) = (self.variables.len().div_ceil(TILE), 0);
        let tiles = self.tiles;
        if self.multipliers.len() < tiles {
            self.matrix = vec![[0.0; TILE]; TILE * tiles * tiles];
            self.multipliers.resize(tiles, [[0.0; TILE]; PANEL]);
            self.weighted.resize(tiles, [[0.0; TILE]; PANEL]);
            self.candidates.iter_mut().for_each(|column| column.resize(tiles, [0.0; TILE]));
        } else if tiles <= TILE {
            self.matrix[..TILE * tiles * tiles].fill([0.0; TILE]);
        } else {
            let columns = self.matrix.chunks_mut(tiles).take(TILE * tiles);
            columns.enumerate().for_each(|(at, column)| column[at / TILE..].fill([0.0; TILE]));
        }
    }

    pub fn column(&mut self, column: usize) -> &mut [f64] {
        &mut self.matrix[column * self.tiles..].as_flattened_mut()[..self.variables.len()]
    }

    /// Eliminates as many of the first `summed` columns as have a stable pivot, and moves those to the front. False if
    /// the matrix was to be definite, and is not.
    pub fn eliminate(&mut self, summed: usize, pivoting: Pivoting, panels: &mut Panels, may_share: bool) -> bool {
        // Those from `untried` on have failed since `done` was `retried_at`.
        let (mut untried, mut retried_at) = (summed, 0);
        while self.done < summed {
            if self.done >= untried {
                if std::mem::replace(&mut retried_at, self.done) == self.done {
                    break;
                }
                untried = summed;
            }
            if self.inverses.len() + 2 > PANEL {
                self.flush(panels, may_share);
            }
            let pivot = self.look_at(self.done, 0);
            match pivoting {
                Pivoting::Definite if pivot > 0.0 && pivot.is_finite() => self.take_single(0, pivot),
                Pivoting::Definite => {
                    self.inverses.clear();
                    return false;
                }
                Pivoting::Threshold { most_growth } if self.take_best(pivot, summed, most_growth) => {}
                Pivoting::Threshold { .. } => {
                    untried -= 1;
                    self.swap(self.done, untried);
                }
            }
        }
        self.flush(panels, may_share);
        true
    }

    /// Makes a column a candidate, and takes out its diagonal entry.
    fn look_at(&mut self, column: usize, candidate: usize) -> f64 {
        let (first, tiles, done) = (self.done / TILE, self.tiles, self.done);
        let (out, stored) = (&mut self.candidates[candidate], &self.matrix[column * tiles..]);
        out[first..tiles].copy_from_slice(&stored[first..tiles]);
        for row in done..column {
            out.as_flattened_mut()[row] = self.matrix[row * tiles..].as_flattened()[column];
        }
        let weights = &self.weighted[column / TILE][..self.inverses.len()];
        subtract_column(&self.multipliers[first..tiles], weights, column % TILE, &mut out[first..tiles]);
        std::mem::take(&mut out.as_flattened_mut()[column])
    }

    fn candidate(&self, candidate: usize) -> &[f64] {
        &self.candidates[candidate].as_flattened()[self.done..self.variables.len()]
    }

    /// The candidate, the fully summed column that it is most strongly tied to, or the two together: whichever has the
    /// smallest multipliers (after Duff and Reid). False if those are too large.
    fn take_best(&mut self, pivot: f64, summed: usize, most_growth: f64) -> bool {
        let beside = largest(self.candidate(0));
        if !pivot.is_finite() || beside.max(pivot.abs()) <= NULL_COLUMN {
            self.signs.null += 1;
            self.candidates[0].fill([0.0; TILE]);
            self.take_single(0, f64::INFINITY);
            return true;
        }
        let alone = beside / pivot.abs();
        let ties = if alone <= HARMLESS_GROWTH { &[] } else { &self.candidate(0)[..summed - self.done] };
        let strongest = ties.iter().enumerate().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        if let Some((offset, &tie)) = strongest.filter(|(_, tie)| tie.abs() > pivot.abs().max(NULL_COLUMN)) {
            let (own, partner) = (self.done, self.done + offset);
            let other = self.look_at(partner, 1);
            let [first, second] = [(0, offset), (1, 0)].map(|(candidate, skipped)| {
                largest(&self.candidate(candidate)[..skipped]).max(largest(&self.candidate(candidate)[skipped + 1..]))
            });
            let (partner_alone, determinant) = (second.max(tie.abs()) / other.abs(), pivot * other - tie * tie);
            let together = (other.abs() * first + tie.abs() * second).max(tie.abs() * first + pivot.abs() * second)
                / determinant.abs();
            // Where the determinant would cancel, the partner's own diagonal entry is large.
            if (pivot * other).abs() <= tie * tie / 2.0 && together <= most_growth.min(alone).min(partner_alone) {
                self.swap(own + 1, partner);
                self.take_pair([other, -tie, pivot].map(|entry| entry / determinant));
                return true;
            }
            if partner_alone <= most_growth.min(alone) {
                self.swap(own, partner);
                self.take_single(1, other);
                return true;
            }
        }
        let is_stable = alone <= most_growth;
        if is_stable {
            self.take_single(0, pivot);
        }
        is_stable
    }

    fn take_single(&mut self, candidate: usize, pivot: f64) {
        let (at, inverse) = (self.inverses.len(), pivot.recip());
        for tile in self.done / TILE..self.tiles {
            let entries = self.candidates[candidate][tile];
            (self.weighted[tile][at], self.multipliers[tile][at]) = (entries, entries.map(|entry| entry * inverse));
        }
        self.inverses.push([inverse, 0.0]);
        self.signs.negative += usize::from(pivot < 0.0);
        self.done += 1;
    }

    /// Both candidates, given the inverse of their block, which has one eigenvalue of each sign.
    fn take_pair(&mut self, [first, between, second]: [f64; 3]) {
        let at = self.inverses.len();
        for tile in self.done / TILE..self.tiles {
            let (a, b) = (self.candidates[0][tile], self.candidates[1][tile]);
            (self.weighted[tile][at], self.weighted[tile][at + 1]) = (a, b);
            self.multipliers[tile][at] = std::array::from_fn(|row| first * a[row] + between * b[row]);
            self.multipliers[tile][at + 1] = std::array::from_fn(|row| between * a[row] + second * b[row]);
        }
        self.multipliers[(self.done + 1) / TILE][at][(self.done + 1) % TILE] = 0.0;
        self.inverses.extend([[first, between], [second, 0.0]]);
        self.signs.negative += 1;
        self.done += 2;
    }

    /// Exchanges two rows and columns that are yet to be eliminated. `a` is not after `b`.
    fn swap(&mut self, a: usize, b: usize) {
        if a == b {
            return;
        }
        let (matrix, stride) = (self.matrix.as_flattened_mut(), TILE * self.tiles);
        let place = |row: usize, column: usize| row.min(column) * stride + row.max(column);
        for other in (self.done..self.variables.len()).filter(|&other| other != a && other != b) {
            matrix.swap(place(a, other), place(b, other));
        }
        matrix.swap(place(a, a), place(b, b));
        for panel in [&mut self.multipliers, &mut self.weighted] {
            let entries = panel.as_flattened_mut().as_flattened_mut();
            let place = |row: usize, at: usize| (row / TILE * PANEL + at) * TILE + row % TILE;
            (0..self.inverses.len()).for_each(|at| entries.swap(place(a, at), place(b, at)));
        }
        self.candidates.iter_mut().for_each(|column| column.as_flattened_mut().swap(a, b));
        self.variables.swap(a, b);
    }

    /// Stores the panel, and subtracts it from the columns that are left.
    fn flush(&mut self, panels: &mut Panels, may_share: bool) {
        let (width, height, tiles, done) = (self.inverses.len(), self.variables.len(), self.tiles, self.done);
        if width == 0 {
            return;
        }
        let (multipliers, weighted, first) = (&self.multipliers[..tiles], &self.weighted, done - width);
        panels.push(
            &self.variables[first..],
            &self.inverses,
            &multipliers[first / TILE..],
            first % TILE,
            &mut self.stored,
        );
        self.inverses.clear();
        let update = |(tile, columns): (usize, &mut [Tile])| {
            let wanted = done.saturating_sub(TILE * tile)..TILE.min(height - TILE * tile);
            subtract_product(&multipliers[tile..], &weighted[tile][..width], wanted, columns);
        };
        let blocks = self.matrix[..TILE * tiles * tiles].chunks_mut(TILE * tiles).enumerate().skip(done / TILE);
        if may_share && (height - done).pow(2) * width / 2 >= LEAST_SHARED_UPDATE {
            parallel::for_each(blocks, update);
        } else if done < height {
            blocks.for_each(update);
        }
    }
}
