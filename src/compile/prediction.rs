//! A fit's predictions for new rows.
//!
//! The model is compiled as it was fitted, its table is exchanged, and what the prediction needs is compiled again. A
//! single number that comes from the data, such as `mean(d.x)`, keeps its value, except at the end of a range.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::builder::Builder;
use super::compiler::{Compiler, compiling};
use super::formulas::Formulas;
use super::loading::{self, wanted_columns};
use super::model::CompiledModel;
use super::names::{children, defined_names, expressions, range_ends};
use super::overrides::{Setting, Settings, TableSource};
use super::reads::{DataColumn, Table};
use super::value::Value;
use crate::data::{self, Wanted};
use crate::error::{Error, Result, Span};
use crate::graph::Domain;
use crate::syntax::ast::{Expr, ExprKind, Statement, StatementKind, Subscript};
use crate::text::numbers::counted;

/// The expressions that were single constants in the fit.
#[derive(Default)]
pub struct FittedNumbers {
    /// By their place. In a function's body, the calls that led there come before it.
    values: FxHashMap<Vec<Span>, Value>,
    calls: Vec<Span>,
    /// Expressions that were ever anything else.
    others: FxHashSet<Span>,
    /// Those that take their values from the new rows all the same. `None` until those are in place.
    renewed: Option<FxHashSet<Span>>,
}

impl Compiler<'_> {
    pub fn as_fitted(&mut self, expression: &Expr) -> Result<Value> {
        let Some(numbers) = &mut self.fitted_numbers else { return self.dispatch(expression) };
        let calls = if self.scope.visible.is_some() { &numbers.calls[..] } else { &[] };
        let (place, depth) = ([calls, &[expression.span]].concat(), numbers.calls.len());
        if numbers.renewed.as_ref().is_some_and(|renewed| !renewed.contains(&expression.span))
            && let Some(value) = numbers.values.get(&place)
        {
            return Ok(value.clone());
        }
        numbers.calls.extend(matches!(expression.kind, ExprKind::Call { .. }).then_some(expression.span));
        let value = self.dispatch(expression);
        let Some(numbers) = &mut self.fitted_numbers else { return value };
        numbers.calls.truncate(depth);
        let value = value?;
        let is_constant = !self.graph.is_varying(value.body) && self.graph.domain(value.body) == Domain::SCALAR;
        match numbers.renewed {
            Some(_) => {}
            None if is_constant && value.is_scalar() && value.text.is_none() => {
                _ = numbers.values.insert(place, value.clone())
            }
            None => _ = numbers.others.insert(expression.span),
        }
        Ok(value)
    }
}

/// What has to be compiled again for a prediction.
#[derive(Default)]
struct Needs<'a> {
    names: FxHashSet<&'a str>,
    renewed: FxHashSet<Span>,
}

impl<'a> Needs<'a> {
    fn visit(&mut self, expression: &'a Expr, is_renewed: bool, kept: &FxHashSet<Span>) {
        if is_renewed {
            self.renewed.insert(expression.span);
        } else if kept.contains(&expression.span) {
            return;
        }
        match &expression.kind {
            ExprKind::Name(name) => _ = self.names.insert(name),
            ExprKind::Call { function, .. } => _ = self.names.insert(&function.text),
            ExprKind::Generator { axes, .. } => range_ends(axes).for_each(|end| self.visit(end, true, kept)),
            ExprKind::Index { subscripts, .. } => {
                for subscript in subscripts {
                    if let Subscript::Range(first, last) = subscript {
                        [first, last].into_iter().for_each(|end| self.visit(end, true, kept));
                    }
                }
            }
            _ => {}
        }
        children(expression).into_iter().for_each(|child| self.visit(child, is_renewed, kept));
    }

    /// The definitions that `predicted` depends on, in order.
    fn definitions(
        &mut self,
        predicted: &'a Expr,
        statements: &'a [Statement],
        numbers: &FittedNumbers,
    ) -> Vec<&'a Statement> {
        use StatementKind::{Function, Let, Ode, Param};
        let spans = numbers.values.keys().filter_map(|place| place.last().copied());
        let kept = &spans.filter(|span| !numbers.others.contains(span)).collect();
        self.visit(predicted, false, kept);
        let mut is_needed = vec![false; statements.len()];
        // The arrays of a recurrence may use later ones, so one sweep is not enough.
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for (statement, is_needed) in statements.iter().zip(&mut is_needed).rev() {
                let is_named = defined_names(statement).any(|name| self.names.contains(&*name.text));
                if *is_needed
                    || !is_named
                    || !matches!(statement.kind, Param { .. } | Let { .. } | Function { .. } | Ode(_))
                {
                    continue;
                }
                (*is_needed, has_grown) = (true, true);
                // A constant is needed only by the end of a range.
                let is_constant = match &statement.kind {
                    Param { axes, value, .. } | Let { axes, value, .. } => {
                        range_ends(axes).for_each(|end| self.visit(end, true, kept));
                        axes.is_empty() && kept.contains(&value.span)
                    }
                    _ => false,
                };
                expressions(&statement.kind).into_iter().for_each(|root| self.visit(root, is_constant, kept));
            }
        }
        statements.iter().zip(is_needed).filter(|&(_, is_needed)| is_needed).map(|(statement, _)| statement).collect()
    }
}

