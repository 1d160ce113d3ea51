//! The formula of an `inverse` or a `hessian`, multiplied out into `a·old + b·I + Σ outer(u, v)`.

use super::program::Operator;
use crate::compile::compiler::Compiler;
use crate::compile::value::{Form, Value};
use crate::error::{Result, Span};
use crate::graph::{Array, Domain, Item};
use crate::syntax::ast::Operator::{self as Arithmetic, Add, Multiply, Subtract};

#[derive(Default)]
pub struct Terms {
    /// The factors of the old matrix and of the identity, where they occur.
    pub old: Option<Value>,
    pub identity: Option<Value>,
    pub outers: Vec<[Value; 2]>,
    /// The vector that the old matrix is applied to in the outer products. In a secant update, that is the one for which
    /// the equation holds.
    pub applied_to: Option<Value>,
}

pub struct Expansion<'c, 'a> {
    pub compiler: &'c mut Compiler<'a>,
    /// H0 or B0.
    pub operator: Operator,
    pub old: Value,
    /// Stands in for [`Terms::applied_to`] in a formula that never applies the old matrix.
    pub usual: Value,
}

impl Expansion<'_, '_> {
    /// `None` if the matrix is not of that form.
    pub fn expand(&mut self, matrix: &Value) -> Result<Option<Terms>> {
        let Some(action) = &matrix.action else { return Ok(None) };
        Ok(match &action.form {
            Form::External(number) => (Operator::numbered(*number) == self.operator)
                .then(|| Terms { old: Some(self.number(1.0)), ..Terms::default() }),
            Form::Diagonal(diagonal) => (self.compiler.graph.domain(diagonal.body) == Domain::SCALAR)
                .then(|| Terms { identity: Some(Value::scalar(diagonal.body)), ..Terms::default() }),
            Form::Outer(u, v) => Some(Terms {
                outers: vec![[u.clone(), v.clone()]],
                applied_to: self.argument_in([u, v]),
                ..Terms::default()
            }),
            Form::Transposed(inner) => self.expand(inner)?.map(transposed),
            Form::Scaled(operation, inner, factor) => {
                self.expand(inner)?.map(|terms| self.scaled(terms, *operation, factor)).transpose()?
            }
            Form::Sum(operation, a, b) => self.both(a, b)?.map(|[a, b]| self.sum(*operation, a, b)).transpose()?,
            Form::Product(a, b) => {
                let factors = self.both(a, b)?.filter(|[a, b]| a.old.is_none() || b.old.is_none());
                factors.map(|[a, b]| self.product(a, b)).transpose()?
            }
            Form::Chosen(condition, a, b) => self.both(a, b)?.map(|[a, b]| self.chosen(condition, a, b)).transpose()?,
        })
    }

    /// The vector of the secant equation, unless the formula has no outer product to learn with.
    pub fn secant_vector(&self, terms: &Terms) -> Option<Value> {
        (!terms.outers.is_empty()).then(|| terms.applied_to.as_ref().unwrap_or(&self.usual).clone())
    }

    pub fn times(&mut self, terms: &Terms, vector: &Value) -> Result<Option<Value>> {
        let mut total = self.base_times(terms, vector)?;
        for [u, v] in &terms.outers {
            let weight = self.compiler.dot(v, vector)?;
            let term = self.operate(Multiply, u, &weight)?;
            total = self.added(total, Some(term))?;
        }
        Ok(total)
    }

    /// The product with a vector of all but the outer products.
    fn base_times(&mut self, terms: &Terms, vector: &Value) -> Result<Option<Value>> {
        let by_old = terms.old.as_ref().map(|_| self.compiler.matrix_product(&self.old, vector)).transpose()?;
        let (a, b) = (self.multiplied(&by_old, &terms.old)?, self.multiplied(&Some(vector.clone()), &terms.identity)?);
        self.added(a, b)
    }

    fn both(&mut self, a: &Value, b: &Value) -> Result<Option<[Terms; 2]>> {
        Ok(self.expand(a)?.zip(self.expand(b)?).map(<[Terms; 2]>::from))
    }

    fn scaled(&mut self, mut terms: Terms, operation: Arithmetic, factor: &Value) -> Result<Terms> {
        let firsts = terms.outers.iter_mut().map(|[u, _]| u);
        for value in firsts.chain(&mut terms.old).chain(&mut terms.identity) {
            *value = self.operate(operation, value, factor)?;
        }
        Ok(terms)
    }

