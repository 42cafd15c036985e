"""The tours on which the bounds are built."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

from uline.bounding.lattice import Signed
from uline.model import Constant, Line, Station

MOST_LAPS = 8  # that Y_k counts between two uses of one of several machines side by side
_TIE = 1e-12  # relative; sums that differ by less are equal but for rounding
_HALVINGS = math.ceil(-math.log2(_TIE))  # of a lap, down to a tie
_ZERO = Constant(0)


@dataclass(frozen=True)
class TourTimes:
    """Machines that are visited in turn, with a worker's time factor applied."""

    machines: tuple[int, ...]  # places in the line, from 0
    stations: tuple[Station, ...]
    counts: tuple[int, ...]

    @classmethod
    def of(cls, line: Line, machines: tuple[int, ...], factor: float = 1.0) -> "TourTimes":
        """These machines of the line, each with the walk that follows it there."""
        stations = tuple(line.stations[machine].worked_at(factor) for machine in machines)
        return cls(machines, stations, tuple(line.machines[machine].count for machine in machines))

    def __len__(self) -> int:
        return len(self.machines)

    @cached_property
    def length(self) -> float:
        """The mean of a lap without waits, Σ(s + r)."""
        return math.fsum(time.mean for time in self.lap[0])

    @cached_property
    def lap(self) -> Signed:
        """A lap without waits: first the operations, then the walks."""
        return (*(station.operation for station in self.stations), *(station.walk for station in self.stations)), ()

    def y(self, k: int) -> Signed:
        """Y_k: the k-th processing time less all that the worker does between starting it and needing it."""
        times = tuple(self.lap[0])
        further_laps = times * (min(self.counts[k], MOST_LAPS) - 1)
        return (self.stations[k].processing,), (*times[:k], _ZERO, *times[k + 1 :], *further_laps)

    def h(self, k: int) -> Signed:
        """H_k: the k-th processing time less the operation and the walk just before."""
        before = self.stations[k - 1]
        return (self.stations[k].processing,), (before.operation, before.walk)

    def alone(self, line: Line) -> Line:
        """The one-worker line of this tour of `line`."""
        pairs = zip(self.machines, self.stations, strict=True)
        machines = [replace(line.machines[place].at_station(station), name=None) for place, station in pairs]
        return replace(line, machines=machines, staffing=None, layout=None)

    def split(self, runs: int) -> list["TourTimes"]:
        """The split into at most `runs` runs whose longest is shortest, with the earliest cuts on ties."""
        runs = min(runs, len(self))
        ends = [0.0, *accumulate(station.operation.mean + station.walk.mean for station in self.stations)]

        def cuts(longest: float) -> list[int]:
            """The starts of runs made as long as they may be, from the back. It fits if the first is 0."""
            starts = [len(self)]
            for earlier in reversed(range(runs)):
                start = starts[-1]
                while start > earlier and ends[starts[-1]] - ends[start - 1] <= longest:
                    start -= 1
                starts.append(start)
            return starts[::-1]

        low, high = 0.0, ends[-1]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (low, middle) if cuts(middle)[0] == 0 else (middle, high)
        runs_at = [slice(*pair) for pair in pairwise(cuts(high + _TIE * ends[-1]))]
        return [TourTimes(self.machines[run], self.stations[run], self.counts[run]) for run in runs_at]


def lower_tours(line: Line) -> list[TourTimes]:
    """Each zone by itself, or a carousel in which all work like the fastest."""
    if len(line.zones) == 1:
        return [TourTimes.of(line, line.zones[0], min(line.factors))]
    return [TourTimes.of(line, zone, factor) for zone, factor in zip(line.zones, line.factors, strict=True)]


def upper_tours(line: Line) -> list[TourTimes]:
    """The zones, or the runs of a carousel in which all work like the slowest."""
    if len(line.zones) == 1 and line.workers > 1:
        return TourTimes.of(line, line.zones[0], max(line.factors)).split(line.workers)
    return lower_tours(line)


def in_sequence(line: Line) -> TourTimes:
    """All the workers' times, done one after the other in the order of the machines."""
    if len(line.zones) == 1:
        return TourTimes.of(line, line.zones[0], max(line.factors))
    stations = {
        k: station for tour in lower_tours(line) for k, station in zip(tour.machines, tour.stations, strict=True)
    }
    places = tuple(range(len(line)))
    return TourTimes(places, tuple(stations[k] for k in places), tuple(machine.count for machine in line.machines))
