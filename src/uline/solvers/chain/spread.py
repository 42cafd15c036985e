"""The gap G between two products, from its Laplace transform.

The gap is one lap from the stationary state x. If every step is discounted by exp(-θ t), the mass that is left is

    E exp(-θ G) = x P(θ) 1.

A complex-step derivative at θ = 0 gives the variance, and numerical inversion the distribution. No machine is met
twice in a lap, so the tensor loses an axis with every step, and such a lap is a cheap one.
"""

import math
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.digits import root_error
from uline.numerics.distributions import Distribution
from uline.numerics.laplace_inversion import invert
from uline.numerics.quadrature import Rule
from uline.runtime.progress import report
from uline.solvers.chain.ageing import Tensor
from uline.solvers.chain.form import Form, StepTimes
from uline.solvers.chain.operators import ageing_operators, earliest
from uline.solvers.chain.parameters import GAP, ITERATION
from uline.solvers.chain.stationary import SUMMING_ERROR, Stationary
from uline.solvers.chain.tour import PhaseTour


def discounted_times(tour: PhaseTour, thetas: Tensor, from_earliest: bool = False) -> list[list[StepTimes]]:
    """For each θ, the times of the step to each machine. `from_earliest` discounts each from its least value on."""
    operators = {
        law: ageing_operators(law, tour, thetas, earliest(law) if from_earliest else 0.0) for law in set(tour.times)
    }
    pairs = [tour.times_before(machine) for machine in range(len(tour))]
    return [
        [StepTimes(operators[walk][index], operators[operation][index], theta) for walk, operation in pairs]
        for index, theta in enumerate(thetas.tolist())
    ]


class GapVariance(NamedTuple):
    """Var G, and an estimate of its absolute error."""

    variance: float
    error: float

    @property
    def sd(self) -> float:
        return math.sqrt(self.variance)

    @property
    def sd_error(self) -> float:
        return root_error(self.variance, self.error)


def gap_spread(form: Form, found: Stationary) -> GapVariance:
    """Var G = Σ Var R + Σ Var S + Σ_k [Var W_k + 2 Cov(C_k, W_k)], with C_k the time from the lap's start to arrival k.

    Under the discount -iε, the imaginary part of the chance of n phases on arrival is ε E[C_k; n phases].
    """
    tour, epsilon = form.tour, ITERATION.complex_step / found.cycle_time
    variance, lap_error = math.fsum(law.var for law in tour.times), 0.0
    if tour.running:
        (times,) = discounted_times(tour, np.array([-1j * epsilon]))
        _, arrivals, rounding = form.lap(found.state + 0j, tour.last_lap, times)
        mean_waits = form.mean_waits(arrivals).real
        for k in tour.running:
            chances, elapsed = arrivals[k].real, arrivals[k].imag / epsilon
            waits = np.arange(len(chances)) / tour.rates[k]  # E(W | n phases)
            mean = mean_waits[k]
            wait_variance = chances @ (waits - mean) ** 2 + mean / tour.rates[k]  # between Erlangs, and within them
            variance += wait_variance + 2 * elapsed @ (waits - mean)

            # E C_k is also a sum of means. What `elapsed` lacks of it lay in the tails that a quadrature left out.
            mean_elapsed = math.fsum(law.mean for law in tour.times[: 2 * k + 1]) + math.fsum(mean_waits[:k])
            lap_error += 2 * abs(elapsed.sum() - mean_elapsed) * waits[-1]
        # The covariances cancel terms of the size c × W, and so keep their absolute rounding however small Var G is.
        lap_error += 2 * found.cycle_time * rounding

    variance = max(float(variance), 0.0)
    sd = math.sqrt(variance)
    laws_error = SUMMING_ERROR * (variance + 2 * sd * found.cycle_time)  # a roundoff in each time moves the sd as much
    return GapVariance(variance, _state_error(found.chance_error, tour.bias_span, sd) + float(lap_error) + laws_error)


