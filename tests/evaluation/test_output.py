"""The output process as a result gives it: the arguments, the source of each figure, and known answers."""

import json
import pickle
from dataclasses import replace
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
from known_output import OF_READINGS, balanced_queue, distance
from methods import constant, ctmc, discrete, simulation
from scipy import optimize, stats

import uline
from uline import Empirical, Exponential, Line, Machine, Separate
from uline.solvers.base import Correlations, Request

READINGS = OF_READINGS["one worker"]


@pytest.fixture
def quickly(monkeypatch):
    for request in ("_FOR_VARIANCE_RATE", "_FOR_THE_OTHERS"):
        monkeypatch.setattr(f"uline.solvers.output.{request}", Request(1e-2, 0.05))


def benches(first, second, places):
    machines = [Machine(0, time, 0, holds=False) for time in (first, second)]
    return Line(machines, Separate([[1], [2]], wip=0, max_wip=places))


def asked(monkeypatch, solver, method, answer=None):
    """The arguments of each call from now on. `answer` is returned or raised in place of the solver's own."""
    calls, real = [], getattr(type(solver), method)

    def spy(self, *arguments):
        calls.append(arguments)
        if isinstance(answer, Exception):
            raise answer
        return answer or real(self, *arguments)

    monkeypatch.setattr(type(solver), method, spy)
    return calls


def test_one_machine_has_the_variance_of_its_lap_and_no_correlation():
    """S + max(I, R) has the variance 1 + 4."""
    result = uline.solve(Line([Machine(Empirical([2, 9]), Empirical([1, 3]), 5)]))
    assert abs(result.variance_rate - 5) <= result.variance_rate_error < 1e-10
    assert abs(result.autocorrelation(1)) <= result.autocorrelation_error(1) < 1e-10


def test_the_variance_rate_is_the_sum_of_all_autocovariances():
    result = uline.solve(OF_READINGS["route"])
    total = result.cycle_time_sd**2 * (1 + 2 * result.autocorrelation(range(1, 1025)).sum())
    assert total == pytest.approx(result.variance_rate, rel=1e-9) and total < 0.6 * result.cycle_time_sd**2


def test_a_carousel_s_gaps_may_alternate_for_ever():
    result = uline.solve(Line([Machine(0, 3, 7)], uline.Carousel(2)))
    assert result.gap.values == (3, 7) and result.variance_rate == result.variance_rate_error == 0
    assert result.autocorrelation([1, 2, 1023]).tolist() == [-1, 1, -1]
    assert {result.accuracy_of[key]["accuracy"] for key in result.accuracy_of if result.accuracy_of[key]} == {"exact"}


def test_lags_keep_their_shape():
    result = uline.solve(READINGS)
    assert (result.autocorrelation(0), result.autocorrelation_error(0)) == (1, 0)
    assert type(result.autocorrelation(np.int64(2))) is type(result.autocorrelation_error(2.0)) is float
    table = result.autocorrelation(np.array([[1, 20], [0, 200]]))
    assert table.tolist() == [[result.autocorrelation(lag) for lag in row] for row in [[1, 20], [0, 200]]]
    assert result.autocorrelation([]).shape == (0,)


@pytest.mark.parametrize(
    "lag",
    [-1, 1.5, 1025, 10**400, True, "1", None, np.nan, [1, -2], [1, [2, 3]], 1j],
    ids=lambda lag: type(lag).__name__,
)
def test_a_bad_lag_is_refused(lag):
    result = uline.solve(Line([Machine(4, 2, 1)]))
    for read in (result.autocorrelation, result.autocorrelation_error):
        with pytest.raises(uline.InputError, match="lag"):
            read(lag)


@pytest.mark.parametrize(
    ("processing", "method"), [(4, "constant"), (Empirical([1, 2]), "discrete"), (Empirical([1, 2]), "simulation")]
)
def test_a_gap_that_never_varies_has_no_autocorrelation(quickly, processing, method):
    result = uline.solve(Line([Machine(processing, 3.1, 1.3)] * 2), method)
    assert result.autocorrelation([0, 1]) is result.autocorrelation_error(1) is None
    assert result.accuracy_of["autocorrelation"] is None and result.variance_rate <= result.variance_rate_error


