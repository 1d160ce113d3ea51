//! The diagonal matrix that H starts as.

use super::quasi_newton::FIRST_STEP;
use crate::linalg::vector;
use crate::solve::problem::{Curvature, Halting, Point};
use crate::solve::stopping::Run;

/// A diagonal whose entries are within this factor of each other does no better than the identity.
const WELL_SCALED: f64 = 100.0;
/// The Hessian's diagonal is measured again after the first number of steps, or the second for each product that it took if
/// that is more. The waits then double, so measuring is a small part of any run.
const FIRST_WAIT: usize = 25;
const STEPS_PER_PRODUCT: usize = 2;
/// With fewer variables, chance could decide whether two diagonals are alike.
const FEWEST_COMPARED: usize = 20;
/// Of the identity's error in digits, what a good guess at a diagonal leaves. Atoms at the surface stay soft however they
/// are shaken, so some gain is no sign of units.
const ERROR_LEFT: f64 = 0.5;

/// By default, the identity.
#[derive(Default)]
pub struct Diagonal {
    entries: Option<Vec<f64>>,
    /// Whether the identity stands in for those, until another measurement bears them out.
    is_in_doubt: bool,
    /// The iteration at which to measure it again, and the wait that led there.
    next_look: Option<(usize, usize)>,
}

impl Diagonal {
    pub fn fixed(entries: Vec<f64>) -> Diagonal {
        Diagonal { entries: Some(entries), ..Diagonal::default() }
    }

    /// The inverse of the Hessian's diagonal, unless the variables are scaled well enough without it.
    pub fn of_hessian(run: &mut Run, point: &Point) -> Halting<Diagonal> {
        let before = run.problem.counts.hessian_vector;
        let entries = measure(run, point)?;
        let counts = run.problem.counts;
        let wait = FIRST_WAIT.max(STEPS_PER_PRODUCT * (counts.hessian_vector - before));
        let is_in_doubt = match &entries {
            Some(entries) if counts.iterations == 0 => is_an_accident(run, point, entries)?,
            _ => false,
        };
        Ok(Diagonal { entries, is_in_doubt, next_look: Some((counts.iterations + wait, wait)) })
    }

    pub fn entries(&self) -> Option<Vec<f64>> {
        self.entries.clone().filter(|_| !self.is_in_doubt)
    }

    /// Whether a renewal was due, and has replaced it.
    pub fn renew_if_due(&mut self, run: &mut Run, point: &Point) -> Halting<bool> {
        let iterations = run.problem.counts.iterations;
        let Some((_, wait)) = self.next_look.filter(|&(due, _)| iterations >= due) else { return Ok(false) };
        self.next_look = Some((iterations + 2 * wait, 2 * wait));
        self.renew(run, point)
    }

    /// The curvatures at a start, where two atoms nearly touch or a factor is nearly 0, may say nothing of those further on.
    /// So this measures again, and says whether the old diagonal was so far out that it has been replaced.
    pub fn renew(&mut self, run: &mut Run, point: &Point) -> Halting<bool> {
        let Some(old) = &self.entries else { return Ok(false) };
        let new = measure(run, point)?;
        if self.is_in_doubt {
            let is_borne_out = new.as_ref().is_some_and(|new| foretells(old, new));
            (self.entries, self.is_in_doubt) = (new, !is_borne_out);
            return Ok(is_borne_out);
        }
        let is_stale = spread(old.len(), |at| new.as_ref().map_or(1.0, |new| new[at]) / old[at]) > WELL_SCALED;
        if is_stale {
            self.entries = new;
        }
        Ok(is_stale)
    }
}

/// Whether one diagonal, as a guess at another, is clearly better than the identity.
fn foretells(old: &[f64], new: &[f64]) -> bool {
    let deviation = |logarithms: Vec<f64>| {
        let mean = vector::sum(logarithms.len(), |at| logarithms[at]) / logarithms.len() as f64;
        vector::sum(logarithms.len(), |at| (logarithms[at] - mean).powi(2)).sqrt()
    };
    let by_old = vector::from_fn(new.len(), |at| new[at].ln() - old[at].ln());
    deviation(by_old) <= ERROR_LEFT * deviation(vector::from_fn(new.len(), |at| new[at].ln()))
}

/// Whether a start's diagonal shows only where it happens to be, as when atoms are strewn at random, and not the variables'
/// units. Steps by such a diagonal throw atoms out of a cluster as soon as they meet.
fn is_an_accident(run: &mut Run, point: &Point, diagonal: &[f64]) -> Halting<bool> {
    let x = &point.x;
    if x.len() < FEWEST_COMPARED || x.iter().all(|&entry| entry == 0.0) {
        return Ok(false);
    }
    let shaken =
        run.problem.point_along(x, FIRST_STEP, &vector::from_fn(x.len(), |at| vector::scatter(0, at) * x[at]))?;
    Ok(shaken.is_usable() && measure(run, &shaken)?.is_some_and(|other| !foretells(diagonal, &other)))
}

/// The largest entry over the smallest.
fn spread(len: usize, entry: impl Fn(usize) -> f64 + Sync) -> f64 {
    vector::largest(len, &entry) * vector::largest(len, |at| 1.0 / entry(at))
}

/// `None` if the variables are scaled well enough without it.
fn measure(run: &mut Run, point: &Point) -> Halting<Option<Vec<f64>>> {
    let (x, path) = (&point.x, &run.path);
    let (problem, held) = (&mut run.problem, vec![false; x.len()]);
    // A dense matrix that takes noticeable time may cost more than the whole descent.
    let is_dear = problem.ready_layout()?.is_some_and(|layout| layout.is_dense() && layout.is_slow);
    let Curvature { weights, idle, .. } = if is_dear {
        Curvature::with_layout(problem, point, held, None)
    } else {
        Curvature::new(problem, point, held, false)
    }?;
    // The slopes do not count yet: among many variables, some start near 0 by chance, and would seem to need tiny steps.
    if idle.is_empty() && spread(x.len(), |at| weights[at]) <= WELL_SCALED {
        return Ok(None);
    }
    let weight = |at: usize| weights[at].max(point.gradient[at].abs().min(f64::MAX) / path.extent(x, at));
    let mut diagonal = vector::from_fn(x.len(), |at| 1.0 / weight(at));
    // Nothing is known of a variable that has no effect yet, so it gets the typical scale relative to its extent.
    let known = (0..x.len()).filter(|at| idle.binary_search(at).is_err());
    if !idle.is_empty() && idle.len() < x.len() {
        let logarithms: f64 = known.map(|at| (diagonal[at] / path.extent(x, at).powi(2)).ln()).sum();
        let typical = (logarithms / (x.len() - idle.len()) as f64).exp();
        idle.iter().for_each(|&at| diagonal[at] = typical * path.extent(x, at).powi(2));
    }
    Ok((spread(x.len(), |at| diagonal[at]) > WELL_SCALED).then_some(diagonal))
}
