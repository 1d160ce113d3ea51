//! Turns the arithmetic between a kernel's loads, calls and scattered writes into loops of machine code. The results
//! are the interpreter's to the bit, so a kernel can change over at any time.
//!
//! The work is dealt into turns. Even turns are interpreted, and each odd one is a [`Segment`].

mod lowering;
mod segment;
#[cfg(test)]
mod tests;

use rustc_hash::FxHashMap;

use super::codegen::for_each_input;
use super::kernel::{Body, DISPATCH_COST, Instruction, Kernel};
use crate::simd::native::{Inputs, Loop, Step};
use lowering::{Lowering, Target, Task};
use segment::Argument;
pub use segment::Segment;

/// A longer body would not stay in the instruction cache, and ordering its writes takes quadratic time.
const MOST_INSTRUCTIONS: usize = 2000;

/// `None` where machine code cannot be run, or would save nothing.
pub fn fuse(kernel: &Kernel) -> Option<Body> {
    let plain = &kernel.plain;
    if plain.instructions.len() > MOST_INSTRUCTIONS {
        return None;
    }
    let mut lowering = Lowering::new(&plain.scalars, plain.block_count);
    plain.instructions.iter().for_each(|&instruction| lowering.add(instruction, &kernel.partition.streams));
    let Lowering { tasks, scalars, .. } = lowering;
    let turns = turns(&tasks, kernel.block_len);
    let mut last_read = vec![0; tasks.len()];
    for (task, turn) in tasks.iter().zip(&turns) {
        task.inputs().into_iter().for_each(|input| last_read[input] = last_read[input].max(turn.unwrap_or(0)));
    }

    let body = Body { instructions: Vec::new(), segments: Vec::new(), block_count: 0, scalars };
    let mut writer = Writer { tasks: &tasks, last_read, block_of: vec![0; tasks.len()], taken: Vec::new(), body };
    for turn in 0..=turns.iter().flatten().copied().max()? {
        let due: Vec<usize> = (0..tasks.len()).filter(|&task| turns[task] == Some(turn)).collect();
        if is_interpreted(turn) {
            due.into_iter().for_each(|task| writer.interpreted(task, turn));
        } else if !due.is_empty() {
            writer.segment(&due, turn)?;
        }
    }
    let body = Body { block_count: writer.taken.len(), ..writer.body };
    // On short blocks, what counts is starting the instructions, and a segment takes as long over that as two do.
    let dispatches = body.instructions.len() + body.segments.len();
    (kernel.block_len >= DISPATCH_COST || dispatches <= plain.instructions.len()).then_some(body)
}

fn is_interpreted(turn: usize) -> bool {
    turn.is_multiple_of(2)
}

impl Task {
    fn inputs(&self) -> Inputs {
        let mut inputs = Inputs::new();
        match self.clone() {
            Task::Uniform(_) => {}
            Task::Apply(_, operands) => inputs = operands,
            Task::Add(_, value) => inputs.push(value),
            Task::Interpreted(mut instruction) => for_each_input(&mut instruction, |task| inputs.push(*task as usize)),
        }
        inputs
    }

    fn is_off_its_turn(&self, turn: usize) -> bool {
        matches!(self, Task::Interpreted(_)) != is_interpreted(turn)
    }

    fn stream(&self) -> Option<usize> {
        match *self {
            Task::Add(Target { stream, .. }, _) | Task::Interpreted(Instruction::Write { stream, .. }) => Some(stream),
            _ => None,
        }
    }

    /// The turns that a write must come after an earlier one, so that each entry gets its terms in the interpreter's order.
    fn wait_for(&self, earlier: &Task, block_len: usize) -> Option<usize> {
        match (self, earlier) {
            _ if self.stream().is_none() || self.stream() != earlier.stream() => None,
            (Task::Add(a, _), Task::Add(b, _)) if a.is_clear_of(b, block_len) => None,
            (Task::Add(a, _), Task::Add(b, _)) => Some(usize::from(!(a.is_sum && b.is_sum))),
            _ => Some(0),
        }
    }
}

