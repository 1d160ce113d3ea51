//! The search for a fit's start: when it runs, and which result stands.
//!
//! It only proposes starts. Every result comes from the caller's solver, with that solver's verdict, so whatever
//! else a problem asks for is the solver's business.

mod draw;
mod explore;
mod pool;
mod projection;
mod staircase;
mod starts;
mod triangle;

use std::time::{Duration, Instant};

use super::single::{Refusal, Task};
use crate::objective::{Bounds, Regression};
use crate::solve::outcome::{Ending, Outcome, Status};
use crate::solve::problem::{Controls, Halt};
use crate::solve::statistics::Significance;
use crate::system::random::Random;
pub(crate) use staircase::Tread;
use starts::Quest;
pub(crate) use starts::Survey;

/// A given start stands if its fit beats a constant at this level. A side lobe of a periodic model can pass at 5%.
const SIGNIFICANT: f64 = 1e-3;
/// A result must be lower by this part to replace one that is as certain.
const REAL_GAIN: f64 = 1e-6;
/// A verified minimum is preferred to a lower point that is none, if it is within this many variances of the noise: so
/// within that point's 95% region for one parameter.
const INDISTINGUISHABLE: f64 = 4.0;
/// Jumps are moved and the other parameters solved for in turn, at most so often.
const MOST_ALTERNATIONS: usize = 30;

/// Why a given start did not stand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Doubt {
    Undefined,
    NotConverged(Status),
    Undetermined,
    Insignificant,
}

/// What was done beyond solving from the start.
#[derive(Clone, Debug, Default)]
pub(crate) struct Account {
    /// The search for the parameters that had no start.
    pub for_missing: Option<Survey>,
    /// The search for all of them, why it ran, and whether its result stands.
    pub for_all: Option<(Survey, Doubt, bool)>,
    pub is_too_large: bool,
    pub treads: Vec<Tread>,
}

impl Account {
    pub fn has_searched(&self) -> bool {
        self.for_missing.is_some() || self.for_all.is_some()
    }

    /// Whether the result comes from random draws.
    pub fn was_drawn(&self) -> bool {
        let standing = self.for_all.iter().filter(|(.., stands)| *stands).map(|(survey, ..)| survey);
        standing.chain(&self.for_missing).any(|survey| !survey.drawn.is_empty())
    }
}

pub(crate) struct Search<'s> {
    pub regression: &'s dyn Regression,
    pub has_start: &'s [bool],
    /// For each parameter, the first of those that play the same part, as the entries of `k[d.group]` do.
    pub first_alike: &'s [usize],
    pub seed: u64,
}

type Solver<'s> = dyn FnMut(Task, &Controls) -> Result<Outcome, Refusal> + 's;

/// A result, and the treads that its jumps stand on.
type Found = (Outcome, Vec<Tread>);

struct Searcher<'s, 't> {
    search: &'s Search<'s>,
    task: Task<'t>,
    controls: &'s Controls,
    solve: &'s mut Solver<'s>,
    started: Instant,
    random: Random,
    observations: usize,
    /// The costs of all solves so far.
    spent: Option<Outcome>,
}

/// Solves a fit from its start, from starts that it searches for, or both.
pub(crate) fn search_and_solve(
    search: &Search,
    task: Task,
    controls: &Controls,
    solve: &mut Solver,
    account: &mut Account,
) -> Result<Outcome, Refusal> {
    let (observations, random) = (task.objective.residual_count().unwrap_or(0), Random::with_seed(search.seed));
    let mut searcher =
        Searcher { search, task, controls, solve, started: Instant::now(), random, observations, spent: None };
    let (mut outcome, treads) = searcher.run(account)?.ok_or(Refusal::UndefinedStart)?;
    if let Some(spent) = searcher.spent {
        (outcome.counts, outcome.verdict_seconds) = (spent.counts, spent.verdict_seconds);
        // An interruption is reported whichever solve it met.
        if spent.status() == Status::Interrupted {
            outcome.ending = spent.ending;
        }
    }
    (outcome.seconds, account.treads) = (searcher.started.elapsed().as_secs_f64(), treads);
    Ok(outcome)
}

