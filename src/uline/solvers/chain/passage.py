"""A stretch of the worker's tour from the stationary state x, and the Laplace transform of the time T that it takes.

If every step is discounted by exp(-θ t), the mass that is left is  E exp(-θ T) = x P(θ) 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uline.model import Law
from uline.runtime.progress import report
from uline.solvers.chain.ageing import Ageing, Tensor
from uline.solvers.chain.form import Form, Lap, StepTimes
from uline.solvers.chain.operators import ageing_operators, earliest
from uline.solvers.chain.tour import PhaseTour, TourStep


def discounted_times(tour: PhaseTour, thetas: Tensor, from_earliest: bool = False) -> list[list[StepTimes]]:
    """For each θ, the times of the step to each machine. `from_earliest` discounts each from its least value on."""
    operators = {
        law: ageing_operators(law, tour, thetas, earliest(law) if from_earliest else 0.0) for law in set(tour.times)
    }
    pairs = [tour.times_before(machine) for machine in range(len(tour))]
    return [
        [StepTimes(operators[walk][index], operators[operation][index], theta) for walk, operation in pairs]
        for index, theta in enumerate(thetas.tolist())
    ]


@dataclass(frozen=True)
class TourPassage:
    """So many whole `laps`, and then one in which no machine is restarted: its tensor shrinks, so it is a cheap one.

    With `from_loading` the clock starts only as the first operation does, after the first walk and wait.
    """

    form: Form
    laps: int = 0
    from_loading: bool = False

    @property
    def steps(self) -> tuple[TourStep, ...]:
        return self.laps * self.form.tour.lap + self.form.tour.last_lap

    @property
    def times(self) -> tuple[Law, ...]:
        """The walks and operations that count, in order."""
        return ((self.laps + 1) * self.form.tour.times)[self.from_loading :]

    @property
    def origin(self) -> float:
        """The least that it can take."""
        return math.fsum(earliest(law) for law in self.times)

    def follow(self, state: Tensor, times: list[StepTimes]) -> Lap:
        """With these discounted times."""
        if not self.from_loading:
            return self.form.lap(state, self.steps, times)
        first, *others = self.steps
        state, arrival, rounding = self.form.step(state, first, StepTimes(self._plain_walk, times[0].operation, 0j))
        rest = self.form.lap(state, others, times)
        return Lap(rest.state, [arrival, *rest.arrivals], rounding + rest.rounding)

    def transform(self, state: Tensor, thetas: Tensor) -> Tensor:
        """E exp(-θ (T - origin)), for evenly spaced θ."""
        masses = []
        for times in discounted_times(self.form.tour, thetas, from_earliest=True):
            report("Working out a distribution from its transform")
            masses.append(self.form.mass(self.follow(state, times).state))
        return np.array(masses)

    @cached_property
    def _plain_walk(self) -> Ageing:
        """To the first machine, without a discount but for complex tensors."""
        tour = self.form.tour
        return ageing_operators(tour.times[0], tour, np.zeros(1, complex))[0]