impl CompiledModel {
    /// The right side of a `fit` statement at `x`, for each of the new rows: its shape, and its entries row by row.
    pub fn predict(&self, x: &[f64], statement: usize, rows: &TableSource) -> Result<(Vec<usize>, Vec<f64>)> {
        let parts = self.fit.as_ref().map_or(&[][..], |fit| &fit.parts);
        compiling(&self.source, |statements| {
            let mut fits = statements
                .iter()
                .filter_map(|one| if let StatementKind::Fit(fit) = &one.kind { Some(fit) } else { None });
            let (fit, part) = fits.nth(statement).zip(parts.get(statement)).ok_or_else(|| {
                Error::new(format!("the model has {}", counted(parts.len(), "`fit` statement")))
                    .hint("predictions are those of one `fit` statement, counted from 0")
            })?;
            let mut builder = Builder::new(&self.source, statements, &self.settings, None);
            builder.compiler.fitted_numbers = Some(FittedNumbers::default());
            builder.run_definitions()?;
            let Builder { mut compiler, point, .. } = builder;
            compiler.fit(fit)?;

            let (mut needs, numbers) = (Needs::default(), compiler.fitted_numbers.take().unwrap_or_default());
            let definitions = needs.definitions(&fit.predicted, statements, &numbers);
            compiler.fitted_numbers = Some(FittedNumbers { renewed: Some(needs.renewed), ..numbers });
            let (len, parameters) = compiler.exchange_rows(&part.columns, rows, statements, &self.settings)?;
            for name in definitions.iter().flat_map(|statement| defined_names(statement)) {
                compiler.global_numbers.remove(&name.text);
            }
            for statement in definitions {
                match &statement.kind {
                    StatementKind::Ode(ode) => compiler.ode(ode, statement.span)?,
                    other => _ = compiler.declare(other, &parameters)?,
                }
            }
            compiler.reads.clear();
            let predicted = compiler.expression(&fit.predicted)?;
            let shape = compiler.shape(&predicted);
            let array = compiler.graph.store(&predicted.axes, predicted.body);
            let mut entries = Formulas::new(compiler.graph, point.inputs).quantity(|_| array)?.values(x)?.to_vec();
            if shape.is_empty() {
                return Ok((vec![len], entries.repeat(len)));
            }
            // A comparison would hide a missing cell.
            let columns = compiler.reads.iter().map(|&(column, _)| &compiler.columns[column]);
            for (gaps, _) in columns.filter(|column| column.values.len() == shape[0]).flat_map(|column| &column.gaps) {
                let width = entries.len() / shape[0];
                gaps.rows
                    .iter()
                    .filter(|&&row| row < shape[0])
                    .for_each(|row| entries[row * width..][..width].fill(f64::NAN));
            }
            Ok((shape, entries))
        })
    }
}

impl Compiler<'_> {
    /// Puts `rows` in place of the tables that `columns` are from. Returns their number, and the settings of the
    /// `param`s, which take new values if they were used as columns.
    fn exchange_rows(
        &mut self,
        columns: &[Arc<DataColumn>],
        rows: &TableSource,
        statements: &[Statement],
        settings: &Settings,
    ) -> Result<(usize, Vec<(String, Setting)>)> {
        let is_exchanged = |table: &Table| columns.iter().any(|column| column.table.as_ref() == Some(&table.name));
        let vectors = columns.iter().filter(|column| column.table.is_none()).map(|column| column.name.clone());
        let mut wanted = Wanted { names: vectors.clone().collect(), are_guesses: true, ..Wanted::default() };
        for Table { file, name, .. } in self.tables.iter().filter(|table| is_exchanged(table)) {
            let Wanted { names, positions, .. } = wanted_columns(name, statements, false).0;
            let texts = file.columns.iter().filter(|column| column.text.is_some());
            wanted.as_text.extend(texts.map(|column| file.headers[column.position].clone()));
            wanted.names.extend(names);
            wanted.positions.extend(positions);
        }
        let new = loading::load_some(rows, wanted, settings)?;
        let (mut parameters, mut has_exchanged) = (settings.parameters.clone(), false);
        for table in self.tables.iter_mut().filter(|table| is_exchanged(table)) {
            let mut file = new.clone();
            file.inherit_words(&table.file);
            (*table, has_exchanged) = (Table::new(&table.name, Arc::new(file), None, table.day_first), true);
        }
        for name in vectors {
            let column = data::find_column(&new.headers, &name).ok().and_then(|position| new.column_at(position));
            if let Some(column) = column.filter(|column| column.text.is_none()) {
                parameters.push((name, Setting::Numbers { shape: vec![new.rows], entries: column.values.clone() }));
                has_exchanged = true;
            }
        }
        if !has_exchanged {
            return Err(Error::new("the new rows have no column that the fit uses")
                .hint("name each column as the model's column or `param` is named"));
        }
        Ok((new.rows, parameters))
    }
}
