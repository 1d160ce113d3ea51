//! The global search on one sample.
//!
//! A trial draws some points and goes downhill from the best of them. It draws every parameter afresh, or redraws a
//! few of a good minimum's, looking at the data where that minimum fits worst.

use std::sync::Mutex;

use super::draw::Draws;
use super::pool::{Pool, negatives};
use super::projection::{Candidate, Effort, Projection};
use crate::error::Result;
use crate::objective::{Bounds, Sample};
use crate::system::parallel;
use crate::system::random::Random;

/// Trials that run side by side and see the same pool, whatever the number of threads.
const GENERATION: usize = 16;
/// A trial draws up to this many points if it starts afresh, and otherwise up to the second number. The count is
/// log-uniform: few draws keep the starts diverse, and many find a narrow basin.
const MOST_DRAWS: [f64; 2] = [400.0, 40.0];
const MOST_REDRAWN: usize = 3;
/// The share of fresh trials in which a family of parameters gets one value, and of redraws that copy a relative's.
const POOLED: f64 = 0.7;
const COPIED: f64 = 0.3;
const TRIAL: Effort = Effort { steps: 32, tolerance: 1e-6, rival: f64::INFINITY };
const POLISH: Effort = Effort { steps: 200, tolerance: 1e-9, rival: f64::INFINITY };
/// A trial is given up if it heads for more than this many times the best cost.
const HOPELESS: f64 = 1.02;
/// The draws of each parameter in the search for a plainer image, which is skipped for more parameters than this.
const SIMPLIFYING_DRAWS: usize = 96;
const MOST_SIMPLIFIED: usize = 24;
const MOST_SIMPLIFICATIONS: usize = 5;
/// Residuals below this part of the observed values are rounding.
const EXACT: f64 = 1e-12;

/// The size of a search so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    pub draws: usize,
    pub descents: usize,
    /// Very roughly, in nanoseconds. It is never measured, so that the search is the same on every run.
    pub work: f64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Tally) {
        *self = Tally {
            draws: self.draws + other.draws,
            descents: self.descents + other.descents,
            work: self.work + other.work,
        };
    }
}

/// A minimum to redraw from.
struct Parent {
    x: Vec<f64>,
    /// The running sum of its squared residuals.
    misfit: Vec<f64>,
}

pub struct Explorer<'s> {
    sample: &'s Sample,
    bounds: Option<&'s Bounds>,
    start: &'s [f64],
    draws: Draws<'s>,
    /// The nonlinear parameters that are searched for, as a list and as a flag for each parameter.
    pub drawn: Vec<usize>,
    is_drawn: Vec<bool>,
    projection: Projection<'s>,
    idle: Mutex<Vec<Projection<'s>>>,
    pub pool: Pool,
    trials: Tally,
}

