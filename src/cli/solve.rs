//! `qnsolve MODEL` and `qnsolve fit`.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::Ordering;

use super::args::{FitArgs, OverrideArgs, SolveArgs, SolvingArgs, controls};
use super::destination::is_dash;
use super::exit::Exit;
use super::inputs::Loaded;
use super::output;
use super::output_file::OutputFile;
use super::progress::Progress;
use super::{inputs, interrupt};
use crate::compile::{CompiledModel, Fit};
use crate::error::{Error, Result};
use crate::method::Kind;
use crate::report::ending::OptionNames;
use crate::report::history::History;
use crate::report::residuals::Residuals;
use crate::report::{Findings, Summary, json, page, terminal, trace};
use crate::run::{Extras, Request};
use crate::solve::{Controls, Iterate, Status};
use crate::system::limits::Limits;

const FLAGS: OptionNames = OptionNames {
    auto: "--method auto",
    gradient_tolerance: "--gtol",
    max_iterations: "--max-iter",
    max_evaluations: "--max-evals",
    max_time: "--max-time",
    resume: "save the result with --json and go on from it with --start",
};

pub fn request(args: &SolvingArgs, overrides: &OverrideArgs) -> Result<Request> {
    let limits = Limits::lifted_if(overrides.no_limits);
    let request = Request {
        method: inputs::method(&args.method, &args.tuning.method_set, &limits)?,
        line_search: args.line_search,
        controls: Controls { limits, ..controls(&args.tuning, &args.stopping) },
        differentiation: overrides.ad.into(),
        multistart: args.multistart.map(|starts| (starts as usize, args.seed)),
        search: (!args.no_search).then_some(args.seed),
    };
    request.resolved_controls()?;
    if args.line_search.is_some()
        && matches!(request.method.kind, Kind::Newton | Kind::Interior | Kind::LevenbergMarquardt)
        && !args.output.quiet
    {
        output::say(&format!("note: `{}` chooses its own steps, so --line-search has no effect", request.method.name));
    }
    Ok(request)
}

fn ensure_statistics_apply(args: &SolvingArgs, model: &CompiledModel) -> Result<()> {
    if args.absolute_sigma {
        model.allow_absolute_sigma()?;
    }
    if args.residuals.is_some() && model.fit.is_none() {
        return Err(
            Error::new("--residuals needs a `fit`").hint("write `fit observed ~ predicted`, or `report` an array")
        );
    }
    Ok(())
}

/// The number of outputs that are given as `-`.
fn dashes(args: &SolvingArgs) -> usize {
    [&args.trace, &args.report, &args.residuals].into_iter().flatten().filter(|path| is_dash(path)).count()
}

pub fn model(args: &SolveArgs) -> Result<Exit> {
    run(&args.solving, &args.model.overrides, || inputs::load(&args.model, false, args.solving.stopping.max_time))
}

pub fn formula(args: &FitArgs) -> Result<Exit> {
    run(&args.solving, &args.overrides, || inputs::load_formula(args))
}

fn run(args: &SolvingArgs, overrides: &OverrideArgs, load: impl FnOnce() -> Result<Loaded>) -> Result<Exit> {
    interrupt::listen();
    output::ensure_one_printed(dashes(args) + usize::from(args.output.json))?;
    let mut request = request(args, overrides)?;
    let mut loaded = load()?;
    let model = &loaded.model;
    ensure_statistics_apply(args, model)?;
    loaded.files.push(args.method.clone().into());
    let mut create =
        |path: &Option<PathBuf>| path.as_ref().map(|path| OutputFile::create(path, &mut loaded.files)).transpose();
    let (mut trace_file, report_file, residuals_file) =
        (create(&args.trace)?, create(&args.report)?, create(&args.residuals)?);
    let mut history = History::new(model.maximize);
    let mut traced = trace_file.as_mut().map_or(Ok(()), |file| trace::header(file.writer(), model));
    if !args.output.quiet {
        output::show_notes(&model.notes);
    }

    request.controls.interrupt = Some(interrupt::request());
    let mut progress = Progress::new(&args.output);
    let solved = model.solve(&request, &model.start, &mut |iterate: &Iterate| {
        progress.show(iterate);
        if report_file.is_some() {
            history.record(iterate);
        }
        if let (Some(file), Ok(())) = (&mut trace_file, &traced) {
            traced = trace::row(file.writer(), iterate);
        }
        ControlFlow::Continue(())
    })?;
    drop(progress);

    let profile = args.profile.then(|| request.controls.clone());
    let extras = Extras { covariance: args.covariance, absolute_sigma: args.absolute_sigma, profile };
    let findings = Findings::new(model, &request, solved, &extras, &FLAGS);
    let summary = findings.summary(model, &request, loaded.seconds);
    if !args.output.quiet {
        output::show_notes(&summary.solved.outcome.notes);
    }

    // Each output is tried whatever became of the others.
    let results = [
        trace_file.map_or(Ok(()), |file| file.finish(traced)),
        print(args, &summary),
        report_file.map_or(Ok(()), |file| write_report(file, &summary, &history.finished())),
        residuals_file.zip(model.fit.as_ref()).map_or(Ok(()), |(file, fit)| write_residuals(file, fit, &summary)),
    ];
    let mut failures: Vec<Error> = results.into_iter().filter_map(Result::err).collect();
    let last = failures.pop();
    failures.iter().for_each(output::show_error);
    last.map_or(Ok(()), Err)?;
    Ok(match summary.solved.outcome.status() {
        Status::Converged if args.profile && interrupt::flag().load(Ordering::Relaxed) => Exit::Interrupted,
        Status::Converged => Exit::Success,
        Status::Interrupted => Exit::Interrupted,
        _ => Exit::Failure,
    })
}

fn write_residuals(mut file: OutputFile, fit: &Fit, summary: &Summary) -> Result<()> {
    let written = Residuals::new(fit, summary)?.write(file.writer());
    file.finish(written)
}

fn write_report(mut file: OutputFile, summary: &Summary, history: &History) -> Result<()> {
    let page = page::solution(summary, history, Some(&super::typed_command()));
    let written = file.writer().write_all(page.as_bytes());
    file.finish(written)
}

fn print(args: &SolvingArgs, summary: &Summary) -> Result<()> {
    let write = |out: &mut dyn std::io::Write| {
        if args.output.json {
            json::solution(out, summary)
        } else {
            terminal::solution(out, summary, args.output.verbose)
        }
    };
    let printed = if dashes(args) == 0 { output::print(write) } else { output::print_aside(write) };
    printed.map_err(|error| match output::rescue(|out| json::solution(out, summary)) {
        Some(path) => error.hint(format!("the result is saved in {}", path.display())),
        None => {
            json::solution(&mut std::io::BufWriter::new(std::io::stderr()), summary).ok();
            error.hint("there was no room to save the result either, so it is printed above")
        }
    })
}
