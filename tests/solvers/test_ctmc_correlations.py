"""The variance rate and the gaps' autocovariances from the continuous-time chain."""

from dataclasses import replace

import numpy as np
import pytest
from methods import ctmc
from plain_floor import PlainChain, small_lines

from uline.errors import LimitError
from uline.model import Carousel, Erlang, Exponential, Line, Machine, Mixture, Separate, family
from uline.model.features import features_of
from uline.model.machine import Periodic
from uline.solvers.base import Request
from uline.solvers.ctmc import chain, cost

TIGHT = Request(1e-10)
STOCK = Line([Machine(0, Erlang(2, 1), 0)] * 2, Separate([[1], [2]], 0, max_wip=30))


def assert_agrees(found, truth):
    slack, lags = 1e-11 * (truth.sd + truth.cycle_time) ** 2, len(found.autocovariances) - 1  # for the twin's rounding
    assert abs(found.variance_rate - truth.variance_rate) <= found.variance_rate_error + slack
    assert np.all(abs(found.autocovariances - truth.autocovariances(lags)) <= found.autocovariance_errors + slack)


def test_every_kind_of_line_against_the_twin():
    lines = small_lines(range(75), 200)
    assert {feature for line in lines for feature in features_of(line)} == ctmc.accepts
    for line in lines:
        truth = PlainChain(line)
        for tol in (1e-1, 1e-10):
            assert_agrees(found := ctmc.correlations(line, 7, Request(tol)), truth)
        assert found.variance_rate_error < 1e-6 * found.variance_rate, line
        assert found.autocovariance_errors.max() < 1e-6 * found.autocovariances[0], line


def test_one_machine_has_independent_gaps():
    """A gap is S + max(I, R). The greater of two exponentials is their minimum, and then the rest of one."""
    line = Line([Machine(Exponential(3), Erlang(4, 2), Exponential(6))])
    mean, mean_square = 3 + 6 - 2, 2 * (3**2 + 6**2 - 2**2)
    found = ctmc.correlations(line, 3, TIGHT)
    assert abs(found.variance_rate - (1 + mean_square - mean**2)) <= found.variance_rate_error < 1e-9
    assert found.autocovariances == pytest.approx([34, 0, 0, 0], abs=1e-10)


def test_periodic_work_leaves_a_pattern_that_never_dies_out():
    """The gaps are independent, with means of 1, 1 and 7, and variances of 1, 1 and 37."""
    line = Line([Machine(0, Exponential(1), 0, periodic=[Periodic(3, operation=Exponential(6))])])
    found = ctmc.correlations(line, 1024, TIGHT)
    assert found.variance_rate == pytest.approx(13, abs=found.variance_rate_error)
    assert found.autocovariances == pytest.approx(np.r_[21, np.resize([-4, -4, 8], 1024)], abs=1e-10)


def test_the_autocovariances_add_up_to_the_variance_rate_and_end_early(monkeypatch):
    laps, forward = [], chain.Chain.forward
    monkeypatch.setattr(chain.Chain, "forward", lambda *arguments: laps.append(1) or forward(*arguments))
    found = ctmc.correlations(replace(family(4, 2), staffing=Carousel(2)), 1024, TIGHT)
    assert len(found.autocovariances) == 1025 and len(laps) < 100
    total = found.autocovariances[0] + 2 * found.autocovariances[1:].sum()
    assert total == pytest.approx(found.variance_rate, rel=1e-9)


def test_rounds_that_may_take_no_time():
    sometimes = Mixture([0, Exponential(2)], [3, 1])
    found = ctmc.correlations(Line([Machine(0, sometimes, 0)]), 2, TIGHT)
    assert [found.variance_rate, *found.autocovariances] == pytest.approx([1.75, 1.75, 0, 0], abs=1e-11)


@pytest.mark.parametrize("laps", [5, 20, 50, 80, 1000])
def test_the_errors_hold_when_the_laps_are_cut_short(laps):
    size = chain.Chain(STOCK).size
    budget = cost.work_to_build(size) + 4 * laps * cost.work_per_lap(size)
    assert_agrees(found := ctmc.correlations(STOCK, 200, Request(1e-10, budget)), PlainChain(STOCK))
    assert (found.autocovariance_errors.max() < 1e-8) == (laps > 200)


def test_no_lags_need_no_law_and_too_many_gaps_are_refused():
    line = Line([Machine(0, Exponential(1), 0, periodic=[Periodic(30, operation=Exponential(6))])])
    found = ctmc.correlations(line, 0, Request(1e-10, budget=0))
    assert len(found.autocovariances) == 0 and found.variance_rate == pytest.approx(1 + 36 / 30)
    with pytest.raises(LimitError, match="30 gaps"):
        ctmc.correlations(line, 1, Request(1e-10, budget=0))
