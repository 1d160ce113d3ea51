//! The command line. Results go to standard output, and everything else to standard error.

mod ampl;
mod args;
mod bench;
mod campaign;
mod check;
mod commands;
mod destination;
mod eval;
mod exit;
mod help;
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
use std::sync::OnceLock;

use clap::error::{ContextKind, ErrorKind};
use clap::{CommandFactory, FromArgMatches};

use crate::error::{Error, Result, closest};
use commands::{Cli, Command};
use exit::Exit;

static WORDS: OnceLock<Vec<OsString>> = OnceLock::new();

/// Runs a command, whose first word is the program's name, and gives its exit code. It takes over the process.
pub fn main(mut words: Vec<OsString>) -> u8 {
    match &mut words[..] {
        // Modelling languages ask a solver for its version so.
        [_, only] if only == "-v" => *only = "--version".into(),
        [_, only] if only == "help" => *only = "--help".into(),
        _ => {}
    }
    let words = WORDS.get_or_init(|| words);
    let ending = match &words[..] {
        // As a command, `language` would hide a model file of that name.
        [_, command, topic] if command == "help" && topic == "language" => help::language(),
        _ if ampl::is_asked_for(words) => ampl::run(words),
        _ => parse(words).and_then(run),
    };
    match ending {
        Ok(exit) => exit as u8,
        Err(error) => {
            output::show_error(&error);
            2
        }
    }
}

/// The command as it was typed, for a report.
fn typed_command() -> String {
    let arguments = WORDS.get().into_iter().flatten().skip(1);
    arguments.fold("qnsolve".into(), |command, word| format!("{command} {}", word.to_string_lossy()))
}

fn parse(words: &[OsString]) -> Result<Cli> {
    let try_parse = |words: &[OsString]| Cli::from_arg_matches(&help::command().try_get_matches_from(words)?);
    let as_a_model = |error| {
        // A model file may be called `fit`.
        let is_a_file = words.get(1).is_some_and(|word| word == "fit") && Path::new("fit").is_file();
        let as_solve = || try_parse(&[&words[..1], &["solve".into()], &words[1..]].concat()).ok();
        is_a_file.then(as_solve).flatten().ok_or(error)
    };
    try_parse(words).or_else(as_a_model).map_err(|error: clap::Error| {
        // clap takes a second plain word for a misplaced command, whatever it is.
        let Some(word) =
            error.get(ContextKind::InvalidSubcommand).filter(|_| error.kind() == ErrorKind::ArgumentConflict)
        else {
            error.exit()
        };
        let cli = Cli::command();
        let command_like =
            |word: &OsString| closest(word.to_str()?, cli.get_subcommands().map(|command| command.get_name()));
        let hint = match words.iter().skip(1).find_map(command_like) {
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
