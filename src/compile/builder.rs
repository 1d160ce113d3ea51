//! A model file, statement by statement.

use std::path::PathBuf;
use std::sync::Arc;

use super::checks::Identity;
use super::compiler::Compiler;
use super::constraints::{Constraints, Rows};
use super::diagnose::UNDEFINED_HINT;
use super::fit::{self, Fit, FitPart};
use super::formulas::Formulas;
use super::labels::Variable;
use super::loading;
use super::model::{CompiledModel, Reported};
use super::names::{Meaning, expressions};
use super::overrides::{Settings, TableSource};
use super::point::Point;
use super::reads::Table;
use super::value::{Value, ensure_number};
use crate::error::{Error, Result, Source, Span};
use crate::eval::{Function, Lagrangian};
use crate::graph::{ArrayId, Node, NodeId};
use crate::objective::Bounds;
use crate::syntax::ast::{DataSource, Name, Statement, StatementKind};
use crate::text::numbers::counted;

fn is_goal(statement: &Statement) -> bool {
    matches!(statement.kind, StatementKind::Fit(_) | StatementKind::Objective { .. })
}

fn is_definition(statement: &Statement) -> bool {
    !is_goal(statement) && !matches!(statement.kind, StatementKind::Constraint(_))
}

fn no_objective() -> Error {
    Error::new("the model has no objective")
        .hint("add one `minimize …`, `maximize …` or `fit observed ~ predicted` statement, or equations to solve with `subject to`")
}

pub struct Builder<'a> {
    pub compiler: Compiler<'a>,
    pub statements: &'a [Statement],
    settings: Settings,
    pub point: Point,
    /// The statement with the objective, or the first `fit`.
    goal: Option<&'a Statement>,
    objective: Option<NodeId>,
    fits: Vec<FitPart>,
    rows: Rows,
    reported: Vec<(&'a Name, Value)>,
    data_files: Vec<(String, PathBuf)>,
    dropped_rows: usize,
}

