//! Running the binary and reading what it prints.

use std::collections::HashMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

pub struct Run {
    pub exit: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}\n{}\n{}", self.stdout, self.stderr))
    }

    /// Asserts that the input was refused with a message that holds each of `phrases`.
    #[track_caller]
    pub fn assert_refused(&self, phrases: &[&str]) {
        assert_eq!(self.exit, 2, "{}{}", self.stdout, self.stderr);
        phrases.iter().for_each(|phrase| assert!(self.stderr.contains(phrase), "no {phrase:?} in\n{}", self.stderr));
    }
}

pub fn root() -> PathBuf {
    env!("CARGO_MANIFEST_DIR").into()
}

pub fn binary() -> Command {
    Command::new(env!("CARGO_BIN_EXE_qnsolve"))
}

pub fn finish(command: &mut Command, input: &[u8]) -> Run {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // A command that refuses its arguments never reads its input.
    child.stdin.take().unwrap().write_all(input).ok();
    let output = child.wait_with_output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Run { exit: output.status.code().unwrap_or(-1), stdout: text(&output.stdout), stderr: text(&output.stderr) }
}

/// Runs a shell command in which `qnsolve` is the binary.
#[cfg(unix)]
pub fn shell(folder: &Path, command: &str, input: &str) -> Run {
    let script = format!("qnsolve() {{ '{}' \"$@\"; }}; {command}", env!("CARGO_BIN_EXE_qnsolve"));
    finish(Command::new("sh").current_dir(folder).env("TMPDIR", folder).args(["-c", &script]), input.as_bytes())
}

pub fn run(arguments: &[&str]) -> Run {
    run_in(&root(), arguments)
}

pub fn run_in(folder: &Path, arguments: &[&str]) -> Run {
    finish(binary().current_dir(folder).args(arguments), b"")
}

/// Runs with `model` on standard input; one of the arguments must be `-`.
pub fn run_text(model: &str, arguments: &[&str]) -> Run {
    finish(binary().current_dir(root()).args(arguments), model.as_bytes())
}

/// Runs in a new folder in which `t.csv` holds `table`, with `input` on standard input.
pub fn run_on_table(table: &str, input: &str, arguments: &[&str]) -> Run {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.csv"), table).unwrap();
    finish(binary().current_dir(folder.path()).args(arguments), input.as_bytes())
}

#[track_caller]
pub fn solve(model: &str, flags: &[&str]) -> Value {
    run_text(model, &[&["-", "--json"], flags].concat()).json()
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// The numbers of nested lists, in order.
pub fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().map_or_else(|| vec![number(value)], |items| items.iter().flat_map(numbers).collect())
}

/// Relative, or absolute where 0 is expected.
pub fn is_close(actual: f64, expected: f64, tolerance: f64) -> bool {
    (actual - expected).abs() <= tolerance * if expected == 0.0 { 1.0 } else { expected.abs() }
}

#[track_caller]
pub fn assert_close(actual: &Value, expected: f64, tolerance: f64) {
    assert!(is_close(number(actual), expected, tolerance), "{actual} is not {expected}");
}

/// Whether a note of a result holds the phrase.
pub fn is_noted(result: &Value, phrase: &str) -> bool {
    result["notes"].as_array().unwrap().iter().any(|note| note.as_str().unwrap().contains(phrase))
}

/// The rows of a file in `tests/reference`.
pub fn reference(name: &str) -> Vec<HashMap<String, String>> {
    let text = std::fs::read_to_string(root().join("tests/reference").join(name)).unwrap();
    let mut lines = text.lines().map(|line| line.split(',').map(String::from));
    let header: Vec<String> = lines.next().unwrap().collect();
    lines.map(|cells| header.iter().cloned().zip(cells).collect()).collect()
}
