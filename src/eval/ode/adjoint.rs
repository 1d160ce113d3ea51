//! The steps that were taken, backwards: each has a multiplier for every stage, and one for the switch that it crosses.

use super::integrate::{Integrator, Step};
use super::newton::{MOST_MATRIX_FREE_ITERATIONS, combine_stages};
use super::radau::{NODES, STAGES, TABLEAU};
use super::sensitivity::{Sensitivity, add_to, dot, iterations, stage_time, stretch, times, zeros};
use crate::eval::number::Number;

/// A correction of this part of the multipliers is rounding, and one of this many times the first shows divergence.
const CONVERGED: f64 = 4.0 * f64::EPSILON;
const DIVERGED: f64 = 100.0;

/// Counts the iterations on one step. If it was solved without its matrix, that is tried here too, though not on dual
/// numbers, whose iterations cost more than the matrix does.
struct Rounds {
    with_matrix: usize,
    without: usize,
    first_size: Option<f64>,
}

impl Rounds {
    fn new<T: Number>(step: &Step) -> Rounds {
        let is_matrix_free = step.span.is_matrix_free && T::ORDER == 0;
        // One more undoes the rounding of any iterations that diverged.
        let with_matrix = iterations(step, T::ORDER + 1) + usize::from(is_matrix_free);
        Rounds { with_matrix, without: if is_matrix_free { MOST_MATRIX_FREE_ITERATIONS } else { 0 }, first_size: None }
    }

    /// Counts a round with this residual, and says whether it is to be solved with the matrix or taken as it is.
    fn needs_matrix<T: Number>(&mut self, residual: &[T], multipliers: &[T]) -> bool {
        if self.without > 0 {
            let [size, whole] =
                [residual, multipliers].map(|all| all.iter().map(|entry| entry.real().abs()).sum::<f64>());
            if size <= DIVERGED * *self.first_size.get_or_insert(size) {
                self.without -= 1;
                self.with_matrix *= usize::from(size > CONVERGED * whole);
                return false;
            }
            self.without = 0;
        }
        self.with_matrix -= 1;
        true
    }
}

/// The adjoints between two steps, and the working memory of one.
struct Adjoint<T> {
    state: Vec<T>,
    time: T,
    /// The shares of the step at hand in the adjoints of the parameters, and of the times of its start and its end.
    parameters: Vec<T>,
    ends: [T; 2],
    multipliers: Vec<T>,
    blended: Vec<T>,
    seeds: Vec<T>,
}

fn add_multiple<T: Number>(totals: &mut [T], factor: T, terms: &[T]) {
    totals.iter_mut().zip(terms).for_each(|(total, &term)| *total = *total + times(factor, term));
}

impl<T: Number> Sensitivity<T> {
    /// The gradient of the states times `weights`, by the parameters.
    pub fn adjoint(&mut self, integrator: &mut Integrator, parameters: &[T], weights: &[T], out: &mut [T]) {
        let (states, mut passed, zero) = (self.residual.len() / STAGES, integrator.times_passed(), T::constant(0.0));
        if !weights[passed * states..].iter().all(|weight| weight.is_nothing()) {
            return out.fill(T::with_unknown_slope(f64::NAN));
        }
        self.follow(integrator, parameters);
        out.fill(zero);
        let ([multipliers, blended, seeds], state) = ([(); 3].map(|()| zeros(STAGES * states)), zeros(states));
        let mut adjoint =
            Adjoint { state, time: zero, parameters: out.to_vec(), ends: [zero; 2], multipliers, blended, seeds };
        for number in (0..integrator.steps.len()).rev() {
            let before = integrator.steps[number].times_passed;
            weights[before * states..passed * states].chunks(states).for_each(|row| add_to(&mut adjoint.state, row));
            self.step_back(integrator, number, parameters, &mut adjoint);
            add_to(out, &adjoint.parameters);
            passed = before;
        }
        weights[..passed * states].chunks(states).for_each(|row| add_to(&mut adjoint.state, row));
        add_to(out, &adjoint.state);
    }

