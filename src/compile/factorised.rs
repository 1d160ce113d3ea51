//! `solve`, `inv`, `det`, `logdet` and `cholesky`.
//!
//! One matrix is factored by a routine. A small one that changes from pass to pass of a loop is written out instead.

use super::compiler::Compiler;
use super::value::Value;
use crate::error::{Error, Result};
use crate::graph::elimination::{Rows, WIDEST_BY_COFACTORS};
use crate::graph::{Array, ArrayId, Domain, Item, LoopId, Loops, MatrixFunction, Part};
use crate::syntax::ast::{Expr, Name};
use crate::system::limits::within;

/// Up to this side, SIMD across the passes of a loop is quicker than a factorisation for each.
const WIDEST_WRITTEN_OUT: usize = 8;
/// Inside a recurrence there is no other way, and the formula grows with the cube of the side.
const WIDEST_IN_A_RECURRENCE: usize = 32;
/// A factorisation for each pass adds about this many expressions to the program.
const EXPRESSIONS_FOR_A_PASS: f64 = 200.0;

pub fn matrix_function(name: &str) -> Option<MatrixFunction> {
    Some(match name {
        "solve" => MatrixFunction::Solve { transposed: false, chained: false },
        "inv" => MatrixFunction::Inverse,
        "det" => MatrixFunction::Determinant,
        "logdet" => MatrixFunction::LogDeterminant,
        "cholesky" => MatrixFunction::Cholesky,
        _ => return None,
    })
}

