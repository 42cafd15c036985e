"""The parts of the command that refits the methods' costs. Nothing here reads a clock."""

from pathlib import Path

import numpy as np
import pytest
import refit_costs
from harness import Timed
from methods import ctmc

from uline.solvers.ctmc import cost


@pytest.mark.long
def test_the_fit_finds_the_timings_of_a_mock_machine(monkeypatch):
    """Its clock is the method's own count of work, with other coefficients."""
    true_factors = [2, 0.5, 3, 1]

    def mock_clock(job, **settings):
        with refit_costs.scaled(cost, "TIMINGS", true_factors):
            seconds = job()
        return Timed(seconds, job())

    monkeypatch.setattr(refit_costs, "timed", mock_clock)
    monkeypatch.setattr(refit_costs, "PULL", 1e-5)
    (_, factors, before, after, measured), forecast = refit_costs.fit(ctmc, cost, 0.1)
    assert factors == pytest.approx(true_factors, rel=0.01)
    assert measured.all() and np.ptp(before) > 0.3 and after == pytest.approx(1, abs=1e-3)
    assert abs(np.mean(np.log(forecast[3]))) < 0.02 < abs(np.mean(np.log(forecast[2])))  # its bias is gone


@pytest.mark.long
def test_every_method_that_is_refitted_has_jobs():
    firsts = [next(refit_costs.jobs_for(solver, 0.1), None) for solver, _ in refit_costs.refittable()]
    assert len(firsts) >= 6 and all(firsts)


def test_new_values_go_into_their_own_table_and_keep_their_comments():
    source = Path(cost.__file__).read_text(encoding="utf-8")
    changed = refit_costs.rewritten(source, "TIMINGS", {"state": 1.234e-8})
    changed = refit_costs.rewritten(changed, "FORECAST", {"first_laps": 12.0, "laps_a_piece": 0.5})
    names = {"__name__": cost.__name__}
    exec(changed, names)
    assert cost.TIMINGS._replace(state=1.2e-8) == names["TIMINGS"]
    assert cost.FORECAST._replace(first_laps=12, laps_a_piece=0.5) == names["FORECAST"]
    assert changed.count("#") == source.count("#")
