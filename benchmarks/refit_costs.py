"""Refit the coefficients in each method's cost.py to this machine.

    python benchmarks/refit_costs.py [--full] [--write] [METHOD ...]

`Timings` turn counted operations into work, and are fitted to the clock on one thread. Work is linear in each, so
running a job again with one of them raised a little shows its part. `Forecast` shapes the offer, and is then fitted to
that work. Both fits are least squares on logarithms, with a weak pull towards the present values, so that a coefficient
which the jobs cannot tell apart from another stays where it is.

`--full` adds larger lines, which some coefficients need, and takes many times as long.
`--write` puts the new values into the cost.py files. Budgets are counted in work, so that changes which method is
chosen and where it stops: run the tests and the calibration afterwards.
"""

import argparse
import re
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from harness import Section, timed
from random_lines import random_line, readings_line
from scipy.optimize import least_squares

import uline
from uline.runtime.threads import limited_to
from uline.solvers.base import Figure, Request
from uline.solvers.methods import SOLVERS

TOLS = {"bounded": (1e-10, 1e-4), "estimated": (1e-4, 1e-8), "statistical": (1e-3, 3e-5)}
LINES = 16  # for each method, evenly spaced in the logarithm of its offer
MOST_WORK = {False: 0.4, True: 4.0}  # of the offer for one of them, without and with --full
STEP = 1e-6  # by which a coefficient is raised: too little to change any decision
PULL = 0.3  # the weight of a coefficient's change, beside that of one job's miss


class Job(NamedTuple):
    run: object  # returns the work that it counted
    offer: object = None  # returns the forecast of that work, for a plain solve
    make: object = None  # the part of `run` that only makes the line, where that is to be taken off its time


def candidate_lines():
    """Makers of lines, since a law keeps what was computed from it."""
    for machines, phases in [(k, m) for m in (1, 2, 3, 9, 30) for k in (2, 3, 4, 5, 6, 8, 11, 14, 18, 21)]:
        for workers in (1, 2, 3):
            yield lambda k=machines, m=phases, j=workers: replace(uline.family(k, m), staffing=uline.Carousel(j))
    for machines in (4, 16, 64):  # few draws to a visit
        yield lambda k=machines: uline.Line([uline.Machine(uline.Lognormal(k, cv=0.2), 0.7, 0.3)] * k)
    for seed in range(40):
        yield lambda seed=seed: random_line(seed)[0]
    yield partial(readings_line, 3, 3, 1)


def jobs_for(solver, most_work):
    """Solves across the sizes that the solver takes, and for a few of them its other figures."""
    tols = TOLS[solver.provides[Figure.CYCLE_TIME]]
    asked = [(make, tol, solver.offer(make(), tol)) for make in candidate_lines() for tol in tols]
    if any(offer.is_tentative for _, _, offer in asked):  # its offers tell nothing of a line's size
        yield from readings_jobs(solver)
        return
    asked = [(make, tol, offer.work) for make, tol, offer in asked if not offer.refusal and offer.work <= most_work]
    sizes = np.log([work for _, _, work in asked])
    chosen = dict.fromkeys(int(np.abs(sizes - size).argmin()) for size in np.linspace(sizes.min(), sizes.max(), LINES))
    for place, (make, tol, _) in enumerate(asked[index] for index in chosen):
        request = Request(tol, budget=3 * most_work)
        yield Job(
            lambda make=make, request=request: solver.solve(make(), request).work,
            partial(lambda line, tol: solver.offer(line, tol).work, make(), tol),
        )
        if place % 4 == 1 and Figure.SLOPES in solver.provides:
            yield Job(lambda make=make, request=request: solver.sensitivity(make(), request)[0].work)
        if place % 4 == 2 and Figure.START_UP in solver.provides:
            yield Job(lambda make=make: solver.transient(make(), 20, Request(1e-2)).work)
    yield from EXTRA_JOBS.get(solver.name, ())
    for make in SPECIAL_LINES.get(solver.name, tuple)():
        for tol in tols:
            if not (offer := solver.offer(make(), tol)).refusal and offer.work <= most_work:
                yield Job(
                    lambda make=make, tol=tol: solver.solve(make(), Request(tol)).work,
                    lambda make=make, tol=tol: solver.offer(make(), tol).work,
                    make,
                )


def readings_jobs(solver):
    """From 500 to 600,000 states, with few and many readings, and with short and long states."""
    shapes = [(4, 4, 1), (5, 4, 1), (6, 4, 1), (12, 2, 0), (2, 30, 2, 2.0, 56), (3, 3, 2, 2.0, 56), (3, 30, 2)]
    for shape in [*shapes, (8, 4, 1, 1.0, 75), (8, 10, 0, 1.1, 71), (3, 10, 1, 2.0, 54), (20, 2, 0, 0.9)]:
        yield Job(lambda shape=shape: solver.solve(readings_line(*shape), Request(1e-10)).work)
    for shape in shapes[:3]:
        yield Job(lambda shape=shape: solver.sensitivity(readings_line(*shape), Request(1e-10))[0].work)


