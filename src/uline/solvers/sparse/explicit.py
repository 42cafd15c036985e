"""The chain whose lap is a product of explicit matrices."""

from functools import cached_property

import numpy as np
from scipy import linalg

from uline.numerics.arrays import ROUNDOFF, Array
from uline.runtime.progress import report
from uline.solvers.chain.form import Lap
from uline.solvers.chain.tour import PhaseTour
from uline.solvers.sparse import joint_counts
from uline.solvers.sparse.cost import MOST_DIRECT, has_joint_counts
from uline.solvers.sparse.cyclic import AnyPhaseForm
from uline.solvers.sparse.matrices import StepMatrix, arrival_matrix, transition_matrix

_PRODUCTS_AT_A_TIME = 3 * 10**9  # between two chances to hear Ctrl-C


class ExplicitForm(AnyPhaseForm):
    """The stationary state comes from the matrices, and the time between products from the matrix-free steps.

    As the last operation ends, the matrices order the states as `PhaseForm` does, but in reverse.
    """

    def __init__(self, tour: PhaseTour) -> None:
        super().__init__(tour)
        self._transitions: dict[int, StepMatrix] = {}

    def transition(self, left: int) -> StepMatrix:
        """Of the step that leaves this machine, counted round the tour. It is built on first use."""
        left %= len(self.tour)
        if left not in self._transitions:
            self._transitions[left] = self._built(left)
        return self._transitions[left]

    def _built(self, left: int) -> StepMatrix:
        if has_joint_counts(self.tour):
            return joint_counts.transition_matrix(self.tour, left)
        return transition_matrix(self.tour, left, self.times[(left + 1) % len(self.tour)])

    @cached_property
    def _arrivals(self) -> list[StepMatrix]:
        """For each machine, of the walk to it."""
        if has_joint_counts(self.tour):
            return [joint_counts.arrival_matrix(self.tour, left) for left in (1, 0)]
        return [arrival_matrix(self.tour, machine - 1, times) for machine, times in enumerate(self.times)]

    def dense_lap(self, left: int) -> Array:
        """From the end of the operation at this machine to the end of the next one there."""
        product = self.transition(left).matrix.toarray()
        for step in range(1, len(self.tour)):
            factor = self.transition(left + step).matrix.toarray()
            rows = max(_PRODUCTS_AT_A_TIME // factor.size, 1)
            blocks = []
            for first in range(0, len(product), rows):
                report("multiplying the steps of a lap", (step - 1 + first / len(product)) / (len(self.tour) - 1))
                blocks.append(product[first : first + rows] @ factor)
            product = np.concatenate(blocks)
        return product

    def start(self) -> Array:
        """The solution of x (I - P + 1 1') = 1' where elimination is affordable. It has mass 1, and x P = x."""
        if self.tour.states > MOST_DIRECT:
            return np.full(size := self.tour.size(self.tour.lap[0].held), 1 / size)
        lap = self.dense_lap(-1)
        system = np.eye(len(lap)) - lap.T + 1 / len(lap)
        state = linalg.lu_solve(linalg.lu_factor(system), np.full(len(lap), 1 / len(lap)))
        return (np.maximum(state, 0) @ lap)[::-1].copy()  # elimination loses tiny chances, and a lap brings them back

    def steady_lap(self, state: Array) -> Lap:
        state, arrivals = state[::-1], []
        for step, walk in zip(self.tour.lap, self._arrivals, strict=True):
            later = self.tour.size(tuple(machine for machine in step.held if machine > step.machine))
            ahead = state.reshape(-1, len(walk.matrix), later).sum(axis=(0, 2))  # the law of its phases left
            arrivals.append(ahead @ walk.matrix)
            state = state @ self.transition(step.machine - 1).matrix
        return Lap(state[::-1].copy(), arrivals, self._rounding)

    @property
    def has_rough_laps(self) -> bool:
        return False

    def rounding_from(self, state: Array, rounding: float) -> float:
        """The matrices' defects may lie on any state, however rare."""
        return super().rounding_from(state, rounding - self._defects) + self._defects

    @cached_property
    def _rounding(self) -> float:
        """In the matrices' entries, and in the sums of their products with the state."""
        tour = self.tour
        terms = sum(tour.size(step.held) + tour.size(step.kept) for step in tour.lap)
        # Solves with cycles are checked by their residuals, which have the same rounding as the solves themselves.
        return (1 + tour.has_cycles) * sum(self.roundings) + tour.bias_span * terms * ROUNDOFF + self._defects

    @cached_property
    def _defects(self) -> float:
        """Mass that is misplaced changes both the bias and this lap's waits, each by at most H."""
        steps = [*map(self.transition, range(len(self.tour))), *self._arrivals]
        return 2 * self.tour.bias_span * sum(step.defect for step in steps)
