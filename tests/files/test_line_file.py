import codecs
import json
import tomllib
from contextlib import suppress
from copy import deepcopy

import pytest
from hypothesis import given, settings, strategies as st

import uline
from uline.files.line_file import line_from_dict, line_to_dict, line_to_toml

# Every key of the line file. Files like this are stored by users, so it must always read the same.
EVERYTHING = """
name = "歯車 \\"cell\\""
unit = "s"
takt = 65
shift = 27000

[staffing]
type = "separate"
zones = [[1, 4], [2, 3]]
wip = [1, 0]
synchronised = true
time_factor = [1.0, 1.25]

[layout]
positions = [[0, 0], [2, 0], [2, -1.5], [0, -1.5]]
speed = 0.5
cv = 0.1

[[machines]]
name = "Lathe"
processing = { dist = "erlang", shape = 4, mean = 38 }
operation = { dist = "lognormal", mean = 5, cv = 0.3 }
walk = 2
count = 2

[[machines]]
processing = { dist = "exponential", mean = 30 }
operation = { dist = "weibull", mean = 6, sd = 1 }
after = { dist = "normal", mean = 7, sd = 0.5 }

[[machines]]
processing = { dist = "mixture", parts = [20, { dist = "sum", parts = [20, { dist = "gamma", mean = 1e-7, cv = 2 }] }], weights = [9, 1] }
operation = { dist = "empirical", values = [4, 5, 9], weights = [6, 3, 1] }

[[machines]]
processing = { dist = "uniform", low = 10, high = 20 }
operation = { dist = "triangular", low = 1, mode = 2, high = 6 }
"""  # noqa: E501
DOCUMENT = tomllib.loads(EVERYTHING)
LINE = line_from_dict(DOCUMENT)


def test_every_key_is_read():
    means = [[time.mean for time in station] for station in LINE.stations]
    assert means == [pytest.approx(row) for row in ([38, 5, 3], [30, 6, 10], [20, 4.8, 3], [15, 3, 3])]
    assert (LINE.names, LINE.hand_overs, LINE.factors) == (("Lathe", "M2", "M3", "M4"), {1: 1, 3: 0}, (1, 1.25))
    assert line_to_dict(LINE) == DOCUMENT


@pytest.mark.parametrize("name", ["line.toml", "line.json"])
def test_a_saved_line_reads_back(tmp_path, name):
    uline.save(LINE, tmp_path / name)
    assert uline.load(tmp_path / name) == LINE


def test_a_comment_cannot_become_a_key():
    text = line_to_toml(LINE, ["a\ntakt = 1\rb\x00"], ["c\n[[machines]]"])
    assert tomllib.loads(text) == DOCUMENT


@pytest.mark.parametrize("text", [EVERYTHING, json.dumps(DOCUMENT, indent=1)], ids=["toml", "json"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_byte_order_marks_and_line_ends(tmp_path, text, encoding, line_end):
    (tmp_path / "line").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert uline.load(tmp_path / "line") == LINE


def nested(depth):
    return {"dist": "sum", "parts": [nested(depth - 1), 1]} if depth else 1


def machine(**changes):
    return json.dumps({"machines": [{"name": "Lathe", "processing": 1, "operation": 1, "walk": 1} | changes]}).encode()


BAD = {
    "unknown law": (machine(walk={"dist": "gama"}), 'machine 1 "Lathe": walk: .*Did you mean "gamma"'),
    "no dist": (machine(walk={"mean": 1}), "dist is missing"),
    "missing key": (machine(operation=None), "operation is missing"),
    "boolean": (machine(walk=True), "walk: .*not true"),
    "text": (machine(walk="5s"), "without quotes"),
    "nan": (machine(walk=float("nan")), "finite"),
    "infinity": (machine(processing=float("inf")), "finite"),
    "misplaced takt": (machine(takt=3), "Move it to the top"),
    "deep laws": (machine(walk=nested(9)), "nested more than 8"),
    "deep lists": (b'{"machines": ' + b"[" * 100_000, "nested too deep"),
    "repeated key": (b'{"takt": 1, "takt": 2}', "twice"),
    "broken": (b"machines = [", "not valid TOML"),
    "no-break space": ("format = 1\ntakt =\xa060".encode(), r"line 2.*reads '\\xa060'"),
    "curly quotes": ('{\n"name": “A”}'.encode(), "not valid JSON.*reads '“A”}'"),
    "code fence": (b"```toml\nformat = 1", "reads '```toml'"),
    "empty": (b"", "machines is missing"),
    "encoding": ('name = "旋盤"'.encode("shift-jis"), "UTF-8"),
    "huge": (codecs.BOM_UTF8 + b" " * 6_000_000, "larger than"),
}


@pytest.mark.parametrize("fault", BAD)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, fault):
    content, words = BAD[fault]
    (tmp_path / "cell.toml").write_bytes(content)
    with pytest.raises(uline.InputError, match=f"cell.toml.*{words}"):
        uline.load(tmp_path / "cell.toml")


def places(value):
    """Every (container, key) in a document."""
    keys = list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else []
    return [place for key in keys for place in [(value, key), *places(value[key])]]


ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["", "U", "carousel", "gamma", "sum", "\0"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["dist", "mean", "parts", "x"]), inner),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, max_examples=600, database=None)
@given(st.integers(0, len(places(DOCUMENT)) - 1), ANYTHING)
def test_a_damaged_file_is_refused_or_reads_as_a_sound_line(place, value):
    document = deepcopy(DOCUMENT)
    container, key = places(document)[place]
    container[key] = value
    with suppress(uline.InputError):
        line = line_from_dict(document)
        assert line_from_dict(tomllib.loads(line_to_toml(line))) == line
        assert all(0 <= time.mean < 1e100 and time.var >= 0 for station in line.stations for time in station)
