//! Sums of vectors and of their products, on one thread.
//!
//! Every level works in eight lanes and rounds each product, so all give the same bits.

use super::lanes::{Lanes, in_eight_lanes};

pub(super) const WIDTH: usize = 8;
/// Enough independent sums to hide the latency of an addition.
const SUMS: usize = 4;
const STRIP: usize = SUMS * WIDTH;

in_eight_lanes! {
    /// `b` must be at least as long as `a`.
    pub fn dot(a: &[f64], b: &[f64]) -> f64 {
        let (a_strips, mut a_rest) = a.as_chunks::<STRIP>();
        let (b_strips, mut b_rest) = b[..a.len()].as_chunks::<STRIP>();
        let mut sums = [V::splat(0.0); SUMS];
        for (a, b) in a_strips.iter().zip(b_strips) {
            for (k, sum) in sums.iter_mut().enumerate() {
                *sum = *sum + V::load(&a[k * WIDTH..]) * V::load(&b[k * WIDTH..]);
            }
        }
        let mut sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        while a_rest.len() >= WIDTH {
            sum = sum + V::load(a_rest) * V::load(b_rest);
            (a_rest, b_rest) = (&a_rest[WIDTH..], &b_rest[WIDTH..]);
        }
        if !a_rest.is_empty() {
            sum = sum + V::load_padded(a_rest, 0.0) * V::load_padded(b_rest, 0.0);
        }
        sum.total()
    }

    /// `Σ weight·a·b`. The other two must be at least as long as `weights`.
    pub fn weighted_dot(weights: &[f64], a: &[f64], b: &[f64]) -> f64 {
        let (whole, rest) = weights.as_chunks::<WIDTH>();
        let [(a, a_rest), (b, b_rest)] = [a, b].map(|vector| vector[..weights.len()].as_chunks::<WIDTH>());
        let mut sum = V::splat(0.0);
        for ((weights, a), b) in whole.iter().zip(a).zip(b) {
            sum = sum + V::load(weights) * V::load(a) * V::load(b);
        }
        (0..rest.len()).fold(sum.total(), |sum, at| sum + rest[at] * a_rest[at] * b_rest[at])
    }

    pub fn sum(a: &[f64]) -> f64 {
        let (strips, mut rest) = a.as_chunks::<STRIP>();
        let mut sums = [V::splat(0.0); SUMS];
        for strip in strips {
            for (k, sum) in sums.iter_mut().enumerate() {
                *sum = *sum + V::load(&strip[k * WIDTH..]);
            }
        }
        let mut sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        while rest.len() >= WIDTH {
            sum = sum + V::load(rest);
            rest = &rest[WIDTH..];
        }
        if !rest.is_empty() {
            sum = sum + V::load_padded(rest, 0.0);
        }
        sum.total()
    }

    /// `out += Σ weight·vector`, in one pass.
    pub fn add_four(weights: [f64; 4], vectors: [&[f64]; 4], out: &mut [f64]) {
        let len = out.len();
        let [a, b, c, d] = [&vectors[0][..len], &vectors[1][..len], &vectors[2][..len], &vectors[3][..len]];
        for at in 0..len {
            out[at] += (weights[0] * a[at] + weights[1] * b[at]) + (weights[2] * c[at] + weights[3] * d[at]);
        }
    }

    /// [`add_four`] for each of several rows of one length, which so share the reading of the vectors.
    pub fn add_four_to_each(weights: &[[f64; 4]], vectors: [&[f64]; 4], rows: &mut [&mut [f64]]) {
        const STEP: usize = 2 * WIDTH;
        let whole = rows[0].len() / STEP * STEP;
        for start in (0..whole).step_by(STEP) {
            let mut terms = [[V::splat(0.0); 2]; 4];
            for (terms, vector) in terms.iter_mut().zip(vectors) {
                let part = &vector[start..][..STEP];
                *terms = [V::load(part), V::load(&part[WIDTH..])];
            }
            for (row, weights) in rows.iter_mut().zip(weights) {
                let part = &mut row[start..][..STEP];
                for half in 0..2 {
                    let first = V::splat(weights[0]) * terms[0][half] + V::splat(weights[1]) * terms[1][half];
                    let second = V::splat(weights[2]) * terms[2][half] + V::splat(weights[3]) * terms[3][half];
                    let out = &mut part[half * WIDTH..];
                    (V::load(out) + (first + second)).store(out);
                }
            }
        }
        for (row, &weights) in rows.iter_mut().zip(weights) {
            add_four(weights, vectors.map(|vector| &vector[whole..]), &mut row[whole..]);
        }
    }

    /// `y += k x`. `x` must be at least as long as `y`.
    pub fn axpy(k: f64, x: &[f64], y: &mut [f64]) {
        add_multiple::<V>(k, x, y)
    }
}

