//! One step of a method, as its checks see it, and the same step with its rounding redone.

use super::noise::Noise;
use super::points::Sampler;
use super::sides::{Check, Comparison, Sides};
use crate::compile::{MethodProgram, Operator};
use crate::error::Result;
use crate::eval::Evaluator;
use crate::linalg::{lu, vector};
use crate::method::{FileRule, States, answer_from_objective, step_inputs};
use crate::solve::{Controls, Counts, Form, Inverse, Rule, Step};

/// A step's inputs are accurate if their rounding is at most this part of its curvature.
const ACCURATE: f64 = 1e-7;

pub struct StepInputs<'a> {
    pub step: Step<'a>,
    /// H0.
    pub inverse: &'a mut Inverse,
    pub states: &'a States,
    /// At x0 and x1.
    pub noise: [&'a Noise; 2],
    /// The diagonal that H began as. Updates may cancel it, but its rounding stays.
    pub diagonal: &'a [f64],
}

impl StepInputs<'_> {
    /// Whether the step is long enough, beside the rounding in f and g, for a faulty formula to show.
    pub fn is_accurate(&self) -> bool {
        let Step { s, y, g0, .. } = self.step;
        let weighted = |change: &[f64]| vector::sum(s.len(), |at| (s[at] * change[at]).abs());
        let size = if weighted(y) > 0.0 { weighted(y) } else { weighted(g0) };
        self.noise.iter().map(|noise| noise.value + noise.along(s)).sum::<f64>() <= ACCURATE * size
    }
}

/// Changes numbers by about their rounding, in a different pattern each time.
struct Perturber {
    pattern: u64,
    /// The relative rounding of a sum over the variables, which moves a whole vector one way.
    shared: f64,
}

impl Perturber {
    fn perturb(&mut self, entries: &mut [f64], noise: impl Fn(usize) -> f64 + Sync) {
        self.pattern += 1;
        let (pattern, shared) = (self.pattern, self.shared * vector::scatter(self.pattern, usize::MAX));
        vector::update(entries, |at, entry| {
            entry + shared * entry + vector::scatter(pattern, at) * (2.0 * f64::EPSILON * entry.abs() + noise(at))
        });
    }

    fn perturbed(&mut self, entries: &[f64], noise: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
        let mut entries = entries.to_vec();
        self.perturb(&mut entries, noise);
        entries
    }
}

/// What is worked out of a check.
enum Pass {
    Plain,
    Perturbed(Perturber),
    /// The bounds on the rounding in the check's own arithmetic.
    Bounds,
}

/// A method, compiled with its checks, on a model.
pub struct Checker<'a> {
    pub program: &'a MethodProgram,
    pub sampler: &'a Sampler<'a>,
    pub controls: &'a Controls,
    rule: FileRule,
    checks: Vec<Check>,
}

