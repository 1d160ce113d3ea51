//! Gives each value a register. When there are too few, the value whose next use is furthest off gives up its own
//! (Belady's rule).

use std::ops::Range;

use smallvec::SmallVec;

use super::encode::{Address, Assembler, Mnemonic, REGISTERS, Register};
use super::lines::Line;

struct Allocator<'a> {
    lines: &'a [Line],
    assembler: &'a mut Assembler,
    /// For each value, the lines that are still to read it, the next one last.
    readers: Vec<SmallVec<[usize; 4]>>,
    held: [Option<usize>; REGISTERS],
    slot_of: Vec<Option<usize>>,
    free_slots: Vec<usize>,
}

/// `None` if the values without a register do not fit in `slots`.
pub fn assemble(lines: &[Line], slots: Range<usize>, assembler: &mut Assembler) -> Option<()> {
    let mut readers = vec![SmallVec::new(); lines.len()];
    for (number, line) in lines.iter().enumerate().rev() {
        line.inputs.iter().for_each(|&input| readers[input].push(number));
    }
    let (slot_of, free_slots) = (vec![None; lines.len()], slots.rev().collect());
    let mut allocator = Allocator { lines, assembler, readers, held: [None; REGISTERS], slot_of, free_slots };
    // A line with no inputs is a load, which is made whenever its value is wanted.
    for (number, line) in lines.iter().enumerate().filter(|(_, line)| !line.inputs.is_empty()) {
        let inputs: SmallVec<[Register; 3]> =
            line.inputs.iter().map(|&input| allocator.fetch(input)).collect::<Option<_>>()?;
        line.inputs.iter().zip(&inputs).for_each(|(&input, &register)| allocator.release(input, register));
        let result = if line.mnemonic.is_store() { 0 } else { allocator.take(number)? };
        allocator.assembler.emit(line.mnemonic, result, &inputs);
    }
    Some(())
}

impl Allocator<'_> {
    fn fetch(&mut self, value: usize) -> Option<Register> {
        if let Some(register) = self.held.iter().position(|&held| held == Some(value)) {
            return Some(register as Register);
        }
        let register = self.take(value)?;
        let load = self.slot_of[value].map_or(self.lines[value].mnemonic, |slot| Mnemonic::Load(Address::Slot(slot)));
        self.assembler.emit(load, register, &[]);
        Some(register)
    }

    fn take(&mut self, value: usize) -> Option<Register> {
        let next_use =
            |held: Option<usize>| held.and_then(|held| self.readers[held].last()).map_or(usize::MAX, |&at| at);
        let register = (0..REGISTERS).max_by_key(|&register| next_use(self.held[register]))?;
        if let Some(old) = self.held[register].replace(value)
            && !self.lines[old].inputs.is_empty()
            && self.slot_of[old].is_none()
        {
            let slot = *self.slot_of[old].insert(self.free_slots.pop()?);
            self.assembler.emit(Mnemonic::Store(Address::Slot(slot)), 0, &[register as Register]);
        }
        Some(register as Register)
    }

    fn release(&mut self, value: usize, register: Register) {
        self.readers[value].pop();
        if self.readers[value].is_empty() {
            self.held[usize::from(register)] = None;
            self.free_slots.extend(self.slot_of[value].take());
        }
    }
}
