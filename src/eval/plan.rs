//! Schedules a graph. Each array is computed at the earliest stage at which its operands are complete, and all
//! the writes of one stage over one domain share a kernel. That is what fuses a sum with its gradient.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::batches::BatchPlans;
use super::kernel::Kernel;
use super::ode::Equations;
use super::ordered::{OrderedLoop, Written, open_arrays};
use super::partition::{Place, Space, Write};
use super::product::{scratch_len, symmetric_scratch_len};
use super::step::{Repetition, Stage, Step};
use super::tape::{Registers, Source, Sources, Tape};
use super::transposition::Frequency;
use super::{codegen, dense};
use crate::error::Result;
use crate::graph::{
    Array, ArrayId, Batch, COST_OF_STORING, Combine, Domain, Graph, Item, NodeId, Part, Product, Recurrence, Routine,
};
use crate::system::limits::Limits;

/// A matrix kernel does about this many multiplications in the time of one pass of a loop.
const MULTIPLICATIONS_PER_PASS: f64 = 32.0;
/// With a vector it waits for memory, and does fewer.
const ENTRIES_READ_PER_PASS: f64 = 4.0;
/// A part that writes more of its array than this would cost more in a pass of its own than clearing the rest does.
const LARGEST_WAITING_SHARE: f64 = 0.5;

#[derive(Default)]
pub struct Plan {
    frequency: Frequency,
    pub(super) stages: Vec<Stage>,
    /// The slot of an input that changes more often than the rest, and the first stage that needs it.
    pub(super) late: Option<(usize, usize)>,
    pub(super) sources: Sources,
    pub(super) scalars: Vec<f64>,
    pub(super) results: Vec<u32>,
    pub(super) arena_len: usize,
    pub(super) spill_len: usize,
    /// The arrays that stay as they are until a machine is told to forget them, and the products that keep one packed.
    steady: Vec<ArrayId>,
    pub(super) packings: usize,
    /// Loop passes in one run.
    pub terms: f64,
    /// The share of them that stands for matrix products.
    terms_of_products: f64,
    /// The systems to integrate, each with the array of its times.
    pub(super) equations: Vec<(ArrayId, Arc<Equations>)>,
    pub(super) batches: Option<Arc<BatchPlans>>,
    /// The share of [`Plan::work`] that is neither in kernels nor in products.
    other_work: f64,
}

/// What there is to do in one stage.
#[derive(Default)]
struct Work {
    scalars: Vec<NodeId>,
    writes: BTreeMap<Domain, Vec<Write>>,
    whole_arrays: Vec<(ArrayId, Place)>,
    recurrences: Vec<(Recurrence, Written)>,
    /// The arrays that become readable at this stage.
    completed: Vec<ArrayId>,
}

impl Plan {
    /// A plan that computes the scalar `results` and writes the arrays `outputs` to the caller's buffers.
    pub fn new(graph: &mut Graph, results: &[NodeId], outputs: &[ArrayId], limits: &Limits) -> Result<Plan> {
        Plan::with_late_input(graph, results, outputs, None, Frequency::Often, limits)
    }

    /// All that does not depend on the input `late` is done first, so that a machine can keep it from run to run.
    pub(super) fn with_late_input(
        graph: &mut Graph,
        results: &[NodeId],
        outputs: &[ArrayId],
        late: Option<ArrayId>,
        frequency: Frequency,
        limits: &Limits,
    ) -> Result<Plan> {
        let mut roots: Vec<Item> =
            results.iter().copied().map(Item::Node).chain(outputs.iter().copied().map(Item::Array)).collect();
        let lean = graph.with_lean_recurrences(&roots);
        roots.iter_mut().for_each(|root| *root = lean.get(*root));
        let mut plan = Plan { frequency, ..Plan::default() };
        if let Some((batched, batches)) = graph.in_batches(&roots, late) {
            roots.iter_mut().for_each(|root| *root = batched.get(*root));
            plan.batches = Some(Arc::new(BatchPlans::new(graph, batches, limits)?));
        }
        let apart = graph.with_columns_apart(&roots);
        roots.iter_mut().for_each(|root| *root = apart.get(*root));
        let (results, outputs) = roots.split_at(results.len());
        let results: Vec<NodeId> = results.iter().map(|result| result.node()).collect();
        let outputs: Vec<ArrayId> = outputs.iter().map(|output| output.array()).collect();
        plan.scheduled(graph, &results, [&outputs, &[]], late, limits)
    }

