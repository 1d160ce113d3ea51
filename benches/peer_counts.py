"""`peer_counts.py TOLERANCE ITERATIONS PROBLEM…` prints the evaluations that SciPy needs, as JSON."""

import json
import sys
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.optimize import Bounds, minimize

from problems import PROBLEMS, Array, Problem

Gradient = Callable[[Array], tuple[Array, Array]]


def count(problem: Problem, evaluate: Gradient, method: str, tolerance: float, iterations: int) -> int | None:
    """Evaluations up to the first iterate that meets the tolerance."""
    lower, upper = problem.bounds or (-np.inf, np.inf)
    calls, is_met = 0, False

    def counted(x: Array) -> tuple[float, Array]:
        nonlocal calls
        calls += 1
        value, gradient = evaluate(x)
        return float(value), np.array(gradient)

    def meets(x: Array) -> bool:
        gradient = np.asarray(evaluate(x)[1])
        blocked = ((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0))
        return bool(np.linalg.norm(gradient[~blocked]) <= tolerance)

    def stop_if_met(x: Array) -> None:
        nonlocal is_met
        if is_met := meets(x):
            raise StopIteration

    start = np.array(problem.start, dtype=float)
    if meets(start):
        return 1
    options = {"gtol": 0, "maxiter": iterations} | ({"ftol": 0, "maxfun": 10**9} if method == "L-BFGS-B" else {})
    bounds = Bounds(lower, upper) if problem.bounds else None
    with np.errstate(all="ignore"):
        minimize(counted, start, jac=True, method=method, bounds=bounds, callback=stop_if_met, options=options)
    return calls if is_met else None


def measure(problem: Problem, tolerance: float, iterations: int) -> dict[str, Any]:
    evaluate = jax.jit(jax.value_and_grad(problem.objective))
    value, gradient = evaluate(np.array(problem.start, dtype=float))
    return {
        "n": len(gradient),
        "f_start": float(value),
        "gradient_norm_start": float(np.linalg.norm(gradient)),
        "bfgs": None if problem.bounds else count(problem, evaluate, "BFGS", tolerance, iterations),
        "lbfgs": count(problem, evaluate, "L-BFGS-B", tolerance, iterations),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(json.dumps({name: measure(PROBLEMS[name], float(sys.argv[1]), int(sys.argv[2])) for name in sys.argv[3:]}))
