"""The problems of models/mgh and benches/bounded, for JAX to differentiate."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

Array = Any


@dataclass
class Problem:
    objective: Callable[[Array], Array]
    start: Array
    bounds: tuple[Array, Array] | None = None


def upto(count: int) -> Array:
    return np.arange(1.0, count + 1)


def sumsq(residuals: Array) -> Array:
    return jnp.sum(residuals**2)


def listed(problem: str, name: str) -> Array:
    """A table of measurements from the problem's model file."""
    text = (Path(__file__).resolve().parents[1] / f"models/mgh/{problem}.qn").read_text(encoding="utf-8")
    return np.array(json.loads(re.findall(rf"param {name} = (\[[^]]*\])", text)[0]), dtype=float)


MESH = upto(500) / 501


def froth(x: Array) -> Array:
    first = x[0] - 13 + ((5 - x[1]) * x[1] - 2) * x[1]
    second = x[0] - 29 + ((x[1] + 1) * x[1] - 14) * x[1]
    return first**2 + second**2


def badscp(x: Array) -> Array:
    return (1e4 * x[0] * x[1] - 1) ** 2 + (jnp.exp(-x[0]) + jnp.exp(-x[1]) - 1.0001) ** 2


def badscb(x: Array) -> Array:
    return (x[0] - 1e6) ** 2 + (x[1] - 2e-6) ** 2 + (x[0] * x[1] - 2) ** 2


def beale(x: Array) -> Array:
    return sum((y - x[0] * (1 - x[1] ** i)) ** 2 for i, y in [(1, 1.5), (2, 2.25), (3, 2.625)])


def jensam(x: Array) -> Array:
    i = upto(10)
    return sumsq(2 + 2 * i - jnp.exp(i * x[0]) - jnp.exp(i * x[1]))


def helix(x: Array) -> Array:
    angle = jnp.arctan2(x[1], x[0]) / (2 * np.pi)
    theta = jnp.where(angle < -0.25, angle + 1, angle)
    return 100 * (x[2] - 10 * theta) ** 2 + 100 * (jnp.hypot(x[0], x[1]) - 1) ** 2 + x[2] ** 2


def bard(x: Array) -> Array:
    i = upto(15)
    return sumsq(listed("bard", "y") - x[0] - i / ((16 - i) * x[1] + np.minimum(i, 16 - i) * x[2]))


def gauss(x: Array) -> Array:
    t = (8 - upto(15)) / 2
    return sumsq(x[0] * jnp.exp(-x[1] * (t - x[2]) ** 2 / 2) - listed("gauss", "y"))


def meyer(x: Array) -> Array:
    return sumsq(x[0] * jnp.exp(x[1] / (45 + 5 * upto(16) + x[2])) - listed("meyer", "y"))


def gulf(x: Array) -> Array:
    t = upto(99) / 100
    s = 25 + (-50 * np.log(t)) ** (2 / 3)
    return sumsq(jnp.exp(-(jnp.abs(s - x[1]) ** x[2]) / x[0]) - t)


def box(x: Array) -> Array:
    t = upto(10) / 10
    return sumsq(jnp.exp(-t * x[0]) - jnp.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t)))


def wood(x: Array) -> Array:
    a, b, c, d = x
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return valleys + 10 * (b + d - 2) ** 2 + (b - d) ** 2 / 10


def kowosb(x: Array) -> Array:
    u = listed("kowosb", "u")
    return sumsq(listed("kowosb", "y") - x[0] * (u**2 + u * x[1]) / (u**2 + u * x[2] + x[3]))


