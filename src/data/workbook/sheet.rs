//! A sheet as text, with what the text does not show: formulas that were never calculated, and hidden rows.

use std::collections::BTreeSet;
use std::iter::repeat_n;
use std::ops::Range;

use calamine::Data;

use crate::data::TableError;
use crate::data::document::{Document, quote, sheet_number};
use crate::data::layout::Layout;
use crate::data::records::{Records, Separator};
use crate::error::{Error, Result};
use crate::system::memory::ensure_bytes;
use crate::text::numbers::counted;
use crate::text::too_large;

/// The size of a sheet in Excel.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;
/// Longer text is no name and no number, and one shared string may fill every cell.
const MAX_TEXT: usize = 255;

const CALCULATE_HINT: &str = "open the file in a spreadsheet and save it (in LibreOffice, press Ctrl+Shift+F9 first), or write values in place of formulas";

/// Where a cell's value comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    Typed,
    Calculated,
    /// A formula with the value 0, from a writer that puts 0 where it was given no result.
    MaybePlaceholder,
    Uncalculated,
}

struct Cell {
    row: u32,
    column: u32,
    origin: Origin,
    content: Range<usize>,
}

/// The filled cells of a sheet, in any order.
pub(super) struct Cells<'p> {
    place: &'p str,
    limit: u64,
    cells: Vec<Cell>,
    contents: String,
}

/// A formula whose value is in doubt.
struct Doubt {
    /// Where its row starts in the text.
    line: usize,
    /// Its place in the row.
    position: usize,
    /// Whether other formulas in its column have results, which makes a 0 likely to be one too.
    is_among_results: bool,
}

pub(super) struct Sheet {
    /// A line for each row, with unused columns closed up.
    pub text: String,
    doubts: Vec<Doubt>,
    /// Where the hidden rows that hold something start in the text.
    hidden: Vec<usize>,
}

impl<'p> Cells<'p> {
    pub fn new(place: &'p str, limit: u64) -> Cells<'p> {
        Cells { place, limit, cells: Vec::new(), contents: String::new() }
    }

    pub fn add(&mut self, (row, column): (u32, u32), value: &Data, origin: Origin) -> Result<()> {
        if row >= MAX_ROWS || column >= MAX_COLUMNS {
            return Err(Error::new(format!("{} has a cell outside the sheet", self.place))
                .hint("save it again as .xlsx or CSV"));
        }
        let start = self.contents.len();
        // Standing in as a number, an uncalculated formula keeps its row in the table, where it is refused.
        self.contents.push_str(&cell_text(if origin == Origin::Uncalculated { &Data::Int(0) } else { value }));
        if self.contents.len() as u64 > self.limit {
            return Err(too_large(self.place, self.limit));
        }
        if self.contents.len() > start {
            self.cells.push(Cell { row, column, origin, content: start..self.contents.len() });
        }
        Ok(())
    }

    /// `hidden` lists rows in order.
    pub fn into_sheet(mut self, hidden: &[Range<u32>]) -> Result<Sheet> {
        self.cells.sort_by_key(|cell| (cell.row, cell.column));
        self.cells.dedup_by_key(|cell| (cell.row, cell.column));
        let used = Vec::from_iter(self.columns_where(|_| true));
        let with_results = self.columns_where(|cell| cell.origin == Origin::Calculated && self.is_number(cell));
        let rows = || self.cells.chunk_by(|a, b| a.row == b.row);
        let size = rows().count() as u64 * used.len() as u64 + self.contents.len() as u64;
        if size > self.limit {
            return Err(too_large(self.place, self.limit));
        }
        ensure_bytes(size as f64, &format!("reading {}", self.place))?;

        let text = String::with_capacity(size as usize + self.cells.last().map_or(0, |last| last.row as usize));
        let (mut sheet, mut number) = (Sheet { text, doubts: Vec::new(), hidden: Vec::new() }, 0);
        for row in rows() {
            sheet.text.extend(repeat_n('\n', (row[0].row - number) as usize));
            number = row[0].row;
            let (line, mut position) = (sheet.text.len(), 0);
            if hidden.get(hidden.partition_point(|rows| rows.end <= number)).is_some_and(|rows| rows.contains(&number))
            {
                sheet.hidden.push(line);
            }
            for cell in row {
                let next = used.partition_point(|&other| other < cell.column);
                sheet.text.extend(repeat_n('\t', next - position));
                sheet.text.push_str(&self.contents[cell.content.clone()]);
                position = next;
                if matches!(cell.origin, Origin::MaybePlaceholder | Origin::Uncalculated) {
                    let is_among_results =
                        cell.origin == Origin::MaybePlaceholder && with_results.contains(&cell.column);
                    sheet.doubts.push(Doubt { line, position, is_among_results });
                }
            }
            sheet.text.extend(repeat_n('\t', used.len() - 1 - position));
        }
        Ok(sheet)
    }

    fn is_number(&self, cell: &Cell) -> bool {
        self.contents[cell.content.clone()].parse::<f64>().is_ok()
    }

    fn columns_where(&self, is_wanted: impl Fn(&Cell) -> bool) -> BTreeSet<u32> {
        let mut columns = BTreeSet::new();
        columns.extend(self.cells.iter().filter(|cell| is_wanted(cell)).map(|cell| cell.column));
        columns
    }
}

impl Sheet {
    /// Refuses uncalculated formulas among the wanted cells, and notes hidden rows.
    pub fn check_formulas_and_hidden_rows(&self, document: &Document, layout: &mut Layout) -> Result<(), TableError> {
        let wanted =
            self.doubts.iter().filter(|doubt| layout.body.contains(&doubt.line)).filter_map(|doubt| {
                Some((doubt, layout.wanted.iter().position(|&position| position == doubt.position)?))
            });
        // The first of those that are the most in doubt.
        if let Some((doubt, index)) = wanted.min_by_key(|(doubt, _)| doubt.is_among_results) {
            let place = format!("{}, column {}", document.place(doubt.line), quote(&layout.names[doubt.position]));
            if !doubt.is_among_results {
                return Err(TableError { error: uncalculated(&place), column: Some(index) });
            }
            layout.notes.push(format!(
                "{place}: a formula is read as 0, which may be a placeholder; to be sure, recalculate the file in a spreadsheet and save it"
            ));
        }
        let mut hidden = self.hidden.iter().filter(|line| layout.body.contains(line));
        if let Some(&first) = hidden.next() {
            let rows = counted(1 + hidden.count(), "row");
            layout.notes.push(format!(
                "{}: hidden and filtered rows are read like the others ({rows}, starting here); to leave them out, copy the visible rows to a new sheet",
                document.place(first)
            ));
        }
        Ok(())
    }

