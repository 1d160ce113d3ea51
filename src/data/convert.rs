//! Turns the wanted cells of every row into numbers.

use std::ops::Range;

use rayon::prelude::*;

use super::decimal::Decimal;
use super::document::{Document, count, quote};
use super::failed_formula::{Likeness, likeness};
use super::footer::is_summary;
use super::layout::Layout;
use super::number::{self, Mark};
use super::plain::PlainRows;
use super::records::{Record, Records, Separator, count_line_ends, next_line};
use super::{Table, TableError};
use crate::error::Error;
use crate::system::memory::ensure_bytes;
use crate::text::contains_byte;

/// The size of the pieces that are read in parallel.
const PIECE_BYTES: usize = 1 << 20;
const DROP_HINT: &str =
    "fill it in, or leave such rows out with `drop missing` in the `data` statement or `--drop-missing`";

/// Something about a row that is worth a note, but only the first time.
#[derive(Clone, Copy, PartialEq)]
enum Oddity {
    CommentedOut,
    Summary,
    Short,
    SpansLines,
    /// In this wanted column.
    Grouped(usize),
}

/// Why a row cannot be read. Wanted columns are given by their index.
enum Fault {
    TooLong,
    TooShort,
    Missing(usize),
    Ambiguous(usize),
    NoNumber(usize),
}

/// What was found in one run of lines.
#[derive(Default)]
struct Piece<'a> {
    rows: usize,
    dropped_rows: usize,
    oddities: Vec<(Oddity, Record<'a>)>,
}

impl<'a> Piece<'a> {
    fn notice(&mut self, oddity: Oddity, row: &Record<'a>) {
        if self.oddities.iter().all(|(known, _)| *known != oddity) {
            self.oddities.push((oddity, row.clone()));
        }
    }
}

struct Converter<'c, 'a> {
    document: &'c Document<'a>,
    layout: &'c Layout,
    marks: &'c [Decimal],
    drop_missing: bool,
    plain: Option<PlainRows>,
    /// The number of columns up to the last that has a name.
    named_width: usize,
    /// Whether an extra empty cell may be the last column's, pushed along by a decimal comma.
    last_may_be_empty: bool,
    /// Where the first row starts.
    first_row: usize,
}

pub(super) fn convert(
    document: &Document,
    layout: &Layout,
    marks: &[Decimal],
    drop_missing: bool,
) -> Result<Table, TableError> {
    let named_width = layout.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    let ends_empty = |row: Record| row.cells.len() == layout.names.len() && row.filled_width() < row.cells.len();
    let last_may_be_empty = layout.separator == Separator::COMMA && layout.rows(document).take(100).any(ends_empty);
    let plain = PlainRows::new(layout, marks);
    let first_row = layout.rows(document).next().map_or(layout.body.end, |row| row.start);
    let converter =
        Converter { plain, document, layout, marks, drop_missing, named_width, last_may_be_empty, first_row };

    let ranges = split(document.text, layout);
    let capacity = |range: &Range<usize>| converter.most_rows(&document.text.as_bytes()[range.clone()]);
    let capacities: Vec<usize> = ranges.par_iter().map(capacity).collect();

    let bytes = capacities.iter().sum::<usize>() as f64 * (marks.len() * size_of::<f64>()) as f64;
    ensure_bytes(bytes, &format!("the data in {}", document.name))?;
    // Each piece writes straight into its own stretch of the columns.
    let mut columns: Vec<Vec<f64>> = marks.iter().map(|_| vec![0.0; capacities.iter().sum()]).collect();
    let mut unassigned: Vec<&mut [f64]> = columns.iter_mut().map(Vec::as_mut_slice).collect();
    let stretches: Vec<Vec<&mut [f64]>> = capacities
        .iter()
        .map(|&rows| unassigned.iter_mut().filter_map(|column| column.split_off_mut(..rows)).collect())
        .collect();
    let pieces: Vec<_> =
        ranges.into_par_iter().zip(stretches).map(|(range, mut stretch)| converter.read(range, &mut stretch)).collect();
    // Collected in order, so that the error is the file's first.
    let pieces: Result<Vec<Piece>, _> = pieces.into_iter().collect();
    converter.join(pieces.map_err(|(fault, row)| converter.explain(fault, &row))?, &capacities, columns)
}

