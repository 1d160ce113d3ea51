//! One pass of a loop as instructions on values, before those have registers.

use smallvec::{SmallVec, smallvec};

use super::opcodes::{Address, Mnemonic};
use super::{Assumption, INTERLEAVED, Inputs, LANES, Op, PASS, Pass, Step, WIDEST, slot_of_sum};

/// Its value has its number.
pub struct Line {
    pub mnemonic: Mnemonic,
    pub lanes: usize,
    pub inputs: Inputs,
}

/// The lines that hold a step's value, a register's worth of entries in each.
type Vectors = SmallVec<[usize; INTERLEAVED]>;

struct Writer<'a> {
    lines: Vec<Line>,
    strides: &'a [isize],
    /// A single entry is held in every lane.
    pass: Pass,
}

pub fn of_pass(steps: &[Step], strides: &[isize], pass: Pass) -> Vec<Line> {
    let (count, lanes) = (pass.entries.div_ceil(pass.lanes), pass.lanes);
    let mut writer = Writer { lines: Vec::with_capacity(steps.len() * count), strides, pass };
    let (mut values, mut sums, mut constants) = (Vec::<Vectors>::with_capacity(steps.len()), 0.., 0..);
    for step in steps {
        let mut each =
            |line: &dyn Fn(&mut Writer, usize) -> usize| (0..count).map(|at| line(&mut writer, at)).collect();
        values.push(match *step {
            Step::Read { array } => each(&|writer, vector| writer.load(array, lanes * vector, lanes)),
            Step::Uniform(scalar) => {
                smallvec![writer.push(Mnemonic::Broadcast(Address::Scalar(scalar)), lanes, &[]); count]
            }
            Step::Constant(_) => {
                let address = Address::Constant(constants.next().unwrap_or_default());
                smallvec![writer.push(Mnemonic::Load(address), lanes, &[]); count]
            }
            Step::Apply(op, ref inputs) => each(&|writer, vector| {
                writer.apply(op, &inputs.iter().map(|&input| values[input][vector]).collect::<Inputs>())
            }),
            Step::Store { array, value } => {
                each(&|writer, vector| writer.store(array, lanes * vector, lanes, values[value][vector]))
            }
            Step::AddTo { array, value } => each(&|writer, vector| {
                let old = writer.load(array, lanes * vector, lanes);
                let new = writer.apply(Op::Add, &[values[value][vector], old]);
                writer.store(array, lanes * vector, lanes, new)
            }),
            Step::Sum(value) => {
                writer.sum(slot_of_sum(sums.next().unwrap_or_default()), &values[value]);
                Vectors::new()
            }
            Step::Assume(assumption, value) => {
                // A NaN survives any sum.
                let op = if assumption == Assumption::IsSet { Op::And } else { Op::Add };
                writer.fold(op, assumption as usize, lanes, &values[value]);
                Vectors::new()
            }
        });
    }
    writer.lines
}

impl Writer<'_> {
    fn push(&mut self, mnemonic: Mnemonic, lanes: usize, inputs: &[usize]) -> usize {
        self.lines.push(Line { mnemonic, lanes, inputs: Inputs::from_slice(inputs) });
        self.lines.len() - 1
    }

    fn apply(&mut self, op: Op, inputs: &[usize]) -> usize {
        self.push(Mnemonic::Apply(op), self.pass.lanes, inputs)
    }

    fn is_contiguous(&self, array: usize) -> bool {
        self.strides.get(array).is_none_or(|&stride| stride == 1)
    }

    /// So many lanes, from entry `first` on.
    fn load(&mut self, array: usize, first: usize, lanes: usize) -> usize {
        let lane = |lane: usize| Address::Entry { array, entry: first + lane };
        match lanes {
            _ if self.pass.entries == 1 => self.push(Mnemonic::Broadcast(lane(0)), lanes, &[]),
            _ if self.is_contiguous(array) => self.push(Mnemonic::Load(lane(0)), lanes, &[]),
            2 => {
                let low = self.push(Mnemonic::Broadcast(lane(0)), LANES, &[]);
                self.push(Mnemonic::LoadSecond(lane(1)), LANES, &[low])
            }
            _ => {
                let halves = [first, first + lanes / 2].map(|first| self.load(array, first, lanes / 2));
                self.push(Mnemonic::JoinHalves, lanes, &halves)
            }
        }
    }

    fn store(&mut self, array: usize, first: usize, lanes: usize, value: usize) -> usize {
        let lane = |lane: usize| Address::Entry { array, entry: first + lane };
        match lanes {
            _ if self.pass.entries == 1 => self.push(Mnemonic::StoreFirst(lane(0)), lanes, &[value]),
            _ if self.is_contiguous(array) => self.push(Mnemonic::Store(lane(0)), lanes, &[value]),
            2 => {
                self.push(Mnemonic::StoreFirst(lane(0)), lanes, &[value]);
                self.push(Mnemonic::StoreSecond(lane(1)), lanes, &[value])
            }
            _ => {
                let upper = self.push(Mnemonic::UpperHalf, lanes, &[value]);
                self.store(array, first, lanes / 2, value);
                self.store(array, first + lanes / 2, lanes / 2, upper)
            }
        }
    }

    /// The terms of a short pass are only put aside, in the slots that follow.
    fn sum(&mut self, slot: usize, vectors: &[usize]) {
        if self.pass.entries < PASS {
            self.store(self.strides.len(), (slot + 1) * WIDEST, LANES, vectors[0]);
        } else if self.pass.lanes == WIDEST {
            let halves = vectors.iter().flat_map(|&vector| [vector, self.push(Mnemonic::UpperHalf, WIDEST, &[vector])]);
            let halves: Vec<usize> = halves.collect();
            self.fold(Op::Add, slot, LANES, &halves);
        } else {
            self.fold(Op::Add, slot, LANES, vectors);
        }
    }

    /// Combines the first `lanes` of vectors into a slot, two at a time.
    fn fold(&mut self, op: Op, slot: usize, lanes: usize, vectors: &[usize]) {
        let mut total = self.push(Mnemonic::Load(Address::Slot(slot)), lanes, &[]);
        for two in vectors.chunks(2) {
            let both = if let [only] = *two { only } else { self.push(Mnemonic::Apply(op), lanes, two) };
            total = self.push(Mnemonic::Apply(op), lanes, &[both, total]);
        }
        self.push(Mnemonic::Store(Address::Slot(slot)), lanes, &[total]);
    }
}