    /// The outputs are the batch's terms and then its products, of which the first `summed` are added to what is there.
    pub(super) fn for_a_batch(graph: &mut Graph, batch: &Batch, summed: usize, limits: &Limits) -> Result<Plan> {
        let operands = Vec::from_iter(batch.products.iter().flat_map(|of| [of.left.array, of.right.array]));
        let plan = Plan { steady: batch.steady.clone(), ..Plan::default() };
        let mut plan = plan.scheduled(graph, &[], [&[batch.terms], &operands], None, limits)?;
        if let Some((data, len)) = batch.longest_rows {
            plan.fetch_during_first_product(graph, data, len);
        }
        // They come after every kernel, since a run that a kernel gives up is started again.
        let step = |(number, &product): (usize, &Product)| {
            let target = Place { space: Space::Output(number + 1), start: 0, len: product.rows * product.columns };
            plan.product(graph, product, target, number < summed)
        };
        let steps = batch.products.iter().enumerate().map(step).collect();
        plan.stages.push(Stage { complete: plan.arena_len, steps });
        Ok(plan)
    }

    /// Unless that product has more data of its own to fetch.
    fn fetch_during_first_product(&mut self, graph: &Graph, data: ArrayId, len: usize) {
        let first = self.stages[0].steps.iter_mut().find(|step| matches!(step, Step::Product { .. }));
        if let Some(Step::Product { product, repetition: Repetition::Right { upcoming, .. }, .. }) = first {
            *upcoming = (len > product.rows * product.inner).then(|| (self.sources.number(graph, data), len));
        }
    }

    /// The arrays `held` are left in the arena.
    fn scheduled(
        self,
        graph: &mut Graph,
        results: &[NodeId],
        [outputs, held]: [&[ArrayId]; 2],
        late: Option<ArrayId>,
        limits: &Limits,
    ) -> Result<Plan> {
        let outputs: Vec<(usize, Vec<Part>)> =
            outputs.iter().map(|&array| (graph.len(array), graph.as_parts(array))).collect();
        let parts = outputs.iter().flat_map(|(_, parts)| parts).flat_map(|part| [part.position, part.value]);
        let nodes = results.iter().copied().chain(parts).map(Item::Node);
        let mut order = graph.walk(nodes.chain(held.iter().copied().map(Item::Array)), |_| true);
        if let Some(late) = late {
            let dependants = graph.dependants(&order, late);
            order.sort_by_key(|item| dependants.contains(item));
        }
        let (stage_of, mut work) = assign_stages(graph, &order, late);
        let late_stage = late.and_then(|late| stage_of.get(&Item::Array(late))).map_or(0, |&stage| stage);

        let (mut plan, mut targets) = (self, Vec::new());
        for stage in 0..work.len() {
            for array in std::mem::take(&mut work[stage].completed) {
                let place = plan.next_place(graph.len(array));
                match graph.array(array) {
                    Array::Data(_) => continue,
                    Array::Input(slot) => {
                        plan.late = plan.late.or((Some(array) == late).then_some((*slot, stage)));
                        plan.sources.insert(array, Source::Input(*slot));
                        continue;
                    }
                    Array::Gathered { combine, parts } => targets.push((place, *combine, parts.clone())),
                    &Array::Recurrence(recurrence) => {
                        let written = plan.lay_out_recurrence(graph, recurrence, array, &mut targets, limits)?;
                        work[stage - 1].recurrences.push((recurrence, written));
                        continue;
                    }
                    _ => work[stage - 1].whole_arrays.push((array, place)),
                }
                plan.take(place, Some(array), limits)?;
            }
            plan.stages.push(Stage { complete: plan.arena_len, steps: Vec::new() });
        }
        for (number, (len, parts)) in outputs.into_iter().enumerate() {
            targets.push((Place { space: Space::Output(number), start: 0, len }, Combine::Add, parts));
        }
        for (target, combine, parts) in &targets {
            let is_early = target.space == Space::Arena && target.start < plan.stages[late_stage].complete;
            let first = if is_early { 0 } else { late_stage };
            let ready = |part: &Part| stage_of[&Item::Node(part.position)].max(stage_of[&Item::Node(part.value)]);
            let share = |part: &Part| graph.volume(graph.loops(part.domain)) / target.len as f64;
            let first_whole = parts.iter().filter(|part| share(part) >= 1.0).map(ready).min().unwrap_or(0);
            for part @ &Part { domain, position, value } in parts {
                // A part that fills an array spares it being cleared, if it comes first.
                let waits = share(part) <= LARGEST_WAITING_SHARE && graph.cost(value) <= COST_OF_STORING;
                let stage = ready(part).max(first).max(if waits { first_whole } else { 0 });
                work[stage].writes.entry(domain).or_default().push(Write {
                    target: *target,
                    combine: *combine,
                    position,
                    value,
                });
            }
        }

        let (mut registers, mut cleared) = (Registers::default(), FxHashSet::default());
        for (stage, work) in work.into_iter().enumerate() {
            plan.stages[stage].steps = plan.steps(graph, (stage, work), &mut registers, &mut cleared, limits)?;
        }
        for &(place, combine, _) in targets.iter().filter(|(place, ..)| !cleared.contains(place)) {
            let stage = if place.space == Space::Arena { 0 } else { late_stage };
            plan.stages[stage].steps.push(Step::Clear(place, combine));
        }
        // Seeing whether the other inputs have changed must cost less than it saves.
        let compared = late.map_or(0, |late| graph.len(late));
        let is_worth_keeping = |step: &Step| !matches!(step, Step::Scalars(tape) if tape.len() < compared);
        let mut early = plan.stages[..late_stage].iter().flat_map(|stage| &stage.steps);
        plan.late = plan.late.filter(|_| early.any(is_worth_keeping));
        plan.results = results.iter().map(|&node| registers.of(node)).collect();
        plan.scalars = registers.initial;
        Ok(plan)
    }

