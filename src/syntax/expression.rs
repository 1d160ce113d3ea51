//! Gives a flat run of operands and operators its precedence.

use std::iter::Peekable;

use super::MAX_DEPTH;
use super::ast::{Axis, Expr, ExprKind, Extent, Name, Operator, Subscript};
use super::grammar::{Pair, Rule, child, children, in_ascii, name, next, span};
use super::nesting::too_deep;
use crate::error::{Error, Result, Span};

/// Prefixes that other languages put before a function's name, as in `np.exp(x)`.
const LIBRARIES: [&str; 9] = ["np", "numpy", "jnp", "jax", "math", "Math", "torch", "scipy", "special"];

/// Loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Lowest,
    Or,
    And,
    Comparison,
    Sum,
    Product,
}

fn infix(rule: Rule) -> Option<(Operator, Level)> {
    Some(match rule {
        Rule::or => (Operator::Or, Level::Or),
        Rule::and => (Operator::And, Level::And),
        Rule::equal => (Operator::Equal, Level::Comparison),
        Rule::not_equal => (Operator::NotEqual, Level::Comparison),
        Rule::less => (Operator::Less, Level::Comparison),
        Rule::less_equal => (Operator::LessEqual, Level::Comparison),
        Rule::greater => (Operator::Greater, Level::Comparison),
        Rule::greater_equal => (Operator::GreaterEqual, Level::Comparison),
        Rule::plus => (Operator::Add, Level::Sum),
        Rule::minus => (Operator::Subtract, Level::Sum),
        Rule::times => (Operator::Multiply, Level::Product),
        Rule::divide => (Operator::Divide, Level::Product),
        Rule::matrix_product => (Operator::MatrixProduct, Level::Product),
        _ => return None,
    })
}

/// Whether this is a comparison, `and` or `or`.
pub fn is_logical(rule: Rule) -> bool {
    infix(rule).is_some_and(|(_, level)| level <= Level::Comparison)
}

pub fn build(expression: Pair) -> Result<Expr> {
    Builder::default().expression(expression)
}

/// Builds from part of an expression's run, which must be an expression in itself.
pub fn build_run<'a>(run: impl Iterator<Item = Pair<'a>>) -> Result<Expr> {
    Builder::default().tighter_than(Level::Lowest, &mut run.peekable())
}

pub fn build_axis(axis: Pair) -> Result<Axis> {
    Builder::default().axis(axis)
}

trait Run<'a>: Iterator<Item = Pair<'a>> {}
impl<'a, T: Iterator<Item = Pair<'a>>> Run<'a> for T {}

fn take<'a>(run: &mut Peekable<impl Run<'a>>, rule: Rule) -> Option<Pair<'a>> {
    run.next_if(|pair| pair.as_rule() == rule)
}

#[derive(Default)]
struct Builder {
    /// How many operands are under way, one inside the other.
    depth: usize,
    /// The heights of the finished trees that have no parent yet.
    heights: Vec<usize>,
}

impl Builder {
    /// Makes the parent of all the trees finished since there were `mark` of them.
    fn node(&mut self, mark: usize, kind: ExprKind, span: Span) -> Result<Expr> {
        let height = 1 + self.heights.drain(mark..).max().unwrap_or(0);
        if height > MAX_DEPTH {
            return Err(too_deep(span));
        }
        self.heights.push(height);
        Ok(Expr { kind, span })
    }

    fn leaf(&mut self, kind: ExprKind, span: Span) -> Result<Expr> {
        self.node(self.heights.len(), kind, span)
    }

    fn expression(&mut self, expression: Pair) -> Result<Expr> {
        self.tighter_than(Level::Lowest, &mut expression.into_inner().peekable())
    }

