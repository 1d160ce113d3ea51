//! Block operations on f64. Each loop is specialised to its operation and operand kinds, so that it vectorises.

use std::sync::Arc;

use super::number::{Factors, Fusion, Lanes, Number, fill, identity};
use crate::graph::{Binary, Combine, Product, Unary, whole_power};
use crate::simd::{dispatch, math};

/// Runs `$body` with `$name` as a function from lane to value, once compiled for each kind of operand.
macro_rules! with_lanes {
    ($len:expr; ; $body:expr) => { $body };
    ($len:expr; $name:ident $($rest:ident)*; $body:expr) => {
        match $name {
            Lanes::Block(values) => {
                let values = &values[..$len];
                let $name = |lane: usize| values[lane];
                with_lanes!($len; $($rest)*; $body)
            }
            Lanes::Uniform(value) => {
                let $name = |_: usize| value;
                with_lanes!($len; $($rest)*; $body)
            }
        }
    };
}

/// Runs `$body` with `$name` as a constant for the listed values of `$value`, and unchanged for the others.
macro_rules! specialised {
    ($name:ident = $value:expr, [$($known:expr),*], $body:expr) => {
        $(if $value == $known {
            let $name = $known;
            $body
        } else)* {
            let $name = $value;
            $body
        }
    };
}

/// Runs `$body` with `$name` as a function from lane to product.
macro_rules! with_products {
    ($name:ident = $factors:expr, $len:expr, $body:expr) => {{
        let Factors { op, a, b } = $factors;
        let a = &a[..$len];
        with_lanes!($len; b; if op == Binary::Chain {
            let $name = |lane: usize| Binary::Chain.apply(a[lane], b(lane));
            $body
        } else {
            let $name = |lane: usize| a[lane] * b(lane);
            $body
        })
    }};
}

/// Enough independent sums to hide the latency of addition.
const WIDTH: usize = 32;

#[inline(always)]
fn reduce(combine: Combine, Factors { op, a, b }: Factors<f64>) -> f64 {
    let mut totals = [identity(combine); WIDTH];
    let (groups, tail) = a.as_chunks::<WIDTH>();
    let mut add = |a: &[f64], b: &[f64]| {
        for ((total, &a), &b) in totals.iter_mut().zip(a).zip(b) {
            *total = f64::combine(combine, *total, op.apply(a, b));
        }
    };
    match b {
        Lanes::Block(b) => {
            let (b_groups, b_tail) = b[..a.len()].as_chunks::<WIDTH>();
            groups.iter().zip(b_groups).for_each(|(a, b)| add(a, b));
            add(tail, b_tail);
        }
        Lanes::Uniform(b) => {
            groups.iter().for_each(|a| add(a, &[b; WIDTH]));
            add(tail, &[b; WIDTH]);
        }
    }
    for half in [16, 8, 4, 2, 1] {
        for lane in 0..half {
            totals[lane] = f64::combine(combine, totals[lane], totals[lane + half]);
        }
    }
    totals[0]
}

