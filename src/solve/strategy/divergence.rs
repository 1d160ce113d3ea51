//! Whether a run that found no minimum was heading for infinity or for a pole.
//!
//! A ray cannot follow a valley that bends. Its profile does: one variable is scaled step by step, and the others are
//! minimised again each time.

use crate::linalg::vector;
use crate::solve::methods::newton::Newton;
use crate::solve::methods::second_order::descend;
use crate::solve::outcome::Ending;
use crate::solve::problem::{Halting, Point, ROUNDING_MARGIN};
use crate::solve::stopping::{Drift, Run, follow, follow_travel};

/// The variables that are tried, by themselves and by their profiles.
const MOST_SUSPECTS: usize = 6;
/// The factor between two points of a profile.
const RATIO: f64 = 4.0;
/// Points ahead, which take the variable 65,000 times as far; and how many of them must be within the domain.
const POINTS_AHEAD: usize = 8;
const FEWEST_AHEAD: usize = 3;
/// These take it through thirty digits.
const MOST_AHEAD: usize = 50;
/// Points behind, each twice as many steps back as the last, which cross the range of an f64.
const POINTS_BEHIND: i32 = 10;
const NEWTON_STEPS: usize = 100;
/// Towards a pole each step gains as much as the one before, or more. Towards a root such as √x it gains half.
const UNDIMINISHED: f64 = 0.9;
/// Below this the formula's own squares and cubes of a variable underflow, and nothing lies ahead of it. The profile
/// is then judged further back, where they and their derivatives have all their digits.
const UNDERFLOWING: f64 = 1e-100;
const CLEAR_OF_UNDERFLOW: f64 = 1e-50;
/// A pole away from 0 is looked at from this many ulps off, far beside the few that a run ends from it.
const ULPS_FROM_POLE: f64 = 256.0;
/// Rounding in the formula could fake a small fall beside a pole, but not this part of the value.
const REAL_FALL: f64 = 1e-3;

/// `heading` is where the point seems to want to go.
pub fn find(run: &mut Run, point: &Point, heading: &[f64]) -> Halting<Option<Ending>> {
    let (x, start) = (&point.x, run.path.start);
    if let Some(drift) =
        follow_travel(run, point, start)?.map_or_else(|| follow(run, point, heading), |drift| Ok(Some(drift)))?
    {
        return Ok(Some(Ending::Drift(drift)));
    }
    // Leaving 0 is no sign of running away. A variable that starts there has no unit of its own, and gets 1.
    let growth = |at: usize| if start[at] == 0.0 { x[at].abs().ln_1p() } else { (x[at] / start[at]).abs().ln().abs() };
    let urge = |at: usize| (heading[at] / x[at]).abs().min(1.0) + growth(at);
    let mut suspects: Vec<usize> = (0..x.len()).filter(|&at| x[at] != 0.0).collect();
    suspects.sort_by(|&a, &b| urge(b).total_cmp(&urge(a)));
    suspects.truncate(MOST_SUSPECTS);
    for &variable in &suspects {
        let outwards = vector::from_fn(x.len(), |at| if at == variable { x[at] } else { 0.0 });
        if let Some(drift) = follow(run, point, &outwards)? {
            return Ok(Some(Ending::Drift(drift)));
        }
        if is_beside_a_pole(run, point, variable)? {
            return Ok(Some(Ending::Pole { variable, is_at_zero: false }));
        }
    }
    for variable in suspects {
        if let Some(ending) = along_profile(run, point, variable)? {
            return Ok(Some(ending));
        }
    }
    Ok(None)
}

fn is_beside_a_pole(run: &mut Run, point: &Point, variable: usize) -> Halting<bool> {
    let unit = ULPS_FROM_POLE * f64::EPSILON * point.x[variable].abs();
    let uphill =
        vector::from_fn(point.x.len(), |at| if at == variable { unit.copysign(point.gradient[at]) } else { 0.0 });
    let mut values = [0.0; 3];
    for (value, length) in values.iter_mut().zip([1.0, RATIO, RATIO * RATIO]) {
        *value = run.problem.value(&run.problem.moved(&point.x, length, &uphill))?;
    }
    Ok(gains_undiminished(values)
        && values[2] - values[1] > REAL_FALL * (values[1] - point.value).abs().max(values[1].abs()))
}

/// The values are at distances that grow by [`RATIO`].
fn gains_undiminished([near, middle, far]: [f64; 3]) -> bool {
    far > middle && middle - near >= UNDIMINISHED * (far - middle)
}

/// A point of a profile, with the bound on its rounding.
#[derive(Clone)]
struct Rung {
    point: Point,
    error: f64,
    is_at_rest: bool,
}

impl Rung {
    fn is_above(&self, other: &Rung) -> bool {
        self.point.value - other.point.value > self.error + other.error
    }
}

/// While each step gains more than the last, the variable may only be on its way from 0 to a minimum.
fn is_gathering_pace(rungs: &[Rung]) -> bool {
    let gain = |from: &Rung, to: &Rung| from.point.value - to.point.value;
    matches!(rungs, [.., a, b, c] if b.is_above(c) && gain(b, c) > gain(a, b))
}

struct Profile<'r, 'a> {
    run: &'r mut Run<'a>,
    variable: usize,
}

