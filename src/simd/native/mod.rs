//! Loops of plain arithmetic as AVX2 machine code, so that intermediate results stay in registers.
//!
//! A [`Step`] says what happens to one entry. `lines` writes the steps out for eight entries at a time, `registers` finds
//! a place for each value, and `encode` gives the bytes.

mod encode;
mod lines;
mod registers;

use std::cell::Cell;
use std::mem::MaybeUninit;

use memmap2::{Mmap, MmapMut};
use smallvec::SmallVec;

use super::{Level, level};
use encode::Assembler;

/// A comparison gives a mask, whose bits are all set or all clear.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Add,
    Subtract,
    Multiply,
    Divide,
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
    Less,
    LessEqual,
    Equal,
    NotEqual,
    /// The second operand where the first has its sign bit, and the third elsewhere.
    Blend,
}

/// The numbers of earlier steps.
pub type Inputs = SmallVec<[usize; 3]>;

pub enum Step {
    Read {
        array: usize,
    },
    /// The scalar with this number.
    Uniform(usize),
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
}

/// Entries in a register, and in one pass. With two registers for each value, one works while the other waits.
const LANES: usize = 4;
const PASS: usize = 2 * LANES;
/// A loop that needs more room than this is left to the interpreter.
const FRAME_SLOTS: usize = 256;
/// The frame starts with the masks of the last pass. Then come the sums, and then what has no register.
const MASK_SLOTS: usize = 2;

#[repr(align(32))]
struct Frame([MaybeUninit<[f64; LANES]>; FRAME_SLOTS]);

pub fn is_available() -> bool {
    level() >= Level::Avx2
}

pub struct Loop {
    code: Mmap,
    is_written: Vec<bool>,
    scalars: usize,
    sums: usize,
}

impl Loop {
    /// `None` if the processor or the system cannot run it, or it is too large.
    pub fn new(steps: &[Step]) -> Option<Loop> {
        let (mut is_written, mut scalars, mut sums) = (Vec::new(), 0, 0);
        for step in steps {
            match *step {
                Step::Read { array } | Step::Store { array, .. } | Step::AddTo { array, .. } => {
                    is_written.resize(is_written.len().max(array + 1), false);
                    is_written[array] |= !matches!(step, Step::Read { .. });
                }
                Step::Uniform(scalar) => scalars = scalars.max(scalar + 1),
                Step::Sum(_) => sums += 1,
                // The encoder goes by the number of inputs, and a wrong one would give a broken instruction.
                Step::Apply(Op::Sqrt | Op::Floor | Op::Ceil, ref inputs) => assert_eq!(inputs.len(), 1),
                Step::Apply(op, ref inputs) => assert_eq!(inputs.len(), if op == Op::Blend { 3 } else { 2 }),
            }
        }
        if !is_available() || MASK_SLOTS + sums > FRAME_SLOTS {
            return None;
        }
        let bytes = Assembler::function(|assembler, is_masked| {
            registers::assemble(&lines::of_pass(steps, is_masked), MASK_SLOTS + sums..FRAME_SLOTS, assembler)
        })?;
        let mut pages = MmapMut::map_anon(bytes.len()).ok()?;
        pages.copy_from_slice(&bytes);
        Some(Loop { code: pages.make_exec().ok()?, is_written, scalars, sums })
    }

    /// A run over `len` entries, to which each array is then given in turn.
    #[inline]
    pub fn over(&self, len: usize) -> Call<'_> {
        Call { of: self, len, arrays: SmallVec::new() }
    }
}

pub struct Call<'a> {
    of: &'a Loop,
    len: usize,
    arrays: SmallVec<[*const f64; 14]>,
}

impl<'a> Call<'a> {
    #[inline]
    pub fn read_only(&mut self, array: &'a [f64]) {
        assert!(!self.of.is_written[self.arrays.len()]);
        self.arrays.push(array[..self.len].as_ptr());
    }

    #[inline]
    pub fn shared(&mut self, array: &'a [Cell<f64>]) {
        self.arrays.push(array[..self.len].as_ptr().cast());
    }

    /// A sum adds the two halves of each pass, and keeps a total for each lane until the end.
    #[inline]
    pub fn run(&self, scalars: &[f64], sums: &mut impl Extend<f64>) {
        assert!(self.arrays.len() == self.of.is_written.len() && scalars.len() >= self.of.scalars);
        let (mut frame, left_over) = (Frame([const { MaybeUninit::uninit() }; FRAME_SLOTS]), self.len % PASS);
        for (half, mask) in frame.0[..MASK_SLOTS].iter_mut().enumerate().filter(|_| left_over > 0) {
            mask.write(std::array::from_fn(|lane| {
                f64::from_bits(if LANES * half + lane < left_over { !0 } else { 0 })
            }));
        }
        frame.0[MASK_SLOTS..][..self.of.sums].fill(MaybeUninit::new([0.0; LANES]));
        let [whole, all] = [self.len - left_over, self.len].map(|entries| entries * size_of::<f64>());
        // SAFETY: the code has this signature and uses only AVX2, which `Loop::new` found. It touches the first `len`
        // entries of the arrays, writing only to those that are cells, and the scalars and slots that were counted.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            let code: encode::Signature = std::mem::transmute(self.of.code.as_ptr());
            code(self.arrays.as_ptr(), scalars.as_ptr(), frame.0.as_mut_ptr().cast(), 0, whole, all);
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = (&self.of.code, whole, all);
        // SAFETY: these slots were filled above.
        let lanes = frame.0[MASK_SLOTS..][..self.of.sums].iter().map(|slot| unsafe { slot.assume_init() });
        sums.extend(lanes.map(|[a, b, c, d]| (a + c) + (b + d)));
    }
}
