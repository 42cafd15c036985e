"""Study files: which lines they describe, and which mistakes they refuse."""

import json
from dataclasses import replace

import pytest

from uline.errors import InputError
from uline.files.sweeps.study import read_study
from uline.model import Carousel, Constant, Erlang, Gamma, Separate, family

BASE = """
[[machines]]
name = "Mill no. 2"
processing = { dist = "gamma", mean = 10, sd = 2 }
operation = 3
walk = 1

[[machines]]
processing = { dist = "erlang", shape = 2, mean = 8 }
operation = 2
walk = 1
"""
ON_BASE = 'line = "base.toml"\n'
ON_FAMILY = "family = { machines = 3, phases = 2 }\n"


@pytest.fixture
def study(tmp_path):
    def read(text):
        (tmp_path / "base.toml").write_text(BASE)
        (tmp_path / "study.toml").write_text(text)
        return read_study(tmp_path / "study.toml")

    return read


def lines(study):
    return [study.base(point) for point in study.points]


def test_a_grid_is_every_combination_with_the_last_variable_fastest(study):
    found = study("[family]\n[grid]\nmachines = { low = 2, high = 4, steps = 3, whole = true }\nphases = [1, 5]")
    assert lines(found) == [replace(family(k, m), name=None) for k in (2, 3, 4) for m in (1, 5)]


def test_ranges_keep_their_ends_and_round_decimals(study):
    found = study(
        ON_FAMILY + "[grid]\nload = {low=0.1, high=0.4, steps=4}\ntakt = {low=1, high=100, steps=3, log=true}"
    )
    assert found.points.grid == {"load": [0.1, 0.2, 0.3, 0.4], "takt": [1, 10, 100]}


def test_paths_reach_any_value_of_the_line(study):
    (line,) = lines(
        study(
            ON_BASE
            + """[grid]
            "machines.Mill no. 2.processing.cv" = [0.5]
            machines.2.processing.shape = [7]
            "machines.*.operation.mean" = [4]
            "machines.M2.walk" = [{ dist = "erlang", shape = 3, mean = 2 }]
            "staffing.workers" = [3]
            staffing = [{ type = "carousel" }]
            """
        )
    )
    assert line.stations == ((Gamma(10, cv=0.5), Constant(4), Constant(1)), (Erlang(7, 8), Constant(4), Erlang(3, 2)))
    assert line.staffing == Carousel(3)


def test_a_time_that_the_base_line_leaves_out_can_be_varied(study):
    assert lines(study(ON_BASE + "grid.machines.1.after.mean = [2]"))[0].machines[0].after == Constant(2)


def test_a_study_without_variables_is_its_base_line(study):
    assert len(lines(study(ON_BASE))) == 1


def test_json_and_a_line_in_place_will_do(tmp_path):
    machine = {"processing": 5, "operation": 1, "walk": 1}
    (tmp_path / "s.json").write_text(json.dumps({"line": {"machines": [machine]}, "grid": {"takt": [7, 8]}}))
    assert [line.takt for line in lines(read_study(tmp_path / "s.json"))] == [7, 8]


SAMPLE = """[family]
[sample]
count = {count}
seed = {seed}
[sample.values]
machines = {{ low = 2, high = 5, whole = true }}
phases = [1, 4]
load = {{ low = 0.25, high = 4, log = true }}
"""


def test_a_sample_covers_its_ranges_evenly(study):
    points = list(study(SAMPLE.format(count=4000, seed=0)).points)
    for holds, chance in [
        (lambda point: point["machines"] == 2, 0.25),
        (lambda point: point["machines"] == 5, 0.25),
        (lambda point: point["phases"] == 4 and point["load"] < 0.5, 0.125),
    ]:
        assert sum(map(holds, points)) / 4000 == pytest.approx(chance, abs=0.03)
    assert all(0.25 <= point["load"] <= 4 for point in points)


def test_draws_depend_on_the_seed_and_on_nothing_else(study):
    first = list(study(SAMPLE.format(count=5, seed=1)).points)
    grown = study(SAMPLE.format(count=9, seed=1) + "imbalance = [0, 0.5]\n[grid]\nwip = [1, 2]").points
    assert [{key: grown[2 * n][key] for key in first[0]} for n in range(5)] == first
    assert grown[1] == grown[0] | {"wip": 2}
    assert list(study(SAMPLE.format(count=5, seed=2)).points) != first


@pytest.mark.parametrize(
    ("machines", "workers", "zones"),
    [(4, 2, [[1, 4], [2, 3]]), (7, 3, [[1, 2, 7], [3, 6], [4, 5]]), (3, 2, [[1, 3], [2]]), (2, 2, [[1], [2]])],
)
def test_a_family_nests_its_zones_and_keeps_its_load(machines, workers, zones):
    line = family(machines, cv=0.3, load=2, staffing="separate", workers=workers)
    assert line.staffing == Separate(zones)
    handwork = sum(station.operation.mean + station.walk.mean for station in line.stations) / workers
    assert handwork / (sum(station.processing.mean for station in line.stations) / machines) == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format = 2\n" + ON_BASE, "Upgrade"),
        (BASE, "this is a line file"),
        ("[grid]\ntakt = [1]", "either line"),
        (ON_BASE + ON_FAMILY, "either line"),
        ("line = 3", "line cannot be 3"),
        ('line = "nowhere.toml"', "no such file"),
        (ON_BASE + "[gird]", 'Did you mean "grid"'),
        (ON_BASE + "grid = 3", "expected a table"),
        (ON_BASE + "grid.takt = 3", "must be a list"),
        (ON_BASE + "grid.takt = []", "empty"),
        (ON_BASE + "grid.takt = { low = 1, high = 2 }", "steps is missing"),
        (ON_BASE + "grid.takt = { low = 3, high = 2, steps = 2 }", "Swap"),
        (ON_BASE + "grid.takt = { low = 0, high = 2, steps = 2, log = true }", "above 0"),
        (ON_BASE + "grid.takt = { low = nan, high = 2, steps = 2 }", "finite"),
        (ON_BASE + "grid.machines.Lathe.walk = [1]", 'no "Lathe"'),
        (ON_BASE + "grid.machines.3.walk = [1]", "from 1 to 2"),
        (ON_BASE + "grid.machines.1.wlak = [1]", 'Did you mean "walk"'),
        (ON_BASE + "grid.machines.1.operation.cv = [0.1]", "Give it a dist"),
        (ON_BASE + "grid.takt = [1]\nsample = { count = 2, values.takt = [2] }", "both"),
        (ON_BASE + "sample = { values.takt = [2] }", "count is missing"),
        (ON_FAMILY + "grid.cv = [0.2]", "either phases or cv"),
        (ON_FAMILY + "grid.staffing = ['relay']", "Choose from"),
        (ON_FAMILY + "".join(f"grid.{k} = {{low=1, high=2, steps=1000}}\n" for k in ("load", "takt", "shift")), "more"),
    ],
)
def test_mistakes_are_refused_with_the_file_and_a_remedy(study, text, words):
    with pytest.raises(InputError, match=words) as refusal:
        study(text)
    assert "study.toml" in str(refusal.value)
