//! A kernel's instructions in the operations that machine code has. Each formula gives the bits of the interpreter's own,
//! and equal operations are made once, so that a function shares its exponential with its derivatives.

use rustc_hash::FxHashMap;

use crate::eval::codegen::for_each_input;
use crate::eval::kernel::{Access, Instruction, Operand, Operation, Term};
use crate::eval::number::Fusion;
use crate::eval::partition::Stream;
use crate::graph::{Binary, Combine, Unary};
use crate::simd::native::{Inputs, Op};

/// A write that adds to entries in a row, or with a stride of 0 to one entry.
#[derive(Clone, Copy)]
pub struct Target {
    pub stream: usize,
    pub base: u32,
    pub offset: f64,
    pub is_sum: bool,
    pub is_overwritten: bool,
}

impl Target {
    /// Whether the two are known to have no entry of a block in common.
    pub fn is_clear_of(&self, other: &Target, block_len: usize) -> bool {
        (self.base, self.is_sum) == (other.base, other.is_sum) && (self.offset - other.offset).abs() >= block_len as f64
    }
}

/// Operands are the numbers of earlier tasks.
#[derive(Clone)]
pub enum Task {
    Uniform(u32),
    Apply(Op, Inputs),
    Add(Target, usize),
    Interpreted(Instruction),
}

pub struct Lowering {
    pub tasks: Vec<Task>,
    pub scalars: Vec<f64>,
    /// The task that each block holds by now.
    in_block: Vec<usize>,
    applied: FxHashMap<(Op, Inputs), usize>,
    called: FxHashMap<(Unary, usize), usize>,
    uniforms: FxHashMap<u32, usize>,
    constants: FxHashMap<u64, usize>,
}

impl Lowering {
    pub fn new(scalars: &[f64], block_count: usize) -> Lowering {
        let (tasks, applied, called, uniforms, constants) = Default::default();
        Lowering {
            tasks,
            scalars: scalars.to_vec(),
            in_block: vec![0; block_count],
            applied,
            called,
            uniforms,
            constants,
        }
    }

    pub fn add(&mut self, instruction: Instruction, streams: &[Stream]) {
        match instruction {
            Instruction::Compute { to, operation } => {
                self.in_block[to as usize] = self.operation(operation).unwrap_or_else(|| self.interpreted(instruction));
            }
            Instruction::Write { stream, access: Access::Strided { base, offset, stride: stride @ (0 | 1) }, term }
                if streams[stream].combine == Combine::Add =>
            {
                let (mut value, is_overwritten) = (self.term(term), streams[stream].is_overwritten());
                if is_overwritten {
                    // Which turns −0 into 0, as adding it to a cleared entry does.
                    value = self.with_constant(0.0, Op::Add, value);
                }
                self.push(Task::Add(Target { stream, base, offset, is_sum: stride == 0, is_overwritten }, value));
            }
            _ => _ = self.interpreted(instruction),
        }
    }

    fn push(&mut self, task: Task) -> usize {
        self.tasks.push(task);
        self.tasks.len() - 1
    }

    fn interpreted(&mut self, mut instruction: Instruction) -> usize {
        if let Instruction::Compute { operation: Operation::Unary(op, x), .. } = instruction {
            return self.call(op, self.in_block[x as usize]);
        }
        for_each_input(&mut instruction, |block| *block = self.in_block[*block as usize] as u32);
        self.push(Task::Interpreted(instruction))
    }

    fn call(&mut self, op: Unary, x: usize) -> usize {
        *self.called.entry((op, x)).or_insert_with(|| {
            self.tasks
                .push(Task::Interpreted(Instruction::Compute { to: 0, operation: Operation::Unary(op, x as u32) }));
            self.tasks.len() - 1
        })
    }

    fn apply<const COUNT: usize>(&mut self, op: Op, inputs: [usize; COUNT]) -> usize {
        *self.applied.entry((op, inputs[..].into())).or_insert_with_key(|(op, inputs)| {
            self.tasks.push(Task::Apply(*op, inputs.clone()));
            self.tasks.len() - 1
        })
    }

    /// `constant op x`
    fn with_constant(&mut self, constant: f64, op: Op, x: usize) -> usize {
        let constant = self.constant(constant);
        self.apply(op, [constant, x])
    }

