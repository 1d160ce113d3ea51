"""Prints reference.txt: special functions and all their derivatives up to the third, by mpmath in 120 digits."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import mpmath as mp

mp.mp.dps = 120


def voigt(x: Any, sigma: Any, gamma: Any) -> Any:
    z = mp.mpc(x, gamma) / (sigma * mp.sqrt(2))
    return (mp.exp(-z * z) * mp.erfc(-1j * z)).real / (sigma * mp.sqrt(2 * mp.pi))


def quantile(p: Any) -> Any:
    return mp.findroot(lambda x: mp.log(mp.ncdf(x) / p), mp.sqrt(2) * mp.erfinv(2 * p - 1))


GAMMA_POINTS = [(0.01, 0.3), (0.5, 1e-8), (1, 1), (2, 5), (2.5, 3.4), (3, 100), (30, 2), (200, 190), (200, 260)]
BETA_POINTS = [
    (0.5, 0.7, 0.3),
    (1, 1, 0.6),
    (2, 3, 0.9),
    (2.5, 40, 1e-6),
    (0.1, 5, 0.999),
    (150, 90, 0.6),
    (4, 60, 0.8),
]
VOIGT_POINTS = [
    (0.3, 1, 0.5),
    (-2, 0.7, 1e-3),
    (1, 1, 3),
    (9, 1, 0.1),
    (10.5, 1, 1e-30),
    (3000, 2, 0.3),
    (0.5, 1e-5, 1),
    (4, 1, 2.7),
]
CASES: list[tuple[str, Callable[..., Any], list[Any]]] = [
    ("gamma(a)", mp.gamma, [1e-8, 0.5, 4.2, 150, -2.5]),
    ("digamma(a)", mp.digamma, [1e-6, 1.4616, 25, 1e9, -3.3]),
    ("erfcx(a)", lambda x: mp.exp(x * x) * mp.erfc(x), [-20, -1, 0.1, 1.9, 2.1, 7.5, 1e3, 1e8]),
    ("normcdf(a)", mp.ncdf, [-35, -6, 0.4, 9]),
    ("lognormcdf(a)", lambda x: mp.log(mp.ncdf(x)), [-100, -12, -0.5, 3, 12]),
    ("norminv(a)", quantile, [1e-60, 1e-4, 0.4, 0.999999]),
    ("besselj(0, a)", lambda x: mp.besselj(0, x), [1e-3, 2, -7, 300]),
    ("besselj(2.5, a)", lambda x: mp.besselj(2.5, x), [1e-3, 4, 90]),
    ("besseli(1, a)", lambda x: mp.besseli(1, x), [1e-3, -2, 600]),
    ("besseli(0.3, a)", lambda x: mp.besseli(0.3, x), [0.2, 15]),
    ("besselk(0, a)", lambda x: mp.besselk(0, x), [1e-6, 1, 500]),
    ("besselk(1.5, a)", lambda x: mp.besselk(1.5, x), [0.01, 30]),
    ("gammainc(a, b)", lambda a, x: mp.gammainc(a, 0, x, regularized=True), GAMMA_POINTS),
    ("gammaincc(a, b)", lambda a, x: mp.gammainc(a, x, mp.inf, regularized=True), GAMMA_POINTS),
    ("betainc(a, b, c)", lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True), BETA_POINTS),
    ("voigt(a, b, c)", voigt, VOIGT_POINTS),
]


def main() -> None:
    print(
        "# Written by reference.py. Formula; point; the value and its derivatives by a, b, …, aa, ab, …, aaa, aab, …."
    )
    for formula, function, points in CASES:
        for listed in points:
            point = [mp.mpf(entry) for entry in (listed if isinstance(listed, tuple) else [listed])]
            places = range(len(point))
            chosen = [choice for order in range(4) for choice in combinations_with_replacement(places, order)]
            values = [mp.diff(function, point, [choice.count(place) for place in places]) for choice in chosen]
            columns = [" ".join(repr(float(entry)) for entry in entries) for entries in (point, values)]
            print(formula, *columns, sep="; ")


if __name__ == "__main__":
    main()
