"""Lines as factories have them: the right answers by every method, the facts that must hold, and every command."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from cases import agrees, allowance, case, cases
from command import run, run_json, written
from differential import floor_line, seeded_line
from scipy import stats

import uline
from uline import Erlang, Exponential, Gamma, Line, Machine, Mix, Periodic, Separate
from uline.files.line_file import line_from_dict, line_to_dict
from uline.files.sweeps.edits import edited
from uline.solvers.methods import SOLVERS

TOLS = {"simulation": 1e-4, "lowrank": 1e-5}
TAKEN = [
    pytest.param(case, solver.name, id=f"{case['name']}-{solver.name}")
    for case in cases("shop_floor")
    for solver in SOLVERS
    if not solver.offer(case["line"], TOLS.get(solver.name, 1e-9)).refusal
]


@pytest.mark.parametrize(("case", "method"), TAKEN)
def test_every_method_gives_the_right_answers(case, method):
    found = uline.solve(case["line"], method, TOLS.get(method))
    assert agrees(found, case)
    if "lead_time" in case:
        assert abs(found.lead_time - case["lead_time"]) <= 2.5 * found.lead_time_error + 1e-12 * case["lead_time"]
    if "pieces_per_shift" in case:
        assert found.pieces_per_shift == pytest.approx(case["pieces_per_shift"], abs=0.5)
        assert found.shift_output.mean() == pytest.approx(found.pieces_per_shift)
        assert found.demand_probability == pytest.approx(case["demand_probability"], abs=0.02)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("batches-with-changeovers", "constant"),
        ("tool-changes-constant", "constant"),
        ("against-the-flow", "constant"),
        ("breakdowns", "lowrank"),
        ("three-benches-no-stock", "ctmc"),
    ],
)
def test_it_is_exact_where_it_can_be(name, method):
    assert (name, method) in {(each.values[0]["name"], each.values[1]) for each in TAKEN}


def same(one, other):
    return abs(one.cycle_time - other.cycle_time) <= allowance(one) + allowance(other) + 1e-12 * one.cycle_time


def quickly(line):
    return uline.solve(line, tol=1e-3)


def changed(line, **keys):
    return replace(line, machines=[replace(line.machines[0], **keys), *line.machines[1:]])


@pytest.mark.parametrize("seed", range(0, 200, 17))
def test_a_sequence_of_one_product_is_the_plain_line(seed):
    line = seeded_line(seed)
    own = line.machines[0].operation
    as_product = changed(
        replace(line, mix=Mix(["A", "A"])), operation=0, changeover=99, products={"A": {"operation": own}}
    )
    assert same(quickly(as_product), quickly(line))


@pytest.mark.parametrize("first", [1, 4])
@pytest.mark.parametrize("seed", range(0, 200, 23))
def test_work_that_is_due_every_piece_is_a_longer_time(seed, first):
    line = seeded_line(seed)
    own = line.machines[0].operation
    counted = changed(line, periodic=[Periodic(1, operation=own, first=first)])
    assert same(quickly(counted), quickly(changed(line, operation=uline.Sum([own, own]))))


def zoned_lines():
    lines = (line for line in map(floor_line, range(120)) if len(line.zones) > 1)
    return [replace(line, staffing=replace(line.staffing, wip=1, max_wip=None)) for line in lines][::3]


@pytest.mark.parametrize("line", zoned_lines())
def test_more_places_never_slow_a_line_and_very_many_are_none(line):
    found = [quickly(replace(line, staffing=replace(line.staffing, max_wip=places))) for places in (2, 3, 6, None)]
    for fewer, more in pairwise(found):
        assert more.cycle_time <= fewer.cycle_time or same(fewer, more)
    many = replace(line, staffing=replace(line.staffing, max_wip=10**9))
    assert same(quickly(many), found[-1])


@pytest.mark.long
@pytest.mark.parametrize("seed", range(0, 240, 11))
def test_the_figures_add_up(seed):
    line = replace(floor_line(seed), shift=2000, demand=100)
    found = uline.solve(line, tol=2e-3)
    answer = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    slack = sum(machine.wait_error for machine in found.machines) * 2.5 + 2.5 * line.workers * found.error + 1e-9
    waited = sum(worker.lap * worker.idle_share for worker in found.workers) * len(line.zones) / line.workers
    assert waited == pytest.approx(sum(machine.mean_wait for machine in found.machines), abs=slack)
    for machine in answer["machines"]:
        assert ("place" in machine["wait_for"]) == (getattr(line.staffing, "max_wip", None) is not None)
        assert sum(machine["wait_for"].values()) == pytest.approx(
            machine["mean_wait"], abs=slack + 0.02 * found.cycle_time
        )
    assert (answer["lead_time"] is None) == (not line.is_closed)
    assert answer["good_cycle_time"] * answer["good_share"] == pytest.approx(found.cycle_time)
    assert sum((answer["pieces_per_shift_by_product"] or {"": found.pieces_per_shift}).values()) == pytest.approx(
        2000 / found.good_cycle_time
    )
    assert found.usual_cycle_time <= found.bounds.best_lower * (1 + 1e-9) or len(set(line.factors)) > 1


ROUTE = Line(
    [Machine(Erlang(2, mean), Gamma(2, cv=0.4), walk) for mean, walk in ((9, 1), (14, 0.5), (11, 2), (6, 1))],
    Separate([[3, 4, 2, 1]], time_factor=[1.2]),
)


@pytest.mark.parametrize("method", ["chain", "sparse", "lowrank"])
def test_a_lone_worker_s_route_is_solved_as_simulation_runs_it(method):
    found, simulated = uline.solve(ROUTE, method), uline.simulate(ROUTE, 1e-4)
    assert same(found, simulated)
    assert abs(found.cycle_time_sd - simulated.cycle_time_sd) <= 2.5 * simulated.cycle_time_sd_error
    assert abs(found.lead_time - simulated.lead_time) <= 2.5 * simulated.lead_time_error
    for place, machine in enumerate(simulated.machines):
        assert abs(found.machines[place].mean_wait - machine.mean_wait) <= 2.5 * machine.wait_error
        assert abs(found.waits[place].sf(1.0) - simulated.waits[place].sf(1.0)) <= 2.5 * simulated.waits[place].error
    assert found.bounds.lower < found.cycle_time < found.bounds.upper


@pytest.mark.long
@pytest.mark.parametrize("method", ["chain", "lowrank"])
def test_so_are_its_start_up_and_its_slopes(method):
    laps, simulated = (uline.transient(ROUTE, 4, each) for each in (method, "simulation"))
    assert laps.mean_wait == pytest.approx(simulated.mean_wait, abs=2.5 * simulated.error)
    assert laps.cycle_time[1] == pytest.approx(uline.bounds(ROUTE).upper, rel=1e-6)
    slopes, simulated = (uline.sensitivity(ROUTE, each) for each in (method, "simulation"))
    for own, other in zip(slopes.machines, simulated.machines, strict=True):
        assert vars(own) == pytest.approx(vars(other), abs=2.5 * simulated.slope_error)


def test_a_full_hand_over_is_a_cause_of_its_own():
    """A birth-death chain of 6 equally likely states. One worker waits in the highest, the other in the lowest."""
    for method in ("ctmc", "simulation"):
        found = uline.solve(case("two-benches-three-places")["line"], method)
        assert found.machines[0].wait_for == pytest.approx(
            {"machine": 0, "piece": 0, "worker": 0, "place": 0.2}, abs=5e-3
        )
        assert found.machines[1].wait_for == pytest.approx(
            {"machine": 0, "piece": 0.2, "worker": 0, "place": 0}, abs=5e-3
        )
        assert abs(found.lead_time - 4) <= 2.5 * found.lead_time_error < 0.05


@pytest.mark.long
@pytest.mark.parametrize("means", [(3, 4), (4, 3), (4, 4)])
@pytest.mark.parametrize("places", [100, 10**9])
def test_two_benches_with_many_places_are_a_birth_death_chain(means, places):
    """With ρ = the second's mean over the first's, the pieces past the first bench are geometric on 0 to places + 2."""
    line = Line(
        [Machine(0, Exponential(mean), 0, holds=False) for mean in means], Separate([[1], [2]], 0, max_wip=places)
    )
    top, ratio = places + 2, min(means) / max(means)
    if ratio == 1:
        at_end, from_end = 1 / (top + 1), top / 2
    else:
        at_end = ratio**top * (1 - ratio) / (1 - ratio ** (top + 1))  # the chance of the rarer end
        from_end = ratio / (1 - ratio) - (top + 1) * ratio ** (top + 1) / (1 - ratio ** (top + 1))
    cycle_time = max(means) / (1 - at_end)
    is_blocked = 1 - means[0] / cycle_time
    stock = (top - from_end if means[1] > means[0] else from_end) + 1 - is_blocked

    found = uline.solve(line, tol=1e-3 if ratio == 1 else 1e-7)
    assert abs(found.cycle_time - cycle_time) <= allowance(found)
    assert abs(found.lead_time - stock * cycle_time) <= 2.5 * found.lead_time_error
    assert found.lead_time_error < 1e-4 * found.lead_time or ratio == 1
    assert uline.transient(line, 3).cycle_time[0] == pytest.approx(sum(means), rel=5e-3)


def test_a_shift_may_begin_in_a_stop_that_no_run_meets():
    """For 1 s in every 37 the line stands, and a shift then makes nothing."""
    machine = Machine(Gamma(29, cv=0.1), 7, 0, periodic=[Periodic(10**9, operation=1e9)])
    output = uline.solve(Line([machine], shift=27600), tol=1e-3).shift_output
    assert abs(output.sf(100) - 36 / 37) <= 2.5 * output.error < 0.2


@pytest.mark.parametrize(("scrap", "takt"), [(0.99, 1095), (1 - 1e-7, 7505)])
def test_the_next_good_piece_may_come_after_many_spoilt_ones(scrap, takt):
    found = uline.solve(Line([Machine(0, 10, 0, scrap=scrap)], takt=takt))
    truth = 1 - scrap ** (takt // 10)
    assert abs(found.takt_probability - truth) <= found.takt_probability_error < 0.1 * truth


def test_repairs_are_shown_apart_and_left_out_of_the_usual_calculation():
    found = uline.solve(Line([Machine(40, 6, 2, failures=uline.Failures(4000, Exponential(300)))]))
    machine, at_means = found.machines[0], next(bound for bound in found.bounds.all if bound.name == "at_means")
    assert (found.cycle_time, found.usual_cycle_time, at_means.value) == pytest.approx((49, 46, 49))
    assert (machine.utilisation, machine.repair_share, machine.mean_idle) == pytest.approx(
        (40 / 49, 3 / 49, 0), abs=1e-7
    )


def test_the_usual_calculation_spreads_the_work_evenly_and_no_other_bound_is_given():
    found = uline.solve(case("batches-with-changeovers")["line"])
    assert found.usual_cycle_time == pytest.approx((38 + 64 + 6 + 8) / 2 + 480 / 200)
    assert (found.bounds.lower, found.bounds.upper, found.bounds.upper_independent, found.bounds.best_upper) == (
        None,
    ) * 4
    assert all("a sequence of products" in found.bounds.missing[key] for key in ("lower", "upper", "upper_independent"))
    with pytest.raises(uline.LimitError, match="a sequence of products"):
        _ = found.bounds.ingredients


def test_scrap_thins_a_shift_and_the_gaps_within_takt():
    """A piece comes every 10, so a shift of 1,005 makes 100 or 101, and takt allows for one spoilt piece."""
    found = uline.solve(Line([Machine(0, 4, 1, scrap=0.1), Machine(0, 4, 1, scrap=0.2)], shift=1005, takt=25))
    assert (found.cycle_time, found.good_share, found.good_cycle_time) == pytest.approx((10, 0.72, 10 / 0.72))
    truth = [stats.binom(made, 0.72) for made in (100, 101)]
    counts = np.arange(50, 103)
    assert found.shift_output.sf(counts) == pytest.approx(np.mean([each.sf(counts) for each in truth], axis=0))
    assert found.shift_output.var() == pytest.approx(
        np.mean([each.moment(2) for each in truth]) - found.pieces_per_shift**2
    )
    median = found.shift_output.ppf(0.5)
    assert found.shift_output.cdf(median - 1) < 0.5 <= found.shift_output.cdf(median)
    assert abs(found.takt_probability - (1 - 0.28**2)) <= found.takt_probability_error < 1e-9


def test_a_shift_begins_at_a_random_moment():
    """Erlang-2 gaps of mean 2 are every second point of a Poisson stream, of which a shift may meet either first."""
    output = uline.solve(Line([Machine(0, Erlang(2, 2), 0)], shift=7)).shift_output
    counts = np.arange(10)
    truth = (stats.poisson.sf(2 * counts, 7) + stats.poisson.sf(2 * counts + 1, 7)) / 2
    assert np.abs(output.sf(counts) - truth).max() <= 2.5 * output.error < 0.01


EVERYTHING = replace(
    changed(
        case("sequence-AB-zones")["line"],
        changeover=2,
        periodic=[Periodic(7, operation=9, name="Tool change")],
        failures=uline.Failures(3000, Exponential(60)),
        scrap=0.03,
    ),
    staffing=Separate([[6, 1, 2], [5, 4, 3]], max_wip=2),
    layout=uline.Layout(shape="U", spacing=2, width=2, speed=1),
    shift=27000,
    demand=400,
)


@pytest.mark.long
@pytest.mark.parametrize(
    "command",
    [
        ["solve"],
        ["bounds"],
        ["transient", "--cycles", "5"],
        ["sensitivity"],
        ["allocate"],
        ["compare", "--workers", "2"],
    ],
    ids=lambda command: command[0],
)
def test_every_command_answers(command, tmp_path):
    done = run(*command, written(tmp_path, EVERYTHING))
    assert done.exit_code == 0 and "6 machines" in done.stdout, done.stderr


def test_the_page_counts_good_pieces_and_shows_repairs():
    page = uline.report(EVERYTHING)
    assert all(words in page for words in ("a good product every", "In repair", "No upper bound is proven", " of B."))


@pytest.mark.parametrize("kind", ["mtx", "npz", "prism"])
def test_an_export_refuses_with_the_cause(kind, tmp_path):
    line = uline.family(2, 1)
    mixed = Line([replace(each, changeover=Exponential(1)) for each in line.machines], mix=Mix(shares={"A": 1, "B": 1}))
    with pytest.raises((uline.LimitError, uline.InputError), match="random"):
        uline.export(mixed, tmp_path / f"line.{kind}")
    assert not list(tmp_path.iterdir())


def test_the_slopes_weigh_up_to_the_cycle_time():
    found = uline.sensitivity(EVERYTHING)
    means = sum(time.mean for time in found.ranking)
    assert sum(time.mean * time.slope for time in found.ranking) == pytest.approx(found.cycle_time, rel=5e-3)
    assert found.slope_error * means < found.cycle_time


def test_a_staffing_meets_the_takt_in_good_pieces_and_keeps_the_rest_of_the_line():
    layout = uline.Layout(shape="U", spacing=1, width=1, speed=1)
    line = Line([Machine(10, 5, periodic=[Periodic(4, after=2)])] * 4, layout=layout, shift=2700, demand=100)
    assert uline.allocate(line).workers == 1  # in 26
    plan = uline.allocate(changed(line, scrap=0.05))
    assert plan.workers == 2 and plan.meets_takt
    assert replace(plan.line, staffing=None) == changed(line, scrap=0.05)
    assert plan.cycle_time == uline.solve(plan.line).cycle_time


@pytest.mark.parametrize("seed", range(4))
def test_the_best_zones_of_a_sequence_are_those_that_trying_all_finds(seed):
    rng = np.random.default_rng(seed)
    times = rng.integers([5, 2, 5, 2], [25, 9, 35, 12], (6, 4)).tolist()
    machines = [Machine(a, b, products={"B": {"processing": c, "operation": d}}) for a, b, c, d in times]
    line = Line(machines, layout=uline.Layout(shape="U", spacing=1, width=1, speed=1), mix=Mix(["A", "A", "B"]))
    nested = ([[k for k in range(1, 7) if not a <= k <= b], range(a, b + 1)] for a in range(2, 6) for b in range(a, 6))
    best = min(uline.solve(replace(line, staffing=Separate(zones))).cycle_time for zones in nested)
    assert uline.allocate(line, workers=2).cycle_time == pytest.approx(best)


def test_a_sweep_varies_the_new_keys(tmp_path):
    machine = Machine(10, 2, 1, changeover=6, periodic=[Periodic(4, operation=8, name="Tool change")], name="Lathe")
    uline.save(
        Line([machine], mix=Mix([{"product": "A", "count": 2}, "B"]), shift=600, takt=20), tmp_path / "cell.toml"
    )
    grid = {
        "machines.Lathe.periodic.Tool change.every": [2, 8],
        "mix.sequence.1.count": [5],
        "machines.Lathe.scrap": [0.5],
        "demand": [19],
    }
    study = tmp_path / "study.json"
    study.write_text(json.dumps({"line": "cell.toml", "grid": grid, "figures": ["good_cycle_time", "bounds"]}))
    table = uline.sweep(study, jobs=1)
    assert table["failure"].isna().all() and table["lower"].isna().all()
    assert list(table["good_cycle_time"]) == [2 * (12 + 2 + 8 / 2), 2 * (12 + 2 + 8 / 8)]


def test_a_sweep_of_all_periodic_work_passes_over_machines_without_any():
    line = Line([Machine(0, 2, 1, periodic=[Periodic(4, operation=8)]), Machine(0, 3, 1)])
    document = edited(line_to_dict(line), "machines.*.periodic.*.every", 2)
    assert uline.solve(line_from_dict(document)).cycle_time == 7 + 8 / 2
    with pytest.raises(uline.InputError, match="no such list"):
        edited(line_to_dict(line), "machines.2.periodic.1.every", 2)


def test_counted_work_after_the_start_is_not_called_a_walk(tmp_path):
    line = Line([Machine(0, 1, 0, periodic=[Periodic(3, after=40)])])
    assert "later work and walk" in run("sensitivity", written(tmp_path, line)).stdout
    assert repr(uline.solve(line)) == "<Result: cycle time 14.3333333333 (exact, by constant)>"


def test_the_command_line_s_takt_overrides_a_demand(tmp_path):
    line = Line([Machine(10, 2, 1)], shift=600, demand=40)
    answers = [run_json("solve", written(tmp_path, line), *more) for more in ([], ["--takt", 10])]
    assert [(each["takt"], each["demand"], each["demand_probability"]) for each in answers] == [
        (15, 40, 1),
        (10, 60, 0),
    ]
