"""The examples in the docs print what their pages show, the links lead somewhere, and the notebooks run."""

import ast
import json
import os
import re
import shutil
import sys
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest
from manual import PAGES, ROOT, anchors, examples, links, output_of, prose_of, text_of
from nbclient import NotebookClient
from printed import agrees, difference

import uline
from uline.solvers.base import Figure
from uline.solvers.methods import SOLVERS

NOTEBOOKS = sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb"))
IN_JUPYTER = "new_bound.ipynb"  # it has a table, a plot and a sweep. The others are spared the start of a kernel


def pages_with(*languages):
    return [page for page in PAGES if any(examples(text_of(page), *languages))]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A clone's examples, as the working directory. What an example sets in Matplotlib or pandas ends with the test."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    options = ("display.max_colwidth", "display.max_rows")
    with plt.rc_context(), pd.option_context(*(part for key in options for part in (key, pd.get_option(key)))):
        yield tmp_path
    plt.close("all")


def faults_of(page, found):
    """Run these examples in turn, and describe each whose output is not as shown."""
    names, faults = {"__name__": "__main__"}, []
    for example in found:
        output = output_of(example, page, names)
        if example.shown and not agrees(example.shown, output):
            faults.append(f"{page}:{example.row}\n{difference(example.shown, output)}")
    return faults


@pytest.mark.parametrize("page", pages_with("console", "python"))
def test_the_examples_print_what_the_page_shows(folder, page):
    found = list(examples(text_of(page), "console", "python"))
    if page == "README.md":  # a command that it only quotes from a guide is run there
        guides = {one.source for other in PAGES if other != page for one in examples(text_of(other), "console")}
        found = [one for one in found if one.shown or one.source.partition("#")[0].strip() not in guides]
    if faults := faults_of(page, found):
        pytest.fail("\n\n".join(faults), pytrace=False)


@pytest.mark.parametrize("page", pages_with("python"))
def test_no_output_hides_in_a_comment(page):
    """There it would not be compared. It belongs in a `text` block after the code."""
    code = "".join(example.source for example in examples(text_of(page), "python"))
    assert re.findall(r"^.*print\(.*#\s*[-\[(]?\d.*", code, re.MULTILINE) == []


PAGE = """\
```console
$ uline example benches --out cell.toml
$ uline solve cell.toml
...
Cycle time  96 s
...
```

```python
print("takt", 60 / 7)
```

```text
takt 8.571428571
```
"""


@pytest.mark.parametrize(("old", "new", "rows"), [("", "", []), ("96", "97", [3]), ("8.571", "8.572", [10])])
def test_a_page_that_shows_other_output_is_caught(folder, old, new, rows):
    faults = faults_of("page.md", examples(PAGE.replace(old, new), "console", "python"))
    assert [fault.splitlines()[0] for fault in faults] == [f"page.md:{row}" for row in rows]


