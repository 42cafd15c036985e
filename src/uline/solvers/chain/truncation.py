"""How many terms a uniformization needs, and which panels a quadrature over a time T needs.

Both integrate Poisson chances P(N = n) with the mean λT. On the scale √(λT) their standard deviation is 1/2 whatever
n is, so panels are even on that scale. The counts no longer matter once a machine is busy with a chance of at most
exp(-z² / 2). z is called the *score* here.
"""

import math

import numpy as np

from uline.model import Law
from uline.numerics.arrays import Array
from uline.solvers.chain.parameters import TRUNCATION
from uline.solvers.chain.processing import erlang_horizon
from uline.solvers.chain.tour import PhaseTour


def erlangs_of(law: Law) -> tuple[tuple[int, float], ...] | None:
    """The (phases, rate) of each term, where the law is a sum of Erlangs."""
    branches = law.branches()
    return branches[0].erlangs if branches and len(branches) == 1 else None


def most_terms(law: Law, tour: PhaseTour, score: float) -> int:
    """The jumps at the total rate after which the time is over or all machines are done, but for this score."""
    mean_jumps = tour.total_rate * law.span(TRUNCATION.tail)[1]
    until_over = mean_jumps + min(score, TRUNCATION.score) * math.sqrt(mean_jumps) + TRUNCATION.spare_terms
    all_done = max(end for k in tour.running for end, _ in tour.runs[k].time_scales(score))
    return math.ceil(min(until_over, tour.total_rate * all_done))


def jump_breaks(law: Law, tour: PhaseTour, terms: int) -> Array:
    """The ends of panels for the chances of up to so many jumps at the total rate."""
    return _breaks(law.span(TRUNCATION.tail), tour.total_rate, erlang_horizon(terms, TRUNCATION.score))


def phase_breaks(law: Law, tour: PhaseTour) -> Array:
    """The ends of panels for the chances of the phases.

    Each stretch of time takes the total rate of the phases that may still run. So a fast one asks for no panels once
    it is over, and stiffness costs little.
    """
    ends = sorted(scale for k in tour.running for scale in tour.runs[k].time_scales(TRUNCATION.score))
    breaks, start, span = [np.empty(0)], 0.0, law.span(TRUNCATION.tail)
    for index, (end, _) in enumerate(ends):
        rate = math.fsum(rate for _, rate in ends[index:])
        own = _breaks(span, rate, rate * end)
        breaks += [own[(own > start) & (own < end)], np.array([end])]
        start = end
    return np.concatenate(breaks)


def _breaks(span: tuple[float, float], rate: float, most_count: float) -> Array:
    """Even in √(rate × t), over the span of a law, until the mean count is `most_count`."""
    low, high = (math.sqrt(min(rate * end, most_count)) for end in span)
    return np.arange(low, high + TRUNCATION.panel, TRUNCATION.panel) ** 2 / rate
