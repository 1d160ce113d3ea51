//! A method file, for one dimension. Its names are the inputs of a few plans.

mod changes;
mod program;
mod states;
mod terms;

use std::sync::Arc;

pub use program::{Change, MethodProgram, NewMatrix, Operator, Vector};

use super::checks::Identity;
use super::compiler::{Compiler, compiling};
use super::names::{Global, Meaning};
use super::overrides::{Setting, ensure_parameters};
use super::value::{Value, describe_shape};
use crate::error::{Error, Result, Source, Span};
use crate::graph::{Array, ArrayId, Graph, Item, NodeId};
use crate::syntax::ast::{Expr, Name, Statement, StatementKind};
use crate::system::limits::Limits;
use program::{NUMBERS, VECTORS};
use states::State;

/// Given names that a file may define for itself instead, as files written for release 0.1.0 were free to.
const YIELDING: [&str; 5] = ["I", "B0", "B1", "f_prev", "g_prev"];

/// The name in the file's `search` statement.
pub fn declared_search(source: &Arc<Source>) -> Result<Option<Name>> {
    compiling(source, |statements| {
        let mut names = statements.iter().filter_map(|statement| match &statement.kind {
            StatementKind::Search(name) => Some(name.clone()),
            _ => None,
        });
        match (names.next(), names.next()) {
            (_, Some(second)) => Err(Error::new("the method already has a `search`").at(second.span).hint("keep one")),
            (first, None) => Ok(first),
        }
    })
}

impl MethodProgram {
    pub fn new(
        source: &Arc<Source>,
        parameters: &[(String, Setting)],
        dimension: usize,
        with_checks: bool,
        limits: Limits,
    ) -> Result<MethodProgram> {
        compiling(source, |statements| {
            ensure_parameters(parameters, statements)?;
            let mut builder = Builder::new(Compiler::new(source, statements, limits), dimension)?;
            for statement in statements {
                builder.statement(statement, parameters, with_checks).map_err(|error| error.at(statement.span))?;
            }
            builder.finish(statements)
        })
    }
}

struct Builder<'a> {
    compiler: Compiler<'a>,
    dimension: usize,
    /// One for each of [`VECTORS`].
    inputs: Vec<ArrayId>,
    /// Those that a change reads where they lie, with no plan.
    used_as_given: Vec<ArrayId>,
    previous_value: NodeId,
    states_are_set: Value,
    states: Vec<State>,
    changes: Vec<Change>,
    results: Vec<NodeId>,
    outputs: Vec<ArrayId>,
    direction: Option<ArrayId>,
    checks: Vec<Identity>,
    is_opaque: bool,
}

fn operator_of(graph: &Graph, item: Item) -> Option<Operator> {
    match item {
        Item::Array(id) if let Array::External { operator, .. } = graph.array(id) => {
            Some(Operator::numbered(*operator))
        }
        _ => None,
    }
}

