//! A method file, for one dimension. Its names are the inputs of a few plans.

use std::sync::Arc;

use super::checks::Identity;
use super::compiler::{Compiler, compiling};
use super::names::{Global, Meaning};
use super::overrides::{Setting, ensure_parameters};
use super::value::{Value, describe_shape};
use crate::error::{Error, Result, Source, Span};
use crate::eval::Plan;
use crate::graph::{Array, ArrayId, Graph, Item, NodeId};
use crate::syntax::ast::{Expr, Name, Statement, StatementKind};
use crate::system::limits::Limits;

/// The first inputs of a method's plans. The next holds [`NUMBERS`], and the plan for `direction` then takes the
/// outputs of the main plan.
const VECTORS: [&str; 9] = ["x0", "x1", "g0", "g1", "s", "y", "d", "s_prev", "y_prev"];
const NUMBERS: [&str; 4] = ["f0", "f1", "alpha", "k"];

/// What a plan asks its caller for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    /// H0 or H1 times a vector, or the whole matrix if there is no argument.
    Inverse {
        after: bool,
    },
    /// Likewise G0 or G1.
    Hessian {
        after: bool,
    },
    Tensor {
        after: bool,
    },
}

impl Operator {
    pub const ALL: [Operator; 6] = [
        Operator::Inverse { after: false },
        Operator::Inverse { after: true },
        Operator::Hessian { after: false },
        Operator::Hessian { after: true },
        Operator::Tensor { after: false },
        Operator::Tensor { after: true },
    ];
}

/// Where a vector of an update is found.
#[derive(Clone, Copy, Debug)]
pub enum Vector {
    Given(usize),
    Output(usize),
}

/// One statement's effect on H. Statement i has its condition in result 2i and its scale in result 2i + 1.
#[derive(Clone, Copy, Debug)]
pub enum Change {
    Update { step: Vector, change: Vector },
    Inverse { output: usize },
}

pub struct MethodProgram {
    pub changes: Vec<Change>,
    pub plan: Arc<Plan>,
    pub output_lens: Vec<usize>,
    pub direction: Option<Arc<Plan>>,
    /// Empty unless asked for.
    pub checks: Vec<Identity>,
    /// Whether anything but a check needs `s_prev` or `y_prev`.
    pub looks_back: bool,
    pub needs_dense: bool,
}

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
            let mut builder = Builder::new(Compiler::new(source, statements, limits), dimension);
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
    inputs: Vec<ArrayId>,
    changes: Vec<Change>,
    results: Vec<NodeId>,
    outputs: Vec<ArrayId>,
    direction: Option<ArrayId>,
    checks: Vec<Identity>,
    needs_dense: bool,
}

