import json
from dataclasses import replace

import pytest
from cases import case, cases
from command import run
from methods import simulation

import uline
from uline.solvers import selection
from uline.solvers.base import WORK_CEILING, Request

TIMES = ("processing", "operation", "walk")
WITH_LAPS = {entry["name"]: entry for entry in cases("one_worker") if "transient_cycle_time" in entry}


@pytest.mark.parametrize("name", WITH_LAPS)
def test_start_up_matches_the_reference(name):
    found = uline.transient(WITH_LAPS[name]["line"], 4)
    assert found.cycle_time == pytest.approx(WITH_LAPS[name]["transient_cycle_time"], rel=1e-8)
    assert found.cycle_time - found.mean_wait.sum(axis=1) == pytest.approx([found.cycle_time[0]] * 4)
    assert found.to_dict()["settles_at"] is None


def test_start_up_of_several_workers_tends_to_the_long_run():
    entry = case("carousel-4-by-2")
    found = uline.transient(entry["line"], 30, tol=5e-3)
    assert found.accuracy == "statistical"
    assert found.cycle_time[-2:].mean() == pytest.approx(entry["cycle_time"], abs=2.5 * found.error)


def test_constant_start_up_says_when_it_settles():
    assert uline.transient(case("settles-in-cycle-1001")["line"], 3).settles_at == 1001


@pytest.mark.parametrize("cycles", [0, 2.5, True, 10**9])
def test_a_bad_number_of_cycles_is_refused(cycles):
    with pytest.raises(uline.InputError, match="cycles"):
        uline.transient(uline.family(2, 1), cycles)


def changed(line, place, key, change):
    machines = list(line.machines)
    machines[place] = replace(machines[place], **{key: change(getattr(machines[place], key))})
    return replace(line, machines=machines)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "method"),
    [("unequal-4", "chain"), ("unequal-4", "lowrank"), ("unequal-4", "simulation"), ("separate-4-wip-1", "auto")],
)
def test_slopes_match_differences_and_add_up_to_the_cycle_time(name, method):
    line = case(name)["line"]
    found = uline.sensitivity(line, method)
    allowed = found.slope_error * (2.5 if found.accuracy == "statistical" else 1) + 1e-6
    assert allowed < 0.02
    for key in TIMES:
        ends = [
            uline.solve(changed(line, 1, key, lambda time, by=by: time.scaled(by)), tol=1e-11)
            for by in (0.9999, 1.0001)
        ]
        difference = (ends[1].cycle_time - ends[0].cycle_time) / (2e-4 * getattr(line.machines[1], key).mean)
        assert getattr(found.machines[1], key) == pytest.approx(difference, abs=allowed)
    weighted = sum(time.mean * time.slope for time in found.ranking)
    assert weighted == pytest.approx(found.cycle_time, abs=allowed * sum(time.mean for time in found.ranking))


def test_the_leading_times_are_solved_again_without_their_variability():
    line = uline.family(3, 2)
    found = uline.sensitivity(line)
    assert all(time.gain is not None for time in found.ranking[:5])
    assert max(found.ranking, key=lambda time: time.gain or 0).time == "processing"
    assert [time.slope for time in found.ranking] == pytest.approx(
        sorted((t.slope for t in found.ranking), reverse=True)
    )
    first = found.ranking[0]
    steady = uline.solve(changed(line, line.position(first.machine), first.time, lambda time: time.mean))
    assert first.gain == pytest.approx(found.cycle_time - steady.cycle_time, abs=first.gain_error + steady.error)
    assert first.gain > 100 * first.gain_error


def test_without_gains_the_slopes_are_the_same_and_nothing_else_is_solved(monkeypatch):
    line = uline.family(3, 2)
    full = uline.sensitivity(line)
    with monkeypatch.context() as patch:
        patch.delattr(selection, "best_answer")
        patch.delattr(selection, "at_means")
        alone = uline.sensitivity(line, gains=False)
    assert alone.ranking == tuple(replace(time, gain=None, gain_error=None) for time in full.ranking) != full.ranking
    assert alone.to_dict() | {"ranking": None} == full.to_dict() | {"ranking": None}
    with pytest.raises(uline.InputError, match="gains"):
        uline.sensitivity(line, gains="no")


def test_the_command_leaves_the_gains_out_on_request(tmp_path):
    uline.save(uline.family(3, 2), file := str(tmp_path / "line.toml"))
    assert "never varied" in run("sensitivity", file).stdout
    printed = run("sensitivity", file, "--no-gains").stdout
    assert "Gain for one unit saved" in printed and "never varied" not in printed
    found = json.loads(run("sensitivity", file, "--no-gains", "--json").stdout)
    assert found == uline.sensitivity(uline.load(file), gains=False).to_dict()


def test_a_tie_makes_slopes_one_sided():
    found = uline.sensitivity(uline.Line([uline.Machine(3, 1, 1), uline.Machine(1, 1, 1)]))
    slopes = {(time.machine, time.time): (time.slope, time.slope_if_longer) for time in found.ranking}
    assert found.one_sided
    assert (slopes["M1", "operation"], slopes["M1", "processing"], slopes["M2", "processing"]) == (
        (1, None),
        (0, 1),
        (0, None),
    )


def test_a_near_tie_says_how_little_a_saving_can_gain():
    line = uline.Line([uline.Machine(40.01, 4, 1), uline.Machine(40, 4, 1)], unit="s")
    found = uline.sensitivity(line)
    assert found.ranking[0].slope == 1
    assert "processing time of M1 alone gains at most 0.01 s" in found.notes[0] and "set by M2" in found.notes[0]
    assert not uline.sensitivity(uline.family(3, 2)).notes


def test_simulated_slopes_keep_to_the_work_allowed_and_to_their_error():
    line = uline.family(4, 2, staffing="carousel")
    exact = uline.sensitivity(line, "ctmc", gains=False)
    solution, slopes = simulation.sensitivity(line, Request(1e-4, sampling_solves=1.0))
    assert solution.work <= 2.01 * simulation.solve(line, Request(1e-4, WORK_CEILING / 2)).work
    assert slopes.processing == pytest.approx([one.processing for one in exact.machines], abs=2.5 * slopes.error)
    assert slopes.error < 0.01
