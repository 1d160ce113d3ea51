//! Runs the plan for a batch of rows on each batch in turn, and adds up the results in an order that sizes alone decide.

use std::sync::{Arc, Mutex};

use smallvec::SmallVec;

use super::machine::Machine;
use super::number::{Factors, Number};
use super::plan::Plan;
use crate::error::Result;
use crate::graph::{Batches, Graph};
use crate::system::limits::Limits;
use crate::system::parallel;

/// Runs of batches that have a partial sum of their own, and so can go to different threads.
const MOST_RUNS: usize = 32;

pub struct BatchPlans {
    pub batches: Batches,
    /// For each of the batches' `sums`.
    plans: Vec<Arc<Plan>>,
    sums_len: usize,
}

impl BatchPlans {
    pub fn new(graph: &mut Graph, batches: Batches, limits: &Limits) -> Result<BatchPlans> {
        let plans = batches.sums.iter().map(|&sums| Plan::for_a_batch(graph, sums, limits).map(Arc::new));
        Ok(BatchPlans { plans: plans.collect::<Result<_>>()?, sums_len: graph.len(batches.sums[0]), batches })
    }

    fn count(&self) -> usize {
        self.batches.rows.div_ceil(self.batches.batch_rows)
    }

    /// The sum of a measure of plans over all the batches.
    pub fn total(&self, measure: impl Fn(&Plan) -> f64) -> f64 {
        let whole = self.batches.rows / self.batches.batch_rows;
        self.plans.iter().zip([whole, 1]).map(|(plan, runs)| runs as f64 * measure(plan)).sum()
    }
}

/// A machine for each plan, and room for the sums of one batch.
struct Worker<T: Number> {
    machines: Vec<Machine<T>>,
    sums: Vec<T>,
}

pub struct BatchMachine<T: Number> {
    plans: Arc<BatchPlans>,
    /// One for each thread.
    workers: Vec<Mutex<Worker<T>>>,
    partial_sums: Vec<Vec<T>>,
}

impl<T: Number> BatchMachine<T> {
    pub fn new(plans: &Arc<BatchPlans>) -> Result<BatchMachine<T>> {
        let zeros = || vec![T::constant(0.0); plans.sums_len];
        let worker = |_| {
            let machines = plans.plans.iter().cloned().map(Machine::new).collect::<Result<_>>()?;
            Ok(Mutex::new(Worker { machines, sums: zeros() }))
        };
        let workers = (0..rayon::current_num_threads()).map(worker).collect::<Result<_>>()?;
        let partial_sums = (0..plans.count().min(MOST_RUNS)).map(|_| zeros()).collect();
        Ok(BatchMachine { plans: plans.clone(), workers, partial_sums })
    }

    pub fn run(&mut self, arrays: &[&[T]], out: &mut [T]) {
        let (Batches { rows, batch_rows, arguments, .. }, workers) = (&self.plans.batches, &self.workers);
        let (count, runs) = (self.plans.count(), self.partial_sums.len());
        parallel::for_each(self.partial_sums.iter_mut().enumerate(), |(run, partial_sum)| {
            let thread = rayon::current_thread_index().unwrap_or(0) % workers.len();
            let Worker { machines, sums } =
                &mut *workers[thread].lock().unwrap_or_else(|poisoned| poisoned.into_inner());
            partial_sum.fill(T::constant(0.0));
            for first in (run * count / runs..(run + 1) * count / runs).map(|batch| batch * batch_rows) {
                let number = [T::constant(first as f64)];
                let shares = arguments.iter().zip(arrays).map(|(at, array)| &array[at.offset + at.step * first..]);
                let inputs: SmallVec<[&[T]; 16]> = [&number[..]].into_iter().chain(shares).collect();
                parallel::alone(|| machines[usize::from(first + batch_rows > *rows)].run(&inputs, &mut [sums]));
                T::add_strided(Factors::alone(sums), 1, partial_sum);
            }
        });
        out.fill(T::constant(0.0));
        self.partial_sums.iter().for_each(|partial_sum| T::add_strided(Factors::alone(partial_sum), 1, out));
    }
}
