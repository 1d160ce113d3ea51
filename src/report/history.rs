//! The iterates of a solve, kept for plotting in a bounded amount of memory.

use crate::solve::Iterate;

const MOST_STEPS: usize = 2000;
/// The first steps are the longest, so they are all kept.
const OPENING: usize = 50;
const MOST_OTHER_STARTS: usize = 11;
/// As in the solver, a later start must be better by more than rounding, which is taken to be this much.
const RELATIVE_GAIN: f64 = 1e-9;
const ABSOLUTE_GAIN: f64 = 1e-14;

#[derive(Clone, Copy)]
pub(crate) struct Step {
    pub iteration: usize,
    /// In the user's sign.
    pub value: f64,
    pub gradient_norm: f64,
    /// The first two variables.
    pub point: (f64, f64),
}

#[derive(Default)]
pub(crate) struct History {
    maximize: bool,
    current: Vec<Step>,
    /// The start that ended best.
    pub best: Vec<Step>,
    /// The first few of the other starts.
    pub others: Vec<Vec<Step>>,
}

impl History {
    pub fn new(maximize: bool) -> History {
        History { maximize, ..History::default() }
    }

    pub fn record(&mut self, iterate: &Iterate) {
        let (iteration, entry) = (iterate.counts.iterations, |at: usize| iterate.x.get(at).copied().unwrap_or(0.0));
        if iteration == 0 {
            self.end_start();
        }
        let Iterate { value, gradient_norm, .. } = *iterate;
        self.current.push(Step { iteration, value, gradient_norm, point: (entry(0), entry(1)) });
        if self.current.len() > MOST_STEPS {
            thin(&mut self.current, MOST_STEPS / 2);
        }
    }

    pub fn finished(mut self) -> History {
        self.end_start();
        self
    }

    fn end_start(&mut self) {
        let mut ended = std::mem::take(&mut self.current);
        let height = |steps: &[Step]| steps.last().map(|last| if self.maximize { -last.value } else { last.value });
        let Some(new) = height(&ended) else { return };
        if height(&self.best).is_none_or(|old| new < old - RELATIVE_GAIN * old.abs() - ABSOLUTE_GAIN) {
            std::mem::swap(&mut ended, &mut self.best);
        }
        if !ended.is_empty() && self.others.len() < MOST_OTHER_STARTS {
            thin(&mut ended, MOST_STEPS / 10);
            self.others.push(ended);
        }
    }
}

/// Keeps the last step and the extremes of each of several equal stretches of iterations.
fn thin(steps: &mut Vec<Step>, most: usize) {
    if steps.len() <= most {
        return;
    }
    let measures: [fn(&Step) -> f64; 4] =
        [|step| step.gradient_norm, |step| -step.gradient_norm, |step| step.value, |step| -step.value];
    let width = (steps[steps.len() - 1].iteration * (measures.len() + 1) / (most - OPENING) + 1).next_power_of_two();
    let later = steps.split_off(OPENING);
    for stretch in later.chunk_by(|a, b| a.iteration / width == b.iteration / width) {
        let extremes = measures
            .map(|measure| (0..stretch.len()).max_by(|&a, &b| measure(&stretch[a]).total_cmp(&measure(&stretch[b]))));
        let kept = (0..stretch.len()).filter(|&at| at + 1 == stretch.len() || extremes.contains(&Some(at)));
        steps.extend(kept.map(|at| stretch[at]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(history: &mut History, iterations: usize, value: f64, gradient_norm: f64) {
        let mut iterate = Iterate { x: &[0.0], value, gradient_norm, step_length: 1.0, counts: Default::default() };
        iterate.counts.iterations = iterations;
        history.record(&iterate);
    }

    #[test]
    fn a_long_run_keeps_its_ends_and_a_spike_in_little_memory() {
        let (mut history, mut random) = (History::new(false), fastrand::Rng::with_seed(1));
        for iteration in 0..=200_000 {
            record(&mut history, iteration, random.f64(), if iteration == 777 { 9.0 } else { random.f64() });
            assert!(history.current.len() <= MOST_STEPS);
        }
        let kept: Vec<usize> = history.finished().best.iter().map(|step| step.iteration).collect();
        assert!(kept.is_sorted() && [0, 777, 200_000].iter().all(|iteration| kept.contains(iteration)));
    }

    #[test]
    fn the_best_of_many_starts_is_kept() {
        for (maximize, best) in [(false, -60.0), (true, 39.0)] {
            let mut history = History::new(maximize);
            for start in 0..100 {
                record(&mut history, 0, 0.0, 1.0);
                record(&mut history, 1, f64::from((start + 50) % 100 - 60), 1.0);
            }
            let history = history.finished();
            assert_eq!((history.best[1].value, history.others.len()), (best, MOST_OTHER_STARTS));
        }
    }
}
