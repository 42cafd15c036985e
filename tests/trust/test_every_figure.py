"""Every figure within its stated error, on readings, jams and ties: the reference cases, and a part of the study."""

from dataclasses import replace

import calibration
import every_figure
import numpy as np
import pytest
from cases import cases
from figure_errors import Check, of_slopes, of_solution
from methods import SD, discrete, lowrank, simulation

import uline
from uline import Constant, Empirical, Exponential, Gamma, Line, Machine, Mixture
from uline.solvers.base import Figure, Request

every_case = pytest.mark.parametrize("reference", cases("discrete"), ids=lambda one: one["name"])
METHODS = [("auto", None), ("discrete", None), ("lowrank", 1e-2), ("lowrank", 1e-4), ("lowrank", 1e-7)]
SEEDS = [3, 5, 7, 8, 9, 13, 18, 23, 48, 57, 63, 68, 96, 244, 255, 305, 310, 388, 10377, 10496, 20244, 20321]
SLOPE_DIGITS = 1e-7  # to which the reference slopes are written
WITH_WAITS = SD | {Figure.WAITS}


def assert_agrees(found, errors, truths, reference, unit=None):
    """Within its own error plus the case's tolerance, which is relative to the figure, or to the cycle time if more."""
    allowed = np.add(errors, reference["tolerance"] * np.maximum(truths, unit or reference["cycle_time"]))
    assert np.all(np.abs(np.subtract(found, truths)) <= allowed), (found, errors, truths)


@every_case
@pytest.mark.parametrize(("method", "tol"), METHODS)
def test_every_figure_of_the_long_run_agrees_and_is_of_use(reference, method, tol):
    result = uline.solve(reference["line"], method, tol)
    assert result.method == ("discrete" if method == "auto" else method)
    waits = [machine.mean_wait for machine in result.machines]
    assert_agrees(result.cycle_time, result.error, reference["cycle_time"], reference)
    assert_agrees(waits, [machine.wait_error for machine in result.machines], reference["mean_wait"], reference)
    assert_agrees(result.cycle_time_sd, result.cycle_time_sd_error, reference["cycle_time_sd"], reference)
    chances, errors = zip(*((wait.sf(0), wait.error) for wait in result.waits), strict=True)
    assert_agrees(chances, errors, reference["wait_probability"], reference, unit=1)
    assert max(*errors, result.cycle_time_sd_error / result.cycle_time_sd) <= max(0.01, 10 * (tol or 0))


@pytest.mark.long
@every_case
@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-5])
def test_lowrank_needs_no_other_method_for_these_figures(reference, tol):
    line = reference["line"]
    found = lowrank.solve(line, Request(tol, figures=WITH_WAITS))
    checks = of_solution(line, found, discrete.solve(line, Request(1e-10, figures=SD)))
    assert len(checks) == 6 and {name for name, one in checks.items() if not (one.covered and one.useful)} == set()


@pytest.mark.long
@every_case
@pytest.mark.parametrize(("method", "tol"), METHODS[:4])
def test_start_up_and_slopes_agree(reference, method, tol):
    laps = uline.transient(reference["line"], 5, method=method, tol=tol)
    assert_agrees(laps.cycle_time, laps.error, reference["transient_cycle_time"], reference)
    slopes = uline.sensitivity(reference["line"], method=method, tol=tol)
    for machine, truth in zip(slopes.machines, reference["operation_slope"], strict=True):
        if truth is not None:
            assert abs(machine.operation - truth) <= slopes.slope_error + SLOPE_DIGITS


@pytest.mark.long
@pytest.mark.parametrize("solver", [lowrank, simulation], ids=lambda solver: solver.name)
@pytest.mark.parametrize("seed", SEEDS)
def test_every_figure_of_a_random_line_is_covered(solver, seed):
    checks = every_figure.checks(solver, every_figure.case(seed))
    assert len(checks) >= 4 and {name for name, one in checks.items() if not one.covered} == set()


