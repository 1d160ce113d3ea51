"""From text to answer: large solves beside JAX under SciPy, and sums that a program has written out."""

import statistics

import numpy as np

from harness import BENCHES, Bench, Run, duration, ensure_agreement, median, megabytes, progress, table, times
from workloads import size_of

# Those of large/ that the peer has.
MODELS = ("ring", "soap", "softmax", "effects", "denoise", "low-rank", "perceptron", "ratings")
SCATTERED = "mod(7919*k + k^2, n) + 1"
FORMS = {
    "chain": "100*(x[{next}] - x[{k}]^2)^2 + (1 - x[{k}])^2",
    "scattered": "{weight}*sqrt(1 + (x[{k}] - x[{far}])^2)",
}


def compare_solves(bench: Bench) -> None:
    rows, ratios = [], {}
    for name in MODELS:
        progress(name)
        model = BENCHES / "large" / f"{name}.qn"
        size, repeats = size_of(model) // (10 if bench.quick else 1), range(1 if bench.quick else 5)
        ours = median([bench.qnsolve(model, "--set", f"n={size}") for _ in repeats], lambda run: run.seconds)
        runs = [bench.peer("peer_whole", name, size, ours.result["objective"]) for _ in repeats[:3]]
        peer = median(runs, lambda run: float(run.result["seconds"])).result
        start = bench.qnsolve("eval", model, "--set", f"n={size}").result["objective"]
        ensure_agreement(f"the start of {name}", start, peer["first"], 1e-9)
        status, excess = (
            ours.result["status"],
            (peer["objective"] - ours.result["objective"]) / max(1, abs(peer["objective"])),
        )
        ratios[name] = peer["seconds"] / ours.seconds if status == "converged" else 0
        own = [status, duration(ours.seconds), duration(ours.result["seconds"]["verdict"]), megabytes(ours)]
        rows.append([name, *own, duration(peer["seconds"]), f"{excess:.0e}", times(ratios[name])])
    slowest = min(ratios, key=ratios.__getitem__)
    bench.at_least("Whole solves faster than JAX under SciPy, at worst", ratios[slowest], 1.5, f"({slowest})")
    mean = statistics.geometric_mean(ratios.values()) if ratios[slowest] else 0
    bench.at_least("Whole solves faster than JAX under SciPy, in geometric mean", mean, 5)
    table(
        "Whole solves of large models",
        "Our time is that of the whole process. The peer's leaves out Python's start, its imports and making the data.",
        ["model", "status", "qnsolve", "its verdict", "peak memory", "JAX and SciPy", "its excess", "ratio"],
        rows,
    )


def compare_written_out(bench: Bench) -> None:
    rows, count = [], 2000 if bench.quick else 100_000
    head = f"param n = {count}\nvar x[i in 1..n+1] = 1 + sin(i)/2\n"
    tables = f"param far[k in 1..n] = {SCATTERED}\nparam weight[k in 1..n] = 2 + sin(k)\n"

    def evaluate(text: str) -> Run:
        (model := bench.scratch / "sum.qn").write_text(text)
        runs = [bench.qnsolve("eval", model, "--repeat", 101) for _ in range(3)]
        return median(runs, lambda run: float(run.result["seconds"]["gradient"]))

    for name, form in FORMS.items():
        progress(name)
        terms = (
            form.format(k=k, next=k + 1, far=(7919 * k + k**2) % count + 1, weight=2 + np.sin(k))
            for k in range(1, count + 1)
        )
        written = evaluate(head + "minimize " + "\n  + ".join(terms))
        term = form.format(k="k", next="k+1", far="far[k]", weight="weight[k]")
        loop = evaluate(f"{head}{tables}minimize sum({term} for k in 1..n)")
        ensure_agreement(name, written.result["gradient"], loop.result["gradient"], 1e-12)
        seconds, slowdown = (
            written.result["seconds"],
            written.result["seconds"]["gradient"] / loop.result["seconds"]["gradient"],
        )
        is_met = seconds["compile"] <= 1 and written.peak_bytes < 300e6
        cells = [duration(seconds["compile"]), megabytes(written)]
        bench.target(f"The written-out {name} sum compiles in 1 s and 300 MB", ", ".join(cells), is_met)
        bench.at_most(f"Its gradient over the {name} loop's", slowdown, 3)
        rows.append([name, *cells, duration(seconds["gradient"]), times(slowdown)])
    table(
        "Written-out sums",
        f"Of {count:,} terms.",
        ["terms", "compile", "peak memory", "gradient", "over the loop's"],
        rows,
    )


def run(bench: Bench) -> None:
    compare_solves(bench)
    compare_written_out(bench)
