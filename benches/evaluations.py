"""Evaluations needed to bring the gradient's norm to 1e-5, against SciPy's BFGS and L-BFGS-B."""

import csv
from math import hypot
from statistics import geometric_mean

from harness import BENCHES, Bench, ensure_agreement, progress, table, times

TOLERANCE = 1e-5
MOST_ITERATIONS = 10_000

SUITE = {
    row["name"]: row for row in csv.DictReader((BENCHES.parent / "tests/reference/mgh.csv").read_text().splitlines())
}
BOUNDED = {
    "obstacle-30": ["examples/obstacle", "--set", "n=30"],
    "obstacle-100": ["examples/obstacle", "--set", "n=100"],
    **{path.stem: [str(path)] for path in sorted((BENCHES / "bounded").glob("*.qn"))},
}

# Ours and SciPy's, with None for a problem that was not solved.
Counts = tuple[int | None, int | None]


def our_count(bench: Bench, model: list[str], method: str) -> int | None:
    result = bench.qnsolve(*model, "--method", method, "--gtol", TOLERANCE, "--max-iter", MOST_ITERATIONS).result
    is_solved = result["gradient_norm"] is not None and result["gradient_norm"] <= TOLERANCE
    return int(result["evaluations"]["function"]) if is_solved else None


def mean_ratio(counts: list[Counts]) -> float:
    return geometric_mean([ours / theirs for ours, theirs in counts if ours and theirs] or [float("nan")])


def solved(counts: list[Counts]) -> tuple[int, int]:
    return sum(bool(ours) for ours, _ in counts), sum(bool(theirs) for _, theirs in counts)


def cells(counts: Counts) -> list[str]:
    return [*(str(count or "failed") for count in counts), times(mean_ratio([counts])) if all(counts) else ""]


def total_cells(counts: list[Counts]) -> list[str]:
    return [*(f"{count} solved" for count in solved(counts)), times(mean_ratio(counts))]


def compare_suite(bench: Bench, names: list[str]) -> None:
    scipy = bench.peer("peer_counts", TOLERANCE, MOST_ITERATIONS, *names).result
    for name in names:
        for key in ("f_start", "gradient_norm_start"):
            ensure_agreement(f"{key} of {name}", float(SUITE[name][key]), scipy[name][key], 1e-8)
    dense, limited = (
        [(our_count(bench, [f"mgh/{name}"], method), scipy[name][method]) for name in names]
        for method in ("bfgs", "lbfgs")
    )
    rows = [[name, SUITE[name]["n"], *cells(a), *cells(b)] for name, a, b in zip(names, dense, limited, strict=True)]
    table(
        "Evaluations on the Moré-Garbow-Hillstrom problems",
        f"Values computed up to the first iterate with ‖g‖ ≤ {TOLERANCE:g}, on exact gradients, with SciPy's own "
        "stopping tests off. The last row has the geometric mean over the problems that both solve.",
        ["problem", "n", "`bfgs`", "SciPy BFGS", "ratio", "`lbfgs`", "SciPy L-BFGS-B", "ratio"],
        [*rows, ["all", "", *total_cells(dense), *total_cells(limited)]],
    )
    for method, peer, counts, most in [("bfgs", "BFGS", dense, 0.9), ("lbfgs", "L-BFGS-B", limited, 1.0)]:
        bench.at_most(f"Evaluations of `{method}` over SciPy's {peer}", mean_ratio(counts), most)
        ours, theirs = solved(counts)
        bench.target(f"`{method}` solves as many as SciPy's {peer}", f"{ours} against {theirs}", ours >= theirs)


def compare_bounded(bench: Bench, names: list[str]) -> None:
    scipy = bench.peer("peer_counts", TOLERANCE, MOST_ITERATIONS, *names).result
    for name in names:
        ours = bench.qnsolve("eval", *BOUNDED[name]).result
        ensure_agreement(f"the value of {name}", ours["objective"], scipy[name]["f_start"], 1e-10)
        ensure_agreement(f"the gradient of {name}", hypot(*ours["gradient"]), scipy[name]["gradient_norm_start"], 1e-10)
    counts = [(our_count(bench, BOUNDED[name], "lbfgs"), scipy[name]["lbfgs"]) for name in names]
    rows = [[name, str(scipy[name]["n"]), *cells(pair)] for name, pair in zip(names, counts, strict=True)]
    table(
        "Evaluations with bounds",
        "The test is on the projected gradient.",
        ["problem", "n", "`lbfgs`", "SciPy L-BFGS-B", "ratio"],
        [*rows, ["all", "", *total_cells(counts)]],
    )
    bench.at_most("Evaluations of `lbfgs` over SciPy's L-BFGS-B, with bounds", mean_ratio(counts), 1)


def run(bench: Bench) -> None:
    progress("evaluations")
    if names := [name for name in bench.chosen(SUITE) if not bench.quick or int(SUITE[name]["n"]) <= 20]:
        compare_suite(bench, names)
    if names := bench.chosen(BOUNDED):
        compare_bounded(bench, names)
