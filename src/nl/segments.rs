//! The header and the segments of an `.nl` file.

use rustc_hash::FxHashMap;

use super::expression::{Definitions, Formula};
use super::lines::Lines;
use super::names::{Labels, Names};
use crate::error::Result;
use crate::text::numbers::counted;

const USE_A_MIXED_INTEGER_SOLVER: &str = "make the variables continuous, or use a mixed-integer solver";
const COMPLEMENTARITY: [&str; 2] = ["complementarity conditions", "write each as two inequalities and a product of 0"];
const EXTERNAL_FUNCTIONS: [&str; 2] = ["external functions", "write them as formulas"];

#[derive(Clone, Copy, PartialEq)]
pub struct Interval {
    pub lower: f64,
    pub upper: f64,
}

impl Interval {
    pub const FREE: Interval = Interval { lower: f64::NEG_INFINITY, upper: f64::INFINITY };

    fn read(lines: &mut Lines) -> Result<Interval> {
        lines.advance()?;
        Ok(match lines.count()? {
            0 => Interval { lower: lines.number()?, upper: lines.number()? },
            1 => Interval { upper: lines.number()?, ..Interval::FREE },
            2 => Interval { lower: lines.number()?, ..Interval::FREE },
            3 => Interval::FREE,
            4 => lines.number().map(|value| Interval { lower: value, upper: value })?,
            5 => return Err(lines.unsupported(COMPLEMENTARITY[0], COMPLEMENTARITY[1])),
            kind => return Err(lines.damaged(&format!("{kind} is no kind of bound"))),
        })
    }
}

pub struct Contents {
    pub names: Names,
    pub start: Vec<f64>,
    pub bounds: Vec<Interval>,
    pub definitions: String,
    /// Whether it is maximised, and its formula.
    pub objective: Option<(bool, Formula)>,
    pub objectives: usize,
    pub bodies: Vec<Formula>,
    pub limits: Vec<Interval>,
}

struct Header {
    variables: usize,
    constraints: usize,
    objectives: usize,
    /// In all `J` and `G` segments.
    linear_terms: usize,
}

impl Header {
    fn read(lines: &mut Lines, bytes: usize) -> Result<Header> {
        let refuse_any = |lines: &Lines, counts: &[usize], [what, remedy]: [&str; 2]| {
            if counts.iter().any(|&count| count > 0) { Err(lines.unsupported(what, remedy)) } else { Ok(()) }
        };
        lines.skip(1)?;
        let [variables, constraints, objectives, _, _, logical] = lines.counts()?;
        // Each has a line of its own, so the file's size limits what is allocated for them.
        if variables.max(constraints).max(objectives) > bytes {
            return Err(lines.damaged("the header counts more than a file of this size can hold"));
        }
        if variables == 0 {
            return Err(lines.error("the model has no variables").hint("leave a variable free"));
        }
        refuse_any(lines, &[logical], ["logical constraints", "write them as equations or inequalities"])?;
        let [_, _, linear_pairs, nonlinear_pairs] = lines.counts()?;
        refuse_any(lines, &[linear_pairs, nonlinear_pairs], COMPLEMENTARITY)?;
        lines.skip(2)?;
        let [_, functions] = lines.counts()?;
        refuse_any(lines, &[functions], EXTERNAL_FUNCTIONS)?;
        let discrete: [usize; 5] = lines.counts()?;
        refuse_any(lines, &discrete, ["integer or binary variables", USE_A_MIXED_INTEGER_SOLVER])?;
        let [in_constraints, in_objectives] = lines.counts()?;
        lines.skip(2)?;
        Ok(Header { variables, constraints, objectives, linear_terms: in_constraints.saturating_add(in_objectives) })
    }
}

/// A constraint or an objective, whose two segments may come in any order.
#[derive(Clone, Default)]
struct Function {
    nonlinear: Option<Formula>,
    linear: Vec<(usize, f64)>,
    is_maximised: bool,
}

struct Reader<'a> {
    lines: Lines<'a>,
    header: Header,
    names: Names,
    definitions: Definitions,
    /// What the `V` segments define, by their numbers.
    defined: FxHashMap<usize, Formula>,
    /// The constraints, and then the objectives.
    functions: Vec<Function>,
    start: Vec<Option<f64>>,
    bounds: Vec<Interval>,
    limits: Vec<Interval>,
}

pub fn read(text: &str, name: &str, labels: &Labels) -> Result<Contents> {
    let mut lines = Lines::new(text, name);
    let header = Header::read(&mut lines, text.len())?;
    let mut reader = Reader {
        names: Names::new(labels, header.variables, header.constraints, header.objectives),
        definitions: Definitions::default(),
        defined: FxHashMap::default(),
        functions: vec![Function::default(); header.constraints + header.objectives],
        start: vec![None; header.variables],
        bounds: Vec::new(),
        limits: Vec::new(),
        lines,
        header,
    };
    while let Some(line) = reader.lines.advance_if_any() {
        let letter = reader.lines.letter(line);
        reader.segment(letter)?;
    }
    reader.finish()
}

