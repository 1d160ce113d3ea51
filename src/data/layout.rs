//! Finds the separator, the column names and the first row.
//!
//! Each separator is tried on the top of the file. The reading that wins has the wanted names in its header,
//! and below them rows of the same width with numbers in them.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::document::Document;
use super::names::{find_column_of, joined_names, list, loose, lowest_names, named_width};
use super::number::{is_missing, is_number, is_text, is_word};
use super::records::{MAX_CELLS, Record, Records, Separator, next_line};
use super::{ReadOptions, TableError, Wanted};
use crate::error::Error;
use crate::text::numbers::counted;

/// In order of preference. The comma follows those that are used where it is the decimal mark.
const SEPARATORS: [Separator; 6] = [
    Separator::TAB,
    Separator::Byte(b';'),
    Separator::Byte(b'|'),
    Separator::COMMA,
    Separator::Spaces,
    Separator::Gaps,
];
/// The header is sought in this many lines, comments and blank lines aside.
const SAMPLE_ROWS: usize = 500;
const SAMPLE_BYTES: usize = 1 << 18;
/// This many are sampled however long they are.
const FEWEST_SAMPLE_ROWS: usize = 5;
/// A header is judged by this many rows, unless `rows` asks for fewer.
const WITNESS_ROWS: usize = 20;
/// The number of comments above the first row that may be its header.
const HEADER_COMMENTS: usize = 50;
/// So many rows on end that start with a number show that the rows have no labels.
const PLAIN_RUN: usize = 2;
/// A header with merged cells takes up to this many rows.
const TALLEST_HEADER: usize = 3;

pub(super) struct Layout {
    pub separator: Separator,
    pub names: Vec<String>,
    /// The position in a row of each wanted name, and then the other positions that are wanted.
    pub wanted: Vec<usize>,
    /// Those of them that do not hold mostly text. Text in these is a sign that a line is no row of data.
    pub numeric: Vec<usize>,
    /// The bytes that hold the rows.
    pub body: Range<usize>,
    pub has_header: bool,
    pub notes: Vec<String>,
}

impl Layout {
    pub fn rows<'a>(&self, document: &Document<'a>) -> Records<'a> {
        Records::new(document.text, self.body.clone(), self.separator)
    }

    /// Whether a comment could be a row: one that was commented out, or one with a label such as `#3`.
    pub fn is_commented_row(&self, document: &Document, comment: Range<usize>) -> bool {
        let bare = document.text[comment.clone()].trim_start_matches(['#', ' ']);
        let row = Records::new(document.text, comment.end - bare.len()..comment.end, self.separator).split();
        // Spaces split a remark into words too, so among them only a label that touches the `#` may be text.
        let labels = usize::from(document.text[..comment.end - bare.len()].ends_with('#'));
        let has_values = !self.separator.is_blank() || !row.cells.iter().skip(labels).any(|cell| is_text(cell));
        let has_wanted = self.numeric.iter().all(|&column| is_number(row.cell(column)));
        (named_width(&self.names)..=self.names.len() + 1).contains(&row.cells.len())
            && row.filled_width() <= self.names.len()
            && (has_wanted || has_values && row.has_number())
    }
}

/// The top of the file, split at one separator.
struct Sample<'a> {
    separator: Separator,
    rows: Vec<Record<'a>>,
    numeric: Vec<bool>,
    /// The last comments above the first row that has a number.
    comments: Vec<Range<usize>>,
    /// The number of rows that a header is judged by.
    witnesses: usize,
}

impl<'a> Sample<'a> {
    fn new(text: &'a str, start: usize, separator: Separator, witnesses: usize) -> Self {
        let mut sample = Sample { separator, rows: Vec::new(), numeric: Vec::new(), comments: Vec::new(), witnesses };
        let mut records = Records::new(text, start..text.len(), separator);
        let (mut record, mut bytes, mut seen_number) = (Record::default(), 0, false);
        while sample.rows.len() < SAMPLE_ROWS
            && (bytes < SAMPLE_BYTES || sample.rows.len() < FEWEST_SAMPLE_ROWS)
            && records.read(&mut record)
        {
            if record.is_comment && !seen_number {
                let is_far_above = |first: &Range<usize>| record.start - first.start > SAMPLE_BYTES;
                while sample.comments.len() == HEADER_COMMENTS || sample.comments.first().is_some_and(is_far_above) {
                    sample.comments.remove(0);
                }
                sample.comments.push(record.start..record.end);
            } else if !record.is_blank() {
                bytes += record.end - record.start;
                seen_number |= record.has_number();
                sample.numeric.push(record.has_number());
                sample.rows.push(record.clone());
            }
        }
        sample
    }