#[inline(always)]
pub(super) fn add_multiple<V: Lanes>(k: f64, x: &[f64], y: &mut [f64]) {
    let (x_vectors, x_rest) = x[..y.len()].as_chunks::<WIDTH>();
    let (y_vectors, y_rest) = y.as_chunks_mut::<WIDTH>();
    for (x, y) in x_vectors.iter().zip(y_vectors) {
        (V::load(y) + V::splat(k) * V::load(x)).store(y);
    }
    // Unrolled by the constant bound. A masked store would stall the next load of `y`.
    for i in 0..WIDTH - 1 {
        if i < y_rest.len() {
            y_rest[i] += k * x_rest[i];
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::simd::for_each_level;
    use fastrand::Rng;

    pub fn random(rng: &mut Rng, count: usize) -> Vec<f64> {
        (0..count).map(|_| rng.f64() - 0.5).collect()
    }

    pub fn plain_dot(a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).map(|(a, b)| a * b).sum()
    }

    #[test]
    fn rows_together_get_the_bits_that_each_gets_alone() {
        let mut rng = Rng::with_seed(2);
        for (count, len) in [(1, 3), (2, 16), (5, 77)] {
            let (vectors, start) = ([(); 4].map(|()| random(&mut rng, len)), random(&mut rng, count * len));
            let weights = random(&mut rng, 4 * count).as_chunks::<4>().0.to_vec();
            let term = |at: usize, k: usize| weights[at / len][k] * vectors[k][at % len];
            let plain = |at: usize| start[at] + ((term(at, 0) + term(at, 1)) + (term(at, 2) + term(at, 3)));
            for_each_level(|level| {
                let mut out = start.clone();
                let mut rows: Vec<_> = out.chunks_mut(len).collect();
                add_four_to_each(&weights, vectors.each_ref().map(Vec::as_slice), &mut rows);
                assert!((0..count * len).all(|at| out[at] == plain(at)), "{level:?}, {count} rows of {len}");
            });
        }
    }

    #[test]
    fn sums_are_right_and_the_same_at_every_level() {
        let mut rng = Rng::with_seed(1);
        for n in (0..100).chain([512, 1001]) {
            let (a, b) = (random(&mut rng, n), random(&mut rng, n));
            let mut first = None;
            for_each_level(|level| {
                let got = [dot(&a, &b), sum(&a), weighted_dot(&a, &b, &b)];
                assert!((got[0] - plain_dot(&a, &b)).abs() < 1e-12, "{level:?}, {n} entries");
                assert!((got[1] - a.iter().sum::<f64>()).abs() < 1e-12, "{level:?}, {n} entries");
                let weighted: f64 = a.iter().zip(&b).map(|(a, b)| a * b * b).sum();
                assert!((got[2] - weighted).abs() < 1e-12, "{level:?}, {n} entries");
                assert_eq!(*first.get_or_insert(got), got, "{level:?}, {n} entries");
                let mut y = b.clone();
                axpy(0.3, &a, &mut y);
                assert!((0..n).all(|i| y[i] == b[i] + 0.3 * a[i]), "{level:?}, {n} entries");
            });
        }
    }
}
