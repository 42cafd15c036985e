"""All 3K slopes of the cycle time by the adjoint method, with complex-step derivatives.

The adjoint is the bias function h of `stationary`. A delay δ of the worker at the end of a step lets all machines run
on, so it lengthens the cycle by δ u, where

    u = 1 + Q h        lies between 0 and 1.

A step lasts T = max(R, X) + S, with X the remaining time of the machine visited. Stretch a time by the factor 1 + ε,
and the cycle time grows by ε times its mean times its slope. That product is

    E[S u]                        for the operation,
    E[R u; no wait]               for the walk,
    E[T u] less those two         for the machine visited,
    -E[T Q_j h]                   for each other machine j, whose phases slow down.

Each is a mean under the state weighted by a time. One step with the discount -iε gives such a state, since
Im E exp(iεT) = ε E T to rounding, with nothing cancelled.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from uline.numerics.anderson import Anderson
from uline.numerics.arrays import Array
from uline.runtime.progress import report
from uline.solvers.base import Request, Slopes
from uline.solvers.chain.ageing import Ageing, KroneckerProducts, Tensor
from uline.solvers.chain.cost import LAPS_OF_SLOPES, LapCost
from uline.solvers.chain.form import Form, StepTimes
from uline.solvers.chain.operators import ageing_operators
from uline.solvers.chain.parameters import ITERATION
from uline.solvers.chain.stationary import Stationary
from uline.solvers.chain.tour import Machines

_CANCELLATION = 1e-15  # of the cycle time, in each step's part of a processing time's mean times slope


class Bias(NamedTuple):
    """h as the last operation ends, an estimate of its error as a share of its span, and the laps taken."""

    values: Array
    error: float
    laps: int


def slopes(form: Form, found: Stationary, request: Request, cost: LapCost) -> tuple[Slopes, int]:
    """The slopes by the means of the tour's own times, and the work that they took, in laps."""
    tour = form.tour
    bias, bias_error, laps = _bias(form, found, request, cost)
    states = [found.state]
    for step in tour.lap:
        states.append(form.step(states[-1], step, form.times[step.machine])[0])

    epsilon = ITERATION.complex_step / found.cycle_time
    complex_step = -1j * epsilon
    no_wait = complex(1 / ITERATION.complex_step / found.cycle_time)  # so great a discount that any wait leaves no mass
    operators = {law: ageing_operators(law, tour, np.array([0, complex_step])) for law in set(tour.times)}
    processing, operation, walk = np.zeros((3, len(tour)))
    mean_times_slope = np.zeros(len(tour))  # of each processing time

    for step in reversed(tour.lap):
        report("Working out the slopes", 1 - step.machine / len(tour))
        k, mean_of_u = step.machine, partial(_mean_of_u, form, bias, step.kept)
        after, before = states.pop(), states[-1] + 0j
        walk_law, operation_law = tour.times_before(k)
        plain_walk, weighted_walk = operators[walk_law]
        plain_operation, weighted_operation = operators[operation_law]

        # A time of 0 cannot be stretched. It grows as a constant, and its slope is the mean of u itself.
        unwaited = form.step(before, step, StepTimes(weighted_walk, plain_operation, no_wait))[0]
        walk[k - 1] = mean_of_u(unwaited.imag) / epsilon / walk_law.mean if walk_law.mean else mean_of_u(unwaited)
        if operation_law.mean:
            by_operation = form.step(before, step, StepTimes(plain_walk, weighted_operation, 0j))[0].imag
            operation[k] = mean_of_u(by_operation) / epsilon / operation_law.mean
        else:
            operation[k] = mean_of_u(after)

        by_step = form.step(before, step, StepTimes(weighted_walk, weighted_operation, complex_step))[0].imag / epsilon
        drifts = form.drifts(by_step, bias, step.kept)
        mean_times_slope[list(step.kept)] -= drifts
        if step.may_wait:
            of_worker = walk[k - 1] * walk_law.mean + operation[k] * operation_law.mean
            mean_times_slope[k] += form.mass(by_step).real + drifts.sum() - of_worker
        elif (back := _back_at_once(form, after, k, plain_operation, no_wait)) is not None:
            processing[k] = mean_of_u(back)
        bias = form.step_back(bias, step)

    running = list(tour.running)
    means = [tour.stations[k].processing.mean for k in running]
    processing[running] = mean_times_slope[running] / means
    magnification = math.sqrt(1 + max(tour.phases))  # of an error in h by Q h: about 1 / cv of a processing time
    magnification *= max((tour.runs[k].longest_mean / mean for k, mean in zip(running, means, strict=True)), default=1)
    error = (found.chance_error + bias_error) * magnification
    error += _CANCELLATION * len(tour) * (1 + found.cycle_time / min(means, default=math.inf))
    # A quadrature leaves out a tail of negligible chance. Where that is heavy, its share of the mean is far greater,
    # and the time's own slope lacks as much, since u ≤ 1. The complex step shows the mean that the quadrature holds.
    held = [weighted.mass.imag / epsilon / law.mean for law, (_, weighted) in operators.items() if law.mean]
    error += max((abs(1 - float(share)) for share in held), default=0.0)
    return Slopes("estimated", processing, operation, walk, error), laps + LAPS_OF_SLOPES


def _mean_of_u(form: Form, bias: Array, machines: Machines, state: Tensor) -> float:
    """x·(1 + Q h), for a state x with these axes and any weights."""
    return float(form.mass(state).real + form.drifts(state.real, bias, machines).sum())


def _back_at_once(form: Form, state: Array, machine: int, operation: Ageing, no_wait: complex) -> Tensor | None:
    """A machine without processing would hold the worker up only if the rest of the lap took no time at all.

    This is what such laps leave of the state after its operation, or None where there are none.
    """
    tour, at_zero = form.tour, []  # each time's operator, restricted to its taking the value 0
    own_operation = 2 * machine + 1
    for index, law in enumerate(tour.times):
        values, chances = law.pieces.atoms
        if 0 not in values[:1] and index != own_operation:
            return None
        chance = np.array([chances[values == 0].sum()], complex)
        at_zero.append(operation if index == own_operation else KroneckerProducts(np.zeros(1), chance, 0, 0, 0))
    times = [StepTimes(at_zero[2 * k], at_zero[2 * k + 1], no_wait) for k in range(len(tour))]
    return form.lap(state + 0j, tour.lap[machine + 1 :] + tour.lap[: machine + 1], times).state


def _bias(form: Form, found: Stationary, request: Request, cost: LapCost) -> Bias:
    """Solve Poisson's equation by relative value iteration, h ← ρ + P h less a constant, with acceleration."""
    tour, bias = form.tour, np.zeros(len(found.state))
    anderson, most_laps = Anderson(len(bias), cost.depth), max(2, int(request.budget / cost.lap))
    target = max(request.tol, ITERATION.finest_adjoint, found.error / found.cycle_time)
    for laps in range(1, most_laps + 1):
        image = bias
        for step in reversed(tour.lap):
            image = form.step_back(image, step)
        form.anchor(image)
        residual = image - bias
        residual_norm = float(np.abs(residual) @ found.state) / (tour.bias_span or 1.0)
        if residual_norm <= target and laps > 1:
            break
        report("Working out the slopes")
        bias = anderson.next(residual, image)
    gain = max(anderson.gain, found.gain)  # P and its transpose forget equally slowly
    return Bias(image, ITERATION.adjoint_safety * gain * residual_norm, laps)
