"""The states that can be reached, and their transitions: a sparse matrix for each step.

Every row of a step's matrix has the same entries, the chances of the step's draws. So only their columns are stored,
as `successors` [state, draw]. That is the ELLPACK format.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from uline.errors import LimitError
from uline.numerics.arrays import ROUNDOFF, Array
from uline.runtime import memory, progress
from uline.solvers.discrete import cost, kernels
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.kernels import DEPTH, EXPANDED, LISTED, NUMBER, STEP, TOKENS, TRANSITIONS, Maps, Numbers
from uline.solvers.discrete.parameters import SIZE
from uline.solvers.discrete.period import Period
from uline.solvers.discrete.size import estimated_sizes, projected_sizes
from uline.solvers.discrete.steps import Step
from uline.solvers.discrete.ticks import Ticks

Table = TypeVar("Table", Ticks, Numbers)

_STEP_ROUNDOFFS = 3  # in `kernels.carry`: a product, and a compensated sum
_CHANCE_ROUNDOFFS = 3  # in a chance, for each level of its law's nesting and each term: a sum, a quotient, a product
_COPIES = 3  # of the rows and the transitions: as listed, by step, and without the transient states
_BYTES_A_TRANSITION = 24  # its successor, and its entry in the graph whose classes are found


class Stage(NamedTuple):
    """A step, and the states from which it is taken."""

    step: Step
    states: Ticks  # [state, token]
    successors: Numbers  # [state, draw]
    targets: int  # the number of states after it

    def carry(self, law: Array) -> Array:
        """law @ P."""
        return kernels.carry(law, self.successors, self.step.chances, self.targets)

    @property
    def roundoff(self) -> float:
        """The greatest relative error of `carry` in any entry, against the true chances, for a positive law."""
        chances = _CHANCE_ROUNDOFFS * (len(self.step.law.terms) + self.step.law.depth) * (len(self.step.chances) > 1)
        return (_STEP_ROUNDOFFS + chances) * ROUNDOFF


@dataclass(frozen=True)
class StagedChain:
    """The stages of a period. A *lap* takes a law on the first stage's states through all of them."""

    stages: Sequence[Stage]

    @cached_property
    def size(self) -> int:
        """The states of all stages."""
        return sum(len(stage.states) for stage in self.stages)

    @cached_property
    def roundoff(self) -> float:
        """As `Stage.roundoff`, for a lap."""
        return sum(stage.roundoff for stage in self.stages)

    @cached_property
    def lap_work(self) -> float:
        return cost.work_of_lap(len(self.stages), sum(stage.successors.size for stage in self.stages))

    def lap(self, law: Array) -> Array:
        """law @ P₁ @ P₂ @ ..."""
        for stage in self.stages:
            law = stage.carry(law)
        return law

    def back(self, values: Array) -> Array:
        """P₁ @ P₂ @ ... @ values: their mean after the last stage, given the state before the first."""
        for stage in reversed(self.stages):
            values = values[stage.successors] @ stage.step.chances
        return values

    @cached_property
    def back_roundoff(self) -> float:
        """Of `back`, relative to its image of the absolute values. Its sums are not compensated."""
        return self.roundoff + ROUNDOFF * sum(len(stage.step.chances) for stage in self.stages)

    def starting_at(self, first: int) -> "StagedChain":
        """The same chain, with laps that begin at another stage."""
        return StagedChain([*self.stages[first:], *self.stages[:first]])

    def within(self, kept: Sequence[NDArray[np.bool_]]) -> "StagedChain":
        """The chain on a closed set of states, which has a mask for each stage."""
        stages = []
        for stage, own, following in zip(self.stages, kept, [*kept[1:], kept[0]], strict=True):
            numbers = np.cumsum(following, dtype=np.int32) - 1
            stages.append(Stage(stage.step, stage.states[own], numbers[stage.successors[own]], int(numbers[-1]) + 1))
        return StagedChain(stages)

    def matrix(self) -> sparse.csr_array:
        """The block-cyclic transition matrix on the states of all stages, numbered on from one stage to the next."""
        sizes = np.array([len(stage.states) for stage in self.stages])
        firsts = np.roll(np.cumsum(sizes) - sizes, -1).tolist()
        columns = np.concatenate([stage.successors.ravel() + at for stage, at in zip(self.stages, firsts, strict=True)])
        chances = np.concatenate([np.tile(stage.step.chances, len(stage.states)) for stage in self.stages])
        row_starts = np.r_[0, np.repeat([len(stage.step.chances) for stage in self.stages], sizes).cumsum()]
        matrix = sparse.csr_array((chances, columns, row_starts.astype(np.int32)), (self.size, self.size))
        matrix.sum_duplicates()
        return matrix


def from_start_up(
    period: Period, account: Account, laps: int, rounds: int | None = None
) -> tuple[StagedChain, StagedChain]:
    """The chain of the lead-in, and that of the period. With `rounds`, only so many may be followed.

    The first state of the first stage is start-up.
    Raises `LimitError` as soon as it is plain that listing them and then taking `laps` laps is beyond the account.
    """
    steps, first = [*period.lead_in, *period.steps], len(period.lead_in)
    start = np.zeros((1, steps[0].carried.shape[1]), np.int64)
    search = _Search(Maps.of(steps, back_to=first), start, account, laps)
    account.spent += cost.TIMINGS.step * len(period.round.steps)
    search.run(deepest=rounds and rounds * len(period.round.steps), period=period)
    stages = search.stages(steps)
    return StagedChain(stages[:first]), StagedChain(stages[first:])


