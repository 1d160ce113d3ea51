//! Fits a decay to data held in memory: `cargo run --example fit_from_memory`.

use qnsolve::{Error, Model, Options};

const MODEL: &str = r#"
data d = "unused.csv"
var amplitude = 1
var rate = 0.1 in [0, inf]
fit d.counts ~ amplitude*exp(-rate*d.time)
"#;

fn main() -> Result<(), Error> {
    let model = Model::builder(MODEL)
        .column("d", "time", vec![0.0, 1.0, 2.0, 3.0, 4.0, 5.0])
        .column("d", "counts", vec![10.1, 6.0, 3.7, 2.2, 1.4, 0.8])
        .compile()?;
    let solution = model.solve(&Options::default())?;
    println!("{}: {}", solution.status, solution.message);
    let errors = solution.standard_errors.clone().unwrap_or_default();
    for ((name, value), error) in ["amplitude", "rate"].iter().zip(&solution.x).zip(errors) {
        println!("{name} = {value:.4} ± {:.4}", error.unwrap_or(f64::NAN));
    }
    Ok(())
}
