"""Lines whose output process is known, each of which strains a simulation in its own way."""

import math
from dataclasses import replace

import numpy as np
from methods import discrete

from uline import Carousel, Empirical, Exponential, LimitError, Line, Lognormal, Machine, Separate
from uline.solvers.base import Request

_EXACTLY = Request(1e-9, budget=30)
_READINGS = Machine(Empirical([4, 9, 14]), Empirical([1, 3]), 1)
_BENCH = Machine(0, Empirical([1, 3]), 0, holds=False)


def _jamming(length, chance):
    return Machine(Empirical([7, 10, length], [1, 1, 2 * chance]), 2, 1)


# `discrete` gives their figures.
OF_READINGS = {
    "one worker": Line([_READINGS] * 3),
    "carousel": Line([_READINGS] * 3, Carousel(2)),
    "unequal carousel": Line([_READINGS, _BENCH, _READINGS], Carousel(2, [1, 2])),
    "overtaking": Line([_READINGS, replace(_READINGS, processing=Empirical([10, 30]), count=2)], Carousel(2)),
    "route": Line([_READINGS] * 3, Separate([[3, 1], [2]])),
    "wandering stock": Line([_BENCH] * 2, Separate([[1], [2]], wip=0, max_wip=10)),
    "jams": Line([_jamming(600, 1e-3), _READINGS]),
    "a few jams": Line([_jamming(6000, 2e-6), _READINGS], Carousel(2)),
    "unseen jams": Line([_jamming(60_000, 1e-8), _READINGS]),
    "rare waits": Line([Machine(Empirical([2, 40], [1e6, 1]), Empirical([2, 3]), 1)] * 2),
    "sequence": Line(
        [replace(_READINGS, changeover=20, products={"B": {"processing": Empirical([2, 20])}}), _READINGS],
        mix={"sequence": ["A", "A", "B"]},
    ),
    "tool change": Line([replace(_READINGS, periodic=[{"every": 50, "operation": Empirical([300, 340])}]), _READINGS]),
}

_BREAKING = Machine(20, Exponential(3), 0, failures={"mtbf": 20_000, "repair": Exponential(600)})
_HEAVY = Machine(0, Lognormal(5, cv=2), 1)
_LONG_TURN = {"every": 1_000_003, "operation": Empirical([0, 4000])}
_SELDOM_LONG = replace(_BENCH, products={"B": {"operation": Empirical([501, 503])}})
_MIXED = Machine(0, Empirical([1, 3]), 1, products={"B": {"operation": Empirical([5, 7])}})


def balanced_queue(places):
    """Two exponential benches of mean 1 are a queue with room for K = places + 2, at a load of 1.

    Its states are equally likely, so it puts out K / (K + 1) a unit of time. The variance of that count grows by
    (2 K² + K) / (3 (K + 1)²), and the variance rate is that over the cube of the output.
    """
    room = places + 2
    line = Line([replace(_BENCH, operation=Exponential(1))] * 2, Separate([[1], [2]], wip=0, max_wip=places))
    return line, (2 * room + 1) * (room + 1) / (3 * room**2)


# Each with its variance rate. Where nobody waits, that is the variance of all the work on a piece.
OF_FORMULAS = {
    "failures": (Line([_BREAKING]), 9 + 20 / 20_000 * 2 * 600**2),
    "heavy tails": (Line([_HEAVY] * 2), 2 * 10**2),
    "long period": (Line([replace(_BENCH, periodic=[_LONG_TURN]), _BENCH]), 2 + 2000**2 / 1_000_003),
    "random mix": (Line([_MIXED] * 3, mix={"shares": {"A": 3, "B": 1}}), 3 + 12**2 * 3 / 16),
    "rare product": (Line([_SELDOM_LONG] * 2, mix={"shares": {"A": 9999, "B": 1}}), 2 + 1000**2 * 1e-4 * 0.9999),
    "mix and failures": (
        Line([replace(_BREAKING, products={"B": {"processing": 30}})], mix={"shares": {"A": 1, "B": 1}}),
        9 + 25 / 20_000 * 2 * 600**2 + (5 * (1 + 600 / 20_000)) ** 2,
    ),
    # Each worker keeps to one of the two machines, so the gaps are those of two renewal processes, merged.
    "workers apart": (Line([Machine(0, Exponential(3), 1, count=2)], Carousel(2)), 9 / 4),
    "30 places": balanced_queue(30),
    "60 places": balanced_queue(60),
    "300 places": balanced_queue(300),
    "open zones": (Line([replace(_BENCH, operation=Empirical([0, 6])), _BENCH], Separate([[1], [2]])), 9),
    # A queue at a load of 1 puts out (1 - 2 / π) times the sum of the variances of its arrivals and its services.
    "tied open zones": (Line([_BENCH] * 2, Separate([[1], [2]])), 2 * (1 - 2 / math.pi)),
}


def exact_correlations(line, lags):
    """Without lags, where products overtake."""
    try:
        return discrete.correlations(line, lags, _EXACTLY)
    except LimitError:
        return discrete.correlations(line, 0, _EXACTLY)


def exact_time_in_line(line):
    return discrete.time_in_line(line, _EXACTLY)


def distance(simulated, exact):
    """The greatest difference between the chances of two distributions, the second of which has only atoms."""
    return np.abs(simulated.sf(exact.values) - exact.sf(exact.values)).max()
