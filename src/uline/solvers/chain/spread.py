"""The gap between two products, and a piece's time in the line, from their Laplace transforms.

Each is a `TourPassage`. The gap is one lap. With N pieces inside, the time in the line is N + 1 laps, less the first
walk and wait. A complex-step derivative of the transform at θ = 0 gives the variance, and numerical inversion the
distribution.
"""

import math
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.digits import root_error
from uline.numerics.distributions import Distribution
from uline.numerics.laplace_inversion import invert
from uline.numerics.quadrature import Rule
from uline.solvers.chain.ageing import Tensor
from uline.solvers.chain.form import Form
from uline.solvers.chain.parameters import GAP, ITERATION
from uline.solvers.chain.passage import TourPassage, discounted_times
from uline.solvers.chain.stationary import SUMMING_ERROR, Stationary


class PassageMoments(NamedTuple):
    """E T and Var T of a passage, and an estimate of the variance's absolute error."""

    mean: float
    variance: float
    error: float

    @property
    def sd(self) -> float:
        return math.sqrt(self.variance)

    @property
    def sd_error(self) -> float:
        return root_error(self.variance, self.error)


def passage_moments(passage: TourPassage, found: Stationary) -> PassageMoments:
    """Var T = Σ Var R + Σ Var S + Σ_k [Var W_k + 2 Cov(C_k, W_k)], with C_k the time from the start to arrival k.

    Under the discount -iε, the imaginary part of the chance of n phases on arrival is ε E[C_k; n phases].
    """
    tour, epsilon = passage.form.tour, ITERATION.complex_step / found.cycle_time
    variance, lap_error = math.fsum(law.var for law in passage.times), 0.0
    mean = (passage.laps + 1) * found.cycle_time - passage.from_loading * (tour.times[0].mean + found.mean_waits[0])
    if tour.running:
        (times,) = discounted_times(tour, np.array([-1j * epsilon]))
        _, arrivals, rounding = passage.follow(found.state + 0j, times)
        means_so_far: list[float] = []
        for place, (step, arrival) in enumerate(zip(passage.steps, arrivals, strict=True)):
            walk, operation = tour.times_before(step.machine)
            if place or not passage.from_loading:
                chances, elapsed = arrival.real, arrival.imag / epsilon
                waits, variances = tour.runs[step.machine].moments_left  # of W, given the phases left
                mean_wait = chances @ waits
                variance += chances @ ((waits - mean_wait) ** 2 + variances) + 2 * elapsed @ (waits - mean_wait)

                # E C_k is also a sum of means. What `elapsed` lacks of it lay in the tails that a quadrature left out.
                lap_error += 2 * abs(elapsed.sum() - math.fsum([*means_so_far, walk.mean])) * waits.max()
                means_so_far += [walk.mean, mean_wait]
            means_so_far.append(operation.mean)
        # The covariances cancel terms of the size T × W, and so keep their absolute rounding however small Var T is.
        lap_error += 2 * mean * rounding

    variance = max(float(variance), 0.0)
    sd = math.sqrt(variance)
    laws_error = SUMMING_ERROR * (variance + 2 * sd * mean)  # a roundoff in each time moves the sd as much
    error = _state_error(found.chance_error, tour.bias_span, sd) + float(lap_error) + laws_error
    return PassageMoments(float(mean), variance, float(error))


def _state_error(chance_error: float, span: float, sd: float) -> float:
    """How far Var G can be off, where the state is off by δ = `chance_error` in total variation.

    Let f(a) = E[(G - c)² | state a]. On the same draws, the laps from two states differ by at most the longest
    processing time, whose root mean square is at most H = `span`. So by Minkowski's inequality the values of √f lie in
    an interval of length H, which holds the sd. Hence f varies by at most H (H + 2 sd), however long the worker's jams
    are. Centring on a mean that is off by δ H adds the square of that.
    """
    return chance_error * span * (span + 2 * sd) + (chance_error * span) ** 2


def passage_distribution(
    passage: TourPassage, found: Stationary, moments: PassageMoments, usual: int, most: int
) -> tuple[Distribution, int]:
    """By inverting the transform at the `usual` number of points, or up to `most`. Also how many it took."""
    state, spent = found.state + 0j, 0

    def transform(thetas: Tensor) -> Tensor:
        nonlocal spent
        spent += len(thetas)
        return passage.transform(state, thetas)

    distribution = invert(
        transform,
        moments.mean,
        moments.variance,
        origin=passage.origin,
        atoms=_least_time(passage, found) if passage.from_loading else _atoms(passage.form, found.state),
        evaluations=min(usual, GAP.most_points),
        evaluations_if_rough=min(most, GAP.most_points),
        error=found.chance_error,
    )
    return distribution, spent


def _least_time(passage: TourPassage, found: Stationary) -> Rule:
    """Where walks and operations are constant, the passage without any wait. So great a discount leaves only that.

    Other atoms of a passage of many laps are many and light, and are left to the inversion.
    """
    if not all(law.is_constant for law in passage.times):
        return Rule(np.empty(0), np.empty(0))
    no_wait = np.array([complex(1 / ITERATION.complex_step / found.cycle_time)])
    return Rule(np.array([passage.origin]), passage.transform(found.state + 0j, no_wait).real)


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
