"""All that happens at the moment when a run of a timed step ends, as guarded commands with chances.

The end gives tokens, and so other runs may begin. Each of those draws its first phase, or with the chance of an atom at
0 ends at once, which gives further tokens. A continuous-time chain has no instantaneous moves, so one move must
lead to where this *cascade* comes to rest.

Where that is depends on some queues and slots. So the cascade is followed with these unknown. Whenever it has to read
one, it is followed twice: under the guard that the answer is yes, and under the guard that it is no. Bounds on how far
one step can be ahead of another rule most guards out. A line of Erlang times without overtaking needs none.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from uline.errors import LimitError
from uline.files.exports.steps import Queue, TimedSteps
from uline.numerics.arrays import Array

MOST_WORK = 2_000_000  # queues and slots that are read or written in all cascades: some seconds, or megabytes of text


class Slot(NamedTuple):
    """It holds the phase of a step's run. The oldest run is in place 0."""

    step: int
    place: int


class Guard(NamedTuple):
    """Whether a queue holds more than `level` tokens, or whether a slot is beyond the phase `level`."""

    variable: Queue | Slot
    level: int
    is_above: bool


class AtRest(NamedTuple):
    """What has changed when the cascade comes to rest."""

    queues: tuple[tuple[Queue, int], ...]  # by so many tokens
    slots: tuple[tuple[Slot, Slot | int], ...]  # to a phase, or to what another slot held


class Ending(NamedTuple):
    """The end of a step's oldest run, in the states that meet the guards."""

    guards: tuple[Guard, ...]
    chances: dict[AtRest, float]
    rounds: float  # the mean number of times that step 0 ends in it


class _Moment(NamedTuple):
    """Within a cascade. Both parts are sorted, and leave out the steps that it has not touched."""

    ends: tuple[tuple[int, int], ...]  # (step, how often it has ended). Whole rounds change nothing, and are taken off
    slots: tuple[tuple[int, tuple[Slot | int, ...]], ...]  # (step, what its slots now hold)


@dataclass(frozen=True)
class _Known:
    """Of the state before the cascade: the guards so far, and all that follows from them."""

    apart: Array  # [a, b]: N_b - N_a is at most this, where N counts a step's ends
    guards: tuple[Guard, ...] = ()

    def with_queue(self, queue: Queue, level: int, is_above: bool) -> "_Known | None":
        """It holds  start + N_source - N_target  tokens. None if that is impossible, and itself if it is known."""
        if is_above:
            return self._with_bounds([queue.source], queue.target, [queue.start - level - 1])
        return self._with_bounds([queue.target], queue.source, [level - queue.start])

    def with_begun(self, inputs: Sequence[Queue], slot: Slot) -> "_Known | None":
        """A run has begun once each queue before its step has a token for it."""
        most = [queue.start - slot.place - 1 for queue in inputs]
        return self._with_bounds([queue.source for queue in inputs], slot.step, most)

    def _with_bounds(self, others: list[int], step: int, most: list[int]) -> "_Known | None":
        """With  N_step - N_other ≤ most  for each of the others. Bounds add up along paths, so they stay shortest."""
        if all(self.apart[other, step] <= bound for other, bound in zip(others, most, strict=True)):
            return self
        if any(self.apart[step, other] + bound < 0 for other, bound in zip(others, most, strict=True)):
            return None
        to_step = (self.apart[:, others] + most).min(axis=1, keepdims=True)
        return replace(self, apart=np.minimum(self.apart, to_step + self.apart[step]))


class _UnknownError(Exception):
    """The cascade has to read a variable. The two cases are what is then known."""

    def __init__(self, before: _Known, guard: Guard, if_above: _Known, otherwise: _Known) -> None:
        self.cases = [
            replace(known, guards=(*before.guards, guard._replace(is_above=is_above)))
            for known, is_above in ((otherwise, False), (if_above, True))
        ]


