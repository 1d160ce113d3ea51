//! Builds an `ode` statement, pairing each rate with its initial value.

use rustc_hash::FxHashMap;

use super::ast::{Equation, Expr, ExprKind, Name, Ode};
use super::expression;
use super::grammar::{Pair, Rule, child, children, name, next, tight_span};
use crate::error::{Error, Result};

/// A rate or an initial value: the state, what stands in brackets after it, and the value.
struct Clause {
    state: Name,
    time: Option<Expr>,
    value: Expr,
}

fn clause(pair: &Pair) -> Result<Clause> {
    let time = child(pair, Rule::moment).and_then(|moment| child(&moment, Rule::expression));
    Ok(Clause {
        state: name(&next(&mut children(pair, Rule::binder))),
        time: time.map(expression::build).transpose()?,
        value: expression::build(next(&mut children(pair, Rule::expression)))?,
    })
}

fn not_first_order(state: &Name, what: &str) -> Error {
    let state = &state.text;
    Error::new(format!("an `ode` takes no {what}"))
        .hint(format!("make the derivative a state of its own: `ode {state}' = v, v' = …, {state}(0) = …, v(0) = …`"))
}

fn given_twice(state: &Name, what: &str) -> Error {
    Error::new(format!("`{}` has two {what}", state.text)).at(state.span).hint("remove one")
}

pub fn build(statement: &Pair) -> Result<Ode> {
    let (mut rates, mut initial_values) = (Vec::new(), Vec::new());
    for pair in children(statement, Rule::equation) {
        let clause = clause(&pair)?;
        match children(&pair, Rule::prime).count() {
            0 => initial_values.push(clause),
            1 if matches!(&clause.time, None | Some(Expr { kind: ExprKind::Name(_), .. })) => rates.push(clause),
            1 => return Err(not_first_order(&clause.state, "initial value of a derivative").at(tight_span(&pair))),
            _ => return Err(not_first_order(&clause.state, "higher derivatives").at(tight_span(&pair))),
        }
    }
    let mut starts = FxHashMap::default();
    for rate in &rates {
        if starts.insert(rate.state.text.clone(), None).is_some() {
            return Err(given_twice(&rate.state, "rates"));
        }
    }
    for Clause { state, time, value } in initial_values {
        match starts.get_mut(&state.text) {
            Some(Some(_)) => return Err(given_twice(&state, "initial values")),
            Some(start) => *start = time.zip(Some(value)),
            None => {
                return Err(Error::new(format!("`{}` has an initial value but no rate", state.text))
                    .at(state.span)
                    .hint(format!("add `{}' = …` to this statement, after a comma", state.text)));
            }
        }
    }
    let equation = |Clause { state, time, value }: Clause| {
        let Some((initial_time, initial)) = starts.remove(&state.text).flatten() else {
            return Err(Error::new(format!("`{}` has no initial value", state.text))
                .at(state.span)
                .hint(format!("add `{}(0) = …` to this statement, after a comma", state.text)));
        };
        let time = time.and_then(
            |Expr { kind, span }| if let ExprKind::Name(text) = kind { Some(Name { text, span }) } else { None },
        );
        Ok(Equation { name: state, time, rate: value, initial_time, initial })
    };
    Ok(Ode { equations: rates.into_iter().map(equation).collect::<Result<_>>()? })
}
