"""The work of a rational solve, in nominal seconds, and its limit.

The *height* of a system is the number of bits in Hadamard's bound on its determinant. It grows in step with the states,
and so do both the digits to be lifted and the work for each: the whole goes with the square of the states.
"""

from typing import NamedTuple

from uline.errors import LimitError

MOST_WORK = 60.0  # a minute: a tenth of `WORK_CEILING`, which would buy only three times the states
MOST_STATES = 100_000  # they are Python objects, and listing so many takes some seconds
MOST_MOVES = 1_000_000  # between them, for the same reason
MOST_FIRINGS = 10_000_000  # whose times are worked out in listing a chain of readings, for the same reason

_DIGIT_BITS = 25  # about those of the prime
_DIGITS_PER_HEIGHT = 2 / _DIGIT_BITS  # at the most: for a numerator and a denominator

# `python benchmarks/exact.py` prints the forecast beside the time. From a second up, they are within a factor of two.
_STATE = 4e-8  # for each state and digit: its reductions modulo the prime
_ENTRY = 1.2e-9  # for each digit and each entry: in two substitutions, and in the residual for each of its own digits
_INVERSE_ENTRY = 5e-10  # for each digit and each entry of a block's inverse
_INVERTING = 5e-10  # a block, over the cube of its order
_CONVERTING = 6e-7  # an entry of a block, to FLINT and back


class SystemSize(NamedTuple):
    """Of a linear system, or of the part of one that is known so far."""

    states: int
    entries: int
    height: float
    blocks: tuple[int, ...]  # the orders of the dense matrices that are inverted, first the border's

    @property
    def work(self) -> float:
        entry_digits = 1 + self.height / self.states / _DIGIT_BITS
        dense = sum(order**2 for order in self.blocks)
        per_digit = _STATE * self.states + _ENTRY * self.entries * (3 + entry_digits) + _INVERSE_ENTRY * dense
        inverting = _CONVERTING * dense + _INVERTING * sum(order**3 for order in self.blocks)
        return inverting + _DIGITS_PER_HEIGHT * self.height * per_digit


def require_room(size: SystemSize, is_whole: bool) -> None:
    """Raise `LimitError`, with a clause that names the size, if this system, or this part of one, is too large."""
    states = f"{size.states:,} states" if is_whole else f"more than {size.states:,} states"
    if size.states > MOST_STATES or size.entries > MOST_MOVES:
        raise LimitError(
            f"its chain has {states} with {size.entries:,} moves between them, "
            f"and at most {MOST_STATES:,} with {MOST_MOVES:,} moves are listed"
        )
    if size.work > MOST_WORK:
        digits = 0.3 * size.height  # log₁₀ 2 for each bit
        raise LimitError(
            f"its chain has {states}, with {size.blocks[0]:,} at the end of a round and numbers of {digits:,.0f} "
            f"digits. That is beyond {MOST_WORK:g} seconds' work. Fewer phases, readings or decimals make it smaller"
        )
