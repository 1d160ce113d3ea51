//! SIGTERM and SIGHUP act as Ctrl-C does.
#![cfg(unix)]

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};

use crate::bench::{folder_with, words};
use crate::support::{binary, shell};

const ENDLESS: &str = "mgh/bv --set n=50000 --method lbfgs --gtol 0 --json -v";

fn start(command: &mut Command, folder: &Path, arguments: &str) -> Child {
    command.current_dir(folder).args(words(arguments)).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

fn send(signal: &str, child: &Child) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]).status().unwrap().success());
}

/// Sends each signal after some more iterations.
fn signal_while_solving(mut child: Child, signals: &[&str]) -> Output {
    let mut progress = BufReader::new(child.stderr.take().unwrap()).lines();
    for signal in signals {
        assert!(progress.nth(200).is_some(), "it ended before SIG{signal}");
        send(signal, &child);
    }
    let drain = std::thread::spawn(move || progress.count());
    let output = child.wait_with_output().unwrap();
    drain.join().unwrap();
    output
}

fn names_in(folder: &Path) -> Vec<String> {
    folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

#[test]
fn a_solve_reports_and_finishes_its_files() {
    // Under `nohup` the tests themselves ignore SIGHUP, and so does the binary.
    let hangs_up = shell(Path::new("."), "kill -HUP $$", "").exit != 0;
    for signal in ["TERM"].into_iter().chain(hangs_up.then_some("HUP")) {
        let folder = folder_with(&[]);
        let output =
            signal_while_solving(start(&mut binary(), folder.path(), &format!("{ENDLESS} --trace t.csv")), &[signal]);
        let result: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!((output.status.code(), result["status"].as_str()), (Some(130), Some("interrupted")));
        assert_eq!(names_in(folder.path()), ["t.csv"]);
        assert!(fs::read_to_string(folder.path().join("t.csv")).unwrap().lines().count() > 200);
    }
}

#[test]
fn nohup_still_outlives_a_hangup() {
    let folder = folder_with(&[]);
    let child = start(Command::new("nohup").arg(env!("CARGO_BIN_EXE_qnsolve")), folder.path(), ENDLESS);
    assert_eq!(signal_while_solving(child, &["HUP", "TERM"]).status.code(), Some(130));
}

#[test]
fn a_signal_before_the_run_leaves_no_temporary_file() {
    let folder = folder_with(&[]);
    shell(folder.path(), "mkfifo first second", "");
    // The outputs are opened in this order, and each pipe waits for its reader.
    let child = start(&mut binary(), folder.path(), "bench mgh/rose --csv runs.csv --latex first --report second");
    let _reader = File::open(folder.path().join("first")).unwrap();
    assert_eq!(names_in(folder.path()).len(), 3);
    send("TERM", &child);
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(130));
    assert!(String::from_utf8_lossy(&output.stderr).contains("interrupted"));
    assert_eq!(names_in(folder.path()).len(), 2);
}
