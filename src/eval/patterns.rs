//! The patterns of a constrained model's matrices. Nothing can be held apart in a matrix that is to be factored, so a
//! long sum that would fill it is given a variable instead.

use rustc_hash::FxHashMap;

use super::sparsity::{Analyser, MOST_LISTED, WIDEST_SUM};
use crate::graph::{Array, ArrayId, Domain, Element, Graph, Item, Node, NodeId, Part, Read};
use crate::linalg::sparse::{IndexLists, LARGEST_DENSE, MOST_PAIRS, Pattern, add_clique};

/// Pairs that are listed even if a full block would have fewer.
const UNNOTICED_PAIRS: f64 = 1e5;
/// Sums are named only if the variables are at least this many times as many as their entries.
const VARIABLES_PER_SUM: usize = 2;

impl Analyser<'_> {
    /// Lists the variables behind each array that `roots` need, but for those that `is_named`.
    fn list_behind(&mut self, roots: &[Item], mut is_named: impl FnMut(ArrayId, &IndexLists) -> bool) -> Option<()> {
        let (graph, mut opaque) = (&*self.graph, Vec::new());
        let items = graph.walk(roots.iter().copied(), |item| match item {
            Item::Array(array)
                if graph.varies(item) && matches!(graph.array(array), Array::Recurrence(_) | Array::Call { .. }) =>
            {
                opaque.push(array);
                false
            }
            _ => graph.varies(item),
        });
        for array in opaque {
            if !self.behind.contains_key(&array) {
                let (variables, len) = (self.variables_read(array), self.graph.len(array));
                self.spend(len as f64 * variables.len() as f64)?;
                let starts = (0..=len).map(|entry| (entry * variables.len()) as u32).collect();
                self.behind.insert(array, IndexLists { starts, indices: variables.repeat(len) });
            }
        }
        for item in items {
            if let Item::Array(array) = item
                && array != self.input
            {
                let behind = self.variables_behind(array)?;
                if !is_named(array, &behind) {
                    self.behind.insert(array, behind);
                }
            }
        }
        Some(())
    }

    /// Any entry of a recurrence or of a routine's result may depend on all that it reads.
    fn variables_read(&self, array: ArrayId) -> Vec<u32> {
        let (graph, side) = (&*self.graph, self.graph.len(self.input));
        let mut is_read = vec![false; side];
        for item in graph.walk_varying(&[Item::Array(array)]) {
            let mut reads_input = false;
            graph.for_each_operand(item, |operand| reads_input |= operand == Item::Array(self.input));
            match item {
                _ if !reads_input => {}
                Item::Node(id) if let Node::Load(_, position) = graph.node(id) => {
                    let range = graph.range(position);
                    is_read
                        .iter_mut()
                        .take((range.high + 1.0) as usize)
                        .skip(range.low as usize)
                        .for_each(|is_read| *is_read = true);
                }
                Item::Array(id) if matches!(graph.array(id), Array::Product(_)) => {}
                _ => is_read.fill(true),
            }
        }
        for read in graph.reads(array, self.input) {
            if let Read::Stretch { offset, len } = read {
                is_read[offset..offset + len].fill(true);
            }
        }
        (0..side as u32).filter(|&at| is_read[at as usize]).collect()
    }
}

/// The arrays under nonlinear functions that sum many variables into few entries. None reads another.
pub fn long_sums(graph: &mut Graph, roots: &[NodeId], input: ArrayId, variables: usize) -> Vec<ArrayId> {
    let position = graph.constant(0.0);
    let all =
        graph.sum_of_parts(1, roots.iter().map(|&value| Part { domain: Domain::SCALAR, position, value }).collect());
    let elements = graph.elements(Item::Array(all)).unwrap_or_default();
    let read: Vec<Item> =
        elements.iter().flat_map(|element| &element.reads).map(|read| Item::Array(read.array)).collect();
    let (mut sums, mut entries) = (Vec::new(), 0);
    let is_named = |array: ArrayId, behind: &IndexLists| {
        let is_long = (0..behind.len()).any(|entry| behind.list(entry).len() > WIDEST_SUM);
        let is_named = is_long && VARIABLES_PER_SUM * (entries + behind.len()) <= variables;
        if is_named {
            entries += behind.len();
            sums.push(array);
        }
        is_named
    };
    Analyser { graph, input, behind: FxHashMap::default(), budget: MOST_LISTED }.list_behind(&read, is_named);
    let reads_another = |sum: ArrayId| {
        graph
            .walk_varying(&[Item::Array(sum)])
            .iter()
            .any(|&item| matches!(item, Item::Array(other) if other != sum && sums.contains(&other)))
    };
    sums.iter().copied().filter(|&sum| !reads_another(sum)).collect()
}

/// The variables behind each entry of `constraints`, the pattern of the Hessian of any weighted sum of them and of
/// `objective`, and the variables that it involves. Nothing is held apart. `None` if they are too large to list.
pub fn constrained_patterns(
    graph: &mut Graph,
    objective: NodeId,
    constraints: ArrayId,
    input: ArrayId,
) -> Option<(IndexLists, Pattern, Vec<bool>)> {
    let (side, rows) = (graph.len(input), graph.len(constraints));
    let elements = [Item::Node(objective), Item::Array(constraints)].map(|root| graph.elements(root));
    let elements: Option<Vec<Element>> =
        elements.into_iter().collect::<Option<Vec<_>>>().map(|both| both.into_iter().flatten().collect());
    let read = elements.iter().flatten().flat_map(|element| &element.reads).map(|read| read.array);
    let roots: Vec<Item> = read.chain([constraints]).map(Item::Array).collect();
    let mut analyser = Analyser { graph, input, behind: FxHashMap::default(), budget: MOST_LISTED };
    let is_listed = analyser.list_behind(&roots, |_, _| false).is_some();
    let listings = elements.filter(|_| is_listed).and_then(|elements| analyser.list_all(&elements));
    let mut is_nonlinear = vec![listings.is_none(); side];
    let mut pairs = 0.0;
    for listing in listings.iter().flatten() {
        analyser.for_each_point(listing, |_, variables| {
            variables.iter().for_each(|&variable| is_nonlinear[variable as usize] = true);
            pairs += (variables.len() as f64).powi(2) / 2.0;
        });
    }
    let nonlinear: Vec<u32> = (0..side as u32).filter(|&at| is_nonlinear[at as usize]).collect();
    let full_block = (nonlinear.len() as f64).powi(2) / 2.0;
    let hessian = match listings.filter(|_| pairs <= full_block.clamp(UNNOTICED_PAIRS, MOST_PAIRS)) {
        Some(listings) => analyser.pattern_of(&listings),
        None if nonlinear.len() <= LARGEST_DENSE => Pattern::from_pairs(side, |add| {
            (0..side as u32).for_each(|at| add(at, at));
            add_clique(&nonlinear, add);
        }),
        None => return None,
    };
    let jacobian = match analyser.behind.remove(&constraints) {
        Some(jacobian) => jacobian,
        None if !analyser.graph.is_array_varying(constraints) => IndexLists::from_pairs(rows, |_| {}),
        None if rows * side <= LARGEST_DENSE * LARGEST_DENSE => IndexLists::from_pairs(rows, |add| {
            (0..rows as u32).for_each(|row| (0..side as u32).for_each(|column| add(row, column)));
        }),
        None => return None,
    };
    Some((jacobian, hessian, is_nonlinear))
}
