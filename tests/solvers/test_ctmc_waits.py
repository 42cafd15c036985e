"""The waits' distributions from the continuous-time chain, against a plain twin and closed forms."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from methods import chain, ctmc
from plain_floor import PlainChain, small_lines
from scipy import special

import uline
from uline.model import Carousel, Erlang, Exponential, Line, Machine, Mixture, Separate, family
from uline.model.features import features_of
from uline.solvers.base import Figure, Request
from uline.solvers.ctmc import passage
from uline.solvers.ctmc.passage import SquaredWait, UniformizedWait

WANTED = Request(1e-10, figures={Figure.WAITS})
BENCH = Machine(0, Exponential(1), 0)


@pytest.fixture(params=[SquaredWait, UniformizedWait], ids=["squared", "uniformized"])
def form(request, monkeypatch):
    monkeypatch.setattr(passage, "_FEW_STATES", 400 if request.param is SquaredWait else 0)
    return request.param


def test_every_kind_of_line_against_the_twin(monkeypatch):
    lines = small_lines(range(75), 120)
    assert {feature for line in lines for feature in features_of(line)} == ctmc.accepts
    for number, line in enumerate(lines):
        monkeypatch.setattr(passage, "_FEW_STATES", 0 if number % 3 == 0 else 48)
        answer, k = ctmc.solve(line, WANTED), number % len(line)
        wait, truth, scale = answer.waits[k], PlainChain(line, k).wait(), answer.cycle_time
        assert wait.error < 1e-8, line
        assert [each.mean() for each in answer.waits] == pytest.approx(answer.mean_waits, abs=answer.wait_errors[0])
        assert wait.var() == pytest.approx(truth.moment(2) - truth.moment(1) ** 2, rel=1e-8, abs=1e-11), line
        for time in (0, 0.3 * scale, 2 * scale):
            assert abs(wait.sf(time) - truth.sf(time)) <= wait.error + 1e-13, line
        if wait.sf(0) > 1e-6:
            assert truth.sf(float(wait.ppf(1 - 2**-40))) == pytest.approx(2**-40, rel=1e-6, abs=0), line


def test_a_wait_at_a_machine_and_then_at_a_full_hand_over_is_one_sum(form):
    machine = Machine(Erlang(2, 3), Erlang(2, 1), Exponential(0.5))
    line = Line([machine, machine, BENCH], Separate([[1], [2], [3]], wip=0, max_wip=0))
    answer, truth = ctmc.solve(line, WANTED), PlainChain(line, 1).wait()
    assert min(np.array(answer.wait_causes[1])[[0, 1, 3]]) > 0.01 and type(answer.waits[1]) is form
    times = [0, 1, 5, 60]
    assert answer.waits[1].sf(times) == pytest.approx(list(map(truth.sf, times)), rel=1e-9, abs=0)


def test_the_far_tail_of_a_cyclic_queue(form):
    """One who arrives finds the others as in the queue of one worker less, and so all ways equally likely."""
    stations, workers = 4, 6
    wait = ctmc.solve(Line([BENCH] * stations, Carousel(workers)), WANTED).waits[2]
    ways = np.array([math.comb(workers - 1 - ahead + stations - 2, stations - 2) for ahead in range(workers)])
    times = np.array([0, 1, 10, 38, 45])
    tails = special.gammaincc(np.arange(1, workers), times[:, None]) @ ways[1:] / ways.sum()
    assert type(wait) is form and tails[-1] < 1e-15
    assert wait.sf(times) == pytest.approx(tails, rel=1e-9, abs=0)


@pytest.mark.parametrize("chance", [1e-2, 1e-13])
def test_a_rare_long_jam_keeps_its_digits(chance):
    """Two machines, so that a jam is under way when a round ends. One that outlasts all else is simply waited for."""
    jamming = Machine(Mixture([Erlang(2, 1), Exponential(1e6)], [1 - chance, chance]), Exponential(1), 0)
    wait = ctmc.solve(Line([jamming, BENCH]), WANTED).waits[0]
    times = np.array([1e3, 1e6, 1e7])
    assert wait.sf(times) == pytest.approx(chance * np.exp(-times / 1e6) / (1 + 1e-6), rel=1e-8, abs=0)


def test_one_worker_as_the_embedded_chain_has_it():
    ours, theirs = (solver.solve(family(4, 3), WANTED).waits for solver in (ctmc, chain))
    for one, other in zip(ours, theirs, strict=True):
        assert one.sf([0, 2, 50]) == pytest.approx(other.sf([0, 2, 50]), rel=1e-7, abs=0)
        assert one.std() == pytest.approx(other.std(), rel=1e-8)


def test_the_error_holds_when_the_laps_are_cut_short():
    line = Line([Machine(0, Erlang(2, 1), 0)] * 2, Separate([[1], [2]], 0, max_wip=30))
    truth, errors = PlainChain(line, 1).wait(), []
    for budget in (0.008, 0.012, 0.02, 0.1):
        if waits := ctmc.solve(line, replace(WANTED, tol=1e-2, budget=budget)).waits:
            errors.append(waits[1].error)
            assert abs(waits[1].sf(0) - truth.sf(0)) <= errors[-1] + 1e-13
    assert max(errors) > 1e-3 and min(errors) < 1e-8


def test_they_are_left_out_unless_asked_for_and_within_the_budget():
    line = replace(family(4, 2), staffing=Carousel(2))
    plain, whole = ctmc.solve(line, Request(1e-10)), ctmc.solve(line, WANTED)
    assert plain.waits is None and replace(whole, waits=None, work=plain.work) == plain
    short = ctmc.solve(line, replace(WANTED, budget=(plain.work + whole.work) / 2))
    assert short.waits is None and short.cycle_time == plain.cycle_time and short.work < whole.work


def test_simulation_supplies_a_wait_that_is_both_large_and_stiff():
    jamming = Machine(Mixture([Erlang(500, 5), Exponential(500)], [999, 1]), Exponential(1), 0)
    result = uline.solve(Line([jamming], Carousel(2)), method="ctmc")
    assert result.waits[0].accuracy == "statistical"


def test_a_result_has_them_and_they_stay_small(form):
    result = uline.solve(replace(family(4, 2), staffing=Separate([[1, 4], [2, 3]])))
    wait = result.waits[1]
    before, median = len(pickle.dumps(wait)), wait.ppf(0.8)
    assert (result.method, type(wait), result.notes) == ("ctmc", form, ())
    assert len(pickle.dumps(wait)) == before < 20_000
    assert pickle.loads(pickle.dumps(wait)).sf(median) == pytest.approx(0.2, rel=1e-10)
