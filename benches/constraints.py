"""Models with constraints, beside Ipopt. QNSOLVE_CUTEST_DIR names a folder of CUTEst problems, as `.qn` files."""

import os
import shutil
import statistics
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from harness import BENCHES, Bench, Run, duration, ensure_agreement, median, megabytes, progress, table, times
from ipopt_models import Program, written_out
from peer_ipopt import TIME_LIMIT
from workloads import Array

# A row may be missed by this part of its terms' sizes, and the objective be above a feasible neighbour's by this part.
FEASIBLE = 1e-9
LOWER = 1e-7
# Ipopt looks for that neighbour within this part of each variable's size.
NEIGHBOURHOOD = 1e-2


def whole(run: Run) -> float:
    """Our whole process. Of Ipopt's, only building the derivatives and solving: not Python, nor reading the model."""
    return float(sum(run.result["seconds"].values())) if "solved" in run.result else run.seconds


def per_iteration(run: Run) -> float:
    return float(run.result["seconds"]["solve"] / run.result["iterations"])


def compare_control(bench: Bench) -> None:
    rows, repeats = [], range(1 if bench.quick else 5)
    for name, size in [("pendulum", 200 if bench.quick else 5000), ("plate", 10 if bench.quick else 100)]:
        progress(name)
        model = BENCHES / "control" / f"{name}.qn"
        pairs = [(bench.qnsolve(model, "--set", f"n={size}"), bench.peer("peer_ipopt", name, size)) for _ in repeats]
        ours, ipopt = (median(runs, whole) for runs in zip(*pairs, strict=True))
        ensure_agreement(name, ours.result["objective"], ipopt.result["objective"], 1e-4)
        ratio, status = ipopt.result["seconds"]["solve"] / whole(ours), ours.result["status"]
        bench.target(f"{name} faster than Ipopt: at least 1.5×", times(ratio), ratio >= 1.5 and status == "converged")
        theirs = [str(ipopt.result["iterations"]), duration(ipopt.result["seconds"]["solve"]), times(ratio)]
        rows.append(
            [name, f"{size:,}", status, str(ours.result["iterations"]), duration(whole(ours)), megabytes(ours), *theirs]
        )
        if name == "pendulum":
            long = median([bench.qnsolve(model, "--set", f"n={10 * size}") for _ in repeats], whole)
            bench.at_most(
                "Interior-point iteration for ten times the steps", per_iteration(long) / per_iteration(ours), 15
            )
            bench.at_most("Memory for ten times the steps", long.peak_bytes / ours.peak_bytes, 15)
            cells = [long.result["status"], str(long.result["iterations"]), duration(whole(long)), megabytes(long)]
            rows.append([name, f"{10 * size:,}", *cells, "", "", ""])
    columns = ["model", "n", "status", "iterations", "time", "peak memory", "Ipopt's iterations", "its time", "ratio"]
    table("Optimal control", "Our time is that of the whole process, and Ipopt's is its solve alone.", columns, rows)


def fault(program: Program, result: Any) -> str | None:
    """Why a `converged` is false, by CasADi's values and Ipopt's search of its neighbourhood."""
    jacobian = ca.jacobian(program.rows, program.x)
    function = ca.Function("f", [program.x], [program.objective, program.rows, jacobian])

    def measure(point: Array) -> tuple[float, float]:
        objective, rows, slopes = (np.array(part) for part in function(point))
        missed = np.maximum(program.limits[0] - rows.ravel(), rows.ravel() - program.limits[1])
        return objective.item(), float(np.max(missed / (1 + np.nan_to_num(np.abs(slopes), posinf=0) @ np.abs(point))))

    x = np.array(result["variables"]["x"], float)
    objective, violation = measure(x)
    if not violation <= FEASIBLE or np.any(x < program.bounds[0]) or np.any(x > program.bounds[1]):
        return f"violated by {violation:.1e}"
    if not abs(objective - result["objective"]) <= LOWER * (1 + abs(objective)):
        return f"the objective is {objective}"
    if program.objective.is_constant():
        return None
    room = NEIGHBOURHOOD * np.maximum(np.abs(x), NEIGHBOURHOOD)
    box = np.maximum(program.bounds[0], x - room), np.minimum(program.bounds[1], x + room)
    solver = program.solver(tol=1e-12, constr_viol_tol=1e-14, bound_relax_factor=0, mu_init=1e-6, max_iter=300)
    for spread in (0, 0.3, -0.3):
        start = np.clip(x + spread * room * np.random.default_rng(0).uniform(-1, 1, x.size), *box)
        # Ipopt moves a bound that it is pressed against, and a point beyond one is not feasible.
        other, its_violation = measure(np.clip(np.array(program.solve(solver, start, box)["x"]).ravel(), *box))
        if its_violation <= max(violation, 1e-15) and other < objective - LOWER * (1e-3 + abs(objective)):
            return f"Ipopt lowers {objective} to {other}"
    return None


