"""What users stored with a release opens, whole. `tests/released/write.py` says how these files were made."""

import json
import shutil
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from cases import allowance, case
from command import run
from released import write

import uline
from uline.files.line_file import line_to_dict
from uline.files.sweeps.releases import EARLIER

RELEASED = Path(write.__file__).parent
LINES = dict(write.lines())


@pytest.fixture(params=EARLIER)
def release(request, tmp_path, monkeypatch):
    """Its name. The test runs in a copy of its files."""
    monkeypatch.chdir(shutil.copytree(RELEASED / request.param, tmp_path / "copy"))
    return request.param


def stored(path):
    with closing(sqlite3.connect(path)) as database:
        return dict(database.execute("SELECT key, figures FROM answers"))


def test_every_release_before_this_one_is_known():
    assert {folder.name for folder in RELEASED.glob("*.*.*")} - {uline.__version__} == set(EARLIER)


@pytest.mark.parametrize("name", LINES)
def test_a_line_file_means_what_it_meant(release, name):
    line = uline.load(f"{name}.toml")
    assert line == uline.load(f"{name}.json") == LINES[name]
    assert line_to_dict(line) == tomllib.loads(Path(f"{name}.toml").read_text(encoding="utf-8"))

    then, now = json.loads(Path("answers.json").read_text())[name], uline.solve(line, tol=1e-3)
    assert abs(now.cycle_time - then["cycle_time"]) <= allowance(now) + allowance(pd.Series(then))


def test_a_killed_sweep_resumes(release):
    before = stored("killed.csv.rows")
    assert len(before) == write.FINISHED
    kept = write.FINISHED - (release == "1.0.0")  # the third row has readings, on which its errors are not trusted

    done = run("sweep", "study.toml", "--out", "killed.csv", "--jobs", 1)
    assert done.stdout == f"Wrote 6 rows to killed.csv, {kept} of them kept from an earlier run.\n"
    assert f"uline {release} computed {kept} of these rows. To compute all anew, give --fresh." in done.stderr
    assert before.items() <= stored("killed.csv.rows").items()

    then, now = pd.read_csv("whole.csv"), pd.read_csv("killed.csv")
    assert list(now.columns) == list(then.columns)
    pd.testing.assert_frame_equal(
        now[:kept].drop(columns="seconds"), then[:kept].drop(columns="seconds"), check_exact=True
    )
    for old, new in zip(then.itertuples(), now.itertuples(), strict=True):
        assert abs(new.cycle_time - old.cycle_time) <= allowance(new) + allowance(old)
    assert now["cycle_time_sd"][2] == pytest.approx(case("sd-three-readings")["cycle_time_sd"], rel=1e-4)
    assert now["accuracy"][2] == "bounded"

    done = run("sweep", "study.toml", "--out", "killed.csv", "--jobs", 1)
    assert "6 of them kept" in done.stdout and f"uline {release} computed {kept} of" in done.stderr


@pytest.mark.filterwarnings("error")
def test_a_sweep_of_lines_from_python_is_kept_whole(release, caplog):
    then = Path("python.csv").read_bytes()
    uline.sweep(write.python_lines(), out="python.csv", jobs=1, figures=[], tol=1e-3)
    assert caplog.messages == [f"uline {release} computed 3 of these rows. To compute all anew, give fresh=True."]
    assert Path("python.csv").read_bytes() == then


@pytest.mark.parametrize("release", ["1.0.0"], indirect=True)
def test_a_figure_that_has_been_corrected_is_computed_anew(release):
    then, line = pd.read_csv("shifts.csv"), LINES["small"]
    now = uline.sweep([line], out="shifts.csv", jobs=1, figures=["demand_probability"], tol=1e-3)
    assert (
        now["demand_probability"][0] == uline.solve(line, tol=1e-3).demand_probability != then["demand_probability"][0]
    )


def test_a_table_is_still_plotted_and_set(release):
    table = pd.read_csv("whole.csv")
    assert "22.60" in uline.to_latex(table, columns=["row", "cycle_time", "error"])
    assert "lower" in [label.get_text() for label in uline.plot_bound_gaps(table).get_yticklabels()]
