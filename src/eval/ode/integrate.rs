//! Chooses the steps, and keeps them for the derivatives.

use std::sync::Arc;

use super::equations::Equations;
use super::newton::{Newton, Span, StepMatrix, Worst};
use super::radau::{NODES, STAGES, TABLEAU};
use super::switches::{self, Modes, first_change};
use crate::error::Result;

/// Lengths of steps are rounded down to a power of 2 to this. Nearby parameters then have the very same steps.
const LENGTHS_PER_OCTAVE: f64 = 4.0;
/// The next step is this part of what the error predicts, and within these multiples of the last.
const SAFETY: f64 = 0.9;
const GROWTH: [f64; 2] = [0.05, 4.0];
const AFTER_DIVERGENCE: f64 = 0.25;
/// The first step is at most this part of the way to the first time. The steps that follow as it grows damp a fast
/// mode in the derivatives, even where the states themselves do not excite it.
const FIRST_STEP: f64 = 1.0 / 256.0;
/// Rates that read the time are looked at in at least this many steps, so that a pulse is not stepped over.
const FEWEST_FORCED_STEPS: f64 = 40.0;
/// Times that differ by no more than this part are the same but for rounding.
const SAME_TIME: f64 = 8.0 * f64::EPSILON;
/// Rates such as y/t or sqrt(t) are asked for here, and not at the very start.
const JUST_STARTED: f64 = 1e-150;
/// A switch that leaves a step with less than this part of the error allowed is not worth finding.
const IMMATERIAL: f64 = 1e-4;
/// A step towards a switch that depends on the states goes this part of the way, and the last part of a step is leapt.
const APPROACH: f64 = 0.999;
const LEAP: f64 = 1e-11;
/// So many switches with no step between them hold the states on a boundary, where they have no rate.
const CHATTERING: usize = 100;
/// Factoring a large matrix counts towards the limit as a step for every so many multiplications.
const MULTIPLICATIONS_FOR_A_STEP: f64 = 1e6;
/// The factored matrices of the steps are kept up to this many entries (128 MB).
const MOST_KEPT_ENTRIES: usize = 1 << 24;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    InitialValue,
    UndefinedRate,
    /// The step has shrunk to nothing.
    TooFast,
    TooManySteps,
    Chatter,
}

#[derive(Clone, Copy, Debug)]
pub struct Failure {
    pub cause: Cause,
    pub state: usize,
    pub value: f64,
    pub elapsed: f64,
}

#[derive(Clone, Copy)]
pub struct Step {
    pub span: Span,
    /// A step of no length crosses this switch. Its length has derivatives, which follow the switch as it moves.
    pub switch: Option<usize>,
    /// The times that have been passed when it starts.
    pub times_passed: usize,
}

pub struct Integrator {
    equations: Arc<Equations>,
    pub newton: Newton,
    by_time: Option<Modes>,
    by_state: Option<Modes>,
    pub is_solved: bool,
    pub steps: Vec<Step>,
    /// For each step, the states at its start and then their changes to each stage.
    values: Vec<f64>,
    matrices: Vec<Option<StepMatrix>>,
    kept_entries: usize,
    /// A row for each time that has been passed.
    pub outputs: Vec<f64>,
    /// Likewise of `noise`.
    pub rounding: Vec<f64>,
    pub failure: Option<Failure>,
    time: f64,
    state: Vec<f64>,
    /// The rounding that the states have gathered from their rates, in units of ε.
    noise: Vec<f64>,
    rates: Vec<f64>,
    changes: Vec<f64>,
    point: Vec<f64>,
}

/// Where a step ends.
struct End {
    time: f64,
    /// The switch whose new mode holds from that time on.
    switch: Option<usize>,
}

impl End {
    fn latest(&self) -> f64 {
        if self.switch.is_some() { self.time.next_down() } else { self.time }
    }
}

/// How long the next step is to be.
struct Pace {
    /// What the errors ask for.
    natural: f64,
    longest: f64,
    /// A shorter length, on the way to a switch that depends on the states.
    approach: Option<f64>,
    /// Whether such a switch lies within the natural length.
    is_locating: bool,
    /// Switches crossed since the last step.
    leaps: usize,
    /// The state with the largest error in the last attempt.
    worst: usize,
}

