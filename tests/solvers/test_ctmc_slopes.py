"""The slopes from the continuous-time chain, against finite differences, other methods and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from methods import chain, ctmc, simulation
from plain_floor import small_lines
from scipy.optimize import minimize

from uline.errors import LimitError
from uline.model import Carousel, Erlang, Exponential, Line, Machine, Mixture, Separate, family
from uline.model.features import features_of
from uline.solvers.base import Request
from uline.solvers.ctmc import cost
from uline.solvers.ctmc.chain import Chain

TIGHT = Request(1e-10)
BENCH = Machine(0, Exponential(1), 0)
KEYS = [("processing",), ("operation", "changeover"), ("walk", "after")]


def table(slopes):
    return np.array([slopes.processing, slopes.operation, slopes.walk])


def means(line):
    return np.array([[time.mean for time in station] for station in line.stations]).T


def with_mean(line, kind, k, mean):
    """One time stretched in all its parts. One that is 0 becomes exponential."""
    machine, old = line.machines[k], means(line)[kind, k]

    def stretched(part):
        laws = {key: getattr(part, key, None) for key in KEYS[kind]}
        return replace(part, **{key: law.scaled(mean / old) for key, law in laws.items() if law is not None})

    if not old:
        machine = machine.with_times(**{KEYS[kind][0]: Exponential(mean)})
    else:
        products = {name: stretched(times) for name, times in machine.products.items()}
        failures = machine.scaled(mean / old).failures if kind == 0 else machine.failures
        periodic = list(map(stretched, machine.periodic))
        machine = replace(stretched(machine), products=products, periodic=periodic, failures=failures)
    return replace(line, machines=[*line.machines[:k], machine, *line.machines[k + 1 :]])


def difference(line, kind, k):
    """Of the second order, and from above."""
    old = means(line)[kind, k]
    step = 1e-4 * (old or 1)
    lines = line, with_mean(line, kind, k, old + step), with_mean(line, kind, k, old + 2 * step)
    return np.dot([-1.5, 2, -0.5], [ctmc.solve(each, Request(1e-13)).cycle_time for each in lines]) / step


def test_every_kind_of_line_against_finite_differences():
    lines, rng, zeros = small_lines(range(75), 200), np.random.default_rng(0), 0
    assert {feature for line in lines for feature in features_of(line)} == ctmc.accepts
    for line in lines:
        answer, slopes = ctmc.sensitivity(line, TIGHT)
        own = means(line)
        assert abs(np.sum(own * table(slopes)) - answer.cycle_time) <= answer.error + slopes.error * own.sum(), line
        assert slopes.error < 1e-6, line
        kind, k = rng.integers(3), rng.integers(len(line))
        if kind or line.machines[k].holds:
            zeros += not own[kind, k]
            assert table(slopes)[kind, k] == pytest.approx(difference(line, kind, k), abs=1e-5), (line, kind, k)
    assert zeros > 10


def test_one_worker_as_the_embedded_chain_has_it():
    line = Line([*family(3, 2).machines, Machine(Erlang(3, 9), 0, 0), BENCH], Carousel(1, [1.3]))
    (_, ours), (_, theirs) = (solver.sensitivity(line, TIGHT) for solver in (ctmc, chain))
    assert table(ours) == pytest.approx(table(theirs), abs=ours.error + theirs.error)
    assert ours.error < 1e-8


def test_times_of_0_that_tie_or_repeat_grow_as_constants():
    """Pieces go from hand to hand, through a zone that takes no time. So one cascade has many paths of one length."""
    line = Line([BENCH, Machine(0, 0, 0), Machine(0, 0, 0), BENCH], Separate([[1], [2, 3], [4]], 0, max_wip=[1, 0]))
    (_, ours), (_, theirs) = ctmc.sensitivity(line, TIGHT), simulation.sensitivity(line, Request(1e-3))
    for_a_delay = table(theirs) if theirs.if_longer is None else theirs.if_longer
    assert table(ours) == pytest.approx(for_a_delay, abs=2.5 * theirs.error)
    assert theirs.error < 0.01


def test_rounds_that_may_take_no_time():
    """With one machine, c = E S + E max(I, R). Where I and R are both 0, either holds the worker up if it grows."""
    sometimes = Mixture([0, Exponential(2)], [3, 1])
    assert table(ctmc.sensitivity(Line([Machine(0, sometimes, 0)]), TIGHT)[1]).ravel() == pytest.approx([1, 1, 1])
    assert table(ctmc.sensitivity(Line([Machine(0, 0, sometimes)]), TIGHT)[1]).ravel() == pytest.approx([0.75, 1, 1])
    with pytest.raises(LimitError, match="no time at all"):
        ctmc.sensitivity(Line([Machine(0, Mixture([0, Exponential(2)], [999, 1]), 0)]), TIGHT)


def test_a_cascade_through_many_mixtures_gets_room_for_its_links():
    """When the last bench ends, every blocked worker starts again: more outcomes than any stored block has links."""
    bench = Machine(0, Mixture([Exponential(mean) for mean in range(1, 6)], [1] * 5), 0)
    line = Line([bench] * 3, Separate([[1], [2], [3]], 0, max_wip=0))
    assert ctmc.sensitivity(line, TIGHT)[1].walk[1] == pytest.approx(difference(line, 2, 1), abs=1e-6)


@pytest.mark.parametrize("laps", [5, 20, 50, 1000])
def test_the_error_holds_when_the_laps_are_cut_short(laps):
    """Two benches of means a and b, with 0 to n pieces past the first: c = (bⁿ⁺¹ - aⁿ⁺¹) / (bⁿ - aⁿ)."""
    line = Line([Machine(0, Exponential(0.95), 0), BENCH], Separate([[1], [2]], 0, max_wip=30))
    size = Chain(line).size
    budget = cost.work_to_build(size) + cost.work_of_slopes(size, True) + 3 * laps * cost.work_per_lap(size)
    slopes = ctmc.sensitivity(line, Request(1e-10, budget))[1]

    def cycle_time(first, second):
        return (second**33 - first**33) / (second**32 - first**32)

    truth = np.imag([cycle_time(0.95 + 1e-20j, 1), cycle_time(0.95, 1 + 1e-20j)]) / 1e-20
    assert np.all(abs(slopes.operation - truth) <= slopes.error)
    assert laps < 100 or slopes.error < 1e-7


@pytest.mark.parametrize("line", [replace(family(5, 2), staffing=Carousel(2)), Line([BENCH] * 7, Carousel(7))])
@pytest.mark.parametrize("tol", [1e-4, 1e-10])
def test_slopes_take_less_work_than_three_solves(line, tol):
    answer, slopes = ctmc.sensitivity(line, Request(tol))
    assert answer.work < 3 * ctmc.solve(line, Request(tol)).work
    assert slopes.error < 100 * tol


def test_an_optimiser_finds_the_bowl_of_three_benches():
    def cycle_time(ends):
        shares = [ends[0], 3 - ends.sum(), ends[1]]
        line = Line([Machine(0, Exponential(mean), 0) for mean in shares], Separate([[1], [2], [3]], 0, max_wip=0))
        answer, slopes = ctmc.sensitivity(line, TIGHT)
        return answer.cycle_time, slopes.operation[[0, 2]] - slopes.operation[1]

    best = minimize(cycle_time, [1.2, 0.9], jac=True, method="SLSQP", tol=1e-12)
    assert [best.x[0], 3 - best.x.sum(), best.x[1]] == pytest.approx([1.0855, 0.8289, 1.0855], abs=1e-4)
