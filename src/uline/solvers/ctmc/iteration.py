"""The two iterations on the cut: backward for relative values with a proven bracket, and forward for the law."""

import math
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from uline.numerics.anderson import Anderson
from uline.numerics.arrays import EPSILON, Array
from uline.runtime import progress
from uline.runtime.threads import one_blas_thread, run_all
from uline.solvers.ctmc import cost
from uline.solvers.ctmc.chain import Chain, Image
from uline.solvers.ctmc.size import REMEMBERED_LAPS

_THREADED_BLAS = 5_000  # the length from which BLAS may split a sum among threads
_THREADED_LAP = 1e-3  # the work of a lap from which two threads pay
_SPARE_CELLS, _MOST_REMEMBERED = 2**19, 400  # a small cut affords rarer restarts, which a large stock needs
_FEWEST_LAPS, _MOST_LAPS = 4, 10**9
_PATIENCE = 2  # restarts of the acceleration without any gain

# A figure that is derived from v or the law has their residual times `gain` as its error, and often some rates and
# times as further factors. So they are iterated to a smaller tolerance than the figure's, as far as rounding allows.
_SHARPENING, _SHARPEST = 1e-4, 1e-13


class Bracket(NamedTuple):
    """The mean reward of a round is within `error` of `middle`, as the `relative` values v prove."""

    middle: float
    error: float
    rounding: float
    relative: Array  # [state of the cut]
    gain: float = 1.0  # an estimate of ‖(I - P)⁻¹‖
    laps: int = 0

    @property
    def spread(self) -> float:
        """A bound on the range of v."""
        return 2 * float(np.abs(self.relative).max())

    @property
    def relative_error(self) -> float:
        """An estimate of the range of the error in v. That error solves Poisson's equation for the residual."""
        return 2 * self.gain * self.error


class Occupancy(NamedTuple):
    """A law on the cut, the time spent in each state during the next round, and by how much that moves the law."""

    law: Array
    times: Array
    moved: float
    gain: float  # an estimate of ‖(I - P)⁻¹‖
    laps: int

    @property
    def law_error(self) -> float:
        """An estimate, in the 1-norm. No two laws are further apart than 2."""
        return min(self.gain * self.moved, 2.0)


class Allowance(NamedTuple):
    """For one iteration."""

    laps: int
    abandoned: threading.Event

    @classmethod
    def of(cls, chain: Chain, budget: float, iterations: float) -> "Allowance":
        """An equal share of the work that building the chain has left."""
        return cls.at_most((budget - cost.work_to_build(chain.size)) / cost.work_per_lap(chain.size) / iterations)

    @classmethod
    def at_most(cls, laps: float) -> "Allowance":
        """So many laps, which may be infinitely many; but enough for some answer."""
        return cls(int(min(max(laps, _FEWEST_LAPS), _MOST_LAPS)), threading.Event())


def sharpened(tol: float) -> float:
    """The tolerance of the iterations, for a figure that is derived from them."""
    return min(tol, max(_SHARPENING * tol, _SHARPEST))


def repeatable(chain: Chain) -> AbstractContextManager[None]:
    """Within this block, sums over the cut do not depend on the number of threads."""
    return one_blas_thread() if chain.cut > _THREADED_BLAS else nullcontext()


def both_ways(chain: Chain, tol: float, allowance: Allowance) -> tuple[Bracket, Occupancy]:
    """`round_length` and `occupancy`, on two threads where that pays."""

    def attempt(half: Callable[..., Any]) -> Any:
        try:
            return half(chain, tol, allowance)
        except BaseException:  # such as Ctrl-C, which the other thread does not hear
            allowance.abandoned.set()
            raise

    tasks = [partial(attempt, round_length), partial(attempt, occupancy)]
    length, found = run_all(tasks) if cost.work_per_lap(chain.size) > _THREADED_LAP else [task() for task in tasks]
    return length, found


