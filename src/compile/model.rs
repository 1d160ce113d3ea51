//! A compiled model, and why it is undefined where it is.

use std::path::PathBuf;
use std::sync::Arc;

use super::builder::Builder;
use super::checks::Identity;
use super::compiler::{Parsed, compiling};
use super::constraints::Constraints;
use super::diagnose::UNDEFINED_HINT;
use super::fit::Fit;
use super::formulas::{Formulas, Quantity};
use super::labels::{Variable, entry_name};
use super::overrides::{Settings, TableSource, ensure_declared, ensure_parameters};
use crate::error::{Error, Result, Source};
use crate::eval::Function;
use crate::graph::ArrayId;
use crate::objective::Bounds;
use crate::syntax::ast::{Statement, StatementKind};

/// The values that `report` statements name, as one list.
pub struct Reported {
    pub names: Vec<Variable>,
    pub(super) formulas: Arc<Formulas>,
    pub(super) array: ArrayId,
}

impl Reported {
    pub fn quantity(&self) -> Result<Quantity<'_>> {
        self.formulas.quantity(|_| self.array)
    }
}

pub struct CompiledModel {
    pub source: Arc<Source>,
    /// The objective to minimise, which for `maximize` is the user's negated.
    pub function: Arc<Function>,
    pub maximize: bool,
    /// If not, the model is a system of constraints, and its function is 0.
    pub has_objective: bool,
    /// Whether a `minimize` does what a `fit` would.
    pub is_plain_sum_of_squares: bool,
    pub variables: Vec<Variable>,
    pub start: Vec<f64>,
    /// Whether the model or the settings gave each entry its start.
    pub has_start: Vec<bool>,
    pub bounds: Option<Arc<Bounds>>,
    pub constraints: Option<Constraints>,
    pub fit: Option<Fit>,
    pub reported: Option<Reported>,
    /// Empty unless the settings asked for them.
    pub checks: Vec<Identity>,
    /// Each `param`'s entries, row by row.
    pub parameters: Vec<(String, Arc<Vec<f64>>)>,
    /// What the user should be told, such as a start that was moved inside its bounds.
    pub notes: Vec<String>,
    /// By the names of their tables.
    pub data_files: Vec<(String, PathBuf)>,
    pub dropped_rows: usize,
    /// As given, but with the tables in memory.
    pub settings: Settings,
}

impl CompiledModel {
    pub fn new(source: &Arc<Source>, settings: &Settings) -> Result<CompiledModel> {
        CompiledModel::from_parsed(&Parsed::new(source)?, settings)
    }

    pub fn from_parsed(parsed: &Parsed, settings: &Settings) -> Result<CompiledModel> {
        parsed.compiling(|statements| {
            ensure_no_method(statements)?;
            ensure_parameters(&settings.parameters, statements)?;
            ensure_declared(settings.tables.iter().map(|(name, _)| name), statements, "data")?;
            let targets =
                settings.starts.iter().map(|(name, _)| name).chain(settings.fixed.iter().map(|(name, _)| name));
            ensure_declared(targets, statements, "var")?;
            let mut builder = Builder::new(&parsed.source, statements, settings, None);
            builder.run(statements.iter())?;
            builder.finish()
        })
    }

    pub fn entry_name(&self, place: usize) -> String {
        entry_name(&self.variables, place)
    }

    /// The vector of data whose entries share the most leading digits, if they share enough to cost accuracy.
    pub fn data_with_an_offset(&self) -> Option<&str> {
        /// Two shared digits cost a parabola eight in its Hessian.
        const LEAST_OFFSET: f64 = 100.0;
        let tables = self
            .settings
            .tables
            .iter()
            .filter_map(|(_, table)| if let TableSource::Read(table) = table { Some(table) } else { None });
        let columns = tables.flat_map(|table| {
            table
                .columns
                .iter()
                .filter(|column| column.text.is_none())
                .map(|column| (&table.headers[column.position], &column.values))
        });
        let offset = |entries: &[f64]| {
            let (low, high) = entries
                .iter()
                .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &entry| (low.min(entry), high.max(entry)));
            low.abs().min(high.abs()) / (high - low)
        };
        let offsets = self
            .parameters
            .iter()
            .map(|(name, entries)| (name, entries))
            .chain(columns)
            .map(|(name, entries)| (offset(entries), name));
        offsets
            .filter(|(offset, _)| (LEAST_OFFSET..f64::INFINITY).contains(offset))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, name)| &**name)
    }

    /// Says why the objective is not finite at `x`, by compiling the model again with the variables as constants.
    pub fn explain_undefined(&self, x: &[f64], at: &str) -> Error {
        self.traced(x, |builder| builder.trace_undefined(self.fit.as_ref(), at))
    }

    /// Likewise for a row of the constraints.
    pub fn explain_undefined_row(&self, x: &[f64], constraints: &Constraints, row: usize, at: &str) -> Error {
        let (number, entry) = constraints.locate(row);
        let group = &constraints.groups[number];
        let claim = format!("the constraint `{}` is undefined {at}", group.entry_name(entry));
        self.traced(x, |builder| {
            builder.run_definitions()?;
            let traced = match builder.statements.iter().find(|statement| statement.span == group.span) {
                Some(Statement { kind: StatementKind::Constraint(constraint), .. }) => {
                    builder.compiler.trace_undefined_constraint(constraint, group.keys(entry), &claim)?
                }
                _ => None,
            };
            Ok(traced.unwrap_or_else(|| Error::new(claim.clone()).at(group.span).hint(UNDEFINED_HINT)))
        })
    }

    fn traced(&self, x: &[f64], trace: impl FnOnce(&mut Builder) -> Result<Error>) -> Error {
        let traced = compiling(&self.source, |statements| {
            let settings = Settings { with_checks: false, ..self.settings.clone() };
            Err::<(), _>(trace(&mut Builder::new(&self.source, statements, &settings, Some(x)))?)
        });
        traced.expect_err("tracing always ends in an error")
    }
}

/// Comes first, since a method's names mean nothing in a model and would be blamed instead.
fn ensure_no_method(statements: &[Statement]) -> Result<()> {
    use StatementKind::{Direction, Hessian, Inverse, Next, Search, State, Update};
    let Some(misplaced) = statements.iter().find(|statement| {
        matches!(
            statement.kind,
            Update { .. } | Inverse { .. } | Hessian { .. } | State { .. } | Next { .. } | Direction(_) | Search(_)
        )
    }) else {
        return Ok(());
    };
    Err(Error::new("this statement belongs in a method file, not in a model")
        .at(misplaced.span)
        .hint("run a method as `qnsolve MODEL --method FILE.qnm`"))
}
