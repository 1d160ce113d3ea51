//! The pattern of the Hessian, from the positions that the function's elements read.
//!
//! A sum over many variables inside a nonlinear function would make the pattern dense. If there are few such sums
//! they are held apart, and what passes through them is a term of low rank.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::foresight::listed_for_products;
use super::machine::Machine;
use super::plan::Plan;
use crate::error::Result;
use crate::graph::{ArrayId, Domain, Element, Graph, Item, NodeId};
use crate::linalg::sparse::{IndexLists, Pattern};
use crate::system::limits::{Limits, ensure_memory};

/// A sum over more variables than this takes more products to recover than holding it apart costs.
pub(super) const WIDEST_SUM: usize = 40;
/// Each entry that is held apart adds up to two conjugate-gradient steps to every solve.
pub(super) const MOST_HELD_ENTRIES: usize = 20;
/// Positions and pairs of variables listed in all, at about 10 ns each.
pub(super) const MOST_LISTED: f64 = 2e8;

pub struct SparsePart {
    pub pattern: Pattern,
    /// The arrays whose derivatives the pattern leaves out.
    pub held: Vec<ArrayId>,
}

/// The position of an entry at each point of a domain, or `ABSENT`.
type Positions = Vec<u32>;
const ABSENT: u32 = u32::MAX;

/// An element's reads at each point of its domain, less those of held arrays.
pub(super) struct Listing {
    points: usize,
    reads: Vec<(ArrayId, Positions)>,
}

pub(super) struct Analyser<'g> {
    pub graph: &'g mut Graph,
    pub input: ArrayId,
    /// The variables behind each entry of a computed array that is not held.
    pub behind: FxHashMap<ArrayId, IndexLists>,
    /// Listing more than this would cost more than treating the Hessian as dense.
    pub budget: f64,
}

pub(super) fn budget(graph: &Graph, input: ArrayId) -> f64 {
    ((graph.len(input) as f64).powi(2) / 2.0).min(MOST_LISTED)
}

/// `None` if the Hessian is too nearly dense for a pattern to pay.
pub fn sparse_part(graph: &mut Graph, objective: NodeId, input: ArrayId) -> Option<SparsePart> {
    let (budget, mut elements) = (budget(graph, input), graph.elements(Item::Node(objective))?);
    if listed_for_products(graph, &elements) > budget {
        return None;
    }
    let read: Vec<Item> =
        elements.iter().flat_map(|element| &element.reads).map(|read| Item::Array(read.array)).collect();
    let mut analyser = Analyser { graph, input, behind: FxHashMap::default(), budget };
    let (mut held, mut held_entries) = (Vec::new(), 0);
    for item in analyser.graph.walk_varying(&read) {
        let Item::Array(array) = item else { continue };
        if array == input {
            continue;
        }
        let behind = analyser.variables_behind(array)?;
        let wide = (0..behind.len()).map(|entry| behind.list(entry).len()).filter(|&width| width > WIDEST_SUM);
        let pairs_in_wide_sums: f64 = wide.map(|width| (width * (width - 1) / 2) as f64).sum();
        if held_entries + behind.len() <= MOST_HELD_ENTRIES && pairs_in_wide_sums > 0.0 {
            held_entries += behind.len();
            held.push(array);
            elements.extend(analyser.graph.elements(item)?);
        } else if pairs_in_wide_sums > analyser.budget {
            return None;
        } else {
            analyser.behind.insert(array, behind);
        }
    }
    Some(SparsePart { pattern: analyser.pattern(&elements)?, held })
}

