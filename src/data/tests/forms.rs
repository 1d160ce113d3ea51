//! Files that must be read, and read correctly.

use std::fmt::Write;

use super::*;

/// Each file gives `XY`, with no note or with one that has the given phrase.
macro_rules! forms {
    ($($name:ident: $text:expr $(=> $note:expr)?;)*) => {$(
        #[test]
        fn $name() {
            let table = load_xy($text).unwrap();
            assert_eq!(table.columns, XY);
            let notes: &[&str] = &[$($note)?];
            assert_eq!(table.notes.len(), notes.len(), "{:?}", table.notes);
            notes.iter().for_each(|note| assert_noted(&table, note));
        }
    )*};
}

forms! {
    commas: "x,y\n1.5,-2.25\n3,4000\n";
    commas_and_spaces: "x, y\n 1.5, -2.25 \n3 ,4000";
    semicolons: "x;y\n1.5;-2.25\n3;4000\n";
    tabs: "x\tz\ty\n1.5\t\t-2.25\n3\t\t4000\n";
    tabs_for_alignment: "x\t\ty\n1.5\t\t-2.25\n3.000000000\t4000\n";
    pipes: "x|y\n1.5|-2.25\n3|4000\n";
    markdown: "| x | y |\n|---|--:|\n| 1.5 | -2.25 |\n| 3 | 4000 |\n";
    aligned: "    x      y\n ---- ------\n  1.5  -2.25\n    3   4000\n";
    aligned_with_spaces_in_cells: "town name   x    y\nNew York    1.5  -2.25\nRome        3    4000\n";
    aligned_with_spaces_in_names: "run number  x  y\n1 1.5 -2.25\n2 3 4000\n";
    aligned_with_quotes: "\"a b\" \"x\" \"y\"\n\"c d\" 1.5 -2.25\n\"e\" 3 4000\n";
    declared_separator: "sep=;\r\nx;y\r\n1,5;-2,25\r\n3;4000\r\n";
    unusual_declared_separator: "sep=:\nx:y\n1.5:-2.25\n3:4000\n";
    carriage_returns: "x,y\r1.5,-2.25\r3,4000\r";
    doubled_returns_and_ctrl_z: "x,y\r\r\n1.5,-2.25\r\r\n3,4000\r\r\n\x1A";
    byte_order_mark: "\u{FEFF}x,y\n1.5,-2.25\n3,4000\n";
    utf16: "\u{FEFF}x\ty\r\n1.5\t-2.25\r\n3\t4000".encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    windows_1252: b"x,y,\xB5\n1.5,-2.25,\xE9\n3,4000,\xE8\n";
    decimal_commas: "x;y\n1,5;-2,25\n3;4000\n";
    decimal_commas_with_spaces: "x y\n1,5 -2,25\n3 4,0e3\n";
    decimal_commas_in_quotes: "x,y\n\"1,5\",\"-2,25\"\n3,4000\n";
    decimal_comma_proved_by_another_column: "x;y;z\n1,500;-2,250;0,125\n3,000;4000;1\n";
    marks_that_differ_by_column: "x;y\n1,5;-2.25\n3;4000\n";
    thousands_commas: "x,y\n1.5,-2.25\n3,\"4,000\"\n" => "`4,000` is read as 4000";
    thousands_points: "x;y\n1,5;-2,25\n3;4.000,00\n";
    thousands_spaces: "x;y\n1,5;-2,25\n3;4\u{202F}000\n";
    thousands_apostrophes: "x;y\n1.5;-2.25\n3;4'000\n";
    typographic_characters: "x\u{A0},y\n\u{A0}1.5,−2.25\u{A0}\n+3,40000e−1\n";
    quoted: "\"x\",\"y\"\n\"1.5\", \"-2.25\"\n\" 3 \",\"4000\"";
    full_width_digits: "x,y\n１．５,－２．２５\n３,4000\n";
    fortran: "x y\n1.5D0 -22.5d-1\n3. .4D+04\n";
    title: "Plot of x against y\nRun,5\n\nx,y\n1.5,-2.25\n3,4000\n";
    title_of_the_same_width: "y against x\nx z y\n1.5 0 -2.25\n3 0 4000\n";
    padded_title: "Results;\n;\nx;y\n1,5;-2,25\n3;4000\n";
    numbers_above_the_header: "7,8\nx,y\n1.5,-2.25\n3,4000\n" => "line 1: `7,8` is above the table";
    comments: "# y x\n# it's \"open\nx y\n1.5 -2.25 # first\n  # pause\n3 4000\n# end";
    commented_header: "# made today\n# x y\n# (s) (m)\n1.5 -2.25\n3 4000\n";
    commented_header_with_commas: "#x,y\n1.5,-2.25\n3,4000\n";
    commented_header_with_another_separator: "# x,y\n1.5 -2.25\n3 4000\n";
    column_called_hash: "#,x,y\n1,1.5,-2.25\n2,3,4000\n";
    commented_row: "x,y,z\n1.5,-2.25,0\n#9,9,9\n3,4000,0\n" => "line 3";
    units: "x,y\ns,1/m\n1.5,-2.25\n3,4000\n" => "line 2: `s,1/m` is taken for units";
    units_with_a_ratio: "x,y\ns,1\n1.5,-2.25\n3,4000\n" => "line 2: `s,1` is taken for units";
    units_with_a_power: "x,y\ns,10^-3 m\n1.5,-2.25\n3,4000\n" => "taken for units";
    units_with_a_setting: "x,y,gain\ns,V,10\n1.5,-2.25,10\n3,4000,10\n" => "taken for units";
    header_merged_over_two_rows: "x,Signal,\n,y,sd\n1.5,-2.25,1\n3,4000,1\n";
    commented_label_in_capitals: "id,x,y\na,1.5,-2.25\n#USA,9,9\nb,3,4000\n" => "line 3";
    commented_row_with_a_gap: "x,y\n1.5,-2.25\n#9,\n3,4000\n" => "line 3";
    commented_aligned_row: "x y\n1.5 -2.25\n# 9 9\n3 4000\n" => "line 3";
    rules_and_headings_of_hashes: "#T/K p/Pa\nx y\n#########\n1.5 -2.25 ## first\n##### Run 2\n3 4000\n";
    blank_rows: "\n\nx,y\n\n1.5,-2.25\n,\n  \n\"\",\"\"\n3,4000\n,,,\n\n";
    trailing_separators: "x,y,\n1.5,-2.25,\n3,4000,\n";
    trailing_separators_in_rows_only: "x,y\n1.5,-2.25,\n3,4000\n";
    unnamed_index: ",x,y\n0,1.5,-2.25\n1,3,4000\n";
    short_row: "x,y,remark\n1.5,-2.25\n3,4000,ok\n" => "too few cells";
    case_and_spaces: " X , Y\n1.5,-2.25\n3,4000\n";
    text_and_dates: "day,x,who,y\n2024-01-31 12:00,1.5,\"Li, \"\"A\"\"\",-2.25\n1.2.2024,3,\"two\nlines\",4000\n";
    unclosed_quote: "x,y,size\n1.5,-2.25,\"5 inch\n3,4000,\"a\"\n";
    missing_in_unused_column: "z,x,y\n#N/A,1.5,-2.25\n,3,4000\n";
    totals: "id,x,y\na,1.5,-2.25\nb,3,4000\n\nTotal:,4.5,3997.75\n" => "line 5";
    remark_at_the_foot: "x,y\n1.5,-2.25\n3,4000\nSource: the lab\n" => "a remark";
}

