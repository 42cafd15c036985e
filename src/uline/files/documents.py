"""Reading TOML and JSON documents, and writing their values."""

import codecs
import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from uline.errors import CONTROLS, InputError
from uline.runtime.paths import PathLike, cause_of

LARGEST_FILE = 5_000_000  # bytes
_PLACE = re.compile(r"line (\d+),? column (\d+)(?:\)| \(char \d+\))$")  # as tomllib and json end their messages
_EXCERPT = 30  # characters: enough to find the place, in a file that may be all one line


def read_bytes(path: PathLike, largest: int = LARGEST_FILE) -> bytes:
    """A file's content, or a clear refusal."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(largest + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {cause_of(error, path)}.") from None
    if len(content) > largest:
        raise InputError(
            f"{path} is larger than {largest / 1e6:g} MB, which is the limit. Check that it is the right file."
        )
    return content


def read_document(path: PathLike) -> Any:
    """The content of a TOML or JSON file. A byte-order mark and any kind of line end are fine."""
    content = read_bytes(path)
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig").replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {row} is not UTF-8 text. Save the file as UTF-8.") from None
    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except ValueError as error:
        kind = "JSON" if is_json else "TOML"
        raise InputError(f"{path} is not valid {kind}: {error}.{_excerpt(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: its tables or lists are nested too deep. Flatten them.") from None


def _excerpt(text: str, complaint: str) -> str:
    """The text at which a parser stopped. Its `repr` shows what an editor does not, such as a no-break space."""
    place = _PLACE.search(complaint)
    rest = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :] if place else ""
    return f" There it reads {rest[:_EXCERPT]!r}." if rest else ""


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} appears twice in one table")
        table[key] = value
    return table


def json_text(value: Any, **options: Any) -> str:
    """JSON in which every script stays readable, and every control character is an escape."""
    text = json.dumps(value, ensure_ascii=False, **options)
    return CONTROLS.sub(lambda found: found[0] if found[0] == "\n" else f"\\u{ord(found[0]):04x}", text)


def toml_pair(key: str, value: Any) -> str:
    """``key = value``, with tables inline, and a matrix row by row. Numbers read back bit for bit."""
    text = _toml(value)
    if len(text) > 100 and isinstance(value, list) and isinstance(value[0], list | Mapping):
        text = "[\n" + "".join(f"    {_toml(row)},\n" for row in value) + "]"
    return f"{key} = {text}"


def _key(key: str) -> str:
    """In quotes, unless TOML takes it bare."""
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json_text(value).removesuffix(".0")  # TOML reads JSON's strings, numbers and booleans
