//! What a kernel does for one entry, as operations that machine code has. Equal ones are made once, so a function shares
//! its work with its derivatives.

use rustc_hash::FxHashMap;

use crate::eval::codegen::for_each_input;
use crate::eval::kernel::{Instruction, Strided};
use crate::simd::native::{Assumption, Inputs, Op, Step};

/// A write that adds to evenly spaced entries, or with a stride of 0 to one entry.
#[derive(Clone, Copy)]
pub struct Target {
    pub stream: usize,
    pub at: Strided,
    pub is_overwritten: bool,
}

impl Target {
    pub fn is_sum(&self) -> bool {
        self.at.stride == 0
    }

    /// Whether this is known to come second at any entry of a block that the two have in common, if they go in step.
    pub fn never_overtakes(&self, earlier: &Target, block_len: usize) -> bool {
        let steps_ahead = (self.at.offset - earlier.at.offset) / self.at.stride as f64;
        (self.at.base, self.at.stride) == (earlier.at.base, earlier.at.stride)
            && !self.is_sum()
            && (steps_ahead.fract() != 0.0 || steps_ahead <= 0.0 || steps_ahead >= block_len as f64)
    }
}

/// Operands are the numbers of earlier tasks.
#[derive(Clone)]
pub enum Task {
    Constant(f64),
    Uniform(u32),
    Read { source: u32, at: Strided },
    Apply(Op, Inputs),
    Assume(Assumption, usize),
    Add(Target, usize),
    Interpreted(Instruction),
}

impl Task {
    pub fn inputs(&self) -> Inputs {
        let mut inputs = Inputs::new();
        match self.clone() {
            Task::Constant(_) | Task::Uniform(_) | Task::Read { .. } => {}
            Task::Apply(_, operands) => inputs = operands,
            Task::Assume(_, value) | Task::Add(_, value) => inputs.push(value),
            Task::Interpreted(mut instruction) => for_each_input(&mut instruction, |task| inputs.push(*task as usize)),
        }
        inputs
    }

    /// Whether any machine code can fetch it for itself.
    pub fn is_at_hand(&self) -> bool {
        matches!(self, Task::Constant(_) | Task::Uniform(_) | Task::Read { .. })
    }
}

#[derive(PartialEq, Eq, Hash)]
enum Key {
    Constant(u64),
    Uniform(u32),
    Apply(Op, Inputs),
    Assume(Assumption, usize),
}

#[derive(Default)]
pub struct Tasks {
    pub list: Vec<Task>,
    known: FxHashMap<Key, usize>,
}

impl Tasks {
    pub fn push(&mut self, task: Task) -> usize {
        self.list.push(task);
        self.list.len() - 1
    }

    fn once(&mut self, key: Key, task: Task) -> usize {
        *self.known.entry(key).or_insert_with(|| {
            self.list.push(task);
            self.list.len() - 1
        })
    }

    pub fn constant(&mut self, value: f64) -> usize {
        self.once(Key::Constant(value.to_bits()), Task::Constant(value))
    }

    pub fn uniform(&mut self, register: u32) -> usize {
        self.once(Key::Uniform(register), Task::Uniform(register))
    }

    pub fn assume(&mut self, assumption: Assumption, value: usize) -> usize {
        self.once(Key::Assume(assumption, value), Task::Assume(assumption, value))
    }

    pub fn apply(&mut self, op: Op, inputs: &[usize]) -> usize {
        let mut inputs = Inputs::from_slice(inputs);
        if matches!(op, Op::Add | Op::Multiply | Op::And | Op::Or | Op::Xor) {
            inputs.sort_unstable();
        }
        match (op, &inputs[..]) {
            (Op::Multiply, &[a, b]) if let Some(other) = self.other_than(1.0, [a, b]) => other,
            // Setting the sign undoes a negation.
            (Op::Or, &[a, b])
                if let Some(negated) = self.other_than(-0.0, [a, b])
                    && let Some(x) = self.operand_beside(-0.0, Op::Xor, negated) =>
            {
                self.with_constant(-0.0, Op::Or, x)
            }
            _ => self.once(Key::Apply(op, inputs.clone()), Task::Apply(op, inputs)),
        }
    }

    /// `constant op x`
    pub fn with_constant(&mut self, constant: f64, op: Op, x: usize) -> usize {
        let constant = self.constant(constant);
        self.apply(op, &[constant, x])
    }

    fn other_than(&self, constant: f64, [a, b]: [usize; 2]) -> Option<usize> {
        let constant = *self.known.get(&Key::Constant(constant.to_bits()))?;
        if a == constant { Some(b) } else { (b == constant).then_some(a) }
    }

    /// The `x` of a task that is `constant op x` or `x op constant`.
    pub fn operand_beside(&self, constant: f64, op: Op, task: usize) -> Option<usize> {
        match &self.list[task] {
            Task::Apply(own, inputs) if *own == op => self.other_than(constant, [inputs[0], inputs[1]]),
            _ => None,
        }
    }

    /// The result of a function that reads one argument and ends by storing.
    pub fn inline(&mut self, formula: &[Step], argument: usize) -> usize {
        let mut task_of: Vec<usize> = Vec::with_capacity(formula.len());
        for step in formula {
            task_of.push(match *step {
                Step::Read { .. } => argument,
                Step::Constant(value) => self.constant(value),
                Step::Apply(op, ref inputs) => {
                    self.apply(op, &inputs.iter().map(|&input| task_of[input]).collect::<Inputs>())
                }
                Step::Assume(assumption, value) => self.assume(assumption, task_of[value]),
                Step::Store { value, .. } => return task_of[value],
                Step::Uniform(_) | Step::AddTo { .. } | Step::Sum(_) => break,
            });
        }
        unreachable!("a formula only computes, and then stores")
    }
}
