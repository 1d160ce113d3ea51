"""The time of one value and gradient on each workload."""

from dataclasses import dataclass
from statistics import geometric_mean

import numpy as np

from harness import BENCHES, Bench, Run, duration, ensure_agreement, megabytes, output_of, progress, table, times
from workloads import FOLDER, size_of

NAMES = sorted(path.stem for path in FOLDER.glob("*.qn"))
HANDWRITTEN = ("cosine", "lennard-jones", "logistic", "peak", "rosenbrock")
# Their work grows as the square of `n`.
QUADRATIC = ("factorisation", "framed", "lennard-jones", "surface", "transposed")
ONLY_IN_JAX = ("choice", "framed", "perceptron", "softmax", "spins", "survival", "transposed")
PEERS = ("JAX", "CasADi", "NumPy", "Rust")


@dataclass
class Measured:
    name: str
    ours: Run
    peers: dict[str, Run]
    is_reproducible: bool

    def ratio(self, peer: str) -> float:
        return seconds(self.peers[peer]) / seconds(self.ours)

    def product_cost(self) -> float:
        return seconds(self.ours, "hessian_vector") / seconds(self.ours)


def seconds(run: Run, of: str = "gradient") -> float:
    return float(run.result["seconds"][of])


def reduced(name: str, size: int) -> int:
    """A size with about a tenth of the work."""
    return size // (3 if name in QUADRATIC else 10)


def evaluate(bench: Bench, name: str, size: int, *flags: object) -> Run:
    run = bench.qnsolve("eval", FOLDER / f"{name}.qn", *(["--set", f"n={size}"] if size else []), *flags)
    run.result["gradient"] = np.array(run.result["gradient"], dtype=float)
    return run


def measure(bench: Bench, name: str) -> Measured:
    size = size_of(FOLDER / f"{name}.qn")
    size = reduced(name, size) if bench.quick else size
    repeats = 3 if bench.quick else 21 if size else 20_001
    file = bench.scratch / "gradient"
    peers: dict[str, Run] = {}

    def record(peer: str, run: Run) -> None:
        ensure_agreement(f"{peer}'s value of {name}", ours.result["objective"], run.result["objective"], 1e-9)
        ensure_agreement(f"{peer}'s gradient of {name}", ours.result["gradient"], np.fromfile(file, "<f8"), 1e-9)
        file.unlink()
        peers[peer] = run

    ours = evaluate(bench, name, size, "--repeat", repeats)
    record("JAX", bench.peer("peer_jax", name, size, repeats, file))
    if name not in ONLY_IN_JAX:
        record("NumPy", bench.peer("peer_numpy", name, size, repeats, file))
        record("CasADi", bench.peer("peer_casadi", name, size, repeats, file, "MX" if size else "SX"))
    if name in HANDWRITTEN:
        record("Rust", bench.process(bench.scratch / "handwritten", name, size, repeats, file))

    alone = evaluate(bench, name, size, "--threads", 1).result
    is_reproducible = all(np.array_equal(alone[key], ours.result[key]) for key in ("objective", "gradient"))
    del ours.result["gradient"]
    return Measured(name, ours, peers, is_reproducible)


def mean_ratio(results: list[Measured], peer: str) -> float:
    return geometric_mean([result.ratio(peer) for result in results if peer in result.peers] or [float("nan")])


def print_tables(results: list[Measured]) -> None:
    def time_cell(result: Measured, peer: str) -> str:
        return f"{duration(seconds(result.peers[peer]))} ({times(result.ratio(peer))})"

    speed, costs = [], []
    for result in results:
        ours, peers = result.ours, result.peers
        speed.append(
            [result.name, duration(seconds(ours)), *(time_cell(result, p) if p in peers else "" for p in PEERS)]
        )
        costs.append(
            [
                result.name,
                duration(seconds(ours, "value")),
                times(result.product_cost()),
                duration(seconds(ours, "compile")),
                duration(seconds(peers["JAX"], "compile")),
                megabytes(ours),
                *(megabytes(peers[peer]) if peer in peers else "" for peer in PEERS),
            ]
        )
    table(
        "Value and gradient",
        "Median times, and in brackets their ratio to qnsolve's. NumPy and Rust have gradients derived by hand, and "
        "Rust uses one core. CasADi uses SX for the tiny models and MX for the others, where SX is too slow to build.",
        ["workload", "qnsolve", *PEERS],
        [*speed, ["geometric mean", "", *(times(mean_ratio(results, peer)) for peer in PEERS)]],
    )
    table(
        "Other costs",
        "A Hessian product is in gradients. qnsolve's compile time includes making the data, and JAX's does not. "
        "Memory is the peak of the whole process, which for qnsolve includes Hessian products; it never reads less "
        "than the launcher's 8 MB or so.",
        ["workload", "value", "Hessian product", "compile", "JAX compile", "qnsolve", *PEERS],
        costs,
    )


def run(bench: Bench) -> None:
    if not (names := bench.chosen(NAMES)):
        return
    flags = ["--edition", "2024", "-O", "-C", "target-cpu=native"]
    output_of(["rustc", *flags, BENCHES / "handwritten.rs", "-o", bench.scratch / "handwritten"])
    results = []
    for name in names:
        progress(name)
        results.append(measure(bench, name))
    print_tables(results)

    slowest, dearest = min(results, key=lambda result: result.ratio("JAX")), max(results, key=Measured.product_cost)
    bench.at_least("Gradients faster than JAX, at worst", slowest.ratio("JAX"), 1.5, f"({slowest.name})")
    bench.at_least("Gradients faster than JAX, in geometric mean", mean_ratio(results, "JAX"), 5)
    for result in results:
        if result.name == "rosenbrock":
            bench.at_most("Rosenbrock's time over that of hand-written Rust", 1 / result.ratio("Rust"), 2)
    bench.at_most("Hessian product over gradient, at worst", dearest.product_cost(), 4, f"({dearest.name})")
    differing = [result.name for result in results if not result.is_reproducible]
    bench.target("Gradients bit-identical on one thread and on all", ", ".join(differing) or "identical", not differing)