/// Cuts the rows at line ends, unless a quoted cell might hold one.
fn split(text: &str, layout: &Layout) -> Vec<Range<usize>> {
    let Range { mut start, end } = layout.body;
    let is_divisible = layout.separator.is_blank() || !contains_byte(&text.as_bytes()[start..end], b'"');
    let mut ranges = Vec::new();
    while is_divisible && end - start > PIECE_BYTES {
        let cut = next_line(&text[..end], start + PIECE_BYTES);
        ranges.push(start..cut);
        start = cut;
    }
    ranges.push(start..end);
    ranges
}

impl<'a> Converter<'_, 'a> {
    /// A bound on the rows that can be stored from `bytes`: each takes a line, and a byte for each column it reaches.
    fn most_rows(&self, bytes: &[u8]) -> usize {
        let reach = self.layout.wanted.iter().max().map_or(1, |last| last + 1);
        let lines = count_line_ends(bytes) + usize::from(!matches!(bytes.last(), Some(b'\n' | b'\r')));
        lines.min(bytes.len() / reach)
    }

    fn read(&self, range: Range<usize>, columns: &mut [&mut [f64]]) -> Result<Piece<'a>, (Fault, Record<'a>)> {
        let mut piece = Piece::default();
        let mut records = Records::new(self.document.text, range, self.layout.separator);
        let mut row = Record::default();
        let mut values = vec![0.0; self.layout.names.len()];
        let mut store = |values: &[f64], piece: &mut Piece| {
            for (column, &position) in columns.iter_mut().zip(&self.layout.wanted) {
                column[piece.rows] = values[position];
            }
            piece.rows += 1;
        };
        loop {
            if let Some(plain) = &self.plain {
                records.take_while_read(|text| plain.read(text, &mut values).inspect(|_| store(&values, &mut piece)));
            }
            if !records.read(&mut row) {
                return Ok(piece);
            }
            if row.is_comment && self.is_lone_failed_formula(&row) {
                row = self.cells_of(row.start..row.end);
            }
            if row.is_comment {
                if self.layout.is_commented_row(self.document, row.start..row.end) {
                    piece.notice(Oddity::CommentedOut, &row);
                }
            } else if !row.is_blank() {
                match self.read_row(&row, &mut values, &mut piece) {
                    Ok(()) => store(&values, &mut piece),
                    Err(Fault::Missing(_) | Fault::TooShort) if self.drop_missing => piece.dropped_rows += 1,
                    Err(fault) => return Err((fault, row)),
                }
            }
        }
    }

    #[inline]
    fn read_row(&self, row: &Record<'a>, values: &mut [f64], piece: &mut Piece<'a>) -> Result<(), Fault> {
        if row.cells.len() != self.layout.names.len() {
            self.check_width(row, piece)?;
        }
        let mut missing = None;
        for (index, (&column, decimal)) in self.layout.wanted.iter().zip(self.marks).enumerate() {
            let cell = row.cell(column);
            match number::parse(cell, decimal.mark()) {
                Some(number) => {
                    if number.grouped {
                        self.check_grouping(index, row, piece)?;
                    }
                    values[column] = number.value;
                }
                None if number::is_missing(cell) => missing = missing.or(Some(index)),
                None => return Err(Fault::NoNumber(index)),
            }
        }
        if let Some(index) = missing {
            return Err(Fault::Missing(index));
        }
        if is_summary(row) {
            piece.notice(Oddity::Summary, row);
        }
        if row.spans_lines && self.hides_rows(row) {
            piece.notice(Oddity::SpansLines, row);
        }
        Ok(())
    }

    fn check_width(&self, row: &Record<'a>, piece: &mut Piece<'a>) -> Result<(), Fault> {
        let width = self.layout.names.len();
        // A comment may follow the last cell.
        let starts_comment = |cell: &&str| cell.starts_with('#') && likeness(cell) != Some(Likeness::Certain);
        let comment = row.cells.iter().take(width + 1).rposition(starts_comment);
        if row.cells.len() > width {
            let is_trailing =
                row.filled_width() <= self.named_width - usize::from(self.last_may_be_empty).min(self.named_width);
            return if is_trailing || comment == Some(width) { Ok(()) } else { Err(Fault::TooLong) };
        }
        if self.layout.separator.is_blank() {
            return Err(Fault::TooShort);
        }
        if row.cells.len() < self.named_width && self.layout.wanted.iter().all(|&column| column < row.cells.len()) {
            piece.notice(Oddity::Short, row);
        }
        Ok(())
    }

    fn check_grouping(&self, index: usize, row: &Record<'a>, piece: &mut Piece<'a>) -> Result<(), Fault> {
        let cell = row.cell(self.layout.wanted[index]);
        let value = |mark| number::parse(cell, mark).map(|number| number.value);
        let has_two_readings = matches!((value(Mark::Point), value(Mark::Comma)), (Some(a), Some(b)) if a != b);
        match self.marks[index] {
            Decimal::Unsettled if has_two_readings => return Err(Fault::Ambiguous(index)),
            Decimal::Proved(..) if has_two_readings => piece.notice(Oddity::Grouped(index), row),
            _ if cell.contains(' ') => piece.notice(Oddity::Grouped(index), row),
            _ => {}
        }
        Ok(())
    }

    fn cells_of(&self, line: Range<usize>) -> Record<'a> {
        Records::new(self.document.text, line, self.layout.separator).split()
    }

    /// In a table of one column, no other cell shows that `#####` is a value. Above the first row it is a ruled line.
    fn is_lone_failed_formula(&self, comment: &Record) -> bool {
        let text = self.document.text[comment.start..comment.end].trim();
        self.layout.names.len() == 1
            && likeness(text).is_some()
            && (comment.start > self.first_row || !text.ends_with('#'))
    }

    /// Two stray quotes make one cell of the rows between them.
    fn hides_rows(&self, row: &Record) -> bool {
        let Separator::Byte(separator) = self.layout.separator else { return false };
        let is_like_row = |line: &str| line.split(char::from(separator)).count() >= self.named_width;
        self.document.text[row.start..row.end].split(['\n', '\r']).filter(|line| is_like_row(line)).count() > 1
    }

    fn join(
        &self,
        pieces: Vec<Piece<'a>>,
        capacities: &[usize],
        mut columns: Vec<Vec<f64>>,
    ) -> Result<Table, TableError> {
        let rows: usize = pieces.iter().map(|piece| piece.rows).sum();
        let dropped_rows = pieces.iter().map(|piece| piece.dropped_rows).sum();
        if rows == 0 {
            let name = self.document.name;
            let error = match dropped_rows {
                0 => Error::new(format!("{name} has no rows of data")).hint("there is nothing below the header"),
                _ => Error::new(format!(
                    "{name} has no rows left: each of its {} has a missing value",
                    count(dropped_rows, "row")
                ))
                .hint("check that the model uses the right columns"),
            };
            return Err(error.into());
        }
        let (mut whole, mut start) = (Piece::default(), 0);
        for (piece, capacity) in pieces.iter().zip(capacities) {
            if start > whole.rows {
                columns.iter_mut().for_each(|column| column.copy_within(start..start + piece.rows, whole.rows));
            }
            start += capacity;
            whole.rows += piece.rows;
            piece.oddities.iter().for_each(|(oddity, row)| whole.notice(*oddity, row));
        }
        columns.iter_mut().for_each(|column| column.truncate(rows));
        let notes = whole.oddities.iter().map(|(oddity, row)| self.describe(*oddity, row)).collect();
        Ok(Table { columns, dropped_rows, notes })
    }

    /// The place of a wanted cell, and its text.
    fn cell(&self, index: usize, row: &Record<'a>) -> (String, &'a str) {
        let column = self.layout.wanted[index];
        (format!("{}, column {}", self.document.place(row.start), quote(&self.layout.names[column])), row.cell(column))
    }

    fn describe(&self, oddity: Oddity, row: &Record<'a>) -> String {
        let remark = match oddity {
            Oddity::CommentedOut => "starts with `#`, so it and any like it are left out as comments",
            Oddity::Summary => "is read as data; if it sums up other rows, start it with `#`",
            Oddity::Short => "has too few cells; in such rows the last columns are taken to be empty",
            Oddity::SpansLines => "is one row, because a quoted cell runs over several lines",
            Oddity::Grouped(index) => {
                let (place, cell) = self.cell(index, row);
                let value = number::parse(cell, self.marks[index].mark()).map_or(f64::NAN, |number| number.value);
                let reason = match self.marks[index] {
                    Decimal::Proved(mark, proof) => {
                        format!(", as {} has a decimal {}", self.document.line(proof), mark.word())
                    }
                    _ => String::new(),
                };
                return format!("{place}: {} is read as {value}{reason}", quote(cell));
            }
        };
        self.document.remark(row, remark)
    }

    fn explain(&self, fault: Fault, row: &Record<'a>) -> TableError {
        let (Fault::Missing(index) | Fault::Ambiguous(index) | Fault::NoNumber(index)) = fault else {
            return self.explain_width(row).into();
        };
        let (place, cell) = self.cell(index, row);
        let text = quote(cell);
        let (cause, hint) = match (fault, self.marks[index]) {
            (Fault::Missing(_), _) if cell.is_empty() => {
                let margins = if number::is_word(row.first_filled()) { self.margins_hint(row) } else { String::new() };
                ("the value is missing: the cell is empty".into(), format!("{DROP_HINT}{margins}"))
            }
            (Fault::Missing(_), _) if self.layout.has_header && row.start == self.first_row && !row.has_number() => (
                format!("{text} is a missing value"),
                format!("if the line holds units, start it with `#`; otherwise {DROP_HINT}"),
            ),
            (Fault::Missing(_), _) => (format!("{text} is a missing or infinite value"), DROP_HINT.into()),
            (Fault::Ambiguous(_), _) => (
                format!("{text} is ambiguous: it could be {} or {}", cell.replace(',', "."), cell.replace(',', "")),
                "add `decimal \",\"` to the `data` statement if the comma is a decimal mark, \
                 or `decimal \".\"` if it separates thousands"
                    .into(),
            ),
            (_, decimal) if number::is_number(cell) => {
                let (mark, other) = (decimal.mark(), decimal.mark().other());
                let conflict = match decimal {
                    Decimal::Proved(_, proof) => format!("{} has a decimal {}", self.document.line(proof), mark.word()),
                    _ => format!("the decimal mark is the {}", mark.word()),
                };
                let hint =
                    format!("use one mark throughout the column; `decimal \"{}\"` selects this one", other.symbol());
                (format!("{text} is a number only with a decimal {}, but {conflict}", other.word()), hint)
            }
            _ => (
                format!("{text} is not a number"),
                format!("{}{}", self.no_number_hint(cell, index), self.margins_hint(row)),
            ),
        };
        TableError { error: Error::new(format!("{place}: {cause}")).hint(hint), column: Some(index) }
    }

    /// How to leave out a row that may be no part of the table, with all above it or all below it.
    fn margins_hint(&self, row: &Record) -> String {
        let line = self.document.line_number(row.start);
        let skip = format!("if the table starts below this line, add `skip {line}`");
        match self.layout.rows(self.document).take_while(|above| above.start < row.start).count() {
            0 if self.layout.has_header => format!("\n{skip} and name the `columns`; `rows N` ends it early"),
            0 => format!("\n{skip}; `rows N` ends it early"),
            rows => format!("\n{skip}; if it ends above, add `rows {rows}`"),
        }
    }

    fn no_number_hint(&self, cell: &str, index: usize) -> &'static str {
        let is_date = cell.split(['-', '/', '.']).filter(|part| !part.is_empty()).count() > 2 || cell.contains(':');
        if cell == self.layout.names[self.layout.wanted[index]] {
            "the header is repeated here: remove the line, or start it with `#`"
        } else if number::is_word(cell) && !cell.starts_with('(') {
            "correct it, or write NA and add `drop missing`; if the line is a title, units or a total, start it with `#`"
        } else if is_date {
            "a date or time must be turned into a plain number, such as days or seconds since the start"
        } else {
            "write a plain, finite number such as 1.5 or 2e-3, with no unit, symbol or brackets"
        }
    }

    fn explain_width(&self, row: &Record) -> Error {
        let source = if self.layout.has_header { "the header has" } else { "`columns` names" };
        let width = self.layout.names.len();
        let message = format!("has {}, but {source} {width}", count(row.cells.len(), "cell"));
        let hint = match self.layout.separator {
            _ if row.cells.len() < width => {
                "spaces do not show which cell is empty: write NA in it, or add `drop missing`"
            }
            _ if !self.layout.has_header => "give `columns` a name for every column",
            Separator::COMMA => {
                "a cell with a comma in it needs quotes; with decimal commas, save the file with semicolons"
            }
            _ => "put quotes round a cell that holds the separator, or name every column with `columns`",
        };
        Error::new(self.document.remark(row, &message)).hint(format!("{hint}{}", self.margins_hint(row)))
    }
}
