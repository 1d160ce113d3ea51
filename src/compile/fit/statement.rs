//! Compiles one `fit` statement, and settles which of its rows are observations.

use std::collections::BTreeSet;

use std::sync::Arc;

use super::loss;
use super::part::FitPart;
use crate::compile::compiler::Compiler;
use crate::compile::reads::Role;
use crate::compile::value::Value;
use crate::error::{Error, Result, closest};
use crate::graph::rules::Algebra;
use crate::graph::{Binary, Item, NodeId, Unary};
use crate::objective::Loss;
use crate::syntax::ast::{self, Expr, ExprKind};
use crate::text::numbers::exact;

impl Compiler<'_> {
    pub fn fit(&mut self, fit: &ast::Fit) -> Result<FitPart> {
        let (chosen, filter_reads) =
            fit.condition.as_ref().map(|condition| self.row_condition(condition)).transpose()?.unzip();
        self.kept_rows = chosen.as_ref().map(|chosen| chosen.body);
        let observed = self.expression(&fit.observed)?;
        let (predicted, predictors) = self.reading(|compiler| compiler.expression(&fit.predicted))?;
        self.reads.extend(&predictors);
        let spread = match fit.sigma.as_ref().or(fit.weights.as_ref()) {
            Some(spread) => self.expression(spread)?,
            None => Value::scalar(self.graph.constant(1.0)),
        };
        self.kept_rows = None;
        let mut entries = [observed.body; 3];
        let rows = self.entry_by_entry([&observed, &predicted, &spread], |_, along| {
            entries = along;
            along[2]
        })?;
        let [observed, predicted, spread] = entries;
        let sigma = match fit.weights {
            Some(_) => {
                let root = self.graph.unary(Unary::Sqrt, spread);
                self.graph.with_constant(1.0, Binary::Divide, root)
            }
            None => spread,
        };
        let is_key = |column: usize| {
            predictors.contains(&(column, Role::Key)) && !predictors.contains(&(column, Role::Quantity))
        };
        let mut part = FitPart {
            observed_label: self.label(&fit.observed),
            title: {
                let condition = fit.condition.iter().map(|condition| format!(" where {}", self.plain(condition)));
                self.plain(&fit.observed) + &condition.collect::<String>()
            },
            has_sigma: fit.sigma.is_some() || fit.weights.is_some(),
            loss: fit.loss.as_ref().map(|loss| self.loss(loss)).transpose()?,
            shape: self.shape(&rows),
            axes: rows.axes.to_vec(),
            entries: [observed, predicted, sigma],
            kept: None,
            columns: Vec::new(),
            keys: Vec::new(),
        };
        let chosen =
            chosen.zip(fit.condition.as_ref()).map(|(chosen, condition)| self.along_rows(&chosen, &rows, condition));
        part.kept = self.observations(&part, &rows, chosen.transpose()?)?;
        if part.len() == 0 {
            let hint = match part.kept {
                Some(_) => "every row has weight 0, or a residual that is 0 whatever the parameters are",
                None => "give at least one",
            };
            return Err(Error::new("there are no observations to fit").at(fit.observed.span).hint(hint));
        }
        self.ensure_observed(&part)?;
        if let Some(expression) = fit.sigma.as_ref().or(fit.weights.as_ref()) {
            self.ensure_positive(&part, &rows, expression, fit.weights.is_some())?;
        }
        let used: BTreeSet<usize> =
            self.reads.iter().chain(filter_reads.iter().flatten()).map(|&(column, _)| column).collect();
        let has_rows = |&column: &usize| part.shape.first() == Some(&self.columns[column].values.len());
        let mut used: Vec<usize> = used.into_iter().filter(has_rows).collect();
        used.sort_by_key(|&column| (self.columns[column].table.is_none(), self.columns[column].position));
        part.keys = used.iter().filter(|&&column| is_key(column)).map(|&column| self.columns[column].clone()).collect();
        part.columns = used.into_iter().map(|column| self.columns[column].clone()).collect();
        Ok(part)
    }

    fn label(&self, observed: &Expr) -> String {
        match &observed.kind {
            ExprKind::Column { column, .. } => column.text.clone(),
            _ => self.plain(observed),
        }
    }

    fn plain(&self, expression: &Expr) -> String {
        self.quote(expression.span).trim_matches('`').into()
    }

    fn loss(&mut self, call: &Expr) -> Result<Loss> {
        let (name, arguments) = match &call.kind {
            ExprKind::Call { function, arguments } => (&*function.text, &arguments[..]),
            ExprKind::Name(name) => (&**name, &[][..]),
            _ => (self.source.slice(call.span), &[][..]),
        };
        let Some(&(_, kind)) = loss::NAMES.iter().find(|(known, _)| *known == name) else {
            let hint = match closest(name, loss::NAMES.map(|(name, _)| name)) {
                Some(near) => format!("did you mean `{near}`?"),
                None => "the losses are `huber(c)`, `soft_l1(c)` and `cauchy(c)`".into(),
            };
            return Err(Error::new(format!("unknown loss {}", self.quote(call.span))).at(call.span).hint(hint));
        };
        let hint = format!("write `loss {name}(c)`, where a residual larger than c counts as an outlier");
        let [argument] = arguments else {
            return Err(Error::new(format!("`{name}` takes one argument, its scale")).at(call.span).hint(hint));
        };
        let scale = self.static_scalar(argument, "the scale of a loss")?;
        match self.number(scale)? {
            scale if scale > 0.0 && (scale * scale).is_normal() => Ok(Loss { kind, scale }),
            scale => {
                Err(Error::new(format!("the scale of a loss must be positive and finite, but it is {}", exact(scale)))
                    .at(argument.span)
                    .hint(hint))
            }
        }
    }

    /// A condition on the entries of `rows`, or on its first axis.
    fn along_rows(&mut self, chosen: &Value, rows: &Value, condition: &Expr) -> Result<NodeId> {
        if self.shape(rows).starts_with(&self.shape(chosen)) {
            return Ok(self.along(chosen, &rows.axes));
        }
        Err(Error::new(format!(
            "this condition is {}, but the fit is of {}",
            self.describe(chosen),
            self.describe(rows)
        ))
        .at(condition.span)
        .hint("build the condition from the table that is fitted"))
    }

    /// The entries that are chosen, have weight, and can have a residual; `None` if that is all of them.
    fn observations(
        &mut self,
        part: &FitPart,
        rows: &Value,
        chosen: Option<NodeId>,
    ) -> Result<Option<Arc<Vec<usize>>>> {
        let graph = &mut self.graph;
        let [observed, predicted, sigma] = part.entries;
        let difference = graph.subtract(observed, predicted);
        let mut conditions = Vec::from_iter(chosen);
        if !graph.is_varying(sigma) && graph.range(sigma).high == f64::INFINITY {
            conditions.push(graph.with_constant(f64::INFINITY, Binary::NotEqual, sigma));
        }
        if let Some(value) = graph.invariant_value(difference) {
            let (can_differ, is_unknown) =
                (graph.with_constant(0.0, Binary::NotEqual, value), self.hidden_gaps(difference, rows));
            conditions.push(self.graph.add(can_differ, is_unknown));
        }
        let Some(counts) = conditions.into_iter().reduce(|a, b| self.graph.and(a, b)) else { return Ok(None) };
        let counts = self.entries(&rows.with_body(counts))?;
        Ok(counts.contains(&0.0).then(|| Arc::new((0..counts.len()).filter(|&at| counts[at] != 0.0).collect())))
    }

    /// 1 for each row with a missing cell that `formula` no longer shows, as after `let high = d.x > 2`.
    fn hidden_gaps(&mut self, formula: NodeId, rows: &Value) -> NodeId {
        let len = self.shape(rows).first().copied();
        let columns = self.reads.iter().map(|&(column, _)| &self.columns[column]);
        let gappy: Vec<_> =
            columns.filter(|column| column.gaps.is_some() && Some(column.values.len()) == len).collect();
        let Some(len) = len.filter(|_| !gappy.is_empty()) else { return self.graph.constant(0.0) };
        let table = |item: Item| if let Item::Array(array) = item { self.graph.table(array) } else { None };
        let tables: Vec<_> = self.graph.walk([Item::Node(formula)], |_| true).into_iter().filter_map(table).collect();
        let is_shown = |row: usize| tables.iter().any(|table| table.len() == len && table[row].is_nan());
        let is_hidden = |row: usize| gappy.iter().any(|column| column.values[row].is_nan()) && !is_shown(row);
        let hidden = self.constant_value(Arc::new((0..len).map(|row| f64::from(is_hidden(row))).collect()), &[len]);
        self.along(&hidden, &rows.axes)
    }

    /// Refuses missing cells, except in the rows that are left out.
    fn ensure_observed(&self, part: &FitPart) -> Result<()> {
        self.reads.iter().map(|&(column, _)| &self.columns[column]).try_for_each(|column| {
            let has_these_rows = part.shape.first() == Some(&column.values.len());
            column.ensure_present(|row| !has_these_rows || part.keeps_row(row))
        })
    }

    /// `spread` holds what the `sigma` or `weights` clause gives.
    fn ensure_positive(&mut self, part: &FitPart, spread: &Value, expression: &Expr, is_weight: bool) -> Result<()> {
        let range = self.graph.range(spread.body);
        if self.graph.is_varying(spread.body)
            || self.graph.as_constant(spread.body).is_some() && range.low > 0.0 && range.high < f64::INFINITY
        {
            return Ok(());
        }
        let entries = self.entries(spread)?;
        let is_bad = |&at: &usize| !(entries[at] > 0.0 && entries[at].is_finite());
        let Some(bad) = (0..part.len()).map(|observation| part.entry(observation)).find(is_bad) else { return Ok(()) };
        let is_scalar = self.graph.as_constant(spread.body).is_some();
        let which = if is_scalar { String::new() } else { format!(" for observation {}", bad + 1) };
        let (rule, hint) = match is_weight {
            true => ("a weight must be finite and not negative", "give 1/σ² for each row, or 0 to leave it out"),
            false => (
                "sigma must be positive",
                "give each observation's standard deviation; `max(s, floor)` puts a floor under them, and `where` leaves rows out",
            ),
        };
        Err(Error::new(format!("{rule}, but it is {}{which}", exact(entries[bad]))).at(expression.span).hint(hint))
    }
}
