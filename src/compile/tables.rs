//! Tables in expressions: their columns by name and by position.

use std::sync::Arc;

use super::compiler::Compiler;
use super::labels::{Origin, Words};
use super::names::{Global, Meaning};
use super::reads::{DataColumn, Reads, Role, Table};
use super::value::{Value, ensure_number};
use crate::data;
use crate::error::{Error, Result, Span};
use crate::graph::Node;
use crate::syntax::ast::{Expr, Name, Subscript};
use crate::system::limits::ensure_memory;

impl Compiler<'_> {
    pub fn define_table(&mut self, table: Table) {
        self.define(Global::new(&table.name, Meaning::Table(self.tables.len())));
        self.tables.push(table);
    }

    /// The number of the table that a name stands for here.
    pub fn table_named(&self, name: &str) -> Option<usize> {
        match self.global(name)?.meaning {
            Meaning::Table(table) if self.local(name).is_none() => Some(table),
            _ => None,
        }
    }

    /// Compiles something, and gives the columns that it read without counting them as read.
    pub fn reading<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<(T, Reads)> {
        let outer = std::mem::take(&mut self.reads);
        let result = work(self);
        let reads = std::mem::replace(&mut self.reads, outer);
        Ok((result?, reads))
    }

    /// Compiles an expression that sorts rows into groups.
    pub fn key(&mut self, expression: &Expr) -> Result<Value> {
        let (value, reads) = self.reading(|compiler| compiler.text_or_number(expression))?;
        self.reads.extend(reads.into_iter().map(|(column, _)| (column, Role::Key)));
        Ok(value)
    }

    /// Counts a new column as read, and gives its number.
    pub fn add_column(&mut self, column: DataColumn) -> usize {
        self.reads.insert((self.columns.len(), Role::Quantity));
        self.columns.push(Arc::new(column));
        self.columns.len() - 1
    }

    /// Gives a constant vector a name that a plot can put on its axis.
    pub fn name_vector(&mut self, name: &str, value: &Value) {
        if let (Node::Load(array, _), None) = (self.graph.node(value.body), &value.text)
            && self.graph.table(array).is_some()
        {
            self.vector_names.entry(array).or_insert_with(|| name.into());
        }
    }

    /// Refuses any missing cell in the columns that have been read.
    pub fn ensure_no_gaps(&self) -> Result<()> {
        self.reads.iter().try_for_each(|&(column, _)| self.columns[column].ensure_present(|_| true))
    }

    pub fn table_of(&self, table: &Name, column: Option<&str>) -> Result<usize> {
        let name = &table.text;
        let error = match self.global(name).map(|global| &global.meaning) {
            Some(&Meaning::Table(table)) => return Ok(table),
            Some(_) if column == Some("T") => {
                Error::new(format!("`{name}` is not a table")).hint(format!("write `transpose({name})`"))
            }
            Some(_) => Error::new(format!("`{name}` is not a table, so it has no columns"))
                .hint("multiply with `*`, and index with `[…]`"),
            None if let Some(column) =
                column.filter(|_| matches!(&**name, "np" | "numpy" | "math" | "jnp" | "Math")) =>
            {
                Error::new(format!("unknown name `{name}`")).hint(format!("write just `{}`", column.to_lowercase()))
            }
            None if self.defined_in_file.contains(&&**name) => self.unknown_name(name),
            None => Error::new(format!("unknown table `{name}`"))
                .hint(format!("read it first, with `data {name} = \"file.csv\"`")),
        };
        Err(error.at(table.span))
    }

    pub fn column(&mut self, table: &Name, column: &Name) -> Result<Value> {
        let table = self.table_of(table, Some(&column.text))?;
        let position =
            data::find_column(&self.tables[table].file.headers, &column.text).map_err(|error| error.at(column.span))?;
        let value = self.column_at(table, position, column.span)?;
        Ok(self.reopened(&value))
    }

    fn column_at(&mut self, number: usize, position: usize, span: Span) -> Result<Value> {
        let table = &self.tables[number];
        if let Some((column, value)) = table.columns.get(&position) {
            self.reads.insert((*column, Role::Quantity));
            return Ok(value.clone());
        }
        let whole = table.file.column_at(position).ok_or_else(|| {
            Error::new("only the columns that the model itself uses are read").at(span).hint("use it in the model")
        })?;
        let values = match &table.rows {
            Some(_) if whole.values.len() != table.file.rows => return Err(uneven_columns(&table.name)),
            Some(rows) => Arc::new(rows.iter().map(|&row| whole.values[row]).collect()),
            None => whole.values.clone(),
        };
        let words = whole.text.clone().map(|text| Arc::new(Words { text, day_first: table.day_first }));
        let header = Some(&table.file.headers[position]).filter(|header| !header.is_empty());
        let column = DataColumn {
            table: Some(table.name.clone()),
            position,
            name: header.cloned().unwrap_or_else(|| format!("column {}", position + 1)),
            values: values.clone(),
            words: words.clone(),
            rows: table.rows.clone(),
            gaps: whole.gaps.clone().map(|gaps| (gaps, span)),
        };
        let value = Value { text: words, ..self.constant_value(values.clone(), &[values.len()]) };
        self.name_vector(&column.name, &value);
        let column = self.add_column(column);
        self.tables[number].columns.insert(position, (column, value.clone()));
        Ok(value)
    }

    /// What `d[rows, columns]` takes its entries from, and the subscripts that are left to apply to it. Only the
    /// columns that it reaches count as read.
    pub fn table_array<'s>(
        &mut self,
        table: usize,
        span: Span,
        subscripts: &'s [Subscript],
    ) -> Result<(Value, &'s [Subscript])> {
        let width = self.tables[table].file.headers.len();
        let (rows, columns) = (&Subscript::All, subscripts.get(1).unwrap_or(&Subscript::All));
        // The subscript is tried on a row that holds the positions themselves.
        let row = self.constant_value(Arc::new((0..width).map(|at| at as f64).collect()), &[1, width]);
        let positions = self.subscripted(&row, span, &[rows, columns])?;
        let only_row = [(positions.axes[0], self.graph.constant(0.0))];
        let position = self.graph.substitute(positions.body, &only_row);
        let constant = self.graph.as_constant(position).filter(|position| !position.is_nan());
        if let (Some(position), 1, 2) = (constant, positions.axes.len(), subscripts.len()) {
            return Ok((self.column_at(table, position as usize, span)?, &subscripts[..1]));
        }
        let is_reached = self.known_guard();
        let positions = self.graph.select_or(is_reached, position, f64::NAN);
        let (reached, mut is_used) = (self.values_of(positions)?, vec![false; width]);
        reached.iter().filter(|position| !position.is_nan()).for_each(|&position| is_used[position as usize] = true);
        Ok((self.matrix_of(table, (0..width).filter(|&position| is_used[position]).collect(), span)?, subscripts))
    }

    /// The columns from the first to the last of `positions`, with zeros for any others between them.
    fn matrix_of(&mut self, table: usize, positions: Vec<usize>, span: Span) -> Result<Value> {
        let mut columns = Vec::new();
        for &position in &positions {
            let column = ensure_number(self.column_at(table, position, span)?).map_err(|error| error.at(span))?;
            columns.push(self.entries(&column)?);
        }
        if let Some(matrix) = self.tables[table].matrices.get(&positions) {
            return Ok(matrix.clone());
        }
        let (rows, first) = (self.tables[table].len(), positions.first().copied().unwrap_or(0));
        let width = positions.last().map_or(0, |last| last + 1 - first);
        self.limits.allow_array(rows as f64 * width as f64)?;
        ensure_memory(rows as f64 * width as f64, "these columns as a matrix")?;
        let mut entries = vec![0.0; rows * width];
        for (position, column) in positions.iter().zip(columns) {
            if column.len() != rows {
                return Err(uneven_columns(&self.tables[table].name));
            }
            entries
                .iter_mut()
                .skip(position - first)
                .step_by(width)
                .zip(column.iter())
                .for_each(|(entry, &value)| *entry = value);
        }
        let origins = [Origin::Index(1.0), Origin::Index(first as f64 + 1.0)].into();
        let matrix = Value { origins, ..self.constant_value(Arc::new(entries), &[rows, width]) };
        self.tables[table].matrices.insert(positions, matrix.clone());
        Ok(matrix)
    }
}

fn uneven_columns(table: &str) -> Error {
    Error::new(format!("the columns of `{table}` differ in length")).hint("give each column a value for every row")
}
