//! Sweeps over a list of operations, on the values and partial derivatives at one point.

use std::sync::Arc;

use num_dual::Dual;

use super::program::{Instruction, Operation, PAIRS, StraightLine};
use crate::eval::dual::SecondOrder;
use crate::eval::number::Number;
use crate::graph::{Binary, Unary};
use crate::objective::Rounding;

/// The product of the chain rule, which is zero if either factor is.
fn chain(a: f64, b: f64) -> f64 {
    Binary::Chain.apply(a, b)
}

#[derive(Clone, Copy, Default)]
struct Partials {
    first: [f64; 2],
    /// In the order of [`PAIRS`].
    second: [f64; 3],
}

impl Partials {
    /// Sums and products are most of a model, and the rest goes through the table of rules.
    fn of(Instruction { operation, curves, .. }: &Instruction, [a, b]: [f64; 2]) -> Partials {
        let seeded = |value: f64, [u, v]: [bool; 2]| -> SecondOrder {
            Dual::new(Dual::new(value, f64::from(u)), Dual::new(f64::from(v), 0.0))
        };
        let (first, second) = match *operation {
            Operation::Constant(_) | Operation::Variable(_) => ([0.0; 2], [0.0; 3]),
            Operation::Binary(Binary::Add) => ([1.0; 2], [0.0; 3]),
            Operation::Binary(Binary::Subtract) => ([1.0, -1.0], [0.0; 3]),
            Operation::Binary(Binary::Multiply) => ([b, a], [0.0, 1.0, 0.0]),
            Operation::Unary(Unary::Square) => ([2.0 * a, 0.0], [2.0, 0.0, 0.0]),
            Operation::Unary(op) => {
                let result = SecondOrder::unary(op, seeded(a, [true; 2]));
                ([result.re.eps, 0.0], [result.eps.eps, 0.0, 0.0])
            }
            Operation::Binary(op) => {
                let by = |pair: [usize; 2]| {
                    SecondOrder::binary(
                        op,
                        seeded(a, pair.map(|side| side == 0)),
                        seeded(b, pair.map(|side| side == 1)),
                    )
                };
                let (mixed, pure) =
                    (by(PAIRS[1]), |number: usize| if curves[number] { by(PAIRS[number]).eps.eps } else { 0.0 });
                ([mixed.re.eps, mixed.eps.re], [pure(0), mixed.eps.eps, pure(2)])
            }
        };
        Partials { first, second: [0, 1, 2].map(|number| if curves[number] { second[number] } else { 0.0 }) }
    }

    /// The change of the first partial derivatives when the operands change.
    fn change(&self, [a, b]: [f64; 2]) -> [f64; 2] {
        let [aa, ab, bb] = self.second;
        [chain(aa, a) + chain(ab, b), chain(ab, a) + chain(bb, b)]
    }
}

pub struct Sweeps {
    program: Arc<StraightLine>,
    x: Vec<f64>,
    values: Vec<f64>,
    /// Empty until they are needed at this point.
    partials: Vec<Partials>,
    is_in_range: bool,
}

fn of_operands(instruction: &Instruction, entries: &[f64]) -> [f64; 2] {
    instruction.operands.map(|operand| entries[operand as usize])
}

impl Sweeps {
    pub fn new(program: Arc<StraightLine>) -> Sweeps {
        let values = vec![0.0; program.instructions.len()];
        Sweeps { values, program, x: Vec::new(), partials: Vec::new(), is_in_range: true }
    }

    fn visit(&mut self, x: &[f64]) {
        if self.x == x {
            return;
        }
        x.clone_into(&mut self.x);
        self.partials.clear();
        for (at, instruction) in self.program.instructions.iter().enumerate() {
            let [a, b] = of_operands(instruction, &self.values);
            self.values[at] = match instruction.operation {
                Operation::Constant(value) => value,
                Operation::Variable(variable) => x[variable as usize],
                Operation::Unary(op) => op.apply(a),
                Operation::Binary(op) => op.apply(a, b),
            };
        }
        let is_moderate = |value: f64| value == 0.0 || !value.is_finite() || value.powi(3).is_normal();
        self.is_in_range = self.values.iter().all(|&value| is_moderate(value));
    }

    /// Whether the derivatives can be trusted at `x`. A second one is about a result over two operands, and is held as one
    /// number, so three values together must not leave the range of an f64.
    pub fn is_in_range(&mut self, x: &[f64]) -> bool {
        self.visit(x);
        self.is_in_range
    }

    fn differentiate(&mut self, x: &[f64]) {
        self.visit(x);
        if self.partials.is_empty() {
            self.partials.extend(
                self.program
                    .instructions
                    .iter()
                    .map(|instruction| Partials::of(instruction, of_operands(instruction, &self.values))),
            );
        }
    }

