//! Matches the names in a model with those in a header.

use super::document::quote;
use crate::error::{Error, Result, closest};

/// The position of `wanted`: an exact match, or else one that differs only in case, spaces and underscores.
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

/// A form that all spellings of one name share.
pub(super) fn loose(name: &str) -> String {
    name.split_whitespace().collect::<Vec<_>>().join("_").to_lowercase()
}

pub(super) fn list<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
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
    let key = loose(wanted);
    let with_unit =
        |name: &&str| loose(name).strip_prefix(&key).is_some_and(|rest| !rest.starts_with(char::is_alphabetic));
    match names().find(with_unit).or_else(|| closest(wanted, names())) {
        Some(name) if name.chars().all(|c| c.is_alphanumeric() || c == '_') => {
            error.hint(format!("did you mean {}?", quote(name)))
        }
        Some(name) => {
            error.hint(format!("did you mean {}? Put such a name in quotes, as in `d.{name:?}`", quote(name)))
        }
        None => error,
    }
}
