"""Unequal workers, barred machines and consecutive zones, against trying every plan and every assignment."""

import json
import math
import pickle
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from plans import consecutive_plans, nested_plans

import uline
from uline import Carousel, Exponential, Gamma, InputError, Layout, LimitError, Line, Machine, Mix, Periodic, Separate
from uline.studies.allocation import unequal
from uline.studies.allocation.cell import WorkCell

U = Layout(shape="U", spacing=1, width=1, speed=1)
KINDS = ("nested", "consecutive")


def skills(line, workers):
    """The factor and the bars of all who may take part."""
    added = max(workers - line.workers, 0)
    return [*zip(line.factors, line.bars, strict=True), *[(1.0, frozenset())] * added]


def every_plan(line, kind, workers):
    """Zones from the entrance on, with their time factors."""
    plans = nested_plans(tuple(range(len(line)))) if kind == "nested" else consecutive_plans(len(line))
    return sorted(
        {
            (zones, tuple(factor for factor, _ in team))
            for zones in (tuple(sorted(plan)) for plan in plans if len(plan) == workers)
            for team in permutations(skills(line, workers), workers)
            if all(barred.isdisjoint(zone) for zone, (_, barred) in zip(zones, team, strict=True))
        }
    )


def staffed(line, zones, factors, max_wip=None):
    numbered = [[machine + 1 for machine in zone] for zone in zones]
    return replace(line, staffing=Separate(numbered, int(max_wip != 0), time_factor=factors, max_wip=max_wip))


def at_means(line, zones, factors):
    """The cycle time with constant times, and the longest tour."""
    tours, machines = [], []
    for zone, factor in zip(zones, factors, strict=True):
        legs = [line.walk(a, b).mean for a, b in zip(zone, zone[1:] + zone[:1], strict=True)]
        here = [line.machines[place] for place in zone]
        tours.append(factor * (sum(legs) + sum(each.operation.mean + each.after.mean for each in here)))
        machines += [(each.processing.mean + factor * each.operation.mean) / each.count for each in here]
    return round(max(*tours, *machines), 9), round(max(tours), 9)


def random_crew(rng, size, most):
    workers = int(rng.integers(1, most + 1))
    bars = [(np.flatnonzero(rng.random(size) < 0.2) + 1).tolist() for _ in range(workers)]
    factors = rng.choice([0.7, 0.9, 1, 1, 1.25, 1.6], workers).tolist()
    return Carousel(workers, factors, bars if rng.random() < 0.6 else None)


def constant_line(seed):
    rng = np.random.default_rng(seed)
    size = 2 + seed % 5
    walks = rng.integers(0, 4, (size, size)) * (1 - np.eye(size))
    machines = [
        Machine(run, operation, after=after, count=1 + (run > 11), holds=run > 0)
        for run, operation, after in rng.integers([0, 1, 0], [14, 9, 3], (size, 3)).tolist()
    ]
    return Line(machines, random_crew(rng, size, 4), Layout(walk_times=walks.tolist()))


def check_the_crew_follows(line, found):
    """Each zone has its worker's own factor and bars, and nobody works twice."""
    everyone = skills(line, found.workers)
    assert list(zip(found.line.factors, found.line.bars, strict=True)) == [everyone[one - 1] for one in found.crew]
    assert len(set(found.crew)) == found.workers


@pytest.mark.long
@pytest.mark.parametrize("seed", range(45))
def test_with_constant_times_every_answer_is_that_of_brute_force(seed):
    line, best = constant_line(seed), {kind: {} for kind in KINDS}
    for kind in KINDS:
        for workers in range(1, len(line) + (kind == "consecutive")):
            if not (plans := every_plan(line, kind, workers)):
                with pytest.raises(InputError, match="cannot_run"):
                    uline.allocate(line, workers=workers, zones=kind)
                continue
            cycle_time, longest = min(at_means(line, *plan) for plan in plans)
            found, best[kind][workers] = uline.allocate(line, workers=workers, zones=kind), cycle_time
            assert (found.cycle_time, max(found.tours)) == pytest.approx((cycle_time, longest), abs=1e-8)
            assert uline.solve(found.line).cycle_time == pytest.approx(cycle_time) and found.optimality == "proven"
            check_the_crew_follows(line, found)

    open_kinds = [kind for kind in KINDS if min(best[kind], default=math.inf) <= line.workers]
    if not open_kinds:
        with pytest.raises(InputError, match="cannot_run"):
            uline.allocate(line)
        return
    assert uline.allocate(line).cycle_time == pytest.approx(min(best[open_kinds[0]].values()))
    for takt in {time * share for times in best.values() for time in times.values() for share in (1, 0.999)}:
        fewest = {kind: min((j for j, time in best[kind].items() if time <= takt), default=None) for kind in KINDS}
        if not any(fewest.values()):
            with pytest.raises(LimitError, match="too slow") as caught:
                uline.allocate(line, takt)
            assert caught.value.result.meets_takt is False
            continue
        found = uline.allocate(line, takt)
        assert found.workers == (fewest[open_kinds[0]] or fewest["consecutive"] or fewest["nested"])
        assert found.meets_takt and found.optimality == "proven"
        if open_kinds[0] == "nested":
            does_better = (fewest["consecutive"] or math.inf) < (fewest["nested"] or math.inf)
            assert (found.consecutive and found.consecutive.workers) == (fewest["consecutive"] if does_better else None)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [3, 4, 9, 14, 19, 24])