def bd(x: Array) -> Array:
    t = upto(20) / 5
    return sumsq((x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2)


def osb1(x: Array) -> Array:
    t = 10 * (upto(33) - 1)
    return sumsq(listed("osb1", "y") - x[0] - x[1] * jnp.exp(-t * x[3]) - x[2] * jnp.exp(-t * x[4]))


def biggs(x: Array) -> Array:
    t = upto(13) / 10
    y = np.exp(-t) - 5 * np.exp(-10 * t) + 3 * np.exp(-4 * t)
    return sumsq(x[2] * jnp.exp(-t * x[0]) - x[3] * jnp.exp(-t * x[1]) + x[5] * jnp.exp(-t * x[4]) - y)


def osb2(x: Array) -> Array:
    t = (upto(65) - 1) / 10
    peaks = sum(x[k] * jnp.exp(-((t - x[k + 7]) ** 2) * x[k + 4]) for k in (1, 2, 3))
    return sumsq(listed("osb2", "y") - x[0] * jnp.exp(-t * x[4]) - peaks)


def watson(x: Array) -> Array:
    powers = np.vander(upto(29) / 29, 20, increasing=True)
    slope = powers[:, :-1] @ (upto(19) * x[1:])
    return sumsq(slope - (powers @ x) ** 2 - 1) + x[0] ** 2 + (x[1] - x[0] ** 2 - 1) ** 2


def rosex(x: Array) -> Array:
    return jnp.sum(100 * (x[1::2] - x[::2] ** 2) ** 2 + (1 - x[::2]) ** 2)


def singx(x: Array) -> Array:
    a, b, c, d = x.reshape(-1, 4).T
    return jnp.sum((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4)


def pen1(x: Array) -> Array:
    return 1e-5 * sumsq(x - 1) + (sumsq(x) - 0.25) ** 2


def pen2(x: Array) -> Array:
    u, y = jnp.exp(x / 10), np.exp(upto(200) / 10)
    penalty = sumsq(u[1:] + u[:-1] - y[1:] - y[:-1]) + sumsq(u[1:] - np.exp(-0.1))
    return (x[0] - 0.2) ** 2 + 1e-5 * penalty + (jnp.sum(upto(200)[::-1] * x**2) - 1) ** 2


def vardim(x: Array) -> Array:
    s = jnp.sum(upto(100) * (x - 1))
    return sumsq(x - 1) + s**2 + s**4


def trig(x: Array) -> Array:
    versine = 2 * jnp.sin(x / 2) ** 2
    return sumsq(jnp.sum(versine) + upto(500) * versine - jnp.sin(x))


def almost(x: Array) -> Array:
    return sumsq(x[:-1] + jnp.sum(x) - 11) + (jnp.prod(x) - 1) ** 2


def bv(x: Array) -> Array:
    u = jnp.pad(x, 1)
    return sumsq(2 * x - u[:-2] - u[2:] + MESH[0] ** 2 * (x + MESH + 1) ** 3 / 2)


def ie(x: Array) -> Array:
    kernel = np.minimum.outer(MESH, MESH) * (1 - np.maximum.outer(MESH, MESH))
    return sumsq(x + MESH[0] / 2 * (kernel @ (x + MESH + 1) ** 3))


def trid(x: Array) -> Array:
    u = jnp.pad(x, 1)
    return sumsq((3 - 2 * x) * x - u[:-2] - 2 * u[2:] + 1)


def band(x: Array) -> Array:
    u = jnp.pad(x * (1 + x), (5, 1))
    return sumsq(x * (2 + 5 * x**2) + 1 - sum(u[k : k + 500] for k in (0, 1, 2, 3, 4, 6)))


def lin(x: Array) -> Array:
    return sumsq(x - 2 * jnp.mean(x) - 1)


def lin1(x: Array) -> Array:
    return sumsq(upto(500) * jnp.sum(upto(500) * x) - 1)


def lin0(x: Array) -> Array:
    return 2 + sumsq(upto(498) * jnp.sum((upto(500) * x)[1:-1]) - 1)


def cheb(x: Array) -> Array:
    z = 2 * x - 1
    previous, current, total = 1, z, 0
    for i in range(1, 9):
        total += (jnp.mean(current) - (0 if i % 2 else -1 / (i**2 - 1))) ** 2
        previous, current = current, 2 * z * current - previous
    return total


def membrane(x: Array, side: int) -> Array:
    z = jnp.pad(x.reshape(side, side), 1)
    return (sumsq(jnp.diff(z, axis=0)) + sumsq(jnp.diff(z, axis=1))) / 2


def obstacle(side: int) -> Problem:
    square = (upto(side) / (side + 1) - 0.5) ** 2
    dome = 0.3 - 3 * np.add.outer(square, square).ravel()
    return Problem(lambda x: membrane(x, side), np.maximum(0, dome), (dome, np.inf))


def torsion(side: int) -> Problem:
    h = 1 / (side + 1)
    to_edge = h * np.minimum(upto(side), upto(side)[::-1])
    distance = np.minimum.outer(to_edge, to_edge).ravel()
    return Problem(lambda x: membrane(x, side) - 5 * h**2 * jnp.sum(x), 0 * distance, (-distance, distance))


def boxed_rosenbrock(n: int) -> Problem:
    ceiling = np.where(upto(n) % 3 == 0, 0.8, 2)
    return Problem(lambda x: 100 * sumsq(x[1:] - x[:-1] ** 2) + sumsq(1 - x[:-1]), [-0.5] * n, (-2, ceiling))


def deblurring(n: int) -> Problem:
    i = upto(n)
    blur, seen = np.exp(-abs(i[:, None] - i) / 3) / 6, np.maximum(0, np.sin(i / 8)) + np.sin(i**2) / 20
    return Problem(lambda x: sumsq(blur @ x - seen), [0.5] * n, (0, np.inf))


PROBLEMS = {
    "rose": Problem(rosex, [-1.2, 1]),
    "froth": Problem(froth, [0.5, -2]),
    "badscp": Problem(badscp, [0, 1]),
    "badscb": Problem(badscb, [1, 1]),
    "beale": Problem(beale, [1, 1]),
    "jensam": Problem(jensam, [0.3, 0.4]),
    "helix": Problem(helix, [-1, 0, 0]),
    "bard": Problem(bard, [1, 1, 1]),
    "gauss": Problem(gauss, [0.4, 1, 0]),
    "meyer": Problem(meyer, [0.02, 4000, 250]),
    "gulf": Problem(gulf, [5, 2.5, 0.15]),
    "box": Problem(box, [0, 10, 20]),
    "sing": Problem(singx, [3, -1, 0, 1]),
    "wood": Problem(wood, [-3, -1, -3, -1]),
    "kowosb": Problem(kowosb, [0.25, 0.39, 0.415, 0.39]),
    "bd": Problem(bd, [25, 5, -5, -1]),
    "osb1": Problem(osb1, [0.5, 1.5, -1, 0.01, 0.02]),
    "biggs": Problem(biggs, [1, 2, 1, 1, 1, 1]),
    "osb2": Problem(osb2, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5]),
    "watson": Problem(watson, np.zeros(20)),
    "rosex": Problem(rosex, [-1.2, 1] * 50),
    "singx": Problem(singx, [3, -1, 0, 1] * 100),
    "pen1": Problem(pen1, upto(400)),
    "pen2": Problem(pen2, [0.5] * 200),
    "vardim": Problem(vardim, 1 - upto(100) / 100),
    "trig": Problem(trig, [1 / 500] * 500),
    "almost": Problem(almost, [0.5] * 10),
    "bv": Problem(bv, MESH * (MESH - 1)),
    "ie": Problem(ie, MESH * (MESH - 1)),
    "trid": Problem(trid, [-1] * 100),
    "band": Problem(band, [-1] * 500),
    "lin": Problem(lin, np.ones(500)),
    "lin1": Problem(lin1, np.ones(500)),
    "lin0": Problem(lin0, np.ones(500)),
    "cheb": Problem(cheb, upto(8) / 9),
    "obstacle-30": obstacle(30),
    "obstacle-100": obstacle(100),
    "boxed-rosenbrock": boxed_rosenbrock(100),
    "deblurring": deblurring(200),
    "torsion": torsion(50),
}
