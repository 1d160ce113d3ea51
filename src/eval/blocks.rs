//! Block operations on f64. Each loop is specialised to its operation and operand kinds, so that it vectorises.
#![allow(clippy::needless_range_loop, reason = "plain loops are always inlined, and iterator adapters are not")]

use std::sync::Arc;

use super::fusion::{Block, Segment};
use super::number::{Factors, Fusion, Lanes, Number, fill, identity};
use super::product::Steady;
use super::sink::Sink;
use crate::graph::{Binary, Combine, Product, Special, Unary, whole_power};
use crate::simd::dispatch;
use crate::simd::math::{self, higher};

/// An operand whose kind is known when the loop is compiled. These are not closures, because only what is
/// inlined gains the wider instructions, and a closure cannot be made to be.
trait Lane: Copy {
    fn at(self, lane: usize) -> f64;
    /// The lanes `first..first + len`.
    fn part(self, first: usize, len: usize) -> Self;
}

impl Lane for f64 {
    #[inline(always)]
    fn at(self, _: usize) -> f64 {
        self
    }

    #[inline(always)]
    fn part(self, _: usize, _: usize) -> f64 {
        self
    }
}

impl Lane for &[f64] {
    #[inline(always)]
    fn at(self, lane: usize) -> f64 {
        self[lane]
    }

    #[inline(always)]
    fn part(self, first: usize, len: usize) -> Self {
        &self[first..][..len]
    }
}

/// Compiles `$body` once for each kind of each named operand.
macro_rules! with_lanes {
    (; $body:expr) => { $body };
    ($name:ident $($rest:ident)*; $body:expr) => {
        match $name {
            Lanes::Block($name) => with_lanes!($($rest)*; $body),
            Lanes::Uniform($name) => with_lanes!($($rest)*; $body),
        }
    };
}

/// Compiles `$body` with `$name` as a constant for each listed value, and uses `$otherwise` for the rest.
macro_rules! specialised {
    ($name:ident: $type:ty = $value:expr, [$($known:expr),*], $body:expr, else $otherwise:expr) => {
        $(if $value == $known {
            const $name: $type = $known;
            $body
        } else)* {
            $otherwise
        }
    };
}

/// Compiles `$body` for each kind of product, with `TIMES` as its operation.
macro_rules! with_products {
    ($factors:expr, $a:ident, $b:ident, $body:expr) => {{
        let Factors { op, a: $a, b: $b } = $factors;
        specialised!(TIMES: Binary = op, [Binary::Chain, Binary::Multiply], with_lanes!($b; $body), else unreachable!())
    }};
}

/// One vector of the widest instruction set.
const VECTOR: usize = 8;

/// Sets each entry of `$out` from the same lane of each named operand, a whole vector at a time. A ragged end is
/// done as a last vector that overlaps the one before, which is quicker than a loop over what is left.
macro_rules! each_lane {
    ($out:ident, |$($name:ident),*| $value:expr) => {{
        let len = $out.len();
        $(let $name = $name.part(0, len);)*
        macro_rules! lanes {
            ($first:expr, $count:expr) => {{
                $(let $name = $name.part($first, $count);)*
                let out = &mut $out[$first..][..$count];
                for lane in 0..$count {
                    $(let $name = $name.at(lane);)*
                    out[lane] = $value;
                }
            }};
        }
        let whole = if len < VECTOR { len } else { len / VECTOR * VECTOR };
        lanes!(0, whole);
        if whole < len {
            lanes!(len - VECTOR, VECTOR);
        }
    }};
}

/// Enough independent products to hide their latency.
const WIDTH: usize = 32;

