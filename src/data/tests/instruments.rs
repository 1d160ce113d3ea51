//! Exports with settings above, beside and below the data, and the option `rows`.

use super::*;

fn first(rows: usize) -> ReadOptions {
    ReadOptions { rows: Some(rows), ..ReadOptions::default() }
}

#[test]
fn settings_among_the_units_are_left_out() {
    let table = load_xy("x,y,Start,Increment,\nSequence,Volt,0.0,5e-05\n1.5,-2.25,\n3,4000,\n").unwrap();
    assert_eq!(table.columns, XY);
    assert_noted(&table, "line 2: `Sequence,Volt,0.0,5e-05` is taken for units");
}

#[test]
fn settings_below_the_data_are_left_out_whichever_columns_are_used() {
    let many = "Gain,3\n".repeat(200);
    let blocks = [
        "\n##### More\n[Comments]\nSample,dye\nComment,\n\n[Scan]\nInterval,4 nm\nRepeats,3\n",
        "[Scan]\nRepeats,3\n",
        "Operator,Li\nRepeats,3\nRange,1,10,nm\n",
        ",\nRepeats,3\n",
        "\n2024-01-31 12:00\n5 scans\nRepeats,3\n",
        &format!("\n{many}"),
    ];
    for block in blocks {
        for wanted in [&["x", "y"][..], &["y"]] {
            let table = load(format!("x,y\n1.5,-2.25\n3,4000\n{block}"), &ReadOptions::default(), wanted).unwrap();
            assert_eq!(table.columns, XY[2 - wanted.len()..], "{block}");
            assert_noted(&table, "below the table");
        }
    }
    assert_eq!(load_xy("id,x,y\na,1.5,-2.25\nb,3,4000\n\nOperator,Li\nRepeats,3\n").unwrap().columns, XY);
}

#[test]
fn settings_above_rows_without_a_header_are_left_out() {
    let text = "TITLE\t\nDELTAX\t-4\nXUNITS\tnm\nNPOINTS\t2\nXYDATA\n1.5\t-2.25\n3\t4000\n\nRepeats\t3\n";
    for wanted in [&["x", "y"][..], &["y"]] {
        let table = load(text, &columns(&["x", "y"]), wanted).unwrap();
        assert_eq!(table.columns, XY[2 - wanted.len()..]);
        assert_noted(&table, "above the table");
    }
}

#[test]
fn bad_rows_at_the_foot_are_not_taken_for_settings() {
    assert_refused(load_xy("x,y\n1,2\n3,oops\n4,oops\n"), &["line 3"]);
    assert_refused(load_xy("x,y\n1,2\n3x,4y\n5x,6y\n"), &["line 3"]);
    assert_refused(load_xy("x,y\n1,2\nfoo,5\n\nRepeats,3\n"), &["line 3"]);
    assert_refused(load_xy("id,x,y\na,1,2\n\nb,NA,NA\nc,,\n"), &["line 4", "missing"]);
    assert_refused(load_xy("id,x,y\na,1,2\n\nb,3,oops\n"), &["line 4"]);
    assert_refused(load_xy("x,y\n1,2\n\nNA,oops\n"), &["line 4"]);
    let labelled = load("id,y\n1,2\nblank,3\ncontrol,4\n", &ReadOptions::default(), &["y"]).unwrap();
    assert_eq!(labelled.columns, [[2.0, 3.0, 4.0]]);
    assert_noted(&labelled, "`control,4` is read as data");
    assert_eq!(load_xy("id,x,y\n1,1.5,-2.25\n\ncontrol,3,4000\n").unwrap().columns, XY);
}

#[test]
fn errors_suggest_skip_and_rows_that_work() {
    let text = "x,y\ns,m\n1.5,-2.25\n# pause\n3,4000\n\nPeaks,found\n7,8\n";
    assert_refused(load_xy(text), &["line 7", "`skip 7`", "`rows 2`"]);
    assert_eq!(load(text, &first(2), &["x", "y"]).unwrap().columns, XY);
    assert_eq!(load(text, &ReadOptions { skip: 7, ..columns(&["x", "y"]) }, &["x"]).unwrap().columns, [[7.0]]);
    assert_refused(load_xy("x,y\n1,2\n3,4,5\n"), &["`skip 3`", "`rows 1`"]);
}

#[test]
fn rows_is_an_upper_limit_that_counts_dropped_rows() {
    assert_eq!(load("x,y\n1.5,-2.25\n3,4000\nTotal,1\n", &first(99), &["x", "y"]).unwrap().columns, XY);
    let table = load("x\n1\nNA\n2\n3\n", &ReadOptions { drop_missing: true, ..first(3) }, &["x"]).unwrap();
    assert_eq!((table.columns, table.dropped_rows, table.notes), (vec![vec![1.0, 2.0]], 1, vec![]));
}
