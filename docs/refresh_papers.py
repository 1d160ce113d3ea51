"""Measure the tables and plots of papers.md again: `python3 docs/refresh_papers.py [BINARY]`.

A table lies between the comments `<!-- NAME -->` and `<!-- end -->`. The sentences round it are left alone.
"""

import json
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

DOCS = Path(__file__).resolve().parent
PAPERS = ["hassan-khalo", "li-fukushima", "moghrabi", "yusof", "al-bayati-hassan"]
# Without sr1 and psb, beside which a campaign would scale every method only once.
METHODS = (
    "bfgs,powell,lf,wlq,zdc,hk-y,hk-g,cautious,mbfgs,a1,f1,ea1,al-bayati,al-bayati-hassan,hybrid-uam,"
    "broyden,oren-luenberger,al-baali,biggs,yuan,barzilai-borwein,dai-liao,tuned"
)

Json = dict[str, Any]
Table = list[list[str]]


def run(binary: str, arguments: list[str]) -> Json:
    print("qnsolve", *arguments, file=sys.stderr)
    done = subprocess.run([binary, *arguments, "--json"], check=True, stdout=subprocess.PIPE)
    document: Json = json.loads(done.stdout)
    return document


def shares(counts: Json | None, first: Json, keys: list[str]) -> str:
    if counts is None:
        return "-"
    return " / ".join(f"{counts[key] / first[key]:.0%}" if first[key] else "-" for key in keys)


def paper_table(binary: str, paper: str) -> Table:
    with tempfile.TemporaryDirectory() as plots:
        parts = run(binary, ["reproduce", paper, "--profiles", plots])["summary"]["paper"]["tables"]
        shutil.copyfile(Path(plots, "evaluations.svg"), DOCS / "images" / f"{paper}.svg")
    parts = [part for part in parts if part["title"] == "All problems"] or parts
    table = [["method", "paper", "ours, all runs", "solved", "ours, solved by all"]]
    for part in parts:
        first = part["methods"][0]
        keys = [key for key in ("iterations", "evaluations") if first["paper"][key] is not None]
        for method in part["methods"]:
            table.append(
                [
                    f"`{method['method']}`" + (f", {part['title']}" if len(parts) > 1 else ""),
                    shares(method.get("paper"), first["paper"], keys),
                    shares(method["all_runs"], first["all_runs"], keys),
                    f"{method['solved']} of {part['problems']}",
                    shares(method, first, keys),
                ]
            )
    return table


def constants_table(binary: str) -> Table:
    """Li and Fukushima's Table 5. Rows that differ only in the exponent, and have the same counts, are given once."""
    parts = run(binary, ["reproduce", "li-fukushima-constants"])["summary"]["paper"]["tables"]
    exponents: dict[tuple[str, ...], list[str]] = {}
    for wolfe, armijo in zip(parts[::2], parts[1::2], strict=True):
        for first, second in zip(wolfe["methods"], armijo["methods"], strict=True):
            far, near, epsilon = re.findall(r"=([^:]+)", first["method"])
            counts = (first["paper"], first["all_runs"], second["all_runs"])
            cells = [f"{count['iterations']} ({count['skipped_updates']})" for count in counts]
            size = wolfe["title"].split()[-1]
            exponents.setdefault((size, near, epsilon, *cells), []).append(far)
    table = [["n", "`a_far`", "`a_near`", "`epsilon`", "paper", "ours, Wolfe", "ours, Armijo"]]
    return table + [[size, ", ".join(fars), *rest] for (size, *rest), fars in exponents.items()]


def eta_table(binary: str) -> Table:
    parts = run(binary, ["reproduce", "yusof-eta"])["summary"]["paper"]["tables"]
    table = [["η", "iterations, all runs", "solved", "iterations, solved by all"]]
    for part in parts:
        methods, first = part["methods"], part["methods"][0]
        table.append(
            [
                part["title"].split()[-1],
                " / ".join(shares(method["all_runs"], first["all_runs"], ["iterations"]) for method in methods),
                " / ".join(str(method["solved"]) for method in methods),
                " / ".join(shares(method, first, ["iterations"]) for method in methods),
            ]
        )
    return table


def defaults_table(binary: str) -> Table:
    """Each method beside bfgs on the problems that both solved, so that a weak method costs the others nothing."""
    rows = run(binary, ["bench", "--suite", "mgh,luksan,andrei", "--methods", METHODS])["rows"]
    baseline = {row["problem"]: row for row in rows if row["method"] == "bfgs"}
    table = [["method", "solved", "fewer", "more", "mean ratio", "total"]]
    for method in METHODS.split(","):
        solved = [row for row in rows if row["method"] == method and row["solved"]]
        pairs = [(row, baseline[row["problem"]]) for row in solved if baseline[row["problem"]]["solved"]]
        costs = [(ours["evaluations"]["function"], theirs["evaluations"]["function"]) for ours, theirs in pairs]
        table.append(
            [
                f"`{method}`",
                f"{len(solved)} of {len(baseline)}",
                str(sum(ours < theirs for ours, theirs in costs)),
                str(sum(ours > theirs for ours, theirs in costs)),
                f"{statistics.geometric_mean(ours / theirs for ours, theirs in costs):.2f}",
                f"{sum(ours for ours, _ in costs) / sum(theirs for _, theirs in costs):.0%}",
            ]
        )
    return table


def replace_table(name: str, table: Table) -> None:
    lines = ["| " + " | ".join(row) + " |" for row in table]
    lines.insert(1, "|---" * len(table[0]) + "|")
    page = DOCS / "papers.md"
    block = "\n".join([f"<!-- {name} -->", *lines, "", "<!-- end -->"])
    text, found = re.subn(f"<!-- {name} -->.*?<!-- end -->", block, page.read_text("utf-8"), flags=re.DOTALL)
    if found != 1:
        sys.exit(f"{page} has no place marked <!-- {name} -->")
    page.write_text(text, "utf-8")


def main() -> None:
    binary = sys.argv[1] if len(sys.argv) > 1 else "qnsolve"
    for paper in PAPERS:
        replace_table(paper, paper_table(binary, paper))
    replace_table("li-fukushima-constants", constants_table(binary))
    replace_table("yusof-eta", eta_table(binary))
    replace_table("defaults", defaults_table(binary))


if __name__ == "__main__":
    main()