pub fn along_profile(run: &mut Run, point: &Point, variable: usize) -> Halting<Option<Ending>> {
    if !run.problem.has_instant_factor()? {
        return Ok(None);
    }
    let mut profile = Profile { run, variable };
    let Some(base) = profile.rung(point, None, 1.0)? else { return Ok(None) };
    // From a point off the valley's floor, any profile begins by falling.
    if (base.is_at_rest || !base.point.is_usable()) && profile.leads_to_infinity(&base)? {
        return Ok(Some(Ending::Drift(Drift {
            variable,
            upwards: point.x[variable] > 0.0,
            levels_off: true,
            followed: false,
        })));
    }
    Ok(profile.leads_to_a_pole(&base)?.then_some(Ending::Pole { variable, is_at_zero: true }))
}

impl Profile<'_, '_> {
    /// The variable is `factor` times what it is at `from`. `None` outside the bounds or the domain.
    fn rung(&mut self, from: &Point, before: Option<&Point>, factor: f64) -> Halting<Option<Rung>> {
        let (problem, variable, x) = (&mut self.run.problem, self.variable, &from.x);
        // In a valley to infinity the others go as powers of this variable, or as its logarithm.
        let guesses: [fn(f64, f64) -> f64; 3] =
            [|now, _| now, |now, before| now * (now / before), |now, before| now + (now - before)];
        let mut best = None::<Point>;
        for guess in guesses.into_iter().take(if before.is_some() { guesses.len() } else { 1 }) {
            let entry = |at: usize| {
                Some(guess(x[at], before.unwrap_or(from).x[at])).filter(|entry| entry.is_finite()).unwrap_or(x[at])
            };
            let within = |at: usize, value: f64| problem.bounds.map_or(value, |bounds| bounds.clamp(at, value));
            let mut point = Point::at(
                (0..x.len()).map(|at| within(at, if at == variable { factor * x[at] } else { entry(at) })).collect(),
            );
            if point.x[variable] != factor * x[variable] {
                return Ok(None);
            }
            problem.evaluate(&mut point)?;
            best = best
                .into_iter()
                .chain(Some(point).filter(|point| point.value.is_finite()))
                .min_by(|a, b| a.value.total_cmp(&b.value));
        }
        let Some(mut point) = best else { return Ok(None) };
        let is_at_rest = point.is_usable() && descend(self.run, &mut point, Newton::without(variable), NEWTON_STEPS)?;
        let error = ROUNDING_MARGIN * self.run.problem.rounding(&point)?.value;
        Ok(Some(Rung { point, error, is_at_rest }))
    }

    /// The points ahead for as long as the objective is defined, or `None` if it turns up.
    fn ahead(&mut self, base: &Rung, ratio: f64) -> Halting<Option<Vec<Rung>>> {
        let mut rungs = vec![base.clone()];
        while rungs.len() <= POINTS_AHEAD || (rungs.len() <= MOST_AHEAD && is_gathering_pace(&rungs)) {
            let (last, before) = (&rungs[rungs.len() - 1], rungs.iter().nth_back(1));
            let Some(next) = self.rung(&last.point, before.map(|before| &before.point), ratio)? else { break };
            if rungs.iter().any(|earlier| next.is_above(earlier)) {
                // Where the others were not brought to rest, the valley has only been lost.
                let is_lost = !next.is_at_rest && rungs.len() > FEWEST_AHEAD;
                let has_plunged = base.point.value - last.point.value > base.point.value.abs();
                let is_settled = has_plunged || !(0..2).any(|back| is_gathering_pace(&rungs[..rungs.len() - back]));
                return Ok((is_lost && is_settled).then(|| rungs.split_off(1)));
            }
            rungs.push(next);
        }
        Ok(Some(rungs.split_off(1)))
    }

    fn leads_to_infinity(&mut self, base: &Rung) -> Halting<bool> {
        let is_open =
            self.run.problem.bounds.is_none_or(|bounds| bounds.is_open(self.variable, base.point.x[self.variable]));
        let ahead = if is_open { self.ahead(base, RATIO)? } else { None };
        let Some(ahead) = ahead.filter(|ahead| ahead.len() >= FEWEST_AHEAD) else { return Ok(false) };
        if ahead.iter().any(|rung| base.is_above(rung)) {
            return Ok(true);
        }
        // It is level ahead, which is a limit if it is higher behind with no hinge between, and a symmetry if not.
        let mut last = base.clone();
        for back in 0..POINTS_BEHIND {
            let Some(rung) = self.rung(&last.point, None, RATIO.powi(-(1 << (back - 1).max(0))))? else { break };
            if rung.is_above(base) || base.is_above(&rung) {
                let kinks = self.run.problem.objective.kinks(&ahead[0].point.x, &rung.point.x)?;
                return Ok(rung.is_above(base) && rung.is_at_rest && kinks.is_empty());
            }
            last = rung;
        }
        Ok(false)
    }

    fn leads_to_a_pole(&mut self, base: &Rung) -> Halting<bool> {
        let (size, mut rungs) = (base.point.x[self.variable].abs(), Vec::new());
        if size < UNDERFLOWING {
            for steps in [2, 1, 0] {
                rungs.extend(self.rung(&base.point, None, CLEAR_OF_UNDERFLOW * RATIO.powi(steps) / size)?);
            }
            rungs.retain(|rung| rung.point.value > base.point.value);
        } else {
            rungs = self.ahead(base, 1.0 / RATIO)?.unwrap_or_default();
        }
        let [.., far, middle, near] = &rungs[..] else { return Ok(false) };
        let values = [near, middle, far].map(|rung| rung.point.value);
        let error = rungs.iter().fold(0.0, |most, rung| rung.error.max(most));
        Ok(gains_undiminished(values) && values[2] - values[1] > 2.0 * error)
    }
}