    fn next_place(&self, len: usize) -> Place {
        Place { space: Space::Arena, start: self.arena_len, len }
    }

    /// Takes the next place, for an array that later steps may read.
    fn take(&mut self, place: Place, array: Option<ArrayId>, limits: &Limits) -> Result<()> {
        if let Some(array) = array {
            self.sources.insert(array, Source::Arena { start: place.start, len: place.len });
        }
        // An empty array still takes an entry, so that its place is its own.
        self.arena_len += place.len.max(1);
        limits.allow_array(place.len as f64)
    }

    /// Finds places for all that a recurrence writes. The parts that need not wait for their pass go to `targets`.
    fn lay_out_recurrence(
        &mut self,
        graph: &Graph,
        recurrence: Recurrence,
        array: ArrayId,
        targets: &mut Vec<(Place, Combine, Vec<Part>)>,
        limits: &Limits,
    ) -> Result<Written> {
        let lay_out = |(open, combine, [waiting, ready]): (ArrayId, _, [_; 2])| {
            let place = self.next_place(graph.len(open));
            self.take(place, (open == recurrence.step).then_some(array), limits)?;
            targets.push((place, combine, ready));
            Ok((open, place, combine, waiting))
        };
        open_arrays(graph, recurrence.step).into_iter().map(lay_out).collect()
    }

    fn product(&mut self, graph: &mut Graph, product: Product, target: Place, adds: bool) -> Step {
        let sources = [product.left, product.right].map(|view| self.sources.number(graph, view.array));
        let terms = product.rows as f64 * product.inner as f64 * product.columns as f64 / MULTIPLICATIONS_PER_PASS;
        self.terms += terms;
        self.terms_of_products += terms;
        if !adds && graph.has_symmetric_table(&product) {
            self.spill_len = self.spill_len.max(symmetric_scratch_len(&product));
            return Step::SymmetricProduct { product, sources, target };
        }
        self.spill_len = self.spill_len.max(scratch_len(&product) + if adds { target.len } else { 0 });
        let repetition = if adds {
            Repetition::Target
        } else if self.steady.contains(&product.right.array) {
            self.packings += 1;
            Repetition::Right { number: self.packings - 1, upcoming: None }
        } else {
            Repetition::Nothing
        };
        Step::Product { product, sources, target, repetition }
    }

