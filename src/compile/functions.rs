//! The built-in functions.

use super::arrays::Reduction;
use super::compiler::Compiler;
use super::expression::wrong_count;
use super::factorised::matrix_function;
use super::text::time_unit;
use super::value::Value;
use crate::error::{Error, Result};
use crate::graph::rules::Algebra;
use crate::graph::{Binary, Graph, NodeId, Special, Unary};
use crate::syntax::ast::{Expr, ExprKind, Name};

#[rustfmt::skip]
pub const BUILT_IN: &[&str] = &[
    "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
    "exp", "expm1", "log", "ln", "log2", "log10", "log1p", "sqrt", "cbrt", "abs", "sign", "hypot",
    "erf", "erfc", "lgamma", "sigmoid", "softplus", "xlogy", "floor", "ceil", "mod", "div", "min", "max",
    "gamma", "digamma", "erfcx", "normcdf", "lognormcdf", "norminv", "gammainc", "gammaincc", "betainc",
    "besselj", "besseli", "besselk", "voigt",
    "sum", "prod", "sumsq", "mean", "norm", "logsumexp", "std", "variance", "median", "cumsum", "diff", "interp",
    "len", "dot", "outer", "transpose", "eye", "diag", "trace", "grad", "hess",
    "solve", "inv", "det", "logdet", "cholesky",
    "levels", "seconds", "minutes", "hours", "days", "years",
];

/// How to write what other languages call `name`.
pub fn spelling_here(name: &str) -> Option<String> {
    if let Some(rest) = name.strip_prefix("arc").filter(|rest| BUILT_IN.contains(&&*format!("a{rest}"))) {
        return Some(format!("a{rest}"));
    }
    let spelling = match name {
        "pow" | "power" => "a^b",
        "square" | "sqr" | "abs2" => "x^2",
        "exp2" => "2^x",
        "fabs" | "absolute" => "abs",
        "maximum" | "fmax" | "amax" => "max",
        "minimum" | "fmin" | "amin" => "min",
        "length" | "numel" | "size" => "len",
        "gammaln" | "loggamma" => "lgamma",
        "tgamma" => "gamma",
        "factorial" => "gamma(k + 1)",
        "psi" => "digamma",
        "ndtr" | "pnorm" | "Phi" => "normcdf",
        "log_ndtr" => "lognormcdf",
        "ndtri" | "qnorm" | "probit" => "norminv",
        "jv" | "jn" | "j0" | "j1" => "besselj(n, x)",
        "iv" | "i0" | "i1" => "besseli(n, x)",
        "kv" | "kn" | "k0" | "k1" => "besselk(n, x)",
        "voigt_profile" => "voigt",
        "var" => "variance",
        "sd" | "stdev" => "std",
        "interp1" | "approx" => "interp(x, xs, ys)",
        "expit" | "logistic" => "sigmoid",
        "logit" => "log(p/(1 - p))",
        "relu" => "max(x, 0)",
        "clip" | "clamp" => "min(max(x, low), high)",
        "round" => "floor(x + 0.5)",
        "where" | "ifelse" => "if c then a else b",
        "matmul" => "A @ B",
        "identity" => "eye",
        "zeros" => "[0 for i in 1..n]",
        "ones" => "[1 for i in 1..n]",
        "array" => "[a, b, c]",
        "linspace" => "[a + (b - a)*i/n for i in 0..n]",
        "inverse" => "inv",
        "chol" => "cholesky",
        "slogdet" => "logdet",
        "unique" | "factor" | "categories" => "levels",
        "nrow" => "len",
        "average" | "avg" => "mean",
        "product" => "prod",
        "gradient" => "grad",
        "hessian" => "hess",
        _ => return None,
    };
    Some(spelling.into())
}

