//! Random models for tests and fuzzing. Each comes with a plain Rust closure for its value, which shares no code
//! with the parser, the compiler or the evaluator.

use std::f64::consts::{PI, SQRT_2};
use std::rc::Rc;

use fastrand::Rng;

use crate::compile::{CompiledModel, Settings};
use crate::error::Source;

/// A function of the point, which is `x[1..n]`, `P[1..n, 1..2]` and `a`, and of the loop indices `i0`, `i1`, ….
type Formula = Rc<dyn Fn(&[f64], &[i64]) -> f64>;

#[derive(Clone)]
struct Term(String, Formula);

fn term(text: String, formula: impl Fn(&[f64], &[i64]) -> f64 + 'static) -> Term {
    Term(text, Rc::new(formula))
}

type Function = fn(f64) -> f64;

/// Every scalar function, on an argument `@` between −1 and 1.
pub const FUNCTIONS: [(&str, Function); 50] = [
    ("sin(3*@)", |u| (3.0 * u).sin()),
    ("cos(3*@)", |u| (3.0 * u).cos()),
    ("tan(@)", f64::tan),
    ("asin(@/2)", |u| (u / 2.0).asin()),
    ("acos(@/2)", |u| (u / 2.0).acos()),
    ("atan(@)", f64::atan),
    ("sinh(@)", f64::sinh),
    ("cosh(@)", f64::cosh),
    ("tanh(2*@)", |u| (2.0 * u).tanh()),
    ("asinh(@)", f64::asinh),
    ("acosh(3 + @)", |u| (3.0 + u).acosh()),
    ("atanh(@/2)", |u| (u / 2.0).atanh()),
    ("exp(@)", f64::exp),
    ("expm1(@)", f64::exp_m1),
    ("log(2 + @)", |u| (2.0 + u).ln()),
    ("ln(2 - @)", |u| (2.0 - u).ln()),
    ("log2(2 + @)", |u| (2.0 + u).log2()),
    ("log10(2 + @)", |u| (2.0 + u).log10()),
    ("log1p(@/2)", |u| (u / 2.0).ln_1p()),
    ("sqrt(2 + @)", |u| (2.0 + u).sqrt()),
    ("cbrt(@ - 2)", |u| (u - 2.0).cbrt()),
    ("abs(@ - 0.123)", |u| (u - 0.123).abs()),
    ("sign(@ - 0.123)", |u| (u - 0.123).signum()),
    ("floor(2.1*@ + 0.123)", |u| (2.1 * u + 0.123).floor()),
    ("ceil(2.1*@ + 0.123)", |u| (2.1 * u + 0.123).ceil()),
    ("erf(@)", libm::erf),
    ("erfc(@)", libm::erfc),
    ("lgamma(2 + @)", |u| libm::lgamma(2.0 + u)),
    ("lgamma(@/4 - 1.5)", |u| libm::lgamma(u / 4.0 - 1.5)),
    ("gamma(2 + @)", |u| libm::tgamma(2.0 + u)),
    ("erfcx(@)", |u| (u * u).exp() * libm::erfc(u)),
    ("normcdf(2*@)", |u| libm::erfc(-SQRT_2 * u) / 2.0),
    ("lognormcdf(2*@)", |u| (libm::erfc(-SQRT_2 * u) / 2.0).ln()),
    ("gammainc(2, 2 + @)", |u| 1.0 - (3.0 + u) * (-2.0 - u).exp()),
    ("besselj(1, 3*@)", |u| libm::j1(3.0 * u)),
    ("besselk(0.5, 2 + @)", |u| (PI / (4.0 + 2.0 * u)).sqrt() * (-2.0 - u).exp()),
    ("interp(@, [-0.77, 0.123, 2], [1, 0, 1])", |u| {
        if u < 0.123 { (0.123 - u.max(-0.77)) / 0.893 } else { (u - 0.123) / 1.877 }
    }),
    ("sigmoid(3*@)", |u| 1.0 / (1.0 + (-3.0 * u).exp())),
    ("softplus(3*@)", |u| (1.0 + (3.0 * u).exp()).ln()),
    ("log(1 + exp(@))", |u| (1.0 + u.exp()).ln()),
    ("log(1 - 1/(1 + exp(-@)))", |u| (1.0 - 1.0 / (1.0 + (-u).exp())).ln()),
    ("2/(exp(@) + 1)", |u| 2.0 / (u.exp() + 1.0)),
    ("-@^2", |u| -u * u),
    ("@^3", |u| u.powi(3)),
    ("@^31", |u| u.powi(31)),
    ("(2 + @)^-3", |u| (2.0 + u).powi(-3)),
    ("(2 + @)^1.7", |u| (2.0 + u).powf(1.7)),
    ("(2 + @)^-1.5", |u| (2.0 + u).powf(-1.5)),
    ("2^@", f64::exp2),
    ("pi*@/3", |u| PI * u / 3.0),
];

