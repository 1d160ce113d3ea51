"""What the peers of the gradient benchmark share. Each is run as `PEER WORKLOAD SIZE REPEATS GRADIENT_FILE`."""

import json
import statistics
import sys
import time
from collections.abc import Callable, Iterable

import numpy as np

from workloads import Array

# A slow peer makes fewer runs than it was asked for.
PATIENCE_SECONDS = 0.4


def median_seconds(run: Callable[[], object]) -> float:
    run()
    times: list[float] = []
    deadline = time.perf_counter() + PATIENCE_SECONDS
    while len(times) < int(sys.argv[3]) and (len(times) < 3 or time.perf_counter() < deadline):
        started = time.perf_counter()
        run()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def report(value: Array, gradients: Iterable[Array], seconds: float, compile_seconds: float = 0) -> None:
    with open(sys.argv[4], "wb") as file:
        for gradient in gradients:
            np.asarray(gradient).astype("<f8", copy=False).tofile(file)
    print(json.dumps({"objective": float(value), "seconds": {"gradient": seconds, "compile": compile_seconds}}))
