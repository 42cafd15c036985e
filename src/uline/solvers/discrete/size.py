"""An estimate of the number of states, without listing them.

A random walk from start-up takes every value of a time equally often, so that rare states are met too. If it meets
n distinct states of a step, f₁ of them once and f₂ twice, then that step has at least about

    n + f₁ (f₁ - 1) / (2 (f₂ + 1))

states. This is Chao's lower bound on the number of classes in a population (Scand. J. Statist. 11, 1984).
"""

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.discrete import cost
from uline.solvers.discrete.kernels import Maps, wander
from uline.solvers.discrete.parameters import SIZE


def estimated_sizes(maps: Maps) -> Array:
    """The states of each step of a cyclic chain. The same maps always give the same estimate."""
    values = np.diff(maps.first_draws)
    a_step = cost.TIMINGS.transition + cost.TIMINGS.state_entry * maps.carried[0].size
    rounds = int(min(SIZE.sampled_work / a_step, SIZE.most_sampled)) // len(values) + 1
    draws = np.random.default_rng(0).integers(values, size=(rounds, len(values)))
    sizes = []
    for codes in wander(maps, draws).T:
        _, visits = np.unique(codes, return_counts=True)
        once, twice = np.count_nonzero(visits == 1), np.count_nonzero(visits == 2)
        sizes.append(len(visits) + once * (once - 1) / (2 * (twice + 1)))
    return np.array(sizes)
