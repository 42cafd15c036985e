"""Very small, very large and very sharp lines get a right answer or a clear refusal."""

from dataclasses import replace

import pytest
from cases import allowance, case
from command import run, run_json, written
from methods import simulation

import uline
from uline.solvers.base import Request


@pytest.mark.long
@pytest.mark.parametrize("factor", [1e-9, 1e12])
@pytest.mark.parametrize("method", ["chain", "sparse", "lowrank", "ctmc", "simulation"])
def test_the_unit_of_time_does_not_matter(tmp_path, method, factor):
    entry = case("F(4,3)")
    path = written(tmp_path, replace(entry["line"], takt=7, shift=700).scaled(factor))
    answer = run_json("solve", path, "--method", method)
    slack = (2.5 if method == "simulation" else 1) * answer["error"] / factor + 1e-10
    assert answer["cycle_time"] / factor == pytest.approx(entry["cycle_time"], abs=slack)
    assert answer["bounds"]["upper"] / factor == pytest.approx(entry["bounds"]["upper"], rel=1e-8)
    assert answer["cycle_time_sd"] / factor == pytest.approx(entry["cycle_time_sd"], rel=0.02)


def test_times_of_very_different_sizes_in_one_line():
    line = uline.Line(
        [uline.Machine(uline.Exponential(1e12), 1e-9, 0), uline.Machine(uline.Exponential(1e-9), 1e-9, 1e-9)]
    )
    result = uline.solve(line, tol=1e-3)
    assert result.cycle_time == pytest.approx(1e12, abs=allowance(result) + 1e-3)


def test_a_billion_phases(tmp_path):
    """The processing time is all but normal, so the wait is its sd over √(2π)."""
    line = uline.Line([uline.Machine(uline.Erlang(10**9, 10), 1, 10)])
    result = uline.solve(line, tol=1e-7)
    assert result.cycle_time == pytest.approx(11 + 10 / 1e9**0.5 * 0.3989422804, abs=allowance(result) + 1e-10)
    for method in ("chain", "sparse", "ctmc"):
        done = run("solve", written(tmp_path, replace(line, machines=line.machines * 3)), "--method", method)
        assert done.exit_code == 3


def test_a_million_machines(tmp_path):
    done = run("solve", written(tmp_path, {"machines": [{}] * 1_000_000}))
    assert (done.exit_code, "at most 1,000" in done.stderr) == (2, True)


def test_an_all_zero_line(tmp_path):
    done = run("solve", written(tmp_path, {"machines": [{"processing": 0, "operation": 0, "walk": 0}]}))
    assert (done.exit_code, "zero" in done.stderr) == (2, True)


@pytest.mark.parametrize("function", [simulation.solve, simulation.sensitivity])
def test_a_line_whose_only_times_are_too_rare_to_draw(function):
    line = uline.Line([uline.Machine(uline.Mixture([0, 1], [1e12, 1]), 0, 0)] * 2)
    with pytest.raises(uline.LimitError, match="so rare"):
        function(line, Request(1e-3, budget=0.05))


@pytest.mark.parametrize("method", ["chain", "lowrank", "simulation"])
def test_a_first_lap_that_takes_no_time(method):
    line = uline.Line([uline.Machine(uline.Exponential(3), 0, 0)] * 2)
    assert uline.transient(line, 1, method, 1e-2).cycle_time.tolist() == [0]