/// In the order that machine code has too: the two halves of each vector first, and a total for each lane until the end.
#[inline(always)]
fn reduce(combine: Combine, times: Binary, a: &[f64], b: impl Lane) -> f64 {
    const HALF: usize = VECTOR / 2;
    let (mut totals, mut first) = ([identity(combine); HALF], 0);
    while first + VECTOR <= a.len() {
        let (a, b) = (a.part(first, VECTOR), b.part(first, VECTOR));
        for lane in 0..HALF {
            let (low, high) = (times.apply(a[lane], b.at(lane)), times.apply(a[HALF + lane], b.at(HALF + lane)));
            totals[lane] = f64::combine(combine, totals[lane], f64::combine(combine, low, high));
        }
        first += VECTOR;
    }
    // Hidden from the optimiser, which would otherwise narrow the loop above to suit these last few additions.
    let mut totals = std::hint::black_box(totals);
    for (total, low) in totals.iter_mut().zip(first..a.len()) {
        let mut both = times.apply(a[low], b.at(low));
        if low + HALF < a.len() {
            both = f64::combine(combine, both, times.apply(a[low + HALF], b.at(low + HALF)));
        }
        *total = f64::combine(combine, *total, both);
    }
    f64::combine(combine, f64::combine(combine, totals[0], totals[2]), f64::combine(combine, totals[1], totals[3]))
}

dispatch! {
    fn count_from(first: f64, out: &mut [f64]) {
        for (lane, out) in out.iter_mut().enumerate() {
            *out = first + f64::from(lane as i32);
        }
    }

    fn load_strided(from: &[f64], stride: usize, out: &mut [f64]) {
        // Whole groups are read, so that they can be loaded as vectors and shuffled.
        let done = specialised!(STRIDE: usize = stride, [2, 3, 4], {
            let (groups, out_groups) = (from.as_chunks::<{ STRIDE * VECTOR }>().0, out.as_chunks_mut::<VECTOR>().0);
            let done = groups.len().min(out_groups.len());
            for group in 0..done {
                let whole = groups[group];
                for lane in 0..VECTOR {
                    out_groups[group][lane] = whole[lane * STRIDE];
                }
            }
            done * VECTOR
        }, else 0);
        for lane in done..out.len() {
            out[lane] = from[lane * stride];
        }
    }

    fn simple_unary(op: Unary, x: &[f64], out: &mut [f64]) {
        use Unary::*;
        specialised!(OP: Unary = op, [Square, Negate, Sqrt, Abs, Sign, Side, Floor, Ceil, Frozen],
            each_lane!(out, |x| OP.apply(x)), else fill(out, |lane| op.apply(x[lane])))
    }

    fn power(exponent: i8, x: &[f64], out: &mut [f64]) {
        let ((groups, tail), (out_groups, out_tail)) = (x.as_chunks::<WIDTH>(), out.as_chunks_mut::<WIDTH>());
        for (x, out) in groups.iter().zip(out_groups) {
            *out = whole_power(*x, exponent);
        }
        if !tail.is_empty() {
            let mut padded = [1.0; WIDTH];
            padded[..tail.len()].copy_from_slice(tail);
            out_tail.copy_from_slice(&whole_power(padded, exponent)[..tail.len()]);
        }
    }

    fn simple_binary(op: Binary, a: Lanes<f64>, b: Lanes<f64>, out: &mut [f64]) {
        use Binary::*;
        specialised!(OP: Binary = op, [Add, Subtract, Multiply, Chain, Divide, Mod, Max, Min, Less, LessEqual, Equal, NotEqual],
            with_lanes!(a b; each_lane!(out, |a, b| OP.apply(a, b))), else fill(out, |lane| op.apply(a.at(lane), b.at(lane))))
    }

    fn hypot(a: Lanes<f64>, b: Lanes<f64>, out: &mut [f64]) {
        with_lanes!(a b; each_lane!(out, |a, b| (a * a + b * b).sqrt()));
        // The squares may have overflowed or underflowed.
        for (lane, out) in out.iter_mut().enumerate() {
            if !(1e-140..1e140).contains(out) {
                *out = a.at(lane).hypot(b.at(lane));
            }
        }
    }

    fn fused(fusion: Fusion, factors: Factors<f64>, c: Lanes<f64>, out: &mut [f64]) {
        with_products!(factors, a, b, with_lanes!(c; match fusion {
            Fusion::ProductPlus => each_lane!(out, |a, b, c| TIMES.apply(a, b) + c),
            Fusion::ProductMinus => each_lane!(out, |a, b, c| TIMES.apply(a, b) - c),
            Fusion::MinusProduct => each_lane!(out, |a, b, c| c - TIMES.apply(a, b)),
        }))
    }

    fn select(condition: Lanes<f64>, then: Lanes<f64>, otherwise: Lanes<f64>, factors: [f64; 2], out: &mut [f64]) {
        use std::hint::select_unpredictable;
        with_lanes!(condition then otherwise;
            each_lane!(out, |condition, then, otherwise| select_unpredictable(condition != 0.0, then * factors[0], otherwise * factors[1])))
    }

    fn total(factors: Factors<f64>) -> f64 {
        let Factors { op, a, b } = factors;
        specialised!(OP: Binary = op, [Binary::Multiply, Binary::Chain, Binary::Equal],
            with_lanes!(b; reduce(Combine::Add, OP, a, b)), else unreachable!())
    }

    fn largest(factors: Factors<f64>) -> f64 {
        let b = factors.b;
        with_lanes!(b; reduce(Combine::Max, Binary::Multiply, factors.a, b))
    }

    fn raise_to(factors: Factors<f64>, out: &mut [f64]) {
        let (a, b) = (factors.a.part(0, out.len()), factors.b);
        with_lanes!(b; {
            let b = b.part(0, out.len());
            for lane in 0..out.len() {
                out[lane] = Binary::Max.apply(out[lane], a[lane] * b.at(lane));
            }
        })
    }

    fn add_strided(factors: Factors<f64>, stride: usize, out: &mut [f64]) {
        with_products!(factors, a, b, {
            let b = b.part(0, a.len());
            if stride == 1 {
                let out = &mut out[..a.len()];
                for lane in 0..a.len() {
                    out[lane] += TIMES.apply(a[lane], b.at(lane));
                }
                return;
            }
            // One entry at a time, since shuffling vectors apart and together again takes longer.
            let mut first = 0;
            while first + VECTOR <= a.len() {
                let (a, b, out) = (a.part(first, VECTOR), b.part(first, VECTOR), &mut out[first * stride..]);
                for lane in 0..VECTOR {
                    out[lane * stride] += TIMES.apply(a[lane], b.at(lane));
                }
                first += VECTOR;
            }
            for lane in first..a.len() {
                out[lane * stride] += TIMES.apply(a[lane], b.at(lane));
            }
        })
    }
}

