"""The table of a sweep, whoever computes it, and what is kept between runs."""

import csv
import os
import signal
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pytest
from cases import case

import uline
from uline.errors import InputError, LimitError
from uline.model import Erlang, Line, Lognormal, Machine, family
from uline.runtime.progress import listening
from uline.runtime.threads import cores
from uline.studies.sweep import workers

STUDY = """
figures = ["bounds", "mean_wait"]
[family]
phases = 2
[grid]
machines = [2, 3]
load = [0.5, -1, 2]
"""


def constant_lines(count):
    """Line n has the cycle time n + 1."""
    return [Line([Machine(n, 1, 1)]) for n in range(1, count + 1)]


def untimed(table):
    return table.drop(columns="seconds")


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_a_row_has_the_answer_its_bounds_and_their_gaps():
    reference = case("unequal-4")
    (row,) = uline.sweep([reference["line"]], {"mine": lambda line: 2.0 * len(line)}, jobs=1).to_dict("records")
    truth = reference["cycle_time"]
    assert abs(row["cycle_time"] - truth) <= row["error"] + reference["tolerance"] * truth
    for name, value in {**reference["bounds"], "mine": 8}.items():
        assert (row[name], row[f"{name}_gap"]) == pytest.approx((value, value / truth - 1), rel=1e-5)
    assert (row["row"], row["machines"], row["staffing"], row["accuracy"]) == (1, 4, "one", "bounded")
    assert row["seconds"] > 0 and pd.isna(row["failure"])


def test_every_figure_is_that_of_solve():
    from uline.studies.sweep.rows import FIGURES

    line = replace(family(2, 2), takt=4, shift=100)
    (row,) = uline.sweep([({"trial": [1, 2]}, line)], figures=list(FIGURES), jobs=1).to_dict("records")
    result = uline.solve(line)
    assert pd.isna(row["failure"]) and row["trial"] == "[1, 2]"
    for name in ("cycle_time_sd", "takt_probability", "demand_probability", "lead_time", "usual_cycle_time"):
        assert row[name] == getattr(result, name)
    assert (row["variance_rate"], row["variance_rate_error"]) == (result.variance_rate, result.variance_rate_error)
    assert row["utilisation_2"] == result.machines[1].utilisation
    assert all(row[f"{bound.side}:{bound.name}"] == bound.value for bound in result.bounds.all)


def test_the_errors_of_a_rough_row_reach_the_true_figures():
    line = replace(family(3, 2), takt=6, shift=100)
    figures = ["bounds", "cycle_time_sd", "good_cycle_time", "pieces_per_shift", "takt_probability", "stock"]
    figures += ["lead_time", "mean_wait", "wait_probability", "mean_idle", "utilisation"]
    (truth,) = uline.sweep([line], figures=figures, jobs=1).to_dict("records")
    (rough,) = uline.sweep([line], figures=[*figures, "errors"], tol=1e-3, jobs=1).to_dict("records")
    graded = [name.removesuffix("_error") for name in rough if name not in truth]
    assert len(graded) == 5 + 6 + 4 * 3 and rough["cycle_time"] != truth["cycle_time"]
    for name in graded:
        assert abs(rough[name] - truth[name]) <= rough[f"{name}_error"] < 0.02 * truth[name], name


@pytest.mark.filterwarnings("ignore:.*float_precision")  # older pandas needs it
def test_the_table_is_the_same_whoever_computes_it(study, tmp_path):
    extra = {"size": lambda line: len(line)}
    alone = uline.sweep(study, extra, jobs=1)
    with ThreadPoolExecutor(3) as threads:
        others = [uline.sweep(study, extra, threads), uline.sweep(study, extra, jobs=2, out=tmp_path / "out.csv")]
    for table in others:
        pd.testing.assert_frame_equal(untimed(table), untimed(alone), check_exact=True)
    written = pd.read_csv(tmp_path / "out.csv", float_precision="round_trip", dtype={"failure": "string"})
    pd.testing.assert_frame_equal(written, others[1], check_dtype=False, check_exact=True)
    assert list(alone.columns[:4]) == ["row", "machines", "load", "method"]
    assert list(alone.columns[-7:-2]) == ["mean_wait_1", "mean_wait_2", "mean_wait_3", "size", "size_gap"]


