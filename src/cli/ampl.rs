//! `qnsolve STUB.nl -AMPL key=value …`, as Pyomo, JuMP and AMPL run a solver.

use std::ffi::OsString;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use clap::{CommandFactory, Parser};

use super::args::SolveArgs;
use super::commands::Cli;
use super::exit::Exit;
use super::output_file::OutputFile;
use super::progress::Progress;
use super::{inputs, interrupt, output, solve};
use crate::error::{Error, Result, Source, closest};
use crate::nl::{self, Labels};
use crate::report::ending::OptionNames;
use crate::report::{Findings, sol, terminal};
use crate::run::Extras;
use crate::text;

const OPTIONS_VARIABLE: &str = "qnsolve_options";
/// Flags of `solve` that mean nothing for an `.nl` file, or whose output the protocol has no place for.
const UNUSED_FLAGS: [&str; 14] = [
    "set",
    "data",
    "drop-missing",
    "no-search",
    "json",
    "trace",
    "report",
    "residuals",
    "profile",
    "covariance",
    "absolute-sigma",
    "fix",
    "help",
    "version",
];

const OPTIONS: OptionNames = OptionNames {
    auto: "method=auto",
    gradient_tolerance: "gtol",
    max_iterations: "max_iter",
    max_evaluations: "max_evals",
    max_time: "max_time",
    resume: "solve again from this point",
};

pub fn is_asked_for(words: &[OsString]) -> bool {
    words.iter().skip(2).any(|word| word == "-AMPL")
}

/// Splits at spaces, except between quotes.
fn words_of(text: &str) -> Vec<String> {
    let mut quote = None;
    let is_between = |character: char| {
        match quote {
            None if matches!(character, '"' | '\'') => quote = Some(character),
            Some(open) if open == character => quote = None,
            _ => {}
        }
        character.is_whitespace() && quote.is_none()
    };
    text.split(is_between).filter(|word| !word.is_empty()).map(String::from).collect()
}

/// An option is a flag of `solve`, with `_` for `-`. Of two settings of one option, the later holds.
fn arguments(model: &Path, options: impl Iterator<Item = String>) -> Result<SolveArgs> {
    let command = Cli::command();
    let known = command.get_arguments().filter_map(|flag| Some((flag.get_long()?, flag.get_action().takes_values())));
    let known: Vec<_> = known.filter(|(name, _)| !UNUSED_FLAGS.contains(name)).collect();
    let mut flags = std::collections::BTreeMap::new();
    for option in options.filter(|option| !option.starts_with("wantsol")) {
        let (key, value) = option.split_once('=').unwrap_or((&option, ""));
        let (key, value) = (key.replace('_', "-"), value.trim_matches(['"', '\'']));
        let &(name, takes_value) = known.iter().find(|(name, _)| *name == key).ok_or_else(|| {
            let names = || known.iter().map(|(name, _)| *name);
            let hint = match closest(&key, names()) {
                Some(near) => format!("did you mean `{near}`?"),
                None => format!("the options are {}", Vec::from_iter(names()).join(", ")),
            };
            Error::new(format!("unknown option `{option}`")).hint(hint.replace('-', "_"))
        })?;
        let is_off = ["0", "false", "no"].contains(&&*value.to_lowercase());
        flags.insert(
            name,
            if takes_value { Some(format!("--{name}={value}")) } else { (!is_off).then(|| format!("--{name}")) },
        );
    }
    let flags = flags.into_values().flatten().map(OsString::from);
    let words = std::iter::once("qnsolve".into()).chain(flags).chain(["--".into(), model.into()]);
    Ok(Cli::try_parse_from(words).unwrap_or_else(|error| error.exit()).solve)
}

/// Clients take any exit code but 0 for a crash, so the status is only in the file.
pub fn run(words: &[OsString]) -> Result<Exit> {
    interrupt::listen();
    let mut path = PathBuf::from(&words[1]);
    if path.extension().is_none_or(|extension| extension != "nl") {
        path.add_extension("nl");
    }
    let given = words[2..].iter().filter(|word| *word != "-AMPL").map(|word| word.to_string_lossy().into_owned());
    let inherited = words_of(&std::env::var(OPTIONS_VARIABLE).unwrap_or_default());
    let SolveArgs { model: args, solving } = arguments(&path, inherited.into_iter().chain(given))?;
    let mut request = solve::request(&solving, &args.overrides)?;

    let mut is_kept = Vec::new();
    let mut loaded = inputs::compile(&path, &args.overrides, false, None, |settings| {
        let (name, limits) = (path.display().to_string(), &settings.limits);
        let bytes = text::read_bytes(&path, limits.source_bytes)?;
        let translation = nl::translate(&bytes, &name, &Labels::beside(&path, limits))?;
        is_kept = translation.is_kept;
        settings.notes.extend(translation.note);
        Ok(Source::new(name, translation.text))
    })?;
    let mut file = OutputFile::create(&path.with_extension("sol"), &mut loaded.files)?;
    let model = &loaded.model;

    request.controls.interrupt = Some(interrupt::request());
    let mut progress = Progress::new(&solving.output);
    let solved = model.solve(&request, &model.defined_start()?, &mut |iterate| {
        progress.show(iterate);
        ControlFlow::Continue(())
    })?;
    drop(progress);
    let findings = Findings::new(model, &request, solved, &Extras::default(), &OPTIONS);
    let summary = findings.summary(model, &request, loaded.seconds);
    let written = sol::write(file.writer(), &summary, &is_kept, &model.reduced_costs(&summary.solved.outcome)?);
    file.finish(written)?;
    if !solving.output.quiet {
        output::show_notes(model.notes.iter().chain(&summary.solved.outcome.notes));
        output::print(|out| terminal::solution(out, &summary, solving.output.verbose)).ok();
    }
    Ok(Exit::Success)
}
