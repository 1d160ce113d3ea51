//! Loops as AVX2 or AVX-512 machine code, so that intermediate results stay in registers.
//!
//! A [`Step`] says what happens to one entry. `lines` writes the steps out for several entries at a time, `registers` finds
//! a place for each value, `opcodes` and `encode` give the bytes, and `call` runs them.

mod call;
mod encode;
mod lines;
mod opcodes;
mod registers;

use memmap2::{Mmap, MmapMut};
use smallvec::SmallVec;

use super::{Level, level};
use encode::Assembler;

/// A comparison gives a mask, whose bits are all set or all clear.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
pub enum Op {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// The product of the first two operands, plus or minus the third, rounded once.
    MultiplyAdd,
    MultiplySubtract,
    Sqrt,
    Floor,
    Ceil,
    /// These two give the second operand if either is NaN.
    Max,
    Min,
    And,
    /// The bits of the second operand that are not in the first.
    AndNot,
    Or,
    Xor,
    /// These four take the bits for a whole number.
    AddBits,
    SubtractBits,
    ShiftLeft(u8),
    ShiftRight(u8),
    Less,
    LessEqual,
    Equal,
    NotEqual,
    /// The second operand where the first has its sign bit, and the third elsewhere.
    Blend,
}

impl Op {
    fn operands(self) -> usize {
        match self {
            Op::Sqrt | Op::Floor | Op::Ceil | Op::ShiftLeft(_) | Op::ShiftRight(_) => 1,
            Op::MultiplyAdd | Op::MultiplySubtract | Op::Blend => 3,
            _ => 2,
        }
    }
}

/// The numbers of earlier steps.
pub type Inputs = SmallVec<[usize; 3]>;

/// What the code takes for granted of a value, and reports if it is not so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Assumption {
    /// Of a mask.
    IsSet,
    IsNotNan,
}

#[derive(Clone)]
pub enum Step {
    Read {
        array: usize,
    },
    /// The scalar with this number.
    Uniform(usize),
    Constant(f64),
    Apply(Op, Inputs),
    Store {
        array: usize,
        value: usize,
    },
    AddTo {
        array: usize,
        value: usize,
    },
    /// Sums are numbered in the order of their steps.
    Sum(usize),
    Assume(Assumption, usize),
}

/// Entries in a register of AVX2, which is also the number of a sum's running totals; and in one of AVX-512.
const LANES: usize = 4;
const WIDEST: usize = 8;
/// With four registers for each value, three work while one waits for its last result.
const INTERLEAVED: usize = 4;
/// Entries in the shortest pass that adds up its own sums.
const PASS: usize = INTERLEAVED * LANES;

/// So many entries, in registers of so many lanes.
#[derive(Clone, Copy)]
struct Pass {
    entries: usize,
    lanes: usize,
}

impl Pass {
    /// Each takes what the one before has left over.
    fn all() -> impl Iterator<Item = Pass> {
        let lanes = if level() == Level::Avx512 { WIDEST } else { LANES };
        let longest = (lanes == WIDEST).then_some((INTERLEAVED * WIDEST, WIDEST));
        let passes = longest.into_iter().chain([(PASS, lanes), (LANES, LANES), (1, LANES)]);
        passes.map(|(entries, lanes)| Pass { entries, lanes })
    }

    fn registers(self) -> usize {
        if self.lanes == WIDEST { 32 } else { 16 }
    }
}

/// The offsets of a pass's entries must fit in an instruction.
pub const LONGEST_STRIDE: usize = 1 << 22;

/// The frame is working memory, in slots of the widest register. It starts with one for each kind of [`Assumption`]. Each sum
/// then has one for its running totals and a pass's worth for the terms that are left over. The rest hold what has no register.
const ASSUMPTION_SLOTS: usize = 2;
const SLOTS_OF_A_SUM: usize = 1 + PASS / WIDEST;

const fn slot_of_sum(sum: usize) -> usize {
    ASSUMPTION_SLOTS + sum * SLOTS_OF_A_SUM
}

pub fn is_available() -> bool {
    level() >= Level::Avx2
}

pub struct Loop {
    /// The constants, and from `entry` on the code.
    pages: Mmap,
    entry: usize,
    strides: Vec<isize>,
    is_written: Vec<bool>,
    scalars: usize,
    sums: usize,
    slots: usize,
}

impl Loop {
    /// On arrays with these strides. `None` if the processor or the system cannot run it.
    pub fn new(steps: &[Step], strides: &[isize]) -> Option<Loop> {
        assert!(strides.iter().all(|stride| stride.unsigned_abs() <= LONGEST_STRIDE));
        let (mut is_written, mut constants, mut scalars, mut sums) = (vec![false; strides.len()], Vec::new(), 0, 0);
        for step in steps {
            match *step {
                Step::Read { array } => assert!(array < strides.len()),
                Step::Store { array, .. } | Step::AddTo { array, .. } => is_written[array] = true,
                Step::Uniform(scalar) => scalars = scalars.max(scalar + 1),
                Step::Constant(value) => constants.push(value),
                Step::Sum(_) => sums += 1,
                // The encoder goes by the number of inputs, and a wrong one would give a broken instruction.
                Step::Apply(op, ref inputs) => assert_eq!(inputs.len(), op.operands()),
                Step::Assume(..) => {}
            }
        }
        if !is_available() {
            return None;
        }
        let (mut assembler, mut slots) = (Assembler::new(&constants, strides), 0);
        let entry = assembler.len();
        for pass in Pass::all() {
            let lines = lines::of_pass(steps, strides, pass);
            assembler.repeat(pass, |assembler| {
                slots = slots.max(registers::assemble(&lines, pass, slot_of_sum(sums), assembler));
            });
        }
        let bytes = assembler.finish();
        let mut pages = MmapMut::map_anon(bytes.len()).ok()?;
        pages.copy_from_slice(&bytes);
        Some(Loop {
            pages: pages.make_exec().ok()?,
            entry,
            strides: strides.to_vec(),
            is_written,
            scalars,
            sums,
            slots,
        })
    }

    /// The entries of working memory that a run needs, with room to align the slots.
    pub fn frame_len(&self) -> usize {
        (self.slots + 1) * WIDEST
    }
}
