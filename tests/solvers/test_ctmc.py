"""The several-worker chain against reference values, closed forms, and facts that hold for every line."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from cases import agrees, case, cases
from methods import SD, chain as embedded_solver, ctmc
from plain_floor import small_lines
from staffed import staffed_line

from uline import solve
from uline.errors import LimitError
from uline.model import Carousel, Erlang, Exponential, Gamma, Line, Machine, Mixture, Separate, Sum, family
from uline.model.machine import Failures, Periodic
from uline.model.mix import Mix
from uline.runtime import memory, progress
from uline.runtime.threads import limited_to
from uline.solvers.base import Figure, Request
from uline.solvers.ctmc import chain, slopes
from uline.solvers.ctmc.chain import Chain
from uline.solvers.ctmc.phases import phases_of
from uline.solvers.ctmc.size import expected_size

TIGHT = Request(1e-10, figures=SD)
CAROUSEL, ZONES = case("carousel-4-by-2")["line"], case("separate-4-wip-1")["line"]
BARE = Machine(Exponential(5), Exponential(1), 0)
BENCH = Machine(0, Exponential(1), 0)


def tandem(count, machine, places):
    return Line([machine] * count, Separate([[k + 1] for k in range(count)], wip=0, max_wip=places))


def quick(line, work=0.1):
    return ctmc.offer(line, TIGHT.tol).work < work


def cycle_time(line):
    return ctmc.solve(line, TIGHT).cycle_time


REFERENCES = [
    *cases("several_workers"),
    *map(case, ("three-benches-no-stock", "two-benches-three-places")),
    *(entry for name in ("one_worker", "extremes") for entry in cases(name) if quick(entry["line"])),
]


@pytest.mark.parametrize("reference", REFERENCES, ids=lambda reference: reference["name"])
def test_reference_values(reference):
    answer = ctmc.solve(reference["line"], TIGHT)
    allowed = reference["tolerance"] * answer.cycle_time
    assert agrees(answer, reference)
    assert answer.accuracy == "bounded"
    assert answer.error <= 1e-10 * answer.cycle_time
    assert answer.shortfall is None
    if "mean_wait" in reference:
        assert answer.mean_waits == pytest.approx(reference["mean_wait"], abs=max(answer.wait_errors) + allowed)
    if "cycle_time_sd" in reference:
        assert answer.cycle_time_sd == pytest.approx(reference["cycle_time_sd"], rel=1e-8)
    if "storm_states" in reference:  # Storm told the workers of a carousel apart
        rotations = reference["line"].workers // len(reference["line"].zones)
        assert answer.counts["states"] * rotations == reference["storm_states"]


def test_each_worker_s_lap_is_handwork_and_waits():
    lines = list(filter(quick, map(staffed_line, range(60))))
    assert len(lines) >= 30
    for line in lines:
        answer = ctmc.solve(line, TIGHT)
        sharing = line.workers // len(line.zones)
        for place, zone in enumerate(line.zones):
            factor = np.mean(line.factors) if sharing > 1 else line.factors[place]
            handwork = factor * sum(line.stations[k].operation.mean + line.stations[k].walk.mean for k in zone)
            lap = handwork + sum(answer.mean_waits[k] for k in zone)
            assert lap == pytest.approx(sharing * answer.cycle_time, abs=len(zone) * answer.wait_errors[0])


def test_the_sd_is_within_its_proven_error_at_any_tolerance():
    """The truth is `chain`'s for one worker, and that of a far tighter solve for several."""
    lines = [line for line in filter(quick, map(staffed_line, range(80))) if Figure.SD in ctmc.provides_for(line)]
    lines += [family(3, 3), family(2, 20), family(4, 1)]
    twins = [embedded_solver if not embedded_solver.offer(line, 1e-12).refusal else ctmc for line in lines]
    assert twins.count(ctmc) >= 30 and twins.count(embedded_solver) >= 5
    for line, twin in zip(lines, twins, strict=True):
        truth = twin.solve(line, Request(1e-13, figures=SD)).cycle_time_sd
        for tol in (1e-1, 1e-3, 1e-8):
            answer = ctmc.solve(line, Request(tol, figures=SD))
            assert abs(answer.cycle_time_sd - truth) <= answer.sd_error + 1e-12 * truth, line
        assert answer.sd_error <= 1e-8 * truth


