"""The full chain of a one-worker line: against Storm and SciPy, its growth, and its kernels against the memory."""

import math
import os
import tempfile
import time
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import storm
from harness import Section, in_fresh_process, reference, timed
from methods import GAP, SD, chain

import uline
from uline.solvers.base import Request

TOL = 1e-10


def solve(machines, phases, method="chain", tol=TOL):
    return uline.solve(uline.family(machines, phases), method=method, tol=tol)


def warm_up():
    """Loads the kernels of both forms, and those of the sweeps."""
    solve(3, 2)
    solve(8, 3)
    solve(6, 1)


def summary(machines, phases, method="chain"):
    result = solve(machines, phases, method)
    return result.cycle_time, result.error, dict(result.counts)


def off(value, machines, phases):
    """The relative distance from the reference value."""
    return abs(value / reference(f"F({machines},{phases})")["cycle_time"] - 1)


def against_storm(full):
    for size in [(8, 3), (5, 9), (16, 1), *[(9, 3)] * full]:
        method = "auto" if size == (9, 3) else "chain"
        seconds, result = timed(partial(solve, *size, method))
        row = {
            "line": result.line.name,
            "method": method if method == result.method else f"{method}: {result.method}",
            "seconds": seconds,
            "MB": in_fresh_process(summary, *size, method).peak_mb,
            "stated error": result.error / result.cycle_time,
            "off by": off(result.cycle_time, *size),
        }
        if storm.installed():
            peer = storm.solve(result.line)
            row |= {"Storm s": peer.seconds, "Storm MB": peer.peak_mb, "Storm off by": off(peer.cycle_time, *size)}
            row |= {"times faster": peer.seconds / seconds}
        yield row


def by_scipy(machines, phases):
    """The stationary vector by GMRES on the product of the explicit matrices. Also the seconds that GMRES took."""
    from scipy.sparse.linalg import LinearOperator, gmres

    explicit = uline.embedded_chain(uline.family(machines, phases))
    steps, lengths = [explicit.csr(stage).T for stage in range(machines)], explicit.lap_times(0)
    start, size = time.perf_counter(), len(lengths)

    def balance(state):
        image = state
        for step in steps:
            image = step @ image
        return state - image + state.sum() / size

    state, failure = gmres(LinearOperator((size, size), balance, dtype=float), np.full(size, 1 / size), rtol=TOL)
    if failure:
        raise RuntimeError("GMRES did not converge")
    return float(state @ lengths), time.perf_counter() - start


def against_scipy(full):
    for size in [(6, 3), (4, 9), (12, 1), *[(8, 3), (5, 9)] * full]:
        seconds, result = timed(partial(solve, *size))
        peer = in_fresh_process(by_scipy, *size, warm_up=partial(by_scipy, 2, 2))
        cycle_time, solving = peer.value
        yield {
            "line": result.line.name,
            "chain s": seconds,
            "matrices s": peer.seconds - solving,
            "GMRES s": solving,
            "SciPy MB": peer.peak_mb,
            "SciPy off by": off(cycle_time, *size),
            "times faster": peer.seconds / seconds,
            "than GMRES alone": solving / seconds,
        }


def largest(full):
    for size in [(10, 3), (20, 1), *[(12, 3), (5, 25), (26, 1)] * full]:
        run = in_fresh_process(summary, *size, warm_up=warm_up, timeout=1200)
        cycle_time, error, counts = run.value
        row = {"line": "F({},{})".format(*size), "states": counts["states"], "laps": counts["laps"]}
        yield row | {"seconds": run.seconds, "MB": run.peak_mb, "stated error": error / cycle_time}


def other_jobs():
    def base():
        return uline.family(8, 3)

    def lognormal():
        operation = uline.Lognormal(0.7, cv=0.3)
        return uline.Line([replace(machine, operation=operation, walk=0.3) for machine in base().machines])

    request = Request(TOL)
    jobs = {
        "F(8,3)": lambda: chain.solve(base(), request),
        "with lognormal operations and constant walks": lambda: chain.solve(lognormal(), request),
        "with the sd of the gap": lambda: chain.solve(base(), replace(request, figures=SD)),
        "with the distribution of the gap": lambda: chain.solve(base(), replace(request, figures=GAP)),
        "with every slope": lambda: chain.sensitivity(base(), request),
        "F(4,3)": lambda: chain.solve(uline.family(4, 3), request),
    }
    seconds = {name: timed(job, patience=1).seconds for name, job in jobs.items()}
    return [{"job": name, "seconds": own, "times F(8,3)": own / seconds["F(8,3)"]} for name, own in seconds.items()]


def compiling():
    sizes = {"Erlang processing": (3, 2), "the same by sweeps, F(8,3)": (8, 3), "exponential processing": (6, 1)}
    for name, size in sizes.items():
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            first, second = (in_fresh_process(summary, *size).seconds for _ in range(2))
        yield {"kernels for": name, "first run s": first, "second run s": second}


