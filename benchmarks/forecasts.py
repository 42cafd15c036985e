"""Is the forecast by which `auto` chooses near the time that its choice then takes? On the calibration study's lines.

    python benchmarks/forecasts.py [--rows rows.jsonl] [--write]

`--rows` and `--write` are as in calibration.py. Run it with nothing else on the machine.
"""

import time

import numpy as np
from calibration import LONG_LINES, MAIN, TOLERANCES, kept_rows, study_parser, write_section
from harness import markdown_table, provenance

from uline.runtime.threads import limited_to
from uline.solvers.base import Request
from uline.solvers.methods import SOLVERS
from uline.solvers.ranking import candidates

NEAR = 3  # the factor within which a forecast counts as right
BUDGETS = {MAIN: 3.0, LONG_LINES: 10.0}  # within which `auto` chooses a method, and the tolerance that it expects


def forecast_and_truth(seed):
    part = MAIN if seed in MAIN.seeds else LONG_LINES
    request = Request(TOLERANCES[seed % len(TOLERANCES)], budget=BUDGETS[part])
    chosen = next(one for one in candidates(part.line(seed)[0], request, SOLVERS) if not one.is_tentative)
    asked = Request(min(chosen.reach, 0.1), budget=max(2 * NEAR * chosen.work, 1))  # enough to show a miss
    for _ in range(2):  # a quick solve is timed again, since the first may have loaded a kernel
        line, start = part.line(seed)[0], time.perf_counter()
        with limited_to(1):
            answer = chosen.solver.solve(line, asked)
        if (seconds := time.perf_counter() - start) > 1:
            break
    row = {"seed": seed, "method": chosen.solver.name, "forecast": chosen.work, "seconds": seconds}
    return row | {"reached": answer.error <= asked.tol * answer.cycle_time, "long": part is LONG_LINES}


def is_near(row):
    return row["reached"] and 1 / NEAR <= row["forecast"] / row["seconds"] <= NEAR


def summary(rows):
    """The results as Markdown."""
    groups = {"All": rows}
    for name, long in (("2 to 8 machines", False), ("12 to 40 machines", True)):
        groups[name] = [row for row in rows if row["long"] == long]
    for method in sorted({row["method"] for row in rows}):
        groups[f"Chosen: `{method}`"] = [row for row in rows if row["method"] == method]
    headings, table = ["Lines", "Count", f"Within {NEAR} times", "Forecast / seconds: 10%", "median", "90%"], []
    for name, group in groups.items():
        ratios = np.quantile([row["forecast"] / row["seconds"] for row in group], [0.1, 0.5, 0.9])
        table.append([name, len(group), sum(map(is_near, group)), *(f"{ratio:.2f}" for ratio in ratios)])
    return markdown_table(headings, table) + "\n"


def main():
    options = study_parser(__doc__).parse_args()
    print(results := summary(kept_rows([*MAIN.seeds, *LONG_LINES.seeds], forecast_and_truth, options.rows)))
    if options.write:
        write_section("### Forecasts against the clock", f"{results}\n{provenance('python benchmarks/forecasts.py')}\n")


if __name__ == "__main__":
    main()
