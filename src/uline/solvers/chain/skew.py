"""A skewed layout of a tensor, in which forward substitution vectorises as it stands.

In C order an entry needs the one just before it. Split the last few axes into two groups, with the flat indices
p < P and i < I, and store the entry (p, i) at the place

    c p + b i,        where b and c are coprime, c ≥ I, and both are at least a vector's width.

No two entries share a place, since c p + b i = c p' + b i' makes c divide i - i'. The place is linear in every index,
so the neighbours along an axis lie a fixed *lag* back, and no lag is shorter than a vector. So any eight consecutive
places are independent, and their neighbours are consecutive too. This is Lamport's hyperplane method. Its price is
the *holes* near both ends: about b I places that hold no entry.
"""

import math
from typing import NamedTuple

from uline.solvers.chain.parameters import SWEEPS
from uline.solvers.chain.tour import Machines, PhaseTour

_WIDTH = 8  # of a vector. `numerics.simd` has it too, but loads Numba, which an offer must not
_LINE = 16  # numbers of single precision in a cache line


class Skew(NamedTuple):
    """Each state of the `outer` machines has a *row*, which holds those of the `slow` and `fast` ones, skewed."""

    outer: Machines
    slow: Machines
    fast: Machines
    shape: tuple[int, int]  # P and I
    strides: tuple[int, int]  # c and b
    length: int  # the places of a row, in whole vectors
    lags: int  # how many there are

    @property
    def pitch(self) -> int:
        """From one row to the next. An odd number of cache lines spreads the rows over the sets of the cache."""
        return (math.ceil(self.length / _LINE) | 1) * _LINE


def skew_of(tour: PhaseTour, machines: Machines) -> Skew:
    """For two machines or more. A row takes the last ones until it is long enough, split for the fewest holes."""
    sides, first = [tour.phases[machine] + 1 for machine in machines], len(machines) - 2
    while first and math.prod(sides[first:]) < SWEEPS.row:
        first -= 1
    splits = []
    for cut in range(first + 1, len(machines)):
        slow, fast = math.prod(sides[first:cut]), math.prod(sides[cut:])
        least = max(fast, _WIDTH)
        c, b = (least, _WIDTH + 1) if math.gcd(least, _WIDTH + 1) == 1 else (least | 1, _WIDTH)
        splits.append((c * (slow - 1) + b * (fast - 1), cut, (slow, fast), (c, b)))
    last_place, cut, shape, strides = min(splits)
    at_once = 4 * _WIDTH if first else _WIDTH  # the rows of other blocks are added four vectors at a time
    length = (last_place // at_once + 1) * at_once
    lags = sum([tour.runs[machine].bands for machine in machines[first:]])
    return Skew(machines[:first], machines[first:cut], machines[cut:], shape, strides, length, lags)
