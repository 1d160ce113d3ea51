"""Noisy curves of many kinds, in random units, with the parameters that made them."""

# Parameters read best as keywords.
# ruff: noqa: C408

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import least_squares

from workloads import Array

FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tanh", "sqrt", "abs", "pi", "expm1")}
FUNCTIONS |= {"erf": special.erf, "erfc": special.erfc, "max": np.maximum, "atan": np.arctan}

Values = dict[str, float]
# Draws a number between two others.
Uniform = Callable[[float, float], float]


@dataclass
class Kind:
    formula: str
    # The true parameters, from a way to draw, the units of t and of y, and the origin of t.
    truth: Callable[[Uniform, float, float, float], Values]
    # The range of t in its unit, which starts from the origin if the curve can be shifted.
    ends: tuple[float, float] = (0, 1)
    is_shifted: bool = False
    is_logarithmic: bool = False
    rows: int = 100


@dataclass
class Curve:
    formula: str
    truth: Values
    t: Array
    y: Array

    def predict(self, values: Array) -> Array:
        names = dict(zip(self.truth, values, strict=True))
        with np.errstate(all="ignore"):
            return np.asarray(eval(self.formula.replace("^", "**"), FUNCTIONS | names | {"t": self.t}))

    def residual_sum(self, values: Array) -> float:
        with np.errstate(all="ignore"):
            total = float(np.sum((self.y - self.predict(values)) ** 2))
        return total if np.isfinite(total) else np.inf

    def least_residual_sum(self) -> float:
        """What SciPy reaches from the true parameters."""
        truth, size = np.array(list(self.truth.values())), np.std(self.y)
        residuals: Callable[[Array], Array] = lambda ratios: (self.y - self.predict(truth * ratios)) / size  # noqa: E731
        found = least_squares(residuals, np.ones_like(truth), x_scale="jac", ftol=1e-13, xtol=1e-13, gtol=None)
        return self.residual_sum(truth * found.x)

    def csv(self) -> str:
        return "t,y\n" + "".join(f"{t!r},{y:.7g}\n" for t, y in zip(self.t.tolist(), self.y.tolist(), strict=True))


def draw(kind: Kind, seed: int, rows: int | None = None) -> Curve:
    random = np.random.default_rng(seed)
    across, up = 10 ** random.uniform(-9, 9, 2)
    origin = across * 10 ** random.uniform(-1, 3) if kind.is_shifted else 0.0
    t = origin + across * (np.geomspace if kind.is_logarithmic else np.linspace)(*kind.ends, rows or kind.rows)
    curve = Curve(kind.formula, kind.truth(random.uniform, across, up, origin), t, t)
    exact = curve.predict(np.array(list(curve.truth.values())))
    noisy = exact + 0.01 * np.ptp(exact) * random.normal(size=len(t))
    curve.y = np.array([float(f"{y:.7g}") for y in noisy.tolist()])
    return curve


def peaks(u: Uniform, x: float, y: float, o: float, count: int, widths: tuple[float, float]) -> Values:
    values = {"c": y * u(0.1, 3)}
    for k in range(count):
        values |= {f"a{k}": y * u(0.3, 1), f"m{k}": o + x * (k + u(0.2, 0.8)) / count, f"s{k}": x * u(*widths)}
    return values


def gaussians(count: int) -> str:
    return " + ".join(f"a{k}*exp(-((t - m{k})/s{k})^2)" for k in range(count)) + " + c"