    fn constant(&mut self, value: f64) -> usize {
        *self.constants.entry(value.to_bits()).or_insert_with(|| {
            self.tasks.push(Task::Uniform(self.scalars.len() as u32));
            self.scalars.push(value);
            self.tasks.len() - 1
        })
    }

    fn operand(&mut self, operand: Operand) -> usize {
        match operand {
            Operand::Block(block) => self.in_block[block as usize],
            // Only the register of a constant starts as anything but 0.
            Operand::Uniform(register) if self.scalars[register as usize] != 0.0 => {
                self.constant(self.scalars[register as usize])
            }
            Operand::Uniform(register) => *self.uniforms.entry(register).or_insert_with(|| {
                self.tasks.push(Task::Uniform(register));
                self.tasks.len() - 1
            }),
        }
    }

    /// The `x` of a task that is `constant op x`.
    fn operand_beside(&mut self, constant: f64, op: Op, task: usize) -> Option<usize> {
        let constant = self.constant(constant);
        let Task::Apply(own, inputs) = &self.tasks[task] else { return None };
        (*own == op && inputs[0] == constant).then(|| inputs[1])
    }

    fn times(&mut self, a: usize, b: usize) -> usize {
        if b == self.constant(1.0) { a } else { self.apply(Op::Multiply, [a, b]) }
    }

    fn term(&mut self, Term { op, a, b }: Term) -> usize {
        let b = self.operand(b);
        self.binary(op, self.in_block[a as usize], b).expect("a term is a product or a comparison")
    }

    fn operation(&mut self, operation: Operation) -> Option<usize> {
        match operation {
            Operation::Unary(op, x) => self.unary(op, self.in_block[x as usize]),
            Operation::Binary(op, a, b) => {
                let [a, b] = [a, b].map(|operand| self.operand(operand));
                self.binary(op, a, b)
            }
            Operation::Fused(fusion, term, other) => {
                let (product, other) = (self.term(term), self.operand(other));
                Some(match fusion {
                    Fusion::ProductPlus => self.apply(Op::Add, [product, other]),
                    Fusion::ProductMinus => self.apply(Op::Subtract, [product, other]),
                    Fusion::MinusProduct => self.apply(Op::Subtract, [other, product]),
                })
            }
            Operation::Select(condition, branches) => {
                let condition = self.operand(condition);
                let mask = self.is_not_zero(condition);
                let [then, otherwise] = branches.map(|(branch, factor)| {
                    let [branch, factor] = [branch, Operand::Uniform(factor)].map(|operand| self.operand(operand));
                    self.times(branch, factor)
                });
                Some(self.apply(Op::Blend, [mask, then, otherwise]))
            }
            Operation::Column | Operation::Broadcast(_) | Operation::Load { .. } | Operation::Special(..) => None,
        }
    }

    fn is_not_zero(&mut self, x: usize) -> usize {
        self.operand_beside(1.0, Op::And, x).unwrap_or_else(|| self.with_constant(0.0, Op::NotEqual, x))
    }

    fn binary(&mut self, op: Binary, a: usize, b: usize) -> Option<usize> {
        let as_number = |lowering: &mut Lowering, comparison| {
            let mask = lowering.apply(comparison, [a, b]);
            lowering.with_constant(1.0, Op::And, mask)
        };
        Some(match op {
            Binary::Add => self.apply(Op::Add, [a, b]),
            Binary::Subtract => self.apply(Op::Subtract, [a, b]),
            Binary::Multiply => self.times(a, b),
            Binary::Divide => self.apply(Op::Divide, [a, b]),
            Binary::Chain => {
                let masks = [a, b].map(|factor| self.is_not_zero(factor));
                let (both, product) = (self.apply(Op::And, masks), self.times(a, b));
                self.apply(Op::And, [both, product])
            }
            Binary::Mod => {
                let quotient = self.apply(Op::Divide, [a, b]);
                let whole = self.apply(Op::Floor, [quotient]);
                let multiple = self.apply(Op::Multiply, [b, whole]);
                self.apply(Op::Subtract, [a, multiple])
            }
            Binary::Max | Binary::Min => {
                let wins =
                    if op == Binary::Max { self.apply(Op::LessEqual, [b, a]) } else { self.apply(Op::Less, [a, b]) };
                let is_nan = self.apply(Op::NotEqual, [a, a]);
                let takes_first = self.apply(Op::Or, [wins, is_nan]);
                self.apply(Op::Blend, [takes_first, a, b])
            }
            Binary::Less => as_number(self, Op::Less),
            Binary::LessEqual => as_number(self, Op::LessEqual),
            Binary::Equal => as_number(self, Op::Equal),
            Binary::NotEqual => as_number(self, Op::NotEqual),
            Binary::Pow | Binary::Atan2 | Binary::Hypot => return None,
        })
    }

