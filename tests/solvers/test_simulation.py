"""The long run of the simulator against exact values, and on the lines on which intervals tend to lie."""

import math
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from cases import agrees, allowance, case, cases
from methods import GAP, SD, constant as constant_solver, ctmc, simulation
from staffed import constant, staffed_line

from uline.model import Carousel, Constant, Empirical, Exponential, Gamma, Line, Machine, Mixture, Separate, family
from uline.runtime.threads import limited_to
from uline.solvers.base import Request
from uline.solvers.simulation import growth
from uline.solvers.simulation.intervals import controlled_means
from uline.solvers.simulation.program import Program

REFERENCES = [
    *cases("several_workers"),
    *cases("hard_cells"),
    *(entry for entry in cases("any_law") if len(entry["line"]) <= 8),
    *(entry for entry in cases("extremes") if "cycle_time" in entry),
]


def waits_agree(answer, truth, slack=0.0):
    return np.all(np.abs(np.subtract(answer.mean_waits, truth)) <= 2.5 * np.array(answer.wait_errors) + slack)


@pytest.mark.parametrize("reference", REFERENCES, ids=lambda reference: reference["name"])
def test_reference_values(reference):
    answer = simulation.solve(reference["line"], Request(2e-3))
    assert agrees(answer, reference)
    assert answer.accuracy == "statistical"
    assert answer.error <= 2e-3 * answer.cycle_time
    assert answer.shortfall is None
    if "mean_wait" in reference:
        assert waits_agree(answer, reference["mean_wait"], reference["tolerance"] * answer.cycle_time)


def test_random_lines_against_the_exact_chain():
    seeds = [seed for seed in range(50) if ctmc.offer(staffed_line(seed), 1e-8).work <= 0.05]
    assert len(seeds) >= 25
    for seed in seeds:
        line = staffed_line(seed)
        answer, truth = simulation.solve(line, Request(5e-3, seed=seed)), ctmc.solve(line, Request(1e-8))
        assert abs(answer.cycle_time - truth.cycle_time) <= allowance(answer) + truth.error, line
        assert waits_agree(answer, truth.mean_waits, truth.wait_errors[0]), line
        assert np.array(answer.wait_causes) == pytest.approx(np.array(truth.wait_causes), abs=0.03 * truth.cycle_time)


def test_constant_lines_against_the_exact_solver():
    asked = Request(1e-5, figures=SD)
    for line in (staffed_line(seed, constant, 6) for seed in range(30)):
        answer, truth = simulation.solve(line, asked), constant_solver.solve(line, asked)
        assert abs(answer.cycle_time - truth.cycle_time) <= answer.error, line
        assert np.array(answer.wait_causes) == pytest.approx(np.array(truth.wait_causes), abs=0.01), line
        assert answer.cycle_time_sd == pytest.approx(truth.cycle_time_sd, abs=0.01), line
        assert line.is_closed or answer.periods == pytest.approx(truth.periods, abs=0.01), line


def test_intervals_cover_about_as_often_as_they_say():
    """At 95%, fewer than 4 or more than 19 misses in 200 have a chance of 1%."""
    reference = case("uniform-2-exponential-operation")
    answers = [simulation.solve(reference["line"], Request(2e-3, seed=seed)) for seed in range(200)]
    assert 4 <= sum(abs(answer.cycle_time - reference["cycle_time"]) > answer.error for answer in answers) <= 19


@pytest.mark.long
def test_intervals_of_grown_populations_cover_as_often():
    """At 95%, more than 11 misses in 100 have a chance of 0.4%. Errors of twice the need would give none in most."""
    reference = case("separate-4-wip-1")
    answers = [simulation.solve(reference["line"], Request(2e-4, seed=seed)) for seed in range(100)]
    misses = np.array([(answer.cycle_time - reference["cycle_time"]) / answer.error for answer in answers])
    assert min(answer.counts["copies"] for answer in answers) >= 512
    assert np.sum(np.abs(misses) > 1) <= 11
    assert 0.35 < misses.std() < 0.65


