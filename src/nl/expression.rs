//! An `.nl` file's prefix expressions, as formulas of the language. Nothing here recurses, however deep they are.

use std::fmt::Write;

use super::lines::Lines;
use crate::error::Result;
use crate::syntax::MAX_DEPTH;
use crate::text::numbers::exact;

/// A part that is nested deeper gets a name of its own. One operation can add a few levels to the parser's tree.
const DEEPEST: usize = MAX_DEPTH / 5;

/// How tightly the outermost operator binds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Binding {
    Sum,
    Product,
    Power,
    Atom,
}

#[derive(Clone)]
pub struct Formula {
    pub text: String,
    binding: Binding,
    depth: usize,
}

impl Formula {
    pub fn name(text: String) -> Formula {
        Formula { text, binding: Binding::Atom, depth: 0 }
    }

    pub fn number(value: f64) -> Formula {
        Formula { binding: if value < 0.0 { Binding::Sum } else { Binding::Atom }, ..Formula::name(exact(value + 0.0)) }
    }

    fn bound_at_least(self, binding: Binding) -> Formula {
        if self.binding >= binding { self } else { Formula { text: format!("({})", self.text), binding, ..self } }
    }

    /// Appends to the left side, so that a long chain is neither deep nor copied.
    fn joined(self, symbol: &str, binding: Binding, right: Formula) -> Formula {
        let (for_left, for_right) = match binding {
            Binding::Sum => (Binding::Sum, Binding::Product),
            Binding::Product => (Binding::Product, Binding::Power),
            _ => (Binding::Atom, Binding::Atom),
        };
        let is_chain = self.binding == binding && binding == for_left;
        let depth = (self.depth + usize::from(!is_chain)).max(right.depth + 1);
        let text = self.bound_at_least(for_left).text + symbol + &right.bound_at_least(for_right).text;
        Formula { text, binding, depth }
    }

    pub fn plus(self, term: Formula) -> Formula {
        if self.text == "0" { term } else { self.joined(" + ", Binding::Sum, term) }
    }

    pub fn plus_multiple(self, factor: f64, of: Formula) -> Formula {
        let term =
            if factor.abs() == 1.0 { of } else { Formula::number(factor.abs()).joined("*", Binding::Product, of) };
        match factor {
            0.0 => self,
            ..0.0 => self.joined(" - ", Binding::Sum, term),
            _ => self.plus(term),
        }
    }
}

