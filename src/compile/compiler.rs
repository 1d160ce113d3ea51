//! The state of a compilation. Each of the other files adds the methods for one part of the language.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::circles::{Circles, circles};
use super::names::{Global, Scope, defined_names};
use super::ode::{OwnStates, Solution};
use super::prediction::FittedNumbers;
use super::reads::{DataColumn, Reads, Table};
use super::recurrence::Unfolding;
use super::repeated::Repetition;
use super::value::Value;
use crate::error::{Error, Result, Source, Span};
use crate::eval::{Inputs, constant_scalar};
use crate::graph::{ArrayId, Domain, Graph, LoopId, NodeId};
use crate::syntax::ast::Statement;
use crate::syntax::{parse, regroup};
use crate::system::limits::Limits;

/// Expressions and calls of user functions inside one another.
pub const DEEPEST_EXPANSION: usize = 30_000;
/// Bytes of stack that parsing the deepest expression takes without optimisation.
const STACK_NEEDED: usize = 4 << 20;

/// A loop that encloses the expression being compiled.
pub struct OpenLoop {
    pub index: LoopId,
    /// The user's indices that it drives, for messages.
    pub names: Vec<(String, Value)>,
}

pub struct Compiler<'a> {
    pub graph: Graph,
    pub limits: Limits,
    pub source: Arc<Source>,
    pub globals: Vec<Global<'a>>,
    pub global_numbers: FxHashMap<String, usize>,
    /// Every name that the file defines, to tell a use before the definition from a typing slip.
    pub defined_in_file: Vec<&'a str>,
    pub circles: Circles<'a>,
    /// The recurrence whose formulas are being compiled.
    pub unfolding: Option<Unfolding<'a>>,
    pub odes: Vec<Solution>,
    /// Set while an `ode` is being compiled.
    pub own_states: Option<OwnStates>,
    /// Set while terms of one shape are being compiled.
    pub repetition: Option<Repetition>,
    pub scope: Scope,
    pub open_loops: Vec<OpenLoop>,
    /// The conditions under which the expression being compiled counts.
    pub guards: Vec<NodeId>,
    /// The variables' arrays, in a model's `check`, where `grad` and `hess` are allowed.
    pub differentiable: Option<Inputs>,
    /// In a method, a place where `H1` or `B1` was needed since this was last cleared.
    pub late_use: Option<Span>,
    pub depth: usize,
    pub expansion: f64,
    pub settled: FxHashMap<NodeId, f64>,
    pub tables: Vec<Table>,
    pub columns: Vec<Arc<DataColumn>>,
    /// The columns that the statement being compiled has read so far.
    pub reads: Reads,
    /// What a plot calls each constant vector.
    pub vector_names: FxHashMap<ArrayId, String>,
    /// In a fit, 1 for each row that it keeps.
    pub kept_rows: Option<NodeId>,
    /// Set while a fit is compiled for new rows.
    pub fitted_numbers: Option<FittedNumbers>,
    /// What the user should be told.
    pub notes: Vec<String>,
}

