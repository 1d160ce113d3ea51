//! One pass of a loop as instructions on values, before those have registers.

use smallvec::{SmallVec, smallvec};

use super::encode::{Address, Mnemonic};
use super::{Assumption, Inputs, LANES, Op, PASS, Step, slot_of_sum};

/// Its value has its number.
pub struct Line {
    pub mnemonic: Mnemonic,
    pub inputs: Inputs,
}

/// The lines that hold a step's value, a register's worth of entries in each.
type Vectors = SmallVec<[usize; PASS / LANES]>;

struct Pass<'a> {
    lines: Vec<Line>,
    strides: &'a [isize],
    /// A single entry is held in every lane.
    entries: usize,
}

pub fn of_pass(steps: &[Step], strides: &[isize], entries: usize) -> Vec<Line> {
    let count = entries.div_ceil(LANES);
    let mut pass = Pass { lines: Vec::with_capacity(steps.len() * count), strides, entries };
    let (mut values, mut sums, mut constants) = (Vec::<Vectors>::with_capacity(steps.len()), 0.., 0..);
    for step in steps {
        let mut each = |line: &dyn Fn(&mut Pass, usize) -> usize| (0..count).map(|at| line(&mut pass, at)).collect();
        values.push(match *step {
            Step::Read { array } => each(&|pass, vector| pass.load(array, vector)),
            Step::Uniform(scalar) => smallvec![pass.push(Mnemonic::Broadcast(Address::Scalar(scalar)), &[]); count],
            Step::Constant(_) => {
                let address = Address::Constant(constants.next().unwrap_or_default());
                smallvec![pass.push(Mnemonic::Load(address), &[]); count]
            }
            Step::Apply(op, ref inputs) => each(&|pass, vector| {
                pass.apply(op, &inputs.iter().map(|&input| values[input][vector]).collect::<Inputs>())
            }),
            Step::Store { array, value } => each(&|pass, vector| pass.store(array, vector, values[value][vector])),
            Step::AddTo { array, value } => each(&|pass, vector| {
                let old = pass.load(array, vector);
                let new = pass.apply(Op::Add, &[values[value][vector], old]);
                pass.store(array, vector, new)
            }),
            Step::Sum(value) => {
                let slot = slot_of_sum(sums.next().unwrap_or_default());
                match entries {
                    PASS => pass.fold(Op::Add, slot, &values[value]),
                    _ => _ = pass.store(strides.len(), slot + 1, values[value][0]),
                }
                Vectors::new()
            }
            Step::Assume(assumption, value) => {
                // A NaN survives any sum.
                let op = if assumption == Assumption::IsSet { Op::And } else { Op::Add };
                pass.fold(op, assumption as usize, &values[value]);
                Vectors::new()
            }
        });
    }
    pass.lines
}

impl Pass<'_> {
    fn push(&mut self, mnemonic: Mnemonic, inputs: &[usize]) -> usize {
        self.lines.push(Line { mnemonic, inputs: Inputs::from_slice(inputs) });
        self.lines.len() - 1
    }

    fn apply(&mut self, op: Op, inputs: &[usize]) -> usize {
        self.push(Mnemonic::Apply(op), inputs)
    }

    fn is_contiguous(&self, array: usize) -> bool {
        self.strides.get(array).is_none_or(|&stride| stride == 1)
    }

    fn load(&mut self, array: usize, vector: usize) -> usize {
        let lane = |lane: usize| Address::Entry { array, entry: LANES * vector + lane };
        if self.entries == 1 {
            return self.push(Mnemonic::Broadcast(lane(0)), &[]);
        }
        if self.is_contiguous(array) {
            return self.push(Mnemonic::Load(lane(0)), &[]);
        }
        let halves = [0, 2].map(|first| {
            let low = self.push(Mnemonic::Broadcast(lane(first)), &[]);
            self.push(Mnemonic::LoadSecond(lane(first + 1)), &[low])
        });
        self.push(Mnemonic::JoinHalves, &halves)
    }

    fn store(&mut self, array: usize, vector: usize, value: usize) -> usize {
        let lane = |lane: usize| Address::Entry { array, entry: LANES * vector + lane };
        if self.entries == 1 {
            return self.push(Mnemonic::StoreFirst(lane(0)), &[value]);
        }
        if self.is_contiguous(array) {
            return self.push(Mnemonic::Store(lane(0)), &[value]);
        }
        for (first, half) in [(0, value), (2, self.push(Mnemonic::UpperHalf, &[value]))] {
            self.push(Mnemonic::StoreFirst(lane(first)), &[half]);
            self.push(Mnemonic::StoreSecond(lane(first + 1)), &[half]);
        }
        value
    }

    /// Combines vectors into a slot, two at a time.
    fn fold(&mut self, op: Op, slot: usize, vectors: &[usize]) {
        let mut total = self.push(Mnemonic::Load(Address::Slot(slot)), &[]);
        for two in vectors.chunks(2) {
            let both = if let [only] = *two { only } else { self.apply(op, two) };
            total = self.apply(op, &[both, total]);
        }
        self.push(Mnemonic::Store(Address::Slot(slot)), &[total]);
    }
}
