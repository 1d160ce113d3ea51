//! Matrix products with a short side, on one thread. AVX2 and AVX-512 give the same bits; the portable level rounds each
//! product.
#![allow(clippy::needless_range_loop, reason = "plain loops are always inlined, and iterator adapters are not")]

use super::lanes::{Lanes, in_eight_lanes};
use super::tiles::{TILE, Tile};
use super::{Level, level};

/// Terms of each sum in hand at a time, and entries of the right side, so that those stay in cache.
const DEPTH: usize = 128;
const BLOCK_ENTRIES: usize = 4096;
/// The same two for a right side that is packed beforehand. It stays in the second cache, and a few rows of the left in the first.
const PACKED_DEPTH: usize = 320;
const PACKED_ENTRIES: usize = 20_000;
/// Rows of the result that are summed at once; with AVX2 they take twelve of the sixteen registers. AVX-512 has room
/// for three strips of them.
const MOST_ROWS: usize = 6;

/// For more rows than this, packing the right side pays even if its rows are contiguous. Several strips at once gain less by it.
fn most_rows_in_place() -> usize {
    MOST_ROWS * if level() == Level::Avx512 { 7 } else { 3 }
}

/// A matrix, or its transpose. One of the steps is 1.
#[derive(Clone, Copy)]
pub struct Strided<'a> {
    pub entries: &'a [f64],
    pub down: usize,
    pub across: usize,
}

impl<'a> Strided<'a> {
    #[inline(always)]
    pub fn from(self, row: usize, column: usize) -> Strided<'a> {
        Strided { entries: &self.entries[row * self.down + column * self.across..], ..self }
    }

    pub fn transpose(self) -> Strided<'a> {
        Strided { down: self.across, across: self.down, ..self }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Output {
    Set,
    Added,
}

/// Gives the rows `out` the product of the first `inner` columns of `left` and rows of `right`.
pub fn multiply(left: Strided, right: Strided, inner: usize, output: Output, out: &mut [&mut [f64]]) {
    let (columns, mut packed) = (out[0].len(), Vec::new());
    // A block takes whole lines of memory if it can, so that the next one follows it.
    let longest_depth =
        if right.across == 1 { BLOCK_ENTRIES / columns.next_multiple_of(TILE).min(DEPTH) } else { DEPTH };
    let block_depth = inner.div_ceil(inner.div_ceil(longest_depth));
    let block_width = BLOCK_ENTRIES / block_depth / TILE * TILE;
    for first in (0..inner).step_by(block_depth) {
        for column in (0..columns).step_by(block_width) {
            let (depth, width) = (block_depth.min(inner - first), block_width.min(columns - column));
            let (block, strips) = (right.from(first, column), width.div_ceil(TILE));
            // Lanes past the last column hold whatever follows it, and their results are dropped.
            let has_room = (depth - 1) * block.down + strips * TILE <= block.entries.len();
            let tiles = if block.across == 1 && has_room && out.len() <= most_rows_in_place() {
                Strided { across: TILE, ..block }
            } else {
                packed.resize(strips * depth, [0.0; TILE]);
                pack(block, depth, width, &mut packed);
                Strided { entries: packed.as_flattened(), down: TILE, across: TILE * depth }
            };
            // Blocks that lie side by side each fetch a share of the rows below them.
            let next = match block.across {
                1 if block.down == columns => right.entries.get((first + depth) * columns + column * depth..),
                _ => block.from(depth - 1, width - 1).entries.get(1..),
            };
            let next = next.map(|next| &next[..next.len().min(strips * depth * TILE)]);
            let (columns, is_first) = ((column, column + width), first == 0 && output == Output::Set);
            multiply_block(left.from(0, first), Block { tiles, next, depth, columns, is_first }, out);
        }
    }
}

/// A right side in the order in which it is read, for many rows on the left to share.
pub struct Packed {
    tiles: Vec<Tile>,
    inner: usize,
}

impl Packed {
    pub fn new(right: Strided, inner: usize, columns: usize) -> Packed {
        let mut tiles = vec![[0.0; TILE]; inner * columns.div_ceil(TILE)];
        pack(right, inner, columns, &mut tiles);
        Packed { tiles, inner }
    }

    /// Sets the rows `out` to the product of `left` and this, and meanwhile fetches `upcoming` into the cache.
    pub fn multiply(&self, left: Strided, mut upcoming: &[f64], out: &mut [&mut [f64]]) {
        let (columns, inner) = (out[0].len(), self.inner);
        let all = Strided { entries: self.tiles.as_flattened(), down: TILE, across: TILE * inner };
        let block_depth = inner.div_ceil(inner.div_ceil(PACKED_DEPTH));
        let block_width = PACKED_ENTRIES / block_depth / TILE * TILE;
        let fetched_in_all = upcoming.len();
        for first in (0..inner).step_by(block_depth) {
            for column in (0..columns).step_by(block_width) {
                let (tiles, depth) = (all.from(first, column / TILE), block_depth.min(inner - first));
                let width = block_width.min(columns - column);
                let share = fetched_in_all * depth * width / (inner * columns);
                let next = upcoming.split_off(..share).filter(|next| !next.is_empty());
                let block = Block { tiles, next, depth, columns: (column, column + width), is_first: first == 0 };
                multiply_block(left.from(0, first), block, out);
            }
        }
    }
}