def test_the_study_reports_a_figure_that_is_off():
    known = every_figure.case(7)
    wrong = known._replace(truth=replace(known.truth, cycle_time_sd=1.05 * known.truth.cycle_time_sd))
    row = {"seed": 7, "kind": known.kind, "checks": every_figure.checks(lowrank, wrong)}
    assert not row["checks"]["sd"].covered and "not covered: 7." in every_figure.summary([row])
    assert not Check(0.5, 0.02).useful


def test_a_slope_that_a_workers_rare_jam_decides():
    jamming = Machine(Empirical([10, 1e5], [10, 1]), 3, Empirical([0, 1e4], [1e5, 1]))
    line = Line([jamming, Machine(0, Empirical([0, 1]), 0), Machine(0, 1, 0)])
    for budget in (1.5, 6):
        slopes = lowrank.sensitivity(line, Request(1e-3, budget))[1]
        assert abs(slopes.walk[0] - 10 / 11) <= slopes.error  # the walk counts unless the machine jams too


def jammed(usual, jam, chance):
    return Mixture([usual, jam], [1 - chance, chance])


READINGS = Empirical([6.37, 7.91])
PARTLY_SMOOTH = {
    "constant machines that tie, and a varying operation elsewhere": [
        Machine(17, 4, 1),
        Machine(16, 5, 1),
        Machine(Empirical([15, 19], [3, 1]), Gamma(5, cv=0.3), 2),
        Machine(5, 2, 1),
    ],
    "a machine that finishes just as the worker arrives": [Machine(6, Gamma(3, cv=0.3), 1), Machine(3, 4, 1)],
    "a smooth machine with a jam of fixed length": [
        Machine(jammed(Gamma(7, cv=0.2), Constant(3600), 1e-3), 3, 1),
        Machine(Gamma(6, cv=0.2), 4, 1),
    ],
    "readings with a jam of random length": [
        Machine(jammed(READINGS, Exponential(900), 2e-3), 3, 1),
        Machine(5.52, 4, 1),
    ],
    "readings with a jam of fixed length, and a varying worker": [
        Machine(jammed(READINGS, Constant(7200), 5e-4), Gamma(3, cv=0.1), 1),
        Machine(5.5, Gamma(4, cv=0.1), 1),
    ],
}


@pytest.mark.long
@pytest.mark.parametrize("name", PARTLY_SMOOTH)
def test_lines_that_no_exact_method_takes_agree_with_simulation(name):
    line, request = Line(PARTLY_SMOOTH[name]), Request(1e-5, budget=1.0, figures=WITH_WAITS)
    found, judge = lowrank.solve(line, replace(request, tol=1e-4)), simulation.solve(line, request)
    assert abs(found.cycle_time - judge.cycle_time) <= found.error + 2.5 * judge.error < 1e-3 * found.cycle_time
    assert abs(found.cycle_time_sd - judge.cycle_time_sd) <= found.sd_error + 2.5 * judge.sd_error
    for own, sampled in zip(found.waits, judge.waits, strict=True):
        times = np.r_[0, np.linspace(0.013, 5, 40)]
        assert np.abs(own.sf(times) - sampled.sf(times)).max() <= own.error + 2.5 * sampled.error
    slopes, sampled = (solver.sensitivity(line, replace(request, tol=1e-4))[1] for solver in (lowrank, simulation))
    assert of_slopes(slopes, replace(sampled, error=2.5 * sampled.error)).covered


def test_results_go_under_their_own_heading_even_if_it_is_empty(tmp_path, monkeypatch):
    page = tmp_path / "study.md"
    page.write_text("# Study\n\n### One\n\n### Two\n\nold\n\n## End\n")
    monkeypatch.setattr(calibration, "PAGE", page)
    calibration.write_section("### One", "first\n")
    calibration.write_section("### Two", "second\n")
    assert page.read_text() == "# Study\n\n### One\n\nfirst\n\n### Two\n\nsecond\n\n## End\n"
    with pytest.raises(ValueError, match="Three"):
        calibration.write_section("### Three", "lost")