fn unary(name: &str) -> Option<Unary> {
    use Unary::*;
    Some(match name {
        "sin" => Sin,
        "cos" => Cos,
        "tan" => Tan,
        "asin" => Asin,
        "acos" => Acos,
        "atan" => Atan,
        "sinh" => Sinh,
        "cosh" => Cosh,
        "tanh" => Tanh,
        "asinh" => Asinh,
        "acosh" => Acosh,
        "atanh" => Atanh,
        "exp" => Exp,
        "expm1" => Expm1,
        "log" | "ln" => Log,
        "log2" => Log2,
        "log10" => Log10,
        "log1p" => Log1p,
        "sqrt" => Sqrt,
        "cbrt" => Cbrt,
        "abs" => Abs,
        "sign" => Sign,
        "erf" => Erf,
        "erfc" => Erfc,
        "erfcx" => Erfcx(0),
        "normcdf" => NormalCdf,
        "lognormcdf" => LogNormalCdf,
        "norminv" => NormalQuantile,
        "gamma" => Gamma,
        "lgamma" => Lgamma,
        "digamma" => Polygamma(0),
        "sigmoid" => Sigmoid,
        "softplus" => Softplus,
        "floor" => Floor,
        "ceil" => Ceil,
        _ => return None,
    })
}

fn binary(name: &str) -> Option<fn(&mut Graph, [NodeId; 2]) -> NodeId> {
    Some(match name {
        "atan2" => |graph, [y, x]| graph.binary(Binary::Atan2, y, x),
        "hypot" => |graph, [a, b]| graph.binary(Binary::Hypot, a, b),
        "mod" => |graph, [a, b]| graph.binary(Binary::Mod, a, b),
        "max" => |graph, [a, b]| graph.binary(Binary::Max, a, b),
        "min" => |graph, [a, b]| graph.binary(Binary::Min, a, b),
        "div" => |graph, [a, b]| {
            let quotient = graph.binary(Binary::Divide, a, b);
            graph.unary(Unary::Floor, quotient)
        },
        "xlogy" => |graph, [x, y]| {
            let log = graph.unary(Unary::Log, y);
            graph.binary(Binary::Chain, x, log)
        },
        _ => return None,
    })
}

/// With the names of its arguments.
fn special(name: &str) -> Option<(Special, &'static [&'static str])> {
    Some(match name {
        "besselj" => (Special::BesselJ, &["n", "x"]),
        "besseli" => (Special::BesselI, &["n", "x"]),
        "besselk" => (Special::BesselK, &["n", "x"]),
        "gammainc" | "gammaincc" => (Special::GammaIntegral { is_upper: name == "gammaincc", by_a: 0 }, &["a", "x"]),
        "betainc" => (Special::BetaIntegral([0, 0]), &["a", "b", "x"]),
        "voigt" => (Special::Voigt { is_conjugate: false, by_x: 0 }, &["x", "sigma", "gamma"]),
        _ => return None,
    })
}

pub fn reduction(name: &str, arguments: usize) -> Option<Reduction> {
    Some(match name {
        "sum" => Reduction::Sum,
        "prod" => Reduction::Product,
        "sumsq" => Reduction::SumOfSquares,
        "mean" => Reduction::Mean,
        "variance" => Reduction::Variance,
        "std" => Reduction::StandardDeviation,
        "norm" => Reduction::Norm,
        "logsumexp" => Reduction::LogSumExp,
        "min" if arguments < 2 => Reduction::Min,
        "max" if arguments < 2 => Reduction::Max,
        _ => return None,
    })
}

