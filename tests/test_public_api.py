"""The public API as its users meet it: in `help`, in a type checker, and in messages."""

import ast
import doctest
import inspect
import pickle
import re
import subprocess
import sys
import typing
from collections import Counter
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import pytest
from command import run
from manual import text_of
from received import RECEIVED

import uline
from uline.model.staffing import staffing_to_dict
from uline.solvers.methods import SOLVERS

SOURCE = Path(uline.__file__).parent


def sections(thing):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(thing.__doc__), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", sorted(set(uline.__all__) - RECEIVED))
def test_the_docstring_describes_every_parameter_and_what_is_returned(name):
    thing = getattr(uline, name)
    entries = re.findall(r"^\S.*", sections(thing)["Parameters"], re.MULTILINE)
    described = {word.lstrip("*") for entry in entries for word in entry.split(", ")}
    parameters = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing).parameters
    assert described == set(parameters) - {"self", "kwargs"}
    assert inspect.isclass(thing) or "Returns" in sections(thing)


@pytest.mark.parametrize("name", ["__init__", *uline.__all__])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = uline.__doc__ if name == "__init__" else sections(getattr(uline, name))["Examples"]
    failed, attempted = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
    assert (failed, attempted > 1) == (0, True)
    assert not list(tmp_path.iterdir())


def classes_in(hint):
    if inspect.isclass(origin := typing.get_origin(hint) or hint) and origin.__module__.startswith("uline"):
        yield origin
    for argument in typing.get_args(hint):
        yield from classes_in(argument)


def test_every_type_that_users_receive_is_exported():
    hints = []
    for thing in map(uline.__getattr__, uline.__all__):
        if not inspect.isclass(thing):
            hints.append(thing.__annotations__.get("return"))
        elif thing.__name__ in RECEIVED - {"Law"}:
            hints += [hint for key, hint in inspect.get_annotations(thing).items() if key[0] != "_"]
            getters = [
                getattr(each, "fget", getattr(each, "func", None)) for key, each in vars(thing).items() if key[0] != "_"
            ]
            hints += [getter.__annotations__["return"] for getter in getters if getter]
    received = {kind.__name__ for hint in hints for kind in classes_in(hint)}
    assert RECEIVED - {"Station"} <= received <= set(uline.__all__)


def answers():
    """One of each kind, with every part that it can have."""
    mixed, zoned = uline.example("product_mix"), uline.example("two_zones").at_means()
    uneven = [uline.Machine(0, operation) for operation in (2, 9, 9, 9, 2)]
    uneven = uline.Line(uneven, layout=uline.Layout(walk_times=[[0] * 5] * 5), takt=11)
    yield from (uline.solve(mixed), uline.bounds(mixed), uline.transient(mixed, 3), uline.losses(mixed))
    yield from (uline.sensitivity(mixed), uline.allocate(uneven), uline.compare(uneven, 2), uline.stock(zoned))


def keys_without_attribute(thing, document):
    """Each as its owner, the key and its value, at any depth of a `to_dict()`."""
    if isinstance(document, list):
        for part, entry in zip(thing, document, strict=True):
            yield from keys_without_attribute(part, entry)
    elif isinstance(document, dict) and not isinstance(thing, uline.Carousel | uline.Separate):
        for key, entry in document.items():
            if isinstance(thing, Mapping) or hasattr(thing, key):
                yield from keys_without_attribute(
                    thing[key] if isinstance(thing, Mapping) else getattr(thing, key), entry
                )
            else:
                yield thing, key, entry


def test_the_manual_lists_just_the_json_keys_that_are_no_attributes_and_where_to_find_them():
    rows = re.findall(r"^\| (`.*`) \| `(\w+)` \| `(\..*)` \|$", text_of("docs/reference/python.md"), re.MULTILINE)
    listed = {(kind, key): path for kinds, key, path in rows for kind in re.findall(r"\w+", kinds)}
    found = list(answers())
    assert {type(answer).__name__ for answer in found} == {
        name for name in uline.__all__ if hasattr(getattr(uline, name), "to_dict")
    } - {"ZonePlan", "StaffingOption", "StockRow"}
    missing = [each for answer in found for each in keys_without_attribute(answer, answer.to_dict())]
    assert {(type(owner).__name__, key) for owner, key, _ in missing} == set(listed)
    for owner, key, entry in missing:
        value = eval(f"owner{listed[type(owner).__name__, key]}", {"owner": owner})
        assert (staffing_to_dict(value) if key == "staffing" else list(value) if key == "machines" else value) == entry


