//! One loop nest, run a block of indices at a time so that each instruction's dispatch is shared by the block.

use smallvec::SmallVec;

use super::adjacent::load_adjacent;
use super::fusion::{Block, Segment, Versions};
use super::number::{Factors, Fusion, Lanes, Number, entry_at, fill, identity, shifted_entry_at};
use super::partition::{Chunk, Partition, Stream};
use super::rows::Rows;
use super::sink::Sink;
use super::tape::{Memory, Tape, load};
use crate::graph::{Binary, Special, Unary};
use crate::simd::adjacent::MOST_ADJACENT;

#[derive(Clone, Copy, Debug)]
pub enum Operand {
    Block(u32),
    /// A scalar register.
    Uniform(u32),
    One,
}

/// Position `base + offset + stride·column`, with `base` in a scalar register.
#[derive(Clone, Copy, Debug)]
pub struct Strided {
    pub base: u32,
    pub offset: f64,
    pub stride: isize,
    /// Whether it is known never to leave its array.
    pub is_inside: bool,
}

impl Strided {
    #[inline(always)]
    pub fn position<T: Number>(self, scalars: &[T], column: usize) -> f64 {
        scalars[self.base as usize].real() + self.offset + (self.stride as f64) * (column as i64 as f64)
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Access {
    Strided(Strided),
    /// Positions `offset` past those in a block, which holds them shifted: see [`shifted_entry_at`].
    Gathered {
        positions: u32,
        offset: isize,
    },
}

/// `width` entries in a row, from where [`Access::Gathered`] would take one.
#[derive(Clone, Copy, Debug)]
pub struct Adjacent {
    pub positions: u32,
    pub offset: isize,
    pub width: usize,
}

/// A block times an operand.
#[derive(Clone, Copy, Debug)]
pub struct Term {
    pub op: Binary,
    pub a: u32,
    pub b: Operand,
}

#[derive(Clone, Copy, Debug)]
pub enum Operation {
    Column,
    Broadcast(u32),
    Load {
        source: u32,
        access: Access,
    },
    Unary(Unary, u32),
    Binary(Binary, Operand, Operand),
    Special(Special, [Operand; 3]),
    Fused(Fusion, Term, Operand),
    /// The condition, and each branch with the scalar register that it is multiplied by.
    Select(Operand, [(Operand, u32); 2]),
}

#[derive(Clone, Copy, Debug)]
pub enum Instruction {
    Compute {
        to: u32,
        operation: Operation,
    },
    Write {
        stream: usize,
        access: Access,
        term: Term,
    },
    /// Only in a body with segments. As in the next, the first `at.width` entries of the array count.
    LoadAdjacent {
        source: u32,
        at: Adjacent,
        to: [u32; MOST_ADJACENT],
    },
    /// Adds blocks times scalars.
    WriteAdjacent {
        stream: usize,
        at: Adjacent,
        terms: [Term; MOST_ADJACENT],
    },
    /// By its place in [`Body::segments`].
    Segment(usize),
}

pub const MOST_PREFETCHED: usize = 4;

/// Starting one instruction costs about as much as this many additions in a block.
pub const DISPATCH_COST: usize = 80;

/// What is done for each block.
#[derive(Default)]
pub struct Body {
    pub instructions: Vec<Instruction>,
    pub segments: Vec<Segment>,
    pub block_count: usize,
    /// The working memory of the segments.
    pub frame_len: usize,
    pub is_speculative: bool,
    /// Scalar registers: the outer indices, then constants, imports and what the row's tape computes.
    pub scalars: Vec<f64>,
}

pub struct Kernel {
    pub rows: Rows,
    pub partition: Partition,
    /// Pairs of a register of the plan and the scalar register here that copies it.
    pub imports: Vec<(u32, u32)>,
    pub row_tape: Tape,
    pub plain: Body,
    pub versions: Versions,
    pub block_len: usize,
    /// The columns that are done for all of a chunk's rows before the next ones are.
    pub tile_width: usize,
    /// The loads that stream through long arrays, each with its source.
    pub prefetched: Vec<(u32, Strided)>,
}

/// The working memory of one thread: blocks, a frame, and then scalars. It is padded at both ends, so that blocks can start
/// on a cache line and no line is shared with another thread.
#[repr(align(128))]
pub struct Scratch<T>(Vec<T>);

const PADDING: usize = 16;

impl<T: Number> Scratch<T> {
    pub fn new(entries: usize) -> Scratch<T> {
        Scratch(vec![T::constant(0.0); entries + 2 * PADDING])
    }

    fn first(&mut self, entries: usize) -> &mut [T] {
        if self.0.len() < entries + 2 * PADDING {
            *self = Scratch::new(entries);
        }
        let shift = self.0.as_ptr().align_offset(128) % PADDING;
        &mut self.0[shift..][..entries]
    }
}

/// The operands of one instruction: every block but the one being written.
struct Operands<'a, T> {
    scalars: &'a [T],
    /// Blocks that are read in place from an array.
    aliases: &'a [Option<&'a [T]>],
    below: &'a [T],
    above: &'a [T],
    block_len: usize,
    column: usize,
    len: usize,
}

