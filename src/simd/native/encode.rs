//! The bytes of x86-64 instructions. All the vector ones have one format, three-byte VEX on 256 bits of doubles, which
//! is chapter 2.3 of volume 2 of Intel's manual.

use super::{LANES, Op, PASS};

/// The arrays (rdi), the scalars (rsi), the frame (rdx); and in bytes, the first entry (rcx), the end of the whole passes
/// (r8) and the end (r9).
#[cfg(target_arch = "x86_64")]
pub type Signature = unsafe extern "sysv64" fn(*const *const f64, *const f64, *mut f64, usize, usize, usize);

pub type Register = u8;
pub const REGISTERS: usize = 16;

#[derive(Clone, Copy)]
pub enum Address {
    /// One half of the pass's entries.
    Entry {
        array: usize,
        half: usize,
    },
    Scalar(usize),
    /// Of the frame.
    Slot(usize),
}

#[derive(Clone, Copy)]
pub enum Mnemonic {
    Apply(Op),
    Load(Address),
    Broadcast(Address),
    Store(Address),
    /// The mask is the last input.
    MaskedLoad(Address),
    MaskedStore(Address),
}

impl Mnemonic {
    pub fn is_store(self) -> bool {
        matches!(self, Mnemonic::Store(_) | Mnemonic::MaskedStore(_))
    }

    /// The opcode's map and byte, and any immediate byte that picks a predicate or a way of rounding.
    fn opcode(self) -> ([u8; 2], Option<u8>) {
        let plain = |map, byte| ([map, byte], None);
        let (comparison, rounding) = (|predicate| ([1, 0xc2], Some(predicate)), |way| ([3, 0x09], Some(way)));
        match self {
            Mnemonic::Load(_) => plain(1, 0x10),
            Mnemonic::Store(_) => plain(1, 0x11),
            Mnemonic::Broadcast(_) => plain(2, 0x19),
            Mnemonic::MaskedLoad(_) => plain(2, 0x2d),
            Mnemonic::MaskedStore(_) => plain(2, 0x2f),
            Mnemonic::Apply(op) => match op {
                Op::Sqrt => plain(1, 0x51),
                Op::And => plain(1, 0x54),
                Op::AndNot => plain(1, 0x55),
                Op::Or => plain(1, 0x56),
                Op::Xor => plain(1, 0x57),
                Op::Add => plain(1, 0x58),
                Op::Multiply => plain(1, 0x59),
                Op::Subtract => plain(1, 0x5c),
                Op::Min => plain(1, 0x5d),
                Op::Divide => plain(1, 0x5e),
                Op::Max => plain(1, 0x5f),
                Op::Blend => plain(3, 0x4b),
                Op::Equal => comparison(0x00),
                Op::NotEqual => comparison(0x04),
                Op::Less => comparison(0x11),
                Op::LessEqual => comparison(0x12),
                Op::Floor => rounding(0x09),
                Op::Ceil => rounding(0x0a),
            },
        }
    }
}

const COMPARE_RCX_TO_R8: [u8; 3] = [0x4c, 0x39, 0xc1];
const COMPARE_RCX_TO_R9: [u8; 3] = [0x4c, 0x39, 0xc9];
const ADD_TO_RCX: [u8; 3] = [0x48, 0x81, 0xc1];
const LOAD_RAX_FROM_RDI_PLUS: [u8; 3] = [0x48, 0x8b, 0x87];
const JUMP_IF_BELOW: [u8; 2] = [0x0f, 0x82];
const JUMP_UNLESS_BELOW: [u8; 2] = [0x0f, 0x83];
const CLEAR_UPPER_HALVES_AND_RETURN: [u8; 4] = [0xc5, 0xf8, 0x77, 0xc3];
/// What follows an opcode for an address with a 32-bit displacement, before the register is put in.
const AT_RAX_PLUS_RCX: &[u8] = &[0x84, 0x08];
const AT_RSI: &[u8] = &[0x86];
const AT_RDX: &[u8] = &[0x82];