impl Pace {
    fn follow(&mut self, len: f64, error: f64) {
        let factor = if error.is_finite() { SAFETY * error.powf(-1.0 / (STAGES + 1) as f64) } else { AFTER_DIVERGENCE };
        let proposed = rounded_down(len * factor.clamp(GROWTH[0], GROWTH[1])).min(self.longest);
        // A good step that was cut short says little against the length that was planned.
        let was_cut_short = error <= 1.0 && GROWTH[1] * len < self.natural;
        self.natural = if was_cut_short { self.natural } else { proposed };
        self.is_locating &= self.approach.take().is_some();
        self.leaps = if error <= 1.0 { 0 } else { self.leaps };
    }
}

impl Integrator {
    pub fn new(equations: &Arc<Equations>) -> Result<Integrator> {
        let ([by_time, by_state], zeros) = (switches::modes(equations.switches.as_ref())?, vec![0.0; equations.states]);
        Ok(Integrator {
            equations: equations.clone(),
            newton: Newton::new(equations)?,
            by_time,
            by_state,
            is_solved: false,
            steps: Vec::new(),
            values: Vec::new(),
            matrices: Vec::new(),
            kept_entries: 0,
            outputs: Vec::new(),
            rounding: Vec::new(),
            failure: None,
            time: 0.0,
            changes: zeros.repeat(STAGES),
            state: zeros.clone(),
            noise: zeros.clone(),
            rates: zeros.clone(),
            point: zeros,
        })
    }

    /// Does nothing if the parameters are those of the last call.
    pub fn solve(&mut self, parameters: impl Iterator<Item = f64>) {
        for (known, given) in self.newton.parameters.iter_mut().zip(parameters) {
            self.is_solved &= known.to_bits() == given.to_bits();
            *known = given;
        }
        if !std::mem::replace(&mut self.is_solved, true) {
            self.steps.clear();
            self.values.clear();
            self.matrices.clear();
            self.outputs.clear();
            self.rounding.clear();
            self.noise.fill(0.0);
            (self.kept_entries, self.newton.multiplications) = (0, 0.0);
            self.failure = (self.integrate().err()).map(|(cause, state)| Failure {
                cause,
                state,
                value: self.state[state],
                elapsed: self.time,
            });
        }
    }

    /// The states at the start of a step, and their changes.
    pub fn values(&self, step: usize) -> (&[f64], &[f64]) {
        let states = self.state.len();
        self.values[step * (STAGES + 1) * states..][..(STAGES + 1) * states].split_at(states)
    }

    /// The matrix of a step at its solution, and where each state stands in it.
    pub fn matrix(&mut self, step: usize) -> (&StepMatrix, &[usize]) {
        if self.matrices[step].is_none() {
            let states = self.state.len();
            let (start, changes) = self.values[step * (STAGES + 1) * states..].split_at(states);
            self.newton.linearise(self.steps[step].span, start, changes);
            self.kept_entries += self.newton.matrix.len();
            self.matrices[step] = (self.kept_entries <= MOST_KEPT_ENTRIES).then(|| self.newton.matrix.clone());
        }
        (self.matrices[step].as_ref().unwrap_or(&self.newton.matrix), &self.newton.places)
    }

    pub fn times_passed(&self) -> usize {
        self.outputs.len() / self.state.len()
    }

    /// Records the states at the times that have been reached, and returns the next.
    fn next_time(&mut self) -> Option<f64> {
        while *self.equations.times.get(self.times_passed())? <= self.time {
            self.outputs.extend_from_slice(&self.state);
            self.rounding.extend_from_slice(&self.noise);
        }
        Some(self.equations.times[self.times_passed()])
    }

