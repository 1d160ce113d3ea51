//! Text, levels, dates, chosen rows and columns by position.

use serde_json::{Value, json};

use crate::cases::assert_cases_hold;
use crate::support::{Run, assert_close, is_noted, numbers, run_in, run_on_table};

/// The mean of `y` is 2 for ants, 6 for bees and 11 where the kind is `None`.
const INSECTS: &str = "kind,site,y\nbee,3,5\n ant ,3,1\nNone,10,10\nant,3,3\nbee,10,7\nNone,3,11\nNone,2.5,12\n";

fn run(table: &str, model: &str, flags: &[&str]) -> Run {
    run_on_table(table, &format!("data d = \"t.csv\" {model}"), &[&["-", "--json"], flags].concat())
}

#[track_caller]
fn solve(table: &str, model: &str) -> Value {
    run(table, model, &[]).json()
}

/// The entries of an expression of the table, whose `data` statement ends in `options`.
#[track_caller]
fn values(table: &str, options: &str, expression: &str) -> Vec<f64> {
    numbers(
        &solve(table, &format!("{options}; var m; minimize m^2; report v = {expression}"))["reported"]["v"]["value"],
    )
}

/// Tables of R's `datasets` and the Mauna Loa record, from the folder in `QNSOLVE_TABLES_DIR`.
#[test]
fn published_tables() {
    let Some(folder) = std::env::var_os("QNSOLVE_TABLES_DIR") else {
        return eprintln!("skipped: set QNSOLVE_TABLES_DIR to a folder with co2.csv, bod.csv and the others");
    };
    let files = [
        ("dates", "co2"),
        ("huber", "stackloss"),
        ("levels", "puromycin"),
        ("two-fits", "puromycin"),
        ("profile", "bod"),
        ("where", "theoph"),
    ];
    for (case, file) in files {
        assert_cases_hold(&format!("table-{case}"), &["--data", &format!("d={}/{file}.csv", folder.display())]);
    }
    assert_cases_hold("table-quantile", &["--data", &format!("d={}/engel.csv", folder.display())]);
}

#[test]
fn a_parameter_for_each_level_is_the_mean_of_its_rows() {
    let result = solve(INSECTS, "var a[levels(d.kind)]; fit d.y ~ a[d.kind]; report gap = a[\"bee\"] - a['ant']");
    for (kind, mean, count) in [("ant", 2.0, 2.0f64), ("bee", 6.0, 2.0), ("None", 11.0, 3.0)] {
        assert_close(&result["variables"]["a"][kind], mean, 1e-12);
        // The residual sum is 6, on 4 degrees of freedom.
        assert_close(&result["fit"]["standard_errors"]["a"][kind], (1.5 / count).sqrt(), 1e-12);
    }
    assert_close(&result["reported"]["gap"]["standard_error"], 1.5f64.sqrt(), 1e-12);
    let by_number = solve(INSECTS, "var a[levels(d.site)]; fit d.y ~ a[d.site]; report first = a[2.5]");
    assert_close(&by_number["variables"]["a"]["10"], 8.5, 1e-12);
    assert_close(&by_number["reported"]["first"]["value"], 12.0, 1e-12);
}

#[test]
fn levels_are_sorted_and_stand_where_a_range_may() {
    assert_eq!(values(INSECTS, "", "levels(d.site)"), [2.5, 3.0, 10.0]);
    assert_eq!(values(INSECTS, "", "sum(s for s in levels(d.site) if s > 2.5)"), [13.0]);
    let result = solve(INSECTS, "var m; minimize m^2; report n[k in levels(d.kind), j in 1..2] = j*sum(d.kind == k)");
    assert_eq!(result["reported"]["n"], json!({"value": {"None": [3.0, 6.0], "ant": [2.0, 4.0], "bee": [2.0, 4.0]}}));
    let by_loop = solve(INSECTS, "var a[levels(d.kind)]; minimize sumsq(d.y[i] - a[d.kind[i]] for i in 1..len(d))");
    assert_close(&by_loop["objective"], 6.0, 1e-12);
}

