//! Models from text, files and bare formulas.

use std::panic::AssertUnwindSafe;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::model::Model;
use super::table::Table;
use crate::compile::{CompiledModel, Parsed, Setting, Settings, Shorthand, TableSource};
use crate::error::{Error, Result, Source};
use crate::run::read_model;
use crate::system::limits::Limits;
use crate::text::numbers::exact;

/// A model's text, with parameters, starts and data to be given from memory. A builder and its clones parse the text
/// once between them.
///
/// ```
/// use qnsolve::{Model, Options};
///
/// let model = Model::builder("data d = 'line.csv'; var a, b; fit d.y ~ a + b*d.t; report next = a + 3*b")
///     .column("d", "t", vec![0.0, 1.0, 2.0])
///     .column("d", "y", vec![1.0, 3.0, 5.0])
///     .compile()?;
/// let solution = model.solve(&Options::default())?;
/// assert!((solution.variable("b").unwrap()[0] - 2.0).abs() < 1e-10);
/// assert!((solution.reported("next").unwrap()[0].0 - 7.0).abs() < 1e-10);
/// # Ok::<(), qnsolve::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ModelBuilder {
    origin: Origin,
    settings: Settings,
}

#[derive(Clone, Debug)]
enum Origin {
    Text(Arc<Source>, Arc<AssertUnwindSafe<OnceLock<Result<Parsed>>>>),
    Formula { formula: String, table: Table, options: String, bounds: Vec<(String, String)> },
}

fn numbers(shape: &[usize], entries: Vec<f64>) -> Setting {
    Setting::Numbers { shape: shape.into(), entries: Arc::new(entries) }
}

impl ModelBuilder {
    fn new(source: Arc<Source>, settings: Settings) -> ModelBuilder {
        ModelBuilder { origin: Origin::Text(source, Arc::default()), settings }
    }

    /// Overrides a `param` that is a number.
    pub fn param(self, name: &str, value: f64) -> ModelBuilder {
        self.param_array(name, &[], vec![value])
    }

    /// Overrides a `param` with an array of the given shape, row by row.
    pub fn param_array(mut self, name: &str, shape: &[usize], entries: Vec<f64>) -> ModelBuilder {
        self.settings.parameters.push((name.into(), numbers(shape, entries)));
        self
    }

    /// Overrides a `param` as `--set` does: with a word if it is text, and otherwise with an expression.
    pub fn param_text(mut self, name: &str, text: &str) -> ModelBuilder {
        self.settings.parameters.push((name.into(), Setting::Text { flag: "the value of", text: text.into() }));
        self
    }

    /// Overrides the start of a variable: one value for all its entries, or one for each, row by row.
    pub fn start(mut self, name: &str, entries: Vec<f64>) -> ModelBuilder {
        self.settings.starts.push((name.into(), Setting::Entries(Arc::new(entries))));
        self
    }

    /// Holds a variable at a value, which is given as for [`ModelBuilder::start`].
    pub fn fix(mut self, name: &str, entries: Vec<f64>) -> ModelBuilder {
        self.settings.fixed.push((name.into(), Some(Setting::Entries(Arc::new(entries)))));
        self
    }

    /// Gives the table that a `data` statement names, in place of the statement's file.
    pub fn table(mut self, name: &str, table: Table) -> ModelBuilder {
        self.settings.tables.retain(|(known, _)| known != name);
        self.settings.tables.push((name.into(), table.0));
        self
    }

    /// Drops the rows in which a column that the model uses has no value.
    pub fn drop_missing(mut self) -> ModelBuilder {
        self.settings.drop_missing = true;
        self
    }

    /// Lifts the limits on the size of data, arrays and sums.
    pub fn no_limits(mut self) -> ModelBuilder {
        self.settings.limits = Limits::LIFTED;
        self
    }

    /// Gives a column of numbers of the table that a `data` statement names. The statement's file is then not read.
    pub fn column(mut self, table: &str, column: &str, values: Vec<f64>) -> ModelBuilder {
        let column = (column.to_string(), Arc::new(values));
        match self.settings.tables.iter_mut().find(|(name, _)| name == table) {
            Some((_, TableSource::Memory(columns))) => {
                columns.retain(|(name, _)| *name != column.0);
                columns.push(column);
            }
            _ => self.settings.tables.push((table.into(), TableSource::Memory(vec![column]))),
        }
        self
    }

    /// Compiles the model. Unless it came from a file, data files are looked for relative to the working directory.
    pub fn compile(self) -> Result<Model, Error> {
        let (ModelBuilder { origin, mut settings }, started) = (self, Instant::now());
        let compiled = match origin {
            Origin::Text(source, parsed) => {
                let parsed = parsed.get_or_init(|| Parsed::new(&source)).as_ref().map_err(Error::clone)?;
                CompiledModel::from_parsed(parsed, &settings)?
            }
            Origin::Formula { formula, table: Table(table), options, bounds } => {
                let file_name =
                    &if let TableSource::File(path) = &table { path.display().to_string() } else { "the table".into() };
                let shorthand =
                    Shorthand { formula: &formula, file_name, table, table_options: &options, bounds: &bounds };
                let parsed = Parsed::recent(&shorthand.expand(&mut settings)?, Parsed::new)?;
                CompiledModel::from_parsed(&parsed, &settings)?
            }
        };
        Ok(Model::new(compiled, started.elapsed().as_secs_f64()))
    }
}

impl Model {
    /// Prepares to compile a model with parameters, starts or data from memory.
    pub fn builder(text: &str) -> ModelBuilder {
        ModelBuilder::new(Source::new("model", text), Settings::default())
    }

    /// The same for a model's file or an `.nl` file. Data files are looked for beside it.
    pub fn from_file(path: impl AsRef<Path>) -> Result<ModelBuilder, Error> {
        let mut settings = Settings::default();
        Ok(ModelBuilder::new(read_model(path.as_ref(), &mut settings)?, settings))
    }

    /// The same for a fit such as `y ~ a*exp(-t/tau)`, in which a name is a column or else a parameter.
    ///
    /// `options` are those of a `data` statement, and each bound is a name with its lower and upper end.
    pub fn formula(formula: &str, table: Table, options: &str, bounds: &[(&str, f64, f64)]) -> ModelBuilder {
        let bound =
            |&(name, lower, upper): &(&str, f64, f64)| (name.into(), format!("[{}, {}]", exact(lower), exact(upper)));
        let (formula, options, bounds) = (formula.into(), options.into(), bounds.iter().map(bound).collect());
        ModelBuilder { origin: Origin::Formula { formula, table, options, bounds }, settings: Settings::default() }
    }
}
