"""A few of many weighted values, chosen without chance."""

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.lowrank.lattice import Indices
from uline.solvers.lowrank.parameters import BASES


def systematic_sample(weights: Array, count: int) -> Indices:
    """The indices of `count` values, by systematic sampling with the frequencies min(w / θ, 1)."""
    if len(weights) <= count:
        return np.arange(len(weights))
    # If the j heaviest are sure to be chosen, θ_j = (the weight of the others) / (count - j).
    descending = -np.sort(-weights)
    thresholds = np.cumsum(descending[::-1])[::-1][:count] / np.arange(count, 0, -1)
    is_sure = weights >= thresholds.min()
    shares = np.where(is_sure, 0, weights) / thresholds.min()
    crosses_a_half = np.diff(np.rint(np.cumsum(shares)), prepend=0) > 0
    return np.flatnonzero(is_sure | crosses_a_half)


def thinned(weights: Array, count: int) -> tuple[Indices, Array]:
    """About `count` of a law's nodes, and for each the weight of those nearest to it.

    Half of them are spread evenly, since the tails need functions of their own however light they are.
    """
    tempered = weights**BASES.shift_tempering
    kept = systematic_sample(tempered / tempered.sum() + 1 / len(weights), count)
    return kept, np.add.reduceat(weights, np.r_[0, (kept[:-1] + kept[1:] + 1) // 2])
