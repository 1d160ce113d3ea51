//! `ode` statements, and their states as functions of time.

use std::sync::Arc;

use super::arrays::ensure_rank;
use super::compiler::Compiler;
use super::expression::wrong_count;
use super::functions::BUILT_IN;
use super::labels::{Variable, entry_name};
use super::names::{Global, Meaning};
use super::value::Value;
use crate::error::{Error, Result, Span};
use crate::eval::ode::{self, Cause, Equations, Failure};
use crate::eval::{constant_array, prepare, with_ode_times};
use crate::graph::ode::{STATE_SLOT, System, TIME_SLOT};
use crate::graph::rules::Algebra;
use crate::graph::{Array, ArrayId, Binary, Item, Loops, NodeId};
use crate::syntax::ast::{Expr, Name, Ode};
use crate::system::limits::within;
use crate::text::numbers::{exact, rounded};

/// A step factors a matrix with seven rows for each state, here rounded up.
const DENSE_ROWS_FOR_A_STATE: f64 = 10.0;

pub struct Solution {
    array: ArrayId,
    /// The states, laid end to end, and their initial values.
    states: Vec<Variable>,
    initial: Vec<Value>,
    /// Where each state's rate and initial value are written.
    spans: Vec<[Span; 2]>,
}

/// What `y(t)` means inside the statement that defines y.
pub struct OwnStates {
    time: NodeId,
    values: Vec<(String, Value)>,
}

