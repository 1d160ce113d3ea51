//! Solving with faer's supernodal LDLᵀ factors. Most supernodes of a KKT matrix have one or two columns, and faer's own
//! solve spends longer on choosing a matrix product for each than on the arithmetic.

use faer::sparse::linalg::cholesky::supernodal::{SupernodalLdltRef, SupernodeRef};

use crate::simd::matrix;

/// A column of the factor from the diagonal down. The first entry is the pivot.
fn column(node: SupernodeRef<'_, u32, f64>, at: usize) -> &[f64] {
    &node.val().col(at).try_as_col_major().expect("faer stores a supernode by columns").as_slice()[at..]
}

/// Solves in place.
pub fn solve(factor: SupernodalLdltRef<'_, u32, f64>, vector: &mut [f64]) {
    let front = &mut Vec::new();
    let nodes = || (0..factor.symbolic().n_supernodes()).map(|node| factor.supernode(node));
    let gather = |node: SupernodeRef<'_, u32, f64>, vector: &[f64], front: &mut Vec<f64>| {
        front.clear();
        front.extend_from_slice(&vector[node.start()..][..node.val().ncols()]);
        front.extend(node.pattern().iter().map(|&row| vector[row as usize]));
    };
    for node in nodes() {
        let width = node.val().ncols();
        gather(node, vector, front);
        for at in 0..width {
            let (column, entry) = (column(node, at), front[at]);
            matrix::axpy(-entry, &column[1..], &mut front[at + 1..]);
            vector[node.start() + at] = entry / column[0];
        }
        node.pattern().iter().zip(&front[width..]).for_each(|(&row, &entry)| vector[row as usize] = entry);
    }
    for node in nodes().rev() {
        gather(node, vector, front);
        for at in (0..node.val().ncols()).rev() {
            front[at] -= matrix::dot(&column(node, at)[1..], &front[at + 1..]);
            vector[node.start() + at] = front[at];
        }
    }
}