impl Searcher<'_, '_> {
    fn run(&mut self, account: &mut Account) -> Result<Option<Found>, Refusal> {
        let start = self.task.start;
        let is_free = |place: usize| self.task.bounds.is_none_or(|bounds| !bounds.is_fixed(place));
        let is_missing: Vec<bool> =
            (0..start.len()).map(|place| is_free(place) && !self.search.has_start[place]).collect();
        let mut found = None;
        if is_missing.contains(&true) {
            (found, account.for_missing) = self.search_for(&is_missing)?;
            account.is_too_large = account.for_missing.is_none();
        }
        if found.as_ref().is_none_or(|(outcome, _)| self.failure(outcome).is_some()) {
            let plain = self.solve_from(start, self.task.bounds)?;
            self.replace(&mut found, plain.map(|outcome| (outcome, Vec::new())));
        }
        let has_a_start = self.search.has_start.contains(&true);
        let has_more_to_try = account.for_missing.as_ref().map_or(has_a_start, |survey| survey.is_partial);
        if has_more_to_try && let Some(doubt) = self.doubt(found.as_ref())? {
            let (other, survey) = self.search_for(&vec![true; start.len()])?;
            let is_better = self.replace(&mut found, other);
            account.is_too_large &= survey.is_none();
            account.for_all = survey.map(|survey| (survey, doubt, is_better));
        }
        Ok(found)
    }

    fn time_left(&self) -> Option<Duration> {
        self.controls.max_time.map(|limit| limit.saturating_sub(self.started.elapsed()))
    }

    fn should_stop(&self) -> bool {
        self.time_left() == Some(Duration::ZERO)
            || self.controls.is_interrupted()
            || self.spent.as_ref().is_some_and(|last| last.status() == Status::Interrupted)
    }

    /// `None` if the objective is undefined there.
    fn solve_from(&mut self, start: &[f64], bounds: Option<&Bounds>) -> Result<Option<Outcome>, Refusal> {
        if let Some(last) = self.spent.as_ref().filter(|last| last.status() == Status::Interrupted) {
            return Ok(Some(last.clone()));
        }
        let controls = Controls { max_time: self.time_left(), ..self.controls.clone() };
        let outcome = match (self.solve)(Task { objective: self.task.objective, start, bounds }, &controls) {
            Err(Refusal::UndefinedStart) => return Ok(None),
            result => result?,
        };
        let mut spent = outcome.clone();
        if let Some(earlier) = &self.spent {
            spent.counts += earlier.counts;
            spent.verdict_seconds += earlier.verdict_seconds;
        }
        self.spent = Some(spent);
        Ok(Some(outcome))
    }

    /// A limit or a tolerance that the user set is no fault of the start.
    fn failure(&self, outcome: &Outcome) -> Option<Doubt> {
        let has_failed = match outcome.ending {
            Ending::Halted(Halt::Iterations) => self.controls.max_iterations.is_none(),
            Ending::Halted(_) | Ending::ToleranceTooTight(_) => false,
            _ => outcome.status() != Status::Converged,
        };
        has_failed.then_some(Doubt::NotConverged(outcome.status()))
    }

    fn doubt(&self, found: Option<&Found>) -> Result<Option<Doubt>, Refusal> {
        let Some((outcome, treads)) = found else { return Ok(Some(Doubt::Undefined)) };
        Ok(match outcome.ending {
            _ if outcome.status() != Status::Converged => self.failure(outcome),
            _ if outcome.ending.is_flat_minimum() && treads.is_empty() => Some(Doubt::Undetermined),
            _ => {
                let baseline = self.search.regression.baseline(&outcome.x)?;
                let free = (0..outcome.x.len())
                    .filter(|&at| self.task.bounds.is_none_or(|bounds| !bounds.touches(at, outcome.x[at])));
                let significance = Significance::new(outcome.value, baseline, self.observations, free.count());
                significance.filter(|known| known.chance > SIGNIFICANT).map(|_| Doubt::Insignificant)
            }
        })
    }

