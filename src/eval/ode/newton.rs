//! The equations of one step, and Newton's method on them.
//!
//! The unknowns are the changes of the states from the start of the step to each stage. They are held stage by stage.

use std::sync::Arc;

use super::band::{Band, narrow_order};
use super::equations::Equations;
use super::radau::{ERROR_PER_DEFECT, NODES, STAGES, TABLEAU};
use crate::error::Result;
use crate::eval::machine::Machine;
use crate::eval::number::Number;
use crate::system::limits::ensure_memory;

/// The error allowed inside a step, relative to each state. At its end the error is about the 1.75th power of this.
pub const TOLERANCE: f64 = 1e-10;
/// A state is held to the tolerance down to this part of the largest size that it has had.
const FLOOR: f64 = 1e-5;
/// A state whose rate is a difference of large terms may err by this many times their rounding.
const NOISE_MARGIN: f64 = 100.0;
const MOST_ITERATIONS: usize = 12;
pub const MOST_MATRIX_FREE_ITERATIONS: usize = 40;
/// Where a state is coupled to one this far off in the matrix, factoring costs more than all those iterations.
const WIDE_BAND: usize = 12;
/// Corrections that no longer shrink are rounding if they are within this part of the error allowed.
const STAGNANT: f64 = 0.03;

#[derive(Clone, Copy)]
pub struct Span {
    pub start: f64,
    pub len: f64,
    /// The rates are evaluated no later than this, which keeps a switch at the end out of the step.
    pub latest: f64,
    /// Whether the identity stands in for the matrix of the step.
    pub is_matrix_free: bool,
}

impl Span {
    pub fn time(&self, stage: usize) -> f64 {
        (self.start + NODES[stage] * self.len).min(self.latest)
    }
}

/// The largest error as a multiple of what is allowed, and the state that has it.
pub type Worst = (f64, usize);

/// The derivative of a step's equations, factored.
#[derive(Clone, Default)]
pub struct StepMatrix(Band);

pub struct Newton {
    equations: Arc<Equations>,
    rates: Machine,
    rounding: Machine,
    jacobian: Machine,
    pub parameters: Vec<f64>,
    /// Where each state stands in the matrix.
    pub places: Vec<usize>,
    /// Whether steps are worth trying without the matrix, which succeeds unless they are stiff.
    pub is_wide: bool,
    /// Spent on factoring, since the caller last cleared it.
    pub multiplications: f64,
    /// The largest size of each state so far.
    pub peaks: Vec<f64>,
    /// For each state, the rounding of its rate in units of ε, and how fast it decays by itself.
    terms: Vec<f64>,
    decays: Vec<f64>,
    allowed: Vec<f64>,
    whole_jacobian: Vec<f64>,
    /// Stage, row, column and value.
    slopes: Vec<(usize, usize, usize, f64)>,
    pub matrix: StepMatrix,
    point: Vec<f64>,
    stage_rates: Vec<f64>,
    residual: Vec<f64>,
    reordered: Vec<f64>,
}

impl StepMatrix {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn solve<T: Number>(&self, transposed: bool, places: &[usize], right: &mut [T], reordered: &mut [T]) {
        for (stage, right) in right.chunks(places.len()).enumerate() {
            right.iter().zip(places).for_each(|(&entry, place)| reordered[place * STAGES + stage] = entry);
        }
        if transposed {
            self.0.solve_transposed(reordered)
        } else {
            self.0.solve(reordered)
        }
        for (stage, right) in right.chunks_mut(places.len()).enumerate() {
            right.iter_mut().zip(places).for_each(|(entry, place)| *entry = reordered[place * STAGES + stage]);
        }
    }
}

/// For each stage, the sum over the stages of `weight` times their entries.
pub fn combine_stages<T: Number>(weight: impl Fn(usize, usize) -> f64, entries: &[T], out: &mut [T]) {
    let states = entries.len() / STAGES;
    for state in 0..states {
        let own: [T; STAGES] = std::array::from_fn(|stage| entries[stage * states + state]);
        for stage in 0..STAGES {
            let first = own[0].scaled(weight(stage, 0));
            out[stage * states + state] =
                (1..STAGES).fold(first, |sum, other| sum + own[other].scaled(weight(stage, other)));
        }
    }
}

