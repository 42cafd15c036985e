"""The exact chain for readings and constants, against its slow twin, finite differences and the reversed line."""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import count
from types import SimpleNamespace

import exact_output
import numpy as np
import pytest
from exact_chain import PLACE, ExactChain, TooLargeError, mean
from methods import GAP, SD, discrete
from random_lines import backwards, readings_line
from staffed import staffed_line

import uline
from uline import Empirical
from uline.model.features import features_of
from uline.model.laws import Interrupted
from uline.model.machine import Failures, Periodic
from uline.model.mix import Mix
from uline.runtime import memory
from uline.solvers.base import Figure, Request
from uline.solvers.discrete import solver, startup, steady, visits
from uline.solvers.discrete.chain import Stage, StagedChain
from uline.solvers.discrete.cost import Account
from uline.solvers.discrete.stationary import long_run

EVERYTHING = Request(1e-10, figures=SD | GAP)
OF_OWN_METHODS = {Figure.START_UP, Figure.SLOPES, Figure.CORRELATIONS, Figure.TIME_IN_LINE, Figure.FRACTION}
TWIN_ROUNDOFF = 1e-12  # of `exact_output`, which works in floating point
PLAIN_SEEDS, FLOOR_SEEDS = range(60), range(60, 120)


def few_readings(rng, mean):
    """A small whole number or two, so that ties are common and the twin's states few."""
    values = rng.integers(0, 2 * mean + 1, rng.choice([1, 2], p=[0.7, 0.3])).tolist()
    return Empirical(values, rng.integers(1, 5, len(values)).tolist()) if len(set(values)) > 1 else values[0]


def floor_line(seed):
    """Any staffing with any of: a sequence, changeovers, periodic work, benches, routes and ceilings."""
    rng = np.random.default_rng(seed)
    size, has_mix = int(rng.integers(2, 5)), rng.random() < 0.5

    def some_times(keys, chance):
        means = {"processing": 5, "operation": 2, "after": 1}
        return {key: few_readings(rng, means[key]) for key in keys if rng.random() < chance}

    machines = []
    for _ in range(size):
        holds = rng.random() < 0.85
        keys = ("processing", "operation", "after")[not holds :]
        turn = {"every": int(rng.integers(1, 4)), "first": int(rng.integers(1, 6))}
        machine = uline.Machine(
            few_readings(rng, 5) if holds else 0,
            int(rng.integers(1, 4)) if rng.random() < 0.5 else few_readings(rng, 2),
            int(rng.integers(0, 3)),
            count=2 if holds and rng.random() < 0.15 else 1,
            changeover=few_readings(rng, 2) if has_mix and rng.random() < 0.3 else 0,
            products={"B": some_times(keys, 0.3)} if has_mix else None,
            periodic=[Periodic(**turn, **some_times(keys, 0.5))] if rng.random() < 0.25 else [],
            holds=holds,
        )
        machines.append(machine)
    mix = Mix(list(rng.choice(["AB", "AAB", "BAB", "ABBA"]))) if has_mix else None

    owners = rng.integers(0, 3, size)
    zones = [np.flatnonzero(owners == owner) + 1 for owner in sorted(set(owners))]
    zones = [(rng.permutation(zone) if rng.random() < 0.5 else zone).tolist() for zone in zones]
    in_zones = rng.random() < 0.75
    workers = len(zones) if in_zones else int(rng.integers(1, 4))
    factors = rng.choice([0.5, 1, 1.25], workers).tolist() if rng.random() < 0.2 else None
    if not in_zones:
        return uline.Line(machines, uline.Carousel(workers, factors), mix=mix)
    wip = rng.integers(0, 2, len(uline.Separate(zones).hand_overs(size)))
    places = (wip + rng.integers(0, 2, len(wip))).tolist() if rng.random() < 0.7 else None
    staffing = uline.Separate(zones, wip.tolist() or 1, bool(rng.random() < 0.2), factors, places or None)
    return uline.Line(machines, staffing, mix=mix)