    fn sum(&mut self, operation: Arithmetic, a: Terms, b: Terms) -> Result<Terms> {
        let sign = self.number(if operation == Subtract { -1.0 } else { 1.0 });
        let b = self.scaled(b, Multiply, &sign)?;
        Ok(Terms {
            old: self.added(a.old, b.old)?,
            identity: self.added(a.identity, b.identity)?,
            outers: [a.outers, b.outers].concat(),
            applied_to: a.applied_to.or(b.applied_to),
        })
    }

    /// At most one of the factors holds the old matrix.
    fn product(&mut self, a: Terms, b: Terms) -> Result<Terms> {
        let meets_old = match (a.outers.first(), b.outers.first()) {
            (_, Some([u, _])) if a.old.is_some() => Some(u.clone()),
            (Some([_, v]), _) if b.old.is_some() => Some(v.clone()),
            _ => None,
        };
        let mut outers = Vec::new();
        for [u, v] in &b.outers {
            outers.extend(self.base_times(&a, u)?.map(|u| [u, v.clone()]));
        }
        let b = transposed(b);
        for [u, v] in &a.outers {
            outers.extend(self.times(&b, v)?.map(|v| [u.clone(), v]));
        }
        Ok(Terms {
            old: self.multiplied(&a.old, &b.identity)?.or(self.multiplied(&a.identity, &b.old)?),
            identity: self.multiplied(&a.identity, &b.identity)?,
            outers,
            applied_to: a.applied_to.or(b.applied_to).or(meets_old),
        })
    }

    fn chosen(&mut self, condition: &Value, a: Terms, b: Terms) -> Result<Terms> {
        let (zero, vectors) = (self.number(0.0), [&a, &b].map(|terms| self.secant_vector(terms)));
        let mut outers = Vec::new();
        // Both vectors of a product that is not taken become zero, since either may be NaN.
        for [u, v] in &a.outers {
            outers.push([self.compiler.choose(condition, u, &zero)?, self.compiler.choose(condition, v, &zero)?]);
        }
        for [u, v] in &b.outers {
            outers.push([self.compiler.choose(condition, &zero, u)?, self.compiler.choose(condition, &zero, v)?]);
        }
        let mut either = |[a, b]: [Option<Value>; 2]| {
            let [then, otherwise] = [&a, &b].map(|value| value.as_ref().unwrap_or(&zero));
            (a.is_some() || b.is_some()).then(|| self.compiler.choose(condition, then, otherwise)).transpose()
        };
        Ok(Terms {
            old: either([a.old, b.old])?,
            identity: either([a.identity, b.identity])?,
            outers,
            applied_to: either(vectors)?,
        })
    }

    /// What the old matrix is applied to within these vectors. Its uses within numbers only weight them.
    fn argument_in(&mut self, vectors: [&Value; 2]) -> Option<Value> {
        let (graph, mut argument) = (&self.compiler.graph, None);
        graph.walk(vectors.map(|vector| Item::Node(vector.body)), |item| match item {
            Item::Node(node) => graph.domain(node) != Domain::SCALAR,
            Item::Array(array) => match graph.array(array) {
                Array::External { operator, arguments } => {
                    argument =
                        argument.or(arguments.first().filter(|_| Operator::numbered(*operator) == self.operator));
                    false
                }
                _ => true,
            },
        });
        let (argument, shape) = (*argument?, self.compiler.shape(&self.usual));
        Some(self.compiler.view_of(argument, 0, &shape))
    }

    fn number(&mut self, value: f64) -> Value {
        Value::scalar(self.compiler.graph.constant(value))
    }

    fn operate(&mut self, operation: Arithmetic, a: &Value, b: &Value) -> Result<Value> {
        self.compiler.operate(operation, a, b, Span::default())
    }

    /// Here and in the next, `None` stands for zero.
    fn added(&mut self, a: Option<Value>, b: Option<Value>) -> Result<Option<Value>> {
        match (a, b) {
            (Some(a), Some(b)) => self.operate(Add, &a, &b).map(Some),
            (a, b) => Ok(a.or(b)),
        }
    }

    fn multiplied(&mut self, a: &Option<Value>, b: &Option<Value>) -> Result<Option<Value>> {
        a.as_ref().zip(b.as_ref()).map(|(a, b)| self.operate(Multiply, a, b)).transpose()
    }
}

fn transposed(mut terms: Terms) -> Terms {
    terms.outers.iter_mut().for_each(|outer| outer.reverse());
    terms
}