dispatch! {
    fn count_from(first: f64, out: &mut [f64]) {
        fill(out, |lane| first + f64::from(lane as i32));
    }

    fn load_strided(from: &[f64], stride: usize, out: &mut [f64]) {
        let Some((last, out)) = out.split_last_mut() else { return };
        *last = from[out.len() * stride];
        specialised!(stride = stride, [2, 3, 4], {
            out.iter_mut().zip(from.chunks_exact(stride)).for_each(|(out, group)| *out = group[0])
        })
    }

    fn simple_unary(op: Unary, x: &[f64], out: &mut [f64]) {
        use Unary::*;
        let x = &x[..out.len()];
        specialised!(op = op, [Negate, Square, Sqrt, Abs, Sign, Floor, Ceil, Frozen], fill(out, |lane| op.apply(x[lane])))
    }

    fn power(exponent: i8, x: &[f64], out: &mut [f64]) {
        let ((groups, tail), (out_groups, out_tail)) = (x.as_chunks::<WIDTH>(), out.as_chunks_mut::<WIDTH>());
        groups.iter().zip(out_groups).for_each(|(x, out)| *out = whole_power(*x, exponent));
        if !tail.is_empty() {
            let mut padded = [1.0; WIDTH];
            padded[..tail.len()].copy_from_slice(tail);
            out_tail.copy_from_slice(&whole_power(padded, exponent)[..tail.len()]);
        }
    }

    fn simple_binary(op: Binary, a: Lanes<f64>, b: Lanes<f64>, out: &mut [f64]) {
        use Binary::*;
        specialised!(op = op, [Add, Subtract, Multiply, Chain, Divide, Mod, Max, Min, Less, LessEqual, Equal, NotEqual], {
            with_lanes!(out.len(); a b; fill(out, |lane| op.apply(a(lane), b(lane))))
        })
    }

    fn fused(fusion: Fusion, factors: Factors<f64>, c: Lanes<f64>, out: &mut [f64]) {
        with_products!(product = factors, out.len(), with_lanes!(out.len(); c; match fusion {
            Fusion::ProductPlus => fill(out, |lane| product(lane) + c(lane)),
            Fusion::ProductMinus => fill(out, |lane| product(lane) - c(lane)),
            Fusion::MinusProduct => fill(out, |lane| c(lane) - product(lane)),
        }))
    }

    fn select(condition: Lanes<f64>, then: Lanes<f64>, otherwise: Lanes<f64>, out: &mut [f64]) {
        with_lanes!(out.len(); condition then otherwise; fill(out, |lane| {
            let (then, otherwise) = (then(lane), otherwise(lane));
            if condition(lane) != 0.0 { then } else { otherwise }
        }))
    }

    fn total(factors: Factors<f64>) -> f64 {
        reduce(Combine::Add, Factors { op: Binary::Multiply, ..factors })
    }

    fn chained_total(factors: Factors<f64>) -> f64 {
        reduce(Combine::Add, Factors { op: Binary::Chain, ..factors })
    }

    fn largest(factors: Factors<f64>) -> f64 {
        reduce(Combine::Max, Factors { op: Binary::Multiply, ..factors })
    }

    fn add_contiguous(factors: Factors<f64>, out: &mut [f64]) {
        let len = out.len();
        with_products!(product = factors, len, (0..len).for_each(|lane| out[lane] += product(lane)))
    }
}

/// Left out of the dispatch: vector scatters are slower than this on the processors tried.
fn add_strided(factors: Factors<f64>, stride: usize, out: &mut [f64]) {
    let len = factors.a.len();
    with_products!(product = factors, len, {
        (0..len).zip(out.chunks_mut(stride)).for_each(|(lane, group)| group[0] += product(lane))
    })
}

impl Number for f64 {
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
        match op {
            Unary::Power(exponent) => power(exponent, x, out),
            Unary::Exp => math::exp(x, out),
            Unary::Expm1 => math::expm1(x, out),
            Unary::Log => math::log(x, out),
            Unary::Log1p => math::log1p(x, out),
            Unary::Sin => math::sin(x, out),
            Unary::Cos => math::cos(x, out),
            Unary::Tanh => math::tanh(x, out),
            Unary::Sigmoid => math::sigmoid(x, out),
            Unary::Softplus => math::softplus(x, out),
            _ => simple_unary(op, x, out),
        }
    }

    fn binary_block(op: Binary, a: Lanes<f64>, b: Lanes<f64>, out: &mut [f64]) {
        match (op, a, b) {
            (Binary::Pow, Lanes::Block(a), Lanes::Block(b)) => math::pow(a, b, out),
            (Binary::Pow, Lanes::Block(a), Lanes::Uniform(b)) => math::pow_scalar(a, b, out),
            (Binary::Pow, Lanes::Uniform(a), Lanes::Block(b)) => {
                for (b, out) in b.chunks(WIDTH).zip(out.chunks_mut(WIDTH)) {
                    math::pow(&[a; WIDTH][..b.len()], b, out);
                }
            }
            _ => simple_binary(op, a, b, out),
        }
    }

    fn fused_block(fusion: Fusion, factors: Factors<f64>, c: Lanes<f64>, out: &mut [f64]) {
        fused(fusion, factors, c, out);
    }

    fn select_block(condition: Lanes<f64>, then: Lanes<f64>, otherwise: Lanes<f64>, out: &mut [f64]) {
        select(condition, then, otherwise, out);
    }

    fn reduce_block(combine: Combine, factors: Factors<f64>) -> f64 {
        match (combine, factors.op) {
            (Combine::Add, Binary::Chain) => chained_total(factors),
            (Combine::Add, _) => total(factors),
            (Combine::Max, _) => largest(factors),
        }
    }

    fn add_strided(factors: Factors<f64>, stride: usize, out: &mut [f64]) {
        if stride == 1 {
            add_contiguous(factors, &mut out[..factors.a.len()])
        } else {
            add_strided(factors, stride, out)
        }
    }

    fn product(product: &Product, left: &[f64], right: &[f64], out: &mut [f64], scratch: &mut [f64]) {
        super::product::tuned(product, left, right, out, scratch);
    }
}
