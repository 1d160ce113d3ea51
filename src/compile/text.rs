//! Text in expressions: levels, comparisons and dates. All of it is settled here, so the graph holds only numbers.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::compiler::Compiler;
use super::expression::wrong_count;
use super::labels::{Levels, Words, cite, spell, unknown_level};
use super::value::{Value, ensure_number};
use crate::data::{self, Text, Times};
use crate::error::{Error, Result, Span, closest};
use crate::graph::{Binary, NodeId};
use crate::syntax::ast::{Expr, Name, Operator};

/// Stands for a word that the other side of a comparison does not have.
const NO_WORD: f64 = -1.0;

/// The seconds in the unit that a function of dates counts.
pub fn time_unit(function: &str) -> Option<f64> {
    Some(match function {
        "seconds" => 1.0,
        "minutes" => 60.0,
        "hours" => 3600.0,
        "days" => 86_400.0,
        "years" => 365.25 * 86_400.0,
        _ => return None,
    })
}

/// For each of `words`, its place among `others`, or `absent`.
fn places_among<'w>(words: &Words, others: impl Iterator<Item = &'w str>, absent: f64) -> Vec<f64> {
    let places: FxHashMap<&str, usize> = others.zip(0..).collect();
    words.all().iter().map(|word| places.get(&**word).map_or(absent, |&place| place as f64)).collect()
}

