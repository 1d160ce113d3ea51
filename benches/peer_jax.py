"""The workloads in JAX. Where more than one form is natural, each is timed and the fastest counts."""

import sys
import time
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from timing import median_seconds, report
from workloads import INPUTS, Array


def choice(w: Array, features: Array, chooser: Array) -> Array:
    utility, choosers = features @ w, len(chooser) // 10
    return jnp.sum(jnp.log(jax.ops.segment_sum(jnp.exp(utility), chooser, choosers)) - utility[:choosers])


def cosine(x: Array) -> Array:
    return jnp.sum(jnp.cos(x[:-1] ** 2 - x[1:] / 2))


def factorisation(left: Array, right: Array, target: Array) -> Array:
    return jnp.sum((left @ right - target) ** 2)


def framed(u: Array, frame: Array) -> Array:
    z = frame.at[1:-1, 1:-1].set(u)
    return jnp.sum(jnp.sqrt(1 + (z[1:, :-1] - z[:-1, :-1]) ** 2 + (z[:-1, 1:] - z[:-1, :-1]) ** 2))


def huber(x: Array, signal: Array) -> Array:
    def loss(u: Array, k: float) -> Array:
        return jnp.sum(jnp.where(abs(u) <= k, u**2 / 2, k * (abs(u) - k / 2)))

    return loss(x - signal, 0.4) + 5 * loss(jnp.diff(x), 0.1)


def lennard_jones_matrix(p: Array) -> Array:
    is_pair = ~jnp.eye(len(p), dtype=bool)
    squares = sum((column[:, None] - column) ** 2 for column in p.T)
    q = 1 / jnp.where(is_pair, squares, 1) ** 3
    return 2 * jnp.sum(q**2 - q)


def lennard_jones_pairs(p: Array) -> Array:
    i, j = np.triu_indices(len(p), 1)
    q = 1 / jnp.sum((p[i] - p[j]) ** 2, axis=1) ** 3
    return 4 * jnp.sum(q**2 - q)


def logistic(w: Array, features: Array, label: Array) -> Array:
    return jnp.sum(jnp.log(1 + jnp.exp(-label * (features @ w)))) + w @ w / 2


def mixture_matrix(centre: Array, log_width: Array, log_weight: Array, y: Array) -> Array:
    width = jnp.exp(log_width)
    height = jax.nn.softmax(log_weight) / width / np.sqrt(2 * np.pi)
    return -jnp.sum(jnp.log(jnp.sum(height * jnp.exp(-(((y[:, None] - centre) / width) ** 2) / 2), axis=1)))


def mixture_unrolled(centre: Array, log_width: Array, log_weight: Array, y: Array) -> Array:
    width = jnp.exp(log_width)
    height = jax.nn.softmax(log_weight) / width / np.sqrt(2 * np.pi)
    return -jnp.sum(jnp.log(sum(height[k] * jnp.exp(-(((y - centre[k]) / width[k]) ** 2) / 2) for k in range(4))))


def network(x: Array, y: Array, tail: Array, head: Array, rest: Array) -> Array:
    return jnp.sum((jnp.sqrt((x[tail] - x[head]) ** 2 + (y[tail] - y[head]) ** 2) - rest) ** 2)


def peak(p: Array, t: Array, y: Array) -> Array:
    return jnp.sum((y - p[0] * jnp.exp(-(((t - p[1]) / p[2]) ** 2) / 2) - p[3] - p[4] * t) ** 2)


def perceptron(weights: Array, bias: Array, output: Array, features: Array, y: Array) -> Array:
    return jnp.sum((jnp.tanh(features @ weights + bias) @ output - y) ** 2)


def poisson(p: Array, t: Array, counts: Array) -> Array:
    expected = p[0] * jnp.exp(-p[1] * t) + p[2]
    return jnp.sum(expected - counts * jnp.log(expected))


def powers(x: Array) -> Array:
    a, b = x[:-1], x[1:]
    return jnp.sum(a**12 + (a - b) ** 8 + a**-6 + (1 + a * b) ** 1.7)


def rosenbrock_strided(x: Array) -> Array:
    return jnp.sum(100 * (x[1::2] - x[::2] ** 2) ** 2 + (1 - x[::2]) ** 2)


def rosenbrock_reshaped(x: Array) -> Array:
    a, b = x.reshape(-1, 2).T
    return jnp.sum(100 * (b - a**2) ** 2 + (1 - a) ** 2)


def softmax(weights: Array, features: Array, label: Array) -> Array:
    scores = features @ weights
    return jnp.sum(jax.nn.logsumexp(scores, axis=1) - jnp.take_along_axis(scores, label[:, None], axis=1)[:, 0])


def spins(couplings: Array, states: Array) -> Array:
    others = couplings * (1 - jnp.eye(len(couplings)))
    return jnp.sum(jax.nn.softplus(-2 * states * (states @ others.T)))


def surface(u: Array, saddle: Array) -> Array:
    h, corner = 1 / (len(u) - 1), u[:-1, :-1]
    area = h * jnp.sum(jnp.sqrt(h**2 + (u[1:, :-1] - corner) ** 2 + (u[:-1, 1:] - corner) ** 2))
    edges = [np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]]
    return area + sum(jnp.sum((u[edge] - saddle[edge]) ** 2) for edge in edges)


def survival(w: Array, features: Array, last: Array) -> Array:
    risk = features @ w
    return jnp.sum(jnp.log(jnp.cumsum(jnp.exp(risk))[last]) - risk)


def tiny(x: Array) -> Array:
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def tiny_fit(p: Array, t: Array, y: Array) -> Array:
    return jnp.sum((y - p[0] * jnp.exp(-p[1] * t) * jnp.cos(p[2] * t) - p[3]) ** 2)


def transposed(matrix: Array) -> Array:
    return jnp.sum((matrix**2 - matrix.T) ** 2)


FORMS: dict[str, list[Callable[..., Array]]] = {
    "choice": [choice],
    "cosine": [cosine],
    "factorisation": [factorisation],
    "framed": [framed],
    "huber": [huber],
    "lennard-jones": [lennard_jones_matrix, lennard_jones_pairs],
    "logistic": [logistic],
    "mixture": [mixture_matrix, mixture_unrolled],
    "network": [network],
    "peak": [peak],
    "perceptron": [perceptron],
    "poisson": [poisson],
    "powers": [powers],
    "rosenbrock": [rosenbrock_strided, rosenbrock_reshaped],
    "softmax": [softmax],
    "spins": [spins],
    "surface": [surface],
    "survival": [survival],
    "tiny": [tiny],
    "tiny-fit": [tiny_fit],
    "transposed": [transposed],
}


def finished(function: Callable[..., Array], arguments: list[Array]) -> Array:
    result = function(*arguments)
    # One computation makes every output, and this wait costs less than `jax.block_until_ready`.
    result[1][-1].block_until_ready()
    return result


def main(name: str, size: int) -> None:
    jax.config.update("jax_enable_x64", True)
    variables, constants = INPUTS[name](size)
    arguments, results = jax.device_put(variables + constants), []
    for form in FORMS[name]:
        run = partial(finished, jax.jit(jax.value_and_grad(form, argnums=range(len(variables)))), arguments)
        started = time.perf_counter()
        value, gradients = run()
        compile_seconds = time.perf_counter() - started
        results.append((value, gradients, median_seconds(run), compile_seconds))
    report(*min(results, key=lambda result: result[2]))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