/// A part of the right side.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    /// Its steps are from one tile to the next.
    tiles: Strided<'a>,
    /// What is needed next, to be fetched meanwhile at an even pace. With none, the next rows of the left side are fetched.
    next: Option<&'a [f64]>,
    depth: usize,
    /// The first, and the one after the last.
    columns: (usize, usize),
    /// Whether its products overwrite the result, or are added.
    is_first: bool,
}

/// The address that is fetched with each term of each strip.
#[derive(Clone, Copy)]
struct Fetch {
    from: *const f64,
    by_strip: usize,
    by_term: usize,
}

in_eight_lanes! {
    /// All the tiles of the first eight columns, then of the next.
    pub fn pack(from: Strided, depth: usize, width: usize, packed: &mut [Tile]) {
        for (first, tiles) in (0..width).step_by(TILE).zip(packed.chunks_exact_mut(depth)) {
            let (from, last) = (from.from(0, first), (width - first).min(TILE) - 1);
            if from.across == 1 {
                for (row, tile) in tiles.iter_mut().enumerate() {
                    let entries = &from.entries[row * from.down..];
                    match entries.first_chunk() {
                        Some(whole) => *tile = *whole,
                        None => *tile = std::array::from_fn(|lane| entries[lane.min(last)]),
                    }
                }
                continue;
            }
            let mut columns = [from.entries; TILE];
            for (lane, column) in columns.iter_mut().enumerate() {
                *column = &from.entries[lane.min(last) * from.across..][..tiles.len()];
            }
            interleave::<V>(columns, tiles);
        }
    }

    pub fn multiply_block(left: Strided, right: Block, out: &mut [&mut [f64]]) {
        let (mut row, groups) = (0, out.len().div_ceil(MOST_ROWS));
        let terms = (right.columns.1 - right.columns.0).div_ceil(TILE) * right.depth;
        let pace = right.next.map_or(0, |next| next.len().div_ceil(groups * terms).min(TILE));
        for groups_left in (1..=groups).rev() {
            let count = (out.len() - row).div_ceil(groups_left);
            let (left, out) = (left.from(row, 0), &mut out[row..row + count]);
            let fetch = match right.next {
                Some(next) => {
                    let from = next.as_ptr().wrapping_add((groups - groups_left) * terms * pace);
                    Fetch { from, by_strip: pace * right.depth, by_term: pace }
                }
                None => {
                    let from = left.entries.as_ptr().wrapping_add(count * left.down);
                    Fetch { from, by_strip: left.down, by_term: left.across }
                }
            };
            match count {
                1 => multiply_rows::<V, 1>(left, right, fetch, out),
                2 => multiply_rows::<V, 2>(left, right, fetch, out),
                3 => multiply_rows::<V, 3>(left, right, fetch, out),
                4 => multiply_rows::<V, 4>(left, right, fetch, out),
                5 => multiply_rows::<V, 5>(left, right, fetch, out),
                _ => multiply_rows::<V, MOST_ROWS>(left, right, fetch, out),
            }
            row += count;
        }
    }
}

/// Each tile gets an entry from each of the columns.
#[inline(always)]
fn interleave<V: Lanes>(columns: [&[f64]; TILE], tiles: &mut [Tile]) {
    let (squares, rest) = tiles.as_chunks_mut::<4>();
    for lane in [0, 4] {
        let len = squares.len();
        let [a, b, c, d] = std::array::from_fn(|at| &columns[lane + at].as_chunks::<4>().0[..len]);
        for at in 0..len {
            let rows = V::transpose([&a[at], &b[at], &c[at], &d[at]]);
            for row in 0..4 {
                squares[at][row][lane..lane + 4].copy_from_slice(&rows[row]);
            }
        }
    }
    for (tile, row) in rest.iter_mut().zip(4 * squares.len()..) {
        for lane in 0..TILE {
            tile[lane] = columns[lane][row];
        }
    }
}

#[inline(always)]
fn multiply_rows<V: Lanes, const ROWS: usize>(left: Strided, right: Block, fetch: Fetch, out: &mut [&mut [f64]]) {
    let (mut strip, strips) = (0, (right.columns.1 - right.columns.0).div_ceil(TILE));
    while strip < strips {
        // A strip takes a register for each row and two for operands. Four go as two and two, since one alone is slow.
        strip += match strips - strip {
            3 | 5.. if V::HELD >= 3 * (MOST_ROWS + 2) => multiply_strips::<V, ROWS, 3>(left, right, fetch, strip, out),
            2.. if V::HELD >= 2 * (MOST_ROWS + 2) => multiply_strips::<V, ROWS, 2>(left, right, fetch, strip, out),
            _ => multiply_strips::<V, ROWS, 1>(left, right, fetch, strip, out),
        };
    }
}

