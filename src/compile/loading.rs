//! `data` statements. Only the columns that the model uses are read.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::names::{children, expressions};
use super::overrides::{Settings, TableSource};
use super::text::time_unit;
use crate::data::{self, ReadOptions, TableError, Wanted};
use crate::error::{Error, Result, Span};
use crate::syntax::ast::{DataSource, Expr, ExprKind, Name, Statement, StatementKind, Subscript};

/// The columns of a table and of its subsets that a model uses, and where it first mentions each name.
pub fn wanted_columns(table: &str, statements: &[Statement], with_checks: bool) -> (Wanted, Vec<Span>) {
    let mut tables = vec![table];
    let mut own_functions = Vec::new();
    for statement in statements {
        match &statement.kind {
            StatementKind::Subset { name, table, .. } if tables.contains(&&*table.text) => tables.push(&name.text),
            StatementKind::Function { name, .. } if time_unit(&name.text).is_some() => own_functions.push(&name.text),
            _ => {}
        }
    }
    let own_column = |expression: &'_ Expr| match &expression.kind {
        ExprKind::Column { table, column } if tables.contains(&&*table.text) => Some(column.clone()),
        _ => None,
    };
    let is_used = |statement: &&Statement| with_checks || !matches!(statement.kind, StatementKind::Check { .. });
    let mut pending: Vec<&Expr> =
        statements.iter().filter(is_used).flat_map(|statement| expressions(&statement.kind)).collect();
    let (mut wanted, mut names) = (Wanted::default(), Vec::<Name>::new());
    while let Some(expression) = pending.pop() {
        names.extend(own_column(expression));
        match &expression.kind {
            ExprKind::Index { array, subscripts } if matches!(&array.kind, ExprKind::Name(name) if tables.contains(&&**name)) =>
            {
                let every = || vec![EVERY_COLUMN];
                wanted.positions.extend(subscripts.get(1).and_then(written_positions).unwrap_or_else(every));
            }
            ExprKind::Call { function, arguments }
                if time_unit(&function.text).is_some() && !own_functions.contains(&&function.text) =>
            {
                wanted.as_text.extend(arguments.iter().filter_map(own_column).map(|column| column.text));
            }
            _ => {}
        }
        pending.extend(children(expression));
    }
    names.sort_by_key(|name| name.span.start);
    let mut seen = rustc_hash::FxHashSet::default();
    names.retain(|name| seen.insert(name.text.clone()));
    let spans;
    (wanted.names, spans) = names.into_iter().map(|name| (name.text, name.span)).unzip();
    (wanted, spans)
}

const EVERY_COLUMN: Range<usize> = 0..usize::MAX;

/// The columns that a subscript names, counted from 0, if it gives them as plain numbers.
fn written_positions(subscript: &Subscript) -> Option<Vec<Range<usize>>> {
    let number =
        |expression: &Expr| if let ExprKind::Number(number) = expression.kind { Some(number as usize) } else { None };
    let range = |first: &Expr, last: &Expr| Some(number(first)?.saturating_sub(1)..number(last)?);
    match subscript {
        Subscript::At(Expr { kind: ExprKind::List(items), .. }) => items.iter().map(|item| range(item, item)).collect(),
        Subscript::At(only) => range(only, only).map(|range| vec![range]),
        Subscript::Range(first, last) => range(first, last).map(|range| vec![range]),
        Subscript::All => None,
    }
}

pub fn read_options(source: &DataSource, settings: &Settings) -> ReadOptions {
    ReadOptions {
        skip: source.skip,
        rows: source.rows,
        columns: source.columns.as_ref().map(|names| names.iter().map(|name| name.text.clone()).collect()),
        sheet: source.sheet.clone(),
        decimal: source.decimal,
        drop_missing: source.drop_missing || settings.drop_missing,
        max_bytes: settings.limits.data_bytes,
    }
}

impl TableSource {
    /// Messages call bytes by `name`.
    pub(super) fn read(&self, name: &str, options: &ReadOptions, wanted: &Wanted) -> Result<data::Table, TableError> {
        match self {
            TableSource::Read(table) => Ok((**table).clone()),
            TableSource::Memory(columns) => Ok(data::Table::from_memory(columns)),
            TableSource::Frame(frame) => frame.read(wanted),
            TableSource::Bytes(bytes) => data::parse(bytes.to_vec(), name, options, wanted),
            TableSource::File(path) => data::read(path, options, wanted),
        }
    }
}

/// The table, and the file that it came from.
pub fn load(
    source: &DataSource,
    statements: &[Statement],
    settings: &Settings,
) -> Result<(Arc<data::Table>, Option<PathBuf>)> {
    let (wanted, mentions) = wanted_columns(&source.name.text, statements, settings.with_checks);
    let options = read_options(source, settings);
    let given =
        settings.tables.iter().rev().find(|(name, _)| *name == source.name.text).map(|(_, table)| table.clone());
    let embedded =
        settings.embedded_files.and_then(|find| find(&source.path.text)).map(|bytes| TableSource::Bytes(bytes.into()));
    let (table, file) =
        match given.or(embedded).unwrap_or_else(|| TableSource::File(settings.folder.join(&source.path.text))) {
            TableSource::Read(table) => return Ok((table, None)),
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
            other => (other.read(&source.path.text, &options, &wanted), None),
        };
    let place = |column: Option<usize>| column.and_then(|at| mentions.get(at).copied()).unwrap_or(source.path.span);
    Ok((Arc::new(table.map_err(|TableError { error, column }| error.at(place(column)))?), file))
}

/// Those of the wanted columns that a table has.
pub fn load_some(table: &TableSource, mut wanted: Wanted, settings: &Settings) -> Result<data::Table> {
    let options = ReadOptions { max_bytes: settings.limits.data_bytes, ..ReadOptions::default() };
    let read = |wanted: &Wanted| table.read("the table", &options, wanted);
    let headers = read(&wanted).map_err(|refusal| refusal.error)?.headers;
    wanted.names.retain(|name| data::find_column(&headers, name).is_ok());
    wanted.are_guesses = false;
    read(&wanted).map_err(|refusal| refusal.error)
}
