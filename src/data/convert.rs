//! Turns the wanted cells of every row into numbers. A column in which that fails is read again as text.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::TableError;
use super::decimal::Decimal;
use super::document::{Document, quote};
use super::failed_formula::{Likeness, likeness};
use super::faults::{DATE_HINT, Explainer, Fault, Oddity};
use super::footer::is_summary;
use super::layout::Layout;
use super::names::{composed, named_width};
use super::number::{self, Mark};
use super::plain::PlainRows;
use super::records::{Record, Records, Separator, count_line_ends, next_line};
use super::table::{Column, Gaps, Table, Text};
use crate::error::Error;
use crate::system::memory::ensure_bytes;
use crate::text::contains_byte;

/// The size of the pieces that are read in parallel.
const PIECE_BYTES: usize = 1 << 20;
/// These first rows show whether the last column may be empty.
const PROBED_ROWS: usize = 100;

/// What was found in one run of lines.
#[derive(Default)]
struct Piece<'a> {
    rows: usize,
    /// One for each wanted column.
    findings: Vec<Findings<'a>>,
    oddities: Vec<(Oddity, Record<'a>)>,
}

/// What one column of a piece holds besides numbers. Rows are known by the byte at which they start.
#[derive(Clone, Default)]
struct Findings<'a> {
    /// The number and the start of each row whose cell is missing.
    gaps: Vec<(usize, usize)>,
    /// Each distinct cell of text, with the start of its first row.
    words: Vec<(Cow<'a, str>, usize)>,
    codes: FxHashMap<Cow<'a, str>, usize>,
}

impl<'a> Findings<'a> {
    fn code(&mut self, word: Cow<'a, str>, row_start: usize) -> f64 {
        *self.codes.entry(word).or_insert_with_key(|word| {
            self.words.push((word.clone(), row_start));
            self.words.len() - 1
        }) as f64
    }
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
    /// For each column of the file that is read as text, why it is not read as numbers.
    not_numbers: Vec<Option<Error>>,
    /// The number of columns up to the last that has a name.
    named_width: usize,
    /// Whether an extra empty cell may be the last column's, pushed along by a decimal comma.
    last_may_be_empty: bool,
    explainer: Explainer<'c, 'a>,
}

pub(super) fn convert(
    document: &Document,
    layout: &Layout,
    marks: &[Decimal],
    as_text: &[usize],
    drop_missing: bool,
) -> Result<Table, TableError> {
    let ends_empty = |row: Record| row.cells.len() == layout.names.len() && row.filled_width() < row.cells.len();
    let last_may_be_empty =
        layout.separator == Separator::COMMA && layout.rows(document).take(PROBED_ROWS).any(ends_empty);
    let plain = PlainRows::new(layout, marks).filter(|_| as_text.is_empty());
    let mut not_numbers = vec![None; layout.names.len()];
    for &column in as_text {
        let cause = format!("{}, column {}, holds dates", document.name, quote(&layout.names[column]));
        not_numbers[column] = Some(Error::new(cause).hint(DATE_HINT));
    }
    let first_row = layout.rows(document).next().map_or(layout.body.end, |row| row.start);
    let mut converter = Converter {
        plain,
        not_numbers,
        document,
        layout,
        marks,
        drop_missing,
        named_width: named_width(&layout.names),
        last_may_be_empty,
        explainer: Explainer { document, layout, marks, first_row },
    };

    let ranges = split(document.text, layout);
    crate::system::parallel::start_workers(ranges.len());
    let capacity = |range: &Range<usize>| most_rows(&document.text.as_bytes()[range.clone()]);
    let capacities: Vec<usize> = ranges.par_iter().map(capacity).collect();

    let bytes = capacities.iter().sum::<usize>() as f64 * (marks.len() * size_of::<f64>()) as f64;
    ensure_bytes(bytes, &format!("the data in {}", document.name))?;
    let mut columns: Vec<Vec<f64>> = marks.iter().map(|_| vec![0.0; capacities.iter().sum()]).collect();
    loop {
        // Each piece writes straight into its own stretch of the columns.
        let mut unassigned: Vec<&mut [f64]> = columns.iter_mut().map(Vec::as_mut_slice).collect();
        let stretches: Vec<Vec<&mut [f64]>> = capacities
            .iter()
            .map(|&rows| unassigned.iter_mut().filter_map(|column| column.split_off_mut(..rows)).collect())
            .collect();
        let read = |(range, mut stretch): (&Range<usize>, Vec<_>)| converter.read(range.clone(), &mut stretch);
        let pieces: Vec<_> = ranges.par_iter().zip(stretches).map(read).collect();
        // Collected in order, so that the error is the file's first.
        match pieces.into_iter().collect() {
            Ok(pieces) => return converter.join(pieces, &capacities, columns),
            Err((Fault::NoNumber(index), row)) => converter.read_as_text(index, &row),
            Err((fault, row)) => return Err(converter.explainer.explain(fault, &row)),
        }
    }
}

