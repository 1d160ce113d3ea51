use std::io::{Cursor, Read, Write};

use rust_xlsxwriter::{ExcelDateTime, Format, Formula, Workbook, Worksheet};
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::*;

/// A cover sheet, then `XY` with a title and dates on the sheet `Run 2`, changed by `edit`.
fn workbook(edit: impl FnOnce(&mut Worksheet)) -> Vec<u8> {
    let mut workbook = Workbook::new();
    workbook.add_worksheet().write(0, 0, "Read me").unwrap();
    let sheet = workbook.add_worksheet().set_name("Run 2").unwrap();
    sheet.write(0, 0, "A title").unwrap().write_row(2, 1, ["x", "y", "day"]).unwrap();
    sheet.write_column(3, 1, XY[0]).unwrap().write_column(3, 2, XY[1]).unwrap();
    let day = ExcelDateTime::from_ymd(2024, 1, 31).unwrap();
    sheet.write_with_format(3, 3, day, &Format::new().set_num_format("yyyy-mm-dd")).unwrap();
    edit(sheet);
    workbook.save_to_buffer().unwrap()
}

#[test]
fn a_sheet_is_found_by_its_columns_name_or_number() {
    let bytes = workbook(|_| ());
    let table = load_xy(&bytes).unwrap();
    assert_eq!(table.columns, XY);
    assert_noted(&table, "sheet `Run 2` is read");
    let with =
        |sheet: &str| load(&bytes, &ReadOptions { sheet: Some(sheet.into()), ..Default::default() }, &["x", "y"]);
    for sheet in ["Run 2", "run 2", "2"] {
        assert_eq!(with(sheet).unwrap().columns, XY);
    }
    assert_refused(with("0"), &["`Sheet1`, `Run 2`"]);
    assert_refused(with("1"), &["sheet `Sheet1` has no column `x`"]);
}

#[test]
fn numbers_are_exact_beside_numbers_stored_as_text() {
    let bytes = workbook(|sheet| {
        sheet.write(5, 1, "0,5").unwrap().write(5, 2, 0.1 + 0.2).unwrap();
        sheet.write(6, 1, 1.234).unwrap().write(6, 2, -1e-300).unwrap();
    });
    assert_eq!(load_xy(bytes).unwrap().columns, [[1.5, 3.0, 0.5, 1.234], [-2.25, 4000.0, 0.1 + 0.2, -1e-300]]);
}

#[test]
fn errors_name_the_sheet_and_row() {
    let bytes = workbook(|sheet| _ = sheet.write(8, 1, 7).unwrap());
    assert_refused(load_xy(&bytes), &["sheet `Run 2`, row 9, column `y`", "missing"]);
    assert_refused(load(&bytes, &ReadOptions::default(), &["day"]), &["row 4", "`2024-01-31`", "date"]);
    assert_refused(load(&bytes, &ReadOptions::default(), &["dya"]), &["did you mean `day`"]);
    assert_refused(load_xy(&bytes[..bytes.len() / 2]), &["f.csv is a damaged workbook"]);
}

#[test]
fn a_cell_in_the_far_corner_costs_little() {
    let bytes = workbook(|sheet| _ = sheet.write(1_048_575, 16_383, "stray").unwrap());
    let options = ReadOptions { drop_missing: true, max_bytes: 2_000_000, ..Default::default() };
    assert_eq!(load(bytes, &options, &["x", "y"]).unwrap().columns, XY);
}

#[test]
fn the_limit_applies_to_the_unpacked_size() {
    let bytes = workbook(|sheet| _ = sheet.write(0, 0, "a".repeat(30_000)).unwrap());
    let options = ReadOptions { max_bytes: 20_000, ..Default::default() };
    assert_refused(load(bytes, &options, &["x"]), &["once unpacked", "--no-limits"]);
}