def test_many_rows_come_back_in_order_with_progress(monkeypatch):
    shares = []
    monkeypatch.setattr("uline.files.sweeps.table._CHUNK", 200)
    with listening(lambda activity, done: shares.append(done)):
        table = uline.sweep(constant_lines(210), figures=[], method="constant", jobs=2, progress=False)
    assert list(table["cycle_time"]) == list(range(2, 212))
    assert shares == sorted(shares) and shares[-1] == 1


def test_no_lines_give_an_empty_table():
    assert uline.sweep(iter([])).empty


@pytest.mark.parametrize(("platform", "width"), [("win32", 60), ("darwin", 128)])
@pytest.mark.parametrize("jobs", [None, 128])
def test_windows_gets_no_more_workers_than_it_can_wait_for(monkeypatch, platform, width, jobs):
    widths = []
    monkeypatch.setattr(workers, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(workers, "cores", lambda: 128)
    monkeypatch.setattr(workers, "ProcessPoolExecutor", lambda width, *_: widths.append(width) or ThreadPoolExecutor(1))
    assert list(uline.sweep(constant_lines(1), figures=[], jobs=jobs)["cycle_time"]) == [2] and widths == [width]


def test_each_worker_keeps_to_one_core():
    assert set(uline.sweep(constant_lines(8), {"cores": lambda line: cores()}, jobs=2)["cores"]) == {1}


def test_whatever_fails_is_told_in_its_own_row(study):
    table = uline.sweep(study, {"odd": lambda line: 1 / (len(line) - 2), "wordy": lambda line: None}, jobs=1)
    assert list(table["cycle_time"].isna()) == [False, True, False] * 2
    assert "load is -1" in table["failure"][1]
    assert "odd: ZeroDivisionError" in table["failure"][0] and table["lower"][0] > 0
    assert pd.isna(table["failure"][3]) and table["odd"][3] == 1

    lines = [Line([Machine(Lognormal(3, cv=1), 1, 1)] * 2), Line([Machine(Erlang(2, 3), 1, 1)] * 2)]
    refused, short = uline.sweep(lines, method="chain", tol=1e-17, jobs=1).to_dict("records")
    assert "cannot take" in refused["failure"] and pd.isna(refused["cycle_time"])
    assert short["failure"] and short["error"] > 1e-17 * short["cycle_time"]  # the best answer is still there


def test_a_line_that_kills_its_worker_fails_alone_and_is_tried_again_next_time(tmp_path):
    poison = tmp_path / "poison"
    poison.touch()

    def deadly(line):
        if line.machines[0].processing.mean == 7 and poison.exists():
            os.kill(os.getpid(), signal.SIGKILL)
        return 1.0

    with_poison = uline.sweep(constant_lines(20), {"x": deadly}, jobs=2, out=tmp_path / "out.csv")
    assert list(with_poison["row"][with_poison["failure"].notna()]) == [7]
    assert "died" in with_poison["failure"][6]
    poison.unlink()
    cured = uline.sweep(constant_lines(20), {"x": deadly}, jobs=2, out=tmp_path / "out.csv")
    assert list(cured["cycle_time"]) == list(range(2, 22))
    assert list(cured["seconds"].drop(6)) == list(with_poison["seconds"].drop(6))


def test_rows_finished_before_an_interrupt_are_not_computed_again(tmp_path):
    stop, log = tmp_path / "stop", tmp_path / "log"
    stop.touch()

    def logged(line):
        number = int(line.machines[0].processing.mean)
        if number == 4 and stop.exists():
            raise KeyboardInterrupt
        with log.open("a") as file:
            file.write(str(number))

    with pytest.raises(KeyboardInterrupt):
        uline.sweep(constant_lines(6), {"x": logged}, jobs=1, out=tmp_path / "out.csv")
    assert not (tmp_path / "out.csv").exists()
    stop.unlink()
    assert len(uline.sweep(constant_lines(6), {"x": logged}, jobs=1, out=tmp_path / "out.csv")) == 6
    assert log.read_text() == "123456"


@pytest.mark.parametrize(
    ("old", "new", "options", "reused"),
    [
        ("", "", {}, 4),
        ("[0.5, -1, 2]", "[2, 3]", {}, 2),
        ("phases = 2", "phases = 3", {}, 0),
        (', "mean_wait"', "", {}, 0),
        ("", "", {"tol": 1e-4}, 0),
        ("", "", {"fresh": True}, 0),
        ("", "", {"extra": {"x": lambda line: 2.0}}, 0),
    ],
)
def test_a_changed_study_keeps_only_the_rows_that_it_shares(study, tmp_path, old, new, options, reused):
    common = {"jobs": 1, "extra": {"x": lambda line: 1.0}}
    before = uline.sweep(study, out=tmp_path / "out.csv", **common)
    study.write_text(STUDY.replace(old, new))
    after = uline.sweep(study, out=tmp_path / "out.csv", **common | options)
    assert after["seconds"].isin(before["seconds"]).sum() == reused
    pd.testing.assert_frame_equal(untimed(after), untimed(uline.sweep(study, **common | options)))
    assert len(pd.read_csv(tmp_path / "out.csv")) == len(after)


def test_a_changed_base_line_is_noticed(tmp_path):
    (tmp_path / "study.toml").write_text('line = "base.toml"')
    for time in (5, 9):
        (tmp_path / "base.toml").write_text(f"machines = [{{ processing = {time}, operation = 1, walk = 1 }}]")
        assert uline.sweep(tmp_path / "study.toml", out=tmp_path / "out.csv", jobs=1)["cycle_time"][0] == time + 1


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    risky, safe = ["=1+1", "+81", "-x", "@a", "\t=1", " =1", "007", "1-2", "(5)", "TRUE", "Mar 1"], ["歯車", 'a,"b"\nc']
    lines = [({"=name": name, "shift": -2}, Line([Machine(1, 1, 1)])) for name in risky + safe]
    table = uline.sweep(lines, figures=[], jobs=1, out=tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["'=name"] for row in rows] == [f"'{name}" for name in risky] + safe
    assert rows[0]["shift"] == "-2"
    assert list(table["=name"]) == risky + safe


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lines": family(2, 1)}, "several lines"),
        ({"lines": [3]}, "must be a Line"),
        ({"lines": [({"error": 1}, family(2, 1))]}, "Rename"),
        ({"figures": ["speed"]}, "Choose from"),
        ({"figures": "bounds"}, "must be a list"),
        ({"method": "magic"}, "unknown"),
        ({"tol": -1}, "tol"),
        ({"jobs": 0}, "jobs"),
        ({"extra": {"lower": len}}, "own column"),
        ({"extra": [len]}, "must map"),
        ({"extra": {"x": threading.Lock().acquire}, "jobs": 2}, "jobs=1"),
        ({"executor": 4}, "Executor"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        uline.sweep(**{"lines": constant_lines(1), "jobs": 1} | options)


def test_an_executor_that_has_stopped_is_a_limit_error():
    with ThreadPoolExecutor(1) as threads:
        pass
    with pytest.raises(LimitError, match="cannot go on"):
        uline.sweep(constant_lines(1), executor=threads)


def test_files_that_are_not_the_sweeps_own_are_left_alone(study, tmp_path, monkeypatch):
    monkeypatch.setattr("uline.files.sweeps.store._LOCK_SECONDS", 0)
    out, store = tmp_path / "out.csv", tmp_path / "out.csv.rows"
    with pytest.raises(InputError, match="also the input"):
        uline.sweep(study, out=study, jobs=1)
    store.write_text("somebody's notes")
    with pytest.raises(InputError, match="cannot hold"):
        uline.sweep(study, out=out, jobs=1)
    assert store.read_text() == "somebody's notes" and study.read_text() == STUDY

    store.unlink()
    uline.sweep(constant_lines(1), out=out, jobs=1)
    with closing(sqlite3.connect(store)) as database:
        database.execute("PRAGMA user_version = 2")
        with pytest.raises(InputError, match="Upgrade"):
            uline.sweep(study, out=out, jobs=1)
        database.execute("BEGIN EXCLUSIVE")
        with pytest.raises(InputError, match="another sweep"):
            uline.sweep(study, out=out, jobs=1)


def test_a_takt_that_overrides_the_grid_is_the_one_in_the_row(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('figures = ["takt_probability"]\n[family]\nmachines = 2\nphases = 1\n[grid]\ntakt = [1, 2]\n')
    table = uline.sweep(study, takt=50, jobs=1)
    assert table["takt"].tolist() == [50, 50] and table["takt_probability"].min() > 0.99
