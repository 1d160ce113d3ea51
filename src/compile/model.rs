//! A model file, statement by statement.

use std::path::PathBuf;
use std::sync::Arc;

use super::arrays::Reduction;
use super::checks::Identity;
use super::compiler::{Compiler, compiling};
use super::fit::Fit;
use super::names::{Global, Meaning};
use super::overrides::{Settings, TableSource, ensure_declared, ensure_parameters};
use super::tables;
use super::value::Value;
use crate::error::{Error, Result, Source, Span};
use crate::eval::{Function, Inputs};
use crate::graph::{ArrayId, Node, NodeId};
use crate::objective::Bounds;
use crate::syntax::ast::{Axis, Expr, Name, Statement, StatementKind};
use crate::system::limits::{ensure_memory, within};
use crate::text::numbers::exact;

/// A declared variable: a stretch of the point.
#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    pub offset: usize,
    pub shape: Vec<usize>,
    /// The first index along each axis.
    pub origins: Vec<f64>,
}

impl Variable {
    pub fn places(&self) -> std::ops::Range<usize> {
        self.offset..self.offset + self.shape.iter().product::<usize>()
    }

    /// `x[2, 1]` for the entry at `place` in the point.
    pub fn entry_name(&self, place: usize) -> String {
        let mut rest = place - self.offset;
        let index = |(&len, origin): (&usize, &f64)| {
            let index = (rest % len) as f64 + origin;
            rest /= len;
            index.to_string()
        };
        let mut indices: Vec<String> = self.shape.iter().zip(&self.origins).rev().map(index).collect();
        indices.reverse();
        if indices.is_empty() { self.name.clone() } else { format!("{}[{}]", self.name, indices.join(", ")) }
    }
}

pub struct CompiledModel {
    pub source: Arc<Source>,
    /// The objective to minimise, which for `maximize` is the user's negated.
    pub function: Arc<Function>,
    pub maximize: bool,
    pub variables: Vec<Variable>,
    pub start: Vec<f64>,
    pub bounds: Option<Arc<Bounds>>,
    pub fit: Option<Fit>,
    /// Empty unless the settings asked for them.
    pub checks: Vec<Identity>,
    /// Each `param`'s entries, row by row.
    pub parameters: Vec<(String, Arc<Vec<f64>>)>,
    /// What the user should be told, such as a start that was moved inside its bounds.
    pub notes: Vec<String>,
    pub data_files: Vec<PathBuf>,
    pub dropped_rows: usize,
    /// As given, but with the tables in memory.
    pub settings: Settings,
}

impl CompiledModel {
    pub fn new(source: &Arc<Source>, settings: &Settings) -> Result<CompiledModel> {
        compiling(source, |statements| {
            ensure_no_method(statements)?;
            ensure_parameters(&settings.parameters, statements)?;
            ensure_declared(settings.tables.iter().map(|(name, _)| name), statements, "data")?;
            let targets =
                settings.starts.iter().map(|(name, _)| name).chain(settings.fixed.iter().map(|(name, _)| name));
            ensure_declared(targets, statements, "var")?;
            let mut builder = Builder::new(source, statements, settings, None);
            builder.run()?;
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
        let columns = self.settings.tables.iter().flat_map(|(_, table)| match table {
            TableSource::Memory(columns) => &columns[..],
            TableSource::File(_) | TableSource::Embedded(_) => &[],
        });
        let offset = |entries: &[f64]| {
            let (low, high) = entries
                .iter()
                .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &entry| (low.min(entry), high.max(entry)));
            low.abs().min(high.abs()) / (high - low)
        };
        let offsets = self.parameters.iter().chain(columns).map(|(name, entries)| (offset(entries), name));
        offsets
            .filter(|(offset, _)| (LEAST_OFFSET..f64::INFINITY).contains(offset))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, name)| &**name)
    }

    /// Says why the objective is not finite at `x`, by compiling the model again with the variables as constants.
    pub fn explain_undefined(&self, x: &[f64], at: &str) -> Error {
        let traced = compiling(&self.source, |statements| {
            let settings = Settings { with_checks: false, ..self.settings.clone() };
            let mut builder = Builder::new(&self.source, statements, &settings, Some(x));
            builder.run()?;
            let goal = builder.goal.take().ok_or_else(no_objective)?;
            Err::<(), _>(builder.compiler.trace_undefined(goal.statement, at)?)
        });
        traced.expect_err("tracing always ends in an error")
    }
}

