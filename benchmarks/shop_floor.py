"""Product mixes, periodic work and the like: what they cost, and whether the errors hold over long periods."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from differential import floor_line
from figure_errors import check, of_slopes, of_solution, of_start_up
from floor_lines import counted_cell, of_known_pace
from harness import Section, reference, timed
from methods import simulation
from simulation import covered_cells, misses

import uline
from uline.runtime.threads import cores, limited_to
from uline.solvers import selection
from uline.solvers.base import Figure, Request
from uline.solvers.simulation.population import Population
from uline.solvers.simulation.program import Program

CASES = (
    *("sequence-AAB-random-operations", "random-mix", "sequence-AB-zones", "sequence-AAB-carousel", "tool-changes"),
    *("tool-changes-breakdowns-scrap", "breakdowns", "two-zones-backwards", "open-zones-one-place"),
)
COPIES, ROUNDS, TURNS = 4096, 100, 15
RUNS = {False: 20, True: 100}  # a run on the longest batches takes seconds
LINES = {False: 100, True: 600}
TOLS = (1e-3, 1e-4)


def plain(line):
    """With one product, no periodic work or failures, no ceiling, and zones in the order of the machines."""
    machines = [replace(each, products=None, changeover=0, periodic=(), failures=None) for each in line.machines]
    staffing = line.staffing
    if isinstance(staffing, uline.Separate):
        staffing = uline.Separate([sorted(zone) for zone in staffing.zones], synchronised=not line.has_one_gate)
    return replace(line, machines=machines, mix=None, staffing=staffing)


def many_products(count):
    """Every operation has a law of its own for each product."""
    line, names = plain(reference("random-mix")["line"]), [f"P{number}" for number in range(count)]
    times = {name: {"operation": uline.Lognormal(5 + number / 10, cv=0.2)} for number, name in enumerate(names)}
    return replace(line, machines=[replace(each, products=times) for each in line.machines], mix=uline.Mix(names))


def time_per_visit():
    """Each line takes turns with its plain twin, so that a change in the machine's load meets both."""
    lines = {name: reference(name)["line"] for name in CASES} | {"20 products": many_products(20)}
    for name, line in lines.items():
        populations = [Population(Program(each, 1e-5), 0, 0, COPIES) for each in (line, plain(line))]
        seconds = np.zeros((TURNS, 2))
        for turn, which in np.ndindex(seconds.shape):
            start = time.perf_counter()
            populations[which].skip(ROUNDS)
            seconds[turn, which] = time.perf_counter() - start
        own, of_plain = 1e9 * seconds.min(axis=0) / (COPIES * ROUNDS * len(line))
        yield {"line": name, "ns a visit": own, "plain line: ns a visit": of_plain, "times as long": own / of_plain}


def long_periods():
    zones = uline.Separate([[1, 2, 6], [3, 4, 5]], max_wip=2)
    for periods in ((50, 12, 200), (50, 121, 17), (500, 121, 17)):
        for name, staffing in (("one worker", None), ("zones with a max_wip", zones)):
            line = counted_cell(periods, (70, 240, 20), staffing=staffing)
            seconds = timed(partial(uline.solve, line, "constant")).seconds
            yield {"period": int(np.lcm.reduce(periods)), "staffing": name, "seconds": seconds}


def coverage(pool, runs):
    for name, (line, truth) in of_known_pace().items():
        row = {"line": name}
        for tol in TOLS:
            row |= covered_cells(f"tol {tol:g}", *misses(pool, line, truth, tol, runs))
        yield row


def figure_checks(seed):
    """The simulator's figures on a seeded line, each against the first exact method that gives it."""
    line, checks = replace(floor_line(seed), shift=500), {}
    request = Request(1e-3, 1.5, seed, frozenset({Figure.WAITS, Figure.SD, Figure.GAP}))
    exact = replace(request, tol=1e-9)

    def judged(figure, answer):
        for judge in selection.providers(figure, at_least="bounded"):
            offer = judge.offer(line, exact.tol)
            if not offer.refusal and offer.work <= 1 and figure in judge.provides_for(line):
                with suppress(uline.LimitError):
                    return answer(judge, exact), answer(simulation, request)
        return None

    with limited_to(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of quantiles beyond a sample, which are judged all the same
        if pair := judged(Figure.CYCLE_TIME, lambda solver, asked: solver.solve(line, asked)):
            checks |= of_solution(line, *pair[::-1], takt=pair[0].gap and float(pair[0].gap.ppf(0.7)))
        if pair := judged(Figure.SLOPES, lambda solver, asked: solver.sensitivity(line, asked)[1]):
            checks["slopes"] = of_slopes(*pair[::-1])
        if pair := judged(Figure.START_UP, lambda solver, asked: solver.transient(line, 8, asked)):
            checks["start-up"] = of_start_up(*pair[::-1])
        if pair := judged(Figure.SHIFT_OUTPUT, lambda solver, asked: solver.shift_output(line, asked)):
            truth, found = pair
            checks["a shift's output"] = check(
                found.accuracy, found.sf(truth.values) - truth.sf(truth.values), found.error, 0
            )
    return checks


def every_figure(pool, lines):
    rows = list(pool.map(figure_checks, range(lines), chunksize=5))
    for name in dict.fromkeys(name for row in rows for name in row):
        own = [row[name] for row in rows if name in row]
        yield {
            "figure": name,
            "judged": len(own),
            "covered": sum(each.covered for each in own),
            "error 1% or less, %": 100 * np.mean([each.useful for each in own]),
            "greatest true / allowed error": max(each.overshoot for each in own),
        }


def main(section):
    section.table(
        "The simulator's time for a visit, on one thread",
        time_per_visit(),
        f"The least of {TURNS} runs of {COPIES:,} copies. The plain line has the first product's times, no periodic "
        "work, failures or max_wip, and its zones in ascending order. Open zones are closed by synchronising them.",
    )
    section.table("Six machines with constant times and three counts, solved exactly", long_periods())
    with ProcessPoolExecutor(cores()) as pool:
        section.table(
            f"Coverage of the simulator's intervals over {RUNS[section.full]} seeds",
            coverage(pool, RUNS[section.full]),
            "Against exact cycle times. The worst miss is in units of its error.",
        )
        section.table(
            f"Every figure of the simulator, on {LINES[section.full]} seeded lines",
            every_figure(pool, LINES[section.full]),
            "The lines are those of the differential run, where an exact method judges them. A figure is allowed 2.5 "
            "times its error. Their times are whole numbers, so many have ties, and with those wide errors.",
        )


if __name__ == "__main__":
    Section.run("Products, periodic work and ceilings", main)
