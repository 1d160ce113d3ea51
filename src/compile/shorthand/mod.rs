//! A model written out from a table and a bare formula, such as `y ~ a*exp(-t/tau) + c`.

mod mentions;
mod reading;

use std::sync::Arc;

use super::compiler::{Parsed, compiling};
use super::loading::read_options;
use super::overrides::{Settings, TableSource};
use crate::data::{self, TableError, Wanted};
use crate::error::{Error, Result, Source, Span};
use crate::syntax::ast::{ExprKind, Statement, StatementKind};
use crate::syntax::parse_expression;
use mentions::{Mention, mentions};
use reading::{Reading, match_columns, quoted};

/// Enough to find the header.
const ROWS_PEEKED: usize = 20;

pub struct Shorthand<'s> {
    /// What follows `fit`. Further `fit` and `report` statements may come after it.
    pub formula: &'s str,
    pub file_name: &'s str,
    pub table: TableSource,
    /// What may follow the file's name in a `data` statement.
    pub table_options: &'s str,
    /// A parameter's name, and text such as `[0, inf]`.
    pub bounds: &'s [(String, String)],
}

impl Shorthand<'_> {
    /// The model. Tells `settings` where the table is, and how the formula was read.
    pub fn expand(&self, settings: &mut Settings) -> Result<Arc<Source>> {
        let formula = self.formula.trim();
        let has_keyword = formula.strip_prefix("fit ").is_some_and(|rest| !rest.trim_start().starts_with('~'));
        let source = Source::new("the formula", if has_keyword { formula.into() } else { format!("fit {formula}") });
        Parsed::recent(&source, Parsed::as_written)?.compiling(|statements| {
            let mentions = mentions(statements)?;
            let unused = |name: &str| {
                let is_taken =
                    |name: &String| formula.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name);
                std::iter::successors(Some(name.to_string()), |name| Some(format!("{name}_")))
                    .find(|name| !is_taken(name))
                    .unwrap_or_default()
            };
            let (table, mut notes) = (unused("d"), Vec::new());
            let data = format!("data {table} = {} {}", quoted(self.file_name), self.table_options);
            let headers = self.headers(&data, &mentions, settings)?;
            let reading = Reading {
                source: &source,
                columns: match_columns(&mentions, &headers, &mut notes)?,
                mentions: &mentions,
                headers: &headers,
            };
            let fits: Vec<_> = statements
                .iter()
                .filter_map(|statement| if let StatementKind::Fit(fit) = &statement.kind { Some(fit) } else { None })
                .collect();
            reading.ensure_subscripts(&settings.parameters.iter().map(|(name, _)| name).collect::<Vec<_>>())?;
            for fit in &fits {
                reading.ensure_columns(fit.observed.span, false)?;
                let has_no_left_side = matches!(fit.observed.kind, ExprKind::Number(_));
                reading.ensure_columns(fit.predicted.span, !has_no_left_side)?;
            }

            let (mut lines, mut levels_table) = (vec![data.trim_end().to_string()], table.clone());
            let parameters = reading.parameters();
            // A level that `where` leaves out needs no parameter.
            if let [fit] = fits[..]
                && let Some(condition) = &fit.condition
                && parameters.iter().any(|parameter| reading.axes(parameter, &table).contains("levels("))
            {
                levels_table = unused("kept");
                lines
                    .push(format!("data {levels_table} = {table} where {}", reading.rewritten(condition.span, &table)));
            }
            self.ensure_bounds(&parameters)?;
            for parameter in parameters {
                let (name, axes) = (&parameter.word, reading.axes(parameter, &levels_table));
                let bounds = self.bounds.iter().rfind(|(bounded, _)| bounded == name);
                lines.push(match bounds {
                    _ if settings.parameters.iter().any(|(set, _)| set == name) => format!("param {name}{axes} = 0"),
                    Some((_, bounds)) => format!("var {name}{axes} in {}", bounds.trim()),
                    None => format!("var {name}{axes}"),
                });
                let near = reading.near_column(name).filter(|_| name.chars().count() > 2);
                notes.extend(
                    near.map(|header| format!("`{name}` is a parameter, and not the column {}", data::quote(header))),
                );
            }
            lines.push(reading.rewritten(Span { start: 0, end: source.text.len() }, &table));
            settings.tables.push((table, self.table.clone()));
            settings.notes.extend(notes);
            Ok(Source::new(format!("fit of {}", self.file_name), lines.join("\n") + "\n"))
        })
    }

    fn headers(&self, data_statement: &str, mentions: &[Mention], settings: &Settings) -> Result<Vec<String>> {
        if let TableSource::Frame(frame) = &self.table
            && self.table_options.is_empty()
        {
            return Ok(frame.headers());
        }
        let source = Source::new("the table", data_statement);
        let mut options = compiling(&source, |statements| match statements {
            [Statement { kind: StatementKind::Data(source), .. }] => Ok(read_options(source, settings)),
            _ => Err(Error::new("these are more than options of the table")
                .hint("give options such as `skip 2 sheet \"Run 2\"`")),
        })?;
        options.rows = Some(options.rows.map_or(ROWS_PEEKED, |rows| rows.min(ROWS_PEEKED)));
        let names = mentions.iter().map(|mention| mention.word.clone()).collect();
        let wanted = Wanted { names, are_guesses: true, ..Wanted::default() };
        let table = match &self.table {
            TableSource::Frame(frame) => return Ok(frame.headers()),
            TableSource::Read(table) => return Ok(table.headers.clone()),
            other => other.read(self.file_name, &options, &wanted),
        };
        let place = |column: Option<usize>| column.and_then(|at| mentions.get(at)).map(|mention| mention.span);
        table.map(|table| table.headers).map_err(|TableError { error, column }| match place(column) {
            Some(span) => error.at(span),
            None => error.at(Span { start: 0, end: data_statement.len() }).in_source(&source),
        })
    }

    fn ensure_bounds(&self, parameters: &[&Mention]) -> Result<()> {
        for (name, text) in self.bounds {
            let names = || parameters.iter().map(|parameter| &*parameter.word);
            if !names().any(|known| known == name) {
                return Err(Error::new(format!("there is no parameter `{name}` to bound"))
                    .hint(format!("the parameters are {}", names().collect::<Vec<_>>().join(", "))));
            }
            let bounds = parse_expression(&Source::new("bounds", text));
            if !bounds.is_ok_and(|bounds| matches!(bounds.kind, ExprKind::List(ends) if ends.len() == 2)) {
                return Err(Error::new(format!("the bounds of `{name}` are not a lower and an upper one"))
                    .hint(format!("write `{name}=[0,1]`, or `{name}=[0,inf]` for no upper bound")));
            }
        }
        Ok(())
    }
}
