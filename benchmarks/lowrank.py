"""The low-rank solver on every reference case at its reach, and its growth with the machines."""

from dataclasses import replace

import numpy as np
from harness import Section, allowance, in_fresh_process, reference, reference_cases, timed
from methods import lowrank, simulation

from uline.model import Line, family
from uline.model.laws import Constant, Gamma, Uniform
from uline.solvers.base import Request

REAL_CELLS = ("cell-gamma", "cell-lognormal", "cell-weibull", "cell-constant-machines", "F(12,25)", "F(20,10)")
SLOW = ("F(20,10)", "twenty-constant-machines", "F(50,4)")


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
    cases = reference_cases("any_law") + reference_cases("hard_cells")
    rows = [measured(case) for case in cases if section.full or case["name"] not in SLOW]
    first, others = ([row for row in rows if (row["line"] in REAL_CELLS) == side] for side in (True, False))
    section.table("Real cells to seven digits", first, "Errors are relative, and times include error control.")
    section.table("The other cases, each at its own tolerance", others)
    section.table("F(8,3) with automatic machines, at tol 1e-6", list(automatic_cells()))

    cases = reference_cases("one_worker")
    chains = [measured(case) for case in cases if section.full or len(case["line"]["machines"]) <= 12]
    agreeing, slowest = sum(row["reached and agrees"] for row in chains), max(chains, key=lambda row: row["seconds"])
    section.text(
        f"Of {len(chains)} lines that the full chain has solved, {agreeing} reach 1e-7 and agree."
        f" The slowest, {slowest['line']}, takes {slowest['seconds']:.2g} s."
    )
    growth(section)


if __name__ == "__main__":
    Section.run("The low-rank solver", main)
