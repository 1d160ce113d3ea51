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
    /// For each of the batches' `results`.
    plans: Vec<Arc<Plan>>,
}

impl BatchPlans {
    pub fn new(graph: &mut Graph, batches: Batches, limits: &Limits) -> Result<BatchPlans> {
        let plans = batches.results.iter().map(|&results| Plan::for_a_batch(graph, results, limits).map(Arc::new));
        Ok(BatchPlans { plans: plans.collect::<Result<_>>()?, batches })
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

/// A machine for each plan, and room for the results of one batch.
struct Worker<T: Number> {
    machines: Vec<Machine<T>>,
    results: Vec<T>,
}

pub struct BatchMachine<T: Number> {
    plans: Arc<BatchPlans>,
    /// One for each thread.
    workers: Vec<Mutex<Worker<T>>>,
    partial_sums: Vec<Vec<T>>,
}

impl<T: Number> BatchMachine<T> {
    pub fn new(plans: &Arc<BatchPlans>) -> Result<BatchMachine<T>> {
        let (Batches { batch_rows, sums_len, widths, .. }, zeros) = (&plans.batches, |len| vec![T::constant(0.0); len]);
        let worker = |_| {
            let machines = parallel::alone(|| plans.plans.iter().cloned().map(Machine::new).collect::<Result<_>>())?;
            Ok(Mutex::new(Worker { machines, results: zeros(sums_len + batch_rows * widths.iter().sum::<usize>()) }))
        };
        let workers = (0..parallel::threads()).map(worker).collect::<Result<_>>()?;
        let partial_sums = (0..plans.count().min(MOST_RUNS)).map(|_| zeros(*sums_len)).collect();
        Ok(BatchMachine { plans: plans.clone(), workers, partial_sums })
    }

    pub fn run(&mut self, arrays: &[&[T]], out: &mut [T]) {
        let (&Batches { rows, batch_rows, sums_len, ref arguments, ref widths, .. }, workers) =
            (&self.plans.batches, &self.workers);
        let (count, run_count, (totals, mut rest)) =
            (self.plans.count(), self.partial_sums.len(), out.split_at_mut(sums_len));
        let mut matrices: Vec<_> =
            widths.iter().filter_map(|width| Some((*width, rest.split_off_mut(..width * rows)?))).collect();
        let with_its_rows = |(run, partial_sum)| {
            let [first, end] = [run, run + 1].map(|run| rows.min(run * count / run_count * batch_rows));
            let own = matrices.iter_mut().filter_map(|(width, rest)| rest.split_off_mut(..*width * (end - first)));
            (first..end, partial_sum, own.collect())
        };
        let runs: Vec<(_, &mut Vec<T>, Vec<&mut [T]>)> =
            self.partial_sums.iter_mut().enumerate().map(with_its_rows).collect();
        parallel::for_each(runs.into_iter(), |(run, partial_sum, mut matrices)| {
            let thread = rayon::current_thread_index().unwrap_or(0) % workers.len();
            let Worker { machines, results } =
                &mut *workers[thread].lock().unwrap_or_else(|poisoned| poisoned.into_inner());
            partial_sum.fill(T::constant(0.0));
            for first in run.clone().step_by(batch_rows) {
                let (number, len) = ([T::constant(first as f64)], batch_rows.min(rows - first));
                let shares = arguments.iter().zip(arrays).map(|(at, array)| &array[at.offset + at.step * first..]);
                let inputs: SmallVec<[&[T]; 16]> = [&number[..]].into_iter().chain(shares).collect();
                parallel::alone(|| machines[usize::from(len < batch_rows)].run(&inputs, &mut [results]));
                T::add_strided(Factors::alone(&results[..sums_len]), 1, partial_sum);
                let mut place = sums_len;
                for (matrix, width) in matrices.iter_mut().zip(widths) {
                    matrix[(first - run.start) * width..][..len * width]
                        .copy_from_slice(&results[place..][..len * width]);
                    place += len * width;
                }
            }
        });
        totals.fill(T::constant(0.0));
        self.partial_sums.iter().for_each(|partial_sum| T::add_strided(Factors::alone(partial_sum), 1, totals));
    }
}
