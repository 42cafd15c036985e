"""A one-worker line as the chain sees it: each machine's phases, and the axes of the state at each step of a lap.

The state is a tensor with an axis of m_k + 1 entries for each running machine, the longest-running first. When the
operation at k ends, machine k has just started and needs no axis, so that *stage* has Π_{j≠k} (m_j + 1) states.
A step appends the axis of the machine that the worker leaves, and the wait removes the first axis.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from uline.errors import LimitError
from uline.model import Law, Line, Station
from uline.solvers.chain.processing import ErlangPhases, Phases, phases_of

_FEWEST_FOR_SETS = 6  # exponential machines. With fewer, setting up the form of busy sets takes longer than the solve

Machines = tuple[int, ...]
"""The machines that are the axes of a state tensor, the longest-running first."""


class TourStep(NamedTuple):
    """From the end of one operation to the end of the next: start a machine, walk, wait, operate."""

    machine: int  # where the step ends
    held: Machines  # the axes before the step
    started: int | None  # the machine that the worker leaves, unless it has no phases or is not met again
    walking: Machines  # the axes during the walk
    may_wait: bool  # whether the machine ahead can be busy. It is then the first axis of `walking`
    kept: Machines  # the axes after the step


@dataclass(frozen=True)
class PhaseTour:
    """One worker's stations, and the phases of each one's processing."""

    stations: tuple[Station, ...]
    runs: tuple[Phases, ...]

    @classmethod
    def of(cls, line: Line, *, with_cycles: bool = False) -> "PhaseTour":
        """Raises `LimitError`, with a clause that names the cause, where some processing time has no such phases."""
        stations = line.single_tour
        assert stations is not None, "a line with several workers or machines side by side is not accepted"
        runs: dict[Law, Phases] = {}  # equal machines share their phases, and so their matrices
        for name, (law, *_) in zip(line.names, stations, strict=True):
            if (run := runs.get(law) or phases_of(law)) is None:
                raise LimitError(f"the processing time of {name} is {law.dist}, not Erlang, of phase type or zero")
            if run.has_cycles and not with_cycles:
                raise LimitError(f"the processing time of {name} has cycles among its phases, as failures make")
            runs[law] = run
        return cls(stations, tuple(runs[station.processing] for station in stations))

    @cached_property
    def phases(self) -> tuple[int, ...]:
        """m_k for each machine."""
        return tuple(run.count for run in self.runs)

    @cached_property
    def rates(self) -> tuple[float, ...]:
        """μ_k for each machine: the greatest rate of its phases."""
        return tuple(run.rate for run in self.runs)

    @cached_property
    def is_erlang(self) -> bool:
        """Whether every processing time is Erlang or zero."""
        return all(isinstance(run, ErlangPhases) for run in self.runs)

    @cached_property
    def density(self) -> float:
        """The work of a pass over a tensor, over that of one with Erlang phases alone."""
        return sum(run.density for run in self.runs) / len(self)

    @cached_property
    def has_cycles(self) -> bool:
        """Whether some machine can return to a phase. The generator is then not triangular."""
        return any(run.has_cycles for run in self.runs)

    def __len__(self) -> int:
        return len(self.stations)

    def times_before(self, machine: int) -> tuple[Law, Law]:
        """The walk to a machine, and the operation there."""
        return self.stations[machine - 1].walk, self.stations[machine].operation

    @cached_property
    def times(self) -> tuple[Law, ...]:
        """The walks and operations of a lap, in order."""
        return tuple(law for machine in range(len(self)) for law in self.times_before(machine))

    @cached_property
    def busy_time(self) -> float:
        """The mean length of a lap without waits."""
        return math.fsum(law.mean for law in self.times)

    @cached_property
    def bias_span(self) -> float:
        """H = max E X + √(Σ Var X), for the rest X of each machine's run, from its worst phase.

        It is at least E max X from any state, and so bounds the span of the bias function.
        """
        return max(run.longest_mean for run in self.runs) + math.hypot(*(run.greatest_sd for run in self.runs))

    @cached_property
    def usual_span(self) -> float:
        """H₀ ≥ E max I, for runs from their start. With rare long jams it is far below H, which is for a jam's rest."""
        if self.is_erlang:
            return self.bias_span
        laws = [station.processing for station in self.stations]
        by_spread = max(law.mean for law in laws) + math.hypot(*(law.sd for law in laws))
        return min(by_spread, math.fsum(law.mean for law in laws), self.bias_span)

    @cached_property
    def total_rate(self) -> float:
        """The most at which phases can end."""
        return math.fsum(self.rates)

    @cached_property
    def running(self) -> Machines:
        """The machines that have phases."""
        return tuple(machine for machine, phases in enumerate(self.phases) if phases)

    @cached_property
    def uses_busy_sets(self) -> bool:
        """Whether the machines are exponential or instant, and are enough for the form that uses this to pay."""
        return self.is_erlang and max(self.phases) == 1 and len(self.running) >= _FEWEST_FOR_SETS

    def size(self, machines: Machines) -> int:
        """The entries of a tensor with these axes."""
        return math.prod(map(self._sides.__getitem__, machines))

    @cached_property
    def _sides(self) -> list[int]:
        return [phases + 1 for phases in self.phases]

    @cached_property
    def all_states(self) -> float:
        """The entries of a tensor with an axis for every machine. Infinite beyond what a float holds."""
        return math.prod(phases + 1.0 for phases in self.phases)

    @cached_property
    def states(self) -> float:
        """Of the largest stage."""
        return self.all_states / (min(self.phases) + 1)

    def states_in_words(self) -> str:
        """The number of states, however large."""
        counted = sorted(self.phases)[1:] or self.phases  # a lone machine has its states only during the walk
        if (digits := math.fsum(math.log10(phases + 1) for phases in counted)) < 9:
            return f"{math.prod(phases + 1 for phases in counted):,} states"
        return f"{10 ** (digits % 1):.2f}e{int(digits)} states"

    @cached_property
    def lap(self) -> tuple[TourStep, ...]:
        """The steps of a lap that starts and ends as the last machine's operation ends."""
        return self._steps(self.first_lap[-1].kept, range(len(self)))

    @cached_property
    def first_lap(self) -> tuple[TourStep, ...]:
        """The lap from start-up, when no machine runs. The tensor gains an axis with each step."""
        return self._steps((), range(1, len(self)))

    @cached_property
    def last_lap(self) -> tuple[TourStep, ...]:
        """A lap after which nothing matters. The tensor loses an axis with each step."""
        return self._steps(self.first_lap[-1].kept, range(1))

    def _steps(self, held: Machines, starting: range) -> tuple[TourStep, ...]:
        """The lap from a state with these axes. In the steps of `starting`, the machine just left gains an axis."""
        steps = []
        for machine in range(len(self)):
            left = (machine - 1) % len(self)
            started = left if machine in starting and self.phases[left] else None
            walking = held if started is None else (*held, started)
            may_wait = walking[:1] == (machine,)
            kept = walking[1:] if may_wait else walking
            steps.append(TourStep(machine, held, started, walking, may_wait, kept))
            held = kept
        return tuple(steps)
