//! Spreads the runs over threads.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::str::FromStr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};

use super::Campaign;
use super::record::{Plan, Row, Verdict};
use super::run::Prepared;
use crate::error::{Error, Result};

/// As much as a main thread usually has.
const STACK_BYTES: usize = 8 << 20;

/// One of `count` parts of a campaign, numbered from 1.
#[derive(Clone, Copy, Debug)]
pub struct Shard {
    number: usize,
    count: usize,
}

impl Shard {
    /// Problems are dealt out whole, so that the times compared on one come from the same machine.
    pub fn has(self, plan: &Plan, run: usize) -> bool {
        run / plan.solvers.len() % self.count == self.number - 1
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Shard, String> {
        let parts = text.split_once('/').and_then(|(number, count)| Some((number.parse().ok()?, count.parse().ok()?)));
        match parts {
            Some((number, count)) if (1..=count).contains(&number) => Ok(Shard { number, count }),
            _ => Err("give I/N with I from 1 to N, such as 2/8".into()),
        }
    }
}

/// Makes `runs`, and hands each row to `finished` on this thread. An error from it, or `interrupt`, ends the
/// campaign, and the runs that were cut short give no row.
pub fn execute(
    campaign: &Campaign,
    runs: &[usize],
    threads: usize,
    interrupt: &Arc<AtomicBool>,
    mut finished: impl FnMut(Row) -> Result<()>,
) -> Result<()> {
    // Each worker has a pool of one thread. In a shared pool, a run that waits for its own kernels would take up
    // another run, and be charged for its time.
    let pool = |_| rayon::ThreadPoolBuilder::new().num_threads(1).stack_size(STACK_BYTES).build();
    let pools = (0..threads.min(runs.len())).map(pool).collect::<Result<Vec<_>, _>>();
    let pools = pools
        .map_err(|error| Error::new(format!("cannot start threads: {error}")).hint("ask for fewer with --threads"))?;
    let (next, (sender, receiver)) = (AtomicUsize::new(0), mpsc::channel());
    std::thread::scope(|scope| {
        for pool in &pools {
            let (next, sender) = (&next, sender.clone());
            scope.spawn(move || pool.install(|| work(campaign, runs, next, interrupt, &sender)));
        }
        drop(sender);
        receiver.into_iter().try_for_each(&mut finished).inspect_err(|_| interrupt.store(true, Ordering::Relaxed))
    })
}

fn work(campaign: &Campaign, runs: &[usize], next: &AtomicUsize, interrupt: &Arc<AtomicBool>, out: &mpsc::Sender<Row>) {
    let Campaign { plan, problems, requests } = campaign;
    let mut current: Option<(usize, Result<Prepared>)> = None;
    while let Some(&run) = runs.get(next.fetch_add(1, Ordering::Relaxed)) {
        let (index, request) = (run / requests.len(), &requests[run % requests.len()]);
        current = current.filter(|(compiled, _)| *compiled == index);
        let (_, prepared) = current.get_or_insert_with(|| (index, contained(|| Prepared::new(&problems[index]))));
        let (problem, solver) = plan.entries(run);
        let names = Row {
            run,
            problem: problem.name.clone(),
            n: prepared.as_ref().ok().map(Prepared::dimension).or(problem.size),
            start: problem.start.clone(),
            method: solver.method.clone(),
            line_search: solver.line_search.clone(),
            ..Row::default()
        };
        let failed = |verdict: Verdict, error: &Error| Row {
            status: verdict.name().into(),
            verdict,
            message: Some(error.message().into()),
            ..names.clone()
        };
        let row = match prepared {
            Ok(prepared) => {
                let request = plan.levelling.clone().unwrap_or_default().apply(request, prepared.dimension());
                contained(|| prepared.run(request, &plan.rules, interrupt, names.clone()))
                    .unwrap_or_else(|error| failed(Verdict::Error, &error))
            }
            Err(error) => failed(Verdict::Skipped, error),
        };
        if interrupt.load(Ordering::Relaxed) || out.send(row).is_err() {
            return;
        }
    }
}

/// Not even a bug in one run may cost the others.
fn contained<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Error::new("an internal error, which is a bug in qnsolve")))
}
