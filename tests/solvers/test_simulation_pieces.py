"""The simulator on times that depend on the piece: its draws, its places in the period, and its errors."""

from dataclasses import replace

import numpy as np
import pytest
from cases import allowance
from differential import floor_line
from floor_lines import long_batches, of_known_pace
from plain_lattice import plain_chances
from shop_floor import figure_checks

import uline
from uline import Empirical, Gamma, Line, Lognormal, Machine, Mix, Mixture, Periodic
from uline.model import Constant
from uline.runtime.threads import limited_to
from uline.solvers import selection
from uline.solvers.base import Figure, Request
from uline.solvers.simulation.population import Population
from uline.solvers.simulation.program import Program

simulation, constant = selection.simulator(), selection.named("constant")
ROUNDS = 40


def operations(line, points):
    """[round, copy] of a line whose only time is one operation, and the population."""
    population = Population(Program(line, 1e-6), seed=3, number=1, points=points)
    drawn = []
    for _ in range(ROUNDS):
        population.skip(1)
        drawn.append(population.ends[:, (population.rounds - 1) % 2].ravel().copy())
    return np.array(drawn), population


def pieces_of(population, period):
    """[round, copy]: the number of the piece that is loaded, modulo the period."""
    leads = population.program.times.schedule._leads(population.salt, population.points, period)
    return 1 + np.arange(ROUNDS)[:, None] + leads