#[test]
fn two_columns_of_levels_pick_one_entry_for_each_row() {
    let result = solve(INSECTS, "var a[levels(d.kind), levels(d.site)]; fit d.y ~ a[d.kind, d.site]");
    assert_close(&result["variables"]["a"]["bee"]["10"], 7.0, 1e-12);
    assert_close(&result["objective"], 2.0, 1e-12);
}

#[test]
fn levels_that_look_alike_are_one_or_are_pointed_out() {
    let result = solve("g,y\nsüd,1\nsu\u{308}d,3\nOst,1\nost,1\n", "var a[levels(d.g)]; fit d.y ~ a[d.g]");
    assert_close(&result["variables"]["a"]["süd"], 2.0, 1e-12);
    assert!(is_noted(&result, "`Ost` and `ost` are two levels"));
}

#[test]
fn levels_can_be_started_fixed_and_set() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("t.csv", INSECTS);
    write(
        "m.qn",
        "data d = 't.csv'; var a[levels(d.kind)], b[1..2, levels(d.site)] = 1\nminimize sumsq(d.y - a[d.kind]) + sumsq(b[2] - levels(d.site)) + sumsq(b[1])",
    );
    let run = |flags: &[&str]| run_in(folder.path(), &[&["m.qn", "--json"], flags].concat());
    let first = run(&[]);
    write("saved.json", &first.stdout);
    assert_eq!(run(&["--start", "saved.json", "--max-iter", "0"]).json()["variables"], first.json()["variables"]);
    assert_eq!(
        run(&["--fix", "a[bee]=0,a[\"ant\"]=1"]).json()["active_bounds"]["a"],
        json!({"None": null, "ant": "fixed", "bee": "fixed"})
    );
    write("saved.json", r#"{"variables": {"a": {"wasp": 1}}}"#);
    run(&["--start", "saved.json"]).assert_refused(&["`wasp` is not a level", "`bee`"]);
    let chosen = self::run(INSECTS, "param k = \"ant\"; var m; fit d.y ~ m where d.kind == k", &["--set", "k=bee"]);
    assert_close(&chosen.json()["variables"]["m"], 6.0, 1e-12);
}

#[test]
fn where_makes_a_table_of_some_rows() {
    assert_eq!(values(INSECTS, "data b = d where d.kind != 'ant' and d.site > 2.5", "b.y"), [5.0, 10.0, 7.0, 11.0]);
    assert_eq!(
        values(INSECTS, "data b = d where d.y > 3; data c = b where b.site == 3", "[len(b), len(c), sum(c[:, 3])]"),
        [5.0, 2.0, 16.0]
    );
    assert_eq!(values(INSECTS, "where d.kind == 'bee'", "d.y"), [5.0, 7.0]);
    // The level that the fit leaves out has no entry.
    let model = "data b = d where d.kind != 'None'; var a[levels(b.kind)]; fit d.y ~ a[d.kind] where d.kind != 'None'";
    assert_close(&solve(INSECTS, model)["objective"], 4.0, 1e-12);
}

#[test]
fn a_missing_value_matters_only_in_a_row_that_is_needed() {
    let table = "x,y,w,g\n1,2,1,a\n2,,0,b\nNA,9,0,\n3,6,1,a\n4,8,1,a\n";
    for fit in [
        "d.y ~ b*d.x weights d.w",
        "d.y ~ b*u where d.g == 'a'",
        "d.w*d.y ~ d.w*b*d.x",
        "d.y ~ d[:, 1..1] @ [b] sigma 1/d.w",
    ] {
        let result = solve(table, &format!("var b = 1; let u = d.x; fit {fit}"));
        assert_close(&result["variables"]["b"], 2.0, 1e-12);
        assert_eq!((&result["status"], &result["fit"]["observations"]), (&json!("converged"), &json!(3)), "{fit}");
    }
    assert!(is_noted(&solve(table, "var b; fit d.y ~ b where d.g == 'a'"), "missing value in 1 row, and keeps 0"));
    for (model, place) in [
        ("fit d.y ~ b where d.g != 'a'", "line 3, column `y`"),
        ("let high = d.x > 2; fit d.w ~ b*high", "line 4, column `x`"),
        ("fit d.w ~ b*(d.g == 'a')", "line 4, column `g`"),
        ("fit d.y ~ b*mean(d.x) where d.w == 1", "line 4, column `x`"),
        ("minimize (b - sum(d.y > 0))^2", "line 3, column `y`"),
    ] {
        run(table, &format!("var b; {model}"), &[]).assert_refused(&[place, "missing", "drop missing"]);
    }
}

