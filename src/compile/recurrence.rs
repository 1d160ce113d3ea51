//! Arrays of one `let` that are defined from themselves and each other, along their first index.

use super::circles::chain_of_uses;
use super::compiler::{Compiler, OpenLoop};
use super::labels::Origin;
use super::names::{Global, Meaning};
use super::value::{Origins, Value};
use crate::error::{Error, Result, Span};
use crate::eval::constant_array;
use crate::graph::rules::Algebra;
use crate::graph::{ArrayId, Binary, Item, LoopId, Loops, Part, Recurrence};
use crate::syntax::ast::{Axis, Expr, Name, Statement, StatementKind, Subscript};

struct Member<'a> {
    name: &'a Name,
    axes: &'a [Axis],
    formula: &'a Expr,
    shape: Vec<usize>,
    origins: Origins,
    /// The first value of its first index.
    first: f64,
    /// Where its row for the first pass would stand among the entries of all the arrays.
    offset: usize,
    /// Its row in the current pass, once its formula has been compiled.
    current: Option<Value>,
}

impl Member<'_> {
    fn row_len(&self) -> usize {
        self.shape[1..].iter().product()
    }
}

/// A recurrence while its formulas are compiled. One loop runs over the first indices of all its arrays.
pub struct Unfolding<'a> {
    statements: &'a [Statement],
    members: Vec<Member<'a>>,
    along: LoopId,
    /// The index in the first pass.
    first: f64,
    unknown: ArrayId,
}

impl<'a> Compiler<'a> {
    pub fn recurrence(&mut self, statements: &'a [Statement]) -> Result<()> {
        let mut members = Vec::new();
        for statement in statements {
            let member = self.member(statement, &members).map_err(|error| error.at(statement.span))?;
            members.push(member);
        }
        let first = members.iter().map(|member| member.first).fold(f64::INFINITY, f64::min);
        let passes = members.iter().map(|member| member.first + member.shape[0] as f64 - first).fold(0.0, f64::max);
        self.limits.allow_array(members.iter().map(|member| passes * member.row_len().max(1) as f64).sum())?;
        let mut len = 0;
        for member in &mut members {
            member.offset = len;
            len += passes as usize * member.row_len();
        }
        let along = self.graph.fixed_loop(passes as usize, &[]);
        let unknown = self.graph.unknown(along, len);
        self.unfolding = Some(Unfolding { statements, members, along, first, unknown });
        let parts = (0..statements.len()).map(|number| self.step(number)).collect::<Result<Vec<Part>>>();
        let (members, parts) = (self.unfolding.take().map_or(Vec::new(), |unfolding| unfolding.members), parts?);
        let step = self.graph.sum_of_parts(len, parts);
        let array = self.graph.recurrence(Recurrence { unknown, step, backwards: false });
        if !self.graph.is_array_varying(array) {
            constant_array(&mut self.graph, array, &self.limits)?;
        }
        let (late, reads, end) =
            (self.late_use.is_some(), std::mem::take(&mut self.reads), self.globals.len() + members.len());
        for member in members {
            let view = self.member_view(array, &member, first);
            let value = self.named(view)?;
            self.name_vector(&member.name.text, &value);
            let (definition, reads) = (Some((member.axes, member.formula)), reads.clone());
            let global = Global::new(&member.name.text, Meaning::Value(value));
            self.define(Global { definition, recurrence_end: Some(end), late, reads, ..global });
        }
        Ok(())
    }

