//! Deals tasks into turns. Even turns are interpreted, and each odd one is a loop of machine code.

use super::tasks::{Target, Task};
use crate::eval::kernel::Instruction;

pub fn is_interpreted(turn: usize) -> bool {
    turn.is_multiple_of(2)
}

fn is_off_its_turn(task: &Task, turn: usize) -> bool {
    !task.is_at_hand() && matches!(task, Task::Interpreted(_)) != is_interpreted(turn)
}

fn stream(task: &Task) -> Option<usize> {
    match *task {
        Task::Add(Target { stream, .. }, _)
        | Task::Interpreted(Instruction::Write { stream, .. } | Instruction::WriteAdjacent { stream, .. }) => {
            Some(stream)
        }
        _ => None,
    }
}

/// The turns that a write must come after an earlier one, so that each entry gets its terms in the interpreter's order.
fn wait(write: &Task, earlier: &Task, block_len: usize) -> Option<usize> {
    match (write, earlier) {
        _ if stream(write) != stream(earlier) => None,
        (Task::Add(a, _), Task::Add(b, _)) if a.never_overtakes(b, block_len) => Some(0),
        // Sums are added, in order, when their loop is over.
        (Task::Add(a, _), Task::Add(..)) => Some(usize::from(!a.is_sum())),
        _ => Some(0),
    }
}

/// Writes and assumptions come as early as they can, and all else as late, so that few values have to wait in blocks. What
/// those do not need has no turn, and nor has what is always at hand.
pub fn deal(tasks: &[Task], block_len: usize) -> Vec<Option<usize>> {
    let (mut earliest, mut writes) = (Vec::<usize>::with_capacity(tasks.len()), Vec::new());
    for (number, task) in tasks.iter().enumerate() {
        let mut turn = task.inputs().into_iter().map(|input| earliest[input]).max().unwrap_or(0);
        if stream(task).is_some() {
            let after = |&earlier: &usize| Some(earliest[earlier] + wait(task, &tasks[earlier], block_len)?);
            turn = writes.iter().filter_map(after).fold(turn, usize::max);
            writes.push(number);
        }
        earliest.push(turn + usize::from(is_off_its_turn(task, turn)));
    }
    let has_effect = |task: &Task| stream(task).is_some() || matches!(task, Task::Assume(..));
    let mut turns: Vec<_> = tasks.iter().zip(earliest).map(|(task, turn)| has_effect(task).then_some(turn)).collect();
    for (number, task) in tasks.iter().enumerate().rev() {
        let Some(turn) = turns[number] else { continue };
        for input in task.inputs().into_iter().filter(|&input| !tasks[input].is_at_hand()) {
            let latest = turn - usize::from(is_off_its_turn(&tasks[input], turn));
            turns[input] = Some(turns[input].map_or(latest, |known| known.min(latest)));
        }
    }
    turns
}
