//! Fits a kernel to the caches: how long its blocks are, whether it is tiled, and what is fetched ahead.

use super::kernel::{Access, Instruction, MOST_PREFETCHED, Operation, Strided};

/// The blocks in use should stay in the second cache. Those that machine code needs too, which are the gathered and the
/// scattered ones, should stay in the first, with the lines that the next row will come back to.
const CACHED_ENTRIES: usize = 16_000;
const CLOSELY_CACHED_ENTRIES: usize = 3000;
const ENTRIES_IN_A_LINE: usize = 8;
/// Such a line counts for half, since the other arrays stream in slowly if their blocks are short.
const ENTRIES_FOR_A_LINE: usize = ENTRIES_IN_A_LINE / 2;
/// A length is an odd number of whole passes of machine code, so that blocks do not all compete for the same lines of a cache.
const BLOCK_UNIT: usize = 16;
pub const BLOCK_LENS: (usize, usize) = (13 * BLOCK_UNIT, 63 * BLOCK_UNIT);
/// The arrays of a smaller loop are in cache already.
pub const FEWEST_POINTS_PREFETCHED: usize = 150_000;
/// A load within this many entries of another finds its lines fetched already.
const SAME_STREAM: f64 = 4096.0;

fn accesses(body: &[Instruction]) -> impl Iterator<Item = Access> {
    body.iter().filter_map(|instruction| match *instruction {
        Instruction::Compute { operation: Operation::Load { access, .. }, .. } | Instruction::Write { access, .. } => {
            Some(access)
        }
        _ => None,
    })
}

/// Whether it takes one entry from each line of memory, as when it goes down a column.
fn skips_lines(access: Access) -> bool {
    matches!(access, Access::Strided(at) if at.stride.unsigned_abs() >= ENTRIES_IN_A_LINE)
}

/// Whether the next row reads the rest of the lines that this one fetches, so that rows are best kept short.
pub fn gains_by_tiling(body: &[Instruction]) -> bool {
    accesses(body).any(skips_lines)
}

pub fn block_len(body: &[Instruction], block_count: usize) -> usize {
    let kept_close = |access| match access {
        Access::Gathered { .. } => 1,
        _ => ENTRIES_FOR_A_LINE * usize::from(skips_lines(access)),
    };
    let adjacent = |instruction: &Instruction| match instruction {
        Instruction::WriteAdjacent { at, .. } => at.width,
        _ => 0,
    };
    let close: usize = accesses(body).map(kept_close).chain(body.iter().map(adjacent)).sum();
    let cached = (CACHED_ENTRIES / block_count).min(CLOSELY_CACHED_ENTRIES / close.max(1));
    (((cached / BLOCK_UNIT) | 1) * BLOCK_UNIT).clamp(BLOCK_LENS.0, BLOCK_LENS.1)
}

/// The strided loads, less those that follow just behind another.
pub fn streaming_loads(body: &[Instruction]) -> Vec<(u32, Strided)> {
    let mut loads: Vec<(u32, Strided)> = Vec::new();
    for instruction in body {
        if let Instruction::Compute { operation: Operation::Load { source, access }, .. } = *instruction
            && let Access::Strided(at @ Strided { stride: 1..=4, .. }) = access
            && loads.len() < MOST_PREFETCHED
            && !loads.iter().any(|&(other, known)| {
                (other, known.base) == (source, at.base) && (known.offset - at.offset).abs() < SAME_STREAM
            })
        {
            loads.push((source, at));
        }
    }
    loads
}
