"""Runs qnsolve beside its peers, checks that they agree, and prints Markdown tables."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import binding
import constraints
import dynamic
import evaluations
import fit
import gradients
import solves
import starts
import whole
from harness import BENCHES, Bench, output_of

SECTIONS = {
    "gradients": gradients.run,
    "solves": solves.run,
    "whole": whole.run,
    "evaluations": evaluations.run,
    "fit": fit.run,
    "starts": starts.run,
    "constraints": constraints.run,
    "dynamic": dynamic.run,
    "python": binding.run,
}


def binary() -> str:
    if given := os.environ.get("QNSOLVE_BINARY"):
        return given
    build = ["cargo", "build", "--release", "--message-format=json-render-diagnostics"]
    messages = subprocess.run(build, cwd=BENCHES.parent, stdout=subprocess.PIPE, check=True).stdout.splitlines()
    return str(next(path for message in messages if (path := json.loads(message).get("executable"))))


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())


def describe_machine(bench: Bench) -> None:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    print(f"{processor()}, {cores} cores, {memory:.0f} GiB, {platform.system()}, load {os.getloadavg()[0]:.1f}.")
    tools = [" ".join(output_of([tool, "--version"]).split()[:2]) for tool in (bench.binary, "rustc", sys.executable)]
    peers = [f"{name} {version(name)}" for name in ("JAX", "CasADi", "NumPy", "SciPy", "pandas")]
    print(", ".join(tools + peers) + ".")
    if bench.quick:
        print("\n**A quick run: it checks agreement, and its times mean little.**")


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="small sizes and few repeats, to check agreement")
    parser.add_argument("--only", action="append", default=[], metavar="NAME", help="a workload or problem; repeatable")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    if unknown := set(arguments.only) - {*gradients.NAMES, *evaluations.SUITE, *evaluations.BOUNDED}:
        parser.error(f"there is no workload or problem {unknown.pop()}")
    with tempfile.TemporaryDirectory(prefix="qnsolve-bench-") as scratch:
        bench = Bench(binary(), Path(scratch), arguments.quick, arguments.only)
        describe_machine(bench)
        for name in arguments.sections or SECTIONS:
            SECTIONS[name](bench)
        bench.print_targets()


if __name__ == "__main__":
    main()
