"""Derive the constants in tables.rs. Needs mpmath.

Usage: python tables.py > tables.rs && cargo fmt
"""

from collections.abc import Callable, Iterable
from typing import Any

import mpmath as mp

mp.mp.prec = 400


def emit(name: str, meaning: str, values: Iterable[Any]) -> None:
    numbers = [repr(float(value)) for value in values]
    print(f"\n/// {meaning}\npub const {name}: [f64; {len(numbers)}] = [{', '.join(numbers)}];")


def fit(name: str, meaning: str, term: Callable[[int], Any], low: float, high: float, count: int) -> None:
    """Emit the Chebyshev fit, lowest degree first, of the power series with the given terms."""
    coefficients = mp.chebyfit(lambda x: sum(term(k) * x**k for k in range(60)), [low, high], count)
    emit(name, meaning, sorted_by_degree(coefficients))


def interpolate(name: str, meaning: str, function: Callable[[Any], Any], low: float, high: float, count: int) -> None:
    """Emit the polynomial, lowest degree first, that meets the function at the Chebyshev points."""
    points = [(low + high + (high - low) * mp.cospi(mp.mpf(2 * k + 1) / (2 * count))) / 2 for k in range(count)]
    powers = mp.matrix([[point**degree for degree in range(count)] for point in points])
    emit(name, meaning, mp.lu_solve(powers, [function(point) for point in points]))


def sorted_by_degree(coefficients: list[Any]) -> list[Any]:
    # Every series here shrinks, which tells the order whichever one mpmath uses.
    return coefficients if abs(coefficients[0]) > abs(coefficients[-1]) else coefficients[::-1]


def coarse(value: Any) -> Any:
    """Round to a multiple of 2^-42, so that sums of up to 2^11 such numbers are exact."""
    return mp.nint(value * 2**42) / 2**42


def reciprocal(j: int) -> tuple[Any, Any]:
    """The bound on |m c - 1|, and the c near 1/m that makes it least and exact, for every m that picks entry j."""
    if j == 0:
        return mp.mpf(1) / 32, mp.mpf(1)
    ends = [1 + mp.mpf(2 * j + side) / 32 for side in (-1, 1)]
    choices = [(mp.mpf(n) / 2**bits, bits) for bits in (5, 6, 7) for n in range(2**bits)]
    bounds = [(max(abs(m * c - 1) for m in ends), c, bits) for c, bits in choices]
    return min((bound, c) for bound, c, bits in bounds if bound <= mp.mpf(2) ** (1 - bits))


def emit_in_two(name: str, meaning: str, value: Any) -> None:
    emit(name, f"{meaning}, as the nearest number and the rest.", [value, value - float(value)])


def emit_gaussian() -> None:
    def erfcx(x: Any) -> Any:
        return mp.exp(x * x) * mp.erfc(x)

    def tail(q: Any) -> Any:
        x = 4 * (1 + q) / (1 - q)
        return ((1 + 2 * x) * erfcx(x) - 1) * (x + 4) / x

    def slope(q: Any) -> Any:
        x = 4 * (1 + q) / (1 - q)
        return (2 * x * erfcx(x) - 2 / mp.sqrt(mp.pi)) * (x + 1) ** 2

    interpolate("ERF", "erf(x) / x - 1 in x², for |x| ≤ 1.", lambda s: mp.erf(mp.sqrt(s)) / mp.sqrt(s) - 1, 0, 1, 12)
    interpolate("ERFCX", "((1 + 2x) erfcx x - 1) (x + 4) / x in (x - 4) / (x + 4), for x ≥ 0.", tail, -1, 1, 24)
    interpolate("ERFCX_SLOPE", "(x + 1)² times the slope of erfcx, likewise.", slope, -1, 1, 26)