impl<'a, T: Number> Operands<'a, T> {
    #[inline(always)]
    fn block(&self, block: u32) -> &'a [T] {
        let start = block as usize * self.block_len;
        match self.aliases[block as usize] {
            Some(alias) => alias,
            None if start < self.below.len() => &self.below[start..][..self.len],
            None => &self.above[start - self.below.len() - self.block_len..][..self.len],
        }
    }

    #[inline(always)]
    fn lanes(&self, operand: Operand) -> Lanes<'a, T> {
        match operand {
            Operand::Block(block) => Lanes::Block(self.block(block)),
            Operand::Uniform(register) => Lanes::Uniform(self.scalars[register as usize]),
            Operand::One => Lanes::Uniform(T::constant(1.0)),
        }
    }

    #[inline(always)]
    fn factors(&self, term: Term) -> Factors<'a, T> {
        Factors { op: term.op, a: self.block(term.a), b: self.lanes(term.b) }
    }

    /// Fills `out`, or returns the stretch of the array to use in its place.
    #[inline(always)]
    fn load<'m>(&self, values: &'m [T], access: Access, out: &mut [T]) -> Option<&'m [T]> {
        match access {
            Access::Strided(at @ Strided { stride, .. }) => {
                let first = at.position(self.scalars, self.column);
                match values.get(entry_at(first)..) {
                    Some(rest) if stride == 1 && self.len <= rest.len() => return Some(&rest[..self.len]),
                    Some(rest) if stride > 1 && (self.len - 1) * (stride as usize) < rest.len() => {
                        T::load_strided(rest, stride as usize, out);
                    }
                    Some([_, ..]) if stride < 0 && (self.len - 1) * stride.unsigned_abs() <= entry_at(first) => {
                        let backwards = values[..=entry_at(first)].rchunks(stride.unsigned_abs());
                        out.iter_mut().zip(backwards).for_each(|(out, group)| *out = group[group.len() - 1]);
                    }
                    _ => fill(out, |lane| load(values, first + (lane as isize * stride) as f64)),
                }
            }
            Access::Gathered { positions, offset } => {
                gather(values, self.block(positions), offset, out);
            }
        }
        None
    }

    #[inline(always)]
    fn compute<'m>(&self, operation: &Operation, memory: &Memory<'m, T>, out: &mut [T]) -> Option<&'m [T]> {
        match *operation {
            Operation::Load { source, access } => return self.load(memory.read(source), access, out),
            Operation::Column => T::count_from(self.column, out),
            Operation::Broadcast(register) => out.fill(self.scalars[register as usize]),
            Operation::Unary(op, x) => T::unary_block(op, self.block(x), out),
            Operation::Binary(op, a, b) => T::binary_block(op, self.lanes(a), self.lanes(b), out),
            Operation::Special(op, operands) => {
                let operands = operands.map(|operand| self.lanes(operand));
                fill(out, |lane| T::special(op, operands.map(|operand| operand.at(lane))));
            }
            Operation::Fused(fusion, term, c) => T::fused_block(fusion, self.factors(term), self.lanes(c), out),
            Operation::Select(condition, [(a, a_factor), (b, b_factor)]) => {
                let factors = [self.scalars[a_factor as usize], self.scalars[b_factor as usize]];
                T::select_block(self.lanes(condition), [self.lanes(a), self.lanes(b)], factors, out);
            }
        }
        None
    }

    #[inline(always)]
    fn write(&self, sink: &mut Sink<T>, stream: &Stream, access: Access, term: Term) {
        let (factors, combine) = (self.factors(term), stream.combine);
        match access {
            Access::Strided(at) => {
                let first = at.position(self.scalars, self.column);
                if stream.is_overwritten() {
                    let entries = &mut sink.own[entry_at(first) - sink.start..];
                    match at.stride {
                        1 => entries[..self.len].fill(identity(combine)),
                        _ => (0..self.len).for_each(|lane| entries[lane * at.stride as usize] = identity(combine)),
                    }
                }
                sink.write_strided(combine, first, at.stride, factors);
            }
            Access::Gathered { positions, offset } => {
                sink.write_scattered(combine, self.block(positions), offset, factors)
            }
        }
    }
}

/// Four entries a turn, since the loop's own counting is a third of its work.
#[inline(never)]
fn gather<T: Number>(values: &[T], positions: &[T], offset: isize, out: &mut [T]) {
    let at = |position: &T| match values.get(shifted_entry_at(position.real(), offset)) {
        Some(&value) => value,
        None => {
            std::hint::cold_path();
            T::constant(f64::NAN)
        }
    };
    let ((fours, rest), (out_fours, out_rest)) = (positions.as_chunks::<4>(), out.as_chunks_mut::<4>());
    out_fours.iter_mut().zip(fours).for_each(|(out, four)| *out = four.each_ref().map(at));
    out_rest.iter_mut().zip(rest).for_each(|(out, position)| *out = at(position));
}

