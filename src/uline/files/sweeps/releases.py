"""The rows that earlier releases stored. A sweep takes them up, except those that a correction has overtaken."""

from collections.abc import Callable, Iterator
from typing import Any

from uline.files.line_file import described
from uline.model import Line
from uline.studies.sweep.rows import Row


def _stands_from_1_0(row: Row, line: Callable[[], Line]) -> bool:
    """1.0.0 began a shift at a completion, and could understate its errors on readings and jams."""
    if row.get("demand_probability") is not None:
        return False
    return row["accuracy"] in ("exact", "bounded") or not {"empirical", "mixture"} & set(_dists(described(line())))


# Every earlier release, newest first, and whether a row of it still stands. The row's line is built only on demand.
EARLIER: dict[str, Callable[[Row, Callable[[], Line]], bool]] = {"1.0.0": _stands_from_1_0}


def _dists(part: Any) -> Iterator[Any]:
    """The name of every law in a part of a line file."""
    if isinstance(part, dict):
        yield part.get("dist")
        part = list(part.values())
    if isinstance(part, list):
        for inner in part:
            yield from _dists(inner)
