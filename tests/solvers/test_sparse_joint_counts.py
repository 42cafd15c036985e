"""The steps of two Erlang machines by their joint counts, against the steps that follow each state."""

import numpy as np
import pytest

import uline
from uline import Empirical, Erlang, Exponential, Gamma, Line, Lognormal, Machine, Uniform
from uline.solvers.chain.tour import PhaseTour
from uline.solvers.sparse import cost, joint_counts, matrices
from uline.solvers.sparse.explicit import ExplicitForm

HANDWORK = [
    0,
    1,
    1e4,
    Exponential(1),
    Erlang(5000, mean=1),
    Uniform(0.5, 1.5),
    Lognormal(8, cv=1),
    Gamma(2, cv=3),
    Empirical(np.linspace(0.5, 9, 30).tolist()),
]


def pair(handwork, phases=(40, 25)):
    first, second = Erlang(phases[0], mean=10), Erlang(phases[1], mean=7)
    return Line([Machine(first, handwork, handwork), Machine(second, Exponential(2), handwork)])


@pytest.mark.parametrize("left", [0, 1])
@pytest.mark.parametrize("handwork", HANDWORK, ids=lambda time: repr(time)[:30])
def test_a_step_is_that_of_following_each_state_within_its_defect(monkeypatch, handwork, left):
    monkeypatch.setattr(joint_counts, "NODES_AT_A_TIME", 20)
    tour = PhaseTour.of(pair(handwork))
    times = ExplicitForm(tour).times[1 - left]
    arrival = matrices.arrival_matrix(tour, left, times).matrix
    for found, truth in [
        (joint_counts.transition_matrix(tour, left), matrices.transition_matrix(tour, left, times).matrix),
        (joint_counts.arrival_matrix(tour, left), arrival),
    ]:
        assert abs(found.matrix - truth).sum(axis=1).max() <= found.defect < 1e-12
    mean_rests = tour.runs[1 - left].moments_left[0]
    assert joint_counts.mean_waits(tour, left) == pytest.approx(arrival @ mean_rests, abs=1e-13)


def test_a_solve_and_the_lap_times_by_joint_counts_agree_with_the_chain(monkeypatch):
    line = pair(Lognormal(1, cv=0.3), phases=(120, 90))
    truth, lap_times = uline.solve(line, "chain"), [uline.embedded_chain(line).lap_times(stage) for stage in (0, 1)]
    assert not cost.has_joint_counts(PhaseTour.of(line))
    monkeypatch.setattr(cost, "_WORTH_A_QUADRATURE", 0.0)
    assert cost.has_joint_counts(PhaseTour.of(line))

    found = uline.solve(line, "sparse")
    assert abs(found.cycle_time - truth.cycle_time) <= found.error + truth.error < 1e-8
    for name in line.names:
        assert found.waits[name].mean() == pytest.approx(truth.waits[name].mean(), abs=1e-8)
    for stage in (0, 1):
        assert uline.embedded_chain(line).lap_times(stage) == pytest.approx(lap_times[stage], rel=1e-13)


@pytest.mark.parametrize("handwork", HANDWORK, ids=lambda time: repr(time)[:30])
def test_the_most_states_of_a_lap_take_a_fraction_of_the_work_allowed(monkeypatch, handwork):
    monkeypatch.setattr(cost, "check_room", lambda tour, size: None)  # whatever this computer has
    work, _ = cost.costs(PhaseTour.of(pair(handwork, phases=(9999, 9999))), for_a_solve=False)
    assert work < 100
