//! How long to search, and on which rows.

use super::explore::{Explorer, Tally};
use super::projection;
use crate::error::Result;
use crate::objective::{Bounds, Derivatives, Regression};
use crate::system::random::Random;

/// A long table is searched on a sample of the first size. What is found there is checked on one of the second, and the
/// search goes on there if the residuals show that something was missed.
const SAMPLE_ROWS: [usize; 2] = [400, 6000];
/// The minima of the first sample that are checked.
const CHECKED: usize = 3;
/// The larger sample shows something new if its mean square is this many times the smaller one's, which is three
/// standard deviations for noise. A pattern alone is not enough, since a long table has one for nearly every model.
const NEWS: f64 = 1.2;
const ROWS_FOR_EACH_PARAMETER: usize = 20;
/// A sample's Jacobian is dense, and each of its columns is a formula of its own.
const MOST_PARAMETERS: usize = 200;
/// With more parameters than this, those that play the same part are first searched for as one.
const MOST_UNPOOLED: usize = 30;
/// Generations in a row that may find nothing better: the first number, and the second more for each parameter that
/// is drawn, up to the third.
const PATIENCE: [usize; 3] = [2, 2, 26];
/// While neighbouring residuals are correlated by more than this many standard deviations, a better fit is likely
/// to exist, and patience is longer by the second factor.
const PATTERN: f64 = 3.5;
const SUSPICION: usize = 4;
/// While the fit leaves more than this part of the variation, the right one may have a basin as narrow as one row, as
/// a frequency does. Patience then grows by a factor of one for so many rows.
const POOR: f64 = 0.5;
const ROWS_FOR_PATIENCE: usize = 25;
/// Nanoseconds of work on one sample: while something better is likely to exist, and otherwise.
const LARGE_BUDGET: f64 = 1.5e9;
const SMALL_BUDGET: f64 = 2.5e8;
/// A sample is too large to search if the budget does not buy this many Jacobians.
const FEWEST_JACOBIANS: f64 = 200.0;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Pooled,
    Search,
    /// With the mean square that the search left on its own sample.
    Check(f64),
}

/// What to search for.
pub struct Quest<'q> {
    pub regression: &'q dyn Regression,
    pub observations: usize,
    pub start: &'q [f64],
    /// The parameters that may be drawn. Linear ones are solved for in any case.
    pub is_open: &'q [bool],
    pub first_alike: &'q [usize],
    pub bounds: Option<&'q Bounds>,
    /// The objective of a constant.
    pub baseline: f64,
    pub should_stop: &'q dyn Fn() -> bool,
}

/// What a search did.
#[derive(Clone, Debug)]
pub(crate) struct Survey {
    pub drawn: Vec<usize>,
    pub linear: Vec<usize>,
    pub(super) jumps: Vec<usize>,
    /// Whether parameters that enter nonlinearly were held at their start.
    pub is_partial: bool,
    /// Whether those that play the same part were given one value.
    pub is_pooled: bool,
    pub tally: Tally,
    /// Of the largest sample.
    pub rows: usize,
}