    /// The likely reason why no header was found, if a formula above all the numbers has no value.
    pub fn uncalculated_header(&self, document: &Document) -> Option<Error> {
        let doubt = self.doubts.first()?;
        let mut rows = Records::new(&self.text, 0..self.text.len(), Separator::TAB);
        let row = rows.find(|row| row.has_number()).filter(|row| row.start == doubt.line)?;
        let is_header = row.cells.iter().all(|&cell| cell == "0" || cell.parse::<f64>().is_err());
        is_header.then(|| uncalculated(&document.place(doubt.line)))
    }
}

fn uncalculated(place: &str) -> Error {
    Error::new(format!("{place}: this formula has never been calculated, so the file does not hold its value"))
        .hint(CALCULATE_HINT)
}

fn cell_text(value: &Data) -> String {
    match value {
        Data::Empty => String::new(),
        Data::Int(value) => value.to_string(),
        Data::Float(value) => sheet_number(*value),
        Data::Bool(value) => value.to_string().to_uppercase(),
        Data::Error(error) => error.to_string(),
        Data::String(text) | Data::DateTimeIso(text) | Data::DurationIso(text) => string_text(text),
        Data::DateTime(date) if (1.0..3e6).contains(&date.as_f64()) && date.is_datetime() => {
            let (year, month, day, hour, minute, second, milli) = date.to_ymd_hms_milli();
            match ((u64::from(hour) * 60 + u64::from(minute)) * 60 + u64::from(second)) * 1000 + u64::from(milli) {
                0 => format!("{year}-{month:02}-{day:02}"),
                time => format!("{year}-{month:02}-{day:02} {}", clock_text(time)),
            }
        }
        Data::DateTime(time) => {
            let sign = if time.as_f64() < 0.0 { "-" } else { "" };
            format!("{sign}{}", clock_text((time.as_f64().abs() * 86_400_000.0).round() as u64))
        }
    }
}

fn clock_text(milliseconds: u64) -> String {
    let (seconds, milli) = (milliseconds / 1000, milliseconds % 1000);
    let fraction = if milli == 0 { String::new() } else { format!(".{milli:03}") };
    format!("{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

fn string_text(text: &str) -> String {
    let text: String = text.trim().chars().take(MAX_TEXT).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.starts_with('"') || text.contains("\"\"") { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}
