"""The number of products that a shift makes, if it begins at a random moment of the running line."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from uline.errors import InputError
from uline.model import Line
from uline.numerics.arrays import Array
from uline.numerics.distributions import Accuracy, Counts, Distribution
from uline.solvers.base import Request
from uline.solvers.simulation import cost
from uline.solvers.simulation.estimate import estimate
from uline.solvers.simulation.intervals import UNSEEN, half_width
from uline.solvers.simulation.parameters import HOPELESS_WORK, PILOT_TOL, REPLICATES
from uline.solvers.simulation.population import Population, side_by_side
from uline.solvers.simulation.record import Completions
from uline.solvers.simulation.run import Run

_CHANCE_TOL = 10.0  # the chances' error aimed at, in units of the tolerance
_FEWEST_SHIFTS = 4  # per copy. Where the budget buys fewer, the normal limit serves
_LONGEST_COUNTED = 2**18  # products in a shift
_COUNTED_AT_ONCE = 4096  # completions of a copy, so that the calls from Python cost little
_ANY_SD = 0.5  # the most by which a normal law's chances differ from those of another with its mean
_KEPT = 2**13  # quantiles
_WIDE = 1e4  # an sd beside which the uniform part moves no chance by 1e-9


def products_per_shift(line: Line, request: Request) -> Distribution:
    """Count the products of many shifts, or where a shift is too long for that, take the normal limit."""
    if line.shift is None:
        raise InputError("the line has no shift. Give the working time of a shift, such as shift = 27000.")
    budget = min(request.budget, HOPELESS_WORK)
    pilot = Run(line, Request(PILOT_TOL, budget / 4, request.seed))
    first, found, program = pilot.witnesses[0], pilot.found, pilot.program
    products, copies = line.shift / found.cycle_time + 1, first.population.copies
    work = first.work_per_round + cost.work_of_counting(copies * program.products)
    most = int(0.75 * budget / (REPLICATES * work))
    further = math.ceil((_FEWEST_SHIFTS + 1) * min(products, 2.0**60) / program.products)
    if products > _LONGEST_COUNTED or further > max(most, first.rounds):
        return _normal_limit(pilot, line.shift, int(0.75 * budget / (REPLICATES * first.work_per_round)), request.tol)

    counters = [ShiftCounter(witness.population, line.shift) for witness in pilot.witnesses]
    begun, rounds, further = first.population.rounds, 0, max(further, first.rounds)
    while True:
        side_by_side([counter.extend for counter in counters], further, work)
        rounds += further
        if not all(counter.tally.any() for counter in counters):  # a replicate ran far faster than the pilot foretold
            return _normal_limit(pilot, line.shift, 0, request.tol)
        mismatch = program.times.schedule.mismatch([each.population.salt for each in counters], copies, begun, rounds)
        made = REPLICATES * copies * rounds * program.products
        # A shift begins in a stop as often as the line stands in one, however seldom that comes.
        missed = abs(sum(counter.surplus for counter in counters)) / made + found.controls.unseen() / program.products
        output = _counted(counters, made / products, mismatch + missed / found.cycle_time)
        excess = min(output.error / (_CHANCE_TOL * request.tol), 2.0)
        further = min(math.ceil(rounds * max(excess**2 - 1, 0.25)), most - rounds)
        if excess <= 1 or further <= 0:
            return output


class ShiftCounter:
    """Counts the shifts of one population's copies. They overlap: every moment starts one."""

    def __init__(self, population: Population, shift: float) -> None:
        self.population, self.shift = population, shift
        self.tally = np.zeros(1)  # by output: the time during which a shift with it began
        self.surplus = 0.0  # the jams' length, less its expectation
        self._completions = Completions(population)
        self._times = [np.zeros(1)] * population.copies  # the completions, from the first start that is not counted

    def extend(self, rounds: int) -> None:
        gaps: list[Array] = []
        waiting = 0
        for stretch in self.population.run(1, rounds, traced=True):
            self.surplus += float(stretch.jams[..., 1].sum())
            gaps.append(self._completions.gaps(stretch.trace.exits))
            if (waiting := waiting + len(gaps[-1])) >= max(len(self._times[0]), _COUNTED_AT_ONCE):
                self._count(gaps)
                gaps, waiting = [], 0
        if gaps:
            self._count(gaps)

    def _count(self, gaps: list[Array]) -> None:
        """A product that is finished at t lies in the shifts that begin from t - shift to t."""
        for copy, later in enumerate(np.cumsum(np.concatenate(gaps), axis=0).T):
            times = np.concatenate([self._times[copy], self._times[copy][-1] + later])
            last_start = max(times[-1] - self.shift, 0.0)
            edges = np.concatenate([times - self.shift, times])
            order = np.argsort(edges, kind="stable")
            outputs = np.cumsum(np.where(order < len(times), 1, -1))[:-1]
            lengths = np.diff(edges[order].clip(0, last_start))
            is_real = lengths > self.population.noise
            tally = np.bincount(outputs[is_real], lengths[is_real], len(self.tally)).astype(float)
            tally[: len(self.tally)] += self.tally
            self.tally, self._times[copy] = tally, times[times >= last_start] - last_start


