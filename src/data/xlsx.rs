//! Workbooks. A sheet is written out as tab-separated text, so that it follows the same rules as any other file.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::{self, Cursor, Read};
use std::iter::repeat_n;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::document::{Document, quote};
use super::names::{list, loose};
use super::records::Separator;
use super::{ReadOptions, Table, TableError, layout, read_rows};
use crate::error::{Error, Result};
use crate::text::too_large;

/// The size of a sheet in Excel.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;
/// Longer text is no name and no number, and one shared string may fill every cell.
const MAX_TEXT: usize = 255;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

/// Without `sheet`, reads the first visible sheet that has the wanted columns.
pub(super) fn parse(bytes: &[u8], name: &str, options: &ReadOptions, wanted: &[String]) -> Result<Table, TableError> {
    check_unpacked_size(bytes, name, options.max_bytes)?;
    let mut workbook = Workbook::new(Cursor::new(bytes)).map_err(|cause| unreadable(name, cause))?;
    let sheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let visible = sheets.clone().filter(|sheet| sheet.visible == SheetVisible::Visible);
    let visible: Vec<String> = visible.map(|sheet| sheet.name.clone()).collect();
    let choices = match &options.sheet {
        Some(choice) => {
            let all: Vec<String> = sheets.map(|sheet| sheet.name.clone()).collect();
            vec![find_sheet(&all, &visible, choice, name)?]
        }
        None => visible,
    };

    let mut failure: Option<(usize, TableError)> = None;
    for sheet in &choices {
        let place = format!("{name}, sheet {}", quote(sheet));
        let text = sheet_text(&mut workbook, sheet, &place, options.max_bytes)?;
        let document = Document { name: &place, text: &text, separator: Some(Separator::TAB), line_word: "row" };
        match layout::detect(&document, options, wanted) {
            Ok(mut layout) => {
                if choices.len() > 1 {
                    let (sheet, all) = (quote(sheet), list(&choices));
                    layout.notes.push(format!("{name}: sheet {sheet} is read, out of {all}; `sheet` chooses another"));
                }
                return read_rows(&document, layout, options);
            }
            // The largest sheet is the likeliest to be meant.
            Err(error) if failure.as_ref().is_none_or(|(size, _)| *size < text.len()) => {
                failure = Some((text.len(), error))
            }
            Err(_) => {}
        }
    }
    Err(failure.map_or_else(|| unreadable(name, "it has no visible sheet").into(), |(_, error)| error))
}

fn find_sheet(all: &[String], visible: &[String], choice: &str, name: &str) -> Result<String> {
    let by_name =
        all.iter().find(|sheet| *sheet == choice).or_else(|| all.iter().find(|sheet| loose(sheet) == loose(choice)));
    let by_number = || visible.get(choice.parse::<usize>().ok()?.checked_sub(1)?);
    by_name.or_else(by_number).cloned().ok_or_else(|| {
        Error::new(format!("{name} has no sheet {}; the sheets are {}", quote(choice), list(all)))
            .hint("give `sheet` one of these names in quotes, or a number from 1")
    })
}

fn unreadable(name: &str, cause: impl Display) -> Error {
    Error::new(format!("cannot read {name} as an .xlsx workbook: {cause}")).hint("save it again as .xlsx or CSV")
}

/// The sizes that an archive declares need not be true, so its parts are also unpacked and counted.
fn check_unpacked_size(bytes: &[u8], name: &str, limit: u64) -> Result<()> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(|cause| unreadable(name, cause))?;
    let refusal = || too_large(&format!("{name}, once unpacked,"), limit);
    if archive.decompressed_size().is_some_and(|size| size > u128::from(limit)) {
        return Err(refusal());
    }
    let mut left = limit;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(|cause| unreadable(name, cause))?;
        let size = io::copy(&mut part.take(left.saturating_add(1)), &mut io::sink());
        left = left.checked_sub(size.map_err(|cause| unreadable(name, cause))?).ok_or_else(refusal)?;
    }
    Ok(())
}

/// One line for each row. Cells are streamed and unused columns closed up, so a far-flung cell costs little.
fn sheet_text(workbook: &mut Workbook, sheet: &str, name: &str, limit: u64) -> Result<String> {
    let mut reader = workbook.worksheet_cells_reader(sheet).map_err(|cause| unreadable(name, cause))?;
    let (mut cells, mut contents, mut used) = (Vec::new(), String::new(), BTreeSet::new());
    while let Some(cell) = reader.next_cell().map_err(|cause| unreadable(name, cause))? {
        let (start, (row, column)) = (contents.len(), cell.get_position());
        if row >= MAX_ROWS || column >= MAX_COLUMNS {
            return Err(unreadable(name, "a cell lies outside the sheet"));
        }
        contents.push_str(&cell_text(cell.get_value()));
        if contents.len() as u64 > limit {
            return Err(too_large(name, limit));
        }
        if contents.len() > start {
            cells.push((row, column, start..contents.len()));
            used.insert(column);
        }
    }
    cells.sort_by_key(|&(row, column, _)| (row, column));
    cells.dedup_by_key(|&mut (row, column, _)| (row, column));
    let used = Vec::from_iter(used);
    let rows = || cells.chunk_by(|a, b| a.0 == b.0);
    if rows().count() as u64 * used.len() as u64 + contents.len() as u64 > limit {
        return Err(too_large(name, limit));
    }

    let (mut text, mut line) = (String::new(), 0);
    for row in rows() {
        text.extend(repeat_n('\n', (row[0].0 - line) as usize));
        line = row[0].0;
        let mut position = 0;
        for (_, column, content) in row {
            let next = used.partition_point(|other| other < column);
            text.extend(repeat_n('\t', next - position));
            text.push_str(&contents[content.clone()]);
            position = next;
        }
        text.extend(repeat_n('\t', used.len() - 1 - position));
    }
    Ok(text)
}

fn cell_text(value: &DataRef) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(value) => value.to_string(),
        DataRef::Float(value) => number_text(*value),
        DataRef::Bool(value) => value.to_string().to_uppercase(),
        DataRef::Error(error) => error.to_string(),
        DataRef::SharedString(text) => string_text(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => string_text(text),
        DataRef::DateTime(date) if (1.0..3e6).contains(&date.as_f64()) && date.is_datetime() => {
            let (year, month, day, ..) = date.to_ymd_hms_milli();
            format!("{year}-{month:02}-{day:02}")
        }
        DataRef::DateTime(time) => {
            let seconds = (time.as_f64() * 86_400.0).round() as i64;
            format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
        }
    }
}

/// Exact, and with no decimal mark (1.25 is `125e-2`), so that it has no bearing on numbers stored as text.
fn number_text(value: f64) -> String {
    let text = value.to_string();
    match text.split_once('.') {
        Some((whole, fraction)) => format!("{whole}{fraction}e-{}", fraction.len()),
        None => text,
    }
}

fn string_text(text: &str) -> String {
    let text: String = text.trim().chars().take(MAX_TEXT).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.starts_with('"') || text.contains("\"\"") { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
