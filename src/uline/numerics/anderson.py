"""Anderson acceleration of a fixed-point iteration x ← F(x).

Let r = F(x) - x be the residual. Let the columns of ΔR and ΔF hold how r and F(x) changed between earlier iterates.
The next iterate cancels what it can of the residual:

    γ = argmin ‖r - ΔR γ‖₂,        x ← F(x) - ΔF γ.

ΔR is kept orthonormal by Gram-Schmidt, with the same operations applied to ΔF, so that γ = ΔRᵀ r. A change that
holds nothing new restarts `Anderson`, and is passed over by `mixing_weights`. For an affine F, until a restart, each
iterate is F of the GMRES iterate.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from uline.numerics.arrays import Array
from uline.runtime.threads import run_all

_DEPENDENT = 1e-10  # where F is computed to rounding, a change that is new by less than this share is noise
_PROGRESS = 0.99  # a residual above this share of the last says nothing reliable about the rate of convergence
_PART = 1 << 18  # entries of a temporary that stays in the cache, and of a task that is worth a thread
_FIRST_BYTES = 1.6e7  # of a history at first. An allocator keeps a block of this size; a larger one faults in anew
_FIRST_CHANGES = 16  # that it must hold, or else the whole history is allocated at once


def _in_parts(work: Callable[[slice], None], size: int) -> None:
    """Do some elementwise work on long vectors a part at a time, on all cores. The parts are always the same."""
    if size <= _PART:
        work(slice(None))
    else:
        run_all([partial(work, slice(start, start + _PART)) for start in range(0, size, _PART)])


class _Secants:
    """ΔR and ΔF, as the first `count` rows of `residuals` and `images`. The next row is the caller's to fill."""

    def __init__(self, depth: int, size: int, image_size: int, dependent: float) -> None:
        self.residuals, self.images = np.empty((0, size)), np.empty((0, image_size))
        self.count, self._dependent = 0, dependent
        self.make_room(depth)

    def make_room(self, depth: int) -> None:
        """For so many rows, in one block."""
        (_, size), (_, image_size) = self.residuals.shape, self.images.shape
        block = np.empty(depth * (size + image_size))
        residuals, images = block[: depth * size].reshape(depth, size), block[depth * size :].reshape(depth, image_size)
        residuals[: self.count], images[: self.count] = self.residuals[: self.count], self.images[: self.count]
        self.residuals, self.images = residuals, images

    def absorb(self, residual: Array, image: Array, noise: float = 0.0) -> bool:
        """Add the change between these and the pair in the next row, in place. False where it holds nothing new."""
        change, moved = self.residuals[self.count], self.images[self.count]
        residuals, images = self.residuals[: self.count], self.images[: self.count]
        change -= residual
        whole = math.sqrt(change @ change)
        known = residuals @ change

        def orthogonalise(part: slice) -> None:
            change[part] -= known @ residuals[:, part]

        _in_parts(orthogonalise, len(change))
        new = math.sqrt(change @ change)
        if new <= self._dependent * whole + noise:
            return False

        def follow(part: slice) -> None:
            moved[part] -= image[part]
            moved[part] -= known @ images[:, part]
            moved[part] /= new

        _in_parts(follow, len(moved))
        change /= new
        self.count += 1
        return True

    def gamma(self, residual: Array) -> Array:
        """γ = ΔRᵀ r."""
        return self.residuals[: self.count] @ residual


class Anderson:
    """The iteration on vectors of this `size`. It restarts once `depth` changes are stored; 0 is no acceleration.

    Attributes
    ----------
    gain
        An estimate of ‖(I - F')⁻¹‖, and so of the plain iterations that it takes to forget the start: the greatest
        ‖Δx‖ / ‖Δr‖ seen, or 1 / (1 - q) for a ratio q of two residuals' norms if that is more.
    share_left
        ‖r - ΔR γ‖ / ‖r‖ in the last call. The next residual is about F' applied to what was left.
    """

    def __init__(self, size: int, depth: int) -> None:
        at_first = int(_FIRST_BYTES / (16 * max(size, 1)))
        self._depth = depth
        self._secants = _Secants(at_first if _FIRST_CHANGES <= at_first < depth else depth, size, size, _DEPENDENT)
        self._norm: float | None = None  # of the last residual
        self.gain = self.share_left = 1.0

    def next(self, residual: Array, image: Array) -> Array:
        """The next x, from the residual and the image F(x) of the present one. May overwrite `image`."""
        secants, before = self._secants, self._norm
        self._norm = math.sqrt(residual @ residual)
        if before is not None and self._norm < _PROGRESS * before:
            self.gain = max(self.gain, 1 / (1 - self._norm / before))
        if not self._depth:
            return image
        if before is not None and secants.absorb(residual, image):
            change, moved = secants.residuals[secants.count - 1], secants.images[secants.count - 1]
            squared_step = moved @ moved - 2 * (moved @ change) + 1  # ‖Δx‖², as Δx = ΔF - Δr and ‖Δr‖ = 1
            self.gain = max(self.gain, math.sqrt(abs(squared_step)))
        else:
            secants.count = 0
        gamma = secants.gamma(residual)
        cancelled = math.sqrt(gamma @ gamma) / self._norm if self._norm else 0.0
        self.share_left = math.sqrt(max(1 - cancelled**2, 0.0))
        if secants.count == self._depth:  # restart
            secants.count = 0
        elif secants.count == len(secants.residuals):
            secants.make_room(self._depth)

        def keep_and_correct(part: slice) -> None:
            correction = gamma @ secants.images[: len(gamma), part]
            secants.residuals[secants.count, part], secants.images[secants.count, part] = residual[part], image[part]
            image[part] -= correction

        _in_parts(keep_and_correct, len(image))
        return image


def mixing_weights(residuals: Array, dependent: float, noise: float) -> Array:
    """The next iterate as weights on the last images, for images that are no vectors. The weights add up to 1.

    `residuals` has a row for each image, the newest last. The newest changes are taken first, and one is passed over
    if its new part is below the share `dependent` of it, plus `noise`.
    """
    count, size = residuals.shape
    secants, units = _Secants(count, size, count, dependent), np.eye(count)
    for older in reversed(range(count - 1)):
        secants.residuals[secants.count], secants.images[secants.count] = residuals[older], units[older]
        secants.absorb(residuals[-1], units[-1], noise)
    return units[-1] - secants.gamma(residuals[-1]) @ secants.images[: secants.count]
