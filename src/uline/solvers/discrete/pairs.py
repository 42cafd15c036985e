"""The joint law of the state and a time that it does not hold, such as an earlier wait, carried over some steps."""

from typing import NamedTuple

import numpy as np

from uline.errors import LimitError
from uline.runtime import memory
from uline.solvers.discrete import cost
from uline.solvers.discrete.chain import Stage
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.stationary import carried
from uline.solvers.discrete.ticks import Ticks
from uline.solvers.discrete.visits import Enclosure

_BYTES_A_PAIR = 64  # for each of its draws: a code, and the copies and permutations that sorting takes


class Pairs(NamedTuple):
    """Pair i is the state numbered `states[i]`, with the time `times[ranks[i]]`. The times are distinct."""

    states: Ticks
    ranks: Ticks
    times: Ticks
    law: Enclosure

    @classmethod
    def of(cls, times: Ticks, law: Enclosure) -> "Pairs":
        """From a time for each state, and the law of the states."""
        distinct, ranks = np.unique(times, return_inverse=True)
        return cls(np.arange(len(ranks)), ranks, distinct, law)

    def after(self, stage: Stage, account: Account, is_running: bool = False) -> "Pairs":
        """One step on. A time that `is_running` gains the reference's advance.

        Raises `LimitError` where the pairs are too many.
        """
        transitions, sorts = len(self.states) * len(stage.step.ticks), 1 + is_running
        work = sorts * (cost.TIMINGS.stage + cost.TIMINGS.transition * transitions)
        fits = transitions <= np.iinfo(np.int32).max and memory.fits(sorts * _BYTES_A_PAIR * transitions)
        if work > account.left or not fits:
            raise LimitError("its states and the times that they go with have too many combinations to list.")
        account.spent += work

        times, ranks = self.times, self.ranks[:, None]
        if is_running:
            later = times[ranks] + stage.step.advances(stage.states)[self.states]
            times, ranks = np.unique(later, return_inverse=True)
            ranks = ranks.reshape(later.shape)
        codes = stage.successors[self.states].astype(np.int64) * len(times) + ranks
        pairs, successors = np.unique(codes, return_inverse=True)
        of_pairs = stage._replace(successors=successors.reshape(codes.shape).astype(np.int32), targets=len(pairs))
        states, ranks = np.divmod(pairs, len(times))
        return Pairs(states, ranks, times, carried(self.law, of_pairs))
