//! Columns from memory, read by the rules of a file's cells.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::document::quote;
use super::names::{composed, find_column};
use super::number::{self, Mark};
use super::table::{Column, DROP_HINT, Gaps, Places, Table, Text};
use super::{TableError, Wanted};
use crate::error::Error;
use crate::text::numbers::{counted, exact};

const NAME: &str = "the table";

#[derive(Clone, Debug)]
pub(crate) struct Cells {
    /// With `words`, places among them. Missing where not finite.
    pub values: Arc<Vec<f64>>,
    pub words: Option<Arc<Vec<String>>>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Frame {
    pub columns: Vec<(String, Cells)>,
}

impl Frame {
    pub fn headers(&self) -> Vec<String> {
        self.columns.iter().map(|(name, _)| name.trim().into()).collect()
    }

    pub fn read(&self, wanted: &Wanted) -> Result<Table, TableError> {
        let headers = self.headers();
        let places_of =
            |names: &[String]| Vec::from_iter(names.iter().filter_map(|name| find_column(&headers, name).ok()));
        let (by_name, as_text) = (places_of(&wanted.names), places_of(&wanted.as_text));
        let is_wanted = |at: &usize| by_name.contains(at) || wanted.positions.iter().any(|range| range.contains(at));
        let positions: Vec<usize> = (0..headers.len()).filter(is_wanted).collect();
        let len = |at: usize| self.columns.get(at).map_or(0, |(_, cells)| cells.values.len());
        let first = positions.first().copied().unwrap_or(0);
        if let Some(&other) = positions.iter().find(|&&at| len(at) != len(first)) {
            let [first, other] =
                [first, other].map(|at| format!("{} has {}", quote(&headers[at]), counted(len(at), "row")));
            return Err(Error::new(format!("{first}, but {other}"))
                .hint("give each column a value for every row")
                .into());
        }
        if len(first) == 0 {
            return Err(Error::new(format!("{NAME} has no rows of data")).hint("give at least one").into());
        }
        let column = |&at: &usize| self.columns[at].1.column(at, &headers[at], as_text.contains(&at));
        let columns = positions.iter().map(column).collect();
        Ok(Table { name: NAME.into(), headers, columns, rows: len(first), notes: Vec::new() })
    }
}

impl Cells {
    fn column(&self, position: usize, name: &str, as_text: bool) -> Column {
        let after = format!("column {}", quote(name));
        let places = |rows: &[usize]| Places {
            before: format!("{NAME}, row"),
            after: after.clone(),
            lines: rows.iter().map(|row| row + 1).collect(),
        };
        let finite = |value: f64| if value.is_finite() { value } else { f64::NAN };
        let (values, text) = match (&self.words, self.first_text()) {
            (None, _) if !as_text && self.values.iter().all(|value| !value.is_infinite()) => {
                (self.values.clone(), None)
            }
            (None, _) if !as_text => (Arc::new(self.values.iter().copied().map(finite).collect()), None),
            (Some(words), None) if !as_text => {
                let parse =
                    |word: &String| number::parse(word.trim(), Mark::Point).map_or(f64::NAN, |number| number.value);
                let numbers: Vec<f64> = words.iter().map(parse).map(finite).collect();
                let value = |row: usize| self.code(row).map_or(f64::NAN, |code| numbers[code]);
                (Arc::new((0..self.values.len()).map(value).collect()), None)
            }
            (_, row) => {
                let (row, (codes, words, first_rows)) = (row.unwrap_or(0), self.as_words());
                let cause = format!("{}: {} is not a number", places(&[row]).describe(0), quote(&self.cell(row)));
                let not_numbers = Error::new(cause).hint(
                    "text names a level, as in `a[d.group]`, and dates are counted by `days(d.date)` and its kin",
                );
                let text = Text { words, not_numbers, places: Some(places(&first_rows)), inherited: 0 };
                (Arc::new(codes), Some(Arc::new(text)))
            }
        };
        let rows: Vec<usize> = (0..values.len()).filter(|&row| values[row].is_nan()).collect();
        let gaps = (!rows.is_empty()).then(|| {
            let places = places(&rows);
            let first = Error::new(format!("{}: the value is missing", places.describe(0))).hint(DROP_HINT);
            Gaps { rows, places, first }
        });
        Column { position, values, text, gaps }
    }

    fn code(&self, row: usize) -> Option<usize> {
        (0.0..self.words.as_ref()?.len() as f64).contains(&self.values[row]).then_some(self.values[row] as usize)
    }

    /// As a file would hold it.
    fn cell(&self, row: usize) -> String {
        match &self.words {
            Some(words) => self.code(row).map_or(String::new(), |code| composed(words[code].trim().into()).into()),
            None if self.values[row].is_finite() => exact(self.values[row]),
            None => String::new(),
        }
    }

    /// The first row with something that is neither a number nor missing.
    fn first_text(&self) -> Option<usize> {
        let is_text = |word: &str| !number::is_missing(word) && number::parse(word, Mark::Point).is_none();
        let words = self.words.as_ref()?;
        (0..self.values.len()).find(|&row| self.code(row).is_some_and(|code| is_text(words[code].trim())))
    }

    /// A code for each row, the words in the order in which they appear, and the first row of each.
    fn as_words(&self) -> (Vec<f64>, Vec<String>, Vec<usize>) {
        let (mut words, mut first_rows) = (Vec::new(), Vec::new());
        let (mut by_value, mut by_word) = (FxHashMap::default(), FxHashMap::default());
        let mut new_code = |row: usize| match self.cell(row) {
            cell if number::is_missing_text(&cell) => f64::NAN,
            cell => *by_word.entry(cell).or_insert_with_key(|cell: &String| {
                words.push(cell.clone());
                first_rows.push(row);
                words.len() as f64 - 1.0
            }),
        };
        let code = |(row, value): (usize, &f64)| *by_value.entry(value.to_bits()).or_insert_with(|| new_code(row));
        (self.values.iter().enumerate().map(code).collect(), words, first_rows)
    }
}
