"""Constrained models as CasADi expressions, which share no code with qnsolve."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from workloads import Array

FUNCTIONS = {name: getattr(ca, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "acos", "atan")}


@dataclass
class Program:
    x: Array
    objective: Array
    rows: Array
    start: Array
    bounds: tuple[Array, Array]
    limits: tuple[Array, Array]

    def solver(self, **options: object) -> Any:
        problem = {"x": self.x, "f": self.objective, "g": self.rows}
        return ca.nlpsol(
            "ipopt", "ipopt", problem, {"print_time": 0, "ipopt": {"print_level": 0, "sb": "yes", **options}}
        )

    def solve(self, solver: Any, start: Array, bounds: tuple[Array, Array]) -> Any:
        return solver(x0=start, lbx=bounds[0], ubx=bounds[1], lbg=self.limits[0], ubg=self.limits[1])


def written_out(path: Path) -> Program:
    """Reads a model with one vector `x` and no loops, whose formulas are Python's but for `^`."""
    # Python's compiler recurses once for each term of a sum.
    sys.setrecursionlimit(20_000)
    text = path.read_text()
    lists = dict(re.findall(r"^(?:param|var) (\w+) = \[(.*)\]$", text, re.MULTILINE))
    vectors = {name: np.array(entries.split(","), float) for name, entries in lists.items()}
    start = vectors.get("x0", vectors.get("x"))
    assert start is not None, f"{path} is not written out"
    x = ca.SX.sym("x", start.size)
    names = {**FUNCTIONS, "abs": ca.fabs, "inf": np.inf, "x": [None, *ca.vertsplit(x)]}

    def value(formula: str) -> Any:
        return eval(formula.replace("^", "**"), {"__builtins__": {}}, names)

    rows = []
    for statement in re.findall(r"^subject to \w+: (.*)$", text, re.MULTILINE):
        match re.split(r" ([<>=]=) ", statement):
            case [lower, "<=", body, "<=", upper]:
                rows.append((value(body), value(lower), value(upper)))
            case [body, sign, limit]:
                rows.append(
                    (value(body), -np.inf if sign == "<=" else value(limit), np.inf if sign == ">=" else value(limit))
                )
    bodies, lowers, uppers = zip(*rows, strict=True)
    bounds = vectors.get("lo", np.full(start.size, -np.inf)), vectors.get("hi", np.full(start.size, np.inf))
    objective = ca.SX(value(re.findall(r"^minimize (.*)$", text, re.MULTILINE)[0]))
    return Program(x, objective, ca.SX(ca.vertcat(*bodies)), start, bounds, (np.array(lowers), np.array(uppers)))


def pendulum(n: int) -> Program:
    h, (angle, speed, torque) = 10 / n, (ca.SX.sym(name, n + 1) for name in ("angle", "speed", "torque"))
    force = torque - ca.sin(angle)
    rows = ca.vertcat(
        ca.diff(angle) - h * (speed[1:] + speed[:-1]) / 2,
        ca.diff(speed) - h * (force[1:] + force[:-1]) / 2,
        *(angle[0], speed[0], angle[n] - np.pi, speed[n]),
    )
    start = np.concatenate([np.linspace(0, np.pi, n + 1), np.zeros(2 * n + 2)])
    upper, zeros = np.repeat([np.inf, np.inf, 0.8], n + 1), np.zeros(rows.numel())
    return Program(
        ca.vertcat(angle, speed, torque), h * ca.sumsqr(torque), rows, start, (-upper, upper), (zeros, zeros)
    )


def plate(n: int) -> Program:
    h, heat, inside, whole = 1 / (n + 1), ca.SX.sym("heat", n, n), ca.SX.sym("inside", n, n), ca.SX.zeros(n + 2, n + 2)
    whole[1:-1, 1:-1] = inside
    along = h * np.arange(1, n + 1)
    wanted = 3 * np.outer(np.sin(np.pi * along), np.sin(2 * np.pi * along) ** 2)
    neighbours = whole[:-2, 1:-1] + whole[2:, 1:-1] + whole[1:-1, :-2] + whole[1:-1, 2:]
    rows, zeros = ca.vec(4 * inside - neighbours + h**2 * (inside**4 - heat)), np.zeros(n * n)
    objective = h**2 * (ca.sumsqr(inside - wanted) + 1e-4 * ca.sumsqr(heat))
    bounds = np.repeat([0, -np.inf], n * n), np.repeat([80, 1.8], n * n)
    return Program(ca.veccat(heat, inside), objective, rows, np.zeros(2 * n * n), bounds, (zeros, zeros))
