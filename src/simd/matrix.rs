//! Sums and row-major matrix products on one thread.

super::dispatch! {
    pub fn dot(a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).fold(0.0, |total, (a, b)| total + a * b)
    }

    pub fn sum(a: &[f64]) -> f64 {
        a.iter().fold(0.0, |total, a| total + a)
    }

    /// `y += k x`.
    pub fn axpy(k: f64, x: &[f64], y: &mut [f64]) {
        y.iter_mut().zip(x).for_each(|(y, x)| *y += k * x);
    }

    /// `out = A x`.
    pub fn matrix_vector(a: &[f64], x: &[f64], out: &mut [f64]) {
        for (i, out) in out.iter_mut().enumerate() {
            *out = dot(&a[i * x.len()..][..x.len()], x);
        }
    }

    /// `out += Aᵀ x`.
    pub fn transposed_matrix_vector(a: &[f64], x: &[f64], out: &mut [f64]) {
        for (i, x) in x.iter().enumerate() {
            axpy(*x, &a[i * out.len()..][..out.len()], out);
        }
    }
}
