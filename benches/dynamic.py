"""Recurrences, ODEs and a Gaussian process, beside the usual Python tool for each."""

import os
import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

from fit import median
from harness import BENCHES, Bench, duration, ensure_agreement, megabytes, progress, table, times
from solves import TENFOLD

LONG_RECURRENCE = """param n = 10
param r[t in 1..n] = sin(0.37*t)
var mu = 0, w = 0.1, a = 0.1, b = 0.8
let e = r - mu
let h[t in 1..n] = if t == 1 then 1 else w + a*e[t-1]^2 + b*h[t-1]
minimize sum(log(h) + e^2/h)/2
"""


@dataclass
class Case:
    name: str
    peer: str
    least_ratio: float
    # How closely the peer's parameters agree. `arch` starts its recursion a step earlier, and SciPy differences
    # a solution whose error is not smooth.
    tolerance: float
    table: str = ""
    flags: tuple[str, ...] = ()
    methods: tuple[str, ...] = ("",)


CASES = [
    Case("garch", "arch", 10, 1e-3, table="eustockmarkets.csv", flags=("--covariance",)),
    Case("epidemic", "solve_ivp", 20, 1e-5, methods=("RK45", "DOP853", "LSODA")),
    Case("stiff", "solve_ivp", 20, 1e-2, methods=("Radau", "BDF", "LSODA")),
    Case("gaussian-process", "scikit-learn", 3, 1e-3, table="mcycle.csv"),
]


def whole_runs(bench: Bench) -> None:
    rows, repeats, folder = [], 1 if bench.quick else 7, os.environ.get("QNSOLVE_TABLES_DIR")
    for case in CASES:
        if case.table and not folder:
            print(f"\nSkipped {case.name}: set QNSOLVE_TABLES_DIR to a folder with R's {case.table}.")
            continue
        progress(case.name)
        model = BENCHES.parent / f"tests/cases/dynamic-{case.name}.qn"
        source = Path(folder or "") / case.table if case.table else model
        flags = [*case.flags, *(["--data", f"d={source}"] if case.table else [])]
        ours = median([bench.qnsolve(model, *flags) for _ in range(3 * repeats)])
        if ours.result["status"] != "converged":
            sys.exit(f"{case.name} ended with: {ours.result['message']}")
        ratios = []
        for method in case.methods:
            runs = [bench.peer("peer_dynamic", case.name, source, *method.split()) for _ in range(repeats)]
            values = list(ours.result["variables"].values())
            ensure_agreement(f"{case.name} by {case.peer} {method}", values, runs[0].result["values"], case.tolerance)
            seconds = [median(runs).seconds, statistics.median(run.result["seconds"] for run in runs)]
            ratios.append([theirs / ours.seconds for theirs in seconds])
            cells = [f"{duration(theirs)} ({times(theirs / ours.seconds)})" for theirs in seconds]
            rows.append([case.name, duration(ours.seconds), f"{case.peer} {method}".strip(), *cells])
        whole, bare = map(min, zip(*ratios, strict=True))
        remark = f"({times(bare)} without Python's start and imports)"
        bench.at_least(f"A whole run of {case.name} faster than {case.peer}", whole, case.least_ratio, remark)
    table(
        "Recurrences, ODEs and matrices",
        "Medians of new processes. qnsolve's time is that of the whole process.",
        ["case", "qnsolve", "peer", "its whole process", "without start and imports"],
        rows,
    )


def long_recurrence(bench: Bench) -> None:
    progress("a long recurrence")
    length, model = 20_000 if bench.quick else 1_000_000, bench.scratch / "recurrence.qn"
    model.write_text(LONG_RECURRENCE)
    ours, longer = (bench.qnsolve("eval", model, "--set", f"n={n}", "--repeat", 11) for n in (length, 10 * length))
    theirs = bench.peer("peer_dynamic", "scan", length)
    ensure_agreement("the gradient of the recurrence", ours.result["gradient"], theirs.result["values"], 1e-9)
    seconds = ours.result["seconds"]["gradient"]
    entries = [
        ("qnsolve", length, seconds, ours),
        ("JAX, `lax.scan`", length, theirs.result["seconds"], theirs),
        ("qnsolve", 10 * length, longer.result["seconds"]["gradient"], longer),
    ]
    table(
        "A long recurrence",
        "Value and gradient of a GARCH likelihood. qnsolve's memory includes Hessian products.",
        ["program", "steps", "time", "ratio", "peak memory"],
        [[name, f"{n:,}", duration(own), times(own / seconds), megabytes(run)] for name, n, own, run in entries],
    )
    bench.at_least("A recurrence's gradient faster than `lax.scan`", theirs.result["seconds"] / seconds, 1)
    bench.at_most("Its memory for ten times the steps", longer.peak_bytes / ours.peak_bytes, TENFOLD)


def run(bench: Bench) -> None:
    whole_runs(bench)
    long_recurrence(bench)