def test_the_programme_lists_every_plan_within_a_limit_once(seed, kind):
    line = constant_line(seed)
    cell = WorkCell(line, 0)
    programme = unequal.CrewProgramme(cell.times, cell.crew, kind == "nested")
    for workers in range(line.workers, len(line)):  # where all take part
        paces = {plan: at_means(line, *plan)[0] for plan in every_plan(line, kind, workers)}
        limit = 1.4 * min(paces.values(), default=10)
        plans, complete = programme.plans(workers, limit, 10_000)
        listed = {tuple(zip(*sorted(cell.posts(plan)), strict=True)) for plan in plans}
        assert complete and listed == {plan for plan, pace in paces.items() if pace <= limit + 1e-9}
        assert len(
            {frozenset(zip(plan.zones, map(cell.crew.__getitem__, plan.team), strict=True)) for plan in plans}
        ) == len(plans)


def varying_line(seed):
    """Exponential times; or a sequence with changeovers, periodic work and scrap. Both are solved exactly."""
    rng = np.random.default_rng(seed)
    if seed % 2:
        times = rng.integers([0, 2, 0, 1], [14, 9, 20, 12], (5, 4)).tolist()
        machines = [Machine(a, b, products={"B": {"processing": c, "operation": d}}) for a, b, c, d in times]
        machines[1] = replace(machines[1], changeover=2, periodic=[Periodic(2, after=5)], scrap=0.02)
        line = Line(machines, layout=U, mix=Mix(["A", "A", "B"]))
    else:
        times = rng.integers([0, 2], [2, 9], (4, 2)).tolist()
        machines = [Machine(run and Exponential(4), Exponential(operation)) for run, operation in times]
        line = Line(machines, layout=Layout(walk_times=np.zeros((4, 4))))
    bars = [[], [int(rng.integers(1, 5))], []]
    return replace(line, staffing=Carousel(3, rng.choice([0.8, 1, 1.2, 1.5], 3).tolist(), bars))


def true_times(line, kind, workers, max_wip=None, tol=None):
    plans = every_plan(line, kind, workers)
    return [uline.solve(staffed(line, *plan, max_wip), tol=tol).cycle_time for plan in plans]


@pytest.mark.parametrize("seed", range(6))
def test_the_true_cycle_time_chooses_zones_and_workers(seed):
    line = varying_line(seed)
    for workers in (2, 3):
        found = uline.allocate(line, workers=workers)
        assert found.cycle_time == pytest.approx(min(true_times(line, "nested", workers)), rel=1e-7)
        assert found.optimality == "proven"
        check_the_crew_follows(line, found)


@pytest.mark.parametrize("seed", range(6))
def test_consecutive_zones_get_the_least_max_wip_with_which_any_meet_takt(seed):
    line = varying_line(seed)
    best = [min(true_times(line, "consecutive", 2, places)) for places in range(3)]
    for places, cycle_time in enumerate(best):
        if places == 0 or cycle_time < 0.999 * best[places - 1]:
            takt = 1.0005 * cycle_time / line.good_share
            found = uline.allocate(line, takt, zones="consecutive")
            assert (found.workers, found.max_wip, found.optimality) == (2, places, "proven")
            assert found.cycle_time == pytest.approx(cycle_time, rel=1e-7) == uline.solve(found.line).cycle_time


def test_with_breakdowns_and_any_law_no_plan_is_better_in_simulation():
    means = [(6, 4), (12, 3), (0, 7), (9, 5)]
    machines = [Machine(run, Gamma(operation, cv=0.6)) for run, operation in means]
    machines[1] = replace(machines[1], failures=uline.Failures(200, Exponential(20)))
    line = Line(machines, Carousel(2, [1.4, 0.9], [[], []]), replace(U, cv=0.2))
    found, tol = uline.allocate(line, workers=2), 4e-3
    assert found.optimality == "statistical"
    assert found.cycle_time == pytest.approx(min(true_times(line, "nested", 2, tol=tol)), rel=2.5 * tol)


def test_stock_that_no_hand_over_has_room_for_is_not_offered():
    """Two stations that tie gain 1 / (max_wip + 2) from their places, so takt takes several hundred."""
    line = Line([Machine(0, Exponential(10))] * 2, layout=Layout(walk_times=np.zeros((2, 2))))
    assert uline.allocate(line, 10 * (1 + 1 / 7.5)).max_wip == 6
    with pytest.raises(LimitError, match="up to 100 places"):
        uline.allocate(line, 10.02)