def _state_error(chance_error: float, span: float, sd: float) -> float:
    """How far Var G can be off, where the state is off by δ = `chance_error` in total variation.

    Let f(a) = E[(G - c)² | state a]. On the same draws, the laps from two states differ by at most the longest
    processing time, whose root mean square is at most H = `span`. So by Minkowski's inequality the values of √f lie in
    an interval of length H, which holds the sd. Hence f varies by at most H (H + 2 sd), however long the worker's jams
    are. Centring on a mean that is off by δ H adds the square of that.
    """
    return chance_error * span * (span + 2 * sd) + (chance_error * span) ** 2


def gap_distribution(form: Form, found: Stationary, variance: float, usual: int, most: int) -> tuple[Distribution, int]:
    """By inverting the transform at the `usual` number of points, or up to `most`. Also how many it took."""
    tour, state, spent = form.tour, found.state + 0j, 0

    def transform(thetas: Tensor) -> Tensor:
        nonlocal spent
        spent += len(thetas)
        masses = []
        for times in discounted_times(tour, thetas, from_earliest=True):
            report("Working out the time between products")
            masses.append(form.mass(form.lap(state, tour.last_lap, times).state))
        return np.array(masses)

    gap = invert(
        transform,
        found.cycle_time,
        variance,
        origin=math.fsum(earliest(law) for law in tour.times),
        atoms=_atoms(form, found.state),
        evaluations=min(usual, GAP.most_points),
        evaluations_if_rough=min(most, GAP.most_points),
        error=found.chance_error,
    )
    return gap, spent


def _atoms(form: Form, state: Array) -> Rule:
    """The gaps that have a chance of their own: every walk and operation takes an atom, and the worker never waits.

    `states` has a row for each time since the lap began. It is the stationary state, summed over the machines that
    were found finished, and needs no ageing. Where there are too many times, the lightest are left to the inversion.
    """
    tour = form.tour
    if not all(len(law.pieces.atoms.nodes) for law in tour.times):
        return Rule(np.empty(0), np.empty(0))
    elapsed, states = Rule(np.zeros(1), np.ones(1)), state[None]

    def add(atoms: Rule) -> tuple[Rule, Array]:
        most = max(1, min(GAP.most_atoms, GAP.most_entries // max(states.shape[1], len(atoms.nodes))))
        return _convolved(elapsed, states, atoms, most, GAP.same_time * tour.busy_time)

    for machine in range(len(tour)):
        walk, operation = tour.times_before(machine)
        elapsed, states = add(walk.pieces.atoms)
        if tour.phases[machine]:
            done = form.done_by(machine, elapsed.nodes)
            if machine == len(tour) - 1:  # it was started as the lap began, and has no axis
                states = states * (done @ form.just_started(machine))[:, None]
            else:
                states = np.einsum("ta,tab->tb", done, states.reshape(*done.shape, -1))
        elapsed, states = add(operation.pieces.atoms)
    return Rule(elapsed.nodes, np.maximum(states[:, 0], 0))


def _convolved(elapsed: Rule, states: Array, atoms: Rule, most: int, resolution: float) -> tuple[Rule, Array]:
    """Add one of the atoms to each time, merge the sums that are the same, and keep the `most` likeliest."""
    if len(atoms.nodes) == 1:
        return Rule(elapsed.nodes + atoms.nodes, elapsed.weights * atoms.weights), states * atoms.weights
    from scipy import sparse

    sums = np.add.outer(elapsed.nodes, atoms.nodes).ravel()
    order = np.argsort(sums, kind="stable")
    distinct = np.diff(sums[order], prepend=-np.inf) > resolution
    source, atom = np.divmod(order, len(atoms.nodes))
    moves = sparse.csr_array((atoms.weights[atom], (np.cumsum(distinct) - 1, source)))  # [time after, time before]
    kept = np.sort(np.argsort(-(moves @ elapsed.weights), kind="stable")[:most])
    return Rule(sums[order][distinct][kept], moves[kept] @ elapsed.weights), moves[kept] @ states