impl Newton {
    pub fn new(equations: &Arc<Equations>) -> Result<Newton> {
        let states = equations.states;
        ensure_memory(((STAGES * states) as f64).powi(2), "the steps of this ODE")?;
        let mut newton = Newton {
            equations: equations.clone(),
            rates: Machine::new(equations.rates.clone())?,
            rounding: Machine::new(equations.rounding.clone())?,
            jacobian: Machine::new(equations.jacobian.clone())?,
            parameters: vec![f64::NAN; equations.parameters],
            places: Vec::new(),
            is_wide: false,
            multiplications: 0.0,
            peaks: vec![0.0; states],
            terms: vec![0.0; states],
            decays: vec![0.0; states],
            allowed: vec![0.0; states],
            whole_jacobian: vec![0.0; states * states],
            slopes: Vec::new(),
            matrix: StepMatrix::default(),
            point: vec![f64::NAN; states],
            stage_rates: vec![0.0; STAGES * states],
            residual: vec![0.0; STAGES * states],
            reordered: vec![0.0; STAGES * states],
        };
        // Where everything is NaN, only the derivatives that are always 0 are 0.
        newton.differentiate(f64::NAN);
        newton.places = narrow_order(states, |row, column| newton.whole_jacobian[row * states + column] != 0.0);
        let is_far = |at: usize| newton.places[at / states].abs_diff(newton.places[at % states]) >= WIDE_BAND;
        newton.is_wide = (0..states * states).any(|at| newton.whole_jacobian[at] != 0.0 && is_far(at));
        Ok(newton)
    }

    pub fn rates(&mut self, state: &[f64], time: f64, out: &mut [f64]) {
        self.rates.run(&[state, &[time], &self.parameters], &mut [out]);
    }

    /// The Jacobian at `point`.
    fn differentiate(&mut self, time: f64) {
        let states = self.point.len();
        if self.equations.has_whole_jacobian {
            return self.jacobian.run(&[&self.point, &[time], &self.parameters], &mut [&mut self.whole_jacobian]);
        }
        let (unit, slopes) = (&mut self.reordered[..states], &mut self.residual[..states]);
        for column in 0..states {
            unit.iter_mut().enumerate().for_each(|(state, entry)| *entry = f64::from(state == column));
            self.jacobian.run(&[&self.point, &[time], &self.parameters, unit], &mut [slopes]);
            slopes.iter().enumerate().for_each(|(row, &slope)| self.whole_jacobian[row * states + column] = slope);
        }
    }

    fn move_to(&mut self, start: &[f64], changes: &[f64], stage: usize) {
        let changes = &changes[stage * start.len()..];
        self.point
            .iter_mut()
            .zip(start.iter().zip(changes))
            .for_each(|(point, (start, change))| *point = start + change);
    }

    /// Sets `matrix` for these changes.
    pub fn linearise(&mut self, span: Span, start: &[f64], changes: &[f64]) {
        let (states, mut reach, tableau) = (start.len(), [0; 2], &*TABLEAU);
        self.slopes.clear();
        self.decays.fill(0.0);
        for stage in 0..STAGES {
            self.move_to(start, changes, stage);
            self.differentiate(span.time(stage));
            for (row, slopes) in self.whole_jacobian.chunks(states).enumerate() {
                // The infinite slope of a root at 0 is left out, as it is in the chain rule.
                for (column, &slope) in
                    slopes.iter().enumerate().filter(|(_, slope)| **slope != 0.0 && slope.is_finite())
                {
                    self.decays[row] += if row == column { slope.abs() / STAGES as f64 } else { 0.0 };
                    let (row, column) = (self.places[row], self.places[column]);
                    reach = [reach[0].max(row.saturating_sub(column)), reach[1].max(column.saturating_sub(row))];
                    self.slopes.push((stage, row, column, slope));
                }
            }
        }
        let band = &mut self.matrix.0;
        band.reset(STAGES * states, reach.map(|reach| STAGES * (reach + 1) - 1));
        for &(stage, row, column, slope) in &self.slopes {
            for (other, weights) in tableau.matrix.iter().enumerate() {
                band.row_from(row * STAGES + other, column * STAGES + stage)[0] -= span.len * weights[stage] * slope;
            }
        }
        self.multiplications += band.factor();
    }