impl<'a> Builder<'a> {
    pub fn new(
        source: &Arc<Source>,
        statements: &'a [Statement],
        settings: &Settings,
        at: Option<&[f64]>,
    ) -> Builder<'a> {
        let mut compiler = Compiler::new(source, statements, settings.limits);
        compiler.notes.clone_from(&settings.notes);
        Builder {
            point: Point::new(&mut compiler, at),
            compiler,
            statements,
            settings: settings.clone(),
            goal: None,
            objective: None,
            fits: Vec::new(),
            rows: Rows::default(),
            reported: Vec::new(),
            data_files: Vec::new(),
            dropped_rows: 0,
        }
    }

    pub fn run(&mut self, mut statements: impl Iterator<Item = &'a Statement>) -> Result<()> {
        statements.try_for_each(|statement| self.statement(statement).map_err(|error| error.at(statement.span)))
    }

    pub fn run_definitions(&mut self) -> Result<()> {
        self.run(self.statements.iter().filter(|statement| is_definition(statement)))
    }

    fn statement(&mut self, statement: &'a Statement) -> Result<()> {
        if self.compiler.declare(&statement.kind, &self.settings.parameters)? {
            if let StatementKind::Let { name, value, is_reported: true, .. } = &statement.kind {
                let reported = self.compiler.look_up(&name.text, value).and_then(ensure_number);
                self.reported.push((name, reported.map_err(|error| error.at(value.span))?));
            }
            return Ok(());
        }
        match &statement.kind {
            StatementKind::Var { name, axes, start, bounds } => {
                self.point.declare(&mut self.compiler, name, axes, start.as_ref(), bounds.as_ref())
            }
            StatementKind::Constraint(constraint) => self.rows.add(&mut self.compiler, constraint, statement.span),
            StatementKind::Ode(ode) => self.compiler.ode(ode, statement.span),
            StatementKind::Data(source) => self.table(source),
            StatementKind::Subset { name, table, condition } => {
                self.compiler.ensure_undefined(name)?;
                self.compiler.subset(&name.text, table, condition).map(|subset| self.compiler.define_table(subset))
            }
            StatementKind::Objective { maximize, value } if self.goal.is_none() => {
                let value = self.compiler.scalar(value, "the objective")?;
                self.objective = Some(if *maximize { self.compiler.graph.negate(value) } else { value });
                self.goal = Some(statement);
                self.compiler.ensure_no_gaps()
            }
            StatementKind::Fit(fit) if self.objective.is_none() => {
                self.goal.get_or_insert(statement);
                self.compiler.fit(fit).map(|part| self.fits.push(part))
            }
            StatementKind::Objective { .. } | StatementKind::Fit(_) => {
                Err(Error::new("the model already has an objective")
                    .hint("keep one `minimize` or `maximize` and add terms with `+`, or use only `fit` statements"))
            }
            _ => Ok(()),
        }
    }

    fn table(&mut self, source: &DataSource) -> Result<()> {
        self.compiler.ensure_undefined(&source.name)?;
        let (name, (table, file)) = (&source.name.text, loading::load(source, self.statements, &self.settings)?);
        self.settings.tables.push((name.clone(), TableSource::Read(table.clone())));
        self.data_files.extend(file.map(|file| (name.clone(), file)));
        self.compiler.notes.extend(table.notes.iter().cloned());
        let rows = match source.drop_missing || self.settings.drop_missing {
            true => table.complete_rows().map_err(|error| error.at(source.path.span))?,
            false => None,
        };
        if let Some(dropped) = rows.as_ref().map(|rows| table.rows - rows.len()) {
            self.compiler.note(format!("dropped {} with missing values from `{name}`", counted(dropped, "row")));
            self.dropped_rows += dropped;
        }
        self.compiler.define_table(Table::new(name, table, rows, source.day_first));
        if let Some(condition) = &source.condition {
            let subset = self.compiler.subset(name, &source.name, condition)?;
            self.compiler.tables.pop();
            self.compiler.tables.push(subset);
        }
        Ok(())
    }

    fn checks(&mut self) -> Result<Vec<Identity>> {
        self.compiler.differentiable = Some(self.point.inputs);
        let wanted = self.statements.iter().filter(|_| self.settings.with_checks);
        let mut checks = Vec::new();
        for statement in wanted {
            let StatementKind::Check { label, left, right, order } = &statement.kind else { continue };
            if let Some(order) = order {
                return Err(Error::new("an order is a claim about a shrinking step, which only a method has")
                    .at(order.span)
                    .hint("drop `order`, or move this check to a method file"));
            }
            self.compiler.reads.clear();
            checks.push(self.compiler.identity(label.as_deref(), [left, right], None)?);
            self.compiler.ensure_no_gaps()?;
        }
        Ok(checks)
    }

    fn parameters(&self) -> Vec<(String, Arc<Vec<f64>>)> {
        let graph = &self.compiler.graph;
        let entries = |statement: &Statement| {
            let StatementKind::Param { name, .. } = &statement.kind else { return None };
            let Meaning::Value(value) = &self.compiler.global(&name.text)?.meaning else { return None };
            let entries = match graph.node(value.body) {
                _ if value.text.is_some() => return None,
                Node::Load(array, _) => graph.table(array)?.clone(),
                _ => Arc::new(vec![graph.as_constant(value.body)?]),
            };
            Some((name.text.clone(), entries))
        };
        self.statements.iter().filter_map(entries).collect()
    }

    /// The reported values, laid end to end in one array.
    fn reported(&mut self) -> Result<Option<(Vec<Variable>, ArrayId)>> {
        let (mut names, mut parts, mut offset) = (Vec::new(), Vec::new(), 0);
        for (name, value) in &self.reported {
            let (shape, origins) = (self.compiler.shape(value), value.origins.to_vec());
            let graph = &mut self.compiler.graph;
            parts.push(graph.part_at(offset, &value.axes, value.body));
            self.compiler
                .limits
                .allow_array(offset as f64 + graph.volume(&value.axes))
                .map_err(|error| error.at(name.span))?;
            names.push(Variable { name: name.text.clone(), offset, shape, origins });
            offset += graph.volume(&value.axes) as usize;
        }
        Ok((!names.is_empty()).then(|| (names, self.compiler.graph.sum_of_parts(offset, parts))))
    }

    /// Why the objective is not finite. `fit` is from the first compilation, and knows which rows count.
    pub fn trace_undefined(&mut self, fit: Option<&Fit>, at: &str) -> Result<Error> {
        self.run_definitions()?;
        let mut span = Span::default();
        for (number, goal) in self.statements.iter().filter(|statement| is_goal(statement)).enumerate() {
            let part = fit.map(|fit| &fit.parts[number]);
            let mask = part.and_then(|part| Some(self.compiler.constant_value(Arc::new(part.mask()?), &part.shape)));
            (self.compiler.kept_rows, span) = (mask.map(|mask| mask.body), goal.span);
            let roots = match &goal.kind {
                StatementKind::Fit(fit) => {
                    [&fit.observed, &fit.predicted].into_iter().chain(&fit.sigma).chain(&fit.weights).collect()
                }
                other => expressions(other),
            };
            if let Some(error) = self.compiler.trace_undefined(roots, &format!("the objective is undefined {at}"))? {
                return Ok(error);
            }
        }
        Ok(Error::new(format!("the objective overflows {at}")).at(span).hint(UNDEFINED_HINT))
    }

    pub fn finish(mut self) -> Result<CompiledModel> {
        let end = self.statements.last().map_or(Span::default(), |last| last.span);
        let first_constraint = self.statements.iter().find(|statement| !is_definition(statement));
        let goal = self.goal.or(first_constraint).ok_or_else(|| no_objective().at(end))?;
        if self.point.start.is_empty() {
            return Err(Error::new("the model has no variables")
                .at(goal.span)
                .hint("declare an unknown, as in `var x = 1`"));
        }
        self.point.settle_start(&mut self.compiler, &self.settings, !self.fits.is_empty())?;
        let (checks, parameters) = (self.checks()?, self.parameters());
        let reported = self.reported().map_err(|error| error.at(end))?;
        let Compiler { mut graph, limits, source, notes, vector_names, .. } = self.compiler;
        let formulas = (!self.fits.is_empty() || reported.is_some())
            .then(|| Arc::new(Formulas::new(graph.clone(), self.point.inputs)));
        let (objective, residuals) = match self.objective {
            Some(objective) => (objective, None),
            None if self.fits.is_empty() => (graph.constant(0.0), None),
            None => {
                let (objective, residuals) = fit::objective(&mut graph, &self.fits);
                (objective, Some(residuals))
            }
        };
        let is_plain_sum_of_squares = residuals.is_none() && graph.is_sum_of_squares(objective);
        let Rows { groups, parts, limits: row_limits, .. } = self.rows;
        let constraints = groups.first().map(|first| {
            let lagrangian = Lagrangian::new(graph.clone(), self.point.inputs, objective, parts, row_limits, &limits);
            lagrangian.map(Arc::new).map_err(|error| error.at(first.span))
        });
        let constraints = constraints.transpose()?.map(|lagrangian| Constraints { groups, lagrangian });
        let function = Function::new(graph, self.point.inputs, objective, residuals, &limits);
        Ok(CompiledModel {
            source,
            function: Arc::new(function.map_err(|error| error.at(goal.span))?),
            maximize: matches!(goal.kind, StatementKind::Objective { maximize: true, .. }),
            has_objective: self.goal.is_some(),
            is_plain_sum_of_squares,
            constraints,
            variables: self.point.variables,
            start: self.point.start,
            bounds: self.point.bounds.filter(Bounds::is_anywhere_finite).map(Arc::new),
            has_start: self.point.has_start,
            reported: reported.zip(formulas.clone()).map(|((names, array), formulas)| Reported {
                names,
                formulas,
                array,
            }),
            fit: formulas.filter(|_| residuals.is_some()).map(|formulas| Fit::new(self.fits, formulas, vector_names)),
            checks,
            parameters,
            notes,
            data_files: self.data_files,
            dropped_rows: self.dropped_rows,
            settings: self.settings,
        })
    }
}