    fn tighter_than<'a>(&mut self, floor: Level, run: &mut Peekable<impl Run<'a>>) -> Result<Expr> {
        let upcoming = |run: &mut Peekable<_>| run.peek().map(Pair::as_rule).and_then(infix);
        let mark = self.heights.len();
        let mut left = self.operand(run)?;
        while let Some((_, level)) = upcoming(run).filter(|&(_, level)| level > floor) {
            let mut rest = Vec::with_capacity(1);
            let mut whole = left.span;
            while let Some((operator, _)) = upcoming(run).filter(|&(_, other)| other == level) {
                run.next();
                let right = self.tighter_than(level, run)?;
                whole = whole.to(right.span);
                rest.push((operator, right));
            }
            left = self.node(mark, ExprKind::Chain(Box::new(left), rest), whole)?;
        }
        Ok(left)
    }

    fn operand<'a>(&mut self, run: &mut Peekable<impl Run<'a>>) -> Result<Expr> {
        let first = next(run);
        let start = span(&first);
        if self.depth > MAX_DEPTH {
            return Err(too_deep(start));
        }
        self.depth += 1;
        let mark = self.heights.len();
        let operand = match first.as_rule() {
            Rule::plus => self.operand(run).map(|inner| Expr { span: start.to(inner.span), ..inner }),
            Rule::minus => self.operand(run).and_then(|inner| self.prefixed(mark, start, ExprKind::Negate, inner)),
            Rule::kw_not => {
                self.tighter_than(Level::And, run).and_then(|inner| self.prefixed(mark, start, ExprKind::Not, inner))
            }
            Rule::branch => self.conditional(first, run),
            _ => self.primary(first, run).and_then(|primary| self.postfixes(mark, primary, run)),
        };
        self.depth -= 1;
        operand
    }

    fn prefixed(&mut self, mark: usize, start: Span, kind: fn(Box<Expr>) -> ExprKind, inner: Expr) -> Result<Expr> {
        let whole = start.to(inner.span);
        self.node(mark, kind(Box::new(inner)), whole)
    }

    fn conditional<'a>(&mut self, first: Pair<'a>, run: &mut Peekable<impl Run<'a>>) -> Result<Expr> {
        let (mark, start) = (self.heights.len(), span(&first));
        let mut branches = Vec::new();
        let mut upcoming = Some(first);
        while let Some(branch) = upcoming {
            let mut parts = children(&branch, Rule::expression);
            branches.push((self.expression(next(&mut parts))?, self.expression(next(&mut parts))?));
            upcoming = take(run, Rule::branch);
        }
        let otherwise = Box::new(self.tighter_than(Level::Lowest, run)?);
        let whole = start.to(otherwise.span);
        self.node(mark, ExprKind::If { branches, otherwise }, whole)
    }

    fn postfixes<'a>(&mut self, mark: usize, mut base: Expr, run: &mut Peekable<impl Run<'a>>) -> Result<Expr> {
        loop {
            let start = base.span;
            let (kind, end) = if let Some(brackets) = take(run, Rule::subscripts) {
                let end = span(&brackets);
                let subscripts = brackets.into_inner().map(|pair| self.subscript(pair)).collect::<Result<_>>()?;
                (ExprKind::Index { array: Box::new(base), subscripts }, end)
            } else {
                let exponent = if let Some(raised) = take(run, Rule::superscript) {
                    self.number(&raised)?
                } else if take(run, Rule::power).is_some() {
                    self.operand(run)?
                } else {
                    return Ok(base);
                };
                let end = exponent.span;
                (ExprKind::Power(Box::new(base), Box::new(exponent)), end)
            };
            base = self.node(mark, kind, start.to(end))?;
        }
    }

    fn subscript(&mut self, subscript: Pair) -> Result<Subscript> {
        let mut ends = subscript.into_inner();
        Ok(match (ends.next(), ends.next()) {
            (Some(first), Some(last)) => Subscript::Range(self.expression(first)?, self.expression(last)?),
            (Some(index), None) => Subscript::At(self.expression(index)?),
            (None, _) => Subscript::All,
        })
    }

    fn primary<'a>(&mut self, first: Pair<'a>, run: &mut Peekable<impl Run<'a>>) -> Result<Expr> {
        let whole = span(&first);
        match first.as_rule() {
            Rule::number => self.number(&first),
            Rule::infinity => self.leaf(ExprKind::Number(f64::INFINITY), whole),
            Rule::string => self.leaf(ExprKind::Text(name(&first).text), whole),
            Rule::name => self.reference(name(&first), run),
            Rule::list if child(&first, Rule::loops).is_none() => self.list(first),
            _ => self.contents(first).map(|inner| Expr { span: whole, ..inner }),
        }
    }

    fn number(&mut self, literal: &Pair) -> Result<Expr> {
        match in_ascii(literal.as_str()).parse::<f64>() {
            Ok(value) if value.is_finite() => self.leaf(ExprKind::Number(value), span(literal)),
            _ => Err(Error::new("this number is too large")
                .at(span(literal))
                .hint("the largest number is about 1.8e308; write `inf` for infinity")),
        }
    }

    /// A name, a column or a call.
    fn reference<'a>(&mut self, first: Name, run: &mut Peekable<impl Run<'a>>) -> Result<Expr> {
        let start = first.span;
        let mut fields = Vec::new();
        while let Some(field) = take(run, Rule::field) {
            fields.push(name(&next(&mut field.into_inner())));
        }
        let last = fields.pop();
        match (last, take(run, Rule::arguments)) {
            (None, None) => self.leaf(ExprKind::Name(first.text), start),
            (None, Some(arguments)) => self.call(start, first, arguments),
            (Some(function), Some(arguments)) if LIBRARIES.contains(&first.text.as_str()) => {
                self.call(start, function, arguments)
            }
            (Some(column), None) if fields.is_empty() => {
                let whole = start.to(column.span);
                self.leaf(ExprKind::Column { table: first, column }, whole)
            }
            (Some(last), arguments) => Err(misused_dot(start.to(last.span), arguments.is_some())),
        }
    }

    fn call(&mut self, start: Span, function: Name, brackets: Pair) -> Result<Expr> {
        let (mark, whole) = (self.heights.len(), start.to(span(&brackets)));
        let arguments = if child(&brackets, Rule::loops).is_some() {
            vec![self.contents(brackets)?]
        } else {
            brackets.into_inner().map(|argument| self.expression(argument)).collect::<Result<_>>()?
        };
        self.node(mark, ExprKind::Call { function, arguments }, whole)
    }

    /// The one expression or generator in a pair of brackets.
    fn contents(&mut self, brackets: Pair) -> Result<Expr> {
        let (mark, is_list) = (self.heights.len(), brackets.as_rule() == Rule::list);
        let mut parts = brackets.into_inner();
        let body = self.expression(next(&mut parts))?;
        match parts.next() {
            Some(loops) => self.generator(mark, body, loops, is_list),
            None => Ok(body),
        }
    }

    fn generator(&mut self, mark: usize, body: Expr, loops: Pair, is_list: bool) -> Result<Expr> {
        let axes = children(&loops, Rule::loop_axis).map(|axis| self.axis(axis)).collect::<Result<Vec<_>>>()?;
        let filter = child(&loops, Rule::expression).map(|filter| self.expression(filter)).transpose()?;
        let last = filter.as_ref().map(|filter| filter.span).or(axes.last().map(Axis::span));
        let whole = body.span.to(last.unwrap_or(body.span));
        let generator = ExprKind::Generator { body: Box::new(body), axes, filter: filter.map(Box::new), is_list };
        self.node(mark, generator, whole)
    }

    fn axis(&mut self, axis: Pair) -> Result<Axis> {
        let index = child(&axis, Rule::binder).map(|index| name(&index));
        let mut ends = children(&axis, Rule::expression);
        let first = self.expression(next(&mut ends))?;
        let extent = match ends.next() {
            Some(last) => Extent::Range(first, self.expression(last)?),
            None => Extent::Levels(first),
        };
        Ok(Axis { index, extent })
    }

    fn list(&mut self, list: Pair) -> Result<Expr> {
        let (mark, whole) = (self.heights.len(), span(&list));
        let has_rows = child(&list, Rule::row_break).is_some();
        let mut parts = list.into_inner().peekable();
        let mut entries = Vec::new();
        while parts.peek().is_some() {
            let row_mark = self.heights.len();
            let mut row = Vec::new();
            while let Some(entry) = take(&mut parts, Rule::expression) {
                let alone = row.is_empty() && parts.peek().is_none_or(|part| part.as_rule() == Rule::row_break);
                refuse_lost_comma(&entry, alone)?;
                row.push(self.expression(entry)?);
            }
            parts.next();
            if has_rows {
                let row_span = row[0].span.to(row[row.len() - 1].span);
                entries.push(self.node(row_mark, ExprKind::List(row), row_span)?);
            } else {
                entries = row;
            }
        }
        self.node(mark, ExprKind::List(entries), whole)
    }
}

