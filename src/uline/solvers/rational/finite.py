"""The cycle time as a fraction where every time takes finitely many values: the chain of the token net's recursion.

Put the firings of the net's transitions in one sequence, round after round, so that every place leads forward in it.
With x_n the time of firing n,

    x_n = max over the places into it of  x_source + that place's time.

The random times are drawn one at a time, in the order of their sources, and each of them is a *stage*. A state is the
*window* of the next firings, as far as any place reaches: the earliest time of each, given the draws so far and the
least value of every other time. No firing can come sooner, so nothing that is left out bears on the future.
Times are counted from the first in the window, in ticks of a common unit.
"""

import math
import random
from collections import defaultdict
from fractions import Fraction
from functools import cache
from graphlib import TopologicalSorter
from typing import NamedTuple

from uline.errors import LimitError
from uline.model import Line
from uline.model.net import TokenNet, token_net
from uline.solvers.rational.chain import RationalMoves, State, round_time
from uline.solvers.rational.cost import MOST_FIRINGS
from uline.solvers.rational.laws import ONE, values_of
from uline.solvers.rational.written import as_written

_WARM_UP = 30_000  # firings before any state is listed. They take some 30 ms, and leave most transient states behind


def fraction(line: Line) -> Fraction:
    """Of a closed line with readings, whose workers cannot drift apart."""
    net = token_net(as_written(line))
    recursion = _Recursion(net)
    ticks = round_time(recursion.warmed_up(), recursion.moves_from, stages=len(recursion.draws))
    return ticks * recursion.tick / net.products


class _RandomPlace(NamedTuple):
    """A place whose time is random."""

    source: int  # its position in the round
    reach: int  # the firings from there to its target
    chances: dict[int, Fraction]  # by the time in ticks


class _Recursion:
    """The rule for the moves."""

    def __init__(self, net: TokenNet) -> None:
        times = list(map(cache(values_of), (place.time for place in net.places)))
        self.tick = Fraction(1, math.lcm(*{value.denominator for values in times for value in values}))
        self.size, positions = len(net.machines), _positions(net)

        self.into: list[list[tuple[int, int]]] = [[] for _ in net.machines]  # [position]: (reach, least time)
        draws = []
        for place, values in zip(net.places, times, strict=True):
            chances = {int(value / self.tick): chance for value, chance in values.items()}
            source, target = positions[place.source], positions[place.target]
            reach = place.tokens * self.size + target - source
            self.into[target].append((reach, min(chances)))
            if len(chances) > 1:
                draws.append(_RandomPlace(source, reach, chances))
        draws = draws or [_RandomPlace(0, 0, {0: ONE})]  # a round needs a stage
        self.draws = sorted(draws, key=lambda draw: draw.source)
        self.width = 1 + max(reach for places in self.into for reach, _ in places)
        self._firings = self._states = 0  # that have been worked out, and followed

    def warmed_up(self) -> State:
        """A state that some draws lead to. Which one it is does not bear on the answer."""
        state, generator = State(0, (0,) * self.width), random.Random(0)
        while self._firings < _WARM_UP:
            assert state.stage is not None
            state, _ = self._after(state, generator.choice(list(self.draws[state.stage].chances)))
        return state

    def moves_from(self, state: State) -> RationalMoves:
        """With chances, so that t is the mean time by which the window moves on."""
        assert state.stage is not None
        self._states += 1
        draw = self.draws[state.stage]
        delays: dict[int, Fraction] = defaultdict(Fraction)  # all draws that delay nothing are one move
        for ticks, chance in draw.chances.items():
            delays[max(ticks, state.content[draw.reach])] += chance
        weights: dict[State, Fraction] = defaultdict(Fraction)
        time = Fraction(0)
        for ticks, chance in delays.items():
            following, advance = self._after(state, ticks)
            weights[following] += chance
            time += chance * advance
        return RationalMoves(weights, time)

    def _after(self, state: State, ticks: int) -> tuple[State, int]:
        """The next state if this time is drawn, and the ticks from the start of one window to that of the next."""
        assert state.stage is not None
        draw, stage = self.draws[state.stage], (state.stage + 1) % len(self.draws)
        shift = self.draws[stage].source - draw.source + self.size * (stage == 0)

        times = [*state.content, *[0] * shift]
        self._firings += len(times)
        if self._firings > MOST_FIRINGS:
            raise LimitError(
                f"its chain has at least {self._states:,} states, which look so far ahead that no more are listed. "
                "Less stock, a shorter period or coarser readings make it smaller"
            )
        is_delayed = ticks > times[draw.reach]
        times[draw.reach] = max(times[draw.reach], ticks)
        for firing in range(draw.reach + 1 if is_delayed else self.width, len(times)):
            places = self.into[(draw.source + firing) % self.size]
            due = [times[firing - reach] + least for reach, least in places if reach <= firing]
            times[firing] = max([times[firing], *due]) if firing < self.width else max(due)
        advance = times[shift]
        return State(stage, tuple(time - advance for time in times[shift:])), advance


def _positions(net: TokenNet) -> dict[int, int]:
    """Of each transition in a round, such that places without tokens lead forward."""
    sorter = TopologicalSorter(dict.fromkeys(range(len(net.machines)), ()))
    for place in net.places:
        if not place.tokens:
            sorter.add(place.target, place.source)
    return {transition: position for position, transition in enumerate(sorter.static_order())}
