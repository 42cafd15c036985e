"""The steps by sweeps against the general ones, and the iteration with rough laps against the one without."""

import math
import tracemalloc

import numpy as np
import pytest

from uline import PhaseType
from uline.model import Empirical, Erlang, Exponential, Line, Lognormal, Machine, Sum, family
from uline.numerics import anderson
from uline.runtime.threads import limited_to
from uline.solvers.base import Request
from uline.solvers.chain import ChainSolver, cost, skew, sweeps, wavefront
from uline.solvers.chain.form import StepTimes
from uline.solvers.chain.phases import PhaseForm
from uline.solvers.chain.tour import PhaseTour

COXIAN = PhaseType([0.7, 0.3, 0, 0], [[-2, 1, 0.5, 0], [0, -0.4, 0.3, 0], [0, 0, -5, 4], [0, 0, 0, -1]])
OPERATION, WALK = Erlang(2, 0.7), Erlang(2, 0.3)


def line_of(*runs, operation=OPERATION, walk=WALK):
    """A number stands for so many Erlang phases."""
    laws = [Erlang(run, 4 + k / 3) if isinstance(run, int) and run else run for k, run in enumerate(runs)]
    return Line([Machine(law, operation, walk) for law in laws])


LINES = {
    "every count of rows": line_of(1, 2, 3, 4, 5, 6),
    "several bands of rows": line_of(10, 13, 2, 23),
    "a long walk": line_of(3, 1, 2, 4, walk=Erlang(7, 2), operation=Exponential(1)),
    "an exponential walk": line_of(3, 1, 2, 4, 2, walk=Exponential(1), operation=Sum([Erlang(2, 1), Exponential(3)])),
    "constant times": line_of(3, 5, 2, 4, walk=0.4, operation=0.8),
    "no times": line_of(3, 5, 2, 4, walk=0, operation=0),
    "general operations": line_of(3, 2, 2, 4, operation=Lognormal(1, cv=0.4)),
    "phase-type machines": line_of(2, 3, COXIAN, 2, 3, COXIAN, 2),
    "a machine without processing": line_of(2, 3, 0, 2, 3, 4),
    "tiny chances": line_of(3, Erlang(8, 0.01), 4, 2, 3),
}


def tune(monkeypatch, **changes):
    for module in (cost, skew, sweeps):
        monkeypatch.setattr(module, "SWEEPS", module.SWEEPS._replace(fewest_entries=0, least_fill=0, **changes))


def without_rough_laps(monkeypatch):
    monkeypatch.setattr(cost, "PRECISION", cost.PRECISION._replace(fewest_entries=math.inf))


@pytest.mark.parametrize("phases", [(1, 1), (2, 2), (8, 8), (5, 11), (17, 2), (3,) * 7, (2,) * 9, (1, 40, 2, 2)])
def test_each_entry_has_its_own_place_and_no_neighbour_within_a_vector(phases):
    found = skew.skew_of(PhaseTour.of(line_of(*phases)), tuple(range(len(phases))))
    places = np.tensordot(found.strides, np.indices(found.shape), 1).ravel()
    assert len(set(places)) == len(places) and places.max() < found.length <= found.pitch
    assert min(found.strides) >= 8 and found.length % 8 == 0


@pytest.mark.parametrize("row", [0, 2000])  # with outer machines, and without
@pytest.mark.parametrize("line", LINES.values(), ids=LINES)
def test_a_step_by_sweeps_is_the_general_step_in_every_digit(line, row, monkeypatch):
    tune(monkeypatch, row=row)
    form, rng = PhaseForm(tour := PhaseTour.of(line)), np.random.default_rng(1)
    assert any(cost.sweep_plan(tour).skews)
    for step, times in zip(tour.lap, form.times, strict=True):
        state = rng.random(tour.size(step.held)) ** 20
        found, expected = (form.step(state, step, own) for own in (times, StepTimes(*times)))  # a copy is not swept
        np.testing.assert_allclose(found[0], expected[0], rtol=5e-14)
        np.testing.assert_allclose(found[1], expected[1], rtol=5e-14)


@pytest.mark.parametrize("walk", [Sum([Exponential(1), Exponential(2)]), Empirical([1, 2]), Lognormal(1, cv=0.3)])
def test_other_walks_are_not_swept(walk):
    assert not any(cost.sweep_plan(PhaseTour.of(line_of(*[3] * 7, walk=walk))).skews)


