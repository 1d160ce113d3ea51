//! The step of a recurrence as scalar code, run for one pass of its loop after another.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::number::{Number, entry_at};
use super::partition::Place;
use super::tape::{Memory, Registers, Sources};
use crate::graph::{
    Array, ArrayId, Binary, Combine, Graph, Item, LoopId, Loops, Node, NodeId, Part, Recurrence, Special, Unary,
    is_small_whole,
};

/// Writing out a node takes about as long as running it this many times.
const FEWEST_PASSES_WRITTEN_OUT: usize = 200;
/// A longer step would leave the cache, and take more than a few milliseconds to write out.
const MOST_NODES_WRITTEN_OUT: f64 = 2e4;

/// Entry `offset + stride·pass`, plus the number in a register if there is one.
#[derive(Clone, Copy)]
struct Address {
    offset: isize,
    stride: isize,
    rest: Option<u32>,
}

impl Address {
    fn regular(self, pass: isize) -> isize {
        self.offset + self.stride * pass
    }
}

/// An array that the step writes: its start in the part of the arena that is open, and its length.
type Stretch = (usize, usize);

/// The first register of each is its result. The commonest operations stand apart, which spares a second dispatch.
#[repr(u8)]
enum Instruction {
    Add(u32, u32, u32),
    Subtract(u32, u32, u32),
    Multiply(u32, u32, u32),
    Chain(u32, u32, u32),
    Binary(u32, Binary, u32, u32),
    Unary(u32, Unary, u32),
    Special(u32, Special, [u32; 3]),
    Select(u32, [u32; 3]),
    /// From one of [`OrderedLoop::sources`].
    Load(u32, usize, Address),
    LoadOwn(u32, Stretch, Address),
    Write(Stretch, Address, Combine, u32),
    /// Adds an entry, times a register by the chain rule, to another.
    Transfer {
        from: (Stretch, Address),
        to: (Stretch, Address),
        factor: u32,
    },
    Repeat {
        index: u32,
        count: u32,
        extent: usize,
        body: Vec<Instruction>,
    },
}

pub struct OrderedLoop {
    sources: Vec<u32>,
    prelude: Vec<Instruction>,
    body: Vec<Instruction>,
    index: u32,
    passes: usize,
    backwards: bool,
    /// Instructions in one run, at most.
    pub executed: f64,
}

/// The arrays that a recurrence writes, in order, each with how its parts combine and those that wait for their pass.
pub type Written = Vec<(ArrayId, Place, Combine, Vec<Part>)>;

struct Generator<'a> {
    graph: &'a mut Graph,
    globals: &'a mut Registers,
    plan_sources: &'a mut Sources,
    sources: Vec<u32>,
    own: FxHashMap<ArrayId, Stretch>,
    /// The ordered loop, and then those inside it.
    nest: Loops,
    /// The code before the first of `nest`, and inside each.
    levels: Vec<Vec<Instruction>>,
    /// The nodes that each level has computed.
    registers: Vec<FxHashMap<NodeId, u32>>,
    executed: f64,
}

impl OrderedLoop {
    /// The arena is open from entry `complete` on.
    pub fn new(
        graph: &mut Graph,
        recurrence: Recurrence,
        (written, complete): (&Written, usize),
        globals: &mut Registers,
        plan_sources: &mut Sources,
    ) -> OrderedLoop {
        let mut own: FxHashMap<_, _> =
            written.iter().map(|&(array, place, ..)| (array, (place.start - complete, place.len))).collect();
        own.insert(recurrence.unknown, own[&recurrence.step]);
        let (along, levels, registers) =
            (graph.loop_of(recurrence.unknown), vec![Vec::new()], vec![FxHashMap::default()]);
        let (sources, nest) = Default::default();
        let mut generator =
            Generator { graph, globals, plan_sources, sources, own, nest, levels, registers, executed: 0.0 };
        let index = generator.enter(along);
        for (array, _, combine, parts) in written {
            parts.chunk_by(|a, b| a.domain == b.domain).for_each(|parts| generator.write(*array, *combine, parts));
        }
        let Generator { sources, mut levels, executed, .. } = generator;
        let (body, prelude) = (levels.swap_remove(1), levels.swap_remove(0));
        OrderedLoop {
            sources,
            prelude,
            body,
            index,
            passes: graph.extent(along),
            backwards: recurrence.backwards,
            executed,
        }
    }

