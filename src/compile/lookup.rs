//! Defining and finding names, and what to say when one means nothing.

use super::compiler::Compiler;
use super::functions::{self, BUILT_IN};
use super::names::{Global, Meaning, children};
use super::value::Value;
use crate::error::{Error, Result, Source, closest};
use crate::syntax::ast::{Expr, ExprKind, Name};
use crate::syntax::parse_expression;

/// Places at which an unknown name is tried as a product of two.
const MOST_SPLITS: usize = 20;

pub fn built_in_constant(name: &str) -> Option<f64> {
    match name {
        "pi" | "π" => Some(std::f64::consts::PI),
        "inf" | "Inf" => Some(f64::INFINITY),
        _ => None,
    }
}

/// Whether a generated model should keep off this name: it is reserved, or would hide something built in.
pub fn is_taken(name: &str) -> bool {
    let is_name = || parse_expression(&Source::new("name", name)).is_ok();
    BUILT_IN.contains(&name) || built_in_constant(name).is_some() || (!name.contains('_') && !is_name())
}

impl<'a> Compiler<'a> {
    pub fn define(&mut self, global: Global<'a>) {
        self.global_numbers.insert(global.name.clone(), self.globals.len());
        self.globals.push(global);
    }

    pub fn ensure_undefined(&self, name: &Name) -> Result<()> {
        let Some(&number) = self.global_numbers.get(&name.text) else { return Ok(()) };
        let cause =
            if self.globals[number].given { "is given to every method by the solver" } else { "is already defined" };
        Err(Error::new(format!("`{}` {cause}", name.text)).at(name.span).hint("choose another name"))
    }

    pub fn local(&self, name: &str) -> Option<&Value> {
        self.scope.locals.iter().rev().find(|(local, _)| local == name).map(|(_, value)| value)
    }

    pub fn global_number(&self, name: &str) -> Option<usize> {
        self.global_numbers
            .get(name)
            .copied()
            .filter(|&number| self.scope.visible.is_none_or(|visible| number < visible))
    }

