"""The distribution of the time between two products."""

import math
import pickle

import numpy as np
import pytest
from cases import case
from methods import GAP, chain, sparse

from uline.model import Empirical, Erlang, Exponential, Line, Lognormal, Machine, Uniform
from uline.solvers.base import Request

WITH_GAP = Request(1e-10, budget=0.3, figures=GAP)


def simulated_gaps(line, count=100_000):
    """The tenth gap of many independent runs."""
    rng, now, ready = np.random.default_rng(0), np.zeros(count), np.zeros((len(line), count))
    for _ in range(10):
        began = now
        for k, (processing, operation, _) in enumerate(line.stations):
            now = np.maximum(now + line.stations[k - 1].walk.sample(count, rng), ready[k]) + operation.sample(
                count, rng
            )
            ready[k] = now + processing.sample(count, rng)
    return now - began


@pytest.mark.parametrize("solver", [chain, sparse])
@pytest.mark.parametrize(
    ("walk", "worst"), [(3, 1e-6), (Exponential(3), 1e-6), (Lognormal(3, cv=0.5), 1e-6), (Uniform(2, 5), 2e-3)]
)
def test_one_machine_has_the_gap_of_the_longer_of_processing_and_walk(solver, walk, worst):
    line = Line([Machine(Erlang(2, 4), 1.5, walk)])
    (processing, _, walk), times = line.stations[0], np.r_[np.linspace(0, 60, 1201), 4.5 - 1e-9, 4.5 + 1e-9, 1e6]
    gap = pickle.loads(pickle.dumps(solver.solve(line, WITH_GAP).gap))
    assert np.abs(gap.cdf(times) - processing.cdf(times - 1.5) * walk.cdf(times - 1.5)).max() <= gap.error < worst


def test_every_atom_of_measured_times_is_taken_apart():
    processing, walk = Exponential(4), Empirical([1, 2.5, 6], [3, 2, 1])
    gap = chain.solve(Line([Machine(processing, Empirical([0.1, 0.2]), walk)]), WITH_GAP).gap
    times = np.round(np.arange(0, 20, 0.05), 2)
    exact = np.mean([processing.cdf(times - s) * walk.cdf(times - s + 1e-9) for s in (0.1, 0.2)], axis=0)
    assert np.abs(gap.cdf(times) - exact).max() <= gap.error < 2e-3
    assert gap.cdf(2.7) - gap.cdf(2.7 - 1e-9) == pytest.approx((1 - math.exp(-2.5 / 4)) / 6, abs=1e-8)


@pytest.mark.parametrize("solver", [chain, sparse])
@pytest.mark.parametrize(
    ("machine", "takt", "chance"),
    [
        (Machine(0, 0.1, 0.2), 0.3, 1),
        (Machine(0, Empirical([0.1, 0.7]), Empirical([0.2, 0.4])), 0.3, 1 / 4),
        (Machine(Exponential(0.2), 0.1, 0.2), 0.3, 1 - math.exp(-1)),
        (Machine(Exponential(0.2), 1000.1, 0.2), 1000.3, 1 - math.exp(-1)),
    ],
)
def test_a_gap_that_is_the_takt_but_for_rounding_is_within_it(solver, machine, takt, chance):
    gap = solver.solve(Line([machine]), WITH_GAP).gap
    assert gap.atoms.nodes[0] > takt  # as rounded
    assert gap.cdf([takt * (1 - 1e-10), takt]) == pytest.approx([0, chance], abs=1e-9)


def test_a_distribution_too_rough_to_use_is_left_out():
    rough = chain.solve(
        Line([Machine(Erlang(2, 4), 0, Empirical([1, 3, 9]))]), Request(1e-10, budget=1e-9, figures=GAP)
    )
    assert (rough.gap, rough.shortfall) == (None, None)
    assert rough.cycle_time_sd > 0


def test_a_line_without_processing_has_the_gap_of_its_manual_times():
    found = chain.solve(Line([Machine(0, Erlang(2, 4), 1), Machine(0, Exponential(2), 0)]), WITH_GAP)
    times = np.linspace(0, 40, 81)
    assert np.abs(found.gap.sf(times) - Erlang(3, 6).sf(times - 1)).max() <= found.gap.error < 1e-6
    assert found.cycle_time_sd == pytest.approx(Erlang(3, 6).sd)


@pytest.mark.parametrize(
    "line",
    [
        *(case(name)["line"] for name in ("constant-worker-3", "unequal-4", "bounded-worker-3", "F(8,1)")),
        Line([Machine(Exponential(mean), 1, Empirical([0.5, 1])) for mean in (2, 3, 4, 5, 6, 7)]),
    ],
)
def test_the_gap_has_the_moments_of_the_solution_and_the_law_of_a_simulation(line):
    found, gaps = chain.solve(line, WITH_GAP), simulated_gaps(line)
    times = np.quantile(gaps, [0.001, 0.05, 0.3, 0.5, 0.8, 0.99]) * (1 + 1e-9)
    assert found.gap.cdf(times) == pytest.approx((gaps[:, None] <= times).mean(axis=0), abs=0.006)  # 4 sd
    middles = np.arange(0.025, 6 * found.cycle_time, 0.05)  # the atoms lie halfway between these
    assert 0.05 * found.gap.sf(middles).sum() == pytest.approx(found.cycle_time, rel=1e-4)
    assert found.cycle_time_sd == pytest.approx(gaps.std(), rel=0.015)
