"""Lines on which only some operations vary, and the machines that their neighbours dominate there."""

from dataclasses import replace

import numpy as np
import pytest
from cases import case
from methods import SD, discrete, lowrank
from random_lines import backwards

from uline.model import Line, Machine
from uline.model.laws import Empirical, Gamma
from uline.solvers.base import Request
from uline.solvers.lowrank import dominance

VARYING = Empirical([0.2, 1.0, 2.1])


def dominated(*machines, directions=(1, -1)):
    return dominance.dominators(Line(machines).single_tour, directions, 1.0)


def test_of_a_run_of_constant_machines_only_the_slowest_stays():
    run = Machine(9, 1, 1), Machine(10, 1, 1), Machine(0, 1, 1), Machine(8, 2.5, 1)
    assert dominated(*run, Machine(0, VARYING, 0)) == {0: 1, 3: 1}
    assert dominated(*run, Machine(0, VARYING, 0), directions=[-1]) == {3: 1}


def test_whatever_varies_on_the_way_ends_the_dominance():
    slow, other = Machine(12, 1, VARYING), Machine(9, 1, 1)
    assert dominated(other, slow) == {0: 1}
    assert not dominated(replace(other, walk=VARYING), slow)
    assert not dominated(replace(other, operation=VARYING), slow)
    assert not dominated(other, Machine(0, VARYING, 1), slow)
    assert not dominated(other, Machine(Gamma(9, cv=0.2), 1, 1), slow)  # the worker may wait there
    assert not dominated(replace(other, processing=Empirical([9, 12.5])), slow)


def readings_with_runs(seed):
    """Six machines in whole tenths, whose operations are constant but for two."""
    rng = np.random.default_rng(seed)
    varying = rng.choice(6, 2, replace=False)
    runs = [
        Empirical(np.round(rng.uniform(9.5, 11.5) + rng.choice([0, 0, 0.4]) * np.arange(2), 1).tolist())
        for _ in range(6)
    ]
    return Line([Machine(run, VARYING if k in varying else 1, 1) for k, run in enumerate(runs)])


@pytest.mark.long
@pytest.mark.parametrize("seed", range(8))
def test_the_exact_chain_agrees_that_dominated_machines_change_nothing_else(seed):
    line = readings_with_runs(seed)
    dominating = dominance.dominators(line.single_tour, (1, -1), 1.0)
    essential = Line([replace(own, processing=0) if k in dominating else own for k, own in enumerate(line.machines)])
    whole, reduced = (discrete.solve(one, Request(1e-11, figures=SD)) for one in (line, essential))
    moved = np.bincount([dominating.get(k, k) for k in range(6)], whole.mean_waits, 6)
    assert dominating and reduced.mean_waits == pytest.approx(moved, abs=1e-8)

    answer = lowrank.solve(line, Request(1e-4, budget=2, figures=SD))
    assert abs(answer.cycle_time - whole.cycle_time) <= answer.error + whole.error
    assert np.all(np.abs(np.subtract(answer.mean_waits, whole.mean_waits)) <= np.add(answer.wait_errors, 1e-8))
    assert abs(answer.cycle_time_sd - whole.cycle_time_sd) <= answer.sd_error + whole.sd_error
    assert [wait.mean() for wait in answer.waits] == pytest.approx(answer.mean_waits)
    assert sum(answer.mean_waits) == pytest.approx(sum(whole.mean_waits) + answer.cycle_time - whole.cycle_time)


@pytest.mark.long
@pytest.mark.parametrize("varying", [(0, 1), (1, 5), (2, 3), (3, 7)])
def test_eight_constant_machines_with_two_gamma_operations_reach_six_digits(varying):
    machines = case("cell-constant-machines")["line"].machines
    operations = [
        Gamma(own.operation.mean, cv=0.3) if k in varying else own.operation.mean for k, own in enumerate(machines)
    ]
    line = Line([replace(own, operation=operation) for own, operation in zip(machines, operations, strict=True)])
    answer, finer = (
        lowrank.solve(line, Request(1e-6, budget=3)),
        lowrank.solve(backwards(line), Request(1e-7, budget=3)),
    )
    assert answer.shortfall is None and answer.error <= 1e-6 * answer.cycle_time
    assert abs(answer.cycle_time - finer.cycle_time) <= answer.error
