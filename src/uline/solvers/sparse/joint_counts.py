"""The steps of a line of two Erlang machines, from the joint law of how many phases of each end during the walk.

`matrices` passes over all pairs of phases once for each term of the walk's series, and thousands of phases make
thousands of terms. Here the walk is a mixture of constant times t_i, in each of which the counts are independent:

    J[j] = Σ_i w_i P(j phases end ahead in t_i) × (law of the machine left, after t_i and the operation)

That is one matrix product. With a phases left ahead at the outset, the worker then waits for a - j more, if that is
positive. Each of those ages the machine left by R = μ (μ - F)⁻¹, so row a of the step is

    Σ_{j≥a} J[j] + Y[a],        Y[a] = R (Y[a - 1] + J[a - 1]),        Y[0] = 0.

All terms are positive.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from uline.model import Law
from uline.numerics.arrays import ROUNDOFF, Array, flushed
from uline.runtime.progress import report
from uline.solvers.chain.ageing import KroneckerProducts
from uline.solvers.chain.exponentials import exponentials
from uline.solvers.chain.operators import kronecker_products
from uline.solvers.chain.parameters import ROUNDOFF_COUNTS
from uline.solvers.chain.processing import Phases
from uline.solvers.chain.tour import PhaseTour
from uline.solvers.sparse.cost import NODES_AT_A_TIME
from uline.solvers.sparse.matrices import StepMatrix
from uline.solvers.sparse.running import Running

_FLUSHED = 1e-100  # a lesser chance is taken as 0, so that no product of three underflows


def transition_matrix(tour: PhaseTour, left: int) -> StepMatrix:
    """As `matrices.transition_matrix`."""
    ahead, behind = tour.runs[1 - left], tour.runs[left]
    walk, operation = (_mixture(law, tour) for law in tour.times_before(1 - left))
    operating = _by_phases_left(_ended(behind, operation))

    joint = np.zeros((ahead.count + 1, behind.count + 1))
    for nodes in _blocks(walk):
        report(f"Building the matrices of {tour.states_in_words()}", (left + nodes.start / len(walk.times)) / 2)
        ended_ahead = flushed(walk.weights[nodes, None] * exponentials(ahead, walk.times[nodes]).from_start(), _FLUSHED)
        left_behind = flushed(exponentials(behind, walk.times[nodes]).from_start(), _FLUSHED)[:, ::-1].copy()
        joint += np.linalg.multi_dot([ended_ahead.T, left_behind, operating])

    rows, waiting = np.cumsum(joint[::-1], axis=0)[::-1], Running(tour, (left,))
    waited = np.zeros(behind.count + 1)  # Y
    for phases in range(1, ahead.count + 1):
        waited = flushed(waiting.solve(ahead.rate, ahead.rate * (waited + joint[phases - 1])), _FLUSHED)
        rows[phases] += waited
    # In the waits, a unit of mass passes each phase of either machine at most once.
    in_waits = ROUNDOFF_COUNTS.an_entry * sum(tour.phases) * ROUNDOFF
    return StepMatrix(sparse.csr_array(flushed(rows, _FLUSHED)), _row_error(walk) + _row_error(operation) + in_waits)


def arrival_matrix(tour: PhaseTour, left: int) -> StepMatrix:
    """As `matrices.arrival_matrix`."""
    walk = _mixture(tour.stations[left].walk, tour)
    return StepMatrix(_by_phases_left(_ended(tour.runs[1 - left], walk)), _row_error(walk))


def mean_waits(tour: PhaseTour, left: int) -> Array:
    """In the step that leaves this machine, for each count a of phases left ahead.

    If N phases end during the walk, it is  E (a - N)⁺ / μ = Σ_{j<a} P(N ≤ j) / μ.
    """
    ahead = tour.runs[1 - left]
    at_most = np.cumsum(_ended(ahead, _mixture(tour.stations[left].walk, tour)))
    return np.r_[0.0, np.cumsum(at_most[:-1])] / ahead.rate


def _mixture(law: Law, tour: PhaseTour) -> KroneckerProducts:
    return kronecker_products(law, tour, thetas=np.zeros(1))[0]


def _blocks(time: KroneckerProducts) -> Iterator[slice]:
    return (slice(first, first + NODES_AT_A_TIME) for first in range(0, len(time.times), NODES_AT_A_TIME))


def _ended(run: Phases, time: KroneckerProducts) -> Array:
    """The chances that 0, 1, ... phases end in this time. The last is that of all of them."""
    parts = [time.weights[nodes] @ exponentials(run, time.times[nodes]).from_start() for nodes in _blocks(time)]
    return flushed(np.sum(parts, axis=0), _FLUSHED)


def _by_phases_left(ended: Array) -> Array:
    """The matrix from the phases left before a time to those after it. Its first column takes the whole tail."""
    matrix = linalg.toeplitz(ended, np.zeros(len(ended)))
    matrix[:, 0] = np.cumsum(ended[::-1])[::-1]
    return matrix


def _row_error(time: KroneckerProducts) -> float:
    """From the Poisson chances, the quadrature, and the sums over nodes and phases. What is flushed is far less."""
    return time.error + time.quadrature_error + time.roundoff_depth * ROUNDOFF_COUNTS.least_an_entry * ROUNDOFF
