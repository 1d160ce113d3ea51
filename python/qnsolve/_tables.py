"""Frames, dicts of arrays and paths as tables. Neither pandas nor polars is imported."""

import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._native import Error

Array: TypeAlias = NDArray[np.float64]
# A name, and numbers or else places among some words, with a negative place for a missing cell.
Column: TypeAlias = tuple[str, Array, list[str] | None]
# A pandas or polars frame, a mapping of names to columns, a NumPy array with fields, or a path.
Data: TypeAlias = Any
FLOAT = np.dtype(float)


class Table(NamedTuple):
    """A copy of the user's data, which pickles."""

    source: Path | bytes | list[Column]

    @staticmethod
    def of(data: Data) -> "Table":
        # The usual case, for which telling all the other kinds apart would be a twentieth of a small fit.
        if type(data) is dict and all(map(is_plain_column, data.values())):
            return Table([(str(name), cells.copy(), None) for name, cells in data.items()])
        if isinstance(data, (str, os.PathLike)):
            return Table(Path(data))
        return Table([column(str(name), cells) for name, cells in named_columns(data)])

    def native(self) -> _native.Table:
        if isinstance(self.source, list):
            return _native.Table.columns(self.source)
        if isinstance(self.source, bytes):
            return _native.Table.contents(self.source)
        return _native.Table.file(self.source)


def is_plain_column(cells: Any) -> bool:
    return type(cells) is np.ndarray and cells.ndim == 1 and cells.dtype == FLOAT


def named_columns(data: Data) -> list[tuple[object, Any]]:
    if isinstance(data, Mapping):
        # A single value stands for every row, as in pandas.
        lengths = {name: len(cells) for name, cells in data.items() if not is_single(cells)}
        rows = max(lengths.values(), default=1)
        return [(name, cells if name in lengths else np.full(rows, cells)) for name, cells in data.items()]
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        # A named index is a column too. It comes last, so that positions are those of the frame.
        levels = [name for name in data.index.names if name is not None and name not in data.columns]
        return [*data.items(), *((name, data.index.get_level_values(name)) for name in levels)]
    if hasattr(data, "get_columns"):
        # Lists and records become text, so that they are an error only where they are used.
        return [
            (series.name, [word(cell) for cell in series.to_list()] if series.dtype.is_nested() else series)
            for series in data.get_columns()
        ]
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [(name, data[name]) for name in data.dtype.names]
    raise Error(
        f"this {type(data).__name__} has no named columns; give a pandas or polars frame, a dict of columns, or a path"
    )


def is_single(cells: Any) -> bool:
    return isinstance(cells, (str, bytes)) or not hasattr(cells, "__len__") or getattr(cells, "ndim", 1) == 0


def column(name: str, cells: Any) -> Column:
    kind = getattr(getattr(cells, "dtype", None), "kind", None)
    # pandas finds the distinct cells far sooner than a loop here.
    if hasattr(cells, "factorize") and kind not in ("b", "i", "u", "f", "m"):
        try:
            places, distinct = cells.factorize()
        except TypeError:
            places, distinct = cells.map(word).factorize()
        has_zone = getattr(distinct, "tz", None) is not None
        return (
            name,
            places.astype(float),
            words(np.asarray(distinct.tz_convert(None) if has_zone else distinct), has_zone),
        )
    try:
        array = np.asarray(cells)
    except ValueError:
        array = np.fromiter(cells, object)
    if array.ndim != 1:
        raise Error(f"the column `{name}` has the shape {array.shape}; give each column one value for every row")
    # Importing `numpy.ma` takes as long as ten small fits.
    is_masked = isinstance(cells, np.ndarray) and hasattr(cells, "mask")
    missing = np.ma.getmaskarray(cells) if is_masked else None
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "s")
    if array.dtype.kind in "biuf":
        numbers = array.astype(float)
        return name, numbers if missing is None else np.where(missing, np.nan, numbers), None
    if array.dtype.kind == "O":
        known: dict[str, int] = {}
        places, distinct = np.array([known.setdefault(word(cell), len(known)) for cell in array]), list(known)
    else:
        unique, places = np.unique(array, return_inverse=True)
        distinct = words(unique)
    return name, np.where(False if missing is None else missing, -1.0, places), distinct


def words(cells: NDArray[Any], are_in_utc: bool = False) -> list[str]:
    if cells.dtype.kind != "M":
        return [word(cell) for cell in cells]
    known = cells[~np.isnat(cells)]
    # Dates and whole seconds are written short, as in a file, since they may name levels.
    units = ["s", "us"] if are_in_utc else ["D", "s", "us"]
    unit: Any = next((unit for unit in units if np.all(known == known.astype(f"M8[{unit}]"))), "ns")
    texts: list[str] = np.datetime_as_string(cells, unit, "UTC" if are_in_utc else "naive").tolist()
    return ["" if text == "NaT" else text for text in texts]


def word(cell: object) -> str:
    """A cell as a file would hold it."""
    if cell is None or str(cell) in ("NaT", "<NA>"):
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(int(cell))
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return str(cell)
