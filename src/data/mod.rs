//! Tables from files as people save them.
//!
//! `records` splits text into cells, `layout` finds the separator and the header, `margins` trims what is no data,
//! `decimal` settles what points and commas mean, and `convert` turns the wanted cells into a `table` of numbers
//! and text. `workbook` writes a sheet out as such text, and `dates` reads text as times. A `frame` is a table
//! from memory.

mod convert;
mod dates;
mod decimal;
mod document;
mod failed_formula;
mod faults;
mod footer;
mod frame;
mod layout;
mod margins;
mod names;
mod number;
mod plain;
mod records;
mod table;
#[cfg(test)]
mod tests;
#[cfg(feature = "xlsx")]
mod workbook;

use std::path::Path;

use crate::error::Error;
use crate::text;
pub(crate) use dates::{Times, is_date};
use document::Document;
pub(crate) use document::quote;
pub(crate) use frame::{Cells, Frame};
use layout::Layout;
pub(crate) use names::{find_column, is_same_name, list as list_names, loose as loose_name, name_with_unit};
pub(crate) use table::{Gaps, Table, Text};

/// The options of a `data` statement.
#[derive(Clone, Debug)]
pub(crate) struct ReadOptions {
    /// Lines to ignore at the top.
    pub skip: usize,
    /// The most rows of data to read.
    pub rows: Option<usize>,
    /// Names for all the columns, in place of a header.
    pub columns: Option<Vec<String>>,
    /// A workbook's sheet, by name or by number from 1.
    pub sheet: Option<String>,
    /// The decimal mark, where the cells should not be left to settle it.
    pub decimal: Option<char>,
    /// Whether a row may be too short to show which of its cells are missing.
    pub drop_missing: bool,
    pub max_bytes: u64,
}

impl Default for ReadOptions {
    fn default() -> Self {
        ReadOptions {
            skip: 0,
            rows: None,
            columns: None,
            sheet: None,
            decimal: None,
            drop_missing: false,
            max_bytes: 1_000_000_000,
        }
    }
}

/// The columns to read.
#[derive(Clone, Debug, Default)]
pub(crate) struct Wanted {
    pub names: Vec<String>,
    /// Whether one of the names is enough, since the others may stand for something else.
    pub are_guesses: bool,
    /// Those of the names whose cells are text even if they look like numbers, as the date 20240131 does.
    pub as_text: Vec<String>,
    /// Counted from 0. A range may reach past the last column.
    pub positions: Vec<std::ops::Range<usize>>,
}

#[derive(Clone, Debug)]
pub(crate) struct TableError {
    pub error: Error,
    /// The index of the wanted name that the error concerns.
    pub column: Option<usize>,
}

impl From<Error> for TableError {
    fn from(error: Error) -> Self {
        TableError { error, column: None }
    }
}

/// Reads the `wanted` columns of a text file or a workbook.
pub(crate) fn read(path: &Path, options: &ReadOptions, wanted: &Wanted) -> Result<Table, TableError> {
    parse(text::read_bytes(path, options.max_bytes)?, &path.display().to_string(), options, wanted)
}

/// As [`read`], for the contents of a file that messages call `name`.
pub(crate) fn parse(bytes: Vec<u8>, name: &str, options: &ReadOptions, wanted: &Wanted) -> Result<Table, TableError> {
    let refuse = |message: String, hint: &str| Err(Error::new(message).hint(hint).into());
    if bytes.len() as u64 > options.max_bytes {
        return Err(text::too_large(name, options.max_bytes).into());
    }
    if let Some(mark) = options.decimal.filter(|mark| !matches!(mark, '.' | ',')) {
        return refuse(format!("`{mark}` cannot be a decimal mark"), "write `decimal \".\"` or `decimal \",\"`");
    }
    if bytes.starts_with(b"\xD0\xCF\x11\xE0") {
        let message = format!("{name} is an old-style (.xls) or password-protected workbook");
        return refuse(message, "save it as .xlsx with no password, or as CSV");
    }
    if bytes.starts_with(b"PK\x03\x04") {
        #[cfg(feature = "xlsx")]
        return workbook::parse(bytes, name, options, wanted);
        #[cfg(not(feature = "xlsx"))]
        return refuse(format!("{name} is a workbook or archive"), "save it as CSV, or build with the `xlsx` feature");
    }
    if options.sheet.is_some() {
        return refuse(format!("{name} is not a workbook, so it has no sheets"), "remove `sheet`");
    }
    let text = text::decode_named(bytes, name)?;
    // DOS programs end a file with Ctrl-Z.
    let document = Document::file(name, text.trim_end_matches('\x1A'));
    let mut layout = layout::detect(&document, options, wanted)?;
    margins::trim(&document, &mut layout, options.rows);
    read_rows(&document, layout, options, wanted)
}

/// Reads a table whose margins are trimmed.
fn read_rows(
    document: &Document,
    mut layout: Layout,
    options: &ReadOptions,
    wanted: &Wanted,
) -> Result<Table, TableError> {
    let as_text: Vec<usize> = wanted.as_text.iter().filter_map(|name| find_column(&layout.names, name).ok()).collect();
    let marks = decimal::settle(document, &mut layout, options.decimal);
    let mut table = convert::convert(document, &layout, &marks, &as_text, options.drop_missing)?;
    table.notes.extend(footer::unlabelled_total(document, &layout, &table.columns));
    table.notes.splice(..0, layout.notes);
    Ok(table)
}
