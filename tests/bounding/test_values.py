"""The bounds' values, against the references, closed forms and plain twins."""

import json
import math
import pickle
from dataclasses import replace
from itertools import combinations, pairwise, product

import numpy as np
import pytest
from cases import case, cases
from gauss import gauss
from scipy import integrate, optimize

import uline
from uline import Carousel, Empirical, Exponential, Gamma, Line, Lognormal, Machine, Mixture, Separate, Sum, Uniform
from uline.bounding import quick_interval
from uline.bounding.direct import DirectBounds
from uline.bounding.second_lap import second_lap_waits
from uline.bounding.tours import TourTimes

WITH_BOUNDS = [entry for entry in cases("one_worker") if "bounds" in entry]


def named(line):
    return {bound.name: bound for bound in uline.bounds(line).all}


def assert_agrees(bound, truth, most_error=1e-7):
    assert abs(bound.value - truth) <= bound.error + 1e-11 * truth
    assert bound.error <= most_error * truth


@pytest.mark.parametrize("entry", WITH_BOUNDS, ids=lambda entry: entry["name"])
def test_the_surveys_bounds_agree_with_the_reference(entry):
    found = named(entry["line"])
    for name, truth in entry["bounds"].items():
        assert abs(found[name].value - truth) <= found[name].error + 1e-8 * truth, name
        assert found[name].error <= 1e-7 * truth


@pytest.mark.parametrize("factor", [1e-9, 1e12])
def test_the_unit_of_time_does_not_matter(factor):
    for name in ("unequal-4", "cell-stopwatch", "carousel-4-by-2"):
        line = case(name)["line"]
        assert np.divide(quick_interval(line.scaled(factor)), factor) == pytest.approx(quick_interval(line), rel=1e-7)


def test_the_maximum_of_exponentials_is_a_harmonic_number():
    found = named(Line([Machine(Exponential(1), 0, 0)] * 30))
    assert_agrees(found["upper_independent"], sum(1 / k for k in range(1, 31)))


@pytest.mark.parametrize(
    "law",
    [
        Lognormal(10, cv=2),
        Gamma(10, cv=2),
        uline.Weibull(10, cv=1.5),
        Gamma(10, cv=1e-3),
        Uniform(6, 14.3),
        Mixture([7.3, Exponential(300)], [0.98, 0.02]),
        Mixture([7, Sum([Gamma(5, cv=0.5), Uniform(0, 9)])], [0.7, 0.3]),
    ],
    ids=repr,
)
def test_a_constant_worker_leaves_one_integral(law):
    line = Line([Machine(law, 1, 2.1), Machine(law, 2, 0.5), Machine(math.pi * 3, 1, 1)])
    tour, start = 7.6, 3 * math.pi + 1

    def tail(x):
        return 1 - law.cdf(x - 1) * law.cdf(x - 2)

    edges = [start, *(edge for edge in (10.9, 11, 11.1, 11.9, 12, 12.1, 15.3, 16.3, 30, 1e2, 1e3, 1e4, 1e5, 1e6))]
    truth = max(tour, start) + sum(integrate.quad(tail, *pair, epsabs=1e-10, limit=200)[0] for pair in pairwise(edges))
    found = named(line)
    assert_agrees(found["upper_independent"], truth, most_error=1e-5)
    assert found["upper"].value == found["upper_independent"].value


@pytest.mark.parametrize("grain", [0.1, math.sqrt(2) / 10], ids=["on a grid", "on none"])
def test_readings_that_tie_are_enumerated_alike(grain):
    readings, operations = [4.0, 6.3, 6.3 + 17 * grain], [1.0, 1.5]
    line = Line([Machine(Empirical(readings), Empirical(operations), 0.2)] * 3)
    y = [i - a - b - 0.6 for i, a, b in product(readings, operations, operations)]
    truth = 3 * 1.45 + np.mean([max(0, *three) for three in product(y, repeat=3)])
    assert_agrees(named(line)["upper_independent"], truth, most_error=1e-11 if grain == 0.1 else 1e-4)


