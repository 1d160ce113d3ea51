//! Every example in the README and `docs/`.
//!
//! Each page runs in an empty folder. A block whose info string has a file name (`qn model.qn`) is written there.
//! In a `console` block each `$` line is run, and the lines after it must be its output: `...` skips lines, and
//! numbers are not compared. A command exits with 0 unless it ends in `# exits N`. A `qn` block with no name is
//! a fragment that must parse.
#![cfg(unix)]

use std::path::Path;
use std::process::Command;

use crate::support::{finish, root, run_text};

/// The words of some output, less numbers, units of time and the plural endings that follow a count.
fn words(text: &str) -> Vec<String> {
    let all = text.split(|character: char| !character.is_alphanumeric() && character != '_');
    let is_word = |word: &&str| word.starts_with(char::is_alphabetic) && !["ns", "µs", "ms", "s"].contains(word);
    all.filter(is_word).map(|word| word.trim_end_matches('s').to_string()).collect()
}

fn matches(expected: &[&str], actual: &str) -> bool {
    let (actual, mut at) = (words(actual), 0);
    let stretches: Vec<Vec<String>> =
        expected.split(|line| line.trim() == "...").map(|lines| words(&lines.join("\n"))).collect();
    for (number, stretch) in stretches.iter().enumerate() {
        let last = if number == 0 { 0 } else { actual.len() };
        let Some(start) = (at..=last).find(|&start| actual[start..].starts_with(stretch)) else { return false };
        at = start + stretch.len();
    }
    expected.is_empty() || stretches.len() > 1 || at == actual.len()
}

fn run_console(folder: &Path, lines: &[&str], failures: &mut Vec<String>) {
    let binary = Path::new(env!("CARGO_BIN_EXE_qnsolve"));
    let path = format!("{}:{}", binary.parent().unwrap().display(), std::env::var("PATH").unwrap());
    for example in lines.chunk_by(|_, next| !next.starts_with("$ ")) {
        let length = 1 + example.iter().take_while(|line| line.ends_with('\\')).count();
        let command = example[..length].join("\n");
        let script = format!("exec 2>&1\n{}", command.strip_prefix("$ ").unwrap());
        let result = finish(Command::new("sh").current_dir(folder).env("PATH", &path).args(["-c", &script]), b"");
        let exit = command.split_once("# exits ").map_or(0, |(_, code)| code.trim().parse().unwrap());
        if result.exit != exit || !matches(&example[length..], &result.stdout) {
            failures.push(format!("{command}\nexits with {} and prints\n{}", result.exit, result.stdout));
        }
    }
}

#[test]
fn every_example_runs_and_prints_what_the_page_shows() {
    let docs = std::fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let (mut failures, mut blocks_run) = (Vec::new(), 0);
    for page in docs
        .chain([root().join("README.md")])
        .filter(|path| path.extension().is_some_and(|extension| extension == "md"))
    {
        let (text, folder) = (std::fs::read_to_string(&page).unwrap(), tempfile::tempdir().unwrap());
        for block in text.split("\n```").skip(1).step_by(2) {
            let (info, body) = block.split_once('\n').unwrap();
            match info.split_whitespace().collect::<Vec<_>>()[..] {
                [_, name] => std::fs::write(folder.path().join(name), format!("{body}\n")).unwrap(),
                ["console"] => {
                    run_console(folder.path(), &body.lines().collect::<Vec<_>>(), &mut failures);
                    blocks_run += 1;
                }
                // A statement that no model may hold stops the compiler at once, but only after all has parsed.
                ["qn" | "qnm"] => {
                    run_text(&format!("search exact\n{body}"), &["-"]).assert_refused(&["belongs in a method file"])
                }
                _ => {}
            }
        }
        for target in text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next())
            .filter(|target| !target.contains(':'))
        {
            if !page.parent().unwrap().join(target).exists() && !target.contains(' ') {
                failures.push(format!("{} links to {target}", page.display()));
            }
        }
    }
    assert!(blocks_run > 10 && failures.is_empty(), "{}", failures.join("\n\n"));
}