#[test]
fn one_column_has_decimal_commas() {
    assert_eq!(load("x\n1,5\n3\n", &ReadOptions::default(), &["x"]).unwrap().columns, [XY[0]]);
    assert_noted(&load("1,5\n3,0\n", &columns(&["x"]), &["x"]).unwrap(), "decimal mark");
}

#[test]
fn the_decimal_option_settles_doubt() {
    let read =
        |mark| load("x;y\n1,234;5.678\n", &ReadOptions { decimal: Some(mark), ..Default::default() }, &["x", "y"]);
    assert_eq!(read(',').unwrap().columns, [[1.234], [5678.0]]);
    assert_eq!(read('.').unwrap().columns, [[1234.0], [5.678]]);
    let unsettled = load_xy("x;y\n1;5.678\n").unwrap();
    assert_eq!(unsettled.columns, [[1.0], [5.678]]);
    assert_noted(&unsettled, "decimal point");
}

#[test]
fn names_match_loosely_and_may_repeat() {
    let wanted = ["time_(s)", "Time (s)", "a", "A"];
    let table = load("a,Time (s),A\n1,2,3\n", &ReadOptions::default(), &wanted).unwrap();
    assert_eq!(table.columns, [[2.0], [2.0], [1.0], [3.0]]);
}

#[test]
fn columns_name_a_file_with_or_without_a_header() {
    let rows = ["-2.25,1.5\n4000,3", "-2,25;1,5\n4000;3", "-2,25 1,5\n4000 3", "# c\ny,x\n-2.25,1.5\n4000,3"];
    for text in rows {
        let table = load(text, &columns(&["y", "x"]), &["x", "y"]).unwrap();
        assert_eq!((table.columns, table.notes), (XY.map(Vec::from).to_vec(), vec![]), "{text}");
    }
    let renamed = load("y,x\n1.5,-2.25\n3,4000\n", &columns(&["x", "y"]), &["x", "y"]).unwrap();
    assert_eq!(renamed.columns, XY);
    assert_noted(&renamed, "`y,x` is skipped");
    assert_eq!(load("a,1.5\nb,3\n", &columns(&["id", "x"]), &["x"]).unwrap().columns, [XY[0]]);
}