def test_the_sd_in_closed_form():
    """Two workers on two exponential operations of mean 1. A gap is one draw, or two if the last machine is empty."""
    answer = ctmc.solve(Line([Machine(0, Exponential(1), 0)] * 2, Carousel(2)), TIGHT)
    assert answer.cycle_time_sd == pytest.approx((1.5 + 0.25) ** 0.5, abs=answer.sd_error)


def test_waits_by_cause_in_closed_form():
    """Two workers, one exponential operation and nothing else: one always waits for the other."""
    queue = ctmc.solve(Line([Machine(0, Exponential(3), 0)], Carousel(2)), TIGHT)
    assert queue.wait_causes[0] == pytest.approx((0, 0, 3), abs=1e-9)
    in_turn = ctmc.solve(case("separate-3-wip-00")["line"], TIGHT)
    assert np.array(in_turn.wait_causes) == pytest.approx(np.array([[0, 0, 0], [0, 1, 0], [0, 1, 0]]), abs=1e-9)
    alone = ctmc.solve(Line([Machine(Exponential(4), Exponential(1), Exponential(1))]), TIGHT)
    assert alone.wait_causes[0] == pytest.approx((4 * 4 / 5, 0, 0), abs=1e-9)


def test_synchronised_workers_take_the_longer_of_their_tours():
    line = Line([Machine(0, Exponential(2), 0), Machine(0, Exponential(3), 0)], Separate([[1], [2]], synchronised=True))
    answer = ctmc.solve(line, TIGHT)
    assert answer.cycle_time == pytest.approx(2 + 3 - 6 / 5, abs=answer.error)
    assert np.array(answer.wait_causes) == pytest.approx(np.array([[0, 0, 1.8], [0, 0, 0.8]]), abs=1e-9)


def test_a_full_hand_over_in_closed_form():
    """Two equal benches with 3 places: 0 to 5 pieces are past the first, each count as likely as the others."""
    answer = ctmc.solve(case("two-benches-three-places")["line"], TIGHT)
    assert np.array(answer.wait_causes) == pytest.approx(np.array([[0, 0, 0, 0.2], [0, 0.2, 0, 0]]), abs=1e-9)
    pieces_inside = np.mean([1, 2, 3, 4, 5, 5])  # with the one in the first worker's hands
    assert answer.lead_time == pytest.approx(1.2 * pieces_inside, abs=answer.lead_time_error)


def test_a_cyclic_queue_of_ten_stations_and_ten_workers():
    """Each of the C(19, 9) ways to queue is equally likely, and c = (K + J - 1) / J."""
    line = Line([BENCH] * 10, Carousel(10))
    result = solve(line)
    assert (result.method, result.counts["states"], expected_size(line).states) == ("ctmc", 92_378, 92_378)
    assert abs(result.cycle_time - 1.9) <= result.error <= 1.9e-10


def test_only_the_states_that_take_time_are_stored_and_the_ends_of_rounds():
    """Those of benches in tandem without stock are counted by every other Fibonacci number."""
    stored = Chain(tandem(8, BENCH, 0))
    assert (stored.size.states, stored.blocks.offsets[-1] - stored.cut) == (987, 987)
    assert stored.cut < 987


def test_cascades_of_mixtures_do_not_multiply_their_links():
    sometimes = Mixture([0, Exponential(1), Exponential(3)], [1, 1, 1])
    line = Line([Machine(sometimes, sometimes, sometimes)] * 4, Carousel(2))
    size = Chain(line).size
    assert size.links < 10 * size.states
    assert ctmc.solve(line, TIGHT).shortfall is None


@pytest.mark.parametrize("factor", [1e-9, 1e11])
def test_scaling_all_times_scales_the_answer(factor):
    assert cycle_time(ZONES.scaled(factor)) == pytest.approx(factor * cycle_time(ZONES), rel=2e-10)


@pytest.mark.parametrize("factor", [1e-9, 1e11])
def test_no_further_figure_depends_on_the_unit_or_on_slices(factor, monkeypatch):
    line = tandem(3, Machine(Erlang(2, 3), Erlang(2, 1), 0), 1)

    def figures(unit):
        answer, found = ctmc.sensitivity(line.scaled(unit), Request(1e-10, figures={Figure.WAITS}))
        output = ctmc.correlations(line.scaled(unit), 2, TIGHT)
        moments = np.array([output.variance_rate, *output.autocovariances]) / unit**2
        return [*(wait.sf(50 * unit) for wait in answer.waits), *found.processing, *found.walk, *moments]

    plain = figures(1)
    monkeypatch.setattr(chain, "_STATES_AT_A_TIME", 100)
    monkeypatch.setattr(slopes, "_BLOCKS_AT_A_TIME", 7)
    assert figures(factor) == pytest.approx(plain, rel=1e-9, abs=0)


