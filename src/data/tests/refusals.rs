//! Files that must be refused, with the place, the cause and the remedy.

use super::*;

macro_rules! refusals {
    ($($name:ident: $text:expr => $phrases:expr;)*) => {$(
        #[test]
        fn $name() {
            assert_refused(load_xy($text), &$phrases);
        }
    )*};
}

refusals! {
    ambiguous_comma: "x;y\n1;2\n3;1,234\n" => ["f.csv, line 3, column `y`", "1.234 or 1234", "decimal \",\""];
    ambiguous_comma_in_quotes: "x,y\n1,\"1,234\"\n" => ["ambiguous"];
    other_columns_disagree: "x;z;y\n1.5;1,5;1,234\n" => ["ambiguous"];
    mixed_marks: "x;y\n1,5;1\n2.5;1\n" => ["line 3", "`2.5`", "line 2 has a decimal comma"];
    bad_grouping: "x;y\n1.5;1,23,4\n" => ["`1,23,4` is not a number"];
    unquoted_decimal_commas: "x,y\n1,5,2,25\n" => ["line 2", "4 cells", "semicolons"];
    one_long_row: "x,y\n1,2\n3,4,5\n" => ["line 3", "3 cells"];
    shift_into_an_empty_column: "x,y,remark\n1,2,\n3,5,4,\n" => ["line 3", "4 cells"];
    aligned_row_with_a_gap: "x  y  z\n1  2  3\n4     6\n" => ["line 3", "write NA"];
    empty_cell: "x,y\r\n1,2\r\n\r\n3,\r\n" => ["line 4, column `y`", "drop missing", "--drop-missing"];
    not_available: "x,y\n#N/A,2\n" => ["line 2, column `x`", "`#N/A`"];
    infinity: "x,y\n1,inf\n" => ["`inf`"];
    overflow: "x,y\n1,1e999\n" => ["`1e999`", "finite"];
    unit_in_cell: "x,y\n1s,2m\n3,4\n" => ["line 2", "`1s`", "no unit"];
    date: "x,y\n2024-01-31,2\n" => ["`2024-01-31`", "date"];
    word_in_last_row: "x,y\n1,2\nfoo,bar\n" => ["line 3", "`foo`"];
    one_word_beside_a_number: "x,y\ns,5\n1,2\n" => ["line 2", "units"];
    word_in_first_row: "x,y\n1,oops\n2,3\n" => ["line 2", "`oops`"];
    dashes_for_units: "x,y\n-,-\n1,2\n" => ["line 2", "units"];
    repeated_header: "x,y\ns,m\n1,2\nx,y\n3,4\n" => ["line 4", "repeated"];
    no_header: "1,2\n3,4\n" => ["line 1", "columns x, y"];
    no_header_under_a_comment: "# some of our results\n1 2\n3 4\n" => ["line 2", "columns x, y"];
    unknown_column: "My title\nx;Y (m);z\n1,5;2;3\n" => ["f.csv has no column `y`", "`x`, `Y (m)`, `z`", "d.\"Y (m)\""];
    no_known_column: "My title\na,b\n1,2\n" => ["`a`, `b`"];
    duplicate_column: "x,y,y\n1,2,3\n" => ["column 2", "column 3"];
    header_only: "x,y\n" => ["no rows"];
    empty: "" => ["no rows"];
    binary: b"\x7FELF\x02\x01\x01\0\0\0\0\0" => ["f.csv", "binary"];
    old_workbook: b"\xD0\xCF\x11\xE0\xA1\xB1" => [".xls"];
}

#[test]
fn options_that_do_not_suit_the_file() {
    let with = |options| load("1,2,3\n4,5,6\n", &options, &["x"]);
    assert_refused(with(columns(&["x", "y"])), &["line 1", "`columns` names 2"]);
    assert_refused(with(ReadOptions { skip: usize::MAX, ..Default::default() }), &["nothing is left"]);
    assert_refused(with(ReadOptions { sheet: Some("1".into()), ..Default::default() }), &["not a workbook"]);
    assert_refused(with(ReadOptions { decimal: Some(';'), ..Default::default() }), &["decimal mark"]);
    assert_refused(with(ReadOptions { max_bytes: 5, ..Default::default() }), &["--no-limits"]);
}

#[test]
fn a_bad_first_row_is_not_taken_for_a_header() {
    for text in ["1.2.3,5\n1,2\n", "NA,NA\n1,2\n", "1,oops\n1,2\n", "1,2,3\n1,2\n"] {
        assert_refused(load(text, &columns(&["x", "y"]), &["x", "y"]), &["line 1"]);
    }
}

#[test]
fn errors_say_which_wanted_column_they_concern() {
    assert_eq!(load_xy("y,x\n1,2\noops,3\n").unwrap_err().column, Some(1));
    assert_eq!(load_xy("y,z\n1,2\n").unwrap_err().column, Some(0));
    assert_eq!(load_xy("x,y\n1,2,3\n").unwrap_err().column, None);
}

#[test]
fn random_text_gives_an_error_or_finite_columns_of_one_length() {
    let tokens: Vec<&str> =
        "x~y~x,y\n~1~2.5~1,234~,~;~\t~ ~  ~\n~\n~\r~\"~#~NA~−~é~\u{A0}~Total~sep=~---~|".split('~').collect();
    let mut random = fastrand::Rng::with_seed(2);
    let mut accepted = 0;
    for _ in 0..30_000 {
        let text: String = (0..random.usize(..24)).map(|_| tokens[random.usize(..tokens.len())]).collect();
        let base = if random.bool() { columns(&["x", "y"]) } else { ReadOptions::default() };
        let options = ReadOptions {
            skip: random.usize(..2),
            rows: random.bool().then_some(2),
            drop_missing: random.bool(),
            ..base
        };
        if let Ok(table) = load(&text, &options, &["x", "y"][..random.usize(..3)]) {
            let is_sound =
                |column: &Vec<f64>| column.len() == table.columns[0].len() && column.iter().all(|v| v.is_finite());
            assert!(table.columns.iter().all(is_sound), "{text:?}");
            accepted += 1;
        }
    }
    assert!(accepted > 100);
}
