"""The exact chain for readings and constants, against its slow twin, finite differences and the reversed line."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from exact_chain import ExactChain, TooLargeError
from methods import GAP, SD, discrete
from random_lines import backwards, readings_line
from staffed import staffed_line

import uline
from uline import Empirical
from uline.model.features import features_of
from uline.runtime import memory
from uline.solvers.base import Figure, Request
from uline.solvers.discrete import solver, startup, visits
from uline.solvers.discrete.chain import Stage, StagedChain
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.stationary import long_run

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


def test_the_iteration_agrees_with_elimination(monkeypatch):
    line = readings_line(5, 4, 1)
    direct = discrete.solve(line, EVERYTHING)
    monkeypatch.setattr(visits, "SOLVE", replace(visits.SOLVE, direct_states=0))
    iterated = discrete.solve(line, EVERYTHING)
    assert direct.counts["states"] < 3000 and iterated.work != direct.work
    assert abs(iterated.cycle_time - direct.cycle_time) <= iterated.error + direct.error < 1e-9
    assert abs(iterated.cycle_time_sd - direct.cycle_time_sd) <= iterated.sd_error + direct.sd_error < 1e-9


def test_a_large_chain_agrees_with_its_reverse():
    """Reversed, a line has the same cycle time, and other states."""
    line = readings_line(8, 4, 1, seed=75)
    forwards, reverse = (discrete.solve(one, Request(1e-10)) for one in (line, backwards(line)))
    assert forwards.counts["states"] > 100_000 and forwards.counts["states"] != reverse.counts["states"]
    assert abs(forwards.cycle_time - reverse.cycle_time) <= forwards.error + reverse.error < 1e-9


@pytest.mark.parametrize("shape", [(8, 10, 2), (20, 5, 2), (100, 3, 1)])
def test_a_line_that_is_too_large_is_given_up_after_little_work(monkeypatch, shape):
    accounts = []
    monkeypatch.setattr(solver, "Account", lambda budget: accounts.append(Account(budget)) or accounts[-1])
    with pytest.raises(uline.LimitError, match=r"some \de\+\d+ states or more"):
        uline.solve(readings_line(*shape), "discrete")
    assert 0 < sum(account.spent for account in accounts) < 0.5
    assert uline.solve(readings_line(*shape), tol=1e-2).method == "simulation"


def test_memory_is_checked_before_states_are_listed(monkeypatch):
    monkeypatch.setattr(memory, "fits", lambda size: size < 1e6)
    with pytest.raises(uline.LimitError, match="memory"):
        discrete.solve(readings_line(8, 4, 1, seed=75), EVERYTHING)


@pytest.mark.parametrize("factor", [1e-9, 1 / 3600, 1 / 7, 60, 1e12])
def test_a_tie_beside_a_long_jam_survives_any_unit(factor):
    jamming = Empirical([31.53, 490254.01], [1e5, 1])
    line = uline.Line(
        [uline.Machine(jamming, 5.63, 1.01), uline.Machine(31.5, 5.66, 1.86), uline.Machine(9, 5.28, 1.5)]
    )
    plain, scaled = (discrete.solve(one, EVERYTHING) for one in (line, line.scaled(factor)))
    assert scaled.counts["states"] == plain.counts["states"]
    assert np.divide(scaled.mean_waits, factor) == pytest.approx(plain.mean_waits, abs=1e-9)
    assert [wait.sf(0) for wait in scaled.waits] == pytest.approx([wait.sf(0) for wait in plain.waits], abs=1e-9)


def test_closed_classes_are_weighted_by_their_chances_from_start_up():
    """State 0 stays, or leaves for 1 or for 2 in the ratio 2 : 5. State 1 absorbs, and 2 and 3 alternate."""
    step = SimpleNamespace(chances=np.array([0.3, 0.2, 0.5]), law=Empirical([1, 2, 3]))
    successors = np.array([[0, 1, 2], [1, 1, 1], [3, 3, 3], [2, 2, 2]], np.int32)
    found = long_run(StagedChain([Stage(step, np.zeros((4, 1), np.int64), successors, 4)]), Account(1.0))
    chances, errors = found.laws[0]
    assert found.classes == 2 and np.all(np.abs(chances - [2 / 7, 5 / 14, 5 / 14]) <= errors) and errors.max() < 1e-13


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (uline.Line([uline.Machine(uline.Gamma(5, cv=0.1), 1, 1, name="Saw")]), 'processing time of "Saw"'),
        (uline.Line([uline.Machine(Empirical([1e-9, 1e9]), 1e-9, 1e-9)] * 2), "too far apart"),
        (replace(readings_line(3, 2, 0), staffing=uline.Separate([[1], [2, 3]])), "entrance and exit|pile up|open"),
    ],
)
def test_it_says_why_it_cannot_take_a_line(line, cause):
    with pytest.raises(uline.LimitError, match=cause):
        uline.solve(line, "discrete")


@pytest.mark.parametrize("unit", [60, 3600, 17])
def test_a_tie_survives_beside_a_time_that_shares_no_unit(unit):
    """The first machine's longer run ends just as the worker is back."""
    machines = [uline.Machine(Empirical([15, 3]), 2, 5), uline.Machine(2**0.5, 5, 5)]
    found, slopes = discrete.sensitivity(uline.Line(machines).scaled(1 / unit), EVERYTHING)
    assert found.waits[0].sf(0) == 0 and found.gap.cdf(17 / unit) == 1
    assert slopes.processing[0] == 0 or unit == 17


def test_a_sum_with_too_many_values_is_simulated():
    readings = Empirical(np.random.default_rng(0).uniform(1, 3, 200).tolist())
    processing = uline.Mixture([uline.Sum([readings] * 3), 60], [99, 1])
    line = uline.Line([uline.Machine(processing, 2, 1), uline.Machine(5, 2, 1)])
    for staffed in (line, replace(line, staffing=uline.Carousel(2))):
        assert uline.solve(staffed, tol=1e-2).method == "simulation"


def test_a_large_chain_gets_only_a_short_try_at_its_first_cycles(monkeypatch):
    accounts, line = [], readings_line(8, 10, 2)
    monkeypatch.setattr(startup, "Account", lambda budget: accounts.append(Account(budget)) or accounts[-1])
    assert uline.transient(readings_line(20, 5, 2), 1).method == "discrete"
    assert uline.transient(replace(line, staffing=uline.Carousel(2)), 4).method == "simulation"
    assert 0 < max(account.spent for account in accounts) < 0.5