    fn integrate(&mut self) -> Result<(), (Cause, usize)> {
        let states = self.state.len();
        self.time = 0.0;
        self.state.copy_from_slice(&self.newton.parameters[..states]);
        if let Some(state) = self.state.iter().position(|value| !value.is_finite()) {
            return Err((Cause::InitialValue, state));
        }
        self.newton.peaks.iter_mut().zip(&self.state).for_each(|(peak, value)| *peak = value.abs());
        // A switch at the very start is still to come, so that it has a derivative.
        self.settle_modes(-JUST_STARTED);
        let whole = self.equations.times.last().copied().unwrap_or(0.0);
        let longest = if self.equations.reads_time { whole / FEWEST_FORCED_STEPS } else { whole };
        let first = self
            .equations
            .times
            .iter()
            .find(|&&time| FIRST_STEP * time > JUST_STARTED)
            .map_or(whole, |time| FIRST_STEP * time);
        let mut pace =
            Pace { natural: first.min(longest), longest, approach: None, is_locating: false, leaps: 0, worst: 0 };
        while let Some(next) = self.next_time() {
            let len = pace.approach.unwrap_or(pace.natural);
            if pace.leaps > CHATTERING {
                return Err((Cause::Chatter, pace.worst));
            } else if self.steps.len() + (self.newton.multiplications / MULTIPLICATIONS_FOR_A_STEP) as usize
                > self.equations.most_steps
            {
                return Err((Cause::TooManySteps, pace.worst));
            } else if len <= (SAME_TIME * self.time).max(JUST_STARTED) && len < next - self.time {
                return Err((Cause::TooFast, pace.worst));
            }
            let end = self.end(len, next);
            if end.time - self.time > JUST_STARTED {
                self.try_step(end, next, &mut pace)?;
            } else {
                self.time = end.time;
                self.pass(end);
            }
        }
        Ok(())
    }

    /// Takes the step, leaps a switch, or else shortens the pace.
    fn try_step(&mut self, end: End, next: f64, pace: &mut Pace) -> Result<(), (Cause, usize)> {
        let is_matrix_free = self.newton.is_wide;
        let mut span = Span { start: self.time, len: end.time - self.time, latest: end.latest(), is_matrix_free };
        self.newton.rates(&self.state, self.time.max(JUST_STARTED), &mut self.rates);
        if let Some(state) = self.rates.iter().position(|rate| !rate.is_finite()) {
            return Err((Cause::UndefinedRate, state));
        }
        let mut error;
        (error, pace.worst) = self.attempt(span);
        if error.is_infinite() && std::mem::take(&mut span.is_matrix_free) {
            (error, pace.worst) = self.attempt(span);
        }
        if (!pace.is_locating && error <= IMMATERIAL) || !self.crosses_a_switch(span) {
            pace.follow(span.len, error);
            if error <= 1.0 {
                self.accept(span, end);
            }
            return Ok(());
        }
        pace.is_locating = true;
        match (pace.approach.take(), self.switch_ahead(span)) {
            (_, Some((time, switch))) if time - self.time <= LEAP * pace.natural + 2.0 * SAME_TIME * time => {
                self.leap(time.min(next.next_down()), switch);
                (pace.is_locating, pace.leaps) = (false, pace.leaps + 1);
            }
            (None, Some((time, _))) => pace.approach = Some(APPROACH * (time - self.time)),
            _ if error.is_finite() => pace.approach = Some(span.len / 2.0),
            _ => pace.follow(span.len, error),
        }
        Ok(())
    }

    /// The end of a step of about this length: the way to the next time is shared out evenly, up to any switch.
    fn end(&mut self, len: f64, next: f64) -> End {
        let count = ((next - self.time) / len).ceil();
        let time = if count <= 1.0 { next } else { self.time + (next - self.time) / count };
        let (state, parameters) = (&self.state, &self.newton.parameters);
        let switch = (self.by_time.as_mut())
            .and_then(|modes| first_change(self.time, time, |time| modes.changed(state, time, parameters)));
        End { time: switch.map_or(time, |(time, _)| time), switch: switch.map(|(_, switch)| switch) }
    }

    /// Solves for `changes`, and gives their error.
    fn attempt(&mut self, span: Span) -> Worst {
        let states = self.state.len();
        for (stage, node) in NODES.into_iter().enumerate() {
            self.predict(node * span.len, span.len);
            self.changes[stage * states..][..states].copy_from_slice(&self.point);
        }
        if let Err(state) = self.newton.solve(span, &self.state, &mut self.changes) {
            return (f64::INFINITY, state);
        }
        let error = self.newton.error(span, &self.rates, &self.changes);
        // Even a step that is too long shows what size to hold a state to that starts from 0.
        let ends = self.state.iter().zip(&self.changes[(STAGES - 1) * states..]);
        for (peak, (start, change)) in self.newton.peaks.iter_mut().zip(ends) {
            *peak = if error.0 <= 1.0 || *peak == 0.0 { peak.max((start + change).abs()) } else { *peak };
        }
        error
    }

