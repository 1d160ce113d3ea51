//! Runs one loop of machine code on a block.

use std::cell::Cell;

use smallvec::SmallVec;

use super::tasks::Target;
use crate::eval::kernel::Strided;
use crate::eval::number::{Factors, POSITION_SHIFT, shifted_entry_at};
use crate::eval::sink::Sink;
use crate::eval::tape::Memory;
use crate::graph::Combine;
use crate::simd::native::Loop;

pub(super) enum Argument {
    Source {
        source: u32,
        at: Strided,
    },
    Read(u32),
    Stored(u32),
    /// Where the entries are not all in one piece of the sink, the terms go by way of a spare block.
    Added {
        target: Target,
        spare: u32,
    },
}

impl Argument {
    pub fn stride(&self) -> isize {
        match self {
            Argument::Source { at, .. } | Argument::Added { target: Target { at, .. }, .. } => at.stride,
            Argument::Read(_) | Argument::Stored(_) => 1,
        }
    }
}

pub struct Segment {
    pub(super) code: Loop,
    pub(super) arguments: Vec<Argument>,
    pub(super) sums: Vec<Target>,
}

/// The `len` entries of a row from `column` on, and the memory of the kernel that is working on them.
pub struct Block<'a, 'm, T> {
    pub column: usize,
    pub len: usize,
    pub memory: &'a Memory<'m, T>,
    pub blocks: &'a mut [T],
    pub block_len: usize,
    pub aliases: &'a mut [Option<&'m [T]>],
    pub scalars: &'a [T],
    pub frame: &'a mut [T],
}

fn cells(entries: &mut [f64]) -> &[Cell<f64>] {
    Cell::from_mut(entries).as_slice_of_cells()
}

impl Segment {
    /// Whether it met only ordinary numbers. If not, what a speculative segment has written is wrong.
    pub fn run(&self, block: Block<f64>, sinks: &mut [Sink<f64>]) -> bool {
        let Block { column, len, memory, blocks, block_len, aliases, scalars, frame } = block;
        let position = |at: Strided| at.position(scalars, column);
        let entry = |at: Strided| shifted_entry_at(position(at) + POSITION_SHIFT, 0);
        let mut detours: SmallVec<[(Target, u32); 4]> = SmallVec::new();
        let totals = {
            let mut windows: SmallVec<[_; 32]> = SmallVec::new();
            for sink in &mut *sinks {
                windows.push((sink.start, cells(sink.own), cells(sink.spill)));
            }
            let (blocks, mut call) = (cells(blocks), self.code.over(len));
            let block = |number: u32| &blocks[number as usize * block_len..][..len];
            for argument in &self.arguments {
                match *argument {
                    Argument::Source { source, at } => call.read_only(memory.read(source), entry(at)),
                    Argument::Read(number) => match aliases[number as usize] {
                        Some(alias) => call.read_only(alias, 0),
                        None => call.shared(block(number), 0),
                    },
                    Argument::Stored(number) => {
                        aliases[number as usize] = None;
                        call.shared(block(number), 0);
                    }
                    Argument::Added { target, spare } => {
                        let (start, own, spill) = windows[target.stream];
                        let at = entry(target.at).wrapping_sub(start);
                        let (piece, first) = if at < own.len() { (own, at) } else { (spill, at - own.len()) };
                        // Terms that take a detour are added last, so the later ones of their stream must follow them.
                        let is_next = detours.iter().all(|(earlier, _)| earlier.stream != target.stream);
                        if target.at.stride != 1 || (is_next && piece.len().saturating_sub(first) >= len) {
                            call.shared(piece, first);
                        } else {
                            detours.push((target, spare));
                            block(spare).iter().for_each(|entry| entry.set(0.0));
                            call.shared(block(spare), 0);
                        }
                    }
                }
            }
            call.run(scalars, frame)
        };
        let Some(totals) = totals else { return false };
        for (target, spare) in detours {
            let terms = Factors::alone(&blocks[spare as usize * block_len..][..len]);
            sinks[target.stream].write_strided(Combine::Add, position(target.at), 1, terms);
        }
        for (target, &total) in self.sums.iter().zip(totals) {
            sinks[target.stream].combine(Combine::Add, position(target.at), total);
        }
        !totals.iter().any(|total| total.is_nan())
    }
}