@pytest.mark.parametrize("name", ["cell-gamma", "cell-stopwatch", "cell-one-jam", "carousel-4-by-2", "F(8,3)"])
def test_a_fine_lattice_has_no_bias(name):
    reference = case(name)
    answer = simulation.solve(reference["line"], Request(1e-9, budget=0.7))
    assert agrees(answer, reference)
    assert answer.counts["copies"] >= 2**15
    if "mean_wait" in reference:
        assert waits_agree(answer, reference["mean_wait"], reference["tolerance"] * answer.cycle_time)


@pytest.mark.parametrize("reference", cases("real_cells"), ids=lambda reference: reference["name"])
def test_factory_cells_get_four_digits_and_more_from_half_a_second(reference):
    """Their mean waits are known to three decimals."""
    answer = simulation.solve(reference["line"], Request(1e-9, budget=0.5))
    assert agrees(answer, reference)
    assert waits_agree(answer, reference["mean_wait"], 5e-4 + 3 * reference["tolerance"] * answer.cycle_time)
    assert answer.error < (1e-4 if "jams" in reference["name"] else 3e-5) * answer.cycle_time


def test_a_law_without_a_table_is_sampled():
    """A mixture of a hundred parts. With one machine, c = s + r + E (I - r)⁺."""
    processing = Mixture([Exponential(1 + part / 10) for part in range(100)], [1] * 100)
    line, truth = Line([Machine(processing, Gamma(2, cv=0.3), 4)]), 6 + processing.excess(4)
    assert [not term.tables for term in Program(line, 1e-3).times.terms] == [True, False]
    answers = []
    for threads in (1, 2):
        with limited_to(threads):
            answers.append(simulation.solve(line, Request(4e-4)))
    assert abs(answers[0].cycle_time - truth) <= allowance(answers[0])
    assert answers[0].cycle_time == answers[1].cycle_time


def test_known_means_take_out_the_variance_that_they_explain():
    rng = np.random.default_rng(0)
    controls = np.c_[rng.normal(size=(400, 2)), np.full(400, 0.3)]
    values = (5 + controls[:, :2] @ [2, -1] + 0.1 * rng.normal(size=400))[:, None]
    fit = controlled_means(values, controls)
    plain = np.linalg.lstsq(np.c_[np.ones(400), controls[:, :2]], values)[0].ravel()
    assert [*fit.means, *fit.slopes.ravel()] == pytest.approx([*plain, 0])
    assert fit.standard_errors == pytest.approx(0.1 / 20, rel=0.15)
    assert fit.freedom == 397


@pytest.mark.parametrize("chance", [1e-3, 1e-5, 1e-7])
def test_a_jam_is_allowed_for_however_rarely_it_is_drawn(chance):
    """With one machine, c = s + r + E (I - r)⁺."""
    processing = Mixture([Constant(8), Constant(10 / math.sqrt(chance))], [1, chance])
    line, truth = Line([Machine(processing, Gamma(2, cv=0.1), 9)]), 11 + processing.excess(9)
    for seed in range(5):
        answer = simulation.solve(line, Request(0.02, seed=seed))
        assert abs(answer.cycle_time - truth) <= allowance(answer)


@pytest.mark.parametrize("order", [1, -1])
def test_the_warm_up_outlasts_a_slow_drift(order):
    """The worker waits at the wrong machine, less each time, for 10,000 cycles."""
    line = Line([Machine(12.999, 1, 1), Machine(13, 1, 1)][::order])
    answer = simulation.solve(line, Request(1e-3))
    assert answer.cycle_time == pytest.approx(14, abs=1e-9)
    assert answer.mean_waits == pytest.approx([0, 10][::order], abs=1e-6)


def test_a_drift_that_outlasts_the_budget_widens_the_errors():
    answer = simulation.solve(Line([Machine(13 - 1e-7, 1, 1), Machine(13, 1, 1)]), Request(1e-3, budget=0.02))
    assert abs(answer.cycle_time - 14) <= answer.error
    assert waits_agree(answer, [0, 10])