impl Compiler<'_> {
    pub fn arguments<const N: usize>(
        &mut self,
        function: &Name,
        arguments: &[Expr],
        example: &str,
    ) -> Result<[Value; N]> {
        if arguments.len() != N {
            return Err(wrong_count(function, N, arguments.len(), example));
        }
        let mut values =
            arguments.iter().map(|argument| self.expression(argument)).collect::<Result<Vec<_>>>()?.into_iter();
        Ok(std::array::from_fn(|_| values.next().expect("counted above")))
    }

    pub fn built_in(&mut self, function: &Name, arguments: &[Expr]) -> Result<Value> {
        let name = &*function.text;
        if let Some(op) = unary(name) {
            let [x] = self.arguments(function, arguments, "x")?;
            return Ok(x.with_body(self.graph.unary(op, x.body)));
        }
        if let Some(reduction) = reduction(name, arguments.len()) {
            let [argument] = arguments else { return Err(wrong_count(function, 1, arguments.len(), "[a, b, c]")) };
            return self.reduce(reduction, argument);
        }
        if let Some(operation) = binary(name) {
            if arguments.len() < 2 || (arguments.len() > 2 && !matches!(name, "min" | "max" | "hypot")) {
                return Err(wrong_count(function, 2, arguments.len(), "a, b"));
            }
            let first = self.expression(&arguments[0])?;
            return arguments[1..].iter().try_fold(first, |so_far, next| {
                let next = self.expression(next)?;
                self.entry_by_entry([&so_far, &next], operation)
            });
        }
        if let Some((op, names)) = special(name) {
            return self.special(op, function, arguments, names);
        }
        if let Some(of_matrix) = matrix_function(name) {
            return self.factorised(of_matrix, function, arguments);
        }
        if let Some(unit) = time_unit(name) {
            return self.elapsed(function, arguments, unit);
        }
        self.array_function(function, arguments)
    }

    fn special(&mut self, op: Special, function: &Name, arguments: &[Expr], names: &[&str]) -> Result<Value> {
        let [a, b, c] = match names.len() {
            2 => {
                let [first, last] = self.arguments(function, arguments, &names.join(", "))?;
                [first, Value::scalar(self.graph.constant(0.0)), last]
            }
            _ => self.arguments(function, arguments, &names.join(", "))?,
        };
        if matches!(op, Special::BesselJ | Special::BesselI | Special::BesselK) {
            self.ensure_static(a.body, &arguments[0], "the order of a Bessel function")?;
        }
        self.entry_by_entry([&a, &b, &c], |graph, operands| graph.special(op, operands))
    }

    fn array_function(&mut self, function: &Name, arguments: &[Expr]) -> Result<Value> {
        match &*function.text {
            "len" | "levels" if arguments.len() != 1 => Err(wrong_count(function, 1, arguments.len(), "x")),
            "levels" => self.levels(&arguments[0]).map(|levels| self.level_values(&levels)),
            "len" => {
                if let ExprKind::Name(name) = &arguments[0].kind
                    && let Some(table) = self.table_named(name)
                {
                    return Ok(Value::scalar(self.graph.constant(self.tables[table].len() as f64)));
                }
                let (array, _) = self.reading(|compiler| compiler.text_or_number(&arguments[0]))?;
                let Some(&axis) = array.axes.first() else {
                    return Err(Error::new("a number has no length").hint("give `len` a vector or a matrix"));
                };
                let zero = self.graph.constant(0.0);
                Ok(Value::scalar(self.graph.binary(Binary::Max, self.graph.count(axis), zero)))
            }
            "cumsum" => self.arguments(function, arguments, "x").and_then(|[series]| self.cumulative_sums(&series)),
            "diff" => self.arguments(function, arguments, "x").and_then(|[series]| self.differences(&series)),
            "median" => self.arguments(function, arguments, "x").and_then(|[all]| self.median(&all, &arguments[0])),
            "interp" => {
                self.arguments(function, arguments, "x, xs, ys").and_then(|all| self.interpolation(&all, arguments))
            }
            "dot" => self.arguments(function, arguments, "u, v").and_then(|[u, v]| self.dot(&u, &v)),
            "outer" => self.arguments(function, arguments, "u, v").and_then(|[u, v]| self.outer(&u, &v)),
            "transpose" => self.arguments(function, arguments, "A").and_then(|[matrix]| self.transpose(&matrix)),
            "diag" => self.arguments(function, arguments, "v").and_then(|[array]| self.diagonal(&array)),
            "trace" => self.arguments(function, arguments, "A").and_then(|[matrix]| self.trace(&matrix)),
            "eye" => match arguments {
                [side] => self.eye(side),
                _ => Err(wrong_count(function, 1, arguments.len(), "n")),
            },
            "grad" | "hess" => self.derivative(function, arguments),
            _ => Err(self.unknown_function(function)),
        }
    }
}
