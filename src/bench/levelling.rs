//! Like with like: where one method's form rules out a default, the others in its campaign go without it too.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::record::Rules;
use crate::compile::{CompiledModel, MethodProgram, Settings};
use crate::error::{Result, Source};
use crate::eval::Differentiation;
use crate::method::{FileRule, Kind, Method};
use crate::run::Request;
use crate::solve::{self, Algorithm, Controls, Iterate, LARGEST_DENSE_BY_DEFAULT, Stopping, Storage, Task};

/// Whether a formula keeps to the family that can be rescaled shows only in numbers, so it takes some steps here: a
/// valley that bends, with no symmetry.
const TRIAL_MODEL: &str = "var x[i in 1..8] = cos(3*i)
    minimize sum(i*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1..7)";
/// The trial ends before rounding could pass for a property of the formula.
const TRIAL_STEPS: usize = 30;
const TRIAL_GRADIENT: f64 = 1e-3;

/// Each field names the method that is the reason.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Levelling {
    /// H is scaled only before its first update.
    pub scaled_once_for: Option<String>,
    /// H is dense at every size that allows it.
    pub dense_for: Option<String>,
}

/// `lbfgs` is defined by its storage and its scaling, and the rest have no formula.
fn is_levelled(method: &Method) -> bool {
    matches!(method.kind, Kind::File(_) | Kind::Bfgs { limited: false })
}

/// Whether the running rescaling cannot follow a method that sets a matrix.
fn defeats_rescaling(method: &Method) -> Result<bool> {
    let controls = Controls { stopping: Stopping::Observer, max_iterations: Some(TRIAL_STEPS), ..Controls::default() };
    let model = CompiledModel::new(&Source::new("trial", TRIAL_MODEL), &Settings::default())?;
    // A method that is written for one size has only its form to go by.
    let Ok(Some(program)) = method.program(model.start.len(), controls.limits) else { return Ok(false) };
    let (mut rule, objective) = (FileRule::new(&program)?, &mut model.evaluator(Differentiation::Reverse)?);
    let mut observer = |iterate: &Iterate| match iterate.gradient_norm <= TRIAL_GRADIENT {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    };
    let task = Task { objective, start: &model.start, bounds: None };
    solve::minimize(task, Algorithm::QuasiNewton(&mut rule), &controls, &mut observer).ok();
    Ok(rule.has_lost_scale)
}

impl Levelling {
    /// Settings that the user has chosen stand.
    pub fn new(methods: &[Method], programs: &[Option<MethodProgram>], rules: &Rules) -> Result<Levelling> {
        let mut levelling = Levelling::default();
        let is_comparison = methods.iter().filter(|method| is_levelled(method)).count() > 1;
        if !is_comparison || rules.memory.is_some() || rules.storage == "limited" {
            return Ok(levelling);
        }
        for (method, program) in methods.iter().zip(programs) {
            let Some(program) = program.as_ref().filter(|program| program.needs_dense()) else { continue };
            if rules.storage == "auto" {
                levelling.dense_for.get_or_insert_with(|| method.name.clone());
            }
            if rules.initial_scaling == "auto" && (program.is_opaque || defeats_rescaling(method)?) {
                levelling.scaled_once_for.get_or_insert_with(|| method.name.clone());
            }
        }
        Ok(levelling)
    }

    pub fn apply(&self, request: &Request, dimension: usize) -> Request {
        let mut request = request.clone();
        if is_levelled(&request.method) {
            let controls = &mut request.controls;
            controls.scales_once |= self.scaled_once_for.is_some();
            if self.dense_for.is_some() && controls.limits.allow_dense(dimension).is_ok() {
                controls.storage = Storage::Dense;
            }
        }
        request
    }

    /// What it changed, in a campaign whose largest problem has this many variables.
    pub fn remarks(&self, largest: usize) -> impl Iterator<Item = String> {
        let once = self.scaled_once_for.iter().map(|name| {
            format!(
                "To compare like with like, each formula had H scaled only before its first update, since the default \
                 rescaling at each step cannot follow that of {name}."
            )
        });
        let dense = self.dense_for.iter().filter(move |_| largest > LARGEST_DENSE_BY_DEFAULT).map(|name| {
            format!(
                "To compare like with like, each formula had dense storage wherever {name}, which needs it, could run."
            )
        });
        once.chain(dense)
    }
}
