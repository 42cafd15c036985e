"""Names for the arrays, and the constants and the underflow of floating-point arithmetic."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

ROUNDOFF = 2.0**-53  # the unit roundoff of a double: the greatest relative error of one operation
EPSILON = 2 * ROUNDOFF  # the gap between 1 and the next double


def flushed(chances: Array, below: float) -> Array:
    """With the chances below this set to 0, in place. Products that underflow are very slow."""
    chances[chances < below] = 0
    return chances