def test_consecutive_zones_are_the_answer_where_no_nested_ones_meet_takt():
    line = Line([Machine(0, operation, 1) for operation in (22, 15, 13, 16, 14, 22, 10, 15, 18, 12)], takt=39)
    found = uline.allocate(line, width=5)
    assert (found.workers, found.max_wip, found.meets_takt) == (5, 0, True)  # 157 of handwork is too much for four
    assert uline.solve(found.line).cycle_time == found.cycle_time == found.consecutive.cycle_time == 39
    assert pickle.loads(pickle.dumps(found)) == found and "max_wip 0" in repr(found)
    five = uline.allocate(line, workers=5, width=5)
    assert (five.meets_takt, five.max_wip, five.consecutive.staffing) == (False, None, found.staffing)


def test_a_refusal_blames_only_what_consecutive_zones_cannot_mend():
    machines = [Machine(0, 20, name="In"), Machine(0, 45, name="Weld"), *[Machine(0, 9)] * 2, Machine(0, 20)]
    with pytest.raises(LimitError) as caught:
        uline.allocate(Line(machines, layout=U), takt=30)
    assert "(Weld) takes 45" in str(caught.value) and "(In" not in str(caught.value)
    assert caught.value.result.zones == ((1,), (2,), (3, 4), (5,))


def test_fewer_workers_are_the_best_of_the_crew_and_more_are_added():
    line = Line([Machine(0, 10)] * 8, Carousel(3, [1.5, 1.1, 0.9], [[], [], ["M8"]]), U)
    two, four = uline.allocate(line, workers=2), uline.allocate(line, workers=4)
    assert two.crew == (2, 3) and two.notes == ("Of the crew of 3, worker 1 is not needed.",)
    assert sorted(four.crew) == [1, 2, 3, 4] and "worker 4 is added, with a time factor of 1" in four.notes[0]
    assert json.loads(json.dumps(two.to_dict()))["staffing"]["cannot_run"] == [[], ["M8"]]


@pytest.mark.parametrize(
    ("bars", "arguments", "words"),
    [
        ([[2], ["M2", 3]], {}, "bars everyone from M2"),
        ([[2], [2]], {"workers": 2}, "bars everyone from M2"),
        ([[], [1, 2, 3, 4]], {"workers": 2}, "worker 2 may run no machine.*workers=1"),
        ([[1], [2]], {"workers": 1}, "nobody may run every machine.*workers=2"),
        ([[1], [4]], {"zones": "nested"}, "nobody may run both M1 and M4.*leave out zones="),
        ([[1, 3], [2, 4]], {"takt": 99}, r"however the line is cut.*worker 2: not M2, M4"),
    ],
)
def test_an_impossible_crew_is_refused_with_the_cause(bars, arguments, words):
    with pytest.raises(InputError, match=words):
        uline.allocate(Line([Machine(0, 10)] * 4, Carousel(2, cannot_run=bars), U), **arguments)


@pytest.mark.parametrize(
    ("bars", "words"),
    [
        ([[1]], "for each worker"),
        (["Lathe", "M2"], "for each worker"),
        ([[], [0]], "whole number"),
        ([[], [True]], "must be a number"),
        ([[], [3]], "only 2"),
        ([[], ["lathe"]], 'Did you mean "Lathe"'),
    ],
)
def test_bad_bars(bars, words):
    with pytest.raises(InputError, match=words):
        Line([Machine(0, 1, 1, name="Lathe"), Machine(0, 1, 1)], Separate([[1], [2]], cannot_run=bars))


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize("staffing", [Carousel(2), Separate([[1], [2]])])
def test_bars_are_saved_as_written(tmp_path, suffix, staffing):
    machines = [Machine(0, 1, 1, name="2"), Machine(0, 1, 1)]
    line = Line(machines, replace(staffing, cannot_run=[["2", 2], []]))
    uline.save(line, tmp_path / f"cell.{suffix}")
    assert uline.load(tmp_path / f"cell.{suffix}") == line and line.bars == ({0, 1}, set())


def large_line(workers, size):
    rng = np.random.default_rng(0)
    machines = [Machine(*times) for times in rng.uniform((5, 2), (20, 12), (size, 2)).round(1)]
    return Line(machines, Carousel(workers, np.linspace(0.8, 1.35, workers).tolist()), U)


def test_twelve_who_all_differ_on_forty_machines():
    line = large_line(12, 40)
    found = uline.allocate(line, workers=12)
    assert found.optimality == "proven" and uline.solve(found.line).cycle_time == pytest.approx(found.cycle_time)


def test_a_search_that_drops_plans_claims_no_proof(monkeypatch):
    line = large_line(7, 24)
    truth = uline.allocate(line, workers=7)
    monkeypatch.setattr(unequal, "_NARROW", 1)
    monkeypatch.setattr(unequal, "_WIDE", 1)
    found = uline.allocate(line, workers=7)
    assert (truth.optimality, found.optimality) == ("proven", "not proven")
    assert truth.cycle_time <= found.cycle_time == pytest.approx(uline.solve(found.line).cycle_time)


def test_too_many_who_differ_are_refused_with_the_limit():
    with pytest.raises(LimitError, match="up to 62 workers"):
        uline.allocate(large_line(63, 70), workers=63)