    fn call(&mut self, graph: &mut Graph, routine: Routine, arguments: &[ArrayId], target: Place) -> Result<Step> {
        let sources = arguments.iter().map(|&argument| self.sources.number(graph, argument)).collect();
        match routine {
            Routine::Matrix(function, side) => {
                self.terms += dense::multiplications(function, side, target.len) / MULTIPLICATIONS_PER_PASS;
                Ok(Step::Matrix { function, side, sources, target })
            }
            Routine::Batches => {
                let plans = self.batches.as_ref().expect("they are planned first");
                self.terms += plans.total(|plan| plan.terms);
                self.terms_of_products += plans.total(|plan| plan.terms_of_products);
                self.other_work += plans.total(|plan| plan.work() - plan.terms);
                Ok(Step::Batches { sources, target })
            }
            Routine::Ode(system, result) => {
                let source = (system, arguments[0]);
                let is_same =
                    |(times, known): &(ArrayId, Arc<Equations>)| (*times, known.source) == (arguments[1], source);
                let number = self.equations.iter().position(is_same).unwrap_or(self.equations.len());
                if number == self.equations.len() {
                    let times = graph.table(arguments[1]).expect("times are constants").clone();
                    self.equations.push((arguments[1], Arc::new(Equations::new(graph, source, times)?)));
                }
                self.other_work += self.equations[number].1.work();
                Ok(Step::Ode { system: number, result, sources, target })
            }
        }
    }

    fn steps(
        &mut self,
        graph: &mut Graph,
        (stage, mut work): (usize, Work),
        registers: &mut Registers,
        cleared: &mut FxHashSet<Place>,
        limits: &Limits,
    ) -> Result<Vec<Step>> {
        let mut tape = Tape::default();
        work.scalars.iter().for_each(|&node| registers.emit(graph, node, &mut self.sources, &mut tape));
        let mut steps = if tape.len() > 0 { vec![Step::Scalars(tape)] } else { Vec::new() };

        let stores = work.writes.remove(&Domain::SCALAR).unwrap_or_default();
        // The first kernel to write an array clears it as it goes, which the largest does in parallel and in cache.
        let mut domains = Vec::from_iter(work.writes);
        domains.sort_by_key(|&(domain, _)| Reverse(graph.volume(graph.loops(domain)) as u64));
        for (domain, writes) in domains {
            for nest in codegen::nests(graph, domain, writes, self.frequency, limits) {
                let passes = nest.passes;
                let built = codegen::build(graph, nest, registers, &mut self.sources, self.frequency, limits)?;
                let Some(mut kernel) = built else { continue };
                clear_first_writes(&mut kernel, cleared, &mut steps);
                self.terms += (passes * kernel.rows.points()) as f64;
                self.spill_len = self.spill_len.max(kernel.partition.spill_len());
                steps.push(Step::Kernel(Box::new(kernel)));
            }
        }
        for Write { target, combine, position, value } in stores {
            if cleared.insert(target) {
                steps.push(Step::Clear(target, combine));
            }
            steps.push(Step::Store { target, combine, position: registers.of(position), value: registers.of(value) });
        }
        for (recurrence, written) in work.recurrences {
            let fresh = written.iter().filter(|(_, place, ..)| cleared.insert(*place));
            steps.extend(fresh.map(|&(_, place, combine, _)| Step::Clear(place, combine)));
            let ordered = OrderedLoop::new(
                graph,
                recurrence,
                (&written, self.stages[stage].complete),
                registers,
                &mut self.sources,
            );
            self.terms += written
                .iter()
                .flat_map(|written| &written.3)
                .map(|part| graph.volume(graph.loops(part.domain)))
                .sum::<f64>();
            limits.allow_terms(self.terms)?;
            self.other_work += ordered.executed;
            steps.push(Step::Ordered(ordered));
        }
        for (array, target) in work.whole_arrays {
            steps.push(match graph.array(array).clone() {
                Array::Call { routine, arguments } => self.call(graph, routine, &arguments, target)?,
                Array::Product(product) => self.product(graph, product, target, false),
                Array::External { operator, arguments } => {
                    let sources = arguments.iter().map(|&array| self.sources.number(graph, array)).collect();
                    Step::External { operator, sources, target }
                }
                _ => unreachable!("formulas are resolved before planning"),
            });
            limits.allow_terms(self.terms)?;
        }
        Ok(steps)
    }

