"""Line files: TOML, or JSON of the same shape.

The keys of each table are the arguments of a class of the model, and that class checks the values. So a line
built in Python and one read from a file are refused for the same reasons, in the same words.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from typing import Any, TypeVar

from uline.errors import InputError, visible
from uline.files.documents import read_document, toml_pair
from uline.model import Carousel, Law, Layout, Line, Machine, Periodic, Separate, checks
from uline.model.laws import DEEPEST, LAWS, Custom, as_law
from uline.model.line import check_length
from uline.model.machine import PIECE_TIMES, TIMES
from uline.model.staffing import staffing_to_dict
from uline.model.tables import advice, arguments_of, as_table, keys_for
from uline.runtime.paths import PathLike

T = TypeVar("T")

_LINE_KEYS = arguments_of(Line).keys() - arguments_of(Machine).keys()
_STAFFINGS: dict[str, Callable[..., Carousel | Separate]] = {"carousel": Carousel, "separate": Separate}


def read_line(path: PathLike) -> Line:
    """The line in a TOML or JSON file."""
    document = read_document(path)
    with checks.at(str(path)):
        return line_from_dict(document)


def line_from_dict(document: Any) -> Line:
    """The line that a parsed line file describes."""
    table = keys_for(Line, document)
    entries = checks.listed("machines (written [[machines]] in TOML)", table["machines"])
    check_length(len(entries))
    table["machines"] = [_machine(place, entry) for place, entry in enumerate(entries, 1)]
    if table.get("staffing") is not None:
        with checks.at("staffing"):
            table["staffing"] = _staffing(table["staffing"])
    if table.get("layout") is not None:
        with checks.at("layout"):
            table["layout"] = Layout(**keys_for(Layout, table["layout"]))
    return Line(**table)


def law_from_spec(spec: Any, depth: int = 0) -> Law:
    """The law of a time as a line file writes it: a number, or a table with `dist`."""
    if not isinstance(spec, Mapping):
        return as_law(spec)
    kind, table = _chosen("dist", LAWS, spec)
    table = keys_for(kind, table)
    if "parts" in table:
        if depth >= DEEPEST:
            raise InputError(f"sums and mixtures are nested more than {DEEPEST} deep. Flatten them.")
        parts = []
        for place, part in enumerate(checks.listed("parts", table["parts"]), 1):
            with checks.at(f"part {place}"):
                parts.append(law_from_spec(part, depth + 1))
        table["parts"] = parts
    return kind(**table)


def _machine(place: int, entry: Any) -> Machine:
    name = entry.get("name") if isinstance(entry, Mapping) else None
    with checks.at(f'machine {place} "{name}"' if isinstance(name, str) else f"machine {place}"):
        if misplaced := [key for key in as_table(entry) if key in _LINE_KEYS]:
            raise InputError(f'"{misplaced[0]}" belongs to the line. Move it to the top, above the first [[machines]].')
        table = _with_laws(keys_for(Machine, entry), (*TIMES, "changeover"))
        if isinstance(table.get("products"), Mapping):
            table["products"] = {
                name: _with_laws(times, PIECE_TIMES, f"products: {checks.shown(name)}: ")
                for name, times in table["products"].items()
            }
        if isinstance(table.get("periodic"), list):
            works = enumerate(table["periodic"], 1)
            table["periodic"] = [_with_laws(work, PIECE_TIMES, f"periodic {number}: ") for number, work in works]
        if "failures" in table:
            table["failures"] = _with_laws(table["failures"], ("repair",), "failures: ")
        return Machine(**table)


def _with_laws(entry: Any, keys: Sequence[str], place: str = "") -> Any:
    """A table with the times under these keys as laws. What is no table is left for the model to refuse."""
    if not isinstance(entry, Mapping):
        return entry
    table = dict(entry)
    for key in keys:
        if table.get(key) is not None:
            with checks.at(place + key):
                table[key] = law_from_spec(table[key])
    return table


def _staffing(entry: Any) -> Carousel | Separate:
    table = as_table(entry)
    if "zones" not in table and table.get("type") != "carousel" and table.keys() & {"time_factor", "cannot_run"}:
        raise InputError(
            'a crew needs type = "separate" and zones, or type = "carousel" and workers. If it has no zones yet, '
            "write it as a carousel, and allocate finds them."
        )
    kind, table = _chosen("type", _STAFFINGS, table)
    workers = table.pop("workers", None) if kind is Separate else None  # redundant beside zones, but harmless
    staffing = kind(**keys_for(kind, table))
    if workers not in (None, staffing.workers):
        raise InputError(f"workers is {checks.shown(workers)}, but there are {staffing.workers} zones. Remove workers.")
    return staffing


def _chosen(key: str, kinds: Mapping[str, T], entry: Mapping[str, Any]) -> tuple[T, dict[str, Any]]:
    """The kind that `key` names, and the table's other keys."""
    table = dict(entry)
    if key not in table:
        raise InputError(f"{key} is missing. Choose from: {', '.join(kinds)}.")
    name = table.pop(key)
    if not isinstance(name, str) or name not in kinds:
        raise InputError(f"{key} {checks.shown(name)} is unknown. {advice(name, list(kinds))}")
    return kinds[name], table


