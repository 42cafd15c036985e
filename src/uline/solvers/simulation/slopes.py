"""Slopes of the cycle time along the sample path.

The time of an unloading is the sum of the times on its critical path. Stretching a time by a small factor
leaves that path as it is, so the slope is the time's share of the path (infinitesimal perturbation analysis).
Where paths tie, as sums of readings often do, the cycle time has a kink. So half of the lanes carry the slopes for
a delay, and the others those for a saving. Where the two clearly differ, both are given.
"""

import math
from dataclasses import replace

import numpy as np

from uline.errors import LimitError
from uline.model import Line
from uline.numerics.arrays import Array
from uline.runtime import memory
from uline.solvers.base import Request, Slopes, Solution
from uline.solvers.simulation import cost, jams, kernels
from uline.solvers.simulation.controls import Controls
from uline.solvers.simulation.intervals import UNSEEN, critical, half_width
from uline.solvers.simulation.lane import Lane, side_by_side
from uline.solvers.simulation.parameters import HOPELESS_WORK, LANES
from uline.solvers.simulation.program import Program
from uline.solvers.simulation.run import Run
from uline.solvers.simulation.steady import solution

_SLOPE_TOL = 5.0  # the slopes' absolute error aimed at, in units of the tolerance
_FIRST_ROUNDS = 2048
_STRETCHES = 4  # into which each doubling of the run is cut, for more degrees of freedom than the lanes give
_CLEARLY = 4.0  # errors between the two sides of a kink: 5.5 standard errors of their difference
_WORK_ANYWAY = 1.0  # spent even where the aim is out of reach, as at a tie