impl<'a> Builder<'a> {
    fn new(mut compiler: Compiler<'a>, dimension: usize) -> Result<Builder<'a>> {
        let inputs = (0..VECTORS.len()).map(|slot| compiler.graph.add_array(Array::Input(slot), dimension)).collect();
        let numbers = compiler.graph.add_array(Array::Input(VECTORS.len()), NUMBERS.len() + 1);
        let [f0, f1, f_prev, alpha, k, states_are_set] = std::array::from_fn(|at| compiler.view_of(numbers, at, &[]));
        let (used_as_given, states, changes, results, outputs, direction, checks, is_opaque) = Default::default();
        let mut builder = Builder {
            compiler,
            dimension,
            inputs,
            used_as_given,
            previous_value: f_prev.body,
            states_are_set,
            states,
            changes,
            results,
            outputs,
            direction,
            checks,
            is_opaque,
        };
        builder.define_given([f0, f1, f_prev, alpha, k]).map(|()| builder)
    }

    fn define_given(&mut self, numbers: [Value; NUMBERS.len()]) -> Result<()> {
        let mut values: Vec<_> = VECTORS.map(|name| (name, self.given_vector(name))).into();
        values.extend(NUMBERS.into_iter().zip(numbers));
        let ones = values[0].1.with_body(self.compiler.graph.constant(1.0));
        values.push(("n", Value::scalar(self.compiler.graph.constant(self.dimension as f64))));
        values.push(("I", self.compiler.diagonal(&ones)?));
        let mut given: Vec<_> = values.into_iter().map(|(name, value)| (name, Meaning::Value(value), false)).collect();
        for (number, (name, operator)) in Operator::NAMED.into_iter().enumerate() {
            let meaning = match operator {
                Operator::Tensor { .. } => Meaning::Tensor(number),
                _ => Meaning::Value(self.matrix(operator)),
            };
            given.push((name, meaning, operator.is_approximate(true)));
        }
        for (name, meaning, late) in given {
            if !(YIELDING.contains(&name) && self.compiler.defined_in_file.contains(&name)) {
                self.compiler.define(Global { given: true, late, ..Global::new(name, meaning) });
            }
        }
        Ok(())
    }

    fn given_vector(&mut self, name: &str) -> Value {
        let slot = VECTORS.iter().position(|&given| given == name).expect("the name of a given vector");
        self.compiler.view_of(self.inputs[slot], 0, &[self.dimension])
    }

    fn matrix(&mut self, operator: Operator) -> Value {
        let number = Operator::NAMED.iter().position(|&(_, named)| named == operator).expect("each has a name");
        self.compiler.external_matrix(number, self.dimension)
    }

    fn statement(
        &mut self,
        statement: &'a Statement,
        parameters: &[(String, Setting)],
        with_checks: bool,
    ) -> Result<()> {
        let is_reported = matches!(statement.kind, StatementKind::Let { is_reported: true, .. });
        if !is_reported && self.compiler.declare(&statement.kind, parameters)? {
            return Ok(());
        }
        match &statement.kind {
            StatementKind::Update { step, change, scale, when } => {
                self.update([step, change], scale.as_ref(), when.as_ref())
            }
            StatementKind::Inverse { matrix, when } => self.set_matrix(true, matrix, when.as_ref()),
            StatementKind::Hessian { matrix, when } => self.set_matrix(false, matrix, when.as_ref()),
            StatementKind::State { name, axes, value } => self.state(name, axes, value),
            StatementKind::Next { name, value } => self.next(name, value),
            StatementKind::Direction(_) if self.direction.is_some() => {
                Err(Error::new("the method already has a `direction`")
                    .hint("keep one; `if … then … else …` chooses between two"))
            }
            StatementKind::Direction(direction) => self
                .shaped(direction, 1, "`direction`")
                .map(|direction| self.direction = Some(self.compiler.as_array(&direction))),
            StatementKind::Check { label, left, right, order } if with_checks => self
                .compiler
                .identity(label.as_deref(), [left, right], order.as_ref())
                .map(|check| self.checks.push(check)),
            StatementKind::Check { .. } | StatementKind::Search(_) => Ok(()),
            _ => Err(Error::new("this statement belongs in a model, not in a method file")
                .hint("the model comes first, as in `qnsolve model.qn --method mine.qnm`")),
        }
    }

    /// A vector or a matrix, with an entry for each variable along each axis.
    fn shaped(&mut self, expression: &Expr, rank: usize, role: &str) -> Result<Value> {
        let (value, wanted) = (self.compiler.expression(expression)?, vec![self.dimension; rank]);
        if self.compiler.shape(&value) == wanted {
            return Ok(value);
        }
        Err(Error::new(format!(
            "{role} needs {}, but this is {}",
            describe_shape(&wanted),
            self.compiler.describe(&value)
        ))
        .at(expression.span)
        .hint("`dot(u, v)` is a number, `H0 @ v` is a vector, and `outer(u, v)` and `I` are matrices"))
    }

    /// Refuses a statement that runs before the updates are done, if it has used their result.
    fn ensure_early(&self) -> Result<()> {
        let Some(span) = self.compiler.late_use else { return Ok(()) };
        let name = self.compiler.quote(span);
        let is_given = self.compiler.global(name.trim_matches('`')).is_some_and(|global| global.given);
        let what = if is_given { name } else { format!("`H1` or `B1`, which {name} uses,") };
        Err(Error::new(format!("{what} does not exist until this step's updates are done"))
            .at(span)
            .hint("use `H0` or `B0` here; `H1` and `B1` are for `direction`, `next` and `check`"))
    }

    /// H0 is gone by the time the late plan runs, so what that needs of it is computed with the updates.
    fn carry_past_updates(&mut self, late: &[ArrayId]) -> Result<Vec<ArrayId>> {
        let graph = &mut self.compiler.graph;
        let roots = graph.resolve_formulas(&late.iter().map(|&array| Item::Array(array)).collect::<Vec<_>>());
        let uses = |graph: &Graph, item: Item, after: bool| {
            operator_of(graph, item).is_some_and(|operator| operator.is_approximate(after))
        };
        let mut replacements = Vec::new();
        for item in graph.walk(roots.iter().copied(), |_| true) {
            if !uses(graph, item, false) {
                continue;
            }
            if graph.walk([item], |_| true).into_iter().any(|inner| uses(graph, inner, true)) {
                return Err(Error::new(
                    "`H0` or `B0` multiplies something that needs `H1` or `B1`, but H0 is gone once H1 exists",
                )
                .hint("apply H0 first, as in `H1 @ (H0 @ v)`"));
            }
            let output = self.outputs.iter().position(|&known| known == item.array()).unwrap_or(self.outputs.len());
            self.outputs.extend((output == self.outputs.len()).then_some(item.array()));
            let slot = Array::Input(VECTORS.len() + 1 + self.states.len() + output);
            replacements.push((item.array(), graph.add_array(slot, graph.len(item.array()))));
        }
        Ok(roots.into_iter().map(|root| graph.replace_arrays(root, &replacements).array()).collect())
    }

    fn looks_back(&self, late: &[ArrayId]) -> bool {
        let arrays = self.outputs.iter().chain(late).chain(&self.used_as_given).map(|&array| Item::Array(array));
        let roots = arrays.chain(self.results.iter().map(|&node| Item::Node(node)));
        let previous = VECTORS.iter().zip(&self.inputs).filter(|(name, _)| name.ends_with("_prev"));
        let reached = self.compiler.graph.walk(roots, |_| true);
        let mut previous = previous.map(|(_, &array)| Item::Array(array)).chain([Item::Node(self.previous_value)]);
        previous.any(|item| reached.contains(&item))
    }

    fn finish(mut self, statements: &[Statement]) -> Result<MethodProgram> {
        if self.changes.is_empty() && self.direction.is_none() {
            return Err(Error::new("the method has no `update`, `inverse`, `hessian` or `direction`")
                .at(statements.last().map_or(Span::default(), |last| last.span))
                .hint("`update s, y` is BFGS; `qnsolve methods zdc` prints a method to start from"));
        }
        let mut late = self.next_states();
        let state_lens = late.iter().map(|&array| self.compiler.graph.len(array)).collect();
        late.extend(self.direction);
        let looks_back = self.looks_back(&late);
        let late = self.carry_past_updates(&late)?;
        Ok(MethodProgram {
            looks_back,
            output_lens: self.outputs.iter().map(|&array| self.compiler.graph.len(array)).collect(),
            plan: self.compiler.plan(&self.results, &self.outputs)?,
            late_plan: (!late.is_empty()).then(|| self.compiler.plan(&[], &late)).transpose()?,
            state_lens,
            has_direction: self.direction.is_some(),
            changes: self.changes,
            checks: self.checks,
            is_opaque: self.is_opaque,
        })
    }
}

impl Compiler<'_> {
    /// `T0(u, v, w)` or `T1(u, v, w)`, which is the global of this `number`.
    pub fn tensor(&mut self, function: &Name, number: usize, arguments: &[Expr]) -> Result<Value> {
        let (Meaning::Tensor(operator), Meaning::Value(point)) =
            (self.globals[number].meaning.clone(), self.globals[0].meaning.clone())
        else {
            return Err(self.unknown_function(function));
        };
        let directions: [Value; 3] = self.arguments(function, arguments, "u, v, w")?;
        if let Some(bad) = directions.iter().position(|value| !self.same_shape(value, &point) || !self.is_closed(value))
        {
            return Err(Error::new(format!(
                "`{}` needs {} that depends on no loop index",
                function.text,
                self.describe(&point)
            ))
            .at(arguments[bad].span)
            .hint(format!("give it three directions, as in `{}(s, s, s)`", function.text)));
        }
        let arguments = directions.iter().map(|direction| self.as_array(direction)).collect();
        let array = self.graph.add_array(Array::External { operator, arguments }, 1);
        Ok(self.view_of(array, 0, &[]))
    }
}
