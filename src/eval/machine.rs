//! Runs a plan. Memory is allocated when the machine is made, but for what machine code, products of matrices and routines need.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::batches::BatchMachine;
use super::dense;
use super::kernel::{Body, Kernel, Scratch};
use super::number::{Factors, Number, entry_at, identity};
use super::ode::{Integrators, Solver};
use super::partition::{Place, Space};
use super::plan::Plan;
use super::product::Steady;
use super::sink::Sink;
use super::step::{Repetition, Step};
use super::tape::Memory;
use crate::error::Result;
use crate::graph::Combine;
use crate::linalg::vector;
use crate::simd::thin::Packed;
use crate::system::limits::ensure_memory;
use crate::system::parallel;

/// Computes an [`Array::External`](crate::graph::Array::External): operator, arguments, result.
pub type Operators<'a, T> = dyn FnMut(usize, &[&[T]], &mut [T]) + 'a;

pub struct Machine<T: Number = f64> {
    plan: Arc<Plan>,
    scalars: Vec<T>,
    arena: Vec<T>,
    tables: Vec<Arc<Vec<T>>>,
    workspace: Workspace<T>,
    solvers: Vec<Solver<T>>,
    batches: Option<BatchMachine<T>>,
    /// The inputs, but for the plan's late one, that its early stages last ran on.
    early_inputs: Vec<f64>,
    has_early_results: bool,
    packed: Vec<Option<Packed>>,
}

struct Workspace<T: Number> {
    spill: Vec<T>,
    /// One for each thread, if any kernel is split.
    scratch: Vec<Mutex<Scratch<T>>>,
    /// Always empty between runs: only its allocation is kept.
    sinks: Vec<Sink<'static, T>>,
}

/// All that a step may write.
struct Targets<'a, 'o, T> {
    /// The arena from entry `complete` on.
    arena: &'a mut [T],
    complete: usize,
    outputs: &'a mut [&'o mut [T]],
}

impl<T> Targets<'_, '_, T> {
    fn get(&mut self, place: Place) -> &mut [T] {
        match place.space {
            Space::Arena => &mut self.arena[place.start - self.complete..][..place.len],
            Space::Output(output) => &mut self.outputs[output][place.start..][..place.len],
        }
    }
}

/// An empty vector in the same allocation, for entries of another lifetime.
fn recycle<A, B>(mut vector: Vec<A>) -> Vec<B> {
    vector.clear();
    vector.into_iter().map(|_| unreachable!()).collect()
}

impl<T: Number> Machine<T> {
    pub fn new(plan: Arc<Plan>) -> Result<Machine<T>> {
        Machine::sharing(plan, &mut Integrators::default())
    }

    pub fn sharing(plan: Arc<Plan>, integrators: &mut Integrators) -> Result<Machine<T>> {
        let width = size_of::<T>() / size_of::<f64>();
        let copied: usize = if width > 1 { plan.sources.tables.iter().map(|table| table.len()).sum() } else { 0 };
        ensure_memory(((plan.arena_len + plan.spill_len + copied) * width) as f64, "evaluating this model")?;
        let most = |size: fn(&Kernel) -> usize| plan.kernels().map(size).max().unwrap_or(0);
        let threads = if most(|kernel| kernel.partition.chunks.len()) > 1 { parallel::threads() } else { 1 };
        let workspace = Workspace {
            spill: vec![T::constant(0.0); plan.spill_len],
            scratch: (0..threads).map(|_| Mutex::new(Scratch::new(most(Kernel::scratch_len)))).collect(),
            sinks: Vec::with_capacity(most(|kernel| kernel.partition.windows.len())),
        };
        Ok(Machine {
            scalars: plan.scalars.iter().map(|&value| T::constant(value)).collect(),
            arena: vec![T::constant(0.0); plan.arena_len],
            tables: plan.sources.tables.iter().map(T::table).collect(),
            workspace,
            solvers: plan
                .equations
                .iter()
                .map(|(_, equations)| Solver::new(equations, integrators))
                .collect::<Result<_>>()?,
            batches: plan.batches.as_ref().map(BatchMachine::new).transpose()?,
            early_inputs: Vec::new(),
            has_early_results: false,
            packed: (0..plan.packings).map(|_| None).collect(),
            plan,
        })
    }

