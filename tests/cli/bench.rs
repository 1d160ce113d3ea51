//! `qnsolve bench`: what counts as solved, the lists of a campaign, and its outputs.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{assert_close, number, run, run_in};

pub fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

pub fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

pub fn column(campaign: &Value, name: &str) -> Value {
    campaign["rows"].as_array().unwrap().iter().map(|row| row[name].clone()).collect()
}

fn bench_model(model: &str, flags: &str) -> Value {
    run_in(folder_with(&[("m.qn", model)]).path(), &words(&format!("bench m.qn --json {flags}"))).json()
}

#[test]
fn a_saddle_meets_the_rule_but_is_not_solved() {
    let row = &bench_model("var x = 1\nvar y = 0\nminimize x^2 - y^2 + y^4", "")["rows"][0];
    assert_eq!((&row["status"], &row["verdict"]), (&json!("converged"), &json!("short")));
}

#[test]
fn an_early_stop_is_not_solved_whatever_the_scale() {
    // From far away, nearly all of the decrease is made long before the minimum.
    let far = bench_model("var x = 1e5\nminimize x^4", "--gtol 100");
    assert!(number(&far["rows"][0]["objective"]) < 1e-15 * 1e20);
    let tiny = bench_model("var x = 3\nminimize 1e-12*(x - 1)^2", "");
    let offset = bench_model("var x = 3\nminimize 1e9 + (x - 1)^4", "--stop himmelblau");
    for campaign in [far, tiny, offset] {
        assert_eq!(column(&campaign, "status"), json!(["converged"]));
        assert_eq!(column(&campaign, "solved"), json!([false]), "{campaign}");
    }
}

#[test]
fn the_end_point_decides_and_not_the_rule() {
    for flags in ["", "--gtol 1e-5", "--gtol 0", "--stop iterm", "--stop verdict"] {
        let campaign =
            run(&words(&format!("bench mgh/rose mgh/sing mgh/bd -m bfgs,newton,auto --json {flags}"))).json();
        assert_eq!(campaign["summary"]["solved_by_all"], 3, "{flags}");
    }
    // Both end where rounding hides what little is left.
    let floors = run(&words("bench mgh/watson andrei/arwhead -m bfgs,zdc --gtol 1e-5 --json")).json();
    assert_eq!(floors["summary"]["solved_by_all"], 2);
    let at_the_solution = bench_model("var x = 1\nmaximize 5 - (x - 1)^2", "");
    assert_eq!(column(&at_the_solution, "minimum"), json!([5.0]));
    assert_eq!(column(&bench_model("var x = 1\nminimize exp(-x)", ""), "solved"), json!([false]));
}

#[test]
fn different_minima_are_marked() {
    // A first step of 1 along the gradient goes from 2 to -1.9, and over the hump; a trust region stays to the right.
    let model = "var x = 2\nminimize (x^2 - 1)^2/6.4 + 0.15*x";
    let campaign = bench_model(model, "-m bfgs,newton --initial-scaling none");
    assert_eq!(column(&campaign, "solved"), json!([true, true]));
    assert_eq!(column(&campaign, "different_minima"), json!([true, true]));
    assert_eq!(column(&campaign, "worse_minimum"), json!([false, true]));
}

#[test]
fn totals_are_over_the_problems_that_all_solved() {
    let folder = folder_with(&[("steepest.qnm", "direction -g1")]);
    let line = "bench mgh/rose andrei/raydan2 -m bfgs,steepest.qnm --max-iter 100 --json";
    let campaign = run_in(folder.path(), &words(line)).json();
    assert_eq!(column(&campaign, "solved"), json!([true, false, true, true]));
    let methods = &campaign["summary"]["methods"];
    assert_eq!((&methods[0]["solved"], &methods[1]["solved"]), (&json!(2), &json!(1)));
    assert_eq!(methods[0]["iterations"], campaign["rows"][2]["iterations"]);
    assert_eq!(campaign["summary"]["profiles"]["time"][1]["steps"].as_array().unwrap().last().unwrap()[1], 0.5);
}

#[test]
fn a_run_has_the_counts_of_a_single_solve() {
    let single = run(&words("mgh/wood --method zdc --line-search wolfe --gtol 1e-5 --json")).json();
    let campaign = run(&words("bench mgh/wood --methods zdc --line-search wolfe --gtol 1e-5 --json")).json();
    assert_eq!(campaign["rows"][0]["iterations"], single["iterations"]);
    assert_eq!(campaign["rows"][0]["objective"], single["objective"]);
}

#[test]
fn sizes_starts_and_searches_multiply() {
    let line =
        "bench li-fukushima/rosenbrock mgh/rose --sizes 2,3,4 --starts 2..3,x10 --line-searches wolfe,armijo --json";
    let campaign = run(&words(line)).json();
    assert_eq!(campaign["rows"].as_array().unwrap().len(), (3 + 1) * 3 * 2);
    // Rosenbrock's function has no odd size.
    assert_eq!((&campaign["summary"]["skipped_problems"], &campaign["summary"]["problems"]), (&json!(3), &json!(9)));
    // Start 2 is the solution, start 3 is (10, 10), and ten times (-1.2, 1) is (-12, 10).
    assert_eq!(campaign["rows"][0]["iterations"], 0);
    assert_close(&campaign["rows"][2]["objective_start"], 100.0 * 90.0 * 90.0 + 81.0, 1e-14);
    assert_close(&campaign["rows"][22]["objective_start"], 100.0 * 134.0 * 134.0 + 169.0, 1e-14);
}