def with_slopes(line: Line, request: Request) -> tuple[Solution, Slopes]:
    """Solve on half the budget, then run the same lanes on with their slopes."""
    run = Run(line, replace(request, budget=request.budget / 2))
    answer = solution(run)
    program, controls, warm_up = run.program, Controls(run.records), run.records[0].lane.rounds
    terms = _Terms(program)
    paths = [_Path(record.lane, terms, (-1) ** number) for number, record in enumerate(run.records)]
    work = program.work_per_round + cost.work_of_slopes(len(terms.events), terms.columns)
    most = max(int(min(request.budget / 2, HOPELESS_WORK) / (LANES * work)), 1)

    other_zone = terms.greatest if run.found.contested else run.found.misjudged[-1]  # may be the slowest
    marks, sums = [0], [np.zeros((LANES, terms.columns))]  # the rounds so far, and each lane's sums by then
    further = min(_FIRST_ROUNDS, most)
    while further:
        for length in filter(None, np.diff(further * np.arange(_STRETCHES + 1) // _STRETCHES).tolist()):
            side_by_side([path.extend for path in paths], length, work)
            latest, apart = np.stack([path.latest() for path in paths], axis=1) / program.products
            marks.append(marks[-1] + length)
            sums.append(latest)
        rounds = marks[-1]
        saving, delay, sampling = _two_sides(np.array(marks, float), np.array(sums))
        sampling = np.hypot(sampling, apart.mean(axis=0) / rounds)
        errors = sampling + _unseen(run, controls, terms, LANES * rounds)
        error = math.hypot(errors.max(), run.memory(rounds, warm_up).slopes + other_zone)
        excess = error / (_SLOPE_TOL * request.tol)
        in_reach = excess * math.sqrt(rounds / most) <= 1 or LANES * rounds * work < _WORK_ANYWAY
        further = min(rounds, most - rounds) if excess > 1 and in_reach else 0
    processing, operation, walk = saving.reshape(3, len(line))
    if_longer = delay.reshape(3, len(line)) if np.any(delay != saving) else None
    answer = replace(answer, work=run.work + LANES * rounds * (work - program.work_per_round))
    return answer, Slopes("statistical", processing, operation, walk, error, if_longer)


def _two_sides(marks: Array, sums: Array) -> tuple[Array, Array, Array]:
    """The slopes for a saving and for a delay, and their errors, from the sums [mark, lane, slope] at these rounds.

    Where the sides are too near to be told apart, both get the mean of all lanes, with an error that spans them.
    """
    delay, delay_errors = _mean_slopes(marks, sums[:, ::2])
    saving, saving_errors = _mean_slopes(marks, sums[:, 1::2])
    both, both_errors = _mean_slopes(marks, sums)
    side_errors = np.maximum(delay_errors, saving_errors) + UNSEEN / marks[-1]
    is_kink = delay - saving > _CLEARLY * side_errors
    errors = np.where(is_kink, side_errors, np.maximum(both_errors, (delay - saving) / 2))
    return np.where(is_kink, saving, both), np.where(is_kink, delay, both), errors


def _mean_slopes(marks: Array, sums: Array) -> tuple[Array, Array]:
    """Over these lanes, with the wider of the 95% intervals from the lanes and from their stretches."""
    by_lane, lanes = sums[-1] / marks[-1], sums.shape[1]
    means, lengths = by_lane.mean(axis=0), np.diff(marks)
    residuals = np.diff(sums, axis=0) - lengths[:, None, None] * means
    count = lanes * marks[-1] ** 2 / (lengths @ lengths)  # of equal stretches that would tell as much
    variances = (residuals**2).sum(axis=(0, 1)) / (lanes * marks[-1]) ** 2 * count / (count - 1)
    return np.maximum(means, 0.0), np.maximum(half_width(by_lane), critical(count - 1) * np.sqrt(variances))


def _unseen(run: Run, controls: Controls, terms: "_Terms", rounds: int) -> Array:
    """[slope]: what draws that so many rounds may lack can add. A draw x on the critical path adds x / mean.

    `Controls.unseen` has the reasons. A jam is always on that path, unless it overlaps another.
    """
    program = run.program
    times = controls.surprises * UNSEEN / rounds + np.sqrt(UNSEEN * controls.lacking / rounds)
    doubt = jams.doubt(list(program.jams.values()), program.line, run.found.cycle_time, rounds)
    times[list(program.jams)] += doubt.time
    columns, scales = terms.of_random
    return np.bincount(columns, times * scales, terms.columns) / program.products + UNSEEN / rounds


class _Terms:
    """The tables of `kernels.carry_slopes`.

    Attributes
    ----------
    of_random
        For each random time, the column of its slope, and what a unit of it on the critical path adds there.
    greatest
        About the most that a slope can be.
    """

    def __init__(self, program: Program) -> None:
        line = program.line
        self.columns = 3 * len(line)
        term_of = {program.zeros: 0} | {time.row: term for term, time in enumerate(program.times, 1)}
        scales = [(0.0, 0.0, 0.0)]
        for machine, kind, _, factor, _ in program.times:
            mean = line.stations[machine][kind].mean
            scales.append((kind * len(line) + machine, *((1 / mean, 0.0) if mean else (0.0, factor))))
        self.scales = np.array(scales, float)
        random = self.scales[[term_of[time.row] for time in program.random]]
        self.of_random = random[:, 0].astype(np.intp), random[:, 1]
        self.greatest = max(1.0, *line.factors)

        events = program.events[: program.parts[-1].events.stop].astype(np.intp)
        addresses, rows = program.arcs[: events[-1, 2]].astype(np.intp).T
        sources = np.searchsorted(events[:, 0], addresses)  # an event's past lies just before its row
        lags = events[sources, 0] - addresses
        self.arcs = np.column_stack([sources, lags, [term_of[row] for row in rows]])
        depths = np.zeros(len(events), np.intp)
        np.maximum.at(depths, sources, lags)
        lengths = np.array([1 << int(depth).bit_length() for depth in depths])
        self.events = np.column_stack([np.cumsum(lengths) - lengths, lengths, [term_of[row] for row in events[:, 1]]])
        self.cells = int(lengths.sum())
        if not memory.fits(size := 8 * (LANES + 2) * self.cells * self.columns):
            raise LimitError(f"the slopes of this line take {size / 1e6:,.0f} MB, which is not free. Try less wip.")


class _Path:
    """The slopes of one lane's latest events. `side` is 1 for a delay, and -1 for a saving."""

    def __init__(self, lane: Lane, terms: _Terms, side: int) -> None:
        self.lane, self.terms, self.side = lane, terms, side
        self.slopes = np.zeros((terms.cells, terms.columns))
        self._surplus = np.zeros(terms.columns)  # what jams have added to the slopes, beyond their expectation

    def extend(self, rounds: int) -> None:
        lane, program, terms = self.lane, self.lane.program, self.terms
        for start, stop in lane.run(rounds):
            tables = program.events, program.arcs, terms.events, terms.arcs, terms.scales
            first_round = lane.rounds - (stop - start)
            kernels.carry_slopes(lane.tape, *tables, start, stop, first_round, lane.noise, self.side, self.slopes)
            columns, scales = terms.of_random
            for place, jam in program.jams.items():
                draws = lane.tape[program.random[place].row :][start:stop]
                self._surplus[columns[place]] += scales[place] * jam.surplus(draws)[1]

    def latest(self) -> Array:
        """The last unloading's slopes, and how far from them other events' are, whose paths have not yet merged."""
        starts, lengths, _ = self.terms.events[self.lane.program.parts[-1].events].T
        slopes = self.slopes[starts + (self.lane.rounds - 1) % lengths]
        return np.array([slopes[-1] - self._surplus, np.abs(slopes - slopes[-1]).max(axis=0)])