@cache
def twinned(seed):
    """The first line from this seed on that both take."""
    for attempt in count(1000 * seed):
        try:
            line = staffed_line(attempt, few_readings, most_machines=3) if seed in PLAIN_SEEDS else floor_line(attempt)
            if not line.is_deterministic and not discrete.offer(line, 1e-9).refusal:
                return line, ExactChain(line)
        except (TooLargeError, uline.InputError):  # such as a deadlock
            pass


def assert_within(value, error, truth):
    assert abs(Fraction(value) - truth) <= error < 1e-9


def assert_is(distribution, chances):
    """On both sides of every jump."""
    for time in chances:
        tail = sum(chance for other, chance in chances.items() if other > time)
        assert_within(float(distribution.sf(float(time))), distribution.error, tail)
        assert_within(float(distribution.sf(float(time) - 1e-6)), distribution.error, tail + chances[time])


def assert_every_figure(line, twin):
    found, truth = discrete.solve(line, EVERYTHING), mean(twin.gaps())
    assert set(filter(found.holds, Figure)) == set(discrete.provides_for(line)) - OF_OWN_METHODS
    assert_within(found.cycle_time, found.error, truth)
    assert found.error < 1e-10 * truth
    for machine, wait in enumerate(found.waits):
        assert_within(found.mean_waits[machine], found.wait_errors[machine], mean(twin.waits(machine)))
        assert_is(wait, twin.waits(machine))
        causes = [float(mean(twin.waits(machine, [cause]))) for cause in range(PLACE + bool(line.ceilings))]
        assert found.wait_causes[machine] == pytest.approx(causes, abs=1e-10)
    if found.holds(Figure.LEAD_TIME):
        assert_within(found.lead_time, found.lead_time_error, twin.lead_time())
    if found.holds(Figure.GAP):
        assert_is(found.gap, twin.gaps())
        variance = sum(chance * (gap - truth) ** 2 for gap, chance in twin.gaps().items())
        sd, error = Fraction(found.cycle_time_sd), Fraction(found.sd_error)
        assert max(sd - error, 0) ** 2 <= variance <= (sd + error) ** 2

    waits, lengths = twin.first_cycles(11)
    for cycles in (2, 11):  # within the lead-in or the first period, and beyond
        laps = discrete.transient(line, cycles, EVERYTHING)
        assert laps.mean_wait == pytest.approx(np.array(waits[:cycles], float), abs=1e-10)
        for length, true_length in zip(laps.cycle_time, lengths[:cycles], strict=True):
            assert_within(length, laps.error, true_length)


@pytest.mark.parametrize("seed", [*PLAIN_SEEDS, *FLOOR_SEEDS])
def test_every_figure_is_the_slow_twins_within_its_error(seed):
    assert_every_figure(*twinned(seed))


def assert_output_process(line, twin):
    lags = 7 * (Figure.GAP in discrete.provides_for(line))
    found = discrete.correlations(line, lags, EVERYTHING)
    assert abs(found.variance_rate - exact_output.variance_rate(twin)) <= found.variance_rate_error + TWIN_ROUNDOFF
    assert found.variance_rate_error < 1e-6
    if lags:
        misses = np.abs(found.autocovariances - exact_output.autocovariances(twin, lags))
        assert np.all(misses <= found.autocovariance_errors + TWIN_ROUNDOFF)
        assert found.autocovariance_errors.max() < 1e-8

    time = discrete.time_in_line(line, EVERYTHING)
    assert time.mean() == pytest.approx(uline.solve(line, "discrete").lead_time, rel=1e-10) and time.error < 1e-9
    if twin.graph.products == 1:
        times, chances = np.array(sorted(exact_output.time_in_line(twin).items()), float).T
        assert time.values.tolist() == times.tolist()
        assert np.abs(time.chances - chances).sum() <= time.error + TWIN_ROUNDOFF


@pytest.mark.parametrize("seed", [*PLAIN_SEEDS[:30], *FLOOR_SEEDS[:40]])
def test_the_output_process_is_the_slow_twins_within_its_error(seed):
    assert_output_process(*twinned(seed))


def test_the_twins_lines_have_every_feature():
    lines = [twinned(seed)[0] for seed in (*PLAIN_SEEDS, *FLOOR_SEEDS)]
    assert {feature for line in lines for feature in features_of(line)} == discrete.accepts


