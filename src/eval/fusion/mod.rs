//! Turns all that it can of a kernel into loops of machine code, each a [`Segment`]. The results are the interpreter's to
//! the bit, so a kernel can change over at any time.
//!
//! A speculative body leaves out the work that only rare numbers need: the masks of the chain rule, and the ends of the range
//! of `exp` and its kin. It reports if it met such a number, and a careful body is then run in its place.

mod lowering;
mod segment;
mod tasks;
#[cfg(test)]
mod tests;
mod turns;
mod versions;

use rustc_hash::FxHashMap;

use super::adjacent::merge_loads;
use super::codegen::for_each_input;
use super::kernel::{Body, DISPATCH_COST, Instruction, Kernel};
use crate::simd::native::{Inputs, Loop, Step};
use segment::Argument;
pub use segment::{Block, Segment};
use tasks::Task;
pub use versions::Versions;

/// A longer body would not stay in the instruction cache, and ordering its writes takes quadratic time.
const MOST_INSTRUCTIONS: usize = 2000;

/// `None` where machine code cannot be run, or would save nothing.
fn fuse(kernel: &Kernel, is_speculative: bool) -> Option<Body> {
    let plain = &kernel.plain;
    if plain.instructions.len() > MOST_INSTRUCTIONS {
        return None;
    }
    let tasks = lowering::lower(plain, &kernel.partition.streams, is_speculative);
    let turns = turns::deal(&tasks, kernel.block_len.min(kernel.rows.longest()));
    let mut last_read = vec![0; tasks.len()];
    for (task, turn) in tasks.iter().zip(&turns) {
        task.inputs().into_iter().for_each(|input| last_read[input] = last_read[input].max(turn.unwrap_or(0)));
    }

    let body = Body { scalars: plain.scalars.clone(), is_speculative, ..Body::default() };
    let mut writer = Writer { tasks: &tasks, last_read, block_of: vec![0; tasks.len()], taken: Vec::new(), body };
    for turn in 0..=turns.iter().flatten().copied().max()? {
        let due: Vec<usize> = (0..tasks.len()).filter(|&task| turns[task] == Some(turn)).collect();
        if turns::is_interpreted(turn) {
            let mut instructions = due.into_iter().map(|task| writer.interpreted(task, turn)).collect();
            merge_loads(&mut instructions);
            writer.body.instructions.append(&mut instructions);
        } else if !due.is_empty() {
            writer.segment(&due, turn)?;
        }
    }
    let body = Body { block_count: writer.taken.len(), ..writer.body };
    // On short blocks, what counts is starting the instructions, and a segment takes as long over that as two do.
    let dispatches = body.instructions.len() + body.segments.len();
    (kernel.block_len >= DISPATCH_COST || dispatches <= plain.instructions.len()).then_some(body)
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

    fn interpreted(&mut self, task: usize, turn: usize) -> Instruction {
        let Task::Interpreted(mut instruction) = self.tasks[task] else { unreachable!("the turn is even") };
        for_each_input(&mut instruction, |input| *input = self.block_of[*input as usize]);
        if let Instruction::Compute { to, .. } = &mut instruction {
            *to = self.keep(task, turn);
        }
        instruction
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
                        Task::Constant(value) => Step::Constant(value),
                        Task::Uniform(register) => Step::Uniform(register as usize),
                        Task::Read { source, at } => Step::Read { array: array(Argument::Source { source, at }) },
                        _ => Step::Read { array: array(Argument::Read(self.block_of[input])) },
                    });
                    steps.len() - 1
                })
            };
            let inputs: Inputs = self.tasks[task].inputs().into_iter().map(fetch).collect();
            step_of.insert(task, steps.len());
            steps.push(match self.tasks[task] {
                Task::Apply(op, _) => Step::Apply(op, inputs),
                Task::Assume(assumption, _) => Step::Assume(assumption, inputs[0]),
                Task::Add(target, _) if target.is_sum() => {
                    sums.push(target);
                    Step::Sum(inputs[0])
                }
                Task::Add(target, _) => {
                    let array = array(Argument::Added { target, spare: self.take_block(turn, turn) });
                    let value = inputs[0];
                    if target.is_overwritten { Step::Store { array, value } } else { Step::AddTo { array, value } }
                }
                Task::Constant(_) | Task::Uniform(_) | Task::Read { .. } | Task::Interpreted(_) => {
                    unreachable!("the turn is odd")
                }
            });
            if self.last_read[task] > turn {
                steps.push(Step::Store {
                    array: array(Argument::Stored(self.keep(task, turn))),
                    value: steps.len() - 1,
                });
            }
        }
        let code = Loop::new(&steps, &arguments.iter().map(Argument::stride).collect::<Vec<_>>())?;
        self.body.frame_len = self.body.frame_len.max(code.frame_len());
        self.body.instructions.push(Instruction::Segment(self.body.segments.len()));
        self.body.segments.push(Segment { code, arguments, sums });
        Some(())
    }
}
