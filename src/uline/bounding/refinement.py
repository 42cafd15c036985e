"""Romberg's scheme on a lattice: halve its step until the extrapolated answer stands still."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from uline.bounding.lattice import Signed, has_atoms, only_atoms, unit_of_atoms
from uline.bounding.work import Work
from uline.model.laws import Law
from uline.numerics.arrays import Array
from uline.numerics.extrapolation import SAFETY, richardson, trusted_change

TOL = 1e-8  # relative to the cycle time
ROUNDING = 1e-12  # likewise
FIRST_ORDER = 0.5  # the rate at which an error falls that is in proportion to the step
FIRST_CELLS = 320  # across a sum's range. Four levels from there mostly reach `TOL`
LEVELS = 4  # the least from which an error can be judged
MOST_LEVELS = 25  # for times so narrow that halving the step adds no points. The step is then 1e-10 of the range


class Estimate(NamedTuple):
    """A number and its absolute error."""

    value: float
    error: float

    @classmethod
    def between(cls, low: float, high: float) -> "Estimate":
        """A number of which only these limits are known."""
        return cls((low + high) / 2, (high - low) / 2 + ROUNDING * abs(high))


class LatticePlan(NamedTuple):
    """How to lay a lattice over some signed sums."""

    step: float  # the first
    with_atoms: bool  # some sum has atoms
    aligned: bool  # they fall on nodes
    exact: bool  # and there is nothing but atoms


def plan(
    sums: Sequence[Signed], width: float, points: float, from_zero: bool, cells: float = FIRST_CELLS
) -> LatticePlan:
    """The first step for sums of this width, on the common unit of their atoms if `points` pay for that."""
    step = width / cells
    if with_atoms := any(has_atoms((*plus, *minus)) for plus, minus in sums):
        exact = only_atoms({id(law): law for plus, minus in sums for law in (*plus, *minus)}.values())
        finest = width * 4 * len(sums) * (1 if exact else 2**LEVELS) / points
        if (unit := unit_of_atoms(sums, finest, from_zero)) is not None:
            if math.isfinite(unit):
                step = unit if exact else unit / 2 ** max(math.ceil(math.log2(unit / step)), 0)
            return LatticePlan(step, with_atoms, True, exact)
    return LatticePlan(step, with_atoms, False, False)


def refine(
    evaluate: Callable[[float], Array],
    work: Work,
    scale: float,
    points: float,
    check_two_levels: bool,
    judged: slice = slice(None),
    tol: float = TOL,
) -> tuple[Array, float | None]:
    """The limit of ``evaluate(shrink)`` as shrink = 1, 1/2, 1/4, ... tends to 0, and the error of its `judged` part.

    Romberg's scheme takes out the terms in step² and step⁴. The error is three times the greater of its last two
    corrections, which also covers answers that converge only like the step, as where atoms tie. It is None when
    the points ran out before the answers began to converge. Atoms can make those corrections small by luck,
    so `check_two_levels` also asks the level before.

    `evaluate` charges `work`, and refining stops before that passes `points`. Raises `LimitError` as soon as it is
    plain that the first levels would pass its ceiling.
    """
    corrections = [math.inf]  # of each level that is judged
    plain: list[Array] = []
    for level in range(1, MOST_LEVELS + 1):
        points_before, overhead_before = work.points, work.overhead
        plain.append(evaluate(0.5 ** len(plain)))
        its_points, its_overhead = work.points - points_before, work.overhead - overhead_before
        if level < LEVELS:
            work.require(sum(2**ahead * its_points + its_overhead for ahead in range(1, LEVELS - level + 1)))
            continue
        rows = np.array(plain[-LEVELS:])
        once = richardson(rows, order=2)
        twice = richardson(once, order=4)
        corrections.append(float(np.abs([twice[1] - twice[0], twice[1] - once[2]])[:, judged].max()))
        error = SAFETY * trusted_change(corrections[-2:] if check_two_levels else corrections[-1:], FIRST_ORDER)
        if error <= tol * scale:
            return twice[1], error
        if 2 * work.points > points or not work.affords(2 * its_points + its_overhead):
            break
    changes = np.abs(np.diff(rows[:, judged], axis=0)).max(axis=1)
    if changes[2] > 0.5 * changes[0]:
        return rows[-1], None
    return twice[1], max(SAFETY * corrections[-1], float(np.abs(once[1] - once[0])[judged].max()) / 2)


class Ranges:
    """Where sums of times lie, but for a small chance. Remembers each law that it has seen."""

    def __init__(self, tail: float) -> None:
        self._tail = tail
        self._known: dict[int, tuple[float, ...]] = {}
        self._kept: list[Law] = []  # so that no id is used again

    def _row(self, law: Law) -> tuple[float, ...]:
        if id(law) not in self._known:
            spans = [(term.mean, *term.span(self._tail)) for term in law.terms]
            down, up = [mean - low for mean, low, _ in spans], [high - mean for mean, _, high in spans]
            squares = sum(length**2 for length in down), sum(length**2 for length in up)
            self._known[id(law)] = (law.mean, law.var, sum(down), sum(up), *squares)
            self._kept.append(law)
        return self._known[id(law)]

    def _totals(self, laws: Sequence[Law]) -> list[float]:
        return [sum(column) for column in zip(*map(self._row, laws), strict=True)] or [0.0] * 6

    def outer(self, laws: Sequence[Law]) -> tuple[float, float]:
        """The range when all the times are at their ends together."""
        mean, _, down, up, _, _ = self._totals(laws)
        return mean - down, mean + up

    def likely(self, laws: Sequence[Law]) -> tuple[float, float]:
        """A narrower range: one long tail, or many short ones added in squares."""
        mean, var, down, up, down_squared, up_squared = self._totals(laws)
        spread = -2 * math.log(self._tail) * var
        below, above = (math.sqrt(max(squares, spread)) for squares in (down_squared, up_squared))
        return mean - min(down, below), mean + min(up, above)