KINDS = {
    "sloping-peak": Kind(
        "a*exp(-(t - m)^2/(2*s^2)) + b*t + c",
        lambda u, x, y, o: dict(a=y, m=o + x * u(0.2, 0.8), s=x * u(0.02, 0.15), b=y / x * u(-1, 1), c=y * u(1, 5)),
        is_shifted=True,
    ),
    "three-peaks": Kind(gaussians(3), lambda u, x, y, o: peaks(u, x, y, o, 3, (0.02, 0.08)), is_shifted=True, rows=200),
    "narrow-lines": Kind(
        gaussians(4), lambda u, x, y, o: peaks(u, x, y, o, 4, (0.001, 0.004)), is_shifted=True, rows=3000
    ),
    "damped-sine": Kind(
        "a*exp(-t/tau)*cos(2*pi*f*t + p) + c",
        lambda u, x, y, o: dict(a=y, tau=x * u(0.2, 1), f=u(3, 20) / x, p=u(-3, 3), c=y * u(-2, 2)),
    ),
    "two-tones": Kind(
        "a*sin(v*t + p) + b*sin(w*t + q) + c",
        lambda u, x, y, o: dict(a=y, v=u(20, 90) / x, p=u(1, 6), b=y * u(0.2, 1), w=u(100, 400) / x, q=u(1, 6), c=y),
        rows=300,
    ),
    "many-cycles": Kind(
        "a*sin(2*pi*t/period + p) + c",
        lambda u, x, y, o: dict(a=y, period=x / u(50, 300), p=u(1, 6), c=y * u(1, 9)),
        is_shifted=True,
        rows=2000,
    ),
    "chirp": Kind(
        "a*sin(w*t + k*t^2 + p)", lambda u, x, y, o: dict(a=y, w=u(10, 40) / x, k=u(10, 60) / x**2, p=u(1, 6)), rows=200
    ),
    "stretched-decay": Kind(
        "a*exp(-(t/tau)^b) + c", lambda u, x, y, o: dict(a=y, tau=x * u(0.05, 0.4), b=u(0.4, 2.5), c=y * u(0.1, 1))
    ),
    "three-decays": Kind(
        "a*exp(-j*t) + b*exp(-k*t) + c*exp(-l*t)",
        lambda u, x, y, o: dict(a=y, j=u(1, 3) / x, b=y * u(1, 2), k=u(20, 50) / x, c=y, l=u(400, 900) / x),
        ends=(1e-4, 1),
        is_logarithmic=True,
    ),
    "gompertz": Kind(
        "a*exp(-exp(b - k*t))",
        lambda u, x, y, o: dict(a=y, k=(k := u(5, 20) / x), b=k * (o + x * u(0.2, 0.6))),
        is_shifted=True,
    ),
    "resonance": Kind(
        "a/sqrt((w^2 - t^2)^2 + (g*t)^2)",
        lambda u, x, y, o: dict(a=y * x**2, w=x * u(0.3, 0.8), g=x * u(0.02, 0.2)),
    ),
    "planck": Kind(
        "a/t^5/expm1(0.014388/(t*T))",
        lambda u, x, y, o: dict(a=y * x**5, T=0.0029 / (x * u(0.2, 0.5))),
        ends=(0.05, 1),
    ),
    "power-law": Kind(
        "a*(t - t0)^p + c",
        lambda u, x, y, o: dict(p=(p := u(0.2, 0.6)), a=y / x**p, t0=o - x * u(0.01, 0.1), c=y * u(1, 3)),
        is_shifted=True,
    ),
    "substrate-inhibition": Kind(
        "V*t/(K + t + t^2/J)",
        lambda u, x, y, o: dict(V=y, K=x * u(0.005, 0.03), J=x * u(0.1, 0.5)),
        ends=(1e-3, 1),
        is_logarithmic=True,
    ),
    "absorption": Kind(
        "D*ka/(ka - ke)*(exp(-ke*t) - exp(-ka*t))", lambda u, x, y, o: dict(D=y, ka=u(15, 50) / x, ke=u(2, 5) / x)
    ),
    "fano": Kind(
        "a*(q + (t - m)/g)^2/(1 + ((t - m)/g)^2) + c",
        lambda u, x, y, o: dict(a=y, q=u(0.5, 3), m=o + x * u(0.3, 0.7), g=x * u(0.02, 0.1), c=y * u(1, 5)),
        is_shifted=True,
    ),
    "two-edges": Kind(
        "a*erf((t - m)/s) + b*tanh((t - n)/w) + c",
        lambda u, x, y, o: dict(
            a=y, m=o + x * u(0.2, 0.4), s=x * u(0.02, 0.1), b=y * u(-2, -0.5), n=o + x * u(0.6, 0.8), w=x / 20, c=y
        ),
        is_shifted=True,
    ),
    "delayed-rise": Kind(
        "c + a*(1 - exp(-max(t - t0, 0)/tau))",
        lambda u, x, y, o: dict(c=y * u(1, 5), a=y, t0=o + x * u(0.1, 0.5), tau=x * u(0.05, 0.3)),
        is_shifted=True,
    ),
    "pulse": Kind(
        "c + a*(t > on)*(t < off)",
        lambda u, x, y, o: dict(c=y * u(1, 5), a=y, on=o + x * u(0.1, 0.4), off=o + x * u(0.5, 0.9)),
        is_shifted=True,
    ),
    "morse": Kind(
        "D*(1 - exp(-a*(t - r)))^2 + c",
        lambda u, x, y, o: dict(D=y, a=u(4, 8) / x, r=x * u(0.33, 0.4), c=-y * u(1, 100)),
        ends=(0.2, 1),
    ),
    "tailed-peak": Kind(
        "a*exp((m - t)/tau)*erfc((m - t)/s) + c",
        lambda u, x, y, o: dict(a=y, m=o + x * u(0.2, 0.5), tau=x * u(0.08, 0.2), s=x * u(0.02, 0.06), c=y * u(1, 3)),
        is_shifted=True,
    ),
    "log-normal": Kind(
        "a/t*exp(-log(t/m)^2/(2*s^2))",
        lambda u, x, y, o: dict(a=y * x, m=x * u(0.02, 0.3), s=u(0.2, 0.9)),
        ends=(1e-3, 1),
        is_logarithmic=True,
    ),
    "mixed-peak": Kind(
        "a*(f/(1 + ((t - m)/w)^2) + (1 - f)*exp(-log(2)*((t - m)/w)^2)) + c",
        lambda u, x, y, o: dict(a=y, f=u(0.2, 0.8), m=o + x * u(0.3, 0.7), w=x * u(0.02, 0.1), c=y * u(1, 9)),
        is_shifted=True,
    ),
    "two-slits": Kind(
        "a*(sin((t - m)/w)/((t - m)/w)*cos((t - m)/p))^2",
        lambda u, x, y, o: dict(a=y, m=o + x * u(0.4, 0.6), w=x * u(0.05, 0.1), p=x * u(0.008, 0.02)),
        is_shifted=True,
        rows=400,
    ),
    "modulated": Kind(
        "a*(1 + d*cos(v*t))*sin(w*t + p)",
        lambda u, x, y, o: dict(a=y, d=u(0.3, 0.9), v=u(8, 25) / x, w=u(100, 250) / x, p=u(1, 6)),
        rows=400,
    ),
    "richards": Kind(
        "a/(1 + v*exp(-k*(t - m)))^(1/v) + c",
        lambda u, x, y, o: dict(a=y, v=u(0.5, 3), k=u(10, 25) / x, m=o + x * u(0.35, 0.6), c=y * u(0.1, 1)),
        is_shifted=True,
    ),
    "two-sites": Kind(
        "a*t/(J + t) + b*t^n/(K^n + t^n)",
        lambda u, x, y, o: dict(a=y, J=x * u(1e-4, 1e-3), b=y * u(0.5, 2), K=x * u(0.02, 0.1), n=u(1, 3)),
        ends=(1e-5, 1),
        is_logarithmic=True,
    ),
    "viscosity": Kind(
        "c + a*(1 + (l*t)^p)^((n - 1)/p)",
        lambda u, x, y, o: dict(c=y * u(0.05, 0.2), a=y, l=u(100, 1000) / x, p=u(1, 3), n=u(0.2, 0.5)),
        ends=(1e-5, 1),
        is_logarithmic=True,
    ),
    "catenary": Kind(
        "c + a*(exp((t - m)/w) + exp((m - t)/w))",
        lambda u, x, y, o: dict(c=y * u(1, 50), a=y, m=o + x * u(0.3, 0.7), w=x * u(0.1, 0.3)),
        is_shifted=True,
    ),
    "glass": Kind(
        "a*exp(B/(t - T))",
        lambda u, x, y, o: dict(a=y, B=x * u(1, 3), T=o - x * u(0.4, 0.8)),
        is_shifted=True,
    ),
    "diffusion": Kind(
        "a/(1 + t/tau)/sqrt(1 + t/(25*tau))*(1 + f*exp(-t/u)) + c",
        lambda u, x, y, o: dict(a=y, tau=x * u(1e-3, 1e-2), f=u(0.2, 0.6), u=x * u(3e-6, 2e-5), c=y),
        ends=(1e-7, 1),
        is_logarithmic=True,
    ),
    "wave-packet": Kind(
        "a*exp(-((t - m)/s)^2)*cos(w*(t - m) + p)",
        lambda u, x, y, o: dict(a=y, m=o + x * u(0.3, 0.7), s=x * u(0.04, 0.15), w=u(100, 300) / x, p=u(1, 6)),
        is_shifted=True,
        rows=400,
    ),
    "transition": Kind(
        "a*max(1 - t/Tc, 0)^b + c",
        lambda u, x, y, o: dict(a=y, Tc=x * u(0.5, 0.9), b=u(1.2, 2.5), c=y * u(0.1, 1)),
    ),
    "bent-line": Kind(
        "a + b*(t - m) + c*abs(t - m)",
        lambda u, x, y, o: dict(a=y, b=y / x * u(-1, 1), m=o + x * u(0.2, 0.8), c=y / x * u(0.5, 2)),
        is_shifted=True,
    ),
}
