//! A quick guess at the largest dense block of a sparse factor. Ordering takes longest just where it cannot help, as on a
//! random graph.

use super::sparse::{IndexLists, Pattern};

const UNREACHED: u32 = u32::MAX;
/// A variable with more neighbours than this times the root of their number is ordered last, and adds one row to each block.
const HUB: f64 = 10.0;

/// The most variables in one level of a breadth-first search that are joined to each other through it and those beyond.
/// Some block must hold about that many: a side of a grid, one node of a tree, and a good part of a random graph.
pub fn widest_separator(pattern: &Pattern) -> usize {
    let neighbours = pattern.neighbours();
    let (order, levels) = breadth_first(&neighbours);
    let (mut parents, mut counts, mut widest) = (Vec::from_iter(0..levels.len() as u32), vec![0; levels.len()], 0);
    for level in order.chunk_by(|&a, &b| levels[a as usize] == levels[b as usize]).rev() {
        let beyond = levels[level[0] as usize]..UNREACHED;
        for &variable in level {
            for &other in neighbours.list(variable as usize).iter().filter(|&&at| beyond.contains(&levels[at as usize]))
            {
                let [a, b] = [variable, other].map(|at| root(&mut parents, at));
                parents[a.min(b)] = a.max(b) as u32;
            }
        }
        level.iter().for_each(|&variable| counts[root(&mut parents, variable)] += 1);
        for &variable in level {
            widest = widest.max(std::mem::take(&mut counts[root(&mut parents, variable)]));
        }
    }
    widest
}

/// The variables but for hubs, in the order reached, and the level of each. No two components share a level.
fn breadth_first(neighbours: &IndexLists) -> (Vec<u32>, Vec<u32>) {
    let side = neighbours.len();
    let most_neighbours = (HUB * (side as f64).sqrt()) as usize;
    let (mut order, mut levels, mut next_level) = (Vec::with_capacity(side), vec![UNREACHED; side], 0);
    let reach = |at: u32, level: u32, order: &mut Vec<u32>, levels: &mut [u32]| {
        if levels[at as usize] == UNREACHED && neighbours.list(at as usize).len() <= most_neighbours {
            levels[at as usize] = level;
            order.push(at);
        }
    };
    for start in 0..side as u32 {
        let mut done = order.len();
        reach(start, next_level, &mut order, &mut levels);
        while let Some(&at) = order.get(done) {
            (next_level, done) = (levels[at as usize] + 1, done + 1);
            neighbours.list(at as usize).iter().for_each(|&other| reach(other, next_level, &mut order, &mut levels));
        }
    }
    (order, levels)
}

fn root(parents: &mut [u32], mut at: u32) -> usize {
    while parents[at as usize] != at {
        parents[at as usize] = parents[parents[at as usize] as usize];
        at = parents[at as usize];
    }
    at as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    fn widest(side: u32, joined_to: impl Fn(u32) -> Vec<u32>) -> usize {
        widest_separator(&Pattern::from_pairs(side as usize, |add| {
            for at in 0..side {
                joined_to(at).into_iter().chain([at]).for_each(|other| add(at.min(other), at.max(other)));
            }
        }))
    }

    #[test]
    fn it_is_a_side_of_a_grid_a_node_of_a_tree_and_most_of_a_clique() {
        let grid = |at: u32| vec![at - u32::from(!at.is_multiple_of(30)), at.checked_sub(30).unwrap_or(at)];
        assert!((29..=30).contains(&widest(900, grid)));
        assert!((29..=30).contains(&widest(901, |at| if at == 900 { (0..900).collect() } else { grid(at) })));
        assert_eq!(widest(1023, |at| vec![at.saturating_sub(1) / 2]), 1);
        assert_eq!(widest(50, |at| (0..at).collect()), 49);
    }
}
