"""Comparing times with atoms: the values that a time takes with a chance of their own.

A distribution function jumps at an atom, so a roundoff there moves it by the atom's whole chance. On paper
0.07 - 0.01 is 0.06, and in floating point it is above it. So a time t counts as having reached an atom a when

    a ≤ t + SAME_TIME |t| + rounding.

The first allowance is for sums and products, whose errors are relative. A difference keeps the absolute errors of its
terms however small it is, so whoever forms one passes them as `rounding`.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from uline.numerics.arrays import ROUNDOFF, Array
from uline.numerics.quadrature import Rule

SAME_TIME = 1e-13  # relative: the worst rounding of a sum of 900 terms, and far below any measured difference
_ROUNDOFFS_A_TERM = 4  # in a sum of typed decimals: reading one, scaling it, adding it, and reading the time asked for


def rounding_of_sum(sizes: Sequence[float]) -> float:
    """The most that a signed sum can be off, for n terms of at most these sizes: 4 n u Σ sizes, with u the roundoff."""
    return _ROUNDOFFS_A_TERM * len(sizes) * ROUNDOFF * math.fsum(sizes)


def count_reached(values: Array, times: Array, rounding: float = 0.0) -> NDArray[np.intp]:
    """For each time, how many of the ascending values are at most that time, but for rounding."""
    latest = times * (1 + SAME_TIME * np.sign(times)) + rounding  # as a product, so that -∞ stays -∞
    return np.searchsorted(values, latest, "right")


def chance_above(atoms: Rule, times: Array, rounding: float = 0.0) -> Array:
    """For each time, the chance of the ascending atoms that it has not reached.

    The chances are summed from the top, so that a tiny tail keeps its digits.
    """
    tails = np.r_[np.cumsum(atoms.weights[::-1])[::-1], 0.0]
    return tails[count_reached(atoms.nodes, times, rounding)]
