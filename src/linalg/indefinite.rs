//! Symmetric indefinite matrices, balanced and then factored with their negative eigenvalues counted.

use super::ldlt::{Factor, Pivoting, Signs, Tree};
use super::sparse::Pattern;

/// Each round of Ruiz's equilibration halves the exponent of an imbalance. It ends once every row's largest entry is
/// within the factor of 1.
pub const MOST_BALANCING_ROUNDS: usize = 10;
pub const BALANCED: f64 = 4.0;

#[derive(Default)]
pub struct Indefinite {
    factor: Factor,
    scales: Vec<f64>,
    balanced: Vec<f64>,
}

impl Indefinite {
    /// The number of negative eigenvalues, or `None` if the matrix is found to be singular. That may be missed where
    /// rows are dependent only up to rounding.
    pub fn factor(&mut self, pattern: &Pattern, tree: &Tree, entries: &[f64], most_growth: f64) -> Option<usize> {
        self.balance(pattern, entries);
        let Signs { negative, null } = self.factor.factor(tree, &self.balanced, Pivoting::Threshold { most_growth })?;
        (null == 0).then_some(negative)
    }

    fn balance(&mut self, pattern: &Pattern, entries: &[f64]) {
        let Indefinite { scales, balanced, .. } = self;
        let (mut factors, mut sizes) = (vec![1.0; pattern.len()], vec![0.0f64; pattern.len()]);
        scales.clone_from(&factors);
        entries.clone_into(balanced);
        for round in 0..=MOST_BALANCING_ROUNDS {
            for (column, factor) in factors.iter().enumerate() {
                let mut size = sizes[column];
                for (&row, entry) in pattern.list(column).iter().zip(&mut balanced[pattern.places(column)]) {
                    *entry = *entry * factor * factors[row as usize];
                    (sizes[row as usize], size) = (larger(sizes[row as usize], *entry), larger(size, *entry));
                }
                sizes[column] = size;
            }
            let is_balanced = |size: &f64| !size.is_normal() || (1.0 / BALANCED..=BALANCED).contains(size);
            if round == MOST_BALANCING_ROUNDS || sizes.iter().all(is_balanced) {
                return;
            }
            for ((factor, scale), size) in factors.iter_mut().zip(&mut *scales).zip(&mut sizes) {
                *factor = inverse_root(std::mem::take(size));
                *scale *= *factor;
            }
        }
    }

    /// Solves in place.
    pub fn solve(&self, vector: &mut [f64]) {
        let rescale =
            |vector: &mut [f64]| vector.iter_mut().zip(&self.scales).for_each(|(entry, scale)| *entry *= scale);
        rescale(vector);
        self.factor.solve(vector);
        rescale(vector);
    }
}

fn larger(size: f64, entry: f64) -> f64 {
    if entry.abs() > size { entry.abs() } else { size }
}

/// A power of two near 1/√size, by which scaling is exact.
fn inverse_root(size: f64) -> f64 {
    const BIAS: i64 = f64::MAX_EXP as i64 - 1;
    const FRACTION_BITS: u32 = f64::MANTISSA_DIGITS - 1;
    let exponent = if size.is_normal() { (size.to_bits() >> FRACTION_BITS) as i64 - BIAS } else { 0 };
    f64::from_bits(((BIAS - ((exponent + 1) >> 1)) as u64) << FRACTION_BITS)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::ldlt::Order;
    use crate::linalg::vector::{from_fn, scatter};

    /// `[0 B; Bᵀ 0]` has the eigenvalues ±σ for each singular value σ of B, and a change of units keeps their signs.
    #[test]
    fn a_matrix_with_no_diagonal_is_solved_in_uneven_units() {
        let half = 400;
        let pattern = Pattern::from_pairs(2 * half as usize, |add| {
            (0..2 * half).for_each(|at| add(at, at));
            (0..half).for_each(|at| [0, 1, 19, 37].into_iter().for_each(|offset| add(at, half + (at + offset) % half)));
        });
        let (tree, side) = (Tree::new(&pattern, &Order::new(&pattern).unwrap()), pattern.len());
        for decades in [0.0, 6.0] {
            let unit = |at: usize| 10f64.powf(if at < side / 2 { 0.0 } else { decades * scatter(2, at) });
            let entry = |(row, column, place)| match row - column {
                0 => 0.0,
                offset => (f64::from(offset == side / 2) * 5.0 + scatter(0, place)) * unit(row),
            };
            let entries: Vec<f64> = pattern.entries().map(entry).collect();
            let (mut factors, exact) = (Indefinite::default(), from_fn(side, |at| scatter(9, at) / unit(at)));
            assert_eq!(factors.factor(&pattern, &tree, &entries, 100.0), Some(side / 2));
            let mut found = vec![0.0; side];
            pattern.times(&entries, &exact, &mut found);
            factors.solve(&mut found);
            assert!(found.iter().zip(exact).all(|(found, exact)| (found / exact - 1.0).abs() < 1e-6), "{decades}");
        }
    }
}