    fn pick_rows(&self, entries: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(&self.program.rows).for_each(|(out, &row)| *out = entries[row as usize]);
    }

    fn pick_variables(&self, entries: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (instruction, &entry) in self.program.instructions.iter().zip(entries) {
            if let Operation::Variable(variable) = instruction.operation {
                out[variable as usize] = entry;
            }
        }
    }

    /// The rows and then the objective, each with its weight.
    fn roots<'a>(&'a self, weights: &'a [f64]) -> impl Iterator<Item = (usize, f64)> + 'a {
        self.program
            .rows
            .iter()
            .chain([&self.program.objective])
            .map(|&root| root as usize)
            .zip(weights.iter().copied())
    }

    pub fn rows(&mut self, x: &[f64], out: &mut [f64]) {
        self.visit(x);
        self.pick_rows(&self.values, out);
    }

    pub fn value(&mut self, x: &[f64], weights: &[f64]) -> f64 {
        self.visit(x);
        self.roots(weights).map(|(root, weight)| chain(weight, self.values[root])).sum()
    }

    fn tangents(&self, direction: &[f64]) -> Vec<f64> {
        let mut tangents = vec![0.0; self.values.len()];
        for (at, (instruction, Partials { first, .. })) in
            self.program.instructions.iter().zip(&self.partials).enumerate()
        {
            let [a, b] = of_operands(instruction, &tangents);
            tangents[at] = match instruction.operation {
                Operation::Variable(variable) => direction[variable as usize],
                _ => chain(first[0], a) + chain(first[1], b),
            };
        }
        tangents
    }

    /// Carries `entries` back to the variables. `extra` gives what an operation adds for each of its operands.
    fn sweep_back(&self, mut entries: Vec<f64>, extra: impl Fn(usize, &Instruction) -> [f64; 2]) -> Vec<f64> {
        for (at, (instruction, partials)) in self.program.instructions.iter().zip(&self.partials).enumerate().rev() {
            let (entry, extra) = (entries[at], extra(at, instruction));
            (0..2).for_each(|side| {
                entries[instruction.operands[side] as usize] += chain(entry, partials.first[side]) + extra[side]
            });
        }
        entries
    }

    fn adjoints(&mut self, x: &[f64], weights: &[f64]) -> Vec<f64> {
        self.differentiate(x);
        let mut seeds = vec![0.0; self.values.len()];
        self.roots(weights).for_each(|(root, weight)| seeds[root] += weight);
        self.sweep_back(seeds, |_, _| [0.0; 2])
    }

    pub fn gradient(&mut self, x: &[f64], weights: &[f64], out: &mut [f64]) {
        let adjoints = self.adjoints(x, weights);
        self.pick_variables(&adjoints, out);
    }

    pub fn jacobian_vector(&mut self, x: &[f64], direction: &[f64], out: &mut [f64]) {
        self.differentiate(x);
        self.pick_rows(&self.tangents(direction), out);
    }

    pub fn hessian_vector(&mut self, x: &[f64], weights: &[f64], direction: &[f64], out: &mut [f64]) {
        let (adjoints, tangents) = (self.adjoints(x, weights), self.tangents(direction));
        let bend = |at: usize, instruction: &Instruction| {
            self.partials[at].change(of_operands(instruction, &tangents)).map(|change| chain(adjoints[at], change))
        };
        self.pick_variables(&self.sweep_back(vec![0.0; adjoints.len()], bend), out);
    }

    /// A sweep back over each row's own operations.
    pub fn jacobian(&mut self, x: &[f64]) -> Vec<f64> {
        self.differentiate(x);
        let StraightLine { instructions, rows, behind_rows, jacobian, dimension, .. } = &*self.program;
        let (mut adjoints, mut slopes, mut entries) =
            (vec![0.0; instructions.len()], vec![0.0; *dimension], Vec::with_capacity(jacobian.indices.len()));
        for (row, &root) in rows.iter().enumerate() {
            adjoints[root as usize] = 1.0;
            for at in behind_rows.list(row).iter().rev().map(|&at| at as usize) {
                let (adjoint, Instruction { operation, operands, .. }) =
                    (std::mem::take(&mut adjoints[at]), instructions[at]);
                match operation {
                    Operation::Variable(variable) => slopes[variable as usize] = adjoint,
                    _ => (0..2).for_each(|side| {
                        adjoints[operands[side] as usize] += chain(adjoint, self.partials[at].first[side])
                    }),
                }
            }
            entries.extend(jacobian.list(row).iter().map(|&variable| slopes[variable as usize]));
        }
        entries
    }

