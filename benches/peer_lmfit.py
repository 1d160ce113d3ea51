"""A small fit from Python, many times over: `peer_lmfit.py WAY REPEATS FOLDER`.

`binding.py` lists the ways. FOLDER holds the package.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable

import numpy as np

from workloads import Array

TIMES = np.linspace(0, 10, 100)
START = {"a": 1.0, "tau": 1.0, "c": 0.5}
# Takes the observations, and gives a parameter and its standard error.
Fit = Callable[[Array], tuple[float, float]]


def decay(t: Array, a: float, tau: float, c: float) -> Array:
    return a * np.exp(-t / tau) + c


def by_lmfit(interface: str) -> Fit:
    import lmfit

    model, parameters = lmfit.Model(decay), lmfit.create_params(**START)

    def fit(y: Array) -> tuple[float, float]:
        if interface == "model":
            result = model.fit(y, parameters, t=TIMES)
        else:
            result = lmfit.minimize(lambda values: decay(TIMES, **values.valuesdict()) - y, parameters)
        return result.params["tau"].value, result.params["tau"].stderr

    return fit


def by_qnsolve(way: str) -> Fit:
    import qnsolve

    # `again` and `afresh` have a text that is long to parse and no work to compile, which shows whether it is parsed.
    text = "data d = 'x'; var a, tau, c; fit d.y ~ a*exp(-d.t/tau) + c" + "\n# a comment" * 20_000 * (
        way != "model-again"
    )
    model = qnsolve.Model(text, data={"d": {"t": TIMES, "y": TIMES}}, start=START) if way.endswith("again") else None

    def fit(y: Array) -> tuple[float, float]:
        table = {"t": TIMES, "y": y}
        if model:
            result = model.solve(data={"d": table})
        elif way == "afresh":
            result = qnsolve.Model(text, data={"d": table}, start=START).solve()
        else:
            result = qnsolve.fit("y ~ a*exp(-t/tau) + c", table, start=START)
        assert result.status == "converged"
        return result.variables["tau"], result.standard_errors["tau"]

    return fit


def main(way: str, repeats: str, folder: str) -> None:
    sys.path.insert(0, folder)
    fit = by_lmfit(way) if way in ("model", "minimize") else by_qnsolve(way)
    random, seconds, estimates = np.random.default_rng(0), [], []
    for _ in range(int(repeats)):
        y = decay(TIMES, 5, 2, 1) + random.normal(0, 0.1, TIMES.size)
        started = time.perf_counter()
        estimates.append(fit(y))
        seconds.append(time.perf_counter() - started)
    print(json.dumps({"first": seconds[0], "median": statistics.median(seconds), "estimates": estimates}))


if __name__ == "__main__":
    main(*sys.argv[1:])
