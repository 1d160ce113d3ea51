"""`peer_dynamic.py TASK FILE [METHOD]` runs the usual Python tool on a case, and times it without its imports.

Each task imports only what it needs, since the whole process is timed too.
"""

import json
import re
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

Work = Callable[[], Any]
# qnsolve's own accuracy is at least this.
TOLERANCE = 1e-9


def listed(path: str, name: str) -> Any:
    return np.array(json.loads(re.findall(rf"^param {name} = (.*)$", Path(path).read_text(), re.MULTILINE)[0]))


def garch(path: str) -> Work:
    import pandas as pd
    from arch import arch_model

    def work() -> Any:
        returns = 100 * np.diff(np.log(pd.read_csv(path)["DAX"].to_numpy()))
        result = arch_model(returns).fit(disp="off", backcast=returns.var(ddof=1), cov_type="classic")
        return [*result.params, *result.std_err][:4]

    return work


def epidemic(path: str, method: str) -> Work:
    from scipy.integrate import solve_ivp
    from scipy.optimize import least_squares

    day, ill = listed(path, "day"), listed(path, "ill")

    def rates(_: float, y: Any, b: float, g: float) -> list[float]:
        infections = b * y[0] * y[1] / 763
        return [-infections, infections - g * y[1]]

    def residuals(p: Any) -> Any:
        return solve_ivp(rates, (0, day[-1]), [762, 1], method, day, args=p, rtol=TOLERANCE, atol=TOLERANCE).y[1] - ill

    return lambda: least_squares(residuals, [1.5, 0.5]).x


def stiff(path: str, method: str) -> Work:
    from scipy.integrate import solve_ivp
    from scipy.optimize import least_squares

    times, seen = listed(path, "t"), listed(path, "y")

    def rates(_: float, y: Any, k1: float, k3: float) -> list[float]:
        first, second, third = k1 * y[0], 3e7 * y[1] ** 2, k3 * y[1] * y[2]
        return [third - first, first - second - third, second]

    def residuals(p: Any) -> Any:
        return (
            solve_ivp(rates, (0, times[-1]), [1, 0, 0], method, times, args=p, rtol=TOLERANCE, atol=1e-14).y[2] / seen
            - 1
        )

    return lambda: least_squares(residuals, [0.1, 3000], bounds=(0, np.inf), x_scale=[0.1, 3000]).x


def gaussian_process(path: str) -> Work:
    import pandas as pd
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

    def work() -> Any:
        frame, kernel = pd.read_csv(path), ConstantKernel(40**2) * RBF(5) + WhiteKernel(20**2)
        fitted = GaussianProcessRegressor(kernel).fit(frame[["times"]].to_numpy(), frame["accel"].to_numpy())
        return np.exp(fitted.kernel_.theta * [0.5, 1, 0.5])

    return work


def scan(length: str) -> None:
    """The median time of a jitted gradient, for the quicker of two ways to write the model."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    returns, start = jnp.sin(0.37 * jnp.arange(1, int(length) + 1)), jnp.array([0, 0.1, 0.1, 0.8])

    def objective(p: Any, r: Any, sums_outside: bool) -> Any:
        def step(h: Any, e: Any) -> Any:
            return p[1] + p[2] * e**2 + p[3] * h, h if sums_outside else jnp.log(h) + e**2 / h

        errors = r - p[0]
        scanned = jax.lax.scan(step, 1.0, errors)[1]
        return jnp.sum(jnp.log(scanned) + errors**2 / scanned if sums_outside else scanned) / 2

    gradient, medians = jax.jit(jax.value_and_grad(objective), static_argnums=2), []

    def slopes(sums_outside: bool) -> Any:
        return np.asarray(gradient(start, returns, sums_outside)[1])

    for sums_outside in (False, True):
        runs = [timed(partial(slopes, sums_outside)) for _ in range(12)]
        medians.append(statistics.median(run["seconds"] for run in runs[1:]))
    print(json.dumps({**runs[0], "seconds": min(medians)}))


def timed(work: Work) -> dict[str, Any]:
    started = time.perf_counter()
    values = work()
    return {"seconds": time.perf_counter() - started, "values": [float(value) for value in values]}


TASKS: dict[str, Callable[..., Work]] = {
    "garch": garch,
    "epidemic": epidemic,
    "stiff": stiff,
    "gaussian-process": gaussian_process,
}

if __name__ == "__main__":
    if sys.argv[1] == "scan":
        scan(sys.argv[2])
    else:
        print(json.dumps(timed(TASKS[sys.argv[1]](*sys.argv[2:]))))