fn archive<'p>(parts: impl IntoIterator<Item = (&'p str, String)>) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in parts {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(text.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// The workbook with a piece of its XML replaced.
fn rewritten(bytes: &[u8], old: &str, new: &str) -> Vec<u8> {
    let mut zip = ZipArchive::new(Cursor::new(bytes)).unwrap();
    let names: Vec<String> = zip.file_names().map(|name| name.unwrap().into()).collect();
    archive(names.iter().map(|name| {
        let mut text = String::new();
        zip.by_name(name).unwrap().read_to_string(&mut text).unwrap();
        (&**name, text.replace(old, new))
    }))
}

#[test]
fn formulas_that_were_never_calculated_are_refused() {
    let placeholders =
        workbook(|sheet| _ = sheet.write_row(5, 1, [Formula::new("=B5+1"), Formula::new("=C5*0")]).unwrap());
    let dropping = ReadOptions { drop_missing: true, ..ReadOptions::default() };
    for bytes in [
        rewritten(&placeholders, "<v>0</v>", "<v/>"),
        rewritten(&placeholders, "</f><v>0</v>", "</f>"),
        placeholders.clone(),
    ] {
        assert_refused(load(&bytes, &dropping, &["y"]), &["row 6, column `y`", "formula", "spreadsheet and save"]);
        assert_eq!(
            load(&bytes, &ReadOptions { rows: Some(2), ..Default::default() }, &["x", "y"]).unwrap().columns,
            XY
        );
    }
    let saved = rewritten(&placeholders, " fullCalcOnLoad=\"1\"", "");
    assert_eq!(load(saved, &dropping, &["y"]).unwrap().columns, [[-2.25, 4000.0, 0.0]]);

    let in_header = workbook(|sheet| _ = sheet.write(2, 2, Formula::new("=LOWER(\"Y\")")).unwrap());
    assert_refused(load_xy(in_header), &["row 3", "formula"]);
}

#[test]
fn formulas_outside_the_data_or_with_results_are_no_obstacle() {
    let unused = workbook(|sheet| {
        sheet.write(4, 3, Formula::new("=B5*2")).unwrap();
        sheet.write(5, 1, "Total").unwrap().write(5, 2, Formula::new("=SUM(C4:C5)")).unwrap();
    });
    assert_eq!(load_xy(unused).unwrap().columns, XY);
    let with_results = workbook(|sheet| {
        sheet
            .write_column(3, 2, [Formula::new("=B4*2").set_result("3"), Formula::new("=B5-3").set_result("0")])
            .unwrap();
    });
    let table = load_xy(with_results).unwrap();
    assert_eq!(table.columns[1], [3.0, 0.0]);
    assert_noted(&table, "row 5, column `y`: a formula is read as 0");
}

#[test]
fn hidden_rows_are_read_with_a_note() {
    let table = load_xy(workbook(|sheet| _ = sheet.set_row_hidden(4).unwrap())).unwrap();
    assert_eq!(table.columns, XY);
    assert_noted(&table, "row 5: hidden and filtered rows are read like the others (1 row");
    let outside = load_xy(workbook(|sheet| _ = sheet.set_row_hidden(0).unwrap().set_row_hidden(9).unwrap())).unwrap();
    assert!(outside.notes.iter().all(|note| !note.contains("hidden")));
}

#[test]
fn a_header_may_be_a_number() {
    let bytes = workbook(|sheet| _ = sheet.write_row(2, 1, [0.1 + 0.2, -12.5, 450.0]).unwrap());
    assert_eq!(load(&bytes, &ReadOptions::default(), &["0.3", "-12.5"]).unwrap().columns, XY);
    assert_refused(load(&bytes, &ReadOptions::default(), &["0.3", "z"]), &["`0.3`, `-12.5`, `450`"]);
}

#[test]
fn a_header_may_be_merged_over_two_rows() {
    let bytes = workbook(|sheet| {
        sheet.merge_range(1, 1, 2, 1, "x", &Format::new()).unwrap();
        sheet.merge_range(1, 2, 1, 3, "Signal", &Format::new()).unwrap();
    });
    assert_eq!(load_xy(&bytes).unwrap().columns, XY);
    assert_eq!(load(&bytes, &ReadOptions::default(), &["x", "Signal y"]).unwrap().columns, XY);
}

#[test]
fn the_headers_of_an_archive_may_differ_in_time() {
    let mut bytes = workbook(|_| ());
    let starts: Vec<usize> = memchr::memmem::find_iter(&bytes, b"PK\x03\x04").collect();
    starts.into_iter().for_each(|start| bytes[start + 10] ^= 1);
    assert_eq!(load_xy(bytes).unwrap().columns, XY);
}

#[test]
fn an_open_document_spreadsheet_is_read() {
    let text = |text: &str| {
        format!("<table:table-cell office:value-type=\"string\"><text:p>{text}</text:p></table:table-cell>")
    };
    let number = |value: f64| format!("<table:table-cell office:value-type=\"float\" office:value=\"{value}\"/>");
    let ods = |last: String| {
        let row = |attributes: &str, cells: String| format!("<table:table-row {attributes}>{cells}</table:table-row>");
        let rows = [
            row("table:number-rows-repeated=\"2\"", "<table:table-cell/>".into()),
            row("", text("x") + &text("y")),
            row("", number(1.5) + &number(-2.25)),
            row("table:visibility=\"filter\"", number(3.0) + &last),
        ];
        let table = format!("<table:table table:name=\"Run\">{}</table:table>", rows.concat());
        archive([
            ("mimetype", "application/vnd.oasis.opendocument.spreadsheet".into()),
            ("META-INF/manifest.xml", "<manifest:manifest/>".into()),
            ("content.xml", format!("<office:document-content>{table}</office:document-content>")),
        ])
    };
    let table = load_xy(ods(number(4000.0))).unwrap();
    assert_eq!(table.columns, XY);
    assert_noted(&table, "row 5: hidden");
    assert_refused(load_xy(ods("<table:table-cell table:formula=\"of:=1+1\"/>".into())), &["row 5", "formula"]);
}

/// The file was written by pyxlsbwriter.
#[test]
fn a_binary_workbook_is_read() {
    assert_eq!(load_xy(include_bytes!("xy.xlsb")).unwrap().columns, XY);
}

#[test]
fn other_archives_are_named() {
    assert_refused(load_xy(archive([("run.csv", "x,y\n1,2\n".into())])), &["zip archive", "`run.csv`", "unpack"]);
    assert_refused(load_xy(archive([("xl/workbook.bin", "?".into())])), &[".xlsb workbook", "CSV"]);
    assert_refused(load_xy(archive([("mimetype", "?".into())])), &[".ods workbook", "CSV"]);
}
