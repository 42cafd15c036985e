"""The cells of one sheet, whichever kind of file they came from, and the limits on its size."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from uline.errors import InputError
from uline.runtime.options import column_option

MAX_BYTES = 20_000_000  # of the file, and of a workbook once unpacked
MAX_ROWS = 20_000  # that hold something
MAX_COLUMNS = 2_000
MAX_CELLS = 500_000
MAX_TEXT = 2_000  # characters of a cell that can mean anything
_JOINER = "\u200d"  # invisible, but part of some scripts and emoji


class Cell(NamedTuple):
    """One cell. Only a workbook knows more about it than its text."""

    text: str = ""
    number: float | None = None
    seconds: float | None = None  # of a time cell
    fault: str | None = None  # why it has no usable value: a clause, then a sentence with the remedy
    is_fraction: bool = False  # a number that is shown like 1/10


BLANK = Cell()


class Merge(NamedTuple):
    """A block of merged cells, ends included. Its value is in the top left cell."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass
class Grid:
    """The cells that hold something. Rows and columns count from 0, and from 1 and A in messages."""

    origin: str  # the kind of file, in words
    rows: dict[int, dict[int, Cell]] = field(default_factory=dict)
    merges: list[Merge] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)  # rows
    struck: set[tuple[int, int]] = field(default_factory=set)  # cells with a line through them
    widths: dict[int, int] = field(default_factory=dict)  # fields in each row of a text file, empty ones included
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)

    def cell(self, row: int, column: int | None) -> Cell:
        """The cell there, which is blank in a column that the sheet does not have."""
        return BLANK if column is None else self.rows.get(row, {}).get(column, BLANK)

    def add(self, row: int, cells: dict[int, Cell]) -> None:
        """Add the cells of a row, leaving out the blank ones."""
        if filled := {column: cell for column, cell in cells.items() if cell.text}:
            self.rows[row] = filled
        if max(filled, default=0) >= MAX_COLUMNS:
            raise too_large(f"has more than {MAX_COLUMNS:,} columns")
        if len(self.rows) > MAX_ROWS:
            raise too_large(f"has more than {MAX_ROWS:,} rows")

    def refusal(self, row: int, column: int, complaint: str) -> InputError:
        """An error that names a cell, quotes it, and goes on with `complaint`."""
        text = self.cell(row, column).text
        return InputError(f"{place(row, column)}: {quoted(text) if text else 'the empty cell'} {complaint}")


def too_large(how: str) -> InputError:
    """The refusal of a sheet beyond a limit."""
    return InputError(f"it {how}, far beyond any standard work sheet. Copy the table of times into a file of its own.")


def letters(column: int) -> str:
    """A column as a spreadsheet names it."""
    ahead, last = divmod(column, 26)
    return (letters(ahead - 1) if ahead else "") + chr(ord("A") + last)


def place(row: int, column: int) -> str:
    """A cell's position, for messages."""
    return f"row {row + 1}, column {letters(column)}"


def rows_text(rows: Iterable[int]) -> str:
    """Rows in words, with runs drawn together: "row 4", "rows 4-6, 9"."""
    numbers = sorted({row + 1 for row in rows})
    present = set(numbers)
    runs = zip((n for n in numbers if n - 1 not in present), (n for n in numbers if n + 1 not in present), strict=True)
    parts = [str(first) if first == last else f"{first}-{last}" for first, last in runs]
    return ("row " if len(numbers) == 1 else "rows ") + ", ".join(parts[:8]) + (", ..." if parts[8:] else "")


def shortened(text: str) -> str:
    """A cell's text, short enough for a message."""
    return text if len(text) <= 40 else text[:37] + "..."


def quoted(text: str) -> str:
    """The same in quotes, with an escape for whatever has no glyph, since that may be the fault."""
    return '"' + "".join(c if c.isprintable() or c == _JOINER else ascii(c)[1:-1] for c in shortened(text)) + '"'


def ignoring(columns: str) -> str:
    """The option that leaves these columns out."""
    return column_option({"ignore": columns})


def tidy(text: str) -> str:
    """Text on one line, without control characters, invisible marks or spare spaces."""
    text = " ".join(text.split())
    if not text.isprintable():
        text = re.sub(r"\x1b\[[\d;]*m", "", text)  # a terminal's colours
        text = "".join(c for c in text if c == _JOINER or unicodedata.category(c) not in ("Cc", "Cf", "Cs")).strip()
    return unicodedata.normalize("NFC", text)


def folded(text: str) -> str:
    """Text as it is compared: in lower case, with full-width letters and digits made plain."""
    return unicodedata.normalize("NFKC", text[:MAX_TEXT]).casefold().strip()