class _Iteration:
    """Accelerates x <- x + residual, and says when to give up."""

    def __init__(self, chain: Chain, allowance: Allowance) -> None:
        self.allowance, self.laps = allowance, 1
        self._depth = min(max(_SPARE_CELLS // chain.cut, REMEMBERED_LAPS), _MOST_REMEMBERED)
        self._accelerator = Anderson(chain.cut, self._depth)
        self._least, self._least_at = math.inf, 0
        self._least_gain = _diffusion_laps(chain)

    @property
    def gain(self) -> float:
        """‖(I - P)⁻¹‖, as far as the laps so far have shown it, and at least what they may not show."""
        return max(self._accelerator.gain, self._least_gain)

    def next(self, vector: Array, residual: Array) -> Array | None:
        """The next x. None once the laps are spent, or the residual has long stopped falling."""
        progress.report("solving the chain")
        if (length := float(residual @ residual)) < 0.9 * self._least:
            self._least, self._least_at = length, self.laps
        stalled = self.laps - self._least_at > _PATIENCE * self._depth
        if stalled or self.laps >= self.allowance.laps or self.allowance.abandoned.is_set():
            return None
        self.laps += 1
        return self._accelerator.next(residual, vector + residual)


def round_length(chain: Chain, tol: float, allowance: Allowance) -> Bracket:
    """The mean length of a round."""
    values = chain.scratch()
    return _odoni(chain, lambda relative: chain.backward(relative, 1.0, values), tol, allowance)


def mean_reward(
    chain: Chain, rewards: Image, values: Array, tol: float, allowance: Allowance, scale: float = 0.0
) -> Bracket:
    """The long-run mean of rewards ρ that are known on the cut. `values` is scratch, and `scale` is as in `_odoni`."""

    def image(relative: Array) -> Image:
        onward = chain.backward(relative, 0.0, values)
        return Image(rewards.values + onward.values, rewards.error + onward.error)

    return _odoni(chain, image, tol, allowance, scale)


def mean_square(chain: Chain, centre: float, relative: Array, tol: float, allowance: Allowance) -> Bracket:
    """E (T + v(X') - v(X) - centre)², for a round of length T from the state X of the cut to X'.

    Let m(s) be the mean of v(X') and what is left of the round, in state s. Then E (T + v(X'))² is E v(X')², plus a
    reward that accrues at the rate 2 m(s). The square is bracketed to a relative `tol`, however small it is.
    """
    values, lifted = chain.scratch(), relative - relative.min()  # so that all averages are of positive terms
    first, first_error = chain.backward(lifted, 1.0, values)
    longest = float(values.max()) + first_error  # of m(s)
    second, second_error = chain.backward(lifted**2, 0.0, values, carry=2.0)
    offset = lifted + centre
    greatest = float(offset.max())
    rewards = Image(second - 2 * offset * first + offset**2, second_error + 2 * (longest + greatest) * first_error)
    cancelled = 2 * float(second.max()) + 2 * float((offset * first).max()) + greatest**2
    square = mean_reward(chain, rewards, values, tol, allowance, cancelled)
    return square._replace(laps=square.laps + 2)


def _odoni(
    chain: Chain,
    image: Callable[[Array], Image],
    tol: float,
    allowance: Allowance,
    scale: float = 0.0,
) -> Bracket:
    """Odoni's bounds on the long-run mean of a round's reward ρ:  min(ρ + P v - v) ≤ mean ≤ max(ρ + P v - v), any v.

    `image` takes v to ρ + P v. `scale` is the size of the numbers that ρ was computed from, if that is more than ρ
    shows.

    Each path's contribution has a relative error of at most `chain.rounding`, so their sum is off by at most that
    share of ρ + P |v|: a rare jam counts only by its chance. General phases add the error that `image` states.
    """
    iteration = _Iteration(chain, allowance)
    relative: Array | None = np.zeros(chain.cut)
    best = Bracket(0.0, math.inf, 0.0, np.zeros(chain.cut))
    while relative is not None:
        reached, image_error = image(relative)
        gains = reached - relative
        low, high = float(gains.min()), float(gains.max())
        scale = scale or high  # the first lap starts from v = 0, and so gives ρ
        size = float(np.abs(relative).max())
        rounding = chain.rounding * (size + 2 * scale) + image_error
        if (error := (high - low) / 2 + rounding) < best.error:
            best = Bracket((low + high) / 2, error, rounding, relative)
        if error <= max(tol * (low + high) / 2, 1.1 * rounding):
            break
        relative = iteration.next(relative, gains - gains.mean())
    return best._replace(gain=iteration.gain, laps=iteration.laps)


def occupancy(chain: Chain, tol: float, allowance: Allowance, start: Array | None = None) -> Occupancy:
    """The stationary law. The iteration begins at `start`, or else at the uniform law."""
    flows, iteration = chain.scratch(), _Iteration(chain, allowance)
    wanted = max(tol, 100 * EPSILON * math.sqrt(chain.longest_path))
    law = np.ones(chain.cut) if start is None else start
    while True:
        law = law / law.sum()
        change = chain.forward(law, flows) - law
        moved = float(np.abs(change).sum())
        following = iteration.next(law, change) if moved > wanted else None
        if following is None:
            return Occupancy(law, flows, moved, iteration.gain, iteration.laps)
        law = following


def _diffusion_laps(chain: Chain) -> float:
    """The laps that the waiting may need to spread among circuits that tie. A few laps do not show this slow mode.

    The lead of one such circuit over another is a random walk over at most a round's length c. Its steps have the
    variance 2σ², with σ the sd of a circuit's time, so its slowest mode falls by the factor e in (c / πσ)² laps. A time
    of n phases has c² / σ² ≤ n, and no circuit has more phases than the longest path through a round.
    """
    return 1 + chain.longest_path / math.pi**2