fn entry_name(variables: &[Variable], place: usize) -> String {
    variables[variables.partition_point(|variable| variable.offset <= place) - 1].entry_name(place)
}

/// Comes first, since a method's names mean nothing in a model and would be blamed instead.
fn ensure_no_method(statements: &[Statement]) -> Result<()> {
    use StatementKind::{Direction, Inverse, Search, Update};
    let Some(misplaced) = statements
        .iter()
        .find(|statement| matches!(statement.kind, Update { .. } | Inverse { .. } | Direction(_) | Search(_)))
    else {
        return Ok(());
    };
    Err(Error::new("this statement belongs in a method file, not in a model")
        .at(misplaced.span)
        .hint("run a method as `qnsolve MODEL --method FILE.qnm`"))
}

fn no_objective() -> Error {
    Error::new("the model has no objective")
        .hint("add one `minimize …`, `maximize …` or `fit observed ~ predicted` statement")
}

struct Goal<'a> {
    statement: &'a Statement,
    objective: NodeId,
    residuals: Option<ArrayId>,
    fit: Option<Fit>,
}

struct Builder<'a> {
    compiler: Compiler<'a>,
    statements: &'a [Statement],
    settings: Settings,
    inputs: Inputs,
    /// What variables are read from: the input, or a table when a NaN is being traced.
    point: ArrayId,
    variables: Vec<Variable>,
    start: Vec<f64>,
    bounds: Option<Bounds>,
    goal: Option<Goal<'a>>,
    notes: Vec<String>,
    data_files: Vec<PathBuf>,
    dropped_rows: usize,
}

