//! Sums whose terms are mostly left out by a constant condition or factor: those over a group, over the edges at a node,
//! or along a row of a sparse matrix. Their loops become one loop over a list of the terms that count.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::compile::compiler::Compiler;
use crate::compile::value::Value;
use crate::error::Result;
use crate::eval::{constant_array, freeze_constants};
use crate::graph::{Groups, Item, LoopId, Loops, Node, NodeId};
use crate::system::random::Random;

/// A listed term takes about as long as this many in a plain loop, and as this many in a matrix kernel.
pub const COST_OF_A_LISTED_TERM: f64 = 8.0;
const COST_BESIDE_A_PRODUCT: f64 = 64.0;
/// A list takes some 40 bytes for each term, and a plain loop none.
pub const LONGEST_LIST: f64 = 3e7;
/// Passes in which a condition is tried before all of them are. This tells a share of 1/64 to within a fifth.
const SAMPLE: usize = 2048;

/// Some passes of some loops, as row-major positions in the box around those.
struct Passes {
    axes: Loops,
    positions: Vec<usize>,
}

fn most_listed(passes: f64, cost: f64) -> f64 {
    (passes / cost).min(LONGEST_LIST)
}

impl Compiler<'_> {
    pub fn sparse_sum(&mut self, loops: &[LoopId], term: NodeId, is_product: bool) -> Result<Option<NodeId>> {
        if !self.is_worth_rewriting(loops, term) {
            return Ok(None);
        }
        let cost = if is_product { COST_BESIDE_A_PRODUCT } else { COST_OF_A_LISTED_TERM };
        let support = self.graph.support(term);
        Ok(self.listed(loops, support, term, cost)?.map(|(groups, term)| self.graph.sum_by_group(&groups, term)))
    }

    /// For a reduction other than a sum. The term must be neutral where the filter does not hold.
    pub fn groups(
        &mut self,
        loops: &[LoopId],
        filter: Option<NodeId>,
        term: NodeId,
    ) -> Result<Option<(Groups, NodeId)>> {
        match filter.filter(|&filter| !self.graph.is_varying(filter) && self.is_worth_rewriting(loops, term)) {
            Some(filter) => self.listed(loops, filter, term, COST_OF_A_LISTED_TERM),
            None => Ok(None),
        }
    }

    /// Likewise for one that cannot take its terms in any order: the loops to reduce over and the term along them. Each group
    /// is filled out with `neutral` to the length of the longest.
    pub fn side_by_side(
        &mut self,
        loops: &[LoopId],
        filter: Option<NodeId>,
        term: NodeId,
        neutral: f64,
    ) -> Result<(Loops, NodeId)> {
        let as_written = Ok((loops.into(), term));
        let Some((groups, term)) = self.groups(loops, filter, term)? else { return as_written };
        let (&[list], count) = (&self.graph.loops(groups.domain)[..], self.graph.volume(&groups.results)) else {
            return as_written;
        };
        let mut members = vec![Vec::new(); count as usize];
        for (pass, &group) in self.entries(&Value::array(&[list], groups.position))?.iter().enumerate() {
            members[group as usize].push(pass as f64);
        }
        let width = members.iter().map(Vec::len).max().unwrap_or(0);
        if COST_OF_A_LISTED_TERM * width as f64 > self.graph.volume(loops) || count * width as f64 > LONGEST_LIST {
            return as_written;
        }
        let graph = &mut self.graph;
        let member = graph.fixed_loop(width, &groups.results);
        let position = graph.position(&[&groups.results[..], &[member]].concat());
        let mut tabulate = |entry: fn(Option<&f64>) -> f64| {
            let entries = members.iter().flat_map(|group| (0..width).map(move |at| entry(group.get(at))));
            let table = graph.add_data(Arc::new(entries.collect()));
            graph.load(table, position)
        };
        let (exists, pass) =
            (tabulate(|pass| f64::from(pass.is_some())), tabulate(|pass| pass.map_or(0.0, |&pass| pass)));
        let term = graph.substitute(term, &[(list, pass)]);
        Ok((Loops::from_slice(&[member]), graph.select_or(exists, term, neutral)))
    }

    /// The term along lists of passes, which include all those in which `condition` holds. `None` if no list pays.
    fn listed(
        &mut self,
        loops: &[LoopId],
        mut condition: NodeId,
        mut term: NodeId,
        cost: f64,
    ) -> Result<Option<(Groups, NodeId)>> {
        let mut nest = self.nest_of(loops, term);
        let results: Loops = nest.iter().copied().filter(|index| !loops.contains(index)).collect();
        let (mut position, unlisted) = (self.graph.position(&results), nest.len());
        // One list joins two loops or more, and what is left of the condition may join it to another.
        while let Some(Passes { axes, positions }) = self.few_passes(&nest, condition, term, cost)? {
            let list = self.graph.fixed_loop(positions.len(), &nest);
            nest.retain(|index| !axes.contains(index));
            nest.push(list);
            let points = self.graph.listed_points(&axes, &positions, list);
            let moved = self.graph.substitute_all(&[condition, position, term], &points);
            [condition, position, term] =
                self.tabulated([condition, position, term].map(|node| moved.node(node)), list)?;
        }
        let (domain, position) = (self.graph.domain_of_loops(&nest), self.graph.canonical(position));
        Ok((nest.len() < unlisted).then_some((Groups { domain, position, results }, term)))
    }

    fn few_passes(&mut self, nest: &[LoopId], condition: NodeId, term: NodeId, cost: f64) -> Result<Option<Passes>> {
        let can_go = |compiler: &Compiler, axes: &[LoopId]| {
            let others: Loops = nest.iter().copied().filter(|index| !axes.contains(index)).collect();
            axes.len() > 1 && axes.iter().all(|&axis| compiler.graph.is_innermost(axis, &others))
        };
        if let Some(equalities) = self.graph.implied_equalities(condition)
            && let Some(passes) = self.join(equalities, cost)?
            && can_go(self, &passes.axes)
        {
            return Ok(Some(passes));
        }
        // Trying every pass takes as long as one evaluation, which is all that a constant sum needs.
        let axes = self.graph.loops(self.graph.domain(condition)).clone();
        let volume = self.graph.volume(&axes);
        let is_sparse = self.graph.is_varying(term)
            && volume > 0.0
            && can_go(self, &axes)
            && self.limits.allow_terms(volume).is_ok()
            && volume * self.share_kept(&axes, condition)? < most_listed(volume, cost);
        is_sparse.then(|| Ok(Passes { positions: self.passes_where(&axes, condition)?, axes })).transpose()
    }

    /// Roughly the part of their box in which the condition holds.
    fn share_kept(&mut self, axes: &[LoopId], condition: NodeId) -> Result<f64> {
        let (mut random, volume) = (Random::with_seed(0), self.graph.volume(axes) as usize);
        let sample: Vec<usize> = (0..SAMPLE).map(|_| random.below(volume)).collect();
        let along = self.graph.fixed_loop(SAMPLE, axes);
        let points = self.graph.listed_points(axes, &sample, along);
        let sampled = self.graph.substitute(condition, &points);
        Ok(self.passes_where(&[along], sampled)?.len() as f64 / SAMPLE as f64)
    }

    /// The passes in which any of the pairs is equal, found by sorting. `None` if they are many, or the pairs have different loops.
    fn join(&mut self, mut equalities: Vec<[NodeId; 2]>, cost: f64) -> Result<Option<Passes>> {
        let graph = &self.graph;
        let loops_of = |sides: &[NodeId; 2]| sides.map(|side| graph.loops(graph.domain(side)).clone());
        // The longer side leads, so that its data are read in order.
        for sides in &mut equalities {
            sides.sort_by_key(|&side| (-graph.volume(graph.loops(graph.domain(side))) as i64, graph.domain(side)));
        }
        let Some(loops) = equalities.first().map(loops_of) else { return Ok(None) };
        if equalities.iter().any(|sides| loops_of(sides) != loops)
            || self.limits.allow_array(graph.volume(&loops[0])).is_err()
        {
            return Ok(None);
        }
        let axes: Loops = loops.into_iter().flatten().collect();
        let (most, mut positions) = (most_listed(graph.volume(&axes), cost), Vec::new());
        for [long, short] in equalities {
            let (long, short) = (self.values_of(long)?, self.values_of(short)?);
            let mut order: Vec<usize> = (0..short.len()).filter(|&at| !short[at].is_nan()).collect();
            order.sort_by(|&a, &b| short[a].total_cmp(&short[b]));
            for (row, &key) in long.iter().enumerate() {
                let matches = order[order.partition_point(|&at| short[at] < key)..].iter();
                positions.extend(matches.take_while(|&&at| short[at] == key).map(|at| row * short.len() + at));
                if positions.len() as f64 > most {
                    return Ok(None);
                }
            }
        }
        positions.sort();
        positions.dedup();
        Ok(Some(Passes { axes, positions }))
    }

    /// Works out the constants that are looked up or compared along a list, once. Most conditions then hold throughout, and go.
    fn tabulated<const N: usize>(&mut self, roots: [NodeId; N], list: LoopId) -> Result<[NodeId; N]> {
        let (graph, mut constants) = (&mut self.graph, Vec::new());
        let (pass, domain) = (graph.index(list), graph.domain_of_loops(&[list]));
        let items = graph.walk(roots.map(Item::Node), |item| {
            let Item::Node(id) = item else { return false };
            let is_tabulated = !graph.is_varying(id)
                && graph.domain(id) == domain
                && match graph.node(id) {
                    Node::Load(_, position) => position != pass,
                    Node::Binary(op, ..) => op.is_comparison(),
                    _ => false,
                };
            constants.extend((is_tabulated && !constants.contains(&id)).then_some(id));
            !is_tabulated && graph.depends_on(id, list)
        });
        let mut tables = FxHashMap::default();
        for constant in constants.iter().copied() {
            let array = graph.store(&[list], constant);
            freeze_constants(graph, &[Item::Node(constant)], &self.limits)?;
            let values = constant_array(graph, array, &self.limits)?;
            let only = values.first().filter(|first| values.iter().all(|value| value == *first));
            let table = only.map_or(graph.load(array, pass), |&only| graph.constant(only));
            tables.insert(Item::Node(constant), Item::Node(table));
        }
        let items: Vec<Item> = constants.into_iter().map(Item::Node).chain(items).collect();
        let mapping = graph.with_replaced(&items, &tables);
        Ok(roots.map(|root| mapping.node(root)))
    }
}
