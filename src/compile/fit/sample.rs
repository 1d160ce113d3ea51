//! A fit on some of its rows, with what the graph knows of its parameters.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::part::{self, FitPart, Observations};
use crate::compile::formulas::Formulas;
use crate::error::Result;
use crate::eval::{Machine, Plan, constant_array, prepare};
use crate::graph::{Array, ArrayId, Domain, Graph, Item, LoopId, Node, NodeId, Product, Read, View};
use crate::objective::{Columns, Datum, Derivatives, Evaluation, Hints, Monomial, Sample};
use crate::system::limits::Limits;
use crate::system::random::Random;

/// A short statement beside a long one keeps this many rows, since it may have parameters of its own.
const FEWEST_ROWS: usize = 50;
/// Nanoseconds for each term of a product with a vector. A plan's own estimate is for two matrices, which run faster.
const MULTIPLICATION: f64 = 0.3;
/// A draw that makes an ODE oscillate wildly is dropped after this many steps, so that it costs no more than a few others.
const MOST_ODE_STEPS: f64 = 1000.0;

/// The leaders of the places in the point that each read of it reaches.
type Reach = FxHashMap<Read, Vec<usize>>;

pub fn take(
    formulas: &Formulas,
    parts: &[FitPart],
    rows: usize,
    leaders: &[Option<usize>],
    random: &mut Random,
) -> Result<Sample> {
    let (graph, point) = (&mut *formulas.graph(), formulas.inputs.point);
    let total: usize = parts.iter().map(FitPart::len).sum();
    let (mut chosen, mut data, mut losses, mut first_row) = (Vec::new(), Data::default(), Vec::new(), 0);
    for part in parts {
        let entries = spread_entries(part, (rows * part.len()).div_ceil(total).max(FEWEST_ROWS), random);
        let mut observations = part.at_entries(graph, &entries);
        let known = data.list.len();
        for (side, node) in
            [&mut observations.predicted, &mut observations.observed, &mut observations.sigma].into_iter().enumerate()
        {
            // However costly a named array is, its entries for the sample cost less than all of them.
            let inlined = graph.resolve_formulas_up_to(&[Item::Node(*node)], usize::MAX)[0].node();
            let narrowed = narrow_products(graph, inlined, observations.axes[0])?;
            *node = data.tabulate(graph, narrowed, observations.axes[0], first_row)?;
            if side == 0 {
                data.list[known..].iter_mut().for_each(|datum| datum.is_predictor = true);
            }
        }
        // These stand in where the formula hides its data inside a sum or a product.
        for column in part.columns.iter().filter(|column| column.words.is_none()) {
            data.add(first_row, entries.iter().map(|entry| column.values[entry / part.entries_in_a_row()]).collect());
        }
        losses.extend(part.loss.map(|loss| (first_row..first_row + entries.len(), loss)));
        first_row += entries.len();
        chosen.push(observations);
    }
    let residuals = prepared(graph, &chosen, Observations::residual)?;
    let reach = reach(graph, residuals, point, leaders)?;
    let (linear, nonlinear) = split(graph, residuals, point, &reach);
    let sloped = graph.reads_with_a_slope(residuals, point);
    let has_slope = |place: &usize| sloped.iter().any(|read| reach[read].contains(place));
    let jumps = nonlinear.iter().copied().filter(|place| !has_slope(place)).collect();
    let hints = hints(graph, &chosen, point, leaders, &linear, &data)?;
    let signal = chosen.iter().map(|observations| signal(graph, observations)).sum::<Result<f64>>()?;
    let columns = Box::new(Plans::new(graph, residuals, point, leaders, [&linear, &nonlinear])?);
    Ok(Sample { rows: first_row, linear, nonlinear, jumps, hints, data: data.list, losses, signal, columns })
}

/// One at random from each of `count` equal stretches. Evenly spaced rows would hide a signal of that period.
fn spread_entries(part: &FitPart, count: usize, random: &mut Random) -> Vec<usize> {
    let count = count.min(part.len());
    let start = |stretch: usize| stretch * part.len() / count;
    (0..count).map(|stretch| part.entry(start(stretch) + random.below(start(stretch + 1) - start(stretch)))).collect()
}

fn prepared(
    graph: &mut Graph,
    parts: &[Observations],
    entry: fn(&Observations, &mut Graph) -> NodeId,
) -> Result<ArrayId> {
    let array = part::joined(graph, parts, entry);
    Ok(prepare(graph, &[Item::Array(array)], &Limits { ode_steps: MOST_ODE_STEPS, ..Limits::LIFTED })?[0].array())
}

/// The values of a node that depends on no variable, over all its loops.
fn values(graph: &mut Graph, node: NodeId) -> Result<Arc<Vec<f64>>> {
    if let Some(value) = graph.as_constant(node) {
        return Ok(Arc::new(vec![value]));
    }
    let loops = graph.loops(graph.domain(node)).clone();
    let array = graph.store(&loops, node);
    constant_array(graph, array, &Limits::LIFTED)
}

