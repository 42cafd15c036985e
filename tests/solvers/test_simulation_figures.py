"""Every figure of the simulator on readings, ties and jams, against exact values."""

import math
import warnings

import numpy as np
import pytest
from cases import case, cases
from methods import GAP, SD, discrete, simulation

from uline.evaluation.figures import QUANTILES
from uline.model import Carousel, Empirical, Exponential, Gamma, Line, Lognormal, Machine, Mixture, Separate
from uline.model.laws import total
from uline.solvers.base import Request
from uline.solvers.simulation.intervals import controlled_means
from uline.solvers.simulation.jams import jam_of
from uline.solvers.simulation.run import Run
from uline.solvers.simulation.samples import Samples

ASKED = Request(1e-3, budget=0.4, figures=SD | GAP)
EXACT = Request(1e-9, figures=SD | GAP)


def agrees(found, truth, error):
    return np.all(np.abs(np.subtract(found, truth)) <= 2.5 * np.asarray(error) + 1e-8)


def jamming(readings, length, chance):
    return Empirical([*readings, length], [*[(1 - chance) / len(readings)] * len(readings), chance])


def table(slopes):
    """[side, time, machine]."""
    saving = np.array([slopes.processing, slopes.operation, slopes.walk])
    return np.array([saving, saving if slopes.if_longer is None else slopes.if_longer])


@pytest.mark.parametrize("reference", cases("discrete"), ids=lambda reference: reference["name"])
def test_reference_values(reference):
    line = reference["line"]
    answer, slopes = simulation.sensitivity(line, ASKED)
    assert agrees(answer.cycle_time, reference["cycle_time"], answer.error)
    assert agrees(answer.cycle_time_sd, reference["cycle_time_sd"], answer.sd_error)
    assert agrees(answer.mean_waits, reference["mean_wait"], answer.wait_errors)
    for wait, chance in zip(answer.waits, reference["wait_probability"], strict=True):
        assert agrees(wait.sf(0), chance, wait.error)
    for found, truth in zip(slopes.operation, reference["operation_slope"], strict=True):
        assert truth is None or agrees(found, truth, slopes.error)
    laps = simulation.transient(line, len(reference["transient_cycle_time"]), ASKED)
    assert agrees(laps.cycle_time, reference["transient_cycle_time"], laps.error)


