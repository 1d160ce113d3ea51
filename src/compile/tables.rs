//! `data` statements. Only the columns that the model uses are read.

use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::compiler::Compiler;
use super::names::{Meaning, children, range_ends};
use super::overrides::{Settings, TableSource};
use super::value::Value;
use crate::data::{self, ReadOptions, TableError};
use crate::error::{Error, Result};
use crate::syntax::ast::{DataSource, Expr, ExprKind, Name, Statement, StatementKind};

pub type Columns = Vec<(String, Arc<Vec<f64>>)>;

pub struct LoadedTable {
    pub columns: Columns,
    pub file: Option<PathBuf>,
    pub dropped_rows: usize,
    pub notes: Vec<String>,
}

fn expressions(statement: &StatementKind, with_checks: bool) -> Vec<&Expr> {
    match statement {
        StatementKind::Param { axes, value, .. } | StatementKind::Let { axes, value, .. } => {
            range_ends(axes).chain([value]).collect()
        }
        StatementKind::Var { axes, start, bounds, .. } => {
            range_ends(axes).chain(start).chain(bounds.iter().flat_map(|(lower, upper)| [lower, upper])).collect()
        }
        StatementKind::Function { body: value, .. } | StatementKind::Objective { value, .. } => vec![value],
        StatementKind::Fit { observed, predicted, sigma } => [observed, predicted].into_iter().chain(sigma).collect(),
        StatementKind::Check { left, right, .. } if with_checks => vec![left, right],
        _ => Vec::new(),
    }
}

/// The first mention of each column of `table`.
fn used_columns<'s>(table: &str, statements: &'s [Statement], with_checks: bool) -> Vec<&'s Name> {
    let mut pending: Vec<&Expr> =
        statements.iter().flat_map(|statement| expressions(&statement.kind, with_checks)).collect();
    let mut used = Vec::new();
    while let Some(expression) = pending.pop() {
        match &expression.kind {
            ExprKind::Column { table: owner, column } if owner.text == table => used.push(column),
            _ => pending.extend(children(expression)),
        }
    }
    used.sort_by_key(|column| column.span.start);
    let mut seen = rustc_hash::FxHashSet::default();
    used.retain(|column| seen.insert(&column.text));
    used
}

pub fn load(source: &DataSource, statements: &[Statement], settings: &Settings) -> Result<LoadedTable> {
    let used = used_columns(&source.name.text, statements, settings.with_checks);
    let wanted: Vec<String> = used.iter().map(|column| column.text.clone()).collect();
    let options = ReadOptions {
        skip: source.skip,
        rows: source.rows,
        columns: source.columns.as_ref().map(|names| names.iter().map(|name| name.text.clone()).collect()),
        sheet: source.sheet.clone(),
        decimal: source.decimal,
        drop_missing: source.drop_missing || settings.drop_missing,
        max_bytes: settings.limits.data_bytes,
    };
    let given =
        settings.tables.iter().rev().find(|(name, _)| *name == source.name.text).map(|(_, table)| table.clone());
    let embedded = settings.embedded_files.and_then(|find| find(&source.path.text)).map(TableSource::Embedded);
    let (table, file) =
        match given.or(embedded).unwrap_or_else(|| TableSource::File(settings.folder.join(&source.path.text))) {
            TableSource::Memory(columns) => return from_memory(&columns, &used),
            TableSource::Embedded(bytes) => (data::parse(bytes.to_vec(), &source.path.text, &options, &wanted), None),
            TableSource::File(path) if !path.exists() && crate::catalogue::data_file(&source.path.text).is_some() => {
                let hint = format!(
                    "put your data there, or write the example's with `qnsolve models {0} > {0}`",
                    source.path.text
                );
                return Err(Error::new(format!("cannot read {}: there is no such file", path.display()))
                    .at(source.path.span)
                    .hint(hint));
            }
            TableSource::File(path) => (data::read(&path, &options, &wanted), Some(path)),
        };
    let table =
        table.map_err(|TableError { error, column }| error.at(column.map_or(source.path.span, |at| used[at].span)))?;
    let columns = wanted.into_iter().zip(table.columns.into_iter().map(Arc::new)).collect();
    Ok(LoadedTable { columns, file, dropped_rows: table.dropped_rows, notes: table.notes })
}

fn from_memory(columns: &Columns, used: &[&Name]) -> Result<LoadedTable> {
    let headers: Vec<String> = columns.iter().map(|(name, _)| name.clone()).collect();
    let find = |name: &&Name| {
        let found = data::find_column(&headers, &name.text).map_err(|error| error.at(name.span))?;
        Ok((name.text.clone(), columns[found].1.clone()))
    };
    Ok(LoadedTable {
        columns: used.iter().map(find).collect::<Result<_>>()?,
        file: None,
        dropped_rows: 0,
        notes: Vec::new(),
    })
}

impl Compiler<'_> {
    pub fn table_columns(&mut self, columns: &Columns) -> FxHashMap<String, Value> {
        columns
            .iter()
            .map(|(name, values)| (name.clone(), self.constant_value(values.clone(), &[values.len()])))
            .collect()
    }

    pub fn column(&mut self, table: &Name, column: &Name) -> Result<Value> {
        let name = &table.text;
        let error = match self.global(name).map(|global| &global.meaning) {
            Some(Meaning::Table(columns)) if let Some(value) = columns.get(&column.text).cloned() => {
                return Ok(self.reopened(&value));
            }
            Some(Meaning::Table(_)) => {
                Error::new("only the columns that the model itself uses are read").hint("use it in the model")
            }
            Some(_) if column.text == "T" => {
                Error::new(format!("`{name}` is not a table")).hint(format!("write `transpose({name})`"))
            }
            Some(_) => Error::new(format!("`{name}` is not a table, so it has no columns"))
                .hint("multiply with `*`, and index with `[…]`"),
            None if matches!(&**name, "np" | "numpy" | "math" | "jnp" | "Math") => {
                Error::new(format!("unknown name `{name}`"))
                    .hint(format!("write just `{}`", column.text.to_lowercase()))
            }
            None if self.defined_in_file.contains(&&**name) => self.unknown_name(name),
            None => Error::new(format!("unknown table `{name}`"))
                .hint(format!("read it first, with `data {name} = \"file.csv\"`")),
        };
        Err(error.at(table.span))
    }
}
