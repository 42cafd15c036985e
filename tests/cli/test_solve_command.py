import re
import threading
from dataclasses import replace

import pytest
from cases import case, raw_cases
from command import run, run_json, written

import uline
from uline.runtime import progress

EXTREMES = {entry["name"]: entry for entry in raw_cases("extremes")}
SMALL = case("unequal-4")


@pytest.mark.parametrize("name", [name for name, entry in EXTREMES.items() if "exit" not in entry])
def test_lines_at_the_edges_are_answered(tmp_path, name):
    entry = EXTREMES[name]
    answer = run_json("solve", written(tmp_path, entry["line"]))
    assert abs(answer["cycle_time"] - entry["cycle_time"]) <= answer["error"] + entry["tolerance"] * entry["cycle_time"]
    assert answer["error"] <= 1e-10 * answer["cycle_time"]
    for figure in ("mean_wait", "wait_probability"):
        if figure in entry:
            found = [machine[figure] for machine in answer["machines"]]
            assert found == pytest.approx(entry[figure], rel=entry["tolerance"], abs=0)
    assert "Cycle time" in run("solve", written(tmp_path, entry["line"])).stdout


@pytest.mark.parametrize("name", [name for name, entry in EXTREMES.items() if "exit" in entry])
def test_lines_beyond_the_edges_are_refused(tmp_path, name):
    entry = EXTREMES[name]
    done = run("solve", written(tmp_path, entry["line"]), *entry["flags"])
    assert done.exit_code == entry["exit"]
    assert all(word in done.stderr for word in entry["message_names"] + ["cell.json"] * (entry["exit"] == 2))


def test_the_best_answer_is_printed_when_tol_is_out_of_reach(tmp_path):
    done = run("solve", written(tmp_path, SMALL["line"]), "--tol", "1e-25")
    assert (done.exit_code, "22.6627195831" in done.stdout, "--tol" in done.stderr) == (3, True, True)


def test_json_has_every_figure_of_the_reference(tmp_path):
    answer = run_json("solve", written(tmp_path, SMALL["line"]))
    assert (answer["method"], answer["accuracy"]) == ("chain", "bounded")
    assert answer["cycle_time_sd"] == pytest.approx(SMALL["cycle_time_sd"], rel=1e-8)
    assert {key: answer["bounds"][key] for key in SMALL["bounds"]} == pytest.approx(SMALL["bounds"], rel=1e-8)
    machines = answer["machines"]
    assert [one["wait_quantiles"]["0.95"] for one in machines] == pytest.approx(SMALL["wait_quantile_95"], rel=1e-8)
    assert (machines[0]["mean_idle"], machines[0]["utilisation"]) == pytest.approx((10.6627195832, 10 / 22.6627195832))
    assert answer["takt_probability"] is answer["pieces_per_shift"] is answer["demand_probability"] is None


def test_the_table_gives_each_bounds_gap_and_keeps_names_as_text(tmp_path):
    line = SMALL["line"]
    line = replace(line, machines=[replace(line.machines[0], name="[bold]旋盤:dog:"), *line.machines[1:]])
    text = run("solve", written(tmp_path, line), "--takt", 20).stdout
    assert re.search(r"lower +21.2482 +-6.2%", text)
    assert "[bold]旋盤:dog:" in text
    assert "missed by 2.66" in text


def test_tours_are_shown_leg_by_leg(tmp_path):
    line = uline.Line([uline.Machine(1, 1, walk) for walk in (3, 4, 5)], uline.Separate([[1, 3], [2]]))
    text = run("solve", written(tmp_path, line)).stdout
    assert "M1 -3-> M3 -5-> M1" in text
    assert "worker 1's tour" in text


def test_simulate_is_solve_by_simulation(tmp_path):
    path = written(tmp_path, SMALL["line"])
    one, other = (
        run_json("simulate", path, "--seed", 3, "--threads", 1),
        run_json("solve", path, "--method", "simulation", "--seed", 3),
    )
    assert (one["cycle_time"], one["accuracy"]) == (other["cycle_time"], "statistical")
    assert one["cycle_time"] != run_json("simulate", path)["cycle_time"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["bounds"], "between"),
        (["transient", "--cycles", 3], "23.947814"),
        (["sensitivity"], "Gain if it never varied"),
    ],
)
def test_the_other_commands_print_tables(tmp_path, arguments, words):
    assert words in run(*arguments, written(tmp_path, SMALL["line"])).stdout


@pytest.mark.parametrize(
    "flags",
    [["--tol", "0"], ["--tol", "nan"], ["--method", "fast"], ["--takt", "-1"], ["--threads", "0"], ["--seed", "-1"]],
    ids=str,
)
def test_a_bad_flag_is_named(tmp_path, flags):
    done = run("solve", written(tmp_path, SMALL["line"]), *flags)
    assert (done.exit_code, done.stdout, flags[0][2:] in done.stderr) == (2, "", True)


def test_an_example_is_written_once_and_never_over_a_users_file(tmp_path):
    assert run("example", "--out", tmp_path / "cell.toml").exit_code == 0
    assert uline.load(tmp_path / "cell.toml") == uline.example()
    assert run("example", "two_zones", "--out", tmp_path / "cell.toml").exit_code == 2


def test_slow_work_shows_progress_on_standard_error(monkeypatch):
    shown, seen = [], threading.Event()

    def record(text, file):
        shown.append(text)
        if "lap 3" in text:
            seen.set()

    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(progress, "_LOG_EVERY", 0.01)
    monkeypatch.setattr(progress, "print", record, raising=False)
    with progress.showing_progress():
        progress.report("lap 3", 0.5)
        assert seen.wait(60)
    assert shown[-1].startswith("lap 3, 50%")


def test_a_reader_gets_five_digits_and_is_told_how_to_get_more(tmp_path):
    reference = case("zones-varying")
    file = written(tmp_path, reference["line"])
    for command in ("solve", "simulate", "sensitivity"):
        text = run(command, file).stdout
        value, error = map(float, re.search(r"Cycle time +([\d.]+) ± (\S+)", text).groups())
        assert abs(value - reference["cycle_time"]) < 2.5 * error <= 2.5 * 1.03e-5 * value
        assert re.search(r"For more digits, use --tol [12]e-06 or less", text)
    assert "more digits" not in run("solve", file, "--tol", "1e-3").stdout
    assert run_json("simulate", file)["error"] == uline.simulate(uline.load(file)).error > 2e-3