def plain_lower(line):
    """The root, by quadrature and bisection."""
    stations = line.stations

    def wait(k, x):
        (a, p), (b, q) = gauss(stations[k - 1].operation, 24), gauss(stations[k - 1].walk, 24)
        return p @ stations[k].processing.excess(x + a[:, None] + b) @ q

    def surplus(c):
        total = -line.workers * c
        for k, (_, operation, walk) in enumerate(stations):
            level = line.machines[k].count * c - operation.mean - stations[k - 1].operation.mean
            level -= stations[k - 1].walk.mean
            x = optimize.brentq(lambda x, k=k, level=level: x + wait(k, x) - level, -1e3, 1e3, xtol=1e-13)
            total += operation.mean + walk.mean + wait(k, x)
        return total

    least = max((m.processing.mean + m.operation.mean) / m.count for m in line.machines)
    return optimize.brentq(surplus, least * (1 + 1e-9), 10 * least, xtol=1e-13)


@pytest.mark.parametrize(("staffing", "count"), [(None, 1), (Carousel(2), 2)])
def test_the_lower_bound_is_the_root(staffing, count):
    machines = [
        Machine(Lognormal(12 * count, cv=1.5), Gamma(4, cv=0.2), 1, count=count),
        Machine(Gamma(13, cv=0.4), 5, Uniform(1, 2)),
        Machine(Lognormal(11, cv=0.3), Empirical([3, 4.5]), 2),
    ]
    line = Line(machines, staffing)
    assert_agrees(named(line)["lower"], plain_lower(line))


def test_a_very_narrow_time_does_not_disturb_the_root():
    line = Line([Machine(10, 3, 1), Machine(Lognormal(13.4, cv=0.3), Gamma(3, cv=1e-3), 1), Machine(10.2, 3, 1)])
    sharp = replace(line, machines=[line.machines[0], replace(line.machines[1], operation=3), line.machines[2]])
    assert_agrees(named(line)["lower"], uline.bounds(sharp).lower)


def test_one_machine_is_exact_and_a_carousel_on_it_is_not_claimed_to_be():
    line = Line([Machine(Exponential(4), 1, Exponential(2))])
    found = uline.bounds(line)
    assert found.lower == found.upper == pytest.approx(1 + 4 + 2 - 1 / (1 / 4 + 1 / 2), rel=1e-8)
    assert uline.bounds(replace(line, staffing=Carousel(2))).lower == 5


def test_several_workers_upper_bound_against_sampling():
    rng, line = np.random.default_rng(0), case("separate-6-by-2")["line"]
    parts = uline.bounds(line).ingredients
    laps = np.max([lap.sample(200_000, rng) for lap in parts.laps], axis=0)
    draws = laps + np.maximum(np.max([y.sample(200_000, rng) for y in parts.y], axis=0), 0)
    assert uline.bounds(line).upper_independent == pytest.approx(draws.mean(), abs=4 * draws.std() / 200_000**0.5)


@pytest.mark.parametrize("seed", range(30))
def test_a_carousel_is_split_evenly_with_the_earliest_cuts(seed):
    rng = np.random.default_rng(seed)
    tenths, runs = rng.integers(0, 4, rng.integers(1, 8)), int(rng.integers(1, 6))
    line = Line([Machine(1, work / 10, 0) for work in tenths])
    splits = [(0, *cuts, len(line)) for cuts in combinations(range(1, len(line)), min(runs, len(line)) - 1)]
    best = min(splits, key=lambda cuts: max(tenths[a:b].sum() for a, b in pairwise(cuts)))
    assert [run.machines[0] for run in TourTimes.of(line, line.zones[0]).split(runs)] == list(best[:-1])


def test_what_is_not_proven_is_missing_with_its_reason():
    found = uline.bounds(case("separate-4-wip-0")["line"])
    assert found.upper is None and found.upper_independent is None
    assert "wip" in found.missing["upper_independent"] and "one worker" in found.missing["upper"]
    assert {bound.name for bound in found.all}.isdisjoint(found.missing)


@pytest.mark.parametrize("staffing", [Carousel(1), Separate([[1, 2, 3, 4]])])
def test_one_worker_by_any_name(staffing):
    line = case("unequal-4")["line"]
    assert uline.bounds(replace(line, staffing=staffing)).all == uline.bounds(line).all


def test_a_zone_by_itself_is_solved():
    line = replace(uline.family(8, 2), machines=[Machine(uline.Erlang(2, 4), 0.7, 0.3)] * 8)
    found = named(replace(line, staffing=Separate([[1, 2, 7, 8], [3, 4, 5, 6]])))
    assert_agrees(found["slowest_zone"], uline.solve(replace(line, machines=line.machines[:4])).cycle_time)
    assert found["slowest_zone"].value > found["lower"].value


