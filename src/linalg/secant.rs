//! An inverse of any kind, corrected by a few BFGS updates.

use super::vector;

struct Pair {
    step: Vec<f64>,
    change: Vec<f64>,
    curvature: f64,
}

/// Steps, and what the matrix makes of each.
#[derive(Default)]
pub struct Secants(Vec<Pair>);

impl Secants {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn append(&mut self, later: Secants) {
        self.0.extend(later.0);
    }

    /// One with no positive curvature is left out.
    pub fn add(&mut self, step: Vec<f64>, change: Vec<f64>) {
        let curvature = vector::dot(&step, &change);
        self.0.extend((curvature > 0.0).then_some(Pair { step, change, curvature }));
    }

    /// The two-loop recursion, round an `initial` inverse that writes to its second argument.
    pub fn solve(&self, right_side: &[f64], initial: impl FnOnce(&[f64], &mut [f64]), out: &mut [f64]) {
        if self.0.is_empty() {
            return initial(right_side, out);
        }
        let (mut rest, mut weights) = (right_side.to_vec(), vec![0.0; self.0.len()]);
        for (pair, weight) in self.0.iter().zip(&mut weights).rev() {
            *weight = vector::dot(&pair.step, &rest) / pair.curvature;
            vector::add_multiple(-*weight, &pair.change, &mut rest);
        }
        initial(&rest, out);
        for (pair, weight) in self.0.iter().zip(weights) {
            let excess = vector::dot(&pair.change, out) / pair.curvature;
            vector::add_multiple(weight - excess, &pair.step, out);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn conjugate_steps_in_every_direction_give_the_inverse_whatever_it_starts_from() {
        // The eigenvectors of [2 1; 1 2], and a step along which it would seem to curve down.
        let mut secants = Secants::default();
        secants.add(vec![1.0, 1.0], vec![3.0, 3.0]);
        secants.add(vec![1.0, -1.0], vec![1.0, -1.0]);
        secants.add(vec![1.0, 0.0], vec![-1.0, 0.0]);
        let mut solution = [0.0; 2];
        secants.solve(&[4.0, 5.0], |rest, out| out.copy_from_slice(&[7.0 * rest[0], rest[1]]), &mut solution);
        assert!((solution[0] - 1.0).abs() + (solution[1] - 2.0).abs() < 1e-14, "{solution:?}");
    }
}
