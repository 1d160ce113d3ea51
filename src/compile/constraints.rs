//! `subject to` statements: their rows laid end to end, each a function between two constant limits.

use std::sync::Arc;

use super::arrays::ensure_rank;
use super::compiler::Compiler;
use super::labels::{Origin, Variable, Words};
use super::value::{Value, ensure_number};
use crate::error::{Error, Result, Span, line_breaks};
use crate::eval::Lagrangian;
use crate::graph::{Loops, NodeId, Part};
use crate::objective::Bounds;
use crate::syntax::ast::{Constraint, Relation};
use crate::text::numbers::exact;

/// The rows of one statement.
pub struct ConstraintGroup {
    /// The name and shape over the whole of the ranges.
    whole: Variable,
    /// The places in `whole` that a condition or an uneven range keeps, if it is not all.
    kept: Option<Vec<usize>>,
    pub span: Span,
    first_row: usize,
    /// Runs of rows, each with one for every entry. `a <= b <= c` takes two, unless its ends are constants.
    comparisons: usize,
}

impl ConstraintGroup {
    pub fn name(&self) -> &str {
        &self.whole.name
    }

    pub fn len(&self) -> usize {
        self.kept.as_ref().map_or(self.whole.places().len(), Vec::len)
    }

    /// The entries as a result lays them out: in the shape of the ranges, or as a list of those that are kept.
    pub fn layout(&self) -> Variable {
        match &self.kept {
            Some(kept) => Variable { shape: vec![kept.len()], origins: vec![Origin::Index(1.0)], ..self.whole.clone() },
            None => self.whole.clone(),
        }
    }

    /// The least slack of each entry, given those of the rows.
    pub fn slacks(&self, of_rows: &[f64]) -> Vec<f64> {
        (0..self.len()).map(|entry| self.rows(entry).map(|row| of_rows[row]).fold(f64::INFINITY, f64::min)).collect()
    }

    pub fn multipliers(&self, of_rows: &[f64]) -> Vec<f64> {
        (0..self.len()).map(|entry| self.rows(entry).map(|row| of_rows[row]).sum::<f64>() + 0.0).collect()
    }

    pub fn rows(&self, entry: usize) -> impl Iterator<Item = usize> {
        (0..self.comparisons).map(move |run| self.first_row + run * self.len() + entry)
    }

    /// The value of each index at an entry.
    pub(super) fn keys(&self, entry: usize) -> Vec<(f64, Option<&Arc<Words>>)> {
        let (place, Variable { shape, origins, .. }) = (self.place(entry), &self.whole);
        let along = |axis: usize| place / shape[axis + 1..].iter().product::<usize>() % shape[axis];
        (0..shape.len()).map(|axis| origins[axis].key(along(axis))).collect()
    }

    fn place(&self, entry: usize) -> usize {
        self.kept.as_ref().map_or(entry, |kept| kept[entry])
    }

    /// `flow[3]`, by the user's own indices.
    pub fn entry_name(&self, entry: usize) -> String {
        self.whole.entry_name(self.place(entry))
    }
}

pub struct Constraints {
    pub groups: Vec<ConstraintGroup>,
    pub lagrangian: Arc<Lagrangian>,
}

impl Constraints {
    /// The number of the statement that a row belongs to, and of the entry in it.
    pub fn locate(&self, row: usize) -> (usize, usize) {
        let number = self.groups.partition_point(|group| group.first_row <= row) - 1;
        (number, (row - self.groups[number].first_row) % self.groups[number].len())
    }

    pub fn slacks(&self, values: &[f64]) -> Vec<f64> {
        values.iter().enumerate().map(|(row, &value)| self.lagrangian.limits.slack(row, value) + 0.0).collect()
    }

    pub fn row_name(&self, row: usize) -> String {
        let (number, entry) = self.locate(row);
        self.groups[number].entry_name(entry)
    }
}

/// The constraints compiled so far.
#[derive(Default)]
pub struct Rows {
    pub groups: Vec<ConstraintGroup>,
    pub parts: Vec<Part>,
    pub limits: Bounds,
    names: rustc_hash::FxHashSet<String>,
    /// A place in the text and the line breaks before it, so that no line is counted twice.
    counted: (usize, usize),
}

/// `lower <= body <= upper`, where a limit that is left out is infinite.
struct Comparison {
    body: NodeId,
    limits: [Option<NodeId>; 2],
}

impl Rows {
    pub fn add(&mut self, compiler: &mut Compiler, constraint: &Constraint, span: Span) -> Result<()> {
        let name = self.name(compiler, constraint, span)?;
        let (entries, sides, condition) = compiler.sides(constraint)?;
        compiler.ensure_no_gaps()?;
        let mut comparisons = compiler.limited_bodies(&sides, constraint.relation);
        let (mut axes, volume) = (entries.axes.clone(), compiler.graph.volume(&entries.axes));
        compiler.limits.allow_array(self.limits.lower.len() as f64 + volume * comparisons.len() as f64)?;
        let whole = Variable { name, offset: 0, shape: compiler.shape(&entries), origins: entries.origins.to_vec() };
        let kept = condition.map(|condition| compiler.keep(condition, &mut axes, &mut comparisons)).transpose()?;
        let first_row = self.limits.lower.len();
        let group = ConstraintGroup { whole, kept, span, first_row, comparisons: comparisons.len() };
        for comparison in comparisons.into_iter().filter(|_| group.len() > 0) {
            self.add_rows(compiler, &group, &axes, comparison)?;
        }
        self.groups.push(group);
        Ok(())
    }

