"""A time as exponential phases that count down to 0, which stands for "over"."""

from collections import defaultdict
from typing import NamedTuple

from uline.model.laws import Law

Erlangs = tuple[tuple[int, float], ...]  # each with its phases and their rate


class PhaseRun(NamedTuple):
    """`length` phases in a row at one rate, numbered from `first` up. Phase `first` is followed by `then`."""

    first: int
    length: int
    rate: float
    then: int


class Phases(NamedTuple):
    """`size` counts phase 0 too. `starts` holds the phases in which the time may begin, with their chances."""

    size: int
    runs: tuple[PhaseRun, ...]
    starts: tuple[tuple[int, float], ...]


def phases_of(law: Law) -> Phases:
    """The phases of a mixture of sums of Erlangs. Branches that end alike share their last phases."""
    branches = law.branches() or ()
    longest: dict[tuple[Erlangs, float], int] = {}  # by what follows a run, and its rate
    for _, erlangs in branches:
        for place, (length, rate) in enumerate(erlangs):
            longest[erlangs[:place], rate] = max(length, longest.get((erlangs[:place], rate), 0))

    runs: dict[tuple[Erlangs, float], PhaseRun] = {}

    def entry(erlangs: Erlangs) -> int:
        return runs[erlangs[:-1], erlangs[-1][1]].first + erlangs[-1][0] - 1 if erlangs else 0

    size = 1
    for (following, rate), length in longest.items():
        runs[following, rate] = PhaseRun(size, length, rate, entry(following))
        size += length
    starts: dict[int, float] = defaultdict(float)
    for weight, erlangs in branches:
        starts[entry(erlangs)] += weight
    return Phases(size, tuple(runs.values()), tuple(starts.items()))
