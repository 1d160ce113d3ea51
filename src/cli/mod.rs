//! The command line. Results go to standard output, and everything else to standard error.

mod args;
mod bench;
mod campaign;
mod check;
mod commands;
mod destination;
mod eval;
mod exit;
mod inputs;
mod interrupt;
mod listing;
mod manual;
mod output;
mod output_file;
mod progress;
mod reproduce;
mod saved_start;
mod solve;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use clap::error::{ContextKind, ErrorKind};
use clap::{CommandFactory, Parser};

use crate::error::{Error, Result, closest};
use commands::{Cli, Command};
use exit::Exit;

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    match parse().and_then(run) {
        Ok(exit) => ExitCode::from(exit as u8),
        Err(error) => {
            output::show_error(&error);
            ExitCode::from(2)
        }
    }
}

fn parse() -> Result<Cli> {
    let words: Vec<OsString> = std::env::args_os().collect();
    let as_a_model = |error| {
        // A model file may be called `fit`.
        let is_a_file = words.get(1).is_some_and(|word| word == "fit") && Path::new("fit").is_file();
        let as_solve = || Cli::try_parse_from([&words[..1], &["solve".into()], &words[1..]].concat()).ok();
        is_a_file.then(as_solve).flatten().ok_or(error)
    };
    Cli::try_parse().or_else(as_a_model).map_err(|error: clap::Error| {
        // clap takes a second plain word for a misplaced command, whatever it is.
        let Some(word) =
            error.get(ContextKind::InvalidSubcommand).filter(|_| error.kind() == ErrorKind::ArgumentConflict)
        else {
            error.exit()
        };
        let (cli, words) = (Cli::command(), std::env::args_os().skip(1));
        let command_like =
            |word: OsString| closest(word.to_str()?, cli.get_subcommands().map(|command| command.get_name()));
        let hint = match words.into_iter().find_map(command_like) {
            _ if word.to_string().contains('~') => "to fit a formula, write `qnsolve fit FILE \"y ~ …\"`".into(),
            Some(command) => format!("a command comes first, as in `qnsolve {command} MODEL`"),
            None => "give one model, and no spaces around `=`; `qnsolve bench` takes several models".into(),
        };
        Error::new(format!("unexpected argument `{word}`")).hint(hint)
    })
}

fn run(cli: Cli) -> Result<Exit> {
    match cli.command.unwrap_or(Command::Solve(cli.solve)) {
        Command::Solve(args) => solve::model(&args),
        Command::Fit(args) => solve::formula(&args),
        Command::Eval(args) => eval::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Bench(args) => bench::run(&args),
        Command::Reproduce(args) => reproduce::run(&args),
        Command::Models { name } => listing::models(name.as_deref()),
        Command::Completions { shell } => manual::completions(shell),
        Command::Man => manual::page(),
        Command::Methods { name } => listing::methods(name.as_deref()),
    }
}