impl Kernel {
    pub fn scratch_len(&self) -> usize {
        self.plain.block_count * self.block_len + self.plain.scalars.len()
    }

    /// The stretches of arrays that the block from `column` on will read.
    fn upcoming<'m, T: Number>(
        &self,
        memory: &Memory<'m, T>,
        scalars: &[T],
        column: usize,
    ) -> [&'m [T]; MOST_PREFETCHED] {
        let mut stretches: [&[T]; MOST_PREFETCHED] = [&[]; MOST_PREFETCHED];
        for (stretch, &(source, at)) in stretches.iter_mut().zip(&self.prefetched) {
            let rest = memory.read(source).get(entry_at(at.position(scalars, column))..).unwrap_or(&[]);
            *stretch = &rest[..rest.len().min(at.stride as usize * self.block_len)];
        }
        stretches
    }

    /// Whether it ran to its end, as all but a speculative body do.
    pub fn run_chunk<T: Number>(
        &self,
        body: &Body,
        chunk: &Chunk,
        sinks: &mut [Sink<T>],
        globals: &[T],
        memory: &Memory<T>,
        scratch: &mut Scratch<T>,
    ) -> bool {
        for (sink, stream) in sinks.iter_mut().zip(&self.partition.streams) {
            sink.spill.fill(identity(stream.combine));
            if stream.clears && !stream.is_overwritten() {
                sink.own.fill(identity(stream.combine));
            }
        }
        let blocks_len = body.block_count * self.block_len;
        let (blocks, rest) = scratch.first(blocks_len + body.frame_len + body.scalars.len()).split_at_mut(blocks_len);
        let (frame, scalars) = rest.split_at_mut(body.frame_len);
        fill(scalars, |register| T::constant(body.scalars[register]));
        self.imports.iter().for_each(|&(global, local)| scalars[local as usize] = globals[global as usize]);
        let mut aliases: SmallVec<[Option<&[T]>; 64]> = SmallVec::from_elem(None, body.block_count);
        let (aliases, block_len) = (&mut aliases[..], self.block_len);
        // Machine code reads its arrays while it works, so the processor fetches ahead by itself.
        let prefetch_share = match body.segments.is_empty() {
            true if !self.prefetched.is_empty() => block_len.div_ceil(body.instructions.len()).next_multiple_of(8),
            _ => 0,
        };

        let tiles = chunk.columns.clone().step_by(self.tile_width);
        for (first, row) in tiles.flat_map(|first| chunk.rows.clone().map(move |row| (first, row))) {
            if row == chunk.rows.start {
                self.rows.enter(row, scalars)
            } else {
                self.rows.enter_next(row, scalars)
            }
            self.row_tape.run(scalars, memory);
            let (mut column, end) = (first, chunk.columns.end.min(self.rows.len(row)).min(first + self.tile_width));
            while column < end {
                let len = block_len.min(end - column);
                let mut upcoming = (prefetch_share > 0).then(|| self.upcoming(memory, scalars, column + len));
                for instruction in &body.instructions {
                    // A little of the next block is fetched before each instruction, so memory works while it does.
                    for (stretch, (_, at)) in upcoming.iter_mut().flatten().zip(&self.prefetched) {
                        let share = stretch.len().min(at.stride as usize * prefetch_share);
                        crate::simd::prefetch(stretch.split_off(..share).unwrap_or(&[]));
                    }
                    match instruction {
                        Instruction::Compute { to, operation } => {
                            let (below, rest) = blocks.split_at_mut(*to as usize * block_len);
                            let (out, above) = rest.split_at_mut(block_len);
                            let operands = Operands { scalars, aliases, below, above, block_len, column, len };
                            aliases[*to as usize] = operands.compute(operation, memory, &mut out[..len]);
                        }
                        Instruction::Write { stream, access, term } => {
                            let operands =
                                Operands { scalars, aliases, below: blocks, above: &[], block_len, column, len };
                            operands.write(&mut sinks[*stream], &self.partition.streams[*stream], *access, *term);
                        }
                        Instruction::WriteAdjacent { stream, at, terms } => {
                            let operands =
                                Operands { scalars, aliases, below: blocks, above: &[], block_len, column, len };
                            let terms = std::array::from_fn(|place| operands.factors(terms[place.min(at.width - 1)]));
                            sinks[*stream].write_adjacent(operands.block(at.positions), *at, terms);
                        }
                        Instruction::LoadAdjacent { source, at, to } => {
                            let block = Block { column, len, memory, blocks, block_len, aliases, scalars, frame };
                            load_adjacent(block, *source, *at, to);
                        }
                        Instruction::Segment(number) => {
                            let block = Block { column, len, memory, blocks, block_len, aliases, scalars, frame };
                            if !T::run_segment(&body.segments[*number], block, sinks) && body.is_speculative {
                                return false;
                            }
                        }
                    }
                }
                column += len;
            }
        }
        true
    }
}
