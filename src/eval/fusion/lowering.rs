//! From a kernel's instructions to [`Tasks`]. Each formula gives the bits of the interpreter's own.

use super::tasks::{Target, Task, Tasks};
use crate::eval::codegen::for_each_input;
use crate::eval::kernel::{Access, Adjacent, Body, Instruction, Operand, Operation, Term};
use crate::eval::number::Fusion;
use crate::eval::partition::Stream;
use crate::graph::{Binary, Combine, Special, Unary};
use crate::simd::adjacent::MOST_ADJACENT;
use crate::simd::math::Elementary;
use crate::simd::native::{Assumption, LONGEST_STRIDE, Op};

/// Two tasks for one number. Those that nothing needs are dropped later.
#[derive(Clone, Copy, Default)]
struct Value {
    exact: usize,
    /// With plain products in the chain rule. It is then either NaN, or right but for the sign of a zero, which is lost when
    /// it is added to an array.
    quick: usize,
}

impl From<usize> for Value {
    fn from(exact: usize) -> Value {
        Value { exact, quick: exact }
    }
}

struct Lowering<'a> {
    tasks: Tasks,
    scalars: &'a [f64],
    is_speculative: bool,
    /// What each block holds by now.
    in_block: Vec<Value>,
}

pub fn lower(plain: &Body, streams: &[Stream], is_speculative: bool) -> Vec<Task> {
    let in_block = vec![Value::default(); plain.block_count];
    let mut lowering = Lowering { tasks: Tasks::default(), scalars: &plain.scalars, is_speculative, in_block };
    for &instruction in &plain.instructions {
        match instruction {
            Instruction::Compute { to, operation } => {
                let value = lowering.operation(operation);
                lowering.in_block[to as usize] = value.unwrap_or_else(|| lowering.interpreted(instruction).into());
            }
            Instruction::Write { stream, access, term } => lowering.write((stream, &streams[stream]), access, term),
            Instruction::WriteAdjacent { stream, at, terms } => lowering.write_adjacent(stream, at, terms),
            Instruction::Segment(_) | Instruction::LoadAdjacent { .. } => unreachable!("a plain body has none"),
        }
    }
    lowering.tasks.list
}

