//! `qnsolve check`.

use clap::Args;

use super::args::{ModelArgs, OutputArgs, StoppingArgs, TuningArgs, controls};
use super::exit::Exit;
use super::{inputs, output};
use crate::check;
use crate::error::{Error, Result};
use crate::report::check::{self as report, Checked};
use crate::run::Request;
use crate::solve::{Controls, LineSearch};
use crate::system::limits::Limits;

pub const EXAMPLES: &str = "\
Examples:
  qnsolve check examples/rosenbrock           the model's own checks
  qnsolve check mgh/wood --method zdc         a method's identities and orders, on that model
  qnsolve check mgh/wood --method mine.qnm

Exit codes: 0 every check holds; 1 a check failed or could not be evaluated; 2 bad input.";

#[derive(Args)]
pub struct CheckArgs {
    #[command(flatten)]
    model: ModelArgs,
    /// Run this method's checks, not the model's: a name from `qnsolve methods`, or a .qnm file
    #[arg(short, long, value_name = "NAME|FILE", help_heading = "Method")]
    method: Option<String>,
    /// The line search [default: the method's own, or strong-wolfe]
    #[arg(long, value_enum, help_heading = "Method", requires = "method")]
    line_search: Option<LineSearch>,
    /// The seed of the random points
    #[arg(long, value_name = "S", default_value_t = 0, help_heading = "Evaluation")]
    seed: u64,
    #[command(flatten)]
    tuning: TuningArgs,
    #[command(flatten)]
    output: OutputArgs,
}

fn request(args: &CheckArgs, method: &str) -> Result<Request> {
    let limits = Limits::lifted_if(args.model.overrides.no_limits);
    let unlimited = StoppingArgs { gtol: None, max_iter: None, max_evals: None, max_time: None };
    Ok(Request {
        method: inputs::method(method, &args.tuning.method_set, &limits)?,
        line_search: args.line_search,
        controls: Controls { limits, ..controls(&args.tuning, &unlimited) },
        differentiation: args.model.overrides.ad.into(),
        multistart: None,
        search: None,
    })
}

pub fn run(args: &CheckArgs) -> Result<Exit> {
    if let Some(path) = args.model.model.as_ref().filter(|path| path.extension().is_some_and(|end| end == "qnm")) {
        return Err(Error::new("a method is checked on a model")
            .hint(format!("write `qnsolve check mgh/wood --method {}`", path.display())));
    }
    if args.method.is_none() && !args.tuning.method_set.is_empty() {
        return Err(Error::new("--method-set needs a method").hint("add --method; a model's `param` takes --set"));
    }
    let request = args.method.as_ref().map(|method| request(args, method)).transpose()?;
    let model = &inputs::load(&args.model, request.is_none(), None)?.model;
    if !args.output.quiet {
        output::show_notes(&model.notes);
    }
    let findings = match &request {
        Some(request) => check::of_method(model, request, args.seed)?,
        None => check::of_model(model, args.seed)?,
    };
    let checked = Checked { model, method: args.method.as_deref(), seed: args.seed, findings };
    output::list(|out| {
        if args.output.json { report::json(out, &checked) } else { report::text(out, &checked, args.output.verbose) }
    })?;
    Ok(if checked.findings.all_hold() { Exit::Success } else { Exit::Failure })
}