    /// The best result from the starts that a search finds, and what it did. Neither, if the model is too large.
    fn search_for(&mut self, is_open: &[bool]) -> Result<(Option<Found>, Option<Survey>), Refusal> {
        let (regression, start, bounds) = (self.search.regression, self.task.start, self.task.bounds);
        let (baseline, mut random) = (regression.baseline(start)?.value, Random::with_seed(self.random.u64()));
        let should_stop = &|| self.should_stop();
        let quest = Quest {
            regression,
            observations: self.observations,
            start,
            is_open,
            first_alike: self.search.first_alike,
            bounds,
            baseline,
            should_stop,
        };
        let Some((starts, survey)) = starts::find(&quest, &mut random)? else { return Ok((None, None)) };
        let mut best = None;
        for start in starts {
            let found = match self.solve_on_treads(&start, &survey.jumps)? {
                None => self.solve_from(&start, bounds)?.map(|outcome| (outcome, Vec::new())),
                found => found,
            };
            self.replace(&mut best, found);
            if self.should_stop() || best.as_ref().is_some_and(|best| certainty(best) == 2) {
                break;
            }
        }
        Ok((best, Some(survey)))
    }

    /// Puts `new` in place of `old` if it is the better result, and says whether it was.
    fn replace(&self, old: &mut Option<Found>, new: Option<Found>) -> bool {
        let is_better = |new: &Found, old: &Found| {
            if new.0.clear_violation() != old.0.clear_violation() {
                return new.0.clear_violation() < old.0.clear_violation();
            }
            let freedom = self.observations.saturating_sub(new.0.x.len()).max(1) as f64;
            let rounding = new.0.uncertainty + old.0.uncertainty + REAL_GAIN * old.0.value;
            let noise = INDISTINGUISHABLE * new.0.value.min(old.0.value) / freedom;
            let allowance = match certainty(new).cmp(&certainty(old)) {
                std::cmp::Ordering::Greater => rounding + noise,
                std::cmp::Ordering::Equal => -rounding,
                std::cmp::Ordering::Less => -rounding - noise,
            };
            new.0.value < old.0.value + allowance
        };
        let new = new.filter(|new| old.as_ref().is_none_or(|old| is_better(new, old)));
        new.map(|new| *old = Some(new)).is_some()
    }

    /// Puts each of `jumps` inside a tread that is lower than its neighbours, and solves for the rest with those held,
    /// until neither moves. A minimum of the rest is then a local minimum of the whole.
    fn solve_on_treads(&mut self, start: &[f64], jumps: &[usize]) -> Result<Option<Found>, Refusal> {
        let (mut x, mut latest) = (start.to_vec(), None::<Outcome>);
        for _ in (0..MOST_ALTERNATIONS).take_while(|_| !jumps.is_empty()) {
            let mut held = self.task.bounds.cloned().unwrap_or_else(|| Bounds::none(x.len()));
            let mut treads = Vec::new();
            for &variable in jumps {
                let Some(tread) = staircase::descend(self.task.objective, &mut x, variable, self.task.bounds)? else {
                    return Ok(None);
                };
                (held.lower[variable], held.upper[variable]) = (x[variable], x[variable]);
                treads.push(tread);
            }
            let has_stayed = |outcome: &mut Outcome| treads.iter().all(|tread| tread.holds(outcome.x[tread.variable]));
            if let Some(mut outcome) = latest.take_if(has_stayed) {
                if let Ending::Minimum(evidence) = &mut outcome.ending {
                    evidence.has_flat_directions = true;
                }
                return Ok(Some((outcome, treads)));
            }
            latest = self.solve_from(&x, Some(&held))?.filter(|outcome| outcome.ending.certainty() == 2);
            let Some(outcome) = &latest else { break };
            x.clone_from(&outcome.x);
        }
        Ok(None)
    }
}

/// A minimum that is flat only along its treads is as certain as an isolated one.
fn certainty((outcome, treads): &Found) -> u8 {
    if treads.is_empty() { outcome.ending.certainty() } else { 2 }
}