#[derive(Clone, Copy)]
enum Operation {
    Infix(&'static str, Binding),
    Negate,
    Sum,
    /// A function of this many operands, or else of as many as the next line says.
    Call(&'static str, Option<usize>),
    /// Text with a `$` for each operand in turn.
    Template(&'static str),
    /// With the sign of the dividend, unlike `mod`.
    Remainder,
}

impl Operation {
    fn of(code: usize) -> Option<Operation> {
        use Operation::{Call, Infix, Template};
        let function = |name| Call(name, Some(1));
        Some(match code {
            0 => Infix(" + ", Binding::Sum),
            1 => Infix(" - ", Binding::Sum),
            2 => Infix("*", Binding::Product),
            3 => Infix("/", Binding::Product),
            4 => Operation::Remainder,
            5 => Infix("^", Binding::Power),
            11 => Call("min", None),
            12 => Call("max", None),
            13 => function("floor"),
            14 => function("ceil"),
            15 => function("abs"),
            16 => Operation::Negate,
            20 => Template("($ or $)"),
            21 => Template("($ and $)"),
            22 => Template("($ < $)"),
            23 => Template("($ <= $)"),
            24 => Template("($ == $)"),
            28 => Template("($ >= $)"),
            29 => Template("($ > $)"),
            30 => Template("($ != $)"),
            34 => Template("(not $)"),
            35 => Template("(if $ then $ else $)"),
            37..=47 => function(
                ["tanh", "tan", "sqrt", "sinh", "sin", "log10", "log", "exp", "cosh", "cos", "atanh"][code - 37],
            ),
            48 => Call("atan2", Some(2)),
            49..=53 => function(["atan", "asinh", "asin", "acosh", "acos"][code - 49]),
            54 => Operation::Sum,
            _ => return None,
        })
    }

    fn operands(self) -> Option<usize> {
        match self {
            Operation::Infix(..) | Operation::Remainder => Some(2),
            Operation::Negate => Some(1),
            Operation::Sum => None,
            Operation::Call(_, operands) => operands,
            Operation::Template(text) => Some(text.matches('$').count()),
        }
    }
}

/// The `let` statements that the formulas read so far need.
#[derive(Default)]
pub struct Definitions {
    pub text: String,
    count: usize,
}

impl Definitions {
    pub fn name(&mut self, formula: Formula) -> Formula {
        self.count += 1;
        _ = writeln!(self.text, "let _{} = {}", self.count, formula.text);
        Formula::name(format!("_{}", self.count))
    }

    /// `variable` reads the rest of a line that starts with `v`.
    pub fn read(&mut self, lines: &mut Lines, variable: impl Fn(&mut Lines) -> Result<Formula>) -> Result<Formula> {
        let mut open: Vec<(Operation, usize, Vec<Formula>)> = Vec::new();
        loop {
            let mut done = match open.pop_if(|(_, wanted, operands)| operands.len() == *wanted) {
                Some((operation, _, operands)) => self.apply(operation, operands),
                None => match lines.advance().map(|line| lines.letter(line))? {
                    'n' | 'l' | 's' => Formula::number(lines.number()?),
                    'v' => variable(lines)?,
                    'o' => {
                        open.push(operation(lines).map(|(operation, wanted)| (operation, wanted, Vec::new()))?);
                        continue;
                    }
                    _ => return Err(lines.damaged("expected a number, a variable or an operator")),
                },
            };
            if done.depth > DEEPEST {
                done = self.name(done);
            }
            match open.last_mut() {
                Some((_, _, operands)) => operands.push(done),
                None => return Ok(done),
            }
        }
    }

    fn apply(&mut self, operation: Operation, operands: Vec<Formula>) -> Formula {
        let depth = 1 + operands.iter().map(|operand| operand.depth).max().unwrap_or(0);
        let (is_single, mut operands) = (operands.len() == 1, operands.into_iter());
        let mut next = || operands.next().unwrap_or_else(|| Formula::number(0.0));
        let text = match operation {
            Operation::Infix(symbol, binding) => return next().joined(symbol, binding, next()),
            Operation::Sum => return operands.fold(Formula::number(0.0), Formula::plus),
            Operation::Call(_, None) if is_single => return next(),
            Operation::Negate => format!("(-{})", next().bound_at_least(Binding::Power).text),
            Operation::Call(name, _) => format!("{name}({})", Vec::from_iter(operands.map(|one| one.text)).join(", ")),
            Operation::Template(template) => {
                let mut pieces = template.split('$');
                let first = pieces.next().unwrap_or("").to_string();
                pieces.fold(first, |text, piece| text + &next().text + piece)
            }
            Operation::Remainder => {
                let (dividend, divisor) = (self.name(next()).text, next().text);
                format!("(sign({dividend})*mod(abs({dividend}), abs({divisor})))")
            }
        };
        Formula { text, binding: Binding::Atom, depth }
    }
}

/// The operation on the present line, and the number of its operands.
fn operation(lines: &mut Lines) -> Result<(Operation, usize)> {
    let code = lines.count()?;
    let operation = Operation::of(code).ok_or_else(|| {
        let what = if code == 64 { "a piecewise-linear term".into() } else { format!("the operator `o{code}`") };
        lines.unsupported(&what, "write it with arithmetic, elementary functions, `abs`, `min`, `max` or `if`")
    })?;
    match operation.operands().map_or_else(|| lines.advance().and_then(|_| lines.count()), Ok)? {
        0 if !matches!(operation, Operation::Sum) => Err(lines.damaged("this operator needs operands")),
        operands => Ok((operation, operands)),
    }
}
