//! Turns (L·R)·B into L·(R·B) where L·R is a large matrix of low rank.
//!
//! The Hessian of `sumsq(U @ V - M)` is full of such chains. The other order cancels more, so values and gradients are left as
//! they are written.

use rustc_hash::FxHashMap;

use super::{Array, ArrayId, Binary, Combine, Domain, Graph, Item, Loops, Node, NodeId, Part, Product, Unary, View};

/// The new order must take no more than this part of the multiplications, since it has more steps and they are smaller.
const MOST_LEFT: f64 = 0.125;
/// Factors and terms of one sum that are looked at. Shared ones are met again and again.
const MOST_NODES: usize = 100;

/// A number, and the product that it multiplies.
type Term = (NodeId, Product);

fn multiplications(Product { rows, inner, columns, .. }: Product) -> f64 {
    rows as f64 * inner as f64 * columns as f64
}

impl Graph {
    pub fn with_products_reassociated(&mut self, root: ArrayId) -> ArrayId {
        if !self.has_products() {
            return root;
        }
        let (items, mut replacements) = (self.walk_varying(&[Item::Array(root)]), FxHashMap::default());
        for &item in &items {
            if let Item::Array(array) = item
                && let Array::Product(product) = *self.array(array)
                && let Some(new) = self.reassociated(product, false).or_else(|| self.reassociated(product, true))
            {
                replacements.insert(item, Item::Array(new));
            }
        }
        if replacements.is_empty() { root } else { self.with_replaced(&items, &replacements).array(root) }
    }

    /// For a sum of products on the left, or on the right if `is_mirrored`.
    fn reassociated(&mut self, product: Product, is_mirrored: bool) -> Option<ArrayId> {
        let turned = |product: Product, turns: bool| if turns { product.transpose() } else { product };
        let outer = turned(product, is_mirrored);
        let mut terms = self.as_sum_of_products(outer.left.array).filter(|_| outer.left.offset == 0)?;
        terms.iter_mut().for_each(|(_, term)| *term = turned(*term, outer.left.transposed));
        let first = |term: Product| Product { left: term.right, rows: term.inner, ..outer };
        let second = |term: Product, right: View| Product { left: term.left, right, inner: term.inner, ..outer };
        let cost = |&(_, term): &Term| multiplications(first(term)) + multiplications(second(term, outer.right));
        let fits = terms.iter().all(|(_, term)| (term.rows, term.columns) == (outer.rows, outer.inner));
        if !fits || terms.iter().map(cost).sum::<f64>() > MOST_LEFT * multiplications(outer) {
            return None;
        }
        let (len, mut parts) = (outer.rows * outer.columns, Vec::new());
        for (factor, term) in terms {
            let small = View::whole(self.add_array(Array::Product(first(term)), term.inner * outer.columns));
            let whole = self.add_array(Array::Product(turned(second(term, small), is_mirrored)), len);
            let part = self.copy_part(whole, 0);
            parts.push(Part { value: self.chain(factor, part.value), ..part });
        }
        Some(self.sum_of_parts(len, parts))
    }

    fn as_sum_of_products(&mut self, array: ArrayId) -> Option<Vec<Term>> {
        let (one, len) = (self.constant(1.0), self.len(array));
        let parts = match self.array(array) {
            &Array::Product(product) => return Some(vec![(one, product)]),
            Array::Gathered { combine: Combine::Add, parts } => parts.clone(),
            _ => return None,
        };
        let mut terms = Vec::new();
        for Part { domain, position, value } in parts {
            let loops = self.loops(domain).clone();
            let is_whole = self.volume(&loops) == len as f64 && loops.iter().all(|&index| !self.is_ragged(index));
            let reversed: Loops = loops.iter().rev().copied().collect();
            (is_whole && [loops, reversed].iter().any(|axes| self.position(axes) == position)).then_some(())?;
            terms.extend(self.products_read(value, position)?);
        }
        terms.iter().all(|(_, term)| term.rows * term.columns == len).then_some(terms)
    }

    /// If `value` only adds up multiples of the entries that some products have at `position`.
    fn products_read(&mut self, value: NodeId, position: NodeId) -> Option<Vec<Term>> {
        let (mut pending, mut terms) = (vec![(self.constant(1.0), value)], Vec::new());
        for _ in 0..MOST_NODES {
            let Some((factor, node)) = pending.pop() else { return Some(terms) };
            match self.node(node) {
                Node::Load(array, at) if at == position => match *self.array(array) {
                    Array::Product(product) => terms.push((factor, product)),
                    _ => return None,
                },
                Node::Unary(Unary::Negate, x) => pending.push((self.negate(factor), x)),
                Node::Binary(Binary::Add, a, b) => pending.extend([(factor, a), (factor, b)]),
                Node::Binary(Binary::Subtract, a, b) => pending.extend([(factor, a), (self.negate(factor), b)]),
                Node::Binary(Binary::Multiply | Binary::Chain, a, b) => {
                    let (number, rest) =
                        [(a, b), (b, a)].into_iter().find(|&(a, _)| self.domain(a) == Domain::SCALAR)?;
                    pending.push((self.chain(factor, number), rest));
                }
                _ => return None,
            }
        }
        None
    }
}
