//! Ranges and generators, and finding the pass of a loop at which something goes wrong.

use super::compiler::{Compiler, OpenLoop};
use super::labels::{Origin, cite};
use super::sums::FEWEST_TERMS;
use super::value::{Origins, Value};
use crate::error::{Error, Result};
use crate::eval::{constant_entries, freeze_constants};
use crate::graph::{Binary, Item, LoopId, Loops, NodeId, Unary};
use crate::syntax::ast::{Axis, Expr, Extent};
use crate::system::limits::within;
use crate::text::numbers::exact;

/// The loops of a generator or declaration, while its body is compiled.
pub struct Nest {
    pub loops: Loops,
    /// The levels of each loop, or its first index where that is a constant.
    pub origins: Origins,
    pub filter: Option<NodeId>,
    outer_loops: usize,
    outer_locals: usize,
    outer_guards: usize,
}

/// A value for each of some loops' indices.
pub type Pass = Vec<(LoopId, NodeId)>;

impl Compiler<'_> {
    /// The row-major positions of the passes in which a constant condition holds.
    pub fn passes_where(&mut self, loops: &[LoopId], condition: NodeId) -> Result<Vec<usize>> {
        /// Passes that are tried at a time, so that a large box takes little memory.
        const SLAB: usize = 1 << 21;
        let (axes, condition) = self.graph.in_a_box(loops, condition);
        let Some((&first, rest)) = axes.split_first() else {
            return Ok(Vec::from_iter((self.number(condition)? != 0.0).then_some(0)));
        };
        freeze_constants(&mut self.graph, &[Item::Node(condition)], &self.limits)?;
        let (rows, width, mut passes) = (self.graph.extent(first), self.graph.volume(rest) as usize, Vec::new());
        let height = (SLAB / width.max(1)).max(1);
        for top in (0..rows).step_by(height) {
            let down = self.graph.fixed_loop(height.min(rows - top), rest);
            let pass = self.graph.index(down);
            let row = self.graph.shift(top as f64, pass);
            let holds = self.graph.substitute(condition, &[(first, row)]);
            let mask = self.graph.store(&[&[down], rest].concat(), holds);
            let mask = constant_entries(&mut self.graph, mask, &self.limits)?;
            passes.extend((0..mask.len()).filter(|&at| mask[at] != 0.0).map(|at| top * width + at));
        }
        Ok(passes)
    }

    /// An index or range end, which may not depend on a variable.
    pub fn static_scalar(&mut self, expression: &Expr, role: &str) -> Result<NodeId> {
        let node = self.scalar(expression, role)?;
        self.ensure_static(node, expression, role)?;
        self.settle(node)
    }

    pub fn ensure_static(&self, node: NodeId, expression: &Expr, role: &str) -> Result<()> {
        if !self.graph.is_varying(node) {
            return Ok(());
        }
        Err(Error::new(format!("{role} may not depend on a variable"))
            .at(expression.span)
            .hint("build it from parameters, data and loop indices; `let` names a formula of the variables"))
    }

    pub fn is_whole(&mut self, node: NodeId) -> NodeId {
        if self.graph.range(node).whole {
            return self.graph.constant(1.0);
        }
        let floor = self.graph.unary(Unary::Floor, node);
        let fraction = self.graph.subtract(node, floor);
        self.graph.not(fraction)
    }

    fn range_end(&mut self, expression: &Expr) -> Result<NodeId> {
        let end = self.static_scalar(expression, "the end of a range")?;
        let whole = self.is_whole(end);
        let Some(pass) = self.first_violation(whole)? else { return Ok(end) };
        let (value, place) = (self.value_at(end, &pass)?, self.describe_pass(&pass)?);
        Err(Error::new(format!(
            "a range must end at a whole number, but {} is {}{place}",
            self.quote(expression.span),
            exact(value)
        ))
        .at(expression.span)
        .hint("change the size so that it divides, or round down with `div(n, 2)` or `floor(…)`"))
    }

    /// The first index of `first..last`, and a loop over it that is not open and not in `others`.
    pub fn range(&mut self, first: &Expr, last: &Expr, others: &[LoopId]) -> Result<(NodeId, LoopId)> {
        let (start, end) = (self.range_end(first)?, self.range_end(last)?);
        let difference = self.graph.subtract(end, start);
        let count = self.graph.shift(1.0, difference);
        let mut count = self.graph.canonical(count);
        let is_affine = self.graph.linear(count).terms.iter().all(|&(term, _)| self.graph.is_index(term));
        let is_sound = |count: f64| count.fract() == 0.0 && count <= self.limits.terms;
        let extent = if self.is_dead() && !self.graph.as_constant(count).is_some_and(is_sound) {
            0.0
        } else if is_affine {
            self.graph.tight_bounds(count).1
        } else {
            // Where the range is not reached, its ends may be anything.
            let reached = self.known_guard();
            count = self.graph.select_or(reached, count, 0.0);
            freeze_constants(&mut self.graph, &[Item::Node(count)], &self.limits)?;
            let loops = self.graph.loops(self.graph.domain(count)).clone();
            let longest = self.graph.frozen_max(&loops, count);
            self.number(longest)?
        };
        let extent = extent.max(0.0);
        within(extent, self.limits.terms, "passes of one loop").map_err(|error| error.at(first.span.to(last.span)))?;
        if extent == 0.0 || self.graph.as_constant(count).is_some() {
            count = self.graph.constant(extent);
        }
        Ok((start, self.free_loop(count, extent as usize, others)))
    }

    /// A free loop over a range or over levels, and the value of its index.
    fn extent(&mut self, extent: &Extent) -> Result<(LoopId, Value, Origin)> {
        match extent {
            Extent::Range(first, last) => {
                let (start, index) = self.range(first, last, &[])?;
                let (pass, origin) = (self.graph.index(index), self.graph.as_constant(start).unwrap_or(1.0));
                Ok((index, Value::scalar(self.graph.add(start, pass)), Origin::Index(origin)))
            }
            Extent::Levels(levels) => {
                let levels = self.levels(levels)?;
                let all = self.level_values(&levels);
                Ok((all.axes[0], Value { text: all.text, ..Value::scalar(all.body) }, Origin::Levels(levels)))
            }
        }
    }

    pub fn open(&mut self, axes: &[Axis], filter: Option<&Expr>) -> Result<Nest> {
        let mut nest = Nest {
            loops: Loops::new(),
            origins: Origins::new(),
            filter: None,
            outer_loops: self.open_loops.len(),
            outer_locals: self.scope.locals.len(),
            outer_guards: self.guards.len(),
        };
        for axis in axes {
            let ((index, value, origin), zero) = (self.extent(&axis.extent)?, self.graph.constant(0.0));
            let names: Vec<_> = axis.index.iter().map(|name| (name.text.clone(), value.clone())).collect();
            if let Some(name) = &axis.index
                && self.scope.locals[nest.outer_locals..].iter().any(|(other, _)| *other == name.text)
            {
                return Err(Error::new(format!("the index `{}` is used twice", name.text))
                    .at(name.span)
                    .hint("rename one"));
            }
            self.scope.locals.extend(names.iter().cloned());
            self.open_loops.push(OpenLoop { index, names });
            self.guards.push(self.graph.binary(Binary::Less, zero, self.graph.count(index)));
            nest.loops.push(index);
            nest.origins.push(origin);
        }
        if let Some(filter) = filter {
            let condition = self.scalar(filter, "a generator's condition")?;
            self.assume(&Value::scalar(condition), true);
            nest.filter = Some(condition);
        }
        Ok(nest)
    }

    pub fn close(&mut self, nest: &Nest) {
        self.open_loops.truncate(nest.outer_loops);
        self.scope.locals.truncate(nest.outer_locals);
        self.guards.truncate(nest.outer_guards);
    }

    /// Whether the passes that a nest makes are the same in every evaluation and every pass of outer loops.
    pub fn can_list(&mut self, nest: &Nest) -> bool {
        let filter = nest.filter.unwrap_or(self.graph.constant(1.0));
        let own = self.graph.domain_of_loops(&nest.loops);
        let needed = self.graph.union(own, self.graph.domain(filter));
        !self.graph.is_varying(filter) && self.graph.loops(needed).len() == nest.loops.len()
    }

    /// Turns a nest into one loop over a table of the passes that it makes. See [`Compiler::can_list`].
    pub fn list_passes(&mut self, nest: &mut Nest) -> Result<()> {
        self.limits.allow_array(self.graph.volume(&nest.loops))?;
        let filter = nest.filter.take().unwrap_or(self.graph.constant(1.0));
        let kept = self.passes_where(&nest.loops, filter)?;

        let mut names: Vec<_> = self.open_loops.drain(nest.outer_loops..).flat_map(|open| open.names).collect();
        let index = self.free_axes(&[kept.len()])[0];
        let looked_up = self.graph.listed_points(&nest.loops, &kept, index);
        names.iter_mut().for_each(|(_, value)| value.body = self.graph.substitute(value.body, &looked_up));
        self.close(nest);
        self.scope.locals.extend(names.iter().cloned());
        self.open_loops.push(OpenLoop { index, names });
        self.guards.push(self.graph.constant(kept.len() as f64));
        nest.loops = Loops::from_slice(&[index]);
        Ok(())
    }

    /// Whether the expression being compiled is in a branch that is never taken.
    pub fn is_dead(&self) -> bool {
        self.guards.iter().any(|&guard| self.graph.as_constant(guard) == Some(0.0))
    }

    /// The conditions for reaching this expression that do not depend on variables.
    pub fn known_guard(&mut self) -> NodeId {
        let known: Vec<NodeId> = self.guards.iter().copied().filter(|&guard| !self.graph.is_varying(guard)).collect();
        known.into_iter().rev().fold(self.graph.constant(1.0), |inner, guard| self.graph.and(guard, inner))
    }

    /// The first pass that can reach this expression and in which `valid` does not hold.
    pub fn first_violation(&mut self, valid: NodeId) -> Result<Option<Pass>> {
        if self.graph.as_constant(valid).is_some_and(|valid| valid != 0.0) || self.is_dead() {
            return Ok(None);
        }
        let (reached, invalid) = (self.known_guard(), self.graph.not(valid));
        let violated = self.graph.and(reached, invalid);
        // A guard may have far more passes than what it guards, which mostly holds in all of its own.
        let [own, all] = [invalid, violated].map(|node| self.graph.volume(self.graph.loops(self.graph.domain(node))));
        if all >= FEWEST_TERMS && all > 2.0 * own && self.first_pass(invalid)?.is_none() {
            return Ok(None);
        }
        self.first_pass(violated)
    }

    /// The same, leaving out the rows that the fit being compiled does not keep.
    pub fn first_violation_in_rows(&mut self, valid: NodeId) -> Result<Option<Pass>> {
        let outer_guards = self.guards.len();
        self.guards.extend(self.kept_rows);
        let pass = self.first_violation(valid);
        self.guards.truncate(outer_guards);
        pass
    }

    /// The first pass of its loops in which a constant condition holds.
    fn first_pass(&mut self, condition: NodeId) -> Result<Option<Pass>> {
        let loops = self.graph.loops(self.graph.domain(condition)).clone();
        let position = self.graph.position(&loops);
        let earliness = self.graph.negate(position);
        let candidate = self.graph.select_or(condition, earliness, f64::NEG_INFINITY);
        let earliest = self.graph.frozen_max(&loops, candidate);
        let position = -self.number(earliest)?;
        if !position.is_finite() {
            return Ok(None);
        }
        Ok(Some(self.graph.point_at(&loops, position as usize)))
    }

    /// A constant node's value in a pass; a loop that the pass leaves open is at its start.
    pub fn value_at(&mut self, node: NodeId, pass: &Pass) -> Result<f64> {
        let zero = self.graph.constant(0.0);
        let unset = self.graph.loops(self.graph.domain(node)).iter().map(|&index| (index, zero));
        let complete: Pass = pass.iter().copied().chain(unset).collect();
        let node = self.graph.substitute(node, &complete);
        self.number(node)
    }

    /// ", when i = 2 and j = 3", or nothing outside loops.
    pub fn describe_pass(&mut self, pass: &Pass) -> Result<String> {
        let names: Vec<_> = self.open_loops.iter().flat_map(|open| open.names.clone()).collect();
        let values = names
            .into_iter()
            .map(|(name, index)| Ok((name, cite(index.text.as_deref(), self.value_at(index.body, pass)?))));
        Ok(describe_indices(&values.collect::<Result<Vec<_>>>()?))
    }
}

pub fn describe_indices(indices: &[(String, String)]) -> String {
    let settings: Vec<String> = indices.iter().map(|(name, value)| format!("{name} = {value}")).collect();
    if settings.is_empty() { String::new() } else { format!(", when {}", settings.join(", ")) }
}