class Endings:
    """The endings of each step of a line."""

    def __init__(self, game: TimedSteps) -> None:
        self.steps, self._apart, self._work = game.steps, game.apart, 0
        self.inputs: list[list[Queue]] = [[] for _ in game.steps]
        self._outputs: list[list[Queue]] = [[] for _ in game.steps]
        for queue in game.queues:
            self.inputs[queue.target].append(queue)
            self._outputs[queue.source].append(queue)

    def of(self, step: int) -> Iterator[Ending]:
        """Their guards exclude each other, and together cover every state in which the step's oldest run has begun."""
        begun = _Known(self._apart).with_begun(self.inputs[step], Slot(step, 0))
        assert begun is not None, "every step runs"
        cases = [begun]
        while cases:
            known = cases.pop()
            try:
                yield self._cascade(step, known)
            except _UnknownError as unknown:
                cases += unknown.cases

    def _cascade(self, first: int, known: _Known) -> Ending:
        """A chain of moments. The mean visits v solve v = e₀ + v P, which also holds if a round can take no time."""
        start = _Moment((), ((first, (self.steps[first].phases.over, *self._as_before(first)[1:])),))
        moments, numbers, links, ending = [start], {start: 0}, [], []
        for number, moment in enumerate(moments):
            ending.append(step := next((at for at, slots in moment.slots if self._is_over(at, slots[0], known)), None))
            for after, chance in () if step is None else self._after_end(moment, step, known):
                if numbers.setdefault(after, len(moments)) == len(moments):
                    moments.append(after)
                links.append((number, numbers[after], chance))

        chances: dict[AtRest, float] = defaultdict(float)
        visits = _visits(len(moments), links)
        for moment, step, count in zip(moments, ending, visits, strict=True):
            if step is None:
                chances[self._outcome(moment)] += count
        return Ending(
            known.guards, chances, sum(count for step, count in zip(ending, visits, strict=True) if step == 0)
        )

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > MOST_WORK:
            raise LimitError("so many of its times can begin, or be 0, at one moment that the cases cannot be listed")

    def _as_before(self, step: int) -> tuple[Slot | int, ...]:
        return tuple(Slot(step, place) for place in range(self.steps[step].runs))

    def _after_end(self, moment: _Moment, step: int, known: _Known) -> Iterator[tuple[_Moment, float]]:
        """The step's later runs move up a slot. Each run that then begins draws its first phase."""
        before, slots = Counter(dict(moment.ends)), dict(moment.slots)
        ends = before + Counter([step])
        slots[step] = (*slots[step][1:], 0)
        drawing = list(self._beginning(step, before, ends, known))
        if len(ends) == len(self.steps):
            ends -= Counter(range(len(self.steps)))
        starts = [self.steps[slot.step].phases.starts for slot in drawing]
        self._spend(prod(map(len, starts)) * (len(slots) + len(drawing)))
        for drawn in product(*starts):
            own = dict(slots)
            for (at, place), (phase, _) in zip(drawing, drawn, strict=True):
                held = own.get(at) or self._as_before(at)
                own[at] = (*held[:place], phase, *held[place + 1 :])
            yield _Moment(tuple(sorted(ends.items())), tuple(sorted(own.items()))), prod(chance for _, chance in drawn)

    def _beginning(self, step: int, before: Counter[int], ends: Counter[int], known: _Known) -> Iterator[Slot]:
        """The runs that this end lets begin. One that always starts in phase 0 is left out: its slot holds that."""
        last = self.steps[step].runs - 1
        if self.steps[step].phases.is_drawn and self._has_begun(Slot(step, last), ends, known):
            yield Slot(step, last)
        for queue in self._outputs[step]:
            fed = self.steps[queue.target]
            for place in range(fed.runs if fed.phases.is_drawn else 0):
                if not self._holds_more(queue, place, before, known):
                    if self._has_begun(Slot(queue.target, place), ends, known):
                        yield Slot(queue.target, place)
                    break

    def _has_begun(self, slot: Slot, ends: Mapping[int, int], known: _Known) -> bool:
        return all(self._holds_more(queue, slot.place, ends, known) for queue in self.inputs[slot.step])

    def _holds_more(self, queue: Queue, tokens: int, ends: Mapping[int, int], known: _Known) -> bool:
        level = tokens - ends[queue.source] + ends[queue.target]  # that it must have been above before the cascade
        self._spend(1)
        if_above, otherwise = (known.with_queue(queue, level, is_above) for is_above in (True, False))
        if if_above and otherwise:
            raise _UnknownError(known, Guard(queue, level, True), if_above, otherwise)
        return otherwise is None

    def _is_over(self, step: int, held: Slot | int, known: _Known) -> bool:
        """At rest the oldest run is never over, but a later one may have overtaken it."""
        over = self.steps[step].phases.over
        if not isinstance(held, Slot):
            return held == over
        for guard in known.guards:
            if guard.variable == held:
                return guard.is_above
        if held.place and (begun := known.with_begun(self.inputs[step], held)):
            raise _UnknownError(known, Guard(held, over - 1, True), begun, known)
        return False

    def _outcome(self, moment: _Moment) -> AtRest:
        changes: Counter[Queue] = Counter()
        for step, count in moment.ends:
            self._spend(len(self.inputs[step]) + len(self._outputs[step]))
            changes.update(dict.fromkeys(self.inputs[step], -count) | dict.fromkeys(self._outputs[step], count))
        slots = ((Slot(step, place), held) for step, own in moment.slots for place, held in enumerate(own))
        return AtRest(
            tuple((queue, change) for queue, change in changes.items() if change),
            tuple((slot, held) for slot, held in slots if slot != held),
        )


def _visits(size: int, links: Sequence[tuple[int, int, float]]) -> list[float]:
    """The mean visits to each state of an absorbing chain that starts in state 0, from its (source, target, chance)."""
    if all(source < target for source, target, _ in links):  # they are listed by source, so one pass does
        visits = [1.0] + [0.0] * (size - 1)
        for source, target, chance in links:
            visits[target] += visits[source] * chance
        return visits

    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import spsolve

    sources, targets, chances = zip(*links, strict=True)
    inflows = csc_array((chances, (targets, sources)), (size, size))
    return spsolve(eye_array(size, format="csc") - inflows, np.eye(1, size)[0]).tolist()