enum Source {
    Register(Register),
    Memory(&'static [u8], usize),
}

#[derive(Default)]
pub struct Assembler {
    bytes: Vec<u8>,
    /// The array that rax points to.
    array: Option<usize>,
}

impl Assembler {
    /// A [`Signature`] that makes whole passes while it can, and then a masked one if any entries are left.
    pub fn function(pass: impl Fn(&mut Assembler, bool) -> Option<()>) -> Option<Vec<u8>> {
        let [mut whole, mut masked, mut function] = <[Assembler; 3]>::default();
        pass(&mut whole, false)?;
        whole.with_number(&ADD_TO_RCX, (PASS * size_of::<f64>()) as i32);
        whole.bytes.extend(COMPARE_RCX_TO_R8);
        whole.with_number(&JUMP_IF_BELOW, -((whole.bytes.len() + JUMP_IF_BELOW.len() + size_of::<i32>()) as i32));
        pass(&mut masked, true)?;
        for (comparison, skipped) in [(COMPARE_RCX_TO_R8, whole), (COMPARE_RCX_TO_R9, masked)] {
            function.bytes.extend(comparison);
            function.with_number(&JUMP_UNLESS_BELOW, skipped.bytes.len() as i32);
            function.bytes.extend(skipped.bytes);
        }
        function.bytes.extend(CLEAR_UPPER_HALVES_AND_RETURN);
        Some(function.bytes)
    }

    fn with_number(&mut self, start: &[u8], number: i32) {
        self.bytes.extend(start);
        self.bytes.extend(number.to_le_bytes());
    }

    fn locate(&mut self, address: Address) -> Source {
        let vectors = |count: usize| count * LANES * size_of::<f64>();
        match address {
            Address::Entry { array, half } => {
                if self.array.replace(array) != Some(array) {
                    self.with_number(&LOAD_RAX_FROM_RDI_PLUS, (array * size_of::<usize>()) as i32);
                }
                Source::Memory(AT_RAX_PLUS_RCX, vectors(half))
            }
            Address::Scalar(scalar) => Source::Memory(AT_RSI, scalar * size_of::<f64>()),
            Address::Slot(slot) => Source::Memory(AT_RDX, vectors(slot)),
        }
    }

    pub fn emit(&mut self, mnemonic: Mnemonic, result: Register, inputs: &[Register]) {
        use Mnemonic::*;
        let ([map, opcode], mut immediate) = mnemonic.opcode();
        let (main, second, source) = match (mnemonic, inputs) {
            (Apply(_), &[x]) => (result, 0, Source::Register(x)),
            (Apply(_), &[a, b]) => (result, a, Source::Register(b)),
            (Apply(_), &[mask, then, otherwise]) => {
                immediate = Some(mask << 4);
                (result, otherwise, Source::Register(then))
            }
            (Load(address) | Broadcast(address), []) => (result, 0, self.locate(address)),
            (Store(address), &[value]) => (value, 0, self.locate(address)),
            (MaskedLoad(address), &[mask]) => (result, mask, self.locate(address)),
            (MaskedStore(address), &[value, mask]) => (value, mask, self.locate(address)),
            _ => unreachable!("each line has the inputs of its mnemonic"),
        };
        // The prefix holds the second register and the top bits of the others, all inverted.
        let source_top = if let Source::Register(register) = source { register >> 3 } else { 0 };
        let tops = !(main >> 3 << 2 | source_top) << 5;
        self.bytes.extend([0xc4, tops | map, (!second & 15) << 3 | 0b101, opcode]);
        match source {
            Source::Register(register) => self.bytes.push(0xc0 | (main & 7) << 3 | register & 7),
            Source::Memory(base, displacement) => {
                self.bytes.push(base[0] | (main & 7) << 3);
                self.with_number(&base[1..], displacement as i32);
            }
        }
        self.bytes.extend(immediate);
    }
}