def _plain(value: Any) -> Any:
    if isinstance(value, Law):
        return value.spec()
    if is_dataclass(value):
        return _written(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, float):
        return float(value)
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _written(part: Any, **defaults: Any) -> dict[str, Any]:
    """The fields of a part of the model, without those that say nothing."""
    defaults = {field.name: _plain(field.default) for field in fields(part) if field.default is not MISSING} | defaults
    table = {field.name: _plain(getattr(part, field.name)) for field in fields(part)}
    is_idle = isinstance(part, Periodic) and not any(table[key] for key in PIECE_TIMES)
    always = ["operation"] if is_idle else []  # a table without any time would be refused
    return {key: value for key, value in table.items() if key in always or value not in (None, defaults.get(key))}


def line_to_dict(line: Line) -> dict[str, Any]:
    """The line as a parsed line file. `line_from_dict` gives an equal line back."""
    document = described(line)
    for name, machine in zip(line.names, document["machines"], strict=True):
        for key, entry in machine.items():
            for label in _custom_laws(entry):
                raise InputError(
                    f'machine "{name}": {key}: {label} is a law defined in Python, and a line file holds no code. It '
                    "can name only uline's laws and those of scipy.stats. Keep the script, or pickle the line."
                )
    return document


def _custom_laws(entry: Any) -> Iterator[str]:
    """The labels of those among the tables of a machine that no file can hold."""
    if isinstance(entry, dict) and entry.get("dist") == Custom.dist:
        yield entry["label"]
    elif isinstance(entry, dict | list):
        for item in entry.values() if isinstance(entry, dict) else entry:
            yield from _custom_laws(item)


def described(line: Line) -> dict[str, Any]:
    """Like `line_to_dict`, for any line. A law that was defined in Python is given by a digest of its table."""
    document = {key: value for key, value in _written(line).items() if key not in ("machines", "staffing", "layout")}
    if line.demand is not None:
        del document["takt"]  # which follows from it
    if line.staffing:
        document["staffing"] = staffing_to_dict(line.staffing)
    if line.layout:
        document["layout"] = _written(line.layout)
    machines = [_written(machine, after=0, count=1) for machine in line.machines]
    order = ("name", "process", "processing", "operation", "after", "walk", "count")
    return document | {"machines": [{key: table[key] for key in order if key in table} | table for table in machines]}


def line_to_toml(line: Line, comments: Sequence[str] = (), machine_comments: Sequence[str] = ()) -> str:
    """The text of the line's file, with `comments` at its top, and one of `machine_comments` above each machine."""

    def remarks(*texts: str) -> list[str]:
        return [f"# {visible(text)}".rstrip() for text in texts if text]

    def pairs(table: Mapping[str, Any]) -> list[str]:
        return [toml_pair(key, value) for key, value in table.items()]

    document = line_to_dict(line)
    tables = [[f"[{key}]", *pairs(document.pop(key))] for key in ("mix", "staffing", "layout") if key in document]
    for place, machine in enumerate(document.pop("machines")):
        tables.append([*remarks(*machine_comments[place : place + 1]), "[[machines]]", *pairs(machine)])
    return "\n\n".join("\n".join(block) for block in (remarks(*comments), pairs(document), *tables) if block) + "\n"
