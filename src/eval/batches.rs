//! Runs the plan for a batch of rows on each batch in turn, and adds up the results in an order that sizes alone decide.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use smallvec::SmallVec;

use super::machine::Machine;
use super::number::{Factors, Number};
use super::plan::Plan;
use super::product::add_up;
use crate::error::Result;
use crate::graph::{Batches, Graph};
use crate::system::limits::Limits;
use crate::system::parallel;

/// Runs of batches that have a partial sum of their own, and so can go to different threads. Fewer are done in about this many turns.
const MOST_RUNS: usize = 32;
/// A run computes at least this many entries for each one of its partial sum, which must be cleared and added up.
const ENTRIES_FOR_EACH_SUM: usize = 16;

pub struct BatchPlans {
    pub batches: Batches,
    /// For each of the batches' `sizes`.
    plans: Vec<Arc<Plan>>,
}

impl BatchPlans {
    pub fn new(graph: &mut Graph, batches: Batches, limits: &Limits) -> Result<BatchPlans> {
        let summed = batches.sum_lens.len() - 1;
        let plans = batches.sizes.iter().map(|batch| Plan::for_a_batch(graph, batch, summed, limits).map(Arc::new));
        Ok(BatchPlans { plans: plans.collect::<Result<_>>()?, batches })
    }

    fn count(&self) -> usize {
        self.batches.rows.div_ceil(self.batches.batch_rows)
    }

    fn sums_len(&self) -> usize {
        self.batches.sum_lens.iter().sum()
    }

    /// A power of two if that is few, since it divides evenly among the usual numbers of cores.
    fn run_count(&self) -> usize {
        let affordable = self.batches.entries_spared / (ENTRIES_FOR_EACH_SUM * self.sums_len().max(1));
        affordable.next_power_of_two().clamp(2, MOST_RUNS).min(self.count())
    }

    /// The sum of a measure of plans over all the batches.
    pub fn total(&self, measure: impl Fn(&Plan) -> f64) -> f64 {
        let whole = self.batches.rows / self.batches.batch_rows;
        self.plans.iter().zip([whole, 1]).map(|(plan, runs)| runs as f64 * measure(plan)).sum()
    }
}

/// The rows that a run has still to do, its partial sum, and those rows of the matrices.
struct Run<'a, T> {
    rows: Range<usize>,
    has_begun: bool,
    sums: &'a mut [T],
    matrices: Stretches<'a, T>,
}

/// A machine for each plan, and room for the terms of one batch's loops.
struct Worker<T: Number> {
    machines: Vec<Machine<T>>,
    terms: Vec<T>,
}

pub struct BatchMachine<T: Number> {
    plans: Arc<BatchPlans>,
    /// One for each thread.
    workers: Vec<Mutex<Worker<T>>>,
    /// One for each run, end to end.
    partial_sums: Vec<T>,
}

impl<T: Number> BatchMachine<T> {
    pub fn new(plans: &Arc<BatchPlans>) -> Result<BatchMachine<T>> {
        let zeros = |len| vec![T::constant(0.0); len];
        let worker = |_| {
            let machines = parallel::alone(|| plans.plans.iter().cloned().map(Machine::new).collect::<Result<_>>())?;
            Ok(Mutex::new(Worker { machines, terms: zeros(plans.batches.sum_lens[0]) }))
        };
        let workers = (0..parallel::threads()).map(worker).collect::<Result<_>>()?;
        Ok(BatchMachine { plans: plans.clone(), workers, partial_sums: zeros(plans.run_count() * plans.sums_len()) })
    }

    pub fn run(&mut self, arrays: &[&[T]], out: &mut [T]) {
        let workers = self.workers.iter_mut().map(|worker| worker.get_mut().unwrap_or_else(PoisonError::into_inner));
        workers.flat_map(|worker| &mut worker.machines).for_each(Machine::forget);

        let (batches @ Batches { rows, batch_rows, widths, .. }, workers) = (&self.plans.batches, &self.workers);
        let (count, run_count, sums_len) = (self.plans.count(), self.plans.run_count(), self.plans.sums_len());
        let (totals, rest) = out.split_at_mut(sums_len);
        let mut matrices = stretches(rest, widths.iter().map(|width| width * rows));
        let rows_in_a_turn = count.div_ceil(MOST_RUNS) * batch_rows;
        let with_its_turns = |(run, sums): (usize, _)| {
            let [first, end] = [run, run + 1].map(|run| (run * count / run_count * batch_rows).min(*rows));
            let matrices = next_rows(&mut matrices, widths, end - first);
            (Run { rows: first..end, has_begun: false, sums, matrices }, (end - first).div_ceil(rows_in_a_turn))
        };
        let runs = self.partial_sums.chunks_mut(sums_len).enumerate().map(with_its_turns).collect();
        parallel::in_turns(runs, |run| {
            let thread = rayon::current_thread_index().unwrap_or(0) % workers.len();
            let mut worker = workers[thread].lock().unwrap_or_else(PoisonError::into_inner);
            parallel::alone(|| worker.advance(batches, arrays, run, rows_in_a_turn));
        });
        add_up(&self.partial_sums, totals);
    }
}

impl<T: Number> Worker<T> {
    /// Does the next rows of a run, up to `most`.
    fn advance(&mut self, batches: &Batches, arrays: &[&[T]], run: &mut Run<T>, most: usize) {
        let Run { rows, has_begun, sums, matrices } = run;
        if !std::mem::replace(has_begun, true) {
            sums.fill(T::constant(0.0));
        }
        let end = rows.end.min(rows.start + most);
        for first in (std::mem::replace(&mut rows.start, end)..end).step_by(batches.batch_rows) {
            let (number, len) = ([T::constant(first as f64)], batches.batch_rows.min(end - first));
            let shares = batches.arguments.iter().zip(arrays).map(|(at, array)| &array[at.offset + at.step * first..]);
            let inputs: SmallVec<[&[T]; 16]> = [&number[..]].into_iter().chain(shares).collect();
            let mut outputs = stretches(sums, batches.sum_lens.iter().copied());
            outputs.extend(next_rows(matrices, &batches.widths, len));
            let sums_of_loops = std::mem::replace(&mut outputs[0], &mut self.terms);
            self.machines[usize::from(len < batches.batch_rows)].run(&inputs, &mut outputs);
            T::add_strided(Factors::alone(outputs[0]), 1, sums_of_loops);
        }
    }
}

type Stretches<'a, T> = Vec<&'a mut [T]>;

fn stretches<T>(mut entries: &mut [T], lens: impl Iterator<Item = usize>) -> Stretches<'_, T> {
    lens.filter_map(|len| entries.split_off_mut(..len)).collect()
}

/// Takes them off the front of each matrix.
fn next_rows<'a, T>(matrices: &mut Stretches<'a, T>, widths: &[usize], rows: usize) -> Stretches<'a, T> {
    matrices.iter_mut().zip(widths).filter_map(|(rest, width)| rest.split_off_mut(..width * rows)).collect()
}