    /// Sets `point` to the change that is expected so far ahead, in a step of length `len`: by the polynomial of the
    /// step before, unless that would be carried too far.
    fn predict(&mut self, ahead: f64, len: f64) {
        let states = self.state.len();
        let Some(last) = self.steps.last().filter(|last| len <= 2.0 * GROWTH[1] * last.span.len) else {
            return self.point.fill(0.0);
        };
        let mut weights = TABLEAU.interpolation(1.0 + ahead / last.span.len);
        weights[STAGES - 1] -= 1.0;
        let changes = &self.values[self.values.len() - STAGES * states..];
        for (state, change) in self.point.iter_mut().enumerate() {
            *change = (0..STAGES).map(|stage| weights[stage] * changes[stage * states + state]).sum();
        }
    }

    fn crosses_a_switch(&mut self, span: Span) -> bool {
        let Some(modes) = &mut self.by_state else { return false };
        self.changes.chunks(self.state.len()).enumerate().any(|(stage, changes)| {
            self.point
                .iter_mut()
                .zip(self.state.iter().zip(changes))
                .for_each(|(point, (start, change))| *point = start + change);
            modes.changed(&self.point, span.time(stage), &self.newton.parameters).is_some()
        })
    }

    /// Sets `point` to the states at a time, if the rates stay as they are.
    fn drift(&mut self, time: f64) {
        let lines = self.state.iter().zip(&self.rates);
        self.point.iter_mut().zip(lines).for_each(|(point, (start, rate))| *point = start + (time - self.time) * rate);
    }

    /// When that would meet a switch that depends on the states.
    fn switch_ahead(&mut self, span: Span) -> Option<(f64, usize)> {
        let mut modes = self.by_state.take()?;
        let found = first_change(span.start, span.latest.max(span.start), |time| {
            self.drift(time);
            modes.changed(&self.point, time, &self.newton.parameters)
        });
        self.by_state = Some(modes);
        found
    }

    fn record(&mut self, span: Span, switch: Option<usize>) {
        self.steps.push(Step { span, switch, times_passed: self.times_passed() });
        self.matrices.push(None);
        self.values.extend(self.state.iter().chain(&self.changes));
    }

    fn cross(&mut self, switch: usize, latest: f64) {
        self.changes.fill(0.0);
        self.record(Span { start: self.time, len: 0.0, latest, is_matrix_free: false }, Some(switch));
    }

    fn accept(&mut self, span: Span, end: End) {
        self.record(span, None);
        let changes = &self.changes[(STAGES - 1) * self.state.len()..];
        for (state, (value, change)) in self.state.iter_mut().zip(changes).enumerate() {
            // An error is taken to fade as its state does.
            let kept = ((*value + change) / *value).abs().min(1.0);
            self.noise[state] = kept * self.noise[state] + self.newton.noise(state, span.len);
            *value += change;
        }
        self.time = end.time;
        self.pass(end);
    }

    /// Goes over into the modes that hold after the end of a step.
    fn pass(&mut self, end: End) {
        if let Some(switch) = end.switch {
            self.next_time();
            self.cross(switch, end.latest());
        }
        self.settle_modes(self.time);
    }

    /// Crosses a switch that is too close for another step.
    fn leap(&mut self, time: f64, switch: usize) {
        self.cross(switch, self.time);
        self.drift(time);
        self.state.copy_from_slice(&self.point);
        self.time = time;
        self.by_state.iter_mut().for_each(|modes| modes.settle(&self.state, time, &self.newton.parameters));
    }

    fn settle_modes(&mut self, time: f64) {
        self.by_time.iter_mut().for_each(|modes| modes.settle(&self.state, time, &self.newton.parameters));
        self.by_state.iter_mut().for_each(|modes| modes.settle(&self.state, time.max(0.0), &self.newton.parameters));
    }
}

fn rounded_down(len: f64) -> f64 {
    ((len.log2() * LENGTHS_PER_OCTAVE).floor() / LENGTHS_PER_OCTAVE).exp2()
}