impl Reader<'_> {
    fn segment(&mut self, letter: char) -> Result<()> {
        let (lines, Header { variables, constraints, objectives, .. }) = (&mut self.lines, &self.header);
        match letter {
            'C' | 'J' => {
                let at = lines.index(*constraints, "constraint")?;
                self.part_of_function(at, letter == 'J')?;
            }
            'O' | 'G' => {
                let at = constraints + lines.index(*objectives, "objective")?;
                self.functions[at].is_maximised |= letter == 'O' && lines.count()? != 0;
                self.part_of_function(at, letter == 'G')?;
            }
            'V' => self.defined_variable()?,
            'x' => self.pairs()?.into_iter().for_each(|(at, value)| self.start[at] = Some(value)),
            'r' => self.limits = (0..*constraints).map(|_| Interval::read(lines)).collect::<Result<_>>()?,
            'b' => self.bounds = (0..*variables).map(|_| Interval::read(lines)).collect::<Result<_>>()?,
            'd' | 'k' => lines.count().and_then(|len| lines.skip(len))?,
            'S' => {
                let (_kind, len) = (lines.count()?, lines.count()?);
                if matches!(lines.word(), "sosno" | "ref" | "sos" | "sosref") {
                    return Err(lines.unsupported("special ordered sets (SOS)", "use a mixed-integer solver"));
                }
                lines.skip(len)?;
            }
            'F' => return Err(lines.unsupported(EXTERNAL_FUNCTIONS[0], EXTERNAL_FUNCTIONS[1])),
            _ => return Err(lines.damaged("expected the start of a segment")),
        }
        Ok(())
    }

    /// A count, and that many lines of a variable and a number.
    fn pairs(&mut self) -> Result<Vec<(usize, f64)>> {
        let (lines, variables) = (&mut self.lines, self.header.variables);
        let len = lines.count()?;
        (0..len)
            .map(|_| lines.advance().and_then(|_| Ok((lines.index(variables, "variable")?, lines.number()?))))
            .collect()
    }

    fn part_of_function(&mut self, at: usize, is_linear: bool) -> Result<()> {
        let function = &self.functions[at];
        if if is_linear { !function.linear.is_empty() } else { function.nonlinear.is_some() } {
            return Err(self.lines.damaged("this segment is given twice"));
        }
        match is_linear {
            true => self.functions[at].linear = self.pairs()?,
            false => self.functions[at].nonlinear = Some(self.formula()?),
        }
        Ok(())
    }

    fn formula(&mut self) -> Result<Formula> {
        let Reader { lines, header, names, definitions, defined, .. } = self;
        definitions.read(lines, |lines| variable(lines, header, names, defined))
    }

    fn defined_variable(&mut self) -> Result<()> {
        let (number, len) = (self.lines.count()?, self.lines.count()?);
        if number < self.header.variables || self.defined.contains_key(&number) {
            return Err(self.lines.damaged(&format!("there is already a variable {number}")));
        }
        let mut sum = Formula::number(0.0);
        for _ in 0..len {
            self.lines.advance()?;
            let term = variable(&mut self.lines, &self.header, &self.names, &self.defined)?;
            sum = sum.plus_multiple(self.lines.number()?, term);
        }
        let whole = sum.plus(self.formula()?);
        self.defined.insert(number, self.definitions.name(whole));
        Ok(())
    }

    fn finish(self) -> Result<Contents> {
        let Reader { lines, header, names, definitions, functions, start, bounds, limits, .. } = self;
        let terms: usize = functions.iter().map(|function| function.linear.len()).sum();
        let missing = [
            (functions.iter().filter(|function| function.nonlinear.is_none()).count(), "formula"),
            (header.variables - bounds.len() + header.constraints - limits.len(), "bound"),
            (header.linear_terms.saturating_sub(terms), "linear term"),
        ];
        if let Some((count, what)) = missing.into_iter().find(|&(count, _)| count > 0) {
            return Err(lines.damaged(&format!("the file ends {} short of its header", counted(count, what))));
        }
        let mut functions = functions.into_iter().map(|Function { nonlinear, linear, is_maximised }| {
            let add = |sum: Formula, (at, factor)| sum.plus_multiple(factor, Formula::name(names.variable(at)));
            (is_maximised, linear.into_iter().fold(nonlinear.unwrap_or_else(|| Formula::number(0.0)), add))
        });
        let bodies = functions.by_ref().take(header.constraints).map(|(_, body)| body).collect();
        let objective = functions.next();
        let or_nearest_zero =
            |(given, ends): (Option<f64>, &Interval)| given.unwrap_or(ends.lower.max(ends.upper.min(0.0)));
        let start = start.into_iter().zip(&bounds).map(or_nearest_zero).collect();
        Ok(Contents {
            names,
            start,
            bounds,
            definitions: definitions.text,
            objective,
            objectives: header.objectives,
            bodies,
            limits,
        })
    }
}

/// The variable, or the defined variable, whose number comes next.
fn variable(lines: &mut Lines, header: &Header, names: &Names, defined: &FxHashMap<usize, Formula>) -> Result<Formula> {
    match lines.count()? {
        at if at < header.variables => Ok(Formula::name(names.variable(at))),
        at => defined.get(&at).cloned().ok_or_else(|| lines.damaged(&format!("there is no variable {at}"))),
    }
}
