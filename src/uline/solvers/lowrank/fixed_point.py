"""The stationary law at one level: the fixed point X = lap(X), by Anderson acceleration.

The residual r is the change of the machines' marginal states over a lap. With h the bias function of the chain
(see `uline.solvers.chain.stationary`), a lap from X misses the cycle time by (X - lap(X)) · h. That is in proportion
to the residual however slowly the line mixes. Only its part r is measured, so these are calibrated estimates, with
τ = 2 √K × scale:

    error of the cycle time ≈ τ ‖r‖,        error of one wait ≈ τ ‖X - fixed point‖.

The second can be far greater, since the machines' shares of the waiting settle more slowly than their sum.
"""

import math
from typing import NamedTuple

import numpy as np

from uline.numerics.anderson import mixing_weights
from uline.numerics.arrays import Array
from uline.runtime import progress
from uline.solvers.lowrank.laps import lap, mean_waits
from uline.solvers.lowrank.model import ReducedModel
from uline.solvers.lowrank.parameters import ITERATION
from uline.solvers.lowrank.refinement import Target
from uline.solvers.lowrank.rounding import Rounding
from uline.solvers.lowrank.train import EMPTY, Train, TrainSum

_RESOLVED = 1e-15  # of the greatest entry: a smaller change of a residual is roundoff


class LapHistory:
    """The last laps of an iteration: their Anderson mixture, and what they show of the convergence.

    Attributes
    ----------
    residual
        ‖r‖ of the last lap.
    stride
        The distance from the last lap's start to the mixture.
    gain
        The greatest change of the state seen for a unit change of the residual: an estimate of ‖(I - P)⁻¹‖.
    """

    def __init__(self, model: ReducedModel, gain: float = 1.0) -> None:
        self._model, self.gain = model, gain
        self.residual = self.stride = math.inf
        self._laps: list[tuple[Array, Array, Train]] = []  # the marginals before and after, and the train after
        self._weights = np.ones(1)
        self._least_residual, self._laps_without_progress = math.inf, 0

    def forget(self) -> None:
        """Drop the laps so far."""
        self._laps.clear()

    def add(self, before: Train, after: Train) -> None:
        """Take note of a lap."""
        self._laps.append((self._model.marginals(before), self._model.marginals(after), after))
        del self._laps[: -ITERATION.depth]
        starts = np.array([start for start, _, _ in self._laps])
        ends = np.array([end for _, end, _ in self._laps])
        residuals = ends - starts
        self.residual = float(np.linalg.norm(residuals[-1]))

        self._weights = np.ones(1)
        if len(starts) > 1 and math.isfinite(self.residual):
            noise = _RESOLVED * np.abs(ends[-1]).max()
            self._weights = mixing_weights(residuals, ITERATION.dependent, noise)
            moves = np.linalg.norm(starts[:-1] - starts[-1], axis=1)
            changes = np.linalg.norm((residuals[:-1] - residuals[-1]).T, axis=0) + noise
            self.gain = max(self.gain, float(np.max(moves / changes)))
        self.stride = float(np.linalg.norm(self._weights @ ends - starts[-1]))

        self._laps_without_progress += 1
        if self.residual < ITERATION.progress * self._least_residual:
            self._least_residual, self._laps_without_progress = self.residual, 0

    @property
    def distance(self) -> float:
        """An estimate of the distance from the last lap's start to the fixed point."""
        return max(self.stride, self.gain * self.residual)

    @property
    def stalled(self) -> bool:
        """Whether the residual has ceased to fall."""
        patience = min(ITERATION.patience * (1 + self.gain), ITERATION.most_patience)
        return self._laps_without_progress >= patience or not math.isfinite(self.residual)

    def mixture(self, rounding: Rounding, sketch: Train, law: Train = EMPTY) -> Train:
        """The train to go on from."""
        trains = [train for _, _, train in self._laps]
        if len(trains) == 1:
            return trains[0]
        return rounding.with_sketch(TrainSum.of(self._weights, trains), sketch, law)


class FixedPoint(NamedTuple):
    """A train near the fixed point, and the lap that led to it."""

    train: Train
    states: list[Array]  # of each machine, when the worker set out for it
    waits: Array
    error: float  # of the sum of the waits, from stopping the iteration
    wait_error: float  # likewise, of each wait
    gain: float
    laps: int


def time_per_residual(model: ReducedModel) -> float:
    """τ: the time that a unit of residual stands for. Each machine adds about one scale, in quadrature."""
    return ITERATION.residual_factor * math.sqrt(len(model.steps)) * model.scale


def iterate(model: ReducedModel, train: Train, rounding: Rounding, target: Target, gain: float = 1.0) -> FixedPoint:
    """Until the errors are within the target, or within the noise that truncation makes. `gain` is any known so far."""
    history, per_residual, last_step = LapHistory(model, gain), time_per_residual(model), len(model.steps) - 1
    moved, total_before = 0.0, math.inf  # `moved` is the distance that the state has gone since ranks last adapted
    for laps in range(1, ITERATION.most_laps + 1):
        progress.report(f"low rank: level {model.level.number + 1}, lap {laps}")
        outgrown = moved > ITERATION.readapt_distance * max(model.level.rank_cut, rounding.dropped)
        rounding.adapting = laps <= ITERATION.adapting_laps or (outgrown and laps % ITERATION.readapt_every == 0)
        after, states = lap(model, train, rounding)
        if laps == ITERATION.adapting_laps:  # earlier laps had other ranks, and so were another map
            history.forget()
        history.add(train, after)
        moved = history.stride if rounding.adapting else history.stride + moved

        waits = mean_waits(model, states)
        change = abs(waits.sum() - total_before)
        total_before = waits.sum()
        error = max(per_residual * history.residual, ITERATION.change_factor * change)
        wait_error = max(error, per_residual * history.distance)
        converged = max(error, wait_error / ITERATION.waits_leeway) <= _good_enough(model, rounding, target)
        finished = converged or history.stalled or rounding.work > target.budget
        if (finished and laps >= ITERATION.adapting_laps) or not math.isfinite(history.residual):
            break
        train = history.mixture(rounding, rounding.sketches[last_step])
    return FixedPoint(after, states, waits, error, wait_error, history.gain, laps)


def _good_enough(model: ReducedModel, rounding: Rounding, target: Target) -> float:
    """The error at which to stop. Going below the noise of truncation gains nothing, if it is as great as it seems."""
    count = len(model.steps)
    noise = time_per_residual(model) * rounding.dropped * count * ITERATION.noise_a_machine
    hopeless = ITERATION.hopeless_noise if count <= ITERATION.long_line else 1
    if noise <= hopeless * target.final_error:  # this level may be the last, so its iteration must not spoil it
        noise = min(noise, ITERATION.noise_allowed * target.final_error)
    return max(target.iteration_error, noise)