impl Compiler<'_> {
    pub fn factorised(&mut self, function: MatrixFunction, name: &Name, arguments: &[Expr]) -> Result<Value> {
        let (matrix, right) = match function {
            MatrixFunction::Solve { .. } => self.arguments(name, arguments, "A, b").map(|[a, b]| (a, Some(b)))?,
            _ => self.arguments(name, arguments, "A").map(|[matrix]| (matrix, None))?,
        };
        let is_ragged = |value: &Value| value.axes.iter().any(|&axis| self.graph.is_ragged(axis));
        if !self.is_square(&matrix) || is_ragged(&matrix) {
            let hint = match matrix.axes.len() {
                0 => "a number is divided by with `/`",
                _ => "for least squares, write `fit b ~ A @ x`, or solve with `transpose(A) @ A`",
            };
            return Err(Error::new(format!(
                "`{}` needs a square matrix, but this is {}",
                name.text,
                self.describe(&matrix)
            ))
            .at(arguments[0].span)
            .hint(hint));
        }
        let has_its_rows =
            |right: &Value| matches!(right.axes[..], [rows] | [rows, _] if self.same_length(rows, matrix.axes[0]));
        if let Some(right) = right.as_ref().filter(|right| !has_its_rows(right) || is_ragged(right)) {
            return Err(Error::new(format!("cannot solve {} for {}", self.describe(&matrix), self.describe(right)))
                .at(arguments[1].span)
                .hint("the right side is a vector or a matrix with as many rows as the matrix has"));
        }
        self.limits.allow_dense(self.graph.extent(matrix.axes[0]))?;
        let mut result = self.factorised_value(function, &matrix, right.as_ref())?;
        if result.is_scalar() {
            return Ok(Value::scalar(self.settle(result.body)?));
        }
        let columns = right.as_ref().map_or(&matrix.origins[..1], |right| &right.origins[1..]);
        result.origins = [&matrix.origins[1]].into_iter().chain(columns).cloned().collect();
        Ok(result)
    }

    pub fn is_square(&self, value: &Value) -> bool {
        matches!(value.axes[..], [rows, columns] if self.same_length(rows, columns))
    }

    fn factorised_value(&mut self, function: MatrixFunction, matrix: &Value, right: Option<&Value>) -> Result<Value> {
        let (side, is_open) =
            (self.graph.extent(matrix.axes[0]), |value: &Value| self.graph.is_open(Item::Node(value.body)));
        let (is_closed, is_in_recurrence) = (self.is_closed(matrix), is_open(matrix));
        let is_polynomial = function == MatrixFunction::Determinant && side <= WIDEST_BY_COFACTORS;
        match right {
            _ if side == 0 || is_polynomial || (!is_closed && side <= WIDEST_WRITTEN_OUT) => Ok(self.written_out(function, matrix, right)),
            _ if is_in_recurrence && side > WIDEST_IN_A_RECURRENCE => Err(Error::new(format!(
                "a matrix that depends on a recurrence's own entries can be factored up to {WIDEST_IN_A_RECURRENCE} rows, but this has {side}"
            ))
            .hint("take the observations of one step in smaller groups")),
            _ if is_in_recurrence => Ok(self.written_out(function, matrix, right)),
            Some(right) if is_open(right) => {
                let inverse = self.factorised_value(MatrixFunction::Inverse, matrix, None)?;
                self.matrix_product(&inverse, right)
            }
            _ if is_closed => self.by_routine(function, matrix, right),
            _ => self.pass_by_pass(function, matrix, right),
        }
    }

    /// The loops that a value depends on besides its axes.
    fn outer_loops(&self, value: &Value) -> Loops {
        self.graph
            .loops(self.graph.domain(value.body))
            .iter()
            .copied()
            .filter(|index| !value.axes.contains(index))
            .collect()
    }

    /// A closed value as an array that is not the point itself, and that is the same wherever the value stands.
    fn own_array(&mut self, value: &Value) -> ArrayId {
        let mut axes = Loops::new();
        self.shape(value).into_iter().for_each(|len| axes.push(self.graph.fixed_loop(len, &axes)));
        let moved = Value::array(&axes, self.along(value, &axes));
        match self.as_array(&moved) {
            array if matches!(self.graph.array(array), Array::Input(_)) => self.graph.store(&axes, moved.body),
            array => array,
        }
    }

    /// The right sides of all passes of the loops around are solved together, as more columns.
    fn by_routine(&mut self, function: MatrixFunction, matrix: &Value, right: Option<&Value>) -> Result<Value> {
        let (side, array) = (self.graph.extent(matrix.axes[0]), self.own_array(matrix));
        let Some(right) = right else {
            let result = self.graph.matrix_function(function, side, array, None);
            let is_number = matches!(function, MatrixFunction::Determinant | MatrixFunction::LogDeterminant);
            return Ok(self.view_of(result, 0, &[side; 2][..if is_number { 0 } else { 2 }]));
        };
        let loops: Loops = right.axes.iter().copied().chain(self.outer_loops(right)).collect();
        self.limits.allow_array(self.graph.volume(&loops))?;
        let columns = if self.is_closed(right) { self.own_array(right) } else { self.graph.store(&loops, right.body) };
        let (solved, position) =
            (self.graph.matrix_function(function, side, array, Some(columns)), self.graph.position(&loops));
        Ok(right.with_body(self.graph.load(solved, position)))
    }

    fn pass_by_pass(&mut self, function: MatrixFunction, matrix: &Value, right: Option<&Value>) -> Result<Value> {
        let outer: Loops = [matrix].into_iter().chain(right).flat_map(|value| self.outer_loops(value)).collect();
        let outer = self.graph.domain_of_loops(&outer);
        let outer = self.graph.loops(outer).clone();
        let passes = self.graph.volume(&outer);
        within(passes, self.limits.expansion / EXPRESSIONS_FOR_A_PASS, "factorisations of large matrices in one loop")?;
        let (mut parts, mut shape) = (Vec::new(), Vec::new());
        for number in 0..(passes as usize).max(1) {
            let pass = self.graph.point_at(&outer, number);
            let mut fixed = |value: &Value| value.with_body(self.graph.substitute(value.body, &pass));
            let (matrix, right) = (fixed(matrix), right.map(fixed));
            let result = self.by_routine(function, &matrix, right.as_ref())?;
            shape = self.shape(&result);
            let offset = number * shape.iter().product::<usize>();
            parts.push(self.graph.part_at(offset, &result.axes, result.body));
        }
        self.limits.allow_array(passes * shape.iter().product::<usize>() as f64)?;
        Ok(self.gathered_for_passes(parts, &outer, &shape))
    }

    /// The value whose entries in each pass of `outer` are the next of an array with these parts.
    fn gathered_for_passes(&mut self, parts: Vec<Part>, outer: &[LoopId], shape: &[usize]) -> Value {
        let mut loops = Loops::from_slice(outer);
        for &len in shape {
            let count = self.graph.constant(len as f64);
            loops.push(self.free_loop(count, len, &loops));
        }
        let (array, position) =
            (self.graph.sum_of_parts(self.graph.volume(&loops) as usize, parts), self.graph.position(&loops));
        Value::array(&loops[outer.len()..], self.graph.load(array, position))
    }

    /// A vector is one column.
    fn rows_of(&mut self, value: &Value) -> Rows {
        let shape = self.shape(value);
        let columns = shape.get(1).copied().unwrap_or(1);
        let mut entry = |number: usize| {
            let place = self.graph.point_at(&value.axes, number);
            self.graph.substitute(value.body, &place)
        };
        (0..shape[0]).map(|row| (0..columns).map(|column| entry(row * columns + column)).collect()).collect()
    }

    fn written_out(&mut self, function: MatrixFunction, matrix: &Value, right: Option<&Value>) -> Value {
        let (rows, shape) = (self.rows_of(matrix), self.shape(right.unwrap_or(matrix)));
        let result = match (function, right) {
            (MatrixFunction::Determinant, _) => return Value::scalar(self.graph.written_out_determinant(&rows)),
            (MatrixFunction::LogDeterminant, _) => return Value::scalar(self.graph.written_out_log_determinant(&rows)),
            (MatrixFunction::Cholesky, _) => self.graph.written_out_cholesky(&rows),
            (_, Some(right)) => {
                let right = self.rows_of(right);
                self.graph.written_out_solve(&rows, &right)
            }
            (_, None) => {
                let unit = |row| (0..rows.len()).map(|column| self.graph.constant(f64::from(row == column))).collect();
                let identity = (0..rows.len()).map(unit).collect();
                self.graph.written_out_solve(&rows, &identity)
            }
        };
        let entries = result.concat();
        let domain =
            entries.iter().fold(Domain::SCALAR, |domain, &entry| self.graph.union(domain, self.graph.domain(entry)));
        let outer = self.graph.loops(domain).clone();
        let pass = self.graph.position(&outer);
        let first = self.graph.scale(entries.len() as f64, pass);
        let parts = entries
            .iter()
            .zip(0..)
            .map(|(&value, at)| Part { domain, position: self.graph.shift(f64::from(at), first), value })
            .collect();
        self.gathered_for_passes(parts, &outer, &shape)
    }
}
