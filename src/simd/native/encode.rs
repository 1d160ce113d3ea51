//! The bytes of x86-64 instructions. All the vector ones have one format, VEX, which is chapter 2.3 of volume 2 of
//! Intel's manual.

use super::{LANES, Op};

/// The arrays (rdi), the scalars (rsi), the frame (rdx); and in bytes, the first entry (rcx) and the end (r8).
#[cfg(target_arch = "x86_64")]
pub type Signature = unsafe extern "sysv64" fn(*const *const f64, *const f64, *mut f64, usize, usize);

pub type Register = u8;
pub const REGISTERS: usize = 16;
const ENTRY_BYTES: usize = size_of::<f64>();
const VECTOR_BYTES: usize = LANES * ENTRY_BYTES;

#[derive(Clone, Copy, PartialEq)]
pub enum Address {
    /// Counted from the first of the pass.
    Entry {
        array: usize,
        entry: usize,
    },
    Scalar(usize),
    Constant(usize),
    /// Of the frame.
    Slot(usize),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operand {
    Register(Register),
    Memory(Address),
}

#[derive(Clone, Copy)]
pub enum Mnemonic {
    Apply(Op),
    Load(Address),
    Broadcast(Address),
    Store(Address),
    /// These three are of single lanes. A load keeps the first lane of its input.
    LoadSecond(Address),
    StoreFirst(Address),
    StoreSecond(Address),
    /// The lower halves of two inputs.
    JoinHalves,
    UpperHalf,
}

#[derive(Clone, Copy)]
struct Opcode {
    map: u8,
    byte: u8,
    /// The bits W and L of the prefix.
    flags: u8,
    /// What picks a predicate, a way of rounding, a half or a shift.
    immediate: Option<u8>,
}

const HALF_WIDTH: u8 = 0;
const FULL_WIDTH: u8 = 0x04;
const FUSED_ON_DOUBLES: u8 = 0x80 | FULL_WIDTH;

impl Mnemonic {
    pub fn is_store(self) -> bool {
        matches!(self, Mnemonic::Store(_) | Mnemonic::StoreFirst(_) | Mnemonic::StoreSecond(_))
    }

    /// The inputs of which one may be read from memory.
    pub fn inputs_in_memory(self) -> &'static [usize] {
        use Op::*;
        let Mnemonic::Apply(op) = self else { return &[] };
        match op {
            ShiftLeft(_) | ShiftRight(_) => &[],
            Sqrt | Floor | Ceil => &[0],
            Subtract | Divide | Max | Min | AndNot | SubtractBits | Less | LessEqual | Blend => &[1],
            Add | Multiply | And | Or | Xor | AddBits | Equal | NotEqual => &[1, 0],
            MultiplyAdd | MultiplySubtract => &[2, 1, 0],
        }
    }

    fn opcode(self) -> Opcode {
        let plain = |map, byte| Opcode { map, byte, flags: FULL_WIDTH, immediate: None };
        let with = |map, byte, immediate| Opcode { immediate: Some(immediate), ..plain(map, byte) };
        let of_one_lane = |byte| Opcode { flags: HALF_WIDTH, ..plain(1, byte) };
        match self {
            Mnemonic::Load(_) => plain(1, 0x10),
            Mnemonic::Store(_) => plain(1, 0x11),
            Mnemonic::Broadcast(_) => plain(2, 0x19),
            Mnemonic::StoreFirst(_) => of_one_lane(0x13),
            Mnemonic::LoadSecond(_) => of_one_lane(0x16),
            Mnemonic::StoreSecond(_) => of_one_lane(0x17),
            Mnemonic::JoinHalves => with(3, 0x18, 1),
            Mnemonic::UpperHalf => with(3, 0x19, 1),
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
                Op::AddBits => plain(1, 0xd4),
                Op::SubtractBits => plain(1, 0xfb),
                Op::ShiftLeft(places) | Op::ShiftRight(places) => with(1, 0x73, places),
                Op::MultiplyAdd => Opcode { flags: FUSED_ON_DOUBLES, ..plain(2, 0x98) },
                Op::MultiplySubtract => Opcode { flags: FUSED_ON_DOUBLES, ..plain(2, 0x9a) },
                Op::Blend => plain(3, 0x4b),
                Op::Equal => with(1, 0xc2, 0x00),
                Op::NotEqual => with(1, 0xc2, 0x04),
                Op::Less => with(1, 0xc2, 0x11),
                Op::LessEqual => with(1, 0xc2, 0x12),
                Op::Floor => with(3, 0x09, 0x09),
                Op::Ceil => with(3, 0x09, 0x0a),
            },
        }
    }
}