type Operation = fn(f64, f64) -> f64;

/// Every operation on two such arguments, `@` and `#`.
pub const OPERATIONS: [(&str, Operation); 19] = [
    ("@ + #", |u, v| u + v),
    ("@ - 3*#", |u, v| u - 3.0 * v),
    ("@*#", |u, v| u * v),
    ("1 - @*#", |u, v| 1.0 - u * v),
    ("@/(2 + #)", |u, v| u / (2.0 + v)),
    ("(2 + @)^#", |u, v| (2.0 + u).powf(v)),
    ("atan2(2 + @, #)", |u, v| (2.0 + u).atan2(v)),
    ("hypot(2 + @, #)", |u, v| (2.0 + u).hypot(v)),
    ("hypot(2 + @, #)^3", |u, v| (2.0 + u).hypot(v).powi(3)),
    ("xlogy(@, 2 + #)", |u, v| u * (2.0 + v).ln()),
    ("mod(3*@ + 0.123, 2 + #)", |u, v| (3.0 * u + 0.123).rem_euclid(2.0 + v)),
    ("div(3*@ + 0.123, 2 + #)", |u, v| (3.0 * u + 0.123).div_euclid(2.0 + v)),
    ("max(@, # + 0.123, -0.7)", |u, v| u.max(v + 0.123).max(-0.7)),
    ("min(@, # + 0.123)", |u, v| u.min(v + 0.123)),
    ("betainc(2 + @, 1, 0.5 + #/3)", |u, v| (0.5 + v / 3.0).powf(2.0 + u)),
    ("voigt(@, 2 + #, 0)", |u, v| (-(u / (2.0 + v)).powi(2) / 2.0).exp() / ((2.0 + v) * (2.0 * PI).sqrt())),
    ("solve([@, 2; 3, #], [1, 1])[1]", |u, v| (v - 2.0) / (u * v - 6.0)),
    ("logdet([3 + @, #; #, 2])", |u, v| (6.0 + 2.0 * u - v * v).ln()),
    ("norm([@, 2 + #])", |u, v| u.hypot(2.0 + v)),
];

/// Of the terms, and n.
type Reduction = fn(&[f64], f64) -> f64;

/// Every reduction, of a term `@` over a generator `#`. Each is defined on no terms, or clamped so that it is.
const REDUCTIONS: [(&str, Reduction); 9] = [
    ("sum(@ #)/n", |all, _| all.iter().sum()),
    ("sum([@ #])/n", |all, _| all.iter().sum()),
    ("sumsq(@ #)/n", |all, _| all.iter().map(|u| u * u).sum()),
    ("prod(1 + @/n #)/n", |all, n| all.iter().map(|u| 1.0 + u / n).product()),
    ("norm([1, norm(2 + @ #)])/n", |all, _| (1.0 + all.iter().map(|u| (2.0 + u).powi(2)).sum::<f64>()).sqrt()),
    ("max(-5, max(@ #))/n", |all, _| all.iter().copied().fold(-5.0, f64::max)),
    ("min(5, min(@ #))/n", |all, _| all.iter().copied().fold(5.0, f64::min)),
    ("max(-5, logsumexp(@ #))/n", |all, _| all.iter().map(|u| u.exp()).sum::<f64>().ln().max(-5.0)),
    ("(if sum(1 #) > 0 then mean(@ #) else 0)/n", |all, _| all.iter().sum::<f64>() / all.len().max(1) as f64),
];

