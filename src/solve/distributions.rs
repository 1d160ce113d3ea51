//! The tail probabilities and percentiles that tests and intervals need.

pub const NORMAL_975: f64 = 1.959_963_984_540_054;

/// The regularised incomplete beta function, by its continued fraction (DLMF 8.17.22) and Lentz's method.
fn incomplete_beta(a: f64, b: f64, x: f64) -> f64 {
    /// It needs about the root of the larger of a and b.
    const MOST_TERMS: u32 = 100_000;
    if x <= 0.0 {
        return 0.0;
    }
    if x > (a + 1.0) / (a + b + 2.0) {
        return 1.0 - incomplete_beta(b, a, 1.0 - x);
    }
    let away_from_zero = |value: f64| if value == 0.0 { f64::MIN_POSITIVE } else { value };
    let (mut fraction, mut numerators, mut denominators) = (1.0, 1.0, 0.0);
    for term in 1..MOST_TERMS {
        let (m, twice) = (f64::from(term / 2), f64::from(term));
        let top = if term % 2 == 0 { m * (b - m) } else { -(a + m) * (a + b + m) };
        let coefficient = top * x / ((a + twice - 1.0) * (a + twice));
        numerators = away_from_zero(1.0 + coefficient / numerators);
        denominators = 1.0 / away_from_zero(1.0 + coefficient * denominators);
        fraction *= numerators * denominators;
        if (numerators * denominators - 1.0).abs() <= 4.0 * f64::EPSILON {
            break;
        }
    }
    let log_beta = libm::lgamma(a) + libm::lgamma(b) - libm::lgamma(a + b);
    (a * x.ln() + b * (-x).ln_1p() - log_beta).exp() / (a * fraction)
}

/// The F test: the chance that `added` parameters leave no more than the part `left` of a sum of squares of noise,
/// with `freedom` degrees of freedom remaining.
pub fn chance_of_leaving(left: f64, added: usize, freedom: usize) -> f64 {
    incomplete_beta(freedom as f64 / 2.0, added as f64 / 2.0, left.min(1.0))
}

/// The 97.5th percentile of Student's t.
pub fn student_975(freedom: usize) -> f64 {
    let (z, inverse) = (NORMAL_975, 1.0 / freedom as f64);
    let expansion =
        z + inverse * (z.powi(3) + z) / 4.0 + inverse * inverse * (5.0 * z.powi(5) + 16.0 * z.powi(3) + 3.0 * z) / 96.0;
    if freedom > 2000 {
        return expansion;
    }
    // P(|t| < √ν tan θ) is a finite series in cos θ (Abramowitz and Stegun 26.7.3 and 26.7.4).
    let coverage = |angle: f64| {
        let (sine, cosine) = angle.sin_cos();
        let (mut term, mut series) = (if freedom.is_multiple_of(2) { 1.0 } else { cosine }, 0.0);
        for power in (freedom % 2..freedom - 1).step_by(2) {
            series += term;
            term *= cosine * cosine * (power + 1) as f64 / (power + 2) as f64;
        }
        if freedom.is_multiple_of(2) { sine * series } else { (angle + sine * series) / std::f64::consts::FRAC_PI_2 }
    };
    // The coverage is concave, and the expansion falls short, so Newton's steps rise to the root until rounding stops them.
    let half = freedom as f64 / 2.0;
    let peak_slope = (libm::lgamma(half + 0.5) - libm::lgamma(half)).exp() * std::f64::consts::FRAC_2_SQRT_PI;
    let mut angle = (expansion * inverse.sqrt()).atan();
    loop {
        let next = angle + (0.95 - coverage(angle)) / (peak_slope * angle.cos().powi(freedom as i32 - 1));
        if next <= angle {
            return (freedom as f64).sqrt() * angle.tan();
        }
        angle = next;
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn student_percentiles_match_the_tables() {
        for (freedom, tabulated) in
            [(1, 12.7062), (2, 4.3027), (3, 3.1824), (10, 2.2281), (121, 1.9798), (5000, 1.9604)]
        {
            assert!((super::student_975(freedom) - tabulated).abs() < 6e-5, "{freedom}");
        }
        // The first two have closed forms.
        for (freedom, exact) in [(1, (0.475 * std::f64::consts::PI).tan()), (2, 0.95 * (2.0 / 0.0975f64).sqrt())] {
            assert!((super::student_975(freedom) / exact - 1.0).abs() < 1e-13, "{freedom}");
        }
        assert!((1..3000).map(super::student_975).is_sorted_by(|a, b| a > b));
    }

    /// By `scipy.stats.f.sf`.
    #[test]
    fn the_f_test_matches_scipy() {
        for (left, added, freedom, chance) in [
            (0.81, 2, 97, 3.643538942e-05),
            (0.24, 1, 4, 2.360663665e-02),
            (0.99, 5, 30, 9.973253666e-01),
            (0.99999, 3, 1000000, 1.856566795e-02),
        ] {
            assert!((super::chance_of_leaving(left, added, freedom) / chance - 1.0).abs() < 1e-7, "{left}");
        }
    }
}
