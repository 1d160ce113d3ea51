//! Matrix algebra. A matrix built from simple parts remembers them, so `(H0 + outer(s, s)) @ v` stays O(n).

use std::rc::Rc;

use super::arrays::Reduction;
use super::compiler::Compiler;
use super::products::Layout;
use super::value::{Action, Form, Value};
use crate::error::{Error, Result, Span};
use crate::graph::{Array, Binary, LoopId};
use crate::syntax::ast::{Expr, ExprKind, Operator};

/// Past this many parts a matrix is simply formed, which bounds the work of applying one.
const MOST_PARTS: usize = 200;
/// Smaller products run faster as loops, fused with what surrounds them.
const SMALLEST_LIBRARY_PRODUCT: f64 = 17.0;
/// So do products of two matrices with no more terms in each entry than this.
const LONGEST_PLAIN_INNER: usize = 4;

fn action(form: Form) -> Option<Rc<Action>> {
    let parts = |value: &Value| value.action.as_ref().map_or(0, |action| action.parts);
    let inherited = match &form {
        Form::External(_) | Form::Diagonal(_) | Form::Outer(..) => return Some(Rc::new(Action { form, parts: 1 })),
        Form::Transposed(matrix) | Form::Scaled(_, matrix, _) => parts(matrix),
        Form::Sum(_, a, b) | Form::Product(a, b) | Form::Chosen(_, a, b) => parts(a) + parts(b),
    };
    (1..MOST_PARTS).contains(&inherited).then(|| Rc::new(Action { form, parts: inherited + 1 }))
}