/// Cuts each matrix of data that multiplies a vector down to the rows that `root` takes from the product.
fn narrow_products(graph: &mut Graph, mut root: NodeId, axis: LoopId) -> Result<NodeId> {
    for load in graph.walk_nodes([root], |node| graph.is_varying(node) && graph.depends_on(node, axis)) {
        if let Node::Load(array, position) = graph.node(load)
            && let &Array::Product(product @ Product { left, rows, inner, columns: 1, .. }) = graph.array(array)
            && !graph.is_array_varying(left.array)
        {
            let (matrix, chosen) = (constant_array(graph, left.array, &Limits::LIFTED)?, values(graph, position)?);
            let [down, across] = if left.transposed { [1, rows] } else { [inner, 1] };
            let places = chosen
                .iter()
                .flat_map(|&row| (0..inner).map(move |column| left.offset + row as usize * down + column * across));
            let part =
                graph.add_data(Arc::new(places.map(|place| matrix.get(place).copied().unwrap_or(f64::NAN)).collect()));
            let product = Product { left: View::whole(part), rows: chosen.len(), ..product };
            let (narrow, row) = (graph.add_array(Array::Product(product), chosen.len()), graph.index(axis));
            let entry = graph.load(narrow, row);
            root = graph.replace(root, load, entry);
        }
    }
    Ok(root)
}

fn signal(graph: &mut Graph, observations: &Observations) -> Result<f64> {
    let scaled = Observations { predicted: graph.constant(0.0), axes: Vec::new(), ..*observations }.residual(graph);
    Ok(if graph.is_varying(scaled) { 0.0 } else { values(graph, scaled)?.iter().map(|value| value * value).sum() })
}

/// The sample's columns of data.
#[derive(Default)]
struct Data {
    list: Vec<Datum>,
    /// By the node that loads each.
    numbers: FxHashMap<NodeId, usize>,
}

impl Data {
    fn add(&mut self, first_row: usize, values: Vec<f64>) -> usize {
        self.list.iter().position(|datum| datum.first_row == first_row && datum.values == values).unwrap_or_else(|| {
            self.list.push(Datum { first_row, values, is_predictor: false });
            self.list.len() - 1
        })
    }

    /// Puts a table in place of each largest part of `root` that depends on the row and on no variable.
    fn tabulate(&mut self, graph: &mut Graph, mut root: NodeId, axis: LoopId, first_row: usize) -> Result<NodeId> {
        let varying = graph.walk_nodes([root], |node| graph.is_varying(node));
        let operands = varying.into_iter().flat_map(|node| graph.node(node).operands()).chain([root]);
        let mut constants: Vec<NodeId> =
            operands.filter(|&node| !graph.is_varying(node) && graph.domain(node) != Domain::SCALAR).collect();
        // The later of two may hold the earlier, and would not be recognised once that is replaced.
        constants.sort_unstable_by(|a, b| b.cmp(a));
        constants.dedup();
        for constant in constants {
            let (values, row) = (values(graph, constant)?, graph.index(axis));
            let table = graph.add_data(values.clone());
            let load = graph.load(table, row);
            let number = self.add(first_row, values.to_vec());
            self.numbers.insert(load, number);
            root = graph.replace(root, constant, load);
        }
        Ok(root)
    }
}

/// The leaders of the places that a read reaches, in order.
fn places(graph: &mut Graph, read: Read, leaders: &[Option<usize>]) -> Result<Vec<usize>> {
    let places: Vec<usize> = match read {
        Read::Stretch { offset, len } => (offset..offset + len).collect(),
        Read::At(position) => {
            values(graph, position)?.iter().filter(|&&place| place >= 0.0).map(|&place| place as usize).collect()
        }
    };
    Ok(places.into_iter().filter_map(|place| *leaders.get(place)?).collect::<BTreeSet<usize>>().into_iter().collect())
}

fn reach(graph: &mut Graph, residuals: ArrayId, point: ArrayId, leaders: &[Option<usize>]) -> Result<Reach> {
    graph.reads(residuals, point).into_iter().map(|read| Ok((read, places(graph, read, leaders)?))).collect()
}

/// The linear parameters and the others. Of two that multiply each other, the one declared first is linear.
fn split(graph: &Graph, residuals: ArrayId, point: ArrayId, reach: &Reach) -> (Vec<usize>, Vec<usize>) {
    let mut groups: Vec<Vec<usize>> = reach.values().cloned().collect();
    groups.sort_unstable();
    let mut is_linear = vec![false; graph.len(point)];
    for group in &groups {
        let mut tried = is_linear.clone();
        group.iter().for_each(|&place| tried[place] = true);
        if graph.is_affine(residuals, point, |read| reach[&read].iter().any(|&place| tried[place])) {
            is_linear = tried;
        }
    }
    let used: BTreeSet<usize> = groups.into_iter().flatten().collect();
    used.into_iter().partition(|&place| is_linear[place])
}

