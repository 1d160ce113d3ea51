//! `qnsolve MODEL`.

use std::ops::ControlFlow;

use super::args::{SolveArgs, controls};
use super::destination::is_dash;
use super::exit::Exit;
use super::output;
use super::output_file::OutputFile;
use super::progress::Progress;
use super::{inputs, interrupt};
use crate::compile::CompiledModel;
use crate::error::{Error, Result};
use crate::method::Kind;
use crate::report::ending::{self, OptionNames};
use crate::report::history::History;
use crate::report::{Summary, json, page, terminal, trace};
use crate::run::Request;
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

fn request(args: &SolveArgs) -> Result<Request> {
    let limits = Limits::lifted_if(args.model.no_limits);
    let request = Request {
        method: inputs::method(&args.method, &args.tuning.method_set, &limits)?,
        line_search: args.line_search,
        controls: Controls { limits, ..controls(&args.tuning, &args.stopping) },
        differentiation: args.model.ad.into(),
        multistart: args.multistart.map(|starts| (starts as usize, args.seed)),
    };
    request.resolved_controls()?;
    if args.line_search.is_some()
        && matches!(request.method.kind, Kind::Newton | Kind::LevenbergMarquardt)
        && !args.output.quiet
    {
        output::say(&format!("note: `{}` uses a trust region, so --line-search has no effect", request.method.name));
    }
    Ok(request)
}

fn ensure_statistics_apply(args: &SolveArgs, model: &CompiledModel) -> Result<()> {
    if args.absolute_sigma && !model.fit.as_ref().is_some_and(|fit| fit.has_sigma) {
        return Err(
            Error::new("--absolute-sigma needs a `fit` with `sigma`").hint("write `fit observed ~ predicted sigma s`")
        );
    }
    Ok(())
}

/// The number of outputs that are given as `-`.
fn dashes(args: &SolveArgs) -> usize {
    [&args.trace, &args.report].into_iter().flatten().filter(|path| is_dash(path)).count()
}

pub fn run(args: &SolveArgs) -> Result<Exit> {
    interrupt::listen();
    output::ensure_one_printed(dashes(args) + usize::from(args.output.json))?;
    let mut request = request(args)?;
    let mut loaded = inputs::load(&args.model, false, args.stopping.max_time)?;
    let model = &loaded.model;
    ensure_statistics_apply(args, model)?;
    loaded.files.push(args.method.clone().into());
    let mut trace_file = args.trace.as_ref().map(|path| OutputFile::create(path, &mut loaded.files)).transpose()?;
    let report_file = args.report.as_ref().map(|path| OutputFile::create(path, &mut loaded.files)).transpose()?;
    let mut history = History::new(model.maximize);
    let mut traced = trace_file.as_mut().map_or(Ok(()), |file| trace::header(file.writer(), model));
    if !args.output.quiet {
        output::show_notes(&model.notes);
    }

    request.controls.interrupt = Some(interrupt::flag());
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

    let mut summary = Summary {
        model,
        request: &request,
        message: ending::message(&solved.outcome, Some(model), &request.controls, &FLAGS),
        solved,
        uncertainty: None,
        absolute_sigma: args.absolute_sigma,
        compile_seconds: loaded.seconds,
    };
    if model.fit.is_some() || args.covariance {
        match model.uncertainty(&summary.solved.outcome.x, args.absolute_sigma) {
            Ok(uncertainty) => summary.uncertainty = Some(uncertainty),
            Err(error) => summary.solved.outcome.notes.push(error.message().into()),
        }
    }
    if !args.output.quiet {
        output::show_notes(&summary.solved.outcome.notes);
    }

    // Each output is tried whatever became of the others.
    let results = [
        trace_file.map_or(Ok(()), |file| file.finish(traced)),
        print(args, &summary),
        report_file.map_or(Ok(()), |file| write_report(file, &summary, &history.finished())),
    ];
    let mut failures: Vec<Error> = results.into_iter().filter_map(Result::err).collect();
    let last = failures.pop();
    failures.iter().for_each(output::show_error);
    last.map_or(Ok(()), Err)?;
    Ok(match summary.solved.outcome.status() {
        Status::Converged => Exit::Success,
        Status::Interrupted => Exit::Interrupted,
        _ => Exit::Failure,
    })
}

fn write_report(mut file: OutputFile, summary: &Summary, history: &History) -> Result<()> {
    let arguments: Vec<String> = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into()).collect();
    let page = page::solution(summary, history, &format!("qnsolve {}", arguments.join(" ")));
    let written = file.writer().write_all(page.as_bytes());
    file.finish(written)
}

fn print(args: &SolveArgs, summary: &Summary) -> Result<()> {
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