pub struct RandomModel {
    pub text: String,
    formula: Formula,
}

impl RandomModel {
    /// Loops nest to `nesting` levels over vectors of `size` entries.
    pub fn new(random: &mut Rng, size: usize, nesting: usize) -> RandomModel {
        RandomModel::built_by(&mut Builder { random, n: size as i64, nesting, shared: None, unfolding: None }, size)
    }

    fn built_by(builder: &mut Builder, size: usize) -> RandomModel {
        let nesting = builder.nesting;
        let shared = builder.term(1, 2, false);
        builder.shared = Some(shared.clone());
        let dynamics = if builder.random.u8(..3) == 0 { builder.dynamics() } else { String::new() };
        let (a, b, c) = (builder.reduction(0, 3), builder.term(0, 4, true), builder.reduction(0, 3));
        let (seed, side) = (builder.random.u32(..1000), if nesting > 1 { size } else { 1 });
        let text = format!(
            "param n = {size}
param t[i in 1..n] = sin(7*i)
param B[i in 1..{side}, j in 1..{side}] = cos(i*(j + 2))
param next[i in 1..n] = mod(i*i, n) + 1
var x[i in 1..n] = sin({seed} + 2.3*i)
var P[i in 1..n, k in 1..2] = cos({seed} + 1.7*i*k + k)
var a = sin({seed})
let twice(v) = 2*v
let u[i0 in 1..n] = sin({})
{dynamics}
minimize {} + {} + sin({})",
            shared.0, a.0, b.0, c.0
        );
        RandomModel { text, formula: Rc::new(move |p, i| a.1(p, i) + b.1(p, i) + c.1(p, i).sin()) }
    }

    /// The model with three statements of constraints, and the values of their rows in order.
    pub fn constrained(
        random: &mut Rng,
        size: usize,
        nesting: usize,
    ) -> (RandomModel, impl Fn(&[f64]) -> Vec<f64> + use<>) {
        let mut builder = Builder { random, n: size as i64, nesting, shared: None, unfolding: None };
        let mut model = RandomModel::built_by(&mut builder, size);
        let (each, whole, kept) = (builder.term(1, 3, true), builder.reduction(0, 3), builder.term(1, 2, false));
        model.text +=
            &format!("\nsubject to each[i0 in 1..n]: -9 <= {} <= 9\nsubject to {} + a/9 == 0.1", each.0, whole.0);
        model.text += &format!("\nsubject to odd[i0 in 1..n if mod(i0, 2) == 1]: {} + a >= x[i0] - 3", kept.0);
        let rows = move |point: &[f64]| {
            let each = (1..=size as i64).map(|i| each.1(point, &[i]));
            let odd =
                (1..=size).step_by(2).map(|i| kept.1(point, &[i as i64]) + point[3 * size] - (point[i - 1] - 3.0));
            each.chain([whole.1(point, &[]) + point[3 * size] / 9.0]).chain(odd).collect()
        };
        (model, rows)
    }

    pub fn value(&self, point: &[f64]) -> f64 {
        (self.formula)(point, &[])
    }

    pub fn compile(&self) -> CompiledModel {
        CompiledModel::new(&Source::new("random", &*self.text), &Settings::default())
            .unwrap_or_else(|error| panic!("{error}"))
    }
}

struct Builder<'r> {
    random: &'r mut Rng,
    n: i64,
    nesting: usize,
    /// The formula under the sine in `u`.
    shared: Option<Term>,
    /// The recurrence `h` at the index `i0`, if the model has it and the ODE for `y`.
    unfolding: Option<Formula>,
}

/// The recurrence starts afresh this often, so that its plain evaluation stays short.
const PERIOD: i64 = 7;