#[test]
fn parameters_reach_only_the_methods_that_have_them() {
    let line = "bench mgh/rose -m bfgs,cautious,cautious:epsilon=0 --method-set epsilon=1e9 --max-iter 200 --json";
    let campaign = run(&words(line)).json();
    assert_eq!(column(&campaign, "solved"), json!([true, false, true]));
    assert_eq!(campaign["rows"][2]["method"], "cautious:epsilon=0");
}

#[test]
fn a_failing_run_does_not_end_the_campaign() {
    let folder = folder_with(&[
        ("set/broken.qn", "var x\nminimize x +"),
        ("set/inner/good.qn", "var x = 1\nminimize (x - 2)^2"),
        ("set/undefined.qn", "var x = -1\nminimize log(x)"),
    ]);
    let ran = run_in(folder.path(), &words("bench set -m bfgs,lm --json"));
    assert_eq!(ran.exit, 0);
    assert_eq!(column(&ran.json(), "verdict"), json!(["skipped", "skipped", "solved", "error", "skipped", "skipped"]));
    let text = run_in(folder.path(), &words("bench set -m bfgs,lm")).stdout;
    assert!(text.contains("Skipped 2 problems") && text.contains("needs residuals"), "{text}");
    run_in(folder.path(), &words("bench set/broken.qn")).assert_refused(&["broken.qn:2"]);
}

#[test]
fn slips_are_refused_before_anything_runs() {
    let folder = folder_with(&[("m.qn", "var x = 1\nminimize x^2"), ("bad.qnm", "update s, yy")]);
    for (flags, phrase) in [
        ("", "--suite mgh"),
        ("--suite luksen", "did you mean `luksan`"),
        ("m.qn -m bfgs,bad.qnm", "yy"),
        ("m.qn --set m=3", "no model here has a `param m`"),
        ("m.qn --method-set eta=1", "no method here has a `param eta`"),
        ("mgh/rosex --sizes 4 --set n=2", "leave one out"),
        ("m.qn --sizes 0", "whole numbers from 1"),
        ("m.qn --gtol -1", "at least 0"),
        ("m.qn --shard 0/3 --results r", "from 1 to N"),
        ("m.qn --shard 1/3", "--results"),
        ("m.qn --csv m.qn", "would overwrite"),
        ("m.qn --results m.qn", "which this command reads"),
        ("m.qn --results r --report r", "would overwrite"),
        ("m.qn --json --csv -", "only one output"),
        ("--merge r --gtol 1", "cannot be used with"),
    ] {
        run_in(folder.path(), &words(&format!("bench {flags}"))).assert_refused(&[phrase]);
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 2);
}

#[test]
fn every_output_is_written_with_names_escaped() {
    let folder = folder_with(&[("=a_b&c,d.qn", "var x = 1\nminimize (x - 2)^4")]);
    let line = "bench =a_b&c,d.qn -m bfgs,zdc --csv r.csv --latex r.tex --profiles plots --report r.html";
    assert_eq!(run_in(folder.path(), &words(line)).exit, 0);
    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    let csv = read("r.csv");
    assert_eq!(csv.lines().count(), 3);
    assert!(csv.lines().nth(2).unwrap().starts_with("\"'=a_b&c,d.qn\",1,,zdc,strong-wolfe,converged,gradient,true"));
    assert!(read("r.tex").contains("=a\\_b\\&c,d.qn & 1 &"));
    let page = read("r.html");
    assert!(page.contains("=a_b&amp;c,d.qn") && !page.contains("://") && page.matches("<svg").count() == 3);
    for measure in ["iterations", "evaluations", "time"] {
        assert!(read(&format!("plots/{measure}.svg")).contains("zdc"));
    }
}

#[test]
fn a_reproduction_has_the_papers_figures_beside_its_own() {
    let campaign = run(&words("reproduce li-fukushima --quick --json")).json();
    // Tables 2 and 4 of the paper, for Powell's function from x^1.
    assert_eq!(
        (&campaign["rows"][0]["paper"]["iterations"], &campaign["rows"][1]["paper"]["iterations"]),
        (&json!(31), &json!(41))
    );
    let wolfe = &campaign["summary"]["paper"]["tables"][0];
    assert_eq!((&wolfe["problems"], &wolfe["solved_by_all"]), (&json!(22), &json!(22)));
    assert!(column(&campaign, "ended_by").as_array().unwrap().contains(&json!("distance")));
    run(&words("reproduce mograbi")).assert_refused(&["did you mean `moghrabi`"]);
}

#[test]
fn a_table_of_constants_has_a_method_for_each_row() {
    let campaign = run(&words("reproduce li-fukushima-constants --quick --json")).json();
    let methods = campaign["summary"]["paper"]["tables"][0]["methods"].as_array().unwrap();
    // Table 5 has 24 rows at n = 4. It has most updates skipped in this one, and none in the first.
    let worst = methods.iter().find(|method| method["method"] == "cautious:a_far=1:a_near=1:epsilon=1e-1").unwrap();
    assert_eq!((methods.len(), &worst["paper"]["skipped_updates"]), (24, &json!(1043)));
    assert!(number(&worst["all_runs"]["skipped_updates"]) > 0.0 && methods[0]["all_runs"]["skipped_updates"] == 0);
}

#[test]
fn every_paper_runs() {
    let folder = folder_with(&[]);
    for paper in ["hassan-khalo", "moghrabi", "yusof", "yusof-eta", "al-bayati-hassan"] {
        let line = format!("reproduce {paper} --quick --shard 1/1000 --results {paper} --json");
        let verdicts = column(&run_in(folder.path(), &words(&line)).json(), "verdict");
        let verdicts = verdicts.as_array().unwrap();
        assert!(
            verdicts.len() >= 2 && verdicts.iter().all(|is| is == "solved" || is == "short"),
            "{paper}: {verdicts:?}"
        );
    }
}