    /// One of the plan's scalar results, from the last run.
    pub fn result(&self, number: usize) -> T {
        self.scalars[self.plan.results[number] as usize]
    }

    pub fn run(&mut self, inputs: &[&[T]], outputs: &mut [&mut [T]]) {
        let none: &mut Operators<T> = &mut |_, _, _| unreachable!("models have no external operators");
        let first = self.first_stage_due(inputs);
        if !self.run_from(first, true, inputs, outputs, none) {
            self.run_from(first, false, inputs, outputs, none);
        }
    }

    /// Operators count their calls, so nothing is run here that might have to be run again.
    pub fn run_with(&mut self, inputs: &[&[T]], outputs: &mut [&mut [T]], operators: &mut Operators<T>) {
        let first = self.first_stage_due(inputs);
        self.run_from(first, false, inputs, outputs, operators);
    }

    /// Has the next run start from the first stage, and pack its matrices anew.
    pub fn forget(&mut self) {
        self.packed.fill_with(|| None);
        self.has_early_results = false;
    }

    fn first_stage_due(&mut self, inputs: &[&[T]]) -> usize {
        let Some((late_slot, late_stage)) = self.plan.late.filter(|_| T::ORDER == 0) else { return 0 };
        let early = inputs
            .iter()
            .enumerate()
            .filter(|&(slot, _)| slot != late_slot)
            .filter_map(|(_, input)| T::as_reals(input));
        let mut known = &self.early_inputs[..];
        let is_known =
            |input: &[f64]| known.split_off(..input.len()).is_some_and(|known| vector::has_same_bits(known, input));
        let is_same = self.has_early_results && early.clone().all(is_known);
        if is_same {
            return late_stage;
        }
        self.early_inputs.resize(early.clone().map(<[f64]>::len).sum(), 0.0);
        let mut known = &mut self.early_inputs[..];
        early.for_each(|input| vector::copy(input, known.split_off_mut(..input.len()).expect("it has room for all")));
        self.has_early_results = true;
        0
    }

    /// Whether it ran to the end, as it does unless it may use speculative bodies.
    fn run_from(
        &mut self,
        first: usize,
        may_speculate: bool,
        inputs: &[&[T]],
        outputs: &mut [&mut [T]],
        operators: &mut Operators<T>,
    ) -> bool {
        for stage in &self.plan.stages[first..] {
            let (complete, open) = self.arena.split_at_mut(stage.complete);
            let memory = Memory { sources: &self.plan.sources.list, inputs, tables: &self.tables, arena: complete };
            let mut targets = Targets { arena: open, complete: stage.complete, outputs };
            for step in &stage.steps {
                match *step {
                    Step::Scalars(ref tape) => tape.run(&mut self.scalars, &memory),
                    Step::Clear(place, combine) => targets.get(place).fill(identity(combine)),
                    Step::Store { target, combine, position, value } => {
                        let position = entry_at(self.scalars[position as usize].real());
                        if let Some(entry) = targets.get(target).get_mut(position) {
                            *entry = T::combine(combine, *entry, self.scalars[value as usize]);
                        }
                    }
                    Step::Kernel(ref kernel) => {
                        let body = if T::ORDER == 0 { kernel.next_body(may_speculate) } else { &kernel.plain };
                        if !self.workspace.run(kernel, body, &self.scalars, &memory, &mut targets) {
                            kernel.versions.note_failed_speculation();
                            return false;
                        }
                    }
                    Step::Product { ref product, sources: [left, right], target, repetition } => {
                        let left = &memory.read(left)[product.left.offset..];
                        let right = &memory.read(right)[product.right.offset..];
                        let (out, scratch) = (targets.get(target), &mut self.workspace.spill);
                        match repetition {
                            Repetition::Nothing => T::product(product, [left, right], None, out, scratch),
                            Repetition::Right { number, upcoming } => {
                                let upcoming = upcoming.map_or(&[][..], |(source, len)| &memory.read(source)[..len]);
                                let steady = Steady { packed: &mut self.packed[number], upcoming };
                                T::product(product, [left, right], Some(steady), out, scratch);
                            }
                            Repetition::Target => T::add_product(product, [left, right], out, scratch),
                        }
                    }
                    Step::SymmetricProduct { ref product, sources: [left, right], target } => {
                        let operands =
                            [&memory.read(left)[product.left.offset..], &memory.read(right)[product.right.offset..]];
                        T::symmetric_product(product, operands, targets.get(target), &mut self.workspace.spill);
                    }
                    Step::Ordered(ref ordered) => ordered.run(&mut self.scalars, &memory, targets.arena),
                    Step::Matrix { function, side, ref sources, target } => {
                        dense::apply(function, side, &memory.read_all(sources), targets.get(target));
                    }
                    Step::Ode { system, result, ref sources, target } => {
                        self.solvers[system].run(result, &memory.read_all(sources), targets.get(target));
                    }
                    Step::Batches { ref sources, target } => {
                        let batches = self.batches.as_mut().expect("the plan has batches");
                        batches.run(&memory.read_all(sources), targets.get(target));
                    }
                    Step::External { operator, ref sources, target } => {
                        operators(operator, &memory.read_all(sources), targets.get(target));
                    }
                }
            }
        }
        true
    }
}

