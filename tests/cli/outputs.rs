//! Outputs that go to streams, links and folders.
#![cfg(unix)]

use std::fs;

use crate::bench::{folder_with, words};
use crate::support::{binary, run_in, shell};

#[test]
fn an_output_to_an_open_stream_adds_to_it() {
    for redirection in ["/dev/stdout >> log", "log >> log", "/dev/stderr >> log 2>&1", "/dev/fd/3 3>> log >> log"] {
        let folder = folder_with(&[("log", "before\n")]);
        assert_eq!(shell(folder.path(), &format!("qnsolve mgh/rose --trace {redirection}"), "").exit, 0);
        let log = fs::read_to_string(folder.path().join("log")).unwrap();
        assert!(log.starts_with("before\niteration,") && log.contains("\nconverged"), "{redirection}: {log}");
    }
}

#[test]
fn a_dash_is_standard_output_for_every_output() {
    let folder = folder_with(&[]);
    for (command, start) in [
        ("mgh/rose --trace", "iteration,"),
        ("mgh/rose --report", "<!DOCTYPE"),
        ("bench mgh/rose --csv", "problem,"),
        ("bench mgh/rose --latex", "% From"),
        ("bench mgh/rose --report", "<!DOCTYPE"),
        ("bench mgh/rose --profiles", "<svg"),
        ("bench mgh/rose --results", "{\"qnsolve\""),
    ] {
        let result = run_in(folder.path(), &words(&format!("{command} -")));
        assert!(result.exit == 0 && result.stdout.starts_with(start), "{command}: {}{}", result.stdout, result.stderr);
        run_in(folder.path(), &words(&format!("{command} - --json"))).assert_refused(&["only one output"]);
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    let traced = run_in(folder.path(), &words("mgh/rose --trace -"));
    assert!(traced.stderr.contains("converged") && !traced.stdout.contains("converged"));
}

#[test]
fn a_dangling_link_is_written_through() {
    let folder = folder_with(&[("runs/keep", "")]);
    assert_eq!(
        shell(folder.path(), "ln -s next runs/link; ln -s t.csv runs/next; qnsolve mgh/rose --trace runs/link", "")
            .exit,
        0
    );
    assert!(folder.path().join("runs/link").is_symlink());
    assert!(fs::read_to_string(folder.path().join("runs/t.csv")).unwrap().starts_with("iteration,"));
    shell(folder.path(), "ln -s new link; qnsolve mgh/rose --trace link --report new", "")
        .assert_refused(&["overwrite"]);
}

#[test]
fn a_path_that_can_be_no_file_is_refused_before_solving() {
    let folder = folder_with(&[("runs/keep", "")]);
    std::os::unix::fs::symlink("circle", folder.path().join("circle")).unwrap();
    for (path, phrase) in
        [("runs", "folder"), ("new/", "folder"), ("new/.", "folder"), ("circle", "link"), (&"n".repeat(300), "long")]
    {
        for command in ["mgh/rose --trace", "bench mgh/rose --csv"] {
            let result = run_in(folder.path(), &words(&format!("{command} {path}")));
            result.assert_refused(&[phrase]);
            assert_eq!(result.stdout, "");
        }
    }
}

#[test]
fn a_reader_may_close_a_listing_early() {
    for command in [
        "models",
        "models mgh/wood",
        "methods",
        "reproduce",
        "man",
        "help language",
        "completions bash",
        "eval mgh/wood",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = binary().args(words(command)).stdout(writer).output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]), "{command}");
    }
}