    /// The percentage of the rows from `first` on that have numbers and the given width.
    fn agreement(&self, first: usize, width: &Range<usize>) -> usize {
        let witnesses = first..self.rows.len().min(first + self.witnesses);
        100 * witnesses.clone().filter(|&row| self.fits(row, width)).count() / witnesses.len().max(1)
    }

    /// `width` runs from the last named column to the end of the header, which may have a trailing separator.
    fn fits(&self, row: usize, width: &Range<usize>) -> bool {
        let fits = |record: &Record| record.cells.len() >= width.start && record.filled_width() <= width.end;
        self.rows.get(row).is_some_and(fits) && self.numeric[row]
    }
}

/// How much a line looks like the header. Earlier fields count first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Merit {
    has_all_wanted: bool,
    has_rows: bool,
    wanted_found: usize,
    has_no_number: bool,
    /// Names may be numbers, such as doses, and a row of data may happen to hold the same.
    has_word: bool,
    is_no_comment: bool,
    directly_above_row: bool,
    agreement: usize,
    /// Where no name is wanted, `a,b` over `1,2` is two columns rather than one with a decimal comma.
    unknown_names: usize,
}

struct Header<'s, 'a> {
    merit: Merit,
    names: Vec<String>,
    /// Its last line.
    record: Record<'a>,
    sample: &'s Sample<'a>,
    /// The index in the sample of the row below.
    below: usize,
}

impl Header<'_, '_> {
    fn is_above_numbers(&self) -> bool {
        self.sample.numeric.get(self.below) == Some(&true)
    }
}

pub(super) fn detect(document: &Document, options: &ReadOptions, wanted: &Wanted) -> Result<Layout, TableError> {
    let text = document.text;
    let mut start = 0;
    for _ in 0..options.skip {
        if start == text.len() {
            break;
        }
        start = next_line(text, start);
    }
    let declared = [0, start].into_iter().find_map(|line| Some((line, declared_separator(&text[line..])?)));
    if let Some((line, _)) = declared {
        start = start.max(next_line(text, line));
    }
    let known = document.is_sheet.then_some(Separator::TAB).or(declared.map(|(_, separator)| separator));
    let separators = if known.is_some() { known.as_slice() } else { &SEPARATORS };
    let witnesses = options.rows.map_or(WITNESS_ROWS, |rows| rows.min(WITNESS_ROWS));
    let samples: Vec<Sample> =
        separators.iter().map(|&separator| Sample::new(text, start, separator, witnesses)).collect();

    if samples.iter().any(|sample| sample.rows.is_empty()) {
        let error = Error::new(format!("{} has no rows of data", document.name));
        return Err(match options.skip {
            0 => error.hint("it is empty, or holds only comments"),
            skip => error.hint(format!("nothing is left after `skip {skip}`")),
        }
        .into());
    }
    match &options.columns {
        Some(names) => with_names(document, &samples, names, wanted),
        None if wanted.names.is_empty() => by_position(document, &samples, wanted),
        None => with_header(document, &samples, wanted),
    }
}

/// Where no column is wanted by name, there need be no header.
fn by_position(document: &Document, samples: &[Sample], wanted: &Wanted) -> Result<Layout, TableError> {
    let numbers = |row: &Record| row.cells.iter().filter(|cell| is_number(cell)).count();
    let typical_rows = samples.iter().filter_map(|sample| sample.rows.get(sample.rows.len().min(sample.witnesses) / 2));
    // Of equals the last is taken, hence the reversal.
    let width = typical_rows.rev().max_by_key(|row| numbers(row)).map_or(0, Record::filled_width);
    let headed = with_header(document, samples, wanted);
    let reach = wanted.positions.iter().map(|range| range.start + 1).max().unwrap_or(0);
    match headed {
        Ok(layout) if layout.names.len() >= width.min(reach) => Ok(layout),
        _ => with_names(document, samples, &vec![String::new(); width], wanted),
    }
}