fn misused_dot(span: Span, called: bool) -> Error {
    let (cause, hint) = if called {
        ("a function's name cannot hold a dot", "call a function as `sum(x)`, and index a column as `d.time[1]`")
    } else {
        ("a column has no columns of its own", "quote a column's name if it holds a dot: `d.\"Sepal.Length\"`")
    };
    Error::new(cause).at(span).hint(hint)
}

/// `[1 -2]` is two entries in MATLAB, so reading it as a difference would be a silent misread. Between commas, only
/// two bare numbers are suspect.
fn refuse_lost_comma(entry: &Pair, alone: bool) -> Result<()> {
    let mut parts = entry.clone().into_inner();
    if !alone && parts.len() > 4 {
        return Ok(());
    }
    let (Some(mut before), Some(mut sign)) = (parts.next(), parts.next()) else { return Ok(()) };
    for after in parts {
        if matches!(sign.as_rule(), Rule::minus | Rule::plus)
            && infix(before.as_rule()).is_none()
            && !matches!(before.as_rule(), Rule::power | Rule::branch | Rule::kw_not)
            && span(&before).end < span(&sign).start
            && span(&sign).end == span(&after).start
            && (alone || (before.as_rule(), after.as_rule()) == (Rule::number, Rule::number))
        {
            return Err(Error::new("this sign could start a new entry or continue the one before")
                .at(span(&sign))
                .hint("write `[a, -b]` for two entries, `[a; -b]` for two rows, or `[a - b]` for one entry"));
        }
        (before, sign) = (sign, after);
    }
    Ok(())
}
