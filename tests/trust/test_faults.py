"""Small lines that are hard in one way each: an atom beside a roundoff, a tie, a lattice that would fill the memory."""

import tracemalloc

import numpy as np
import pytest
from methods import lowrank

import uline
from uline import Empirical, Gamma, Line, Machine
from uline.runtime import memory
from uline.solvers.base import Request

TIED = Machine(Gamma(10, cv=0.001), 1, 1)


@pytest.mark.parametrize("method", ["auto", "discrete", "lowrank", "simulation"])
def test_an_atom_of_a_wait_is_not_split_by_rounding(method):
    result = uline.solve(Line([Machine(Empirical([0.02, 0.07]), 0.06, 0.01)], takt=0.08), method)
    wait = result.waits[0]  # 0.07 - 0.01 is above 0.06 in floating point
    assert wait.cdf(0.06) == pytest.approx(1, abs=1e-12)
    assert wait.cdf([0.01, 0.0599]) == pytest.approx(0.5, abs=2.5 * wait.error + 1e-12)
    assert wait.ppf(0.9) == pytest.approx(0.06, abs=1e-13 if method != "simulation" else 1e-9)
    assert result.takt_probability == pytest.approx(0.5, abs=2.5 * result.gap.error + 1e-12)


@pytest.mark.long
@pytest.mark.parametrize("machines", [2, 3])
def test_tied_narrow_machines_stay_within_the_memory_that_was_asked_for(monkeypatch, machines):
    asked = []
    monkeypatch.setattr(memory, "fits", lambda size: asked.append(size) or True)
    tracemalloc.start()
    try:
        answer = lowrank.solve(Line([TIED] * machines), Request(1e-10, budget=10 if machines == 2 else 2))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < min(max(asked), 6e8)
    assert abs(answer.cycle_time - 11) <= answer.error + 1e-4  # the mean of the greater of two runs is 0.006 more


@pytest.mark.parametrize("method", ["lowrank", "simulation"])
def test_waits_that_a_tie_leaves_unsettled_are_said_to_be(method):
    """The first machine is waited for until a walk is long, about once in a thousand million laps."""
    line = Line([Machine(16, 5, Empirical([2, 300], [1e9, 1])), Machine(16, 5, 1)])
    result, truth = uline.solve(line, method, 1e-3), uline.solve(line, "discrete")
    assert [machine.mean_wait for machine in truth.machines] == pytest.approx([0, 8], abs=1e-5)
    misses = [abs(one.mean_wait - true.mean_wait) for one, true in zip(result.machines, truth.machines, strict=True)]
    assert np.all(np.less_equal(misses, [machine.wait_error + 1e-5 for machine in result.machines]))
    assert max(misses) < 1 or any("tie as bottleneck" in note for note in result.notes)


def test_a_figure_that_lowrank_leaves_rough_comes_from_another_method():
    line = Line([Machine(40, 4, Empirical([1, 3])), Machine(5, 3, 1), Machine(40, 4, 1)])  # they tie for good
    result = uline.solve(line, "lowrank", 1e-4)
    assert lowrank.solve(line, Request(1e-4)).waits[0].error > 0.5
    assert result.waits[0].accuracy == "bounded" and result.waits[0].mean() == pytest.approx(28)
    assert any("They are by discrete" in note for note in result.notes)
