"""Substitution through a block-triangular system, modulo a prime."""

import numpy as np
from numpy.typing import NDArray

from uline.runtime.jit import kernel

Numbers = NDArray[np.int64]


@kernel
def substitute(
    prime: int,
    members: Numbers,
    block_starts: Numbers,
    inverses: NDArray[np.int32],
    row_starts: Numbers,
    columns: Numbers,
    entries: Numbers,
    right: Numbers,
    unknowns: Numbers,
) -> None:
    """x_B = A_BB⁻¹ (b_B - Σ A_BC x_C) for each block B in turn, written into `unknowns`.

    `members` has the blocks' unknowns, and `inverses` their inverses row by row, one block after another.
    The three arrays of a CSR matrix hold -A outside the blocks. All numbers lie from 0 to the prime.
    """
    reduced = np.empty(len(members), np.int32)
    used = 0  # of `inverses`
    for block in range(len(block_starts) - 1):
        first, order = block_starts[block], block_starts[block + 1] - block_starts[block]
        for place in range(order):
            row = members[first + place]
            total = right[row]
            for at in range(row_starts[row], row_starts[row + 1]):
                total += entries[at] * unknowns[columns[at]]
            reduced[place] = total % prime
        for place in range(order):
            inverse_row = inverses[used : used + order]
            total = 0
            for other in range(order):
                total += np.int64(inverse_row[other]) * reduced[other]
            unknowns[members[first + place]] = total % prime
            used += order
