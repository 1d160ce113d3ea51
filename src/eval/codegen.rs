//! From the writes over one domain to a kernel: the SIMD axis, fused instructions, and reuse of blocks.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::adjacent::merge_writes;
use super::axis::{access_cost, arrange_loops};
use super::caching::{FEWEST_POINTS_PREFETCHED, block_len, gains_by_tiling, streaming_loads};
use super::fusion::Versions;
use super::jamming::Nest;
use super::kernel::{Access, Body, Instruction, Kernel, Operand, Operation, Strided, Term};
use super::misfits::take_misfits;
use super::number::{Fusion, POSITION_SHIFT};
use super::partition::{Partition, Write};
use super::rows::Rows;
use super::tape::{Registers, Sources, Tape};
use super::transposition::{Frequency, transpose_tables};
use super::write_order::order_writes;
use crate::error::Result;
use crate::graph::{
    Binary, Combine, Domain, Graph, LoopId, Node, NodeId, USUAL_ITEMS, Unary, is_small_whole, roomy_map,
};
use crate::system::limits::Limits;

/// Rows shorter than this spend more on dispatch than a table of their indices costs.
const SHORTEST_ROW: usize = 10;
const LONGEST_INDEX_TABLE: usize = 1 << 24;
/// Fewer rows are dispatched too seldom for a table to pay.
const FEWEST_TABULATED_ROWS: usize = 4;

/// The loop nests that do the writes.
pub fn nests(
    graph: &mut Graph,
    domain: Domain,
    mut writes: Vec<Write>,
    frequency: Frequency,
    limits: &Limits,
) -> Vec<Nest> {
    let misfits = take_misfits(graph, domain, &mut writes);
    let arrange = |writes: Vec<Write>| {
        let (loops, axis) = arrange_loops(graph, domain, &writes, frequency);
        let nest = Nest { is_outermost: loops.iter().all(|&other| axis <= other), loops, axis, writes, passes: 1 };
        // One that is too long is refused for its passes as they are written.
        if limits.allow_terms(graph.volume(&nest.loops)).is_ok() { nest.jammed(graph) } else { vec![nest] }
    };
    [writes, misfits].into_iter().filter(|writes| !writes.is_empty()).flat_map(arrange).collect()
}

/// `None` if the nest has no points.
pub fn build(
    graph: &mut Graph,
    Nest { loops, axis, mut writes, is_outermost, .. }: Nest,
    globals: &Registers,
    sources: &mut Sources,
    frequency: Frequency,
    limits: &Limits,
) -> Result<Option<Kernel>> {
    let mut rows = Rows::new(graph, &loops, axis, limits)?;
    let points = rows.points();
    if points == 0 {
        return Ok(None);
    }
    if rows.count() >= FEWEST_TABULATED_ROWS && points < SHORTEST_ROW * rows.count() && points <= LONGEST_INDEX_TABLE {
        let flat = flatten(graph, &rows, &loops, &mut writes);
        rows = Rows::new(graph, &[flat], flat, limits)?;
    } else {
        transpose_tables(graph, &mut writes, &loops, axis, frequency);
    }

    let mut generator = Generator::new(graph, &rows, globals, sources);
    generator.generate(&writes);
    let Generator { scalars, imports, row_tape, mut body, cost, .. } = generator;
    let partition = Partition::new(graph, &rows, &writes, cost, is_outermost);
    for instruction in &mut body {
        if let Instruction::Write { stream, .. } = instruction {
            *stream = partition.stream_of_write[*stream];
        }
    }
    merge_writes(&mut body, &partition.streams);
    let block_count = reuse_blocks(&mut body);
    let block_len = block_len(&body, block_count).min(graph.extent(rows.axis).next_multiple_of(8));
    let is_tiled = rows.is_rectangular() && gains_by_tiling(&body);
    let tile_width = if is_tiled { block_len } else { graph.extent(rows.axis) };
    let prefetched = if points >= FEWEST_POINTS_PREFETCHED { streaming_loads(&body) } else { Vec::new() };
    let versions = Versions::new(points, rows.count(), body.len());
    let plain = Body { instructions: body, block_count, scalars: scalars.initial, ..Body::default() };
    Ok(Some(Kernel { rows, partition, imports, row_tape, plain, versions, block_len, tile_width, prefetched }))
}

fn roots(writes: &[Write]) -> impl Iterator<Item = NodeId> {
    writes.iter().flat_map(Write::roots)
}

