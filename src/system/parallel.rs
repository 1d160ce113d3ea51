//! Short parallel loops on rayon's threads.
//!
//! A loop here often lasts under a millisecond, and waking a sleeping thread can take as long, above all in a
//! virtual machine. So the caller waits for the last item without sleeping, and workers may linger for the next loop.

use std::cell::Cell;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::*};
use std::time::{Duration, Instant};

use rayon::{ThreadBuilder, ThreadPoolBuilder};

use super::cores::Core;
use crate::error::{Error, Result};

/// As the main thread has.
const STACK_BYTES: usize = 8 << 20;
/// How long an idle worker stays awake, as OpenMP's do.
const LINGER: Duration = Duration::from_millis(10);

static MAY_LINGER: AtomicBool = AtomicBool::new(false);
static LINGERING: AtomicUsize = AtomicUsize::new(0);
/// Workers that are started by the first loop that needs them, since that takes as long as solving a small model.
static UNSTARTED: Mutex<Vec<ThreadBuilder>> = Mutex::new(Vec::new());

thread_local! {
    static IS_ALONE: Cell<bool> = const { Cell::new(false) };
}

/// For a process in which only this thread starts loops. It becomes one of `threads` workers, or of one for each core if
/// that is 0, so that small jobs never wait for another to wake.
pub(crate) fn own_pool(threads: usize) -> Result<()> {
    let put_off = |worker| {
        UNSTARTED.lock().unwrap_or_else(|poisoned| poisoned.into_inner()).push(worker);
        Ok(())
    };
    let pool = ThreadPoolBuilder::new().num_threads(threads).use_current_thread().spawn_handler(put_off).build();
    std::mem::forget(pool.map_err(|error| Error::new(format!("cannot start threads: {error}")))?);
    MAY_LINGER.store(true, Relaxed);
    Ok(())
}

/// To be called before one of rayon's own iterators, with the pieces that it has to share out.
pub(crate) fn start_workers(pieces: usize) {
    if pieces > 1 {
        // The caller does the share of any that the system refuses.
        for worker in UNSTARTED.lock().iter_mut().flat_map(|unstarted| unstarted.drain(..)) {
            let callers = Core::current();
            let run = move || {
                callers.leave();
                worker.run();
            };
            std::thread::Builder::new().stack_size(STACK_BYTES).spawn(run).ok();
            // One that waits for this core must run before it can leave.
            std::thread::yield_now();
        }
    }
}

/// Pausing leaves the core to a thread that shares it, which a loop of system calls does not.
fn wait_a_moment() {
    const PAUSES: usize = 64;
    (0..PAUSES).for_each(|_| std::hint::spin_loop());
    std::thread::yield_now();
}

fn rouse_workers(threads: usize) {
    if !MAY_LINGER.load(Relaxed) || rayon::current_thread_index() != Some(0) || LINGERING.load(Acquire) > 0 {
        return;
    }
    start_workers(threads);
    LINGERING.store(threads - 1, Release);
    let callers = Core::current();
    rayon::spawn_broadcast(move |context| {
        if context.index() == 0 {
            return;
        }
        callers.leave();
        let mut last_job = Instant::now();
        while last_job.elapsed() < LINGER {
            match rayon::yield_now() {
                Some(rayon::Yield::Executed) => last_job = Instant::now(),
                _ => wait_a_moment(),
            }
        }
        LINGERING.fetch_sub(1, AcqRel);
    });
    std::thread::yield_now();
}

/// Counts a thread as busy until it leaves, even by a panic.
struct Busy<'a>(&'a AtomicUsize);

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Release);
    }
}

fn on_threads(threads: usize, work: &(impl Fn() + Sync)) {
    if threads == 1 {
        return work();
    }
    rayon::join(|| on_threads(threads / 2, work), || on_threads(threads - threads / 2, work));
}

/// Does `work` with all its loops on this thread, which so takes up no other work while it holds a lock or a warm cache.
pub(crate) fn alone<T>(work: impl FnOnce() -> T) -> T {
    let before = IS_ALONE.replace(true);
    let result = work();
    IS_ALONE.set(before);
    result
}

/// Those that a loop started here can have.
pub(crate) fn threads() -> usize {
    if IS_ALONE.get() { 1 } else { rayon::current_num_threads() }
}

/// Visits every item, in no particular order.
pub(crate) fn for_each<I>(items: I, visit: impl Fn(I::Item) + Sync)
where
    I: DoubleEndedIterator + ExactSizeIterator + Send,
{
    let threads = if items.len() > 1 { threads() } else { 1 };
    if threads == 1 {
        return items.for_each(visit);
    }
    let (helpers, items) = (threads.min(items.len()) - 1, Mutex::new(items));
    // The caller starts from the front and the others from the back, so each tends to meet what is in its cache.
    let take =
        |is_caller| items.lock().ok().and_then(|mut items| if is_caller { items.next() } else { items.next_back() });
    share(threads, helpers, &|is_caller| {
        while let Some(item) = take(is_caller) {
            visit(item);
        }
    });
}

/// Gives each item its number of turns, one after another but not always on one thread. The item with most turns left goes next,
/// so that a few long items end together even on threads of unequal speed.
pub(crate) fn in_turns<T: Send>(items: Vec<(T, usize)>, take_turn: impl Fn(&mut T) + Sync) {
    let threads = if items.len() > 1 { threads() } else { 1 };
    if threads == 1 {
        return items.into_iter().for_each(|(mut item, turns)| (0..turns).for_each(|_| take_turn(&mut item)));
    }
    let (helpers, waiting) = (threads.min(items.len()) - 1, Mutex::new(Vec::from_iter(items.into_iter().map(Some))));
    let exchange = |done: Option<(usize, (T, usize))>, is_caller: bool| {
        let mut waiting = waiting.lock().ok()?;
        done.into_iter().for_each(|(place, item)| waiting[place] = Some(item));
        let turns_left = |&place: &usize| waiting[place].as_ref().map_or(0, |(_, turns)| *turns);
        let places = (0..waiting.len()).filter(|place| turns_left(place) > 0);
        // Among equals the last counts, so the threads keep to their ends as they do in `for_each`.
        let place = if is_caller { places.rev().max_by_key(turns_left) } else { places.max_by_key(turns_left) }?;
        Some((place, waiting[place].take()?))
    };
    share(threads, helpers, &|is_caller| {
        let mut done = None;
        while let Some((place, (mut item, turns))) = exchange(done, is_caller) {
            take_turn(&mut item);
            done = Some((place, (item, turns - 1)));
        }
    });
}

fn share(threads: usize, helpers: usize, work: &(dyn Fn(bool) + Sync)) {
    rouse_workers(threads);
    let busy = AtomicUsize::new(0);
    let help = || {
        busy.fetch_add(1, Acquire);
        let _busy = Busy(&busy);
        work(false);
    };
    let own_share = || {
        work(true);
        while busy.load(Acquire) > 0 {
            wait_a_moment();
        }
    };
    rayon::join(own_share, || on_threads(helpers, &help));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_item_gets_its_turns_on_any_number_of_threads() {
        for threads in [1, 2, 5] {
            let (turns, mut taken) = ([3, 0, 40, 1, 7], [0; 5]);
            let pool = ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| in_turns(taken.iter_mut().zip(turns).collect(), |taken| **taken += 1));
            assert_eq!(taken, turns);
        }
    }
}
