"""The workloads in CasADi. A last argument says whether to evaluate the MX graph or its expansion to SX."""

import sys
import time
from collections.abc import Callable

import casadi as ca
import numpy as np

from timing import median_seconds, report
from workloads import INPUTS, Array


def cosine(x: Array) -> Array:
    return ca.sum1(ca.cos(x[:-1] ** 2 - x[1:] / 2))


def factorisation(left: Array, right: Array, target: Array) -> Array:
    return ca.sumsqr(left @ right - target)


def huber(x: Array, signal: Array) -> Array:
    def loss(u: Array, k: float) -> Array:
        return ca.sum1(ca.if_else(ca.fabs(u) <= k, u**2 / 2, k * (ca.fabs(u) - k / 2)))

    return loss(x - signal, 0.4) + 5 * loss(x[1:] - x[:-1], 0.1)


def lennard_jones(p: Array) -> Array:
    i, j = (indices.tolist() for indices in np.triu_indices(p.shape[0], 1))
    q = 1 / ca.sum2((p[i, :] - p[j, :]) ** 2) ** 3
    return 4 * ca.sum1(q**2 - q)


def logistic(w: Array, features: Array, label: Array) -> Array:
    return ca.sum1(ca.log(1 + ca.exp(-label * (features @ w)))) + ca.sumsqr(w) / 2


def mixture(centre: Array, log_width: Array, log_weight: Array, y: Array) -> Array:
    width, weight = ca.exp(log_width), ca.exp(log_weight)
    height = weight / ca.sum1(weight) / width / np.sqrt(2 * np.pi)
    return -ca.sum1(ca.log(sum(height[k] * ca.exp(-(((y - centre[k]) / width[k]) ** 2) / 2) for k in range(4))))


def network(x: Array, y: Array, tail: Array, head: Array, rest: Array) -> Array:
    return ca.sumsqr(ca.sqrt((x[tail] - x[head]) ** 2 + (y[tail] - y[head]) ** 2) - rest)


def peak(p: Array, t: Array, y: Array) -> Array:
    return ca.sumsqr(y - p[0] * ca.exp(-(((t - p[1]) / p[2]) ** 2) / 2) - p[3] - p[4] * t)


def poisson(p: Array, t: Array, counts: Array) -> Array:
    expected = p[0] * ca.exp(-p[1] * t) + p[2]
    return ca.sum1(expected - counts * ca.log(expected))


def powers(x: Array) -> Array:
    a, b = x[:-1], x[1:]
    return ca.sum1(a**12 + (a - b) ** 8 + a**-6 + (1 + a * b) ** 1.7)


def rosenbrock(x: Array) -> Array:
    a, b = x[::2], x[1::2]
    return 100 * ca.sumsqr(b - a**2) + ca.sumsqr(1 - a)


def surface(u: Array, saddle: Array) -> Array:
    h, corner = 1 / (u.shape[0] - 1), u[:-1, :-1]
    area = h * ca.sum1(ca.vec(ca.sqrt(h**2 + (u[1:, :-1] - corner) ** 2 + (u[:-1, 1:] - corner) ** 2)))
    edges = [np.s_[0, :], np.s_[-1, :], np.s_[:, 0], np.s_[:, -1]]
    return area + sum(ca.sumsqr(u[edge] - saddle[edge]) for edge in edges)


def tiny(x: Array) -> Array:
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def tiny_fit(p: Array, t: Array, y: Array) -> Array:
    return ca.sumsqr(y - p[0] * ca.exp(-p[1] * t) * ca.cos(p[2] * t) - p[3])


def main(name: str, size: int, form: str) -> None:
    objective: Callable[..., Array] = globals()[name.replace("-", "_")]
    variables, constants = INPUTS[name](size)
    started = time.perf_counter()
    symbols = [ca.MX.sym("x", *variable.shape) for variable in variables]
    value = objective(*symbols, *(array.tolist() if array.dtype.kind == "i" else ca.DM(array) for array in constants))
    gradient = ca.densify(ca.gradient(value, ca.veccat(*symbols)))
    function = ca.Function("f", [ca.veccat(*symbols)], [value, gradient])
    if form == "SX":
        function = function.expand()
    compile_seconds = time.perf_counter() - started

    # Buffers spare each call the conversion of its arguments. CasADi holds matrices column by column.
    point = np.concatenate([variable.ravel("F") for variable in variables])
    value_out, gradient_out = np.zeros(1), np.zeros_like(point)
    buffer, evaluate = function.buffer()
    buffer.set_arg(0, point.data)
    buffer.set_res(0, value_out.data)
    buffer.set_res(1, gradient_out.data)
    seconds = median_seconds(evaluate)
    pieces = np.split(gradient_out, np.cumsum([variable.size for variable in variables[:-1]], dtype=int))
    gradients = [piece.reshape(variable.shape, order="F") for piece, variable in zip(pieces, variables, strict=True)]
    report(value_out[0], gradients, seconds, compile_seconds)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[5])
