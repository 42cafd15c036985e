"""Names for the arrays and the constants of floating-point arithmetic."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

ROUNDOFF = 2.0**-53  # the unit roundoff of a double: the greatest relative error of one operation
EPSILON = 2 * ROUNDOFF  # the gap between 1 and the next double
