//! The text of a table, and how messages point into it.

use std::borrow::Cow;

use super::records::{Record, count_line_ends};

pub(super) struct Document<'a> {
    pub name: &'a str,
    pub text: &'a str,
    /// Whether it is a workbook's sheet, written out with tabs and with [`sheet_number`].
    pub is_sheet: bool,
}

impl<'a> Document<'a> {
    pub fn file(name: &'a str, text: &'a str) -> Self {
        Document { name, text, is_sheet: false }
    }

    /// A cell as the user sees it.
    pub fn shown<'c>(&self, cell: &'c str) -> Cow<'c, str> {
        match self.is_sheet.then(|| cell.parse::<f64>()) {
            Some(Ok(value)) if value.fract() != 0.0 && sheet_number(value) == cell => {
                // Spreadsheets show 15 digits.
                format!("{value:.14e}").parse().unwrap_or(value).to_string().into()
            }
            _ => cell.into(),
        }
    }

    /// A cell of a header as the name of a column.
    pub fn column_name(&self, cell: &str) -> String {
        self.shown(cell).replace("\"\"", "\"")
    }

    /// Counts from the top, so it is for messages only.
    pub fn line_number(&self, offset: usize) -> usize {
        1 + count_line_ends(&self.text.as_bytes()[..offset])
    }

    pub fn line(&self, offset: usize) -> String {
        format!("{} {}", self.line_word(), self.line_number(offset))
    }

    pub fn line_word(&self) -> &'static str {
        if self.is_sheet { "row" } else { "line" }
    }

    pub fn place(&self, offset: usize) -> String {
        format!("{}, {}", self.name, self.line(offset))
    }

    /// A sentence about a whole record: its place, its text, then `remark`.
    pub fn remark(&self, record: &Record, remark: &str) -> String {
        let cells: Vec<_> = self.text[record.start..record.end].split('\t').map(|cell| self.shown(cell)).collect();
        format!("{}: {} {remark}", self.place(record.start), quote(&cells.join("\t")))
    }
}

/// A number of a sheet as text. It is exact, and has no decimal mark (1.25 is `0125e-2`), so that it has no bearing
/// on numbers stored as text. The leading zero tells it from what a user would type.
pub(super) fn sheet_number(value: f64) -> String {
    let text = value.abs().to_string();
    let sign = if value.is_sign_negative() { "-" } else { "" };
    match text.split_once('.') {
        Some((whole, fraction)) => format!("{sign}0{whole}{fraction}e-{}", fraction.len()),
        None => format!("{sign}{text}"),
    }
}

/// The user's text, made short and safe for a terminal.
pub(crate) fn quote(text: &str) -> String {
    const LONGEST: usize = 60;
    let mut characters = text.trim().chars().map(|c| if c.is_control() { ' ' } else { c });
    let shown: String = characters.by_ref().take(LONGEST).collect();
    format!("`{shown}{}`", if characters.next().is_some() { "…" } else { "" })
}