impl Analyser<'_> {
    pub fn spend(&mut self, amount: f64) -> Option<()> {
        self.budget -= amount;
        (self.budget >= 0.0 && ensure_memory(amount, "a pattern").is_ok()).then_some(())
    }

    fn points(&self, domain: Domain) -> f64 {
        self.graph.volume(self.graph.loops(domain))
    }

    fn positions(&mut self, domain: Domain, position: NodeId, len: usize) -> Result<Positions> {
        let entry = |position: f64| if (0.0..len as f64).contains(&position) { position as u32 } else { ABSENT };
        let mut values = vec![0.0; self.points(domain) as usize];
        if let Some(position) = self.graph.as_constant(position) {
            return Ok(vec![entry(position); values.len()]);
        }
        // Counted from 1, since the points that a ragged loop skips are left at 0.
        let (loops, from_one) = (self.graph.loops(domain).clone(), self.graph.shift(1.0, position));
        let table = self.graph.store(&loops, from_one);
        Machine::new(Arc::new(Plan::new(self.graph, &[], &[table], &Limits::LIFTED)?))?.run(&[], &mut [&mut values]);
        Ok(values.into_iter().map(|from_one| entry(from_one - 1.0)).collect())
    }

    fn list(&mut self, element: &Element) -> Option<Listing> {
        let points = self.points(element.domain);
        self.spend(points * element.reads.len() as f64)?;
        let mut reads = Vec::new();
        for read in &element.reads {
            if read.array == self.input || self.behind.contains_key(&read.array) {
                reads.push((
                    read.array,
                    self.positions(element.domain, read.position?, self.graph.len(read.array)).ok()?,
                ));
            }
        }
        Some(Listing { points: points as usize, reads })
    }

    /// Calls `visit` with each point of a listing and the variables that it reads, some perhaps twice.
    pub fn for_each_point(&self, listing: &Listing, mut visit: impl FnMut(usize, &[u32])) {
        let reads: Vec<_> =
            listing.reads.iter().map(|(array, positions)| (self.behind.get(array), positions)).collect();
        let mut variables = Vec::new();
        for point in 0..listing.points {
            variables.clear();
            for &(behind, positions) in &reads {
                match (behind, positions[point]) {
                    (_, ABSENT) => {}
                    (None, variable) => variables.push(variable),
                    (Some(behind), entry) => variables.extend_from_slice(behind.list(entry as usize)),
                }
            }
            visit(point, &variables);
        }
    }

    /// Spends what `cost` makes of the number of variables at each point.
    fn spend_on(&mut self, listing: &Listing, cost: fn(f64) -> f64) -> Option<()> {
        let width = |point: usize| {
            let present = listing.reads.iter().filter(|(_, positions)| positions[point] != ABSENT);
            let behind = |(array, positions): &(ArrayId, Positions)| match *array == self.input {
                true => 1,
                false => self.behind[array].list(positions[point] as usize).len(),
            };
            present.map(behind).sum::<usize>() as f64
        };
        self.spend((0..listing.points).map(|point| cost(width(point))).sum())
    }

    pub fn variables_behind(&mut self, array: ArrayId) -> Option<IndexLists> {
        let (len, mut terms) = (self.graph.len(array), Vec::new());
        for (position, element) in self.graph.terms(array)?.into_iter().filter(|(_, term)| !term.reads.is_empty()) {
            let listing = self.list(&element)?;
            self.spend_on(&listing, |width| width)?;
            terms.push((self.positions(element.domain, position, len).ok()?, listing));
        }
        Some(IndexLists::from_pairs(len, |add| {
            for (entries, listing) in &terms {
                self.for_each_point(listing, |point, variables| {
                    variables
                        .iter()
                        .filter(|_| entries[point] != ABSENT)
                        .for_each(|&variable| add(entries[point], variable));
                });
            }
        }))
    }

    fn pattern(&mut self, elements: &[Element]) -> Option<Pattern> {
        let mut listings = Vec::new();
        for element in elements {
            let listing = self.list(element)?;
            self.spend_on(&listing, |width| width * (width - 1.0) / 2.0)?;
            listings.push(listing);
        }
        Some(self.pattern_of(&listings))
    }

    pub fn list_all(&mut self, elements: &[Element]) -> Option<Vec<Listing>> {
        elements.iter().map(|element| self.list(element)).collect()
    }

    pub fn pattern_of(&self, listings: &[Listing]) -> Pattern {
        let mut cliques = IndexLists { starts: vec![0], indices: Vec::new() };
        for listing in
            listings.iter().filter(|listing| !matches!(listing.reads[..], [(array, _)] if array == self.input))
        {
            self.for_each_point(listing, |_, variables| {
                cliques.indices.extend_from_slice(variables);
                cliques.starts.push(cliques.indices.len() as u32);
            });
        }
        Pattern::of_cliques(self.graph.len(self.input), &cliques)
    }
}
