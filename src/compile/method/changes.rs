//! `update`, `inverse` and `hessian`.

use super::program::{Change, NewMatrix, Operator, Vector};
use super::terms::Expansion;
use super::{Builder, operator_of};
use crate::compile::value::Value;
use crate::error::Result;
use crate::graph::{Array, Item, NodeId};
use crate::syntax::ast::Expr;

impl Builder<'_> {
    pub(super) fn update(&mut self, pair: [&Expr; 2], scale: Option<&Expr>, when: Option<&Expr>) -> Result<()> {
        let (step, change) = (self.shaped(pair[0], 1, "`update`")?, self.shaped(pair[1], 1, "`update`")?);
        let (step, change) = (self.vector(&step), self.vector(&change));
        let scale = self.number_or_one(scale, "the factor after `scale`")?;
        self.add_change(Change::Update { step, change }, when, scale)
    }

    /// `inverse` or `hessian`.
    pub(super) fn set_matrix(&mut self, is_inverse: bool, formula: &Expr, when: Option<&Expr>) -> Result<()> {
        self.compiler.limits.allow_dense(self.dimension)?;
        let (role, operator, usual) = match is_inverse {
            true => ("`inverse`", Operator::Inverse { after: false }, "y"),
            false => ("`hessian`", Operator::Approximation { after: false }, "s"),
        };
        let matrix = self.shaped(formula, 2, role)?;
        let (old, usual) = (self.matrix(operator), self.given_vector(usual));
        let mut expansion = Expansion { compiler: &mut self.compiler, operator, old, usual };
        let terms = expansion.expand(&matrix)?;
        let (mut pair, mut product) = (None, None);
        if let Some(terms) = terms.as_ref().filter(|terms| terms.old.is_some())
            && let Some(vector) = expansion.secant_vector(terms)
            && let Some(image) = expansion.times(terms, &vector)?
        {
            product = Some(expansion.compiler.matrix_product(&expansion.old, &vector)?);
            pair = Some(if is_inverse { [image, vector] } else { [vector, image] }.map(|value| self.vector(&value)));
        }
        self.is_opaque |= terms.is_none() && self.uses_whole_approximation(&matrix);

        let factor = terms.as_ref().and_then(|terms| terms.old.as_ref()).map(|old| old.body);
        let matrix = match terms {
            _ if is_inverse => NewMatrix::Inverse { output: self.output(&matrix) },
            Some(terms) if terms.old.is_some() && terms.identity.is_none() => {
                let outers = terms.outers.into_iter().map(|outer| outer.map(|value| self.vector(&value)));
                NewMatrix::CorrectedHessian {
                    outers: outers.collect(),
                    product: product.map(|value| self.vector(&value)),
                }
            }
            _ => NewMatrix::Hessian { output: self.output(&matrix) },
        };
        let factor = factor.unwrap_or_else(|| self.compiler.graph.constant(0.0));
        self.add_change(Change::Matrix { matrix, pair }, when, factor)
    }

    fn uses_whole_approximation(&self, matrix: &Value) -> bool {
        let graph = &self.compiler.graph;
        graph.walk([Item::Node(matrix.body)], |_| true).into_iter().any(|item| {
            operator_of(graph, item).is_some_and(|operator| operator.is_approximate(false))
                && matches!(graph.array(item.array()), Array::External { arguments, .. } if arguments.is_empty())
        })
    }

    fn output(&mut self, value: &Value) -> usize {
        let array = self.compiler.as_array(value);
        self.outputs.iter().position(|&known| known == array).unwrap_or_else(|| {
            self.outputs.push(array);
            self.outputs.len() - 1
        })
    }

    fn vector(&mut self, value: &Value) -> Vector {
        let array = self.compiler.as_array(value);
        let Some(slot) = self.inputs.iter().position(|&input| input == array) else {
            return Vector::Output(self.output(value));
        };
        self.used_as_given.push(array);
        Vector::Given(slot)
    }

    fn number_or_one(&mut self, expression: Option<&Expr>, role: &str) -> Result<NodeId> {
        let one = self.compiler.graph.constant(1.0);
        expression.map_or(Ok(one), |expression| self.compiler.scalar(expression, role))
    }

    fn add_change(&mut self, change: Change, when: Option<&Expr>, factor: NodeId) -> Result<()> {
        let condition = self.number_or_one(when, "the condition after `when`")?;
        self.results.extend([condition, factor]);
        self.changes.push(change);
        self.ensure_early()
    }
}