def onward(steps: list[Step], states: Ticks, account: Account) -> tuple[StagedChain, Ticks]:
    """The chain of steps that are taken once from these distinct states, and the states in which it ends."""
    search = _Search(Maps.of(steps, back_to=None), states, account, laps=2)
    search.run(deepest=None, period=None)
    last = search.rows[search.counters[LISTED] - search.sizes[-1] : search.counters[LISTED]]
    return StagedChain(search.stages(steps)), last[:, TOKENS : TOKENS + len(steps[-1].origins)]


class _Search:
    """The tables of `kernels.search`, which double in size for as long as the chain stays affordable."""

    def __init__(self, maps: Maps, first: Ticks, account: Account, laps: int) -> None:
        self.maps, self.account, self.laps = maps, account, laps
        self.most_work = account.left
        self.tokens, self.draws = maps.carried.shape[1], np.diff(maps.first_draws)
        self.rows = np.zeros((len(first), TOKENS + self.tokens), np.int64)
        self.rows[:, NUMBER] = np.arange(len(first))
        self.rows[:, TOKENS : TOKENS + first.shape[1]] = first
        self.successors, self.slots = np.empty(0, np.int32), np.empty(0, np.int64)
        self.sizes, self.counters = np.zeros(len(self.draws), np.int64), np.zeros(DEPTH + 1, np.int64)
        self.sizes[0] = self.counters[LISTED] = len(first)

    def run(self, deepest: int | None, period: Period | None) -> None:
        """With the `period` whose steps these are, the size of the whole is estimated on the way."""
        counters, before = self.counters, self.account.spent
        may_sample = period is not None and len(period.steps) <= max(SIZE.most_sampled_steps, len(period.round.steps))
        try:
            while counters[EXPANDED] < counters[LISTED] and counters[DEPTH] != deepest:
                progress.report(f"listing states: {counters[LISTED]:,} so far")
                if period and self._work_so_far() > SIZE.unasked_work:
                    if period.rounds > 1:
                        self._require_room(projected_sizes(self.sizes, deepest))
                    if may_sample:
                        self._look_ahead(period, deepest)
                        may_sample, before = False, before + SIZE.sampled_work
                self._require_room(self.sizes)
                self._grow()
                kernels.search(self.maps, self.rows, self.slots, self.successors, self.sizes, counters, deepest or -1)
        finally:
            self.account.spent = before + self._work_so_far()

    def stages(self, steps: list[Step]) -> list[Stage]:
        """Sort the states by step. Those that were not expanded are never left, and get any successor."""
        self.account.spent += cost.TIMINGS.stage * len(steps)
        own_steps = self.rows[: self.counters[LISTED], STEP].astype(np.uint16)  # see `most_steps`
        draws = self.draws[own_steps]
        firsts = np.cumsum(draws) - draws
        successors = _extended(self.successors[: self.counters[TRANSITIONS]], int(draws.sum()))
        by_step = np.split(np.argsort(own_steps, kind="stable"), np.cumsum(self.sizes))
        stages = []
        for number, (step, members) in enumerate(zip(steps, by_step, strict=False)):
            states = self.rows[members, TOKENS : TOKENS + step.carried.shape[1]]
            own = successors[firsts[members, None] + np.arange(len(step.ticks))]
            stages.append(Stage(step, states, own, int(self.sizes[self.maps.following[number]])))
        return stages

    def _look_ahead(self, period: Period, deepest: int | None) -> None:
        """Give up if the whole chain looks too large. A few rounds reach far fewer states, and get a short try."""
        maps = Maps.of(period.steps, back_to=0) if period.lead_in else self.maps
        try:
            self._require_room(np.r_[self.sizes[: len(period.lead_in)], estimated_sizes(maps)])
        except LimitError:
            if not deepest:
                raise
            self.most_work = min(self.most_work, SIZE.short_try)

    def _work_so_far(self) -> float:
        return cost.work_of_listing(int(self.counters[LISTED]), int(self.counters[TRANSITIONS]), self.tokens)

    def _require_room(self, sizes: Ticks | Array) -> None:
        """Raise `LimitError` unless a chain with so many states in each step can be listed and solved."""
        states, transitions = float(sizes.sum()), float(sizes @ self.draws)
        work = cost.work_of_listing(states, transitions, self.tokens)
        work += self.laps * cost.work_of_lap(len(sizes), transitions)
        needed = _COPIES * states * self.rows[0].nbytes + _BYTES_A_TRANSITION * transitions
        if states > SIZE.most_states or transitions > np.iinfo(np.int32).max:
            limit = f"at most {SIZE.most_states:,} are listed"
        elif work > self.most_work:
            limit = "the work allowed does not pay for them"
        elif not memory.fits(needed):
            limit = "they do not fit in memory"
        else:
            return
        raise LimitError(f"it has some {states:.0e} states or more, and {limit}. Coarser readings make fewer.")

    def _grow(self) -> None:
        listed, transitions, most_draws = self.counters[LISTED], self.counters[TRANSITIONS], self.draws.max()
        if listed + most_draws > len(self.rows):
            room = 1 << int(max(listed + most_draws, SIZE.first_states - 1)).bit_length()
            self.rows = _extended(self.rows[:listed], room)
            self.slots = np.full(2 * room, kernels.EMPTY)  # at most half full, so that probes stay short
            kernels.fill_table(self.rows[:listed], self.slots)
        if transitions + most_draws > len(self.successors):
            room = max(2 * int(transitions + most_draws), SIZE.first_states)
            self.successors = _extended(self.successors[:transitions], room)


def _extended(table: Table, length: int) -> Table:
    """With rows of zeros added."""
    longer = np.zeros((length, *table.shape[1:]), table.dtype)
    longer[: len(table)] = table
    return longer