def test_a_hundred_machines():
    line = replace(uline.family(100, 4), staffing=Carousel(10))
    found = uline.bounds(line)
    assert 110.7 < found.lower < found.best_upper
    assert all(bound.error < 1e-5 * bound.value for bound in found.all)


def test_the_result_travels():
    found = uline.bounds(case("separate-4-wip-1")["line"])
    assert pickle.loads(pickle.dumps(found)) == found
    written = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert written["best_lower"] == max(entry["value"] for entry in written["all"] if entry["side"] == "lower")
    assert written["upper"] is None and "upper_independent" in found._repr_html_()
    with pytest.raises(uline.InputError, match="Line"):
        uline.bounds("cell.toml")


@pytest.mark.parametrize("name", ["lognormal-worker-3", "bounded-worker-3", "one-slow-machine-4", "F(3,9)", "F(8,1)"])
def test_the_second_lap_on_a_lattice_agrees_with_the_reference(name):
    entry = case(name)
    tour = TourTimes.of(entry["line"], entry["line"].zones[0])
    waits, error = second_lap_waits(tour, entry["cycle_time"])
    assert abs(tour.length + waits - entry["bounds"]["upper"]) <= error < 1e-5 * entry["cycle_time"]


def test_the_second_lap_of_readings_by_enumeration():
    runs, operations, walks = [(5, 9.5), (7.1, 8), (3, 11)], [(1, 2), (2, 2.7), (0.5, 3)], [(0, 1), (0.4,), (1, 1.1)]
    line = Line([Machine(*map(Empirical, times)) for times in zip(runs, operations, walks, strict=True)])
    laps = []
    for draws in product(*runs, *(operations + walks) * 2):
        run, first_operation, first_walk, operation, walk = np.reshape(draws, (5, 3))
        ends = np.cumsum(first_operation + first_walk)
        clock = ends[-1]
        for k in range(3):
            clock = max(clock, ends[k] - first_walk[k] + run[k]) + operation[k] + walk[k]
        laps.append(clock - ends[-1])
    assert_agrees(named(line)["upper"], np.mean(laps))


def test_the_best_start_is_the_least_over_all_rotations():
    line = case("unequal-4")["line"]
    turned = [uline.bounds(replace(line, machines=line.machines[k:] + line.machines[:k])).upper for k in range(4)]
    assert uline.bounds(line).best_upper == pytest.approx(min(turned), rel=1e-8) and min(turned) < turned[0]


@pytest.mark.parametrize("breakdown", [Exponential(3600), 1e7], ids=repr)
def test_a_rare_breakdown_does_not_coarsen_the_rest(breakdown):
    law = Mixture([Gamma(10, cv=0.2), breakdown], [1, 1e-4])
    edges = [9, 12, 20, 40, 1e3, 1e4, 1e5, 1e7]
    waits = sum(integrate.quad(lambda x: 1 - law.cdf(x) ** 3, *pair, epsabs=1e-9)[0] for pair in pairwise(edges))
    assert_agrees(named(Line([Machine(law, 3, 1)] * 3))["upper_independent"], 12 + waits, most_error=1e-5)


def test_a_rare_long_operation_does_not_coarsen_the_root():
    rare = Mixture([Gamma(3, cv=0.3), 1e7], [1, 1e-8])
    line = Line([Machine(Gamma(10, cv=0.21), rare, 1)] * 3)
    operations, chances = gauss(Gamma(3, cv=0.3), 24)

    def wait(x):  # after the long operation nobody waits
        return chances @ line.machines[0].processing.excess(x + operations + 1) / (1 + 1e-8)

    def cycle_time(x):
        return 3 * (rare.mean + 1 + wait(x))

    root = optimize.brentq(lambda x: x + wait(x) + 2 * rare.mean + 1 - cycle_time(x), 0, 20, xtol=1e-13)
    assert_agrees(named(line)["lower"], cycle_time(root))
    assert named(line)["lower"].error < 1e-6


def test_a_roughly_computed_bound_is_still_on_its_side():
    run, operation = (Mixture([Gamma(mean, cv=0.3), Exponential(1e5)], [9999, 1]) for mean in (10, 3))
    line = Line([Machine(run, operation, 1)] * 3)
    found, rough = named(line)["lower"], DirectBounds(line).lower
    assert rough.error > 1e-3 * rough.value
    assert found.value == float(f"{rough.value:.15g}") - rough.error  # a bound keeps 15 digits