impl Builder<'_> {
    /// An index from 1 to n.
    fn index(&mut self, loops: usize) -> Term {
        let n = self.n;
        if loops == 0 || self.random.u8(..8) == 0 {
            let at = self.random.i64(1..=n);
            return term(at.to_string(), move |_, _| at as f64);
        }
        let (first, second) = (loops - 1 - self.random.usize(..loops) / 2, self.random.usize(..loops));
        type Index = fn(i64, i64, i64) -> i64;
        let forms: [(&str, Index); 9] = [
            ("@", |i, _, _| i),
            ("@", |i, _, _| i),
            ("#", |_, j, _| j),
            ("n + 1 - @", |i, _, n| n + 1 - i),
            ("next[@]", |i, _, n| i * i % n + 1),
            ("mod(3*@ - 5*#, n) + 1", |i, j, n| (3 * i - 5 * j).rem_euclid(n) + 1),
            ("min(@ + 1, n)", |i, _, n| n.min(i + 1)),
            ("div(@ + #, 2)", |i, j, _| (i + j) / 2),
            ("abs(@ - #) + 1", |i, j, _| (i - j).abs() + 1),
        ];
        let (text, index) = forms[self.random.usize(..forms.len())];
        let text = text.replace('@', &format!("i{first}")).replace('#', &format!("i{second}"));
        term(text, move |_, i| index(i[first], i[second], n) as f64)
    }

    /// A recurrence with a random step and lag, and an ODE with a closed form.
    fn dynamics(&mut self) -> String {
        let (Term(driver, drive), lag) = (self.argument(1, 1, false), self.random.i64(1..3));
        let (template, operation) = OPERATIONS[self.random.usize(..OPERATIONS.len())];
        let step = template.replace('#', &format!("h[i0 - {lag}]")).replace('@', &driver);
        self.unfolding = Some(Rc::new(move |p, i| {
            let fresh = i[0] - (i[0] - 1) % PERIOD / lag * lag;
            let later = (fresh + lag..=i[0]).step_by(lag as usize);
            later.fold(drive(p, &[fresh]), |before, at| operation(drive(p, &[at]), before).sin())
        }));
        format!(
            "let h[i0 in 1..n] = if mod(i0 - 1, {PERIOD}) < {lag} then {driver} else sin({step})
ode y'(s) = (x[1] - a*s)*y/4, y(0) = P[1, 1]/2"
        )
    }

    fn leaf(&mut self, loops: usize) -> Term {
        let (n, Term(index, place)) = (self.n as usize, self.index(loops));
        let at = move |i: &[i64]| place(&[], i) as usize - 1;
        match (self.random.u8(..12), self.shared.clone()) {
            (9, _) if let Some(h) = self.unfolding.clone() => {
                term(format!("h[{index}]"), move |p, i| h(p, &[at(i) as i64 + 1]))
            }
            (10, _) if self.unfolding.is_some() => term(format!("y(mod({index}, 4)/2 - 0.5)"), move |p, i| {
                let time = ((at(i) + 1) % 4) as f64 / 2.0 - 0.5;
                p[n] / 2.0 * ((p[0] - p[3 * n] * time / 2.0) * time / 4.0).exp()
            }),
            (0, _) => term("a".into(), move |p, _| p[3 * n]),
            (1, _) => term(format!("t[{index}]"), move |_, i| (7.0 * (at(i) + 1) as f64).sin()),
            (2, _) => term(format!("({index})/n"), move |_, i| (at(i) + 1) as f64 / n as f64),
            (3, _) => term(format!("P[{index}, 2]"), move |p, i| p[n + 2 * at(i) + 1]),
            (4, _) => term(format!("(twice(x)*t)[{index}]/2"), move |p, i| p[at(i)] * (7.0 * (at(i) + 1) as f64).sin()),
            (5, _) => term(format!("(P @ [a, 1])[{index}]/2"), move |p, i| {
                (p[n + 2 * at(i)] * p[3 * n] + p[n + 2 * at(i) + 1]) / 2.0
            }),
            (6, _) => {
                let (stride, offset) = (self.random.usize(1..4), self.random.usize(1..4));
                let position = format!("{stride}*({index}) - {offset}");
                let text = format!("(if {position} >= 1 and {position} <= n then x[{position}] else 0.5)");
                term(text, move |p, i| {
                    (stride * (at(i) + 1)).checked_sub(offset + 1).filter(|&k| k < n).map_or(0.5, |k| p[k])
                })
            }
            (7 | 8, Some(shared)) => term(format!("u[{index}]"), move |p, i| shared.1(p, &[at(i) as i64 + 1]).sin()),
            _ => term(format!("x[{index}]"), move |p, i| p[at(i)]),
        }
    }

    /// A term between −1 and 1, in brackets.
    fn argument(&mut self, loops: usize, depth: usize, may_loop: bool) -> Term {
        if depth == 0 || self.random.u8(..3) == 0 {
            let Term(text, formula) = self.leaf(loops);
            return Term(format!("({text})"), formula);
        }
        let Term(text, formula) = self.term(loops, depth - 1, may_loop);
        term(format!("sin({text})"), move |p, i| formula(p, i).sin())
    }

    fn term(&mut self, loops: usize, depth: usize, may_loop: bool) -> Term {
        let may_loop = may_loop && loops < self.nesting;
        let choice = self.random.u8(..12);
        match choice {
            0..=2 if may_loop => return self.reduction(loops, depth),
            3 if may_loop => return self.algebra(loops),
            _ => {}
        }
        let (u, v) = (self.argument(loops, depth, may_loop), self.argument(loops, depth, may_loop));
        // The arguments may hold `@` themselves, so the template is split before they go in.
        let fill =
            |template: &str| template.split('@').map(|part| part.replace('#', &v.0)).collect::<Vec<_>>().join(&u.0);
        match choice {
            0 | 4..=6 => {
                let (template, function) = FUNCTIONS[self.random.usize(..FUNCTIONS.len())];
                term(format!("({})", fill(template)), move |p, i| function(u.1(p, i)))
            }
            7 => {
                // Each branch is undefined where the other is taken.
                let text = fill("(if @ > 0.123 then #*sqrt(@ + 0.1) else log(0.4 - @))");
                term(text, move |p, i| match u.1(p, i) {
                    u if u > 0.123 => v.1(p, i) * (u + 0.1).sqrt(),
                    u => (0.4 - u).ln(),
                })
            }
            _ => {
                let (template, operation) = OPERATIONS[self.random.usize(..OPERATIONS.len())];
                term(format!("({})", fill(template)), move |p, i| operation(u.1(p, i), v.1(p, i)))
            }
        }
    }

    fn reduction(&mut self, loops: usize, depth: usize) -> Term {
        let (n, own) = (self.n, format!("i{loops}"));
        let Term(outer, anchor) = self.index(loops);
        type Ends = fn(i64, i64) -> (i64, i64);
        let ranges: [(&str, Ends); 7] = [
            ("1..n", |_, n| (1, n)),
            ("1..n", |_, n| (1, n)),
            ("2..n-1", |_, n| (2, n - 1)),
            ("1..min(n, 3)", |_, n| (1, n.min(3))),
            ("@+1..n", |i, n| (i + 1, n)),
            ("1..@", |i, _| (1, i)),
            ("max(1, @ - 2)..min(n, @ + 1)", |i, n| (1.max(i - 2), n.min(i + 1))),
        ];
        let (range, ends) = ranges[self.random.usize(..ranges.len())];
        let (template, reduce) = REDUCTIONS[self.random.usize(..REDUCTIONS.len())];
        type Filter = fn(&[f64], i64) -> bool;
        let filters: [(&str, Filter); 3] = [
            (" if mod(@, 3) != 1", |_, i| i % 3 != 1),
            (" if mod(@, 11) == 2", |_, i| i % 11 == 2),
            (" if not x[@] < -0.3", |p, i| p[i as usize - 1] >= -0.3),
        ];
        // An array's length may not depend on a variable or an outer index.
        let is_array = template.contains("([@");
        let allowed = if is_array { 2 * usize::from(!range.contains('@')) } else { 3 };
        let (filter, keeps) = filters[..allowed].get(self.random.usize(..7)).copied().unwrap_or(("", |_, _| true));
        let generator =
            format!("for {own} in {}{}", range.replace('@', &format!("({outer})")), filter.replace('@', &own));
        let body = self.argument(loops + 1, depth, true);
        let text = template.split('@').map(|part| part.replace('#', &generator)).collect::<Vec<_>>().join(&body.0);
        term(format!("({text})"), move |p, indices| {
            let (first, last) = ends(anchor(p, indices) as i64, n);
            let all: Vec<f64> = (first..=last)
                .filter(|&i| keeps(p, i))
                .map(|i| body.1(p, &[&indices[..loops], &[i]].concat()))
                .collect();
            reduce(&all, n as f64) / n as f64
        })
    }

    /// Whole arrays, slices and matrix products.
    fn algebra(&mut self, loops: usize) -> Term {
        let (n, Term(index, place)) = (self.n as usize, self.index(loops));
        let (at, size) = (move |i: &[i64]| place(&[], i) as usize - 1, n as f64);
        let entry = move |p: &[f64], row: usize, column: usize| p[n + 2 * row + column];
        let t = |row: usize| (7.0 * (row + 1) as f64).sin();
        let b = |row: usize, column: usize| (((row + 1) * (column + 3)) as f64).cos();
        let over = move |term: &dyn Fn(usize) -> f64| (0..n).map(term).sum::<f64>() / size;
        match self.random.u8(..if self.nesting > 1 { 12 } else { 4 }) {
            0 => term("(dot(x, t*x)/n)".into(), move |p, _| over(&|k| p[k] * p[k] * t(k))),
            1 => {
                let text = if self.random.bool() {
                    format!("(sum(x[1..{index}])/n)")
                } else {
                    format!("(cumsum(x)[{index}]/n)")
                };
                term(text, move |p, i| p[..=at(i)].iter().sum::<f64>() / size)
            }
            2 => term("((x @ P)[2]/n)".into(), move |p, _| over(&|k| p[k] * entry(p, k, 1))),
            3 => term("((transpose(P) @ sin(P))[1, 2]/n)".into(), move |p, _| {
                over(&|k| entry(p, k, 0) * entry(p, k, 1).sin())
            }),
            4 => term(format!("((outer(x, t) + a*eye(n)) @ x)[{index}]/n"), move |p, i| {
                p[at(i)] * (over(&|k| t(k) * p[k]) + p[3 * n] / size)
            }),
            5 => term(format!("(transpose(cos(outer(x, t))) @ sin(outer(t, x)))[{index}, 1]/n"), move |p, i| {
                over(&|k| (p[k] * t(at(i))).cos() * (t(k) * p[0]).sin())
            }),
            6 => term(format!("(sum(P[{index}]*P[k, :] for k in 1..n)[2]/n)"), move |p, i| {
                entry(p, at(i), 1) * over(&|k| entry(p, k, 1))
            }),
            7 => term("(sum(sin(sum(B[j, k]*x[k] for k in 1..n)/n) for j in 1..n)/n)".into(), move |p, _| {
                over(&|j| over(&|k| b(j, k) * p[k]).sin())
            }),
            8 => term(
                "(sum(t[j]*sin(sum(P[k, c]*B[k, j] for k in 1..n)/n)/c for j in 1..n, c in 1..2)/n)".into(),
                move |p, _| {
                    over(&|j| (0..2).map(|c| t(j) * over(&|k| entry(p, k, c) * b(k, j)).sin() / (c + 1) as f64).sum())
                },
            ),
            9 => term(format!("(solve(2*eye(n) + outer(x, t)/n, x)[{index}])"), move |p, i| {
                p[at(i)] / (2.0 + over(&|k| p[k] * t(k)))
            }),
            10 => term("logdet(eye(n) + outer(x, x)/n)".into(), move |p, _| over(&|k| p[k] * p[k]).ln_1p()),
            _ => term("(sum([x[j]*x[k] for j in 1..n, k in j+1..n if mod(j + k, 2) == 1])/n^2)".into(), move |p, _| {
                over(&|j| over(&|k| if k > j && (j + k) % 2 == 1 { p[j] * p[k] } else { 0.0 }))
            }),
        }
    }
}