def counting_shifts():
    """The simulator's count of a shift's output, whose answer does not tell its work."""
    from uline.solvers.simulation import cost, population, program, shift

    rounds, counted = 10**5, population.Population(program.Program(uline.family(1, 1), 1e-3), 0, 0)
    shift.ShiftCounter(counted, 500).extend(rounds)
    return rounds * (counted.program.work_per_round(counted.copies, True) + cost.work_of_counting(counted.copies))


@cache  # making it takes longer than a small solve
def branching(phases, mean, back=0.0):
    """A phase-type time whose phases also skip ahead, and with `back` also return."""
    moves = 0.6 * np.eye(phases, k=1) + 0.2 * np.eye(phases, k=2) + back * np.eye(phases, k=-1)
    law = uline.PhaseType(np.eye(phases)[0], moves - (1 + back) * np.eye(phases))
    return law.scaled(mean / law.mean)


@cache
def tangled(phases, mean):
    """A phase-type time in which each phase leads to every other."""
    moves = np.random.default_rng(0).random((phases, phases))
    law = uline.PhaseType(np.eye(phases)[0], moves - np.diag(moves.sum(axis=1) + np.linspace(1, 2, phases)))
    return law.scaled(mean / law.mean)


def varied(machines, phases, processing=None, **fields):
    """F(K, m) with other fields of its machines, and with the `processing` made from m and each mean."""
    own = [replace(machine, **fields) for machine in uline.family(machines, phases).machines]
    if processing:
        own = [replace(machine, processing=processing(phases, machine.processing.mean)) for machine in own]
    return uline.Line(own)


def beside_a_fast_machine(phases):
    """It would take a uniformization too many terms, so the other machine's matrices are found by squaring."""
    return uline.Line(
        [uline.Machine(law, uline.Gamma(1, cv=0.4), 0.3) for law in (branching(phases, 3), uline.Exponential(1e-5))]
    )


def chain_lines():
    """Sweeps within and beyond the cache, every way of ageing, phases that are not Erlang, and slow mixing."""
    sizes = [(7, 3), (5, 9), (4, 20), (10, 2), (7, 5), (10, 3), (11, 3), (6, 13), (3, 170), (16, 1), (19, 1)]
    makers = [partial(varied, *size) for size in sizes]
    makers += [partial(varied, *size, walk=0.3, operation=0.7) for size in [(8, 3), (5, 12), (3, 60), (18, 1)]]
    makers += [partial(varied, *size, walk=uline.Gamma(0.3, cv=0.4)) for size in [(7, 3), (4, 12), (17, 1)]]
    makers += [partial(varied, *size, branching) for size in [(3, 4), (6, 4), (4, 15)]]
    makers += [
        partial(uline.family, k, m, load=load) for k, m in [(3, 30), (5, 3), (4, 9)] for load in (0.03, 0.1, 0.4)
    ]
    makers += [partial(beside_a_fast_machine, phases) for phases in (6, 15, 40, 90)]
    return makers + [lambda seed=seed: random_line(seed)[0] for seed in range(0, 240, 5)]


def sparse_lines():
    """Phases that are not Erlang, without cycles and with; many nonzeros; and constant times beside many phases."""
    cyclic, sizes = partial(branching, back=0.3), [(2, 3), (2, 12), (2, 25), (3, 3), (3, 7), (4, 2), (4, 4), (5, 2)]
    makers = [partial(varied, *size, law) for size in sizes for law in (branching, cyclic)]
    makers += [partial(varied, *size, tangled) for size in [(2, 8), (2, 25), (3, 6), (3, 10)]]
    makers += [partial(varied, *size) for size in [(7, 3), (5, 7), (3, 30), (11, 1)]]
    makers += [partial(varied, *size, operation=0.7, walk=0.3) for size in [(2, 300), (2, 800), (3, 30)]]
    failures = uline.Failures(50, uline.Erlang(2, 5))
    makers += [partial(varied, *size, failures=failures) for size in [(2, 2), (2, 10), (3, 2), (3, 4), (4, 1), (4, 2)]]
    return makers


def gap_job(method, *size, **fields):
    """It takes hundreds of laps, which tells what a call costs from what setting up does."""
    (solver,) = (solver for solver in SOLVERS if solver.name == method)
    request = Request(1e-10, figures=frozenset({Figure.GAP}))
    return Job(lambda: solver.solve(varied(*size, **fields), request).work)


EXTRA_JOBS = {
    "simulation": [Job(counting_shifts)],
    "chain": [gap_job("chain", *size) for size in [(2, 2), (2, 9), (3, 2), (3, 9), (4, 3), (5, 1), (6, 1), (8, 1)]],
    "sparse": [
        gap_job("sparse", *size, failures=uline.Failures(50, uline.Exponential(5))) for size in [(2, 1), (2, 2)]
    ],
}
SPECIAL_LINES = {"chain": chain_lines, "sparse": sparse_lines}  # for coefficients that the spread of sizes would miss


