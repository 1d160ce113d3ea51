//! One step of a method, as its checks see it, and the same step with its rounding redone.

use super::noise::Noise;
use super::points::Sampler;
use super::sides::{Comparison, Sides, entry_count};
use crate::compile::{MethodProgram, Operator};
use crate::error::Result;
use crate::eval::Evaluator;
use crate::eval::Machine;
use crate::linalg::vector;
use crate::method::{FileRule, answer_from_objective, step_inputs};
use crate::solve::{Controls, Counts, Inverse, Rule, Step};

/// A step's inputs are accurate if their rounding is at most this part of its curvature.
const ACCURATE: f64 = 1e-7;

pub struct Scene<'a> {
    pub step: Step<'a>,
    /// H0.
    pub inverse: &'a mut Inverse,
    /// At x0 and x1.
    pub noise: [&'a Noise; 2],
    /// The diagonal that H began as. Updates may cancel it, but its rounding stays.
    pub diagonal: &'a [f64],
}

impl Scene<'_> {
    /// Whether the step is long enough, beside the rounding in f and g, for a faulty formula to show.
    pub fn is_accurate(&self) -> bool {
        let Step { s, y, g0, .. } = self.step;
        let weighted = |change: &[f64]| vector::sum(s.len(), |at| (s[at] * change[at]).abs());
        let size = if weighted(y) > 0.0 { weighted(y) } else { weighted(g0) };
        self.noise.iter().map(|noise| noise.value + noise.along(s)).sum::<f64>() <= ACCURATE * size
    }
}

/// Changes numbers by about their rounding, in a different pattern each time.
struct Shaker {
    pattern: u64,
    /// The relative rounding of a sum over the variables, which moves a whole vector one way.
    shared: f64,
}

impl Shaker {
    fn shake(&mut self, entries: &mut [f64], noise: impl Fn(usize) -> f64 + Sync) {
        self.pattern += 1;
        let (pattern, shared) = (self.pattern, self.shared * vector::scatter(self.pattern, usize::MAX));
        vector::update(entries, |at, entry| {
            entry + shared * entry + vector::scatter(pattern, at) * (2.0 * f64::EPSILON * entry.abs() + noise(at))
        });
    }

    fn shaken(&mut self, entries: &[f64], noise: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
        let mut entries = entries.to_vec();
        self.shake(&mut entries, noise);
        entries
    }
}

/// A method, compiled with its checks, on a model.
pub struct Bench<'a> {
    pub program: &'a MethodProgram,
    pub sampler: &'a Sampler<'a>,
    pub controls: &'a Controls,
    rule: FileRule,
    /// For each check, with the entries on a side.
    machines: Vec<(Machine, usize)>,
}