impl<'a> Checker<'a> {
    pub fn new(program: &'a MethodProgram, sampler: &'a Sampler<'a>, controls: &'a Controls) -> Result<Checker<'a>> {
        let checks = program.checks.iter().map(Check::new).collect::<Result<_>>()?;
        Ok(Checker { program, sampler, controls, rule: FileRule::new(program)?, checks })
    }

    pub fn new_inverse(&self, diagonal: &[f64]) -> Inverse {
        let form = Form::asked_for(self.controls, diagonal.len(), self.program.needs_dense());
        Inverse::new(self.controls, diagonal.len(), form, Some(diagonal.into()))
    }

    /// A check's sides, with the rounding seen in at least `trials[0]` perturbed steps, and in up to `trials[1]` while
    /// the sides differ.
    pub fn compare(
        &mut self,
        check: usize,
        inputs: &mut StepInputs,
        objective: &mut Evaluator,
        trials: [u64; 2],
    ) -> Comparison {
        let mut comparison = Comparison::new(self.sides(check, inputs, objective, Pass::Plain), inputs.step.s.len());
        for trial in 0..trials[1] {
            if trial >= trials[0] && comparison.agrees() {
                break;
            }
            comparison.absorb(&self.perturbed_sides(check, inputs, objective, trial));
        }
        if !comparison.agrees() {
            comparison.allow(&self.sides(check, inputs, objective, Pass::Bounds));
        }
        comparison
    }

    fn perturbed_sides(
        &mut self,
        check: usize,
        inputs: &mut StepInputs,
        objective: &mut Evaluator,
        trial: u64,
    ) -> Sides {
        let (step, [before, after]) = (inputs.step, inputs.noise);
        let mut perturber = Perturber { pattern: trial << 12, shared: 0.0 };
        let [x0, x1] = [step.x0, step.x1].map(|x| {
            let mut x = perturber.perturbed(x, |_| 0.0);
            x.iter_mut().enumerate().for_each(|(at, x)| *x = self.sampler.clamp(at, *x));
            x
        });
        perturber.shared = f64::EPSILON * (step.s.len() as f64).sqrt();
        let g0 = perturber.perturbed(step.g0, |at| before.gradient[at]);
        let g1 = perturber.perturbed(step.g1, |at| after.gradient[at]);
        let g_prev = perturber.perturbed(step.g_prev, |at| before.gradient[at]);
        let [y, y_prev] =
            [step.y, step.y_prev].map(|y| perturber.perturbed(y, |at| before.gradient[at] + after.gradient[at]));
        // `s` is a difference of rounded points, and so is alpha·d only to their last digits.
        let d = perturber.perturbed(step.d, |at| f64::EPSILON * step.x1[at].abs() / step.alpha);
        let [s, s_prev] = [step.s, step.s_prev].map(|s| perturber.perturbed(s, |_| 0.0));
        // The values move apart in one trial and together in the next, so that both are sure to be seen.
        let sign = if trial.is_multiple_of(2) { -1.0 } else { 1.0 };
        let f0 = step.f0 + before.value.max(f64::EPSILON * step.f0.abs());
        let f1 = step.f1 + sign * after.value.max(f64::EPSILON * step.f1.abs());
        let f_prev = step.f_prev + sign * before.value.max(f64::EPSILON * step.f_prev.abs());
        let (x0, x1, g0, g1, s, y, d, s_prev, y_prev) = (&x0, &x1, &g0, &g1, &s, &y, &d, &s_prev, &y_prev);
        let step = Step { x0, x1, f0, f1, g0, g1, s, y, d, s_prev, y_prev, f_prev, g_prev: &g_prev, ..step };
        let states = &mut inputs.states.clone();
        states.values.iter_mut().for_each(|state| perturber.perturb(state, |_| 0.0));
        let inputs = &mut StepInputs { step, inverse: inputs.inverse, states, ..*inputs };
        self.sides(check, inputs, objective, Pass::Perturbed(perturber))
    }

    fn sides(&mut self, check: usize, inputs: &mut StepInputs, objective: &mut Evaluator, pass: Pass) -> Sides {
        let wants_bounds = matches!(pass, Pass::Bounds);
        let mut perturber = if let Pass::Perturbed(perturber) = pass { Some(perturber) } else { None };
        let (step, before, states, rule) = (&inputs.step, &mut *inputs.inverse, inputs.states, &mut self.rule);
        let mut updated: Option<Inverse> = None;
        let mut answer = |operator: usize, arguments: &[&[f64]], out: &mut [f64]| match Operator::numbered(operator) {
            Operator::Hessian { after } | Operator::Tensor { after } => {
                // The evaluator keeps a failure for the end of the check.
                answer_from_objective(objective, if after { step.x1 } else { step.x0 }, arguments, out).ok();
            }
            operator @ (Operator::Inverse { after } | Operator::Approximation { after }) => {
                let perturbed =
                    perturber.as_mut().zip(arguments.first()).map(|(perturber, v)| perturber.perturbed(v, |_| 0.0));
                let argument = perturbed.as_deref().or(arguments.first().copied());
                let mut update = || {
                    let (mut inverse, mut direction) = (before.clone(), vec![0.0; step.s.len()]);
                    inverse.begin_step();
                    rule.states.clone_from(states);
                    rule.after_step(step, &mut inverse, objective, &mut Counts::default(), &mut direction).ok();
                    inverse
                };
                let (inverse, earlier) = if after {
                    (updated.get_or_insert_with(&mut update), Some(&mut *before))
                } else {
                    (&mut *before, None)
                };
                let matrix =
                    Approximation { inverse, earlier, diagonal: inputs.diagonal, perturber: perturber.as_mut() };
                match operator {
                    Operator::Inverse { .. } => matrix.times(argument, out),
                    _ => matrix.solve(argument, out),
                }
            }
        };
        let mut numbers = [0.0; 6];
        self.checks[check].run(wants_bounds, &step_inputs(step, states, &mut numbers), &mut answer)
    }
}

/// H0 or H1, with its rounding redone if there is a perturber.
struct Approximation<'a> {
    inverse: &'a mut Inverse,
    /// H0, if this is H1.
    earlier: Option<&'a mut Inverse>,
    diagonal: &'a [f64],
    perturber: Option<&'a mut Perturber>,
}

impl Approximation<'_> {
    /// H times a vector, or H itself.
    fn times(self, vector: Option<&[f64]>, out: &mut [f64]) {
        let apply = |inverse: &mut Inverse, out: &mut [f64]| match vector {
            Some(vector) => inverse.times(1.0, vector, out),
            None => inverse.write_matrix(out),
        };
        apply(self.inverse, out);
        let Some(perturber) = self.perturber else { return };
        // H is a sum, with the rounding of its largest terms: what it began as, and what it was a step ago.
        let (diagonal, side, mut earlier) = (self.diagonal, self.diagonal.len(), vec![0.0; out.len()]);
        self.earlier.into_iter().for_each(|inverse| apply(inverse, &mut earlier));
        let initial = |at: usize| match vector {
            Some(vector) => diagonal[at] * vector[at].abs(),
            None => f64::from(at / side == at % side) * diagonal[at % side],
        };
        perturber.perturb(out, |at| f64::EPSILON * (initial(at) + earlier[at].abs()));
    }

    /// B times a vector, or B itself. Its rounding is that of H, magnified by the condition number.
    fn solve(self, vector: Option<&[f64]>, out: &mut [f64]) {
        if vector.is_some() && !self.inverse.is_dense() {
            return self.inverse.solve(vector, out);
        }
        let mut matrix = vec![0.0; self.diagonal.len().pow(2)];
        self.times(None, &mut matrix);
        lu::apply_inverse(&matrix, vector, out);
    }
}
