"""Taking most laps of the iteration in single precision, which is nearly twice as fast. No proof rests on them.

A lap is linear. So with x₀ the state of the last *exact* lap, one in double precision,

    x P = x₀ P + (x - x₀) P,

and a *rough* lap need only find the last term, whose error is in proportion to ‖x - x₀‖. This is iterative refinement.
An exact lap is due when the residual nears that error, and when it is likely to meet the target.
"""

import math

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.chain.form import Form
from uline.solvers.chain.parameters import PRECISION


class RoughLaps:
    """Takes the rough laps of one iteration, and is told of the exact ones. Residuals count by their `error_bound`."""

    def __init__(self, form: Form, tol: float) -> None:
        tour = form.tour
        self.count, self._form, self._in_use = 0, form, form.has_rough_laps
        self._exact: tuple[Array, Array] | None = None  # x₀ and x₀ P. Until there is one, x₀ is 0
        self._target = tol * max(tour.busy_time, *(station.processing.mean for station in tour.stations))
        self._floor = PRECISION.first_fall * tour.bias_span  # at which an exact lap is due
        self._last = self._left = math.inf  # the last residual, and what the acceleration left of the one before

    def will_do(self, share_left: float) -> bool:
        """Whether the next lap may be rough, now that the acceleration has left this share of the last residual."""
        shrinking = self._last / self._left if 0 < self._left < math.inf else 1.0  # by the last lap itself
        self._left = share_left * self._last
        if self._in_use and self._last > self._floor and shrinking * self._left > self._target:
            return True
        self._exact = None  # the exact lap needs its room
        return False

    def lap(self, state: Array) -> tuple[Array, Array]:
        """The residual, in the room of the state, and the image."""
        if self._exact is None:
            image = self._form.rough_lap(state)
        else:
            image = self._form.rough_lap(state - self._exact[0])
            image += self._exact[1]
        residual = np.subtract(image, state, out=state)
        self._note(self._form.error_bound(residual))
        self.count += 1
        return residual, image

    def after_exact(self, residual: Array, image: Array, residual_error: float, target: float) -> None:
        """Go on from this lap."""
        self._note(residual_error)
        self._target, self._floor = target, PRECISION.fall * residual_error
        if self._in_use:
            self._exact = image - residual, image.copy()

    def _note(self, residual_error: float) -> None:
        """Where the residual falls slowly, the acceleration takes small differences of laps, and needs exact ones."""
        self._in_use &= residual_error <= PRECISION.slowest * self._last
        self._last = residual_error
