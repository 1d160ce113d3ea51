//! Minimises a Rust closure with an update formula given as text: `cargo run --example closure`.

use std::ops::ControlFlow;

use qnsolve::num_dual::{DualNum, HyperDual64};
use qnsolve::{Error, Method, Options};

fn rosenbrock(x: &[HyperDual64]) -> HyperDual64 {
    x.windows(2).map(|pair| (pair[1] - pair[0].powi(2)).powi(2) * 100.0 + (pair[0] - 1.0).powi(2)).sum()
}

fn main() -> Result<(), Error> {
    let mut options = Options::default();
    options.method = Method::from_source("update s, y + 1e-6*s")?;
    let solution = qnsolve::minimize_with(rosenbrock, &[-1.2, 1.0, 1.0], &options, |progress| {
        if progress.iteration % 10 == 0 {
            println!("{:>3}  {:.3e}", progress.iteration, progress.objective);
        }
        ControlFlow::Continue(())
    })?;
    println!("{} at {:.6?}", solution.status, solution.x);
    Ok(())
}
