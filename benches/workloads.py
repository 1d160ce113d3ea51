"""The start and data of each model in workloads/, as NumPy arrays."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

Array = Any
# The variables in the order declared, and then the constants.
Inputs = tuple[list[Array], list[Array]]

FOLDER = Path(__file__).resolve().parent / "workloads"


def size_of(model: Path) -> int:
    """The model's `n`, or 0 if it has none."""
    found = re.search(r"^param n = (\d+)", model.read_text(encoding="utf-8"), re.MULTILINE)
    return int(found[1]) if found else 0


def upto(count: int) -> Array:
    return np.arange(1.0, count + 1)


def choice(n: int) -> Inputs:
    i, j = np.arange(1, n + 1), upto(10)
    return [np.cos(j) / 4], [np.sin(np.outer(i + 1, j)), 7919 * i % (n // 10)]


def factorisation(n: int) -> Inputs:
    i, j, k = upto(n)[:, None], upto(n), upto(30)
    left, right = np.sin(i * k + k) / 4, np.cos(np.outer(k, j) + j) / 4
    return [left, right], [np.cos(i * j / n) + 1 / (1 + abs(i - j))]


def framed(n: int) -> Inputs:
    t = np.arange(n + 2) / n
    return [np.outer(np.sin(upto(n) / 50), np.cos(upto(n) / 70))], [np.outer(np.sin(t), np.cos(t))]


def huber(n: int) -> Inputs:
    i = upto(n)
    return [np.sin(i / 500) + np.cos(3 * i) / 10], [np.sign(np.sin(i / 500)) + np.sin(i**2) / 2]


def lennard_jones(n: int) -> Inputs:
    i, k = upto(n)[:, None], upto(3)
    return [1.1 * (i // 8 ** (k - 1) % 8) + 0.05 * np.sin(i * k)], []


def logistic(n: int) -> Inputs:
    features = np.sin(np.outer(upto(n) + 1, upto(20)))
    return [np.full(20, 0.1)], [features, np.sign(features[:, 0] + np.cos(7 * upto(n)))]


def mixture(n: int) -> Inputs:
    i, start = upto(n), np.array([[1, 2, 5, 8], [0, 0.1, 0.2, 0.3], [0, 0.2, -0.1, 0.1]])
    return list(start), [3 * (i % 4) + np.sin(i) + np.sin(i**2) / 2]


def network(n: int) -> Inputs:
    i, k = upto(n), np.arange(1, 4 * n + 1)
    tail = (k - 1) % n
    head = (tail + 1 + (7919 * k + k**2) % (n - 1)) % n
    return [np.sqrt(i / n) * np.cos(i), np.sqrt(i / n) * np.sin(i)], [tail, head, 1 + np.sin(k) / 2]


def peak(n: int) -> Inputs:
    t = 10 * upto(n) / n
    y = 3 * np.exp(-(((t - 4) / 0.8) ** 2) / 2) + 0.5 + 0.1 * t + 0.05 * np.sin(977 * t)
    return [np.array([2, 3.5, 1, 0, 0])], [t, y]


def perceptron(n: int) -> Inputs:
    i, j, k = upto(n), upto(8), upto(16)
    return [np.cos(np.outer(j, k)) / 2, np.sin(k) / 4, np.sin(3 * k) / 2], [np.sin(np.outer(i + 1, j)), np.cos(i)]


def poisson(n: int) -> Inputs:
    t = 10 * upto(n) / n
    return [np.array([30, 0.4, 4])], [t, np.floor(40 * np.exp(-t / 2) + 5 + 3 * np.sin(977 * t))]


def softmax(n: int) -> Inputs:
    i, j = np.arange(1, n + 1), upto(20)
    return [np.cos(np.outer(j, upto(10))) / 4], [np.sin(np.outer(i + 1, j)), i % 10]


def spins(n: int) -> Inputs:
    j = upto(60)
    return [np.cos(np.outer(j, j)) / 60], [np.sign(np.sin(np.outer(upto(n) + 1, j)))]


def surface(n: int) -> Inputs:
    t = np.arange(n + 1) / n
    saddle = np.subtract.outer((t - 0.5) ** 2, (t - 0.5) ** 2)
    return [saddle + 0.1 * np.outer(np.sin(7 * t), np.sin(5 * t))], [saddle]


def survival(n: int) -> Inputs:
    """With the rows sorted from the longest time down, and the last row of each one's risk set."""
    time, j = 7919 * upto(n) % 10007, upto(10)
    order = np.argsort(-time)
    last = np.searchsorted(-time[order], -time[order], side="right") - 1
    return [np.cos(j) / 4], [np.sin(np.outer(order + 2, j)), last]


def tiny_fit(_: int) -> Inputs:
    t = upto(20) / 4
    return [np.array([2, 0.3, 1.8, 0.5])], [t, 3 * np.exp(-0.5 * t) * np.cos(2 * t) + 1 + 0.05 * np.sin(977 * t)]


INPUTS: dict[str, Callable[[int], Inputs]] = {
    "choice": choice,
    "cosine": lambda n: ([1 + np.sin(upto(n)) / 2], []),
    "factorisation": factorisation,
    "framed": framed,
    "huber": huber,
    "lennard-jones": lennard_jones,
    "logistic": logistic,
    "mixture": mixture,
    "network": network,
    "peak": peak,
    "perceptron": perceptron,
    "poisson": poisson,
    "powers": lambda n: ([1 + np.sin(upto(n)) / 4], []),
    "rosenbrock": lambda n: ([np.tile([-1.2, 1], n // 2)], []),
    "softmax": softmax,
    "spins": spins,
    "surface": surface,
    "survival": survival,
    "tiny": lambda _: ([np.array([-1.2, 1])], []),
    "tiny-fit": tiny_fit,
    "transposed": lambda n: ([np.sin(upto(n)[:, None] + 2 * upto(n))], []),
}
