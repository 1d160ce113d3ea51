"""Fits with no starting values: how often they reach the best fit, and how long they take."""

import statistics

from curves import KINDS, Curve, draw
from harness import Bench, Run, duration, progress, table, times

# A fit is right if its residual sum is at most this many times what SciPy reaches from the true parameters.
RIGHT = 1.001


def fit(bench: Bench, curve: Curve, *flags: str) -> Run:
    return bench.qnsolve("fit", bench.scratch / "curve.csv", f"y ~ {curve.formula}", *flags)


def saved(bench: Bench, curve: Curve) -> Curve:
    (bench.scratch / "curve.csv").write_text(curve.csv())
    return curve


def is_right(run: Run, curve: Curve) -> bool:
    is_low = run.result["objective"] <= RIGHT * curve.least_residual_sum()
    return bool(is_low and run.result.get("status", "converged") == "converged")


def every_kind(bench: Bench, seeds: range) -> None:
    rows = []
    for name, kind in KINDS.items():
        progress(f"starts: {name}")
        results = [(fit(bench, saved(bench, curve)), curve) for curve in (draw(kind, seed) for seed in seeds)]
        right, seconds = sum(is_right(*pair) for pair in results), statistics.median(r.seconds for r, _ in results)
        sizes = [str(kind.rows), str(len(results[0][1].truth))]
        rows.append([name, *sizes, f"{right} of {len(seeds)}", duration(seconds)])
    header = ["curve", "rows", "parameters", "right", "median time"]
    table("Fits with no starts", "Units are random over 18 orders of magnitude, and the noise is 1%.", header, rows)


def against_evolution(bench: Bench, seeds: range) -> None:
    ours: list[tuple[float, bool]] = []
    theirs: list[tuple[float, bool]] = []
    for name, kind in KINDS.items():
        for seed in seeds:
            if kind.rows == 100 and len((curve := draw(kind, seed)).truth) == 5:
                progress(f"starts: {name} against differential_evolution")
                own, peer = fit(bench, saved(bench, curve)), bench.peer("peer_starts", name, seed)
                ours.append((own.seconds, is_right(own, curve)))
                theirs.append((peer.result["seconds"], is_right(peer, curve)))
    medians = [statistics.median(seconds for seconds, _ in runs) for runs in (ours, theirs)]
    table(
        "100 rows and 5 parameters",
        "qnsolve's time is that of the whole process. SciPy's leaves out its start and imports, and it is given a box "
        "from 0 to three times each true value.",
        ["program", "right", "median time", "ratio"],
        [
            [name, f"{sum(right for _, right in runs)} of {len(runs)}", duration(median), times(median / medians[0])]
            for name, runs, median in zip(["qnsolve", "differential_evolution"], (ours, theirs), medians, strict=True)
        ],
    )
    bench.target("A fit with no starts: a median under 0.2 s", duration(medians[0]), medians[0] < 0.2)


def long_tables(bench: Bench) -> None:
    count, repeats = (20_000, 1) if bench.quick else (1_000_000, 5)
    rows, ratios = [], []
    for name in ("sloping-peak", "damped-sine", "three-peaks", "richards"):
        progress(f"starts: {name} on a long table")
        curve = saved(bench, draw(KINDS[name], 0, count))
        truth = ",".join(f"{parameter}={float(value)!r}" for parameter, value in curve.truth.items())
        pairs = [(fit(bench, curve, "--start", truth), fit(bench, curve)) for _ in range(repeats)]
        given, searched = (statistics.median(pair[side].seconds for pair in pairs) for side in (0, 1))
        ratios.append(searched / given)
        right = "yes" if is_right(pairs[0][1], curve) else "**no**"
        rows.append([name, duration(given), duration(searched), times(ratios[-1]), right])
    header = ["curve", "from the true parameters", "with no starts", "ratio", "right"]
    table(f"{count:,} rows", "Whole processes, reading included.", header, rows)
    bench.at_most("A long fit with no starts, beside one with good starts", max(ratios), 3, "at worst")


def run(bench: Bench) -> None:
    every_kind(bench, range(1 if bench.quick else 10))
    against_evolution(bench, range(1 if bench.quick else 3))
    long_tables(bench)
