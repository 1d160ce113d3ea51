//! Long vectors on several threads. They are cut by length alone, so sums do not depend on the thread count.

use std::ops::Range;

use rayon::iter::ParallelIterator;

use crate::simd::matrix;
use crate::system::parallel;
use crate::system::random::Random;

/// Shorter vectors stay in one core's cache, and are done before another thread wakes.
const SHORTEST_SPLIT: usize = 1 << 15;
pub const MOST_CHUNKS: usize = 32;

type Filling<'a> = dyn Fn(Range<usize>, &mut [f64]) -> f64 + Sync + 'a;

pub fn chunk_len(len: usize) -> usize {
    if len < SHORTEST_SPLIT {
        len.max(1)
    } else {
        len.div_ceil(MOST_CHUNKS).max(SHORTEST_SPLIT / 4).next_multiple_of(8)
    }
}

/// What `part` gives on each chunk of `0..len`, and zeros after that.
fn on_chunks(len: usize, part: &(dyn Fn(Range<usize>) -> f64 + Sync)) -> [f64; MOST_CHUNKS] {
    let (step, mut parts) = (chunk_len(len), [0.0; MOST_CHUNKS]);
    let chunks = parts[..len.div_ceil(step)].iter_mut().enumerate();
    parallel::for_each(chunks, |(chunk, result)| *result = part(chunk * step..len.min((chunk + 1) * step)));
    parts
}

/// The sum of `part` over the chunks of `0..len`.
fn sum_over(len: usize, part: impl Fn(Range<usize>) -> f64 + Sync) -> f64 {
    if len < SHORTEST_SPLIT { part(0..len) } else { on_chunks(len, &part).iter().sum() }
}

/// Fills `out` chunk by chunk, and sums what `part` returns.
pub fn fill_and_sum(out: &mut [f64], part: impl Fn(Range<usize>, &mut [f64]) -> f64 + Sync) -> f64 {
    fill_chunks(out, &part)
}

/// One copy for all callers, of which there are hundreds.
fn fill_chunks(out: &mut [f64], part: &Filling) -> f64 {
    let step = chunk_len(out.len());
    if step >= out.len() {
        return part(0..out.len(), out);
    }
    let mut parts = [0.0; MOST_CHUNKS];
    let chunks = out.chunks_mut(step).zip(&mut parts[..]).enumerate();
    parallel::for_each(chunks, |(chunk, (out, sum))| *sum = part(chunk * step..chunk * step + out.len(), out));
    parts.iter().sum()
}

/// Replaces each entry by `entry(index, old value)`.
pub fn update(out: &mut [f64], entry: impl Fn(usize, f64) -> f64 + Sync) {
    fill_and_sum(out, |range, out| {
        out.iter_mut().zip(range).for_each(|(out, at)| *out = entry(at, *out));
        0.0
    });
}

/// Likewise by `entry(old value, the entries of the others)`, which unlike an index lets the compiler use SIMD.
pub fn update_from<const N: usize>(out: &mut [f64], others: [&[f64]; N], entry: impl Fn(f64, [f64; N]) -> f64 + Sync) {
    fill_and_sum(out, |range, out| {
        fill_from(out, range.start, others, &entry);
        0.0
    });
}

/// For the entries of the others from `start` on.
#[inline(always)]
fn fill_from<const N: usize>(out: &mut [f64], start: usize, others: [&[f64]; N], entry: impl Fn(f64, [f64; N]) -> f64) {
    let others = others.map(|other| &other[start..][..out.len()]);
    (0..out.len()).for_each(|at| out[at] = entry(out[at], std::array::from_fn(|other| others[other][at])));
}

/// Sets the entries that are `held` to 0.
pub fn clear_held(out: &mut [f64], held: &[bool]) {
    // A fold runs in SIMD, and a search does not.
    if held.iter().fold(false, |any, &held| any | held) {
        update(out, |at, entry| if held[at] { 0.0 } else { entry });
    }
}

/// Memory that is touched for the first time costs far more than filling it does, so the threads share that.
pub fn zeros(len: usize) -> Vec<f64> {
    /// Two of the system's large pages.
    const SHORTEST_SHARED: usize = 1 << 19;
    if len < SHORTEST_SHARED {
        return vec![0.0; len];
    }
    parallel::start_workers(len);
    rayon::iter::repeat_n(0.0, len).collect()
}

pub fn from_fn(len: usize, entry: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
    let mut out = zeros(len);
    update(&mut out, |at, _| entry(at));
    out
}