def scaled(cost, name, factors):
    """Within this block, a table of coefficients has its values multiplied by these factors."""
    table = getattr(cost, name)
    changes = {key: value * factor for (key, value), factor in zip(table._asdict().items(), factors, strict=True)}
    return patch.object(cost, name, table._replace(**changes))


def fitted(predict, truth, count):
    """The factors that bring `predict(factors)` nearest to `truth`."""

    def misses(logarithms):
        return np.r_[np.log(predict(np.exp(logarithms)) / truth), PULL * logarithms]

    return np.exp(least_squares(misses, np.zeros(count)).x)


def fit(solver, cost, most_work):
    """For each table of the method: its name, the factors, the ratios before and after, and which were measured."""
    jobs = list(jobs_for(solver, most_work))
    clocked = [timed(job.run, repeats=3, patience=0.5) for job in jobs]
    jobs, clocked = zip(*((job, run) for job, run in zip(jobs, clocked, strict=True) if run.value), strict=True)
    seconds, work = np.array(clocked).T
    seconds -= [timed(job.make, repeats=3).seconds if job.make else 0.0 for job in jobs]
    count, parts = len(cost.TIMINGS), []
    for raised in 1 + STEP * np.eye(count):
        with scaled(cost, "TIMINGS", raised):
            parts.append((np.array([job.run() for job in jobs]) - work) / STEP)
    parts = np.array(parts)

    def counted(factors):
        return work + (factors - 1) @ parts

    timings = fitted(counted, seconds, count)
    yield "TIMINGS", timings, work / seconds, counted(timings) / seconds, (parts / work).max(axis=1) > 1e-3
    if hasattr(cost, "FORECAST"):
        solves = [place for place, job in enumerate(jobs) if job.offer]

        def offers(factors):
            with scaled(cost, "FORECAST", factors):
                return np.array([jobs[place].offer() for place in solves])

        unchanged, truth = np.ones(len(cost.FORECAST)), counted(timings)[solves]
        before = offers(unchanged) / work[solves]
        with scaled(cost, "TIMINGS", timings):
            forecast = fitted(offers, truth, len(unchanged))
            after = offers(forecast) / truth
        yield "FORECAST", forecast, before, after, forecast != 1


def rewritten(source, name, values):
    """The text of a cost.py with new defaults in the class of this table."""
    start = source.index(f"class {name.capitalize()}(")
    head, rest = source[:start], source[start:]
    for key, value in values.items():
        rest = re.sub(
            rf"(?m)^(    {key}: float = )[^#\n]*?(  #|$)", rf"\g<1>{float(f'{value:.2g}')!r}\2", rest, count=1
        )
    return head + rest


def refittable():
    """Each method whose cost.py has a table of timings, with that module."""
    for solver in SOLVERS:
        module = f"{type(solver).__module__.rpartition('.')[0]}.cost"
        if find_spec(module) and hasattr(cost := import_module(module), "TIMINGS"):
            yield solver, cost


def main(section):
    rows, coefficients = [], []
    for solver, cost in refittable():
        if solver.name not in (section.options.methods or [solver.name]):
            continue
        with limited_to(1):
            tables = list(fit(solver, cost, MOST_WORK[section.full]))
        for name, factors, before, after, measured in tables:
            ratio = "work / seconds" if name == "TIMINGS" else "offer / work"
            spans = [
                f"{np.median(ratios):.2g} ({ratios.min():.2g} to {ratios.max():.2g})" for ratios in (before, after)
            ]
            rows.append(
                {"method": solver.name, "ratio": ratio, "jobs": len(before), "now": spans[0], "refitted": spans[1]}
            )
            old = getattr(cost, name)._asdict()
            new = {key: old[key] * factor for key, factor, seen in zip(old, factors, measured, strict=True) if seen}
            for key, value in old.items():
                found = f"{new[key]:.2g}" if key in new else "no job depends on it"
                coefficients.append(f"{solver.name} {name}.{key}: {value:.2g}, refitted {found}")
            if section.options.write:
                path = Path(cost.__file__)
                path.write_text(rewritten(path.read_text(encoding="utf-8"), name, new), encoding="utf-8")
    print(*coefficients, sep="\n", end="\n\n")
    section.table(
        "Counted work against the clock, and offers against counted work",
        rows,
        "Each cell is the median and the range, on one thread. *Now* is with the coefficients in each method's "
        "`cost.py`. *Refitted* is on the same jobs, with those that "
        "`python benchmarks/refit_costs.py --write` would put there.",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("methods", nargs="*", metavar="METHOD", help="refit only these (default: all)")
    parser.add_argument("--write", action="store_true", help="put the new values into each method's cost.py")
    Section.run("The unit of work", main, parser)