def test_balanced_machines_that_mix_slowly_share_the_wait():
    answer = simulation.solve(Line([Machine(Gamma(100, cv=0.003), 1, 1)] * 2), Request(1e-3, budget=0.5))
    assert waits_agree(answer, [(answer.cycle_time - 4) / 2] * 2)


def test_a_large_stock_is_used_up_before_measuring():
    line = Line([Machine(0, 1, 0), Machine(0, 1.1, 0), Machine(0, 0, 0)], Separate([[1, 3], [2]], wip=[5, 2000]))
    answer = simulation.solve(line, Request(1e-6))
    assert answer.cycle_time == pytest.approx(1.1, abs=answer.error)
    assert answer.mean_waits == pytest.approx([0, 0, 0.1], abs=1e-6)


def test_a_zone_that_runs_ahead_keeps_its_own_period():
    machines = [Machine(Exponential(mean), Exponential(1), Exponential(1)) for mean in (2, 6, 3)]
    alone = [1 + mean + 1 - mean / (mean + 1) for mean in (2, 6, 3)]
    answer = simulation.solve(Line(machines, Separate([[1], [2], [3]])), Request(2e-3))
    assert answer.periods == pytest.approx([alone[0], alone[1], alone[1]], abs=allowance(answer))
    assert waits_agree(answer, [alone[0] - 2, alone[1] - 2, alone[1] - 2])
    assert answer.wait_causes[2][1] > 1 > 1e-3 > answer.wait_causes[1][1]
    assert simulation.solve(Line(machines), Request(1e-2)).periods is None


def test_tied_open_zones_have_the_pace_of_either():
    """Run together they fall behind it by a term in 1 / √n, which no warm-up removes."""
    line = Line([Machine(0, Exponential(1), 0)] * 6, Separate([[k] for k in range(1, 7)]))
    answer = simulation.solve(line, Request(1e-3, budget=0.3))
    assert abs(answer.cycle_time - 1) <= answer.error <= 1e-3
    assert waits_agree(answer, [0] * 6)


def test_distributions_of_waits():
    reference = case("unequal-4")
    answer = simulation.solve(reference["line"], Request(1e-3, figures=SD))
    assert answer.cycle_time_sd == pytest.approx(reference["cycle_time_sd"], rel=0.02)
    assert answer.gap.std() == answer.cycle_time_sd
    for k, wait in enumerate(answer.waits):
        assert wait.mean() == answer.mean_waits[k] == pytest.approx(sum(answer.wait_causes[k]))
        assert wait.sf(0) == pytest.approx(reference["wait_probability"][k], abs=2.5 * wait.error)
        assert wait.sf(reference["wait_quantile_95"][k]) == pytest.approx(0.05, abs=2.5 * wait.error)
        assert wait.cdf(wait.ppf(0.95)) == pytest.approx(0.95, abs=1e-3)
        assert wait.error < 0.01


def test_a_wait_s_variance():
    """The wait is Exponential(4) with chance q = exp(-1 / 4), so its second moment is 32 q."""
    wait, q = simulation.solve(Line([Machine(Exponential(4), 1, 1)]), Request(1e-4)).waits[0], math.exp(-1 / 4)
    assert wait.var() == pytest.approx(32 * q - (4 * q) ** 2, rel=0.03)


def test_rounding_neither_splits_an_atom_nor_makes_a_wait():
    line = Line([Machine(Empirical([0.3, 1.0], [3, 1]), 0.7, 0.1, after=0.2)])
    answer = simulation.solve(line, Request(1e-3, figures=GAP))
    assert answer.gap.cdf([1 - 1e-6, 1, 1.7]) == pytest.approx([0, 0.75, 1], abs=2.5 * answer.gap.error)
    assert answer.waits[0].sf(0) == pytest.approx(0.25, abs=2.5 * answer.waits[0].error)


