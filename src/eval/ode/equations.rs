//! The plans for the right side of a system. Each takes the states, the time elapsed, the parameters and a seed.

use std::sync::Arc;

use crate::error::Result;
use crate::eval::plan::Plan;
use crate::graph::ode::{SEED_SLOT, System};
use crate::graph::{Array, ArrayId, Graph};
use crate::system::limits::Limits;

/// Steps that a system is reckoned to take beyond one for each time, where work is estimated.
const USUAL_STEPS: f64 = 50.0;

pub struct Equations {
    /// The system, and the array that gives its parameters.
    pub source: (System, ArrayId),
    pub states: usize,
    pub parameters: usize,
    /// Sorted, and elapsed since the initial time.
    pub times: Arc<Vec<f64>>,
    pub most_steps: usize,
    pub reads_time: bool,
    pub rates: Arc<Plan>,
    /// Bounds on their rounding, in units of ε.
    pub rounding: Arc<Plan>,
    /// The whole Jacobian by the states, or else its product with the seed.
    pub jacobian: Arc<Plan>,
    pub has_whole_jacobian: bool,
    /// The rates, and the gradient of their product with the seed by the states, the time and the parameters.
    pub pullback: Arc<Plan>,
    pub switches: Option<SwitchPlans>,
}

pub struct SwitchPlans {
    /// Of those that depend on no state and of the others, with their numbers.
    pub modes: [(Arc<Plan>, usize); 2],
    /// Like [`Equations::pullback`], of the gaps.
    pub gaps: Arc<Plan>,
}

fn plan(graph: &mut Graph, outputs: &[ArrayId]) -> Result<Arc<Plan>> {
    Plan::new(graph, &[], outputs, &Limits::LIFTED).map(Arc::new)
}

fn pullback(graph: &mut Graph, system: &System, array: ArrayId) -> Result<Arc<Plan>> {
    let seed = graph.add_array(Array::Input(SEED_SLOT), graph.len(array));
    let [by_state, by_time, by_parameters] =
        [system.state, system.time, system.parameters].map(|input| graph.pullback(array, seed, input));
    plan(graph, &[array, by_state, by_time, by_parameters])
}

impl Equations {
    pub fn new(graph: &mut Graph, source: (System, ArrayId), times: Arc<Vec<f64>>) -> Result<Equations> {
        let system = &source.0;
        let (rates, states) = (graph.rates_in_elapsed_time(system), graph.len(system.state));
        let whole = graph.jacobian_by_terms(rates, system.state);
        let jacobian = whole.unwrap_or_else(|| {
            let seed = graph.add_array(Array::Input(SEED_SLOT), states);
            graph.tangent(rates, system.state, seed)
        });
        let rounding = graph.array_rounding(rates, system.state);
        let found = graph.switches(system, rates);
        let switches = (graph.len(found.gaps) > 0).then(|| {
            let [by_time, by_state] = found.modes.map(|modes| Result::Ok((plan(graph, &[modes])?, graph.len(modes))));
            Result::Ok(SwitchPlans { modes: [by_time?, by_state?], gaps: pullback(graph, system, found.gaps)? })
        });
        Ok(Equations {
            source,
            states,
            parameters: graph.len(system.parameters),
            most_steps: system.most_steps.saturating_add(times.len()),
            times,
            reads_time: graph.reads_input(rates, system.time),
            rates: plan(graph, &[rates])?,
            rounding: plan(graph, &[rounding])?,
            jacobian: plan(graph, &[jacobian])?,
            has_whole_jacobian: whole.is_some(),
            pullback: pullback(graph, system, rates)?,
            switches: switches.transpose()?,
        })
    }

    /// As [`Plan::work`]. A step evaluates the rates about thirty times, and eliminates in a band.
    pub fn work(&self) -> f64 {
        (USUAL_STEPS + self.times.len() as f64) * (30.0 * self.rates.work() + 1000.0 * self.states as f64)
    }
}
