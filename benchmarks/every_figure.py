"""Does every figure of `lowrank` and `simulation` lie within its stated error? Random lines with exact judges.

    python benchmarks/every_figure.py [--method M] [--first SEED] [--lines N] [--rows rows.jsonl] [--write]

With `--rows`, each finished line is kept in that file, and a later run goes on where this one stopped.
`--write` replaces the results in docs/studies/calibration.md. The exit status is 1 if any figure is not covered.
"""

import sys
import warnings
from contextlib import suppress
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from calibration import kept_rows, study_parser, write_section
from figure_errors import Check, of_slopes, of_solution, of_start_up
from harness import markdown_table
from judged_lines import JUDGE_BUDGET, KINDS, judged_line
from methods import GAP, SD, lowrank, simulation

from uline import LimitError, Line
from uline.solvers.base import Figure, Laps, Request, Slopes, Solution

FIRST_SEED, LINES = 20_000, 660  # the rules for the errors were set on seeds below these
TOLERANCES = {lowrank: (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7), simulation: (1e-3, 3e-4, 3e-5)}
BUDGETS = {lowrank: 4.0, simulation: 1.5}  # small, so that answers which fall short are judged too
CYCLES = 6  # of start-up
FIGURES = (
    *("cycle time", "mean waits", "chances of a wait", "quantiles of the waits", "sd"),
    *("takt probability", "lead time", "slopes", "start-up"),
)


class Case(NamedTuple):
    """A line, and all that its judge knows of it."""

    seed: int
    line: Line
    kind: str
    truth: Solution
    slopes: Slopes | None
    start_up: Laps | None


def case(seed):
    line, kind, judge, truth = judged_line(seed)
    request, slopes, start_up = Request(1e-10, 2 * JUDGE_BUDGET), None, None
    if Figure.SLOPES in judge.provides:
        with suppress(LimitError):
            slopes = judge.sensitivity(line, request)[1]
    if Figure.START_UP in judge.provides:
        with suppress(LimitError):
            start_up = judge.transient(line, CYCLES, request)
    return Case(seed, line, kind, truth, slopes, start_up)


def checks(solver, known):
    """The solver's figures against the truth, by name. One that it declares and leaves to another method is None."""
    line, truth, tolerances = known.line, known.truth, TOLERANCES[solver]
    request = Request(tolerances[known.seed % len(tolerances)], BUDGETS[solver], known.seed, SD | GAP | {Figure.WAITS})
    takt = truth.gap and float(truth.gap.ppf(0.7))  # on an atom, if the gap has any
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of quantiles beyond a sample, which are judged all the same
        found = of_solution(line, solver.solve(line, request), truth, takt)
    if truth.cycle_time_sd is not None:
        found.setdefault("sd", None)
    if known.slopes:
        found["slopes"] = of_slopes(solver.sensitivity(line, request)[1], known.slopes)
    if known.start_up:
        found["start-up"] = of_start_up(solver.transient(line, CYCLES, request), known.start_up)
    return found


def summary(rows):
    """One method's results as Markdown: by figure, and by kind of line."""

    def table(heading, groups):
        headings = [heading, "Judged", "Covered", "Error 1% or less", "Greatest true / allowed error"]
        lines = []
        for name, group in groups.items():
            given = [Check(*one) for one in group if one]
            if group:
                covered, useful = len(group) - sum(not one.covered for one in given), sum(one.useful for one in given)
                greatest = max((one.overshoot for one in given), default=0)
                lines.append([name, len(group), covered, f"{useful / len(group):.0%}", f"{greatest:.2f}"])
        return markdown_table(headings, lines)

    by_figure = {name: [row["checks"][name] for row in rows if name in row["checks"]] for name in FIGURES}
    by_kind = {kind: [one for row in rows if row["kind"] == kind for one in row["checks"].values()] for kind in KINDS}
    all_useful = np.mean([all(one and Check(*one).useful for one in row["checks"].values()) for row in rows])
    missed = ", ".join(str(row["seed"]) for row in rows if not is_covered(row)) or "none"
    return (
        f"{table('Figure', by_figure)}\n\n{table('All figures, by kind of line', by_kind)}\n\n"
        f"Of {len(rows)} lines, {all_useful:.0%} have every figure to 1%. Seeds with a figure not covered: {missed}.\n"
    )


def is_covered(row):
    return all(Check(*one).covered for one in row["checks"].values() if one)


def main():
    solvers = {solver.name: solver for solver in TOLERANCES}
    parser = study_parser(__doc__)
    parser.add_argument("--method", choices=solvers, help="one of the two (default: both)")
    parser.add_argument("--first", type=int, default=FIRST_SEED, help="the first seed (default: %(default)s)")
    parser.add_argument("--lines", type=int, default=LINES, help="how many (default: %(default)s)")
    options = parser.parse_args()
    names, seeds = [options.method] if options.method else solvers, range(options.first, options.first + options.lines)
    judged = lru_cache(maxsize=1)(case)  # both methods meet a line in turn

    def row_of(key):
        name, seed = key
        known = judged(seed)
        found = {} if solvers[name].offer(known.line, 1e-2).refusal else checks(solvers[name], known)
        return {"method": name, "seed": seed, "kind": known.kind, "checks": found}

    keys = [(name, seed) for seed in seeds for name in names]
    rows = kept_rows(keys, row_of, options.rows, itemgetter("method", "seed"))
    for name in names:
        print(name, results := summary([row for row in rows if row["method"] == name and row["checks"]]), sep="\n")
        if options.write:
            write_section(f"### Every figure of `{name}`", results)
    return int(not all(map(is_covered, rows)))


if __name__ == "__main__":
    sys.exit(main())
