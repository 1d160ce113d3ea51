"""Solves small models from random starts, and judges every `converged` in 100 digits, by SymPy's derivatives.

    python benches/stress.py target/release/qnsolve --runs 5000 --seed 1

It exits with 1 if any was false. Nothing of qnsolve's own arithmetic or verdict takes part in the judging.
"""

import argparse
import json
import random
import subprocess
import sys
from collections import Counter
from typing import Any

import mpmath
import sympy

from stress_models import StressModel, models, parse

mpmath.mp.dps = 100
#: A point is no minimum if the objective can be lowered by this part of itself, beyond the rounding of the data.
LARGEST_GAIN = 1e-7
DATA_ROUNDING = 1e-15
#: Or if Newton's method carries a variable this part of its size away, as towards a limit at infinity.
LARGEST_MOVE = 0.05
#: Or if the objective is above 0 and a variable has less relative effect on it than this.
LEAST_EFFECT = 1e-25
NEWTON_STEPS = 25
METHODS = ["auto", "auto", "bfgs", "lbfgs", "zdc", "newton"]


class Judge:
    def __init__(self, model: StressModel) -> None:
        self.model, self.size = model, len(model.typical)
        symbols = sympy.symbols([*model.typical, "t", "y"])
        term = parse(model.term, list(model.typical))
        gradient = [term.diff(symbol) for symbol in symbols[: self.size]]
        hessian = [entry.diff(symbol) for entry in gradient for symbol in symbols[: self.size]]
        self.term = sympy.lambdify(symbols, term, "mpmath")
        self.derivatives = sympy.lambdify(symbols, gradient + hessian, "mpmath", cse=True)
        self.rows = [(mpmath.mpf(t), mpmath.mpf(y)) for t, y in zip(model.t, model.y, strict=True)]
        self.data_size = sum(y * y for y in model.y) or 1.0
        self.known: dict[tuple[str, ...], str | None] = {}

    def value(self, x: Any) -> Any:
        is_inside = all(x[at] > self.model.lower.get(name, -mpmath.inf) for at, name in enumerate(self.model.typical))
        total = mpmath.fsum(self.term(*x, *row) for row in self.rows) if is_inside else mpmath.inf
        return total if isinstance(total, mpmath.mpf) else mpmath.inf

    def newton_steps(self, x: Any) -> tuple[list[Any], list[Any]]:
        """Steps worth trying, each eigenvalue taken by its size, and the effect of each variable."""
        n = self.size
        sums = [mpmath.fsum(column) for column in zip(*(self.derivatives(*x, *row) for row in self.rows), strict=True)]
        gradient, hessian = (
            mpmath.matrix(sums[:n]),
            mpmath.matrix([sums[n * at : n * (at + 1)] for at in range(1, n + 1)]),
        )
        units = mpmath.diag([1 / mpmath.sqrt(abs(hessian[at, at]) or 1) for at in range(n)])
        values, vectors = mpmath.eigsy(units * hessian * units)
        along = vectors.T * units * gradient
        steps = [
            -units * vectors * mpmath.matrix([along[k] / max(abs(values[k]), floor) for k in range(n)])
            for floor in (1e-60, 1e-30, 1e-12)
        ]
        lowest = units * vectors[:, 0]
        relative = max(abs(lowest[at]) / (abs(x[at]) or 1) for at in range(n))
        steps += [side * lowest / relative / 100 for side in (1, -1) if values[0] < 1e-12]
        sizes = [max(abs(x[at]), abs(typical)) for at, typical in enumerate(self.model.typical.values())]
        return steps, [abs(gradient[at]) * sizes[at] + abs(hessian[at, at]) * sizes[at] ** 2 for at in range(n)]

    def objection(self, point: list[float]) -> str | None:
        key = tuple(f"{entry:.7g}" for entry in point)
        if key not in self.known:
            self.known[key] = self.examine(mpmath.matrix(point))
        return self.known[key]

    def examine(self, start: Any) -> str | None:
        x, first = start, self.value(start)
        value = first
        rounding = DATA_ROUNDING * mpmath.sqrt(abs(first) * self.data_size) + (10 * DATA_ROUNDING) ** 2 * self.data_size
        # A sum of squares that is all but 0 is at its least, wherever the variables are.
        if self.model.prediction and first <= LARGEST_GAIN**2 * LARGEST_GAIN * self.data_size:
            return None
        for number in range(NEWTON_STEPS):
            steps, effects = self.newton_steps(x)
            if number == 0 and min(effects) < LEAST_EFFECT * abs(first) and self.model.prediction:
                return "a variable has no effect"
            trials = [x + step / 8**shrink for step in steps for shrink in range(4)]
            trials = [
                trial for trial in trials if all(abs(trial[at] - x[at]) <= abs(x[at]) + 1 for at in range(self.size))
            ]
            lower, best = min(((self.value(trial), at) for at, trial in enumerate(trials)), default=(value, 0))
            if not lower < value - mpmath.mpf(10) ** -70 * abs(value):
                break
            x, value = trials[best], lower
            if (
                first - value > LARGEST_GAIN * abs(first) + rounding
                and first - value > LARGEST_GAIN**2 * self.data_size
            ):
                return f"the objective falls from {mpmath.nstr(first, 12)} to {mpmath.nstr(value, 12)}"
            sizes = [max(abs(start[at]), abs(typical)) for at, typical in enumerate(self.model.typical.values())]
            if self.model.name != "redundant" and any(
                abs(x[at] - start[at]) > LARGEST_MOVE * sizes[at] for at in range(self.size)
            ):
                return "the minimum is not here, but far along a valley"
        return None


def random_start(model: StressModel, rng: random.Random) -> dict[str, float]:
    """Up to a factor of 100 from the typical values, and now and then of the wrong sign."""
    decades = rng.choice([0.5, 1, 2])
    start = {name: typical * 10 ** rng.uniform(-decades, decades) for name, typical in model.typical.items()}
    return {name: -value if name not in model.lower and rng.random() < 0.15 else value for name, value in start.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("--runs", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", help="the name of one model")
    arguments = parser.parse_args()
    judges = [Judge(model) for model in models() if arguments.only in (None, model.name)]
    rng, statuses = random.Random(arguments.seed), Counter[str]()
    while statuses.total() < arguments.runs:
        judge = rng.choice(judges)
        start, method = random_start(judge.model, rng), rng.choice(METHODS + ["lm"] * bool(judge.model.prediction))
        command = [arguments.binary, "-", "--json", "--threads", "1", "--method", method]
        finished = subprocess.run(command, input=judge.model.text(start), capture_output=True, text=True, check=False)
        # A start at which the objective is undefined is refused, and is no run.
        if finished.returncode == 2:
            continue
        result = json.loads(finished.stdout)
        objection = result["status"] == "converged" and judge.objection(list(result["variables"].values()))
        statuses["false" if objection else result["status"]] += 1
        if objection:
            print(f"{judge.model.name}, {method} from {start}:\n  {objection}, at {result['variables']}", flush=True)
    print(", ".join(f"{count} {status}" for status, count in statuses.most_common()))
    print(f"{statuses['false']} false `converged` in {statuses.total()} runs")
    return int(statuses["false"] > 0)


if __name__ == "__main__":
    sys.exit(main())
