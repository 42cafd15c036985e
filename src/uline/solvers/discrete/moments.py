"""The mean and the variance of the reference's advance over some steps, given the state before them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import ROUNDOFF, Array
from uline.solvers.discrete.chain import Stage
from uline.solvers.discrete.visits import Enclosure

_ROUNDOFFS_A_STEP = 16  # in a conditional mean or variance, beside one for each value that may be drawn


class AdvanceMoments(NamedTuple):
    """Of a sum, for each state of the first stage, in ticks.

    Attributes
    ----------
    squares
        E (Σ |term|)², bounded by Cauchy's inequality.
    roundoff
        Of a mean, relative to the root of that; and of a variance, relative to itself.
    """

    means: Array
    variances: Array
    squares: Array
    roundoff: float

    def mean_roundoff(self, law: Enclosure) -> float:
        """The root mean square by which the rounded means move the sum; and so its mean or its sd, by no more."""
        return self.roundoff * math.sqrt((law.values + law.errors) @ self.squares)


def moments(stages: Sequence[Stage], final: Array | None = None) -> AdvanceMoments:
    """Of the sum of the advances, plus the `final` value of the state after the last stage."""
    means = np.zeros(stages[-1].targets) if final is None else final
    variances, squares = np.zeros(len(means)), means**2
    for step, states, successors, _ in reversed(stages):
        advances = step.advances(states).astype(float)
        given_draw = advances + means[successors]
        means = given_draw @ step.chances
        variances = (variances[successors] + (given_draw - means[:, None]) ** 2) @ step.chances
        squares = (squares[successors] + advances**2) @ step.chances
    roundoff = ROUNDOFF * sum(_ROUNDOFFS_A_STEP + len(stage.step.ticks) for stage in stages)
    return AdvanceMoments(means, variances, (len(stages) + (final is not None)) * squares, roundoff)
