"""The chain's means against those of a plain twin."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from methods import SD, ctmc
from plain_floor import PlainChain, floor_line, is_small
from staffed import staffed_line

from uline.model import Carousel, Erlang, Exponential, Line, Machine, Mixture, Separate, Sum
from uline.model.features import FEATURES, features_of
from uline.model.laws import Interrupted
from uline.model.machine import Failures, Periodic
from uline.model.mix import Mix
from uline.solvers.base import Figure, Request
from uline.solvers.ctmc.size import expected_size

ALWAYS = {Figure.CYCLE_TIME, Figure.WAIT_CAUSES, Figure.LEAD_TIME, Figure.SD}  # if the line has them, and SD is asked


def assert_agrees(line, tols=(1e-1, 1e-4, 1e-10), reach=1e-10):
    """Every figure is within its own error at each tolerance, and the last is reached."""
    truth, given = PlainChain(line), ctmc.provides_for(line)
    slack = 2e-12 * truth.cycle_time  # for the twin's own rounding
    for tol in tols:
        answer = ctmc.solve(line, Request(tol, figures=SD))
        causes, errors = np.array(answer.wait_causes), np.array(answer.wait_errors)
        assert set(filter(answer.holds, Figure)) == ALWAYS & set(given), line
        assert abs(answer.cycle_time - truth.cycle_time) <= answer.error + slack, line
        assert causes.shape[1] == (4 if line.ceilings else 3)
        assert np.all(abs(causes - truth.causes[:, : causes.shape[1]]) <= errors[:, None] + slack), line
        assert np.all(abs(answer.mean_waits - truth.causes.sum(axis=1)) <= errors + slack), line
        if Figure.LEAD_TIME in given:
            assert abs(answer.lead_time - truth.lead_time) <= answer.lead_time_error + 10 * slack, line
        if Figure.SD in given:
            assert abs(answer.cycle_time_sd - truth.sd) <= answer.sd_error + 10 * slack, line
    assert answer.error <= reach * truth.cycle_time, line
    assert (answer.lead_time_error or 0) <= 1e-5 * truth.cycle_time, line
    assert (answer.sd_error or 0) <= 1e-6 * truth.sd, line
    return answer


def test_plain_lines_under_every_staffing():
    def has_slow_zeros(line):  # rounds that take no time, again and again, which the twin would follow for ever
        return line.stations[0].operation.cdf(0) > 0

    lines = [line for line in map(staffed_line, range(150)) if is_small(line, 400) and not has_slow_zeros(line)]
    assert len({(type(line.staffing), line.is_synchronised, line.workers > 1) for line in lines}) == 5
    for line in lines:
        assert_agrees(line, tols=[1e-10])


@pytest.mark.long
def test_lines_that_mix_all_features():
    lines = [line for line in map(floor_line, range(160)) if is_small(line, 900)]
    pairs = {(one, other) for line in lines for one, other in product(features_of(line), repeat=2)}
    with_cycles = {feature for line in lines if expected_size(line).width for feature in features_of(line)}
    assert with_cycles == {one for one, _ in pairs} == ctmc.accepts
    assert len(pairs) > len(FEATURES) ** 2 / 3
    for line in lines:
        assert_agrees(line, reach=1e-9)


def failing(machines, failures, staffing, run=Erlang(3, 40)):  # noqa: B008
    return Line(
        [Machine(run.scaled(1 - k / 10), Exponential(12), 0, failures=failures) for k in range(machines)], staffing
    )


@pytest.mark.parametrize(
    "staffing", [None, Carousel(2), Separate([[1], [2]], 1, max_wip=3)], ids=["one", "two", "zones"]
)
@pytest.mark.parametrize(
    ("failures", "reach"),
    [
        (Failures(28_800, Erlang(2, 600)), 1e-10),
        (Failures(10, Erlang(2, 3)), 1e-10),
        (Failures(0.1, Erlang(2, 0.05)), 1e-9),
    ],
    ids=["rare", "frequent", "hundreds a run"],
)
def test_failures_of_any_frequency_take_few_laps(failures, reach, staffing):
    answer = assert_agrees(failing(2, failures, staffing), reach=reach)
    assert answer.counts["laps"] < 150


def test_breakdowns_within_sums_mixtures_and_repairs():
    broken = Interrupted(Erlang(2, 3), 4, Mixture([0, Exponential(1), Exponential(9)], [1, 2, 1]))
    nested = Interrupted(Exponential(2), 3, Interrupted(Exponential(1), 2, Exponential(0.5)))
    machines = [Machine(Mixture([0, broken, Exponential(2)], [1, 2, 3]), nested, 0), Machine(0, Exponential(1), 0)]
    assert_agrees(Line(machines))
    assert_agrees(Line([replace(machines[1], walk=Sum([Mixture([0, nested], [1, 1]), Exponential(1)]))], Carousel(2)))


@pytest.mark.parametrize("slower", [1, 1.02, 1.5])
def test_a_large_stock_that_settles_slowly(slower):
    machines = [Machine(0, Erlang(2, 1), 0), Machine(0, Erlang(2, slower), 0)]
    assert_agrees(Line(machines, Separate([[1], [2]], 0, max_wip=30)), tols=(1e-1, 1e-2, 1e-4, 1e-9), reach=1e-9)


def test_a_period_of_some_dozen_pieces():
    lathe = Machine(Exponential(5), Exponential(1), 0, periodic=[Periodic(12, operation=Erlang(2, 9))])
    press = Machine(Exponential(4), Exponential(2), 0, changeover=Exponential(6), products={"B": {"processing": 0}})
    line = Line([lathe, press], Separate([[1], [2]], 1, max_wip=2), mix=Mix(list("AAAAAABBB")))
    assert_agrees(line, tols=[1e-10])
