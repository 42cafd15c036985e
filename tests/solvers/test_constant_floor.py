"""The constant-time solver on lines with a mix, periodic work, benches, routes and full hand-overs."""

import math
import random
from bisect import bisect_right
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from cases import cases
from methods import constant
from moved_pieces import common_period, decimal, moved_pieces

from uline.errors import InputError
from uline.model import Carousel, Line, Machine, Separate, features
from uline.model.machine import PIECE_TIMES
from uline.model.mix import Mix
from uline.solvers.base import Figure, Request
from uline.solvers.constant import cost

REQUEST = Request(1e-10)
SEEDS = range(250)


def drawn_machine(rng, names, has_turns):
    """Small times, so that ties are common."""
    holds = rng.random() < 0.8
    most = {"processing": 16 * holds, "operation": 4, "after": 2}

    def some_times():
        return {key: rng.randint(0, most[key]) for key in rng.sample(PIECE_TIMES, rng.randint(1, 2))}

    def turns():
        return {"every": rng.choice([1, 2, 3, 4, 6]), "first": rng.choice([None, None, 1, 2, 9]), **some_times()}

    return Machine(
        processing=rng.randint(0, most["processing"]),
        operation=rng.choice([1, 1, 2, 3, 2.1]),
        walk=rng.randint(0, 2),
        after=rng.choice([0, 0, 1]),
        count=rng.choice([1, 1, 1, 2, 2, 3]) if holds else 1,
        holds=holds,
        changeover=rng.choice([0, 0, 3]) if names else 0,
        products={name: some_times() for name in names if rng.random() < 0.4},
        periodic=[turns() for _ in range(rng.choice([0, 0, 1, 2]) * has_turns)],
    )


def drawn_staffing(rng, size):
    workers = rng.choice([1, 2, 2, 3, 3])
    factors = rng.choice([None, None, [rng.choice([1, 1.5, 2]) for _ in range(workers)]])
    if workers > size or rng.random() < 0.3:
        return Carousel(workers, factors)
    owners = rng.choice([sorted, list])([*range(workers), *rng.choices(range(workers), k=size - workers)])
    zones = [[at + 1 for at in range(size) if owners[at] == worker] for worker in range(workers)]
    zones = [rng.sample(zone, len(zone)) if rng.random() < 0.4 else zone for zone in zones]
    wip = [rng.randint(0, 2) for _ in Separate(zones).hand_overs(size)]
    max_wip = rng.choice([None, [stock + rng.choice([0, 0, 1, 1, 3]) for stock in wip]]) if wip else None
    return Separate(zones, wip or 1, rng.random() < 0.2, factors, max_wip)


def drawn_line(seed):
    rng = random.Random(seed)
    while True:
        sequence = rng.choice([[], rng.choices("ABC", k=rng.choice([2, 3, 4, 6]))])
        size, has_turns = rng.randint(1, 5), rng.random() < 0.6
        machines = [drawn_machine(rng, sorted(set(sequence)), has_turns) for _ in range(size)]
        if rng.random() < 0.15:  # so that carousel workers may share no machine
            machines = [replace(machine, count=2, holds=True) for machine in machines]
        mix, shift = Mix(sequence) if sequence else None, rng.choice([3, 60, 100.25])
        try:
            return Line(machines, drawn_staffing(rng, size), mix=mix, shift=shift)
        except InputError as error:
            assert "deadlock" in str(error)


def assert_is_tally(distribution, times):
    tally = sorted(Counter(times).items())
    assert distribution.values == tuple(float(time) for time, _ in tally)
    assert [count * sum(distribution.counts) for _, count in tally] == [n * len(times) for n in distribution.counts]


def mean(times):
    return Fraction(sum(times), len(times))


def check_against_moved_pieces(line):
    """Every figure but the slopes, to the last bit."""
    solution, settled = constant.solve(line, REQUEST), constant.settles_at(line)
    assert set(filter(solution.holds, Figure)) <= set(constant.provides_for(line))
    repeat = math.lcm(sum(solution.gap.counts), common_period(line))
    first = settled + 40  # by when all periodic work has begun, and each wait is split into its final causes
    made = moved_pieces(line, first + 2 * repeat + 40)
    steady = [visits[first : first + repeat] for visits in made]

    periods = [Fraction(visits[first + repeat].start - visits[first].start, repeat) for visits in made]
    assert solution.cycle_time == float(periods[-1])
    assert solution.periods == (None if line.is_closed else tuple(map(float, periods)))
    assert len(set(periods)) == 1 or not line.is_closed
    for at, visits in enumerate(steady):
        causes = tuple(float(mean(cause)) for cause in zip(*(visit.causes for visit in visits), strict=True))
        assert solution.wait_causes[at] + (() if line.ceilings else (0,)) == causes
        assert solution.mean_waits[at] == float(mean([visit.wait for visit in visits]))
        assert_is_tally(solution.waits[at], [visit.wait for visit in visits])

    ends = sorted(visit.end for visit in made[-1])[first : first + repeat + 1]
    gaps = [later - earlier for earlier, later in pairwise(ends)]
    assert_is_tally(solution.gap, gaps)
    assert solution.cycle_time_sd == math.sqrt(mean([(gap - periods[-1]) ** 2 for gap in gaps]))
    check_shift(line, ends)
    check_correlations(line, gaps)
    if line.is_closed:
        left = {visit.unloaded: visit.end for visit in made[-1]}
        times = [left[visit.loaded] - visit.start for visit in steady[0]]
        assert_is_tally(constant.time_in_line(line, REQUEST), times)
    assert (Figure.TIME_IN_LINE in constant.provides_for(line)) == line.is_closed

    if line.is_closed and not features.CAROUSEL.is_in(line):
        assert solution.lead_time == float(mean(times))
        assert solution.lead_time_error <= math.ulp(solution.lead_time)
    else:
        assert solution.lead_time is None and Figure.LEAD_TIME not in constant.provides_for(line)

    waits = [[visit.wait for visit in cycle] for cycle in zip(*made, strict=True)]
    changes = [cycle for cycle, (now, then) in enumerate(zip(waits, waits[repeat:], strict=False), 1) if now != then]
    assert settled == max(changes, default=0) + 1
    laps, zone = constant.transient(line, 25, REQUEST), next(zone for zone in line.zones if len(line) - 1 in zone)
    sharing = line.workers // len(line.zones)
    assert laps.mean_wait.tolist() == [list(map(float, cycle)) for cycle in waits[:25]]
    totals = [sum(made[at][cycle].wait + made[at][cycle].work for at in zone) for cycle in range(25)]
    assert laps.cycle_time.tolist() == [float(Fraction(total, sharing)) for total in totals]


