"""Seeded random lines that an exact method can judge: smooth laws, readings, near ties, and jams."""

from dataclasses import replace
from itertools import count

import numpy as np
from methods import GAP, SD, chain, ctmc, discrete
from random_lines import UNITS, random_line

from uline import Carousel, LimitError, Line, Machine, Separate
from uline.model.laws import Constant, Empirical, Erlang, Exponential, Gamma, Mixture, total
from uline.solvers.base import Request

JUDGE_BUDGET = 1.0  # a line that takes more work to judge is drawn again
JUDGE_ERROR = 1e-7  # and so is one on which the judge does not come this near
LOADS = (0.7, 1.0, 1.0, 1.3, 2.0)  # mean processing, over the rest of a lap
JAM_LENGTHS = (1, 5)  # in cycles, as powers of ten
JAM_SHARES = (-2.5, 0)  # of all time, likewise
LIKELIEST_JAM = 0.05


def _means(rng, machines):
    """[machine, time]: processing, operation and walk."""
    operations, walks = rng.uniform(2, 7, machines), rng.uniform(0.5, 2, machines)
    processing = (operations.sum() + walks.sum() - operations) * rng.choice(LOADS) * rng.uniform(0.85, 1.1, machines)
    return np.column_stack([processing, operations, walks])


def _cycle(means):
    return max(means[:, 1:].sum(), means[:, :2].sum(1).max())


def _readings(rng, mean, chance, digits):
    """With this chance two to four readings, and otherwise one."""
    if rng.random() >= chance:
        return Constant(round(mean, digits))
    values = np.round(mean * np.abs(rng.normal(1, rng.choice([0.03, 0.1, 0.25]), rng.integers(2, 5))), digits)
    return Empirical(values.tolist(), rng.integers(1, 4, len(values)).tolist())


def _measured(rng, means, digits):
    """The laws as [machine][time]. On half of the lines the worker's times are constant."""
    chances = (0.75, *rng.choice([0, 1]) * np.array([0.5, 0.2]))
    return [[_readings(rng, *pair, digits) for pair in zip(own, chances, strict=True)] for own in means]


def _phased(rng, means):
    """Laws that the continuous-time chain takes."""
    return [[Erlang(int(rng.integers(1, 4)), own[0]), Erlang(2, own[1]), Exponential(own[2])] for own in means]


def _with_jams(rng, laws, cycle, kinds, jam_of):
    """One or two of the times of these kinds get a jam. `jam_of(length)` is its law."""
    length = cycle * 10 ** rng.uniform(*JAM_LENGTHS)
    for _ in range(rng.choice([1, 1, 2])):
        machine, kind = rng.integers(len(laws)), rng.choice(kinds)
        chance = min(10 ** rng.uniform(*JAM_SHARES) * cycle / length, LIKELIEST_JAM)
        usual, jam = laws[machine][kind], jam_of(length * rng.choice([1, 1, 0.4]))
        laws[machine][kind] = Mixture([usual, total(usual, jam) if rng.integers(2) else jam], [1 - chance, chance])
    return laws


def _line(laws):
    return Line([Machine(*own) for own in laws])


def smooth(rng):
    """Erlang machines, and a worker with any laws."""
    return random_line(5 * int(rng.integers(10**6)), (2, 3, 3, 4, 5))[0], chain


def smooth_near_ties(rng):
    """Narrow Erlang machines that outlast the lap, and whose mean cycles agree to 1% or exactly."""
    means = _means(rng, rng.integers(2, 4))
    cycle, phases = means[:, 1:].sum() * rng.uniform(1.1, 2), int(rng.choice([8, 16, 30]))
    means[:, 0] = cycle * (1 + rng.choice([0, 0.01]) * rng.uniform(-1, 1, len(means))) - means[:, 1]
    laws = [[Erlang(phases, i), Gamma(s, cv=0.1) if rng.integers(2) else s, r] for i, s, r in means]
    return _line(laws), chain


