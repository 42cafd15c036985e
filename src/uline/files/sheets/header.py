"""Finding the rows of headings below a title block, and the heading of each column."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from uline.files.sheets.grid import Cell, Grid, folded, letters, quoted
from uline.files.sheets.headings import Meaning, meaning, names_time
from uline.files.sheets.roles import TIMES, Holds, holds, is_timed
from uline.files.sheets.spans import left_aligned
from uline.files.sheets.tags import Tags
from uline.files.sheets.times import UNIT_WORDS, is_none, looks_like_time, several
from uline.files.sheets.title import is_label, is_statement

_SEARCHED = 100  # rows in which headings are looked for
_SAMPLED = 60  # rows that tell whether a column holds numbers
_MOST_TRIED = 12  # rows that look like headings
_NAMING = ("name", "machine", "equipment", "station")
_UNIT_IN_BRACKETS = rf"[(\[](?:{'|'.join(UNIT_WORDS.values())})[)\]]"
_OF_THEIR_OWN = (Holds.FIGURE, Holds.DERIVED)  # such a heading does not span those of other roles


@dataclass(frozen=True)
class Column:
    """A column of the table, with its heading drawn together from every row of headings."""

    index: int
    texts: tuple[str, ...]  # from the top down
    meaning: Meaning
    numeric: bool
    filled: bool
    product: str = ""  # whose times it holds, where products stand side by side

    def __str__(self) -> str:
        return f"column {letters(self.index)}" + (f" {quoted(' / '.join(self.texts))}" if self.texts else "")

    @cached_property
    def roles(self) -> list[tuple[str, bool]]:
        """What its heading allows it to be."""
        return self.meaning.roles(self.numeric)

    @property
    def role(self) -> str | None:
        """The likeliest of those."""
        return self.roles[0][0] if self.roles else None

    @property
    def capitalised(self) -> str:
        """Its name at the start of a sentence."""
        return "C" + str(self)[1:]

    @property
    def is_unit_only(self) -> bool:
        """Whether its own heading is only a unit, under one that says what it holds."""
        return len(self.texts) > 1 and all(idea.startswith("unit_") for idea in meaning(self.texts[-1]).ideas or [""])

    @property
    def numbers_stations(self) -> bool:
        """A station or a process number tells stations apart, while two machines may well do the same process."""
        return self.meaning.has("no") or re.search("station|ステーション", folded(" ".join(self.texts))) is not None

    def is_called(self, text: str) -> bool:
        """Whether `text` is its heading, or one row of it."""
        return folded(text) in map(folded, (*self.texts, " ".join(self.texts), " / ".join(self.texts)))


Roles = dict[str, list[Column]]


@dataclass(frozen=True)
class Header:
    """The rows of headings, which may be none, and the columns."""

    rows: tuple[int, ...]
    first: int  # the first row that may hold a step
    columns: dict[int, Column]

    def timed_rows(self, grid: Grid) -> list[int]:
        """The rows below it that hold a time in any column."""
        return [row for row, cells in grid.rows.items() if row >= self.first and any(map(holds_time, cells.values()))]

    def merit(self, choices: Mapping[str, str]) -> tuple[int, int, bool]:
        """How much it looks like the head of a table of times: columns asked for, times, and whether it has names."""
        columns = self.columns.values()
        asked = sum(any(column.is_called(text) for column in columns) for text in _headings(choices))
        roles = {column.role for column in columns if column.filled}
        timed = {column.role for column in columns if column.numeric}
        return asked, len(timed & set(TIMES)) or int("time" in timed), not roles.isdisjoint(_NAMING)


def holds_time(cell: Cell) -> bool:
    """Whether a cell holds a time, a range or several readings."""
    return looks_like_time(several(cell)[0][0])


def find_header(grid: Grid, choices: Mapping[str, str]) -> Header | None:
    """The likeliest rows of headings that name a time, or a column in `choices`."""
    tagged = None if any(map(is_timed, choices)) else _best_header(_Finder(grid, Tags(grid)), choices)
    return (tagged and _by_product(tagged)) or _best_header(_Finder(grid), choices)


def _by_product(header: Header) -> Header | None:
    """The header if it has the same time for several products. What only one of them has besides is common to all."""
    products = defaultdict(set)
    for column in header.columns.values():
        products[column.role].add(column.product)
    own = {role for role, names in products.items() if len(names - {""}) > 1}
    if own.isdisjoint(TIMES):
        return None
    own |= {"operation", "processing", "time"}
    columns = {at: c if c.role in own else replace(c, product="") for at, c in header.columns.items()}
    return replace(header, columns=columns)


def _best_header(finder: "_Finder", choices: Mapping[str, str]) -> Header | None:
    asked = {folded(text) for text in _headings(choices)}
    found, taken = [], -1
    for row in finder.order[:_SEARCHED]:
        cells = finder.cells(row).values()
        named = sum(names_time(finder.split(cell.text)[0]) or folded(cell.text) in asked for cell in cells)
        named = named or _counts_readings(cells)
        if is_statement(next(iter(cells)).text) and not any(meaning(cell.text).time for cell in cells):
            continue
        if row > taken and named and (named > 1 or not finder.has_numbers(row)):
            found.append(header := finder.header([row] if finder.has_numbers(row) else finder.block(row)))
            taken = header.rows[-1]
            if header.merit(choices) >= (len(asked), 3, True) or len(found) == _MOST_TRIED:
                break
    best = max(found, key=lambda header: header.merit(choices), default=None)
    return best if best and any(best.merit(choices)[:2]) else None


def guess_header(grid: Grid) -> Header | None:
    """The row, if any, above the first one that holds several numbers: for a sheet with unknown headings, or none."""
    finder = _Finder(grid)
    for least in (2, 1):
        for place, row in enumerate(finder.order[:_SEARCHED]):
            if sum(map(holds_time, finder.cells(row).values())) >= least:
                return finder.header([finder.order[place - 1]] if place else [])
    return None


def times_in_rows(grid: Grid) -> list[int]:
    """The rows that begin with Manual, Auto or Walk and go on with times, if the table lies on its side."""
    rows, kinds = [], []
    for row in sorted(grid.rows)[:_SEARCHED]:
        first, *others = grid.rows[row].values()
        roles = [role for role, sure in meaning(first.text).roles(True) if sure and role in TIMES]
        if roles and sum(map(holds_time, others)) > 1:
            rows.append(row)
            kinds.append(roles[0])
    return rows if len(set(kinds)) == len(kinds) > 1 else []


def _headings(choices: Mapping[str, str]) -> list[str]:
    """The choices that are headings, and not the letters or numbers of columns."""
    return [text for text in choices.values() if not re.fullmatch(r"[A-Za-z]|\d+", text)]


def _counts_readings(cells: Collection[Cell]) -> bool:
    """Whether a row heads a time observation form: Element, 1, 2, 3."""
    numbers = [folded(cell.text) for cell in cells if looks_like_time(cell)]
    return numbers[:3] == ["1", "2", "3"] and any(meaning(cell.text).has("name", "element") for cell in cells)


def _is_title(text: str) -> bool:
    return is_label(text) or is_statement(text)


class _Finder:
    def __init__(self, grid: Grid, tags: Tags | None = None) -> None:
        self.grid, self.tags = grid, tags
        self.order = sorted(grid.rows)
        self._timed: dict[Cell, bool] = {}

    def cells(self, row: int) -> dict[int, Cell]:
        return self.grid.rows.get(row, {})

    def split(self, text: str) -> tuple[str, str]:
        """A heading without the product that it names, and that product."""
        return self.tags.split(text) if self.tags else (text, "")

    def is_heading(self, cell: Cell) -> bool:
        heading, product = self.split(cell.text)
        return bool(product) or meaning(heading).is_known

    def names_products(self, row: int) -> bool:
        products = {self.split(cell.text)[1] for cell in self.cells(row).values()} - {""}
        return self.tags is not None and len(products) > 1 and row not in self.tags.mix_rows

    def is_timed(self, cell: Cell) -> bool:
        if cell not in self._timed:
            self._timed[cell] = bool(cell.fault) or holds_time(cell) or cell.text.endswith("%")
        return self._timed[cell]

    def below(self, row: int, count: int) -> list[int]:
        start = bisect_right(self.order, row)
        return self.order[start : start + count]

    def content(self, column: int, rows: list[int]) -> tuple[bool, bool]:
        """Whether a column holds numbers in these rows, and whether it holds anything."""
        cells = [cell for row in rows if (cell := self.grid.rows[row].get(column)) and not is_none(cell)]
        return bool(cells) and 3 * sum(map(self.is_timed, cells)) >= len(cells), bool(cells)

    def has_numbers(self, row: int) -> bool:
        """Whether a row holds numbers, other than those that count readings or mark a chart's time axis."""
        numbers = {column: cell for column, cell in self.cells(row).items() if looks_like_time(cell)}
        counts = [int(folded(cell.text)) for cell in numbers.values() if re.fullmatch(r"\d{1,6}", folded(cell.text))]
        steps = {later - earlier for earlier, later in pairwise(counts)}
        if len(counts) < 3 or len(counts) < len(numbers) or min(steps) <= 0:
            return bool(numbers)
        return not (steps == {1} or steps == {counts[0]} or counts[0] == 0 or len(counts) > 9)

    def block(self, row: int) -> list[int]:
        rows = [row]
        for lower in self.below(row, 2):
            if lower > rows[-1] + 2 or not self._continues(rows[-1], lower):
                break
            rows.append(lower)
        above = self.cells(row - 1)
        heads = [cell for column, cell in above.items() if column not in self.cells(row)]
        goes_on = any(meaning(cell.text).is_known and not _is_title(cell.text) for cell in heads)
        goes_on = goes_on or (self.names_products(row - 1) and not any(map(self.names_products, rows)))
        if goes_on and not any(map(self.is_timed, above.values())):
            rows.insert(0, row - 1)
        return rows

    def _continues(self, upper: int, lower: int) -> bool:
        cells, sample = self.cells(lower), self.below(lower, _SAMPLED)
        heads = left_aligned(self.cells(upper), cells)
        numbers = [column for column, cell in cells.items() if looks_like_time(cell)]
        if numbers and not self._counts_within_groups(numbers, cells, heads):
            return False
        words = [column for column, cell in cells.items() if self.is_heading(cell)]
        return any(self.content(column, sample)[0] for column in words) or (
            bool(numbers) and all(column in words or column in numbers for column in cells)
        )

    @staticmethod
    def _counts_within_groups(numbers: list[int], cells: dict[int, Cell], heads: dict[int, Cell]) -> bool:
        """Whether the numbers of a row count up under headings that span them, as in Manual: 1, 2, 3."""
        groups: dict[int, list[str]] = {}
        for column in numbers:
            head = max((index for index in heads if index <= column), default=-1)
            text = re.sub(r"[.,]0+$", "", folded(cells[column].text))  # in a column of decimals, 1 is saved as 1.0
            groups.setdefault(head, []).append(text)
        return all(
            len(texts) > 1
            and all(re.fullmatch(r"\d{1,6}", text) for text in texts)
            and all(int(earlier) < int(later) for earlier, later in pairwise(texts))
            for texts in groups.values()
        )

    def header(self, rows: list[int]) -> Header:
        last = rows[-1] if rows else -1
        sample = self.below(last, _SAMPLED)
        indices = sorted({column for row in (*rows, *sample) for column in self.cells(row)})
        levels: list[dict[int, Cell]] = []
        for row in reversed(rows):
            levels.insert(0, left_aligned(self.cells(row), levels[0] if levels else {}))
        columns = {}
        spans: dict[int, str] = {}  # by row, the heading that reaches over from the left
        for index in indices:
            numeric, filled = self.content(index, sample)
            own = [level[index].text if index in level else "" for level in levels]
            for level, text in enumerate(own):
                if text or not any(own[level + 1 :]):
                    spans = {upper: span for upper, span in spans.items() if upper < level}
                    spans[level] = text if any(own[level + 1 :]) else ""
            texts = [text or (spans.get(level, "") if numeric or not filled else "") for level, text in enumerate(own)]
            texts = [text for text in texts if text]
            parts = [self.split(text) for text in texts]
            product = next((product for _, product in parts if product and (numeric or not filled)), "")
            sense = _joined([heading for heading, _ in parts if heading.strip()])
            columns[index] = Column(index, tuple(texts), sense, numeric, filled, product)
        return Header(tuple(rows), last + 1, columns)


def _joined(texts: list[str]) -> Meaning:
    """The meaning of a heading in several rows. The lowest row counts most: those above add to it where they can."""
    joined = meaning(texts[-1]) if texts else Meaning()
    for text in reversed(texts[:-1]):
        upper = meaning(text)
        own, together = (next((role for role, _ in each.roles(True)), None) for each in (joined, joined | upper))
        overrules = own not in ("time", together) and (together == "product" or holds(together or "") in _OF_THEIR_OWN)
        if own is not None and (upper.foreign or upper.has("after") or together is None or overrules):
            upper = Meaning(frozenset(idea for idea in upper.ideas if idea.startswith("unit_")))
        if own not in (None, "time") and re.search(_UNIT_IN_BRACKETS, folded(texts[-1])):
            upper = Meaning(frozenset(idea for idea in upper.ideas if not idea.startswith("unit_")), upper.foreign)
        joined |= upper
    return joined