def check_correlations(line, gaps):
    found, centre = constant.correlations(line, 3, REQUEST), mean(gaps)
    assert found.variance_rate == found.variance_rate_error == 0
    for lag in range(4):
        truth = mean([gap * gaps[(at + lag) % len(gaps)] for at, gap in enumerate(gaps)]) - centre**2
        assert abs(Fraction(found.autocovariances[lag]) - truth) <= found.autocovariance_errors[lag] < 1e-9


def check_shift(line, ends):
    """Between two moments at which the shift's start or its end meets a product, count from the middle."""
    span, shift = ends[-1] - ends[0], decimal(line.shift)
    moments = [end - ends[0] for end in ends[:-1]]

    def left_by(time):
        return time // span * len(moments) + bisect_right(moments, time % span)

    chances = Counter()
    for earlier, later in pairwise(sorted({*moments, *((moment - shift) % span for moment in moments), span})):
        middle = Fraction(earlier + later, 2)
        chances[left_by(middle + shift) - left_by(middle)] += Fraction(later - earlier, span)
    output = constant.shift_output(line, REQUEST)
    assert dict(zip(output.values, output.chances, strict=True)) == {n: float(one) for n, one in chances.items()}
    assert output.mean() == float(sum(count * chance for count, chance in chances.items()))


def stretched(line, at, kind, step):
    """The line in which the mean of one time of `stations` is longer by about `step`, and by how much exactly."""
    machine, old = line.machines[at], line.stations[at][kind].mean
    key = PIECE_TIMES[kind]
    if not old:
        machine = machine.with_times(**{key: step})
        return replace(line, machines=[*line.machines[:at], machine, *line.machines[at + 1 :]]), step

    def longer(part, keys=(key,)):
        times = {key: getattr(part, key) for key in keys}
        return replace(part, **{key: time.scaled(1 + step) for key, time in times.items() if time is not None})

    machine = replace(
        longer(machine, [key, *[[], ["changeover"], ["walk"]][kind]]),
        products={name: longer(times) for name, times in machine.products.items()},
        periodic=[longer(work) for work in machine.periodic],
    )
    return replace(line, machines=[*line.machines[:at], machine, *line.machines[at + 1 :]]), step * old


def check_slopes(line, at):
    solution, slopes = constant.sensitivity(line, REQUEST)
    if_shorter = np.array([slopes.processing, slopes.operation, slopes.walk])
    means = np.array([[time.mean for time in station] for station in line.stations]).T
    assert (if_shorter * means).sum() - 1e-12 <= solution.cycle_time <= (slopes.if_longer * means).sum() + 1e-12
    for kind in range(0 if line.machines[at].holds else 1, 3):
        for step, side in [(1e-5, slopes.if_longer), (-1e-5, if_shorter)][: 2 if means[kind, at] else 1]:
            moved, change = stretched(line, at, kind, step)
            difference = constant.solve(moved, REQUEST).cycle_time - solution.cycle_time
            assert side[kind, at] == pytest.approx(difference / change, abs=1e-8)


def test_the_drawn_lines_have_every_feature():
    found = Counter(feature for seed in SEEDS for feature in features.features_of(drawn_line(seed)))
    assert all(found[feature] >= 20 for feature in constant.accepts - {features.RANDOM_MIX})


@pytest.mark.parametrize("seed", SEEDS)
def test_every_figure_is_that_of_pieces_moved_one_by_one(seed):
    check_against_moved_pieces(drawn_line(seed))


@pytest.mark.parametrize("seed", SEEDS[::5])
def test_slopes_are_the_one_sided_differences(seed):
    line = drawn_line(seed)
    check_slopes(line, seed % len(line))


@pytest.mark.parametrize("seed", range(1000, 1030))
def test_so_they_are_by_the_compiled_matrix_of_a_period(seed, monkeypatch):
    """Small lines, sent down the path of long ones. With 13 digits to a time, the ticks take two words."""
    monkeypatch.setattr(cost, "is_condensed", lambda edges, tokens: True)
    monkeypatch.setattr(cost, "is_compiled", lambda edges, passes, horizon: True)
    line = drawn_line(seed)
    if seed % 2:
        line = replace(line.scaled(1.000000000001), shift=77.007)
    else:
        check_slopes(line, seed % len(line))
    check_against_moved_pieces(line)


@pytest.mark.parametrize(
    "case", [case for case in cases("shop_floor") if case["line"].is_deterministic], ids=lambda case: case["name"]
)
def test_the_reference_cases(case):
    solution = constant.solve(case["line"], REQUEST)
    assert solution.cycle_time == pytest.approx(case["cycle_time"], rel=case["tolerance"])
    assert solution.lead_time == pytest.approx(case["lead_time"], rel=case["tolerance"])