pub fn copy(from: &[f64], out: &mut [f64]) {
    fill_and_sum(out, |range, out| {
        out.copy_from_slice(&from[range]);
        0.0
    });
}

/// `out = a + factor·b`
pub fn combine(a: &[f64], factor: f64, b: &[f64], out: &mut [f64]) {
    fill_and_sum(out, |range, out| {
        out.iter_mut().zip(&a[range.clone()]).zip(&b[range]).for_each(|((out, a), b)| *out = a + factor * b);
        0.0
    });
}

/// `out = a − out`
pub fn subtract_from(a: &[f64], out: &mut [f64]) {
    fill_and_sum(out, |range, out| {
        out.iter_mut().zip(&a[range]).for_each(|(out, a)| *out = a - *out);
        0.0
    });
}

/// `out += factor·x`
pub fn add_multiple(factor: f64, x: &[f64], out: &mut [f64]) {
    fill_and_sum(out, |range, out| {
        matrix::axpy(factor, &x[range], out);
        0.0
    });
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_over(a.len(), |range| matrix::dot(&a[range.clone()], &b[range]))
}

pub fn weighted_dot(weights: &[f64], a: &[f64], b: &[f64]) -> f64 {
    sum_over(a.len(), |range| matrix::weighted_dot(&weights[range.clone()], &a[range.clone()], &b[range]))
}

pub fn sum(len: usize, term: impl Fn(usize) -> f64 + Sync) -> f64 {
    sum_over(len, |range| range.map(&term).sum())
}

/// The sum of `term(the entries of the vectors)`, which unlike an index lets the compiler use SIMD.
pub fn sum_from<const N: usize>(vectors: [&[f64]; N], term: impl Fn([f64; N]) -> f64 + Sync) -> f64 {
    /// Terms that are worked out, and then added up while they are in the first cache.
    const STRETCH: usize = 256;
    sum_over(vectors[0].len(), |range| {
        let (mut terms, mut total) = ([0.0; STRETCH], 0.0);
        for start in range.clone().step_by(STRETCH) {
            let terms = &mut terms[..STRETCH.min(range.end - start)];
            fill_from(terms, start, vectors, |_, entries| term(entries));
            total += matrix::sum(terms);
        }
        total
    })
}

pub fn any(len: usize, holds: impl Fn(usize) -> bool + Sync) -> bool {
    sum_over(len, |mut range| f64::from(range.any(&holds))) > 0.0
}

pub fn has_same_bits(a: &[f64], b: &[f64]) -> bool {
    let differing = |range: Range<usize>| {
        a[range.clone()].iter().zip(&b[range]).fold(0, |bits, (a, b)| bits | (a.to_bits() ^ b.to_bits()))
    };
    sum_over(a.len(), |range| f64::from(differing(range) != 0)) == 0.0
}

/// The largest of some sizes, or NaN if any is.
pub fn largest(len: usize, size: impl Fn(usize) -> f64 + Sync) -> f64 {
    let larger = |a: f64, b: f64| if b > a || b.is_nan() { b } else { a };
    let part = |range: Range<usize>| range.map(&size).fold(0.0, larger);
    if len < SHORTEST_SPLIT { part(0..len) } else { on_chunks(len, &part).into_iter().fold(0.0, larger) }
}

pub fn norm(x: &[f64]) -> f64 {
    norm_of(x.len(), dot(x, x), |at| x[at])
}

/// The root of `squares`, or the norm worked out again with scaling if that sum left the range of an f64.
pub fn norm_of(len: usize, squares: f64, entry: impl Fn(usize) -> f64 + Sync) -> f64 {
    /// A smaller sum may have lost terms to underflow.
    const SMALLEST_SUM: f64 = 1e-280;
    if (SMALLEST_SUM..f64::INFINITY).contains(&squares) {
        return squares.sqrt();
    }
    let scale = largest(len, |at| entry(at).abs());
    if scale > 0.0 && scale.is_finite() { scale * sum(len, |at| (entry(at) / scale).powi(2)).sqrt() } else { scale }
}

/// A number of size 1/2 to 1 and either sign, fixed by its arguments and with no pattern among them.
pub fn scatter(seed: u64, at: usize) -> f64 {
    let bits = Random::with_seed((seed << 40) ^ (at as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15)).u64();
    f64::from_bits((bits & 0x800F_FFFF_FFFF_FFFF) | 0.5f64.to_bits())
}
