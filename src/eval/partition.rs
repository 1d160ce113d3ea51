//! Splits a kernel into chunks that can run at once.
//!
//! Each chunk owns a stretch of every stream that it writes. What it writes beyond that goes to a private spill,
//! and the spills are merged in order afterwards. The split depends only on sizes, never on the thread count.

use std::ops::Range;

use super::rows::Rows;
use crate::graph::{Combine, Graph, Linear, LoopId, Node, NodeId};

/// Additions that pay for handing work to another thread, about 20 µs.
const WORK_PER_CHUNK: f64 = 2e5;
const MOST_CHUNKS: usize = 256;
/// Rows are cut into pieces of at least this length, unless they are too few to share out whole.
const NARROWEST_CUT: usize = 64;
/// Starting a piece takes as long as a few hundred simple terms. So several rows are cut no shorter than the first number,
/// as long as that leaves the second of chunks.
const SHORTEST_EFFICIENT_CUT: usize = 512;
const ENOUGH_CHUNKS: usize = 8;
/// A window whose entries each get this many terms is merged at next to no cost.
const MANY_TERMS_PER_ENTRY: usize = 32;
/// Clearing and merging one spilt entry, in additions.
const COST_OF_A_SPILT_ENTRY: f64 = 20.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Space {
    Arena,
    Output(usize),
}

/// Where an array is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Place {
    pub space: Space,
    pub start: usize,
    pub len: usize,
}

/// A value to be combined into an array.
#[derive(Clone, Copy)]
pub struct Write {
    pub target: Place,
    pub combine: Combine,
    pub position: NodeId,
    pub value: NodeId,
}

impl Write {
    pub fn roots(&self) -> [NodeId; 2] {
        [self.position, self.value]
    }
}

/// A stretch of one array that no other stream of the kernel touches.
pub struct Stream {
    pub target: Place,
    pub combine: Combine,
    /// Whether nothing wrote to the array before, so that each chunk clears its own stretch while it is in cache.
    pub clears: bool,
    /// Whether any window is part its chunk's own and part spill.
    pub is_split: bool,
    /// Whether its writes give each entry of each window exactly one term, a row at a time.
    is_covered: bool,
}

impl Stream {
    /// Whether its entries can be set, with no need to clear them first.
    pub fn is_overwritten(&self) -> bool {
        self.clears && self.is_covered
    }
}

/// Entries `start..split` of the array are the chunk's own, and `split..end` go to its spill.
#[derive(Clone, Copy, Default)]
pub struct Window {
    pub start: usize,
    pub split: usize,
    pub end: usize,
}

impl Window {
    /// Rounded up to a cache line, so that threads do not share one.
    pub fn spill_len(self) -> usize {
        (self.end - self.split).next_multiple_of(8)
    }
}

pub struct Chunk {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

pub struct Partition {
    pub streams: Vec<Stream>,
    pub stream_of_write: Vec<usize>,
    pub chunks: Vec<Chunk>,
    /// For each chunk in turn, a window on each stream.
    pub windows: Vec<Window>,
    /// The windows in the order of their addresses.
    pub by_address: Vec<usize>,
}

impl Partition {
    /// `is_outermost` says whether the rows run along the loop that is written outermost.
    pub fn new(graph: &Graph, rows: &Rows, writes: &[Write], cost_per_point: usize, is_outermost: bool) -> Partition {
        let positions: Vec<Linear> = writes.iter().map(|write| graph.linear(write.position)).collect();
        let whole = Chunk { rows: 0..rows.count(), columns: 0..graph.extent(rows.axis) };
        let reach = |write: usize, chunk: &Chunk| reach(graph, rows, &writes[write], &positions[write], chunk);
        let (streams, stream_of_write) = group_into_streams(writes, |write| reach(write, &whole));
        let mut partition = Partition { streams, stream_of_write, chunks: vec![], windows: vec![], by_address: vec![] };

        let work = rows.points() as f64 * cost_per_point as f64;
        let (count, width) = (rows.count(), graph.extent(rows.axis));
        for (wanted, is_across) in cuts_to_try(work) {
            let (is_wide, has_few_rows) = (width >= NARROWEST_CUT * wanted, count < wanted);
            if is_across && !(rows.is_rectangular() && is_wide && !has_few_rows) {
                continue;
            }
            let by_columns = rows.is_rectangular() && (has_few_rows || (is_wide && is_outermost));
            partition.chunks = split(graph, rows, wanted, by_columns != is_across);
            partition.place_windows(reach);
            // One thread merges the spills. Once that takes longer than a chunk, more chunks lose on any number of cores.
            let merging = partition.spill_len() as f64 * COST_OF_A_SPILT_ENTRY;
            if merging * partition.chunks.len() as f64 <= work {
                break;
            }
        }
        partition.note_covered_streams(graph, rows, &positions);
        partition
    }