@pytest.mark.parametrize(
    "line", [line_of(*[2] * 9), line_of(3, 12, 9, 9, 2), line_of(2, 3, COXIAN, COXIAN, 3, 3), line_of(1, 2, 6, 5, 3, 7)]
)
def test_threads_that_share_the_sweeps_change_no_bit(line, monkeypatch):
    """Nor does the order of the shares within a front, which shows that none needs another."""
    tune(monkeypatch, row=0, shared=0)
    tour, images = PhaseTour.of(line), []
    state = np.random.default_rng(2).random(tour.size(tour.lap[0].held))
    for threads in (1, 2, 3):
        with limited_to(threads):
            images.append(PhaseForm(tour).steady_lap(state).state)
    for order in (1, -1):
        monkeypatch.setattr(wavefront, "run_all", lambda tasks, order=order: [task() for task in tasks[::order]])
        with limited_to(2):
            images.append(PhaseForm(tour).steady_lap(state).state)
    assert (np.array(images) == images[0]).all()


def test_a_state_that_is_not_finite_does_not_spoil_the_next():
    form = PhaseForm(PhaseTour.of(family(7, 3)))
    expected = form.steady_lap(state := form.start()).state
    form.steady_lap(np.full_like(state, np.nan))
    assert (form.steady_lap(state).state == expected).all()


@pytest.mark.parametrize("unit", [1e-28, 1, 1e28])
def test_a_rough_lap_is_right_to_single_precision_in_any_unit(unit):
    form = PhaseForm(PhaseTour.of(line_of(9, 3, 12, 5, 8).scaled(unit)))
    state = 1e-15 * form.start()
    assert form.has_rough_laps
    np.testing.assert_allclose(form.rough_lap(state), form.steady_lap(state).state, rtol=5e-6)


@pytest.mark.parametrize("tol", [1e-3, 1e-7, 1e-11, 1e-16])
@pytest.mark.parametrize("line", [family(8, 3), family(5, 9, load=0.1, imbalance=0), family(4, 20, load=0.02)])
def test_rough_laps_save_work_and_cost_no_accuracy(line, tol, monkeypatch):
    mixed = ChainSolver().solve(line, Request(tol))
    without_rough_laps(monkeypatch)
    plain, best = (ChainSolver().solve(line, Request(own)) for own in (tol, 1e-13))
    assert abs(mixed.cycle_time - best.cycle_time) <= mixed.error + best.error
    assert mixed.error <= max(tol * mixed.cycle_time, 1.1 * plain.error)
    assert np.all(np.abs(np.subtract(mixed.mean_waits, best.mean_waits)) <= np.add(mixed.wait_errors, best.wait_errors))
    assert mixed.work < plain.work


def test_the_last_lap_that_the_budget_allows_is_exact():
    line = family(8, 3)
    cut, whole = (ChainSolver().solve(line, request) for request in (Request(1e-10, budget=1e-9), Request(1e-10)))
    assert cut.shortfall and abs(cut.cycle_time - whole.cycle_time) <= cut.error < math.inf


@pytest.mark.parametrize("line", [family(8, 3, load=4), line_of(*[3] * 8, walk=Exponential(1e-9))])
def test_laps_are_exact_where_waits_are_rare_or_rates_far_apart(line):
    assert all((plan := cost.sweep_plan(PhaseTour.of(line))).skews) and not plan.is_rough


@pytest.mark.parametrize("line", [family(9, 3), family(11, 2), line_of(60, 1, 30, 1, 9), line_of(*[4] * 7, walk=0.3)])
def test_the_memory_of_sweeps_is_within_the_forecast(line, monkeypatch):
    monkeypatch.setattr(cost, "_DEEPEST", 4)  # or the acceleration's share would hide the rest
    ChainSolver().solve(line, Request(1e-10))  # loads the kernels
    tracemalloc.start()
    try:
        ChainSolver().solve(line, Request(1e-10))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 0.3 < peak / cost.estimate(PhaseTour.of(line)).memory <= 1


def test_the_acceleration_is_the_same_when_its_history_grows_and_it_works_in_parts(monkeypatch):
    matrix, iterates = np.diag(np.linspace(0, 0.99, 50)), []
    for first_bytes, part in ((0, 50), (16 * 50 * 16, 7)):
        monkeypatch.setattr(anderson, "_FIRST_BYTES", first_bytes)
        monkeypatch.setattr(anderson, "_PART", part)
        accelerator, x = anderson.Anderson(50, depth=30), np.zeros(50)
        for _ in range(35):
            x = accelerator.next((residual := matrix @ x + 1 - x), x + residual)
        iterates.append(x)
    assert iterates[0] == pytest.approx(iterates[1], rel=1e-9)
