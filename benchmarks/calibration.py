"""Does the error that `lowrank` reports cover its true error? Random lines, each judged by something independent.

    python benchmarks/calibration.py [--long | --few] [--lines N] [--rows rows.jsonl] [--write]

With `--rows`, each finished line is kept in that file, and a later run goes on where this one stopped.
`--write` replaces the results in docs/studies/calibration.md. The exit status is 1 if any line is not covered.
"""

import argparse
import json
import re
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import ROOT, allowance, markdown_table
from methods import chain, lowrank, simulation
from random_lines import KINDS, LOADS, LONG, UNITS, automatic_cell, backwards, random_line

from uline.runtime.writing import replacing
from uline.solvers.base import Request

PAGE = ROOT / "docs" / "studies" / "calibration.md"
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7)
VAGUE = 0.1  # where the budget buys fewer than three levels, the error is that of the elementary bounds


class Part(NamedTuple):
    heading: str
    line: object  # makes the line of a seed, and the words that describe it
    seeds: range
    budget: float  # small, so that answers which fall short are judged too


MAIN = Part("### Results", random_line, range(3000, 3300), 0.8)
LONG_LINES = Part("### Results on long lines", partial(random_line, counts=LONG), range(5000, 5045), 10)
FEW_VARY = Part("### Results where few operations vary", automatic_cell, range(7000, 7054), 1.5)


def judged(seed, part=MAIN):
    """One line's answer beside its judge's, with errors relative to the cycle time."""
    (line, row), budget = part.line(seed), part.budget
    tol = TOLERANCES[seed % len(TOLERANCES)]
    answer = lowrank.solve(line, Request(tol, budget=budget))
    reported = answer.error / answer.cycle_time
    if chain.offer(line, 1e-11).work < budget:
        judge, truth = "full chain", chain.solve(line, Request(1e-11))
    else:
        finer = Request(min(reported, tol) / 30, budget=6 * max(answer.work, budget / 2))
        judge, truth = "reversed line, finer", lowrank.solve(backwards(line), finer)
    simulated = simulation.solve(line, Request(1e-3, budget=budget / 10))
    return row | {
        "seed": seed,
        "tol": tol,
        "reached": answer.shortfall is None,
        "reported": reported,
        "true": abs(answer.cycle_time / truth.cycle_time - 1),
        "judge": judge,
        "judge_error": truth.error / truth.cycle_time,
        "as_simulated": bool(abs(answer.cycle_time - simulated.cycle_time) <= answer.error + allowance(simulated)),
    }


def covered(row):
    """Whether the distance to the judge is within the reported error. Only the chain's proven error is allowed for."""
    return row["true"] <= row["reported"] + row["judge_error"] * (row["judge"] == "full chain")


def summary(rows):
    """The results as Markdown."""
    groups = {"All": rows}
    for key, values in (("kind", KINDS), ("load", LOADS), ("unit", UNITS)):
        groups |= {f"{key.capitalize()}: {value}": [row for row in rows if row[key] == value] for value in values}
    groups |= {f"Tolerance {tol:.0e}": [row for row in rows if row["tol"] == tol] for tol in TOLERANCES}
    groups |= {
        f"Judge: {judge}": [row for row in rows if row["judge"] == judge]
        for judge in sorted({row["judge"] for row in rows})
    }
    groups["Fell short of the tolerance"] = [row for row in rows if not row["reached"]]
    headings = ["Lines", "Count", "Covered", "Tolerance reached", "Reported / true error: least", "median"]
    table = []
    for name, group in groups.items():
        if group:
            ratios = [row["reported"] / max(row["true"], 1e-16) for row in group]
            counts = len(group), sum(map(covered, group)), sum(row["reached"] for row in group)
            table.append([name, *counts, f"{min(ratios):.1f}", f"{np.median(ratios):.0f}"])
    weak = sum(row["judge_error"] > row["reported"] / 3 for row in rows)
    vague = sum(row["reported"] > VAGUE for row in rows)
    missed = ", ".join(str(row["seed"]) for row in rows if not covered(row)) or "none"
    return (
        markdown_table(headings, table)
        + f"\n\nSeeds of the lines not covered: {missed}. On {weak} lines the judge's own error estimate was above a"
        + f" third of the reported error.\n{sum(row['as_simulated'] for row in rows)} of the {len(rows)} answers"
        + f" also agree with the simulation. {vague} reported an error above {VAGUE:.0%}, and so test little.\n"
    )


def write_section(heading, text):
    """Replace what stands under a heading of the study's page."""
    sections = re.split(r"\n(?=#+ )", PAGE.read_text(encoding="utf-8"))
    headings = [section.partition("\n")[0] for section in sections]
    sections[headings.index(heading)] = f"{heading}\n\n{text}"
    with replacing(PAGE) as scratch:
        scratch.write_text("\n".join(sections), encoding="utf-8")


def kept_rows(keys, row_of, path, key_of=lambda row: row["seed"]):
    """The row of each key, such as a seed. With a path, finished rows are kept there and not made again."""
    kept = path.read_text().split("\n")[:-1] if path and path.exists() else []
    rows = {key_of(row): row for row in map(json.loads, kept)}
    for count, key in enumerate(keys, 1):
        if key not in rows:
            rows[key] = row_of(key)
            print(f"row {count} of {len(keys)}", end="\r", file=sys.stderr)
            if path:
                with replacing(path) as scratch:
                    scratch.write_text("".join(json.dumps(row) + "\n" for row in rows.values()))
    return [rows[key] for key in keys]


def study_parser(docstring):
    """With the options that every script of the study has."""
    parser = argparse.ArgumentParser(description=docstring.splitlines()[0])
    parser.add_argument("--rows", type=Path, help="a file that keeps finished lines, one JSON object each")
    parser.add_argument("--write", action="store_true", help="replace the results in docs/studies/calibration.md")
    return parser


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--long", action="store_true", help="lines of 12 to 40 machines, in place of 2 to 8")
    parser.add_argument("--few", action="store_true", help="constant lines but for one to three operations")
    parser.add_argument("--lines", type=int, help="only the first so many")
    options = parser.parse_args()
    part = LONG_LINES if options.long else FEW_VARY if options.few else MAIN
    wanted = kept_rows(part.seeds[: options.lines], partial(judged, part=part), options.rows)
    print(results := summary(wanted))
    if options.write:
        write_section(part.heading, results)
    return int(not all(map(covered, wanted)))


if __name__ == "__main__":
    sys.exit(main())