def stretched(line, machine, kind, share):
    """With one time's mean greater by this share, in all its parts; or by so much, if it was 0. Also that change."""
    old, before = line.machines[machine], line.stations[machine][kind].mean
    keys = [("processing",), ("operation", "changeover"), ("walk", "after")][kind]

    def longer(part):
        laws = {key: getattr(part, key, None) for key in keys}
        return replace(part, **{key: law.scaled(1 + share) for key, law in laws.items() if law is not None})

    products = {name: longer(times) for name, times in old.products.items()}
    new = replace(longer(old), products=products, periodic=[longer(work) for work in old.periodic])
    machines = list(line.machines)
    machines[machine] = new if before else old.with_times(**{keys[0]: uline.Constant(share)})
    other = replace(line, machines=machines)
    return other, other.stations[machine][kind].mean - before


@pytest.mark.long
@pytest.mark.parametrize("seed", [*PLAIN_SEEDS[:25], *FLOOR_SEEDS[1:8], FLOOR_SEEDS[11]])
def test_one_sided_slopes_are_the_limits_of_finite_differences(seed):
    """The cycle time is convex, and linear but for ties that last some hundred rounds."""
    line, _ = twinned(seed)
    base, slopes = discrete.sensitivity(line, Request(1e-10))
    saving = np.array([slopes.processing, slopes.operation, slopes.walk])
    delay = saving if slopes.if_longer is None else slopes.if_longer
    assert slopes.error < 1e-3
    means = np.array([[time.mean for time in station] for station in line.stations]).T
    if slopes.if_longer is None:
        assert abs(np.sum(means * saving) - base.cycle_time) <= means.sum() * slopes.error + base.error
    for kind, machine in np.ndindex(saving.shape):
        for share, slope in ((-1e-3, saving), (1e-3, delay)):
            if means[kind, machine] or (share > 0 and (kind or line.machines[machine].holds)):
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


def test_the_iteration_agrees_with_elimination_on_the_variance_rate(monkeypatch):
    line = readings_line(5, 4, 1)
    direct = discrete.correlations(line, 0, EVERYTHING)
    monkeypatch.setattr(visits, "SOLVE", replace(visits.SOLVE, direct_states=0))
    iterated = discrete.correlations(line, 0, EVERYTHING)
    errors = iterated.variance_rate_error + direct.variance_rate_error
    assert abs(iterated.variance_rate - direct.variance_rate) <= errors < 1e-8


def test_the_output_process_keeps_to_its_budget():
    line = with_periodic(uline.Line([uline.Machine(0, Empirical([3, 5]), 1)] * 2), Periodic(every=300, operation=70))
    with pytest.raises(uline.LimitError, match="1,024 gaps would take too long"):
        discrete.correlations(line, 1024, Request(1e-9, budget=1.0))
    with pytest.raises(uline.LimitError, match="too many combinations"):
        discrete.time_in_line(readings_line(5, 4, 1), Request(1e-9, budget=0.02))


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
    chain = StagedChain([Stage(step, np.zeros((4, 1), np.int64), successors, 4)])
    found = long_run(chain, Account(1.0), lead_in=StagedChain([]))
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


def with_periodic(line, work, machine=1):
    machines = list(line.machines)
    machines[machine] = replace(machines[machine], periodic=[work])
    return replace(line, machines=machines)


def test_the_rounds_before_a_first_turn_decide_where_the_waiting_ends_up():
    """From the third piece on, the first machine and the last both take 13 a round."""
    handwork = uline.Machine(0, Empirical([0, 3]), 0, periodic=[Periodic(every=2, first=1, operation=1)])
    line = uline.Line([uline.Machine(7, 1, Empirical([0, 1])), handwork, uline.Machine(12, 1, 0)])
    late, at_once = (with_periodic(line, Periodic(every=1, first=first, processing=5), 0) for first in (3, 1))
    twins = [ExactChain(one) for one in (late, at_once)]
    assert len(twins[0].classes) > 1 and mean(twins[0].waits(0)) != mean(twins[1].waits(0))
    for twin in twins:
        assert_every_figure(twin.line, twin)
        assert_output_process(twin.line, twin)


