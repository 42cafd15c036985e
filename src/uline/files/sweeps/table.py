"""A sweep's rows as one table: a CSV file, or a DataFrame."""

import csv
import re
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uline.errors import visible
from uline.studies.sweep.rows import Row

if TYPE_CHECKING:
    import pandas

_CHUNK = 2000
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_STAYS_TEXT = re.compile(rf"(?!(true|false)\s*$|({_MONTHS})[a-z]*[\s./-]*\d)([^\W\d]|[\[{{])", re.IGNORECASE)


class Columns:
    """The columns of rows that differ in shape, in an order that does not depend on which row came first."""

    def __init__(self) -> None:
        self._shapes: dict[tuple[str, ...], int] = {}

    def see(self, row: Row) -> None:
        """Take note of a row's columns."""
        shape, number = tuple(row), int(row["row"])
        self._shapes[shape] = min(number, self._shapes.get(shape, number))

    def names(self) -> list[str]:
        """Every column, each placed after the one that it follows in the widest row that has it."""
        names = ["row"]
        for shape in sorted(self._shapes, key=lambda shape: (-len(shape), self._shapes[shape])):
            known = set(names)
            for before, name in pairwise(shape):
                if name not in known:
                    names.insert(names.index(before) + 1, name)
        return names


class Frames:
    """Rows gathered in memory, packed into columns as they come."""

    def __init__(self) -> None:
        self._frames: list[pandas.DataFrame] = []
        self._rows: list[Row] = []

    def add(self, row: Row) -> None:
        """Take one row."""
        self._rows.append(row)
        if len(self._rows) == _CHUNK:
            self._pack()

    def _pack(self) -> None:
        import pandas

        self._frames.append(pandas.DataFrame(self._rows).dropna(axis="columns", how="all"))
        self._rows = []

    def joined(self, names: list[str]) -> "pandas.DataFrame":
        """One DataFrame, in the order of the rows' numbers."""
        import pandas

        if self._rows or not self._frames:
            self._pack()
        frame = pandas.concat(self._frames).reindex(columns=names).sort_values("row", ignore_index=True)
        return frame.astype({"failure": "string"} if "failure" in names else {})


def write_csv(path: Path, names: list[str], rows: Iterable[Row]) -> None:
    """Write the table, going through `rows` twice. Numbers read back bit for bit."""
    plain = all(name.isascii() for name in names) and all(
        value.isascii() for row in rows for value in row.values() if isinstance(value, str)
    )
    # Without a byte-order mark, spreadsheets misread other alphabets.
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(as_written(visible(name)) for name in names)
        writer.writerows([as_written(row.get(name)) for name in names] for row in rows)


def as_written(value: Any) -> Any:
    """Text that a spreadsheet could take for a formula, a number, a date or a truth value gets an apostrophe.

    Control characters become escapes, but for the tabs and line breaks that a quoted cell may hold.
    """
    if not isinstance(value, str):
        return value
    text = visible(value, but="\t\n")
    return f"'{text}" if text and not _STAYS_TEXT.match(text) else text
