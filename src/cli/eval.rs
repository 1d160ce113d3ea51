//! `qnsolve eval`.

use std::time::Instant;

use super::args::EvalArgs;
use super::exit::Exit;
use super::{inputs, output};
use crate::error::Result;
use crate::eval::Evaluator;
use crate::report::{Evaluation, json, terminal};

/// The median time of `repeat` runs.
fn median_seconds(repeat: u32, evaluator: &mut Evaluator, mut run: impl FnMut(&mut Evaluator)) -> f64 {
    let timed = |_| {
        evaluator.forget();
        let started = Instant::now();
        run(evaluator);
        started.elapsed().as_secs_f64()
    };
    let mut times: Vec<f64> = (0..repeat).map(timed).collect();
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

pub fn run(args: &EvalArgs) -> Result<Exit> {
    let loaded = inputs::load(&args.model, false, None)?;
    let (model, x, started) = (&loaded.model, &loaded.model.start[..], Instant::now());
    if args.hessian {
        model.settings.limits.allow_dense(x.len())?;
    }
    let mut evaluator = model.evaluator(model.allow(args.model.overrides.ad.into())?)?;
    let compile_seconds = loaded.seconds + started.elapsed().as_secs_f64();
    if !args.output.quiet {
        output::show_notes(&model.notes);
    }

    let (mut value, mut gradient) = (f64::NAN, vec![0.0; x.len()]);
    let gradient_seconds =
        median_seconds(args.repeat, &mut evaluator, |evaluator| value = evaluator.gradient(x, &mut gradient));
    evaluator.finish()?;
    let values = model.constraint_values(x)?;
    if !values.iter().chain([&value]).all(|value| value.is_finite()) {
        return Err(model.explain_start(x, "at the start"));
    }
    let other_seconds = (args.repeat > 1).then(|| {
        let mut product = vec![0.0; x.len()];
        let value = median_seconds(args.repeat, &mut evaluator, |evaluator| _ = evaluator.value(x));
        (
            value,
            median_seconds(args.repeat, &mut evaluator, |evaluator| {
                evaluator.hessian_vector(x, &gradient, &mut product)
            }),
        )
    });
    let mut hessian = args.hessian.then(|| vec![0.0; x.len() * x.len()]);
    if let Some(hessian) = &mut hessian {
        evaluator.hessian(x, hessian);
    }
    evaluator.finish()?;

    gradient.iter_mut().chain(hessian.iter_mut().flatten()).for_each(|entry| *entry = model.signed(*entry));
    let evaluation = Evaluation {
        model,
        value: model.signed(value),
        gradient,
        hessian,
        slacks: model.constraints.as_ref().map_or(Vec::new(), |constraints| constraints.slacks(&values)),
        compile_seconds,
        gradient_seconds,
        other_seconds,
    };
    output::list(|out| {
        if args.output.json {
            json::evaluation(out, &evaluation)
        } else {
            terminal::evaluation(out, &evaluation, args.output.verbose)
        }
    })?;
    Ok(Exit::Success)
}