    pub fn spill_len(&self) -> usize {
        self.windows.iter().map(|window| window.spill_len()).sum()
    }

    pub fn stream(&self, window: usize) -> &Stream {
        &self.streams[window % self.streams.len()]
    }

    /// Where a window's own stretch starts.
    pub fn address(&self, window: usize) -> (Space, usize) {
        let target = self.stream(window).target;
        (target.space, target.start + self.windows[window].start)
    }

    fn note_covered_streams(&mut self, graph: &Graph, rows: &Rows, positions: &[Linear]) {
        let count = self.streams.len();
        let mut writes = vec![Vec::new(); count];
        positions.iter().zip(&self.stream_of_write).for_each(|(position, &stream)| writes[stream].push(position));
        for (stream, writes) in writes.iter_mut().enumerate() {
            // Several writes must take turns, as those to the coordinates of a point do.
            writes.sort_by(|a, b| a.constant.total_cmp(&b.constant));
            let take_turns = writes.windows(2).all(|pair| pair[1].constant == pair[0].constant + 1.0);
            let is_filled = |(chunk, windows): (&Chunk, &[Window])| {
                let Window { start, split, end } = windows[stream];
                split == end && end - start == writes.len() * chunk.rows.len() * chunk.columns.len()
            };
            self.streams[stream].is_covered = self.streams[stream].combine == Combine::Add
                && take_turns
                && writes.iter().all(|position| is_row_major(graph, rows, position, writes.len()))
                && self.chunks.iter().zip(self.windows.chunks(count)).all(is_filled);
        }
    }

