//! `--help`, `qnsolve help` and the manual page.

use std::collections::BTreeSet;

use crate::support::{binary, finish, root, run};

const COMMANDS: [&str; 10] =
    ["solve", "fit", "eval", "check", "bench", "reproduce", "models", "methods", "completions", "man"];
/// Two screens of 36 lines.
const MOST_LINES: usize = 72;

fn help(arguments: &[&str]) -> String {
    let result = finish(binary().env("COLUMNS", "100").args(arguments), b"");
    assert_eq!((result.exit, &*result.stderr), (0, ""), "{arguments:?}");
    result.stdout
}

fn flags(text: &str) -> BTreeSet<&str> {
    let words = text.split(|character: char| !character.is_alphanumeric() && character != '-');
    words.filter(|word| word.starts_with("--")).collect()
}

#[test]
fn brief_help_fits_two_screens_and_names_every_flag() {
    let overview = help(&["--help"]);
    assert!(overview.lines().count() <= MOST_LINES && overview.contains("qnsolve help language"), "{overview}");
    assert_eq!([help(&["-h"]), help(&["help"])], [&*overview; 2]);
    for command in COMMANDS {
        let (brief, full) = (help(&[command, "--help"]), help(&["help", command]));
        assert!(overview.contains(&format!("\n  {command} ")), "{command}");
        assert!(brief.lines().count() <= MOST_LINES && brief.contains("Example"), "{brief}");
        assert_eq!(flags(&brief), flags(&full), "{command}");
    }
}

#[test]
fn full_help_and_the_manual_page_describe_the_advanced_flags() {
    let description = "The constant of sufficient decrease";
    assert!(!help(&["solve", "--help"]).contains(description));
    assert!(help(&["help", "solve"]).contains(description) && help(&["man"]).contains(description));
}

#[test]
fn completions_and_the_manual_page_cover_the_commands() {
    for arguments in [&["completions", "bash"][..], &["completions", "zsh"], &["completions", "fish"], &["man"]] {
        let text = run(arguments).stdout.to_lowercase().replace('\\', "");
        for word in ["reproduce", "line-search", "multistart"] {
            assert!(text.contains(word), "{arguments:?} lacks {word}");
        }
    }
}

#[test]
fn the_summary_of_the_language_has_every_statement_and_function() {
    let summary = help(&["help", "language"]);
    assert!(!summary.contains("](") && summary.lines().all(|line| line.chars().count() <= 100), "{summary}");
    let (statements, functions) = summary.split_once("\nFunctions:").unwrap();
    for keyword in "param var let report data ode minimize maximize fit subject check".split(' ') {
        assert!(statements.contains(&format!("\n{keyword} ")), "{keyword}");
    }
    let code = functions.split('`').skip(1).step_by(2);
    let listed: BTreeSet<&str> = code.flat_map(|code| code.split([' ', '('])).collect();
    let compiler = std::fs::read_to_string(root().join("src/compile/functions.rs")).unwrap();
    let list = compiler.split_once("const BUILT_IN").unwrap().1.split_once("];").unwrap().0;
    let built_in: BTreeSet<&str> = list.split('"').skip(1).step_by(2).collect();
    assert!(built_in.contains("sin") && built_in.is_subset(&listed), "{:?}", built_in.difference(&listed));
}