/// Each of these but the comparison is followed by a number of 32 bits.
const SET_R9_TO_R8_PLUS: [u8; 3] = [0x4d, 0x8d, 0x88];
const COMPARE_RCX_TO_R9: [u8; 3] = [0x4c, 0x39, 0xc9];
const JUMP_IF_GREATER: [u8; 2] = [0x0f, 0x8f];
const JUMP_UNLESS_GREATER: [u8; 2] = [0x0f, 0x8e];
const ADD_TO_RCX: [u8; 3] = [0x48, 0x81, 0xc1];
const SET_RAX_TO_RCX_TIMES: [u8; 3] = [0x48, 0x69, 0xc1];
const ADD_TO_RAX_FROM_RDI_PLUS: [u8; 3] = [0x48, 0x03, 0x87];
const LOAD_RAX_FROM_RDI_PLUS: [u8; 3] = [0x48, 0x8b, 0x87];
const CLEAR_UPPER_HALVES_AND_RETURN: [u8; 4] = [0xc5, 0xf8, 0x77, 0xc3];
/// What follows an opcode for an address, before the register and the size of the displacement are put in.
const AT_RAX: &[u8] = &[0x00];
const AT_RAX_PLUS_RCX: &[u8] = &[0x04, 0x08];
const AT_RDX: &[u8] = &[0x02];
const AT_RSI: &[u8] = &[0x06];
const AT_NEXT_INSTRUCTION: &[u8] = &[0x05];
/// A shift has these in place of a register.
const LEFTWARDS: Register = 6;
const RIGHTWARDS: Register = 2;

pub struct Assembler<'s> {
    bytes: Vec<u8>,
    strides: &'s [isize],
    /// The array that rax points into.
    array: Option<usize>,
}

