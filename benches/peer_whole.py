"""`peer_whole.py MODEL SIZE MINIMUM` solves a model of large/ by SciPy's L-BFGS-B on a jitted JAX gradient.

It verifies nothing. The clock runs from the first call, which compiles, until the value is within 1e-9 of MINIMUM. If
it never is, the run's own last value stands for the minimum.
"""

import json
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from workloads import Array, upto

TOLERANCE = 1e-9
TIME_LIMIT = 60.0
# A function of the variables and the data, the start, and the data.
Problem = tuple[Callable[..., Array], Array, list[Array]]


def denoise(n: int) -> Problem:
    def objective(x: Array, seen: Array) -> Array:
        u = x.reshape(n, n)
        corner = u[:-1, :-1]
        slopes = jnp.sqrt(0.01 + (u[1:, :-1] - corner) ** 2 + (u[:-1, 1:] - corner) ** 2)
        return jnp.sum((u - seen) ** 2) / 2 + jnp.sum(slopes) / 2

    i, j = upto(n)[:, None], upto(n)
    seen = np.sign(np.sin(i / 20) * np.cos(j / 30)) + np.sin(i**2 + i * j**2) / 2
    return objective, seen.ravel(), [seen]


def effects(n: int) -> Problem:
    def objective(x: Array, t: Array, group: Array, y: Array) -> Array:
        eta = x[group] + x[-1] * t
        return jnp.sum(jnp.exp(eta) - y * eta) + x[:-1] @ x[:-1] / 20

    i, group = upto(n), 7 * np.arange(1, n + 1) % 20_000
    y = np.floor(np.exp(1 + 0.5 * np.sin(i) + 2 * np.sin(group + 1)) + 1 + np.cos(3 * i))
    return objective, np.zeros(20_001), [np.sin(i), group, y]


def low_rank(n: int) -> Problem:
    def objective(x: Array, target: Array) -> Array:
        factors = x.reshape(-1, 5)
        return jnp.sum((factors[:n] @ factors[n:].T - target) ** 2) + x @ x / 10

    i, j, k = upto(n)[:, None], upto(200), upto(5)
    target = np.cos(i * j / (8 * n)) + 1 / (1 + abs(i - j)) + np.sin(i**2 + i * j**2) / 10
    return objective, np.concatenate([np.sin(i * k + k), np.cos(j[:, None] * (k + 1))]).ravel() / 4, [target]


def perceptron(n: int) -> Problem:
    def objective(x: Array, features: Array, y: Array) -> Array:
        layers = x.reshape(10, 12)
        return jnp.sum((jnp.tanh(features @ layers[:8] + layers[8]) @ layers[9] - y) ** 2) + x @ x

    i, j, k = upto(n), upto(8), upto(12)
    features = np.sin(np.outer(i, j) + j**2)
    y = np.sin(2 * features[:, 0] + features[:, 1]) + features[:, 2] * features[:, 3] + np.sin(i**2) / 10
    start = np.vstack([np.sin(np.outer(j, k) + k**2) / 2, np.cos(k) / 4, np.sin(3 * k) / 2])
    return objective, start.ravel(), [features, y]


def ratings(n: int) -> Problem:
    def objective(x: Array, home: Array, away: Array, won: Array) -> Array:
        return jnp.sum(jnp.log(1 + jnp.exp(-won * (x[home] - x[away])))) + x @ x / 20

    k = np.arange(1, 10 * n + 1)
    home = (k - 1) % n
    away = (home + 1 + (7919 * k + k**2) % (n - 1)) % n
    return objective, np.zeros(n), [home, away, np.sign(np.sin(home + 1) - np.sin(away + 1) + 1.5 * np.sin(k**2))]


def ring(n: int) -> Problem:
    def objective(x: Array, load: Array) -> Array:
        return jnp.sum((x - jnp.roll(x, 1)) ** 2) + 1e-7 * jnp.sum((x - load) ** 2 + x**4)

    return objective, np.zeros(n), [np.sin(6 * np.pi * upto(n) / n)]


def soap(n: int) -> Problem:
    def objective(x: Array, frame: Array) -> Array:
        z = frame.at[1:-1, 1:-1].set(x.reshape(n, n))
        squares = (z[1:, :-1] - z[:-1, :-1]) ** 2 + (z[:-1, 1:] - z[:-1, :-1]) ** 2
        return jnp.sum(jnp.sqrt(1 + (n + 1) ** 2 * squares)) / (n + 1) ** 2

    t = np.arange(n + 2) / (n + 1)
    return objective, np.zeros(n * n), [0.3 * np.outer(np.sin(6 * t), np.cos(4 * t))]


def softmax(n: int) -> Problem:
    def objective(x: Array, features: Array, is_class: Array) -> Array:
        scores = features @ x.reshape(64, 10)
        return jnp.sum(jax.nn.logsumexp(scores, axis=1)) - jnp.sum(scores * is_class) + x @ x / 2

    i, j = upto(n)[:, None], upto(64)
    return objective, np.zeros(640), [np.sin(i * j + j**2) + np.cos(i % 10 * j) / 4, 1.0 * (i % 10 == np.arange(10))]


PROBLEMS: dict[str, Callable[[int], Problem]] = {
    problem.__name__.replace("_", "-"): problem
    for problem in (ring, soap, softmax, effects, denoise, low_rank, perceptron, ratings)
}


def main(name: str, size: int, minimum: float) -> None:
    jax.config.update("jax_enable_x64", True)
    function, start, data = PROBLEMS[name](size)
    compiled, data = jax.jit(jax.value_and_grad(function)), jax.device_put(data)
    history: list[tuple[float, float]] = []

    def is_near(value: float, least: float) -> bool:
        return value <= least + TOLERANCE * max(1, abs(least))

    def objective(x: Array) -> tuple[float, Array]:
        value, gradient = compiled(x, *data)
        history.append((float(value), time.perf_counter() - started))
        if is_near(float(value), minimum) or history[-1][1] > TIME_LIMIT:
            raise StopIteration
        return float(value), np.asarray(gradient)

    started = time.perf_counter()
    with suppress(StopIteration):
        options = {"ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9}
        minimize(objective, start, jac=True, method="L-BFGS-B", options=options)
    least = max(minimum, min(value for value, _ in history))
    count, (value, seconds) = next(entry for entry in enumerate(history, 1) if is_near(entry[1][0], least))
    print(json.dumps({"first": history[0][0], "objective": value, "evaluations": count, "seconds": seconds}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