impl Lowering<'_> {
    fn interpreted(&mut self, mut instruction: Instruction) -> usize {
        for_each_input(&mut instruction, |block| *block = self.in_a_block(self.in_block[*block as usize].exact));
        self.tasks.push(Task::Interpreted(instruction))
    }

    /// The same value from a task that fills a block, as the interpreter needs.
    fn in_a_block(&mut self, task: usize) -> u32 {
        let task = match self.tasks.list[task] {
            Task::Read { source, at } => {
                let operation = Operation::Load { source, access: Access::Strided(at) };
                self.tasks.push(Task::Interpreted(Instruction::Compute { to: 0, operation }))
            }
            Task::Constant(_) | Task::Uniform(_) => self.tasks.apply(Op::Or, &[task, task]),
            _ => task,
        };
        task as u32
    }

    fn write(&mut self, (number, stream): (usize, &Stream), mut access: Access, term: Term) {
        if stream.combine == Combine::Max {
            self.interpreted(Instruction::Write { stream: number, access, term });
            return;
        }
        // A sum's total shows a NaN at no cost.
        let is_sum = matches!(access, Access::Strided(at) if at.stride == 0);
        let quick = if is_sum { self.term(term).quick } else { self.checked_term(term) };
        let is_overwritten = stream.is_overwritten();
        match &mut access {
            &mut Access::Strided(at)
                if matches!(at.stride, 0 | 1)
                    || (at.is_inside && !stream.is_split && at.stride.unsigned_abs() <= LONGEST_STRIDE) =>
            {
                // Adding 0 turns −0 into 0, as adding to a cleared entry does.
                let value = if is_overwritten { self.tasks.with_constant(0.0, Op::Add, quick) } else { quick };
                self.tasks.push(Task::Add(Target { stream: number, at, is_overwritten }, value));
                return;
            }
            Access::Strided(_) => {}
            Access::Gathered { positions, .. } => {
                *positions = self.in_a_block(self.in_block[*positions as usize].exact)
            }
        }
        let term = Term { op: Binary::Multiply, a: self.in_a_block(quick), b: Operand::One };
        self.tasks.push(Task::Interpreted(Instruction::Write { stream: number, access, term }));
    }

    fn write_adjacent(&mut self, stream: usize, mut at: Adjacent, mut terms: [Term; MOST_ADJACENT]) {
        for term in &mut terms[..at.width] {
            let quick = self.checked_term(*term);
            *term = Term { op: Binary::Multiply, a: self.in_a_block(quick), b: Operand::One };
        }
        at.positions = self.in_a_block(self.in_block[at.positions as usize].exact);
        self.tasks.push(Task::Interpreted(Instruction::WriteAdjacent { stream, at, terms }));
    }

    /// The quick value of a term, which is reported if it is NaN.
    fn checked_term(&mut self, term: Term) -> usize {
        let Value { exact, quick } = self.term(term);
        if quick != exact {
            self.tasks.assume(Assumption::IsNotNan, quick);
        }
        quick
    }

    fn operand(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Block(block) => self.in_block[block as usize],
            Operand::One => self.tasks.constant(1.0).into(),
            // Only the register of a constant starts as anything but 0.
            Operand::Uniform(register) if self.scalars[register as usize] != 0.0 => {
                self.tasks.constant(self.scalars[register as usize]).into()
            }
            Operand::Uniform(register) => self.tasks.uniform(register).into(),
        }
    }

    /// For an operation that passes on a NaN, and whose result depends on the sign of a zero only if it is zero too.
    fn both<const COUNT: usize>(&mut self, op: Op, inputs: [Value; COUNT]) -> Value {
        let exact = self.tasks.apply(op, &inputs.map(|input| input.exact));
        Value { exact, quick: self.tasks.apply(op, &inputs.map(|input| input.quick)) }
    }

    fn term(&mut self, Term { op, a, b }: Term) -> Value {
        let b = self.operand(b);
        self.binary(op, self.in_block[a as usize], b).expect("a term is a product or a comparison")
    }

    fn operation(&mut self, operation: Operation) -> Option<Value> {
        match operation {
            Operation::Load { source, access: Access::Strided(at) }
                if at.is_inside && at.stride.unsigned_abs() <= LONGEST_STRIDE =>
            {
                Some(self.tasks.push(Task::Read { source, at }).into())
            }
            Operation::Broadcast(register) => Some(self.operand(Operand::Uniform(register))),
            Operation::Unary(Unary::Negate, x) => {
                let sign = self.tasks.constant(-0.0).into();
                Some(self.both(Op::Xor, [sign, self.in_block[x as usize]]))
            }
            Operation::Unary(op, x) => self.unary(op, self.in_block[x as usize].exact).map(Value::from),
            Operation::Binary(op, a, b) => {
                let [a, b] = [a, b].map(|operand| self.operand(operand));
                self.binary(op, a, b)
            }
            Operation::Fused(fusion, term, other) => {
                let (product, other) = (self.term(term), self.operand(other));
                Some(match fusion {
                    Fusion::ProductPlus => self.both(Op::Add, [product, other]),
                    Fusion::ProductMinus => self.both(Op::Subtract, [product, other]),
                    Fusion::MinusProduct => self.both(Op::Subtract, [other, product]),
                })
            }
            Operation::Select(condition, branches) => {
                let condition = self.operand(condition).exact;
                let mask = self.is_not_zero(condition).into();
                let [then, otherwise] = branches.map(|(branch, factor)| {
                    let factors = [branch, Operand::Uniform(factor)].map(|operand| self.operand(operand));
                    self.both(Op::Multiply, factors)
                });
                Some(self.both(Op::Blend, [mask, then, otherwise]))
            }
            Operation::Special(Special::PowerBelow, [base, _, power]) if self.is_speculative => {
                let [base, power] = [base, power].map(|operand| self.operand(operand).exact);
                let quotient = self.tasks.apply(Op::Divide, &[power, base]);
                [power, quotient].into_iter().for_each(|value| self.assume_normal(value));
                Some(quotient.into())
            }
            Operation::Column | Operation::Load { .. } | Operation::Special(..) => None,
        }
    }

    fn assume_normal(&mut self, x: usize) {
        let size = self.tasks.with_constant(-0.0, Op::AndNot, x);
        let [least, most] = [f64::MIN_POSITIVE, f64::MAX].map(|limit| self.tasks.constant(limit));
        let is_within = [[least, size], [size, most]].map(|pair| self.tasks.apply(Op::LessEqual, &pair));
        let is_normal = self.tasks.apply(Op::And, &is_within);
        self.tasks.assume(Assumption::IsSet, is_normal);
    }

    fn is_not_zero(&mut self, x: usize) -> usize {
        let tasks = &mut self.tasks;
        tasks.operand_beside(1.0, Op::And, x).unwrap_or_else(|| tasks.with_constant(0.0, Op::NotEqual, x))
    }

    fn binary(&mut self, op: Binary, left: Value, right: Value) -> Option<Value> {
        let (tasks, a, b) = (&mut self.tasks, left.exact, right.exact);
        let mut as_number = |comparison| {
            let mask = tasks.apply(comparison, &[a, b]);
            tasks.with_constant(1.0, Op::And, mask).into()
        };
        Some(match op {
            Binary::Add => self.both(Op::Add, [left, right]),
            Binary::Subtract => self.both(Op::Subtract, [left, right]),
            Binary::Multiply => self.both(Op::Multiply, [left, right]),
            Binary::Divide => self.both(Op::Divide, [left, b.into()]),
            Binary::Chain => {
                let (masks, product) = ([a, b].map(|x| self.is_not_zero(x)), self.both(Op::Multiply, [left, right]));
                let has_no_zero = self.tasks.apply(Op::And, &masks);
                let exact = self.tasks.apply(Op::And, &[has_no_zero, product.exact]);
                Value { exact, quick: if self.is_speculative { product.quick } else { exact } }
            }
            Binary::Mod => {
                let quotient = tasks.apply(Op::Divide, &[a, b]);
                let whole = tasks.apply(Op::Floor, &[quotient]);
                let multiple = tasks.apply(Op::Multiply, &[b, whole]);
                tasks.apply(Op::Subtract, &[a, multiple]).into()
            }
            Binary::Max | Binary::Min => {
                let wins = if op == Binary::Max {
                    tasks.apply(Op::LessEqual, &[b, a])
                } else {
                    tasks.apply(Op::Less, &[a, b])
                };
                let is_nan = tasks.apply(Op::NotEqual, &[a, a]);
                let takes_first = tasks.apply(Op::Or, &[wins, is_nan]);
                tasks.apply(Op::Blend, &[takes_first, a, b]).into()
            }
            Binary::Less => as_number(Op::Less),
            Binary::LessEqual => as_number(Op::LessEqual),
            Binary::Equal => as_number(Op::Equal),
            Binary::NotEqual => as_number(Op::NotEqual),
            Binary::Pow | Binary::Atan2 | Binary::Hypot => return None,
        })
    }

    fn unary(&mut self, op: Unary, x: usize) -> Option<usize> {
        let tasks = &mut self.tasks;
        let function = match op {
            Unary::Frozen => return Some(x),
            Unary::Abs => return Some(tasks.with_constant(-0.0, Op::AndNot, x)),
            Unary::Square => return Some(tasks.apply(Op::Multiply, &[x, x])),
            Unary::Power(exponent) => return self.whole_power(x, exponent),
            Unary::Sqrt => return Some(tasks.apply(Op::Sqrt, &[x])),
            Unary::Floor => return Some(tasks.apply(Op::Floor, &[x])),
            Unary::Ceil => return Some(tasks.apply(Op::Ceil, &[x])),
            Unary::Side | Unary::Sign => {
                let [zero, one, minus_one] = [0.0, 1.0, -1.0].map(|value| tasks.constant(value));
                let [is_negative, is_positive] = [[x, zero], [zero, x]].map(|pair| tasks.apply(Op::Less, &pair));
                let otherwise = if op == Unary::Side { one } else { tasks.apply(Op::Blend, &[is_positive, one, x]) };
                return Some(tasks.apply(Op::Blend, &[is_negative, minus_one, otherwise]));
            }
            Unary::Exp => Elementary::Exp,
            Unary::Expm1 => Elementary::Expm1,
            Unary::Log => Elementary::Log,
            Unary::Log1p => Elementary::Log1p,
            Unary::Sin => Elementary::Sin,
            Unary::Cos => Elementary::Cos,
            Unary::Sinh => Elementary::Sinh,
            Unary::Cosh => Elementary::Cosh,
            Unary::Tanh => Elementary::Tanh,
            Unary::SechSquared => Elementary::SechSquared,
            Unary::Sigmoid => Elementary::Sigmoid,
            Unary::Softplus => Elementary::Softplus,
            _ => return None,
        };
        Some(tasks.inline(&function.steps(self.is_speculative)?, x))
    }

    fn whole_power(&mut self, base: usize, exponent: i8) -> Option<usize> {
        let (size, mut power) = (exponent.unsigned_abs(), base);
        for bit in (0..size.checked_ilog2()?).rev() {
            power = self.tasks.apply(Op::Multiply, &[power, power]);
            if size >> bit & 1 == 1 {
                power = self.tasks.apply(Op::Multiply, &[power, base]);
            }
        }
        Some(if exponent < 0 { self.tasks.with_constant(1.0, Op::Divide, power) } else { power })
    }
}