@pytest.mark.parametrize("points", [8, 1024])
@pytest.mark.parametrize(
    "laws",
    [
        [Constant(3), Constant(5.5)],
        [Constant(3), Constant(0), Constant(7), Constant(1)],
        [Gamma(4, cv=0.5), Constant(2), Empirical([1, 2, 4]), Mixture([3, Lognormal(90, cv=1)], [50, 1])],
    ],
)
def test_each_copy_draws_from_its_own_product_s_law(laws, points):
    names = "ABCD"[: len(laws)]
    sequence = [*names, "A", "A", "B"]
    machine = Machine(0, laws[0], 0, products={name: {"operation": law} for name, law in zip(names, laws, strict=True)})
    drawn, population = operations(Line([machine], mix=Mix(sequence)), points)
    products = np.array(sequence)[(pieces_of(population, len(sequence)) - 1) % len(sequence)]
    chances = plain_chances(population, 0, ROUNDS)
    for name, law in zip(names, laws, strict=True):
        own = products == name
        assert own.any() and drawn[own] == pytest.approx(law.ppf(chances[own]), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("law", [Constant(4), Gamma(4, cv=0.5), Empirical([1, 2, 4])], ids=str)
@pytest.mark.parametrize("every", [3, 100], ids=["drawn for all", "searched for a few"])
def test_periodic_work_and_changeovers_fall_on_their_pieces_alone(law, every):
    counted = Line([Machine(0, 0, 0, periodic=[Periodic(every, law, first=2)])])
    batches = Line([Machine(0, 0, 0, changeover=law)], mix=Mix(["A", {"product": "B", "count": every - 1}]))
    for line, due in ((counted, [2]), (batches, [1, 2])):
        drawn, population = operations(line, 512)
        is_due = np.isin(pieces_of(population, every) % every, due)
        assert np.array_equal(drawn > 0, is_due)
        assert np.abs(drawn - law.ppf(plain_chances(population, 0, ROUNDS)))[is_due].mean() < 1e-4 * law.mean


def test_a_law_without_a_table_is_sampled_by_product():
    intricate = Mixture([uline.Uniform(k, k + 1) for k in range(100, 170)], [1] * 70)
    line = Line([Machine(0, Gamma(4, cv=0.1), 0, products={"B": {"operation": intricate}})], mix=Mix(["A", "A", "B"]))
    drawn, population = operations(line, 64)
    assert np.array_equal(drawn > 50, pieces_of(population, 3) % 3 == 0)


def test_a_random_product_travels_down_the_line():
    """A piece takes 1 or 5 at the entrance, and ten times that at the exit, which it reaches two visits later."""
    first, last = (Machine(0, time, 0, products={"B": {"operation": 5 * time}}) for time in (1, 10))
    line = Line([first, Machine(0, 0, 0), last], mix=Mix(shares={"A": 3, "B": 1}))
    population = Population(Program(line, 1e-6), seed=0, number=0)
    laps = np.rint(np.diff(next(population.run(1, 2000, traced=True)).trace.exits, axis=0)).astype(int)
    assert np.array_equal(laps[:-2] % 10, laps[2:] // 10)
    assert np.mean(laps % 10 == 5) == pytest.approx(0.25, abs=0.01)


def test_the_copies_cover_each_period_evenly_and_start_anywhere():
    periods = (7, 1000, 999_999_937)
    line = Line([Machine(5, 1, 1, periodic=[Periodic(every, 1) for every in periods])])
    schedule = Program(line, 1e-3).times.schedule
    for period in periods:
        places = np.sort(schedule._leads(1, 4096, period)) / period
        assert np.abs(places - np.arange(4096) / 4096).max() < 1 / period + 0.005  # at random, about 0.014
    starts = [schedule._leads(salt, 1, periods[-1])[0] / periods[-1] for salt in range(400)]
    assert np.abs(np.sort(starts) - np.arange(400) / 400).max() < 0.08


def test_the_mismatch_is_that_of_the_pieces_counted():
    schedule = Program(long_batches(700, 300)[0], 1e-3).times.schedule
    pieces = np.concatenate([schedule._leads(salt, 8, 1000) for salt in (1, 2)])[:, None] + np.arange(950, 1070)
    assert schedule.mismatch([1, 2], 8, 950, 120) == pytest.approx(abs(np.mean(pieces % 1000 < 700) - 0.7))


@pytest.mark.parametrize("seed", range(2, 120, 3))
def test_a_start_up_of_constant_times_is_the_exact_one(seed):
    line = floor_line(seed)
    line = replace(line, machines=[replace(machine, failures=None) for machine in line.machines])
    line = replace(line, mix=line.mix and Mix(line.mix.sequence or line.mix.products))
    found, truth = (solver.transient(line, 30, Request(1e-3)) for solver in (simulation, constant))
    assert found.cycle_time == pytest.approx(truth.cycle_time, abs=1e-9) and found.error < 1e-6
    assert found.mean_wait == pytest.approx(truth.mean_wait, abs=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("tol", [1e-3, 1e-4])
def test_the_error_holds_for_any_period(tol):
    for name, (line, truth) in of_known_pace().items():
        found = simulation.solve(line, Request(tol))
        assert abs(found.cycle_time - truth) <= allowance(found) <= 2.5 * tol * found.cycle_time, name


def test_every_figure_of_long_batches_is_the_mixture_of_the_two_products():
    line, _ = long_batches(30_000, 70_000)
    heavy = [replace(machine, processing=machine.products["B"].processing, products=None) for machine in line.machines]
    light, heavy = (uline.solve(Line(each)) for each in ([replace(m, products=None) for m in line.machines], heavy))
    found = simulation.solve(line, Request(1e-3, figures={Figure.SD, Figure.GAP}))
    times = np.linspace(0, 30, 31)
    for place, wait in enumerate(found.waits):
        truth = 0.3 * light.machines[place].mean_wait + 0.7 * heavy.machines[place].mean_wait
        assert abs(found.mean_waits[place] - truth) <= 2.5 * found.wait_errors[place] < 0.2
        chances = 0.3 * light.waits[place].sf(times) + 0.7 * heavy.waits[place].sf(times)
        assert np.abs(wait.sf(times) - chances).max() <= 2.5 * wait.error < 0.5
    squares = [each.cycle_time_sd**2 + each.cycle_time**2 for each in (light, heavy)]
    sd = (0.3 * squares[0] + 0.7 * squares[1] - found.cycle_time**2) ** 0.5
    assert abs(found.cycle_time_sd - sd) <= 2.5 * found.sd_error < 1
    assert (
        np.abs(found.gap.sf(times) - 0.3 * light.gap.sf(times) - 0.7 * heavy.gap.sf(times)).max()
        <= 2.5 * found.gap.error
    )


@pytest.mark.long
@pytest.mark.parametrize("seed", [404, 164, *range(0, 600, 41)])
def test_every_figure_is_within_its_error(seed):
    """The first line's waits depend for ever on where it starts. The second ends with machines side by side."""
    assert [name for name, check in figure_checks(seed).items() if not check.covered] == []


def test_a_worker_who_always_gets_one_product_is_simulated_with_it():
    """Of two unequal workers, one loads every A and the other every B. Which does matters."""
    machine = Machine(0, Gamma(2, cv=0.01), 0, products={"B": {"operation": Gamma(10, cv=0.01)}})
    for factors, cycle_time in (([1, 3], (2 + 30) / 2), ([3, 1], (6 + 10) / 2)):
        line = Line([machine], uline.Carousel(2, factors[::-1]), mix=Mix(["A", "B"]))
        found = uline.simulate(line, tol=1e-4)
        assert abs(found.cycle_time - cycle_time) <= allowance(found)
        assert found.bounds.best_lower <= cycle_time
        assert sum(1 - worker.idle_share for worker in found.workers) == pytest.approx(1, abs=1e-3)


def test_the_answer_does_not_depend_on_threads():
    line, answers = of_known_pace()["the same in zones with a max_wip"][0], []
    for threads in (1, 3):
        with limited_to(threads):
            found = simulation.solve(line, Request(3e-5))
        answers.append((found.cycle_time, found.error, found.lead_time))
    assert answers[0] == answers[1]
