"""The workloads in NumPy, with gradients derived by hand."""

import sys
from collections.abc import Callable

import numpy as np

from timing import median_seconds, report
from workloads import INPUTS, Array

# The value, and the gradient by each variable.
Result = tuple[Array, list[Array]]


def chained(by_first: Array, by_second: Array) -> Array:
    """The gradient of a sum of terms in x[i] and x[i+1]."""
    gradient = np.append(by_first, 0)
    gradient[1:] += by_second
    return gradient


def cosine(x: Array) -> Result:
    angle = x[:-1] ** 2 - x[1:] / 2
    sine = np.sin(angle)
    return np.cos(angle).sum(), [chained(-2 * x[:-1] * sine, sine / 2)]


def factorisation(left: Array, right: Array, target: Array) -> Result:
    error = left @ right - target
    return np.vdot(error, error), [2 * (error @ right.T), 2 * (left.T @ error)]


def huber(x: Array, signal: Array) -> Result:
    miss, step = x - signal, np.diff(x)
    pull, slope = np.clip(miss, -0.4, 0.4), np.clip(step, -0.1, 0.1)
    value = pull @ miss - pull @ pull / 2 + 5 * (slope @ step - slope @ slope / 2)
    slope *= 5
    pull[:-1] -= slope
    pull[1:] += slope
    return value, [pull]


def lennard_jones(p: Array) -> Result:
    squares: Array = sum(np.subtract.outer(column, column) ** 2 for column in p.T)
    np.fill_diagonal(squares, np.inf)
    inverse = 1 / squares
    q = inverse * inverse * inverse
    force = (24 - 48 * q) * q * inverse
    return 2 * np.vdot(q, q - 1), [force.sum(axis=1)[:, None] * p - force @ p]


def logistic(w: Array, features: Array, label: Array) -> Result:
    odds = np.exp(-label * (features @ w))
    return np.log(1 + odds).sum() + w @ w / 2, [w - (label * odds / (1 + odds)) @ features]


def mixture(centre: Array, log_width: Array, log_weight: Array, y: Array) -> Result:
    width, weight = np.exp(log_width), np.exp(log_weight) / np.exp(log_weight).sum()
    z = (y - centre[:, None]) / width[:, None]
    share = (weight / width / np.sqrt(2 * np.pi))[:, None] * np.exp(-0.5 * z * z)
    density = share.sum(axis=0)
    share /= density
    total, moment = share.sum(axis=1), share * z
    gradients = [-moment.sum(axis=1) / width, total - (moment * z).sum(axis=1), len(y) * weight - total]
    return -np.log(density).sum(), gradients


def network(x: Array, y: Array, tail: Array, head: Array, rest: Array) -> Result:
    across, up = x[tail] - x[head], y[tail] - y[head]
    length = np.sqrt(across**2 + up**2)
    stretch = length - rest
    tension = 2 * stretch / length
    forces = (tension * across, tension * up)
    return stretch @ stretch, [np.bincount(tail, force, len(x)) - np.bincount(head, force, len(x)) for force in forces]


def peak(p: Array, t: Array, y: Array) -> Result:
    z = (t - p[1]) / p[2]
    bell = np.exp(-0.5 * z * z)
    miss = p[0] * bell + p[3] + p[4] * t - y
    moment, ratio = miss * bell * z, p[0] / p[2]
    return miss @ miss, [2 * np.array([miss @ bell, ratio * moment.sum(), ratio * (moment @ z), miss.sum(), miss @ t])]


def poisson(p: Array, t: Array, counts: Array) -> Result:
    decay = np.exp(-p[1] * t)
    expected = p[0] * decay + p[2]
    slope = 1 - counts / expected
    gradient = np.array([slope @ decay, -p[0] * ((slope * decay) @ t), slope.sum()])
    return expected.sum() - counts @ np.log(expected), [gradient]


def powers(x: Array) -> Result:
    a, b = x[:-1], x[1:]
    gap, base = a - b, 1 + a * b
    # NumPy's `**` is slow for a negative base.
    high, low, odd, root = a**11, a**-7, (gap * gap * gap) ** 2 * gap, base**0.7
    value = high @ a + odd @ gap + low @ a + root @ base
    return value, [chained(12 * high + 8 * odd - 6 * low + 1.7 * root * b, 1.7 * root * a - 8 * odd)]


def rosenbrock(x: Array) -> Result:
    a, gradient = x[::2], np.empty_like(x)
    valley, miss = x[1::2] - a * a, 1 - a
    gradient[::2], gradient[1::2] = -400 * a * valley - 2 * miss, 200 * valley
    return 100 * (valley @ valley) + miss @ miss, [gradient]


def surface(u: Array, saddle: Array) -> Result:
    h, gradient = 1 / (len(u) - 1), np.zeros_like(u)
    down, across = u[1:, :-1] - u[:-1, :-1], u[:-1, 1:] - u[:-1, :-1]
    root = np.sqrt(h**2 + down**2 + across**2)
    value, factor = h * root.sum(), h / root
    down *= factor
    across *= factor
    gradient[:-1, :-1] = -down - across
    gradient[1:, :-1] += down
    gradient[:-1, 1:] += across
    for edge in (np.s_[0, :], np.s_[-1, :], np.s_[:, 0], np.s_[:, -1]):
        miss = u[edge] - saddle[edge]
        value += miss @ miss
        gradient[edge] += 2 * miss
    return value, [gradient]


def tiny(point: Array) -> Result:
    x, y = point.tolist()
    valley = y - x * x
    return 100 * valley**2 + (1 - x) ** 2, [np.array([-400 * x * valley - 2 * (1 - x), 200 * valley])]


def tiny_fit(p: Array, t: Array, y: Array) -> Result:
    decay = np.exp(-p[1] * t)
    wave, quadrature = decay * np.cos(p[2] * t), decay * np.sin(p[2] * t)
    miss = p[0] * wave + p[3] - y
    moment = -p[0] * miss * t
    return miss @ miss, [2 * np.array([miss @ wave, moment @ wave, moment @ quadrature, miss.sum()])]


def main(name: str, size: int) -> None:
    function: Callable[..., Result] = globals()[name.replace("-", "_")]
    variables, constants = INPUTS[name](size)
    arguments = variables + constants
    seconds = median_seconds(lambda: function(*arguments))
    report(*function(*arguments), seconds)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
