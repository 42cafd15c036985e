"""What a user's names hold is shown, and never obeyed by a terminal, a spreadsheet or a browser."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from command import run, run_json
from rich.cells import cell_len

import uline
from uline.errors import visible

RAW = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]|\nQ")
NAME, NAME_SHOWN = "a\u202e\u2066\u2028\t\nQ", r"a\u202e\u2066\u2028\t\nQ"  # a line may hold these, and no others
WORST, WORST_SHOWN = "b\x1b[2J\x9b\x7f\r\u202e", r"b\x1b[2J\x9b\x7f\r\u202e"
ORDINARY = "旋盤\u3000می\u200cشود שלום\u200f 👩\u200d🔧 e\u0301"
LINE = uline.Line(
    [
        uline.Machine(20, 2, name=NAME, periodic=[uline.Periodic(every=2, operation=9, name=NAME)]),
        uline.Machine(4, 2, name=ORDINARY, products={NAME: {"processing": 6}}),
        uline.Machine(4, 2, process=NAME),
    ],
    uline.Separate([[1, 3], [2]]),
    layout=uline.Layout(shape="U", spacing=1, width=1, speed=1),
    mix={"sequence": [NAME, "B"]},
    name=NAME,
    unit=NAME,
    takt=40,
    shift=400,
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    uline.save(LINE, "cell.toml")


def printed(*arguments):
    done = run(*arguments)
    assert not RAW.findall(done.stdout + done.stderr), done.stdout + done.stderr
    return done.stdout + done.stderr


def test_only_control_characters_are_changed():
    assert visible(NAME + WORST + ORDINARY + "\udc9b") == NAME_SHOWN + WORST_SHOWN + ORDINARY + r"\udc9b"


@pytest.mark.parametrize(
    "command",
    [
        "solve",
        "bounds",
        "transient --cycles 2",
        "losses",
        "sensitivity",
        "stock",
        "allocate",
        "allocate --takt 5",
        "compare --workers 2",
    ],
)
def test_every_answer_shows_names_with_escapes(command):
    assert NAME_SHOWN in printed(*command.split(), "cell.toml")


def test_columns_line_up_and_json_keeps_the_names():
    table = printed("solve", "cell.toml").split("\n\n")[2].splitlines()
    assert len(table) == 5 and len(set(map(cell_len, table))) == 1 and table[3].startswith(ORDINARY)
    assert json.loads(printed("solve", "cell.toml", "--json"))["machines"][0]["name"] == NAME


@pytest.mark.parametrize("name", ["saved.toml", "saved.json"])
def test_a_saved_line_holds_escapes_and_reads_back(name):
    uline.save(LINE, name)
    text = Path(name).read_text(encoding="utf-8")
    assert not RAW.findall(text) and ORDINARY in text and uline.load(name) == LINE


def test_file_names_and_arguments_are_shown_with_escapes():
    stem = WORST + "\nQ"
    Path(f"{stem}.csv").write_text(f'Name,Manual,Auto,Walk,"{WORST}"\n"{WORST}",5,38,2,7\n', encoding="utf-8")
    uline.save(uline.family(2, 1), "chain.toml")
    for arguments in (
        ["solve", f"{stem}.toml"],
        ["solve", f"{stem}.csv"],
        ["import", f"{stem}.csv"],
        ["import", f"{stem}.csv", "--out", f"{stem}.toml"],
        ["export", "chain.toml", "--out", f"{stem}.prism"],
        ["stock", "cell.toml", "--out", f"{stem}.json"],
        ["solve", "cell.toml", stem],
        ["solve", f"--{stem}"],
    ):
        assert re.search(r"\\x9b\\x7f.*\\u202e", printed(*arguments)), arguments  # a new Typer spells \r its own way
    assert not RAW.findall(Path(f"{stem}.toml").read_text(encoding="utf-8"))
    with pytest.raises(uline.InputError, match=re.escape(WORST_SHOWN)):
        uline.load(f"no {WORST}.toml")


def test_a_studys_keys_and_values_are_escaped_in_messages_and_in_the_table():
    line = {"machines": [{"name": NAME, "processing": 1, "operation": 1, "walk": 1}]}
    grid = {f"machines.{NAME}.walk": [1], "name": [WORST, ORDINARY], "mix": [{"sequence": [NAME]}]}
    Path("study.json").write_text(json.dumps({"line": line, "figures": [], "grid": grid}))
    assert "row 1" in printed("sweep", "study.json", "--jobs", 1, "--out", "out.csv")
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        head, bad, good = rows = list(csv.reader(file))
    assert not RAW.findall("".join(cell for row in rows for cell in row))
    assert (head[1], bad[2], good[2]) == (f"machines.{NAME_SHOWN}.walk", WORST_SHOWN, ORDINARY)
    assert json.loads(good[3]) == {"sequence": [NAME]}
    assert run_json("sweep", "study.json", "--jobs", 1, "--out", "out.csv")["reused"] == 1

    Path("study.json").write_text(json.dumps({"line": line, "grid": {WORST: [1]}}))
    assert WORST_SHOWN in printed("sweep", "study.json", "--out", "out.csv")


@pytest.mark.filterwarnings("ignore:Glyph")
def test_pages_plots_and_papers_hold_none():
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    Path("cell.toml").rename(f"{WORST}.toml")
    printed("report", f"{WORST}.toml", "--out", "page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert WORST_SHOWN in page and ORDINARY in page
    result = uline.solve(LINE)
    labels = [text.get_text() for text in uline.plot_layout(result, ax=Figure().subplots()).findobj(Text)]
    chain = uline.export(replace(uline.family(2, 1), name=NAME), "line.prism")[0].read_text()
    ranking = repr(uline.sensitivity(uline.Line([uline.Machine(20, 2, 1, name=NAME)])))
    for text in (page.replace("\nQ", ""), *labels, chain, result._repr_html_(), ranking):
        assert not RAW.findall(text)
    assert not RAW.findall(uline.to_latex(pd.DataFrame({WORST: [NAME + WORST]})))