impl<'a> Bench<'a> {
    pub fn new(program: &'a MethodProgram, sampler: &'a Sampler<'a>, controls: &'a Controls) -> Result<Bench<'a>> {
        let machines = program.checks.iter().map(|check| Ok((Machine::new(check.plan.clone())?, entry_count(check)?)));
        Ok(Bench {
            program,
            sampler,
            controls,
            rule: FileRule::new(program)?,
            machines: machines.collect::<Result<_>>()?,
        })
    }

    pub fn new_inverse(&self, diagonal: &[f64]) -> Inverse {
        Inverse::new(self.controls, diagonal.len(), self.program.needs_dense, Some(diagonal.into()))
    }

    /// A check's sides, with the rounding seen in at least `trials[0]` shaken steps, and in up to `trials[1]` while
    /// the sides differ.
    pub fn compare(
        &mut self,
        check: usize,
        scene: &mut Scene,
        objective: &mut Evaluator,
        trials: [u64; 2],
    ) -> Comparison {
        let mut comparison = Comparison::new(self.sides(check, scene, objective, None), scene.step.s.len());
        for trial in 0..trials[1] {
            if trial >= trials[0] && comparison.agrees() {
                break;
            }
            comparison.absorb(&self.shaken_sides(check, scene, objective, trial));
        }
        comparison
    }

    fn shaken_sides(&mut self, check: usize, scene: &mut Scene, objective: &mut Evaluator, trial: u64) -> Sides {
        let (step, [before, after]) = (scene.step, scene.noise);
        let mut shaker = Shaker { pattern: trial << 12, shared: 0.0 };
        let [x0, x1] = [step.x0, step.x1].map(|x| {
            let mut x = shaker.shaken(x, |_| 0.0);
            x.iter_mut().enumerate().for_each(|(at, x)| *x = self.sampler.clamp(at, *x));
            x
        });
        shaker.shared = f64::EPSILON * (step.s.len() as f64).sqrt();
        let g0 = shaker.shaken(step.g0, |at| before.gradient[at]);
        let g1 = shaker.shaken(step.g1, |at| after.gradient[at]);
        let [y, y_prev] =
            [step.y, step.y_prev].map(|y| shaker.shaken(y, |at| before.gradient[at] + after.gradient[at]));
        // `s` is a difference of rounded points, and so is alpha·d only to their last digits.
        let d = shaker.shaken(step.d, |at| f64::EPSILON * step.x1[at].abs() / step.alpha);
        let [s, s_prev] = [step.s, step.s_prev].map(|s| shaker.shaken(s, |_| 0.0));
        // The values move apart in one trial and together in the next, so that both are sure to be seen.
        let sign = if trial.is_multiple_of(2) { -1.0 } else { 1.0 };
        let f0 = step.f0 + before.value.max(f64::EPSILON * step.f0.abs());
        let f1 = step.f1 + sign * after.value.max(f64::EPSILON * step.f1.abs());
        let (x0, x1, g0, g1, s, y, d, s_prev, y_prev) = (&x0, &x1, &g0, &g1, &s, &y, &d, &s_prev, &y_prev);
        let step = Step { x0, x1, f0, f1, g0, g1, s, y, d, s_prev, y_prev, ..step };
        self.sides(check, &mut Scene { step, inverse: scene.inverse, ..*scene }, objective, Some(shaker))
    }

    fn sides(
        &mut self,
        check: usize,
        scene: &mut Scene,
        objective: &mut Evaluator,
        mut shaker: Option<Shaker>,
    ) -> Sides {
        let ((machine, len), rule) = (&mut self.machines[check], &mut self.rule);
        let (step, before, diagonal) = (&scene.step, &mut *scene.inverse, scene.diagonal);
        let mut updated: Option<Inverse> = None;
        let mut answer = |operator: usize, arguments: &[&[f64]], out: &mut [f64]| match Operator::ALL[operator] {
            Operator::Hessian { after } | Operator::Tensor { after } => {
                // The evaluator keeps a failure for the end of the check.
                answer_from_objective(objective, if after { step.x1 } else { step.x0 }, arguments, out).ok();
            }
            Operator::Inverse { after } => {
                let shaken = shaker.as_mut().zip(arguments.first()).map(|(shaker, v)| shaker.shaken(v, |_| 0.0));
                let argument = shaken.as_deref().or(arguments.first().copied());
                let mut earlier = Vec::new();
                if after {
                    let inverse = updated.get_or_insert_with(|| {
                        let (mut inverse, mut direction) = (before.clone(), vec![0.0; step.s.len()]);
                        inverse.begin_step();
                        rule.after_step(step, &mut inverse, objective, &mut Counts::default(), &mut direction).ok();
                        inverse
                    });
                    apply(inverse, argument, out);
                    if shaker.is_some() {
                        earlier.resize(out.len(), 0.0);
                        apply(before, argument, &mut earlier);
                    }
                } else {
                    apply(before, argument, out);
                }
                // H is a sum, with the rounding of its largest terms: what it began as, and what it was a step ago.
                let side = diagonal.len();
                let initial = |at: usize| match argument {
                    Some(vector) => diagonal[at] * vector[at].abs(),
                    None => f64::from(at / side == at % side) * diagonal[at % side],
                };
                if let Some(shaker) = &mut shaker {
                    shaker.shake(out, |at| f64::EPSILON * (initial(at) + earlier.get(at).map_or(0.0, |v| v.abs())));
                }
            }
        };
        let (mut left, mut right, mut numbers) = (vec![0.0; *len], vec![0.0; *len], [0.0; 4]);
        machine.run_with(&step_inputs(step, &mut numbers), &mut [&mut left, &mut right], &mut answer);
        [left, right]
    }
}

/// H times a vector, or H itself.
fn apply(inverse: &mut Inverse, vector: Option<&[f64]>, out: &mut [f64]) {
    match vector {
        Some(vector) => inverse.times(1.0, vector, out),
        None => inverse.write_matrix(out),
    }
}