def test_products_that_overtake_are_counted_as_they_finish():
    """Three workers at three machines side by side finish products as a Poisson process does."""
    gap = simulation.solve(Line([Machine(0, Exponential(3), 0, count=3)], Carousel(3)), Request(1e-2, figures=GAP)).gap
    assert gap.sf([0.5, 2]) == pytest.approx(np.exp([-0.5, -2]), abs=2.5 * gap.error)


def test_a_seed_gives_one_answer_with_any_number_of_threads():
    line, answers = case("carousel-4-by-2")["line"], []
    for threads, seed in ((1, 3), (2, 3), (5, 3), (2, 4)):
        with limited_to(threads):
            answers.append(pickle.dumps(simulation.solve(line, Request(1e-4, seed=seed, figures=GAP))))
    assert answers[0] == answers[1] == answers[2] != answers[3]


@pytest.mark.parametrize("factor", [1e-9, 1e10])
def test_the_unit_of_time_changes_nothing(factor):
    line = case("separate-4-wip-1")["line"]
    plain, scaled = (simulation.solve(each, Request(5e-3)) for each in (line, line.scaled(factor)))
    assert (scaled.cycle_time, scaled.error) == pytest.approx(
        (factor * plain.cycle_time, factor * plain.error), abs=0, rel=1e-6
    )
    assert np.array(scaled.wait_causes) / factor == pytest.approx(np.array(plain.wait_causes))


def test_memory_does_not_grow_with_the_run(monkeypatch):
    """The populations reach their ceiling, which is lowered here, and from then on only run longer."""
    monkeypatch.setattr(growth, "_MOST_CELLS", 2**18)
    line, peaks = family(2, 1), []
    for budget in (0.05, 0.3, 1.2):
        tracemalloc.start()
        with limited_to(1):
            answer = simulation.solve(line, Request(1e-9, budget=budget, figures=GAP))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert 0.7 * budget < answer.work <= budget
        assert "products" in answer.shortfall
    assert peaks[2] < 1.1 * peaks[1]


def test_a_tolerance_below_rounding_ends_at_once():
    answer = simulation.solve(Line([Machine(5, 1, 1)]), Request(1e-25))
    assert "rounding" in answer.shortfall
    assert answer.work < 0.01


def test_staffings_share_their_random_numbers():
    line = case("separate-4-wip-1")["line"]
    more_stock = replace(line, staffing=replace(line.staffing, wip=2))
    one, two = (simulation.paired_runs(each, 32_000, seed=1) for each in (line, more_stock))
    truth = case("separate-4-wip-1")["cycle_time"] - case("separate-4-wip-2")["cycle_time"]
    assert np.std(one - two) < 0.4 * np.std(one - simulation.paired_runs(more_stock, 32_000, seed=2))
    assert np.mean(one - two) == pytest.approx(truth, abs=5 * np.std(one - two) / math.sqrt(len(one)))
    assert len(one) == 32


def test_offers_grow_with_the_digits_and_never_refuse():
    offers = [simulation.offer(case("cell-lognormal")["line"], tol) for tol in (1e-3, 2e-6, 1e-300)]
    assert offers[0].work < 1 < offers[1].work < offers[2].work == math.inf
    assert not any(offer.refusal for offer in offers)


@pytest.mark.long
def test_the_waits_of_a_slowly_mixing_line_are_covered():
    # Two nearly constant bottlenecks pass the wait to and fro over a thousand laps. By symmetry each has half.
    line = Line([Machine(40, Gamma(4, cv=0.1), 2)] * 2)
    runs = [simulation.solve(line, Request(1e-3, 0.16, seed)) for seed in range(40)]
    assert sum(abs(run.mean_waits[0] - (run.cycle_time - 12) / 2) <= run.wait_errors[0] for run in runs) >= 35
    assert max(run.wait_errors[0] for run in runs) < 2


def test_a_table_whose_first_pieces_underflow_gives_no_warning():
    result = simulation.solve(Line([Machine(Gamma(1, cv=10), 1, 0)]), Request(1e-2))
    assert abs(result.cycle_time - 2) <= 2.5 * result.error
