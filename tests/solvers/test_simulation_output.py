"""The simulated output process against known values. As a script, it measures the coverage over many seeds:

PYTHONPATH=tests:benchmarks python tests/solvers/test_simulation_output.py [SEEDS]
"""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from known_output import OF_FORMULAS, OF_READINGS, distance, exact_correlations, exact_time_in_line
from methods import constant, simulation

import uline
from uline.solvers.base import Request
from uline.solvers.simulation.autocovariances import GapProducts, autocovariances
from uline.solvers.simulation.population import Population
from uline.solvers.simulation.program import Program
from uline.solvers.simulation.variance_rate import _settled_window, variance_rate

LAGS = 8
QUICKLY = Request(tol=4e-3, budget=0.1)
# The relative errors that so little work leaves to the hardest lines. The others are within 0.1.
WIDE = {"rare product": 0.25, "60 places": 1.0, "300 places": 3.0, "tied open zones": 0.25}
WITH_GAPS = [name for name in OF_READINGS if name != "overtaking"]


@cache
def correlations_of(name):
    return exact_correlations(OF_READINGS[name], LAGS)


@cache
def time_of(name):
    return exact_time_in_line(OF_READINGS[name])


def rate_miss(name, request):
    """Its distance from the truth in units of its error, and that error relative to the truth. So too the next two."""
    line, truth = OF_FORMULAS.get(name) or (OF_READINGS[name], correlations_of(name).variance_rate)
    value, error = variance_rate(line, request)
    return abs(value - truth) / error, error / truth


def covariance_misses(name, request):
    values, errors = autocovariances(OF_READINGS[name], LAGS, request)
    truth = correlations_of(name).autocovariances
    return np.abs(values - truth) / errors, errors / truth[0]


def time_miss(name, request):
    found = simulation.time_in_line(OF_READINGS[name], request)
    return distance(found, time_of(name)) / found.error, found.error


@pytest.mark.parametrize("name", [*OF_READINGS, *OF_FORMULAS])
def test_the_variance_rate_agrees_and_is_of_use(name):
    miss, error = rate_miss(name, QUICKLY)
    assert miss <= 2.5 and error <= WIDE.get(name, 0.1)


@pytest.mark.parametrize("name", WITH_GAPS)
def test_the_autocovariances_agree_and_are_of_use(name):
    misses, errors = covariance_misses(name, replace(QUICKLY, tol=1e-3))
    assert misses.max() <= 2.5 and errors.max() <= 0.02


@pytest.mark.parametrize("name", OF_READINGS)
def test_the_time_in_the_line_agrees_and_is_of_use(name):
    miss, error = time_miss(name, replace(QUICKLY, tol=1e-3))
    assert miss <= 2.5 and error <= 0.02


@pytest.mark.long
@pytest.mark.parametrize("misses", [rate_miss, covariance_misses, time_miss])
def test_the_errors_hold_95_times_in_100_and_are_not_idly_wide(misses):
    """Of 40 independent intervals that each hold with 95%, more than 7 fail once in 1,400 times."""
    found = np.array([misses("carousel", Request(1e-2, 0.05, seed))[0] for seed in range(40)])
    assert np.mean(found <= 1) >= 33 / 40 and np.median(found) > 0.15


def test_the_variance_of_the_time_in_the_line_counts_jams_that_were_not_drawn():
    """Two thirds of it are theirs. How many pieces one holds up is then only known to within one."""
    found = simulation.time_in_line(OF_READINGS["unseen jams"], QUICKLY)
    assert found.sf(1000) == 0 and found.var() == pytest.approx(time_of("unseen jams").var(), rel=0.4)


def test_a_window_that_still_moves_the_estimate_is_widened_and_the_move_counted():
    errors = np.array([0.01, 0.02, 0.03, 0.04])
    assert _settled_window(np.array([1.0, 1.0, 1.01, 1.0]), errors) == (1.0, 0.02)
    assert _settled_window(np.array([1.5, 1.1, 1.0, 1.0]), errors) == (1.0, 0.04)
    assert _settled_window(np.array([4.0, 3.0, 2.0, 1.0]), errors) == (1.0, pytest.approx(1.0, abs=1e-3))


