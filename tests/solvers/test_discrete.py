"""The exact chain for readings and constants, against reference values, its slow twin, and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from exact_chain import ExactChain, TooLargeError
from methods import GAP, SD, discrete
from staffed import staffed_line

import uline
from uline import Empirical
from uline.model.features import features_of
from uline.solvers.base import Figure, Request

EVERYTHING = Request(1e-10, figures=SD | GAP)
TWIN_ERROR = 1e-12  # of its dense products, in a chance or in a time of a few units


def few_readings(rng, mean):
    """A small whole number or two, so that ties are common and the twin's states few."""
    values = rng.integers(0, 2 * mean + 1, rng.choice([1, 2], p=[0.7, 0.3])).tolist()
    return Empirical(values, rng.integers(1, 5, len(values)).tolist()) if len(set(values)) > 1 else values[0]


def twinned(seed):
    """The first line from this seed on that both take."""
    for attempt in range(1000 * seed, 1000 * (seed + 1)):
        line = staffed_line(attempt, few_readings, most_machines=3)
        if not line.is_constant and not discrete.offer(line, 1e-9).refusal:
            try:
                return line, ExactChain(line, most=500)
            except TooLargeError:
                pass
    raise AssertionError


def assert_is(distribution, chances):
    times = np.array(sorted(chances))
    tails = np.array([sum(chance for time, chance in chances.items() if time > at) for at in times])
    assert distribution.error < 1e-10
    assert np.abs(distribution.sf(times) - tails).max() <= distribution.error + TWIN_ERROR
    assert np.abs(distribution.sf(times[1:] - 1e-6) - tails[:-1]).max(initial=0) <= distribution.error + TWIN_ERROR


@pytest.mark.parametrize("seed", range(60))
def test_every_figure_is_the_slow_twins_under_any_staffing(seed):
    line, twin = twinned(seed)
    found, truth = discrete.solve(line, EVERYTHING), twin.cycle_time()
    assert abs(found.cycle_time - truth) <= found.error + TWIN_ERROR and found.error < 1e-10 * truth
    assert np.all(np.abs(found.mean_waits - twin.causes().sum(axis=1)) <= np.add(found.wait_errors, TWIN_ERROR))
    assert np.array(found.wait_causes) == pytest.approx(twin.causes(), abs=1e-10)
    for machine, wait in enumerate(found.waits):
        assert_is(wait, twin.waits(machine))
    if Figure.GAP in discrete.provides_for(line):
        assert_is(found.gap, twin.gaps())
        variance = sum(chance * (gap - truth) ** 2 for gap, chance in twin.gaps().items())
        assert abs(found.cycle_time_sd - variance**0.5) <= found.sd_error + 1e3 * TWIN_ERROR
    laps = discrete.transient(line, 7, EVERYTHING)
    assert laps.mean_wait == pytest.approx(twin.first_waits(7), abs=1e-10)


def test_the_twins_lines_have_every_staffing():
    lines = [twinned(seed)[0] for seed in range(60)]
    assert {feature for line in lines for feature in features_of(line)} == discrete.accepts


def stretched(line, machine, kind, share):
    """With one time's mean greater by this share; or by so much, if it was 0. Also the change of the mean."""
    station = line.stations[machine]
    law = station[kind].scaled(1 + share) if station[kind].mean else uline.Constant(share)
    machines = list(line.machines)
    machines[machine] = machines[machine].at_station(station._replace(**{station._fields[kind]: law}))
    return replace(line, machines=machines), law.mean - station[kind].mean


@pytest.mark.parametrize("seed", range(25))
def test_one_sided_slopes_are_the_limits_of_finite_differences(seed):
    """The cycle time is convex, and linear but for ties that last some hundred rounds."""
    line, _ = twinned(seed)
    base, slopes = discrete.sensitivity(line, Request(1e-10))
    saving = np.array([slopes.processing, slopes.operation, slopes.walk])
    delay = saving if slopes.if_longer is None else slopes.if_longer
    assert slopes.error < 1e-3
    for kind, machine in np.ndindex(saving.shape):
        for share, slope in ((-1e-3, saving), (1e-3, delay)):
            if share > 0 or line.stations[machine][kind].mean:
                other, change = stretched(line, machine, kind, share)
                try:
                    difference = (
                        discrete.solve(other, Request(1e-10, budget=0.3)).cycle_time - base.cycle_time
                    ) / change
                except uline.LimitError:  # the finer unit has made too many states
                    continue
                assert difference == pytest.approx(slope[kind, machine], abs=slopes.error + 1e-6)
