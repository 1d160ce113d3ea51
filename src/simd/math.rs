//! Elementary functions over slices.

pub fn exp(x: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x.exp());
}

pub fn expm1(x: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x.exp_m1());
}

pub fn log(x: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x.ln());
}

pub fn log1p(x: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x.ln_1p());
}

pub fn sin(x: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x.sin());
}

pub fn cos(x: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x.cos());
}

pub fn tanh(x: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x.tanh());
}

pub fn sigmoid(x: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x.min(0.0).exp() / (1.0 + (-x.abs()).exp()));
}

pub fn softplus(x: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x.max(0.0) + (-x.abs()).exp().ln_1p());
}

pub fn pow(x: &[f64], y: &[f64], out: &mut [f64]) {
    out.iter_mut().zip(x).zip(y).for_each(|((out, x), y)| *out = x.powf(*y));
}

pub fn pow_scalar(x: &[f64], y: f64, out: &mut [f64]) {
    out.iter_mut().zip(x).for_each(|(out, x)| *out = x.powf(y));
}
