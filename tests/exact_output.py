"""The output process of an `ExactChain`, by the textbook: dense matrices, and paths that are listed one by one."""

from collections import defaultdict
from fractions import Fraction

import numpy as np
from exact_chain import TICKS, mean


def _long_run(twin):
    """[state]: its chance."""
    law = np.zeros(len(twin.states))
    for state, chance in twin._long_run().items():
        law[state] = chance
    return law


def _matrices(twin, weights_of):
    """[k][state, next state]: Σ chance × the k-th weight of the round's gaps, which are given less their mean."""
    cycle_time, size = mean(twin.gaps()) * TICKS, len(twin.states)
    matrices = defaultdict(lambda: np.zeros((size, size)))
    for state, moves in enumerate(twin.moves):
        for target, chance, outcome in moves:
            for key, weight in enumerate(weights_of([float(gap - cycle_time) / TICKS for gap in outcome.gaps])):
                matrices[key][state, target] += float(chance) * weight
    return list(matrices.values())


def variance_rate(twin):
    """E R² + 2 Σ_l E R_0 R_l for a round's time R less its mean, with Kemeny and Snell's fundamental matrix."""
    law, total = _long_run(twin), 0.0
    moves, firsts, seconds = _matrices(twin, lambda gaps: (1, sum(gaps), sum(gaps) ** 2))
    for members in twin.classes:
        own, weights = np.ix_(members, members), law[members]
        ahead = np.linalg.solve(np.eye(len(members)) - moves[own] + weights / weights.sum(), firsts[own].sum(axis=1))
        total += weights @ (seconds[own].sum(axis=1) + 2 * firsts[own] @ ahead)
    return total / twin.graph.products


def autocovariances(twin, lags):
    """[lag], from 0."""
    products, law = twin.graph.products, _long_run(twin)
    moves, *singles = _matrices(twin, lambda gaps: (1, *gaps))
    within = _matrices(twin, lambda gaps: np.outer(gaps, gaps).ravel())
    found = np.zeros(lags + 1)
    for lag, first in np.ndindex(lags + 1, products):
        rounds, second = divmod(first + lag, products)
        if rounds:
            onward = law @ singles[first] @ np.linalg.matrix_power(moves, rounds - 1)
            found[lag] += (onward @ singles[second]).sum()
        else:
            found[lag] += (law @ within[first * products + second]).sum()
    return found / products


def time_in_line(twin):
    """{time: chance}, where a round makes one product. A piece leaves after those in machines, stocks and hands."""
    line = twin.line
    carried = sum(worker * len(line) // line.workers > 0 for worker in range(line.workers)) * twin.is_carousel
    paths = defaultdict(float)
    for state, weight in enumerate(_long_run(twin)):
        for target, chance, outcome in twin.moves[state] if weight else ():
            paths[target, outcome.crossing] += weight * float(chance)
    for _ in range(line.pieces_inside + carried):
        before, paths = paths, defaultdict(float)
        for (state, ticks), weight in before.items():
            for target, chance, outcome in twin.moves[state]:
                paths[target, ticks + outcome.gaps[0]] += weight * float(chance)
    chances = defaultdict(float)
    for (_, ticks), chance in paths.items():
        chances[Fraction(ticks, TICKS)] += chance
    return chances
