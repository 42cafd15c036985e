"""One step on the lattice, as a function of the age a that the machine has when the worker sets out for it.

The operation starts after max(R, I - a). Integration by parts gives, for any smooth g,

    E g(max(R, I - a)) = E g(R) + ∫ g'(x) P(R ≤ x) P(I > a + x) dx.

With each cardinal function as g, this is the law of that time. g(x) = x gives the mean wait, and g(x) = x² the
second moment. The products g'(x) P(R ≤ x) depend on the walk alone, and are the *test functions* here.
"""

from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.quadrature import Rule
from uline.solvers.lowrank.lattice import Indices, Lattice
from uline.solvers.lowrank.offsets import ShiftedTime, Visit
from uline.solvers.lowrank.parameters import LATTICE


class Arrival(NamedTuple):
    """One visit on the lattice."""

    step: Array  # [age, point]: the law of T, operation included
    wait: Array  # [age]: the mean wait
    chance: Array  # [age]: the chance of a wait
    square: Array  # [age]: E max(R, I - a)² - E R², as far as the lattice reaches
    without_wait: Array  # [point]: the law of R + S
    walk: Array  # [point]: the law of R
    survival: Array  # [point]: P(I > t)


class ArrivalBuilder:
    """Builds arrivals on one lattice, sharing the work on laws that recur.

    Where the worker's times smooth the ages, the survival function of I is projected on the lattice. On an `aligned`
    lattice the ages have atoms at the very points where it jumps, so it is integrated as it is.
    """

    def __init__(self, lattice: Lattice, aligned: bool) -> None:
        self.lattice, self.aligned = lattice, aligned
        self._rows: dict[ShiftedTime, Array] = {}
        self._tests: dict[ShiftedTime, tuple[Array, Array]] = {}

    def arrival(self, visit: Visit, awaited: bool = True) -> Arrival:
        """The arrival at a machine. Unless it is `awaited`, it has always finished."""
        lattice, processing = self.lattice, visit.processing
        walk = self._row(visit.walk)
        add_operation = lattice.convolving(self._row(visit.operation))
        without_wait = walk @ add_operation
        if not awaited:
            zeros = np.zeros(lattice.size)
            return Arrival(np.tile(without_wait, (lattice.size, 1)), zeros, zeros, zeros, without_wait, walk, zeros)

        times, tests = self._test_functions(visit.walk)
        if self.aligned:
            survival = processing.sf_past_jumps(lattice.points)
            sums = lattice.points[:, None] + times
            still_running = processing.law.sf(sums + processing.offset) * (sums < lattice.end)
        else:
            survival = lattice.survival(*processing)
            still_running = lattice.at_sums(survival)
        integrals = still_running @ tests  # [age, g]
        of_cardinals, of_x, of_square = integrals[:, :-2], integrals[:, -2], integrals[:, -1]

        step = of_cardinals @ add_operation + without_wait
        wait = of_x + processing.law.excess(lattice.end + processing.offset)  # the tail beyond the lattice counts too
        chance = lattice.convolving(walk) @ survival
        return Arrival(step, wait, chance, of_square, without_wait, walk, survival)

    def square_beyond(self, processing: ShiftedTime) -> float:
        """E max(I² - end², 0): what the tail beyond the lattice adds to the mean square of a wait."""
        end = self.lattice.end
        times, weights = processing.law.quadrature([end + processing.offset])
        squares = np.maximum(times - processing.offset, 0) ** 2
        return float(weights @ np.maximum(squares - end**2, 0))

    def _row(self, time: ShiftedTime) -> Array:
        if time not in self._rows:
            self._rows[time] = self.lattice.row(*time)
        return self._rows[time]

    def _test_functions(self, walk: ShiftedTime) -> tuple[Array, Array]:
        """Times x, and the quadrature weights [x, g] of P(I > a + x). The g are the cardinal functions, x and x²."""
        if walk not in self._tests:
            lattice = self.lattice
            times, weights = lattice.panels(*walk)
            weights = weights * walk.law.cdf(times + walk.offset)
            derivatives = np.c_[lattice.derivatives_at(times).toarray(), np.ones_like(times), 2 * times]
            tests = weights[:, None] * derivatives
            # A projected survival function is known by its values at the points, so the weights move there.
            self._tests[walk] = (times, tests) if self.aligned else (lattice.points, lattice.at(times).T @ tests)
        return self._tests[walk]


class AtomicArrivalBuilder(ArrivalBuilder):
    """Builds arrivals on an atomic lattice, whose cells may hold any number of jumps. It sums over the values:

    E g(max(R, I - a)) = Σ_r P(R = r) P(I - a ≤ r) g(r) + Σ_i P(I = i) P(R < i - a) g(i - a).
    """

    def __init__(self, lattice: Lattice) -> None:
        super().__init__(lattice, aligned=True)

    def arrival(self, visit: Visit, awaited: bool = True) -> Arrival:
        """A machine that is not `awaited` is treated as any other, since it may finish just as the worker arrives."""
        lattice, ages = self.lattice, self.lattice.points[:, None]
        walks, processings = self._values(visit.walk), self._values(visit.processing)
        remaining = processings.nodes - ages  # [age, i]
        shorter = np.searchsorted(walks.nodes, remaining)  # the number of walks that end before the machine does

        def over_shorter_walks(values: Array) -> Array:
            return np.r_[0, np.cumsum(walks.weights * values)][shorter]

        outlasting = over_shorter_walks(np.ones(1))  # P(R < i - a)
        wait = (remaining * outlasting - over_shorter_walks(walks.nodes)) @ processings.weights
        square = (remaining**2 * outlasting - over_shorter_walks(walks.nodes**2)) @ processings.weights

        # Both sums rest on the one comparison, so that a tie is in exactly one of them, however it is rounded.
        by_shorter = _row_sums(shorter, np.broadcast_to(processings.weights, shorter.shape), len(walks.nodes) + 1)
        finished = np.cumsum(by_shorter, 1)[:, :-1]  # [age, r]: P(I - a ≤ r)
        start = (finished * walks.weights) @ lattice.at(walks.nodes)
        start += lattice.rows(remaining, outlasting * processings.weights)

        walk, add_operation = self._row(visit.walk), lattice.convolving(self._row(visit.operation))
        chance = visit.processing.sf_past_jumps(ages + walks.nodes) @ walks.weights
        survival = visit.processing.sf_past_jumps(lattice.points)
        return Arrival(start @ add_operation, wait, chance, square, walk @ add_operation, walk, survival)

    def square_beyond(self, processing: ShiftedTime) -> float:
        """Nothing: the sums take all values."""
        return 0.0

    def _values(self, time: ShiftedTime) -> Rule:
        """The atoms, and Gauss nodes in place of any density, ascending."""
        nodes, weights = time.law.quadrature(self.lattice.points + time.offset, LATTICE.atomic_law_order)
        order = np.argsort(nodes)
        return Rule(nodes[order] - time.offset, weights[order] / weights.sum())


def _row_sums(columns: Indices, weights: Array, width: int) -> Array:
    """For each row, the weights added up by their columns."""
    places = columns + width * np.arange(len(columns))[:, None]
    return np.bincount(places.ravel(), weights.ravel(), len(columns) * width).astype(float).reshape(-1, width)