#[test]
fn dates_count_from_the_earliest_in_the_file() {
    let table = "when;y\n02.03.2024 12:00;1\n28.02.2024 00:00;\n01.03.2024 06:00;2\n";
    assert_eq!(values(table, "drop missing", "days(d.when) + 0*d.y"), [3.5, 2.25]);
    assert_eq!(values(table, "", "hours(d[:, 1], \"2024-03-01\")"), [36.0, -48.0, 6.0]);
    assert_eq!(values(table, "where d.when >= '2024-03-01'", "years(d.when)"), [3.5 / 365.25, 2.25 / 365.25]);
    assert_eq!(values("day,y\n20240228,1\n20240301,2\n", "", "minutes(d.day)"), [0.0, 2880.0]);
    assert_eq!(values("a,b,y\n9:00,9:01:30,1\n10:00,10:00:05,1\n", "", "seconds(d.b, d.a)"), [90.0, 5.0]);
    let open = "when,y\n01/02/2024,1\n01/03/2024,2\n";
    assert_eq!(values(open, "dates \"day first\"", "days(d.when)"), [0.0, 29.0]);
    assert_eq!(values(open, "dates \"month first\"", "days(d.when)"), [0.0, 1.0]);
    run(open, "var b; fit d.y ~ b*days(d.when)", &[]).assert_refused(&["line 2", "ambiguous", "dates \"day first\""]);
    run(open, "var b; fit d.y ~ b*d.when", &[]).assert_refused(&["`01/02/2024` is not a number", "`days`"]);
    assert!(is_noted(&solve("t,y\n23:59,1\n00:01,2\n", "var b; fit d.y ~ b*hours(d.t)"), "midnight"));
}

#[cfg(feature = "xlsx")]
#[test]
fn workbook_dates_keep_their_time_of_day() {
    use rust_xlsxwriter::{Format, Workbook};
    let (folder, mut workbook) = (tempfile::tempdir().unwrap(), Workbook::new());
    let sheet = workbook.add_worksheet().write_row(0, 0, ["when", "y"]).unwrap();
    // Excel's day 45292 is the first of 2024.
    for (row, day) in [(1, 45_292.0), (2, 45_293.75)] {
        sheet
            .write_with_format(row, 0, day, &Format::new().set_num_format("dd/mm/yyyy hh:mm"))
            .unwrap()
            .write(row, 1, row)
            .unwrap();
    }
    workbook.save(folder.path().join("t.xlsx")).unwrap();
    let result = run_in(folder.path(), &["fit", "t.xlsx", "y ~ a + b*hours(when, '2023-12-31')", "--json"]).json();
    assert_close(&result["variables"]["a"], 1.0 - 24.0 / 42.0, 1e-9);
}

#[test]
fn columns_by_position() {
    let table = "name,p,q,r\nu,1,2,3\nv,4,5,6\n";
    assert_eq!(values(table, "", "d[:, 3..4]"), [2.0, 3.0, 5.0, 6.0]);
    assert_eq!(values(table, "", "d[:, [4, 2]] @ [10, 1]"), [31.0, 64.0]);
    assert_eq!(
        values(table, "param k = 2", "[sum(d[2, j] for j in k..4), d[1, k], len(d), sum(d[:, 1] == 'v')]"),
        [15.0, 1.0, 2.0, 1.0]
    );
    assert_eq!(values("1 2\n3 4\n5 6\n", "", "d[:, 2]"), [2.0, 4.0, 6.0]);
    assert_eq!(values("1,2\n3,4\n", "", "d[2]"), [3.0, 4.0]);
}