def test_rotating_or_reversing_a_carousel_changes_nothing():
    machines = [replace(machine, walk=Exponential(0.5 + k)) for k, machine in enumerate(CAROUSEL.machines)]
    backwards = [replace(machine, walk=machines[k - 1].walk) for k, machine in enumerate(machines)][::-1]
    times = [cycle_time(Line(order, Carousel(2))) for order in (machines, machines[1:] + machines[:1], backwards)]
    assert times == pytest.approx([times[0]] * 3, rel=2e-10)


def test_more_stock_workers_or_machines_help_and_variability_hurts():
    stocks = [cycle_time(replace(ZONES, staffing=replace(ZONES.staffing, wip=wip))) for wip in (0, 1, 2, 20)]
    crews = [cycle_time(replace(CAROUSEL, staffing=Carousel(workers))) for workers in (1, 2, 3)]
    *others, last = ZONES.machines
    changes = [{"processing": Exponential(7)}, {}, {"processing": Erlang(6, 7)}, {"count": 2}]
    machines = [cycle_time(replace(ZONES, machines=[*others, replace(last, **change)])) for change in changes]
    for times in (stocks, crews, machines):
        assert np.all(np.diff(times) < 0)


def test_one_worker_by_any_name():
    alone = cycle_time(replace(CAROUSEL, staffing=None))
    for staffing in (Carousel(1), Separate([[1, 2, 3, 4]]), Separate([[1, 2, 3, 4]], synchronised=True)):
        assert cycle_time(replace(CAROUSEL, staffing=staffing)) == alone


def test_nearly_equal_workers_give_nearly_the_equal_answer():
    unequal = ctmc.solve(replace(CAROUSEL, staffing=Carousel(2, [1, 1 + 1e-9])), TIGHT)
    equal = ctmc.solve(CAROUSEL, TIGHT)
    assert unequal.counts["states"] == 2 * equal.counts["states"]
    assert unequal.cycle_time == pytest.approx(equal.cycle_time, rel=1e-9)
    assert np.array(unequal.wait_causes) == pytest.approx(np.array(equal.wait_causes), abs=1e-7)


def test_phases_have_the_law_s_mean_and_share_their_ends():
    law = Mixture([0, Erlang(2, 2), Erlang(5, 5), Sum([Erlang(2, 2), Exponential(7)])], [1, 2, 3, 4])
    phases, left = phases_of(law), {0: 0.0}
    for first, length, rate, then in phases.runs:
        left |= {first + step: left[then] + (step + 1) / rate for step in range(length)}
    assert sum(chance * left[phase] for phase, chance in phases.starts) == pytest.approx(law.mean)
    assert phases.size == len(left) < 1 + 2 + 5 + 3


def test_long_and_stiff_times():
    """With one machine, c = s + E max(I, R)."""
    for processing in (Erlang(1000, 10), Mixture([Exponential(1e-4), Exponential(1e5)], [1, 1e-5])):
        answer = ctmc.solve(Line([Machine(processing, Exponential(1), Exponential(10))]), TIGHT)
        truth = 1 + processing.mean + 10 * processing.laplace(0.1)
        assert answer.cycle_time == pytest.approx(truth, abs=answer.error + 1e-13)


@pytest.mark.parametrize(
    "line",
    [
        *(replace(CAROUSEL, staffing=staffing) for staffing in (None, Carousel(3), Carousel(2, [1, 2]))),
        Line([BENCH, BARE, Machine(Erlang(2, 1), 0, Erlang(3, 1))], Carousel(4)),
        tandem(5, BENCH, 2),
        tandem(4, Machine(Erlang(2, 3), 0, 0), 1),
        tandem(3, Machine(Exponential(3), Erlang(2, 1), Exponential(1), count=2), 0),
    ],
)
def test_states_are_counted_exactly_for_a_carousel_and_for_a_tandem(line):
    expected, found = expected_size(line), Chain(line).size
    assert expected.states == pytest.approx(found.states, rel=1e-14)
    assert found.bytes == pytest.approx(expected.bytes, rel=0.5)