impl<'s> Explorer<'s> {
    /// Parameters that are not `is_open` stay at `start`. `observations` counts the whole table's.
    pub fn new(
        sample: &'s Sample,
        bounds: Option<&'s Bounds>,
        start: &'s [f64],
        is_open: &[bool],
        observations: usize,
    ) -> Result<Explorer<'s>> {
        let drawn: Vec<usize> = sample.nonlinear.iter().copied().filter(|&place| is_open[place]).collect();
        let freedom = sample.rows.saturating_sub(sample.linear.len() + sample.nonlinear.len());
        Ok(Explorer {
            sample,
            bounds,
            start,
            draws: Draws::new(sample, bounds, observations),
            is_drawn: (0..start.len()).map(|place| drawn.contains(&place)).collect(),
            drawn,
            projection: Projection::new(sample, bounds)?,
            idle: Mutex::default(),
            pool: Pool::new(freedom, EXACT * EXACT * sample.signal),
            trials: Tally::default(),
        })
    }

    pub fn tally(&self) -> Tally {
        Tally { work: self.trials.work + self.projection.work, ..self.trials }
    }

    /// Goes downhill from a point as far as that leads, and offers the result to the pool.
    pub fn polish(&mut self, x: Vec<f64>) {
        let candidate = self.projection.descend(x, &self.is_drawn, POLISH, self.pool.floor);
        self.pool.offer(candidate);
    }

    /// Whether the best fit is exact.
    pub fn is_exact(&self) -> bool {
        self.pool.members.first().is_some_and(|best| best.cost <= self.pool.floor)
    }

    /// See [`Draws::pattern`], for the best fit.
    pub fn pattern(&mut self) -> f64 {
        self.pool.members.first().map_or(f64::INFINITY, |best| self.draws.pattern(self.projection.residuals(&best.x)))
    }

    /// Runs one generation of trials, and says whether it found a better fit.
    pub fn advance(&mut self, random: &mut Random) -> Result<bool> {
        let parent = |member: &Candidate| {
            let squares = self.projection.residuals(&member.x).iter().map(|residual| residual * residual);
            let misfit = squares.scan(0.0, |sum, square| Some(*sum + square).inspect(|&total| *sum = total)).collect();
            Parent { x: member.x.clone(), misfit }
        };
        let parents: Vec<Parent> = self.pool.members.iter().map(parent).collect();
        let mut trials: Vec<_> = (0..GENERATION).map(|_| (Random::with_seed(random.u64()), None)).collect();
        let idle = || self.idle.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let (sample, bounds) = (self.sample, self.bounds);
        let trial = Trial {
            sample,
            draws: &self.draws,
            start: self.start,
            drawn: &self.drawn,
            is_drawn: &self.is_drawn,
            pool: &self.pool,
            parents: &parents,
        };
        parallel::for_each(trials.iter_mut(), |(random, result)| {
            let reused = idle().pop();
            *result = Some(reused.map_or_else(|| Projection::new(sample, bounds), Ok).map(|mut projection| {
                let found = trial.run(&mut projection, random);
                idle().push(projection);
                found
            }));
        });
        let before = self.pool.best_cost();
        for result in trials.into_iter().filter_map(|(_, result)| result) {
            let (candidate, tally) = result?;
            self.trials += tally;
            self.pool.offer(candidate);
        }
        if self.pool.best_cost() < before && !self.pool.members[0].is_regular {
            self.polish(self.pool.members[0].x.clone());
        }
        Ok(self.pool.is_clearly_below(self.pool.best_cost(), before))
    }

    /// Looks for a plainer image of the best fit, with a phase nearer 0 or fewer negative signs.
    pub fn simplify(&mut self, random: &mut Random) {
        if self.drawn.len() > MOST_SIMPLIFIED {
            return;
        }
        self.turn_signs();
        for place in self.drawn.clone() {
            // A change of sign may first move a phase further from 0.
            for _ in 0..MOST_SIMPLIFICATIONS {
                if !self.redraw_plainer(place, random) {
                    break;
                }
            }
        }
    }

    /// Says whether the parameter has moved.
    fn redraw_plainer(&mut self, place: usize, random: &mut Random) -> bool {
        let Some(best) = self.pool.members.first().filter(|best| best.is_regular).cloned() else { return false };
        let (mut x, has_value, mut nearest) = (best.x.clone(), vec![true; best.x.len()], None::<(f64, Vec<f64>)>);
        for _ in 0..SIMPLIFYING_DRAWS {
            x[place] = self.draws.draw(place, &x, &has_value, random.below(self.sample.rows), random);
            let cost = self.projection.project(&mut x);
            let is_smaller = x[place].abs() < best.x[place].abs() / 2.0 && negatives(&x) == negatives(&best.x);
            let is_plainer = is_smaller || negatives(&x) < negatives(&best.x);
            if is_plainer && nearest.as_ref().is_none_or(|(least, _)| cost < *least) {
                nearest = Some((cost, x.clone()));
            }
        }
        let Some((_, x)) = nearest else { return false };
        let effort = Effort { rival: HOPELESS * best.cost, ..TRIAL };
        self.pool.offer(self.projection.descend(x, &self.is_drawn, effort, self.pool.floor));
        self.pool.members[0].x != best.x
    }

    /// Tries the best fit with each negative parameter made positive, alone and with one other.
    fn turn_signs(&mut self) {
        for first in 0..self.drawn.len() {
            for second in first..self.drawn.len() {
                let Some(best) = self.pool.members.first() else { return };
                let (mut x, cost, places) = (best.x.clone(), best.cost, [self.drawn[first], self.drawn[second]]);
                if places.iter().any(|&place| x[place] < 0.0) {
                    places.into_iter().for_each(|place| x[place] = -best.x[place]);
                    let is_inside = self
                        .bounds
                        .is_none_or(|bounds| places.iter().all(|&place| bounds.clamp(place, x[place]) == x[place]));
                    if is_inside && !self.pool.is_clearly_below(cost, self.projection.project(&mut x)) {
                        self.polish(x);
                    }
                }
            }
        }
    }
}

