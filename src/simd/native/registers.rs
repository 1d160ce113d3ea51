//! Gives each value a register. When there are too few, the value whose next use is furthest off gives up its own
//! (Belady's rule), and instructions read an operand from memory where they can.

use smallvec::SmallVec;

use super::Pass;
use super::encode::{Assembler, Operand, Register};
use super::lines::Line;
use super::opcodes::{Address, Mnemonic};

struct Allocator<'a, 's> {
    lines: &'a [Line],
    assembler: &'a mut Assembler<'s>,
    /// For each value, the lines that are still to read it, the next one last.
    readers: Vec<SmallVec<[u32; 4]>>,
    held: Vec<Option<usize>>,
    slot_of: Vec<Option<usize>>,
    free_slots: Vec<usize>,
    slots: usize,
}

/// The slots of the frame are free from `slots` on. Returns the number that it must have in all.
pub fn assemble(lines: &[Line], pass: Pass, slots: usize, assembler: &mut Assembler) -> usize {
    let mut readers = vec![SmallVec::new(); lines.len()];
    for (number, line) in lines.iter().enumerate().rev() {
        line.inputs.iter().for_each(|&input| readers[input].push(number as u32));
    }
    let (held, slot_of, free_slots) = (vec![None; pass.registers()], vec![None; lines.len()], Vec::new());
    let mut allocator = Allocator { lines, assembler, readers, held, slot_of, free_slots, slots };
    // A line with no inputs is a load, which is made whenever its value is wanted.
    (0..lines.len()).filter(|&number| !lines[number].inputs.is_empty()).for_each(|number| allocator.emit(number));
    allocator.slots
}

impl Allocator<'_, '_> {
    fn emit(&mut self, number: usize) {
        let Line { mnemonic, lanes, ref inputs } = self.lines[number];
        let in_memory = (mnemonic.inputs_in_memory().iter())
            .find_map(|&place| Some((place, self.address_to_read(inputs[place], inputs)?)));
        let operands: SmallVec<[Operand; 3]> = (0..inputs.len())
            .map(|place| match in_memory {
                Some((chosen, address)) if chosen == place => Operand::Memory(address),
                _ => Operand::Register(self.fetch(inputs[place])),
            })
            .collect();
        // An input's register is taken over if it can be, since a fused multiplication overwrites one.
        let freed = inputs.iter().filter_map(|&input| self.release(input)).last();
        let result = if mnemonic.is_store() { 0 } else { freed.unwrap_or_else(|| self.vacate()) };
        if !mnemonic.is_store() {
            self.held[usize::from(result)] = Some(number);
        }
        // Only now, since a spill that made room must not overwrite what this line reads.
        for &input in inputs.iter().filter(|&&input| self.readers[input].is_empty()) {
            self.free_slots.extend(self.slot_of[input].take());
        }
        self.assembler.emit(mnemonic, lanes, result, &operands);
    }

    fn register_of(&self, value: usize) -> Option<Register> {
        self.held.iter().position(|&held| held == Some(value)).map(|register| register as Register)
    }

    /// What brings a value that has no register into one.
    fn load_of(&self, value: usize) -> Mnemonic {
        self.slot_of[value].map_or(self.lines[value].mnemonic, |slot| Mnemonic::Load(Address::Slot(slot)))
    }

    /// Where one of a line's inputs is, unless it has a register, or will be read again and there are registers to spare.
    fn address_to_read(&self, value: usize, inputs: &[usize]) -> Option<Address> {
        let is_wanted_again =
            self.readers[value].len() > 1 && self.held.iter().filter(|held| held.is_none()).count() > 1;
        let is_read_twice = inputs.iter().filter(|&&input| input == value).count() > 1;
        match self.load_of(value) {
            Mnemonic::Load(address) if self.register_of(value).is_none() && !is_wanted_again && !is_read_twice => {
                Some(address)
            }
            _ => None,
        }
    }

    fn fetch(&mut self, value: usize) -> Register {
        self.register_of(value).unwrap_or_else(|| {
            let register = self.vacate();
            self.held[usize::from(register)] = Some(value);
            self.assembler.emit(self.load_of(value), self.lines[value].lanes, register, &[]);
            register
        })
    }

    fn vacate(&mut self) -> Register {
        if let Some(free) = self.held.iter().position(Option::is_none) {
            return free as Register;
        }
        let next_use = |register: &usize| self.held[*register].and_then(|held| self.readers[held].last().copied());
        let register = (0..self.held.len()).max_by_key(next_use).unwrap_or_default();
        if let Some(old) = self.held[register].take()
            && !self.lines[old].inputs.is_empty()
            && self.slot_of[old].is_none()
        {
            let slot = self.free_slots.pop().unwrap_or(self.slots);
            (self.slot_of[old], self.slots) = (Some(slot), self.slots.max(slot + 1));
            self.assembler.emit(
                Mnemonic::Store(Address::Slot(slot)),
                self.lines[old].lanes,
                0,
                &[Operand::Register(register as Register)],
            );
        }
        register as Register
    }

    /// Counts one reading, and frees the value's register if that was the last.
    fn release(&mut self, value: usize) -> Option<Register> {
        self.readers[value].pop();
        let register = self.register_of(value).filter(|_| self.readers[value].is_empty())?;
        self.held[usize::from(register)] = None;
        Some(register)
    }
}
