"""The levels of multilevel refinement. Level n has every threshold at  first × ratio^n.

A level refines everything at once: the lattice, the tails, the bases, the terms and the ranks. If only some were
refined, the answers would agree from level to level and still be wrong.
"""

from typing import NamedTuple

from uline.solvers.lowrank.parameters import LEVELS, LevelSchedule


class Level(NamedTuple):
    """One resolution."""

    number: int
    fineness: float  # the lattice's spacing, over the width of the narrowest bend ahead
    tail: float  # chances, and shares of the cycle time, that are left out
    basis_cut: float  # the least singular value of a basis function that is kept
    term_cut: float  # the error that the choice of a step's terms may leave. With 0, every node is a term
    rank_cut: float  # the least singular value that is kept at a bond of the train
    most_rank: int

    @classmethod
    def at(cls, number: int, machines: int, schedule: LevelSchedule) -> "Level":
        """The level of this number, from 0. Each gains about a digit on most lines."""
        length = max(machines / LEVELS.short_line, 1)  # in a long line small errors add up, so levels start finer
        shrinking = LEVELS.fineness_ratio**number
        fineness = schedule.first_fineness * shrinking / length ** (LEVELS.fineness_power * shrinking)
        tail = LEVELS.first_tail * LEVELS.tail_ratio**number
        basis_cut = max(schedule.first_basis_cut * schedule.basis_cut_ratio**number / length, LEVELS.least_basis_cut)
        rank_cut = schedule.first_rank_cut * schedule.rank_cut_ratio**number / length**LEVELS.rank_cut_power
        rank = schedule.first_rank * schedule.rank_ratio**number
        extra_rank = LEVELS.extra_rank * (length - 1) ** LEVELS.extra_rank_power
        return cls(
            number,
            fineness,
            max(tail, LEVELS.least_tail),
            basis_cut,
            schedule.term_cut * basis_cut,
            max(rank_cut, LEVELS.least_rank_cut),
            round(rank + extra_rank),
        )
