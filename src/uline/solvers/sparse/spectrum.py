"""The second largest modulus of a lap's eigenvalues, by the implicitly restarted Arnoldi method.

A lap P keeps mass, so it maps the states of mass 0 to themselves, and on them it has all its eigenvalues but the 1.
Likewise it maps constants to constants, and so acts on functions up to a constant. The two give the same eigenvalues
by different arithmetic. P is far from normal, so a small residual alone does not show that one is right, but their
agreement does.

The stationary chances π span many orders of magnitude, and in the plain norm the eigenvalues are as ill-conditioned.
So P is balanced first, as D P D⁻¹ with D = diag √π. A rough π serves, since any D leaves the eigenvalues as they are.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from uline.errors import LimitError
from uline.numerics.arrays import Array
from uline.runtime.memory import fits
from uline.runtime.progress import report
from uline.solvers.base import WORK_CEILING
from uline.solvers.chain.cost import LapCost
from uline.solvers.chain.form import Form
from uline.solvers.sparse.operator import lap_back

_MOST_DENSE = 40  # states, up to which a lap for each costs no more than Arnoldi's method
_BASIS, _SMALL_BASIS = 24, 8  # vectors: enough that most lines need no restart; and where those do not fit
_SPARE_VECTORS = 10  # that ARPACK and the deflation hold beside the basis
_LAPS_TO_BALANCE = 4  # from start-up, which give each chance its order of magnitude
_LEAST_CHANCE = 1e-60  # that counts in the balancing. It keeps the scaled entries far from overflow
_RESIDUAL = 1e-4  # of the error wanted, which leaves room for the eigenvalue's condition number
_SAFETY = 10.0  # on the difference of the two values
_NOTHING_LEFT = 1e-14  # a lap that leaves less than this share of a vector leaves only rounding


class Modulus(NamedTuple):
    """|λ₂|, and an estimate of its absolute error."""

    value: float
    error: float


def second_modulus(form: Form, tol: float, cost: LapCost) -> Modulus:
    """Aims at the absolute error `tol`. It is 0 for a chain of one state."""
    tour = form.tour
    activity = f"Finding the second eigenvalue of {tour.states_in_words()}"
    usual = form.lap(form.start(), _LAPS_TO_BALANCE * tour.lap).state
    scales = np.sqrt(np.maximum(usual, _LEAST_CHANCE))

    def forward(balanced: Array) -> Array:
        report(activity)
        state = balanced * scales
        state -= form.mass(state).real * usual
        return form.lap(state, tour.lap).state / scales

    def backward(balanced: Array) -> Array:
        report(activity)
        values = lap_back(form, len(tour) - 1, balanced / scales, reward=0.0)
        form.lower(values, float(usual @ values))
        return values * scales

    left, right = (_greatest_modulus(lap, len(usual), _RESIDUAL * tol, cost) for lap in (forward, backward))
    return Modulus((left + right) / 2, _SAFETY * abs(left - right))


def _greatest_modulus(lap: Callable[[Array], Array], size: int, residual: float, cost: LapCost) -> float:
    if size <= _MOST_DENSE:
        return float(np.abs(np.linalg.eigvals([lap(unit) for unit in np.eye(size)])).max())

    basis = _BASIS if fits(cost.memory + 8 * size * (_BASIS + _SPARE_VECTORS)) else _SMALL_BASIS
    if not fits(cost.memory + 8 * size * (basis + _SPARE_VECTORS)):
        raise LimitError(f"the {basis} vectors of {size:,} states that Arnoldi's method needs do not fit in memory.")
    generic = np.random.default_rng(0).standard_normal(size)  # it has some of every eigenvector, and is always the same
    first = lap(generic)
    if np.abs(first).sum() <= _NOTHING_LEFT * np.abs(generic).sum():
        return 0.0
    restarts = max(1, int(WORK_CEILING / 2 / (basis * cost.lap)))
    operator = LinearOperator((size, size), lambda vector: lap(np.ravel(vector)), dtype=float)
    try:
        values = eigs(operator, k=1, ncv=basis, v0=first, tol=residual, maxiter=restarts, return_eigenvectors=False)
    except ArpackError:
        raise LimitError("Arnoldi's method did not find the second eigenvalue within its ceiling on work.") from None
    return float(np.abs(values).max())
