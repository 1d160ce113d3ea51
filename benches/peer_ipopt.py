"""Ipopt at its defaults, through CasADi: `peer_ipopt.py pendulum|plate SIZE`, or `peer_ipopt.py FILE.qn`."""

import json
import sys
import time
from pathlib import Path

import ipopt_models

TIME_LIMIT = 10.0


def main(name: str, size: str = "") -> None:
    # The first solve of a process loads Ipopt's libraries, which is left out.
    small = ipopt_models.pendulum(4)
    small.solve(small.solver(), small.start, small.bounds)
    program = getattr(ipopt_models, name)(int(size)) if size else ipopt_models.written_out(Path(name))
    started = time.perf_counter()
    solver = program.solver() if size else program.solver(max_wall_time=TIME_LIMIT)
    prepared = time.perf_counter()
    objective = float(program.solve(solver, program.start, program.bounds)["f"])
    seconds = {"compile": prepared - started, "solve": time.perf_counter() - prepared}
    statistics = solver.stats()
    print(
        json.dumps(
            {
                "solved": statistics["success"],
                "objective": objective,
                "iterations": statistics["iter_count"],
                "seconds": seconds,
            }
        )
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
