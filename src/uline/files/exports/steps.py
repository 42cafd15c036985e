"""A line as timed steps that pass tokens to each other, with every zero time gone.

A continuous-time chain has no instantaneous moves. So count only the steps that take time: with N_a the number of
times that step a has ended, the n-th run of step b may begin once n <= N_a + lag for every step a that feeds it,
directly or through zero times. N_a + lag - N_b is the number of tokens between the two, and the state of the line is
those numbers and the phases of the runs under way. Carousel workers have no names here, so rotations coincide.
Where times depend on the piece, each piece of the period has steps of its own.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from uline.model import Line
from uline.model.laws import Law
from uline.model.laws.phase_type import phase_type_form
from uline.model.net import Place, TokenNet, token_net
from uline.model.routes import token_distances
from uline.numerics.arrays import Array

Activity = Literal["operation at", "processing on", "walk from"]


class PhaseRange(NamedTuple):
    """Phases `first` to `last` of a time, each of which leads to the next at one rate."""

    first: int
    last: int
    rate: float


class PrismPhases(NamedTuple):
    """A phase-type time. Its phases are counted from 0, and the one after the last, `over`, is its end."""

    over: int
    starts: tuple[tuple[int, float], ...]  # (phase, chance). It starts as over with the chance that it is 0
    stretches: tuple[PhaseRange, ...]
    jumps: tuple[tuple[int, int, float], ...]  # all other moves between phases: (from, to, rate)
    exits: tuple[tuple[int, float], ...]  # (phase, rate at which it ends)

    @property
    def is_drawn(self) -> bool:
        """Whether it may start elsewhere than in phase 0."""
        return [phase for phase, _ in self.starts] != [0]


def stretches_of(law: Law, first: int = 0) -> list[PhaseRange] | None:
    """The phases of a sum of Erlangs, counted from `first`. None for any other law."""
    branches, stretches = law.branches() or (), []
    if len(branches) != 1:
        return None
    for phases, rate in branches[0].erlangs:
        stretches.append(PhaseRange(first, first + phases - 1, float(rate)))
        first += phases
    return stretches


def phases_of(law: Law) -> PrismPhases | None:
    """Of a time that is not always 0. None unless it is of phase type."""
    if stretches := stretches_of(law):  # which may be longer than a form's matrix allows
        first, last, rate = stretches.pop()
        stretches += [PhaseRange(first, last - 1, rate)] * (first < last)
        return PrismPhases(last + 1, ((0, 1.0),), tuple(stretches), (), ((last, rate),))
    if (form := phase_type_form(law)) is None:
        return None
    stretches = []
    for rate, alike in groupby(range(form.order - 1), key=lambda phase: float(form.moves[phase, phase + 1])):
        members = list(alike)
        stretches += [PhaseRange(members[0], members[-1], rate)] * (rate > 0)
    jumps = ((at, to, float(form.moves[at, to])) for at, to in np.argwhere(form.moves).tolist() if to != at + 1)
    starts, exits = _positive([*form.initial, form.at_zero]), _positive(form.exits)
    return PrismPhases(form.order, starts, tuple(stretches), tuple(jumps), exits)


def _positive(numbers: Iterable[float]) -> tuple[tuple[int, float], ...]:
    return tuple((place, float(number)) for place, number in enumerate(numbers) if number > 0)


class TimedStep(NamedTuple):
    """Something that takes time. Up to `runs` of it are under way at once, and they count as ended in order."""

    activity: Activity
    machine: int
    phases: PrismPhases
    runs: int


class Queue(NamedTuple):
    """The tokens that step `source` has given, and step `target` has not finished with."""

    source: int
    target: int
    start: int
    most: int


@dataclass(frozen=True)
class TimedSteps:
    """The steps and queues of a line. Each step ends once in a round of the event graph, which makes `products`."""

    steps: tuple[TimedStep, ...]
    queues: tuple[Queue, ...]
    products: int
    apart: Array  # [a, b]: N_b - N_a is at most this


def timed_steps(line: Line) -> TimedSteps:
    """The steps of a line whose stock is bounded: the places of its token net that take time."""
    net = token_net(line)
    if len(line.zones) == 1 and any(machine.count > 1 for machine in line.machines):
        # At machines side by side, a carousel's workers can overtake, so equal ones need steps of their own as well.
        net = net.unrolled(math.lcm(line.workers, net.products) // net.products)
    size, places = len(net.machines), net.places
    timed = [place for place in places if place.time.mean]
    between = np.ix_([place.target for place in timed], [place.source for place in timed])
    own_tokens = np.array([[place.tokens] for place in timed])

    def lags_through(links: Sequence[Place]) -> Array:
        """[a, b]: the least lag from the end of step a to the start of step b, on paths through these places."""
        return own_tokens + token_distances(size, [(link.source, link.target, link.tokens) for link in links])[between]

    feeds = lags_through([place for place in places if not place.time.mean])
    apart = lags_through(places)  # N_b <= N_a + apart[a, b]
    np.fill_diagonal(apart, 0)
    runs = (feeds + apart.T).min(axis=0)
    shared = cache(phases_of)  # a period repeats most of its laws
    steps = (_step(net, place, shared(place.time), int(most)) for place, most in zip(timed, runs, strict=True))
    queues = (
        Queue(int(source), int(target), int(feeds[source, target]), int(feeds[source, target] + apart[target, source]))
        for source, target in np.argwhere(np.isfinite(feeds))
        if source != target
    )
    return TimedSteps(tuple(steps), tuple(queues), net.products, apart)


def _step(net: TokenNet, place: Place, phases: PrismPhases | None, runs: int) -> TimedStep:
    machine = net.machines[place.source]
    assert machine is not None, "the meeting takes no time"
    assert phases is not None, "a time without phases is refused"
    activities: dict[str | None, Activity] = {None: "operation at", "machine": "processing on"}
    return TimedStep(activities.get(place.kind, "walk from"), machine, phases, runs)
