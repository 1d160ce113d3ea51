//! A model's tables and columns, and which columns an expression reads. A missing cell is a fault only in a row that
//! is needed, and results show the columns that a fit used.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::labels::{Words, spell};
use super::value::Value;
use crate::data::{self, Gaps};
use crate::error::{Result, Span};

pub struct Table {
    pub name: String,
    pub file: Arc<data::Table>,
    /// The file's rows that are in the table, if some are not.
    pub rows: Option<Arc<Vec<usize>>>,
    pub day_first: Option<bool>,
    /// Those that have been used, by position: each one's number among all columns, and its value.
    pub columns: FxHashMap<usize, (usize, Value)>,
    /// By the positions of the columns that they hold.
    pub matrices: FxHashMap<Vec<usize>, Value>,
}

impl Table {
    pub fn new(name: &str, file: Arc<data::Table>, rows: Option<Vec<usize>>, day_first: Option<bool>) -> Table {
        let (columns, matrices) = Default::default();
        Table { name: name.into(), file, rows: rows.map(Arc::new), day_first, columns, matrices }
    }

    pub fn len(&self) -> usize {
        self.rows.as_ref().map_or(self.file.rows, |rows| rows.len())
    }

    /// How a model writes the column that `name` may have been meant for.
    pub fn spelling_of(&self, name: &str) -> Option<String> {
        let headers = || self.file.headers.iter().map(String::as_str);
        if headers().any(|header| data::is_same_name(header, name)) {
            return Some(format!("{}.{name}", self.name));
        }
        data::name_with_unit(headers(), name)
            .filter(|_| name.len() > 1)
            .map(|header| format!("{}.{header:?}", self.name))
    }
}

/// A column of a table, or a `param` that is a vector.
#[derive(Debug)]
pub struct DataColumn {
    pub table: Option<String>,
    /// In its table.
    pub position: usize,
    pub name: String,
    pub values: Arc<Vec<f64>>,
    pub words: Option<Arc<Words>>,
    /// The row of the file that each value is from, if some are left out.
    pub rows: Option<Arc<Vec<usize>>>,
    /// Those of the file's column, with the place where the model first mentions it.
    pub gaps: Option<(Gaps, Span)>,
}

impl DataColumn {
    pub fn file_row(&self, row: usize) -> usize {
        self.rows.as_ref().map_or(row, |rows| rows[row])
    }

    pub fn cell(&self, row: usize) -> String {
        spell(self.words.as_deref(), self.values[row])
    }

    /// Refuses a missing cell in a row that `is_needed`.
    pub fn ensure_present(&self, is_needed: impl Fn(usize) -> bool) -> Result<()> {
        let Some((gaps, span)) = &self.gaps else { return Ok(()) };
        let own_row = |row: usize| self.rows.as_ref().map_or(Some(row), |rows| rows.binary_search(&row).ok());
        gaps.refuse(|row| own_row(row).is_some_and(&is_needed)).map_err(|error| error.at(*span))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Quantity,
    /// In a subscript or a test for equality, where it sorts rows into groups.
    Key,
}

/// Columns by their numbers in the compiler's list.
pub type Reads = BTreeSet<(usize, Role)>;
