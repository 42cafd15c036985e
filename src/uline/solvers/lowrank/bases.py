"""A reduced basis for the functions of one machine's age, by proper orthogonal decomposition.

The *snapshots* F[age, m] are the functions whose expectations will be needed, and w is a law of the age. The SVD

    diag(√w) (F - w F) = U diag(σ) Vᵀ

gives the basis φ_0 = 1 and φ_i = (F - w F) V_i for σ_i above a cut. So φ_i has the norm σ_i in L²(w), and rounding
the train drops first what the snapshots depend on least. Each φ_i is then centred under the typical law of the age,
which makes the typical state (1, 0, ..., 0).
"""

import math
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.runtime.jit import kernel
from uline.solvers.lowrank.offsets import ShiftedTime
from uline.solvers.lowrank.parameters import BASES, SPACING
from uline.solvers.lowrank.pod import decomposition


class Basis(NamedTuple):
    """Functions of age. A machine's *state* is the vector of their expectations."""

    functions: Array  # [age, function]
    dual: Array  # [function, age]: takes a function to its coefficients, and so ``state @ dual`` is a law of the age
    scales: Array  # [function]: its norm over its singular value. All are 1 unless the train is rescaled
    dropped: float  # the greatest singular value that was left out

    @property
    def size(self) -> int:
        """The number of functions."""
        return len(self.dual)


def reduced_basis(
    snapshots: Array, weights: Array, typical: Array, cut: float, strength: float, expected: int = 0
) -> Basis:
    """The basis that best holds the snapshots in L²(`weights`). They are overwritten.

    `weights` and `typical` are laws of mass 1. `strength` is that of the rescaling, and `expected` about the size.
    """
    modes, dropped = decomposition(snapshots, weights, cut, expected)
    scales = _rescaling(modes.values, strength, BASES.rescale_power, BASES.rescale_root_norm, BASES.rescale_most_norm)
    functions, dual = _centred_and_scaled(modes.functions, modes.dual, typical, scales)
    return Basis(functions, dual, scales, dropped)


@kernel
def _centred_and_scaled(functions: Array, dual: Array, typical: Array, scales: Array) -> tuple[Array, Array]:
    """s_i (φ_i - E φ_i) under the typical law, as [age, function], and its dual."""
    size, ages = functions.shape
    centred, centred_dual = np.empty((ages, size)), np.empty((size, ages))
    for index in range(size):
        mean = 0.0
        for age in range(ages if index else 0):
            mean += typical[age] * functions[index, age]
        for age in range(ages):
            centred[age, index] = (functions[index, age] - mean) * scales[index]
            centred_dual[index, age] = dual[index, age] / scales[index]
            centred_dual[0, age] += mean * dual[index, age]
    return centred, centred_dual


@kernel
def _rescaling(values: Array, strength: float, power: float, root_norm: float, most_norm: float) -> Array:
    """A factor for each function, 1 for the constant, that replaces the norms σ by a multiple of σ^power.

    The norm of a train is a product over its machines. With the norms σ, the rare laps in which all the oldest
    machines are young make it grow exponentially with the line's length. They then take up the ranks, and errors in
    the small functions grow unseen. This diagonal scaling changes the norm that rounding works in, not the limit.
    """
    square = evened_square = 0.0
    for value in values[1:]:
        square += value * value
        evened_square += value ** (2 * power)
    norm = math.sqrt(square)
    multiple = min(root_norm * math.sqrt(norm), most_norm * norm) / math.sqrt(evened_square)
    scales = np.empty(len(values))
    for index, value in enumerate(values):
        scales[index] = (multiple * value ** (power - 1)) ** strength if index else 1.0
    return scales


def rescaling_strength(processing: ShiftedTime, machines: int) -> float:
    """From 0 to 1. A time with kinks or a narrow bulk gets none: its small functions are Gibbs oscillations."""
    _, bulk_tail = SPACING.flank_tails
    bulks = [np.ptp(part.body.span(bulk_tail)) for part in processing.law.pieces.parts]
    if len(processing.kinks()) or any(bulk < BASES.least_bulk * processing.law.mean for bulk in bulks):
        return 0.0
    share = (machines - BASES.rescale_from) / (BASES.rescale_full - BASES.rescale_from)
    return min(max(share, 0), 1)
