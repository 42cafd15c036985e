"""Samples of long series, in memory that does not grow."""

import numpy as np

from uline.numerics.arrays import Array
from uline.runtime.jit import kernel, routine
from uline.solvers.simulation.draws import Integers
from uline.solvers.simulation.lattice import scrambled


class Samples:
    """For each of some series, a sample in order of time that is spread evenly over all that has been offered.

    `salt` decides which values it keeps. A value of 0 is kept only `with_zeros`.
    """

    def __init__(self, series: int, room: int, salt: int, with_zeros: bool) -> None:
        self.room = room
        self._values = np.empty((series, room))
        self._fills = np.zeros((series, 2), np.int64)  # how many places are taken, and the level
        self._salt, self._with_zeros, self._offered = np.uint64(salt), with_zeros, 0

    def offer(self, values: Array) -> None:
        """The next values of every series, [series, place]."""
        _add(values, self._offered, self._salt, self._with_zeros, self._values, self._fills)
        self._offered += values.shape[1]

    def of(self, series: int) -> tuple[Array, int]:
        """Its sample, and its level: one value in 2^level has been kept."""
        kept, level = self._fills[series]
        return self._values[series, :kept], int(level)


@kernel(_nrt=False)
def _add(values: Array, first: int, salt: np.uint64, with_zeros: bool, samples: Array, fills: Integers) -> None:
    """Take from each series one value in each stratum of 2^level, and when its sample is full, halve that."""
    room = samples.shape[1]
    for series in range(len(values)):
        kept, level = fills[series, 0], fills[series, 1]
        index = _next_pick(first, level, salt)
        while index < first + values.shape[1]:
            if kept == room:  # keep one of each two neighbours, at random
                for place in range(room // 2):
                    pick = np.int64(scrambled(~salt, level * room + place) & np.uint64(1))
                    samples[series, place] = samples[series, 2 * place + pick]
                kept, level = room // 2, level + 1
            elif level == 0:  # every value, in a loop without branches
                count = min(room - kept, first + values.shape[1] - index)
                for value in values[series, index - first : index - first + count]:
                    samples[series, np.uint64(kept)] = value
                    kept += with_zeros | (value > 0)
                index += count
            else:
                samples[series, kept] = value = values[series, index - first]
                kept, index = kept + (with_zeros | (value > 0)), index + 1
            index = _next_pick(index, level, salt)
        fills[series, 0], fills[series, 1] = kept, level


@routine
def _next_pick(index: int, level: int, salt: np.uint64) -> int:
    """The first index from this one on that is its stratum's pick.

    That lies at a random place in the stratum, since a fixed stride could be in step with the line.
    """
    if not level:
        return index
    stratum, mask = index >> level, (1 << level) - 1
    pick = (stratum << level) + (np.int64(scrambled(salt, stratum)) & mask)
    return pick if pick >= index else ((stratum + 1) << level) + (np.int64(scrambled(salt, stratum + 1)) & mask)  # type: ignore[return-value]
