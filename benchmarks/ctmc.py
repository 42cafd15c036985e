"""The several-worker chain beside Storm, on a carousel and on zones of more than a million states; and its figures."""

from dataclasses import replace
from functools import partial

import storm
from harness import Section, in_fresh_process, reference, timed
from methods import ctmc

from uline.model import Carousel, Exponential, Line, Machine, Separate, family
from uline.solvers.base import Figure, Request

TOL = 1e-10


def staffed(machines, phases, staffing):
    """F(K, m), with processing shortened so that the workers and the machines are again about equally loaded."""
    shortened = [
        Machine(each.processing.scaled(1 / staffing.workers), each.operation, each.walk)
        for each in family(machines, phases).machines
    ]
    return Line(shortened, staffing)


LINES = {
    "carousel: 8 machines of 2 phases, 2 workers": (8, 2, Carousel(2)),
    "zones: 8 machines of 2 phases, 2 workers": (8, 2, Separate([[1, 2, 7, 8], [3, 4, 5, 6]])),
}
SLOW_LINES = {
    "carousel: 7 machines of 2 phases, 3 workers": (7, 2, Carousel(3)),
    "zones: 6 machines of 3 phases, 3 workers": (6, 3, Separate([[1, 6], [2, 5], [3, 4]])),
}

BENCH = Machine(0, Exponential(1), 0)
FIGURE_LINES = {
    "carousel: 6 machines of 2 phases, 2 workers": lambda: staffed(6, 2, Carousel(2)),
    "zones: 6 machines of 2 phases, 2 workers": lambda: staffed(6, 2, Separate([[1, 2, 6], [3, 4, 5]])),
    "cyclic queue: 10 stations, 10 workers": lambda: Line([BENCH] * 10, Carousel(10)),
    "tandem: 12 benches, no stock": lambda: Line([BENCH] * 12, Separate([[k] for k in range(1, 13)], 0, max_wip=0)),
}


def solve(machines, phases, staffing):
    return ctmc.solve(staffed(machines, phases, staffing), Request(TOL))


def beside_storm(name, shape):
    ours = in_fresh_process(solve, *shape, warm_up=partial(solve, 4, 2, Carousel(2)))
    answer = ours.value
    row = {
        "line": name,
        "states": answer.counts["states"],
        "seconds": ours.seconds,
        "MB": ours.peak_mb,
        "proven error": answer.error / answer.cycle_time,
    }
    if not storm.installed():
        return row
    peer = storm.solve(staffed(*shape))
    return row | {
        "Storm's states": peer.states,
        "Storm's seconds": peer.seconds,
        "Storm's MB": peer.peak_mb,
        "Storm's distance": abs(peer.cycle_time / answer.cycle_time - 1),
        "times faster": peer.seconds / ours.seconds,
        "share of memory": ours.peak_mb / peer.peak_mb,
    }


def small_line(name):
    line = reference(name)["line"]
    seconds, answer = timed(lambda: ctmc.solve(replace(line), Request(TOL)))
    return {"line": name, **answer.counts, "milliseconds": 1e3 * seconds}


def further_figures(name, make):
    seconds, answer = timed(lambda: ctmc.solve(make(), Request(TOL)))
    jobs = {
        "with the waits' distributions": lambda: ctmc.solve(make(), Request(TOL, figures={Figure.WAITS})),
        "with the slopes": lambda: ctmc.sensitivity(make(), Request(TOL)),
        "variance rate": lambda: ctmc.correlations(make(), 0, Request(TOL)),
        "with 1,024 lags": lambda: ctmc.correlations(make(), 1024, Request(TOL)),
    }
    ratios = {figure: timed(job, repeats=3).seconds / seconds for figure, job in jobs.items()}
    return {"line": name, "states": answer.counts["states"], "seconds": seconds, **ratios}


def main(section):
    lines = LINES | SLOW_LINES if section.full else LINES
    section.table(
        "Beside Storm",
        [beside_storm(name, shape) for name, shape in lines.items()],
        "uline's time includes the mean waits, and Storm's is for the cycle time alone. "
        "Errors and distances are relative.",
    )
    names = ["carousel-2-by-3", "carousel-4-by-2", "separate-4-wip-1", "carousel-6-by-2", "separate-6-by-3"]
    section.table("Small lines", map(small_line, names))
    section.table(
        "Further figures",
        [further_figures(name, make) for name, make in FIGURE_LINES.items()],
        "Seconds are for a plain solve. Each figure is computed from nothing, and its time is given in such solves.",
    )


if __name__ == "__main__":
    Section.run("Several workers, exactly", main)
