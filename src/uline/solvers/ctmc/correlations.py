"""The second moments of the output: the variance rate, and the autocovariances of the gaps between products."""

import math

import numpy as np

from uline.errors import LimitError
from uline.model import Line
from uline.numerics.arrays import Array
from uline.runtime import progress
from uline.solvers.base import Correlations, Request
from uline.solvers.ctmc.chain import Chain
from uline.solvers.ctmc.iteration import (
    Allowance,
    Bracket,
    Occupancy,
    both_ways,
    mean_square,
    repeatable,
    round_length,
    sharpened,
)


def correlations(line: Line, lags: int, request: Request) -> Correlations:
    """Two iterations share the budget equally; with lags, so do a third one and the laps that follow the gaps."""
    progress.report("listing states")
    chain = Chain(line)
    tol, allowance = sharpened(request.tol), Allowance.of(chain, request.budget, 4 if lags else 2)
    if lags and allowance.laps < chain.tables.products:
        raise LimitError(f"following each of the {chain.tables.products} gaps of a round would take too long.")
    with repeatable(chain):
        if lags:
            length, occupancy = both_ways(chain, tol, allowance)
            covariances, errors = _autocovariances(chain, occupancy, lags, allowance.laps)
        else:
            length, covariances, errors = round_length(chain, tol, allowance), np.zeros(0), np.zeros(0)
        return Correlations("estimated", *_variance_rate(chain, length, tol, allowance), covariances, errors)


def _variance_rate(chain: Chain, length: Bracket, tol: float, allowance: Allowance) -> tuple[float, float]:
    """lim Var D(n) / n, and its error.

    Let a round of length T lead from the state X of the cut to X', and let v solve Poisson's equation. The terms

        M = T - E T + v(X') - v(X)

    have the mean 0 whatever came before, and add up to the rounds' excess lengths but for the two end values of v. So a
    round adds E M² to the variance. For the v at hand that mean is bracketed by proof. An error e in v moves its root
    by at most the range of e, and that is an estimate.
    """
    square = mean_square(chain, length.middle, length.relative, tol, allowance)
    shift = length.relative_error + length.error
    root = math.sqrt(max(square.middle + square.error, 0.0))
    error = square.error + shift * (2 * root + shift)
    return max(square.middle, 0.0) / chain.tables.products, error / chain.tables.products


def _autocovariances(chain: Chain, occupancy: Occupancy, lags: int, laps: int) -> tuple[Array, Array]:
    """From lag 0 to `lags`, and their errors, in about so many laps at most.

    Gap j of a round, G_j, is the time spent in the states in which j of its products are finished. With τ(s) the
    stationary time in state s, and for any later gap,

        E G_j G_k = Σ over the states s of gap j of  τ(s) E[G_k | s],

    and for k = j that sum is E G_j² / 2. So a mass τ is put into those states, and followed forward. At the cut its
    stationary part E G_j × π is taken off, and what is left, z, gives the covariances. No lap makes ‖z‖₁ greater, so
    all covariances still to come are at most ‖z‖₁ × the longest mean round / 2. That ends the laps early.
    """
    products, law, times = chain.tables.products, occupancy.law, occupancy.times
    gap_of = chain.counts[:, chain.tables.exits].sum(axis=1)  # [block]

    def by_gap(spent: Array) -> Array:
        return np.bincount(gap_of, chain.by_block(spent), products).astype(float)

    means, flows = by_gap(times), chain.scratch()
    cycle_time = float(means.mean())
    longest = float(chain.backward(np.zeros(chain.cut), 1.0, flows).values.max())  # of the mean rounds from the cut
    longest_rest = float(flows.max())  # the same from any state
    # Mass in a wrong state of the cut is weighted by one gap, and then meets another.
    error = (occupancy.law_error + chain.forward_rounding) * (longest + cycle_time) * (2 * longest_rest + cycle_time)

    totals, errors = np.zeros(lags + 1), np.full(lags + 1, error)
    for gap, mean in enumerate(means):
        np.multiply(times, chain.by_state(gap_of == gap), out=flows)
        mass = chain.finish(flows)
        within = by_gap(flows)[gap:]
        within[0] *= 2
        covariances = list(within - mean * means[gap:])
        for _ in range(laps // products):
            mass -= mass.sum() * law
            if len(covariances) > lags or float(np.abs(mass).sum()) * longest / 2 <= error:
                break
            progress.report("following the gaps", (gap + len(covariances) / (lags + 1)) / products)
            mass = chain.forward(mass, flows)
            covariances += list(by_gap(flows))
        known = min(len(covariances), lags + 1)
        totals[:known] += covariances[:known]
        errors[known:] += float(np.abs(mass).sum()) * longest / 2 / products

        # The gaps of a round have means of their own, and so a pattern that never dies out.
        totals += (mean - cycle_time) * (means[(gap + np.arange(lags + 1)) % products] - cycle_time)
    return totals / products, errors
