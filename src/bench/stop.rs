//! The stopping rules. All but `verdict` read only the iterates, so they cost a method nothing.

use serde::{Deserialize, Serialize};

use crate::solve::Iterate;
use crate::text::numbers::exact;

/// Himmelblau's tolerance on the change in f, and the size of f above which that change is relative.
const HIMMELBLAU_TOLERANCE: f64 = 1e-5;
/// Al-Bayati and Hassan's tolerances for their codes 1, 2 and 3.
const ITERM_STEP: f64 = 1e-16;
const ITERM_CHANGE: f64 = 1e-14;
const ITERM_VALUE: f64 = 1e-16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Stop {
    /// The gradient norm is at most --gtol (1e-6)
    #[default]
    #[value(alias = "gtol")]
    Gradient,
    /// That (1e-5), or f changes by less than 1e-5, relatively if |f| > 1e-5
    Himmelblau,
    /// That (1e-5), or the distance to the model's `param solution` is as small
    LiFukushima,
    /// Al-Bayati and Hassan's codes: 1 step, 2 change in f, 3 f, 4 gradient (1e-6), 12 evaluations (1000)
    #[value(alias = "al-bayati-hassan")]
    Iterm,
    /// The rule of `qnsolve MODEL`, whose own evaluations are counted
    Verdict,
}

impl Stop {
    pub fn default_gtol(self) -> f64 {
        if matches!(self, Stop::Himmelblau | Stop::LiFukushima) { 1e-5 } else { 1e-6 }
    }

    pub fn default_max_evals(self) -> Option<usize> {
        (self == Stop::Iterm).then_some(1000)
    }

    pub fn describe(self, gtol: f64) -> String {
        let gtol = exact(gtol);
        match self {
            Stop::Gradient => format!("at a gradient norm of {gtol}"),
            Stop::Himmelblau => format!("at a gradient norm of {gtol} or a change in f of 1e-5 (Himmelblau's rule)"),
            Stop::LiFukushima => format!("at a gradient norm or a distance from the solution of {gtol}"),
            Stop::Iterm => format!("by the ITERM codes, with a gradient norm of {gtol}"),
            Stop::Verdict => "at a verified minimum".into(),
        }
    }
}

/// A rule at work on one run.
pub struct StoppingTest<'a> {
    stop: Stop,
    gtol: f64,
    solution: Option<&'a [f64]>,
    previous_value: Option<f64>,
    previous_point: Vec<f64>,
}

impl<'a> StoppingTest<'a> {
    pub fn new(stop: Stop, gtol: f64, solution: Option<&'a [f64]>) -> StoppingTest<'a> {
        StoppingTest { stop, gtol, solution, previous_value: None, previous_point: Vec::new() }
    }

    /// The part of the rule that ends the run at this iterate, if any does.
    pub fn ends(&mut self, &Iterate { x, value, gradient_norm, .. }: &Iterate) -> Option<&'static str> {
        let previous = self.previous_value.replace(value);
        let change = previous.map_or(f64::INFINITY, |previous| (previous - value).abs());
        let is_stationary = gradient_norm <= self.gtol;
        let first = |tests: &[(bool, &'static str)]| tests.iter().find(|(holds, _)| *holds).map(|&(_, name)| name);
        match self.stop {
            Stop::Gradient => is_stationary.then_some("gradient"),
            Stop::Himmelblau => {
                let unit = previous.map(f64::abs).filter(|&size| size > HIMMELBLAU_TOLERANCE).unwrap_or(1.0);
                first(&[(is_stationary, "gradient"), (change < HIMMELBLAU_TOLERANCE * unit, "change")])
            }
            Stop::LiFukushima => {
                let is_near = self.solution.is_some_and(|solution| distance(x, solution) <= self.gtol);
                first(&[(is_stationary, "gradient"), (is_near, "distance")])
            }
            Stop::Iterm => {
                let has_stayed = previous.is_some() && distance(x, &self.previous_point) <= ITERM_STEP;
                x.clone_into(&mut self.previous_point);
                // Code 3 is printed without the modulus, but the paper's runs go on through negative values.
                let is_zero = value.abs() <= ITERM_VALUE;
                first(&[
                    (is_stationary, "iterm-4"),
                    (is_zero, "iterm-3"),
                    (has_stayed, "iterm-1"),
                    (change <= ITERM_CHANGE, "iterm-2"),
                ])
            }
            Stop::Verdict => None,
        }
    }
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What ends a run of one variable through these (x, f, gradient norm), and at which iterate.
    fn ending(stop: Stop, iterates: &[(f64, f64, f64)]) -> Option<(usize, &'static str)> {
        let mut test = StoppingTest::new(stop, stop.default_gtol(), Some(&[7.0]));
        iterates.iter().enumerate().find_map(|(at, &(x, value, gradient_norm))| {
            let iterate = Iterate { x: &[x], value, gradient_norm, step_length: 1.0, counts: Default::default() };
            Some((at, test.ends(&iterate)?))
        })
    }

    #[test]
    fn himmelblau_is_relative_for_large_values_and_absolute_for_small_ones() {
        assert_eq!(ending(Stop::Himmelblau, &[(0.0, 1e6, 1.0), (1.0, 1e6 - 5.0, 1.0)]), Some((1, "change")));
        assert_eq!(ending(Stop::Himmelblau, &[(0.0, 1e-3, 1.0), (1.0, 1e-3 - 5e-6, 1.0)]), None);
        assert_eq!(ending(Stop::Himmelblau, &[(0.0, 8e-6, 1.0), (1.0, 1e-6, 1.0)]), Some((1, "change")));
    }

    #[test]
    fn li_and_fukushima_need_only_one_of_their_two_tests() {
        assert_eq!(ending(Stop::LiFukushima, &[(6.0, 1.0, 1.0), (7.000001, 0.5, 1.0)]), Some((1, "distance")));
        assert_eq!(ending(Stop::LiFukushima, &[(6.0, 1.0, 1e-5)]), Some((0, "gradient")));
    }

    #[test]
    fn each_iterm_code_is_reached() {
        let after = |iterate| ending(Stop::Iterm, &[(0.0, 1.0, 1.0), iterate]).map(|(_, code)| code);
        assert_eq!(after((0.0, 0.5, 1.0)), Some("iterm-1"));
        assert_eq!(after((1.0, 1.0 - 1e-15, 1.0)), Some("iterm-2"));
        assert_eq!(after((1.0, 1e-17, 1.0)), Some("iterm-3"));
        assert_eq!(after((1.0, 0.5, 1e-7)), Some("iterm-4"));
        assert_eq!(after((1.0, -5.0, 1.0)), None);
    }
}
