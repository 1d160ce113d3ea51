"""The result of a model's solve."""

import html
import json
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import _native
from ._native import Error
from ._options import Options, respelt
from ._recipe import Recipe
from ._tables import Array, Data, Table


def values(field: Any) -> Any:
    """JSON's numbers as floats and arrays, with NaN for `null`."""
    if isinstance(field, dict):
        return {key: inner if type(inner) is float else values(inner) for key, inner in field.items()}
    if not isinstance(field, list):
        return np.nan if field is None else float(field)
    try:
        return np.array(field, float)
    except (TypeError, ValueError):
        return [values(inner) for inner in field]


@dataclass(frozen=True)
class StoredReport:
    """What a pickle holds of a report."""

    recipe: Recipe
    variables: dict[str, Any]
    forms: tuple[str, str, bytes]
    observed_and_fitted: tuple[Array, Array]

    def json(self) -> str:
        return self.forms[0]

    def text(self) -> str:
        return self.forms[1]

    def html(self) -> str:
        return zlib.decompress(self.forms[2]).decode()

    def observations(self) -> tuple[Array, Array]:
        return self.observed_and_fitted

    def predict(self, statement: int, rows: _native.Table) -> tuple[list[int], Array]:
        """From the report of a run that is held at the result."""
        recipe = self.recipe._replace(start=(), fix=tuple(self.variables.items()))
        _, model = recipe.compile(_native.Builder.text(recipe.text))
        return model.solve(Options("auto", {"max_iter": 0, "search": False}), None)[0].predict(statement, rows)


class Result:
    """The best point found, and how the run ended. Look at `status` before trusting it.

    It prints as in the terminal, shows its report in a notebook, and pickles. A variable is a float, an array, or a
    dict of levels, and what is said of variables has the same shapes.
    """

    x: Array
    """The variables in the order declared, a matrix row by row."""

    def __init__(self, recipe: Recipe, report: _native.Report | StoredReport, x: Array) -> None:
        self._recipe, self._report, self.x, self._x = recipe, report, x, x.copy()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        fields: dict[str, Any] = json.loads(self._report.json())
        return {**fields, "message": self.message}

    def to_html(self) -> str:
        """The page that `--report` writes."""
        return respelt(self._report.html())

    @cached_property
    def _fields(self) -> dict[str, Any]:
        fields: dict[str, Any] = json.loads(self._report.json())
        return fields

    @cached_property
    def _parameters(self) -> dict[str, dict[str, Any]]:
        """What most callers want, without the wait for all the fields."""
        if isinstance(self._report, StoredReport):
            errors = self._errors.get("standard_errors", {})
            return dict(values({"variables": self._fields["variables"], "standard_errors": errors}))
        return dict(values(json.loads(self._report.parameters_json())))

    @property
    def _errors(self) -> dict[str, Any]:
        errors: dict[str, Any] = self._fields.get("fit") or self._fields.get("covariance") or {}
        return errors

    @property
    def status(self) -> str:
        """`converged`, `saddle`, `unbounded`, `stalled`, `infeasible`, `limit` or `interrupted`."""
        return str(self._fields["status"]) if isinstance(self._report, StoredReport) else self._report.status()

    @property
    def success(self) -> bool:
        """Whether the status is `converged`."""
        return self.status == "converged"

    @property
    def message(self) -> str:
        """What was verified, or what went wrong and what to try next."""
        return respelt(self._fields["message"])

    @property
    def notes(self) -> list[str]:
        """What you should know, such as rows that were dropped."""
        return list(self._fields["notes"])

    @property
    def objective(self) -> float:
        """The value at `x`."""
        return float(values(self._fields["objective"]))

    @property
    def iterations(self) -> int:
        """Steps taken."""
        return int(self._fields["iterations"])

    @cached_property
    def variables(self) -> dict[str, Any]:
        """Each variable by its name."""
        return self._parameters["variables"]

    @cached_property
    def standard_errors(self) -> dict[str, Any]:
        """NaN for an entry that is undetermined or on a bound. Empty unless this is a fit or has `covariance=True`."""
        return self._parameters["standard_errors"]

    @cached_property
    def covariance(self) -> Array | None:
        """The matrix, in the order of `x`, if there are standard errors."""
        matrix = self._errors.get("covariance_matrix")
        return None if matrix is None else np.array(matrix, float)

    @cached_property
    def reported(self) -> dict[str, dict[str, Any]]:
        """The `value` of each `report`, and its `standard_error` if the variables have errors."""
        return dict(values(self._fields.get("reported", {})))

    @cached_property
    def constraints(self) -> dict[str, dict[str, Any]]:
        """The `slack` and `multiplier` of each constraint."""
        return dict(values(self._fields.get("constraints", {})))

    @property
    def violation(self) -> float:
        """The most by which any constraint is missed."""
        return float(values(self._fields.get("violation", 0)))

    @cached_property
    def fitted(self) -> Array:
        """The prediction for each observation of a fit. Rows that were left out are no observations."""
        return self._report.observations()[1].copy()

    @cached_property
    def residuals(self) -> Array:
        """Observed less fitted, for each observation of a fit."""
        observed, fitted = self._report.observations()
        return observed - fitted

    def predict(self, data: Data, statement: int = 0) -> Array:
        """The right side of the fit for each row of a table, which needs only the columns that this uses.

        Levels, the day that dates count from, and single numbers such as `mean(d.x)` stay as they were in the fit. A
        row with a missing cell gives NaN.

        Args:
            data: A pandas or polars frame, a dict of columns, or a path.
            statement: Which `fit` statement, counted from 0, if there are several.
        """
        if statement < 0:
            raise Error(f"`statement` is {statement}; count the `fit` statements from 0")
        shape, entries = self._report.predict(statement, Table.of(data).native())
        return entries.reshape(shape)

    def __repr__(self) -> str:
        return "".join(f"note: {note}\n" for note in self.notes) + respelt(self._report.text()).rstrip()

    def _repr_html_(self) -> str:
        # A frame keeps the page's style and the notebook's apart.
        style = "width: 100%; height: 48em; border: 0; resize: vertical"
        return f'<iframe sandbox="" title="qnsolve" style="{style}" srcdoc="{html.escape(self.to_html())}"></iframe>'

    def __reduce__(self) -> tuple[type["Result"], tuple[Recipe, StoredReport, Array]]:
        return Result, (self._recipe, self._stored, self._x)

    @cached_property
    def _stored(self) -> StoredReport:
        if isinstance(report := self._report, StoredReport):
            return report
        sizes = np.cumsum([size(value) for value in self._fields["variables"].values()])
        variables = dict(zip(self._fields["variables"], np.split(self._x, sizes[:-1]), strict=True))
        forms = report.json(), report.text(), zlib.compress(report.html().encode(), level=1)
        return StoredReport(self._recipe, variables, forms, report.observations())


def size(field: Any) -> int:
    if isinstance(field, dict):
        return sum(map(size, field.values()))
    return sum(map(size, field)) if isinstance(field, list) else 1
