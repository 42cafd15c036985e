"""The simulator: its time to an equal error beside SimPy's, how often its 95% intervals hold, and its bias."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from importlib import util

import numpy as np
from harness import Section, reference, timed
from methods import simulation
from simpy_line import simpy_cycle_time

from uline.model import Constant, Exponential, Gamma, Line, Lognormal, Machine, Mixture, Separate
from uline.runtime.threads import cores, limited_to
from uline.solvers.base import Request

CELLS = (
    *("zones-automatic", "zones-stopwatch", "zones-varying", "zones-jams"),
    *("carousel-automatic", "carousel-varying", "carousel-jams", "one-worker-jams-stopwatch"),
)
EXACTLY_KNOWN = ("cell-gamma", "cell-lognormal", "cell-stopwatch", "cell-one-jam", "machine-bound-balanced")
OUT_OF_REACH = 1e-12  # a tolerance that makes a run use all its work
CELL_WORK, THREADS_WORK = 2.0, 8.0
SIMPY_PRODUCTS = 60_000
RUNS = {False: 200, True: 1000}  # of each line at its loose tolerance, without and with --full; half at the tight
TIGHT_WORK = 0.08  # the tight tolerance of a line is what this reaches: thousands of copies, on all but the slowest
BIAS_RUNS, BIAS_TOL = 4, 1e-6


def solved(name, work):
    return simulation.solve(reference(name)["line"], Request(OUT_OF_REACH, work))


def speed():
    solved(CELLS[0], 0.1)
    for name in CELLS:
        case = reference(name)
        with limited_to(1):
            seconds, answer = timed(partial(solved, name, CELL_WORK), warm_up=False, repeats=1)
        visits = (answer.counts["products"] + answer.counts["warm_up"]) * len(case["line"])
        row = {"cell": name, "seconds": seconds, "relative error": answer.error / answer.cycle_time}
        row["ns a visit"] = 1e9 * seconds / visits
        if util.find_spec("simpy"):
            peer = timed(partial(simpy_cycle_time, case["line"], SIMPY_PRODUCTS), warm_up=False, repeats=1)
            cycle_time, error = peer.value
            assert abs(cycle_time - answer.cycle_time) < 2.5 * error, "SimPy's model is of another line"
            row["SimPy: ns a visit"] = 1e9 * peer.seconds / (SIMPY_PRODUCTS * len(case["line"]))
            row["SimPy: times as long"] = float(f"{peer.seconds * error**2 / (seconds * answer.error**2):.2g}")
        yield row


def threads():
    """The two counts take turns, so that a change in the machine's load meets both."""
    seconds = {count: [] for count in sorted({1, cores()})}
    for _ in range(3):
        for count, times in seconds.items():
            with limited_to(count):
                times.append(timed(partial(solved, "zones-varying", THREADS_WORK), warm_up=False, repeats=1).seconds)
    for count, times in seconds.items():
        yield {"threads": count, "seconds": min(times), "times one thread's speed": min(seconds[1]) / min(times)}


def known(name):
    case = reference(name)
    return case["line"], case["cycle_time"]


def one_machine(processing, walk):
    """With one machine, c = E S + E max(I, R)."""
    return Line([Machine(processing, Gamma(2, cv=0.3), walk)]), 2 + walk + float(processing.excess(walk))


def tied_zones():
    """Two equal zones that may run ahead of each other: the pace of either alone is the line's."""
    line, cycle_time = known("unequal-4")
    return Line(
        [replace(each, name=None) for each in line.machines * 2], Separate([[1, 2, 3, 4], [5, 6, 7, 8]])
    ), cycle_time


def study_lines(full):
    """Each line with its exact cycle time, and a loose tolerance."""
    lines = {
        "cell-gamma": (*known("cell-gamma"), 1e-3),
        "carousel-4-by-2": (*known("carousel-4-by-2"), 2e-3),
        "separate-4-wip-1": (*known("separate-4-wip-1"), 2e-3),
        "cell-one-jam": (*known("cell-one-jam"), 2e-3),
    }
    if full:
        rare = Mixture([Gamma(8, cv=0.2), Exponential(2000)], [1, 1e-4])
        never = Mixture([Constant(8), Constant(1e4)], [1, 1e-6])
        lines |= {
            "cell-lognormal": (*known("cell-lognormal"), 1e-3),
            "cell-cv-2": (*known("cell-cv-2"), 4e-3),
            "machine-bound-balanced": (*known("machine-bound-balanced"), 1e-3),
            "cell-jams-constant-worker": (*known("cell-jams-constant-worker"), 2e-3),
            "F(20,10)": (*known("F(20,10)"), 2e-3),
            "cell-rare-waits": (*known("cell-rare-waits"), 1e-3),
            "a jam in 10,000 cycles": (*one_machine(rare, 8), 1e-2),
            "a jam in a million cycles": (*one_machine(never, 9), 1e-2),
            "lognormal with cv 5": (*one_machine(Lognormal(8, cv=5), 8), 1e-2),
            "two tied zones, open": (*tied_zones(), 3e-3),
        }
    return lines


def solved_alone(line, tol, seed):
    with limited_to(1):
        answer = simulation.solve(line, Request(tol, seed=seed))
    return answer.cycle_time, answer.error


def misses(pool, line, truth, tol, runs):
    """Each seed's distance from the truth, and its reported error."""
    found = np.array(list(pool.map(partial(solved_alone, line, tol), range(runs), chunksize=1 + runs // 50)))
    return found[:, 0] - truth, found[:, 1]


def covered_cells(label, distances, errors):
    """The two cells of a table that tell how often the errors held, and by how much the worst did not."""
    ratios = np.abs(distances) / errors
    return {f"{label}: covered, %": 100 * np.mean(ratios <= 1), f"{label}: worst": ratios.max()}


def coverage(pool, full):
    for name, (line, truth, loose) in study_lines(full).items():
        pilot = simulation.solve(line, Request(OUT_OF_REACH, TIGHT_WORK, seed=RUNS[True]))
        row = {"line": name}
        tight = float(f"{1.3 * pilot.error / truth:.1g}")
        for kind, tol, runs in (("loose", loose, RUNS[full]), ("tight", tight, RUNS[full] // 2)):
            row |= {f"{kind} tol": tol} | covered_cells(kind, *misses(pool, line, truth, tol, runs))
        yield row


def bias(pool):
    for name in EXACTLY_KNOWN:
        line, truth = known(name)
        distances, errors = misses(pool, line, truth, BIAS_TOL, BIAS_RUNS)
        error = float(np.sqrt(errors @ errors)) / BIAS_RUNS
        yield {"line": name, "mean relative distance": distances.mean() / truth, "its 95% error": error / truth}


def main(section):
    section.table(
        "Factory cells of 12 machines, on one thread",
        speed(),
        "uline's time includes its tables, its waits and its error. A visit is one operation at one machine. "
        "The time to an equal error is error² × seconds. SimPy draws its times in blocks from NumPy, and takes its "
        "error from batch means.",
    )
    section.table("Threads, on zones-varying", threads())
    with ProcessPoolExecutor(cores()) as pool:
        section.table(
            f"Coverage over {RUNS[section.full]:,} seeds at a loose tolerance, and half as many at a tight one",
            coverage(pool, section.full),
            "The worst miss is in units of its error. Intervals are wider on purpose where events are too rare to be "
            "sampled, and at ties.",
        )
        if section.full:
            note = f"The mean of {BIAS_RUNS} runs to {BIAS_TOL:g}, against an answer of another method."
            section.table("Bias", bias(pool), note)


if __name__ == "__main__":
    Section.run("Simulation", main)