/// For a kernel that has no form for a uniform operand.
fn on_two_slices(kernel: fn(&[f64], &[f64], &mut [f64]), operands: [Lanes<f64>; 2], out: &mut [f64]) {
    if let [Lanes::Block(a), Lanes::Block(b)] = operands {
        return kernel(a, b, out);
    }
    let repeated = operands.map(|operand| [if let Lanes::Uniform(value) = operand { value } else { 0.0 }; WIDTH]);
    for (first, out) in (0..).step_by(WIDTH).zip(out.chunks_mut(WIDTH)) {
        let part =
            |side: usize| if let Lanes::Block(all) = operands[side] { &all[first..] } else { &repeated[side][..] };
        kernel(part(0), part(1), out);
    }
}

impl Number for f64 {
    const ORDER: usize = 0;

    fn with_unknown_slope(value: f64) -> f64 {
        value
    }

    #[inline(always)]
    fn scaled(self, factor: f64) -> f64 {
        self * factor
    }

    fn as_reals(entries: &[f64]) -> Option<&[f64]> {
        Some(entries)
    }

    fn as_reals_mut(entries: &mut [f64]) -> Option<&mut [f64]> {
        Some(entries)
    }

    #[inline(always)]
    fn constant(value: f64) -> f64 {
        value
    }

    #[inline(always)]
    fn real(self) -> f64 {
        self
    }

    fn is_nothing(self) -> bool {
        self == 0.0
    }

    #[inline(always)]
    fn unary(op: Unary, x: f64) -> f64 {
        op.apply(x)
    }

    #[inline(always)]
    fn binary(op: Binary, a: f64, b: f64) -> f64 {
        op.apply(a, b)
    }

    fn special(op: Special, operands: [f64; 3]) -> f64 {
        op.apply(operands)
    }

    fn table(values: &Arc<Vec<f64>>) -> Arc<Vec<f64>> {
        values.clone()
    }

    fn count_from(first: usize, out: &mut [f64]) {
        count_from(first as f64, out);
    }

    fn load_strided(from: &[f64], stride: usize, out: &mut [f64]) {
        load_strided(from, stride, out);
    }

