"""Slopes of the cycle time along the sample path.

The time of an unloading is the sum of the times on its critical path. Stretching a time by a small factor
leaves that path as it is, so the slope is the time's share of the path (infinitesimal perturbation analysis).
Where paths tie, as sums of readings often do, the cycle time has a kink. So half of the replicates carry the slopes
for a delay, and the others those for a saving. Where the two clearly differ, both are given.
"""

import math
from dataclasses import replace

import numpy as np

from uline.errors import LimitError
from uline.model import Line
from uline.numerics.arrays import Array
from uline.numerics.simd import WIDTH, aligned_zeros
from uline.runtime import memory
from uline.solvers.base import Request, Slopes, Solution
from uline.solvers.simulation import cost, jams
from uline.solvers.simulation.draws import Integers
from uline.solvers.simulation.intervals import UNSEEN, critical, half_width
from uline.solvers.simulation.kernels import Paths
from uline.solvers.simulation.parameters import HOPELESS_WORK, REPLICATES
from uline.solvers.simulation.population import Population, side_by_side
from uline.solvers.simulation.program import Program
from uline.solvers.simulation.run import Run
from uline.solvers.simulation.steady import solution

_SLOPE_TOL = 5.0  # the slopes' absolute error aimed at, in units of the tolerance
_FIRST_ROUNDS = 2048
_STRETCHES = 4  # into which each doubling of the run is cut, for more degrees of freedom than the replicates give
_CLEARLY = 4.0  # errors between the two sides of a kink: 5.5 standard errors of their difference
_WORK_ANYWAY = 1.0  # spent even where the aim is out of reach, as at a tie
_SLOPES_PER_CELL = 1024  # a long line carries its many slopes in fewer copies, so that it still gets many rounds


def with_slopes(line: Line, request: Request) -> tuple[Solution, Slopes]:
    """Solve on half the budget, then run the witnesses on with their slopes."""
    run = Run(line, replace(request, budget=request.budget / 2))
    answer = solution(run)
    program, warm_up = run.program, run.witnesses[0].population.rounds
    layout, salts = _Layout(program), [witness.population.salt for witness in run.witnesses]
    paths = [_Path(witness.population, layout, (-1) ** number) for number, witness in enumerate(run.witnesses)]
    work = program.work_per_round(WIDTH) + layout.copies * cost.work_of_slopes(layout.steps, layout.columns)
    allowed = min(request.budget / 2, HOPELESS_WORK, request.sampling_solves * answer.work)
    most = max(int(allowed / (REPLICATES * work)), 1)

    other_zone = layout.greatest if run.found.contested else run.found.misjudged[-1]  # may be the slowest
    marks, sums = [0], [np.zeros((REPLICATES, layout.columns))]  # the rounds so far, and each replicate's sums by then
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
        mismatch = program.times.schedule.mismatch(salts, layout.copies, warm_up, rounds)
        errors = sampling + _unseen(run, layout, REPLICATES * layout.copies * rounds, mismatch)
        error = math.hypot(errors.max(), run.memory(layout.copies, rounds, warm_up).slopes + other_zone)
        excess = error / (_SLOPE_TOL * request.tol)
        in_reach = excess * math.sqrt(rounds / most) <= 1 or REPLICATES * rounds * work < _WORK_ANYWAY
        further = min(rounds, most - rounds) if excess > 1 and in_reach else 0
    processing, operation, walk = saving.reshape(3, len(line))
    if_longer = delay.reshape(3, len(line)) if np.any(delay != saving) else None
    answer = replace(answer, work=answer.work + REPLICATES * rounds * work)
    return answer, Slopes("statistical", processing, operation, walk, error, if_longer)


def _two_sides(marks: Array, sums: Array) -> tuple[Array, Array, Array]:
    """The slopes for a saving and for a delay, and their errors, from the sums [mark, replicate, slope].

    Where the sides are too near to be told apart, both get the mean of all replicates, with an error that spans them.
    """
    delay, delay_errors = _mean_slopes(marks, sums[:, ::2])
    saving, saving_errors = _mean_slopes(marks, sums[:, 1::2])
    both, both_errors = _mean_slopes(marks, sums)
    side_errors = np.maximum(delay_errors, saving_errors) + UNSEEN / marks[-1]
    is_kink = delay - saving > _CLEARLY * side_errors
    errors = np.where(is_kink, side_errors, np.maximum(both_errors, (delay - saving) / 2))
    return np.where(is_kink, saving, both), np.where(is_kink, delay, both), errors


