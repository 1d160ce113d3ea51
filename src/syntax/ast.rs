//! The tree of a model or method file.

use crate::error::Span;

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum StatementKind {
    Param {
        name: Name,
        axes: Vec<Axis>,
        value: Expr,
    },
    Var {
        name: Name,
        axes: Vec<Axis>,
        start: Option<Expr>,
        bounds: Option<(Expr, Expr)>,
    },
    Let {
        name: Name,
        axes: Vec<Axis>,
        value: Expr,
        /// Whether it was declared with `report`.
        is_reported: bool,
    },
    Function {
        name: Name,
        parameters: Vec<Name>,
        body: Expr,
    },
    Data(DataSource),
    /// `data one = d where d.Subject == 1`
    Subset {
        name: Name,
        table: Name,
        condition: Expr,
    },
    Objective {
        maximize: bool,
        value: Expr,
    },
    Fit(Box<Fit>),
    Ode(Ode),
    Constraint(Box<Constraint>),
    Check {
        label: Option<String>,
        left: Expr,
        right: Expr,
        order: Option<Expr>,
    },
    Update {
        step: Expr,
        change: Expr,
        scale: Option<Expr>,
        when: Option<Expr>,
    },
    Inverse {
        matrix: Expr,
        when: Option<Expr>,
    },
    Hessian {
        matrix: Expr,
        when: Option<Expr>,
    },
    /// `state c = 1`: what a method keeps from step to step, and its first value.
    State {
        name: Name,
        axes: Vec<Axis>,
        value: Expr,
    },
    Next {
        name: Name,
        value: Expr,
    },
    Direction(Expr),
    /// `search armijo-extended`: the name may hold hyphens.
    Search(Name),
}

#[derive(Clone, Debug)]
pub struct Fit {
    pub observed: Expr,
    pub predicted: Expr,
    pub sigma: Option<Expr>,
    pub weights: Option<Expr>,
    /// A call such as `huber(3)`.
    pub loss: Option<Expr>,
    pub condition: Option<Expr>,
}

/// `subject to room[i in 1..n if i != 3]: 0 <= x[i] <= b[i]`
#[derive(Clone, Debug)]
pub struct Constraint {
    pub name: Option<Name>,
    pub axes: Vec<Axis>,
    pub filter: Option<Expr>,
    /// Two or more, each in `relation` to the next.
    pub sides: Vec<Expr>,
    pub relation: Relation,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relation {
    Equal,
    AtMost,
    AtLeast,
}

#[derive(Clone, Debug)]
pub struct Ode {
    pub equations: Vec<Equation>,
}

/// `name'(time) = rate, name(initial_time) = initial`
#[derive(Clone, Debug)]
pub struct Equation {
    pub name: Name,
    pub time: Option<Name>,
    pub rate: Expr,
    pub initial_time: Expr,
    pub initial: Expr,
}

/// `data d = "f.xlsx" sheet "Run 2" skip 3 columns y, x`
#[derive(Clone, Debug)]
pub struct DataSource {
    pub name: Name,
    pub path: Name,
    pub skip: usize,
    /// The most rows of data to read.
    pub rows: Option<usize>,
    pub columns: Option<Vec<Name>>,
    /// A sheet's name, or its number from 1 in digits.
    pub sheet: Option<String>,
    /// The decimal mark, from `decimal ","` or `decimal "."`.
    pub decimal: Option<char>,
    /// `drop missing`
    pub drop_missing: bool,
    /// From `dates "day first"` or `dates "month first"`.
    pub day_first: Option<bool>,
    /// `where d.t > 0`
    pub condition: Option<Expr>,
}

/// `i in first..last`, or just the range in a declaration such as `var x[1..n]`.
#[derive(Clone, Debug)]
pub struct Axis {
    pub index: Option<Name>,
    pub extent: Extent,
}

#[derive(Clone, Debug)]
pub enum Extent {
    Range(Expr, Expr),
    /// `levels(d.species)`
    Levels(Expr),
}

impl Axis {
    pub fn span(&self) -> Span {
        match &self.extent {
            Extent::Range(first, last) => first.span.to(last.span),
            Extent::Levels(levels) => levels.span,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Number(f64),
    Text(String),
    Name(String),
    /// `d.time` or `d."Time (s)"`
    Column {
        table: Name,
        column: Name,
    },
    Negate(Box<Expr>),
    Not(Box<Expr>),
    /// Left-associative operators of one precedence, held flat so that a long sum is not deep.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Power(Box<Expr>, Box<Expr>),
    /// `if a then b else if c then d else e`, flat for the same reason.
    If {
        branches: Vec<(Expr, Expr)>,
        otherwise: Box<Expr>,
    },
    /// A generator argument, as in `sum(e for i in 1..n)`, is one `Generator` expression.
    Call {
        function: Name,
        arguments: Vec<Expr>,
    },
    Index {
        array: Box<Expr>,
        subscripts: Vec<Subscript>,
    },
    /// `[a, b]`; a matrix is a list of rows.
    List(Vec<Expr>),
    /// `[e for i in 1..n if c]`, or the same without brackets as a call's only argument.
    Generator {
        body: Box<Expr>,
        axes: Vec<Axis>,
        filter: Option<Box<Expr>>,
        /// Whether it stands in square brackets, which make it one array.
        is_list: bool,
    },
    /// The sum of terms of one shape, [written out](super::regroup) in the text.
    Repeated {
        term: Box<Expr>,
        count: usize,
    },
    /// Inside that, what each of them has in one place.
    EachNumber(Vec<f64>),
    EachName(Vec<Expr>),
}

#[derive(Clone, Debug)]
pub enum Subscript {
    At(Expr),
    /// `x[2..n]`
    Range(Expr, Expr),
    /// `p[i, :]`
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Or,
    And,
    Equal,
    NotEqual,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    MatrixProduct,
}
