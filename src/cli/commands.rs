//! The commands.

use clap::{Parser, Subcommand};

use super::args::{EvalArgs, FitArgs, SolveArgs};
use super::bench::BenchArgs;
use super::check::{self, CheckArgs};
use super::reproduce::ReproduceArgs;

const EXAMPLES: &str = "\
Examples:
  qnsolve fit data.csv 'y ~ a*exp(-t/tau)'    fit a formula to the columns y and t
  qnsolve examples/rosenbrock                 solve a built-in model
  qnsolve models examples/chain > mine.qn     start a model of your own from an example
  qnsolve examples/decay --data d=run2.csv --report fit.html
  qnsolve mgh/rosex --set n=1000 --method zdc --json
  echo 'var x = 1; minimize x^4 - x' | qnsolve -

Exit codes: 0 converged, or every check holds; 1 did not converge, or a check failed; 2 bad input; 130 interrupted.";

const FIT_EXAMPLES: &str = "\
Examples:
  qnsolve fit decay.csv 'counts ~ a*exp(-time/tau) + c' --bounds 'tau=[0,inf]' --report fit.html
  qnsolve fit assay.xlsx 'rate ~ V[state]*conc/(K + conc) where conc > 0' --residuals rows.csv
  qnsolve fit log.csv '\"Temp (C)\" ~ a + b*days(date) loss huber(2); report yearly = 365.25*b'";

#[derive(Parser)]
#[command(name = "qnsolve", version, about = "Minimise a formula or fit it to data, on exact derivatives", after_help = EXAMPLES)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true, arg_required_else_help = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub solve: SolveArgs,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is only ever one")]
pub enum Command {
    /// Solve a model (the default command)
    #[command(after_help = EXAMPLES)]
    Solve(SolveArgs),
    /// Fit a formula to a table, with no model file and no starting values
    #[command(after_help = FIT_EXAMPLES)]
    Fit(FitArgs),
    /// Print the value and derivatives at the start
    #[command(after_help = "Example:\n  qnsolve eval mgh/wood --hessian")]
    Eval(EvalArgs),
    /// Run a model's checks, or a method's on that model
    #[command(after_help = check::EXAMPLES)]
    Check(CheckArgs),
    /// Run methods on problems, and compare them
    Bench(BenchArgs),
    /// Rerun a paper's experiment beside its printed figures
    Reproduce(ReproduceArgs),
    /// List the built-in models, or print one
    #[command(after_help = "Examples:\n  qnsolve models mgh\n  qnsolve models examples/chain > chain.qn")]
    Models {
        /// A model, a suite such as `mgh`, or an example's data file
        name: Option<String>,
    },
    /// List the built-in methods, or print one
    #[command(after_help = "Example:\n  qnsolve methods zdc > mine.qnm")]
    Methods {
        /// The method to print
        name: Option<String>,
    },
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = "Example:\n  qnsolve completions bash > ~/.local/share/bash-completion/completions/qnsolve")]
    Completions {
        /// The shell to write it for
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    #[command(after_help = "Example:\n  qnsolve man > ~/.local/share/man/man1/qnsolve.1")]
    Man,
}
