//! A positive diagonal of the Hessian's own size. What is measured against it does not depend on the units of the
//! objective or of any variable.

use super::budget::Halting;
use crate::linalg::sparse::Pattern;
use crate::linalg::vector;

/// The diagonal, raised where an indefinite matrix has larger entries beside it.
pub fn of_matrix(pattern: &Pattern, matrix: &[f64], x: &[f64], held: &[bool]) -> Vec<f64> {
    /// In a semidefinite matrix no entry exceeds the geometric mean of its two diagonal ones, but for rounding.
    const ROUNDED_ONE: f64 = 1.001;
    let mut weights = vector::from_fn(x.len(), |at| matrix[pattern.diagonal_place(at)].abs());
    // Weights only grow, so most entries can be passed over without a division.
    let roots = vector::from_fn(x.len(), |at| weights[at].sqrt());
    let suspects = pattern.entries().filter(|&(row, column, place)| matrix[place].abs() > roots[row] * roots[column]);
    suspects.filter(|&(row, column, _)| row != column && !held[row] && !held[column]).for_each(
        |(row, column, place)| {
            let entry = matrix[place].abs();
            if (entry / weights[row]) * (entry / weights[column]) > ROUNDED_ONE {
                // The variable that matters less over its own size takes the blame.
                let influence = |at: usize| (weights[at] * x[at] * x[at], weights[at] > 0.0);
                let (major, minor) = if influence(row) > influence(column) { (row, column) } else { (column, row) };
                let shared = entry * (x[minor] / x[major]).abs();
                let least = if shared.is_normal() { shared } else { f64::from(weights[major] == 0.0) * entry };
                weights[major] = weights[major].max(least);
                weights[minor] = weights[minor].max(entry / weights[major] * entry);
            }
        },
    );
    weights
}

/// Equal weights, corrected for the variables whose rows random products show to be far from the typical size. The
/// samples are too rough to improve on equal weights for the rest. A row that is not finite gets infinity.
pub fn by_sampling(held: &[bool], mut times: impl FnMut(&[f64], &mut [f64]) -> Halting<()>) -> Halting<Vec<f64>> {
    const SAMPLES: u64 = 3;
    /// Each halves the exponent of an imbalance, so this many even out the whole range of an f64.
    const MOST_ROUNDS: u64 = 12;
    /// The factor by which a row may be larger than the median. Three samples all small by chance are common among
    /// a million rows, so small rows get the square of it.
    const TOLERATED: f64 = 30.0;
    /// The median is taken of about this many rows, an odd number apart so as to miss short repeating patterns.
    const ROWS_SORTED: usize = 1000;
    let dimension = held.len();
    let [mut direction, mut product, mut sizes] = [dimension; 3].map(vector::zeros);
    let mut weights = vector::from_fn(dimension, |_| 1.0);
    for round in 1..=MOST_ROUNDS {
        // Roots would take longer than the products of a simple objective, which needs only the first round.
        let scaled = |at: usize, entry: f64| if round == 1 { entry } else { entry / weights[at].sqrt() };
        for sample in 0..SAMPLES {
            let seed = SAMPLES * round + sample;
            vector::update(&mut direction, |at, _| if held[at] { 0.0 } else { scaled(at, vector::scatter(seed, at)) });
            times(&direction, &mut product)?;
            vector::update(&mut sizes, |at, size| match held[at] || (round > 1 && weights[at].is_infinite()) {
                true => 0.0,
                false => scaled(at, product[at].abs() / SAMPLES as f64) + if sample == 0 { 0.0 } else { size },
            });
        }
        let is_known = |size: &f64| size.is_normal();
        let mut sample: Vec<f64> =
            sizes.iter().step_by((dimension / ROWS_SORTED) | 1).copied().filter(is_known).collect();
        sample.sort_by(f64::total_cmp);
        let typical =
            sample.get(sample.len() / 2).or_else(|| sizes.iter().find(|size| is_known(size))).map_or(1.0, |&size| size);
        let is_outlier =
            |size: f64| size.is_normal() && (size > TOLERATED * typical || size * TOLERATED.powi(2) < typical);
        let is_last = round == MOST_ROUNDS || !vector::any(dimension, |at| is_outlier(sizes[at]));
        vector::update(&mut weights, |at, weight| match sizes[at] {
            size if !size.is_finite() || weight.is_infinite() => f64::INFINITY,
            0.0 if is_last => 0.0,
            0.0 => weight,
            size => weight * if is_outlier(size) { size } else { typical },
        });
        if is_last {
            break;
        }
    }
    Ok(weights)
}