def test_every_answer_passes_through_a_pickle():
    for answer in answers():
        assert pickle.loads(pickle.dumps(answer)).to_dict().keys() == answer.to_dict().keys()


PROGRAM = """\
from dataclasses import replace
import uline

jam = uline.Mixture([40, uline.Sum([40, uline.Exponential(300)])], [99, 1])
readings = uline.Empirical([4, 5.5], weights=[2, 1])
machines = [uline.Machine(jam, readings), uline.Machine(replace(uline.Gamma(30, cv=0.2), sd=3), uline.Uniform(4, 6))]
line = uline.Line(machines, uline.Separate([[1], [2]], wip=[2]), uline.Layout(positions=[[0, 0], [0, 2]], speed=1))
result = uline.solve(replace(line, staffing=uline.Carousel(2, time_factor=[1, 1.2])), tol=1e-3)
wait: uline.Distribution = result.waits["M1"]
plan: uline.Allocation = uline.allocate(line, takt=60)
seconds: float = result.cycle_time + wait.mean() + plan.cycle_time + result.machines[0].mean_wait + jam.mean
uline.solv(1)  # wrong
uline.solve("cell.toml")  # wrong
uline.solve(line, tolerance=1e-3)  # wrong
result.cycle_tim  # wrong
name: str = result.cycle_time  # wrong
uline.Gamma(10, spread=2)  # wrong
"""


@pytest.mark.long
def test_a_type_checker_accepts_a_right_program_and_rejects_each_mistake(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "program.py"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600).stdout
    rejected = {int(row) for row in re.findall(r"^program.py:(\d+): error", said, re.MULTILINE)}
    assert rejected == {row for row, text in enumerate(PROGRAM.splitlines(), 1) if text.endswith("# wrong")}, said


@cache
def modules():
    return {path.relative_to(SOURCE): ast.parse(path.read_text(encoding="utf-8")) for path in SOURCE.rglob("*.py")}


def test_only_the_command_line_writes_flags():
    writing = set()
    for path, tree in modules().items():
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant) and node not in docstrings]
        if any(isinstance(text, str) and re.search("--[a-z]", text) for text in texts):
            writing.add(path.as_posix())
    assert {path for path in writing if not path.startswith(("cli/", "views/text/"))} == {"runtime/options.py"}


@pytest.mark.parametrize(
    ("call", "command", "argument", "flag"),
    [
        (lambda line: uline.solve(line, tol=1e-25), ["solve", "--tol", "1e-25"], "Ask for tol=", "Ask for --tol "),
        (lambda line: uline.solve(line, "constant"), ["solve", "--method", "constant"], "out method=", "out --method"),
        (uline.allocate, ["allocate"], "give width=", "give --width"),
    ],
)
def test_a_message_names_the_argument_in_python_and_the_flag_in_a_command(tmp_path, call, command, argument, flag):
    uline.save(uline.family(2, 1), tmp_path / "line.toml")
    assert flag in run(command[0], str(tmp_path / "line.toml"), *command[1:]).stderr
    with pytest.raises((uline.InputError, uline.LimitError), match=argument) as caught:
        call(uline.family(2, 1))
    assert "--" not in str(caught.value)


def test_the_remedy_for_a_sheet_can_be_pasted_into_the_call(tmp_path):
    (path := tmp_path / "sheet.csv").write_text("Lathe,5,38,2\nMill,6,65,3\n")
    with pytest.raises(uline.InputError) as caught:
        uline.read_sheet(path)
    columns = ast.literal_eval(re.search(r"columns=(\{.*?\})", str(caught.value))[1])
    assert uline.read_sheet(path, columns=columns, quiet=True).machines[1].processing.mean == 65


def test_a_command_s_help_lists_the_methods():
    assert f"auto, {', '.join(solver.name for solver in SOLVERS)}." in " ".join(run("solve", "--help").stdout.split())


def test_no_two_classes_share_a_name():
    names = Counter(node.name for tree in modules().values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert {name for name, count in names.items() if count > 1} == {"Timings", "Forecast"}  # one in each cost.py


def test_a_package_s_init_only_hands_names_on():
    for path, tree in modules().items():
        if path.name == "__init__.py":
            assert all(isinstance(node, ast.Expr | ast.Import | ast.ImportFrom | ast.Assign) for node in tree.body), (
                path
            )