#[test]
fn skip_passes_over_a_preamble_with_numbers() {
    let text = format!("{}Data:  y   x\r\n   -2.25E0   1.5E0\r\n   4.0E3   3E0\r\n", "  b1 = 500 250\r\n".repeat(59));
    let table = load(text, &ReadOptions { skip: 60, ..columns(&["y", "x"]) }, &["x", "y"]).unwrap();
    assert_eq!(table.columns, XY);
    assert!(table.notes.is_empty());
}

#[test]
fn missing_values_are_dropped_on_request_and_counted() {
    let options = ReadOptions { drop_missing: true, ..ReadOptions::default() };
    let table = load("x,y\nNA,NA\n1.5,-2.25\n1,\n#N/A,1\n1,NaN\n-inf,1\n7\n3,4000\n", &options, &["x", "y"]).unwrap();
    assert_eq!(table.columns, XY);
    assert_eq!(table.dropped_rows, 6);
    assert_refused(load("x,y\n1,2\nNA,2o\n", &options, &["x", "y"]), &["`2o` is not a number"]);
    assert_refused(load("x,y\n1,NA\n", &options, &["x", "y"]), &["no rows left"]);
}

#[test]
fn doubtful_rows_are_pointed_out() {
    let y = |text| load(text, &ReadOptions::default(), &["y"]).unwrap();
    assert_noted(&y("x,y\n1,2\n2,3\n3,4\n,9\n"), "sum of the rows above");
    assert_noted(&y("x,y\ns,1\n2,3\n3,4\n"), "units");
    assert_noted(&y("x,y\na,2\nSubtotal,2\nb,4\n"), "line 3");
    assert_noted(&y("y,z\n1,\"\n2,\"\n3,a\n"), "several lines");
    assert_noted(&y("# y against x\n1 2 3\n"), "named by this comment");
}

#[test]
fn a_large_file_is_exact_in_pieces_and_in_one() {
    let mut random = fastrand::Rng::with_seed(1);
    let values: Vec<f64> = (0..120_000).map(|_| (random.f64() - 0.5) * 10f64.powi(random.i32(-9..9))).collect();
    let mut text = String::from("x,y,name\r\n");
    values.iter().for_each(|value| write!(text, "{value:e},{},é\r\n", -value).unwrap());
    let expected = [values.clone(), values.iter().map(|value| -value).collect()];
    assert!(load_xy(text.replace('é', "a\n")).unwrap().columns == expected);
    assert!(load_xy(&text).unwrap().columns == expected);
    assert!(load_xy(text.replace('é', "\"é\"")).unwrap().columns == expected);
    assert!(load_xy(text.replace(',', ";").replace('.', ",")).unwrap().columns == expected);
    assert_refused(load_xy(format!("{text}?!,1,a\r\n{text}")), &["line 120002", "`?!`"]);
}

