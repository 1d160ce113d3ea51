//! A smooth model with no loops as a list of operations, and the patterns of its derivatives.

use rustc_hash::FxHashMap;

use crate::error::Span;
use crate::graph::{ArrayId, Binary, Domain, Graph, Item, Node, NodeId, Part, Unary};
use crate::linalg::sparse::{IndexLists, Pattern};
use crate::objective::Structure;

/// Rows that share much, and nonlinear functions of long sums, are better served by products. The lists may be this
/// many times as long as the program, or of this length in any case.
const MOST_GROWTH: usize = 40;
const ALWAYS_LISTED: usize = 200_000;

#[derive(Clone, Copy)]
pub enum Operation {
    Constant(f64),
    Variable(u32),
    Unary(Unary),
    Binary(Binary),
}

#[derive(Clone, Copy)]
pub struct Instruction {
    pub operation: Operation,
    /// Operation 0 is a constant, and stands for an operand that there is none of.
    pub operands: [u32; 2],
    /// Whether each second derivative can be non-zero: by the first operand twice, by both, and by the second twice.
    pub curves: [bool; 3],
}

/// The pairs of operands that those three are by.
pub const PAIRS: [[usize; 2]; 3] = [[0, 0], [0, 1], [1, 1]];

pub struct StraightLine {
    pub instructions: Vec<Instruction>,
    pub origins: Vec<Option<Span>>,
    pub objective: u32,
    pub rows: Vec<u32>,
    /// The operations behind each row that depend on a variable.
    pub behind_rows: IndexLists,
    pub jacobian: IndexLists,
    /// The variables behind each operation that a nonlinear one needs the gradient of.
    pub gradients: IndexLists,
    pub hessian: Pattern,
    /// Where each product of two entries of those gradients goes, in the order of [`StraightLine::for_each_product`].
    pub hessian_places: Vec<u32>,
    pub dimension: usize,
}

fn is_smooth(node: Node) -> bool {
    use {Binary::*, Unary::*};
    match node {
        Node::Unary(op, _) => !matches!(op, Abs | Sign | Side | Floor | Ceil | Frozen),
        Node::Binary(op, ..) => matches!(op, Add | Subtract | Multiply | Divide | Pow | Atan2 | Hypot),
        Node::Constant(_) | Node::Load(..) => true,
        Node::Index(_) | Node::Entry(..) | Node::Select(..) | Node::Special(..) => false,
    }
}

impl StraightLine {
    /// `None` unless everything is a smooth function of single variables and constants.
    pub fn new(graph: &Graph, objective: NodeId, rows: &[Part], input: ArrayId) -> Option<StraightLine> {
        let roots = || [objective].into_iter().chain(rows.iter().map(|row| row.value));
        if rows.iter().any(|row| row.domain != Domain::SCALAR) {
            return None;
        }
        let nothing = Instruction { operation: Operation::Constant(0.0), operands: [0; 2], curves: [false; 3] };
        let (mut instructions, mut origins, mut numbers) = (vec![nothing], vec![None], FxHashMap::default());
        for id in graph.walk(roots().map(Item::Node), |item| matches!(item, Item::Node(_))).into_iter().map(Item::node)
        {
            let node = Some(graph.node(id)).filter(|&node| is_smooth(node))?;
            let varies = |operand: NodeId| graph.is_varying(operand);
            let (operation, operands, curves) = match node {
                Node::Load(array, position) if array == input => {
                    (Operation::Variable(graph.as_constant(position)? as u32), [0; 2], [false; 3])
                }
                Node::Unary(op, x) => {
                    (Operation::Unary(op), [numbers[&x], 0], [op != Unary::Negate && varies(x), false, false])
                }
                Node::Binary(op, a, b) => {
                    let [is_bent, is_coupled] =
                        [!matches!(op, Binary::Multiply), !matches!(op, Binary::Add | Binary::Subtract)];
                    let curves =
                        [is_bent && op != Binary::Divide && varies(a), varies(a) && varies(b), is_bent && varies(b)];
                    (Operation::Binary(op), [numbers[&a], numbers[&b]], curves.map(|curves| curves && is_coupled))
                }
                _ => (Operation::Constant(graph.as_constant(id)?), [0; 2], [false; 3]),
            };
            numbers.insert(id, instructions.len() as u32);
            instructions.push(Instruction { operation, operands, curves });
            origins.push(graph.origin(id));
        }
        let (rows, budget) = (
            roots().skip(1).map(|row| numbers[&row]).collect::<Vec<_>>(),
            ALWAYS_LISTED.max(MOST_GROWTH * instructions.len()),
        );
        let (behind_rows, gradients) =
            (operations_behind(&instructions, &rows, budget)?, gradient_patterns(&instructions, budget)?);
        let jacobian = IndexLists::from_pairs(rows.len(), |add| {
            for (row, at, _) in behind_rows.pairs() {
                if let Operation::Variable(variable) = instructions[at].operation {
                    add(row as u32, variable);
                }
            }
        });
        let (objective, dimension, hessian) = (numbers[&objective], graph.len(input), Pattern::dense(0));
        let mut program = StraightLine {
            instructions,
            origins,
            objective,
            rows,
            behind_rows,
            jacobian,
            gradients,
            hessian,
            hessian_places: Vec::new(),
            dimension,
        };
        program.place_products(budget).map(|()| program)
    }

