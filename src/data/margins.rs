//! Lines at the ends of a table that are not data: units under the header, totals and remarks at the foot.

use super::document::{Document, quote};
use super::layout::Layout;
use super::number::{is_missing, is_number, is_word};
use super::records::{Record, Records};

const MAX_UNIT_ROWS: usize = 3;
const MAX_FOOTER_ROWS: usize = 20;

/// Narrows the layout's body to the data, with a note for each line left out.
pub(super) fn trim(document: &Document, layout: &mut Layout) {
    if layout.has_header {
        trim_units(document, layout);
    }
    for _ in 0..MAX_FOOTER_ROWS {
        let Some(last) = last_row(document, layout) else { break };
        let Some(kind) = footer_kind(&last, layout) else { break };
        layout.notes.push(document.remark(&last, &format!("looks like {kind} and is left out")));
        layout.body.end = last.start;
    }
}

fn trim_units(document: &Document, layout: &mut Layout) {
    let top: Vec<Record> = layout.rows(document).take(MAX_UNIT_ROWS + 1).collect();
    let is_unit = |cell: &&str| is_word(cell) || is_missing(cell) || cell.starts_with("1/");
    let is_units = |row: &&Record| {
        let has_text = |column: usize| !is_missing(row.cell(column));
        let is_full = (0..layout.names.len()).all(|column| !row.cell(column).is_empty());
        // A label beside empty cells is a row with missing values, unless it stands over numbers.
        let over_numbers = |column: usize| has_text(column) && top.iter().any(|row| is_number(row.cell(column)));
        row.cells.iter().all(is_unit)
            && ((0..row.cells.len()).any(over_numbers) || is_full && layout.wanted.iter().any(|&c| has_text(c)))
    };
    let (units, rows) = top.split_at(top.iter().take_while(is_units).count());
    let Some(first) = rows.first() else { return };
    layout.body.start = if units.is_empty() { layout.body.start } else { first.start };
    layout.notes.extend(units.iter().map(|row| document.remark(row, "is taken for units and left out")));

    // Units such as `s, 1` have a number among them. A word in a wanted column is refused later.
    let stands_over_numbers = |column: usize| rows[1..].iter().all(|row| is_number(row.cell(column)));
    if rows.len() > 1 && (0..first.cells.len()).any(|column| is_word(first.cell(column)) && stands_over_numbers(column))
    {
        layout.notes.push(document.remark(first, "is read as data; if it holds units, start it with `#`"));
    }
}

/// The last line that is neither blank nor a comment, unless it is the only one or ends a quoted cell.
fn last_row<'a>(document: &Document<'a>, layout: &Layout) -> Option<Record<'a>> {
    let Layout { body, separator, .. } = layout;
    let first = layout.rows(document).next()?;
    let mut end = body.end;
    while end > first.end {
        let line_break = first.end + memchr::memrchr2(b'\n', b'\r', &document.text.as_bytes()[first.end..end])?;
        if let Some(row) = Records::new(document.text, line_break + 1..end, *separator).next() {
            return document.text[row.start..row.end].matches('"').count().is_multiple_of(2).then_some(row);
        }
        end = line_break;
    }
    None
}

fn footer_kind(row: &Record, layout: &Layout) -> Option<&'static str> {
    if is_summary(row) {
        return Some("a summary of the rows above");
    }
    let is_prose = match layout.separator.is_blank() {
        true => is_word(row.cell(0)) && !row.has_number() && row.cells.len() != layout.names.len(),
        // A label followed by all its separators may be a row with missing values.
        false => {
            let is_short = row.cells.len() < layout.names.len();
            let is_sentence = layout.names.len() > 1 && row.cell(0).split_whitespace().count() > 2;
            is_word(row.cell(0)) && !row.has_number() && (is_short || is_sentence && row.filled_width() == 1)
        }
    };
    is_prose.then_some("a remark")
}

/// Whether the row is labelled as a total or an average.
#[inline]
pub(super) fn is_summary(row: &Record) -> bool {
    const LABELS: [&str; 18] = [
        "total",
        "totals",
        "grand total",
        "subtotal",
        "sum",
        "mean",
        "average",
        "avg",
        "median",
        "std",
        "stdev",
        "std dev",
        "summe",
        "gesamt",
        "mittelwert",
        "totale",
        "totaal",
        "moyenne",
    ];
    let label = row.first_filled();
    label.as_bytes().first().is_some_and(u8::is_ascii_alphabetic) && {
        let label = label.split([':', '(']).next().unwrap_or(label).trim_end();
        LABELS.iter().any(|known| label.eq_ignore_ascii_case(known))
    }
}

/// A note if the last row has no such label but holds the sums of the others.
pub(super) fn unlabelled_total(document: &Document, layout: &Layout, columns: &[Vec<f64>]) -> Option<String> {
    let last = last_row(document, layout)?;
    let ends_in_sum = |column: &Vec<f64>| match column.split_last() {
        Some((&total, rest)) if rest.len() >= 3 => {
            (rest.iter().sum::<f64>() - total).abs() < 1e-9 * total.abs() && !rest.contains(&total)
        }
        _ => false,
    };
    let suspect = match is_number(last.cell(0)) {
        true => (!columns.is_empty() && columns.iter().all(ends_in_sum)).then_some(0)?,
        false => columns.iter().position(ends_in_sum)?,
    };
    let name = quote(&layout.names[layout.wanted[suspect]]);
    let remark = format!("is read as data, but its {name} is the sum of the rows above; if it is a total, remove it");
    Some(document.remark(&last, &remark))
}
