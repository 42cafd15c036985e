"""The longest runs of a heavy tail, which meet too many failures to count.

Given a run x, the whole time has the mean κ x and the variance v x, with κ = 1 + E R / mtbf and v = E R² / mtbf. Far
out, that spread is much narrower than the scale on which the run's density f changes. Taking such a time as κ x lowers
E (T - t)⁺ by at most f(x) v x / (2 κ) at t = κ x. That matters to a cycle time c only when the rest of the line is
away for about t too, which by Markov's inequality has a chance of the order c / t. So the relative error is

    f(x) v / (2 κ²),

and runs are taken so only beyond a time from which that is rounding, and which is itself all but never reached.
"""

import numpy as np

from uline.model.laws.continuous import Continuous
from uline.model.laws.interrupted_counts import far_edges
from uline.model.laws.pieces import Part, Pieces
from uline.numerics.arrays import Array

_COUNTED = 2.0 ** np.arange(3, 11.1, 0.5)  # mean failures in the longest run that is counted. 2,048 take a few seconds
_TOO_MANY = 1000  # in a part's longest run. With fewer, all are counted
_MOST_CHANCE = 1e-8  # of a run that is not counted. No chance of the law is off by more than a small share of this
_MOST_ERROR = 2e-14  # relative, of a cycle time: a fifth of the least that any method states


class Clipped(Continuous):
    """`factor` times a draw from `body`, given that this lies between `low` and `high`."""

    def __init__(self, body: Continuous, low: float, high: float, factor: float = 1.0) -> None:
        self._body, self._low, self._high, self._factor = body, low, high, factor
        self._before, self._beyond = float(body.sf(low)), float(body.sf(high))
        self.chance = self._before - self._beyond
        self.mean = factor * low + float(self._excess(np.array([factor * low]))[0])

    @property
    def support(self) -> tuple[float, float]:
        return self._factor * self._low, self._factor * self._high

    def _pdf(self, times: Array) -> Array:
        return self._body.pdf(times / self._factor) / (self._factor * self.chance)

    def _sf(self, times: Array) -> Array:
        return (self._body.sf(times / self._factor) - self._beyond) / self.chance

    def _excess(self, times: Array) -> Array:
        runs = times / self._factor
        cut_off = self._body.excess(self._high) + (self._high - runs) * self._beyond if self._beyond else 0.0
        return self._factor * (self._body.excess(runs) - cut_off) / self.chance

    def _ends(self, tails: Array) -> tuple[Array, Array]:
        lows = self._body._ends(tails * self.chance)[0]
        highs = self._body._ends(self._beyond + tails * self.chance)[1]
        return self._factor * np.clip(lows, self._low, self._high), self._factor * np.clip(highs, self._low, self._high)

    def kinks(self) -> Array:
        """Not the cut at the top, where the other part takes over."""
        kinks = self._body.kinks()
        return self._factor * np.r_[self._low, kinks[(kinks > self._low) & (kinks <= self._high)]]

    def _panels(self) -> Array:
        return self._factor * np.unique(np.clip(far_edges(self._body), self._low, self._high))


def split_off(run: Pieces, mtbf: float, stretch: float, variance: float) -> tuple[Pieces, tuple[Part, ...]]:
    """The runs whose failures are counted, and the whole times of the others. `stretch` is κ, and `variance` is v."""
    near, far = [], []
    for weight, shift, body in run.parts:
        cut = _cut(Part(weight, shift, body), mtbf, variance / (2 * stretch**2))
        if cut is None:
            near.append(Part(weight, shift, body))
        else:
            usual, long = Clipped(body, body.support[0], cut), Clipped(body, cut, body.support[1], stretch)
            near.append(Part(weight * usual.chance, shift, usual))
            far.append(Part(weight * long.chance, stretch * shift, long))
    return Pieces(run.atoms, tuple(near)), tuple(far)


def _cut(part: Part, mtbf: float, error_per_density: float) -> float | None:
    """The least time of the body from which failures need not be counted, or None if all are to be."""
    weight, shift, body = part
    edges = far_edges(body)
    if shift + edges[-1] < _TOO_MANY * mtbf:
        return None
    nodes, _ = body.on_panels(edges, 4)
    for cut in _COUNTED * mtbf - shift:
        if body.mean < cut < edges[-1] and 0 < weight * body.sf(cut) <= _MOST_CHANCE:
            greatest_density = weight * body.pdf(np.r_[cut, nodes[nodes > cut]]).max()
            if greatest_density * error_per_density <= _MOST_ERROR:
                return float(cut)
    return None