    fn unary_block(op: Unary, x: &[f64], out: &mut [f64]) {
        let scalar = &|x| op.apply(x);
        match op {
            Unary::Power(exponent) => power(exponent, x, out),
            Unary::Exp => math::exp(x, out),
            Unary::Expm1 => math::expm1(x, out),
            Unary::Log => math::log(x, out),
            Unary::Log1p => math::log1p(x, out),
            Unary::Sin => math::sin(x, out),
            Unary::Cos => math::cos(x, out),
            Unary::Sinh => math::sinh(x, out),
            Unary::Cosh => math::cosh(x, out),
            Unary::Tanh => math::tanh(x, out),
            Unary::SechSquared => math::sech_squared(x, out),
            Unary::Sigmoid => math::sigmoid(x, out),
            Unary::Softplus => math::softplus(x, out),
            Unary::Log2 => higher::log2(x, out, scalar),
            Unary::Log10 => higher::log10(x, out, scalar),
            Unary::Tan => higher::tan(x, out, scalar),
            Unary::Asin => higher::asin(x, out, scalar),
            Unary::Acos => higher::acos(x, out, scalar),
            Unary::Atan => higher::atan(x, out, scalar),
            Unary::Asinh => higher::asinh(x, out, scalar),
            Unary::Acosh => higher::acosh(x, out, scalar),
            Unary::Atanh => higher::atanh(x, out, scalar),
            Unary::Erf => higher::erf(x, out, scalar),
            Unary::Erfc => higher::erfc(x, out, scalar),
            Unary::Erfcx(0) => higher::erfcx(x, out, scalar),
            Unary::Erfcx(1) => higher::erfcx_slope(x, out, scalar),
            Unary::NormalCdf => higher::normal_cdf(x, out, scalar),
            Unary::LogNormalCdf => higher::log_normal_cdf(x, out, scalar),
            Unary::Lgamma => higher::lgamma(x, out, scalar),
            Unary::Polygamma(0) => higher::digamma(x, out, scalar),
            Unary::Polygamma(1) => higher::trigamma(x, out, scalar),
            _ => simple_unary(op, x, out),
        }
    }

    fn binary_block(op: Binary, a: Lanes<f64>, b: Lanes<f64>, out: &mut [f64]) {
        match (op, a, b) {
            (Binary::Pow, Lanes::Block(a), Lanes::Block(b)) => math::pow(a, b, out),
            (Binary::Pow, Lanes::Block(a), Lanes::Uniform(b)) => math::pow_scalar(a, b, out),
            (Binary::Pow, Lanes::Uniform(_), Lanes::Block(_)) => on_two_slices(math::pow, [a, b], out),
            (Binary::Atan2, ..) => on_two_slices(higher::atan2, [a, b], out),
            (Binary::Hypot, ..) => hypot(a, b, out),
            _ => simple_binary(op, a, b, out),
        }
    }

    fn fused_block(fusion: Fusion, factors: Factors<f64>, c: Lanes<f64>, out: &mut [f64]) {
        fused(fusion, factors, c, out);
    }

    fn select_block(condition: Lanes<f64>, [then, otherwise]: [Lanes<f64>; 2], factors: [f64; 2], out: &mut [f64]) {
        select(condition, then, otherwise, factors, out);
    }

    fn reduce_block(combine: Combine, factors: Factors<f64>) -> f64 {
        if combine == Combine::Add { total(factors) } else { largest(factors) }
    }

    fn add_strided(factors: Factors<f64>, stride: usize, out: &mut [f64]) {
        add_strided(factors, stride, out);
    }

    fn raise_to(factors: Factors<f64>, out: &mut [f64]) {
        raise_to(factors, out);
    }

    fn run_segment(segment: &Segment, block: Block<f64>, sinks: &mut [Sink<f64>]) -> bool {
        segment.run(block, sinks)
    }

    fn product(
        product: &Product,
        operands: [&[f64]; 2],
        steady: Option<Steady<f64>>,
        out: &mut [f64],
        scratch: &mut [f64],
    ) {
        super::product::multiply(product, operands, steady, out, scratch);
    }

    fn symmetric_product(product: &Product, operands: [&[f64]; 2], out: &mut [f64], scratch: &mut [f64]) {
        super::product::multiply_symmetric(product, operands, out, scratch);
    }

    fn add_product(product: &Product, operands: [&[f64]; 2], out: &mut [f64], scratch: &mut [f64]) {
        super::product::add(product, operands, out, scratch);
    }
}