/// For `STRIPS` strips of eight columns from number `first` on. Returns that count.
#[inline(always)]
fn multiply_strips<V: Lanes, const ROWS: usize, const STRIPS: usize>(
    left: Strided,
    right: Block,
    Fetch { from, by_strip, by_term }: Fetch,
    first: usize,
    out: &mut [&mut [f64]],
) -> usize {
    let (Block { tiles, depth, columns, is_first, .. }, out) = (right, &mut out[..ROWS]);
    let mut lines = [left.entries.as_ptr(); ROWS];
    for row in 0..ROWS {
        lines[row] = left.from(row, 0).entries[..=(depth - 1) * left.across].as_ptr();
        assert!(out[row].len() >= columns.1);
    }
    let mut ahead = from.wrapping_add(first * by_strip);
    let strips = &tiles.from(0, first).entries[..(depth - 1) * tiles.down + (STRIPS - 1) * tiles.across + TILE];
    let (mut sums, mut in_strip, mut in_line) = ([[V::splat(0.0); ROWS]; STRIPS], 0, 0);
    for _ in 0..depth {
        // SAFETY, for both: the strips and the lines were cut above to end with what the last term reads.
        let mut terms = [V::splat(0.0); STRIPS];
        for strip in 0..STRIPS {
            let start = in_strip + strip * tiles.across;
            terms[strip] = V::load(unsafe { strips.get_unchecked(start..start + TILE) });
            super::fetch(ahead.wrapping_add(strip * by_strip));
        }
        for row in 0..ROWS {
            let factor = V::splat(unsafe { *lines[row].add(in_line) });
            for strip in 0..STRIPS {
                sums[strip][row] = sums[strip][row].plus_product(terms[strip], factor);
            }
        }
        ahead = ahead.wrapping_add(by_term);
        (in_strip, in_line) = (in_strip + tiles.down, in_line + left.across);
    }
    for strip in 0..STRIPS {
        let (sums, column) = (sums[strip], columns.0 + (first + strip) * TILE);
        if strip + 1 == STRIPS && column + TILE > columns.1 {
            let mut spilt = [[0.0; TILE]; ROWS];
            for row in 0..ROWS {
                sums[row].store(&mut spilt[row]);
            }
            store_ragged(&spilt, column, is_first, out);
            break;
        }
        for row in 0..ROWS {
            // SAFETY: only the last strip can end beyond `columns`, which each row was found to hold.
            let out = unsafe { out[row].get_unchecked_mut(column..column + TILE) };
            (if is_first { sums[row] } else { V::load(out) + sums[row] }).store(out);
        }
    }
    STRIPS
}

#[inline(never)]
fn store_ragged(sums: &[Tile], column: usize, is_first: bool, out: &mut [&mut [f64]]) {
    for (sums, out) in sums.iter().zip(out) {
        // Unrolled by the constant bound. A masked store is slower on many processors.
        for lane in 0..TILE - 1 {
            if let Some(out) = out.get_mut(column + lane) {
                *out = sums[lane] + if is_first { 0.0 } else { *out };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::for_each_level;

    #[test]
    fn a_product_of_any_shape_and_layout_matches_plain_sums_at_every_level() {
        for (rows, inner, columns) in [(1, 2, 3), (4, 5, 8), (11, 9, 21), (23, 150, 70), (7, 350, 130), (50, 9, 30)] {
            let entries: Vec<f64> = (0..inner * rows.max(columns)).map(|at| (at * at % 11) as f64).collect();
            let layouts = |rows: usize, columns: usize| {
                [(columns, 1), (1, rows)].map(|(down, across)| Strided {
                    entries: &entries[..rows * columns],
                    down,
                    across,
                })
            };
            for (left, right) in layouts(rows, inner).into_iter().flat_map(|a| layouts(inner, columns).map(|b| (a, b)))
            {
                let term =
                    |at: usize, k| left.from(at / columns, k).entries[0] * right.from(k, at % columns).entries[0];
                let expected: Vec<f64> = (0..rows * columns).map(|at| (0..inner).map(|k| term(at, k)).sum()).collect();
                for_each_level(|_| {
                    let mut out = vec![f64::NAN; rows * columns];
                    multiply(left, right, inner, Output::Set, &mut out.chunks_mut(columns).collect::<Vec<_>>());
                    assert_eq!(out, expected);
                    multiply(left, right, inner, Output::Added, &mut out.chunks_mut(columns).collect::<Vec<_>>());
                    assert!(out.iter().zip(&expected).all(|(&sum, &term)| sum == 2.0 * term));
                    out.fill(f64::NAN);
                    Packed::new(right, inner, columns).multiply(
                        left,
                        &entries,
                        &mut out.chunks_mut(columns).collect::<Vec<_>>(),
                    );
                    assert_eq!(out, expected);
                });
            }
        }
    }
}