impl<'a> Compiler<'a> {
    pub fn new(source: &Arc<Source>, statements: &'a [Statement], limits: Limits) -> Compiler<'a> {
        Compiler {
            graph: Graph::new(),
            limits,
            source: source.clone(),
            globals: Vec::new(),
            global_numbers: FxHashMap::default(),
            defined_in_file: statements.iter().flat_map(defined_names).map(|name| &*name.text).collect(),
            circles: circles(statements),
            unfolding: None,
            odes: Vec::new(),
            own_states: None,
            repetition: None,
            scope: Scope::default(),
            open_loops: Vec::new(),
            guards: Vec::new(),
            differentiable: None,
            late_use: None,
            depth: 0,
            expansion: 0.0,
            settled: FxHashMap::default(),
            tables: Vec::new(),
            columns: Vec::new(),
            reads: Reads::new(),
            vector_names: FxHashMap::default(),
            kept_rows: None,
            fitted_numbers: None,
            notes: Vec::new(),
        }
    }

    /// An expression may be compiled many times, and its note is given once.
    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// The value of a node that depends on no variable and no loop.
    pub fn number(&mut self, node: NodeId) -> Result<f64> {
        if let Some(value) = self.graph.as_constant(node).or_else(|| self.settled.get(&node).copied()) {
            return Ok(value);
        }
        // Planning takes about as long as compiling this many expressions.
        const EXPRESSIONS_FOR_A_PLAN: f64 = 100.0;
        self.charge_expansion(EXPRESSIONS_FOR_A_PLAN)?;
        let value = constant_scalar(&mut self.graph, node, &self.limits)?;
        self.settled.insert(node, value);
        Ok(value)
    }

    /// Folds a node to a constant if it is one.
    pub fn settle(&mut self, node: NodeId) -> Result<NodeId> {
        if self.graph.is_varying(node) || self.graph.domain(node) != Domain::SCALAR {
            return Ok(node);
        }
        let value = self.number(node)?;
        Ok(self.graph.constant(value))
    }

    pub fn charge_expansion(&mut self, amount: f64) -> Result<()> {
        if self.scope.visible.is_some() {
            self.expansion += amount;
        }
        if self.expansion <= self.limits.expansion {
            return Ok(());
        }
        Err(Error::new(format!("calls of functions expand past the limit of {} expressions", self.limits.expansion))
            .hint("name a repeated call once with `let`, or lift the limit with --no-limits"))
    }

    /// The user's own words for something, shortened to fit in a message.
    pub fn quote(&self, span: Span) -> String {
        self.source.quote(span)
    }
}

/// Gives the parser and the compiler, which recurse, room for the deepest tree on any thread.
pub fn with_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(STACK_NEEDED, 8 * STACK_NEEDED, work)
}

/// A text with its statements, which can be compiled many times.
#[derive(Debug)]
pub struct Parsed {
    pub source: Arc<Source>,
    statements: Vec<Statement>,
    /// Whether long sums have become loops.
    is_regrouped: bool,
}

impl Parsed {
    pub fn new(source: &Arc<Source>) -> Result<Parsed> {
        let regrouped = with_stack(|| regroup::parse(&source.text));
        let is_regrouped = regrouped.is_some();
        let statements = regrouped.map_or_else(|| with_stack(|| parse(source)), Ok)?;
        Ok(Parsed { source: source.clone(), statements, is_regrouped })
    }

    pub fn as_written(source: &Arc<Source>) -> Result<Parsed> {
        Ok(Parsed { source: source.clone(), statements: with_stack(|| parse(source))?, is_regrouped: false })
    }

    /// What `parse` makes of a formula or its model, or made of it on this thread a moment ago. Small fits in a loop would
    /// otherwise spend a tenth of their time on that.
    pub fn recent(source: &Arc<Source>, parse: fn(&Arc<Source>) -> Result<Parsed>) -> Result<Rc<Parsed>> {
        /// A formula and the model that it becomes, for a few formulas that take turns.
        const MOST_REMEMBERED: usize = 8;
        thread_local!(static RECENT: RefCell<Vec<Rc<Parsed>>> = const { RefCell::new(Vec::new()) });
        let is_same = |parsed: &&Rc<Parsed>| parsed.source.name == source.name && parsed.source.text == source.text;
        if let Some(known) = RECENT.with_borrow(|recent| recent.iter().find(is_same).cloned()) {
            return Ok(known);
        }
        let parsed = Rc::new(parse(source)?);
        RECENT.with_borrow_mut(|recent| {
            recent.insert(0, parsed.clone());
            recent.truncate(MOST_REMEMBERED);
        });
        Ok(parsed)
    }

    /// Compiles by `work`, whose errors point into the text.
    pub fn compiling<T>(&self, mut work: impl FnMut(&[Statement]) -> Result<T>) -> Result<T> {
        match with_stack(|| work(&self.statements)) {
            // The terms as written show which one is at fault, and may do what a loop cannot.
            Err(_) if self.is_regrouped => compiling(&self.source, work),
            result => result.map_err(|error| error.in_source(&self.source)),
        }
    }
}

/// Compiles `source` as it is written, by `work`, whose errors point into it.
pub fn compiling<T>(source: &Arc<Source>, work: impl FnOnce(&[Statement]) -> Result<T>) -> Result<T> {
    with_stack(|| work(&parse(source)?)).map_err(|error| error.in_source(source))
}
