"""Our methods inside `scipy.optimize.minimize`."""

import inspect
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, cast

from . import _native
from ._functions import Function, Functions
from ._options import Choices, MethodName, Options, Progress, respelt, stopping

# SciPy's options, and ours by the same meaning. Of two that mean the same, the later holds.
OPTIONS = {
    "tol": "gtol",
    "maxiter": "max_iter",
    "maxfun": "max_evals",
    "maxfev": "max_evals",
    **{name: name for name in ("gtol", "max_iter", "max_evals", "max_time", "line_search", "storage")},
}
SPELLINGS = {"`max_iterations`": "`maxiter`", "`max_evaluations`": "`maxfev`", "`gradient_tolerance`": "`tol`"}
# 1, 2 and 99 mean what they do for SciPy's BFGS.
CODES = {"converged": 0, "limit": 1, "stalled": 2, "saddle": 3, "unbounded": 4, "infeasible": 5, "interrupted": 99}


@dataclass(frozen=True)
class ScipyMethod:
    method: str
    params: Mapping[str, float]

    def __call__(
        self,
        fun: Function,
        x0: Any,
        args: tuple[Any, ...] = (),
        *,
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Function | None = None,
        disp: bool = False,
        **options: Any,
    ) -> Any:
        from scipy.optimize import OptimizeResult, OptimizeWarning

        if unknown := options.keys() - OPTIONS.keys():
            warnings.warn(f"Unknown solver options: {', '.join(sorted(unknown))}", OptimizeWarning, stacklevel=3)
        choices = {ours: options[name] for name, ours in OPTIONS.items() if options.get(name) is not None}
        functions = Functions((fun, jac, hess, hessp), x0, args, bounds, constraints)
        chosen = Options(self.method, cast(Choices, {**choices, "method_params": self.params}))
        fields = _native.minimize(
            functions, chosen, stopping(None if callback is None else showing(callback, OptimizeResult))
        )
        ending, message = fields.pop("ending"), respelt(fields.pop("message"), SPELLINGS)
        if not functions.constraints:
            del fields["multipliers"], fields["maxcv"]
        counts = {name: functions.calls[name] for name in ("nfev", "njev", "nhev")}
        if disp:
            print(f"{ending}: {message}")
        return OptimizeResult(
            success=ending == "converged", status=CODES[ending], message=f"{ending}: {message}", **fields, **counts
        )


def showing(callback: Function, result_type: Function) -> Callable[[Progress], None]:
    """SciPy's callbacks take either the point or, by that keyword, an `intermediate_result`. Neither sees the start."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        wants_result = False

    def show(progress: Progress) -> None:
        if progress.iteration > 0 and wants_result:
            callback(intermediate_result=result_type(x=progress.x, fun=progress.objective, nit=progress.iteration))
        elif progress.iteration > 0:
            callback(progress.x)

    return show


def scipy_method(method: MethodName = "auto", **params: float) -> Callable[..., Any]:
    """One of our methods, for `scipy.optimize.minimize(f, x0, method=qnsolve.scipy_method("zdc"))`.

    It takes `jac`, `hess` or `hessp`, `bounds`, `constraints`, `args`, `tol` and `callback` in SciPy's forms, and the
    options `maxiter`, `maxfev`, `gtol`, `max_time`, `line_search`, `storage` and `disp`. Missing derivatives come from
    central differences, and the result's message says so.

    Args:
        method: A name from `qnsolve methods`, or the path of a `.qnm` file.
        params: New values for the method's `param`s.
    """
    _native.Method(os.fspath(method), params)
    return ScipyMethod(os.fspath(method), params)
