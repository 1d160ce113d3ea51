//! `where`: the rows for which a condition holds.

use super::compiler::Compiler;
use super::reads::{DataColumn, Reads, Table};
use super::value::Value;
use crate::data;
use crate::error::{Error, Result};
use crate::graph::{Binary, Unary};
use crate::syntax::ast::{Expr, Name};
use crate::text::numbers::{counted, exact};

impl Compiler<'_> {
    /// The condition of a `where`. A missing cell equals nothing and is neither above nor below anything.
    pub fn row_condition(&mut self, condition: &Expr) -> Result<(Value, Reads)> {
        let (value, reads) = self.reading(|compiler| compiler.expression(condition))?;
        if self.graph.is_varying(value.body) {
            return Err(Error::new("the condition of a `where` may not depend on a variable")
                .at(condition.span)
                .hint("choose rows by their data; `loss huber(c)` plays down the rows that fit badly"));
        }
        let (zero, size) = (self.graph.constant(0.0), self.graph.unary(Unary::Abs, value.body));
        let truth = value.with_body(self.graph.binary(Binary::Less, zero, size));
        let holds = self.entries(&truth)?;
        if !holds.contains(&1.0) {
            let shown = reads.first().and_then(|&(column, _)| describe_range(&self.columns[column]));
            return Err(Error::new(format!(
                "no row is left: {} holds for none of {}",
                self.quote(condition.span),
                counted(holds.len(), "row")
            ))
            .at(condition.span)
            .hint(shown.unwrap_or_else(|| "check the condition against the data".into())));
        }
        let columns: Vec<&DataColumn> = reads
            .iter()
            .map(|&(column, _)| &*self.columns[column])
            .filter(|column| column.gaps.is_some() && column.values.len() == holds.len())
            .collect();
        let doubtful = || (0..holds.len()).filter(|&row| columns.iter().any(|column| column.values[row].is_nan()));
        let (count, kept) = (doubtful().count(), doubtful().filter(|&row| holds[row] == 1.0).count());
        if count > 0 {
            let (text, rows) = (self.quote(condition.span), counted(count, "row"));
            self.note(format!("{text} meets a missing value in {rows}, and keeps {kept} of those"));
        }
        Ok((truth, reads))
    }

    /// The rows of a table for which a condition holds, under a new name.
    pub fn subset(&mut self, name: &str, table: &Name, condition: &Expr) -> Result<Table> {
        let table = self.table_of(table, None)?;
        let ((holds, _), len) = (self.row_condition(condition)?, self.tables[table].len());
        let shape = self.shape(&holds);
        if !shape.is_empty() && shape != [len] {
            let name = &self.tables[table].name;
            return Err(Error::new(format!(
                "`{name}` has {}, but this condition is {}",
                counted(len, "row"),
                self.describe(&holds)
            ))
            .at(condition.span)
            .hint(format!("build the condition from the columns of `{name}`")));
        }
        let (holds, table) = (self.entries(&holds)?, &self.tables[table]);
        let kept = (0..len).filter(|&row| holds[row.min(holds.len() - 1)] == 1.0);
        let rows = kept.map(|row| table.rows.as_ref().map_or(row, |rows| rows[row])).collect();
        Ok(Table::new(name, table.file.clone(), Some(rows), table.day_first))
    }
}

fn describe_range(column: &DataColumn) -> Option<String> {
    let present = || column.values.iter().copied().filter(|value| !value.is_nan() && column.words.is_none());
    let (low, high) = (present().reduce(f64::min)?, present().reduce(f64::max)?);
    Some(format!("{} runs from {} to {}", data::quote(&column.name), exact(low), exact(high)))
}