impl<'a> Builder<'a> {
    fn new(mut compiler: Compiler<'a>, dimension: usize) -> Builder<'a> {
        let mut given = Vec::new();
        let mut inputs = Vec::new();
        for (slot, name) in VECTORS.into_iter().enumerate() {
            inputs.push(compiler.graph.add_array(Array::Input(slot), dimension));
            given.push((name, Meaning::Value(compiler.view_of(inputs[slot], 0, &[dimension]))));
        }
        let numbers = compiler.graph.add_array(Array::Input(VECTORS.len()), NUMBERS.len());
        for (place, name) in NUMBERS.into_iter().enumerate() {
            given.push((name, Meaning::Value(compiler.view_of(numbers, place, &[]))));
        }
        given.push(("n", Meaning::Value(Value::scalar(compiler.graph.constant(dimension as f64)))));
        for (operator, name) in ["H0", "H1", "G0", "G1"].into_iter().enumerate() {
            given.push((name, Meaning::Value(compiler.external_matrix(operator, dimension))));
        }
        given.extend([("T0", Meaning::Tensor(4)), ("T1", Meaning::Tensor(5))]);
        for (name, meaning) in given {
            compiler.define(Global { given: true, late: name == "H1", ..Global::new(name, meaning) });
        }
        let (changes, results, outputs, direction, checks, needs_dense) = Default::default();
        Builder { compiler, dimension, inputs, changes, results, outputs, direction, checks, needs_dense }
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
                let (step, change) = (self.vector(step)?, self.vector(change)?);
                self.add_change(Change::Update { step, change }, when.as_ref(), scale.as_ref())
            }
            StatementKind::Inverse { matrix, when } => {
                self.compiler.limits.allow_dense(self.dimension)?;
                self.needs_dense = true;
                let matrix = self.array(matrix, 2, "`inverse`")?;
                self.outputs.push(matrix);
                self.add_change(Change::Inverse { output: self.outputs.len() - 1 }, when.as_ref(), None)
            }
            StatementKind::Direction(_) if self.direction.is_some() => {
                Err(Error::new("the method already has a `direction`")
                    .hint("keep one; `if … then … else …` chooses between two"))
            }
            StatementKind::Direction(direction) => {
                self.array(direction, 1, "`direction`").map(|array| self.direction = Some(array))
            }
            StatementKind::Check { label, left, right, order } if with_checks => self
                .compiler
                .identity(label.as_deref(), [left, right], order.as_ref())
                .map(|check| self.checks.push(check)),
            StatementKind::Check { .. } | StatementKind::Search(_) => Ok(()),
            _ => Err(Error::new("this statement belongs in a model, not in a method file")
                .hint("the model comes first, as in `qnsolve model.qn --method mine.qnm`")),
        }
    }

    fn array(&mut self, expression: &Expr, rank: usize, role: &str) -> Result<ArrayId> {
        let (value, wanted) = (self.compiler.expression(expression)?, vec![self.dimension; rank]);
        if self.compiler.shape(&value) == wanted {
            return Ok(self.compiler.as_array(&value));
        }
        Err(Error::new(format!(
            "{role} needs {}, but this is {}",
            describe_shape(&wanted),
            self.compiler.describe(&value)
        ))
        .at(expression.span)
        .hint("`dot(u, v)` is a number, `H0 @ v` is a vector, and `outer(u, v)` and `eye(n)` are matrices"))
    }

    fn vector(&mut self, expression: &Expr) -> Result<Vector> {
        let array = self.array(expression, 1, "`update`")?;
        if let Some(slot) = self.inputs.iter().position(|&input| input == array) {
            return Ok(Vector::Given(slot));
        }
        self.outputs.push(array);
        Ok(Vector::Output(self.outputs.len() - 1))
    }

    fn add_change(&mut self, change: Change, when: Option<&Expr>, scale: Option<&Expr>) -> Result<()> {
        for (expression, role) in [(when, "the condition after `when`"), (scale, "the factor after `scale`")] {
            let one = self.compiler.graph.constant(1.0);
            self.results.push(expression.map_or(Ok(one), |expression| self.compiler.scalar(expression, role))?);
        }
        if let Some(span) = self.compiler.late_use {
            let name = self.compiler.quote(span);
            let through = if name == "`H1`" { String::new() } else { format!(", which {name} uses,") };
            return Err(Error::new(format!("`H1`{through} does not exist until this step's updates are done"))
                .at(span)
                .hint("use `H0` here; `H1` is for `direction` and `check`"));
        }
        self.changes.push(change);
        Ok(())
    }

    /// H0 is gone by the time `direction` runs, so what that needs of it is computed with the updates.
    fn carry_into_direction(&mut self) -> Result<()> {
        let Some(direction) = self.direction else { return Ok(()) };
        let graph = &mut self.compiler.graph;
        let direction = graph.resolve_formulas(&[Item::Array(direction)])[0];
        let uses = |graph: &Graph, item: Item, after: bool| matches!(item, Item::Array(id) if matches!(*graph.array(id), Array::External { operator, .. } if Operator::ALL[operator] == Operator::Inverse { after }));
        let mut replacements = Vec::new();
        for item in graph.walk([direction], |_| true) {
            if !uses(graph, item, false) {
                continue;
            }
            if graph.walk([item], |_| true).into_iter().any(|inner| uses(graph, inner, true)) {
                return Err(Error::new(
                    "`direction` multiplies `H0` by something that needs `H1`, but H0 is gone once H1 exists",
                )
                .hint("apply H0 first, as in `H1 @ (H0 @ v)`"));
            }
            let slot = Array::Input(VECTORS.len() + 1 + self.outputs.len());
            replacements.push((item.array(), graph.add_array(slot, graph.len(item.array()))));
            self.outputs.push(item.array());
        }
        self.direction = Some(graph.replace_arrays(direction, &replacements).array());
        Ok(())
    }

    fn finish(mut self, statements: &[Statement]) -> Result<MethodProgram> {
        if self.changes.is_empty() && self.direction.is_none() {
            return Err(Error::new("the method has no `update`, `inverse` or `direction`")
                .at(statements.last().map_or(Span::default(), |last| last.span))
                .hint("`update s, y` is BFGS; `qnsolve methods zdc` prints a method to start from"));
        }
        let arrays = self.outputs.iter().chain(&self.direction).map(|&array| Item::Array(array));
        let reached =
            self.compiler.graph.walk(arrays.chain(self.results.iter().map(|&node| Item::Node(node))), |_| true);
        let is_needed = |slot: usize| {
            reached.contains(&Item::Array(self.inputs[slot]))
                || self.changes.iter().any(|change| match *change {
                    Change::Update { step, change } => {
                        [step, change].iter().any(|vector| matches!(vector, Vector::Given(given) if *given == slot))
                    }
                    Change::Inverse { .. } => false,
                })
        };
        let looks_back = (0..VECTORS.len()).any(|slot| VECTORS[slot].ends_with("_prev") && is_needed(slot));
        self.carry_into_direction()?;
        Ok(MethodProgram {
            looks_back,
            output_lens: self.outputs.iter().map(|&array| self.compiler.graph.len(array)).collect(),
            plan: self.compiler.plan(&self.results, &self.outputs)?,
            direction: self.direction.map(|array| self.compiler.plan(&[], &[array])).transpose()?,
            changes: self.changes,
            checks: self.checks,
            needs_dense: self.needs_dense,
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