    fn place_windows(&mut self, reach: impl Fn(usize, &Chunk) -> Range<usize>) {
        let streams = self.streams.len();
        self.windows = vec![Window::default(); self.chunks.len() * streams];
        for (windows, chunk) in self.windows.chunks_mut(streams).zip(&self.chunks) {
            for (write, &stream) in self.stream_of_write.iter().enumerate() {
                let (reach, window) = (reach(write, chunk), &mut windows[stream]);
                if !reach.is_empty() {
                    window.start = if window.end == 0 { reach.start } else { window.start.min(reach.start) };
                    window.end = window.end.max(reach.end);
                    window.split = window.end;
                }
            }
        }
        let mut by_address: Vec<usize> =
            (0..self.windows.len()).filter(|&window| self.windows[window].end > 0).collect();
        by_address.sort_by_key(|&window| self.address(window));
        for pair in by_address.windows(2) {
            if pair[0] % streams == pair[1] % streams {
                let (next, window) = (self.windows[pair[1]].start, &mut self.windows[pair[0]]);
                // A window that is mostly spill, or is gone over many times, is quicker to write in one piece.
                let Chunk { rows, columns } = &self.chunks[pair[0] / streams];
                let is_busy = rows.len() * columns.len() >= MANY_TERMS_PER_ENTRY * (window.end - window.start);
                let is_whole = next < window.start.midpoint(window.end) || (is_busy && next < window.end);
                window.split = if is_whole { window.start } else { window.end.min(next) };
            }
        }
        for (number, stream) in self.streams.iter_mut().enumerate() {
            let mut windows = self.windows[number..].iter().step_by(streams);
            stream.is_split = windows.any(|window| window.start < window.split && window.split < window.end);
        }
        self.by_address = by_address;
    }
}

/// Numbers of chunks, each with whether an inner loop is cut. Arrays are mostly row-major, so cutting the outermost keeps each
/// chunk's memory together, and comes first as long as it gives enough chunks. The last is a single chunk.
fn cuts_to_try(work: f64) -> impl Iterator<Item = (usize, bool)> {
    // A power of two divides evenly among the usual numbers of cores.
    let most = ((work / WORK_PER_CHUNK) as usize).clamp(1, MOST_CHUNKS).ilog2();
    let counts = (1..=most).rev().map(|power| 1 << power);
    let enough = counts.clone().filter(|&count| count >= ENOUGH_CHUNKS);
    let many = [false, true].into_iter().flat_map(move |is_across| enough.clone().zip(std::iter::repeat(is_across)));
    let few = counts.filter(|&count| count < ENOUGH_CHUNKS).flat_map(|count| [(count, false), (count, true)]);
    many.chain(few).chain([(1, false)])
}

/// Whether a position counts the points in the order of the rows, `step` entries apart.
fn is_row_major(graph: &Graph, rows: &Rows, position: &Linear, step: usize) -> bool {
    let mut stride = step as f64;
    let has_its_stride = |&index: &LoopId| {
        let is_there =
            position.terms.iter().any(|&(term, factor)| graph.node(term) == Node::Index(index) && factor == stride);
        stride *= graph.extent(index) as f64;
        is_there
    };
    rows.is_rectangular()
        // An untaken branch can make it NaN.
        && position.constant.is_finite()
        && position.terms.len() == rows.outer.len() + 1
        && [rows.axis].iter().chain(rows.outer.iter().rev()).all(has_its_stride)
}

/// The entries that a write can touch in a chunk.
fn reach(graph: &Graph, rows: &Rows, write: &Write, position: &Linear, chunk: &Chunk) -> Range<usize> {
    let (mut low, mut high) = (position.constant, position.constant);
    for &(term, coefficient) in &position.terms {
        let (least, most) = match graph.node(term) {
            Node::Index(index) => {
                let (least, most) = rows.span(index, &chunk.rows, &chunk.columns);
                (least as f64, most as f64)
            }
            _ => (graph.range(term).low, graph.range(term).high),
        };
        low += coefficient * if coefficient > 0.0 { least } else { most };
        high += coefficient * if coefficient > 0.0 { most } else { least };
    }
    let (tight_low, tight_high) = graph.tight_bounds(write.position);
    let len = write.target.len as f64;
    low.max(tight_low).max(0.0) as usize..(high.min(tight_high) + 1.0).min(len) as usize
}

/// Puts writes that may touch the same entry in the same stream.
fn group_into_streams(writes: &[Write], reach: impl Fn(usize) -> Range<usize>) -> (Vec<Stream>, Vec<usize>) {
    let mut order: Vec<(usize, Range<usize>)> = (0..writes.len()).map(|write| (write, reach(write))).collect();
    order.sort_by_key(|(write, reach)| (writes[*write].target, reach.start));
    let (mut streams, mut stream_of_write, mut end) = (Vec::<Stream>::new(), vec![0; writes.len()], 0);
    for (write, reach) in order {
        let Write { target, combine, .. } = writes[write];
        if streams.last().is_none_or(|last| last.target != target || reach.start >= end) {
            streams.push(Stream { target, combine, clears: false, is_split: false, is_covered: false });
            end = 0;
        }
        end = end.max(reach.end);
        stream_of_write[write] = streams.len() - 1;
    }
    (streams, stream_of_write)
}

fn split(graph: &Graph, rows: &Rows, wanted: usize, by_columns: bool) -> Vec<Chunk> {
    let (count, width) = (rows.count(), graph.extent(rows.axis));
    if by_columns {
        let efficient = if count > 1 { SHORTEST_EFFICIENT_CUT.min(width.div_ceil(ENOUGH_CHUNKS)) } else { 0 };
        let step = width.div_ceil(wanted).max(efficient).next_multiple_of(32);
        return (0..width)
            .step_by(step)
            .map(|at| Chunk { rows: 0..count, columns: at..width.min(at + step) })
            .collect();
    }
    if rows.is_rectangular() {
        // The rows of one pass of the outermost loop often write to the same entries, and then belong in one chunk.
        let in_a_pass = graph.volume(rows.outer.get(1..).unwrap_or_default()) as usize;
        let step = count.div_ceil(wanted);
        let step = if step >= in_a_pass { step / in_a_pass * in_a_pass } else { step };
        return (0..count)
            .step_by(step)
            .map(|at| Chunk { rows: at..count.min(at + step), columns: 0..width })
            .collect();
    }
    let share = rows.points().div_ceil(wanted);
    let (mut chunks, mut first, mut points) = (Vec::new(), 0, 0);
    for row in 0..count {
        points += rows.len(row);
        if (points >= share && chunks.len() + 1 < wanted) || row + 1 == count {
            chunks.push(Chunk { rows: first..row + 1, columns: 0..width });
            (first, points) = (row + 1, 0);
        }
    }
    chunks
}
