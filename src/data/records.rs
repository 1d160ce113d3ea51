//! Splits text into records and cells, without copying.

use std::ops::Range;

use csv_core::{ReadFieldResult, ReaderBuilder};

use super::failed_formula::{Likeness, likeness};
use super::number;

/// Cells past this many share the last place, so that a line of separators cannot exhaust memory.
pub(super) const MAX_CELLS: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Separator {
    Byte(u8),
    /// Any run of spaces and tabs.
    Spaces,
    /// A tab or two spaces and more, so that a cell may hold single spaces.
    Gaps,
}

impl Separator {
    pub const COMMA: Separator = Separator::Byte(b',');
    pub const TAB: Separator = Separator::Byte(b'\t');

    /// Whether an empty cell leaves no trace.
    pub fn is_blank(self) -> bool {
        matches!(self, Separator::Spaces | Separator::Gaps)
    }
}

/// One line, or several if a quoted cell holds line breaks.
#[derive(Clone, Debug, Default)]
pub(super) struct Record<'a> {
    pub start: usize,
    pub end: usize,
    /// Without outer spaces and quotes. A comment has none.
    pub cells: Vec<&'a str>,
    pub is_comment: bool,
    pub spans_lines: bool,
}

impl<'a> Record<'a> {
    pub fn cell(&self, index: usize) -> &'a str {
        self.cells.get(index).copied().unwrap_or("")
    }

    /// Whether it holds nothing but empty cells and ruled lines.
    #[inline]
    pub fn is_blank(&self) -> bool {
        let is_rule =
            |cell: &str| cell.len() >= 3 && cell.bytes().all(|byte| matches!(byte, b'-' | b'=' | b'+' | b':'));
        self.cells.iter().all(|cell| cell.is_empty() || is_rule(cell))
    }

    pub fn has_number(&self) -> bool {
        self.cells.iter().any(|cell| number::is_number(cell))
    }

    pub fn first_filled(&self) -> &'a str {
        self.cells.iter().copied().find(|cell| !cell.is_empty()).unwrap_or("")
    }

    /// The number of cells up to the last that is not empty.
    pub fn filled_width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    fn push(&mut self, cell: &'a str) {
        if self.cells.len() < MAX_CELLS {
            self.cells.push(cell);
        } else if !cell.is_empty() {
            self.cells[MAX_CELLS - 1] = cell;
        }
    }
}

