"""A whole step as `sweeps`, where the machine left and the one ahead have Erlang phases.

The tensor never gets an axis for the machine that starts, whose m phases have the rate μ. Its phases b are taken in
turn, each with tensors no larger than the state x, on which the other machines have the generator Q.

**The walk.** Its r phases of rate λ race those of the machine. Whoever wins each time, the n-th phase ends after an
Erlang time of rate λ + μ, and the others are then in the state

    g_n = x ((λ + μ) (λ + μ - Q)⁻¹)ⁿ.

With p = λ / (λ + μ) and q = 1 - p, the race passes (j, b) with the chance L(j, b) = C(j + b, b) p^j q^b. So it ends in

    x_b = p L(r - 1, b) g_(r+b)        and        x_m = Σ_j q L(j, m - 1) g_(m+j) (λ (λ - Q)⁻¹)^(r-j),

the last by Horner's rule. That takes m + 2r - 1 resolvents, where the whole tensor is as large as r (m + 1) of them.
After a constant walk, x_b is the aged state times a Poisson chance.

**The wait** is that of `phases`, a phase b at a time:  z_b = (x_b + μ z_(b-1)) (μ - Q*)⁻¹, without the shift for b = m.
"""

import math
from collections.abc import Callable
from itertools import accumulate

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.chain.ageing import KroneckerProducts, Resolvents
from uline.solvers.chain.form import StepTimes
from uline.solvers.chain.neighbours import Neighbours
from uline.solvers.chain.processing import Phases
from uline.solvers.chain.skew import Skew
from uline.solvers.chain.sweeps import NO_EXIT, ResolventSweep, RowCounts, Sweeper


class ErlangStep:
    """The step from the machine that is `started` to the one `ahead`, for a walk that is Erlang or constant.

    Its `sweeper` takes in the times that are `Resolvents`. The caller ages the state by a constant walk before, and by
    any other operation after.
    """

    def __init__(
        self, started: Phases, ahead: Phases, times: StepTimes, skew: Skew, axis: Callable[[int], Neighbours]
    ) -> None:
        walk, operation, _ = times
        self._started, self._ahead = started, ahead
        self._unit = 2.0 ** math.frexp(ahead.rate)[1]  # of rate. It rounds nothing, and keeps single precision in range
        self._erlang = walk.erlangs[0] if isinstance(walk, Resolvents) and walk.erlangs else None

        side = ahead.count + 1
        self._raced, self._finished = 0, side  # the first rows of g, and of x_m
        self._waiting = self._finished + (side if self._erlang else 0)  # of z
        self._after = self._waiting + ahead.count  # of the state after the wait, a row for each b
        if self._erlang:
            sweeps = self._race(*self._erlang)
            lattice, p, q = _lattice(*self._erlang, ahead)
            self._advances = np.array([p * chance for chance in lattice[-1]])
            by_phases_left = [q * math.fsum(column) for column in zip(*lattice, strict=True)]
            self._ends = np.array([*by_phases_left[::-1], 1.0])
        else:
            chances = walk.over(started).from_start()[0] if isinstance(walk, KroneckerProducts) else started.start
            sweeps = [self._wait(phase, self._raced, chance) for phase, chance in enumerate(chances.tolist())]
        if isinstance(operation, Resolvents):
            sweeps += [self._operate(rate) for phases, rate in operation.erlangs for _ in range(phases)]
        rows = RowCounts(self._after + started.count + 1, read=side, written=started.count + 1)
        self.sweeper = Sweeper(sweeps, rows, skew, axis, self._unit)

    def arrival(self, state: Array) -> Array:
        """The chances of 0, 1, ... phases left on arrival, from the state that the sweeps read.

        The machine ahead runs a race with the walk too, in which it `_advances` by so many phases, or `_ends` its run.
        """
        chances = state.reshape(self._ahead.count + 1, -1).sum(axis=1)
        if self._erlang:
            chances[:-1], chances[-1] = np.convolve(chances, self._advances)[: len(chances) - 1], chances @ self._ends
        return chances[::-1]

    def _race(self, phases: int, rate: float) -> list[ResolventSweep]:
        """The walk and the wait, each x_b as soon as it can be had."""
        count, sweeps = self._started.count, []
        lattice, p, q = _lattice(phases, rate, self._started)
        either, walking = (rate + self._started.rate) / self._unit, rate / self._unit
        for n in range(1, phases + count):
            sweeps.append(self._age(self._raced, shift=either, own=either, feed=0.0))
            if (b := n - phases) >= 0:
                sweeps.append(self._wait(b, self._raced, p * lattice[-1][b]))
            if (j := n - count) >= 0:
                own, feed = walking if j else 0.0, walking * q * lattice[j][-1]
                sweeps.append(self._age(self._finished, shift=walking, own=own, feed=feed))
        return [*sweeps, self._wait(count, self._finished, 1.0)]

    def _age(self, target: int, shift: float, own: float, feed: float) -> ResolventSweep:
        return ResolventSweep(
            target, self._raced, self._ahead.count, NO_EXIT, self._ahead.rate / self._unit, shift, own, feed
        )

    def _wait(self, phase: int, source: int, chance: float) -> ResolventSweep:
        ahead, mu = self._ahead, self._started.rate / self._unit
        shift, own = mu if phase < self._started.count else 0.0, mu if phase else 0.0
        return ResolventSweep(
            self._waiting, source, ahead.count, self._after + phase, ahead.rate / self._unit, shift, own, chance
        )

    def _operate(self, rate: float) -> ResolventSweep:
        started, shift = self._started, rate / self._unit
        return ResolventSweep(
            self._after, self._after, started.count, NO_EXIT, started.rate / self._unit, shift, shift, 0.0
        )


def _lattice(phases: int, rate: float, run: Phases) -> tuple[list[list[float]], float, float]:
    """L, p and q for a walk of so many phases, by Pascal's rule  L(j, b) = p L(j - 1, b) + q L(j, b - 1)."""
    p, q = rate / (rate + run.rate), run.rate / (rate + run.rate)
    rows, from_above = [], [1.0] + [0.0] * (run.count - 1)
    for _ in range(phases):
        rows.append(list(accumulate(from_above, lambda left, above: above + q * left)))
        from_above = [p * chance for chance in rows[-1]]
    return rows, p, q
