//! Data for a model's `data` statements.

use std::path::PathBuf;
use std::sync::Arc;

use crate::compile::TableSource;
use crate::data::{Cells, Frame};

/// A table, from a file or from columns in memory. Missing cells, text and dates follow a file's rules in both.
///
/// ```
/// use qnsolve::{Model, Options, Table};
///
/// let table = Table::default()
///     .numbers("y", vec![1.0, 10.0, 3.0, f64::NAN])
///     .text("site", vec!["north".into(), "south".into()], [Some(0), Some(1), Some(0), None]);
/// let model = Model::formula("y ~ level[site]", table, "drop missing", &[]).compile()?;
/// let solution = model.solve(&Options::default())?;
/// assert!((solution.variable("level").unwrap()[0] - 2.0).abs() < 1e-10);
/// # Ok::<(), qnsolve::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Table(pub(super) TableSource);

impl Default for Table {
    /// With no columns yet.
    fn default() -> Table {
        Table(TableSource::Frame(Arc::default()))
    }
}

impl Table {
    /// A text file or a workbook, which is read when the model is compiled.
    pub fn file(path: impl Into<PathBuf>) -> Table {
        Table(TableSource::File(path.into()))
    }

    /// The contents of such a file.
    pub fn bytes(bytes: &[u8]) -> Table {
        Table(TableSource::Bytes(bytes.into()))
    }

    /// Adds a column, in which NaN and the infinities are missing. Columns take the place of any file.
    pub fn numbers(self, name: &str, values: Vec<f64>) -> Table {
        self.with(name, Cells { values: Arc::new(values), words: None })
    }

    /// Adds a column of text or of dates, with each row as a place in `words`. `None` is missing.
    pub fn text(self, name: &str, words: Vec<String>, rows: impl IntoIterator<Item = Option<usize>>) -> Table {
        let values = rows.into_iter().map(|place| place.map_or(f64::NAN, |place| place as f64)).collect();
        self.with(name, Cells { values: Arc::new(values), words: Some(Arc::new(words)) })
    }

    fn with(self, name: &str, cells: Cells) -> Table {
        let mut frame =
            if let TableSource::Frame(frame) = self.0 { Arc::unwrap_or_clone(frame) } else { Frame::default() };
        frame.columns.push((name.into(), cells));
        Table(TableSource::Frame(Arc::new(frame)))
    }
}