def readings(rng):
    """Stopwatch readings with two decimals."""
    return _line(_measured(rng, _means(rng, rng.integers(2, 6)), 2)), discrete


def near_ties(rng):
    """Constant machines whose cycles tie or nearly do, and one time that now and then breaks the tie."""
    digits, means = int(rng.integers(3)), _means(rng, rng.integers(2, 5))
    means, tick = np.round(means, digits), 10.0**-digits
    cycle = np.round(means[:, 1:].sum() * rng.uniform(1, 1.8), digits)
    means[:, 0] = np.round(cycle - means[:, 1] - tick * rng.choice([0, 0, 1, 3], len(means)), digits)
    laws = [[Constant(mean) for mean in own] for own in means]
    machine, kind = rng.integers(len(means)), rng.choice([0, 0, 1, 2])
    usual = means[machine, kind]
    other = np.round(max(usual + cycle * rng.choice([-0.1, 0.05, 0.3, 3]) * rng.uniform(0.5, 1), 0), digits)
    laws[machine][kind] = Empirical([usual, other], [10 ** rng.uniform(0, 3), 1])
    return _line(laws), discrete


def fixed_jams(rng):
    """Readings and constants, and jams of one length."""
    means = _means(rng, rng.integers(2, 5))
    laws = _measured(rng, means, int(rng.integers(3)))
    return _line(
        _with_jams(rng, laws, _cycle(means), (0, 0, 0, 0, 1, 2), lambda length: Constant(round(length)))
    ), discrete


def random_jams(rng):
    """Jams of random length: some readings of it, or exponential, of a machine or of the worker."""
    means, judge = _means(rng, rng.integers(2, 4)), [discrete, ctmc, chain][rng.integers(3)]
    if judge is discrete:
        laws, kinds = _measured(rng, means, int(rng.integers(3))), (0,)
    elif judge is ctmc:
        laws, kinds = _phased(rng, means), (0,)
    else:
        laws, kinds = (
            [[Erlang(int(rng.integers(1, 13)), i), Gamma(s, cv=0.2), Constant(r)] for i, s, r in means],
            (1, 2),
        )

    def jam_of(length):
        return Empirical(np.round(rng.exponential(length, 4)).tolist()) if judge is discrete else Exponential(length)

    return _line(_with_jams(rng, laws, _cycle(means), kinds, jam_of)), judge


def several_workers(rng):
    """Two workers, in a carousel or in zones, on any of the lines above that the judges take with them."""
    line, judge = [readings, fixed_jams, near_ties, lambda rng: (_line(_phased(rng, _means(rng, 3))), ctmc)][
        rng.integers(4)
    ](rng)
    inner = list(range(2, len(line)))
    staffing = Separate([[1, len(line)], inner]) if inner and rng.integers(2) else Carousel(2)
    return replace(line, staffing=staffing), judge


KINDS = {
    "smooth": smooth,
    "smooth, near ties": smooth_near_ties,
    "readings": readings,
    "constants, near ties": near_ties,
    "jams of fixed length": fixed_jams,
    "jams of random length": random_jams,
    "two workers": several_workers,
}
_TURNS = (0, 2, 4, 5, 3, 0, 2, 4, 5, 1, 6)  # the kinds that consecutive seeds take


def judged_line(seed):
    """A line, its kind, its judge, and the judge's solution."""
    kind = list(KINDS)[_TURNS[seed % len(_TURNS)]]
    for attempt in count():
        rng = np.random.default_rng([seed, attempt])
        line, judge = KINDS[kind](rng)
        if kind != "smooth":  # which has its unit already
            line = line.scaled(rng.choice(list(UNITS.values()), p=[0.8, 0.1, 0.1]))
        offer = judge.offer(line, 1e-10)
        if line.is_constant or offer.refusal or offer.work > JUDGE_BUDGET:
            continue
        try:
            truth = judge.solve(line, Request(1e-10, JUDGE_BUDGET, figures=SD | GAP))
        except LimitError:
            continue
        if truth.error <= JUDGE_ERROR * truth.cycle_time:
            return line, kind, judge, truth