@pytest.mark.parametrize("name", ["carousel", "wandering stock", "unseen jams"])
@pytest.mark.parametrize("method", ["discrete", "simulation"])
def test_the_time_in_the_line_has_the_lead_time_as_its_mean(name, method):
    result = uline.solve(OF_READINGS[name], method)
    assert result.time_in_line.mean() == pytest.approx(result.lead_time, rel=1e-10)
    assert result.accuracy_of["time_in_line"] == {"accuracy": result.accuracy, "error": result.time_in_line.error}
    assert result.time_in_line.cdf(result.time_in_line.ppf(0.9)) >= 0.9


def test_there_is_no_time_in_the_line_where_stock_can_pile_up():
    result = uline.solve(benches(1, 2, None))
    assert result.time_in_line is result.accuracy_of["time_in_line"] is None


def test_accuracy_of_computes_only_what_is_read(monkeypatch):
    correlations, times = (asked(monkeypatch, discrete, method) for method in ("correlations", "time_in_line"))
    result = uline.solve(READINGS)
    grades = result.accuracy_of
    assert "time_in_line" in grades and "time_in_line" in repr(grades) and len(grades) == 7 and not correlations
    written = result.to_dict()
    assert set(grades) - set(written["accuracy_of"]) == {"autocorrelation", "time_in_line"}
    assert all(grades[key] == grade for key, grade in written["accuracy_of"].items())
    assert grades["variance_rate"] == {"accuracy": "bounded", "error": written["variance_rate_error"]}
    assert [lags for _, lags, _ in correlations] == [0] and not times
    assert grades["autocorrelation"]["error"] == result.autocorrelation_error(range(17)).max()
    assert [lags for _, lags, _ in correlations] == [0, 16] and not times
    with pytest.raises(TypeError):
        grades["waits"] = None
    with pytest.raises(KeyError):
        grades["gaps"]


def test_no_simulated_figure_depends_on_the_order_of_reading(quickly):
    readers = (
        lambda result: result.variance_rate,
        lambda result: result.autocorrelation(1),
        lambda result: result.autocorrelation(40),
        lambda result: result.time_in_line.sf(50),
    )
    seen = set()
    for order in list(permutations(readers))[::23]:
        result = uline.simulate(READINGS, tol=1e-2)
        figures = {read: read(result) for read in order}
        seen |= {tuple(map(figures.get, readers)), tuple(read(pickle.loads(pickle.dumps(result))) for read in readers)}
    assert len(seen) == 1 and result.accuracy_of["variance_rate"]["accuracy"] == "statistical"


def test_another_deterministic_method_stands_in_for_one_that_lacks_the_figure():
    result, own = uline.solve(READINGS, "lowrank", 1e-3), uline.solve(READINGS, "discrete")
    assert (result.variance_rate, result.autocorrelation(1)) == (own.variance_rate, own.autocorrelation(1))
    assert result.time_in_line.accuracy == "bounded"


@pytest.mark.parametrize("method", ["discrete", "lowrank"])
def test_a_method_that_hands_constant_times_on_leaves_the_figures_exact(method):
    result = uline.solve(Line([Machine(9, 3, 1)] * 2), method)
    assert (result.variance_rate, result.time_in_line.mean(), result.time_in_line.accuracy) == (0, 31, "exact")


NOTHING = np.empty(0)


@pytest.mark.parametrize(
    "answer", [uline.LimitError("too large."), MemoryError(), Correlations("bounded", 5.0, 1.0, NOTHING, NOTHING)]
)
def test_a_failure_or_a_rough_answer_passes_to_simulation_with_little_work(monkeypatch, answer):
    truth = uline.solve(OF_READINGS["jams"]).variance_rate
    asked(monkeypatch, discrete, "correlations", answer)
    simulated = asked(monkeypatch, simulation, "correlations")
    written = uline.solve(OF_READINGS["jams"]).to_dict()
    assert written["accuracy_of"]["variance_rate"]["accuracy"] == "statistical"
    assert abs(written["variance_rate"] - truth) <= 2.5 * written["variance_rate_error"]
    assert [request.budget for *_, request in simulated] == [0.3]


