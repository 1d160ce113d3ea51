"""The Python package beside lmfit. It is built from this checkout, unless QNSOLVE_WHEEL names a wheel."""

import os
import sys

from harness import BENCHES, Bench, duration, ensure_agreement, output_of, progress, table

WAYS = {
    "model": "lmfit's `Model.fit`",
    "minimize": "lmfit's `minimize`",
    "fit": "`qnsolve.fit`",
    "model-again": "`Model.solve` with new data",
    "again": "the same, with 20,000 lines of comments in the model",
    "afresh": "a new `Model` of that text",
}


def run(bench: Bench) -> None:
    progress("the package")
    folder, package = bench.scratch / "package", os.environ.get("QNSOLVE_WHEEL", BENCHES.parent)
    output_of([sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder, package])
    results = {way: bench.peer("peer_lmfit", way, 10 if bench.quick else 300, folder).result for way in WAYS}
    for way, result in results.items():
        ensure_agreement(way, result["estimates"], results["minimize"]["estimates"], 1e-4)
    median = {way: result["median"] for way, result in results.items()}
    bench.at_least("A small fit faster than lmfit", min(median["model"], median["minimize"]) / median["fit"], 3)
    parsing = (median["again"] - median["model-again"]) / (median["afresh"] - median["model-again"])
    bench.target("New data needs no parsing", f"{max(parsing, 0):.1%} of its time", parsing < 0.05)
    rows = [[WAYS[way], duration(result["first"]), duration(result["median"])] for way, result in results.items()]
    note = "Three parameters, 100 rows, given starts. Each way has a new process, and new noise for each fit."
    table("A small fit from Python", note, ["way", "first fit", "median"], rows)