def compare_programs(bench: Bench, ipopt: str, paths: list[Path]) -> list[float]:
    """Our mean time and that of Ipopt's own program, as a modelling language would call each."""
    seconds = []
    for path in paths:
        progress(path.name)
        copy = shutil.copy(path, bench.scratch / "problem.nl")
        commands = [(bench.binary, f"max_time={TIME_LIMIT}"), (ipopt, f"max_wall_time={TIME_LIMIT}")]
        seconds.append([bench.launch(program, copy, "-AMPL", limit, exits=(0, 1))[0] for program, limit in commands])
    return [statistics.geometric_mean(column) for column in zip(*seconds, strict=True)]


def compare_cutest(bench: Bench, folder: Path) -> None:
    paths = [path for path in sorted(folder.glob("*.qn")) if "subject to" in path.read_text()][
        :: 20 if bench.quick else 1
    ]
    ours, ipopt, by_zdc, faults = {}, {}, {}, []
    for path in paths:
        progress(path.stem)
        run, peer = bench.qnsolve(path, "--max-time", TIME_LIMIT), bench.peer("peer_ipopt", path)
        if peer.result["solved"]:
            ipopt[path.stem] = peer
        runs = {"auto": run}
        if path.stem.startswith("HS"):
            runs["zdc"] = bench.qnsolve(path, "--max-time", TIME_LIMIT, "--method", "zdc")
            by_zdc[path.stem] = runs["zdc"].result["status"] == "converged"
        for method, one in runs.items():
            if one.result["status"] == "converged" and (found := fault(written_out(path), one.result)):
                faults.append(f"{path.stem} by `{method}`: {found}")
        if run.result["status"] == "converged":
            ours[path.stem] = run
    both = sorted(ours.keys() & ipopt.keys())
    missed = ", ".join(sorted(ipopt.keys() - ours.keys()))
    bench.target(f"More of {len(paths)} converge than Ipopt's {len(ipopt)}", str(len(ours)), len(ours) > len(ipopt))
    bench.target("At least 97% of Ipopt's", f"{len(both)}; not {missed}", len(both) >= 0.97 * len(ipopt))
    bench.target("None falsely", "; ".join(faults) or "none", not faults)
    solved = sum(by_zdc.values())
    bench.target(
        f"`zdc` on 90% of the {len(by_zdc)} of Hock and Schittkowski", str(solved), solved >= 0.9 * len(by_zdc)
    )
    measures = {
        "the solve alone": lambda run: run.result["seconds"]["solve"],
        "our whole process, and Ipopt with CasADi's derivatives": whole,
    }
    rows = []
    for label, measure in measures.items():
        means = [statistics.geometric_mean(measure(runs[name]) for name in both) for runs in (ours, ipopt)]
        bench.at_least(f"Faster than Ipopt on CUTEst, {label}", means[1] / means[0], 3)
        rows.append([label, *map(duration, means), times(means[1] / means[0])])
    if program := shutil.which("ipopt"):
        means = compare_programs(bench, program, [folder / f"{name}.nl" for name in both])
        bench.at_least("Faster than Ipopt on CUTEst, both whole processes", means[1] / means[0], 3)
        rows.append(["both whole processes, on `.nl` files", *map(duration, means), times(means[1] / means[0])])
    note = f"Geometric means over the {len(both)} problems that both solve, each in a new process."
    table("CUTEst", note, ["time of", "qnsolve", "Ipopt", "ratio"], rows)


def run(bench: Bench) -> None:
    compare_control(bench)
    if folder := os.environ.get("QNSOLVE_CUTEST_DIR"):
        compare_cutest(bench, Path(folder))
