//! Help that fits a screen or two, and the summary of the language.

use clap::{Arg, ArgAction, Command, CommandFactory};

use super::commands::Cli;
use super::exit::Exit;
use super::output;
use crate::error::Result;
use crate::report::terminal::paragraph;

/// The flags that `qnsolve --help` shows beside the commands.
const MAIN_FLAGS: &[&str] = &["set", "start", "method", "json", "report"];
/// The flags that only `qnsolve help COMMAND` describes.
#[rustfmt::skip]
const ADVANCED_FLAGS: &[&str] = &[
    "no-limits", "ad", "line-search", "line-searches", "c1", "c2", "storage", "memory", "initial-scaling",
    "method-set", "max-evals", "accuracy", "shard", "merge",
];

const LANGUAGE_PAGE: &str = include_str!("../../docs/language.md");
const LANGUAGE_SECTIONS: [&str; 2] = ["Statements", "Functions"];

/// The definition of the command line, in which `--help` is brief and `qnsolve help COMMAND` is complete.
pub fn command() -> Command {
    let more = "`qnsolve COMMAND --help` lists a command's usual flags, and `qnsolve help COMMAND` all of them.\n\
                `qnsolve help language` lists the statements and functions of a model.";
    let overview = brief(Cli::command(), |flag| !MAIN_FLAGS.contains(&flag), more);
    with_help_flag(overview.mut_subcommands(without_advanced_flags))
}

/// Makes `--help` the same as `-h`, here and in every subcommand.
pub fn with_help_flag(command: Command) -> Command {
    let help = Arg::new("help").short('h').long("help").action(ArgAction::HelpShort).help("Print help");
    command.disable_help_flag(true).arg(help.global(true).help_heading(None::<&str>))
}

fn without_advanced_flags(command: Command) -> Command {
    let is_advanced = |flag: &str| ADVANCED_FLAGS.contains(&flag);
    let flags = command.get_arguments().filter_map(Arg::get_long);
    let left_out: Vec<String> = flags.filter(|flag| is_advanced(flag)).map(|flag| format!("--{flag}")).collect();
    if left_out.is_empty() {
        return command;
    }
    let more = format!("`qnsolve help {}` also describes {}.", command.get_name(), left_out.join(", "));
    brief(command, is_advanced, &more)
}

/// Leaves flags out of the brief help, and says above its examples where to find `more`.
fn brief(command: Command, is_left_out: impl Fn(&str) -> bool, more: &str) -> Command {
    let examples = command.get_after_help().cloned().unwrap_or_default();
    command.after_help(format!("{more}\n\n{examples}")).after_long_help(examples).mut_args(|argument| {
        let is_hidden = argument.get_long().is_some_and(&is_left_out);
        argument.hide_short_help(is_hidden)
    })
}

/// Prints the manual's own tables of statements and functions, so that the two cannot differ.
pub fn language() -> Result<Exit> {
    output::list(|out| {
        for section in LANGUAGE_SECTIONS {
            writeln!(out, "{section}:")?;
            for (term, meaning) in table_rows(section) {
                writeln!(out, "\n{}", term.replace("`, `", "\n").replace('`', ""))?;
                let mut wrapped = Vec::new();
                // The paragraph indents its later lines by as much as this prefix, which is then blanked.
                paragraph(&mut wrapped, &format!("- {}", without_links(meaning)))?;
                wrapped[0] = b' ';
                out.write_all(&wrapped)?;
            }
            writeln!(out)?;
        }
        writeln!(out, "`qnsolve models examples` lists whole models. The manual's docs/language.md has the rest.")
    })?;
    Ok(Exit::Success)
}

/// The two cells of each row of the table under a heading.
fn table_rows(heading: &str) -> impl Iterator<Item = (&'static str, &'static str)> {
    let section = LANGUAGE_PAGE.lines().skip_while(move |line| line.strip_prefix("## ") != Some(heading));
    let rows = section.skip_while(|line| !line.starts_with("|---")).skip(1);
    rows.map_while(|row| row.strip_prefix("| ")?.strip_suffix(" |")?.split_once(" | "))
}

/// Markdown's `[text](target)` as its text.
fn without_links(markdown: &str) -> String {
    let link = markdown
        .split_once("](")
        .and_then(|(before, after)| Some((before.rsplit_once('[')?, after.split_once(')')?.1)));
    match link {
        Some(((before, text), after)) => format!("{before}{text}{}", without_links(after)),
        None => markdown.into(),
    }
}
