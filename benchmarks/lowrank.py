"""The low-rank solver on every reference case at its reach, beside a yardstick, and its growth with the machines.

`--yardstick` names a program with a function ``solve(machines)`` that takes a line file's list of machines:
a low-rank prototype of fixed sizes, with no error control. Without it, or ULINE_YARDSTICK, the ratios are left out.
"""

import argparse
import json
import os
import runpy
import sys
from dataclasses import replace

import numpy as np
from harness import ROOT, Section, allowance, in_fresh_process, reference, timed
from methods import lowrank, simulation

from uline.model import Line, family
from uline.model.laws import Constant, Gamma, Uniform
from uline.runtime.threads import one_blas_thread
from uline.solvers.base import Request

SIDE_BY_SIDE = ("cell-gamma", "cell-lognormal", "cell-weibull", "cell-constant-machines", "F(12,25)", "F(20,10)")
SLOW = ("F(20,10)", "twenty-constant-machines", "F(50,4)")


def stored(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text(encoding="utf-8"))["cases"]


def warm_up():
    lowrank.solve(family(3, 2), Request(1e-4))


def measured(case):
    """The row of one case."""
    tol, truth = case.get("reach", 1e-7), case["cycle_time"]
    seconds, answer = timed(
        lambda: lowrank.solve(reference(case["name"])["line"], Request(tol)), warm_up=False, patience=0.7
    )
    distance = abs(answer.cycle_time - truth)
    return {
        "line": case["name"],
        "tol": tol,
        "seconds": seconds,
        "reported error": answer.error / truth,
        "from reference": distance / truth,
        "reached and agrees": answer.shortfall is None and distance <= answer.error + case["tolerance"] * truth,
        "rank": answer.counts["rank"],
    }


def automatic_cells():
    """F(8,3) with other laws of the same means."""

    def changed(processing=Constant, varying=range(8)):
        machines = [replace(own, processing=processing(own.processing.mean)) for own in family(8, 3).machines]
        if len(varying) < len(machines):
            machines = [replace(own, walk=own.walk.mean, operation=own.operation.mean) for own in machines]
            for k in varying:
                machines[k] = replace(machines[k], operation=Gamma(machines[k].operation.mean, cv=0.3))
        return Line(machines)

    lines = {
        "constant processing": changed,
        "processing uniform within 50%": lambda: changed(lambda mean: Uniform(mean / 2, 1.5 * mean)),
        "all constant but two gamma operations": lambda: changed(varying=(1, 5)),
    }
    for name, make in lines.items():
        seconds, answer = timed(lambda make=make: lowrank.solve(make(), Request(1e-6)), warm_up=False, patience=0.7)
        error = answer.error / answer.cycle_time
        yield {"line": name, "seconds": seconds, "reported error": error, "rank": answer.counts["rank"]}


def yardstick_seconds(path, cases):
    if not path:
        return {}
    sys.dont_write_bytecode = True
    solve = runpy.run_path(path)["solve"]
    with one_blas_thread():  # its quickest setting too
        solve(stored("any_law")[1]["line"]["machines"])
        return {
            case["name"]: timed(lambda case=case: solve(case["line"]["machines"]), warm_up=False).seconds
            for case in cases
        }


def solve_family(machines):
    answer = lowrank.solve(family(machines, 4), Request(1e-5))
    return answer.cycle_time, answer.error, answer.counts["rank"]


def growth(section):
    from matplotlib.figure import Figure

    rows = []
    for machines in (5, 10, 20, 30, *(50, 100) * section.full):
        seconds, peak, (value, error, rank) = in_fresh_process(solve_family, machines, warm_up=warm_up, timeout=3600)
        simulated = simulation.solve(family(machines, 4), Request(1e-4))
        rows.append(
            {
                "machines": machines,
                "seconds": seconds,
                "peak MB": peak,
                "reported error": error / value,
                "rank": rank,
                "agrees with a simulation at 1e-4": abs(value - simulated.cycle_time) <= error + allowance(simulated),
            }
        )
    counts, seconds = (np.array([row[key] for row in rows]) for key in ("machines", "seconds"))
    power = np.polyfit(np.log(counts), np.log(seconds), 1)[0]
    section.table("F(K, 4) at tol 1e-5", rows, f"The time grows as K to the power {power:.1f}, by least squares.")
    figure = Figure(figsize=(5, 3.4))
    axes = figure.add_subplot(xlabel="machines, K", ylabel="seconds")
    axes.loglog(counts, seconds, "o-", label="lowrank")
    axes.loglog(counts, seconds[0] * (counts / counts[0]) ** 3, ":", color="grey", label="K³")
    axes.set_xticks(counts, map(str, counts))
    axes.set_xticks([], minor=True)
    axes.legend()
    section.plot("machines", figure, "Time against the number of machines")


def main(section):
    warm_up()
    cases = [case for case in stored("any_law") + stored("hard_cells") if section.full or case["name"] not in SLOW]
    paired = [case for case in cases if case["name"] in SIDE_BY_SIDE]
    peer, rows = yardstick_seconds(section.options.yardstick, paired), [measured(case) for case in cases]
    first, others = ([row for row in rows if (row["line"] in SIDE_BY_SIDE) == side] for side in (True, False))
    if peer:
        first = [
            row | {"yardstick s": peer[row["line"]], "times faster": peer[row["line"]] / row["seconds"]}
            for row in first
        ]
        others = [row | {"over yardstick on cell-gamma": row["seconds"] / peer["cell-gamma"]} for row in others]
    note = "Errors are relative, and times include error control."
    if peer:
        note += " The yardstick is a NumPy prototype of the method at fixed sizes, which has none."
    section.table("Real cells to seven digits", first, note)
    section.table("The other cases, each at its own tolerance", others)
    section.table("F(8,3) with automatic machines, at tol 1e-6", list(automatic_cells()))

    chains = [measured(case) for case in stored("one_worker") if section.full or len(case["line"]["machines"]) <= 12]
    agreeing, slowest = sum(row["reached and agrees"] for row in chains), max(chains, key=lambda row: row["seconds"])
    section.text(
        f"Of {len(chains)} lines that the full chain has solved, {agreeing} reach 1e-7 and agree."
        f" The slowest, {slowest['line']}, takes {slowest['seconds']:.2g} s."
    )
    growth(section)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--yardstick", default=os.environ.get("ULINE_YARDSTICK"), metavar="PATH")
    Section.run("The low-rank solver", main, parser)
