//! `.nl` files as models, and the protocol of Pyomo, JuMP and AMPL.

use std::path::Path;

use crate::support::{Run, assert_close, binary, finish, run, run_in};

const MODEL: &str = include_str!("../fixtures/duals.nl");

fn folder_with_a_model() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("stub.nl"), MODEL).unwrap();
    folder
}

/// The run, and the lines of the `.sol` file after its message.
fn answer(folder: &Path, variable: &str, words: &[&str]) -> (Run, Vec<String>) {
    let run = finish(binary().current_dir(folder).env("qnsolve_options", variable).args(words), b"");
    let text = std::fs::read_to_string(folder.join("stub.sol")).unwrap_or_default();
    (run, text.lines().skip(2).map(String::from).collect())
}

#[test]
fn the_answer_has_a_dual_for_every_row_and_bound() {
    let folder = folder_with_a_model();
    let (run, lines) = answer(folder.path(), "", &["stub", "-AMPL"]);
    let expected = "Options,3,1,1,0,2,2,2,2,0,-4,1,2,objno 0 0,suffix 4 1 13 0 0,ipopt_zL_out,1 4";
    assert_eq!((run.exit, lines.join(",")), (0, expected.into()));
}

#[test]
fn arguments_override_the_variable_and_any_answer_exits_with_0() {
    let folder = folder_with_a_model();
    let (run, lines) = answer(folder.path(), "method=\"no such\" max_iter=0", &["stub.nl", "-AMPL", "method=\"zdc\""]);
    assert!(run.exit == 0 && run.stdout.contains("zdc") && lines.contains(&"objno 0 400".into()), "{}", run.stderr);
    answer(folder.path(), "", &["stub.nl", "-AMPL", "max_itre=1"]).0.assert_refused(&["did you mean `max_iter`"]);
}

#[test]
fn a_lone_v_prints_the_version() {
    assert_eq!(run(&["-v"]).stdout.trim(), concat!("qnsolve ", env!("CARGO_PKG_VERSION")));
}

#[test]
fn every_command_takes_an_nl_file() {
    let folder = folder_with_a_model();
    let run = |words: &[&str]| run_in(folder.path(), words);
    assert_close(&run(&["stub.nl", "--json"]).json()["objective"], 8.0, 1e-12);
    assert_close(&run(&["eval", "stub.nl", "--json"]).json()["objective"], 13.0, 1e-12);
    assert_eq!(run(&["check", "stub.nl"]).exit, 0);
    for models in ["stub.nl", "."] {
        assert_eq!(run(&["bench", models, "--methods", "auto,zdc"]).exit, 0);
    }
}
