"""A mean-field approximation, which tells what times and ages are worth resolving.

Take the steps as independent. The age of machine k, as the worker sets out for it, is then the convolution of the
laws of the other K - 1 steps, and it gives the law of step k in turn:

    age_k = T_{k+1} ∗ ... ∗ T_{k-1},        T_k = age_k @ arrival_k.step.

A few damped Gauss-Seidel laps solve this. The result only weights the reduced bases, as a prior would: whatever it
gets wrong, finer levels still converge to the true answer.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.lowrank.arrivals import Arrival
from uline.solvers.lowrank.lattice import Lattice
from uline.solvers.lowrank.parameters import PILOT

# Three scenarios: nobody waits; the mean field; and the longest that a step gets, after a lap in which nobody waited.
FASTEST, TYPICAL, SLOWEST = range(3)


class Pilot:
    """The law of each step in each scenario.

    Independence overstates waiting. So mean `waits` from a coarser level, where given, scale the typical waits down.
    With `jitters`, the points next to each atom get weight too, since slopes read them.

    Attributes
    ----------
    laws
        [step, scenario, point].
    """

    def __init__(
        self, lattice: Lattice, arrivals: Sequence[Arrival], waits: Array | None = None, jitters: bool = False
    ) -> None:
        self._lattice = lattice
        self._age_zero = 1.0 * (lattice.points == 0)
        self.laws = np.array([[arrival.without_wait] * 3 for arrival in arrivals])
        self._convolving = np.array([[lattice.convolving(arrival.without_wait)] * 3 for arrival in arrivals])
        for step, (arrival, age) in enumerate(zip(arrivals, self._ages_at_visits(FASTEST), strict=False)):
            self._set(step, SLOWEST, age @ arrival.step)
        visits = list(enumerate(arrivals)) * PILOT.laps
        for (step, arrival), age in zip(visits, self._ages_at_visits(TYPICAL), strict=False):
            law, wait = age @ arrival.step, age @ arrival.wait
            if waits is not None and wait > waits[step] > 0:
                law = arrival.without_wait + (law - arrival.without_wait) * waits[step] / wait
            self._set(step, TYPICAL, (1 - PILOT.damping) * self.laws[step, TYPICAL] + PILOT.damping * law)
        if jitters:
            for step, scenario in np.ndindex(self.laws.shape[:2]):
                self._set(step, scenario, np.convolve(self.laws[step, scenario], PILOT.jitter, "same"))

    def ages(self) -> Array:
        """The laws of each machine's age at each place of the train, as [machine, place, scenario, point]."""
        count = len(self.laws)
        found = np.empty((count, count - 1, 3, self._lattice.size))
        ages = np.zeros((3, count, self._lattice.size))
        machines = np.arange(count)
        for step in [*machines, *machines]:  # by the second lap every machine has been started
            ages = ages @ self._convolving[step]
            ages[:, step] = self._age_zero
            others = machines[machines != step]
            found[others, (others - step - 1) % count] = ages[:, others].transpose(1, 0, 2)
        return found

    def step_weights(self) -> Array:
        """A positive law for each step's time: lean × fastest + typical, and a defensive share of the envelope.

        The fastest counts because a machine matters most when few others are waited for. A lap adds up K steps, so
        the share is divided by K, and on a long line `lean` falls, since whole laps without a wait are rare.
        """
        count = len(self.laws)
        lean = min(1.0, (PILOT.long_line / count) ** PILOT.lean_power)
        likely = lean * np.abs(self.laws[:, FASTEST]) + np.abs(self.laws[:, TYPICAL])
        return _mixed(likely, envelope(self.laws), PILOT.defensive_share / count)

    def _set(self, step: int, scenario: int, law: Array) -> None:
        self.laws[step, scenario] = law
        self._convolving[step, scenario] = self._lattice.convolving(law)

    def _ages_at_visits(self, scenario: int) -> Iterator[Array]:
        """The law of each machine's age as the worker sets out for it, lap after lap, with the steps' laws as they are.

        The caller may change a step's law before it asks for the next age. The first lap only starts the machines.
        """
        count = len(self.laws)
        ages = np.zeros((count, self._lattice.size))
        for visit in itertools.count():
            step = visit % count
            if visit >= count:
                yield ages[step] / ages[step].sum()
            ages = ages @ self._convolving[step, scenario]
            ages[step] = self._age_zero


def envelope(laws: Array) -> Array:
    """For laws [..., scenario, point]: near 1 between the earliest and the latest, and falling off with their tails."""
    masses = np.abs(laws).sum(-2)
    up_to = np.cumsum(masses, -1)
    from_on = np.cumsum(masses[..., ::-1], -1)[..., ::-1]
    return np.minimum(up_to, 1) * np.minimum(from_on, 1)


def age_weights(ages: Array, least: float) -> Array:
    """For one machine's `ages`: laws that follow the typical one, and leave out only weights below the `least`."""
    likely, wide = np.abs(ages[:, TYPICAL]) ** PILOT.tempering, envelope(ages) ** PILOT.tempering
    weights = _mixed(likely, wide, PILOT.defensive_share)
    weights[weights <= least] = 0
    return weights / weights.sum(-1, keepdims=True)


def _mixed(likely: Array, wide: Array, defensive_share: float) -> Array:
    """A defensive mixture of two laws, which need not be normalised."""
    return (1 - defensive_share) * likely / likely.sum(-1, keepdims=True) + defensive_share * wide / wide.sum(
        -1, keepdims=True
    )
