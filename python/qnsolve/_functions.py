"""What `scipy.optimize.minimize` passes to a method, as plain functions of flat arrays."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ._native import Error
from ._tables import Array

Function: TypeAlias = Callable[..., Any]


def flat(value: Any) -> Array:
    if hasattr(value, "toarray"):
        value = value.toarray()
    array = np.asarray(value)
    if value is None or array.dtype.kind == "c":
        raise Error(f"a function returned {'None' if value is None else 'complex numbers'}; return real numbers")
    return array.astype(float, copy=False).ravel()


def returning_flat(function: Function, args: tuple[Any, ...] = ()) -> Callable[[Array], Array]:
    return lambda x: flat(function(x, *args))


def spread(ends: Any, size: int, things: str) -> list[float]:
    array = flat(ends)
    if array.size not in (1, size):
        raise Error(f"there are {array.size} limits for {size} {things}; give one for each, or one for all")
    return list(np.broadcast_to(array, size))


def bounds_of(bounds: Any, size: int) -> tuple[list[float], list[float]]:
    if bounds is None:
        lower, upper = [-np.inf], [np.inf]
    elif hasattr(bounds, "lb"):
        lower, upper = bounds.lb, bounds.ub
    else:
        pairs = list(bounds)
        lower = [-np.inf if low is None else flat(low).item() for low, _ in pairs]
        upper = [np.inf if high is None else flat(high).item() for _, high in pairs]
    return spread(lower, size, "variables"), spread(upper, size, "variables")


@dataclass
class Rows:
    """Constraints whose values one function gives."""

    values: Callable[[Array], Array]
    jacobian: Callable[[Array], Array] | None
    is_linear: bool
    lower: list[float]
    upper: list[float]

    @staticmethod
    def of(constraint: Any, start: Array) -> "Rows":
        if isinstance(constraint, Mapping):
            kind, args = str(constraint.get("type")).lower(), tuple(constraint.get("args", ()))
            if kind not in ("eq", "ineq") or "fun" not in constraint:
                raise Error("a constraint's dict needs a `fun`, and a `type` that is `eq` or `ineq`")
            function, jacobian, ends = constraint["fun"], constraint.get("jac"), (0, 0 if kind == "eq" else np.inf)
        elif hasattr(constraint, "A"):
            matrix, args, ends = constraint.A, (), (constraint.lb, constraint.ub)
            if matrix.shape[-1] != start.size:
                raise Error(f"a linear constraint has {matrix.shape[-1]} columns, but there are {start.size} variables")
            entries = flat(matrix)
            function, jacobian = (lambda x: matrix @ x), (lambda _: entries)
        elif hasattr(constraint, "fun"):
            function, jacobian, args, ends = constraint.fun, constraint.jac, (), (constraint.lb, constraint.ub)
        else:
            raise Error(f"a {type(constraint).__name__} is no dict, `LinearConstraint` or `NonlinearConstraint`")
        values = returning_flat(function, args)
        size = values(start.copy()).size
        lower, upper = (spread(end, size, "constraints") for end in ends)
        return Rows(
            values,
            returning_flat(jacobian, args) if callable(jacobian) else None,
            hasattr(constraint, "A"),
            lower,
            upper,
        )


class Functions:
    """A whole problem. It counts the calls of the objective and its derivatives."""

    def __init__(
        self,
        derivatives: tuple[Function, Any, Any, Any],
        x0: Any,
        args: tuple[Any, ...],
        bounds: Any,
        constraints: Any,
    ) -> None:
        self.fun, self.jac, self.hess, self.hessp = derivatives
        self.args, self.calls = args, Counter[str]()
        self.start = list(flat(x0))
        self.lower, self.upper = bounds_of(bounds, len(self.start))
        self.gradient = self.given_gradient if callable(self.jac) else None
        self.hessian_vector = self.given_product if callable(self.hess) or callable(self.hessp) else None
        self.last_hessian: tuple[bytes, Any] = b"", None
        is_single = isinstance(constraints, Mapping) or hasattr(constraints, "lb")
        inside = np.clip(self.start, self.lower, self.upper)
        self.constraints = [Rows.of(one, inside) for one in ([constraints] if is_single else constraints or ())]

    def value(self, x: Array) -> float:
        self.calls["nfev"] += 1
        value = self.fun(x, *self.args)
        if isinstance(value, float):
            return value
        if (array := flat(value)).size != 1:
            raise Error(f"the objective returned {array.size} numbers; return one, such as their sum of squares")
        return float(array[0])

    def given_gradient(self, x: Array) -> Array:
        self.calls["njev"] += 1
        return flat(self.jac(x, *self.args))

    def given_product(self, x: Array, direction: Array) -> Array:
        if not callable(self.hess):
            self.calls["nhev"] += 1
            return flat(self.hessp(x, direction, *self.args))
        if self.last_hessian[0] != (point := x.tobytes()):
            self.calls["nhev"] += 1
            matrix = self.hess(x, *self.args)
            self.last_hessian = point, matrix if len(getattr(matrix, "shape", ())) == 2 else np.atleast_2d(matrix)
        return flat(self.last_hessian[1] @ direction)
