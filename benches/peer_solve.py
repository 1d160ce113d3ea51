"""`peer_solve.py METHOD SIZE ITERATIONS` times SciPy on the Rosenbrock workload, with its NumPy gradient."""

import json
import sys
import time

from scipy.optimize import minimize

from peer_numpy import rosenbrock
from workloads import INPUTS, Array


def objective(x: Array) -> tuple[Array, Array]:
    value, (gradient,) = rosenbrock(x)
    return value, gradient


def main(method: str, size: int, iterations: int) -> None:
    (start,), _ = INPUTS["rosenbrock"](size)
    # The time runs from the first trial step, so that SciPy's setting up is not charged to its iterations.
    calls: list[float] = []

    def timed(x: Array) -> tuple[Array, Array]:
        calls.append(time.perf_counter())
        return objective(x)

    result = minimize(timed, start, jac=True, method=method, options={"maxiter": iterations})
    seconds = {"solve": time.perf_counter() - calls[1], "verdict": 0}
    print(json.dumps({"objective": result.fun, "iterations": result.nit, "seconds": seconds}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
