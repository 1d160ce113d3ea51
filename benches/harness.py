"""Running one process at a time, and printing what was measured."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

BENCHES = Path(__file__).resolve().parent

# These would hold the peers' BLAS to kernels for another processor.
ENVIRONMENT = {key: value for key, value in os.environ.items() if key not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")}


def output_of(command: Sequence[object]) -> str:
    words = [str(word) for word in command]
    return subprocess.run(words, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True, check=True).stdout


@dataclass
class Run:
    """A whole process: what it printed, how long it took and its peak memory."""

    result: Any
    seconds: float
    peak_bytes: int


@dataclass
class Bench:
    binary: str
    scratch: Path
    quick: bool
    only: list[str]
    targets: list[list[str]] = field(default_factory=list)

    def chosen(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if not self.only or name in self.only]

    def launch(self, *command: object, exits: Sequence[int]) -> tuple[float, int]:
        """The seconds and peak bytes of a command, whose output is left in the scratch folder."""
        output = self.scratch / "output"
        code, seconds, peak = output_of([sys.executable, "-S", "-I", BENCHES / "launch.py", output, *command]).split()
        if int(code) not in exits:
            sys.exit(f"exit code {code} from: {' '.join(map(str, command))}")
        return float(seconds), int(peak)

    def process(self, *command: object, exits: Sequence[int] = (0,)) -> Run:
        seconds, peak = self.launch(*command, exits=exits)
        return Run(json.loads((self.scratch / "output").read_bytes()), seconds, peak)

    def qnsolve(self, *arguments: object) -> Run:
        # 1 is a run that did not converge, which the caller judges.
        return self.process(self.binary, *arguments, "--json", "-q", exits=(0, 1))

    def peer(self, module: str, *arguments: object) -> Run:
        return self.process(sys.executable, "-B", BENCHES / f"{module}.py", *arguments)

    def target(self, text: str, measured: str, met: bool) -> None:
        self.targets.append([text, measured, "met" if met else "**missed**"])

    def at_least(self, text: str, ratio: float, least: float, remark: str = "") -> None:
        self.target(f"{text}: at least {least:g}×", f"{times(ratio)} {remark}".strip(), ratio >= least)

    def at_most(self, text: str, ratio: float, most: float, remark: str = "") -> None:
        self.target(f"{text}: at most {most:g}×", f"{times(ratio)} {remark}".strip(), ratio <= most)

    def print_targets(self) -> None:
        table("Targets", "", ["target", "measured", "verdict"], self.targets)


def ensure_agreement(what: str, ours: ArrayLike, theirs: ArrayLike, tolerance: float) -> None:
    """Stops the run unless the difference is small beside the largest entry."""
    a, b = np.ravel(ours), np.ravel(theirs)
    error, allowed = np.max(np.abs(a - b)) if a.shape == b.shape else np.inf, tolerance * np.max(np.abs(a))
    if not error <= allowed:
        sys.exit(f"{what}: the results differ by {error:.1e}, and {allowed:.1e} is allowed")


def median(runs: Iterable[Run], measure: Callable[[Run], float]) -> Run:
    ordered = sorted(runs, key=measure)
    return ordered[len(ordered) // 2]


def progress(text: str) -> None:
    if sys.stderr.isatty():
        print(f"\x1b[K{text}", end="\r", file=sys.stderr, flush=True)


def three_digits(number: float) -> str:
    return f"{float(f'{number:.3g}'):g}"


def times(ratio: float) -> str:
    return f"{three_digits(ratio)}×"


def duration(seconds: float) -> str:
    unit, size = next((unit for unit in [("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)] if seconds >= unit[1]), ("ns", 1e-9))
    return f"{three_digits(seconds / size)} {unit}"


def megabytes(run: Run) -> str:
    return f"{run.peak_bytes / 1e6:.0f} MB"


def table(heading: str, note: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    progress("")
    print(f"\n### {heading}\n" + (f"\n{note}\n" if note else ""))
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in [header, ["-" * width for width in widths], *rows]:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |", flush=True)