impl Compiler<'_> {
    pub fn literal(&mut self, word: &str) -> Value {
        let words = Words { text: Arc::new(Text::literal(word)), day_first: None };
        Value { text: Some(Arc::new(words)), ..Value::scalar(self.graph.constant(0.0)) }
    }

    /// A function of a node that depends on no variable, as a table over the node's loops. NaN stays NaN.
    fn mapped(&mut self, node: NodeId, function: impl Fn(f64) -> f64) -> Result<NodeId> {
        let loops = self.graph.loops(self.graph.domain(node)).clone();
        let entries = self.entries(&Value::array(&loops, node))?;
        let entries = entries.iter().map(|&entry| if entry.is_nan() { entry } else { function(entry) });
        let (table, position) = (self.graph.add_data(Arc::new(entries.collect())), self.graph.position(&loops));
        Ok(self.graph.load(table, position))
    }

    /// A text with a number in place of each word.
    fn recoded(&mut self, text: &Value, numbers: &[f64]) -> Result<Value> {
        let number = |code: f64| numbers.get(code as usize).copied().unwrap_or(f64::NAN);
        Ok(text.with_body(self.mapped(text.body, number)?))
    }

    /// A number in quotes, as the number.
    fn unquoted(&mut self, value: &Value) -> Option<Value> {
        let number = value.text.as_ref()?.literal()?.parse().ok()?;
        Some(Value::scalar(self.graph.constant(number)))
    }

    /// The distinct values of a column. Missing cells are no level, and no fault either.
    pub fn levels(&mut self, column: &Expr) -> Result<Arc<Levels>> {
        let (value, _) = self.reading(|compiler| compiler.text_or_number(column))?;
        self.ensure_static(value.body, column, "a list of levels")?;
        if value.axes.len() != 1 || !self.is_closed(&value) {
            let this = if value.axes.len() == 1 {
                "changes with an index".into()
            } else {
                format!("is {}", self.describe(&value))
            };
            return Err(Error::new(format!("levels are the distinct values of a column, but this {this}"))
                .at(column.span)
                .hint("write `levels(d.species)`, for example"));
        }
        let entries = self.entries(&value)?;
        let distinct: rustc_hash::FxHashSet<u64> =
            entries.iter().filter(|key| !key.is_nan()).map(|key| (key + 0.0).to_bits()).collect();
        let mut keys: Vec<f64> = distinct.into_iter().map(f64::from_bits).collect();
        match &value.text {
            Some(words) => keys.sort_unstable_by_key(|&key| &words.all()[key as usize]),
            None => keys.sort_unstable_by(f64::total_cmp),
        }
        let levels = Levels { keys: Arc::new(keys), words: value.text };
        let mut seen = FxHashMap::default();
        let twins = levels
            .names()
            .take_while(|_| levels.words.is_some())
            .find_map(|name| Some([seen.insert(data::loose_name(name.trim_end_matches('.')), name.clone())?, name]));
        if let Some([a, b]) = twins.map(|twins| twins.map(|name| data::quote(&name))) {
            self.note(format!("{a} and {b} are two levels, though they look alike"));
        }
        Ok(Arc::new(levels))
    }

    pub fn level_values(&mut self, levels: &Levels) -> Value {
        Value { text: levels.words.clone(), ..self.constant_value(levels.keys.clone(), &[levels.keys.len()]) }
    }

    /// The place among `levels` that `key` names. It is NaN where the key is missing, or is not needed.
    pub fn level_place(&mut self, key: &Value, levels: &Levels, span: Span, array: Span) -> Result<NodeId> {
        let key = self.unquoted(key).filter(|_| levels.words.is_none()).unwrap_or_else(|| key.clone());
        let names = || levels.names().collect::<Vec<String>>();
        let place = match (&key.text, &levels.words) {
            (Some(words), _) => {
                self.recoded(&key, &places_among(words, names().iter().map(String::as_str), f64::NAN))?.body
            }
            (None, None) => self.mapped(key.body, |key| {
                levels.keys.binary_search_by(|level| level.total_cmp(&(key + 0.0))).map_or(f64::NAN, |at| at as f64)
            })?,
            (None, Some(_)) => {
                let example = levels.keys.first().map(|&key| cite(levels.words.as_deref(), key));
                return Err(Error::new(format!("the levels of {} are text, but this is a number", self.quote(array)))
                    .at(span)
                    .hint(format!("name a level, such as {}, or give a column of them", example.unwrap_or_default())));
            }
        };
        let is_missing = self.graph.binary(Binary::NotEqual, key.body, key.body);
        let is_known = self.graph.binary(Binary::Equal, place, place);
        let valid = self.graph.add(is_missing, is_known);
        let Some(pass) = self.first_violation_in_rows(valid)? else { return Ok(place) };
        let unknown = spell(key.text.as_deref(), self.value_at(key.body, &pass)?);
        Err(unknown_level(&unknown, &self.quote(array), &names()).at(span))
    }

    /// The two sides of a comparison as numbers that compare in the same way.
    pub fn comparable(&mut self, operator: Operator, sides: [&Value; 2], spans: [Span; 2]) -> Result<[Value; 2]> {
        let is_literal = |value: &Value| value.text.as_ref().is_some_and(|words| words.literal().is_some());
        if is_literal(sides[0]) && !is_literal(sides[1]) {
            return self.comparable(operator, [sides[1], sides[0]], [spans[1], spans[0]]).map(|[b, a]| [a, b]);
        }
        let [column, other] = sides;
        let (Some(words), Some(other_words)) = (&column.text, &other.text) else {
            let column = ensure_number(column.clone()).map_err(|error| error.at(spans[0]))?;
            let other = self.unquoted(other).unwrap_or_else(|| other.clone());
            if is_literal(&other) {
                return Err(Error::new(format!("{} holds numbers, but this is text", self.quote(spans[0])))
                    .at(spans[1])
                    .hint("compare it with a number"));
            }
            return Ok([column, ensure_number(other).map_err(|error| error.at(spans[1]))?]);
        };
        let places = places_among(other_words, words.all().iter().map(String::as_str), NO_WORD);
        let unknown = other_words.literal().filter(|_| places == [NO_WORD] && !is_literal(column));
        let is_ordering = !matches!(operator, Operator::Equal | Operator::NotEqual);
        if is_ordering || unknown.is_some_and(data::is_date) {
            let times = Times::read(&words.text, words.day_first).map_err(|error| error.at(spans[0]))?;
            let others = match other_words.day_first {
                Some(_) => Times::read(&other_words.text, other_words.day_first),
                None => times.read_alike(&other_words.text),
            };
            let others = others.map_err(|error| error.at(spans[1]))?.seconds_since(&times);
            return Ok([self.recoded(column, &times.seconds_since(&times))?, self.recoded(other, &others)?]);
        }
        match unknown {
            Some("") => {
                let is_missing = self.graph.binary(Binary::NotEqual, column.body, column.body);
                return Ok([column.with_body(is_missing), Value::scalar(self.graph.constant(1.0))]);
            }
            // To leave out a word that this file does not have is no mistake, unless it is misspelt.
            Some(word)
                if operator == Operator::NotEqual
                    && closest(word, words.all().iter().map(String::as_str)).is_none() =>
            {
                self.note(format!("{} is never {}", self.quote(spans[0]), data::quote(word)));
            }
            Some(word) => return Err(unknown_level(word, &self.quote(spans[0]), words.all()).at(spans[1])),
            None => {}
        }
        Ok([column.with_body(column.body), self.recoded(other, &places)?])
    }

    /// `days(d.date)` and its kin.
    pub fn elapsed(&mut self, function: &Name, arguments: &[Expr], unit: f64) -> Result<Value> {
        if !(1..=2).contains(&arguments.len()) {
            return Err(wrong_count(function, 1, arguments.len(), "d.date"));
        }
        let mut dates = |argument: &Expr| {
            let value = self.text_or_number(argument)?;
            let words = value.text.clone().ok_or_else(|| {
                Error::new(format!("`{}` takes dates or clock times, but this is a number", function.text))
                    .at(argument.span)
                    .hint(
                        "give a column of dates, and any date to count from in quotes: `days(d.date, \"2020-01-01\")`",
                    )
            })?;
            Ok::<_, Error>((value, words))
        };
        let ((column, words), since) = (dates(&arguments[0])?, arguments.get(1).map(dates).transpose()?);
        let times = Times::read(&words.text, words.day_first).map_err(|error| error.at(arguments[0].span))?;
        if let Some(word) = times.midnight() {
            let time = words.text.cite(word);
            self.note(format!(
                "{time} is taken to be on the same day as the times above it; past midnight, times need dates"
            ));
        }
        let in_units = |seconds: Vec<f64>| seconds.into_iter().map(|seconds| seconds / unit).collect::<Vec<f64>>();
        let elapsed = match since {
            None => self.recoded(&column, &in_units(times.seconds_since(&times)))?,
            Some((_, origin)) if origin.literal().is_some() => {
                let origin = times.read_alike(&origin.text).map_err(|error| error.at(arguments[1].span))?;
                self.recoded(&column, &in_units(times.seconds_since(&origin)))?
            }
            Some((since, _)) => {
                let spans = [arguments[0].span, arguments[1].span];
                let [end, start] = self.comparable(Operator::Less, [&column, &since], spans)?;
                let seconds = self.operate(Operator::Subtract, &end, &start, spans[1])?;
                seconds.with_body(self.mapped(seconds.body, |seconds| seconds / unit)?)
            }
        };
        let quoted = self.quote(function.span.to(arguments[arguments.len() - 1].span));
        self.name_vector(&format!("{})", quoted.trim_matches('`')), &elapsed);
        Ok(elapsed)
    }
}
