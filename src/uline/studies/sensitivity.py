"""Which second is worth saving, and which variability is worth removing."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from uline.errors import visible
from uline.evaluation.result import ByMachine
from uline.evaluation.solving import brief_request, request_for, require, vetted, with_takt
from uline.model import Constant, Law, Line, Station, checks, features
from uline.model.pieces import piece_time
from uline.numerics.digits import supported
from uline.numerics.distributions import Accuracy
from uline.runtime.notebook import html_table
from uline.runtime.progress import report
from uline.solvers import selection
from uline.solvers.base import Figure, Request, Solution

ACCEPTS = features.ANY_STAFFING | features.SHOP_FLOOR
LEADING = 5
_UNSTEADIEST = 3  # also solved again: the times whose slope times sd is greatest
_SAMPLING_SOLVES = 2.5  # for simulated slopes without gains. With the solve and the set-up, that is under five
_GAIN_BUDGET, _GAIN_TOL = 1.5, 1e-5  # for each solve without a time's variability
_BRIEF_GAIN_SHARE, _BRIEF_GAIN_TOL = 0.15, 3e-5  # of a brief request's budget, for a table that shows three digits
_CAUTIONED = 3  # leading times
_SHORT_LIVED = 0.02  # a slope that holds for less than this share of its time gets a note


@dataclass(frozen=True)
class MachineSlopes:
    """∂c/∂mean of one machine's times: an entry of `Sensitivity.machines`.

    Attributes
    ----------
    name
        The machine's.
    processing, operation, walk
        The slopes. `walk` takes in `after`.

    Examples
    --------
    >>> import uline
    >>> uline.sensitivity(uline.Line([uline.Machine(30, 5, 2)])).machines["M1"]
    MachineSlopes(name='M1', processing=1.0, operation=1.0, walk=0.0)
    """

    name: str
    processing: float
    operation: float
    walk: float


@dataclass(frozen=True)
class RankedTime:
    """One time of the line, and what a saving on it is worth: an entry of `Sensitivity.ranking`.

    Attributes
    ----------
    machine, time
        The machine's name, and "processing", "operation" or "walk".
    mean
        The mean of that time.
    slope
        What the cycle time falls by, for each unit saved on this time's mean.
    slope_if_longer
        Where constants or readings tie, a saving and a delay differ: this is the slope for a delay. Otherwise None.
    gain, gain_error
        What the cycle time falls by if this time is fixed at its mean: for the five leading times, and the three
        whose slope times sd is greatest. Otherwise None, as for all with ``gains=False``.

    Examples
    --------
    >>> import uline
    >>> ranking = uline.sensitivity(uline.Line([uline.Machine(uline.Exponential(10), 5, walk=10)])).ranking
    >>> [(time.time, round(time.slope, 3), round(time.gain, 3)) for time in ranking]
    [('operation', 1.0, 0.0), ('processing', 0.736, 3.679), ('walk', 0.632, 0.0)]
    """

    machine: str
    time: str
    mean: float
    slope: float
    slope_if_longer: float | None = None
    gain: float | None = None
    gain_error: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The slope of the cycle time against the mean of every time: what `sensitivity` returns.

    A time is stretched as a whole, so that its law keeps its shape.

    Attributes
    ----------
    line, method, cycle_time, error, accuracy
        As in `Result`.
    slope_error
        The greatest absolute error of a slope.
    machines
        The `MachineSlopes` of each machine.
    ranking
        A `RankedTime` for every time above zero, the most rewarding first.

    Examples
    --------
    >>> import uline
    >>> found = uline.sensitivity(uline.family(3, 2))
    >>> abs(sum(time.mean * time.slope for time in found.ranking) - found.cycle_time) < 1e-6
    True
    """

    line: Line
    method: str
    accuracy: Accuracy
    cycle_time: float
    error: float
    slope_error: float
    machines: ByMachine[MachineSlopes]
    ranking: tuple[RankedTime, ...]

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Where a slope promises more than a saving would bring. Found when first read, by further solves."""
        return tuple(_cautions(self))

    @property
    def one_sided(self) -> bool:
        """Whether constants or readings tie, so that some slopes hold for a saving alone."""
        return any(time.slope_if_longer is not None for time in self.ranking)

    def to_dict(self) -> dict[str, Any]:
        """As ``uline sensitivity --json`` prints it."""
        plain = ("method", "accuracy", "cycle_time", "error", "slope_error", "one_sided")
        return {key: getattr(self, key) for key in plain} | {
            "machines": [asdict(machine) for machine in self.machines],
            "ranking": [asdict(time) for time in self.ranking],
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return f"<Sensitivity: first the {self.ranking[0].time} time of {visible(self.ranking[0].machine)}>"

    def _repr_html_(self) -> str:
        rows = [
            (one.name, *(supported(getattr(one, key), self.slope_error, 4) for key in Station._fields))
            for one in self.machines
        ]
        return html_table(f"∂c/∂mean ({self.accuracy}, by {self.method})", ("machine", *Station._fields), rows)


def sensitivity(
    line: Line, method: str = "auto", tol: float | None = None, *, seed: int = 0, gains: bool = True
) -> Sensitivity:
    """What one unit saved on each time is worth, and what the leading times cost by their variability.

    Parameters
    ----------
    line
        The line, from `load`, `example` or `Line`.
    method
        "auto", or the name of a method. ``uline solve --help`` lists them.
    tol
        The relative error wanted of the cycle time. By default, that of the method that is chosen.
    seed
        Of any simulation. The same seed gives the same answer.
    gains
        Solve the line again without the variability of each leading time. Without that, every `gain` is None, and the
        slopes cost a few solves, for an optimiser. They cost more where sums of readings tie.

    Returns
    -------
    Sensitivity
        The slopes by machine, and every time ranked.

    Raises
    ------
    LimitError
        If `tol` was given and not reached. Its `result` is the best answer.

    Examples
    --------
    >>> import uline
    >>> first = uline.sensitivity(uline.Line([uline.Machine(30, 5, 2), uline.Machine(10, 5, 2)])).ranking[0]
    >>> first.machine, first.time, first.slope
    ('M1', 'processing', 1.0)
    """
    return ranked(with_takt(line, None), method, tol, seed, in_brief=False, gains=checks.flag("gains", gains))


def ranked(line: Line, method: str, tol: float | None, seed: int, *, in_brief: bool, gains: bool = True) -> Sensitivity:
    """As `sensitivity`. `in_brief` is for what a person reads. Without `gains`, no time is solved again."""
    features.require(line, ACCEPTS, "sensitivity")
    brief = brief_request(line, method, tol, seed) if in_brief else None
    request, solvers = brief or request_for(method, tol, seed), selection.allowed(method, Figure.SLOPES)
    if not (gains or brief):
        request = replace(request, sampling_solves=_SAMPLING_SOLVES)
    best = selection.best_slopes(
        line, request, solvers, partial(vetted, line), own_tol=tol is None and not brief, wants_useful=tol is None
    )
    solution, found = best.found
    for_gains = Request(max(best.tol, _GAIN_TOL) if best.tol > 1e-9 else 1e-8, _GAIN_BUDGET, request.seed)
    if brief:
        for_gains = Request(_BRIEF_GAIN_TOL, _BRIEF_GAIN_SHARE * brief.budget, request.seed)
    slopes = np.array([found.processing, found.operation, found.walk])
    longer = slopes if found.if_longer is None else found.if_longer

    times = [(place, kind) for place, station in enumerate(line.stations) for kind in range(3) if station[kind].mean]
    times.sort(key=lambda at: (-round(slopes[at[::-1]], 9), -line.stations[at[0]][at[1]].sd))
    unsteady = sorted(times, key=lambda at: -slopes[at[::-1]] * line.stations[at[0]][at[1]].sd)
    retried = {*times[:LEADING], *unsteady[:_UNSTEADIEST]} if gains else set()
    ranking = []
    for place, kind in times:
        slope, other = float(slopes[kind, place]), float(longer[kind, place])
        gain = (
            _gain(line, place, Station._fields[kind], solution, for_gains) if (place, kind) in retried else (None, None)
        )
        mean = line.stations[place][kind].mean
        ranking.append(
            RankedTime(line.names[place], Station._fields[kind], mean, slope, None if other == slope else other, *gain)
        )

    machines = ByMachine(
        line, [MachineSlopes(name, *row) for name, row in zip(line.names, slopes.T.tolist(), strict=True)]
    )
    result = Sensitivity(
        line,
        best.solver.name,
        solution.accuracy,
        float(solution.cycle_time),
        float(solution.error),
        float(found.error),
        machines,
        tuple(ranking),
    )
    if tol is not None:
        require(tol, result.error / result.cycle_time, solution.shortfall, result)
    return result


def has_after(line: Line, time: RankedTime) -> bool:
    """Whether a time is a walk that takes in handwork after the start."""
    machine = line.machines[line.position(time.machine)]
    return time.time == "walk" and piece_time(machine, "after", line.mix).spread_evenly.mean > 0


def _cautions(found: Sensitivity) -> Iterator[str]:
    line, ranking = found.line, found.ranking
    if found.slope_error > selection.ROUGH_SLOPES:
        yield f"The slopes are rough: each may be off by {found.slope_error:.2g}."
    if line.rules or any(machine.failures for machine in line.machines):
        yield (
            "Each time is its mean over all pieces, with changeovers, periodic work and repairs spread over them. "
            "A slope is for shortening all these parts alike."
        )
    if line.rules and any(time.gain is not None and time.gain < -(time.gain_error or 0.0) for time in ranking):
        yield "A gain below 0 is a loss: that time is short for just the pieces for which another is long."
    cautioned = set()
    for time in ranking[:_CAUTIONED]:
        if time.machine in cautioned or time.slope * time.mean <= _SHORT_LIVED * found.cycle_time:
            continue
        place = line.position(time.machine)
        floor, bottleneck = selection.at_means(_with_time(line, place, time.time, Constant(1e-9 * time.mean)))
        if (most := found.cycle_time + found.error - floor) < _SHORT_LIVED * time.slope * time.mean:
            cautioned.add(time.machine)
            amount = f"at most {most:.2g}{' ' + line.unit if line.unit else ''}" if most > 0 else "nothing"
            yield (
                f"A saving on the {time.time} time of {time.machine} alone gains {amount}, however large it is: "
                f"the pace is then set by {bottleneck}. Shorten both."
            )


def _with_time(line: Line, place: int, key: str, time: Law) -> Line:
    """The line with one of its stations' times replaced, for all pieces alike."""
    onward = {machine: following for zone in line.zones for machine, following in pairwise((*zone, zone[0]))}
    machines = [replace(machine, walk=line.walk(at, onward[at])) for at, machine in enumerate(line.machines)]
    machines[place] = machines[place].with_times(**{key: time} | ({"after": Constant(0)} if key == "walk" else {}))
    return replace(line, machines=machines, layout=None)


def _gain(line: Line, place: int, key: str, base: Solution, request: Request) -> tuple[float, float]:
    """What the cycle time falls by when one time is fixed at its mean, and the error of that."""
    time = getattr(line.stations[place], key)
    if time.is_constant:
        return 0.0, 0.0
    report(f"solving with a steady {key} time at {line.names[place]}")
    steadied = _with_time(line, place, key, Constant(time.mean))
    steady = selection.best_answer(steadied, request).solution
    return float(base.cycle_time - steady.cycle_time), float(base.error + steady.error)