/// Starts worth a full solve, from the best down. `None` if the model is too large to search.
pub fn find(quest: &Quest, random: &mut Random) -> Result<Option<(Vec<Vec<f64>>, Survey)>> {
    let (mut starts, mut survey, mut tally) = (vec![quest.start.to_vec()], None, Tally::default());
    let mut mean_square = 0.0;
    for number in 0..3 {
        let (stage, is_check) = ([Stage::Pooled, Stage::Search, Stage::Check(mean_square)][number], number == 2);
        let leaders = quest.leaders(stage == Stage::Pooled);
        let count = leaders.iter().enumerate().filter(|&(place, &leader)| leader == Some(place)).count();
        let free = leaders.iter().flatten().count();
        if count > MOST_PARAMETERS || stage == Stage::Pooled && (free <= MOST_UNPOOLED || count == free) {
            continue;
        }
        let rows = SAMPLE_ROWS[usize::from(is_check)].max(ROWS_FOR_EACH_PARAMETER * count);
        let sample = quest.regression.sample(rows, &leaders, random)?;
        if FEWEST_JACOBIANS * projection::work(&sample, Derivatives::All) > LARGE_BUDGET {
            break;
        }
        let mut explorer = Explorer::new(&sample, quest.bounds, quest.start, quest.is_open, quest.observations)?;
        starts.drain(..).for_each(|start| explorer.polish(start));
        let mut fruitless = 0;
        while quest.should_go_on(&mut explorer, sample.rows, stage, fruitless) {
            fruitless = if explorer.advance(random)? { 0 } else { fruitless + 1 };
        }
        if !is_check {
            explorer.simplify(random);
        }
        tally += explorer.tally();
        let led_by = |chosen: &[usize]| {
            (0..leaders.len()).filter(|&place| leaders[place].is_some_and(|leader| chosen.contains(&leader))).collect()
        };
        survey = Some(Survey {
            drawn: led_by(&explorer.drawn),
            linear: led_by(&sample.linear),
            jumps: led_by(&sample.jumps),
            is_partial: explorer.drawn.len() < sample.nonlinear.len(),
            is_pooled: stage == Stage::Pooled,
            tally,
            rows: sample.rows,
        });
        mean_square = explorer.pool.best_cost() / sample.rows as f64;
        let is_last = is_check || stage == Stage::Search && sample.rows == quest.observations;
        let (mut members, regular) = (explorer.pool.members, explorer.pool.best_regular);
        members.truncate(if stage == Stage::Search && !is_last { CHECKED } else { 1 });
        starts.extend(members.into_iter().chain(regular).map(|candidate| quest.spread(&candidate.x, &leaders)));
        starts.dedup();
        if is_last {
            break;
        }
    }
    Ok(survey.map(|survey| (starts, survey)))
}

impl Quest<'_> {
    /// See [`Regression::sample`]. Only parameters that may be drawn are pooled.
    fn leaders(&self, pools: bool) -> Vec<Option<usize>> {
        let mut first_open = vec![None; self.start.len()];
        let leader = |place: usize| match self.bounds {
            Some(bounds) if bounds.is_fixed(place) => None,
            _ if pools && self.is_open[place] => Some(*first_open[self.first_alike[place]].get_or_insert(place)),
            _ => Some(place),
        };
        (0..self.start.len()).map(leader).collect()
    }

    /// Each parameter at its leader's value, or as near as its bounds allow.
    fn spread(&self, x: &[f64], leaders: &[Option<usize>]) -> Vec<f64> {
        let values = leaders.iter().enumerate().map(|(place, leader)| (place, x[leader.unwrap_or(place)]));
        values.map(|(place, value)| self.bounds.map_or(value, |bounds| bounds.clamp(place, value))).collect()
    }

    /// `fruitless` generations in a row have found nothing better on a sample of so many `rows`.
    fn should_go_on(&self, explorer: &mut Explorer, rows: usize, stage: Stage, fruitless: usize) -> bool {
        if explorer.drawn.is_empty() || (self.should_stop)() {
            return false;
        }
        let usual = (PATIENCE[0] + PATIENCE[1] * explorer.drawn.len()).min(PATIENCE[2]);
        let mean_square = explorer.pool.best_cost() / rows as f64;
        let unexplained = mean_square / (self.baseline / self.observations as f64);
        let is_poor = explorer.pool.members.is_empty() || self.baseline > 0.0 && unexplained > POOR;
        let (patience, budget) = match stage {
            _ if explorer.is_exact() => (PATIENCE[0], SMALL_BUDGET),
            // One value for all groups is expected to fit badly.
            Stage::Pooled => (usual, SMALL_BUDGET),
            _ if is_poor => (usual * (self.observations / ROWS_FOR_PATIENCE).max(SUSPICION), LARGE_BUDGET),
            Stage::Search if explorer.pattern() > PATTERN => (usual * SUSPICION, LARGE_BUDGET),
            Stage::Check(earlier) if mean_square > NEWS * earlier && explorer.pattern() > PATTERN => {
                (usual * SUSPICION, SMALL_BUDGET)
            }
            Stage::Search => (usual, SMALL_BUDGET),
            Stage::Check(_) => return false,
        };
        fruitless < patience && explorer.tally().work <= budget
    }
}
