//! Narrows a table to its data, with a note for each line or block that is left out.

use super::document::Document;
use super::footer;
use super::layout::Layout;
use super::number::{is_missing, is_number, is_text, is_word};
use super::records::{Record, next_line};

const MAX_UNIT_ROWS: usize = 3;

/// Leaves out units under the header, the rows past `most_rows`, and what stands below the data.
pub(super) fn trim(document: &Document, layout: &mut Layout, most_rows: Option<usize>) {
    if layout.has_header {
        trim_units(document, layout);
    }
    if let Some(last) = most_rows.and_then(|rows| layout.rows(document).nth(rows.saturating_sub(1))) {
        layout.body.end = last.end;
    }
    footer::trim(document, layout);
}

fn trim_units(document: &Document, layout: &mut Layout) {
    let top: Vec<Record> = layout.rows(document).take(MAX_UNIT_ROWS + 1).collect();
    let is_units = |row: &&Record| {
        let is_over_numbers =
            |column: usize| top.iter().any(|low| low.start > row.start && is_number(low.cell(column)));
        is_all_units(row, layout, is_over_numbers) || is_mostly_units(row, layout, is_over_numbers)
    };
    let (units, rows) = top.split_at(top.iter().take_while(is_units).count());
    let Some(first) = rows.first() else { return };
    if let Some(last) = units.last() {
        layout.body.start = next_line(document.text, last.end);
    }
    layout.notes.extend(units.iter().map(|row| document.remark(row, "is taken for units and left out")));

    // A word in a wanted column is refused later.
    let stands_over_numbers = |column: usize| rows[1..].iter().all(|row| is_number(row.cell(column)));
    if rows.len() > 1 && (0..first.cells.len()).any(|column| is_word(first.cell(column)) && stands_over_numbers(column))
    {
        layout.notes.push(document.remark(first, "is read as data; if it holds units, start it with `#`"));
    }
}

fn is_unit(cell: &str) -> bool {
    is_word(cell) || cell.starts_with("1/")
}

/// `has_numbers` says whether a column has a number in the next rows.
fn is_all_units(row: &Record, layout: &Layout, has_numbers: impl Fn(usize) -> bool) -> bool {
    let has_text = |column: usize| !is_missing(row.cell(column));
    let is_full = (0..layout.names.len()).all(|column| !row.cell(column).is_empty());
    // A label beside empty cells is a row with missing values, unless it stands over numbers.
    let is_over_numbers = (0..row.cells.len()).any(|column| has_text(column) && has_numbers(column));
    row.cells.iter().all(|cell| is_unit(cell) || is_missing(cell))
        && (is_over_numbers || is_full && layout.numeric.iter().any(|&column| has_text(column)))
}

/// Instruments put settings among the units, as in `s, V, 5e-5`, and 1 is the unit of a ratio. A row that could be
/// read is never taken for such a line, and neither is one with a single word among numbers, which may be a slip.
fn is_mostly_units(row: &Record, layout: &Layout, has_numbers: impl Fn(usize) -> bool) -> bool {
    let words = (0..row.cells.len()).filter(|&column| is_text(row.cell(column)) && has_numbers(column)).count();
    let has_value = |column: usize| is_number(row.cell(column)) && row.cell(column) != "1" && has_numbers(column);
    is_unit(row.first_filled())
        && layout.numeric.iter().any(|&column| is_text(row.cell(column)))
        && (words > 1 || words == 1 && has_numbers(0) && !(0..row.cells.len()).any(has_value))
}