    /// The sparse gradients of the operands of nonlinear operations, forwards.
    fn operand_gradients(&self) -> Vec<f64> {
        let StraightLine { instructions, gradients, dimension, .. } = &*self.program;
        let (mut entries, mut sums) = (vec![1.0; gradients.indices.len()], vec![0.0; *dimension]);
        for (at, Instruction { operation, operands, .. }) in instructions.iter().enumerate() {
            if gradients.places(at).is_empty() || matches!(operation, Operation::Variable(_)) {
                continue;
            }
            for (&operand, &partial) in operands.iter().zip(&self.partials[at].first) {
                gradients
                    .places(operand as usize)
                    .for_each(|place| sums[gradients.indices[place] as usize] += chain(partial, entries[place]));
            }
            gradients
                .places(at)
                .for_each(|place| entries[place] = std::mem::take(&mut sums[gradients.indices[place] as usize]));
        }
        entries
    }

    /// Each nonlinear operation adds its adjoint times its second derivatives, spread by the gradients of its operands.
    pub fn hessian(&mut self, x: &[f64], weights: &[f64]) -> Vec<f64> {
        let (adjoints, slopes, program) = (self.adjoints(x, weights), self.operand_gradients(), &self.program);
        let (mut entries, mut places, variables) =
            (vec![0.0; program.hessian.indices.len()], program.hessian_places.iter(), &program.gradients.indices);
        program.for_each_curvature(|at, number, [left, right]| {
            let curvature = chain(adjoints[at], self.partials[at].second[number]);
            for place in left {
                let (factor, end) = (chain(curvature, slopes[place]), if number == 1 { right.end } else { place + 1 });
                for (other, &target) in (right.start..end).zip(&mut places) {
                    // A mixed derivative stands for its mirror image too, and on the diagonal the two meet.
                    let copies = 1.0 + f64::from(number == 1 && variables[place] == variables[other]);
                    entries[target as usize] += copies * chain(factor, slopes[other]);
                }
            }
        });
        entries
    }

    /// The bound of [`crate::graph::Graph::array_rounding`] on each operation, in units of ε.
    fn errors(&self) -> Vec<f64> {
        let mut errors = vec![0.0; self.values.len()];
        for (at, instruction) in self.program.instructions.iter().enumerate() {
            let ([a, b], first) = (of_operands(instruction, &errors), self.partials[at].first);
            let own = if matches!(instruction.operation, Operation::Constant(_)) { 0.0 } else { self.values[at].abs() };
            errors[at] = own + chain(first[0].abs(), a) + chain(first[1].abs(), b);
        }
        errors
    }

    pub fn row_rounding(&mut self, x: &[f64], out: &mut [f64]) {
        self.differentiate(x);
        self.pick_rows(&self.errors(), out);
    }

    /// In units of ε.
    pub fn rounding(&mut self, x: &[f64], weights: &[f64]) -> Rounding {
        let (adjoints, errors) = (self.adjoints(x, weights), self.errors());
        let (mut of_adjoints, mut value, mut largest) = (vec![0.0; errors.len()], 0.0, (0.0, None));
        for (at, instruction) in self.program.instructions.iter().enumerate().rev() {
            let (Partials { first, second }, adjoint) = (self.partials[at], adjoints[at].abs());
            of_adjoints[at] += adjoint;
            let of_partials =
                Partials { first, second: second.map(f64::abs) }.change(of_operands(instruction, &errors));
            for side in 0..2 {
                of_adjoints[instruction.operands[side] as usize] +=
                    chain(of_adjoints[at], first[side].abs()) + chain(adjoint, of_partials[side]);
            }
            let share = Some(chain(adjoint, self.values[at].abs())).filter(|share| share.is_finite());
            if let (Operation::Unary(_) | Operation::Binary(_), Some(share)) = (instruction.operation, share) {
                value += share;
                largest = if share > largest.0 { (share, self.program.origins[at].or(largest.1)) } else { largest };
            }
        }
        let mut gradient = vec![0.0; x.len()];
        self.pick_variables(&of_adjoints, &mut gradient);
        Rounding { value, gradient, site: largest.1 }
    }

    /// Whether no root or power is at the point where its slope or its curvature is infinite.
    pub fn is_regular(&mut self, x: &[f64]) -> bool {
        self.differentiate(x);
        let is_at_zero = |at: usize| {
            matches!(self.program.instructions[at].operation, Operation::Binary(Binary::Pow | Binary::Hypot))
                && self.values[at] == 0.0
        };
        self.partials
            .iter()
            .enumerate()
            .all(|(at, partials)| partials.second.iter().all(|entry| entry.is_finite()) && !is_at_zero(at))
    }
}