/// Excel's first line `sep=;`.
fn declared_separator(text: &str) -> Option<Separator> {
    let line = &text.as_bytes()[..next_line(text, 0)];
    let (key, rest) = line.strip_prefix(b"\"").unwrap_or(line).split_at_checked(4)?;
    let (&separator, rest) = rest.split_first().filter(|_| key.eq_ignore_ascii_case(b"sep="))?;
    let is_possible = separator == b'\t' || separator.is_ascii_punctuation() && separator != b'"';
    let is_alone = rest.iter().all(|&byte| byte == separator || b"\" \r\n".contains(&byte));
    (is_possible && is_alone).then_some(Separator::Byte(separator))
}

fn locate(document: &Document, names: &[String], wanted: &Wanted) -> Result<Vec<usize>, TableError> {
    let find = |(index, name): (usize, &String)| {
        find_column_of(document.name, names, name).map_err(|error| TableError { error, column: Some(index) })
    };
    let found = || wanted.names.iter().enumerate().map(find);
    let mut positions: Vec<usize> = match found().any(|position| position.is_ok()) && wanted.are_guesses {
        true => found().flatten().collect(),
        false => found().collect::<Result<_, _>>()?,
    };
    let named: FxHashSet<usize> = positions.iter().copied().collect();
    let is_numbered = |position: &usize| wanted.positions.iter().any(|range| range.contains(position));
    positions.extend((0..names.len()).filter(|position| is_numbered(position) && !named.contains(position)));
    Ok(positions)
}

/// Those of `positions` that do not hold mostly text in the first of `rows`.
fn numeric_columns(positions: &[usize], rows: &[Record]) -> Vec<usize> {
    let cells =
        |column: usize| rows.iter().take(WITNESS_ROWS).filter(|row| row.has_number()).map(move |row| row.cell(column));
    let is_numeric = |&column: &usize| {
        cells(column).filter(|cell| is_text(cell)).count() <= cells(column).filter(|cell| is_number(cell)).count()
    };
    positions.iter().copied().filter(is_numeric).collect()
}

fn with_header(document: &Document, samples: &[Sample], wanted: &Wanted) -> Result<Layout, TableError> {
    let keys: FxHashSet<String> = wanted.names.iter().map(|name| loose(name)).collect();
    let has_numbers = samples.iter().any(|sample| sample.numeric.contains(&true));
    let headers = samples.iter().flat_map(|sample| possible_headers(document, sample, &keys));
    let headers = headers.filter(|header| {
        header.merit.wanted_found > 0 || header.merit.has_rows || !has_numbers || header.is_above_numbers()
    });
    let best = headers.reduce(|best, next| if next.merit > best.merit { next } else { best });
    let Some(Header { merit, names, record, sample, below }) = best else {
        let message = document.remark(&samples[0].rows[0], "is not a header, and no other line names the columns");
        let names = if wanted.names.is_empty() || wanted.are_guesses { "x, y".into() } else { wanted.names.join(", ") };
        let hint = format!(
            "name all the columns in the file's order, as in `columns {names}`; `skip N` passes over lines above the table, and `rows N` ends it early"
        );
        return Err(Error::new(message).hint(hint).into());
    };
    if record.cells.len() >= MAX_CELLS {
        return Err(Error::new(format!("{} reaches the limit of {MAX_CELLS} columns", document.name)).into());
    }

    let positions = locate(document, &names, wanted)?;
    let (numeric, mut notes) = (numeric_columns(&positions, &sample.rows[below..]), Vec::new());
    let is_like_data = |row: &&Record| row.has_number() && numeric.iter().all(|&column| is_number(row.cell(column)));
    notes.extend(skipped_note(document, sample.rows[..below.saturating_sub(1)].iter().filter(is_like_data)));
    if !merit.is_no_comment && names.iter().any(|name| !name.is_empty() && !keys.contains(&loose(name))) {
        notes.push(format!(
            "{}: the columns are named by this comment: {}",
            document.place(record.start),
            list(&names)
        ));
    }
    let body = next_line(document.text, record.end)..document.text.len();
    Ok(Layout { wanted: positions, numeric, notes, separator: sample.separator, names, body, has_header: true })
}

