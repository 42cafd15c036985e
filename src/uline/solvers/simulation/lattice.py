"""The points that drive the copies of a line: a rank-1 lattice of N = 2^m points, shifted at random.

For the j-th draw of a run, copy i takes the point

    frac(i z_j / N + Δ_j),        z_j = a^j mod N  (Korobov),

where each Δ_j is a fresh uniform number. So each copy is an ordinary run, and their mean is unbiased. Together they
cover each draw evenly, and with a good multiplier a also most pairs and triples of draws that lie near each other.

Points are held in 64-bit fixed point, so `frac` is the wrapping of an integer. Δ_j is a hash of the seed, the time
that is drawn and the round. No generator has a state, and the order in which the copies are run changes nothing.
"""

import numpy as np
from numpy.typing import NDArray

from uline.runtime.jit import kernel, routine

Bits = NDArray[np.uint64]

# By m, from benchmarks/search_lattices.py. A poor one would cost speed, and leave the errors honest.
MULTIPLIERS = {
    3: 5,
    4: 5,
    5: 5,
    6: 37,
    7: 61,
    8: 61,
    9: 285,
    10: 733,
    11: 357,
    12: 1869,
    13: 7709,
    14: 9149,
    15: 9853,
    16: 12445,
    17: 109789,
    18: 69205,
}

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@routine
def scrambled(key: int, counter: int) -> np.uint64:
    """64 random bits: the output of the generator SplitMix64 from this seed, after so many steps."""
    bits = np.uint64(key) + np.uint64(counter) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel()
def scrambled_all(key: np.uint64, counters: NDArray[np.int64]) -> Bits:
    """`scrambled` for each of the counters."""
    bits = np.empty(len(counters), np.uint64)
    for place in range(len(counters)):
        bits[place] = scrambled(key, counters[place])
    return bits
