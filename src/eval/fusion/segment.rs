//! Runs one loop of machine code on a block.

use std::cell::Cell;

use smallvec::SmallVec;

use super::lowering::Target;
use crate::eval::number::{Factors, entry_at};
use crate::eval::sink::Sink;
use crate::graph::Combine;
use crate::simd::native::Loop;

pub(super) enum Argument {
    Read(u32),
    Stored(u32),
    /// Where the entries are not all in one piece of the sink, the terms go by way of a spare block.
    Added {
        target: Target,
        spare: u32,
    },
}

pub struct Segment {
    pub(super) code: Loop,
    pub(super) arguments: Vec<Argument>,
    pub(super) sums: Vec<Target>,
}

fn cells(entries: &mut [f64]) -> &[Cell<f64>] {
    Cell::from_mut(entries).as_slice_of_cells()
}

impl Segment {
    /// On the `len` entries from `column` on.
    pub fn run(
        &self,
        (blocks, block_len): (&mut [f64], usize),
        aliases: &mut [Option<&[f64]>],
        scalars: &[f64],
        sinks: &mut [Sink<f64>],
        (column, len): (usize, usize),
    ) {
        let position = |target: &Target| scalars[target.base as usize] + target.offset;
        let mut detours: SmallVec<[(Target, u32); 4]> = SmallVec::new();
        let mut totals: SmallVec<[f64; 16]> = SmallVec::new();
        {
            let mut windows: SmallVec<[_; 16]> = SmallVec::new();
            for sink in &mut *sinks {
                windows.push((sink.start, cells(sink.own), cells(sink.spill)));
            }
            let (blocks, mut call) = (cells(blocks), self.code.over(len));
            let block = |number: u32| &blocks[number as usize * block_len..][..len];
            for argument in &self.arguments {
                match *argument {
                    Argument::Read(number) => match aliases[number as usize] {
                        Some(alias) => call.read_only(alias),
                        None => call.shared(block(number)),
                    },
                    Argument::Stored(number) => {
                        aliases[number as usize] = None;
                        call.shared(block(number));
                    }
                    Argument::Added { target, spare } => {
                        let (start, own, spill) = windows[target.stream];
                        let at = entry_at(position(&target) + column as f64).wrapping_sub(start);
                        let rest = if at < own.len() { own.get(at..) } else { spill.get(at - own.len()..) };
                        call.shared(rest.filter(|rest| rest.len() >= len).unwrap_or_else(|| {
                            detours.push((target, spare));
                            block(spare).iter().for_each(|entry| entry.set(0.0));
                            block(spare)
                        }));
                    }
                }
            }
            call.run(scalars, &mut totals);
        }
        for (target, spare) in detours {
            let terms = Factors::alone(&blocks[spare as usize * block_len..][..len]);
            sinks[target.stream].write_strided(Combine::Add, position(&target) + column as f64, 1, terms);
        }
        for (target, total) in self.sums.iter().zip(totals) {
            sinks[target.stream].combine(Combine::Add, position(target), total);
        }
    }
}