/// What the trials of one generation share.
struct Trial<'t> {
    sample: &'t Sample,
    draws: &'t Draws<'t>,
    start: &'t [f64],
    drawn: &'t [usize],
    is_drawn: &'t [bool],
    pool: &'t Pool,
    parents: &'t [Parent],
}

impl Trial<'_> {
    fn run(&self, projection: &mut Projection, random: &mut Random) -> (Candidate, Tally) {
        // The better a minimum is, the more often it is a parent.
        let rank = (random.f64().powi(3) * self.parents.len() as f64) as usize;
        let parent = self.parents.get(rank).filter(|_| random.f64() < 0.5);
        let mut places = self.drawn.to_vec();
        if parent.is_some() {
            random.shuffle(&mut places);
            places.truncate(1 + random.below(MOST_REDRAWN));
        }
        let draws = MOST_DRAWS[usize::from(parent.is_some())].powf(random.f64()) as usize;
        let shares = random.f64() < if parent.is_some() { COPIED } else { POOLED };
        let mut x = parent.map_or(self.start, |parent| &parent.x).to_vec();
        let (mut best, mut lowest, mut has_value) = (x.clone(), f64::INFINITY, vec![true; x.len()]);
        projection.work = 0.0;
        for _ in 0..draws {
            random.shuffle(&mut places);
            places.iter().for_each(|&place| has_value[place] = false);
            for &place in &places {
                let relative = if shares { self.relative(place, &has_value, random) } else { None };
                x[place] = match relative {
                    Some(relative) => projection.clamp(place, x[relative]),
                    None => self.draws.draw(place, &x, &has_value, self.row(parent, random), random),
                };
                has_value[place] = true;
            }
            let cost = projection.project(&mut x);
            if cost < lowest {
                lowest = cost;
                best.copy_from_slice(&x);
            }
        }
        let effort = Effort { rival: HOPELESS * self.pool.best_cost(), ..TRIAL };
        let candidate = projection.descend(best, self.is_drawn, effort, self.pool.floor);
        (candidate, Tally { draws, descents: 1, work: projection.work })
    }

    /// Another parameter of the same family that has a value.
    fn relative(&self, place: usize, has_value: &[bool], random: &mut Random) -> Option<usize> {
        let hints = &self.sample.hints;
        let family =
            || (0..hints.len()).filter(|&other| has_value[other] && hints[other].family == hints[place].family);
        family().next().and_then(|_| family().nth(random.below(family().count())))
    }

    /// A row at random, and for a parent in proportion to its squared residual.
    fn row(&self, parent: Option<&Parent>, random: &mut Random) -> usize {
        let Some(Parent { misfit, .. }) = parent else { return random.below(self.sample.rows) };
        let share = random.f64() * misfit[misfit.len() - 1];
        misfit.partition_point(|&sum| sum < share).min(misfit.len() - 1)
    }
}