fn possible_headers<'s, 'a>(
    document: &Document<'a>,
    sample: &'s Sample<'a>,
    keys: &FxHashSet<String>,
) -> Vec<Header<'s, 'a>> {
    let mut headers = Vec::new();
    let mut seen = FxHashSet::default();

    let found = |names: &[String]| keys.intersection(&names.iter().map(|name| loose(name)).collect()).count();
    let names_in = |record: &Record| record.cells.iter().map(|cell| document.column_name(cell)).collect::<Vec<_>>();

    let mut consider_names = |names: Vec<String>, record: Record<'a>, below: usize, is_no_comment: bool| {
        let wanted_found = found(&names);
        let width = named_width(&names)..names.len();
        let agreement = sample.agreement(below, &width);
        let merit = Merit {
            has_all_wanted: wanted_found == keys.len(),
            has_rows: agreement > 0,
            wanted_found,
            has_no_number: !record.has_number(),
            has_word: names.iter().any(|name| is_word(name)),
            is_no_comment,
            directly_above_row: sample.fits(below, &width),
            agreement,
            unknown_names: if wanted_found == 0 { width.start } else { 0 },
        };
        let is_all_words = record.cells.iter().all(|cell| is_word(cell) || cell.is_empty());
        let is_plausible = (wanted_found > 0 || is_all_words) && (is_no_comment || merit.has_rows);
        // Where a header is repeated, a later copy must not hide the rows above it.
        if is_plausible && seen.insert((is_no_comment, names.clone())) {
            headers.push(Header { merit, names, record, sample, below });
        }
    };
    // Such rows are most of a sample, and are no header unless a wanted name is a number too.
    let wants_words = keys.iter().all(|key| key.contains(char::is_alphabetic));
    let is_only_figures = |row: &Record| {
        let text = &document.text.as_bytes()[row.start..row.end];
        wants_words
            && text.first().is_some_and(u8::is_ascii_digit)
            && text.iter().all(|byte| b"0123456789.,;+- \t".contains(byte))
    };
    // Aligned spaces do not show which cell stands over which.
    for last in (1..sample.rows.len()).filter(|_| !sample.separator.is_blank()) {
        for first in (last.saturating_sub(TALLEST_HEADER - 1)..last).rev().take_while(|&row| !sample.numeric[row]) {
            if sample.rows[first..=last].iter().all(is_only_figures) {
                continue;
            }
            let rows: Vec<Vec<String>> = sample.rows[first..=last].iter().map(names_in).collect();
            let in_one_row = rows.iter().map(|names| found(names)).max();
            for names in [lowest_names(&rows), joined_names(&rows)] {
                if Some(found(&names)) > in_one_row {
                    consider_names(names, sample.rows[last].clone(), last + 1, true);
                }
            }
        }
    }
    let mut consider =
        |record: Record<'a>, below, is_no_comment| consider_names(names_in(&record), record, below, is_no_comment);
    let split = |range: Range<usize>, separator| Records::new(document.text, range, separator).split();

    for (index, row) in sample.rows.iter().enumerate().filter(|(_, row)| !is_only_figures(row)) {
        consider(row.clone(), index + 1, true);
        // Names with spaces in them may stand over numbers that are one space apart.
        if sample.separator == Separator::Spaces {
            consider(split(row.start..row.end, Separator::Gaps), index + 1, true);
        }
    }
    // A comment is the header only if no line of names comes between it and the numbers.
    for comment in sample.comments.iter().rev() {
        let below = sample.rows.partition_point(|row| row.start < comment.start);
        if sample
            .rows
            .get(below)
            .is_some_and(|row| sample.numeric[below] || row.cells.iter().all(|cell| is_missing(cell)))
        {
            let bare = document.text[comment.clone()].trim_start_matches(['#', ' ', '\t']);
            // NumPy writes whatever header it is given, whichever separator the rows have.
            for separator in [sample.separator, Separator::Spaces, Separator::Gaps, Separator::COMMA] {
                consider(split(comment.end - bare.len()..comment.end, separator), below, false);
            }
            // The first column may be called `#`.
            if !sample.separator.is_blank() || bare.contains("  ") {
                consider(split(comment.clone(), sample.separator), below, false);
            }
        }
    }
    headers
}