impl<'a> Builder<'a> {
    fn new(source: &Arc<Source>, statements: &'a [Statement], settings: &Settings, at: Option<&[f64]>) -> Builder<'a> {
        let mut compiler = Compiler::new(source, statements, settings.limits);
        let inputs = Inputs::new(&mut compiler.graph);
        let point = at.map_or(inputs.point, |x| compiler.graph.add_data(Arc::new(x.to_vec())));
        let (variables, start, bounds, goal, notes, data_files, dropped_rows) = Default::default();
        let settings = settings.clone();
        Builder {
            compiler,
            statements,
            settings,
            inputs,
            point,
            variables,
            start,
            bounds,
            goal,
            notes,
            data_files,
            dropped_rows,
        }
    }

    fn run(&mut self) -> Result<()> {
        self.statements
            .iter()
            .try_for_each(|statement| self.statement(statement).map_err(|error| error.at(statement.span)))
    }

    fn statement(&mut self, statement: &'a Statement) -> Result<()> {
        if self.compiler.declare(&statement.kind, &self.settings.parameters)? {
            return Ok(());
        }
        match &statement.kind {
            StatementKind::Var { name, axes, start, bounds } => {
                self.variable(name, axes, start.as_ref(), bounds.as_ref())
            }
            StatementKind::Data(source) => {
                self.compiler.ensure_undefined(&source.name)?;
                let table = tables::load(source, self.statements, &self.settings)?;
                let (name, columns) = (&source.name.text, self.compiler.table_columns(&table.columns));
                self.compiler.define(Global::new(name, Meaning::Table(columns)));
                self.settings.tables.push((name.clone(), TableSource::Memory(table.columns)));
                self.data_files.extend(table.file);
                self.notes.extend(table.notes);
                if table.dropped_rows > 0 {
                    let rows = if table.dropped_rows == 1 { "row" } else { "rows" };
                    self.notes.push(format!("dropped {} {rows} with missing values from `{name}`", table.dropped_rows));
                    self.dropped_rows += table.dropped_rows;
                }
                Ok(())
            }
            StatementKind::Objective { .. } | StatementKind::Fit { .. } if self.goal.is_some() => {
                Err(Error::new("the model already has an objective")
                    .hint("keep one `minimize`, `maximize` or `fit`; add terms with `+`"))
            }
            StatementKind::Objective { maximize, value } => {
                let value = self.compiler.scalar(value, "the objective")?;
                let objective = if *maximize { self.compiler.graph.negate(value) } else { value };
                self.goal = Some(Goal { statement, objective, residuals: None, fit: None });
                Ok(())
            }
            StatementKind::Fit { observed, predicted, sigma } => {
                let (residuals, fit) = self.compiler.fit(observed, predicted, sigma.as_ref())?;
                let objective =
                    self.compiler.reduce_over(Reduction::SumOfSquares, &residuals.axes, None, residuals.body)?;
                let residuals = Some(self.compiler.graph.store(&residuals.axes, residuals.body));
                self.goal = Some(Goal { statement, objective, residuals, fit: Some(fit) });
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// The entries of a start or bound.
    fn constant(
        &mut self,
        axes: &[Axis],
        expression: Option<&Expr>,
        like: Option<&Value>,
        role: &str,
    ) -> Result<(Value, Arc<Vec<f64>>)> {
        let value = self.compiler.over_axes(axes, expression, like)?;
        if let Some(expression) = expression {
            self.compiler.ensure_static(value.body, expression, role)?;
        }
        let total = self.start.len() as f64 + self.compiler.graph.volume(&value.axes);
        within(total, self.compiler.limits.variables, "variables")?;
        ensure_memory(3.0 * total, "the start point")?;
        let entries = self.compiler.entries(&value)?;
        Ok((value, entries))
    }

    fn variable(
        &mut self,
        name: &Name,
        axes: &[Axis],
        start: Option<&Expr>,
        bounds: Option<&(Expr, Expr)>,
    ) -> Result<()> {
        self.compiler.ensure_undefined(name)?;
        let (declared, entries) = self.constant(axes, start, None, "a start")?;
        let (offset, shape) = (self.start.len(), self.compiler.shape(&declared));
        let variable = Variable { name: name.text.clone(), offset, shape, origins: declared.origins.to_vec() };
        if let (Some(bad), Some(start)) = (entries.iter().position(|value| !value.is_finite()), start) {
            return Err(Error::new(format!("`{}` would start at {}", variable.entry_name(offset + bad), entries[bad]))
                .at(start.span)
                .hint("give every entry a finite start"));
        }
        if let Some((lower, upper)) = bounds {
            let lows = self.constant(axes, Some(lower), Some(&declared), "a bound")?.1;
            let highs = self.constant(axes, Some(upper), Some(&declared), "a bound")?.1;
            let has_room = |(&low, &high): (&f64, &f64)| low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY;
            if let Some(bad) = lows.iter().zip(highs.iter()).position(|pair| !has_room(pair)) {
                let (name, low, high) = (variable.entry_name(offset + bad), exact(lows[bad]), exact(highs[bad]));
                return Err(Error::new(format!("no number lies within the bounds [{low}, {high}] of `{name}`"))
                    .at(lower.span.to(upper.span))
                    .hint("put the lower bound first; use `-inf` or `inf` for no bound"));
            }
            let bounds = self.bounds_up_to(offset);
            bounds.lower.extend_from_slice(&lows);
            bounds.upper.extend_from_slice(&highs);
        }
        self.start.extend_from_slice(&entries);
        self.inputs.resize(&mut self.compiler.graph, self.start.len());
        let value = Value { origins: declared.origins, ..self.compiler.view_of(self.point, offset, &variable.shape) };
        self.compiler.define(Global::new(&name.text, Meaning::Value(value)));
        self.variables.push(variable);
        Ok(())
    }

    fn bounds_up_to(&mut self, len: usize) -> &mut Bounds {
        let bounds = self.bounds.get_or_insert_with(|| Bounds::none(0));
        bounds.lower.resize(len, f64::NEG_INFINITY);
        bounds.upper.resize(len, f64::INFINITY);
        bounds
    }

    /// Applies overrides of the start, moves it inside the bounds and closes the bounds of fixed variables.
    fn settle_start(&mut self) -> Result<()> {
        for (target, setting) in &self.settings.starts {
            let (places, values) = self.compiler.assignment(target, Some(setting), self.point)?;
            places.into_iter().zip(values.unwrap_or_default()).for_each(|(place, value)| self.start[place] = value);
        }
        if self.bounds.is_none() && self.settings.fixed.is_empty() {
            return Ok(());
        }
        self.bounds_up_to(self.start.len());
        let Some(bounds) = &mut self.bounds else { return Ok(()) };

        for (target, setting) in &self.settings.fixed {
            let (places, values) = self.compiler.assignment(target, setting.as_ref(), self.point)?;

            for (number, place) in places.into_iter().enumerate() {
                let value = values.as_ref().map_or(bounds.clamp(place, self.start[place]), |values| values[number]);
                let (low, high) = (bounds.lower[place], bounds.upper[place]);
                if low < high && bounds.clamp(place, value) != value {
                    let (name, value, low, high) =
                        (entry_name(&self.variables, place), exact(value), exact(low), exact(high));
                    return Err(Error::new(format!(
                        "cannot fix `{name}` at {value}, outside its bounds [{low}, {high}]"
                    ))
                    .hint("choose a value within them, or widen them in the model"));
                }
                (self.start[place], bounds.lower[place], bounds.upper[place]) = (value, value, value);
            }
        }
        let outside: Vec<usize> =
            (0..self.start.len()).filter(|&at| bounds.clamp(at, self.start[at]) != self.start[at]).collect();
        if let Some(&first) = outside.first() {
            let (from, to) = (exact(self.start[first]), exact(bounds.clamp(first, self.start[first])));
            let others =
                if outside.len() > 1 { format!(", and {} more likewise", outside.len() - 1) } else { String::new() };
            let name = entry_name(&self.variables, first);
            self.notes.push(format!(
                "the start of `{name}` was outside its bounds and was moved from {from} to {to}{others}"
            ));
        }
        outside.into_iter().for_each(|at| self.start[at] = bounds.clamp(at, self.start[at]));
        Ok(())
    }

    fn checks(&mut self) -> Result<Vec<Identity>> {
        self.compiler.differentiable = Some(self.inputs);
        let wanted = self.statements.iter().filter(|_| self.settings.with_checks);
        let mut checks = Vec::new();
        for statement in wanted {
            let StatementKind::Check { label, left, right, order } = &statement.kind else { continue };
            if let Some(order) = order {
                return Err(Error::new("an order is a claim about a shrinking step, which only a method has")
                    .at(order.span)
                    .hint("drop `order`, or move this check to a method file"));
            }
            checks.push(self.compiler.identity(label.as_deref(), [left, right], None)?);
        }
        Ok(checks)
    }

    fn parameters(&self) -> Vec<(String, Arc<Vec<f64>>)> {
        let graph = &self.compiler.graph;
        let entries = |statement: &Statement| {
            let StatementKind::Param { name, .. } = &statement.kind else { return None };
            let Meaning::Value(value) = &self.compiler.global(&name.text)?.meaning else { return None };
            let entries = match graph.node(value.body) {
                Node::Load(array, _) => graph.table(array)?.clone(),
                _ => Arc::new(vec![graph.as_constant(value.body)?]),
            };
            Some((name.text.clone(), entries))
        };
        self.statements.iter().filter_map(entries).collect()
    }

    fn finish(mut self) -> Result<CompiledModel> {
        let end = self.statements.last().map_or(Span::default(), |last| last.span);
        let goal = self.goal.take().ok_or_else(|| no_objective().at(end))?;
        if self.start.is_empty() {
            return Err(Error::new("the model has no variables")
                .at(goal.statement.span)
                .hint("declare an unknown, as in `var x = 1`"));
        }
        self.settle_start()?;
        let (checks, parameters) = (self.checks()?, self.parameters());
        let Compiler { graph, limits, source, .. } = self.compiler;
        let function = Function::new(graph, self.inputs, goal.objective, goal.residuals, &limits);
        let is_finite = |bound: &f64| bound.is_finite();
        Ok(CompiledModel {
            source,
            function: Arc::new(function.map_err(|error| error.at(goal.statement.span))?),
            maximize: matches!(goal.statement.kind, StatementKind::Objective { maximize: true, .. }),
            variables: self.variables,
            start: self.start,
            bounds: self.bounds.filter(|bounds| bounds.lower.iter().chain(&bounds.upper).any(is_finite)).map(Arc::new),
            fit: goal.fit,
            checks,
            parameters,
            notes: self.notes,
            data_files: self.data_files,
            dropped_rows: self.dropped_rows,
            settings: self.settings,
        })
    }
}