    pub fn run<T: Number>(&self, registers: &mut [T], memory: &Memory<T>, own: &mut [T]) {
        let arrays = memory.read_all(&self.sources);
        inner_loop(&self.prelude, (self.index, 1), 0, registers, &arrays, own);
        if self.run_first_order(registers, &arrays, own).is_none() {
            for pass in self.passes() {
                registers[self.index as usize] = T::constant(pass as f64);
                one_pass(&self.body, pass, registers, &arrays, own);
            }
        }
    }

    fn passes(&self) -> impl Iterator<Item = isize> {
        let (count, backwards) = (self.passes as isize, self.backwards);
        (0..count).map(move |turn| if backwards { count - 1 - turn } else { turn })
    }

    /// A step that adds a multiple of the entry before, as a running sum and most derivatives do, needs no dispatch and
    /// keeps that entry in a register. `None` for any other.
    fn run_first_order<T: Number>(&self, registers: &[T], arrays: &[&[T]], own: &mut [T]) -> Option<()> {
        let (&Instruction::Transfer { from: (stretch, from), to: (same, to), factor }, others) =
            self.body.split_last()?
        else {
            return None;
        };
        let (factors, at) = match *others {
            [] if factor != self.index => {
                (std::slice::from_ref(&registers[factor as usize]), Address { offset: 0, stride: 0, rest: None })
            }
            [Instruction::Load(loaded, array, at)] if loaded == factor => (arrays[array], at),
            _ => return None,
        };
        let is_lagged = from.stride == to.stride && from.regular(if self.backwards { -1 } else { 1 }) == to.offset;
        if stretch != same || !is_lagged || [from, to, at].iter().any(|address| address.rest.is_some()) {
            return None;
        }
        let (entries, missing) = (&mut own[stretch.0..][..stretch.1], T::constant(f64::NAN));
        let mut last = entries.get(from.regular(self.passes().next()?) as usize).copied().unwrap_or(missing);
        for pass in self.passes() {
            let term =
                T::binary(Binary::Chain, factors.get(at.regular(pass) as usize).copied().unwrap_or(missing), last);
            last = entries.get_mut(to.regular(pass) as usize).map_or(missing, |entry| {
                *entry = *entry + term;
                *entry
            });
        }
        Some(())
    }
}

#[inline(never)]
fn inner_loop<T: Number>(
    code: &[Instruction],
    (index, count): (u32, usize),
    pass: isize,
    registers: &mut [T],
    arrays: &[&[T]],
    own: &mut [T],
) {
    for inner in 0..count {
        registers[index as usize] = T::constant(inner as f64);
        one_pass(code, pass, registers, arrays, own);
    }
}

#[inline(always)]
fn one_pass<T: Number>(code: &[Instruction], pass: isize, registers: &mut [T], arrays: &[&[T]], own: &mut [T]) {
    for instruction in code {
        let get = |register: u32| registers[register as usize];
        let entry = |address: Address| {
            let regular = address.regular(pass);
            address.rest.map_or(regular as usize, |rest| entry_at(get(rest).real() + regular as f64))
        };
        let load = |values: &[T], address| values.get(entry(address)).copied().unwrap_or(T::constant(f64::NAN));
        let (to, value) = match *instruction {
            Instruction::Add(to, a, b) => (to, get(a) + get(b)),
            Instruction::Subtract(to, a, b) => (to, get(a) - get(b)),
            Instruction::Multiply(to, a, b) => (to, T::binary(Binary::Multiply, get(a), get(b))),
            Instruction::Chain(to, a, b) => (to, T::binary(Binary::Chain, get(a), get(b))),
            Instruction::Binary(to, op, a, b) => (to, T::binary(op, get(a), get(b))),
            Instruction::Unary(to, op, x) => (to, T::unary(op, get(x))),
            Instruction::Special(to, op, operands) => (to, T::special(op, operands.map(get))),
            Instruction::Select(to, [condition, a, b]) => (to, get(if get(condition).real() != 0.0 { a } else { b })),
            Instruction::Load(to, array, address) => (to, load(arrays[array], address)),
            Instruction::LoadOwn(to, (start, len), address) => (to, load(&own[start..][..len], address)),
            Instruction::Write((start, len), address, combine, value) => {
                if let Some(total) = own[start..][..len].get_mut(entry(address)) {
                    *total = T::combine(combine, *total, get(value));
                }
                continue;
            }
            Instruction::Transfer { from: ((from_start, from_len), from), to: ((start, len), to), factor } => {
                let term = T::binary(Binary::Chain, get(factor), load(&own[from_start..][..from_len], from));
                if let Some(total) = own[start..][..len].get_mut(entry(to)) {
                    *total = *total + term;
                }
                continue;
            }
            Instruction::Repeat { index, count, extent, ref body } => {
                inner_loop(body, (index, (get(count).real() as usize).min(extent)), pass, registers, arrays, own);
                continue;
            }
        };
        registers[to as usize] = value;
    }
}

