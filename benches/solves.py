"""The cost of an iteration, of a verdict and of a whole small process."""

import statistics
import subprocess
import sys

from harness import BENCHES, Bench, Run, duration, median, megabytes, output_of, progress, table, times
from workloads import FOLDER

# More than the ten pairs of limited storage, and fewer than any method needs to finish.
ITERATIONS = 25
# Dense storage has no matrix for its first twelve updates, which count for little in a run this long.
LONG_RUN = 500
# "About tenfold", with room for noise.
TENFOLD = 12

TIME_IMPORT = "import time; t = time.perf_counter(); import scipy.optimize; print(time.perf_counter() - t)"


def per_iteration(run: Run) -> float:
    seconds = run.result["seconds"]
    return float((seconds["solve"] - seconds["verdict"]) / run.result["iterations"])


def solve(bench: Bench, size: int, *flags: object) -> Run:
    run = bench.qnsolve(FOLDER / "rosenbrock.qn", "--set", f"n={size}", *flags)
    run.result["variables"] = hash(tuple(run.result["variables"]["x"]))
    run.result.pop("active_bounds", None)
    return run


def iterate(bench: Bench, size: int, method: str, storage: str, repeats: int) -> Run:
    """The median of several runs."""
    progress(f"{method}, n = {size}")
    flags = ["--method", method, "--storage", storage, "--max-iter", ITERATIONS]
    return median((solve(bench, size, *flags) for _ in range(1 if bench.quick else repeats)), per_iteration)


def long_dense_run(bench: Bench, size: int) -> Run:
    """On a boundary value problem, since the workload is solved too soon."""
    flags = ["--set", f"n={size}", "--method", "bfgs", "--storage", "dense", "--max-iter", LONG_RUN]
    return median((bench.qnsolve("mgh/bv", *flags) for _ in range(3)), per_iteration)


def native(bench: Bench, size: int) -> Run | None:
    """liblbfgs, if it and a C compiler are installed."""
    program = bench.scratch / "native"
    flags = ["-std=gnu2x", "-O3", "-march=native", "-llbfgs"]
    try:
        output_of(["cc", BENCHES / "native.c", "-o", program, *flags])
    except (OSError, subprocess.CalledProcessError):
        return None
    return median((bench.process(program, size, ITERATIONS) for _ in range(3)), per_iteration)


def compare_iterations(bench: Bench, large: int, small: int) -> None:
    rows = []

    def add(label: str, size: int, run: Run, base: Run) -> float:
        ratio = per_iteration(run) / per_iteration(base)
        cells = [str(run.result["iterations"]), duration(per_iteration(run)), times(ratio), megabytes(run)]
        rows.append([label, f"{size:,}", *cells])
        return ratio

    for size, method, storage, peer, least, repeats in [
        (small, "bfgs", "dense", "BFGS", 50, 9),
        (large, "lbfgs", "limited", "L-BFGS-B", 8, 3),
    ]:
        ours, zdc = (iterate(bench, size, name, storage, repeats) for name in (method, "zdc"))
        scipy = bench.peer("peer_solve", peer, size, ITERATIONS)
        add(f"`{method}`", size, ours, ours)
        bench.at_most(
            f"Iteration of `zdc` over `{method}`, n = {size:,}", add(f"`zdc`, {storage}", size, zdc, ours), 1.5
        )
        ratio = add(f"SciPy {peer}", size, scipy, ours)
        bench.at_least(f"Iteration of `{method}` faster than SciPy's {peer}, n = {size:,}", ratio, least)
        if storage == "dense":
            longer = add("`bfgs`, a long run", size, long_dense_run(bench, size), ours)
            bench.at_least(f"The same in a run of {LONG_RUN} iterations", ratio / longer, least)
    if compiled := native(bench, large):
        bench.at_least("Iteration of `lbfgs` faster than liblbfgs's", add("liblbfgs", large, compiled, ours), 1)
    else:
        bench.target("Iteration of `lbfgs` faster than liblbfgs's", "liblbfgs is not installed", False)
    larger = iterate(bench, 10 * large, "lbfgs", "limited", 3)
    bench.at_most("Iteration for ten times the variables", add("`lbfgs`", 10 * large, larger, ours), TENFOLD)
    bench.at_most("Memory for ten times the variables", larger.peak_bytes / ours.peak_bytes, TENFOLD)
    table(
        "Iterations",
        "On the Rosenbrock workload, evaluations included. Ratios are to `bfgs` or `lbfgs` above.",
        ["method", "n", "iterations", "time of one", "ratio", "peak memory"],
        rows,
    )


def compare_whole_solves(bench: Bench, size: int) -> None:
    progress("whole solves")
    runs = [solve(bench, size, *flags) for flags in ([], ["--threads", "1"], ["--threads", "3"])]
    is_same = len({(run.result["objective"], run.result["variables"]) for run in runs}) == 1
    bench.target("Solves bit-identical on 1, 3 and all threads", "identical" if is_same else "different", is_same)
    status, total, verdict = runs[0].result["status"], *(runs[0].result["seconds"][key] for key in ("solve", "verdict"))
    added = verdict / (total - verdict)
    is_met = added <= 1 / 3 and status == "converged"
    bench.target(f"The verdict adds at most a third, n = {size:,}", f"{added:.0%} ({status})", is_met)

    tiny = statistics.median(bench.qnsolve(FOLDER / "tiny.qn").seconds for _ in range(3 if bench.quick else 31))
    imports = [float(output_of([sys.executable, "-c", TIME_IMPORT])) for _ in range(1 if bench.quick else 5)]
    bench.at_least("A two-variable process faster than importing scipy.optimize", statistics.median(imports) / tiny, 50)
    rows = [
        [f"`auto` on the Rosenbrock workload, n = {size:,}", duration(total)],
        ["its verdict", duration(verdict)],
        ["the whole process for two variables", duration(tiny)],
        ["`import scipy.optimize`, without starting Python", duration(statistics.median(imports))],
    ]
    table("Whole solves", "", ["task", "time"], rows)


def time_verdicts(bench: Bench) -> None:
    rows = []
    for model in sorted((BENCHES / "large").glob("*.qn")):
        progress(f"the verdict on {model.stem}")
        results = [bench.qnsolve(model).result for _ in range(1 if bench.quick else 5)]
        total, verdict = (statistics.median(one["seconds"][key] for one in results) for key in ("solve", "verdict"))
        statuses = [results[0]["status"], bench.qnsolve(model, "--method", "lbfgs").result["status"]]
        is_met = statuses == ["converged"] * 2 and (verdict < total / 3 or verdict < 0.03)
        measured = f"{verdict / total:.0%}, {duration(verdict)}"
        bench.target(f"The verdict on {model.stem} takes under a third of `auto`, or 30 ms", measured, is_met)
        rows.append([model.stem, duration(total), duration(verdict), f"{verdict / total:.0%}", *statuses])
    columns = ["model", "`auto`", "its verdict", "share", "status", "status of `lbfgs`"]
    table("Verdicts", "On the models in `benches/large`; medians of five new processes.", columns, rows)


def run(bench: Bench) -> None:
    large, small = (20_000, 200) if bench.quick else (1_000_000, 1000)
    compare_iterations(bench, large, small)
    compare_whole_solves(bench, large)
    time_verdicts(bench)