def growth():
    from matplotlib.figure import Figure

    def seconds(machines, phases, tol=TOL):
        return timed(partial(solve, machines, phases, tol=tol), warm_up=False, repeats=3, patience=0.2).seconds

    curves = {
        "machines": {
            "F(K,3)": {k: seconds(k, 3) for k in range(2, 11)},
            "F(K,1)": {k: seconds(k, 1) for k in range(2, 21, 2)},
        },
        "phases": {
            "F(3,m)": {m: seconds(3, m) for m in (1, 2, 4, 9, 16, 25, 50, 100)},
            "F(5,m)": {m: seconds(5, m) for m in (1, 2, 4, 9, 14)},
        },
        "digits": {
            "F(8,3)": {digits: seconds(8, 3, 10.0**-digits) for digits in range(2, 12)},
            "F(16,1)": {digits: seconds(16, 1, 10.0**-digits) for digits in range(2, 11)},
        },
    }
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    for axes, (label, lines) in zip(figure.subplots(1, 3), curves.items(), strict=True):
        for name, points in lines.items():
            axes.plot(list(points), list(points.values()), marker="o", label=name)
        axes.set(xlabel=label, ylabel="seconds", xscale="log" if label == "phases" else "linear")
        axes.set(**({"ylim": (0, None)} if label == "digits" else {"yscale": "log"}))
        axes.legend()
    return figure


def bandwidth():
    """Each kernel on one thread, beside NumPy streaming through as many bytes in arrays of the same size."""
    from uline.runtime.threads import limited_to
    from uline.solvers.chain.busy_sets import BusySetForm
    from uline.solvers.chain.neighbours import Neighbours
    from uline.solvers.chain.phases import PhaseForm
    from uline.solvers.chain.processing import ErlangPhases
    from uline.solvers.chain.resolvent import Resolvent
    from uline.solvers.chain.tour import PhaseTour

    def row(name, entries, arrays, job, passes=1, dtype=np.float64):
        streams = np.ones((arrays // 2, entries), dtype)
        stream = 2 * streams.nbytes / timed(lambda: np.multiply(streams, 1.0, out=streams), repeats=20).seconds
        with limited_to(1):
            seconds = timed(job, repeats=20).seconds / passes
        size = streams.itemsize * entries
        moved = size * arrays
        figures = {"ns an entry": 1e9 * seconds / entries, "GB/s": moved / seconds / 1e9, "stream GB/s": stream / 1e9}
        return {"kernel": name, "tensor MB": size / 1e6, **figures, "share": f"{moved / seconds / stream:.0%}"}

    for machines in (8, 10, 12):
        axes = [Neighbours.of_machine(ErlangPhases(3, 1 / machines), busy=False, back=False)] * machines
        tensor = np.ones(math.prod(axis.size for axis in axes))
        with limited_to(1):
            job = partial(Resolvent(axes).apply, tensor, 3.0, 3.0)
        yield row(f"resolvent, F({machines},3)", len(tensor), 2, job)
    for machines in (8, 10, 12):
        form = PhaseForm(PhaseTour.of(uline.family(machines, 3)))
        state, sweeps = form.start(), 12 * machines  # a step has 6 for the walk, 4 for the wait and 2 for the operation
        yield row(f"sweep, F({machines},3)", len(state), 2, partial(form.steady_lap, state), sweeps)
        yield row(
            f"sweep in single precision, F({machines},3)",
            len(state),
            2,
            partial(form.rough_lap, state),
            sweeps,
            np.float32,
        )
    for machines, arrays in ((16, 4), (20, 4), (24, 2)):  # with alpha and beta read from memory, or worked out anew
        form = BusySetForm(PhaseTour.of(uline.family(machines, 1)))
        state = np.ones(2 ** (machines - 1))
        job = partial(form.step, state, form.tour.lap[0], form.times[0])
        yield row(f"busy-set step, F({machines},1)", len(state), arrays, job)


def main(section):
    section.text(f"All at tol {TOL:g}. Errors are relative, and *off by* is the distance from the reference value.")
    section.table("Against Storm", against_storm(section.full), "Storm's time is its build and its solve.")
    section.table("Against SciPy", against_scipy(section.full))
    section.table("The largest lines", largest(section.full))
    section.table("Other laws and figures", other_jobs())
    section.table("Compilation", compiling(), "A small line in a fresh process, with imports of the kernels.")
    section.plot("growth", growth(), "The chain's time against machines, phases and digits")
    section.table(
        "Kernels against memory bandwidth",
        bandwidth(),
        "A kernel is credited with the bytes that it must read and write once. A resolvent or a sweep also adds a "
        "neighbour for each machine, for every entry, so arithmetic and the caches limit it before memory does. "
        "A sweep's time is its share of a whole lap.",
    )


if __name__ == "__main__":
    Section.run("The full chain", main)
