//! The vector instructions that loops are made of, and their numbers in volume 2 of Intel's manual.

use super::{Op, WIDEST};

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
pub struct Opcode {
    pub map: u8,
    pub byte: u8,
    /// The field pp of the prefix.
    pub family: u8,
    /// The bit W of the prefix, which AVX-512 sets for all of these.
    pub sets_w: bool,
    /// Of the registers, and of what is read or written if that is in memory.
    pub lanes: usize,
    pub entries: usize,
    /// What picks a predicate, a way of rounding, a half or a shift.
    pub immediate: Option<u8>,
    /// The mask register that picks lanes, or 0 for none.
    pub mask: u8,
}

impl Opcode {
    const fn new(map: u8, byte: u8, lanes: usize) -> Opcode {
        Opcode { map, byte, family: 1, sets_w: false, lanes, entries: lanes, immediate: None, mask: 0 }
    }
}

/// AVX-512 compares into a mask register and blends by one. These lead there from sign bits, and back.
pub const MASK: u8 = 1;
pub const MASK_FROM_SIGNS: Opcode = Opcode { family: 2, ..Opcode::new(2, 0x39, WIDEST) };
pub const LANES_FROM_MASK: Opcode = Opcode { family: 2, ..Opcode::new(2, 0x38, WIDEST) };
pub const BLEND_BY_MASK: Opcode = Opcode { mask: MASK, ..Opcode::new(2, 0x65, WIDEST) };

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

    pub fn opcode(self, lanes: usize) -> Opcode {
        let plain = |map, byte| Opcode::new(map, byte, lanes);
        let with = |map, byte, immediate| Opcode { immediate: Some(immediate), ..plain(map, byte) };
        let of_one_lane = |byte| Opcode { lanes: 2, entries: 1, ..plain(1, byte) };
        match self {
            Mnemonic::Load(_) => plain(1, 0x10),
            Mnemonic::Store(_) => plain(1, 0x11),
            Mnemonic::Broadcast(_) => Opcode { entries: 1, ..plain(2, 0x19) },
            Mnemonic::StoreFirst(_) => of_one_lane(0x13),
            Mnemonic::LoadSecond(_) => of_one_lane(0x16),
            Mnemonic::StoreSecond(_) => of_one_lane(0x17),
            Mnemonic::JoinHalves => with(3, if lanes == WIDEST { 0x1a } else { 0x18 }, 1),
            Mnemonic::UpperHalf => with(3, if lanes == WIDEST { 0x1b } else { 0x19 }, 1),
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
                Op::MultiplyAdd => Opcode { sets_w: true, ..plain(2, 0x98) },
                Op::MultiplySubtract => Opcode { sets_w: true, ..plain(2, 0x9a) },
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