/// The short cut declines every row that ends in a lone carriage return.
#[test]
fn the_short_cut_agrees_with_the_general_path() {
    let cells =
        ["1", "-2.5", "3e2", "4", "5.", "6", "7e", "-inf", "", " 8", "a b", "\"9\"", "1,5", "1D1", "#", "---", "\t"];
    let mut random = fastrand::Rng::with_seed(3);
    let options = ReadOptions { drop_missing: true, ..ReadOptions::default() };
    for _ in 0..5_000 {
        let separator = [",", ";", "\t", " "][random.usize(..4)];
        let mut lines = vec![["x", "y", "z"].join(separator), ["1", "2", "3"].join(separator)];
        for _ in 0..3 {
            let variety = if random.bool() { 6 } else { cells.len() };
            lines.push([(); 3].map(|()| cells[random.usize(..variety)]).join(separator));
        }
        let wanted = &["z", "x", "y"][random.usize(..3)..];
        let [short, general] = ["\n", "\r"].map(|end| format!("{:?}", load(lines.join(end) + end, &options, wanted)));
        assert_eq!(short, general, "{lines:?}");
    }
}

#[test]
fn a_piece_may_end_inside_a_character() {
    for padding in 0..3 {
        let text = format!("x,y,z\n1.5,-2.25,{}{}\n3,4000,a\n", "a".repeat(padding), "€".repeat(400_000));
        assert!(load_xy(text).unwrap().columns == XY);
    }
}

#[test]
fn a_spreadsheet_error_in_any_language_is_a_missing_value() {
    let errors =
        "#CALC! #VALEUR! #¡DIV/0! #¿NOMBRE? ##### #N/D #Н/Д #ДЕЛ/0! #ÜBERLAUF! #PUUTTUU! #YOK #溢出! #Num! Err:502";
    let dropping = ReadOptions { drop_missing: true, ..ReadOptions::default() };
    for (error, separator) in errors.split(' ').flat_map(|error| [";", "\t", " "].map(|separator| (error, separator))) {
        let text = format!("x;y\ns;m\n{error};7\n1.5;-2.25\n{error};{error}\n7;{error}\n3;4000\n{error};7\n");
        let text = text.replace(';', separator);
        assert_refused(load_xy(&text), &["line 3, column `x`", "missing"]);
        let table = load(&text, &dropping, &["x", "y"]).unwrap();
        assert_eq!((table.columns, table.dropped_rows), (XY.map(Vec::from).to_vec(), 4), "{text}");
        assert_refused(
            load(format!("{error}{separator}7\n1{separator}2\n"), &columns(&["x", "y"]), &["x"]),
            &["line 1"],
        );
        assert_refused(load(format!("x\n1\n{error}\n2\n"), &ReadOptions::default(), &["x"]), &["line 3", "missing"]);
        assert_eq!(load_xy(format!("z;x;y\n{error};1,5;-2,25\n{error};3;4000\n")).unwrap().columns, XY);
    }
}

#[test]
fn a_commented_first_row_gets_a_note_without_a_header_too() {
    assert_noted(&load("#9,9\n1,2\n", &columns(&["x", "y"]), &["x"]).unwrap(), "line 1");
}

#[test]
fn names_match_however_unicode_spells_them() {
    let read = |header: &str, name| load(format!("{header}\n1\n"), &ReadOptions::default(), &[name]).unwrap().columns;
    assert_eq!(read("Gro\u{308}ße", "Größe"), [[1.0]]);
    assert_eq!(read("Größe", "gro\u{308}ße"), [[1.0]]);
    assert_eq!(read("GRÖSSE", "Größe"), [[1.0]]);
    assert_eq!(read("t_\u{B5}s", "t_\u{3BC}s"), [[1.0]]);
}

#[test]
fn a_stray_byte_leaves_the_header_readable() {
    let bytes = ["Größe,unit\n−1,".as_bytes(), b"\xB5m\n"].concat();
    assert_eq!(load(bytes, &ReadOptions::default(), &["Größe"]).unwrap().columns, [[-1.0]]);
}

#[test]
fn headings_tell_apart_columns_of_one_name() {
    let text = "t,Run 1,,Run 2,\n,mean,sd,mean,sd\n1,2,3,4,5\n";
    let table = load(text, &ReadOptions::default(), &["t", "Run 2 sd", "run_1_mean"]).unwrap();
    assert_eq!(table.columns, [[1.0], [5.0], [2.0]]);
    assert_refused(load(text, &ReadOptions::default(), &["t", "mean"]), &["column 2", "column 4"]);
}

#[test]
fn a_row_that_holds_the_name_of_a_column_is_no_header() {
    let table = load("t,0.5\ns,m\n1,0.5\n2,3\n", &ReadOptions::default(), &["0.5"]).unwrap();
    assert_eq!(table.columns, [[0.5, 3.0]]);
}
