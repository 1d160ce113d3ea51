//! The points of a domain as rows: one loop runs along each row in SIMD, and the others number the rows.

use std::ops::Range;

use super::number::Number;
use super::tape::{Memory, Registers, Sources, Tape};
use crate::error::Result;
use crate::graph::{Graph, LoopId, Loops};
use crate::system::limits::{Limits, ensure_memory};

pub struct Rows {
    pub outer: Loops,
    pub axis: LoopId,
    shape: Shape,
}

enum Shape {
    Rectangular {
        extents: Vec<usize>,
        len: usize,
    },
    /// The outer indices of each row in turn, and the rows' lengths.
    Listed {
        indices: Vec<usize>,
        lens: Vec<usize>,
    },
}

impl Rows {
    /// No loop of `loops` may have a count that depends on `axis`.
    pub fn new(graph: &mut Graph, loops: &[LoopId], axis: LoopId, limits: &Limits) -> Result<Rows> {
        let outer: Loops = loops.iter().copied().filter(|&index| index != axis).collect();
        if !loops.iter().any(|&index| graph.is_ragged(index)) {
            limits.allow_terms(graph.volume(loops))?;
            let extents = outer.iter().map(|&index| graph.extent(index)).collect();
            return Ok(Rows { outer, axis, shape: Shape::Rectangular { extents, len: graph.extent(axis) } });
        }
        let (mut indices, mut rows) = (Vec::new(), 1);
        for (depth, &index) in outer.iter().enumerate() {
            let counts = counts(graph, &outer[..depth], index, &indices, rows);
            let total: f64 = counts.iter().map(|&count| count as f64).sum();
            limits.allow_array(total * (depth + 2) as f64)?;
            ensure_memory(total * (depth + 2) as f64, "the list of a loop's indices")?;
            rows = total as usize;
            let mut longer = Vec::with_capacity(rows * (depth + 1));
            for (row, &count) in counts.iter().enumerate() {
                for value in 0..count {
                    longer.extend_from_slice(&indices[row * depth..][..depth]);
                    longer.push(value);
                }
            }
            indices = longer;
        }
        let lens = counts(graph, &outer, axis, &indices, rows);
        limits.allow_terms(lens.iter().map(|&len| len as f64).sum())?;
        Ok(Rows { outer, axis, shape: Shape::Listed { indices, lens } })
    }

    pub fn count(&self) -> usize {
        match &self.shape {
            Shape::Rectangular { extents, .. } => extents.iter().product(),
            Shape::Listed { lens, .. } => lens.len(),
        }
    }

    pub fn len(&self, row: usize) -> usize {
        match &self.shape {
            Shape::Rectangular { len, .. } => *len,
            Shape::Listed { lens, .. } => lens[row],
        }
    }

    pub fn longest(&self) -> usize {
        match &self.shape {
            Shape::Rectangular { len, .. } => *len,
            Shape::Listed { lens, .. } => lens.iter().copied().max().unwrap_or(0),
        }
    }

    pub fn points(&self) -> usize {
        match &self.shape {
            Shape::Rectangular { len, .. } => self.count() * len,
            Shape::Listed { lens, .. } => lens.iter().sum(),
        }
    }

    pub fn is_rectangular(&self) -> bool {
        matches!(self.shape, Shape::Rectangular { .. })
    }

    /// The value of the outer loop at `depth` in a row.
    fn index(&self, row: usize, depth: usize) -> usize {
        match &self.shape {
            Shape::Rectangular { extents, .. } if extents.len() == 1 => row,
            Shape::Rectangular { extents, .. } => row / extents[depth + 1..].iter().product::<usize>() % extents[depth],
            Shape::Listed { indices, .. } => indices[row * self.outer.len() + depth],
        }
    }

    /// Puts a row's outer indices in the first registers.
    pub fn enter<T: Number>(&self, row: usize, registers: &mut [T]) {
        for (depth, register) in registers[..self.outer.len()].iter_mut().enumerate() {
            *register = T::constant(self.index(row, depth) as f64);
        }
    }

    /// Likewise, where they are those of the row before. That takes no division.
    #[inline(always)]
    pub fn enter_next<T: Number>(&self, row: usize, registers: &mut [T]) {
        let Shape::Rectangular { extents, .. } = &self.shape else { return self.enter(row, registers) };
        for (register, &extent) in registers.iter_mut().zip(extents).rev() {
            let next = register.real() + 1.0;
            if next < extent as f64 {
                *register = T::constant(next);
                return;
            }
            *register = T::constant(0.0);
        }
    }

    /// Bounds on a loop's index over some rows and columns, neither of them empty.
    pub fn span(&self, index: LoopId, rows: &Range<usize>, columns: &Range<usize>) -> (usize, usize) {
        match (self.outer.iter().position(|&outer| outer == index), &self.shape) {
            (None, _) => (columns.start, columns.end - 1),
            (Some(0), _) => (self.index(rows.start, 0), self.index(rows.end - 1, 0)),
            (Some(depth), Shape::Rectangular { extents, .. }) => (0, extents[depth] - 1),
            (Some(depth), Shape::Listed { .. }) => {
                (0, rows.clone().map(|row| self.index(row, depth)).max().unwrap_or(0))
            }
        }
    }

    /// The value of one loop's index at every point.
    pub fn tabulate(&self, index: LoopId) -> Vec<f64> {
        let depth = self.outer.iter().position(|&outer| outer == index);
        let mut values = Vec::with_capacity(self.points());
        for row in 0..self.count() {
            let outer = depth.map(|depth| self.index(row, depth));
            values.extend((0..self.len(row)).map(|column| outer.unwrap_or(column) as f64));
        }
        values
    }
}

/// The count of `index` for each of `rows` tuples of `outer` indices.
fn counts(graph: &mut Graph, outer: &[LoopId], index: LoopId, tuples: &[usize], rows: usize) -> Vec<usize> {
    let (mut registers, mut sources, mut tape) = (Registers::default(), Sources::default(), Tape::default());
    for &outer in outer {
        let node = graph.index(outer);
        registers.reserve(graph, node);
    }
    for node in graph.walk_nodes([graph.count(index)], |node| registers.get(node).is_none()) {
        registers.emit(graph, node, &mut sources, &mut tape);
    }
    let memory = Memory { sources: &sources.list, inputs: &[], tables: &sources.tables, arena: &[] };
    let (result, mut values) = (registers.of(graph.count(index)) as usize, registers.initial);
    let count = |row: usize| {
        let tuple = &tuples[row * outer.len()..][..outer.len()];
        values.iter_mut().zip(tuple).for_each(|(value, &index)| *value = index as f64);
        tape.run(&mut values, &memory);
        (values[result] as usize).min(graph.extent(index))
    };
    (0..rows).map(count).collect()
}
