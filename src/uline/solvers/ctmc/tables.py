"""The token net of `uline.model.net`, as tables that kernels read.

The transitions are called *steps* here, and are renumbered so that step 0 is the last unloading of a round.
"""

from collections.abc import Callable
from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uline.errors import LimitError
from uline.model import Line
from uline.model.laws import Law
from uline.model.net import token_net
from uline.numerics.arrays import Array
from uline.solvers.ctmc.phases import Phases, phases_of, stacked
from uline.solvers.ctmc.size import MOST_STEPS, beyond_steps

Table = NDArray[np.int64]
Numbers = NDArray[np.int32]
Indices = NDArray[np.uint32]  # without a sign, so that kernels do not test them for counting from the end

NONE = -1  # in a table of places, blocks or the like
UNLIMITED = 2**30  # more often than any step is taken in a round
FOR_MACHINE, FOR_PIECE, FOR_WORKER, FOR_PLACE = range(4)  # the causes of a wait

# The order in which a step looks at the places before it. The one that it stops at is then the cause of the wait.
_TURNS = {"worker": 0, "barrier": 0, "machine": 1}
_LAST_TURN = 2


class Net(NamedTuple):
    """With N_t takings of step t, a place holds  lag + N_source - N_target  tokens."""

    sources: Indices  # [place]: the step before it
    targets: Indices  # [place]: the step after it
    lags: Table  # [place]
    ranks: Table  # [place]: its turn among the places before its target
    inputs: Table  # the places, by target and rank
    first_inputs: Table  # [step]: where its places begin in `inputs`
    limits: Table  # [step]: how often it may be taken. Tokens that only later takings would use are left out
    branches: NDArray[np.bool_]  # [step]: whether it starts a time that may begin in several phases
    timed: Indices  # the places whose time is not always 0, in the order of their axes: the innermost first
    sizes: Table  # [place]: its time's phases, with phase 0
    firsts: Table  # [place]: where those begin in the next three, and in `NetTables.moves`
    initial: Array  # [phase]: the chance that a time begins in it
    leaving: Array  # [phase]: the rate at which it ends
    exits: Array  # [phase]: the part of that rate which ends the time


class Stand(NamedTuple):
    """A place in which workers wait, once their tokens are done."""

    machine: int  # at which the wait counts
    place: int
    cause: int  # of the wait, unless `is_at_machine` and the worker is first in turn
    is_at_machine: bool  # the next step starts an operation

    @property
    def is_at_a_hand_over(self) -> bool:
        """Whether it follows the operation."""
        return self.cause == FOR_PLACE

    @property
    def is_at_a_meeting(self) -> bool:
        """Whether it precedes a synchronised start."""
        return not (self.is_at_machine or self.is_at_a_hand_over)


class NetTables:
    """The net of a closed line.

    Attributes
    ----------
    places, machines, factors
        Those of the `TokenNet`, in the order of the places and steps of `net`.
    phases, moves
        [place]: its time's phases; and the generators of all times, off their diagonals.
    entries, exits
        The steps that start an operation at the first machine, and those that end one at the last.
    """

    def __init__(self, line: Line) -> None:
        whole = token_net(line)
        self.products, self.steps = whole.products, len(whole.machines)
        if self.steps > MOST_STEPS:
            raise LimitError(f"{beyond_steps(self.steps)}. Simulate it.")

        last_unloading = 2 * whole.products * len(line) - 1
        self.machines = whole.machines[last_unloading:] + whole.machines[:last_unloading]
        self.factors = whole.factors[last_unloading:] + whole.factors[:last_unloading]
        first_starts = 2 * len(line) * np.arange(whole.products)
        self.entries = (first_starts - last_unloading) % self.steps
        self.exits = (first_starts + 2 * len(line) - 1 - last_unloading) % self.steps

        # Most processing places always hold a token, so they come last, and are the innermost axes of the states.
        self.places = sorted(whole.places, key=lambda place: place.kind == "machine")
        ends = np.array([[place.source for place in self.places], [place.target for place in self.places]])
        sources, targets = (ends - last_unloading) % self.steps
        lags = np.array([place.tokens for place in self.places])
        inputs = np.lexsort(([_TURNS.get(place.kind or "", _LAST_TURN) for place in self.places], targets))
        first_inputs = np.searchsorted(targets[inputs], np.arange(self.steps + 1))
        ranks = np.argsort(inputs) - first_inputs[targets]

        shared = cache(_phases)  # a period repeats most of its laws
        self.phases = [shared(place.time) for place in self.places]
        distinct = {id(each): each for each in self.phases}
        first_of = dict(zip(distinct, accumulate((each.size for each in distinct.values()), initial=0), strict=False))
        sizes = np.array([each.size for each in self.phases])
        firsts = np.array([first_of[id(each)] for each in self.phases])
        moves = [each.moves for each in distinct.values()]
        self.moves = stacked(moves)
        initial = np.concatenate([each.initial for each in distinct.values()])
        phase_of_move = np.repeat(np.arange(len(initial)), np.diff(self.moves.starts))
        is_exit = np.concatenate([own.columns for own in moves]) == 0
        choices = {
            key: np.count_nonzero(initial[first : first + distinct[key].size]) for key, first in first_of.items()
        }
        self.net = Net(
            sources=sources.astype(np.uint32),
            targets=targets.astype(np.uint32),
            lags=lags,
            ranks=ranks,
            inputs=inputs,
            first_inputs=first_inputs,
            limits=np.full(self.steps, UNLIMITED),
            branches=np.bincount(sources, [choices[id(each)] > 1 for each in self.phases], self.steps) > 0,
            timed=np.flatnonzero(sizes > 1)[::-1].astype(np.uint32),
            sizes=sizes,
            firsts=firsts,
            initial=initial,
            leaving=np.bincount(phase_of_move, self.moves.entries, len(initial)).astype(float),
            exits=np.bincount(phase_of_move, self.moves.entries * is_exit, len(initial)).astype(float),
        )
        self.stands = self._stands(line)

    def of_each_time(self, measure: Callable[[Phases], float]) -> Array:
        """[place]: a measure of its time. Places that share a time share one call."""
        distinct = {id(phases): phases for phases in self.phases}
        measured = {key: measure(phases) for key, phases in distinct.items()}
        return np.array([measured[id(phases)] for phases in self.phases])

    def _stands(self, line: Line) -> list[Stand]:
        """A wait at a synchronised start counts at the zone's first machine."""
        sources, targets = self.net.sources.tolist(), self.net.targets.tolist()
        starts = {targets[number] for number, place in enumerate(self.places) if place.kind == "machine"}
        first_after: dict[int | None, int] = {zone[-1]: zone[0] for zone in line.zones}
        stands = []
        for number, place in enumerate(self.places):
            if place.kind not in ("worker", "barrier"):
                continue
            machine = self.machines[targets[number]]
            if machine is None:
                stands.append(Stand(first_after[self.machines[sources[number]]], number, FOR_WORKER, False))
            elif targets[number] in starts:
                stands.append(Stand(machine, number, FOR_WORKER, True))
            else:
                stands.append(Stand(machine, number, FOR_PLACE, False))
        return stands


def _phases(law: Law) -> Phases:
    if (phases := phases_of(law)) is None:
        raise LimitError("one of its times is not made of exponential phases. Simulate it.")
    return phases
