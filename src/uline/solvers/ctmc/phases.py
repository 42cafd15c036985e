"""A time as exponential phases, numbered from 1. Phase 0 stands for "over".

A mixture of sums of Erlangs is as a rule a `Countdown`: each phase has one successor, with a lower number. Any other
phase-type time is `General`: a phase may have several successors, and may be met again.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from uline.errors import LimitError
from uline.model.laws import Branch, Law
from uline.model.laws.phase_type import PhaseTypeForm, phase_type_form
from uline.numerics.arrays import Array

_WORTH_GENERAL = 1.5  # times fewer phases. On three or four machines that makes up for its slower states

Erlangs = tuple[tuple[int, float], ...]  # each with its phases and their rate
Starts = tuple[tuple[int, float], ...]  # the phases in which a time may begin, with their chances


class Entries(NamedTuple):
    """Those of a square matrix that are not zero."""

    size: int
    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    values: NDArray[Any]

    @classmethod
    def of(cls, matrix: NDArray[Any]) -> "Entries":
        rows, columns = np.nonzero(matrix)
        return cls(len(matrix), rows, columns, matrix[rows, columns])


class PhaseRun(NamedTuple):
    """`length` phases in a row at one rate, numbered from `first` up. Phase `first` is followed by `then`."""

    first: int
    length: int
    rate: float
    then: int


class Countdown(NamedTuple):
    """`size` counts phase 0 too."""

    size: int
    runs: tuple[PhaseRun, ...]
    starts: Starts

    @property
    def jumps(self) -> float:
        """A bound on the number of phases that the time passes through."""
        return self.size - 1

    @property
    def longest(self) -> float:
        """The mean time that is left, in the phase where that is greatest."""
        left = {0: 0.0}
        for first, length, rate, then in self.runs:  # `then` lies in an earlier run
            left |= {first + step: left[then] + (step + 1) / rate for step in range(length)}
        return max(left.values())

    @property
    def initial(self) -> Array:
        """[phase]: the chance that the time begins there."""
        chances = np.zeros(self.size)
        for phase, chance in self.starts:
            chances[phase] = chance
        return chances

    @property
    def moves(self) -> Entries:
        """The generator, off its diagonal."""
        sources, targets, rates = np.arange(1, self.size), np.arange(self.size - 1), np.empty(self.size - 1)
        for first, length, rate, then in self.runs:
            rates[first - 1 : first - 1 + length], targets[first - 1] = rate, then
        return Entries(self.size, sources, targets, rates)


class General(NamedTuple):
    """Phase p is the form's phase p - 1."""

    form: PhaseTypeForm

    @property
    def size(self) -> int:
        """With phase 0."""
        return self.form.order + 1

    @property
    def initial(self) -> Array:
        return np.append(self.form.at_zero, self.form.initial)

    @property
    def moves(self) -> Entries:
        whole = np.zeros((self.size, self.size))
        whole[1:, 0], whole[1:, 1:] = self.form.exits, self.form.moves
        return Entries.of(whole)

    @property
    def longest(self) -> float:
        """max (-T)⁻¹ 1."""
        return float(np.linalg.solve(-self.form.generator, np.ones(self.form.order)).max())

    @property
    def jumps(self) -> float:
        """The mean number of phases yet to be passed, from the phase where that is greatest: max (-T)⁻¹ diag(-T)."""
        generator = self.form.generator
        return float(np.linalg.solve(generator, generator.diagonal()).max())

    @property
    def width(self) -> int:
        """One more than the longest step back. Under breakdowns, that is the number of phases in a cycle."""
        sources, targets = np.nonzero(self.form.moves)
        return 1 + int((sources - targets).max(initial=0))


Phases = Countdown | General


def phases_of(law: Law) -> Phases | None:
    """None unless the law is of phase type.

    A countdown has a phase for each distinct end of a path. A dense generator has very many, and stays general.
    """
    if (branches := law.branches()) is None:
        form = phase_type_form(law)
        return None if form is None else General(form)
    countdown = _countdown(branches)
    if len(branches) > 2:
        with suppress(LimitError):  # too many phases for a matrix
            if (form := phase_type_form(law)) and countdown.size > _WORTH_GENERAL * (form.order + 1):
                return General(form)
    return countdown


def _countdown(branches: Sequence[Branch]) -> Countdown:
    """Branches that end alike share their last phases."""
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
    return Countdown(size, tuple(runs.values()), tuple(starts.items()))


class Rows(NamedTuple):
    """Square matrices, one after another. Row i has the entries from starts[i] to starts[i + 1]."""

    starts: NDArray[np.int64]
    shifts: NDArray[np.int64]  # [entry]: its column, less its row
    entries: NDArray[Any]


def stacked(matrices: Sequence[Entries], dtype: type = float) -> Rows:
    """The rows of these matrices, in the form in which kernels read them."""
    firsts = list(accumulate((matrix.size for matrix in matrices), initial=0))
    rows = np.concatenate([first + matrix.rows for first, matrix in zip(firsts, matrices, strict=False)])
    shifts = np.concatenate([matrix.columns - matrix.rows for matrix in matrices])
    entries: NDArray[Any] = np.concatenate([matrix.values for matrix in matrices]).astype(dtype)
    order = np.argsort(rows, kind="stable")
    return Rows(np.searchsorted(rows[order], np.arange(firsts[-1] + 1)), shifts[order], entries[order])