@pytest.mark.parametrize("chance", [1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize("kind", range(3))
def test_a_jam_costs_no_accuracy_however_seldom_it_is_drawn(chance, kind):
    times = [Empirical([8.1, 11.3]), Empirical([3]), Empirical([1])]
    times[kind] = jamming(times[kind].values, min(1 / chance, 1e6), chance)
    line = Line([Machine(*times), Machine(Empirical([5, 9.4]), 4, 1)])
    (answer, slopes), (_, true_slopes) = simulation.sensitivity(line, ASKED), discrete.sensitivity(line, EXACT)
    truth, cycle = discrete.solve(line, EXACT), answer.cycle_time
    laps, true_laps = simulation.transient(line, 4, ASKED), discrete.transient(line, 4, EXACT)
    for found, right, error, scale in [
        (cycle, truth.cycle_time, answer.error, cycle),
        (answer.mean_waits, truth.mean_waits, answer.wait_errors, cycle),
        (answer.cycle_time_sd, truth.cycle_time_sd, answer.sd_error, truth.cycle_time_sd),
        (table(slopes), table(true_slopes), slopes.error, 1),
        (laps.cycle_time, true_laps.cycle_time, laps.error, cycle),
    ]:
        assert agrees(found, right, error)
        assert np.max(error) <= 0.01 * scale
    assert answer.waits[0].std() == pytest.approx(truth.waits[0].std(), rel=0.02)
    assert np.sum(answer.wait_causes, axis=1) == pytest.approx(answer.mean_waits)


@pytest.mark.parametrize("staffing", [Carousel(2), Separate([[1, 3], [2]], 2)], ids=repr)
def test_several_workers_wait_for_a_jam_that_was_never_drawn(staffing):
    machines = [Machine(Empirical([8, 11]), 3, 1), Machine(jamming([5, 12], 1e6, 1e-7), 4, 1), Machine(6, 2, 2)]
    line = Line(machines, staffing)
    answer, truth = simulation.solve(line, ASKED), discrete.solve(line, EXACT)
    assert agrees(answer.mean_waits, truth.mean_waits, answer.wait_errors)
    assert agrees(answer.cycle_time, truth.cycle_time, answer.error)
    assert agrees(answer.cycle_time_sd, truth.cycle_time_sd, answer.sd_error)
    laps = simulation.transient(line, 4, ASKED)
    assert agrees(laps.cycle_time, discrete.transient(line, 4, EXACT).cycle_time, laps.error)


def test_jams_that_overlap_too_seldom_to_be_seen_are_allowed_for():
    """Both machines jam in one cycle in a million, and then lose one jam's time, not two."""
    line = Line([Machine(jamming([5], 1e4, 1e-3), 4, 1)] * 2)
    answer, truth = simulation.solve(line, Request(1e-2)), discrete.solve(line, EXACT)
    assert abs(answer.cycle_time - truth.cycle_time) <= answer.error


def test_a_jam_s_moments():
    """Beyond u = 100, an exponential time of mean m is u plus that time again."""
    jam = jam_of(Mixture([2, Exponential(1e4)], [1 - 1e-6, 1e-6]), 100.0)
    chance = 1e-6 * math.exp(-0.01)
    assert jam.moments == pytest.approx([chance, chance * 10_100, chance * (10_100**2 + 1e8)], rel=1e-10)
    assert jam.calm_mean == pytest.approx(2, abs=1e-6)
    assert jam_of(Exponential(1), 8.0) is jam_of(total(Gamma(1, cv=0.3), Lognormal(1, cv=0.3)), 20.0) is None


def test_a_control_that_has_varied_in_one_row_is_not_extrapolated():
    controls, values = np.full((256, 1), -1e-3), np.full((256, 1), 5.0)
    controls[0], values[0] = -0.99e-3, 6.0
    assert controlled_means(values, controls).means == pytest.approx(values.mean())


@pytest.mark.parametrize("chance", [1e-4, 1e-9])
def test_a_tie_that_a_rare_event_breaks(chance):
    """The wait of 8 moves to machine 2 at the first long walk, and stays there."""
    line = Line([Machine(16, 5, jamming([2], 12, chance)), Machine(16, 5, 1)])
    answer, slopes = simulation.sensitivity(line, ASKED)
    assert agrees(answer.mean_waits, [0, 8], np.add(answer.wait_errors, 8 * chance))
    assert agrees([wait.sf(4) for wait in answer.waits], [0, 1], [wait.error + chance for wait in answer.waits])
    assert agrees(table(slopes), table(discrete.sensitivity(line, EXACT)[1]), slopes.error)


def test_a_tie_leaves_a_machine_with_time_to_spare_its_small_error():
    line = Line([Machine(26, 5, jamming([2], 20, 1e-9)), Machine(26, 5, 1), Machine(1, 2, 1)])
    answer = simulation.solve(line, ASKED)
    assert min(answer.wait_errors[:2]) >= 15 - 1e-6
    assert answer.wait_errors[2] < 0.01
    assert answer.waits[2].error < 0.01


def test_workers_of_a_carousel_keep_their_distance_until_a_rare_event():
    line = Line([Machine(jamming([1], 12, 1e-9), 3, 1), Machine(1, 4, 1), *[Machine(1, 3, 2)] * 2], Carousel(2))
    answer, truth = simulation.solve(line, ASKED), discrete.solve(line, EXACT)
    times = np.arange(20.0)
    assert agrees(answer.gap.sf(times), truth.gap.sf(times), answer.gap.error)
    assert agrees(answer.cycle_time_sd, truth.cycle_time_sd, answer.sd_error)


def test_an_ordinary_line_forgets_a_shock():
    run = Run(case("cell-gamma")["line"], Request(1e-3))
    memory = run.memory_of(run.witnesses[0])
    assert max(*memory.wait_chances, memory.gap_chances, memory.slopes) < 0.002


def test_the_cycles_after_an_unseen_jam_are_allowed_for():
    """Each jam moves the wait to machine 1, and it takes a dozen cycles to move back."""
    line = Line([Machine(jamming([31.5], 1e5, 8e-5), 5.5, 1), Machine(33, 5.5, 2), Machine(20, 5, 1)])
    truth = discrete.solve(line, EXACT)
    for answer in (simulation.solve(line, Request(1e-3, seed=seed)) for seed in range(12)):
        assert agrees(answer.waits[0].sf(0), truth.waits[0].sf(0), answer.waits[0].error)
        assert agrees(answer.mean_waits, truth.mean_waits, answer.wait_errors)


def test_a_jam_may_make_another_open_zone_the_slowest():
    """Zone 2 takes 9 + 2 on average, so it is never short of pieces. A run without a jam sees it wait every time."""
    line = Line([Machine(0, 10, 0), Machine(0, jamming([9], 2e9, 1e-9), 0)], Separate([[1], [2]]))
    answer, slopes = simulation.sensitivity(line, Request(1e-3, budget=0.05))
    assert agrees(answer.waits[1].sf(0), 0, answer.waits[1].error)
    assert agrees(slopes.operation, [0, 1], slopes.error)
    assert answer.waits[0].error < 0.01


def test_tied_open_zones_with_varying_times_are_seldom_starved():
    answer = simulation.solve(Line([Machine(0, Exponential(1), 0)] * 2, Separate([[1], [2]])), ASKED)
    assert answer.waits[1].sf(0) <= answer.waits[1].error < 0.03
    assert agrees(answer.cycle_time_sd, 1, answer.sd_error)


def test_slopes_of_whole_readings_have_two_sides():
    line = Line([Machine(Empirical([12, 14, 15], [3, 2, 5]), 3, 1), Machine(Empirical([9, 17], [3, 2]), 5, 1)])
    slopes, truth = simulation.sensitivity(line, Request(1e-3))[1], discrete.sensitivity(line, EXACT)[1]
    assert agrees(table(slopes), table(truth), slopes.error)
    assert slopes.error < 0.01 < np.ptp(table(truth), axis=0).max() / 2
    assert simulation.sensitivity(case("cell-gamma")["line"], Request(1e-3))[1].if_longer is None


def test_a_distribution_s_error_holds_at_every_time():
    """The wait is (I - 1)⁺. At 95%, more than 6 misses in 40 have a chance of 0.3%."""
    line, times = Line([Machine(Exponential(4), 1, 1)]), np.linspace(0, 30, 3000)
    waits = [simulation.solve(line, Request(1e-2, seed=seed)).waits[0] for seed in range(40)]
    assert sum(np.abs(wait.sf(times) - np.exp(-(times + 1) / 4)).max() > wait.error for wait in waits) <= 6


def test_a_sample_spans_the_whole_series_and_is_not_in_step_with_it():
    samples = Samples(1, 1024, salt=7, with_zeros=True)
    for first in range(0, 100_000, 1000):
        samples.offer(np.arange(first, first + 1000.0)[None])
    values, level = samples.of(0)
    assert level == 7
    assert np.abs(values - (np.arange(len(values)) + 0.5) * 2**level).max() < 3 * 2**level
    assert len(values) == pytest.approx(100_000 / 2**level, abs=3)
    assert (values % 2).mean() == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("tol", [1e-2, 1e-15])
def test_rounding_splits_no_atom_however_long_the_run(tol):
    """The wait is 0.02 - 0.01 or 0.07 - 0.01, and the gap 0.08 or 0.13."""
    line = Line([Machine(Empirical([0.02, 0.07]), 0.06, 0.01)])
    answer = simulation.solve(line, Request(tol, budget=0.2, figures=GAP))
    assert answer.waits[0].cdf([0.01 - 1e-8, 0.06]).tolist() == [0, 1]
    assert answer.gap.cdf([0.08 - 1e-8, 0.13]).tolist() == [0, 1]
    assert agrees([answer.waits[0].cdf(0.01), answer.gap.cdf(0.08)], 0.5, [answer.waits[0].error, answer.gap.error])


def test_rounding_after_a_long_jam_makes_no_wait():
    """Machine 1 ends just as the worker arrives."""
    line = Line([Machine(0.6, 0.7, 0.1), Machine(jamming([0.1], 1e7, 1e-4), 0.2, 0.3)])
    assert simulation.solve(line, Request(1e-3, budget=0.1)).waits[0].sf(0) == 0


def test_products_that_finish_together_have_a_gap_of_0():
    line = Line([Machine(0, 0.1, 0.2, count=2), Machine(0, 0.3, 0.7, count=2)], Carousel(2))
    answer = simulation.solve(line, Request(1e-3, figures=GAP))
    assert answer.gap.sf(0) == answer.gap.sf(1e-6)


def test_a_quantile_beyond_the_sample_warns():
    answer = simulation.solve(Line([Machine(Exponential(4), 1, 1), Machine(0, 1, 0)]), Request(1e-2, figures=GAP))
    for distribution in (*answer.waits, answer.gap):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            distribution.ppf([0, *QUANTILES, 0.999])
        with pytest.warns(RuntimeWarning, match="resolves no tail chance below") as caught:
            distribution.ppf([0.5, 1 - 1e-7])
        assert caught[0].filename == __file__


def test_asking_for_the_gap_changes_no_other_figure():
    plain, full = (simulation.solve(case("cell-gamma")["line"], Request(1e-3, figures=f)) for f in (frozenset(), SD))
    assert (plain.cycle_time, plain.mean_waits) == (full.cycle_time, full.mean_waits)
    assert full.sd_error < 0.01 * full.cycle_time_sd


def test_roundoff_that_adds_up_while_machines_tie_is_no_wait():
    """19.6 + 5.55 and 19.51 + 5.64 are both 25.15, and the first machine stays the one that is waited for."""
    line = Line([Machine(Empirical([19.6, 85.27], [857, 1]), 5.55, 1.33), Machine(19.51, 5.64, 2.17)])
    waits = simulation.solve(line, Request(3e-4)).waits
    assert waits[1].sf(0) == 0 and waits[0].cdf(10.46) == pytest.approx(857 / 858, abs=2.5 * waits[0].error)
