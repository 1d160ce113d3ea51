//! What is asked of a solve, and the algorithm that it comes to.

use crate::error::{Error, Result};
use crate::eval::Differentiation;
use crate::method::{FileRule, Kind, Method};
use crate::solve::{
    self, Algorithm, Bfgs, ConstrainedTask, Controls, LineSearch, Observer, Outcome, Refusal, Storage, Task,
};

#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    pub method: Method,
    /// Overrides the method's own, and `controls.line_search`.
    pub line_search: Option<LineSearch>,
    pub controls: Controls,
    pub differentiation: Differentiation,
    /// The number of starts, and the seed.
    pub multistart: Option<(usize, u64)>,
    /// The seed of the search for a fit's start, if there may be one. Many starts take its place.
    pub search: Option<u64>,
}

impl Request {
    /// The controls, with the choices that the method makes.
    pub fn resolved_controls(&self) -> Result<Controls> {
        let mut controls = self.controls.clone();
        controls.line_search = self.line_search.or(self.method.line_search).unwrap_or_default();
        if let Kind::Bfgs { limited: true } = self.method.kind {
            if controls.storage == Storage::Dense {
                return Err(
                    Error::new("`lbfgs` has limited storage by definition").hint("use --method bfgs for dense storage")
                );
            }
            controls.storage = Storage::Limited;
        }
        controls.validate()?;
        Ok(controls)
    }

    /// One run on any objective.
    pub fn minimize(&self, task: Task, controls: &Controls, observer: &mut Observer) -> Result<Outcome, Refusal> {
        self.with_algorithm(task.start.len(), controls, |algorithm| {
            solve::minimize(task, algorithm, controls, observer)
        })
    }

    pub fn minimize_subject_to(
        &self,
        task: ConstrainedTask,
        controls: &Controls,
        observer: &mut Observer,
    ) -> Result<Outcome, Refusal> {
        self.with_algorithm(task.start.len(), controls, |algorithm| {
            solve::minimize_subject_to(task, algorithm, controls, observer)
        })
    }

    fn with_algorithm(
        &self,
        dimension: usize,
        controls: &Controls,
        run: impl FnOnce(Algorithm) -> Result<Outcome, Refusal>,
    ) -> Result<Outcome, Refusal> {
        let (mut bfgs, mut file) =
            (Bfgs, self.method.program(dimension, controls.limits)?.as_ref().map(FileRule::new).transpose()?);
        let algorithm = match (&self.method.kind, &mut file) {
            (_, Some(rule)) => Algorithm::QuasiNewton(rule),
            (Kind::Auto, _) => Algorithm::Auto,
            (Kind::Newton, _) => Algorithm::Newton,
            (Kind::Interior, _) => Algorithm::Interior,
            (Kind::LevenbergMarquardt, _) => Algorithm::LevenbergMarquardt,
            _ => Algorithm::QuasiNewton(&mut bfgs),
        };
        run(algorithm)
    }
}
