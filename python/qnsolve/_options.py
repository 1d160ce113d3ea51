"""The choices of a solve, and what a callback sees of it."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias, TypedDict

import numpy as np

from . import _native
from ._native import Error
from ._tables import Array

MethodName: TypeAlias = str | os.PathLike[str]
# Messages name the fields of the Rust library's options.
SPELLINGS = {"`max_iterations`": "`max_iter`", "`max_evaluations`": "`max_evals`", "`gradient_tolerance`": "`gtol`"}


@dataclass(frozen=True)
class Progress:
    """An iterate, as a callback sees it."""

    iteration: int
    """0 at the start."""
    x: Array
    """The variables in the order declared, a matrix row by row."""
    objective: float
    gradient_norm: float


class Choices(TypedDict, total=False):
    """The keywords of `Model.solve` and `fit`, which are the flags of the command line."""

    method_params: Mapping[str, float]
    line_search: str | None
    storage: str
    gtol: float | None
    max_iter: int | None
    max_evals: int | None
    max_time: float | None
    search: bool
    multistart: int | None
    seed: int
    covariance: bool
    absolute_sigma: bool
    profile: bool


class Options:
    """The choices, checked and with their defaults."""

    def __init__(self, method: MethodName, choices: Choices) -> None:
        for name in choices.keys() - Choices.__annotations__.keys():
            raise TypeError(f"unknown option `{name}`; there are {', '.join(Choices.__annotations__)}")
        self.method = _native.Method(os.fspath(method), dict(choices.get("method_params", {})))
        self.line_search, self.storage = choices.get("line_search"), choices.get("storage", "auto")
        self.gtol, self.max_time = choices.get("gtol"), choices.get("max_time")
        if self.max_time is not None and not self.max_time >= 0:
            raise Error(f"`max_time` is {self.max_time}; give seconds, at least 0")
        self.max_iter = count("max_iter", choices.get("max_iter"))
        self.max_evals = count("max_evals", choices.get("max_evals"))
        self.multistart, self.seed = (
            count("multistart", choices.get("multistart")),
            count("seed", choices.get("seed")) or 0,
        )
        self.search, self.profile = bool(choices.get("search", True)), bool(choices.get("profile"))
        self.covariance, self.absolute_sigma = bool(choices.get("covariance")), bool(choices.get("absolute_sigma"))


def checked(method: MethodName, choices: Choices) -> Options:
    return Options(method, choices) if choices or method != "auto" else defaults()


@cache
def defaults() -> Options:
    return Options("auto", {})


def count(name: str, value: float | None) -> int | None:
    """A whole number, which may be written as `1e6` or `inf`."""
    if value is None:
        return None
    if not value >= 0 or (capped := min(value, 2**62)) != int(capped):
        raise Error(f"`{name}` is {value}; give a whole number, at least 0")
    return int(capped)


def respelt(message: str, spellings: Mapping[str, str] = SPELLINGS) -> str:
    for theirs, ours in spellings.items():
        message = message.replace(theirs, ours)
    return message


def stopping(show: Callable[[Progress], object] | None) -> Callable[[int, Array, float, float], bool] | None:
    """The callback as one that says whether to stop, which it asks for by returning True or raising `StopIteration`."""
    if show is None:
        return None

    def should_stop(iteration: int, x: Array, objective: float, gradient_norm: float) -> bool:
        try:
            answer = show(Progress(iteration, x, objective, gradient_norm))
        except StopIteration:
            return True
        return answer is True or answer is np.True_

    return should_stop
