"""The cycle time as a fraction where every time is of phase type or 0: the continuous-time chain of the token net.

A state is a *marking*: the tokens in each place, with the phase of each that has not done its time. Transitions fire
as soon as they can, so the markings in between take no time and are no states. One transition, the *gate*, is the
exception. The markings in which only the gate can fire are kept, as states without time, and they are the border.
"""

import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from uline.model import Line
from uline.model.net import TokenNet, token_net
from uline.solvers.rational.chain import RationalMoves, State, round_time
from uline.solvers.rational.laws import ONE, OVER, RationalPhases, summed
from uline.solvers.rational.written import as_written

_AT_GATE = 0  # the one stage


class _Queue(NamedTuple):
    """The tokens of a place, oldest first: so many that are done, and then the phases of the others."""

    done: int = 0
    phases: tuple[int, ...] = ()

    def with_phases(self, phases: tuple[int, ...]) -> "_Queue":
        """A token that has ended counts as done once those ahead of it have."""
        ended = next((place for place, phase in enumerate(phases) if phase != OVER), len(phases))
        return _Queue(self.done + ended, phases[ended:])


_EMPTY = _Queue()
_Marking = tuple[tuple[int, _Queue], ...]  # the places that hold tokens, in ascending order


def fraction(line: Line) -> Fraction:
    """Of a closed line on which no worker can overtake another."""
    net = token_net(as_written(line))
    game = _TokenGame(net)
    return round_time(game.start, game.moves_from, stages=1) / net.products


class _TokenGame:
    """The rule for the moves."""

    def __init__(self, net: TokenNet) -> None:
        phases_of = cache(RationalPhases)  # a period repeats most of its laws
        self.times = [phases_of(place.time) for place in net.places]
        self.targets = [place.target for place in net.places]
        self.inputs: list[list[int]] = [[] for _ in net.machines]
        self.outputs: list[list[int]] = [[] for _ in net.machines]
        for number, place in enumerate(net.places):
            self.inputs[place.target].append(number)
            self.outputs[place.source].append(number)

        # At the gate, the times before it are over. So the more phases those have, the smaller the border is.
        self.gate = max(range(len(net.machines)), key=self._phases_before)
        all_done = tuple((number, _Queue(place.tokens)) for number, place in enumerate(net.places) if place.tokens)
        self.start, _ = next(self._settled({all_done: ONE}))

    def _phases_before(self, transition: int) -> int:
        return math.prod(len(self.times[place].moves) for place in self.inputs[transition])

    def moves_from(self, state: State) -> RationalMoves:
        """With rates, so that t is 1; or from the gate with chances, where t is 0."""
        if state.stage == _AT_GATE:
            return RationalMoves(summed(self._settled(self._fired(state.content, self.gate, ONE))), Fraction(0))
        marking, within, ended = state.content, {}, {}
        for at, (place, queue) in enumerate(marking):
            for token, phase in enumerate(queue.phases):
                for following, rate in self.times[place].moves[phase].items():
                    moved = queue.with_phases((*queue.phases[:token], following, *queue.phases[token + 1 :]))
                    after = (*marking[:at], (place, moved), *marking[at + 1 :])
                    if moved.done and not queue.done:  # only then may a transition fire
                        ended[after] = rate
                    else:
                        within[State(None, after)] = rate
        for target, rate in self._settled(ended):
            within[target] = within[target] + rate if target in within else rate
        return RationalMoves(within, ONE)

    def _settled(self, weights: dict[_Marking, Fraction]) -> Iterator[tuple[State, Fraction]]:
        """The states to which these markings lead at once. Any order of firing leads to the same."""
        while weights:
            onward: dict[_Marking, Fraction] = {}
            for marking, weight in weights.items():
                ready = Counter(self.targets[place] for place, queue in marking if queue.done)
                enabled = [transition for transition, count in ready.items() if count == len(self.inputs[transition])]
                if enabled in ([], [self.gate]):
                    yield State(_AT_GATE if enabled else None, marking), weight
                    continue
                transition = enabled[1] if enabled[0] == self.gate else enabled[0]
                for after, share in self._fired(marking, transition, weight).items():
                    onward[after] = onward[after] + share if after in onward else share
            weights = onward

    def _fired(self, marking: _Marking, transition: int, weight: Fraction) -> dict[_Marking, Fraction]:
        """The markings after it, among which `weight` is shared by the first phases of the new tokens."""
        queues = dict(marking)
        for place in self.inputs[transition]:
            done, phases = queues.pop(place)
            if done > 1 or phases:
                queues[place] = _Queue(done - 1, phases)
        ways = [(queues, weight)]
        for place in self.outputs[transition]:
            queue, starts = queues.get(place, _EMPTY), self.times[place].starts
            ways = [
                (so_far | {place: queue.with_phases((*queue.phases, phase))}, share * chance if chance != 1 else share)
                for so_far, share in ways
                for phase, chance in starts.items()
            ]
        return {tuple(sorted(after.items())): share for after, share in ways}