def emit_gamma() -> None:
    def far(name: str, meaning: str, function: Callable[[Any], Any], count: int) -> None:
        interpolate(name, f"{meaning} in 1 / x², for x ≥ 8.", lambda s: function(1 / mp.sqrt(s)), 0, 1 / 64, count)

    def stirling(x: Any) -> Any:
        return x * (mp.loggamma(x) - (x - 0.5) * mp.log(x) + x - mp.log(2 * mp.pi) / 2)

    def digamma(f: Any) -> Any:
        return mp.digamma(1.5 + f) * (1.5 + f) / (1.5 + f - root)

    root = mp.findroot(mp.digamma, 1.46)
    interpolate("LGAMMA", "lgamma(2 + f) / f for |f| ≤ 1/2.", lambda f: mp.loggamma(2 + f) / f, -0.5, 0.5, 18)
    far("LGAMMA_FAR", "x times what Stirling's formula leaves of lgamma x,", stirling, 6)
    emit_in_two("DIGAMMA_ROOT", "How far the positive root of digamma is above 1", root - 1)
    interpolate("DIGAMMA", "x digamma(x) / (x - root) in x - 3/2, for x from 1 to 2.", digamma, -0.5, 0.5, 17)
    far("DIGAMMA_FAR", "x² (log x - digamma x) - x/2", lambda x: x * x * (mp.log(x) - mp.digamma(x)) - x / 2, 6)
    far("TRIGAMMA_FAR", "x³ trigamma x - x² - x/2", lambda x: x**3 * mp.polygamma(1, x) - x * x - x / 2, 7)


def main() -> None:
    print("//! Constants written by `tables.py`. Polynomials start at the lowest degree.")
    print("#![allow(clippy::approx_constant)]")
    emit("LN_2", "log 2 as a multiple of 2⁻⁴² and the rest.", [coarse(mp.ln2), mp.ln2 - coarse(mp.ln2)])
    emit("MINUS_LN_2", "-log 2 as the nearest number and the rest.", [-mp.ln2, float(mp.ln2) - mp.ln2])
    powers = [mp.mpf(2) ** (mp.mpf(j) / 16) for j in range(16)]
    emit("POWERS", "2^(j/16).", powers)
    emit("POWERS_REST", "What rounding took from `POWERS`.", [power - float(power) for power in powers])
    fit("EXP", "(exp r - 1 - r) / r² for |r| ≤ log(2) / 2.", lambda k: 1 / mp.factorial(k + 2), -0.3467, 0.3467, 10)
    fit("EXP_FINE", "Likewise for |r| ≤ log(2) / 32.", lambda k: 1 / mp.factorial(k + 2), -0.0217, 0.0217, 6)

    bounds, reciprocals = zip(*map(reciprocal, range(16)), strict=True)
    reach = float(max(bounds))
    logs = [-mp.log(c) for c in reciprocals]
    emit("RECIPROCALS", "c near 1 / (1 + j/16), with so few bits that m c - 1 is exact.", reciprocals)
    emit("LOGS", "-log c as a multiple of 2⁻⁴².", map(coarse, logs))
    emit("LOGS_REST", "What rounding took from `LOGS`.", [log - coarse(log) for log in logs])
    one = mp.mpf(1)
    fit("LOG", "2 (atanh s - s) / s³ in s², for |s| ≤ 3 - √8.", lambda k: 2 * one / (2 * k + 3), 0, 0.0295, 7)
    fine = f"(log(1 + r) - r + r²/2) / r³ for |r| ≤ {reach}."
    fit("LOG_FINE", fine, lambda k: (-one) ** k / (k + 3), -reach, reach, 10)

    rest, parts = -mp.pi / 2, []
    for _ in range(3):
        parts.append(float(rest))
        rest -= parts[-1]
    emit("MINUS_HALF_PI", "-π/2 as a sum.", parts)
    sine = "(sin r - r) / r³ in r², for |r| up to a little over π/4."
    fit("SIN", sine, lambda k: -((-one) ** k) / mp.factorial(2 * k + 3), 0, 0.618, 7)
    fit("COS", "(cos r - 1) / r² likewise.", lambda k: -((-one) ** k) / mp.factorial(2 * k + 2), 0, 0.618, 7)

    emit_in_two("INVERSE_LN_2", "1 / log 2", 1 / mp.ln2)
    emit_in_two("INVERSE_LN_10", "1 / log 10", 1 / mp.ln10)
    arctangent = "(atan t - t) / t³ in t², for |t| ≤ 1."
    interpolate("ATAN", arctangent, lambda s: (mp.atan(mp.sqrt(s)) / mp.sqrt(s) - 1) / s, 0, 1, 21)
    emit_gaussian()
    emit_gamma()


if __name__ == "__main__":
    main()