fn with_names(
    document: &Document,
    samples: &[Sample],
    names: &[String],
    wanted: &Wanted,
) -> Result<Layout, TableError> {
    let positions = locate(document, names, wanted)?;
    let width = names.len()..names.len();
    // Titles and settings stand at the top, so the later rows show better what a column holds.
    let numeric =
        |sample: &Sample| numeric_columns(&positions, &sample.rows[sample.rows.len().min(sample.witnesses) / 2..]);
    let first_row = |sample: &Sample| {
        let positions = numeric(sample);
        let is_data = |index: &usize| {
            let row = &sample.rows[*index];
            let no_words = !positions.iter().any(|&column| is_word(row.cell(column)));
            let has_wanted = positions.iter().any(|&column| is_number(row.cell(column)));
            !is_word(row.first_filled()) || no_words && (has_wanted || sample.fits(*index, &width))
        };
        (end_of_preamble(sample, &positions)..sample.rows.len()).find(is_data).unwrap_or(0)
    };
    let merit = |sample: &&Sample| {
        let first = first_row(sample);
        let cells = sample.rows[first..].iter().take(sample.witnesses).flat_map(|row| &row.cells);
        (sample.agreement(first, &width), cells.filter(|cell| is_number(cell)).count())
    };
    // Of equals the last is taken, hence the reversal.
    let sample = samples.iter().rev().max_by_key(merit).unwrap_or(&samples[0]);
    let (above, rows) = sample.rows.split_at(first_row(sample));

    let mut notes = Vec::from_iter(skipped_note(document, above.iter().filter(|row| row.has_number())));
    let same_names = |row: &Record| row.cells.iter().map(|cell| loose(cell)).eq(names.iter().map(|name| loose(name)));
    if let Some(header) = above.last().filter(|row| !row.has_number() && !same_names(row)) {
        notes.push(document.remark(header, &format!("is skipped, since `columns` names the columns {}", list(names))));
    }
    // Comments just above the first row belong to the body, where those that look like rows get a note.
    let top = above.last().map_or(0, |row| row.end);
    let comment =
        sample.comments.iter().map(|comment| comment.start).find(|start| (top..rows[0].start).contains(start));
    let body = comment.unwrap_or(rows[0].start)..document.text.len();
    let numeric = numeric(sample);
    Ok(Layout {
        wanted: positions,
        numeric,
        notes,
        separator: sample.separator,
        names: names.to_vec(),
        body,
        has_header: false,
    })
}

/// Above rows that start with numbers, a setting such as `Gain 3` can pass for a row with a label. The lines up
/// to the last that cannot are all taken for settings.
fn end_of_preamble(sample: &Sample, wanted: &[usize]) -> usize {
    let is_labelled = |row: &Record| is_word(row.first_filled());
    let (top, rest) = sample.rows.split_at(sample.rows.iter().take_while(|row| is_labelled(row)).count());
    let has_plain_rows = !rest.is_empty() && !rest.iter().take(sample.witnesses.min(PLAIN_RUN)).any(is_labelled);
    let is_no_row = |row: &Record| !row.has_number() || wanted.iter().any(|&column| is_text(row.cell(column)));
    let starts_with_numbers = rest.first().is_some_and(|row| is_number(row.first_filled()));
    top.iter().rposition(is_no_row).filter(|_| has_plain_rows && starts_with_numbers).map_or(0, |last| last + 1)
}

fn skipped_note<'r>(document: &Document, mut rows: impl Iterator<Item = &'r Record<'r>>) -> Option<String> {
    let first = rows.next()?;
    let others = match rows.count() {
        0 => String::new(),
        more => format!(", with {} like it", counted(more, "more line")),
    };
    Some(document.remark(first, &format!("is above the table and is not read as data{others}")))
}
