//! The command line. Results go to standard output, and everything else to standard error.

mod args;
mod bench;
mod campaign;
mod check;
mod eval;
mod inputs;
mod interrupt;
mod listing;
mod manual;
mod output;
mod progress;
mod reproduce;
mod solve;

use std::process::ExitCode;

use clap::Parser;

use crate::error::{Error, Result};
use args::{Cli, Command};

/// How a command that ran has ended. Bad input is an [`Error`], and exits with 2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
    Success = 0,
    /// It did not converge, or a check failed.
    Failure = 1,
    Interrupted = 130,
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let result = match cli.command.unwrap_or(Command::Solve(cli.solve)) {
        Command::Solve(args) => solve::run(&args),
        Command::Eval(args) => eval::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Bench(args) => bench::run(&args),
        Command::Reproduce(args) => reproduce::run(&args),
        Command::Models { name } => listing::models(name.as_deref()),
        Command::Completions { shell } => manual::completions(shell),
        Command::Man => manual::page(),
        Command::Methods { name } => listing::methods(name.as_deref()),
    };
    match result {
        Ok(exit) => ExitCode::from(exit as u8),
        Err(error) => {
            output::show_error(&error);
            ExitCode::from(2)
        }
    }
}

/// Makes this thread one of `threads` workers, so that small jobs never wait for another to wake.
fn start_threads(threads: Option<u16>) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, usize::from)).stack_size(8 << 20);
    pool.use_current_thread()
        .build_global()
        .map_err(|error| Error::new(format!("cannot start threads: {error}")).hint("ask for fewer with --threads"))
}