impl Compiler<'_> {
    pub fn ode(&mut self, ode: &Ode, span: Span) -> Result<()> {
        self.reads.clear();
        let (origin, initial) = self.initial_values(ode)?;
        let (mut states, mut len) = (Vec::new(), 0);
        for (equation, value) in ode.equations.iter().zip(&initial) {
            let (name, shape, origins) = (equation.name.text.clone(), self.shape(value), value.origins.to_vec());
            states.push(Variable { name, offset: len, shape, origins });
            len += self.graph.volume(&value.axes) as usize;
            within(len as f64, self.limits.dense_side / DENSE_ROWS_FOR_A_STATE, "states in one `ode`")?;
        }
        if len == 0 {
            return Err(Error::new("this `ode` has no states").hint("give an initial value that is not empty"));
        }
        let [state, time] =
            [(STATE_SLOT, len), (TIME_SLOT, 1)].map(|(slot, len)| self.graph.add_array(Array::Input(slot), len));
        let rates = self.rates(ode, &states, [state, time])?;
        self.ensure_no_gaps()?;
        let [parameters, rates] = [&initial, &rates].map(|values| self.end_to_end(values));
        let rates = prepare(&mut self.graph, &[Item::Array(rates)], &self.limits)?[0].array();
        let (origin, most_steps) = (origin.to_bits(), self.limits.ode_steps as usize);
        let array = self.graph.ode_solution(System {
            state,
            time,
            parameters,
            rates,
            written: [parameters, rates],
            origin,
            backwards: false,
            most_steps,
            site: span,
        });
        for (state, equation) in ode.equations.iter().enumerate() {
            self.define(Global::new(&equation.name.text, Meaning::State { ode: self.odes.len(), state }));
        }
        let spans = ode.equations.iter().map(|equation| [equation.rate.span, equation.initial.span]).collect();
        self.odes.push(Solution { array, states, initial, spans });
        Ok(())
    }

    /// The initial time, and the values there.
    fn initial_values(&mut self, ode: &Ode) -> Result<(f64, Vec<Value>)> {
        let mut equations: Vec<_> = ode.equations.iter().enumerate().collect();
        equations.sort_by_key(|(_, equation)| equation.initial.span.start);
        let (mut origin, mut known) = (None, Vec::new());
        for &(_, equation) in &equations {
            self.ensure_undefined(&equation.name)?;
            let time = self.static_scalar(&equation.initial_time, "the initial time")?;
            let (own, span) = (self.number(time)?, equation.initial_time.span);
            if !own.is_finite() {
                return Err(Error::new(format!("the initial time is {}", exact(own)))
                    .at(span)
                    .hint("give a finite number"));
            }
            if *origin.get_or_insert(own) != own {
                return Err(Error::new(format!(
                    "this initial value is at time {}, but another is at {}",
                    exact(own),
                    exact(origin.unwrap_or(own))
                ))
                .at(span)
                .hint("give all at one time; one that is not known there can be a `var`"));
            }
            self.own_states = Some(OwnStates { time, values: known.clone() });
            let value = self.expression(&equation.initial);
            self.own_states = None;
            known.push((equation.name.text.clone(), value?));
        }
        let mut values: Vec<_> = equations.iter().map(|&(number, _)| number).zip(known).collect();
        values.sort_by_key(|&(number, _)| number);
        Ok((origin.unwrap_or(0.0), values.into_iter().map(|(_, (_, value))| value).collect()))
    }

    fn rates(&mut self, ode: &Ode, states: &[Variable], [state, time]: [ArrayId; 2]) -> Result<Vec<Value>> {
        let view = |own: &Variable| {
            (own.name.clone(), Value { origins: own.origins[..].into(), ..self.view_of(state, own.offset, &own.shape) })
        };
        let (values, time): (Vec<_>, _) = (states.iter().map(view).collect(), self.view_of(time, 0, &[]));
        let time_names = || ode.equations.iter().filter_map(|equation| equation.time.as_ref());
        if let Some(name) = time_names().find(|name| values.iter().any(|(state, _)| *state == name.text)) {
            return Err(Error::new(format!("`{}` names both a state and the time", name.text))
                .at(name.span)
                .hint("rename one"));
        }
        // A name for the time serves the other equations too, unless it means something else outside.
        let shared: Vec<&Name> = time_names().filter(|name| self.global(&name.text).is_none()).collect();
        self.own_states = Some(OwnStates { time: time.body, values: values.clone() });
        let rates = ode.equations.iter().zip(&values).map(|(equation, (name, own))| {
            self.scope.locals = values.clone();
            self.scope
                .locals
                .extend(shared.iter().copied().chain(&equation.time).map(|name| (name.text.clone(), time.clone())));
            let rate = self.expression(&equation.rate)?;
            self.broadcast(&rate, own).ok_or_else(|| {
                Error::new(format!("this rate is {}, but `{name}` is {}", self.describe(&rate), self.describe(own)))
                    .at(equation.rate.span)
                    .hint(format!(
                        "a state has the shape of its initial value; if the time is meant, name it: `{name}'(t) = …`"
                    ))
            })
        });
        let rates = rates.collect();
        (self.scope.locals, self.own_states) = (Vec::new(), None);
        rates
    }

    fn end_to_end(&mut self, values: &[Value]) -> ArrayId {
        let (mut parts, mut len) = (Vec::new(), 0);
        for value in values {
            parts.push(self.graph.part_at(len, &value.axes, value.body));
            len += self.graph.volume(&value.axes) as usize;
        }
        self.graph.sum_of_parts(len, parts)
    }

    /// `y(t)` in the statement that defines y, or `None` if the call is anything else.
    pub fn own_state(&mut self, function: &Name, arguments: &[Expr]) -> Result<Option<Value>> {
        let own =
            self.own_states.as_ref().filter(|_| self.scope.visible.is_none() && !BUILT_IN.contains(&&*function.text));
        let found =
            own.and_then(|own| Some((own.time, own.values.iter().find(|(name, _)| *name == function.text)?.1.clone())));
        let (Some((time, value)), [argument]) = (found, arguments) else { return Ok(None) };
        if self.expression(argument)?.body == time {
            return Ok(Some(self.reopened(&value)));
        }
        Err(Error::new(format!("inside its `ode`, `{}` is known only at the current time", function.text))
            .at(argument.span)
            .hint(format!("to multiply, write `{}*(…)`; a delay can be a chain of further states", function.text)))
    }

    /// A state at some times: an entry, or a row, for each.
    pub fn state_at(&mut self, [ode, state]: [usize; 2], function: &Name, arguments: &[Expr]) -> Result<Value> {
        let [argument] = arguments else { return Err(wrong_count(function, 1, arguments.len(), "times")) };
        let times = self.expression(argument)?;
        if self.graph.is_varying(times.body) {
            let hint = match self.own_states {
                Some(_) => "states that depend on each other belong in one `ode`",
                None => {
                    "give times that are parameters or data; an unknown delay goes in the rate, as in `y'(t) = if t < lag then 0 else …`"
                }
            };
            return Err(Error::new(format!("the times of `{}` must be constants", function.text))
                .at(argument.span)
                .hint(hint));
        }
        let solution = &self.odes[ode];
        let (array, offset, initial) = (solution.array, solution.states[state].offset, solution.initial[state].clone());
        let mut axes = times.axes.clone();
        ensure_rank(axes.len() + initial.axes.len())?;
        initial
            .axes
            .iter()
            .for_each(|&axis| axes.push(self.free_loop(self.graph.count(axis), self.graph.extent(axis), &axes)));
        let own = Loops::from_slice(&axes[times.axes.len()..]);
        let (within, at_start) = (self.graph.position(&own), self.along(&initial, &own));
        let place = self.graph.shift(offset as f64, within);
        let mut body = self.graph.entry(array, times.body, place);
        if !self.graph.is_varying(body) {
            body = with_ode_times(&mut self.graph, &[Item::Node(body)], &self.limits)?[0].node();
        } else if !self.graph.is_varying(at_start) {
            // So that a fit sees the rows that no parameter can move.
            let is_start = self.graph.with_constant(self.system(ode).0, Binary::Equal, times.body);
            body = self.graph.select(is_start, at_start, body);
        }
        let origins = times.origins.iter().chain(&initial.origins).cloned().collect();
        Ok(Value { origins, ..Value::array(&axes, self.settle(body)?) })
    }

    /// With its initial time and its parameters.
    fn system(&self, ode: usize) -> (f64, System, ArrayId) {
        let (system, parameters) = self.graph.as_ode_solution(self.odes[ode].array).expect("made by the statement");
        (f64::from_bits(system.origin), system, parameters)
    }

    /// Why an ODE that depends on no variable has no solution at some of these times, if it has none.
    pub fn explain_ode(&mut self, ode: usize, times: &Value, claim: &str) -> Result<Option<Error>> {
        let (origin, system, parameters) = self.system(ode);
        let times = self.values_of(times.body)?;
        let parameters = with_ode_times(&mut self.graph, &[Item::Array(parameters)], &self.limits)?[0].array();
        let values = constant_array(&mut self.graph, parameters, &self.limits)?;
        for sign in [1.0, -1.0] {
            let mut elapsed: Vec<f64> = times
                .iter()
                .map(|time| sign * (time - origin))
                .filter(|elapsed| (0.0..f64::INFINITY).contains(elapsed))
                .collect();
            elapsed.sort_unstable_by(f64::total_cmp);
            let equations = Equations::new(
                &mut self.graph,
                (System { backwards: sign < 0.0, ..system }, parameters),
                Arc::new(elapsed),
            )?;
            if let Some(failure) = ode::failure(equations, &values)? {
                return Ok(Some(self.ode_error(&self.odes[ode], failure, origin + sign * failure.elapsed, claim)));
            }
        }
        Ok(None)
    }

    fn ode_error(
        &self,
        solution: &Solution,
        Failure { cause, state, value, .. }: Failure,
        time: f64,
        claim: &str,
    ) -> Error {
        let (name, value, time) = (entry_name(&solution.states, state), rounded(value, 4), rounded(time, 7));
        let [rate, initial] = solution.spans[solution.states.iter().rposition(|own| own.offset <= state).unwrap_or(0)];
        let other_start =
            "choose a start where the solution exists, with --start or in the `var` statement; bounds can keep it so";
        let (cause, span, hint) = match cause {
            Cause::InitialValue => (format!("the initial value of `{name}` is {value}"), initial, other_start),
            Cause::UndefinedRate => (
                format!("the rate of `{name}` is not finite at time {time}, where `{name}` is {value}"),
                rate,
                other_start,
            ),
            Cause::TooFast => (
                format!(
                    "`{name}` blows up, or its rate stops being defined, at time {time}, where it has reached {value}"
                ),
                rate,
                other_start,
            ),
            Cause::TooManySteps => (
                format!(
                    "`{name}` changes so fast that the limit of {} steps is reached at time {time}",
                    self.limits.ode_steps
                ),
                rate,
                "check the rates and the units of time, or lift the limit with --no-limits",
            ),
            Cause::Chatter => (
                format!(
                    "the rate of `{name}` switches back and forth without end at time {time}, where `{name}` is {value}"
                ),
                rate,
                "smooth the switch, as in `tanh(v/0.001)` for `sign(v)`",
            ),
        };
        Error::new(format!("{claim}: {cause}")).at(span).hint(hint)
    }
}
