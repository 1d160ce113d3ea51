use rust_xlsxwriter::{ExcelDateTime, Format, Workbook, Worksheet};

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
    assert_refused(load_xy(&bytes[..bytes.len() / 2]), &["cannot read f.csv as an .xlsx workbook"]);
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
