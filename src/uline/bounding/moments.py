"""Inequalities that need only means and variances. They stand in where a lattice would take too much work."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from uline.model.laws import Law
from uline.numerics.arrays import Array


class Moments(NamedTuple):
    """Of sums of independent times, with an entry for each sum."""

    means: Array
    variances: Array
    squares: Array  # Σ E T² over the times T that vary

    @classmethod
    def of(cls, sums: Sequence[Sequence[Law]]) -> "Moments":
        """Each law is read once, however many sums it is in."""
        laws = {id(law): law for law in chain.from_iterable(sums)}
        places = {key: place for place, key in enumerate(laws)}
        means, variances = np.reshape([(law.mean, law.var) for law in laws.values()], (-1, 2)).T
        table = np.c_[means, variances, (variances + means**2) * (variances > 0)]
        totals = [table[np.fromiter(map(places.get, map(id, times)), int)].sum(axis=0) for times in sums]
        return cls(*np.transpose(totals))

    @property
    def overshoot(self) -> float:
        """A bound on E max_k (T_k - E T_k)⁺, for the sums T_k.

        The greatest is at most the root of the sum of squares. It is also at most the sum, in which each term has a
        mean of at most half the sd, and at most E T_k since no time is negative.
        """
        return min(math.sqrt(self.variances.sum()), float(np.minimum(np.sqrt(self.variances) / 2, self.means).sum()))

    @property
    def undershoot(self) -> float:
        """A bound on E max_k (E T_k - T_k)⁺.

        `overshoot` holds for it too, and so does the greatest mean. Besides, a time that is never negative has
        E exp(λ (E T - T)) ≤ exp(λ² E T² / 2). So the lower tails are sub-Gaussian, and the greatest of n such numbers
        and 0 has a mean of at most √(2 log(n + 1) Σ E T²).
        """
        sub_gaussian = math.sqrt(2 * math.log(len(self.means) + 1) * self.squares.max())
        return min(self.overshoot, float(self.means.max()), sub_gaussian)