def test_a_period_of_hundreds_of_pieces():
    """With no machine time nobody waits, so the gap is the handwork, which is 70 longer once in 300."""
    line = uline.Line([uline.Machine(0, Empirical([3, 5]), 1)] * 2)
    found = discrete.solve(with_periodic(line, Periodic(every=300, operation=70)), EVERYTHING)
    turns = Fraction(1, 300)
    assert_within(found.cycle_time, found.error, 10 + 70 * turns)
    assert_within(float(found.gap.sf(12)), found.gap.error, turns)
    assert_within(found.lead_time, found.lead_time_error, 3 * (10 + 70 * turns) - 1)


def test_a_fixed_pattern_shows_in_the_autocovariances_and_not_in_the_variance_rate():
    """Each gap is two independent readings of variance 1, and 12 more once in 4."""
    line = with_periodic(uline.Line([uline.Machine(0, Empirical([3, 5]), 1)] * 2), Periodic(every=4, operation=12))
    found = discrete.correlations(line, 5, EVERYTHING)
    assert_within(found.variance_rate, found.variance_rate_error, 2)
    for lag, truth in enumerate([2 + 27, -9, -9, -9, 27, -9]):
        assert_within(found.autocovariances[lag], found.autocovariance_errors[lag], truth)


def test_a_long_period_with_too_many_states_is_given_up_after_little_work(monkeypatch):
    accounts, line = [], with_periodic(readings_line(8, 10, 2), Periodic(every=300, operation=70))
    monkeypatch.setattr(solver, "Account", lambda budget: accounts.append(Account(budget)) or accounts[-1])
    with pytest.raises(uline.LimitError, match=r"some \de\+\d+ states or more"):
        discrete.solve(line, EVERYTHING)
    assert 0 < accounts[0].spent < 0.5


def test_the_waits_distributions_are_left_out_where_their_pairs_are_too_many(monkeypatch):
    line = uline.Line([uline.Machine(Empirical([2, 6]), 2, 1)] * 2, uline.Separate([[1], [2]], max_wip=1))
    whole = discrete.solve(line, Request(1e-9))
    monkeypatch.setattr(steady, "SIZE", replace(steady.SIZE, side_solves=0, least_side_work=0))
    found = discrete.solve(line, Request(1e-9))
    assert whole.waits and found.waits is None and found.mean_waits == whole.mean_waits
    assert discrete.solve(line, Request(1e-9, figures={Figure.WAITS})).waits


def test_a_line_without_chance_is_handed_on():
    line = with_periodic(uline.Line([uline.Machine(4, 2, 1)] * 2), Periodic(every=50_000, operation=70))
    assert discrete.offer(line, 1e-9) == discrete.if_constant.offer(line, 1e-9)
    assert discrete.solve(line, Request(1e-9)).accuracy == "exact"


BREAKING = Interrupted(uline.Constant(5), 100, uline.Constant(7))
SAW = uline.Machine(Empirical([4, 6]), 2, 1, name="Saw")


@pytest.mark.parametrize(
    ("changes", "mix", "cause"),
    [
        ({"changeover": 3}, Mix(shares={"A": 1, "B": 1}), "random mix"),
        ({"changeover": 3}, Mix([{"product": "A", "count": 100_000}, "B"]), "repeat only after"),
        ({"periodic": [Periodic(10**9, 1), Periodic(10**9 - 1, 1)]}, None, "repeat only after"),
        ({"periodic": [Periodic(2, 1, first=10**9)]}, None, "begins to repeat only after"),
        ({"products": {"B": {"operation": uline.Gamma(5, cv=0.1)}}}, Mix(["A", "B"]), 'operation time of "Saw"'),
        ({"failures": Failures(100, 7)}, None, "failures"),
        ({"processing": uline.Mixture([3, uline.Sum([BREAKING, 1])], [1, 1])}, None, "failures"),
        ({"periodic": [Periodic(2, processing=BREAKING)]}, None, "failures"),
    ],
)
def test_it_refuses_what_has_no_short_period_or_no_end(monkeypatch, changes, mix, cause):
    monkeypatch.setattr(Interrupted, "_take_apart", lambda law: pytest.fail("that is slow"))
    assert cause in discrete.offer(uline.Line([replace(SAW, **changes)], mix=mix), 1e-9).refusal
