//! One pass of a loop as instructions on values, before those have registers.

use super::encode::{Address, Mnemonic};
use super::{Inputs, MASK_SLOTS, Op, Step};

/// Its value has its number.
pub struct Line {
    pub mnemonic: Mnemonic,
    pub inputs: Inputs,
}

struct Pass {
    lines: Vec<Line>,
    /// Which entries of each half exist, in the last pass.
    masks: Option<[usize; 2]>,
}

pub fn of_pass(steps: &[Step], is_masked: bool) -> Vec<Line> {
    let mut pass = Pass { lines: Vec::new(), masks: None };
    pass.masks = is_masked.then(|| [0, 1].map(|half| pass.push(Mnemonic::Load(Address::Slot(half)), &[])));
    let (mut halves, mut sum_slot) = (Vec::<[usize; 2]>::new(), MASK_SLOTS);
    for step in steps {
        let values = match *step {
            Step::Read { array } => [0, 1].map(|half| pass.load(array, half)),
            Step::Uniform(scalar) => [pass.push(Mnemonic::Broadcast(Address::Scalar(scalar)), &[]); 2],
            Step::Apply(op, ref inputs) => [0, 1].map(|half| {
                pass.push(Mnemonic::Apply(op), &inputs.iter().map(|&input| halves[input][half]).collect::<Inputs>())
            }),
            Step::Store { array, value } => [0, 1].map(|half| pass.store(array, half, halves[value][half])),
            Step::AddTo { array, value } => [0, 1].map(|half| {
                let old = pass.load(array, half);
                let new = pass.push(Mnemonic::Apply(Op::Add), &[old, halves[value][half]]);
                pass.store(array, half, new)
            }),
            Step::Sum(value) => {
                sum_slot += 1;
                [pass.add_to_slot(Address::Slot(sum_slot - 1), halves[value]); 2]
            }
        };
        halves.push(values);
    }
    pass.lines
}

impl Pass {
    fn push(&mut self, mnemonic: Mnemonic, inputs: &[usize]) -> usize {
        self.lines.push(Line { mnemonic, inputs: inputs.into() });
        self.lines.len() - 1
    }

    fn load(&mut self, array: usize, half: usize) -> usize {
        let address = Address::Entry { array, half };
        match self.masks {
            Some(masks) => self.push(Mnemonic::MaskedLoad(address), &[masks[half]]),
            None => self.push(Mnemonic::Load(address), &[]),
        }
    }

    fn store(&mut self, array: usize, half: usize, value: usize) -> usize {
        let address = Address::Entry { array, half };
        match self.masks {
            Some(masks) => self.push(Mnemonic::MaskedStore(address), &[value, masks[half]]),
            None => self.push(Mnemonic::Store(address), &[value]),
        }
    }

    fn add_to_slot(&mut self, slot: Address, mut halves: [usize; 2]) -> usize {
        if let Some(masks) = self.masks {
            halves = [0, 1].map(|half| self.push(Mnemonic::Apply(Op::And), &[masks[half], halves[half]]));
        }
        let (both, old) = (self.push(Mnemonic::Apply(Op::Add), &halves), self.push(Mnemonic::Load(slot), &[]));
        let new = self.push(Mnemonic::Apply(Op::Add), &[old, both]);
        self.push(Mnemonic::Store(slot), &[new])
    }
}
