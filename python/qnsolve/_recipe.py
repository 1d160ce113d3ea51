"""All that a model is compiled from. It is what a pickle holds of one."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._native import Error
from ._tables import Array, Data, Table

Params: TypeAlias = Mapping[str, ArrayLike | str]
# For a variable with levels, a value may be a dict of them.
Values: TypeAlias = Mapping[str, ArrayLike | Mapping[Any, Any]]


def numbers(value: Any, what: str) -> Array:
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError(f"it is {'None' if value is None else 'complex'}")
        return np.array(value, float)
    except (TypeError, ValueError) as cause:
        raise Error(f"{what} is not a number or an array of numbers: {cause}") from None


def entries(name: str, value: object, keys: tuple[str, ...] = ()) -> Iterator[tuple[str, Array]]:
    """Parts of a variable, such as `V["treated"]`, each with its numbers."""
    if isinstance(value, (float, int)) and not keys:
        yield name, np.array([float(value)])
    elif isinstance(value, Mapping):
        for level, inner in value.items():
            quote = "'" if '"' in str(level) else '"'
            yield from entries(name, inner, (*keys, f"{quote}{level}{quote}"))
    else:
        array = numbers(value, f"the value given for `{name}`")
        yield (f"{name}[{', '.join([*keys, *':' * array.ndim])}]" if keys else name), array.ravel()


def assignments(values: Values | None) -> tuple[tuple[str, Array], ...]:
    return tuple([entry for name, value in values.items() for entry in entries(name, value)]) if values else ()


def settings(params: Params | None) -> dict[str, Array | str]:
    return {
        name: value if isinstance(value, str) else numbers(value, f"the param `{name}`")
        for name, value in (params or {}).items()
    }


class Recipe(NamedTuple):
    text: str = ""
    params: Mapping[str, Array | str] = {}
    data: Mapping[str, Table] = {}
    start: tuple[tuple[str, Array], ...] = ()
    fix: tuple[tuple[str, Array], ...] = ()
    drop_missing: bool = False
    no_limits: bool = False

    def overridden(
        self, params: Params | None, data: Mapping[str, Data] | None, start: Values | None, fix: Values | None
    ) -> "Recipe":
        if data is not None and not isinstance(data, Mapping):
            raise Error('`data` takes a table for each `data` statement, as in `data={"d": frame}`')
        return self._replace(
            params={**self.params, **settings(params)},
            data={**self.data, **{name: Table.of(table) for name, table in (data or {}).items()}},
            start=self.start + assignments(start),
            fix=self.fix + assignments(fix),
        )

    def compile(self, builder: _native.Builder) -> tuple["Recipe", _native.Model]:
        """The model, and a recipe for it that needs no files, since those may change or be on another machine."""
        for name, value in self.params.items():
            builder = (
                builder.param_text(name, value)
                if isinstance(value, str)
                else builder.param(name, value.shape, value.ravel())
            )
        for name, table in self.data.items():
            builder = builder.table(name, table.native())
        model = builder.compile(self.start, self.fix, self.drop_missing, self.no_limits)
        files = {name: Table(path.read_bytes()) for name, path in model.data_files() if path.is_file()}
        return self.with_sources(model.text(), {**self.data, **files}), model

    def with_sources(self, text: str, data: Mapping[str, Table]) -> "Recipe":
        return Recipe(text, self.params, data, self.start, self.fix, self.drop_missing, self.no_limits)