fn hints(
    graph: &mut Graph,
    parts: &[Observations],
    point: ArrayId,
    leaders: &[Option<usize>],
    linear: &[usize],
    data: &Data,
) -> Result<Vec<Hints>> {
    let mut hints: Vec<Hints> = (0..graph.len(point)).map(|family| Hints { sizes: Vec::new(), family }).collect();
    for observations in parts {
        let difference = graph.subtract(observations.observed, observations.predicted);
        let position = |graph: &Graph, load: NodeId| match graph.node(load) {
            Node::Load(array, position) if array == point => Some(position),
            _ => None,
        };
        // A linear parameter has no value until the others have theirs.
        let parameter = |graph: &Graph, load: NodeId| {
            let place = graph.as_constant(position(graph, load)?)? as usize;
            Some(leaders.get(place)?.unwrap_or(place)).filter(|place| !linear.contains(place))
        };
        let mut balances = vec![difference];
        for node in graph.walk_nodes([difference], |node| graph.is_varying(node)) {
            if let Node::Entry(solution, time, _) = graph.node(node)
                && let Some((system, _)) = graph.as_ode_solution(solution)
            {
                balances.extend(graph.ode_balances(&system, time, observations.observed));
            }
        }
        let sizes = |&root: &NodeId| graph.sizes(root, point, |load| parameter(graph, load).is_some());
        for (load, sizes) in balances.iter().flat_map(sizes).collect::<Vec<_>>() {
            let Some(position) = position(graph, load) else { continue };
            let family = places(graph, Read::At(position), leaders)?;
            let mut monomials = Vec::new();
            for size in sizes.into_iter().filter(|size| size.powers.iter().all(|&(node, _)| node != load)) {
                let mut monomial = Monomial {
                    factor: size.factor,
                    data: Vec::new(),
                    parameters: Vec::new(),
                    is_crossing: size.is_crossing,
                };
                for (node, exponent) in size.powers {
                    match (data.numbers.get(&node), parameter(graph, node)) {
                        (Some(&datum), _) => monomial.data.push((datum, exponent)),
                        (None, Some(place)) => monomial.parameters.push((place, exponent)),
                        (None, None) => monomial.factor *= values(graph, node)?[0].abs().powf(exponent),
                    }
                }
                monomials.push(monomial);
            }
            for &place in &family {
                hints[place].sizes.extend_from_slice(&monomials);
                hints[place].family = hints[place].family.min(family[0]);
            }
        }
    }
    Ok(hints)
}

/// A plan and its work for each of [`Derivatives`].
struct Plans {
    plans: [(Arc<Plan>, f64); 2],
    rows: usize,
    leaders: Vec<Option<usize>>,
}

impl Plans {
    fn new(
        graph: &mut Graph,
        residuals: ArrayId,
        point: ArrayId,
        leaders: &[Option<usize>],
        [linear, nonlinear]: [&[usize]; 2],
    ) -> Result<Plans> {
        let derivative = |&place: &usize| {
            let direction =
                graph.add_data(Arc::new(leaders.iter().map(|&leader| f64::from(leader == Some(place))).collect()));
            graph.tangent(residuals, point, direction)
        };
        let all: Vec<ArrayId> = linear.iter().chain(nonlinear).map(derivative).collect();
        let mut plan = |columns: &[ArrayId]| {
            let outputs = [columns, &[residuals]].concat();
            let plan = Plan::new(graph, &[], &outputs, &Limits::LIFTED)?;
            let products =
                graph.walk(outputs.into_iter().map(Item::Array), |_| true).into_iter().map(|item| match item {
                    Item::Array(array) if let Array::Product(product) = graph.array(array) => {
                        product.inner * graph.len(array)
                    }
                    _ => 0,
                });
            let work = plan.work() + MULTIPLICATION * products.sum::<usize>() as f64;
            Result::Ok((Arc::new(plan), work))
        };
        Ok(Plans {
            plans: [plan(&all[..linear.len()])?, plan(&all)?],
            rows: graph.len(residuals),
            leaders: leaders.to_vec(),
        })
    }
}

impl Columns for Plans {
    fn evaluation(&self) -> Result<Evaluation> {
        let mut machines: [Machine; 2] =
            [Machine::new(self.plans[0].0.clone())?, Machine::new(self.plans[1].0.clone())?];
        let (rows, leaders, mut point) = (self.rows, self.leaders.clone(), Vec::new());
        Ok(Box::new(move |x, derivatives, out| {
            point.clear();
            point.extend(leaders.iter().enumerate().map(|(place, leader)| x[leader.unwrap_or(place)]));
            machines[derivatives as usize].run(&[&point], &mut out.chunks_mut(rows).collect::<SmallVec<[_; 16]>>());
        }))
    }

    fn work(&self, derivatives: Derivatives) -> f64 {
        self.plans[derivatives as usize].1 + self.leaders.len() as f64
    }
}
