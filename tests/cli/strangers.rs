//! Limits, failing outputs, and text as people type and paste it.

use std::process::Command;

#[cfg(target_os = "linux")]
use crate::support::shell;
use crate::support::{assert_close, binary, finish, run, run_in, run_text, solve};

#[cfg(target_os = "linux")]
#[test]
fn oversized_input_is_refused_by_name_within_4_gb() {
    let folder = tempfile::tempdir().unwrap();
    let doubling: String = (1..60).map(|k| format!("let f{k}(u) = f{0}(u) + f{0}(u + {k})\n", k - 1)).collect();
    let oversized = [
        ("var x[1..1e12]; minimize sumsq(x)".to_string(), "-", "--no-limits"),
        ("var x[1..1e8]; minimize sumsq(x)".into(), "-", "variables"),
        ("var x; param A[i in 1..1e6, j in 1..1e6] = i; minimize x".into(), "-", "entries in one array"),
        ("var x; minimize sum(x*i*j for i in 1..1e6, j in 1..1e6)".into(), "-", "terms in one evaluation"),
        ("var x; minimize sum(x*i*j for i in 1..1e6, j in 1..i)".into(), "-", "terms in one evaluation"),
        ("var x; minimize sum(x*i for i in 1..1e300)".into(), "-", "passes of one loop"),
        ("var x[1..1e5]; minimize sumsq(outer(x, x) @ sin(outer(x, x)))".into(), "-", "limit"),
        (format!("var x; let f0(u) = u\n{doubling}minimize f59(x)"), "-", "expand past the limit"),
        (format!("var x; minimize {}x{}", "(".repeat(100_000), ")".repeat(100_000)), "-", "200"),
        ("var x[1..1e5]; minimize sumsq(x)".into(), "- --method bfgs --storage dense", "--storage limited"),
        ("var x[1..1e5]; minimize sumsq(x)".into(), "- --method dfp", "dense square matrix"),
        ("var x[1..1e5]; minimize sumsq(x)".into(), "eval - --hessian", "dense square matrix"),
        ("var x[1..1e6]; minimize sumsq(x)".into(), "- --ad dual", "--ad reverse"),
        ("var x[1..2e7]; minimize sumsq(x)".into(), "-", "GB of memory"),
        ("var x[1..1e10]; minimize sumsq(x)".into(), "- --no-limits", "GB of memory"),
        (String::new(), "/dev/zero", "--no-limits"),
    ];
    for (model, arguments, phrase) in oversized {
        shell(folder.path(), &format!("ulimit -v 4000000; qnsolve {arguments}"), &model).assert_refused(&[phrase]);
    }
}

#[test]
fn long_generated_models_just_work() {
    let terms: Vec<String> =
        (1..=100_000).map(|k| format!("(x[{}] - {})^2", k % 10 + 1, k % 10 + k / 10 % 2)).collect();
    let written_out = solve(&format!("var x[1..10]\nminimize {}", terms.join(" + ")), &[]);
    assert_close(&written_out["objective"], 25_000.0, 1e-9);

    let chain = |first: &str, link: &str, last: &str| {
        let links: String =
            (1..=10_000).map(|k| link.replace('#', &k.to_string()).replace('@', &(k - 1).to_string()) + "\n").collect();
        solve(&format!("{first}\n{links}minimize {last}"), &[])["variables"]["x"].clone()
    };
    assert_close(&chain("var x; let a0 = x", "let a# = a@ + 1", "a10000^2"), -10_000.0, 1e-9);
    assert_close(&chain("var x[1..20]; let a0 = x", "let a# = a@ + 1", "sumsq(a10000)")[19], -10_000.0, 1e-9);
    assert_close(&chain("var x; let f0(u) = u", "let f#(u) = f@(u) + 1", "f10000(x)^2"), -10_000.0, 1e-9);
}