    fn member(&mut self, statement: &'a Statement, earlier: &[Member]) -> Result<Member<'a>> {
        let (name, axes, formula) = match &statement.kind {
            StatementKind::Let { name, axes, value, .. } if !axes.is_empty() => (name, axes, value),
            _ => {
                return Err(Error::new(
                    "this stands among arrays that are defined from each other, but it has no index",
                )
                .hint("give it the same first index as theirs, or move it to a `let` of its own"));
            }
        };
        self.ensure_undefined(name)?;
        if earlier.iter().any(|member| member.name.text == name.text) {
            return Err(Error::new(format!("`{}` is already defined", name.text))
                .at(name.span)
                .hint("choose another name"));
        }
        let declared = self.over_axes(axes, None, None)?;
        let Origin::Index(first) = declared.origins[0] else {
            return Err(Error::new("levels have no order for a recurrence to follow")
                .at(axes[0].span())
                .hint(format!("put the time first, as in `{}[t in 1..n, g in levels(…)]`", name.text)));
        };
        Ok(Member {
            name,
            axes,
            formula,
            shape: self.shape(&declared),
            origins: declared.origins,
            first,
            offset: 0,
            current: None,
        })
    }

    fn member_view(&mut self, array: ArrayId, member: &Member, first: f64) -> Value {
        let offset = member.offset + (member.first - first) as usize * member.row_len();
        Value { origins: member.origins.clone(), ..self.view_of(array, offset, &member.shape) }
    }

    /// The part that writes the current row of one array.
    fn step(&mut self, number: usize) -> Result<Part> {
        let Unfolding { members, along, first, .. } = self.unfolding.as_ref().expect("set by the caller");
        let (&Member { axes, formula, offset, .. }, along) = (&members[number], *along);
        let (own_first, rows, graph) =
            (members[number].first - first, members[number].shape[0] as f64, &mut self.graph);
        let (pass, passes) = (graph.index(along), graph.extent(along) as f64);
        let mut has_row = graph.constant(f64::from(rows > 0.0));
        if own_first > 0.0 {
            let has_begun = graph.with_constant(own_first, Binary::LessEqual, pass);
            has_row = graph.and(has_row, has_begun);
        }
        if own_first + rows < passes {
            let end = graph.constant(own_first + rows);
            let goes_on = graph.binary(Binary::Less, pass, end);
            has_row = graph.and(has_row, goes_on);
        }
        let index = Value::scalar(graph.shift(*first, pass));
        let outer = self.open(&[], None)?;
        let names: Vec<_> = axes[0].index.iter().map(|name| (name.text.clone(), index.clone())).collect();
        self.scope.locals.extend(names.iter().cloned());
        self.open_loops.push(OpenLoop { index: along, names });
        self.guards.push(has_row);
        let others = self.open(&axes[1..], None)?.loops;
        let value = self.expression(formula)?;
        self.close(&outer);
        let entry = self.entry_of_rows(&value, &others).ok_or_else(|| {
            let hint = "give a formula for one entry, or declare the other indices too, as in `x[t in 0..n, 1..2]`";
            Error::new(format!(
                "this is {}, which is not what one index of the declaration leaves",
                self.describe(&value)
            ))
            .at(formula.span)
            .hint(hint)
        })?;
        let (entry, loops): (_, Loops) =
            (self.graph.select_or(has_row, entry, 0.0), [along].into_iter().chain(others.clone()).collect());
        let within = self.graph.position(&loops);
        // A row that later arrays read in the same pass is computed once, and not for each of their entries.
        let entry = if others.is_empty() || number + 1 == self.unfolding.as_ref().map_or(0, |own| own.members.len()) {
            entry
        } else {
            self.graph.stored(entry)
        };
        self.unfolding.iter_mut().for_each(|own| own.members[number].current = Some(Value::array(&others, entry)));
        Ok(Part {
            domain: self.graph.domain_of_loops(&loops),
            position: self.graph.shift(offset as f64, within),
            value: entry,
        })
    }

    /// The number of the array of this name in the recurrence that is being compiled.
    pub fn member_named(&self, name: &str) -> Option<usize> {
        let unfolding =
            self.unfolding.as_ref().filter(|_| self.scope.visible.is_none() && self.local(name).is_none())?;
        unfolding.members.iter().position(|member| member.name.text == name)
    }

    /// Entries of an array of the recurrence, in one of its own formulas.
    pub fn earlier_entries(&mut self, number: usize, array: &Expr, subscripts: &[Subscript]) -> Result<Value> {
        let unfolding = self.unfolding.take().expect("the member was found");
        let (member, along) = (&unfolding.members[number], unfolding.along);
        let (view, current, own_first) = (
            self.member_view(unfolding.unknown, member, unfolding.first),
            member.current.clone(),
            member.first - unfolding.first,
        );
        self.unfolding = Some(unfolding);
        let subscripts = Vec::from_iter(subscripts);
        let pick = |compiler: &mut Compiler, body| compiler.subscripted(&view.with_body(body), array.span, &subscripts);
        let (row, pass) = (self.graph.index(view.axes[0]), self.graph.index(along));
        let (earlier, row) = (pick(self, view.body)?, pick(self, row)?.body);
        let written_in = self.graph.shift(own_first, row);
        let lag = self.graph.subtract(pass, written_in);
        let lag = self.graph.canonical(lag);
        let (least, most) = self.graph.tight_bounds(lag);
        let least_allowed = if current.is_some() { 0.0 } else { 1.0 };
        if least < least_allowed {
            // An index that is out of range in a branch that depends on variables is NaN, and reads nothing.
            let allowed = self.graph.constant(least_allowed);
            let is_early = self.graph.binary(Binary::Less, lag, allowed);
            let is_ready = self.graph.not(is_early);
            if let Some(pass) = self.first_violation(is_ready)? {
                let (is_same, when) = (self.value_at(lag, &pass)? == 0.0, self.describe_pass(&pass)?);
                return Err(self.circle(number, is_same, &when, array.span));
            }
        }
        let Some(current) = current.filter(|_| least < 1.0) else { return Ok(earlier) };
        let now = self.along(&current, &view.axes[1..]);
        let (now, is_now) = (pick(self, now)?.body, self.graph.not(lag));
        Ok(earlier.with_body(if most == 0.0 { now } else { self.graph.select(is_now, now, earlier.body) }))
    }

    /// The error for a use of an array of the recurrence at the same first index, or else at a later one.
    fn circle(&self, used: usize, is_same_index: bool, when: &str, span: Span) -> Error {
        let Unfolding { statements, members, .. } = self.unfolding.as_ref().expect("the member was found");
        let user = members.iter().position(|member| member.current.is_none()).unwrap_or(used);
        let name = |number: usize| format!("`{}`", members[number].name.text);
        let circle = chain_of_uses(statements, used, user).map_or(String::new(), |chain| {
            format!(", in the circle {}", [user].into_iter().chain(chain).map(name).collect::<Vec<_>>().join(" → "))
        });
        let which = if is_same_index { "the same" } else { "a later" };
        let hint = match is_same_index && used != user {
            true => format!("use it at a smaller first index, or write {} before {}", name(used), name(user)),
            false => "an entry may use those at a smaller first index, and earlier arrays of its `let` at the same one"
                .into(),
        };
        Error::new(format!("{} needs {} at {which} index{circle}{when}", name(user), name(used))).at(span).hint(hint)
    }

    /// The sums of the entries, or rows, up to each.
    pub fn cumulative_sums(&mut self, series: &Value) -> Result<Value> {
        let along = self.first_axis("cumsum", series)?;
        let (pass, own) = (self.graph.index(along), self.graph.domain_of_loops(&series.axes));
        // Recurrences do not nest, and their passes are the same in number wherever they stand.
        if self.graph.is_open(Item::Node(series.body)) || self.graph.is_ragged(along) {
            let count = self.graph.shift(1.0, pass);
            let so_far = self.free_loop(count, self.graph.extent(along), &series.axes);
            let term = self.along(&Value::array(&[along], series.body), &[so_far]);
            return Ok(series.with_body(self.graph.sum(&[so_far], term)));
        }
        let graph = &mut self.graph;
        let domain = graph.union(own, graph.domain(series.body));
        let loops = graph.loops(domain).clone();
        self.limits.allow_array(graph.volume(&loops))?;
        let (len, position, before) = (graph.volume(&loops) as usize, graph.position(&loops), graph.shift(-1.0, pass));
        let (unknown, previous) = (graph.unknown(along, len), graph.substitute(position, &[(along, before)]));
        let previous = graph.load(unknown, previous);
        let previous = graph.select_or(pass, previous, 0.0);
        let value = graph.add(previous, series.body);
        let step = graph.sum_of_parts(len, vec![Part { domain, position, value }]);
        let sums = graph.recurrence(Recurrence { unknown, step, backwards: false });
        Ok(series.with_body(graph.load(sums, position)))
    }
}