    /// Takes the adjoints of the states and the time from the end of a step to its start.
    fn step_back(&mut self, integrator: &mut Integrator, number: usize, parameters: &[T], adjoint: &mut Adjoint<T>) {
        let (step, zero, states) = (integrator.steps[number], T::constant(0.0), adjoint.state.len());
        let (last, mut rounds) = ((STAGES - 1) * states, Rounds::new::<T>(&step));
        if let Some((switch, gaps)) = step.switch.zip(self.gaps.as_mut()) {
            let end = &self.stages[number * STAGES * states + last..][..states];
            gaps.run_for(switch, end, stage_time(&step, self.shifts[number], STAGES - 1), parameters);
        }
        // It has none if nothing says how the switch moves.
        let mut of_switch = None;
        adjoint.multipliers.fill(zero);
        self.residual.fill(zero);
        while rounds.with_matrix > 0 {
            add_to(&mut self.residual[last..], &adjoint.state);
            if let Some((multiplier, gaps)) = of_switch.zip(self.gaps.as_ref()) {
                add_multiple(&mut self.residual[last..], multiplier, &gaps.by_state);
            }
            if rounds.needs_matrix(&self.residual, &adjoint.multipliers) {
                let (matrix, places) = integrator.matrix(number);
                matrix.solve(true, places, &mut self.residual, &mut self.reordered);
            }
            add_to(&mut adjoint.multipliers, &self.residual);
            self.pull_back(integrator, number, parameters, adjoint);
            if let Some(gaps) = self.gaps.as_ref().filter(|_| step.switch.is_some())
                && let Some(speed) = gaps.speed(&self.pullback.values)
            {
                let multiplier = of_switch.unwrap_or(zero);
                let imbalance = adjoint.time + adjoint.ends[1] + times(multiplier, gaps.by_time[0]);
                of_switch = Some(multiplier - imbalance.scaled(1.0 / speed));
            }
        }
        let ends_with_its_start = step.switch.is_some() && of_switch.is_none();
        adjoint.time = adjoint.ends[0] + if ends_with_its_start { adjoint.time + adjoint.ends[1] } else { zero };
        if let Some((multiplier, gaps)) = of_switch.zip(self.gaps.as_ref()) {
            add_multiple(&mut adjoint.parameters, multiplier, &gaps.by_parameters);
        }
        // This equals the adjoint plus what the rates pull back, which cancels in a stiff system.
        adjoint.state.fill(zero);
        adjoint.multipliers.chunks(states).for_each(|stage| add_to(&mut adjoint.state, stage));
    }

    /// Passes the multipliers back through the rates: to the parameters, the times, and the stages' residual.
    fn pull_back(&mut self, integrator: &Integrator, number: usize, parameters: &[T], adjoint: &mut Adjoint<T>) {
        let (step, shifts, states, tableau) =
            (integrator.steps[number], self.shifts[number], adjoint.state.len(), &*TABLEAU);
        let is_shifted = integrator.steps[number.saturating_sub(1)..=number].iter().any(|step| step.switch.is_some());
        combine_stages(|stage, other| tableau.matrix[other][stage], &adjoint.multipliers, &mut adjoint.blended);
        adjoint.seeds.copy_from_slice(&adjoint.blended);
        stretch(&step, shifts, &mut adjoint.seeds);
        adjoint.parameters.fill(T::constant(0.0));
        adjoint.ends = [T::constant(0.0); 2];
        for (stage, state) in self.stages[number * STAGES * states..].chunks(states).take(STAGES).enumerate() {
            let (pullback, own) = (&mut self.pullback, stage * states..(stage + 1) * states);
            pullback.run(state, stage_time(&step, shifts, stage), parameters, &adjoint.seeds[own.clone()]);
            add_to(&mut adjoint.parameters, &pullback.by_parameters);
            for (at, &pulled) in own.clone().zip(&pullback.by_state) {
                self.residual[at] = pulled - adjoint.multipliers[at];
            }
            if is_shifted {
                let (by_len, [by_time]) = (dot(&adjoint.blended[own], &pullback.values), pullback.by_time);
                let by_end = by_len + by_time.scaled(NODES[stage]);
                adjoint.ends = [adjoint.ends[0] + by_time - by_end, adjoint.ends[1] + by_end];
            }
        }
    }
}