    pub(super) fn kernels(&self) -> impl Iterator<Item = &Kernel> {
        self.stages.iter().flat_map(|stage| &stage.steps).filter_map(|step| match step {
            Step::Kernel(kernel) => Some(&**kernel),
            _ => None,
        })
    }

    /// Whether reading matrices takes most of its time, if each is multiplied by a vector.
    pub(super) fn is_mostly_products(&self) -> bool {
        let reading = self.terms_of_products * MULTIPLICATIONS_PER_PASS / ENTRIES_READ_PER_PASS;
        reading > self.terms - self.terms_of_products
    }

    /// Instructions in all, which does not grow with the lengths of the loops.
    #[cfg(test)]
    pub fn instruction_count(&self) -> usize {
        self.scalars.len()
            + self.kernels().map(|kernel| kernel.plain.instructions.len() + kernel.row_tape.len()).sum::<usize>()
    }

    /// The time of one run, very roughly, in passes of a simple loop.
    pub fn work(&self) -> f64 {
        let loops: f64 =
            self.kernels().map(|kernel| (kernel.rows.points() * kernel.plain.instructions.len()) as f64 / 8.0).sum();
        self.terms + self.other_work + loops + 3.0 * self.scalars.len() as f64
    }
}

/// The first stage at which each item can be read. The input `late` waits for all that comes before it.
fn assign_stages(graph: &Graph, order: &[Item], late: Option<ArrayId>) -> (FxHashMap<Item, usize>, Vec<Work>) {
    let mut stage_of = FxHashMap::with_capacity_and_hasher(order.len(), Default::default());
    let mut work = vec![Work::default()];
    for &item in order {
        let mut stage = if Some(item) == late.map(Item::Array) { work.len() } else { 0 };
        graph.for_each_operand(item, |operand| stage = stage.max(stage_of[&operand]));
        match item {
            // The recurrence that closes over it computes it.
            _ if graph.is_open(item) => {}
            Item::Node(node) if graph.domain(node) == Domain::SCALAR => work[stage].scalars.push(node),
            Item::Node(_) => {}
            Item::Array(array) => {
                stage += usize::from(!matches!(graph.array(array), Array::Input(_) | Array::Data(_)));
                if stage == work.len() {
                    work.push(Work::default());
                }
                work[stage].completed.push(array);
            }
        }
        stage_of.insert(item, stage);
    }
    (stage_of, work)
}

/// Has the kernel clear what it owns of the arrays that it is the first to write, and clears the rest before it.
fn clear_first_writes(kernel: &mut Kernel, cleared: &mut FxHashSet<Place>, steps: &mut Vec<Step>) {
    let partition = &mut kernel.partition;
    partition.streams.iter_mut().for_each(|stream| stream.clears = !cleared.contains(&stream.target));
    let mut clear = |target: Place, combine, start: usize, end: usize| {
        if start < end {
            steps.push(Step::Clear(Place { start: target.start + start, len: end - start, ..target }, combine));
        }
    };
    let same_target = |&a: &usize, &b: &usize| partition.stream(a).target == partition.stream(b).target;
    for windows in partition.by_address.chunk_by(same_target) {
        let stream = partition.stream(windows[0]);
        if cleared.insert(stream.target) {
            let mut done = 0;
            for window in windows.iter().map(|&window| partition.windows[window]) {
                clear(stream.target, stream.combine, done, window.start);
                done = window.split;
            }
            clear(stream.target, stream.combine, done, stream.target.len);
        }
    }
}
