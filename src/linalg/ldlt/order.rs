//! An order of elimination, with its elimination tree and the length of each column of the factor.

use crate::linalg::sparse::{IndexLists, Pattern};

/// The parent of a root.
pub const NONE: u32 = u32::MAX;

/// Columns are numbered in a postorder of the tree.
pub struct Order {
    /// The variable of each column.
    pub variables: Vec<u32>,
    pub parents: Vec<u32>,
    /// The entries of each column below the diagonal.
    pub lengths: Vec<u32>,
}

impl Order {
    pub fn new(pattern: &Pattern) -> Option<Order> {
        let neighbours = pattern.neighbours();
        let variables =
            if pattern.has_tight_envelope() { (0..pattern.len() as u32).collect() } else { minimum_fill(&neighbours)? };
        let (variables, parents) = in_postorder(&variables, &elimination_tree(&neighbours, &variables));
        Some(Order { lengths: column_lengths(&neighbours, &variables, &parents), variables, parents })
    }

    /// Of a dense matrix, whose tree is a chain.
    pub fn dense(side: usize) -> Order {
        let side = side as u32;
        Order {
            variables: (0..side).collect(),
            parents: (1..=side).map(|next| if next < side { next } else { NONE }).collect(),
            lengths: (0..side).rev().collect(),
        }
    }

    /// Of the factor.
    pub fn entries(&self) -> f64 {
        self.lengths.iter().map(|&length| f64::from(length + 1)).sum()
    }

    /// In one factorisation.
    pub fn multiplications(&self) -> f64 {
        self.lengths.iter().map(|&length| f64::from(length + 1).powi(2) / 2.0).sum()
    }
}

/// It takes about as long as minimum degree, and can halve the factor of a grid.
fn minimum_fill(neighbours: &IndexLists) -> Option<Vec<u32>> {
    let signed = |indices: &[u32]| -> Vec<i32> { indices.iter().map(|index| index.cast_signed()).collect() };
    let (starts, indices) = (signed(&neighbours.starts), signed(&neighbours.indices));
    let order = feral_amf::amf_order(&feral_amf::CscPattern::new(neighbours.len(), &starts, &indices)?).ok()?;
    Some(order.into_iter().map(i32::cast_unsigned).collect())
}

pub fn inverse(permutation: &[u32]) -> Vec<u32> {
    let mut inverse = vec![0; permutation.len()];
    permutation.iter().zip(0..).for_each(|(&at, place)| inverse[at as usize] = place);
    inverse
}

/// Liu's algorithm.
fn elimination_tree(neighbours: &IndexLists, variables: &[u32]) -> Vec<u32> {
    let (columns, mut parents) = (inverse(variables), vec![NONE; variables.len()]);
    let mut ancestors = parents.clone();
    for (&variable, column) in variables.iter().zip(0..) {
        for &neighbour in neighbours.list(variable as usize) {
            let mut at = columns[neighbour as usize];
            while at < column {
                let above = std::mem::replace(&mut ancestors[at as usize], column);
                if above == NONE {
                    parents[at as usize] = column;
                }
                at = above;
            }
        }
    }
    parents
}

/// The nodes in the subtree of each, for a tree in which parents come after their children.
pub fn subtree_sizes(parents: &[u32]) -> Vec<u32> {
    let mut sizes = vec![1; parents.len()];
    for (node, &parent) in parents.iter().enumerate().filter(|&(_, &parent)| parent != NONE) {
        sizes[parent as usize] += sizes[node];
    }
    sizes
}

fn in_postorder(variables: &[u32], parents: &[u32]) -> (Vec<u32>, Vec<u32>) {
    let (side, sizes) = (parents.len(), subtree_sizes(parents));
    // Where the room for a node's children ends; the roots' comes last.
    let (mut ends, mut places) = (vec![side as u32; side + 1], vec![0; side]);
    let (mut new_variables, mut new_parents) = (vec![0; side], vec![NONE; side]);
    for node in (0..side).rev() {
        let parent = side.min(parents[node] as usize);
        let place = ends[parent] - 1;
        ends[parent] -= sizes[node];
        (places[node], ends[node]) = (place, place);
        new_variables[place as usize] = variables[node];
        new_parents[place as usize] = places.get(parent).copied().unwrap_or(NONE);
    }
    (new_variables, new_parents)
}

/// Gilbert, Ng and Peyton's count. A row of the factor is a subtree, so 1 at each of its leaves, less 1 where the paths
/// from two of them meet and above its root, adds up to 1 in just its columns.
fn column_lengths(neighbours: &IndexLists, variables: &[u32], parents: &[u32]) -> Vec<u32> {
    let (side, columns, sizes) = (parents.len(), inverse(variables), subtree_sizes(parents));
    let mut counts: Vec<i32> = sizes.iter().map(|&size| i32::from(size == 1)).collect();
    let (mut last_leaves, mut ancestors) = (vec![NONE; side], vec![NONE; side]);
    for column in 0..side {
        let first_descendant = column as u32 + 1 - sizes[column];
        let rows = neighbours.list(variables[column] as usize).iter().map(|&other| columns[other as usize] as usize);
        for row in rows.filter(|&row| row > column) {
            let last = std::mem::replace(&mut last_leaves[row], column as u32);
            if last == NONE {
                counts[column] += 1;
            } else if last < first_descendant {
                counts[column] += 1;
                counts[unfinished_ancestor(&mut ancestors, last)] -= 1;
            }
        }
        ancestors[column] = parents[column];
        if parents[column] != NONE {
            counts[parents[column] as usize] += counts[column] - 1;
        }
    }
    counts.into_iter().map(|count| count as u32 - 1).collect()
}

fn unfinished_ancestor(ancestors: &mut [u32], mut node: u32) -> usize {
    let mut top = node;
    while ancestors[top as usize] != NONE {
        top = ancestors[top as usize];
    }
    while node != top {
        node = std::mem::replace(&mut ancestors[node as usize], top);
    }
    top as usize
}