impl<T: Number> Workspace<T> {
    /// See [`Kernel::run_chunk`].
    fn run(
        &mut self,
        kernel: &Kernel,
        body: &Body,
        globals: &[T],
        memory: &Memory<T>,
        targets: &mut Targets<T>,
    ) -> bool {
        let partition = &kernel.partition;
        let mut sinks: Vec<Sink<T>> = recycle(std::mem::take(&mut self.sinks));
        let mut spill = &mut self.spill[..];
        for window in &partition.windows {
            let padded = spill.split_off_mut(..window.spill_len()).expect("the spill is as long as the plan needs");
            sinks.push(Sink { start: window.start, own: &mut [], spill: &mut padded[..window.end - window.split] });
        }
        let mut outputs = targets.outputs.iter_mut().enumerate();
        let (mut space, mut start, mut rest) = (Space::Arena, targets.complete, &mut *targets.arena);
        for &number in &partition.by_address {
            let ((wanted, address), window) = (partition.address(number), partition.windows[number]);
            while space != wanted {
                let (output, buffer) = outputs.next().expect("a buffer for each output");
                (space, start, rest) = (Space::Output(output), 0, buffer);
            }
            (sinks[number].own, rest) = rest[address - start..].split_at_mut(window.split - window.start);
            start = address + window.split - window.start;
        }

        if let [chunk] = &partition.chunks[..] {
            let scratch = self.scratch[0].get_mut().unwrap_or_else(|poisoned| poisoned.into_inner());
            let is_done = kernel.run_chunk(body, chunk, &mut sinks, globals, memory, scratch);
            self.sinks = recycle(sinks);
            return is_done;
        }
        let has_failed = AtomicBool::new(false);
        parallel::for_each(sinks.chunks_mut(partition.streams.len()).zip(&partition.chunks), |(sinks, chunk)| {
            let thread = rayon::current_thread_index().unwrap_or(0) % self.scratch.len();
            let mut scratch = self.scratch[thread].lock().unwrap_or_else(|poisoned| poisoned.into_inner());
            if !has_failed.load(Relaxed) && !kernel.run_chunk(body, chunk, sinks, globals, memory, &mut scratch) {
                has_failed.store(true, Relaxed);
            }
        });
        self.sinks = recycle(sinks);

        let mut spill = &self.spill[..];
        for (number, window) in partition.windows.iter().enumerate() {
            let stream = partition.stream(number);
            let spilt = Factors::alone(&spill[..window.end - window.split]);
            let entries = &mut targets.get(stream.target)[window.split..window.end];
            match stream.combine {
                _ if entries.is_empty() => {}
                Combine::Add => T::add_strided(spilt, 1, entries),
                Combine::Max => T::raise_to(spilt, entries),
            }
            spill = &spill[window.spill_len()..];
        }
        !has_failed.into_inner()
    }
}