/// Writes come as early as they can, and all else as late, so that few values have to wait in blocks. What no write needs
/// has no turn, and nor has a scalar.
fn turns(tasks: &[Task], block_len: usize) -> Vec<Option<usize>> {
    let mut earliest = Vec::new();
    for task in tasks {
        let operands = task.inputs().into_iter().map(|input| earliest[input]);
        let writes = tasks.iter().zip(&earliest).take_while(|_| task.stream().is_some());
        let waits = writes.filter_map(|(earlier, turn)| Some(turn + task.wait_for(earlier, block_len)?));
        let turn: usize = operands.chain(waits).max().unwrap_or(0);
        earliest.push(turn + usize::from(task.is_off_its_turn(turn)));
    }
    let mut turns: Vec<_> = tasks.iter().zip(earliest).map(|(task, turn)| task.stream().map(|_| turn)).collect();
    for (number, task) in tasks.iter().enumerate().rev() {
        let Some(turn) = turns[number] else { continue };
        for input in task.inputs().into_iter().filter(|&input| !matches!(tasks[input], Task::Uniform(_))) {
            let latest = turn - usize::from(tasks[input].is_off_its_turn(turn));
            turns[input] = Some(turns[input].map_or(latest, |known| known.min(latest)));
        }
    }
    turns
}

struct Writer<'a> {
    tasks: &'a [Task],
    /// The last turn that reads each task.
    last_read: Vec<usize>,
    block_of: Vec<u32>,
    /// The last turn that needs each block.
    taken: Vec<usize>,
    body: Body,
}

impl Writer<'_> {
    fn take_block(&mut self, turn: usize, until: usize) -> u32 {
        let block = self.taken.iter().position(|&last| last < turn).unwrap_or(self.taken.len());
        self.taken.resize(self.taken.len().max(block + 1), 0);
        self.taken[block] = until;
        block as u32
    }

    fn keep(&mut self, task: usize, turn: usize) -> u32 {
        self.block_of[task] = self.take_block(turn, self.last_read[task]);
        self.block_of[task]
    }

    fn interpreted(&mut self, task: usize, turn: usize) {
        let Task::Interpreted(mut instruction) = self.tasks[task] else { unreachable!("the turn is even") };
        for_each_input(&mut instruction, |input| *input = self.block_of[*input as usize]);
        if let Instruction::Compute { to, .. } = &mut instruction {
            *to = self.keep(task, turn);
        }
        self.body.instructions.push(instruction);
    }

    fn segment(&mut self, due: &[usize], turn: usize) -> Option<()> {
        let (mut steps, mut arguments, mut sums) = (Vec::new(), Vec::new(), Vec::new());
        let mut step_of: FxHashMap<usize, usize> = FxHashMap::default();
        let mut array = |argument| {
            arguments.push(argument);
            arguments.len() - 1
        };
        for &task in due {
            let fetch = |input: usize| {
                *step_of.entry(input).or_insert_with(|| {
                    steps.push(match self.tasks[input] {
                        Task::Uniform(register) => Step::Uniform(register as usize),
                        _ => Step::Read { array: array(Argument::Read(self.block_of[input])) },
                    });
                    steps.len() - 1
                })
            };
            let inputs: Inputs = self.tasks[task].inputs().into_iter().map(fetch).collect();
            step_of.insert(task, steps.len());
            steps.push(match self.tasks[task] {
                Task::Apply(op, _) => Step::Apply(op, inputs),
                Task::Add(target, _) if target.is_sum => {
                    sums.push(target);
                    Step::Sum(inputs[0])
                }
                Task::Add(target, _) => {
                    let array = array(Argument::Added { target, spare: self.take_block(turn, turn) });
                    let value = inputs[0];
                    if target.is_overwritten { Step::Store { array, value } } else { Step::AddTo { array, value } }
                }
                Task::Uniform(_) | Task::Interpreted(_) => unreachable!("the turn is odd"),
            });
            if self.last_read[task] > turn {
                steps.push(Step::Store {
                    array: array(Argument::Stored(self.keep(task, turn))),
                    value: steps.len() - 1,
                });
            }
        }
        self.body.instructions.push(Instruction::Segment(self.body.segments.len()));
        self.body.segments.push(Segment { code: Loop::new(&steps)?, arguments, sums });
        Some(())
    }
}