    /// Visits each second derivative that can be non-zero: its operation, its number, and the places of the gradients of
    /// the two operands.
    pub fn for_each_curvature(&self, mut visit: impl FnMut(usize, usize, [std::ops::Range<usize>; 2])) {
        for (at, Instruction { operands, curves, .. }) in self.instructions.iter().enumerate() {
            for (number, pair) in PAIRS.iter().enumerate().filter(|&(number, _)| curves[number]) {
                visit(at, number, pair.map(|side| self.gradients.places(operands[side] as usize)));
            }
        }
    }

    /// Visits the pairs of variables that the second derivatives couple. Of a square's, only a triangle.
    fn for_each_product(&self, mut visit: impl FnMut(u32, u32)) {
        let variables = &self.gradients.indices;
        self.for_each_curvature(|_, number, [left, right]| {
            for place in left {
                let end = if number == 1 { right.end } else { place + 1 };
                variables[right.start..end]
                    .iter()
                    .for_each(|&other| visit(variables[place].min(other), variables[place].max(other)));
            }
        });
    }

    fn place_products(&mut self, budget: usize) -> Option<()> {
        let mut count = 0;
        self.for_each_curvature(|_, _, [left, right]| count += left.len() * right.len());
        let mut places = (count <= budget).then(Vec::new)?;
        let hessian = Pattern::from_pairs(self.dimension, |add| {
            (0..self.dimension as u32).for_each(|at| add(at, at));
            self.for_each_product(&mut *add);
        });
        self.for_each_product(|column, row| {
            places.push(
                hessian.starts[column as usize]
                    + hessian.list(column as usize).partition_point(|&other| other < row) as u32,
            );
        });
        (self.hessian, self.hessian_places) = (hessian, places);
        Some(())
    }

    /// Whether it may hold a norm.
    pub fn has_roots(&self) -> bool {
        let is_root = |operation| matches!(operation, Operation::Unary(Unary::Sqrt) | Operation::Binary(Binary::Hypot));
        self.instructions.iter().any(|instruction| is_root(instruction.operation))
    }

    pub fn structure(&self) -> Structure {
        let (mut is_nonlinear, mut degrees) = (vec![false; self.dimension], Vec::<u8>::new());
        self.gradients.indices.iter().for_each(|&variable| is_nonlinear[variable as usize] = true);
        for Instruction { operation, operands, curves } in &self.instructions {
            let [a, b] = operands.map(|operand| degrees.get(operand as usize).copied().unwrap_or(0));
            degrees.push(match operation {
                Operation::Variable(_) => 1,
                Operation::Unary(Unary::Square) => a.saturating_add(a),
                Operation::Binary(Binary::Multiply) => a.saturating_add(b),
                _ if curves.contains(&true) => u8::MAX,
                _ => a.max(b),
            });
        }
        let has_constant_jacobian = self.rows.iter().all(|&row| degrees[row as usize] <= 1);
        Structure {
            jacobian: self.jacobian.clone(),
            hessian: self.hessian.clone(),
            is_nonlinear,
            has_constant_jacobian,
            has_constant_hessian: has_constant_jacobian && degrees[self.objective as usize] <= 2,
        }
    }
}

/// `None` if the lists would be longer than `budget` in all.
fn operations_behind(instructions: &[Instruction], rows: &[u32], budget: usize) -> Option<IndexLists> {
    let (mut lists, mut last_row) =
        (IndexLists { starts: vec![0], indices: Vec::new() }, vec![usize::MAX; instructions.len()]);
    for (row, &root) in rows.iter().enumerate() {
        let (first, mut pending) = (lists.indices.len(), vec![root]);
        while let Some(at) = pending.pop() {
            let Instruction { operation, operands, .. } = instructions[at as usize];
            if !matches!(operation, Operation::Constant(_)) && std::mem::replace(&mut last_row[at as usize], row) != row
            {
                lists.indices.push(at);
                pending.extend(operands);
            }
        }
        lists.indices[first..].sort_unstable();
        lists.starts.push(Some(lists.indices.len()).filter(|&len| len <= budget)? as u32);
    }
    Some(lists)
}

fn gradient_patterns(instructions: &[Instruction], budget: usize) -> Option<IndexLists> {
    let mut is_needed = vec![false; instructions.len()];
    for (at, Instruction { operands, curves, .. }) in instructions.iter().enumerate().rev() {
        if is_needed[at] || curves.contains(&true) {
            operands.iter().for_each(|&operand| is_needed[operand as usize] = true);
        }
    }
    let (mut lists, mut merged) = (IndexLists { starts: vec![0], indices: Vec::new() }, Vec::new());
    for (Instruction { operation, operands, .. }, is_needed) in instructions.iter().zip(is_needed) {
        merged.clear();
        match operation {
            Operation::Variable(variable) if is_needed => merged.push(*variable),
            Operation::Unary(_) | Operation::Binary(_) if is_needed => {
                operands.iter().for_each(|&operand| merged.extend_from_slice(lists.list(operand as usize)))
            }
            _ => {}
        }
        merged.sort();
        merged.dedup();
        lists.indices.extend_from_slice(&merged);
        lists.starts.push(Some(lists.indices.len()).filter(|&len| len <= budget)? as u32);
    }
    Some(lists)
}
