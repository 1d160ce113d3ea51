//! The text of a table, and how messages point into it.

use super::records::{Record, Separator, count_line_ends};

pub(super) struct Document<'a> {
    pub name: &'a str,
    pub text: &'a str,
    /// Known beforehand for a workbook's sheet, which is written out as text.
    pub separator: Option<Separator>,
    /// What the user calls a line.
    pub line_word: &'static str,
}

impl<'a> Document<'a> {
    pub fn file(name: &'a str, text: &'a str) -> Self {
        Document { name, text, separator: None, line_word: "line" }
    }

    /// Counts from the top, so it is for messages only.
    pub fn line_number(&self, offset: usize) -> usize {
        1 + count_line_ends(&self.text.as_bytes()[..offset])
    }

    pub fn line(&self, offset: usize) -> String {
        format!("{} {}", self.line_word, self.line_number(offset))
    }

    pub fn place(&self, offset: usize) -> String {
        format!("{}, {}", self.name, self.line(offset))
    }

    /// A sentence about a whole record: its place, its text, then `remark`.
    pub fn remark(&self, record: &Record, remark: &str) -> String {
        format!("{}: {} {remark}", self.place(record.start), quote(&self.text[record.start..record.end]))
    }
}

/// The user's text, made short and safe for a terminal.
pub(super) fn quote(text: &str) -> String {
    const LONGEST: usize = 60;
    let mut characters = text.trim().chars().map(|c| if c.is_control() { ' ' } else { c });
    let shown: String = characters.by_ref().take(LONGEST).collect();
    format!("`{shown}{}`", if characters.next().is_some() { "…" } else { "" })
}

pub(super) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