@pytest.mark.parametrize(("lags", "rounds"), [(3, 150), (200, 70)])
def test_the_sums_of_lagged_gaps_do_not_depend_on_how_the_record_is_cut(lags, rounds):
    """Seventy stretches make enough parts to be merged, or are each shorter than the lags."""
    population = Population(Program(OF_READINGS["carousel"], 1e-3), 0, 0)
    population.skip(10)
    watcher, gaps = GapProducts(population, 9.0, lags), []
    for _ in range(70):
        for stretch in population.run(1, rounds, traced=True):
            watcher.note(stretch)
            gaps.append(np.diff(stretch.trace.exits, axis=0, prepend=0.0) - 9.0)
    gaps, sums = np.concatenate(gaps), watcher.in_stretches().sum(axis=0)
    for lag in range(lags + 1):
        later, earlier = gaps[lag:], gaps[: len(gaps) - lag]
        assert sums[:, lag] == pytest.approx([later.size, later.sum(), earlier.sum(), (later * earlier).sum()])


@pytest.mark.parametrize(
    "staffing",
    [None, uline.Carousel(3), uline.Carousel(2, [1, 2]), uline.Separate([[4, 1], [2, 3]], 2, max_wip=3)],
    ids=repr,
)
def test_a_line_without_chance_has_the_figures_of_its_timetable(staffing):
    """The first machine is the bottleneck, so the line forgets its start."""
    lathe = uline.Machine(30, 2, 1, count=2, periodic=[{"every": 5, "operation": 11}])
    line = uline.Line([uline.Machine(24, 3, 1), lathe, uline.Machine(0, 2, 1, holds=False), lathe], staffing)
    found, truth = (solver.correlations(line, LAGS, QUICKLY) for solver in (simulation, constant))
    assert found.variance_rate == found.variance_rate_error == 0
    assert np.all(np.abs(found.autocovariances - truth.autocovariances) <= 2.5 * found.autocovariance_errors)
    time, true_time = (solver.time_in_line(line, QUICKLY) for solver in (simulation, constant))
    assert distance(time, true_time) <= 2.5 * time.error < 0.2


def test_workers_who_drift_apart_each_have_the_time_in_the_line_of_a_line_of_their_own():
    """A piece is loaded, waits out a walk, and is unloaded: 1 and two exponential times of mean 3."""
    found, times = simulation.time_in_line(OF_FORMULAS["workers apart"][0], QUICKLY), np.linspace(0, 20, 41)
    assert np.abs(found.sf(1 + times) - (1 + times / 3) * np.exp(-times / 3)).max() <= 2.5 * found.error < 0.05


def test_the_gaps_of_zones_that_tie_are_in_the_end_those_of_the_last():
    """It is ever more seldom short of pieces, though in any run it is now and then."""
    line = uline.Line([uline.Machine(0, uline.Exponential(1), 0)] * 2, uline.Separate([[1], [2]]))
    values, errors = autocovariances(line, LAGS, QUICKLY)
    assert np.all(np.abs(values - np.eye(1, LAGS + 1)) <= 2.5 * errors) and errors.max() < 0.3


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 20)
    for title, misses, names, request in [
        ("variance rate", rate_miss, [*OF_READINGS, *OF_FORMULAS], Request(1e-3, 0.3)),
        ("autocovariances", covariance_misses, WITH_GAPS, Request(1e-3, 0.3)),
        ("time in line", time_miss, OF_READINGS, Request(2e-4, 1.0)),
    ]:
        held = []
        for name in names:
            missed, errors = np.moveaxis([misses(name, replace(request, seed=seed)) for seed in seeds], 1, 0)
            figures = f"held {np.mean(missed <= 1):.1%}, worst {missed.max():.2f}, error {np.median(errors):.2g}"
            print(f"{title}, {name}: {figures}", flush=True)
            held.append(missed <= 1)
        print(f"{title}, on {len(held)} lines: held {np.mean(held):.1%}")