impl Generator<'_> {
    /// Opens a loop, and returns the register of its index.
    fn enter(&mut self, index: LoopId) -> u32 {
        let register = self.globals.spare(0.0);
        self.nest.push(index);
        self.levels.push(Vec::new());
        self.registers.push(FxHashMap::from_iter([(self.graph.index(index), register)]));
        register
    }

    fn push(&mut self, level: usize, instruction: Instruction) {
        self.executed += self.graph.volume(&self.nest[..level]);
        self.levels[level].push(instruction);
    }

    fn write(&mut self, array: ArrayId, combine: Combine, parts: &[Part]) {
        let mut inner = self.graph.loops(parts[0].domain).clone();
        inner.retain(|index| *index != self.nest[0]);
        if let Some(parts) = self.written_out(&inner, parts) {
            return self.write(array, combine, &parts);
        }
        let entered: Vec<_> =
            inner.iter().map(|&index| (self.register(self.graph.count(index)), self.enter(index))).collect();
        for part in parts {
            let (stretch, address) = (self.own[&array], self.address(part.position));
            let instruction = match self.transfer(part.value).filter(|_| combine == Combine::Add) {
                Some((from, factor)) => Instruction::Transfer { from, to: (stretch, address), factor },
                None => Instruction::Write(stretch, address, combine, self.register(part.value)),
            };
            self.push(self.nest.len(), instruction);
        }
        for (&inner, (count, index)) in inner.iter().zip(entered).rev() {
            let (_, _, body) = (self.nest.pop(), self.registers.pop(), self.levels.pop().unwrap_or_default());
            self.push(self.nest.len(), Instruction::Repeat { index, count, extent: self.graph.extent(inner), body });
        }
    }

    /// The parts once for each point of the inner loops, if that pays. Their addresses are then constants, and what does not
    /// change from pass to pass is loaded only once.
    fn written_out(&mut self, inner: &[LoopId], parts: &[Part]) -> Option<Vec<Part>> {
        let (graph, along) = (&mut *self.graph, self.nest[0]);
        if inner.is_empty()
            || graph.extent(along) < FEWEST_PASSES_WRITTEN_OUT
            || inner.iter().any(|&index| graph.is_ragged(index))
        {
            return None;
        }
        let roots: Vec<NodeId> = parts.iter().flat_map(|part| [part.position, part.value]).collect();
        let body =
            graph.walk_nodes(roots.iter().copied(), |node| inner.iter().any(|&index| graph.depends_on(node, index)));
        let (points, domain) = (graph.volume(inner), graph.domain_of_loops(&[along]));
        (points > 0.0 && points * body.len() as f64 <= MOST_NODES_WRITTEN_OUT).then_some(())?;
        let mut all = Vec::new();
        for point in 0..points as usize {
            let indices = graph.point_at(inner, point);
            let moved = graph.substitute_all(&roots, &indices);
            all.extend(parts.iter().map(|part| Part {
                domain,
                position: moved.node(part.position),
                value: moved.node(part.value),
            }));
        }
        Some(all)
    }

    /// The entry and the factor of a term of a linear step.
    fn transfer(&mut self, term: NodeId) -> Option<((Stretch, Address), u32)> {
        let factors = match self.graph.node(term) {
            Node::Binary(Binary::Chain, a, b) => [a, b],
            // Unlike a constant 0, which must let a NaN through.
            Node::Binary(Binary::Multiply, a, b) if self.graph.as_constant(a).is_some_and(f64::is_normal) => [a, b],
            _ => [self.graph.constant(1.0), term],
        };
        [factors, [factors[1], factors[0]]].into_iter().find_map(|[factor, entry]| {
            let Node::Load(array, position) = self.graph.node(entry) else { return None };
            Some(((*self.own.get(&array)?, self.address(position)), self.register(factor)))
        })
    }

    fn address(&mut self, position: NodeId) -> Address {
        let (regular, rest) = self.split(position);
        Address { rest: rest.map(|rest| self.register(rest)), ..regular }
    }

    /// The regular part of a position, and the rest.
    fn split(&mut self, position: NodeId) -> (Address, Option<NodeId>) {
        match self.graph.stride_along(position, self.nest[0]) {
            Some((stride, mut rest)) if is_small_whole(rest.constant) => {
                let offset = std::mem::take(&mut rest.constant) as isize;
                let rest = (!rest.terms.is_empty()).then(|| self.graph.assemble(&rest));
                (Address { offset, stride: stride as isize, rest: None }, rest)
            }
            _ => (Address { offset: 0, stride: 0, rest: None }, Some(position)),
        }
    }

    /// The outermost level at which a node can be computed.
    fn level(&self, node: NodeId) -> usize {
        self.nest.iter().rposition(|&index| self.graph.depends_on(node, index)).map_or(0, |at| at + 1)
    }

    fn known(&self, node: NodeId) -> Option<u32> {
        self.registers[self.level(node)].get(&node).copied().or_else(|| self.globals.get(node))
    }

    /// It does not recurse, since a user's formula can be a million deep.
    fn register(&mut self, root: NodeId) -> u32 {
        let mut pending = vec![root];
        while let Some(&id) = pending.last() {
            let operands: SmallVec<[NodeId; 3]> = match self.graph.node(id) {
                _ if self.known(id).is_some() => {
                    pending.pop();
                    continue;
                }
                Node::Load(_, position) => self.split(position).1.into_iter().collect(),
                node => node.operands().collect(),
            };
            match operands.iter().map(|&operand| self.known(operand)).collect::<Option<SmallVec<[u32; 3]>>>() {
                Some(registers) => self.emit(id, &registers),
                None => pending.extend(operands),
            }
        }
        self.known(root).expect("just computed")
    }

    fn emit(&mut self, id: NodeId, operands: &[u32]) {
        let (to, level) = (self.globals.spare(self.graph.as_constant(id).unwrap_or(0.0)), self.level(id));
        self.registers[level].insert(id, to);
        let [a, b, c] = [0, 1, 2].map(|at| operands.get(at).copied().unwrap_or(to));
        let instruction = match self.graph.node(id) {
            Node::Constant(_) => return,
            Node::Index(_) | Node::Entry(..) => unreachable!("indices are reserved and entries are resolved"),
            Node::Load(array, position) => {
                let address = Address { rest: operands.first().copied(), ..self.split(position).0 };
                match self.own.get(&array) {
                    Some(&stretch) => Instruction::LoadOwn(to, stretch, address),
                    None => {
                        self.sources.push(self.plan_sources.number(self.graph, array));
                        Instruction::Load(to, self.sources.len() - 1, address)
                    }
                }
            }
            Node::Unary(op, _) => Instruction::Unary(to, op, a),
            Node::Binary(Binary::Add, ..) => Instruction::Add(to, a, b),
            Node::Binary(Binary::Subtract, ..) => Instruction::Subtract(to, a, b),
            Node::Binary(Binary::Multiply, ..) => Instruction::Multiply(to, a, b),
            Node::Binary(Binary::Chain, ..) => Instruction::Chain(to, a, b),
            Node::Binary(op, ..) => Instruction::Binary(to, op, a, b),
            Node::Special(op, _) => Instruction::Special(to, op, [a, b, c]),
            Node::Select(..) => Instruction::Select(to, [a, b, c]),
        };
        self.push(level, instruction);
    }
}

/// The open arrays of a step, operands first: how each combines, its parts that wait for their pass, and the others.
pub fn open_arrays(graph: &Graph, step: ArrayId) -> Vec<(ArrayId, Combine, [Vec<Part>; 2])> {
    let waits = |part: &Part| [part.position, part.value].into_iter().any(|node| graph.is_open(Item::Node(node)));
    let split = |item: Item| match item {
        Item::Array(id) if let Array::Gathered { combine, parts } = graph.array(id) => {
            Some((id, *combine, parts.iter().partition::<Vec<Part>, _>(|part| waits(part)).into()))
        }
        _ => None,
    };
    graph.open_items(step).into_iter().filter_map(split).collect()
}