/// Replaces the loops by one that runs over tables of their indices.
fn flatten(graph: &mut Graph, rows: &Rows, loops: &[LoopId], writes: &mut [Write]) -> LoopId {
    let flat = graph.fixed_loop(rows.points(), loops);
    let point = graph.index(flat);
    let mut looked_up = |index: &LoopId| {
        let table = graph.add_data(Arc::new(rows.tabulate(*index)));
        (*index, graph.load(table, point))
    };
    let replacements: Vec<_> = loops.iter().map(&mut looked_up).collect();
    let mapping = graph.substitute_all(&roots(writes).collect::<Vec<_>>(), &replacements);
    for write in writes {
        (write.position, write.value) = (mapping.node(write.position), mapping.node(write.value));
    }
    flat
}

/// Writes instructions with a fresh block for every result; [`reuse_blocks`] then shares them.
struct Generator<'a> {
    graph: &'a mut Graph,
    axis: LoopId,
    globals: &'a Registers,
    sources: &'a mut Sources,
    scalars: Registers,
    imports: Vec<(u32, u32)>,
    row_tape: Tape,
    body: Vec<Instruction>,
    blocks: FxHashMap<NodeId, u32>,
    uses: FxHashMap<NodeId, usize>,
    cost: usize,
}

impl<'a> Generator<'a> {
    fn new(graph: &'a mut Graph, rows: &Rows, globals: &'a Registers, sources: &'a mut Sources) -> Generator<'a> {
        let mut scalars = Registers::default();
        for &outer in &rows.outer {
            let node = graph.index(outer);
            scalars.reserve(graph, node);
        }
        let ((imports, row_tape, uses), body, blocks) =
            (Default::default(), Vec::with_capacity(USUAL_ITEMS), roomy_map());
        Generator { graph, axis: rows.axis, globals, sources, scalars, imports, row_tape, body, blocks, uses, cost: 0 }
    }

    fn is_block(&self, node: NodeId) -> bool {
        self.graph.depends_on(node, self.axis)
    }

    /// For a position with no stride, the node that must be computed as a block, and a constant to add to it.
    fn gathered(&self, position: NodeId) -> Option<(NodeId, f64)> {
        self.graph.stride_along(position, self.axis).is_none().then(|| match self.graph.node(position) {
            Node::Binary(Binary::Add, offset, rest)
                if let Some(offset) = self.graph.as_constant(offset).filter(|&offset| is_small_whole(offset)) =>
            {
                (rest, offset)
            }
            _ => (position, 0.0),
        })
    }

    /// The blocks that the writes need, operands first, and how often each is used.
    fn needed_blocks(&mut self, writes: &[Write]) -> Vec<NodeId> {
        let mut order = self.graph.walk_nodes(roots(writes), |node| self.is_block(node));
        let mut uses: FxHashMap<NodeId, usize> = FxHashMap::with_capacity_and_hasher(order.len(), Default::default());
        let computed = |position| self.gathered(position).map(|(block, _)| block);
        for node in writes.iter().flat_map(|write| computed(write.position).into_iter().chain([write.value])) {
            *uses.entry(node).or_default() += 1;
        }
        for &id in order.iter().rev() {
            if !uses.contains_key(&id) {
                continue;
            }
            let count = |operand| *uses.entry(operand).or_default() += 1;
            match self.graph.node(id) {
                Node::Load(_, position) => computed(position).into_iter().for_each(count),
                node => node.operands().for_each(count),
            }
        }
        order.retain(|node| uses.contains_key(node));
        self.uses = uses;
        order
    }

    fn generate(&mut self, writes: &[Write]) {
        let order = self.needed_blocks(writes);
        let rank: FxHashMap<NodeId, usize> = order.iter().copied().zip(1..).collect();
        let computed = |position| self.gathered(position).map_or(position, |(block, _)| block);
        let ready = |write: &Write| {
            [computed(write.position), write.value].map(|node| rank.get(&node)).into_iter().max().flatten()
        };
        let ready = writes.iter().map(|write| ready(write).map_or(0, |&rank| rank)).collect();
        let pending = order_writes(self.graph, self.axis, writes, ready);
        let mut done = 0;
        for (needed, number) in pending {
            for &node in &order[done..needed] {
                if !self.is_deferred(node) {
                    self.block(node);
                }
            }
            done = needed;
            self.write(number, &writes[number]);
        }
    }

    /// Loads wait until they are used, and a product used once waits to be fused into its user.
    fn is_deferred(&self, node: NodeId) -> bool {
        let is_product = |node| {
            matches!(
                self.graph.node(node),
                Node::Binary(Binary::Multiply | Binary::Chain, ..) | Node::Unary(Unary::Square | Unary::Negate, _)
            ) && self.uses.get(&node) == Some(&1)
        };
        let is_waiting = |operand| self.is_block(operand) && !self.blocks.contains_key(&operand);
        match self.graph.node(node) {
            Node::Load(_, position) => self.gathered(position).is_none(),
            Node::Binary(Binary::Equal, a, b) => self.uses.get(&node) == Some(&1) && !is_waiting(a) && !is_waiting(b),
            // At most two products wait in a row, which bounds the recursion that catches up on them.
            other => {
                let has_waiting_product =
                    |node: Node| node.operands().any(|operand| is_waiting(operand) && is_product(operand));
                is_product(node)
                    && !other
                        .operands()
                        .any(|operand| is_waiting(operand) && has_waiting_product(self.graph.node(operand)))
            }
        }
    }

    fn scalar(&mut self, node: NodeId) -> u32 {
        if let Some(register) = self.scalars.get(node) {
            return register;
        }
        let computed_here = |node| self.globals.get(node).is_none() || self.graph.as_constant(node).is_some();
        let mut order = self.graph.walk_nodes([node], |node| self.scalars.get(node).is_none() && computed_here(node));
        if order.is_empty() {
            self.import(node);
        }
        for node in order.drain(..) {
            for operand in self.graph.node(node).operands() {
                if self.scalars.get(operand).is_none() {
                    self.import(operand);
                }
            }
            self.scalars.emit(self.graph, node, self.sources, &mut self.row_tape);
        }
        self.scalars.of(node)
    }

    fn import(&mut self, node: NodeId) {
        self.imports.push((self.globals.of(node), self.scalars.reserve(self.graph, node)));
    }

    fn operand(&mut self, node: NodeId) -> Operand {
        if self.is_block(node) { Operand::Block(self.block(node)) } else { Operand::Uniform(self.scalar(node)) }
    }

    fn uniform(&mut self, value: f64) -> Operand {
        let node = self.graph.constant(value);
        self.operand(node)
    }

    /// To an array of `len` entries.
    fn access(&mut self, position: NodeId, len: usize) -> Access {
        self.cost += access_cost(self.graph, position, self.axis);
        let Some((stride, mut rest)) = self.graph.stride_along(position, self.axis) else {
            let (positions, offset) = self.gathered(position).unwrap_or((position, 0.0));
            let shifted = self.graph.shift(POSITION_SHIFT, positions);
            return Access::Gathered { positions: self.block(shifted), offset: offset as isize };
        };
        let fits = |(low, high): (f64, f64)| low >= 0.0 && high < len as f64;
        let range = self.graph.range(position);
        let is_inside = is_small_whole(rest.constant)
            && rest.terms.iter().all(|&(term, _)| self.graph.is_index(term))
            && (fits((range.low, range.high)) || fits(self.graph.tight_bounds(position)));
        let offset = std::mem::take(&mut rest.constant);
        let base = self.graph.assemble(&rest);
        Access::Strided(Strided { base: self.scalar(base), offset, stride: stride as isize, is_inside })
    }

    /// The factors of a product that has not been computed on its own.
    fn term(&mut self, node: NodeId) -> Option<Term> {
        if !self.is_block(node) || self.blocks.contains_key(&node) {
            return None;
        }
        Some(match self.graph.node(node) {
            Node::Unary(Unary::Square, x) => Term { op: Binary::Multiply, a: self.block(x), b: self.operand(x) },
            Node::Unary(Unary::Negate, x) => Term { op: Binary::Multiply, a: self.block(x), b: self.uniform(-1.0) },
            Node::Binary(op @ (Binary::Multiply | Binary::Chain), a, b) => {
                let (a, b) = if self.is_block(a) { (a, b) } else { (b, a) };
                Term { op, a: self.block(a), b: self.operand(b) }
            }
            _ => return None,
        })
    }

    /// An operand and a scalar factor, which is 1 unless the node is such a product and is still to be computed.
    fn scaled(&mut self, node: NodeId) -> (Operand, u32) {
        let is_waiting = self.is_block(node) && !self.blocks.contains_key(&node);
        let (factor, rest) = match self.graph.node(node) {
            Node::Binary(Binary::Multiply, factor, rest) if is_waiting && !self.is_block(factor) => (factor, rest),
            _ => (self.graph.constant(1.0), node),
        };
        (self.operand(rest), self.scalar(factor))
    }

    fn block(&mut self, node: NodeId) -> u32 {
        if let Some(&block) = self.blocks.get(&node) {
            return block;
        }
        let operation = match self.graph.node(node) {
            _ if !self.is_block(node) => Operation::Broadcast(self.scalar(node)),
            Node::Index(_) => Operation::Column,
            Node::Constant(_) | Node::Entry(..) => unreachable!("constants are uniform and entries are resolved"),
            Node::Load(array, position) => Operation::Load {
                source: self.sources.number(self.graph, array),
                access: self.access(position, self.graph.len(array)),
            },
            Node::Unary(op, x) => Operation::Unary(op, self.block(x)),
            Node::Binary(op @ (Binary::Add | Binary::Subtract), a, b) => {
                let fusion = |subtracting| if op == Binary::Add { Fusion::ProductPlus } else { subtracting };
                if let Some(term) = self.term(a) {
                    Operation::Fused(fusion(Fusion::ProductMinus), term, self.operand(b))
                } else if let Some(term) = self.term(b) {
                    Operation::Fused(fusion(Fusion::MinusProduct), term, self.operand(a))
                } else {
                    Operation::Binary(op, self.operand(a), self.operand(b))
                }
            }
            Node::Binary(op, a, b) => Operation::Binary(op, self.operand(a), self.operand(b)),
            Node::Special(op, operands) => Operation::Special(op, operands.map(|operand| self.operand(operand))),
            Node::Select(condition, a, b) => {
                Operation::Select(self.operand(condition), [a, b].map(|branch| self.scaled(branch)))
            }
        };
        let to = self.blocks.len() as u32;
        self.cost += self.graph.own_cost(node);
        self.blocks.insert(node, to);
        self.body.push(Instruction::Compute { to, operation });
        to
    }

    fn write(&mut self, number: usize, write: &Write) {
        let access = self.access(write.position, write.target.len);
        let is_scaled =
            matches!(self.graph.node(write.value), Node::Binary(Binary::Multiply, factor, _) if !self.is_block(factor));
        let fuses = (matches!(access, Access::Strided(_)) || is_scaled) && write.combine == Combine::Add;
        let term = match (self.graph.node(write.value), access) {
            (Node::Binary(Binary::Equal, a, b), Access::Strided(Strided { stride: 0, .. }))
                if fuses && self.is_block(a) =>
            {
                Some(Term { op: Binary::Equal, a: self.block(a), b: self.operand(b) })
            }
            _ if fuses => self.term(write.value),
            _ => None,
        };
        let term = term.unwrap_or_else(|| Term { op: Binary::Multiply, a: self.block(write.value), b: Operand::One });
        self.body.push(Instruction::Write { stream: number, access, term });
    }
}

/// Visits the blocks that an instruction reads.
pub fn for_each_input(instruction: &mut Instruction, mut visit: impl FnMut(&mut u32)) {
    let mut operand = |operand: &mut Operand| {
        if let Operand::Block(block) = operand {
            visit(block);
        }
    };
    let (mut blocks, mut access): ([Option<&mut u32>; 2], _) = ([None, None], None);
    match instruction {
        Instruction::Write { access: written, term, .. } => {
            operand(&mut term.b);
            (blocks[0], access) = (Some(&mut term.a), Some(written));
        }
        Instruction::WriteAdjacent { at, terms, .. } => {
            return terms[..at.width].iter_mut().map(|term| &mut term.a).chain([&mut at.positions]).for_each(visit);
        }
        Instruction::Segment(_) | Instruction::LoadAdjacent { .. } => unreachable!("these are made last"),
        Instruction::Compute { operation, .. } => match operation {
            Operation::Column | Operation::Broadcast(_) => {}
            Operation::Load { access: read, .. } => access = Some(read),
            Operation::Unary(_, x) => blocks[0] = Some(x),
            Operation::Binary(_, a, b) => [a, b].into_iter().for_each(operand),
            Operation::Special(_, operands) => operands.iter_mut().for_each(operand),
            Operation::Select(condition, [(a, _), (b, _)]) => [condition, a, b].into_iter().for_each(operand),
            Operation::Fused(_, term, c) => {
                [&mut term.b, c].into_iter().for_each(operand);
                blocks[0] = Some(&mut term.a);
            }
        },
    }
    if let Some(Access::Gathered { positions, .. }) = access {
        blocks[1] = Some(positions);
    }
    blocks.into_iter().flatten().for_each(visit);
}

/// Renumbers blocks so that one is used again once its last reader has run, and returns how many there are.
fn reuse_blocks(body: &mut [Instruction]) -> usize {
    let mut reads_left = vec![0; body.len()];
    body.iter_mut().for_each(|instruction| for_each_input(instruction, |block| reads_left[*block as usize] += 1));
    let (mut renamed, mut free, mut count) = (vec![0; body.len()], Vec::new(), 0);
    for instruction in body {
        // The result takes its block before the inputs give theirs up, so it never overlaps one.
        if let Instruction::Compute { to, .. } = instruction {
            renamed[*to as usize] = free.pop().unwrap_or_else(|| {
                count += 1;
                count - 1
            });
            *to = renamed[*to as usize];
        }
        for_each_input(instruction, |block| {
            let old = *block as usize;
            *block = renamed[old];
            reads_left[old] -= 1;
            if reads_left[old] == 0 {
                free.push(*block);
            }
        });
    }
    count as usize
}
