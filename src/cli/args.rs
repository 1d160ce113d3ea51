//! The flags of `solve`, `fit` and `eval`, and those that several commands share.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum, value_parser};

use crate::eval::Differentiation;
use crate::solve::{Controls, LineSearch, Stopping, Storage};

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Ad {
    /// The faster, which is the reverse sweep at every size
    #[default]
    Auto,
    /// Dual numbers, one pass for each variable
    Dual,
    /// One reverse sweep, in SIMD
    Reverse,
}

impl From<Ad> for Differentiation {
    fn from(ad: Ad) -> Differentiation {
        match ad {
            Ad::Dual => Differentiation::Dual,
            Ad::Auto | Ad::Reverse => Differentiation::Reverse,
        }
    }
}

#[derive(Args)]
pub struct ModelArgs {
    /// A model or .nl file, `-` for standard input, or a built-in such as mgh/wood
    #[arg(required = true, value_hint = clap::ValueHint::FilePath)]
    pub model: Option<PathBuf>,
    #[command(flatten)]
    pub overrides: OverrideArgs,
}

#[derive(Args)]
pub struct OverrideArgs {
    /// Override a `param`: n=10
    #[arg(long, value_name = "NAME=VALUE", help_heading = "Model")]
    pub set: Vec<String>,
    /// Override starts: a=1,x=[1,2], or a result saved with --json
    #[arg(long, value_name = "NAME=VALUE|FILE", help_heading = "Model")]
    pub start: Vec<String>,
    /// Hold a variable: a=3, x[2]=0, or just a to keep its start
    #[arg(long, value_name = "NAME=VALUE", help_heading = "Model")]
    pub fix: Vec<String>,
    /// Read a table from another file: d=run2.csv
    #[arg(long, value_name = "NAME=FILE", help_heading = "Model")]
    pub data: Vec<String>,
    /// Drop and count the rows in which a used column has no value
    #[arg(long, help_heading = "Model")]
    pub drop_missing: bool,
    /// Lift the limits on the size of files, arrays and sums
    #[arg(long, help_heading = "Model")]
    pub no_limits: bool,
    /// The mode of automatic differentiation
    #[arg(long, value_enum, default_value_t, help_heading = "Evaluation")]
    pub ad: Ad,
    /// Threads to use; results do not depend on it [default: one for each core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024), help_heading = "Evaluation")]
    pub threads: Option<u16>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum InitialScaling {
    /// Scale the first step and H to the problem
    #[default]
    Auto,
    /// The same, but H is scaled only before its first update (Shanno and Phua)
    Once,
    /// The textbook start: H = I, and a first trial step of 1
    None,
}

/// How a quasi-Newton method runs, but for its line search.
#[derive(Args, Clone)]
#[command(next_help_heading = "Method")]
pub struct TuningArgs {
    /// The constant of sufficient decrease [default: 1e-4]
    #[arg(long, allow_negative_numbers = true)]
    pub c1: Option<f64>,
    /// The curvature constant of a Wolfe search [default: 0.9], or the weight in armijo-extended [default: 1e-4]
    #[arg(long, allow_negative_numbers = true)]
    pub c2: Option<f64>,
    /// How the inverse Hessian approximation H is stored
    #[arg(long, value_enum, default_value_t)]
    pub storage: Storage,
    /// The pairs that limited storage keeps [default: 10]
    #[arg(long, value_name = "M")]
    pub memory: Option<usize>,
    /// How H and the first step start
    #[arg(long, value_enum, default_value_t)]
    pub initial_scaling: InitialScaling,
    /// Override a `param` of the method: eta=0.1
    #[arg(long, value_name = "NAME=VALUE")]
    pub method_set: Vec<String>,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Stopping")]
pub struct StoppingArgs {
    /// Stop once the projected gradient's norm is at most G, not by the default rule
    #[arg(long, value_name = "G", allow_negative_numbers = true)]
    pub gtol: Option<f64>,
    /// Stop after this many iterations
    #[arg(long, value_name = "N", value_parser = count)]
    pub max_iter: Option<usize>,
    /// Stop after this many evaluations of the objective
    #[arg(long, value_name = "N", value_parser = count)]
    pub max_evals: Option<usize>,
    /// Stop after this many seconds (or 500ms, 10m, 2h)
    #[arg(long, value_name = "SECONDS", value_parser = duration)]
    pub max_time: Option<Duration>,
}

pub fn controls(tuning: &TuningArgs, stopping: &StoppingArgs) -> Controls {
    Controls {
        c1: tuning.c1,
        c2: tuning.c2,
        storage: tuning.storage,
        memory: tuning.memory,
        textbook: tuning.initial_scaling == InitialScaling::None,
        scales_once: tuning.initial_scaling == InitialScaling::Once,
        stopping: stopping.gtol.map_or(Stopping::Verdict, Stopping::GradientNorm),
        max_iterations: stopping.max_iter,
        max_evaluations: stopping.max_evals,
        max_time: stopping.max_time,
        ..Controls::default()
    }
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct OutputArgs {
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
    /// Show every iteration, and up to 200 entries of each array
    #[arg(short, long, conflicts_with = "quiet")]
    pub verbose: bool,
    /// Print only the result, with no notes or progress
    #[arg(short, long)]
    pub quiet: bool,
}

#[derive(Args)]
pub struct SolveArgs {
    #[command(flatten)]
    pub model: ModelArgs,
    #[command(flatten)]
    pub solving: SolvingArgs,
}

#[derive(Args)]
pub struct FitArgs {
    /// A CSV file, another text table or a workbook; `-` for standard input
    #[arg(value_hint = clap::ValueHint::FilePath)]
    pub file: PathBuf,
    /// OBSERVED ~ PREDICTED, and any of `sigma s`, `weights w`, `loss huber(c)` and `where condition`. A name is a
    /// column if the file has one so called, and otherwise a parameter; V[state] is one for each level of a column
    #[arg(allow_hyphen_values = true)]
    pub formula: String,
    /// Bound a parameter: tau=[0,inf]
    #[arg(long, value_name = "NAME=[LOW,HIGH]", help_heading = "Model")]
    pub bounds: Vec<String>,
    /// Options of a `data` statement: 'skip 2 dates "day first"'
    #[arg(long, value_name = "OPTIONS", help_heading = "Model")]
    pub read: Vec<String>,
    #[command(flatten)]
    pub overrides: OverrideArgs,
    #[command(flatten)]
    pub solving: SolvingArgs,
}

#[derive(Args)]
pub struct SolvingArgs {
    /// A name from `qnsolve methods`, or a .qnm file
    #[arg(short, long, value_name = "NAME|FILE", default_value = "auto", help_heading = "Method")]
    pub method: String,
    /// The line search [default: the method's own, or strong-wolfe]
    #[arg(long, value_enum, help_heading = "Method")]
    pub line_search: Option<LineSearch>,
    /// Solve from the start and N - 1 random ones, and list the distinct minima
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..), help_heading = "Method")]
    pub multistart: Option<u32>,
    /// Keep a fit to its given start, and do not search for a better one
    #[arg(long, help_heading = "Method")]
    pub no_search: bool,
    /// The seed of the random starts, and of a fit's search
    #[arg(long, value_name = "S", default_value_t = 0, help_heading = "Method")]
    pub seed: u64,
    #[command(flatten)]
    pub tuning: TuningArgs,
    #[command(flatten)]
    pub stopping: StoppingArgs,
    #[command(flatten)]
    pub output: OutputArgs,
    /// Write every iterate to a CSV file; `-` prints it
    #[arg(long, value_name = "FILE.csv", help_heading = "Output")]
    pub trace: Option<PathBuf>,
    /// Write a page with the result and its plots; `-` prints it
    #[arg(long, value_name = "FILE.html", help_heading = "Output")]
    pub report: Option<PathBuf>,
    /// Write a fit's fitted values and residuals; `-` prints them
    #[arg(long, value_name = "FILE.csv", help_heading = "Output")]
    pub residuals: Option<PathBuf>,
    /// Add 95% profile intervals, which need not be symmetric
    #[arg(long, help_heading = "Output")]
    pub profile: bool,
    /// Give standard errors for a (negative) log-likelihood
    #[arg(long, help_heading = "Output")]
    pub covariance: bool,
    /// Do not scale standard errors by the reduced chi-square
    #[arg(long, help_heading = "Output")]
    pub absolute_sigma: bool,
}

#[derive(Args)]
pub struct EvalArgs {
    #[command(flatten)]
    pub model: ModelArgs,
    /// Print the Hessian too
    #[arg(long)]
    pub hessian: bool,
    /// Time this many evaluations, and give the median
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=10_000_000))]
    pub repeat: u32,
    #[command(flatten)]
    pub output: OutputArgs,
}

/// A whole number, which may be written as `1e6`.
pub fn count(text: &str) -> Result<usize, String> {
    let number = text.replace('_', "").parse().ok().filter(|number: &f64| *number >= 0.0 && number.fract() == 0.0);
    number.map(|number| number as usize).ok_or_else(|| "give a whole number, such as 500 or 1e6".into())
}

fn duration(text: &str) -> Result<Duration, String> {
    let units = [("ms", 1e-3), ("s", 1.0), ("min", 60.0), ("m", 60.0), ("h", 3600.0), ("", 1.0)];
    let seconds = units
        .into_iter()
        .find_map(|(unit, seconds)| Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * seconds));
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or_else(|| "give seconds, such as 2.5, or 10m or 2h".into())
}