    fn name(&mut self, compiler: &Compiler, constraint: &Constraint, span: Span) -> Result<String> {
        if let Some(name) = &constraint.name {
            let twice =
                || Error::new(format!("`{}` names two constraints", name.text)).at(name.span).hint("rename one");
            return self.names.insert(name.text.clone()).then(|| name.text.clone()).ok_or_else(twice);
        }
        let breaks = self.counted.1 + line_breaks(&compiler.source.text[self.counted.0..span.start]);
        self.counted = (span.start, breaks);
        let line = format!("line {}", breaks + 1);
        let name =
            if self.names.contains(&line) { format!("{line}, constraint {}", self.groups.len() + 1) } else { line };
        self.names.insert(name.clone());
        Ok(name)
    }

    fn add_rows(
        &mut self,
        compiler: &mut Compiler,
        group: &ConstraintGroup,
        axes: &Loops,
        rows: Comparison,
    ) -> Result<()> {
        let mut limit = |limit: Option<NodeId>, otherwise: f64| {
            let limit = limit.unwrap_or_else(|| compiler.graph.constant(otherwise));
            match compiler.graph.as_constant(limit) {
                Some(constant) => Ok(Arc::new(vec![constant; group.len()])),
                None => compiler.entries(&Value::array(axes, limit)),
            }
        };
        let (lower, upper) = (limit(rows.limits[0], f64::NEG_INFINITY)?, limit(rows.limits[1], f64::INFINITY)?);
        if let Some(at) = Bounds::first_without_room(&lower, &upper) {
            let (name, lower, upper) = (group.entry_name(at), exact(lower[at]), exact(upper[at]));
            return Err(Error::new(format!(
                "no value lies between the limits of `{name}`, which are {lower} and {upper}"
            ))
            .hint("give limits that are numbers, the lower no larger than the upper"));
        }
        self.parts.push(compiler.graph.part_at(self.limits.lower.len(), axes, rows.body));
        self.limits.lower.extend(lower.iter());
        self.limits.upper.extend(upper.iter());
        Ok(())
    }
}

impl Compiler<'_> {
    /// An array with an entry for each that the constraint may have, its sides along the same axes, and the condition
    /// for an entry to count if some may not.
    fn sides(&mut self, constraint: &Constraint) -> Result<(Value, Vec<NodeId>, Option<NodeId>)> {
        let nest = self.open(&constraint.axes, constraint.filter.as_ref())?;
        if let Some((filter, text)) = nest.filter.zip(constraint.filter.as_ref()) {
            self.ensure_static(filter, text, "a constraint's condition")?;
        }
        let mut values: Vec<Value> = Vec::new();
        for side in &constraint.sides {
            values.push(self.expression(side).and_then(ensure_number).map_err(|error| error.at(side.span))?);
        }
        let widest = values.iter().find(|value| !value.is_scalar()).unwrap_or(&values[0]).clone();
        let along = |value| Ok(self.entry_by_entry([&widest, value], |_, [_, side]| side)?.body);
        let sides = values.iter().map(along).collect::<Result<Vec<_>>>()?;
        self.close(&nest);
        let axes: Loops = nest.loops.iter().chain(&widest.axes).copied().collect();
        ensure_rank(axes.len())?;
        let is_uneven = axes.iter().any(|&axis| self.graph.is_ragged(axis));
        let condition = nest.filter.or_else(|| is_uneven.then(|| self.graph.constant(1.0)));
        let origins = nest.origins.iter().chain(&widest.origins).cloned().collect();
        Ok((Value { origins, ..Value::array(&axes, sides[0]) }, sides, condition))
    }

    /// The limit is the side that holds no variable, or else the right side.
    fn limited_bodies(&mut self, sides: &[NodeId], relation: Relation) -> Vec<Comparison> {
        let graph = &mut self.graph;
        let oriented = |body, before: Option<NodeId>, after: Option<NodeId>| match relation {
            Relation::Equal => Comparison { body, limits: [before.or(after); 2] },
            Relation::AtMost => Comparison { body, limits: [before, after] },
            Relation::AtLeast => Comparison { body, limits: [after, before] },
        };
        if let [before, body, after] = *sides
            && relation != Relation::Equal
            && !graph.is_varying(before)
            && !graph.is_varying(after)
        {
            return vec![oriented(body, Some(before), Some(after))];
        }
        let compare = |&[left, right]: &[NodeId; 2]| match (graph.is_varying(left), graph.is_varying(right)) {
            (_, false) => oriented(left, None, Some(right)),
            (false, true) => oriented(right, Some(left), None),
            (true, true) => oriented(graph.subtract(left, right), None, Some(graph.constant(0.0))),
        };
        sides.array_windows().map(compare).collect()
    }

    /// Turns the axes into one loop over the entries in which a condition holds, and returns their places.
    fn keep(&mut self, condition: NodeId, axes: &mut Loops, comparisons: &mut [Comparison]) -> Result<Vec<usize>> {
        let kept = self.passes_where(axes, condition)?;
        let listed = self.free_axes(&[kept.len()]);
        let looked_up = self.graph.listed_points(axes, &kept, listed[0]);
        for Comparison { body, limits } in comparisons {
            for node in limits.iter_mut().flatten().chain([body]) {
                *node = self.graph.substitute(*node, &looked_up);
            }
        }
        *axes = listed;
        Ok(kept)
    }
}