#[cfg(target_os = "linux")]
#[test]
fn a_result_that_cannot_be_printed_is_saved() {
    for command in ["qnsolve mgh/rose > /dev/full", "qnsolve mgh/rosex --set n=100000 --json | true"] {
        let folder = tempfile::tempdir().unwrap();
        let result = shell(folder.path(), command, "");
        assert!(
            result.stderr.contains("cannot write to standard output") && result.stderr.contains("saved in"),
            "{}",
            result.stderr
        );
        let saved = std::fs::read_dir(folder.path()).unwrap().next().unwrap().unwrap().path();
        assert!(std::fs::read_to_string(saved).unwrap().contains("\"converged\""));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_failed_output_keeps_the_old_file_and_the_result() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("trace.csv"), "old").unwrap();
    let too_large = shell(folder.path(), "trap '' XFSZ; ulimit -f 1; qnsolve mgh/rosex --trace trace.csv", "");
    too_large.assert_refused(&["cannot write", "trace.csv"]);
    assert!(too_large.stdout.starts_with("converged"));
    assert_eq!(std::fs::read_to_string(folder.path().join("trace.csv")).unwrap(), "old");
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);

    let no_folder = run_in(folder.path(), &["mgh/rose", "--report", "missing/page.html"]);
    no_folder.assert_refused(&["create the folder"]);
    assert!(no_folder.stdout.is_empty(), "a bad path is found before the solve");
}

#[test]
fn an_output_never_overwrites_an_input() {
    let folder = tempfile::tempdir().unwrap();
    let inputs = [
        ("m.qn", "data d = \"d.csv\"; var a; fit d.y ~ a"),
        ("d.csv", "y\n1\n2\n"),
        ("mine.qnm", "update s, y"),
        ("start.json", "{\"variables\": {\"a\": 1}}"),
    ];
    inputs.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    for ((name, text), flag) in inputs.into_iter().zip(["--trace", "--report"].into_iter().cycle()) {
        let arguments = ["m.qn", "--method", "mine.qnm", "--start", "start.json", flag, &format!("./{name}")];
        run_in(folder.path(), &arguments).assert_refused(&["would overwrite"]);
        assert_eq!(std::fs::read_to_string(folder.path().join(name)).unwrap(), text);
    }
}

#[test]
fn models_and_methods_open_in_any_common_encoding() {
    let folder = tempfile::tempdir().unwrap();
    let encodings: [fn(&str) -> Vec<u8>; 4] = [
        |text| format!("\u{feff}{text}").into_bytes(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        // Every character here has the same number in Windows-1252.
        |text| text.chars().map(|character| character as u8).collect(),
    ];
    for encode in encodings {
        std::fs::write(
            folder.path().join("m.qn"),
            encode("# Moré\r\nvar µ\u{a0}= 1;\r\nMinimise 2×(µ - 3)² + 4·µ;\r\n"),
        )
        .unwrap();
        std::fs::write(folder.path().join("m.qnm"), encode("# Moré\r\nupdate s,\u{a0}1×y;\r\n")).unwrap();
        assert_close(
            &run_in(folder.path(), &["m.qn", "--method", "m.qnm", "--json"]).json()["variables"]["µ"],
            2.0,
            1e-8,
        );
    }
    assert_close(
        &solve("var x = [1, 1]; check “mine” 1 == 1; minimize sum(np.exp(x) − 2 .* x + x.^2 − x**2)", &[])["variables"]
            ["x"][0],
        2f64.ln(),
        1e-9,
    );
}

#[test]
fn slips_on_the_command_line_get_a_hint() {
    run(&["evl", "mgh/wood"]).assert_refused(&["`qnsolve eval MODEL`"]);
    run(&["methods/zdc.qnm"]).assert_refused(&["belongs in a method file"]);
    run(&["wood"]).assert_refused(&["did you mean `mgh/wood`?"]);
    run_text("", &["-"]).assert_refused(&["no objective"]);
}

/// `script` gives the binary a terminal.
#[cfg(target_os = "linux")]
#[test]
fn colour_is_for_terminals_and_no_color_turns_it_off() {
    let on_terminal = |no_color: &str| {
        let command = format!("'{}' no/such/model", env!("CARGO_BIN_EXE_qnsolve"));
        finish(
            Command::new("script").args(["-qec", &command, "/dev/null"]).env("TERM", "xterm").env("NO_COLOR", no_color),
            b"",
        )
        .stdout
    };
    assert!(on_terminal("").contains('\x1b'));
    assert!(!on_terminal("1").contains('\x1b'));
    assert!(!finish(binary().arg("no/such/model"), b"").stderr.contains('\x1b'));
}