impl<'s> Assembler<'s> {
    /// A [`Signature`] will follow the constants, each of which fills a vector.
    pub fn new(constants: &[f64], strides: &'s [isize]) -> Assembler<'s> {
        let bytes = constants.iter().flat_map(|constant| [constant.to_le_bytes(); LANES]).flatten().collect();
        Assembler { bytes, strides, array: None }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Makes passes of so many entries for as long as that many are left.
    pub fn repeat(&mut self, entries: usize, pass: impl FnOnce(&mut Self)) {
        let step = (entries * ENTRY_BYTES) as i32;
        self.with_number(&SET_R9_TO_R8_PLUS, -step);
        self.bytes.extend(COMPARE_RCX_TO_R9);
        self.with_number(&JUMP_IF_GREATER, 0);
        let start = self.len();
        self.array = None;
        pass(self);
        self.with_number(&ADD_TO_RCX, step);
        self.bytes.extend(COMPARE_RCX_TO_R9);
        let distance = (self.len() + JUMP_UNLESS_GREATER.len() + size_of::<i32>() - start) as i32;
        self.with_number(&JUMP_UNLESS_GREATER, -distance);
        self.bytes[start - size_of::<i32>()..start].copy_from_slice(&distance.to_le_bytes());
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.bytes.extend(CLEAR_UPPER_HALVES_AND_RETURN);
        self.bytes
    }

    fn with_number(&mut self, start: &[u8], number: i32) {
        self.bytes.extend(start);
        self.bytes.extend(number.to_le_bytes());
    }

    pub fn emit(&mut self, mnemonic: Mnemonic, result: Register, inputs: &[Operand]) {
        use {Mnemonic::*, Operand::*};
        let opcode = mnemonic.opcode();
        match (mnemonic, inputs) {
            (Apply(Op::MultiplyAdd | Op::MultiplySubtract), &[a, b, term]) => self.fused(opcode, result, [a, b], term),
            (Apply(Op::ShiftLeft(_)), &[x]) => self.instruction(opcode, LEFTWARDS, result, x),
            (Apply(Op::ShiftRight(_)), &[x]) => self.instruction(opcode, RIGHTWARDS, result, x),
            (Apply(_), &[x]) => self.instruction(opcode, result, 0, x),
            (Apply(_) | JoinHalves, &[Register(a), b] | &[b, Register(a)]) => self.instruction(opcode, result, a, b),
            (Apply(_), &[Register(mask), then, Register(otherwise)]) => {
                self.instruction(Opcode { immediate: Some(mask << 4), ..opcode }, result, otherwise, then);
            }
            (UpperHalf, &[Register(x)]) => self.instruction(opcode, x, 0, Register(result)),
            (Load(address) | Broadcast(address), []) => self.instruction(opcode, result, 0, Memory(address)),
            (LoadSecond(address), &[Register(x)]) => self.instruction(opcode, result, x, Memory(address)),
            (Store(address) | StoreFirst(address) | StoreSecond(address), &[Register(x)]) => {
                self.instruction(opcode, x, 0, Memory(address));
            }
            _ => unreachable!("each line has the inputs of its mnemonic"),
        }
    }

    /// The result overwrites an operand, and there is a form of the opcode for each that it can be.
    fn fused(&mut self, opcode: Opcode, result: Register, factors: [Operand; 2], term: Operand) {
        use Operand::Register;
        const TERM_IN_MEMORY: u8 = 0x10;
        const OVERWRITES_TERM: u8 = 0x20;
        let (form, second, last) = match (factors, term) {
            ([Register(own), Register(other)] | [Register(other), Register(own)], _) if own == result => {
                (TERM_IN_MEMORY, other, term)
            }
            ([Register(own), other] | [other, Register(own)], Register(term)) if own == result => (0, term, other),
            ([Register(a), b] | [b, Register(a)], _) => {
                if term != Register(result) {
                    self.instruction(Mnemonic::Load(Address::Slot(0)).opcode(), result, 0, term);
                }
                (OVERWRITES_TERM, a, b)
            }
            _ => unreachable!("at most one operand is in memory"),
        };
        self.instruction(Opcode { byte: opcode.byte + form, ..opcode }, result, second, last);
    }

    /// The base and the displacement of an address. A constant's is counted from the first byte.
    fn locate(&mut self, address: Address) -> (&'static [u8], isize) {
        match address {
            Address::Entry { array, entry } => {
                let (stride, pointer) = (self.strides.get(array).copied().unwrap_or(1), array * size_of::<usize>());
                match self.array.replace(array) {
                    Some(last) if last == array => {}
                    _ if stride == 1 => self.with_number(&LOAD_RAX_FROM_RDI_PLUS, pointer as i32),
                    _ => {
                        self.with_number(&SET_RAX_TO_RCX_TIMES, stride as i32);
                        self.with_number(&ADD_TO_RAX_FROM_RDI_PLUS, pointer as i32);
                    }
                }
                (if stride == 1 { AT_RAX_PLUS_RCX } else { AT_RAX }, (entry * ENTRY_BYTES) as isize * stride)
            }
            Address::Scalar(scalar) => (AT_RSI, (scalar * ENTRY_BYTES) as isize),
            Address::Constant(constant) => (AT_NEXT_INSTRUCTION, (constant * VECTOR_BYTES) as isize),
            Address::Slot(slot) => (AT_RDX, (slot * VECTOR_BYTES) as isize),
        }
    }

    fn instruction(&mut self, opcode: Opcode, main: Register, second: Register, last: Operand) {
        const IN_A_REGISTER: u8 = 0xc0;
        const SHORT_DISPLACEMENT: u8 = 0x40;
        const LONG_DISPLACEMENT: u8 = 0x80;
        let (place, last_register) = match last {
            Operand::Register(register) => (None, register),
            Operand::Memory(address) => (Some(self.locate(address)), 0),
        };
        // The prefix holds the second register and the top bits of the others, all inverted. It has a short form.
        let (tops, rest) = (!(main >> 3 << 2 | last_register >> 3) << 5, (!second & 15) << 3 | opcode.flags | 1);
        if opcode.map == 1 && last_register < 8 {
            self.bytes.extend([0xc5, tops & 0x80 | rest, opcode.byte]);
        } else {
            self.bytes.extend([0xc4, tops | opcode.map, rest, opcode.byte]);
        }
        let main = (main & 7) << 3;
        match place {
            None => self.bytes.push(IN_A_REGISTER | main | last_register & 7),
            Some((base @ AT_NEXT_INSTRUCTION, place)) => {
                let next = self.len() + base.len() + size_of::<i32>() + usize::from(opcode.immediate.is_some());
                self.with_number(&[base[0] | main], (place - next as isize) as i32);
            }
            Some((base, displacement)) => {
                let is_short = i8::try_from(displacement).is_ok();
                self.bytes.push(base[0] | main | if is_short { SHORT_DISPLACEMENT } else { LONG_DISPLACEMENT });
                self.bytes.extend(&base[1..]);
                self.bytes.extend(&(displacement as i32).to_le_bytes()[..if is_short { 1 } else { size_of::<i32>() }]);
            }
        }
        self.bytes.extend(opcode.immediate);
    }
}
