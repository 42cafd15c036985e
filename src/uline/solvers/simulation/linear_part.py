"""The part of a clock's advance that is linear in the draws. Its variance is known, so it serves as a control.

    S = Σ_times β × (calm draws less their mean)  +  Σ_times (jams less their mean).

A jam stops the whole line, so its weight is 1 whether or not one has been drawn. Any β leave the estimate unbiased.

All variances are given the place in the period, since a fixed pattern adds nothing to the variance rate. A random mix
ties the times of one piece together, so those are left out of S, but for jams that hardly depend on the product.
"""

import math
from typing import NamedTuple

import numpy as np

from uline.model.laws import Law
from uline.numerics.arrays import Array
from uline.solvers.simulation import jams
from uline.solvers.simulation.intervals import UNSEEN
from uline.solvers.simulation.population import Stretch
from uline.solvers.simulation.program import Program
from uline.solvers.simulation.times import TimeRow

_SIGNIFICANT = (
    2.0  # standard errors, below which a β is taken as 0. Many small ones would add more noise than they take
)
_HARDLY = 3e-4  # of a jam's variance, that the product may explain. With eight such, S's variance is within 1%
_PIECES_A_PRODUCT = 2  # a piece's product bears on its own changeovers, and on those of a later piece


class Draws(NamedTuple):
    """[batch, ..., copy]: the sums of each batch.

    Attributes
    ----------
    clocks
        By pacer: the mean advance of its events. That wavers less than any one of them, and has the same variance rate.
    calm, jammed
        By random time, and by jam: the draws less their expectation.
    """

    clocks: Array
    calm: Array
    jammed: Array

    @classmethod
    def of(cls, program: Program, stretch: Stretch) -> "Draws":
        """From a population with a lane for each copy."""
        times, (ends, drawn, powers) = program.times, stretch.lanes
        clocks = np.stack([ends[:, pacer.events].mean(axis=1) for pacer in program.pacers], axis=1)
        calm, rows = drawn - stretch.rounds * times.means[:, None], program.graph.jam_rows
        calm[:, rows] -= powers[:, :, 1] - powers[:, :, 0] * times.means[rows, None]
        expected = stretch.rounds * np.array([jam.moments[1] for jam in times.jams.values()])
        return cls(np.diff(clocks, axis=0), calm, powers[:, :, 1] - expected[:, None])


class LinearPart:
    """All variances are those of a round.

    Attributes
    ----------
    most
        No variance rate is greater, by the Efron-Stein inequality: no draw moves a clock by more than its own change.
    """

    def __init__(self, program: Program) -> None:
        self._program, times = program, program.times
        is_mixed = np.array([_is_mixed(time) for time in times.random], bool)
        variances = np.array([_variances(time).within for time in times.random])
        mixed_sd = _PIECES_A_PRODUCT * sum(time.law.sd for time in times.random if _is_mixed(time))
        self.most = float(variances[~is_mixed].sum() + mixed_sd**2)

        self._calm_variances = np.where(is_mixed, 0.0, variances)  # 0 for those that are left out
        for row in times.jams:  # only of a plain time are the jams and the rest uncorrelated
            self._calm_variances[row] = 0.0 if times.random[row].extra else times.variances[row]

        split = [_variances(times.random[row], jam.threshold) for row, jam in times.jams.items()]
        within, between = np.array(split).reshape(-1, 2).T
        between *= is_mixed[program.graph.jam_rows]
        self._is_counted = between <= _HARDLY * within
        parts = (
            _by_chance(times.random[row], jam, own) for (row, jam), own in zip(times.jams.items(), within, strict=True)
        )
        self._chance_jams = [jam for jam in parts if jam.moments[2] > 0]
        self._jam_variance = float(within @ self._is_counted)
        self._jam_doubt = float(_PIECES_A_PRODUCT * np.sqrt(between) @ self._is_counted) ** 2
        self._slopes = np.zeros((len(program.pacers), len(times.random)))

    @property
    def variances(self) -> Array:
        """[pacer]: of S."""
        return self._slopes**2 @ self._calm_variances + self._jam_variance

    def of(self, draws: Draws) -> Array:
        """[batch, pacer, copy]: S."""
        return self._slopes @ draws.calm + self._jam_time(draws)

    def fit(self, draws: Draws) -> None:
        """Set β from draws that are used for nothing else. Times are independent, so each has its own regression."""
        clocks = draws.clocks - self._jam_time(draws)
        clocks = clocks - clocks.mean(axis=(0, 2), keepdims=True)
        products = np.tensordot(clocks, draws.calm, ([0, 2], [0, 2]))
        squares = (draws.calm**2).sum(axis=(0, 2))
        by_chance = np.sqrt(np.outer((clocks**2).mean(axis=(0, 2)), squares))
        is_used = (products > _SIGNIFICANT * by_chance) & (self._calm_variances > 0)
        self._slopes = np.divide(products, squares, out=np.zeros_like(products), where=is_used).clip(0, 1)

    def unseen(self, rounds: int, cycle_time: float) -> float:
        """What events that so many rounds may lack can add to the variance: a delay x adds x². See `controls`."""
        times = self._program.times
        seen, every_jam = times.tails.seen(rounds), list(times.jams.values())
        calm = 2 * (np.max(seen.surprises, initial=0.0) ** 2 * UNSEEN / rounds + seen.lacking_in_all)
        left_out = [jam.moments for jam, is_counted in zip(every_jam, self._is_counted, strict=True) if not is_counted]
        lacking = sum(min(second, UNSEEN * (second / first) ** 2 / rounds) for _, first, second in left_out)
        slack = jams.doubt(self._chance_jams, self._program.line, cycle_time, rounds).square
        return float(calm + slack + lacking + self._jam_doubt)

    def _jam_time(self, draws: Draws) -> Array:
        return draws.jammed[:, self._is_counted].sum(axis=1, keepdims=True)


def _is_mixed(time: TimeRow) -> bool:
    """Whether its law is chosen by a random mix."""
    return time.extra is not None and time.extra.rule.period is None


def _by_chance(time: TimeRow, jam: jams.Jam, variance: float) -> jams.Jam:
    """As much of a jam as is left to chance. One that a period brings on varies only by its sd."""
    if time.extra is None or _is_mixed(time):
        return jam
    chance = jam.moments[0]
    return jam._replace(moments=(chance, math.sqrt(chance * variance), variance))


class _Variances(NamedTuple):
    """The mean of the variances of a time's laws, and the variance of their means."""

    within: float
    between: float


def _variances(time: TimeRow, threshold: float = -math.inf) -> _Variances:
    """Of a time where it is above the threshold, and 0 elsewhere."""
    laws = time.extra.laws if time.extra else (time.law,)
    means, variances = np.array([_moments_beyond(law, threshold) for law in laws]).T
    return _Variances(float(variances @ time.shares), float((means - means @ time.shares) ** 2 @ time.shares))


def _moments_beyond(law: Law, threshold: float) -> tuple[float, float]:
    """The mean and the variance."""
    if threshold < 0 or law.is_constant:
        return law.mean * (law.mean > threshold), law.var
    nodes, weights = law.quadrature([threshold])
    values = nodes * (nodes > threshold)
    mean = float(weights @ values)
    return mean, float(weights @ (values - mean) ** 2)