impl Compiler<'_> {
    /// A symmetric matrix of the caller's: the operator multiplies its argument by it, or forms it if there is none.
    pub fn external_matrix(&mut self, operator: usize, side: usize) -> Value {
        let array =
            self.graph.add_array(Array::External { operator, arguments: Vec::new() }, side.saturating_mul(side));
        Value { action: action(Form::External(operator)), ..self.view_of(array, 0, &[side, side]) }
    }

    pub fn combined_action(&self, operator: Operator, a: &Value, b: &Value) -> Option<Rc<Action>> {
        match (operator, a.axes.len(), b.axes.len()) {
            (Operator::Add | Operator::Subtract, 2, 2) => action(Form::Sum(operator, a.clone(), b.clone())),
            (Operator::Multiply | Operator::Divide, 2, 0) => action(Form::Scaled(operator, a.clone(), b.clone())),
            (Operator::Multiply, 0, 2) => action(Form::Scaled(operator, b.clone(), a.clone())),
            _ => None,
        }
    }

    /// `if condition then a else b`.
    pub fn choose(&mut self, condition: &Value, a: &Value, b: &Value) -> Result<Value> {
        let value = self.entry_by_entry([a, b, condition], |graph, [a, b, condition]| graph.select(condition, a, b))?;
        let has_parts = condition.is_scalar() && a.action.is_some() && b.action.is_some();
        let form = has_parts.then(|| Form::Chosen(condition.clone(), a.clone(), b.clone()));
        Ok(Value { action: form.and_then(action), ..value })
    }

    pub fn negated(&mut self, value: &Value) -> Value {
        let minus_one = Value::scalar(self.graph.constant(-1.0));
        let action = self.combined_action(Operator::Multiply, value, &minus_one);
        Value { action, ..value.with_body(self.graph.negate(value.body)) }
    }

    fn mismatch(&self, what: &str, a: &Value, b: &Value, hint: &str) -> Error {
        Error::new(format!("cannot take the {what} of {} and {}", self.describe(a), self.describe(b))).hint(hint)
    }

    pub fn dot(&mut self, u: &Value, v: &Value) -> Result<Value> {
        if !self.same_shape(u, v) {
            return Err(self.mismatch(
                "dot product",
                u,
                v,
                "`dot` takes two arrays of one shape; a matrix times a vector is `A @ x`",
            ));
        }
        let products = self.entry_by_entry([u, v], |graph, [u, v]| graph.multiply(u, v))?;
        self.reduce_over(Reduction::Sum, &products.axes, None, products.body).map(Value::scalar)
    }

    pub fn outer(&mut self, u: &Value, v: &Value) -> Result<Value> {
        let ([rows], [columns]) = (&u.axes[..], &v.axes[..]) else {
            return Err(self.mismatch("outer product", u, v, "`outer` takes two vectors"));
        };
        let axes = self.free_axes_like(&[*rows, *columns]);
        let (left, right) = (self.along(u, &axes[..1]), self.along(v, &axes[1..]));
        let (body, origins) = (self.graph.multiply(left, right), [u.origins[0].clone(), v.origins[0].clone()].into());
        Ok(Value { axes, origins, body, action: action(Form::Outer(u.clone(), v.clone())), text: None })
    }

    pub fn transpose(&mut self, matrix: &Value) -> Result<Value> {
        let [rows, columns] = matrix.axes[..] else {
            return Err(Error::new(format!("only a matrix has a transpose, but this is {}", self.describe(matrix)))
                .hint("a vector is neither row nor column: write `dot(u, v)` for uᵀv, `outer(u, v)` for uvᵀ and `v @ A` for vᵀA"));
        };
        let (origins, action) =
            (matrix.origins.iter().rev().cloned().collect(), action(Form::Transposed(matrix.clone())));
        Ok(self.reopened(&Value { origins, action, ..Value::array(&[columns, rows], matrix.body) }))
    }

    pub fn eye(&mut self, side: &Expr) -> Result<Value> {
        let (_, axis) = self.range(&Expr { kind: ExprKind::Number(1.0), span: side.span }, side, &[])?;
        let ones = Value::array(&[axis], self.graph.constant(1.0));
        self.diagonal(&ones)
    }

    /// The matrix with a vector on its diagonal, or the diagonal of a square matrix.
    pub fn diagonal(&mut self, array: &Value) -> Result<Value> {
        match array.axes[..] {
            [axis] => {
                let axes = self.free_axes_like(&[axis, axis]);
                let (row, column, entry) =
                    (self.graph.index(axes[0]), self.graph.index(axes[1]), self.along(array, &axes));
                let on_diagonal = self.graph.binary(Binary::Equal, row, column);
                let body = self.graph.select_or(on_diagonal, entry, 0.0);
                Ok(Value { action: action(Form::Diagonal(array.clone())), ..Value::array(&axes, body) })
            }
            [rows, columns] if self.same_length(rows, columns) => {
                Ok(Value::array(&[rows], self.along(array, &[rows, rows])))
            }
            _ => Err(Error::new(format!("{} has no diagonal", self.describe(array)))
                .hint("give a vector or a square matrix")),
        }
    }

    pub fn trace(&mut self, matrix: &Value) -> Result<Value> {
        if matrix.axes.len() != 2 {
            return Err(Error::new(format!("{} has no trace", self.describe(matrix))).hint("give a square matrix"));
        }
        let diagonal = self.diagonal(matrix)?;
        self.reduce_over(Reduction::Sum, &diagonal.axes, None, diagonal.body).map(Value::scalar)
    }

    pub fn matrix_product(&mut self, a: &Value, b: &Value) -> Result<Value> {
        let ranks = (a.axes.len(), b.axes.len());
        if !matches!(ranks, (1..=2, 1..=2)) {
            return Err(self.mismatch(
                "matrix product",
                a,
                b,
                "`@` takes vectors and matrices; multiply by a number with `*`",
            ));
        }
        if !self.same_length(a.axes[ranks.0 - 1], b.axes[0]) {
            return Err(self.mismatch(
                "matrix product",
                a,
                b,
                "the left side needs as many columns as the right has rows",
            ));
        }
        let mut product = match ranks {
            (1, 1) => return self.dot(a, b),
            (2, 1) => self.apply(a, b, false)?,
            (1, 2) => self.apply(b, a, true)?,
            _ => Value { action: action(Form::Product(a.clone(), b.clone())), ..self.formed_product(a, b)? },
        };
        product.origins = a.origins[..ranks.0 - 1].iter().chain(&b.origins[1..]).cloned().collect();
        Ok(product)
    }

    /// `a @ b @ c`, given the text of `a @ b` and of `b @ c`. A quadratic form takes `b @ c` first, which reads the matrix
    /// along its rows and is often needed anyway, as the predictions are beside the penalty of a kernel method.
    pub fn product_of_three(&mut self, [a, b, c]: &[Value; 3], [left, right]: [Span; 2]) -> Result<Value> {
        let is_form = match (&a.axes[..], &b.axes[..], &c.axes[..]) {
            (&[before], &[rows, columns], &[after]) => {
                self.same_length(before, rows) && self.same_length(columns, after)
            }
            _ => false,
        };
        // A constant `a @ b` is worked out once, and a matrix that is known by its parts has no rows to read.
        if is_form && b.action.is_none() && self.graph.is_varying(a.body) {
            let last = self.operate(Operator::MatrixProduct, b, c, right)?;
            return self.operate(Operator::MatrixProduct, a, &last, left.to(right));
        }
        let first = self.operate(Operator::MatrixProduct, a, b, left)?;
        self.operate(Operator::MatrixProduct, &first, c, left.to(right))
    }

    /// `matrix @ vector`, or `vector @ matrix` if `from_left`.
    fn apply(&mut self, matrix: &Value, vector: &Value, from_left: bool) -> Result<Value> {
        let span = Span::default();
        match matrix.action.as_ref().map(|action| &action.form) {
            Some(&Form::External(operator)) if self.is_closed(vector) => {
                let (arguments, shape) = (vec![self.as_array(vector)], self.shape(vector));
                let array = self.graph.add_array(Array::External { operator, arguments }, shape[0]);
                Ok(self.view_of(array, 0, &shape))
            }
            Some(Form::Diagonal(diagonal)) => self.operate(Operator::Multiply, vector, diagonal, span),
            Some(Form::Outer(u, v)) => {
                let (kept, contracted) = if from_left { (v, u) } else { (u, v) };
                let (weight, kept) = (self.dot(vector, contracted)?, self.reopened(kept));
                self.operate(Operator::Multiply, &kept, &weight, span)
            }
            Some(Form::Transposed(inner)) => self.apply(inner, vector, !from_left),
            Some(Form::Scaled(operator, inner, factor)) => {
                let product = self.apply(inner, vector, from_left)?;
                self.operate(*operator, &product, factor, span)
            }
            Some(Form::Sum(operator, a, b)) => {
                let (a, b) = (self.apply(a, vector, from_left)?, self.apply(b, vector, from_left)?);
                self.operate(*operator, &a, &b, span)
            }
            Some(Form::Product(a, b)) => {
                let (first, second) = if from_left { (a, b) } else { (b, a) };
                let halfway = self.apply(first, vector, from_left)?;
                self.apply(second, &halfway, from_left)
            }
            Some(Form::Chosen(condition, a, b)) => {
                let (a, b) = (self.apply(a, vector, from_left)?, self.apply(b, vector, from_left)?);
                self.choose(condition, &a, &b)
            }
            _ if from_left => self.formed_product(vector, matrix),
            _ => self.formed_product(matrix, vector),
        }
    }

    fn formed_product(&mut self, a: &Value, b: &Value) -> Result<Value> {
        let (rows, inner, columns) = (&a.axes[..a.axes.len() - 1], b.axes[0], &b.axes[1..]);
        let like: Vec<LoopId> = rows.iter().chain(columns).chain([&inner]).copied().collect();
        let loops = self.free_axes_like(&like);
        let (axes, inner) = loops.split_at(loops.len() - 1);
        let (rows, columns) = axes.split_at(rows.len());
        let sides = [self.along(a, &[rows, inner].concat()), self.along(b, &[inner, columns].concat())];
        let term = self.graph.multiply(sides[0], sides[1]);

        // A matrix given by a formula is not stored just to multiply one vector.
        let is_stored = [a, b].into_iter().all(|side| side.axes.len() == 1 || self.as_view(side).is_some());
        let is_large = self.graph.volume(&loops) >= SMALLEST_LIBRARY_PRODUCT
            && (axes.len() == 1 || self.graph.extent(inner[0]) > LONGEST_PLAIN_INNER);
        let is_library = self.is_closed(a) && self.is_closed(b) && is_large && (is_stored || axes.len() == 2);
        if !is_library {
            return Ok(Value::array(axes, self.sum(inner, term)?));
        }
        let layout = Layout { rows: rows.into(), inner: inner.into(), columns: columns.into() };
        let product = self.sparse_sum(inner, term, true)?.unwrap_or_else(|| self.library_product(sides, &layout));
        Ok(Value::array(axes, product))
    }
}
