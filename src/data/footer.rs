//! What stands below the data: totals, remarks, and the settings that instruments append.

use super::document::{Document, quote};
use super::layout::Layout;
use super::number::{is_missing, is_number, is_text, is_word};
use super::records::{Record, Records, Separator, next_line};
use super::table::Column;
use crate::text::numbers::counted;

/// The most lines and blocks to leave out, each with its note.
const MOST_NOTES: usize = 20;
/// A list of settings is no longer than this, so a file that is not a table is not walked to its top.
const LONGEST_BLOCK: usize = 10_000;
/// A last row is taken for a total if it is the sum of at least so many rows, to this relative tolerance.
const FEWEST_SUMMED: usize = 3;
const SUM_TOLERANCE: f64 = 1e-9;

pub(super) fn trim(document: &Document, layout: &mut Layout) {
    for _ in 0..MOST_NOTES {
        let Some((first, remark)) = footer(document, layout) else { break };
        layout.notes.push(document.remark(&first, &remark));
        layout.body.end = first.start;
    }
    let starts_with_number = layout.rows(document).next().is_some_and(|first| is_number(first.cell(0)));
    if let Some(last) = last_row(document, layout).filter(|last| starts_with_number && is_word(last.cell(0))) {
        layout.notes.push(document.remark(&last, "is read as data; if it is a setting, end the table with `rows N`"));
    }
}

/// The first line of the last thing to leave out, and what to say of it.
fn footer<'a>(document: &Document<'a>, layout: &Layout) -> Option<(Record<'a>, String)> {
    let last = last_row(document, layout)?;
    let mut block = if is_summary(&last) { Vec::new() } else { settings_block(document, layout).unwrap_or_default() };
    let remark = match (block.len(), footer_kind(&last, layout)) {
        (0 | 1, Some(kind)) => format!("looks like {kind} and is left out"),
        (0, None) => return None,
        (1, None) => "is below the table and is not read as data".into(),
        (lines, _) => format!("and {} are below the table and are not read as data", counted(lines - 1, "more line")),
    };
    Some((if block.is_empty() { last } else { block.swap_remove(0) }, remark))
}

/// The lines at the foot that are unlike the rows above. To tell them from a mistyped row, there must be several
/// or a gap above them.
fn settings_block<'a>(document: &Document<'a>, layout: &Layout) -> Option<Vec<Record<'a>>> {
    let first = layout.rows(document).next()?;
    let lead = first.cells.iter().position(|cell| !cell.is_empty())?;
    let has_labels = is_word(first.cell(lead));
    let is_unreadable = |row: &Record| {
        layout.numeric.iter().any(|&column| is_text(row.cell(column)))
            || row.filled_width() > layout.names.len()
            || row.cells.len() < first.filled_width()
    };
    let is_like_data = |row: &Record| match row.cell(lead) {
        cell if has_labels || is_missing(cell) => !is_unreadable(row) && (row.has_number() || !has_labels),
        cell => !is_word(cell) && (row.has_number() || !is_unreadable(row)),
    };
    let above = |end: usize| row_above(document, layout.separator, &first, end);
    let upwards = std::iter::successors(above(layout.body.end), |row| above(row.start));
    let mut lines: Vec<Record> = upwards.take_while(|row| !is_like_data(row)).take(LONGEST_BLOCK).collect();
    lines.reverse();

    let follows_gap =
        |row: &Record| next_line(document.text, above(row.start).map_or(first.end, |row| row.end)) < row.start;
    let is_heading = |row: &Record| first.filled_width() > 1 && row.cells.len() == 1 && is_word(row.cell(0));
    let gap = lines.iter().position(|row| follows_gap(row) || is_heading(row));
    let block = lines.split_off(gap.unwrap_or(0));
    let has_one_value = |row: &Record| row.cells.iter().filter(|cell| is_number(cell)).count() < 2;
    // Lines that can all be read may be rows with a label. Among rows that have none, a name and one value is a setting.
    let is_settings = match (gap.is_some(), has_labels) {
        (true, true) => block.iter().any(is_unreadable),
        (true, false) => block.iter().any(|row| is_unreadable(row) || has_one_value(row)),
        (false, true) => false,
        (false, false) => block.len() > 1 && is_word(block[0].cell(lead)) && block.iter().any(is_unreadable),
    };
    let is_shaped_like_rows =
        |row: &Record| row.filled_width() == first.filled_width() && is_word(row.cell(lead)) == has_labels;
    let is_mistyped_row = matches!(&block[..], [only] if is_shaped_like_rows(only));
    (is_settings && !is_mistyped_row).then_some(block)
}

fn last_row<'a>(document: &Document<'a>, layout: &Layout) -> Option<Record<'a>> {
    row_above(document, layout.separator, &layout.rows(document).next()?, layout.body.end)
}

/// The last line before `end` that is neither blank nor a comment, unless it is `first` or ends a quoted cell.
fn row_above<'a>(document: &Document<'a>, separator: Separator, first: &Record, mut end: usize) -> Option<Record<'a>> {
    while end > first.end {
        let line_break = first.end + memchr::memrchr2(b'\n', b'\r', &document.text.as_bytes()[first.end..end])?;
        if let Some(row) = Records::new(document.text, line_break + 1..end, separator).next() {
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
pub(super) fn unlabelled_total(document: &Document, layout: &Layout, columns: &[Column]) -> Option<String> {
    let last = last_row(document, layout)?;
    let columns: Vec<&Column> = columns.iter().filter(|column| column.text.is_none()).collect();
    let ends_in_sum = |column: &&Column| match column.values.split_last() {
        Some((&total, rest)) if rest.len() >= FEWEST_SUMMED => {
            (rest.iter().filter(|value| !value.is_nan()).sum::<f64>() - total).abs() < SUM_TOLERANCE * total.abs()
                && !rest.contains(&total)
        }
        _ => false,
    };
    let suspect = match is_number(last.cell(0)) {
        true => (!columns.is_empty() && columns.iter().all(ends_in_sum)).then_some(0)?,
        false => columns.iter().position(ends_in_sum)?,
    };
    let name = quote(&layout.names[columns[suspect].position]);
    let remark = format!("is read as data, but its {name} is the sum of the rows above; if it is a total, remove it");
    Some(document.remark(&last, &remark))
}
