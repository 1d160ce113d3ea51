//! The results file of a campaign: resuming, shards and merging.

use std::fs;
use std::path::Path;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::bench::{column, folder_with, words};
use crate::support::{Run, binary, root, run_in};

const CAMPAIGN: &str = "bench li-fukushima/wood li-fukushima/rosenbrock --starts 1..8 --methods bfgs,zdc --json";

fn campaign(folder: &Path, flags: &str) -> Run {
    run_in(folder, &words(&format!("{CAMPAIGN} {flags}")))
}

/// The rows, but for their times.
fn counts(run: &Run) -> Value {
    assert_eq!(run.exit, 0, "{}", run.stderr);
    let mut rows = run.json()["rows"].take();
    rows.as_array_mut().unwrap().iter_mut().for_each(|row| row["seconds"] = Value::Null);
    rows
}

fn lines_in(path: &Path) -> usize {
    fs::read(path).map_or(0, |bytes| bytes.iter().filter(|&&byte| byte == b'\n').count())
}

#[test]
fn a_killed_campaign_resumes_to_the_counts_of_a_single_run() {
    let folder = folder_with(&[]);
    let (folder, flags) = (folder.path(), "--sizes 4,8,12 --results r.jsonl --threads 1");
    let (path, line) = (folder.join("r.jsonl"), format!("{CAMPAIGN} {flags}"));
    let mut child = binary().current_dir(folder).args(words(&line)).stdout(Stdio::null()).spawn().unwrap();
    while lines_in(&path) < 48 && child.try_wait().unwrap().is_none() {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    child.kill().unwrap();
    child.wait().unwrap();
    let before = fs::read_to_string(&path).unwrap();
    let resumed = campaign(folder, flags);
    assert!(resumed.stderr.contains("resuming"), "{}", resumed.stderr);
    assert_eq!(counts(&resumed), counts(&campaign(folder, "--sizes 4,8,12")));
    assert!(fs::read_to_string(&path).unwrap().starts_with(&before[..before.rfind('\n').unwrap()]));
    assert_eq!(lines_in(&path), 1 + 96);
}

#[test]
fn a_file_cut_or_damaged_anywhere_resumes() {
    let folder = folder_with(&[]);
    let (folder, path) = (folder.path(), folder.path().join("r.jsonl"));
    let whole = counts(&campaign(folder, "--results r.jsonl"));
    let text = fs::read_to_string(&path).unwrap();
    let header = text.find('\n').unwrap();
    for length in [5, header - 9, header, header + 20, text.len() - 30, text.len() - 1] {
        fs::write(&path, &text[..length]).unwrap();
        assert_eq!(counts(&campaign(folder, "--results r.jsonl")), whole, "cut at {length}");
        assert_eq!(lines_in(&path), 1 + 32);
    }
    fs::write(&path, text.replacen("{\"run\":3,", "{\"run\"", 1)).unwrap();
    let mended = campaign(folder, "--results r.jsonl");
    assert!(mended.stderr.contains("1 damaged line"), "{}", mended.stderr);
    assert_eq!(counts(&mended), whole);
}

#[test]
fn three_shards_merge_to_the_counts_of_a_single_run() {
    let folder = folder_with(&[]);
    let (folder, whole) = (folder.path(), counts(&campaign(folder.path(), "")));
    let made =
        |part| counts(&campaign(folder, &format!("--shard {part}/3 --results {part}"))).as_array().unwrap().len();
    assert_eq!([1, 2, 3].map(made), [12, 10, 10]);
    let partial = run_in(folder, &words("bench --merge 1 3"));
    assert!(partial.exit == 1 && partial.stdout.contains("lacks 10 of its 32 runs"), "{}", partial.stdout);
    assert_eq!(counts(&run_in(folder, &words("bench --merge 3 1 2 1 --results all --json"))), whole);
    assert!(campaign(folder, "--results all").stderr.contains("0 to go"));

    campaign(folder, "--shard 1/3 --results other --gtol 1e-3");
    run_in(folder, &words("bench --merge 1 other")).assert_refused(&["different campaigns", "--gtol"]);
}

#[test]
fn changed_settings_are_refused_and_the_file_is_kept() {
    let files = [
        ("m.qn", "data d = \"d.csv\"\nvar a = 1\nfit d.y ~ a*d.x"),
        ("d.csv", "x,y\n1,2\n2,5\n"),
        ("mine.qnm", "update s, y"),
        ("notes.txt", "mine"),
    ];
    let folder = folder_with(&files);
    let bench = |flags: &str| run_in(folder.path(), &words(&format!("bench m.qn -m mine.qnm {flags}")));
    assert_eq!(bench("--results r").exit, 0);
    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    let before = read("r");
    bench("--results r --c2 0.5").assert_refused(&["--c2 was not given, and is now 0.5", "new name"]);
    bench("--results r -m bfgs").assert_refused(&["the methods were"]);
    for (name, text) in &files[..3] {
        fs::write(folder.path().join(name), text.replace("y", "y ")).unwrap();
        bench("--results r").assert_refused(&["has changed"]);
        fs::write(folder.path().join(name), text).unwrap();
    }
    bench("--results notes.txt").assert_refused(&["not a results file"]);
    assert_eq!((read("r"), read("notes.txt")), (before.clone(), "mine".into()));

    fs::write(folder.path().join("r"), before.replacen("\"format\":1", "\"format\":99", 1)).unwrap();
    bench("--results r").assert_refused(&["format 99", "upgrade"]);
}

#[test]
fn two_campaigns_cannot_share_a_file() {
    let folder = folder_with(&[("r", "")]);
    let held = fs::File::options().write(true).open(folder.path().join("r")).unwrap();
    held.lock().unwrap();
    campaign(folder.path(), "--results r").assert_refused(&["another campaign"]);
}

/// The sample holds the first of two shards, as release 0.1.0 wrote it. Never regenerate it.
#[test]
fn a_file_in_format_1_opens_and_resumes() {
    let folder = folder_with(&[]);
    for name in ["results.jsonl", "valley.qn", "shifted.qnm"] {
        fs::copy(root().join("tests/fixtures/results-format-1").join(name), folder.path().join(name)).unwrap();
    }
    let opened = run_in(folder.path(), &words("bench --merge results.jsonl --json")).json();
    assert_eq!(column(&opened, "verdict"), json!(["solved", "solved", "skipped", "skipped"]));
    let line = "bench valley.qn --methods bfgs,shifted.qnm --sizes 2,4,5 --results results.jsonl --json";
    let resumed = run_in(folder.path(), &words(line)).json();
    assert_eq!((&resumed["rows"][0], &resumed["summary"]["missing_runs"]), (&opened["rows"][0], &json!(0)));
}

/// The first of two shards again, of built-in methods whose text or scaling has changed since.
#[test]
fn built_in_methods_in_format_1_resume() {
    let folder = folder_with(&[]);
    fs::copy(root().join("tests/fixtures/results-format-1/built-in.jsonl"), folder.path().join("r")).unwrap();
    let methods = "bfgs,sr1,hybrid-fr,hybrid-hs,hybrid-prp,hybrid-uam,hybrid-wyl";
    let resumed = run_in(folder.path(), &words(&format!("bench mgh/rose mgh/wood -m {methods} --results r --json")));
    assert!(
        resumed.stderr.contains("7 runs made and 7 to go") && resumed.stderr.contains("may differ"),
        "{}",
        resumed.stderr
    );
    assert_eq!(resumed.json()["summary"]["like_with_like"], Value::Null);
}
