//! Gathers and scatters that reach adjacent entries, as `P[node[k], 1]` and `P[node[k], 2]` do, as one instruction.

use super::fusion::Block;
use super::kernel::{Access, Adjacent, Instruction, Operand, Operation};
use super::number::{Number, origin_of};
use super::partition::Stream;
use crate::graph::{Binary, Combine};
use crate::simd::adjacent::{MOST_ADJACENT, Positions, gather};

/// An instruction that reaches one entry at each position.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Single {
    /// A source or a stream.
    array: usize,
    positions: u32,
    offset: isize,
    place: usize,
}

/// Each write waits for the last of its group, so no block may be filled twice in `body`.
pub fn merge_writes(body: &mut Vec<Instruction>, streams: &[Stream]) {
    let single = |instruction: &Instruction| match *instruction {
        Instruction::Write { stream, access: Access::Gathered { positions, offset }, term }
            if streams[stream].combine == Combine::Add
                && term.op == Binary::Multiply
                && !matches!(term.b, Operand::Block(_)) =>
        {
            Some(((stream, positions, offset), term))
        }
        _ => None,
    };
    merge(body, single, usize::max, |stream, at, terms| Instruction::WriteAdjacent { stream, at, terms });
}

/// Each load moves up to the first of its group, so no block may hold two values in the course of `body`.
pub fn merge_loads(body: &mut Vec<Instruction>) {
    let single = |instruction: &Instruction| match *instruction {
        Instruction::Compute {
            to,
            operation: Operation::Load { source, access: Access::Gathered { positions, offset } },
        } => Some(((source as usize, positions, offset), to)),
        _ => None,
    };
    merge(body, single, usize::min, |source, at, to| Instruction::LoadAdjacent { source: source as u32, at, to });
}

/// `single` gives an instruction's array, positions and offset, and its part in a merged one.
fn merge<Part: Copy>(
    body: &mut Vec<Instruction>,
    single: impl Fn(&Instruction) -> Option<((usize, u32, isize), Part)>,
    choose_place: fn(usize, usize) -> usize,
    merged: impl Fn(usize, Adjacent, [Part; MOST_ADJACENT]) -> Instruction,
) {
    let mut singles: Vec<(Single, Part)> = (body.iter().enumerate())
        .filter_map(|(place, instruction)| {
            let ((array, positions, offset), part) = single(instruction)?;
            Some((Single { array, positions, offset, place }, part))
        })
        .collect();
    singles.sort_unstable_by_key(|&(single, _)| single);
    let follows = |(a, _): &(Single, Part), (b, _): &(Single, Part)| {
        (a.array, a.positions, a.offset + 1) == (b.array, b.positions, b.offset)
    };
    if singles.len() < 2 {
        return;
    }
    let mut is_merged = vec![false; body.len()];
    for group in singles.chunk_by(follows).flat_map(|run| run.chunks(MOST_ADJACENT)).filter(|group| group.len() > 1) {
        let Single { array, positions, offset, place } = group[0].0;
        let place = group.iter().map(|(single, _)| single.place).fold(place, choose_place);
        group.iter().for_each(|(single, _)| is_merged[single.place] = single.place != place);
        let parts = std::array::from_fn(|at| group[at.min(group.len() - 1)].1);
        body[place] = merged(array, Adjacent { positions, offset, width: group.len() }, parts);
    }
    let mut is_merged = is_merged.into_iter();
    body.retain(|_| is_merged.next() == Some(false));
}

/// Runs an [`Instruction::LoadAdjacent`].
pub fn load_adjacent<T: Number>(block: Block<T>, source: u32, at: Adjacent, to: &[u32; MOST_ADJACENT]) {
    let Block { len, memory, blocks, block_len, aliases, .. } = block;
    let blocks = T::as_reals_mut(blocks).expect("only f64 has segments");
    // A place beyond the width gets no entries.
    let stretch = |block: u32, len: usize| block as usize * block_len..block as usize * block_len + len;
    let [a, b, c, d] = std::array::from_fn(|place| if place < at.width { stretch(to[place], len) } else { 0..0 });
    let [own, out @ ..] =
        &mut blocks.get_disjoint_mut([stretch(at.positions, len), a, b, c, d]).expect("the blocks are distinct");
    let numbers = aliases[at.positions as usize].and_then(T::as_reals).unwrap_or(own);
    let values = T::as_reals(memory.read(source)).expect("only f64 has segments");
    gather(values, Positions { numbers, origin: origin_of(at.offset) }, &mut out[..at.width]);
    to.iter().for_each(|&block| aliases[block as usize] = None);
}
