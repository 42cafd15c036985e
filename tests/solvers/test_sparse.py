"""The embedded chain as users see it. `--method sparse` meets the reference cases in test_chain.py."""

import math
import tracemalloc
from functools import reduce

import numpy as np
import pytest
import sparse as pydata
from cases import case
from methods import sparse as solver
from scipy import sparse

import uline
from uline.model import Erlang, Exponential, Line, Lognormal, Machine, family
from uline.solvers.base import Request
from uline.solvers.chain.tour import PhaseTour
from uline.solvers.sparse import cost, explicit
from uline.solvers.sparse.running import BlockFactors

NAMES = ["unequal-4", "manual-station-4", "bounded-worker-3", "instant-worker-3"]


def test_states_are_in_lexicographic_order_with_the_machine_just_started_full():
    chain = uline.embedded_chain(Line([Machine(Erlang(m, 5), 1, 1, name=f"E{m}") for m in (1, 3, 2)]))
    assert chain.states("E3").tolist() == [[a, 3, c] for a in range(2) for c in range(3)]
    assert chain.states(-1).tolist() == [[a, b, 2] for a in range(2) for b in range(4)]
    assert len(chain) == 3
    with pytest.raises(KeyError, match="E1, E3, E2"):
        chain.states("Mill")


def test_a_transition_worked_out_by_hand():
    """The first machine survives the walk of 1, any wait at the second, and the operation of 2 there."""
    chain = uline.embedded_chain(Line([Machine(Exponential(4), 0, 1), Machine(Exponential(2), 2, 0)]))
    unhindered, busy = math.exp(-3 / 4), math.exp(-1 / 2)
    survives = np.array([unhindered, unhindered * (1 - busy + busy * 2 / 3)])
    assert chain.transition(0).todense() == pytest.approx(np.c_[1 - survives, survives])
    assert chain.transition(0, by_phases=True).todense()[1, 1, 1, 1] == pytest.approx(survives[1])


@pytest.mark.parametrize("name", [*NAMES, "one-machine"])
def test_the_stages_follow_each_other(name):
    chain = uline.embedded_chain(case(name)["line"])
    for stage in range(len(chain)):
        transition, following = chain.transition(stage), (stage + 1) % len(chain)
        assert isinstance(transition, pydata.COO)
        assert transition.shape == (len(chain.states(stage)), len(chain.states(following)))
        assert (transition.tocsr() != chain.csr(stage)).nnz == 0
        assert chain.csr(stage).sum(axis=1) == pytest.approx(1, abs=1e-13)
        assert chain.stationary(stage) @ chain.csr(stage) == pytest.approx(chain.stationary(following), abs=1e-13)
    product = reduce(sparse.csr_array.__matmul__, [chain.csr(stage) for stage in range(len(chain))])
    assert chain.lap().todense() == pytest.approx(product.toarray(), abs=1e-14)


@pytest.mark.parametrize("name", NAMES)
def test_odonis_bracket_closes_on_the_cycle_time(name):
    reference = case(name)
    chain = uline.embedded_chain(reference["line"])
    lap, lengths = chain.lap(1).todense(), chain.lap_times(1)
    assert chain.stationary(1) @ lengths == pytest.approx(reference["cycle_time"], rel=1e-11)
    assert np.linalg.matrix_power(lap, 100) @ lengths == pytest.approx(reference["cycle_time"], rel=1e-11)


def test_the_phases_on_arrival_give_the_waits():
    reference = case("manual-station-4")
    chain = uline.embedded_chain(reference["line"])
    found = [1 - chain.arrival_phases(name)[0] for name in reference["line"].names]
    assert found == pytest.approx(reference["wait_probability"], abs=1e-10)


def test_the_chain_cannot_be_changed_from_outside():
    chain = uline.embedded_chain(family(3, 2))
    with pytest.raises(ValueError, match="read-only"):
        chain.csr(0).data[0] = 7
    chain.stationary(0)[:] = 0
    chain.transition(0).data[:] = 0
    assert (chain.stationary(0) @ chain.csr(0)).sum() == pytest.approx(1)


def test_a_chain_too_large_for_elimination_is_iterated(monkeypatch):
    monkeypatch.setattr(explicit, "MOST_DIRECT", 0)
    reference = case("F(4,3)")
    found = solver.solve(reference["line"], Request(1e-10))
    assert found.counts["laps"] > 1
    assert abs(found.cycle_time - reference["cycle_time"]) <= found.error <= 1e-10 * found.cycle_time


@pytest.mark.parametrize(
    ("line", "words"), [(family(24, 3), "7.04e13 states"), (Line([Machine(Lognormal(3, cv=0.1), 1, 1)]), "Erlang")]
)
def test_a_line_without_a_chain_that_fits_is_refused(line, words):
    with pytest.raises(uline.LimitError, match=words):
        uline.embedded_chain(line)


def test_a_chain_too_large_for_its_matrices_still_has_its_operator():
    line = family(9, 3)
    chain = uline.embedded_chain(line)
    for matrix in (chain.csr, chain.transition, chain.lap):
        with pytest.raises(uline.LimitError, match=r"65,536 states.*operator"):
            matrix(0)
    state, result = chain.stationary(2), uline.solve(line, "chain")
    assert chain.operator(2).rmatvec(state) == pytest.approx(state, abs=1e-13)
    assert state @ chain.lap_times(2) == pytest.approx(result.cycle_time, abs=result.error)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_defect_bounds_what_poor_factors_do_to_a_step(monkeypatch, unit):
    failures = uline.Failures(6, Erlang(2, 3))
    line = Line([Machine(Erlang(2, 4), Erlang(2, 1), Exponential(1), failures=failures)] * 3).scaled(unit)
    tour = PhaseTour.of(line, with_cycles=True)
    right = explicit.ExplicitForm(tour).transition(0)
    solve = BlockFactors.solve
    monkeypatch.setattr(BlockFactors, "solve", lambda self, columns: (1 + 1e-7) * solve(self, columns))
    poor = explicit.ExplicitForm(tour).transition(0)
    wrong_by = abs(poor.matrix - right.matrix).sum(axis=1).max()
    assert right.defect < 1e-13 and wrong_by * (1 - 1e-5) <= poor.defect <= 3 * wrong_by


@pytest.mark.parametrize("walk", [9, Erlang(2, 9), Lognormal(9, cv=0.3)], ids=repr)
def test_a_lone_machine_needs_no_matrix_of_its_phases(walk):
    line = Line([Machine(Erlang(4000, 10), Lognormal(1, cv=0.3), walk)])
    form = explicit.ExplicitForm(PhaseTour.of(line))
    tracemalloc.start()
    form.steady_lap(form.start())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000**2
    found, truth = uline.solve(line, "sparse", 1e-9), uline.solve(line, "chain")
    assert abs(found.cycle_time - truth.cycle_time) <= found.error + truth.error


def test_matrices_with_cycles_are_not_charged_for_complex_factors():
    """Exporting these 4,096 states was measured to take 2.1 GB."""
    run = uline.PhaseType([0.6, 0.3, 0], [[-1, 0.5, 0.2], [0.3, -1, 0.4], [0.2, 0.1, -0.6]])
    tour = PhaseTour.of(Line([Machine(run, 1, 1)] * 7), with_cycles=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cost, "check_room", lambda tour, size: None)  # whatever this computer has
        assert 2.1e9 < cost.costs(tour, for_a_solve=False)[1].memory < 8e9