OUTPUT = """\
Cell: 8 machines

Cycle time   62.706 ± 0.005 s
Spread       sd 7.21 s; 67.0% within takt
Per shift    30.8% of shifts (simulated)
───────────────
Saw          0
0.7950341535187784 6.1e-06
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Spread      ", "Spread"),
        ("──────", ""),
        ("62.706 ± 0.005", "62.7112 ± 0.0009"),
        ("7.21", "7.23"),
        ("7.21", "7.2"),
        ("30.8%", "31%"),
        ("30.8%", "31.6%"),
        ("Saw          0", "Saw 0.01"),
        ("1535187784", "15"),
        ("6.1e-06", "2e-05"),
        ("Cell: 8 machines\n", "..."),
        ("Saw          0\n", "...\nSaw 0\n...\n"),
        ("; 67.0% within takt", " ..."),
    ],
)
def test_the_comparison_allows_for_another_machine(old, new):
    assert old in OUTPUT and agrees(OUTPUT.replace(old, new), OUTPUT)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Spread", "Scatter"),
        ("within takt", "within"),
        ("sd 7.21 s;", "sd 7.21 s,"),
        ("8 machines", "9 machines"),
        ("62.706", "62.717"),
        ("± 0.005", "± 0.06"),
        (" ± 0.005", ""),
        ("7.21", "7.24"),
        ("7.21", "7.3"),
        ("7.21", "7"),
        ("7.21", "-7.21"),
        ("67.0%", "67.3%"),
        ("67.0%", "67.0"),
        ("30.8%", "32%"),
        ("Saw          0", "Saw 0.4"),
        ("0.7950341", "0.7950351"),
        ("6.1e-06", "6.1e-08"),
        ("6.1e-06", "nan"),
        ("Cell: 8 machines\n\n", ""),
        ("Saw          0\n", ""),
        ("0.7950341535187784 6.1e-06\n", ""),
        ("Saw          0\n", "Saw 0\nMill 0\n"),
        ("Saw          0\n", "...\nCell: 8 machines\n...\n"),
        ("7.21 s; 67.0% within takt", "7.31 ..."),
    ],
)
def test_the_comparison_catches_a_change(old, new):
    assert old in OUTPUT and not agrees(OUTPUT.replace(old, new), OUTPUT)


def completed(part):
    """A part of a line file, with as many plain machines as its staffing needs."""
    staffing = part.get("staffing", {})
    names = [name for barred in staffing.get("cannot_run", ()) for name in barred]
    names += [f"M{number}" for number in range(sum(map(len, staffing.get("zones", [[1]]))))]
    return {"machines": [{"name": name, "processing": 9, "operation": 2, "walk": 1} for name in names]} | part


@pytest.mark.parametrize("page", pages_with("toml", "json"))
def test_the_files_that_a_page_shows_can_be_read(folder, page):
    shipped = [tomllib.loads(path.read_text(encoding="utf-8")) for path in (ROOT / "examples").glob("*.toml")]
    for example in examples(text_of(page), "toml", "json"):
        document = (tomllib if example.language == "toml" else json).loads(example.source)
        if document.keys() & {"line", "family"}:  # a study, which takes long to run
            assert document in shipped, f"{page}:{example.row} is none of the studies in examples/"
        else:
            (folder / "line.json").write_text(json.dumps(completed(document)).replace("Infinity", '"inf"'))
            uline.load(folder / "line.json")


def leads_somewhere(page, link):
    name, _, anchor = link.partition("#")
    target = (ROOT / page).parent / name if name else ROOT / page
    return target.exists() and (not anchor or anchor in anchors(target.read_text(encoding="utf-8")))


@pytest.mark.parametrize("page", PAGES)
def test_the_links_lead_somewhere(page):
    assert [link for link in links(text_of(page)) if not leads_somewhere(page, link)] == []


def test_a_link_to_a_missing_page_or_heading_is_caught():
    found = links('[a](docs/glossary.md#the-line) [b](docs/glossary.md#the-lines) [c](#no) <img src="no.png">')
    assert [leads_somewhere("README.md", link) for link in found] == [True, False, False, False]


def test_no_formula_in_a_line_of_text_has_a_markdown_escape():
    """GitHub would read the thin space `\\,` as a comma. The site would not, so its build cannot tell."""
    formulas = [(page, found) for page in PAGES for found in re.findall(r"\$([^$]+)\$", prose_of(text_of(page)))]
    assert formulas and [(page, found) for page, found in formulas if re.search(r"\\[^a-zA-Z ]", found)] == []


def test_the_table_of_figures_is_what_the_solvers_declare():
    columns = ("WAITS", "WAIT_CAUSES", "SD", "GAP", "START_UP", "SLOPES", "SHIFT_OUTPUT")
    section = text_of("docs/methods/choosing.md").partition("## Where each figure comes from")[2]
    rows = re.findall(r"^\| `(\w+)` \|(.*)\|$", section, re.MULTILINE)
    assert {name: [cell.strip() for cell in cells.split("|")] for name, cells in rows} == {
        solver.name: [solver.provides.get(Figure[column], "") for column in columns] for solver in SOLVERS
    }


def run_cell(source, name, names):
    """As Jupyter does: a last expression is shown, as a table if it can be."""
    code = ast.parse(source)
    last = code.body.pop() if isinstance(code.body[-1], ast.Expr) else None
    exec(compile(code, name, "exec"), names)
    if last:
        value = eval(compile(ast.Expression(last.value), name, "eval"), names)
        getattr(value, "_repr_html_", value.__repr__)()


@pytest.mark.long
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_the_notebook_runs_on_the_public_names_alone(folder, monkeypatch, name):
    notebook = nbformat.read(ROOT / "notebooks" / name, as_version=4)
    cells = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    assert not re.search(r"(from|import) uline\.", "\n".join(cells))
    (folder / "notebooks").mkdir()
    monkeypatch.chdir(folder / "notebooks")
    monkeypatch.setenv("ULINE_QUICK", "1")
    if name == IN_JUPYTER:
        monkeypatch.delenv("MPLBACKEND", raising=False)
        monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        NotebookClient(notebook, timeout=600).execute()
        return
    names = {"__name__": "__main__"}
    for number, source in enumerate(cells, 1):
        run_cell(source, f"{name}, code cell {number}", names)
        plt.close("all")