def test_the_count_of_states_is_near_for_other_zones():
    lines = [line for line in small_lines(range(60), 5000) if len(line.zones) > 1]
    ratios = [expected_size(line).states / Chain(line).size.states for line in lines]
    assert len(lines) > 20 and np.median(ratios) == pytest.approx(1, abs=0.2)
    assert np.mean([0.7 <= ratio <= 2.5 for ratio in ratios]) > 0.85


def test_zones_in_a_ring_share_one_stock():
    """The product of the leads' ranges is 8⁶, but there are only C(13, 6) ways to share the stock."""
    line = Line([BENCH] * 8, Separate([[1, 8], *([k] for k in range(2, 8))], wip=1))
    assert expected_size(line).states == pytest.approx(Chain(line).size.states, rel=0.5)


def test_the_size_follows_each_piece_of_a_period():
    """One batch has far more phases than the other, at all machines at once."""
    machine = Machine(Exponential(5), Exponential(1), Exponential(1), products={"B": {"processing": Erlang(9, 5)}})
    line = Line([machine] * 4, mix=Mix([{"product": "A", "count": 12}, {"product": "B", "count": 12}]))
    assert expected_size(line).states == pytest.approx(Chain(line).size.states, rel=0.1)
    assert expected_size(line).steps == Chain(line).size.steps


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (Line([Machine(Gamma(5, cv=0.3), Exponential(1), 0, name="Lathe")]), 'processing time of "Lathe"'),
        (Line([Machine(0, Exponential(1), 2)]), "walk"),
        (replace(ZONES, staffing=Separate([[1, 2], [3, 4]])), "pile up"),
        (Line([Machine(Exponential(5), Exponential(1), 0, count=2)], Carousel(2)), "overtake"),
        (Line([replace(BARE, changeover=2)], mix=Mix(["A", "B"])), "operation time"),
        (Line([replace(BARE, failures=Failures(100, 7))]), 'the repair of "M1"'),
        (Line([replace(BARE, failures=Failures(100, Erlang(1000, 7)))]), "1,001 phases"),
        (Line([replace(BARE, changeover=Exponential(2))], mix=Mix(shares={"A": 1, "B": 1})), "random mix"),
        (Line([replace(BARE, periodic=[Periodic(10**9, Exponential(2))])]), "every 1,000,000,000 pieces"),
        (Line([BARE] * 4, Separate([[1], [2], [3], [4]], max_wip=10**4)), "fit in memory"),
        (Line([Machine(0, Exponential(1), 0)] * 501), "1,002 steps"),
        (replace(family(40, 3), staffing=Carousel(2)), "states"),
        (replace(family(1000, 3), staffing=Carousel(1000)), "states"),
        (Line([Machine(Erlang(10**5, 5), Exponential(1), 0)] * 3), "states"),
    ],
)
def test_refusals_name_the_cause(line, words):
    assert words in ctmc.offer(line, 1e-10).refusal


def test_a_chain_beyond_the_memory_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 3e7)
    line = replace(family(8, 3), staffing=Carousel(2))
    assert "fit in memory" in ctmc.offer(line, 1e-10).refusal
    with pytest.raises(LimitError, match="fit in memory"):
        ctmc.solve(line, TIGHT)


@pytest.mark.parametrize(("asked", "words"), [(Request(1e-10, budget=0), "laps"), (Request(1e-25), "rounding")])
def test_falling_short_is_said_and_the_bracket_still_holds(asked, words):
    reference = case("separate-4-wip-2")
    answer = ctmc.solve(reference["line"], asked)
    assert words in answer.shortfall
    assert agrees(answer, reference)
    assert answer.mean_waits == pytest.approx(reference["mean_wait"], abs=answer.wait_errors[0] + 1e-9)


def test_threads_and_slices_change_no_digit(monkeypatch):
    line = replace(family(6, 3), staffing=Carousel(2))
    with limited_to(1):
        alone = ctmc.solve(line, Request(1e-6))
    monkeypatch.setattr(chain, "_STATES_AT_A_TIME", 10_000)
    with limited_to(2):
        assert pickle.loads(pickle.dumps(ctmc.solve(line, Request(1e-6)))) == alone


def test_an_interrupt_ends_both_threads():
    def interrupt(activity, _):
        if activity == "solving the chain":
            raise KeyboardInterrupt

    with limited_to(2), progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        ctmc.solve(replace(family(6, 3), staffing=Carousel(2)), TIGHT)