def _counted(counters: list[ShiftCounter], shifts: float, misjudged: float) -> Counts:
    """`misjudged` is the share of the time that the runs are known to have spent otherwise than the line does."""
    size = max(len(counter.tally) for counter in counters)
    tallies = np.stack([np.pad(counter.tally, (0, size - len(counter.tally))) for counter in counters])
    chances = tallies / tallies.sum(axis=1, keepdims=True)
    error = math.hypot(half_width(np.cumsum(chances, axis=1)).max(), UNSEEN / shifts) + misjudged
    pooled = tallies.sum(axis=0) / tallies.sum()
    return Counts(np.flatnonzero(pooled).astype(float), pooled[pooled > 0], "statistical", min(error, 1.0))


@dataclass(frozen=True, repr=False)
class _RoundedNormal(Distribution):
    """⌊X + U⌋ for a normal X and a uniform U, which stands for how far the first product is as the shift begins."""

    centre: float
    sd: float
    error: float = 0.0
    accuracy: Accuracy = "estimated"

    def mean(self) -> float:
        return self.centre

    def var(self) -> float:
        return self.sd**2 + 1 / 6 if self.sd > 1 else float(self._isf((np.arange(_KEPT) + 0.5) / _KEPT).var())

    def _sf(self, times: Array) -> Array:
        """With k = ⌊t⌋,  P(X + U ≥ k + 1) = E (X - k)⁺ - E (X - k - 1)⁺."""
        lead = self.centre - np.floor(times)
        if self.sd > _WIDE:
            return ndtr((lead - 0.5) / self.sd)
        scores = np.abs([lead, lead - 1]) / self.sd
        beyond_the_kink = self.sd * (np.exp(-(scores**2) / 2) / math.sqrt(math.tau) - scores * ndtr(-scores))
        return np.clip(lead.clip(0, 1) + beyond_the_kink[0] - beyond_the_kink[1], 0, 1)

    def _isf(self, tails: Array) -> Array:
        least = np.maximum(np.floor(self.centre - self.sd * ndtri(tails)), 0.0)  # U adds 0 or 1 to this quantile of ⌊X⌋
        return least + (self._sf(np.minimum(least, np.finfo(float).max)) > tails)


def _normal_limit(pilot: Run, shift: float, most: int, tol: float) -> Distribution:
    """n products take about n c ± σ √n, with σ² from the batches of single copies.

    The error is what the doubt about c and σ does to a chance, plus the first term of Edgeworth's series. A
    sequence or a count makes short batches vary in a way that does not add up, so σ is then in doubt altogether.
    """
    records, first, program = pilot.witnesses, pilot.witnesses[0], pilot.program
    while True:
        found = estimate(records, pilot.coupling_time)
        lengths = np.concatenate([record.lengths[: record.batches] for record in records])  # [batch, copy]
        per_batch, products = first.batch * program.products, shift / found.cycle_time
        distances = (lengths - lengths.mean()) / found.cycle_time * math.sqrt(products / per_batch)
        sd = max(float(distances.std(ddof=1)), 1e-15 * products)
        output = _RoundedNormal(products, sd)

        doubt = products * found.error / found.cycle_time
        middle = np.floor(products + doubt * np.array([-0.5, 0.0, 0.5]) + [[-1.0], [0.0]])
        moved = [
            replace(output, centre=output.centre + sign * doubt).sf(middle) - output.sf(middle) for sign in (-1, 1)
        ]
        skew = abs(np.mean((distances / sd) ** 3)) * math.sqrt(per_batch / products)
        sd_doubt = float(half_width(np.mean((distances / sd) ** 2, axis=1))) / 2
        error = math.hypot(np.abs(moved).max(), 0.25 * sd_doubt) + skew / 15
        further = min(first.rounds, most)
        further -= (first.rounds + further) % first.batch_at(first.rounds + further)
        if error <= _CHANCE_TOL * tol or further <= 0 or found.error <= 2 * found.floor:
            return replace(output, error=min(float(error) + _ANY_SD * (program.times.schedule.period > 1), 1.0))
        side_by_side([record.extend for record in records], further, first.work_per_round)
        most -= further