/// A bound on the rows that can be stored from `bytes`: each takes a line.
fn most_rows(bytes: &[u8]) -> usize {
    count_line_ends(bytes) + usize::from(!matches!(bytes.last(), Some(b'\n' | b'\r')))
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
    /// Turns to text in every wanted column from the one at `first` on in which `row` has some.
    fn read_as_text(&mut self, first: usize, row: &Record<'a>) {
        self.plain = None;
        for (index, &column) in self.layout.wanted.iter().enumerate().skip(first) {
            if self.not_numbers[column].is_none() && (index == first || number::is_text(row.cell(column))) {
                self.not_numbers[column] = Some(self.explainer.explain(Fault::NoNumber(index), row).error);
            }
        }
    }

    fn read(&self, range: Range<usize>, columns: &mut [&mut [f64]]) -> Result<Piece<'a>, (Fault, Record<'a>)> {
        let mut piece = Piece { findings: vec![Findings::default(); self.marks.len()], ..Piece::default() };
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
                    Err(Fault::TooShort) if self.drop_missing => {
                        piece.findings.iter_mut().for_each(|found| found.gaps.push((piece.rows, row.start)));
                        values.fill(f64::NAN);
                        store(&values, &mut piece);
                    }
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
        for (index, (&column, decimal)) in self.layout.wanted.iter().zip(self.marks).enumerate() {
            let (cell, is_text) = (row.cell(column), self.not_numbers[column].is_some());
            let is_missing = if is_text { number::is_missing_text } else { number::is_missing };
            values[column] = if !is_text && let Some(number) = number::parse(cell, decimal.mark()) {
                if number.grouped {
                    self.check_grouping(index, row, piece)?;
                }
                number.value
            } else if is_missing(cell) {
                piece.findings[index].gaps.push((piece.rows, row.start));
                f64::NAN
            } else if is_text {
                piece.findings[index].code(cell.into(), row.start)
            } else {
                return Err(Fault::NoNumber(index));
            };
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
            && (comment.start > self.explainer.first_row || !text.ends_with('#'))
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
        let name = self.document.name;
        if rows == 0 {
            return Err(Error::new(format!("{name} has no rows of data"))
                .hint("there is nothing below the header")
                .into());
        }
        let (mut whole, mut start) = (Piece::default(), 0);
        whole.findings.resize(columns.len(), Findings::default());
        for (piece, capacity) in pieces.iter().zip(capacities) {
            for ((column, all), found) in columns.iter_mut().zip(&mut whole.findings).zip(&piece.findings) {
                if start > whole.rows {
                    column.copy_within(start..start + piece.rows, whole.rows);
                }
                all.gaps.extend(found.gaps.iter().map(|&(row, start)| (whole.rows + row, start)));
                let codes: Vec<f64> =
                    found.words.iter().map(|(word, start)| all.code(composed(word.clone()), *start)).collect();
                let cells = column[whole.rows..][..piece.rows].iter_mut().take_while(|_| !codes.is_empty());
                cells.filter(|cell| !cell.is_nan()).for_each(|cell| *cell = codes[*cell as usize]);
            }
            start += capacity;
            whole.rows += piece.rows;
            piece.oddities.iter().for_each(|(oddity, row)| whole.notice(*oddity, row));
        }
        columns.iter_mut().for_each(|column| column.truncate(rows));
        let notes = whole.oddities.iter().map(|(oddity, row)| self.explainer.describe(*oddity, row)).collect();
        let columns = columns.into_iter().zip(&whole.findings).enumerate();
        let columns = columns.map(|(index, (values, found))| self.column(index, values, found)).collect();
        Ok(Table { name: name.into(), headers: self.layout.names.clone(), columns, rows, notes })
    }

    fn column(&self, index: usize, values: Vec<f64>, found: &Findings) -> Column {
        let position = self.layout.wanted[index];
        let text = self.not_numbers[position].clone().map(|not_numbers| Text {
            words: found.words.iter().map(|(word, _)| self.document.column_name(word)).collect(),
            not_numbers,
            places: Some(self.explainer.places(position, found.words.iter().map(|&(_, start)| start))),
            inherited: 0,
        });
        let gaps = found.gaps.first().map(|&(_, start)| Gaps {
            rows: found.gaps.iter().map(|&(row, _)| row).collect(),
            places: self.explainer.places(position, found.gaps.iter().map(|&(_, start)| start)),
            first: self.explainer.explain(Fault::Missing(index), &self.cells_of(start..self.layout.body.end)).error,
        });
        Column { position, values: Arc::new(values), text: text.map(Arc::new), gaps }
    }
}
