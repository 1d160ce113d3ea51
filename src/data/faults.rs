//! What is wrong or odd about a row, in words.

use super::TableError;
use super::dates::is_date;
use super::decimal::Decimal;
use super::document::{Document, quote};
use super::layout::Layout;
use super::number;
use super::records::{Record, Separator, count_line_ends};
use super::table::{DROP_HINT, Places};
use crate::error::Error;
use crate::text::numbers::counted;

pub(super) const DATE_HINT: &str = "a date or time becomes a number in `seconds`, `minutes`, `hours`, `days` or `years`, as in \
                         `days(d.date)`, which counts from the earliest";

/// Something about a row that is worth a note, but only the first time.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Oddity {
    CommentedOut,
    Summary,
    Short,
    SpansLines,
    /// In this wanted column.
    Grouped(usize),
}

/// Why a row cannot be read. Wanted columns are given by their index.
pub(super) enum Fault {
    TooLong,
    TooShort,
    Missing(usize),
    Ambiguous(usize),
    NoNumber(usize),
}

pub(super) struct Explainer<'c, 'a> {
    pub document: &'c Document<'a>,
    pub layout: &'c Layout,
    pub marks: &'c [Decimal],
    /// Where the first row starts.
    pub first_row: usize,
}

impl<'a> Explainer<'_, 'a> {
    /// `row_starts` ascend.
    pub fn places(&self, column: usize, row_starts: impl Iterator<Item = usize>) -> Places {
        let lines = row_starts.scan((0, 1), |(counted, line), start| {
            *line += count_line_ends(&self.document.text.as_bytes()[*counted..start]);
            *counted = start;
            Some(*line)
        });
        let before = format!("{}, {}", self.document.name, self.document.line_word());
        Places { before, after: self.column_label(column), lines: lines.collect() }
    }

    fn column_label(&self, column: usize) -> String {
        match &*self.layout.names[column] {
            "" => format!("column {}", column + 1),
            name => format!("column {}", quote(name)),
        }
    }

    /// The place of a wanted cell, and its text.
    fn cell(&self, index: usize, row: &Record<'a>) -> (String, &'a str) {
        let column = self.layout.wanted[index];
        (format!("{}, {}", self.document.place(row.start), self.column_label(column)), row.cell(column))
    }

    pub fn describe(&self, oddity: Oddity, row: &Record<'a>) -> String {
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

    pub fn explain(&self, fault: Fault, row: &Record<'a>) -> TableError {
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
            _ => {
                let is_odd_one_out = self.layout.numeric.contains(&self.layout.wanted[index]);
                let margins = if is_odd_one_out { self.margins_hint(row) } else { String::new() };
                (format!("{text} is not a number"), format!("{}{margins}", self.no_number_hint(cell, index)))
            }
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
        let column = self.layout.wanted[index];
        if cell == self.layout.names[column] {
            "the header is repeated here: remove the line, or start it with `#`"
        } else if is_date(cell) {
            DATE_HINT
        } else if number::is_word(cell) && !self.layout.numeric.contains(&column) {
            "compare text, as in `d.sex == \"male\"`, or give each level a parameter: `var a[levels(d.sex)]` and `a[d.sex]`"
        } else if number::is_word(cell) && !cell.starts_with('(') {
            "correct it, or write NA and add `drop missing`; if the line is a title, units or a total, start it with `#`"
        } else {
            "write a plain, finite number such as 1.5 or 2e-3, with no unit, symbol or brackets"
        }
    }

    fn explain_width(&self, row: &Record) -> Error {
        let source = if self.layout.has_header { "the header has" } else { "`columns` names" };
        let width = self.layout.names.len();
        let message = format!("has {}, but {source} {width}", counted(row.cells.len(), "cell"));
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