pub(super) struct Records<'a> {
    text: &'a str,
    position: usize,
    separator: Separator,
    /// Built at the first quote, since most files have none.
    quoting: Option<Box<csv_core::Reader>>,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, range: Range<usize>, separator: Separator) -> Self {
        Records { text: &text[..range.end], position: range.start, separator, quoting: None }
    }

    /// Fills `record` with the next one, comments and blank lines included. False at the end.
    #[inline]
    pub fn read(&mut self, record: &mut Record<'a>) -> bool {
        let rest = &self.text[self.position..];
        let is_comment = match rest.as_bytes().first() {
            None => return false,
            Some(b'#' | b' ') => {
                let visible = rest.trim_start_matches(' ');
                visible.starts_with('#') && !self.starts_with_failed_formula(visible)
            }
            Some(_) => false,
        };
        self.fill(record, is_comment);
        true
    }

    /// Whether the next line, which starts with `#` at `visible`, is a row and no comment.
    fn starts_with_failed_formula(&self, visible: &str) -> bool {
        let ends_word =
            |c: char| c.is_whitespace() || u8::try_from(c).is_ok_and(|c| self.separator == Separator::Byte(c));
        if likeness(visible.split(ends_word).next().unwrap_or(visible)).is_none() {
            return false;
        }
        let row = Records::new(self.text, self.position..line_end(self.text, self.position), self.separator).split();
        let Some((first, rest)) = row.cells.split_first() else { return false };
        // Spaces split a remark into words too, so among them only values count.
        let has_values = !rest.iter().any(|cell| number::is_text(cell)) && row.filled_width() > 1
            || !self.separator.is_blank() && row.has_number();
        match likeness(first) {
            Some(Likeness::Certain) => has_values || rest.is_empty() || row.has_number() || !self.separator.is_blank(),
            Some(Likeness::Likely) => has_values,
            None => false,
        }
    }

    /// Lets `read_row` take rows from the front, by giving their lengths, until it declines one.
    #[inline]
    pub fn take_while_read(&mut self, mut read_row: impl FnMut(&[u8]) -> Option<usize>) {
        while let Some(length) = read_row(&self.text.as_bytes()[self.position..]) {
            self.position += length;
        }
    }

    /// The next record, split even if it starts with `#`.
    pub fn split(mut self) -> Record<'a> {
        let mut record = Record::default();
        self.fill(&mut record, false);
        record
    }

    #[inline]
    fn fill(&mut self, record: &mut Record<'a>, is_comment: bool) {
        record.cells.clear();
        (record.start, record.is_comment, record.spans_lines) = (self.position, is_comment, false);
        record.end = match self.separator {
            _ if is_comment => line_end(self.text, self.position),
            Separator::Byte(separator) => self.split_at_byte(separator, record),
            _ => self.split_at_spaces(record),
        };
        self.position = after_line_end(self.text, record.end);
    }

    #[inline]
    fn split_at_byte(&mut self, separator: u8, record: &mut Record<'a>) -> usize {
        let bytes = self.text.as_bytes();
        let mut start = self.position;
        loop {
            let mut end = memchr::memchr3(separator, b'\n', b'\r', &bytes[start..]).map_or(bytes.len(), |n| start + n);
            let mut cell = trim(&self.text[start..end]);
            if cell.starts_with('"')
                && let Some((inside, after)) = self.quoted_cell(start, separator)
            {
                record.spans_lines |= after > end && self.text[end..after].contains(['\n', '\r']);
                (cell, end) = (trim(inside), after);
            }
            record.push(cell);
            if bytes.get(end) != Some(&separator) {
                return end;
            }
            start = end + 1;
        }
    }

    /// The text between a cell's quotes, and the cell's end.
    /// A quote that is not properly closed is an ordinary character, so it cannot swallow the rows below.
    fn quoted_cell(&mut self, start: usize, separator: u8) -> Option<(&'a str, usize)> {
        let bytes = self.text.as_bytes();
        let opening = start + memchr::memchr(b'"', &bytes[start..])?;
        let reader = self.quoting.get_or_insert_with(|| Box::new(ReaderBuilder::new().delimiter(separator).build()));
        reader.reset();
        let mut end = opening;
        while end < bytes.len() {
            let (result, consumed, _) = reader.read_field(&bytes[end..], &mut [0; 64]);
            end += consumed;
            if let ReadFieldResult::Field { .. } = result {
                end -= 1;
                break;
            }
        }
        let inside = trim(self.text.get(opening + 1..end)?).strip_suffix('"')?;
        (!inside.contains('"') || !inside.replace("\"\"", "").contains('"')).then_some((inside, end))
    }

    fn split_at_spaces(&self, record: &mut Record<'a>) -> usize {
        let end = line_end(self.text, self.position);
        let mut rest = trim(&self.text[self.position..end]);
        while !rest.is_empty() {
            let quoted = rest.strip_prefix('"').and_then(|inside| inside.split_once('"'));
            let (cell, after) = quoted
                .filter(|(_, after)| after.is_empty() || after.starts_with([' ', '\t']))
                .unwrap_or_else(|| rest.split_at(self.unquoted_length(rest.as_bytes())));
            record.push(trim(cell));
            rest = after.trim_start();
        }
        end
    }

    fn unquoted_length(&self, bytes: &[u8]) -> usize {
        let ends_cell = |&at: &usize| {
            self.separator == Separator::Spaces || bytes[at] == b'\t' || matches!(bytes.get(at + 1), Some(b' ' | b'\t'))
        };
        memchr::memchr2_iter(b' ', b'\t', bytes).find(ends_cell).unwrap_or(bytes.len())
    }
}

/// Yields copies of the records that are neither comments nor blank.
impl<'a> Iterator for Records<'a> {
    type Item = Record<'a>;

    fn next(&mut self) -> Option<Record<'a>> {
        let mut record = Record::default();
        while self.read(&mut record) {
            if !record.is_blank() {
                return Some(record);
            }
        }
        None
    }
}

#[inline]
fn trim(cell: &str) -> &str {
    match cell.as_bytes() {
        [b'!'..=b'~', .., b'!'..=b'~'] => cell,
        _ => cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}' | '\u{200E}')),
    }
}

fn line_end(text: &str, from: usize) -> usize {
    memchr::memchr2(b'\n', b'\r', &text.as_bytes()[from..]).map_or(text.len(), |length| from + length)
}

fn after_line_end(text: &str, end: usize) -> usize {
    text.len().min(end + if text.as_bytes()[end..].starts_with(b"\r\n") { 2 } else { 1 })
}

pub(super) fn count_line_ends(bytes: &[u8]) -> usize {
    let lone_returns = memchr::memchr_iter(b'\r', bytes).filter(|&at| bytes.get(at + 1) != Some(&b'\n'));
    memchr::memchr_iter(b'\n', bytes).count() + lone_returns.count()
}

/// The start of the line after the one that holds byte `from`.
pub(super) fn next_line(text: &str, from: usize) -> usize {
    after_line_end(text, line_end(text, from))
}
