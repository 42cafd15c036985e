"""The draws of a simulation, against the means and variances that they are known to have."""

import math
from collections.abc import Sequence

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.simulation.intervals import UNSEEN, critical
from uline.solvers.simulation.record import Record

_MOST_CONTROLS = 32  # beyond this, neighbouring times of a kind share one
_MOST_JAMS = 16  # times whose jams are controls too. With two each, 256 batches keep most of their degrees of freedom
_JAMS_TO_FIT = 20  # fewer leave a few batches with all the leverage


class Controls:
    """Control variates, and guards against the draws that a run lacks. A jam counts apart from its time's other draws.

    Attributes
    ----------
    values
        [batch, control]: sums of draws less their means, scaled to variance 1.
    jams
        [lane, batch, jam, k]: Σ x^k over the jams, less its expectation.
    fitted
        [jam]: whether it was drawn often enough for its number and its length to be among the controls.
    surprises
        [random time]: √(Σd⁴ / Σd²), with d a draw less its mean. That is about the size of its greatest deviations.
    usual_deviation
        The greatest mean d² over the surprise, which is about a mean |d| however rare the great deviations are.
    lacking
        [random time]: by how much the draws' variance falls short of the law's, beyond chance.
    """

    def __init__(self, records: Sequence[Record]) -> None:
        program, batch = records[0].lane.program, records[0].batch
        self.rounds = sum(record.rounds for record in records)
        variances = program.variances
        count = min(len(variances), _MOST_CONTROLS)
        self._pool = np.arange(len(variances)) * count // max(len(variances), 1)
        pooled = np.bincount(self._pool, variances, count)
        pooled[pooled == 0] = 1.0  # a time that is constant but for its jams has deviations of 0
        scales = np.sqrt(pooled * batch)
        deviations = np.concatenate([record.deviations[: record.batches] for record in records])
        firsts = np.searchsorted(self._pool, np.arange(count))
        calm = np.add.reduceat(deviations, firsts, axis=1) / scales if count else deviations
        self._shares = variances / (pooled * scales)[self._pool]

        self.jams = np.stack([record.jams[: record.batches] for record in records])
        moments = np.array([jam.moments for jam in program.jams.values()]).reshape(-1, 3)
        seen = np.rint(self.jams[..., 0].sum(axis=(0, 1)) + self.rounds * moments[:, 0])
        most_seen = np.argsort(-seen, kind="stable")[:_MOST_JAMS]
        self.fitted = np.isin(np.arange(len(seen)), most_seen) & (seen >= _JAMS_TO_FIT)
        jammed = self.jams[:, :, self.fitted, :2] / np.sqrt(batch * moments[self.fitted, ::2])
        self.values = np.concatenate([calm, jammed.reshape(len(calm), -1)], axis=1)

        second, fourth = np.sum([record.powers for record in records], axis=0).T / self.rounds
        self.surprises = np.sqrt(fourth / np.where(second > 0, second, 1.0))
        self.usual_deviation = float(np.max(second / np.where(self.surprises > 0, self.surprises, 1.0), initial=0.0))
        standard_errors = np.sqrt(np.maximum(fourth - second * second, 0) / self.rounds)
        self.lacking = np.maximum(variances - second - 2 * standard_errors, 0)
        by_chance_in_any = critical(self.rounds, max(len(variances), 1)) * standard_errors
        self._surely_lacking = float(np.maximum(variances - second - by_chance_in_any, 0).sum())

    def unseen(self, slopes: Array | None = None) -> float:
        """What events too rare to have been sampled well may add to a round. Their chance p is below 3 / n.

        A long wait may not have happened yet. It is about as long as the greatest surprises in a time, less the part
        that the `slopes` of a batch's sum by the controls foretell.

        A long time x may not have been drawn yet. Then the draws lack the variance p x², and p x ≤ √(3 p x² / n) is
        counted in full, as if it stopped the line.
        """
        foretold = 0.0 if slopes is None else np.clip(slopes[self._pool] * self._shares, 0, 1)
        long_wait = np.max(self.surprises * (1 - foretold), initial=0.0) * UNSEEN / self.rounds
        return math.hypot(long_wait, math.sqrt(UNSEEN * self.lacking.sum() / self.rounds))

    def unseen_square(self) -> float:
        """What the same events may add to a round's squared gaps: a delay x lengthens one gap and may shorten one.

        The lacking variance counts in full here, and does not fall with n. So chance is allowed for in all the times
        at once: on a long line, dozens fall two standard errors short.
        """
        long_wait = np.max(self.surprises, initial=0.0) ** 2 * UNSEEN / self.rounds
        return float(2 * (long_wait + self._surely_lacking))
