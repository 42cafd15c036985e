"""The chain where every processing time is exponential, held as G(A) = P(every machine in the set A is busy).

These are the joint factorial moments of the machines' being busy, and in them the generator is diagonal. Index 1 on a
machine's axis puts it in A. With μ_A the sum of the rates in A, ageing by T multiplies G(A) by E exp(-μ_A T).
So a whole step, with the wait at machine k, is

    G'(A) = alpha(A) G(A) - beta(A) G(A + k)
    alpha = S(μ_A) R(μ_A)        beta = S(μ_A) R(μ_A + μ_k) μ_A / (μ_A + μ_k)

where R and S are the Laplace transforms of the walk and the operation. The machine just started is certainly busy,
so G does not depend on whether it is in A. Under a discount θ, μ_A + θ takes the place of μ_A.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import ROUNDOFF, Array
from uline.runtime.threads import run_all
from uline.solvers.chain import set_kernels
from uline.solvers.chain.ageing import Ageing, Resolvents, Tensor, Uniformization
from uline.solvers.chain.cost import KEPT_FACTORS
from uline.solvers.chain.form import Form, StepTimes
from uline.solvers.chain.parameters import ROUNDOFF_COUNTS
from uline.solvers.chain.tour import Machines, PhaseTour, TourStep

_ROW_AXES = 10  # the last axes, which make a row of 1,024 sets: it stays in the first-level cache
_BLOCK_ROWS = 32  # whose factors are worked out together, and stay in the cache until they are used
_SHARE_ROWS = 512  # of one task for a thread
_TRANSFORM_ERROR = 1e-13  # added to a Laplace transform, so that a bound which rests on it holds despite rounding


class Halves(NamedTuple):
    """A number for each set, as the sum or product of one for its row, `high`, and one for its column, `low`."""

    high: Array
    low: Array


class Factors(NamedTuple):
    """alpha and beta for some rows of the sets."""

    rows: slice
    alpha: Tensor
    beta: Tensor


class BusySetForm(Form):
    """For lines whose processing times are exponential or zero."""

    def __init__(self, tour: PhaseTour) -> None:
        super().__init__(tour)
        self._set_rates = {
            machines: _subset_sums([tour.rates[k] for k in machines])
            for machines in {step.kept for step in (*tour.first_lap, *tour.lap, *tour.last_lap)}
        }
        self._bounds: dict[tuple[int, Machines], Halves] = {}

    def step(self, state: Tensor, step: TourStep, times: StepTimes) -> tuple[Tensor, Tensor, float]:
        high, low = self._bias_bounds(step.machine + 1, step.kept)
        after = np.empty((len(high), len(low)), state.dtype)
        before = state.reshape(1 + step.may_wait, len(high), -1)

        def share(first: int) -> float:
            weighted_norm = 0.0
            for rows, alpha, beta in self._factors(step, times, first, first + _SHARE_ROWS):
                weighted_norm += set_kernels.step(
                    after[rows], before[0, rows], before[-1, rows], alpha, beta, high[rows], low
                )
            return weighted_norm

        if len(high) <= _SHARE_ROWS:
            weighted_norm = share(0)
        else:
            weighted_norm = sum(run_all([partial(share, first) for first in range(0, len(high), _SHARE_ROWS)]))
        arrival = [state[0] * times.walk.mass]
        if step.may_wait:
            busy = before[1, 0, 0] * _laplace(times.walk, self.tour.rates[step.machine])
            arrival = [arrival[0] - busy, busy]
        error, rest = self._errors[step.machine]
        return after.ravel(), np.array(arrival), error * weighted_norm + rest

    def step_back(self, bias: Array, step: TourStep, reward: float = 1.0) -> Array:
        rates, times = self._set_rates[step.kept], self.times[step.machine]
        after = bias.reshape(len(rates.high), len(rates.low))
        before = np.empty((2, len(after), after.shape[1] // (1 if step.started is None else 2)))
        for rows, alpha, beta in self._factors(step, times, 0, len(after)):
            set_kernels.step_back(after[rows], before[0, rows], before[1, rows], alpha, beta)
        if not step.may_wait:
            return before[0].ravel()
        rate = self.tour.rates[step.machine]
        before[1, 0, 0] += reward * _laplace(times.walk, rate) / rate
        return before.ravel()

    def normalise(self, state: Array) -> None:
        np.maximum(state, 0, out=state)
        state /= state[0]

    def error_bound(self, residual: Array) -> float:
        weights = self._bias_bounds(0, self.tour.lap[0].held)
        rows = residual.reshape(len(weights.high), -1)
        blocks = [slice(first, first + _SHARE_ROWS) for first in range(0, len(rows), _SHARE_ROWS)]
        return float(sum(weights.high[block] @ np.abs(rows[block]) @ weights.low for block in blocks))

    def drifts(self, state: Array, bias: Array, machines: Machines) -> Array:
        products, drifts = state * bias, np.zeros(len(machines))
        for axis, machine in enumerate(machines):
            without, within = products.reshape(2, -1)
            drifts[axis], products = -self.tour.rates[machine] * within.sum(), without + within
        return drifts

    def mass(self, state: Tensor) -> complex:
        return state[0]

    def anchor(self, bias: Array) -> None:
        bias[0] = 0

    def lower(self, values: Array, amount: float) -> None:
        values[0] -= amount

    def done_by(self, machine: int, times: Array) -> Array:
        return np.stack([np.ones_like(times), -np.exp(-self.tour.rates[machine] * times)], axis=1)

    def just_started(self, machine: int) -> Array:
        return np.ones(2)

    def _factors(self, step: TourStep, times: StepTimes, first: int, end: int) -> Iterable[Factors]:
        """For the rows from `first` to `end`. Those of the steady lap are worked out once, where there is room."""
        if times is self.times[step.machine] and step is self.tour.lap[step.machine] and self._kept:
            _, alpha, beta = self._kept[step.machine]
            return [Factors(rows := slice(first, end), alpha[rows], beta[rows])]
        return self._blocks(step, times, first, end)

    def _blocks(self, step: TourStep, times: StepTimes, first: int, end: int) -> Iterator[Factors]:
        """A few rows at a time. Each block overwrites the one before."""
        high, low = self._set_rates[step.kept]
        room = np.empty((3, min(_BLOCK_ROWS, len(high)), len(low)), type(times.discount))
        alpha, beta, operation = room
        for start in range(first, min(end, len(high)), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            _transform(times.walk, high[rows], low, alpha)
            _transform(times.operation, high[rows], low, operation)
            if step.may_wait:
                rate = self.tour.rates[step.machine]
                _transform(times.walk, high[rows] + rate, low, beta)
                set_kernels.combine(alpha, beta, operation, high[rows] + times.discount, low, rate)
            else:
                alpha *= operation
                beta[:] = 0
            yield Factors(rows, alpha, beta)

    @cached_property
    def _kept(self) -> list[Factors]:
        tour, kept = self.tour, []
        if len(tour) * tour.all_states > KEPT_FACTORS:
            return []
        room = np.empty((len(tour), 2, int(tour.states)))
        for step, whole in zip(tour.lap, room, strict=True):
            high, low = self._set_rates[step.kept]
            alpha, beta = whole[:, : len(high) * len(low)].reshape(2, len(high), len(low))
            for block in self._blocks(step, self.times[step.machine], 0, len(high)):
                alpha[block.rows], beta[block.rows] = block.alpha, block.beta
            kept.append(Factors(slice(None), alpha, beta))
        return kept

    def _bias_bounds(self, machine: int, held: Machines) -> Halves:
        """high × low bounds the coefficient of G(A) in the bias function, just before the step to `machine`.

        That coefficient is at most E exp(-Σ μ_j Z_j) / μ_A over j in A, where Z_j is the time that the worker needs
        to reach machine j without waiting.
        """
        if (machine, held) not in self._bounds:
            rates, clock, count = self.tour.rates, self._least_clock, len(self.tour)
            steps_ahead = [(k - machine) % count for k in held]
            times_ahead = [clock[2 * (machine + steps) + 1] - clock[2 * machine] for steps in steps_ahead]
            exponents = _subset_sums([rates[k] * time for k, time in zip(held, times_ahead, strict=True)])
            # 1 / (a + b) ≤ 1 / (√(2a) √(2b)) splits μ_A between the halves. An empty half counts as `least`,
            # which keeps the bound since 1 / b ≤ 1 / (2 √(least × b)) for any b ≥ 4 × least.
            least = min(rate for rate in rates if rate) / 4
            halves = zip(exponents, self._set_rates[held], strict=True)
            weights = [np.exp(-exponent) / np.sqrt(2 * np.maximum(sums, least)) for exponent, sums in halves]
            self._bounds[machine, held] = Halves(*weights)
        return self._bounds[machine, held]

    @cached_property
    def _least_clock(self) -> list[float]:
        """Over two laps, the running sum of a time t for each walk and operation T, with E exp(-μ T) ≤ exp(-μ t).

        That holds for every μ up to the total rate. log E exp(-μ T) is convex in μ, so it is enough to check that one.
        """
        rate = self.tour.total_rate
        transforms = [_laplace(ageing, rate).real for times in self.times for ageing in times[:2]]
        times = [-math.log(min(transform + _TRANSFORM_ERROR, 1)) / rate for transform in transforms]
        return [0.0, *accumulate(2 * times)]

    @cached_property
    def _errors(self) -> list[tuple[float, float]]:
        """For the step to each machine: the error of alpha and beta, and what the step adds to the error besides.

        The first counts once for each of |G(A)| and |G(A + k)|, times the bound on the coefficient of G'(A). A law's
        quadrature is itself a law, so its error moves chances, and costs at most the span H of the bias function.
        """
        errors = []
        for walk, operation, _ in self.times:
            of_rates = ROUNDOFF_COUNTS.a_set_machine * len(self.tour.running) + ROUNDOFF_COUNTS.a_set_step
            roundoffs = of_rates + ROUNDOFF_COUNTS.least_an_entry * (walk.roundoff_depth + operation.roundoff_depth)
            error = roundoffs * ROUNDOFF + walk.error + operation.error
            quadrature = walk.quadrature_error + operation.quadrature_error
            errors.append((error, 2 * self.tour.bias_span * (error + quadrature)))
        return errors


def _subset_sums(numbers: list[float]) -> Halves:
    """The sum over each set, for these numbers on the axes."""
    parts = numbers[:-_ROW_AXES], numbers[-_ROW_AXES:]
    return Halves(*(set_kernels.subset_sums(np.array(part, float)) for part in parts))


def _laplace(ageing: Ageing, rate: float) -> complex:
    """E exp(-(rate + θ) T)."""
    if isinstance(ageing, Resolvents):
        return math.prod((own / (own + ageing.discount + rate)) ** phases for phases, own in ageing.erlangs)
    value = np.empty((1, 1), ageing.weights.dtype)
    _transform(ageing, np.array([rate]), np.zeros(1), value)
    return value[0, 0]


def _transform(ageing: Ageing, high: Array, low: Array, values: Tensor) -> None:
    """Set the matrix `values` to E exp(-(high + low + θ) T)."""
    if isinstance(ageing, Resolvents):
        for index, (phases, rate) in enumerate(ageing.erlangs or [(0, 1.0)]):
            set_kernels.erlang(values, high + (rate + ageing.discount), low, phases, rate, index == 0)
    elif isinstance(ageing, Uniformization):
        set_kernels.polynomial(values, 1 - high / ageing.rate, low / ageing.rate, ageing.weights)
    else:
        left = np.exp(-high[:, None] * ageing.times) * ageing.weights
        np.dot(left, np.exp(-ageing.times[:, None] * low), out=values)