def test_of_rough_answers_the_least_rough_is_given(monkeypatch):
    asked(monkeypatch, discrete, "correlations", Correlations("bounded", 5.0, 1.0, NOTHING, NOTHING))
    asked(monkeypatch, simulation, "correlations", Correlations("statistical", 6.0, 3.0, NOTHING, NOTHING))
    assert uline.solve(READINGS).variance_rate == 5


def test_without_an_honest_answer_the_json_has_null(monkeypatch):
    for solver in (discrete, simulation):
        asked(monkeypatch, solver, "correlations", uline.LimitError("it is too large."))
    result = uline.solve(READINGS)
    written = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert written["variance_rate"] is written["variance_rate_error"] is written["accuracy_of"]["variance_rate"] is None
    with pytest.raises(uline.LimitError, match="too large"):
        result.autocorrelation(1)


def test_a_stock_that_stays_empty_needs_few_places():
    """A queue puts out what comes in. With even arrivals, a stay has the rate r that solves  1 - r = exp(-2 r)."""
    result = uline.solve(benches(Exponential(2), Exponential(1), 10**6))
    assert abs(result.variance_rate - 4) <= result.variance_rate_error < 1e-6
    found, times = uline.solve(benches(2, Exponential(1), 10**6), tol=1e-3).time_in_line, np.linspace(0, 8, 41)
    rate = optimize.brentq(lambda rate: 1 - rate - np.exp(-2 * rate), 0.5, 1)
    assert np.abs(found.sf(2 + times) - np.exp(-rate * times)).max() <= 2.5 * found.error < 0.02


def test_a_stock_that_stays_full_spreads_the_time_in_the_line_with_every_place():
    """A piece enters as the one 201 ahead of it begins its second operation."""
    found = uline.solve(benches(1, Empirical([2, 4]), 200), "simulation").time_in_line
    times = 2 * 202 + 2 * np.arange(203)
    assert np.abs(found.sf(times) - stats.binom(202, 0.5).sf(np.arange(203))).max() <= 2.5 * found.error < 0.05
    assert uline.solve(benches(Exponential(1), Exponential(4), 10**6)).time_in_line.error == 1


def test_with_even_gaps_a_full_stock_only_shifts_the_time_in_the_line():
    line = benches(1, 2.1, 3000)
    found, truth = uline.solve(line).time_in_line, constant.time_in_line(line, Request(1e-10))
    assert (found.accuracy, found.error, distance(found, truth), found.cdf(6304.19)) == ("exact", 0, 0, 0)
    assert found.ppf(0.5) == pytest.approx(truth.mean(), rel=1e-15)


def test_a_stock_that_wanders_beyond_any_method_has_no_variance_rate(quickly, monkeypatch):
    monkeypatch.setattr("uline.solvers.ceilings._ROOMS", (2,))
    result = uline.solve(benches(Exponential(1), Exponential(1), 10**6))
    assert result.variance_rate is None and result.time_in_line.error == 1


def test_a_balanced_queue_has_its_known_variance_rate():
    line, truth = balanced_queue(5)
    found = ctmc.correlations(line, 0, Request(1e-10))
    assert abs(found.variance_rate - truth) <= found.variance_rate_error + 1e-15 < 1e-7


@pytest.mark.parametrize(
    "fraction", [Fraction(233, 65), Fraction(10**30), Fraction(10**5000 + 1, 10**5000)], ids=["short", "whole", "long"]
)
def test_a_fraction_of_any_length_is_written(fraction):
    written = replace(uline.solve(Line([Machine(4, 2, 1)])), fraction=fraction).to_dict()["fraction"]
    assert written in ("233/65", "1" + "0" * 30, f"1{'0' * 4999}1/1{'0' * 5000}")