def _mean_slopes(marks: Array, sums: Array) -> tuple[Array, Array]:
    """Over these replicates, with the wider of the 95% intervals from the replicates and from their stretches."""
    by_replicate, replicates = sums[-1] / marks[-1], sums.shape[1]
    means, lengths = by_replicate.mean(axis=0), np.diff(marks)
    residuals = np.diff(sums, axis=0) - lengths[:, None, None] * means
    count = replicates * marks[-1] ** 2 / (lengths @ lengths)  # of equal stretches that would tell as much
    variances = (residuals**2).sum(axis=(0, 1)) / (replicates * marks[-1]) ** 2 * count / (count - 1)
    return np.maximum(means, 0.0), np.maximum(half_width(by_replicate), critical(count - 1) * np.sqrt(variances))


def _unseen(run: Run, layout: "_Layout", rounds: int, mismatch: float) -> Array:
    """[slope]: what draws that so many rounds may lack can add. A draw x on the critical path adds x / mean.

    `Controls.unseen` has the reasons. A jam is always on that path, unless it overlaps another. `mismatch`
    is the share of a long sequence's pieces that were of the wrong product.
    """
    program, times = run.program, run.program.times
    seen = times.tails.seen(rounds)
    of_terms = seen.surprises * UNSEEN / rounds + np.sqrt(UNSEEN * seen.lacking / rounds)
    lacking = np.bincount([term.row for term in times.terms], of_terms, len(times.random)).astype(float)
    lacking[list(times.jams)] += jams.doubt(list(times.jams.values()), program.line, run.found.cycle_time, rounds).time
    lacking += mismatch * times.spans
    return layout.on_path(np.arange(len(lacking)), lacking) / program.products + UNSEEN / rounds + mismatch


class _Layout:
    """What all `Paths` of a line share.

    Attributes
    ----------
    greatest
        About the most that a slope can be.
    """

    def __init__(self, program: Program) -> None:
        line, times = program.line, program.times
        self.columns = 3 * len(line)
        self.copies = min(max(_SLOPES_PER_CELL // self.columns, 1), WIDTH)
        self.steps = program.real_steps
        self.greatest = max(1.0, *line.factors)
        scales = []
        for time in [*times.random, *times.sums, *times.fixed]:
            mean = line.stations[time.machine][time.kind].mean
            scales.append((time.kind * len(line) + time.machine, *((1 / mean, 0.0) if mean else (0.0, time.factor))))
        self.scales = np.insert(np.array(scales, float), times.zero, 0.0, axis=0)

        self.shape = program.parts[-1].cells.stop, self.copies, -(-self.columns // WIDTH) * WIDTH
        if not memory.fits(size := 8 * (REPLICATES + 2) * math.prod(self.shape)):
            raise LimitError(f"the slopes of this line take {size / 1e6:,.0f} MB, which is not free. Try less wip.")

    def on_path(self, rows: Integers, lengths: Array) -> Array:
        """[slope]: what these lengths of the random times in these rows add, if they are on the critical path."""
        return np.bincount(self.scales[rows, 0].astype(int), lengths * self.scales[rows, 1], self.columns).astype(float)


class _Path:
    """The slopes of one population's latest events. `side` is 1 for a delay, and -1 for a saving."""

    def __init__(self, population: Population, layout: _Layout, side: int) -> None:
        self.population, self.layout = population, layout
        self._paths = Paths(aligned_zeros(layout.shape), layout.scales, layout.steps, float(side), 0.0)
        self._surplus = np.zeros(len(population.program.times.jams))  # the jams' lengths, beyond their expectation

    def extend(self, rounds: int) -> None:
        for stretch in self.population.run(1, rounds, paths=self._paths):
            self._surplus += stretch.jams[0, :, 1]

    def latest(self) -> Array:
        """The last unloading's slopes, and how far from them other events' are, whose paths have not yet merged."""
        program, layout = self.population.program, self.layout
        starts, masks = program.graph.steps[program.parts[-1].events, 2, :2].T
        slopes = self._paths.slopes[starts + ((self.population.rounds - 1) & masks), :, : layout.columns]
        surplus = layout.on_path(program.graph.jam_rows, self._surplus) / layout.copies
        return np.array([slopes[-1].mean(axis=0) - surplus, np.abs(slopes - slopes[-1]).max(axis=0).mean(axis=0)])