    pub fn global(&self, name: &str) -> Option<&Global<'a>> {
        self.global_number(name).map(|number| &self.globals[number])
    }

    /// The value of a name, with the axes that it was defined with.
    pub fn look_up(&mut self, name: &str, expression: &Expr) -> Result<Value> {
        if let Some(value) = self.local(name) {
            return Ok(value.clone());
        }
        if self.member_named(name).is_some() {
            let hint = format!("take the earlier entries, as in `{name}[t-1]` or `{name}[1..t-1]`");
            return Err(
                Error::new(format!("all of `{name}` is needed here, before its recurrence is complete")).hint(hint)
            );
        }
        if self.global(name).is_some_and(|global| global.late) {
            self.late_use.get_or_insert(expression.span);
        }
        if let Some(number) = self.global_number(name) {
            self.reads.extend(&self.globals[number].reads);
        }
        match self.global(name).map(|global| &global.meaning) {
            Some(Meaning::Value(value)) => Ok(value.clone()),
            Some(Meaning::Table(_)) => Err(Error::new(format!("`{name}` is a table")).hint(format!(
                "name one of its columns, as in `{name}.time`, or take some by position: `{name}[:, 1..2]`"
            ))),
            Some(Meaning::State { .. }) => Err(Error::new(format!("`{name}` is a function of time")).hint(format!(
                "give it the times, as in `{name}(d.time)`; states that depend on each other belong in one `ode`"
            ))),
            Some(_) => Err(needs_call(name)),
            None => match built_in_constant(name) {
                Some(value) => Ok(Value::scalar(self.graph.constant(value))),
                None => Err(self.unknown_name(name)),
            },
        }
    }

    fn known_names(&self) -> impl Iterator<Item = &str> {
        let globals =
            self.globals[..self.scope.visible.unwrap_or(self.globals.len())].iter().map(|global| &*global.name);
        self.scope.locals.iter().map(|(name, _)| &**name).chain(globals)
    }

    fn defined_later(&self, name: &str) -> Option<Error> {
        self.defined_in_file.contains(&name).then(|| {
            Error::new(format!("`{name}` is used before its definition is complete"))
                .hint("move the definition above this line; a definition cannot refer to itself, unless it is a recurrence such as `let h[t in 1..n] = … h[t-1]`")
        })
    }

    pub fn unknown_name(&self, name: &str) -> Error {
        if let Some(error) = self.defined_later(name) {
            return error;
        }
        if let Some(column) = self.tables.iter().find_map(|table| table.spelling_of(name)) {
            return Error::new(format!("unknown name `{name}`"))
                .hint(format!("a column goes with its table: write `{column}`"));
        }
        if BUILT_IN.contains(&name) {
            return needs_call(name);
        }
        let is_known = |name: &str| self.known_names().any(|known| known == name);
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
        let splits = name.char_indices().skip(1).map(|(at, _)| name.split_at(at));
        let is_method = self.globals.first().is_some_and(|global| global.given);
        let hint = if name == "e" {
            "Euler's number is `exp(1)`, and `e^x` is `exp(x)`".into()
        } else if self.own_states.is_some() && matches!(name, "t" | "time") {
            format!("name the time where a rate needs it, as in `y'({name}) = …`")
        } else if stem != name && !is_method && self.global(stem.trim_end_matches('_')).is_some_and(is_array) {
            format!("did you mean `{}[{}]`?", stem.trim_end_matches('_'), &name[stem.len()..])
        } else if is_method && is_known(&format!("{name}0")) {
            format!("write `{name}0` for the value before the step, or `{name}1` for the one after it")
        } else if let Some((a, b)) = splits.take(MOST_SPLITS).find(|&(a, b)| is_known(a) && is_known(b)) {
            format!("did you mean `{a}*{b}`?")
        } else if let Some(near) = closest(name, self.known_names().chain(["pi", "inf"]))
            .filter(|near| near.len() > 1 || name.len() > 1 || near.eq_ignore_ascii_case(name))
        {
            format!("did you mean `{near}`?")
        } else if self.source.name.starts_with("--") {
            "give a number, a list such as `[1,2]`, or a formula of the parameters".into()
        } else if is_method {
            let given: Vec<&str> =
                self.globals.iter().filter(|global| global.given).map(|global| &*global.name).collect();
            format!("define it with `let` or `param`; a method is given {}", given.join(", "))
        } else {
            format!("declare it first: `var {name} = 1` for an unknown, or `param {name} = 1` for a constant")
        };
        Error::new(format!("unknown name `{name}`")).hint(hint)
    }

    pub fn unknown_function(&self, function: &Name) -> Error {
        let name = &*function.text;
        let value = self.local(name).or(match self.global(name).map(|global| &global.meaning) {
            Some(Meaning::Value(value)) => Some(value),
            _ => None,
        });
        let error = match value {
            Some(value) if value.is_scalar() => Error::new(format!("`{name}` is a number, not a function"))
                .hint(format!("to multiply, write `{name}*(…)`")),
            Some(_) => Error::new(format!("`{name}` is an array, not a function"))
                .hint(format!("index it with square brackets, as in `{name}[1]`")),
            None => self.defined_later(name).unwrap_or_else(|| {
                let own = self.globals.iter().filter(|global| is_callable(global));
                let near = closest(name, own.map(|global| &*global.name).chain(BUILT_IN.iter().copied()));
                let hint = match (functions::spelling_here(name), near) {
                    (Some(spelling), _) => format!("write `{spelling}`"),
                    (None, Some(near)) => format!("did you mean `{near}`?"),
                    (None, None) => format!("define it first, as in `let {name}(u) = …`"),
                };
                Error::new(format!("unknown function `{name}`")).hint(hint)
            }),
        };
        error.at(function.span)
    }

    /// Finds unknown names in a function's body where it is defined, whether or not it is ever called.
    pub fn check_names(&mut self, expression: &Expr) -> Result<()> {
        let outer = self.scope.locals.len();
        match &expression.kind {
            ExprKind::Name(name) if self.table_named(name).is_some() || self.member_named(name).is_some() => {}
            ExprKind::Name(name) => drop(self.look_up(name, expression).map_err(|error| error.at(expression.span))?),
            ExprKind::Call { function, .. }
                if self.callee(function).is_none() && !BUILT_IN.contains(&&*function.text) =>
            {
                return Err(self.unknown_function(function));
            }
            ExprKind::Generator { axes, .. } => {
                self.declare_placeholders(axes.iter().filter_map(|axis| axis.index.as_ref()))
            }
            _ => {}
        }
        children(expression).into_iter().try_for_each(|child| self.check_names(child))?;
        self.scope.locals.truncate(outer);
        Ok(())
    }

    pub fn declare_placeholders<'n>(&mut self, names: impl Iterator<Item = &'n Name>) {
        let placeholder = Value::scalar(self.graph.constant(0.0));
        self.scope.locals.extend(names.map(|name| (name.text.clone(), placeholder.clone())));
    }

    /// The number of the user's function, state or tensor of this name. A value may share a built-in function's name.
    pub fn callee(&self, function: &Name) -> Option<usize> {
        self.global_number(&function.text).filter(|&number| is_callable(&self.globals[number]))
    }
}

fn is_callable(global: &Global) -> bool {
    matches!(global.meaning, Meaning::Function { .. } | Meaning::State { .. } | Meaning::Tensor(_))
}

fn is_array(global: &Global) -> bool {
    matches!(&global.meaning, Meaning::Value(value) if !value.is_scalar())
}

fn needs_call(name: &str) -> Error {
    Error::new(format!("`{name}` is a function")).hint(format!("call it with round brackets, as in `{name}(…)`"))
}
