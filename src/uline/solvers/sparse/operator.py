"""The embedded chain without its matrices: steps and laps on vectors in the order of states that users see.

There the machines stand in the line's order, and each counts its phases left. A tensor of `PhaseForm` has the
longest-running machine first, and counts the other way. So one is the other transposed and reversed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from uline.numerics.arrays import Array
from uline.runtime.threads import one_blas_thread
from uline.solvers.chain.form import Form
from uline.solvers.chain.tour import PhaseTour, TourStep


def lap_from(tour: PhaseTour, stage: int) -> tuple[TourStep, ...]:
    """The steps from the end of the operation at this machine to the end of the next one there."""
    return tour.lap[stage + 1 :] + tour.lap[: stage + 1]


def as_vector(tour: PhaseTour, stage: int, tensor: Array) -> Array:
    """A tensor of this stage, in the users' order."""
    axes = tour.lap[stage].kept
    by_age = tensor.reshape([tour.phases[machine] + 1 for machine in axes])
    return by_age.transpose(np.argsort(axes).astype(int)).ravel()[::-1].copy()


def as_tensor(tour: PhaseTour, stage: int, vector: Array) -> Array:
    """The inverse of `as_vector`."""
    axes = tour.lap[stage].kept
    by_place = vector[::-1].reshape([tour.phases[machine] + 1 for machine in sorted(axes)])
    return by_place.transpose([sorted(axes).index(machine) for machine in axes]).astype(float, order="C").ravel()


def lap_back(form: Form, stage: int, values: Array, reward: float) -> Array:
    """P v, plus `reward` times the mean waits of a lap, as tensors."""
    for step in reversed(lap_from(form.tour, stage)):
        values = form.step_back(values, step, reward)
    return values


def lap_operator(form: Form, stage: int) -> LinearOperator:
    """P from this stage round to it: `matvec` is P v, and `rmatvec` is x P. The form is its own, for its scratch."""
    tour = form.tour

    def on_vectors(lap: Callable[[Array], Array]) -> Callable[[Any], Any]:
        def apply(vector: Any) -> Any:
            if np.iscomplexobj(vector):
                return apply(vector.real) + 1j * apply(vector.imag)
            with one_blas_thread():
                return as_vector(tour, stage, lap(as_tensor(tour, stage, np.asarray(vector).ravel())))

        return apply

    return LinearOperator(
        shape=2 * (tour.size(tour.lap[stage].kept),),
        matvec=on_vectors(lambda values: lap_back(form, stage, values, reward=0.0)),
        rmatvec=on_vectors(lambda state: form.lap(state, lap_from(tour, stage)).state),
        dtype=float,
    )
