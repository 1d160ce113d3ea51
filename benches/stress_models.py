"""Small models with limits at infinity, poles, plateaus and symmetries, for `stress.py`.

Each objective is a sum over rows of one term, which reads the same in qnsolve's language and to SymPy.
"""

import math
import random
from dataclasses import dataclass, field
from typing import Any

import sympy


@dataclass
class StressModel:
    name: str
    term: str
    #: A point near the minimum, which sets the size of the random starts.
    typical: dict[str, float]
    t: list[float]
    y: list[float]
    prediction: str | None = None
    lower: dict[str, float] = field(default_factory=dict)

    def text(self, start: dict[str, float]) -> str:
        lines = [f"param t = {self.t}", f"param y = {self.y}"]
        for name, value in start.items():
            lines.append(f"var {name} = {value!r}" + (f" in [{self.lower[name]}, inf]" if name in self.lower else ""))
        lines.append(f"fit y ~ {self.prediction}" if self.prediction else f"minimize sum({self.term} + 0*t)")
        return "\n".join(lines)


def parse(formula: str, names: list[str]) -> Any:
    known = {name: sympy.Symbol(name) for name in [*names, "t", "y"]}
    return sympy.sympify(formula, locals=known | {"lgamma": sympy.loggamma}, rational=True)


def fit(name: str, formula: str, t: list[float], noise: float, source: str = "", **typical: float) -> StressModel:
    """The data are the formula, or else `source`, at the typical point, with noise relative to their largest."""
    curve, rng = parse(source or formula, list(typical)).subs(typical), random.Random(name)
    exact = [float(curve.subs("t", at)) for at in t]
    size = max(map(abs, exact))
    y = [float(f"{value + noise * size * rng.gauss(0, 1):.6g}") if noise else value for value in exact]
    return StressModel(name, f"(y - ({formula}))^2", typical, t, y, formula)


def grid(first: float, last: float, count: int) -> list[float]:
    return [first + (last - first) * at / (count - 1) for at in range(count)]


def function(name: str, formula: str, **typical: float) -> StressModel:
    return StressModel(name, formula, typical, [0.0], [0.0])