    fn unary(&mut self, op: Unary, x: usize) -> Option<usize> {
        let [zero, one, minus_one] = [0.0, 1.0, -1.0].map(|value| self.constant(value));
        Some(match op {
            Unary::Frozen => x,
            Unary::Negate => self.with_constant(-0.0, Op::Xor, x),
            Unary::Abs => self.with_constant(-0.0, Op::AndNot, x),
            Unary::Square => self.apply(Op::Multiply, [x, x]),
            Unary::Power(exponent) => self.whole_power(x, exponent)?,
            Unary::Sqrt => self.apply(Op::Sqrt, [x]),
            Unary::Floor => self.apply(Op::Floor, [x]),
            Unary::Ceil => self.apply(Op::Ceil, [x]),
            Unary::Side | Unary::Sign => {
                let (is_negative, is_positive) = (self.apply(Op::Less, [x, zero]), self.apply(Op::Less, [zero, x]));
                let otherwise = if op == Unary::Side { one } else { self.apply(Op::Blend, [is_positive, one, x]) };
                self.apply(Op::Blend, [is_negative, minus_one, otherwise])
            }
            Unary::Sigmoid => {
                let small = self.exp_of_minus_size(x);
                let fraction = [self.apply(Op::Blend, [x, small, one]), self.apply(Op::Add, [one, small])];
                self.apply(Op::Divide, fraction)
            }
            Unary::Softplus => {
                let small = self.exp_of_minus_size(x);
                let terms = [self.apply(Op::Max, [zero, x]), self.call(Unary::Log1p, small)];
                self.apply(Op::Add, terms)
            }
            Unary::Tanh => {
                let grown = self.expm1_of_twice_size(x);
                let grown = self.with_constant(f64::MAX, Op::Min, grown);
                let denominator = self.with_constant(2.0, Op::Add, grown);
                let parts = [self.apply(Op::Divide, [grown, denominator]), self.with_constant(-0.0, Op::And, x)];
                self.apply(Op::Or, parts)
            }
            Unary::SechSquared => {
                let grown = self.expm1_of_twice_size(x);
                let denominator = self.with_constant(2.0, Op::Add, grown);
                let tail = self.with_constant(2.0, Op::Divide, denominator);
                let rest = self.with_constant(2.0, Op::Subtract, tail);
                self.apply(Op::Multiply, [tail, rest])
            }
            _ => return None,
        })
    }

    fn whole_power(&mut self, base: usize, exponent: i8) -> Option<usize> {
        let (size, mut power) = (exponent.unsigned_abs(), base);
        for bit in (0..size.checked_ilog2()?).rev() {
            power = self.apply(Op::Multiply, [power, power]);
            if size >> bit & 1 == 1 {
                power = self.apply(Op::Multiply, [power, base]);
            }
        }
        Some(if exponent < 0 { self.with_constant(1.0, Op::Divide, power) } else { power })
    }

    fn exp_of_minus_size(&mut self, x: usize) -> usize {
        let unsigned = self.operand_beside(-0.0, Op::Xor, x).unwrap_or(x);
        let minus_size = self.with_constant(-0.0, Op::Or, unsigned);
        self.call(Unary::Exp, minus_size)
    }

    fn expm1_of_twice_size(&mut self, x: usize) -> usize {
        let size = self.with_constant(-0.0, Op::AndNot, x);
        let twice = self.apply(Op::Add, [size, size]);
        self.call(Unary::Expm1, twice)
    }
}
