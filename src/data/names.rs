//! Matches the names in a model with those in a header.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::document::quote;
use crate::error::{Error, Result, closest};

/// The position of `wanted`: an exact match, or else one that differs only in case, spaces, underscores and
/// the way Unicode spells a letter.
pub(crate) fn find_column(headers: &[String], wanted: &str) -> Result<usize> {
    find_column_of("the table", headers, wanted)
}

pub(super) fn find_column_of(table: &str, headers: &[String], wanted: &str) -> Result<usize> {
    let key = loose(wanted);
    let mut matches: Vec<usize> = (0..headers.len()).filter(|&i| headers[i] == wanted).collect();
    if matches.is_empty() {
        matches = (0..headers.len()).filter(|&i| loose(&headers[i]) == key).collect();
    }
    match matches[..] {
        [only] => Ok(only),
        [] => Err(unknown(table, headers, wanted)),
        [first, second, ..] => {
            let describe = |i: usize| format!("column {} ({})", i + 1, quote(&headers[i]));
            let hint = if headers[first] == headers[second] {
                "rename one of them, or name all the columns yourself with `columns`"
            } else {
                "spell the name exactly as the header does"
            };
            let message = format!("in {table}, {} could be {} or {}", quote(wanted), describe(first), describe(second));
            Err(Error::new(message).hint(hint))
        }
    }
}

/// One spelling for text that Unicode counts as the same, such as `ü` and `u` with a combining mark.
pub(super) fn composed(text: Cow<str>) -> Cow<str> {
    if text.is_ascii() { text } else { text.nfc().collect::<String>().into() }
}

pub(crate) fn is_same_name(a: &str, b: &str) -> bool {
    loose(a) == loose(b)
}

/// The first header that is `name` with something after it, as `Time (s)` is for `time`.
pub(crate) fn name_with_unit<'h>(headers: impl IntoIterator<Item = &'h str>, name: &str) -> Option<&'h str> {
    let key = loose(name);
    let has_unit =
        |header: &&str| loose(header).strip_prefix(&key).is_some_and(|rest| !rest.starts_with(char::is_alphabetic));
    headers.into_iter().find(has_unit)
}

/// A form that all spellings of one name share. Going through capitals makes `ß` equal `SS`.
pub(crate) fn loose(name: &str) -> String {
    let name: Cow<str> = if name.is_ascii() { name.into() } else { name.nfkc().collect::<String>().into() };
    name.split_whitespace().collect::<Vec<_>>().join("_").to_uppercase().to_lowercase()
}

/// For a header of several rows, the lowest name in each column. A merged cell has its text in its first row.
pub(super) fn lowest_names(rows: &[Vec<String>]) -> Vec<String> {
    let lowest = |column: usize| rows.iter().rev().filter_map(|row| row.get(column)).find(|name| !name.is_empty());
    (0..widest(rows)).map(|column| lowest(column).cloned().unwrap_or_default()).collect()
}

/// For a header of several rows, the names in each column from top to bottom, as in `Run 1 mean`. A heading also
/// stands over the columns to its right that have none.
pub(super) fn joined_names(rows: &[Vec<String>]) -> Vec<String> {
    let mut headings = vec![""; rows.len()];
    let joined = |column: usize| {
        let names: Vec<&str> = rows.iter().map(|row| row.get(column).map_or("", String::as_str)).collect();
        let Some(first) = names.iter().position(|name| !name.is_empty()) else { return String::new() };
        headings[first..].copy_from_slice(&names[first..]);
        headings.iter().copied().filter(|name| !name.is_empty()).collect::<Vec<_>>().join(" ")
    };
    (0..widest(rows)).map(joined).collect()
}

/// The number of columns up to the last that has a name.
pub(super) fn named_width(names: &[String]) -> usize {
    names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1)
}

fn widest(rows: &[Vec<String>]) -> usize {
    rows.iter().map(Vec::len).max().unwrap_or(0)
}

pub(crate) fn list<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    const MOST: usize = 30;
    let mut names = names.into_iter().filter(|name| !name.is_empty());
    let shown = names.by_ref().take(MOST).map(|name| quote(name)).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 if shown.is_empty() => "unnamed".into(),
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

fn unknown(table: &str, headers: &[String], wanted: &str) -> Error {
    let error = Error::new(format!("{table} has no column {}; the columns are {}", quote(wanted), list(headers)));
    let names = || headers.iter().map(String::as_str).filter(|name| (1..200).contains(&name.len()));
    match name_with_unit(names(), wanted).or_else(|| closest(wanted, names())) {
        Some(name) if name.chars().all(|c| c.is_alphanumeric() || c == '_') => {
            error.hint(format!("did you mean {}?", quote(name)))
        }
        Some(name) => {
            error.hint(format!("did you mean {}? Put such a name in quotes, as in `d.{name:?}`", quote(name)))
        }
        None => error,
    }
}