def models() -> list[StressModel]:
    rng = random.Random(1)
    sample = [round(rng.gauss(5, 1), 2) for _ in range(10)] + [round(rng.gauss(9, 0.7), 2) for _ in range(5)]
    lifetimes = [round(rng.weibullvariate(30, 1.7), 1) for _ in range(12)]
    doses = grid(-2, 2, 12)
    logistic_loss = "log(1 + exp(a + b*t)) - y*(a + b*t)"
    responses = [float(rng.random() < 1 / (1 + math.exp(-1.5 * dose))) for dose in doses]
    bell = "exp(-(t - {0})^2/(2*{1}^2))"
    mixture = f"-log({bell.format('m', 's')}/s/(1 + exp(w)) + {bell.format('n', 'r')}/r/(1 + exp(-w)))"
    negative_binomial = "-(lgamma(t + r) - lgamma(r) + r*log(r/(r + m)) + t*log(m/(r + m)))"
    positive = {"r": 0.0, "s": 0.0}
    return [
        fit("decay", "a*exp(-k*t) + c", grid(0, 10, 12), 0.02, a=5, k=0.4, c=1),
        fit(
            "two decays",
            "c + a*exp(-k*t) + b*exp(-l*t)",
            grid(0, 320, 17),
            0.003,
            a=1.9,
            b=-1.5,
            c=0.4,
            k=0.013,
            l=0.022,
        ),
        fit(
            "three decays",
            "a*exp(-k*t) - b*exp(-l*t) + c*exp(-m*t)",
            grid(0.1, 1.3, 13),
            0,
            a=1,
            b=5,
            c=3,
            k=1,
            l=10,
            m=4,
        ),
        fit("peak", f"a*{bell.format('m', 's')} + c", grid(640, 670, 16), 0.02, a=800, m=656, s=3, c=45),
        fit(
            "two peaks",
            f"a*{bell.format('m', 's')} + b*{bell.format('n', 'r')}",
            grid(0, 6, 20),
            0.02,
            a=0.6,
            m=2,
            s=0.5,
            b=0.7,
            n=4.5,
            r=0.4,
        ),
        fit("richards", "a/(1 + exp(b - c*t))^(1/d)", grid(1, 15, 15), 0.03, a=700, b=5.3, c=0.76, d=1.3),
        fit("logistic", "a/(1 + exp(b - c*t))", grid(9, 79, 9), 0.02, a=72, b=2.6, c=0.067),
        fit("saturation", "a*(1 - exp(-k*t))", grid(1, 10, 6), 0.05, a=214, k=0.55),
        fit("saturation of a line", "a*(1 - exp(-k*t))", grid(1, 10, 6), 0.01, "2*t + t^2/20", a=50, k=0.05),
        fit("michaelis", "v*t/(k + t)", grid(0.02, 1.1, 8), 0.04, v=210, k=0.06),
        fit("hill", "c + a*t^n/(exp(n*k) + t^n)", grid(0.5, 12, 12), 0.03, a=90, c=5, k=1.4, n=2.5),
        fit("rational", "a*(t^2 + b*t)/(t^2 + c*t + d)", grid(0.06, 4, 11), 0.02, a=0.19, b=0.19, c=0.12, d=0.14),
        fit("reciprocal", "a + t/(b*(16 - t) + c*t*(16 - t)/8)", grid(1, 15, 15), 0.005, a=0.08, b=1.1, c=2.3),
        fit("thermistor", "a*exp(b/(t + c))", grid(50, 125, 16), 0.0002, a=0.0056, b=6181, c=345),
        fit("power", "a*(b + t)^(-1/c)", grid(7, 12, 14), 0.0001, a=-2523, b=46.7, c=0.93),
        fit("sine", "a*sin(w*t + p) + c", grid(0, 5, 18), 0.05, a=2, w=2.2, p=0.7, c=1),
        fit("step", "c + a*tanh((t - m)/s)", grid(0, 20, 14), 0.03, a=3, m=11, s=2, c=7),
        fit("redundant", "a*b*exp(-k*t) + c + d", grid(0, 10, 12), 0.02, a=2, b=3, k=0.4, c=1, d=0.5),
        fit(
            "offset parabola", "a + b*t + c*t^2", grid(1e7, 1e7 + 12, 13), 0.02, "19 - (t - 1e7 - 5)^2/5", a=1, b=1, c=1
        ),
        StressModel("mixture", mixture, {"w": 0.5, "m": 5, "s": 1, "n": 9, "r": 0.7}, sample, sample, lower=positive),
        StressModel(
            "weibull",
            "(t/s)^r - log(r/s) - (r - 1)*log(t/s)",
            {"r": 1.7, "s": 30},
            lifetimes,
            lifetimes,
            lower=positive,
        ),
        StressModel("counts", negative_binomial, {"m": 6, "r": 3}, [7, 6, 8, 5, 5, 7, 4, 9], [0.0] * 8),
        StressModel("responses", logistic_loss, {"a": 0.3, "b": 1.5}, doses, responses),
        StressModel("separable", logistic_loss, {"a": 0.3, "b": 1.5}, doses, [0.0] * 5 + [1.0] * 7),
        function("beale", "(1.5 - a*(1 - b))^2 + (2.25 - a*(1 - b^2))^2 + (2.625 - a*(1 - b^3))^2", a=3, b=0.5),
        function("powell plus one", "1 + (a + 10*b)^2 + 5*(c - d)^2 + (b - 2*c)^4 + 10*(a - d)^4", a=3, b=-1, c=1, d=1),
        function("badly scaled", "(10000*a*b - 1)^2 + (exp(-a) + exp(-b) - 1.0001)^2", a=1e-5, b=9),
        function("wells", "2 - exp(-(a - 1)^2 - b^2) - exp(-(a + 2)^2 - (b - 3)^2)/2", a=1, b=2),
        function("inflection", "(a - 1)^3 + (a - 1)^4 + (b - a^2)^2", a=1, b=1),
    ]
