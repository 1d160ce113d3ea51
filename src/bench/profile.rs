//! Performance profiles (Dolan and Moré, Math. Programming 91 (2002) 201-213).

use serde::Serialize;

use super::Row;

/// Shorter times count as this, so that every ratio is finite.
const LEAST_SECONDS: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    Iterations,
    Evaluations,
    Time,
}

impl Measure {
    pub const ALL: [Measure; 3] = [Measure::Iterations, Measure::Evaluations, Measure::Time];

    pub fn name(self) -> &'static str {
        match self {
            Measure::Iterations => "iterations",
            Measure::Evaluations => "evaluations",
            Measure::Time => "time",
        }
    }

    /// Never 0, so that a start at the solution has a ratio. A product with the Hessian counts as an evaluation,
    /// or exact curvature would be free.
    pub fn of(self, row: &Row) -> f64 {
        match self {
            Measure::Iterations => row.iterations.max(1) as f64,
            Measure::Evaluations => (row.evaluations.function as f64 + row.evaluations.hessian_vector as f64).max(1.0),
            Measure::Time => row.seconds.max(LEAST_SECONDS),
        }
    }
}

/// For each ratio τ, the share of the problems that one solver solved within τ times the least cost of any.
#[derive(Debug, PartialEq, Serialize)]
pub struct Profile {
    /// The (τ, share) at which the share rises, from τ = 1.
    pub steps: Vec<(f64, f64)>,
}

impl Profile {
    /// `costs` has a list for each problem, with `None` for a solver that failed on it.
    pub fn of_each(solvers: usize, costs: &[Vec<Option<f64>>]) -> Vec<Profile> {
        let profile = |solver: usize| {
            let ratio =
                |costs: &Vec<Option<f64>>| Some(costs[solver]? / costs.iter().flatten().copied().reduce(f64::min)?);
            let mut ratios: Vec<f64> = costs.iter().filter_map(ratio).collect();
            ratios.sort_by(f64::total_cmp);
            let mut steps = vec![(1.0, 0.0)];
            for (count, ratio) in (1..).zip(ratios) {
                steps.pop_if(|(last, _)| *last == ratio);
                steps.push((ratio, f64::from(count) / costs.len() as f64));
            }
            Profile { steps }
        };
        (0..solvers).map(profile).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_an_example_worked_by_hand() {
        // costs    A   B   C     ratios   A   B   C
        //         10  20  40              1   2   4
        //         30  10   -              3   1   -
        //          8   8  12              1   1   1.5
        //          -  50  25              -   2   1
        //          -   -   -              -   -   -
        let table = [[10, 20, 40], [30, 10, 0], [8, 8, 12], [0, 50, 25], [0, 0, 0]];
        let costs = table.map(|costs| costs.map(|cost| (cost > 0).then_some(f64::from(cost))).to_vec());
        let profiles = Profile::of_each(3, &costs);
        assert_eq!(profiles[0].steps, [(1.0, 0.4), (3.0, 0.6)]);
        assert_eq!(profiles[1].steps, [(1.0, 0.4), (2.0, 0.8)]);
        assert_eq!(profiles[2].steps, [(1.0, 0.2), (1.5, 0.4), (4.0, 0.6)]);
    }

    #[test]
    fn a_solver_that_is_never_best_starts_from_nothing() {
        let profiles = Profile::of_each(3, &[vec![Some(2.0), Some(5.0), None]]);
        assert_eq!(profiles[1].steps, [(1.0, 0.0), (2.5, 1.0)]);
        assert_eq!(profiles[2].steps, [(1.0, 0.0)]);
    }
}
