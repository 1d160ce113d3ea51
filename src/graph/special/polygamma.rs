//! The derivatives of `lgamma`.

use std::f64::consts::PI;

/// B₂/2!, B₄/4!, … B₁₄/14!.
const SCALED_BERNOULLI: [f64; 7] = [
    1.0 / 12.0,
    -1.0 / 720.0,
    1.0 / 30240.0,
    -1.0 / 1209600.0,
    1.0 / 47900160.0,
    -691.0 / 1307674368000.0,
    1.0 / 74724249600.0,
];

/// From here the first neglected term of the series is below rounding for orders up to 4.
const ASYMPTOTIC_FROM: f64 = 20.0;

/// The `order`-th derivative of digamma.
pub fn polygamma(order: u8, mut x: f64) -> f64 {
    let m = i32::from(order);
    let alternating = if order.is_multiple_of(2) { 1.0 } else { -1.0 };
    if x.is_nan() || (x <= 0.0 && x == x.floor()) {
        return f64::NAN;
    }
    if order == 0 {
        return xsf::digamma(x);
    }
    if x < 0.0 {
        return alternating * polygamma(order, 1.0 - x) - PI.powi(m + 1) * cotangent_derivative(order, x);
    }
    // The sums are in units of m!, and their powers are multiplied out, since `powi` is a call.
    let power = |base: f64| (0..order).fold(base, |power, _| power * base);
    let mut sum = 0.0;
    while x < ASYMPTOTIC_FROM {
        sum += 1.0 / power(x);
        x += 1.0;
    }
    let (inverse, rising) = (1.0 / x, f64::from(order));
    let (mut series, mut weight) = (1.0 / rising + 0.5 * inverse, 1.0);
    for (twice, bernoulli) in (1..).map(|k| f64::from(2 * k)).zip(SCALED_BERNOULLI) {
        weight *= inverse * inverse * (rising + twice - 1.0) * if twice > 2.0 { rising + twice - 2.0 } else { 1.0 };
        series += bernoulli * weight;
    }
    let lead = (1..order).fold(inverse, |power, _| power * inverse);
    -alternating * (1..=order).map(f64::from).product::<f64>() * (sum + lead * series)
}

/// The `order`-th derivative of cot at πx, as a polynomial in cot, by cot′ = −(1 + cot²).
fn cotangent_derivative(order: u8, x: f64) -> f64 {
    let mut coefficients = [0.0; 10];
    coefficients[1] = 1.0;
    for _ in 0..order {
        let mut next = [0.0; 10];
        for power in 1..9 {
            next[power - 1] -= power as f64 * coefficients[power];
            next[power + 1] -= power as f64 * coefficients[power];
        }
        coefficients = next;
    }
    let cotangent = 1.0 / (PI * (x - x.round())).tan();
    coefficients.iter().rev().fold(0.0, |value, coefficient| value * cotangent + coefficient)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_closed_forms() {
        let (euler, zeta3) = (0.577_215_664_901_532_9, 1.202_056_903_159_594_2);
        let known = [
            (0, 1.0, -euler),
            (0, -0.5, 2.0 - euler - 2.0 * 2f64.ln()),
            (1, 1.0, PI * PI / 6.0),
            (1, -0.5, PI * PI / 2.0 + 4.0),
            (2, 1.0, -2.0 * zeta3),
            (2, -0.5, 16.0 - 14.0 * zeta3),
            (3, 0.5, PI.powi(4)),
        ];
        for (order, x, expected) in known {
            assert!((polygamma(order, x) - expected).abs() < 1e-14 * expected.abs().max(1.0), "{order} at {x}");
        }
    }
}
