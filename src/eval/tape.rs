//! Straight-line code on single numbers: what lies outside all loops, and what is the same along a row.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::number::{Number, entry_at};
use crate::graph::{ArrayId, Binary, Graph, Node, NodeId, Special, Unary, roomy_map};

/// Where an array is read from.
#[derive(Clone, Copy, Debug)]
pub enum Source {
    Input(usize),
    Table(usize),
    Arena { start: usize, len: usize },
}

/// The arrays of a plan, numbered.
#[derive(Default)]
pub struct Sources {
    pub list: Vec<Source>,
    pub tables: Vec<Arc<Vec<f64>>>,
    numbers: FxHashMap<ArrayId, u32>,
}

impl Sources {
    pub fn insert(&mut self, array: ArrayId, source: Source) -> u32 {
        self.numbers.insert(array, self.list.len() as u32);
        self.list.push(source);
        self.list.len() as u32 - 1
    }

    /// Tables are numbered on first use; every other array must have been inserted.
    pub fn number(&mut self, graph: &Graph, array: ArrayId) -> u32 {
        if let Some(&number) = self.numbers.get(&array) {
            return number;
        }
        self.tables.push(graph.table(array).expect("computed arrays are laid out first").clone());
        self.insert(array, Source::Table(self.tables.len() - 1))
    }
}

/// All that a step may read.
pub struct Memory<'a, T> {
    pub sources: &'a [Source],
    pub inputs: &'a [&'a [T]],
    pub tables: &'a [Arc<Vec<T>>],
    pub arena: &'a [T],
}

impl<'a, T> Memory<'a, T> {
    pub fn read_all(&self, sources: &[u32]) -> SmallVec<[&'a [T]; 16]> {
        sources.iter().map(|&source| self.read(source)).collect()
    }

    #[inline(always)]
    pub fn read(&self, source: u32) -> &'a [T] {
        match self.sources[source as usize] {
            Source::Input(slot) => self.inputs[slot],
            Source::Table(table) => &self.tables[table],
            Source::Arena { start, len } => &self.arena[start..start + len],
        }
    }
}

#[derive(Clone, Copy, Debug)]
enum Operation {
    Load { source: u32, position: u32 },
    Unary(Unary, u32),
    Binary(Binary, u32, u32),
    Special(Special, [u32; 3]),
    Select(u32, u32, u32),
}

#[derive(Clone, Debug, Default)]
pub struct Tape(Vec<(u32, Operation)>);

impl Tape {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn run<T: Number>(&self, registers: &mut [T], memory: &Memory<T>) {
        for &(to, operation) in &self.0 {
            let get = |register: u32| registers[register as usize];
            registers[to as usize] = match operation {
                Operation::Load { source, position } => load(memory.read(source), get(position).real()),
                Operation::Unary(op, x) => T::unary(op, get(x)),
                Operation::Binary(op, a, b) => T::binary(op, get(a), get(b)),
                Operation::Special(op, operands) => T::special(op, operands.map(get)),
                Operation::Select(condition, a, b) => get(if get(condition).real() != 0.0 { a } else { b }),
            };
        }
    }
}

#[inline(always)]
pub fn load<T: Number>(values: &[T], position: f64) -> T {
    values.get(entry_at(position)).copied().unwrap_or(T::constant(f64::NAN))
}

/// One register for each node, with constants filled in from the start.
pub struct Registers {
    pub initial: Vec<f64>,
    numbers: FxHashMap<NodeId, u32>,
}

impl Default for Registers {
    fn default() -> Registers {
        Registers { initial: Vec::new(), numbers: roomy_map() }
    }
}

impl Registers {
    pub fn get(&self, node: NodeId) -> Option<u32> {
        self.numbers.get(&node).copied()
    }

    pub fn of(&self, node: NodeId) -> u32 {
        self.numbers[&node]
    }

    /// A register that stands for no node here.
    pub fn spare(&mut self, initial: f64) -> u32 {
        self.initial.push(initial);
        self.initial.len() as u32 - 1
    }

    /// A register that the caller fills.
    pub fn reserve(&mut self, graph: &Graph, node: NodeId) -> u32 {
        let register = self.spare(graph.as_constant(node).unwrap_or(0.0));
        self.numbers.insert(node, register);
        register
    }

    /// Appends the code for a node whose operands have registers.
    pub fn emit(&mut self, graph: &Graph, node: NodeId, sources: &mut Sources, tape: &mut Tape) {
        let to = self.reserve(graph, node);
        let operation = match graph.node(node) {
            Node::Constant(_) => return,
            Node::Index(_) | Node::Entry(..) => unreachable!("indices are reserved and entries are resolved"),
            Node::Load(array, at) => Operation::Load { source: sources.number(graph, array), position: self.of(at) },
            Node::Unary(op, x) => Operation::Unary(op, self.of(x)),
            Node::Binary(op, a, b) => Operation::Binary(op, self.of(a), self.of(b)),
            Node::Special(op, operands) => Operation::Special(op, operands.map(|operand| self.of(operand))),
            Node::Select(condition, a, b) => Operation::Select(self.of(condition), self.of(a), self.of(b)),
        };
        tape.0.push((to, operation));
    }
}
