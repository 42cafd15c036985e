"""A lap as a product of steps, P = P_1 ... P_K, for any form in which the state is held.

A *form* is a basis for the laws of the phases. It supplies the step x ← x P_k, and its transpose h ← w_k + P_k h on
functions of the phases, where w_k is the mean wait. `phases` is the general form, and `busy_sets` a quicker one for
exponential machines.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from uline.numerics.arrays import Array
from uline.solvers.chain.ageing import Ageing, Tensor
from uline.solvers.chain.operators import ageing_operators
from uline.solvers.chain.tour import Machines, PhaseTour, TourStep

_CACHE_LINE = 8  # floats


class StepTimes(NamedTuple):
    """How the machines age in one step. The wait is discounted at the rate `discount`."""

    walk: Ageing
    operation: Ageing
    discount: complex = 0.0


class Lap(NamedTuple):
    """The state after a lap, and what the worker met."""

    state: Tensor
    arrivals: list[Tensor]  # for each machine, the chances of 0, 1, ... phases left on arrival
    rounding: float  # the most that rounding and truncation in this lap can have moved the cycle time


class Form(ABC):
    """A state is a flat tensor with an axis for each running machine, the longest-running first.

    So the machine that is waited for next is always the first axis, and the one just started becomes the last.
    """

    def __init__(self, tour: PhaseTour) -> None:
        self.tour = tour
        self._scratch: dict[str, Array] = {}

    def scratch(self, name: str, size: int, dtype: DTypeLike = float) -> Tensor:
        """A tensor that lasts until the next call with this name. Fresh memory would cost a page fault every time."""
        floats = size * np.dtype(dtype).itemsize // 8
        if len(self._scratch.get(name, ())) < floats:
            self._scratch.pop(name, None)
            room = np.empty(floats + _CACHE_LINE)
            to_next_line = -room.ctypes.data // 8 % _CACHE_LINE
            self._scratch[name] = room[to_next_line:]
        return self._scratch[name][:floats].view(dtype)

    @cached_property
    def times(self) -> list[StepTimes]:
        """Of the step to each machine."""
        operators = {law: ageing_operators(law, self.tour, np.zeros(1))[0] for law in set(self.tour.times)}
        pairs = [self.tour.times_before(machine) for machine in range(len(self.tour))]
        return [StepTimes(operators[walk], operators[operation]) for walk, operation in pairs]

    def lap(self, state: Tensor, steps: Sequence[TourStep], times: Sequence[StepTimes] | None = None) -> Lap:
        """Take these steps, with the line's own times unless others are given."""
        arrivals, rounding = [], 0.0
        for step in steps:
            state, arrival, lost = self.step(state, step, (times or self.times)[step.machine])
            arrivals.append(arrival)
            rounding += lost
        return Lap(state, arrivals, rounding)

    def steady_lap(self, state: Array) -> Lap:
        """The lap that is iterated."""
        return self.lap(state, self.tour.lap)

    @property
    def has_rough_laps(self) -> bool:
        """Whether `rough_lap` is quicker than `steady_lap`."""
        return False

    def rough_lap(self, state: Array) -> Array:
        """x P to about single precision, for an x of any signs whose norm is at most a few."""
        return self.steady_lap(state).state

    def rounding_from(self, state: Array, rounding: float) -> float:
        """What is left of a steady lap's `rounding`, which holds for the worst state, if it starts from this law."""
        return rounding

    def start(self) -> Tensor:
        """Where the iteration begins: the state after the first lap from start-up."""
        return self.lap(np.ones(1), self.tour.first_lap).state

    def mean_waits(self, arrivals: Sequence[Tensor]) -> Tensor:
        """E W: the mean rest of the run, averaged over the phases left on arrival."""
        return np.array([chances @ run.moments_left[0] for chances, run in zip(arrivals, self.tour.runs, strict=True)])

    @abstractmethod
    def step(self, state: Tensor, step: TourStep, times: StepTimes) -> tuple[Tensor, Tensor, float]:
        """The next state, the chances of the phases left on arrival, and this step's part of `Lap.rounding`."""

    @abstractmethod
    def step_back(self, bias: Array, step: TourStep, reward: float = 1.0) -> Array:
        """reward × w + P h: from the bias function after a step to that before it."""

    @abstractmethod
    def normalise(self, state: Array) -> None:
        """Make an accelerated iterate a state of mass 1 again, in place."""

    @abstractmethod
    def error_bound(self, residual: Array) -> float:
        """A bound on |residual · h|: on how far a state with this residual misses the cycle time."""

    @abstractmethod
    def drifts(self, state: Array, bias: Array, machines: Machines) -> Array:
        """x Q_j h for each of these machines j: the rate at which its running changes the mean bias."""

    @abstractmethod
    def mass(self, state: Tensor) -> complex:
        """The total chance."""

    @abstractmethod
    def anchor(self, bias: Array) -> None:
        """Take a constant off the bias function, in place, so that it is 0 when no machine runs."""

    @abstractmethod
    def lower(self, values: Array, amount: float) -> None:
        """Take this constant off a function of the phases, in place."""

    @abstractmethod
    def done_by(self, machine: int, times: Array) -> Array:
        """For each time, the weights on a machine's axis that give the chance that it has finished by then."""

    @abstractmethod
    def just_started(self, machine: int) -> Array:
        """The entries on a machine's axis as it starts."""