#[test]
fn bad_uses_of_a_table_name_their_cause() {
    for (model, phrases) in [
        ("fit d.y ~ a['Bee']", &["`Bee` is not a level of `a`", "did you mean `bee`?"][..]),
        ("fit d.y ~ m where d.kind == 'wasp'", &["`wasp` is not a level of `d.kind`", "`ant`"]),
        ("fit d.y ~ m where d.kind != 'Ant'", &["did you mean `ant`?"]),
        ("fit d.y ~ m where d.site > 10", &["no row is left", "from 2.5 to 10"]),
        ("data b = d where d.y < 0; fit b.y ~ m", &["no row is left"]),
        ("fit d.y ~ m where d.y > m", &["may not depend on a variable"]),
        ("fit d.y ~ m weights 0*d.y", &["no observations", "weight 0"]),
        ("fit d.y ~ m weights d.y - 2", &["not negative", "-1 for observation 2"]),
        ("fit d.y ~ m*d.kind", &["line 2", "`bee` is not a number", "levels("]),
        ("fit d.y ~ a[d.site]", &["levels of `a` are text"]),
        ("var v[1..3]; fit d.y ~ v[d.kind]", &["has no levels"]),
        ("var b[levels(d.site)]; minimize sumsq(a - b)", &["different levels"]),
        ("fit d.y[d.site > 3] ~ m", &["is a condition", "`where`"]),
        ("fit y ~ m", &["unknown name `y`", "`d.y`"]),
        ("fit d.y ~ m*d[:, 4]", &["index 4 is out of range", "from 1 to 3"]),
        ("fit d.y ~ d[:, 1..2] @ [m, m]", &["`bee` is not a number"]),
        ("fit d.y ~ m*days(d.kind)", &["line 2", "not a date"]),
        ("fit d.y ~ m loss tukey(1)", &["unknown loss", "huber(c)"]),
        ("fit d.y ~ m loss huber", &["its scale"]),
        ("fit d.y ~ m; minimize m^2", &["already has an objective"]),
    ] {
        run(INSECTS, &format!("var m, a[levels(d.kind)]; {model}"), &[]).assert_refused(phrases);
    }
}

#[test]
fn text_from_a_table_stays_text_in_every_output() {
    let table = "=g,y\n=cmd(),1\n\"a,\"\"b\",2\n<i>\u{1b}[2J,3\n=cmd(),5\n";
    let run =
        |flags: &[&str]| run_on_table(table, "", &[&["fit", "t.csv", "y ~ a[\"=g\"]", "-q"], flags].concat()).stdout;
    assert!(run(&["--residuals", "-"]).starts_with("row,'=g,y,observed,fitted,residual,fitted_error\n1,'=cmd(),1,"));
    assert!(run(&["--residuals", "-"]).contains("\n2,\"a,\"\"b\",2,"));
    assert!(run(&["--trace", "-"]).contains(",\"a[\"\"=cmd()\"\"]\","));
    assert!(run(&[]).contains("a[\"<i> [2J\"]") && !run(&["--report", "-"]).contains("<i>"));
    assert_close(&serde_json::from_str::<Value>(&run(&["--json"])).unwrap()["variables"]["a"]["a,\"b"], 2.0, 1e-12);
}

#[test]
fn text_is_coded_alike_throughout_a_long_file() {
    let rows = (0..150_000).map(|row| format!("level {},{}\n", row / 50_000, row / 50_000));
    let result = solve(&format!("g,y\n{}", rows.collect::<String>()), "var a[levels(d.g)]; fit d.y ~ a[d.g]");
    assert_close(&result["variables"]["a"]["level 2"], 2.0, 1e-12);
    assert_close(&result["objective"], 0.0, 1e-12);
}

#[test]
fn new_words_are_still_free_as_names() {
    let model = "var where, report, loss; param weights = 2, levels = 3; let days(u) = 2*u, dates = 1\n\
                 fit d.y ~ where + 0*report*loss + days(d.site) - 2*d.site weights weights where levels > dates";
    assert_close(&solve(INSECTS, model)["variables"]["where"], 7.0, 1e-9);
}
