//! The bytes of x86-64 instructions. The vector ones have the format VEX, or EVEX in a pass of AVX-512, which are
//! chapters 2.3 and 2.7 of volume 2 of Intel's manual.

use super::opcodes::{Address, BLEND_BY_MASK, LANES_FROM_MASK, MASK, MASK_FROM_SIGNS, Mnemonic, Opcode};
use super::{Op, Pass, WIDEST};

/// The arrays (rdi), the scalars (rsi), the frame (rdx); and in bytes, the first entry (rcx) and the end (r8).
#[cfg(target_arch = "x86_64")]
pub type Signature = unsafe extern "sysv64" fn(*const *const f64, *const f64, *mut f64, usize, usize);

pub type Register = u8;
const ENTRY_BYTES: usize = size_of::<f64>();
const VECTOR_BYTES: usize = WIDEST * ENTRY_BYTES;

#[derive(Clone, Copy, PartialEq)]
pub enum Operand {
    Register(Register),
    Memory(Address),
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
    is_evex: bool,
}

impl<'s> Assembler<'s> {
    /// A [`Signature`] will follow the constants, each of which fills a vector.
    pub fn new(constants: &[f64], strides: &'s [isize]) -> Assembler<'s> {
        let bytes = constants.iter().flat_map(|constant| [constant.to_le_bytes(); WIDEST]).flatten().collect();
        Assembler { bytes, strides, array: None, is_evex: false }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// Makes a pass for as long as it has enough entries left.
    pub fn repeat(&mut self, pass: Pass, body: impl FnOnce(&mut Self)) {
        let step = (pass.entries * ENTRY_BYTES) as i32;
        self.with_number(&SET_R9_TO_R8_PLUS, -step);
        self.bytes.extend(COMPARE_RCX_TO_R9);
        self.with_number(&JUMP_IF_GREATER, 0);
        let start = self.len();
        (self.array, self.is_evex) = (None, pass.lanes == WIDEST);
        body(self);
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

    pub fn emit(&mut self, mnemonic: Mnemonic, lanes: usize, result: Register, inputs: &[Operand]) {
        use {Mnemonic::*, Operand::*};
        let opcode = mnemonic.opcode(lanes);
        match (mnemonic, inputs) {
            (Apply(Op::MultiplyAdd | Op::MultiplySubtract), &[a, b, term]) => self.fused(opcode, result, [a, b], term),
            (Apply(Op::ShiftLeft(_)), &[x]) => self.instruction(opcode, LEFTWARDS, result, x),
            (Apply(Op::ShiftRight(_)), &[x]) => self.instruction(opcode, RIGHTWARDS, result, x),
            (Apply(_), &[x]) => self.instruction(opcode, result, 0, x),
            (Apply(Op::Less | Op::LessEqual | Op::Equal | Op::NotEqual), &[Register(a), b] | &[b, Register(a)])
                if self.is_evex =>
            {
                self.instruction(opcode, MASK, a, b);
                self.instruction(LANES_FROM_MASK, result, 0, Register(MASK));
            }
            (Apply(_), &[signs, then, Register(otherwise)]) if self.is_evex => {
                self.instruction(MASK_FROM_SIGNS, MASK, 0, signs);
                self.instruction(BLEND_BY_MASK, result, otherwise, then);
            }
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
                    self.instruction(Mnemonic::Load(Address::Slot(0)).opcode(opcode.lanes), result, 0, term);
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
        let prefix = if self.is_evex { Self::evex_prefix } else { Self::vex_prefix };
        prefix(self, opcode, [main, second, last_register]);
        self.bytes.push(opcode.byte);
        let main = (main & 7) << 3;
        match place {
            None => self.bytes.push(IN_A_REGISTER | main | last_register & 7),
            Some((base @ AT_NEXT_INSTRUCTION, place)) => {
                let next = self.len() + base.len() + size_of::<i32>() + usize::from(opcode.immediate.is_some());
                self.with_number(&[base[0] | main], (place - next as isize) as i32);
            }
            Some((base, displacement)) => {
                // EVEX counts a short displacement in operands.
                let unit = if self.is_evex { (opcode.entries * ENTRY_BYTES) as isize } else { 1 };
                let short = i8::try_from(displacement / unit).ok().filter(|_| displacement % unit == 0);
                self.bytes.push(base[0] | main | if short.is_some() { SHORT_DISPLACEMENT } else { LONG_DISPLACEMENT });
                self.bytes.extend(&base[1..]);
                match short {
                    Some(short) => self.bytes.extend(short.to_le_bytes()),
                    None => self.bytes.extend((displacement as i32).to_le_bytes()),
                }
            }
        }
        self.bytes.extend(opcode.immediate);
    }

    /// A prefix holds the second register and the top bits of the others, all inverted. This one has a short form.
    fn vex_prefix(&mut self, opcode: Opcode, [main, second, last]: [Register; 3]) {
        let tops = !(main >> 3 << 2 | last >> 3) << 5;
        let rest = u8::from(opcode.sets_w) << 7 | (!second & 15) << 3 | (opcode.lanes as u8 & 4) | opcode.family;
        if opcode.map == 1 && last < 8 {
            self.bytes.extend([0xc5, tops & 0x80 | rest]);
        } else {
            self.bytes.extend([0xc4, tops | opcode.map, rest]);
        }
    }

    fn evex_prefix(&mut self, opcode: Opcode, [main, second, last]: [Register; 3]) {
        let tops = !(main & 8 | last >> 3 << 1 | main >> 4) << 4;
        let length = opcode.lanes as u8 / 4;
        self.bytes.extend([
            0x62,
            tops | opcode.map,
            0x84 | (!second & 15) << 3 | opcode.family,
            length << 5 | (!second & 16) >> 1 | opcode.mask,
        ]);
    }
}
