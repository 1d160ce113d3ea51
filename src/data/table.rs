//! A table as it was read. Text and missing cells are faults only where a model needs a number, so a column
//! carries the errors that such a use would cause.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::document::quote;
use super::names::{composed, find_column};
use crate::error::{Error, Result};
use crate::text::numbers::counted;

pub(super) const DROP_HINT: &str =
    "fill it in, or leave such rows out with `drop missing` in the `data` statement or `--drop-missing`";

#[derive(Clone, Debug, Default)]
pub(crate) struct Table {
    /// What messages call the file.
    pub name: String,
    /// The names of all the file's columns; a name may be empty.
    pub headers: Vec<String>,
    /// The wanted columns, with those wanted by name first.
    pub columns: Vec<Column>,
    pub rows: usize,
    /// What the user should be told, such as skipped lines that might have been data.
    pub notes: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct Column {
    /// In the file, from 0.
    pub position: usize,
    /// For text, places in [`Text::words`]. NaN where the cell is missing.
    pub values: Arc<Vec<f64>>,
    pub text: Option<Arc<Text>>,
    pub gaps: Option<Gaps>,
}

#[derive(Debug)]
pub(crate) struct Text {
    /// The distinct cells, in the order in which they first appear.
    pub words: Vec<String>,
    /// Why this is not a column of numbers.
    pub not_numbers: Error,
    /// For a column of a file, where each word first appears.
    pub places: Option<Places>,
    /// How many of the first words are from the table that a model was fitted to, if this holds new rows for it.
    pub inherited: usize,
}

/// Lines of one column of a file.
#[derive(Clone, Debug)]
pub(crate) struct Places {
    /// Such as `f.csv, line` and ``column `t` ``.
    pub(super) before: String,
    pub(super) after: String,
    pub(super) lines: Vec<usize>,
}

/// The missing cells of a column.
#[derive(Clone, Debug)]
pub(crate) struct Gaps {
    /// Ascending, and never empty.
    pub rows: Vec<usize>,
    pub(super) places: Places,
    /// The first gap may be a sign of a misplaced margin, and its error says so.
    pub(super) first: Error,
}

impl Places {
    pub(super) fn describe(&self, number: usize) -> String {
        format!("{} {}, {}", self.before, self.lines[number], self.after)
    }
}

impl Text {
    /// Text that is written in a model.
    pub fn literal(word: &str) -> Text {
        let not_numbers = Error::new(format!("{} is text, not a number", quote(word)))
            .hint("text can be compared with a column, or name a level; a column is written `d.\"Time (s)\"`");
        Text { words: vec![composed(word.trim().into()).into()], not_numbers, places: None, inherited: 0 }
    }

    /// A word in quotes, after its place if it has one.
    pub fn cite(&self, word: usize) -> String {
        let place = self.places.as_ref().map_or(String::new(), |places| places.describe(word) + ": ");
        place + &quote(&self.words[word])
    }
}

impl Gaps {
    /// The error for the first missing cell in a row that is needed.
    pub fn refuse(&self, is_needed: impl Fn(usize) -> bool) -> Result<()> {
        match self.rows.iter().position(|&row| is_needed(row)) {
            None => Ok(()),
            Some(0) => Err(self.first.clone()),
            Some(gap) => {
                Err(Error::new(format!("{}: the value is missing", self.places.describe(gap))).hint(DROP_HINT))
            }
        }
    }
}

impl Table {
    pub fn from_memory(columns: &[(String, Arc<Vec<f64>>)]) -> Table {
        let column = |(position, (_, values)): (usize, &(String, Arc<Vec<f64>>))| Column {
            position,
            values: values.clone(),
            text: None,
            gaps: None,
        };
        Table {
            name: "the table".into(),
            headers: columns.iter().map(|(name, _)| name.clone()).collect(),
            columns: columns.iter().enumerate().map(column).collect(),
            rows: columns.first().map_or(0, |(_, values)| values.len()),
            notes: Vec::new(),
        }
    }

    /// Gives each column of text the words of its namesake in `fitted`, so that a level need not appear in the new
    /// rows, and dates count from the same day.
    pub fn inherit_words(&mut self, fitted: &Table) {
        for column in &mut self.columns {
            let namesake = find_column(&fitted.headers, &self.headers[column.position]).ok();
            let old = namesake.and_then(|position| fitted.column_at(position)?.text.as_ref());
            let Some((new, old)) = column.text.take_if(|_| old.is_some()).zip(old) else { continue };
            let (mut words, mut places) = (old.words.clone(), new.places.clone());
            let mut lines = old.places.as_ref().map_or(Vec::new(), |places| places.lines.clone());
            let known: FxHashMap<&String, usize> = old.words.iter().zip(0..).collect();
            let code = |(at, word): (usize, &String)| {
                known.get(word).copied().unwrap_or_else(|| {
                    words.push(word.clone());
                    lines.extend(new.places.iter().map(|places| places.lines[at]));
                    words.len() - 1
                })
            };
            let codes: Vec<usize> = new.words.iter().enumerate().map(code).collect();
            let recoded = |&code: &f64| if code.is_nan() { code } else { codes[code as usize] as f64 };
            column.values = Arc::new(column.values.iter().map(recoded).collect());
            places.iter_mut().for_each(|places| places.lines = std::mem::take(&mut lines));
            let (not_numbers, inherited) = (new.not_numbers.clone(), old.words.len());
            column.text = Some(Arc::new(Text { words, not_numbers, places, inherited }));
        }
    }

    pub fn column_at(&self, position: usize) -> Option<&Column> {
        self.columns.iter().find(|column| column.position == position)
    }

    /// The rows in which no cell is missing, unless that is all of them.
    pub fn complete_rows(&self) -> Result<Option<Vec<usize>>> {
        let mut gaps = self.columns.iter().flat_map(|column| &column.gaps).flat_map(|gaps| &gaps.rows).peekable();
        if gaps.peek().is_none() {
            return Ok(None);
        }
        let mut is_complete = vec![true; self.rows];
        gaps.for_each(|&row| is_complete[row] = false);
        let rows: Vec<usize> = (0..self.rows).filter(|&row| is_complete[row]).collect();
        if rows.is_empty() {
            let (name, rows) = (&self.name, counted(self.rows, "row"));
            return Err(Error::new(format!("{name} has no rows left: each of its {rows} has a missing value"))
                .hint("check that the model uses the right columns"));
        }
        Ok(Some(rows))
    }
}
