"""The distribution of a time that takes finitely many values, from an enclosure of their chances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uline.numerics.arrays import ROUNDOFF, Array
from uline.numerics.atoms import count_reached
from uline.numerics.distributions import Accuracy, OnValues
from uline.solvers.discrete.stationary import totals
from uline.solvers.discrete.ticks import Ticks, Unit
from uline.solvers.discrete.visits import Enclosure

PAIRWISE_ROUNDOFFS = 64  # in a pairwise sum of any length that fits in memory, and the products before it
SUMMING_ROUNDOFFS = 8  # in the means of laws, and their sum


def enclosed_mean(values: Array, law: Enclosure) -> tuple[float, float]:
    """The mean of a time T with these values, and its proven error.

    The true chances add up to 1, so  E T - mean = Σ true chance × (value - mean).
    """
    chances, errors = law
    mean = float(np.sum(chances * values))
    distances = np.abs(values - mean)
    error = errors @ distances + abs(np.sum(chances * (values - mean)))
    return mean, float(error + PAIRWISE_ROUNDOFFS * ROUNDOFF * (abs(mean) + chances @ distances))


@dataclass(frozen=True, repr=False, eq=False)
class Atoms(OnValues):
    """Its `mean_error` is as proven as `error` is.

    A time within a `hair` of a value has reached it.
    """

    error: float
    mean_error: float
    hair: float
    accuracy: Accuracy = "bounded"

    @classmethod
    def of(cls, cases: Sequence[tuple[Ticks, Enclosure]], unit: Unit) -> "Atoms":
        """From equally frequent cases, each with a time for every state and the law of the states."""
        ticks, which = np.unique(np.concatenate([times for times, _ in cases]), return_inverse=True)
        chances, errors = (
            totals(np.concatenate(column), which, len(ticks)) / len(cases)
            for column in zip(*(law for _, law in cases), strict=True)
        )
        values = unit.times(ticks)
        _, mean_error = enclosed_mean(values, Enclosure(chances, errors))
        error = errors.sum() + ROUNDOFF * (len(ticks) + PAIRWISE_ROUNDOFFS)
        return cls(values, chances, min(float(error), 1.0), mean_error, unit.hair)

    def mean(self) -> float:
        return float(np.sum(self.chances * self.values))

    def var(self) -> float:
        return float(self.chances @ (self.values - self.mean()) ** 2) if len(self.values) > 1 else 0.0

    def _sf(self, times: Array) -> Array:
        return self._tails[count_reached(self.values, times, self.hair)]
