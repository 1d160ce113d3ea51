"""A five-parameter fit to a large CSV file, reading included, against pandas and curve_fit."""

import sys

import numpy as np

from harness import Bench, Run, duration, ensure_agreement, megabytes, progress, table, times
from solves import TENFOLD

MODEL = """data d = "peak.csv"
var p = [2, 3.5, 1, 0, 0]
fit d.y ~ p[1]*exp(-((d.t - p[2])/p[3])^2/2) + p[4] + p[5]*d.t
"""


def noisy_rows(count: int) -> str:
    t = np.linspace(0, 10, count)
    y = 3 * np.exp(-0.5 * ((t - 4) / 0.8) ** 2) + 0.5 + 0.1 * t + np.random.default_rng(1).normal(0, 0.05, count)
    return "".join(f"{a:.6f},{b:.6f}\n" for a, b in zip(t.tolist(), y.tolist(), strict=True))


def median(runs: list[Run]) -> Run:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def run(bench: Bench) -> None:
    progress("fit")
    count, repeats = (20_000, 1) if bench.quick else (1_000_000, 3)
    model, data, rows = bench.scratch / "peak.qn", bench.scratch / "peak.csv", noisy_rows(count)
    model.write_text(MODEL)

    def fit_ours(copies: int) -> Run:
        data.write_text("t,y\n" + rows * copies)
        run = median([bench.qnsolve(model) for _ in range(repeats)])
        if run.result["status"] != "converged":
            sys.exit(f"the fit ended with: {run.result['message']}")
        return run

    def fit_theirs(derivatives: str) -> Run:
        runs = [bench.peer("peer_fit", data, derivatives) for _ in range(repeats)]
        return median([Run(run.result, run.result["seconds"], run.peak_bytes) for run in runs])

    # Copies of the same rows have the same minimum, so only the size changes.
    larger, ours = fit_ours(10), fit_ours(1)
    exact, differences = fit_theirs("exact"), fit_theirs("differences")
    values, errors = ours.result["variables"]["p"], ours.result["fit"]["standard_errors"]["p"]
    ensure_agreement("the parameters from ten times the rows", values, larger.result["variables"]["p"], 1e-6)
    for theirs in (exact, differences):
        ensure_agreement("curve_fit's parameters", values, theirs.result["values"], 1e-5)
        ensure_agreement("curve_fit's standard errors", errors, theirs.result["errors"], 1e-3)

    entries = [
        ("qnsolve", count, ours),
        ("pandas and curve_fit, exact Jacobian", count, exact),
        ("pandas and curve_fit, differences", count, differences),
        ("qnsolve", 10 * count, larger),
    ]
    table(
        "A large fit",
        "qnsolve's time is that of the whole process. Python's leaves out its start and imports.",
        ["program", "rows", "time", "ratio", "peak memory"],
        [
            [name, f"{n:,}", duration(r.seconds), times(r.seconds / ours.seconds), megabytes(r)]
            for name, n, r in entries
        ],
    )
    bench.at_least(
        "The fit faster than pandas and curve_fit", min(exact.seconds, differences.seconds) / ours.seconds, 3
    )
    bench.at_most("The fit's time for ten times the rows", larger.seconds / ours.seconds, TENFOLD)
    bench.at_most("The fit's memory for ten times the rows", larger.peak_bytes / ours.peak_bytes, TENFOLD)
