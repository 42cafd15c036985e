"""The low-rank solver's answers and errors, against reference cases, closed forms and other solvers."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from calibration import covered, judged
from cases import agrees, case, cases
from methods import SD, chain, lowrank, simulation
from random_lines import backwards

from uline.errors import LimitError
from uline.model import Carousel, Line, Machine, family
from uline.model.laws import Empirical, Exponential, Gamma, Lognormal, Mixture, Uniform, Weibull
from uline.runtime import memory
from uline.runtime.threads import limited_to, one_blas_thread
from uline.solvers.base import Request
from uline.solvers.lowrank import bases
from uline.solvers.lowrank.laps import lap, mean_waits
from uline.solvers.lowrank.levels import Level
from uline.solvers.lowrank.model import ReducedModel
from uline.solvers.lowrank.offsets import ShiftedTour
from uline.solvers.lowrank.rounding import Rounding
from uline.solvers.lowrank.spacing import Spacing

SMALL = [entry for entry in cases("one_worker") if len(entry["line"]) <= 5]
DETAILED = [entry for entry in SMALL if "cycle_time_sd" in entry]
QUICK = [
    "uniform-2-operation-0",
    "uniform-2-operation-0.25",
    "uniform-2-exponential-operation",
    "cell-gamma",
    "cell-lognormal",
    "cell-weibull",
    "cell-one-jam",
    "cell-cv-0.02",
    "cell-manual-stations",
    "cell-rare-waits",
    "cell-cv-2",
    "cell-one-random-operation",
    "cell-jams-constant-worker",
    "one-machine",
    "thousand-phases",
    "weights-are-counts",
    "microseconds",
]


def named(entry):
    return entry["name"]


@pytest.mark.parametrize("reference", [*map(case, QUICK), *(one for one in SMALL if one not in DETAILED)], ids=named)
def test_reference_cases_reach_their_tolerance(reference):
    tol = reference.get("reach", 1e-7)
    answer = lowrank.solve(reference["line"], Request(tol))
    assert agrees(answer, reference)
    assert answer.error <= tol * answer.cycle_time and answer.shortfall is None


@pytest.mark.parametrize("reference", DETAILED, ids=named)
def test_waits_and_spread_are_those_of_the_full_chain(reference):
    answer = lowrank.solve(reference["line"], Request(1e-7, figures=SD))
    assert agrees(answer, reference) and answer.shortfall is None
    assert answer.cycle_time_sd == pytest.approx(reference["cycle_time_sd"], rel=1e-6)
    assert np.all(np.abs(np.subtract(answer.mean_waits, reference["mean_wait"])) <= np.add(answer.wait_errors, 1e-8))
    for wait, chance, quantile in zip(
        answer.waits, reference["wait_probability"], reference["wait_quantile_95"], strict=True
    ):
        assert abs(wait.sf(0) - chance) <= wait.error + 1e-8 < 1e-3
        assert wait.ppf(0.95) == pytest.approx(quantile, abs=1e-4)


@pytest.mark.parametrize("seed", (0, 4, 8, 16, 23, 27, 36, 48))
def test_the_reported_error_covers_the_true_one_on_random_lines(seed):
    row = judged(seed)
    assert covered(row) and row["as_simulated"]


def test_a_wait_for_an_exponential_machine_is_exponential():
    wait = lowrank.solve(Line([Machine(Exponential(9), Uniform(1, 3), 1)] * 3), Request(1e-7)).waits[0]
    times = np.array([0.37, 5, 30])
    assert wait.sf(times) == pytest.approx(wait.sf(0) * np.exp(-times / 9), abs=wait.error)
    assert wait.var() + wait.mean() ** 2 == pytest.approx(2 * 81 * wait.sf(0), rel=1e-6)


def test_discrete_times_match_a_chain_written_out_by_hand():
    # The first machine alone is waited for, so its wait is max(I - 4 - S, 0), with S the second operation.
    line = Line([Machine(Empirical([5, 8, 12]), 3, 2), Machine(Empirical([1, 2]), Empirical([2, 5]), 2)])
    waits = np.maximum(np.subtract.outer([5, 8, 12], [6, 9]), 0)
    answer = lowrank.solve(line, Request(1e-10, figures=SD))
    assert abs(answer.cycle_time - 10.5 - waits.mean()) <= answer.error < 1e-9
    assert answer.waits[0].sf([0, 1.9, 2, 3, 6]) == pytest.approx([3 / 6, 3 / 6, 2 / 6, 1 / 6, 0])
    assert answer.waits[0].var() == pytest.approx(waits.var())
    assert answer.cycle_time_sd == pytest.approx(math.sqrt(waits.var() + 2.25))


def test_one_machine_in_closed_form():
    line = Line([Machine(Exponential(4), 1, Exponential(2))])  # the gap is 1 + the greater of two exponentials
    answer = lowrank.solve(line, Request(1e-12, figures=SD))
    longer, square = 6 - 4 / 3, 2 * (16 + 4 - 16 / 9)
    assert abs(answer.cycle_time - 1 - longer) <= answer.error
    assert answer.cycle_time_sd == pytest.approx(math.sqrt(square - longer**2), rel=1e-10)
    assert answer.waits[0].sf(3) == pytest.approx(2 / 3 * math.exp(-3 / 4), rel=1e-10)


@pytest.mark.parametrize("processing", [0, 1, Uniform(0, 2)])
def test_a_worker_who_never_waits(processing):
    answer = lowrank.solve(Line([Machine(processing, Uniform(2, 4), 1)] * 2), Request(1e-10, figures=SD))
    assert (answer.cycle_time, answer.mean_waits) == (8, (0, 0))
    assert answer.cycle_time_sd == pytest.approx(math.sqrt(2 / 3))


def test_a_slow_worker_beside_quick_machines():
    # With exponential times and no walks, the wait is 1 if the machine outlasts the step between: about 1 in 1001.
    answer = lowrank.solve(Line([Machine(Exponential(1), Exponential(1000), 0)] * 2), Request(1e-9))
    chance = (1 / 1001) / (1 + 1 / 2002)
    assert abs(answer.cycle_time - 2000 - 2 * chance) <= answer.error < 1e-5


AWKWARD = {
    "heavy tails": [
        Machine(Lognormal(30, cv=3), Lognormal(3, cv=2), 1),
        Machine(Weibull(30, cv=3), Gamma(4, cv=3), 0),
        Machine(Gamma(20, cv=4), 2, Exponential(1)),
    ],
    "no worker time": [Machine(Gamma(1, cv=2), 0, 0), Machine(0, 0, 0), Machine(Uniform(0, 3), 0, 0)],
    "stopwatch samples and a constant worker": [
        Machine(Empirical([10, 14, 20]), 3, 1),
        Machine(Empirical([9, 15]), Empirical([2, 5]), 1),
        Machine(13, 3, 1),
    ],
    "a rare long operation": [
        Machine(Gamma(12, cv=0.1), Mixture([3, 60], [0.99, 0.01]), 1),
        Machine(Gamma(12, cv=0.1), 3, 1),
        Machine(11, 3, Gamma(1, cv=0.3), after=Uniform(0, 1)),
    ],
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_lines_agree_backwards_and_with_simulation(name):
    line = Line(AWKWARD[name])
    plain = Line([Machine(*station) for station in line.stations])
    answer, other = (lowrank.solve(one, Request(1e-5)) for one in (line, backwards(plain)))
    simulated = simulation.solve(line, Request(2e-3))
    assert answer.shortfall is None
    assert abs(answer.cycle_time - other.cycle_time) <= answer.error + other.error
    assert abs(answer.cycle_time - simulated.cycle_time) <= answer.error + 2.5 * simulated.error


@pytest.mark.parametrize("factor", [1e-9, 1 / 3600, 1e12])
@pytest.mark.parametrize("name", ["bounded-worker-3", "cell-one-random-operation"])
def test_the_unit_of_time_does_not_matter(name, factor):
    line = case(name)["line"]
    plain, scaled = (lowrank.solve(one, Request(1e-5)) for one in (line, line.scaled(factor)))
    assert scaled.cycle_time / factor == pytest.approx(plain.cycle_time, abs=plain.error / 10)
    assert scaled.counts["levels"] == plain.counts["levels"]


def test_the_same_input_gives_the_same_small_picklable_answer():
    first, second = (lowrank.solve(case("cell-gamma")["line"], Request(1e-4)) for _ in range(2))
    assert (first.cycle_time, first.error, first.mean_waits) == (second.cycle_time, second.error, second.mean_waits)
    stored = pickle.dumps(first)
    assert len(stored) < 100_000 and pickle.loads(stored).waits[4].sf(1) == first.waits[4].sf(1)


@pytest.mark.parametrize("budget", [0.0, 0.15, 0.4])
def test_a_spent_budget_leaves_an_honest_error(budget):
    reference = case("cell-stopwatch")
    answer = lowrank.solve(reference["line"], Request(1e-7, budget=budget))
    assert "budget" in answer.shortfall and agrees(answer, reference)
    assert 1e-7 < answer.error / answer.cycle_time < math.inf


@pytest.mark.parametrize("name", ["F(4,9)", "F(3,100)"])
def test_eleven_digits(name):
    line = case(name)["line"]
    answer, exact = lowrank.solve(line, Request(1e-11)), chain.solve(line, Request(1e-11))
    assert answer.shortfall is None and abs(answer.cycle_time - exact.cycle_time) <= answer.error + exact.error


def test_a_tolerance_below_rounding_is_not_claimed():
    reference = case("all-exponential-2")
    answer = lowrank.solve(reference["line"], Request(1e-16))
    assert answer.shortfall and 0 < abs(answer.cycle_time - 55 / 13) <= answer.error


def test_times_too_sharp_to_resolve_give_wide_errors():
    line = Line(
        [Machine(1e5, Gamma(1, cv=0.2), 1), Machine(40, 1, Uniform(0.5, 1.5))]
    )  # a walk that keeps the bounds apart
    answer = lowrank.solve(line, Request(1e-10, budget=0.3, figures=SD))
    assert answer.shortfall and abs(answer.cycle_time - 100_001) <= answer.error
    assert abs(answer.cycle_time_sd - 0.2) <= answer.sd_error  # the gap is the first machine's cycle


@pytest.mark.long
@pytest.mark.parametrize("name", ["F(12,25)", "cell-constant-machines"])
def test_any_number_of_threads_gives_the_same_bits(name):
    def figures(threads):
        with limited_to(threads):
            answer = lowrank.solve(case(name)["line"], Request(1e-6, figures=SD))
        return answer.cycle_time, answer.error, answer.mean_waits, answer.cycle_time_sd, answer.work

    assert figures(1) == figures(2) == figures(5)


def test_without_memory_it_declines(monkeypatch):
    monkeypatch.setattr(memory, "fits", lambda size: False)
    with pytest.raises(LimitError, match="memory"):
        lowrank.solve(case("cell-gamma")["line"], Request(1e-7))


def test_offers():
    line = case("cell-gamma")["line"]
    assert 0 < lowrank.offer(line, 1e-4).work < lowrank.offer(line, 1e-8).work < lowrank.offer(line, 1e-15).work
    assert "several workers" in lowrank.offer(replace(line, staffing=Carousel(2)), 1e-7).refusal
    assert "at most" in lowrank.offer(family(400, 2), 1e-7).refusal
    assert lowrank.solve(line.at_means(), Request(1e-7)).cycle_time == 59


def test_twin_constant_bottlenecks_do_not_claim_to_know_their_shares_of_the_wait():
    # Start-up fixes the two machines' places in the lap for ever. The waits are those of a long simulation.
    line = Line([Machine(40, 4, Uniform(1, 3)), Machine(5, 3, 1), Machine(40, 4, 1)])
    found = lowrank.solve(line, Request(1e-4))
    assert abs(found.cycle_time - 44) <= found.error
    assert np.all(np.abs(np.subtract(found.mean_waits, [28, 0, 1])) <= found.wait_errors)
    assert found.wait_errors[1] == 0


def test_the_rescaling_of_long_lines_changes_no_answer(monkeypatch):
    monkeypatch.setattr(bases, "rescaling_strength", lambda processing, machines: 1.0)
    line = family(6, 3)
    (answer, slopes), (exact, exact_slopes) = (one.sensitivity(line, Request(1e-7)) for one in (lowrank, chain))
    assert abs(answer.cycle_time - exact.cycle_time) <= answer.error + exact.error and answer.shortfall is None
    assert np.abs(slopes.processing - exact_slopes.processing).max() <= slopes.error + exact_slopes.error < 1e-3


@pytest.mark.long
def test_the_laps_of_a_hundred_machines_stay_near_the_simulated_cycle_time():
    tour = ShiftedTour.of(family(100, 4).single_tour)
    spacing = Spacing(tour)
    level = Level.at(1, 100, spacing.schedule)
    with one_blas_thread():
        model = ReducedModel(tour, spacing.mesh(level, 100), level, waits=np.full(100, 1.36))
        train, rounding = model.typical_train(), Rounding(level)
        for _ in range(4):
            train, states = lap(model, train, rounding)
    assert tour.busy_time + mean_waits(model, states).sum() == pytest.approx(235.915, rel=5e-3)  # simulated: ± 0.023