    /// What the rounding of its rate does to a state in the step at hand, in units of ε.
    pub fn noise(&self, state: usize, len: f64) -> f64 {
        Some(len * self.terms[state] / (1.0 + len * self.decays[state]))
            .filter(|noise| noise.is_finite())
            .unwrap_or(0.0)
    }

    /// The errors that are allowed for these changes.
    fn allow(&mut self, len: f64, start: &[f64], changes: &[f64]) {
        for (state, (start, change)) in start.iter().zip(&changes[(STAGES - 1) * start.len()..]).enumerate() {
            let size = start.abs().max((start + change).abs()).max(FLOOR * self.peaks[state]);
            self.allowed[state] =
                TOLERANCE * size + NOISE_MARGIN * f64::EPSILON * self.noise(state, len) + f64::MIN_POSITIVE;
        }
    }

    fn worst(&self, errors: &[f64]) -> Worst {
        let mut worst = (0.0, 0);
        for errors in errors.chunks(self.allowed.len()) {
            for (state, (error, allowed)) in errors.iter().zip(&self.allowed).enumerate() {
                match error.abs() / allowed {
                    ratio if ratio.is_nan() => return (f64::INFINITY, state),
                    ratio if ratio > worst.0 => worst = (ratio, state),
                    _ => {}
                }
            }
        }
        worst
    }

    fn precondition(&mut self, span: Span) {
        if !span.is_matrix_free {
            self.matrix.solve(false, &self.places, &mut self.residual, &mut self.reordered);
        }
    }

    /// Improves the guess in `changes` down to rounding, or else returns the state that is most at fault.
    pub fn solve(&mut self, span: Span, start: &[f64], changes: &mut [f64]) -> Result<(), usize> {
        let (states, tableau, mut before) = (start.len(), &*TABLEAU, (f64::INFINITY, 0));
        if span.is_matrix_free {
            self.decays.fill(0.0)
        } else {
            self.linearise(span, start, changes)
        }
        self.rounding.run(&[start, &[span.time(0)], &self.parameters], &mut [&mut self.terms]);
        for iteration in 0..if span.is_matrix_free { MOST_MATRIX_FREE_ITERATIONS } else { MOST_ITERATIONS } {
            for stage in 0..STAGES {
                self.move_to(start, changes, stage);
                let out = &mut self.stage_rates[stage * states..][..states];
                self.rates.run(&[&self.point, &[span.time(stage)], &self.parameters], &mut [out]);
                if let Some(state) = out.iter().position(|rate| !rate.is_finite()) {
                    return Err(state);
                }
            }
            combine_stages(|stage, other| tableau.matrix[stage][other], &self.stage_rates, &mut self.residual);
            self.residual
                .iter_mut()
                .zip(&*changes)
                .for_each(|(residual, change)| *residual = span.len * *residual - change);
            self.precondition(span);
            changes.iter_mut().zip(&self.residual).for_each(|(change, correction)| *change += correction);
            self.allow(span.len, start, changes);
            let (size, state) = self.worst(&self.residual);
            let left = if iteration == 0 { size } else { size * (size / before.0).min(1.0) };
            // Without the matrix, slow progress is no sign of rounding.
            let is_stagnant = size <= STAGNANT && size >= before.0 * if span.is_matrix_free { 1.0 } else { 0.5 };
            if left <= f64::EPSILON / TOLERANCE || is_stagnant {
                return Ok(());
            }
            // A state that starts at 0 and is fed through others takes an iteration for each to appear.
            if size.is_infinite() || (size >= before.0 && state == before.1 && iteration > 1) {
                return Err(state);
            }
            before = (size, state);
        }
        Err(before.1)
    }

    /// The error of the step just solved, from how far the polynomial's slope at the start is from the rates there.
    /// The step's matrix damps the stiff components of that, as the step itself does.
    pub fn error(&mut self, span: Span, start_rates: &[f64], changes: &[f64]) -> Worst {
        let (states, slopes) = (start_rates.len(), &TABLEAU.first_slope);
        for (state, rate) in start_rates.iter().enumerate() {
            let slope: f64 = (0..STAGES).map(|stage| slopes[stage] * changes[stage * states + state]).sum();
            (0..STAGES)
                .for_each(|stage| self.residual[stage * states + state] = ERROR_PER_DEFECT * (span.len * rate - slope));
        }
        self.precondition(span);
        self.worst(&self.residual)
    }
}
