"""Models, and fits of a bare formula."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from . import _native
from ._native import Error
from ._options import Choices, MethodName, Progress, checked, stopping
from ._recipe import Params, Recipe, Values, assignments, numbers, settings
from ._result import Result
from ._tables import Array, Data, Table

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Model:
    """A compiled model. It pickles with its data, and may be used from several threads at once.

    A point `x` lists the variables in the order declared, a matrix row by row.

    Args:
        text: The model, in qnsolve's language.
        params: New values for its `param`s: numbers, arrays or words.
        data: A table for each `data` statement, in place of its file: a pandas or polars frame, a dict of columns,
            or a path.
        start: New starts: numbers, arrays, or dicts of levels, as `Result.variables` has them.
        fix: Variables to hold at such values.
        drop_missing: Drop the rows in which a column that the model uses has no value.
        no_limits: Lift the limits on the size of data, arrays and sums.

    Raises:
        Error: If the model or its data are wrong.
    """

    def __init__(
        self,
        text: str,
        params: Params | None = None,
        data: Mapping[str, Data] | None = None,
        *,
        start: Values | None = None,
        fix: Values | None = None,
        drop_missing: bool = False,
        no_limits: bool = False,
    ) -> None:
        recipe = Recipe(drop_missing=drop_missing, no_limits=no_limits).overridden(params, data, start, fix)
        self._compile(_native.Builder.text(text), recipe)

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        params: Params | None = None,
        data: Mapping[str, Data] | None = None,
        *,
        start: Values | None = None,
        fix: Values | None = None,
        drop_missing: bool = False,
        no_limits: bool = False,
    ) -> Model:
        """A model from a `.qn` or `.nl` file. Its data files are looked for beside it."""
        recipe = Recipe(drop_missing=drop_missing, no_limits=no_limits).overridden(params, data, start, fix)
        model = cls.__new__(cls)
        model._compile(_native.Builder.file(path), recipe)
        return model

    def _compile(self, builder: _native.Builder, recipe: Recipe) -> None:
        # The builder keeps the parsed text.
        self._builder = builder
        self._recipe, self._native = recipe.compile(builder)

    def __getstate__(self) -> Recipe:
        return self._recipe

    def __setstate__(self, recipe: Recipe) -> None:
        self._compile(_native.Builder.text(recipe.text), recipe)

    def __repr__(self) -> str:
        return f"<qnsolve.Model, whose point has {self.start.size} entries>"

    @property
    def start(self) -> Array:
        """The point from which solving starts."""
        return self._native.start()

    def value(self, x: ArrayLike) -> float:
        """The objective, which is NaN where it is undefined."""
        return self._native.value(numbers(x, "the point").ravel())

    def gradient(self, x: ArrayLike) -> Array:
        """The exact gradient."""
        return self._native.gradient(numbers(x, "the point").ravel())

    def hessian(self, x: ArrayLike) -> Array:
        """The exact Hessian."""
        point = numbers(x, "the point").ravel()
        return self._native.hessian(point).reshape(point.size, point.size)

    def solve(
        self,
        method: MethodName = "auto",
        *,
        params: Params | None = None,
        data: Mapping[str, Data] | None = None,
        start: Values | None = None,
        fix: Values | None = None,
        callback: Callable[[Progress], object] | None = None,
        **options: Unpack[Choices],
    ) -> Result:
        """Solves the model. A run that does not converge returns its result too, so look at `Result.status`.

        Args:
            method: A name from `qnsolve methods`, or the path of a `.qnm` file.
            params, data, start, fix: As for `Model`, for this solve alone. The text is not parsed again.
            callback: Is shown each iterate, and stops the run by returning True or raising `StopIteration`.
            options: `max_iter`, `max_evals`, `max_time`, `gtol`, `line_search`, `storage`, `multistart`, `seed`,
                `covariance`, `absolute_sigma` and `profile` are the flags of the command line. `search=False` keeps a
                fit to its start, and `method_params` overrides the `param`s of a method.
        """
        recipe, model = self._recipe, self._native
        if any(given is not None for given in (params, data, start, fix)):
            recipe, model = recipe.overridden(params, data, start, fix).compile(self._builder)
        return Result(recipe, *model.solve(checked(method, options), stopping(callback)))


def fit(
    formula: str,
    data: Data,
    start: Values | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    *,
    fix: Values | None = None,
    params: Params | None = None,
    drop_missing: bool = False,
    no_limits: bool = False,
    read: str = "",
    method: MethodName = "auto",
    callback: Callable[[Progress], object] | None = None,
    **options: Unpack[Choices],
) -> Result:
    """Fits a formula such as `y ~ a*exp(-t/tau) + c`, in which a name is a column or else a parameter.

    Args:
        formula: `V[state]` is a parameter for each level of a column. `sigma s`, `weights w`, `loss huber(c)` and
            `where condition` may follow.
        data: A pandas or polars frame, a dict of columns, or a path.
        start: Starts for any of the parameters. The others are searched for.
        bounds: The lower and upper bounds of any of them, with None for none.
        read: Options of a `data` statement, such as `skip 2 dates "day first"`.

    The other arguments are those of `Model` and `Model.solve`.
    """
    table, limits = Table.of(data), [interval(name, ends) for name, ends in bounds.items()] if bounds else []
    recipe = Recipe("", settings(params), {}, assignments(start), assignments(fix), drop_missing, no_limits)
    recipe, model = recipe.compile(_native.Builder.formula(formula, table.native(), read, limits))
    # The model that is written out opens with its `data` statement.
    recipe = recipe.with_sources(recipe.text, {recipe.text.split(maxsplit=2)[1]: table, **recipe.data})
    return Result(recipe, *model.solve(checked(method, options), stopping(callback)))


def interval(name: str, ends: tuple[float | None, float | None]) -> tuple[str, float, float]:
    try:
        lower, upper = ends
        return name, -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)
    except (TypeError, ValueError):
        raise Error(f"the bounds of `{name}` are {ends!r}; give a lower and an upper one, with None for none") from None
