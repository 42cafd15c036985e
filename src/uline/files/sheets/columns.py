"""Deciding which column holds what. Where two readings are possible, the user has to choose."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

from uline.errors import InputError
from uline.files.sheets import ticks
from uline.files.sheets.frequency import looks_like_frequency
from uline.files.sheets.grid import Cell, Grid, folded, ignoring, letters, quoted, rows_text
from uline.files.sheets.header import Column, Header, Roles
from uline.files.sheets.headings import Meaning, meaning
from uline.files.sheets.roles import ROLES, TIMES, Holds, holds, is_timed
from uline.files.sheets.times import PIECES, count_in
from uline.runtime.options import column_option, option

_IDEAS = {"processing": ("auto",), "operation": ("manual", "changeover"), "walk": ("walk",)}  # akin to each time
_CYCLE_TIME = re.compile(r"cycle time|\bc/?t\b|サイクルタイム")  # which is no walk
_COUNTED = re.compile(rf"[\d.,]+ ?(?:{PIECES}|ppm|days?|日|人|名|people|persons?|operators?|workers?)")
_MOST = 0.8  # of the rows: the others may be totals


def chosen_columns(header: Header, choices: Mapping[str, str]) -> Roles:
    """The columns that the user has given roles."""
    chosen = {role: _chosen(header, role, text) for role, text in choices.items()}
    for column, count in Counter(column for columns in chosen.values() for column in columns).items():
        if count > 1:
            raise InputError(f"{column_option()} gives {column} two roles. Give it one.")
    return chosen


def _chosen(header: Header, role: str, text: str) -> list[Column]:
    """The columns that a heading, a letter, a number from 1, a span D:H or a sum C+D stands for."""
    columns = header.columns.values()
    lettered = [c for c in columns if text.upper() in (letters(c.index), str(c.index + 1))]
    called = [column for column in columns if column.is_called(text) and not (lettered and column.product)]
    if len(called) > 1 and role != "ignore" and not role.endswith("_readings") and not lettered:
        raise _refusal(header, f"{called[0]} and {called[1]} both fit {column_option({role: text})}. Give the letter.")
    if found := lettered if lettered and called[1:] else called or lettered:
        return found
    if len(parts := re.split("[+,]", text)) > 1:
        return [column for part in parts for column in _chosen(header, role, part.strip())]
    if len(ends := text.split(":")) == 2:
        first, last = sorted(_chosen(header, role, end.strip())[0].index for end in ends)
        return [column for column in columns if first <= column.index <= last]
    listed = ", ".join(str(column).removeprefix("column ") for column in list(columns)[:15])
    raise InputError(f"there is no column {quoted(text)} for the role {role}. The columns are {listed}.")


def _refusal(header: Header, complaint: str) -> InputError:
    return InputError(f"{rows_text(header.rows)}, {complaint}" if header.rows else complaint)


def assign_roles(grid: Grid, header: Header, chosen: Roles, product: Column | None, notes: list[str]) -> Roles:
    """The columns of each role: first those that the user chose, then those that the headings name."""
    return _Assignment(grid, header, notes).run(chosen | ({"product": [product]} if product else {}))


class _Assignment:
    def __init__(self, grid: Grid, header: Header, notes: list[str]) -> None:
        self.grid, self.header, self.notes = grid, header, notes
        self.roles: Roles = {}
        self.free = dict(header.columns)

    def run(self, chosen: Roles) -> Roles:
        for role, columns in chosen.items():
            self._take(role, columns)
        self._claim_ticks()
        self._tell_minimum_from_minutes()
        for sure in (True, False):
            self._claim(sure)
        self._claim_labels()
        self._claim_ownerless()
        self._check_missing(chosen)
        self._check_scales(chosen)
        return self.roles

    def _refusal(self, complaint: str) -> InputError:
        return _refusal(self.header, complaint)

    def _check_alone(self, columns: list[Column]) -> None:
        if rivals := _rivals(columns):
            raise self._refusal(
                f"{rivals[0]} and {rivals[1]} have the same meaning. "
                f"Leave one out with {ignoring(letters(rivals[1].index))}."
            )

    def _take(self, role: str, columns: list[Column]) -> None:
        self.roles.setdefault(role, []).extend(columns)
        for column in columns:
            del self.free[column.index]

    def _has(self, time: str) -> bool:
        means = (role for role in self.roles if is_timed(role) and not role.endswith(("_sd", "_cv")))
        return any(role.partition("_")[0] == time for role in means)

    def _texts(self, column: Column) -> list[str]:
        cells = (cells.get(column.index) for row, cells in self.grid.rows.items() if row >= self.header.first)
        return [folded(cell.text) for cell in cells if cell]

    def _claim_ticks(self) -> None:
        """Columns headed Manual, Auto and Walk may hold only ticks, which say of what kind the row's time is."""
        if "kind" in self.roles or self._has("operation") or self._has("processing"):
            return
        times = self.roles.get("time") or [c for c in self.free.values() if c.numeric and c.role == "time"]
        rows = self.header.timed_rows(self.grid)
        kinds = [c for c in self.free.values() if c.meaning.time and not c.meaning.has("worker", "operation", "work")]
        marks = {c: [self.grid.cell(row, c.index) for row in rows] for c in kinds}
        marked = [c for c in kinds if sum(map(ticks.is_mark, marks[c])) >= min(_MOST * len(rows), len(rows) - 1)]
        marked = [c for c in marked if any(cell.text and ticks.is_mark(cell) for cell in marks[c]) or not c.filled]
        timed = [c for c in kinds if c.numeric and c not in marked and c.meaning.time in ("operation", "processing")]
        if timed or not any(c.filled and c.meaning.time != "walk" for c in marked):
            return
        cells = [[marks[column][place] for column in marked] for place in range(len(rows))]
        tick = ticks.tick_among(cell for row in cells for cell in row)
        counts = [sum(tick.fullmatch(folded(cell.text)) is not None for cell in row) for row in cells]
        if times:
            stated = [count_in(self.grid.cell(row, times[0].index)) for row in rows]
            if _are_sums(stated, cells) or not any(counts):
                return
        elif len(marked) < 2 or set(counts) != {1} or len(rows) < 2 or any(c.meaning.unit for c in marked):
            return
        if not times or len(marked) < 2:
            remedy = column_option({marked[0].meaning.time or "": letters(marked[0].index)})
            raise self._refusal(
                f"{marked[0]} holds ticks, and no times. Ticks need a column each for Manual, Auto and Walk, beside "
                f"one of times ({column_option({'time': '...'})}). If they are times, give {remedy}."
            )
        self._take("kind", marked)
        self.notes.append(f"The ticks in {marked[0]} to {marked[-1]} say of what kind each row's time is.")

    def _tell_minimum_from_minutes(self) -> None:
        """In "Manual min", min is a unit, unless there is also a "Manual max", or another plain "Manual"."""
        for column in list(self.free.values()):
            if column.meaning.unit != "min" or column.meaning.statistic or not is_timed(column.role or ""):
                continue
            twins = [c for c in self.header.columns.values() if c is not column and c.role == column.role and c.filled]
            twins = [c for c in twins if c.meaning.unit != "min" and c.product == column.product]
            bracketed = re.search(r"[(\[] ?min|分", folded(column.texts[-1]))
            whole = [c for c in twins if not (bracketed or (len(c.texts) > 1 and meaning(c.texts[-1]).unit == "s"))]
            if any(c.meaning.statistic == "max" for c in twins) or (whole and column.role != "time"):
                ideas = column.meaning.ideas - {"unit_min"} | {"min"}
                self.free[column.index] = replace(column, meaning=Meaning(ideas))

    def _claim(self, sure: bool) -> None:
        claims: Roles = defaultdict(list)
        for column in self.free.values():
            for role, certain in column.roles[:1]:
                if role in (*TIMES, "change") and certain == sure:
                    claims[_with_statistic(role, column)].append(column)
        for role, columns in sorted(claims.items()):
            columns = [column for column in columns if not column.meaning.has("metre")] or columns
            columns = [column for column in columns if column.filled] or columns[:1]
            if role in self.roles or not (sure or self._is_believable(role, columns[0])):
                continue
            if columns[0].meaning.has("metre"):
                letter = letters(columns[0].index)
                raise self._refusal(
                    f"{columns[0]} may be in metres or in minutes. For minutes, give {column_option({role: letter})} "
                    f"with {option('unit', 'min')}. Leave out a distance with {ignoring(letter)}."
                )
            if role.endswith("_readings"):
                self._check_readings(role, columns)
            elif rivals := _rivals(columns):
                first, second = (letters(column.index) for column in rivals[:2])
                raise self._refusal(
                    f"{rivals[0]} and {rivals[1]} could both be the {role.replace('_', ' ')} time. Choose with "
                    f"{column_option({role: first})} or {column_option({role: second})}, "
                    f"or add them with {column_option({role: first + '+' + second})}. If they are of two products, "
                    "name those in the headings and in a row Sequence above the table."
                )
            self._take(role, columns)

    def _is_believable(self, role: str, column: Column) -> bool:
        """Whether a heading such as "Machine" or "Operation" is that of a time, and not of the steps' numbers."""
        if column.meaning.has("station"):  # "Process time" is the machine's only beside a manual time
            return self._has("operation")
        texts = self._texts(column)
        if column.meaning.is_timed or len(texts) < 2 or not all(re.fullmatch(r"\d{1,6}", text) for text in texts):
            return True
        step = 10 if column.meaning.has("operation") else 1
        numbers = [int(text) for text in texts]
        if numbers[0] == step < numbers[-1] and {b - a for a, b in pairwise(numbers)} <= {0, step}:
            other = "worker" if column.meaning.has("worker") else "machine"
            raise self._refusal(
                f"{column} may hold times or {other} numbers. Settle it with "
                f"{column_option({role: letters(column.index)})} or {column_option({other: letters(column.index)})}."
            )
        return True

    def _check_readings(self, role: str, columns: list[Column]) -> None:
        time = role.partition("_")[0]
        rivals = [*self.roles.get(time, []), *columns]
        if len(columns) < 3 and len(rivals) > 1 and not columns[0].meaning.has("reading", "cycle"):
            both = "+".join(letters(column.index) for column in rivals)
            raise self._refusal(
                f"{rivals[0]} and {rivals[1]} may be stopwatch readings of one time, or two times. "
                f"Settle it with {column_option({role: both})}, or add them with {column_option({time: both})}."
            )

    def _claim_labels(self) -> None:
        claims: Roles = defaultdict(list)
        for column in self.free.values():
            role = next((role for role, _ in column.roles if not is_timed(role)), "")
            fits = holds(role) is Holds.LABEL or column.numeric or any(map(_COUNTED.match, self._texts(column)))
            if role not in ("", "product") and column.filled and fits:
                claims[role].append(column)
        names = sorted(claims.pop("name", []), key=lambda column: not column.roles[0][1])
        equipment, stations = claims.pop("equipment", []), claims.pop("station", [])
        if "machine" not in self.roles and not claims["machine"]:
            named = bool(names or stations[1:]) or "name" in self.roles
            grouping = equipment + [c for c in stations if c.numbers_stations and (named or self._repeats(c))]
            grouping += [c for c in self.free.values() if c.meaning.ideas == {"operation", "no"} and self._repeats(c)]
            claims["machine"] = grouping[:1]
        spare = sorted((c for c in equipment + stations if c not in claims["machine"]), key=lambda c: c.numeric)
        unknown = [c for c in self.free.values() if c.filled and not c.numeric and c.role in (None, "product")]
        first_time = min((c.index for role in self.roles if is_timed(role) for c in self.roles[role]), default=10**6)
        claims["name"] = (names + spare + [column for column in unknown if column.index < first_time])[:1]
        if claims["machine"] or "machine" in self.roles:
            naming = claims["name"] if "name" not in self.roles else []
            claims["process"] = [c for c in stations if c in spare and c not in naming and not c.meaning.has("no")][:1]
        for role, columns in claims.items():
            if role == "kind" and (self._has("operation") or self._has("processing")):
                continue
            if role == "frequency" and not self.roles.keys().isdisjoint({"every", "per_cycle"}):
                continue
            if columns and role not in self.roles:
                self._check_alone([] if ROLES[role].several else columns)
                self._take(role, columns)

    def _repeats(self, column: Column) -> bool:
        return any(above == below for above, below in pairwise(self._texts(column)))

    def _claim_ownerless(self) -> None:
        """Columns such as "Time", "SD" or "Trial 3", whose headings do not say which time they belong to."""
        loose = [column for column in self.free.values() if column.numeric and column.roles[:1] == [("time", False)]]
        observed = [column for column in loose if column.meaning.statistic == "readings"]
        if "kind" in self.roles and loose and not self._has("time"):
            self._attach("time", loose)
        elif loose and not self._has("operation") and (observed or self._has("processing")):
            self._attach("operation", loose)
            self.notes.append(f"{loose[0].capitalised} does not say whose time it is. It was read as manual work.")
        else:
            axis = [column for column in observed if not column.meaning.has("reading", "cycle")]  # of a drawn chart
            self._attach_to_neighbours([c for c in loose if c.meaning.statistic and c not in axis])

    def _attach(self, time: str, columns: list[Column]) -> None:
        for column in columns:
            role = _with_statistic(time, column)
            if not role.endswith("_readings"):
                self._check_alone([*self.roles.get(role, []), column])
            self._take(role, [column])

    def _attach_to_neighbours(self, loose: list[Column]) -> None:
        owners = {c.index: role.partition("_")[0] for role in self.roles if is_timed(role) for c in self.roles[role]}
        last = max(owners, default=-1)
        runs: Roles = defaultdict(list)
        for column in loose:
            owners[column.index] = owners.get(column.index - 1, "")
            runs[owners[column.index]].append(column)
        for time, columns in runs.items():
            trailing = columns[0].index > last and len(runs) == 1 and len(set(owners.values())) > 1
            if self._missing_times() and (unknown := next(filter(self._opens_unknown_group, columns), None)):
                raise self._ownerless([c for c in columns if c.texts[:-1] == unknown.texts[:-1]])
            if not time or trailing:
                raise self._ownerless(columns)
            self._attach(time, columns)

    def _opens_unknown_group(self, column: Column) -> bool:
        """Whether it is the first under a heading that we cannot read, which may name a time of its own."""
        left, above = self.header.columns.get(column.index - 1), column.texts[:-1]
        return any(meaning(text).foreign for text in above) and not (left and left.texts[:-1] == above)

    def _ownerless(self, columns: list[Column]) -> InputError:
        """The refusal suggests a time that the sheet still lacks, unless the columns hold only a spread."""
        alike = [letters(c.index) for c in columns if c.meaning.statistic == columns[0].meaning.statistic]
        span = f"{alike[0]}:{alike[-1]}" if alike[1:] else alike[0]
        is_spread = columns[0].meaning.statistic in ("sd", "cv")
        likeliest = "operation" if is_spread else next(iter(self._missing_times()), "operation")
        others = ", ".join(f"{time}_..." for time in _IDEAS if time != likeliest)
        return self._refusal(
            f"{columns[0]} does not say which time it belongs to. Settle it with "
            f"{column_option({_with_statistic(likeliest, columns[0]): span})} (or {others}), "
            f"or leave it out with {ignoring(span)}."
        )

    def _missing_times(self) -> list[str]:
        return [time for time in ("operation", "processing", "walk") if not self._has(time)]

    def _check_missing(self, chosen: Roles) -> None:
        products = dict.fromkeys(c.product for role in self.roles if is_timed(role) for c in self.roles[role])
        for role, columns in self.roles.items():
            time = role.partition("_")[0]
            if is_timed(role) and not self._has(time):
                remedy = column_option({time: "..."})
                raise self._refusal(f"{columns[0]} has no mean beside it. Name its column with {remedy}.")
            if role in ROLES and (needed := ROLES[role].needs) and needed not in self.roles:
                raise self._refusal(
                    f"{columns[0]} cannot be used without the {ROLES[needed].in_words}. Add a column {needed.upper()}, "
                    f"or name it with {column_option({needed: '...'})}. To leave breakdowns out, give "
                    f"{ignoring(letters(columns[0].index))}."
                )
            own = {column.product for column in columns}
            if role in ("operation", "processing") and "" not in own and (lacking := products.keys() - own - {""}):
                raise self._refusal(f"{columns[0]} has no like column for {quoted(min(lacking))}. Add one.")
        if self._has("time"):
            if "kind" not in self.roles:
                raise InputError(
                    f"the role time needs {column_option({'kind': '...'})}, the column that says manual, auto or walk."
                )
            return
        missing = self._missing_times()
        unknown = [c for c in self.free.values() if c.numeric and all(role for role, _ in c.roles)]
        unknown = [c for c in unknown if missing != ["walk"] or not _CYCLE_TIME.search(folded(" ".join(c.texts)))]
        unknown = [c for c in unknown if not self._counts_rows(c) and c.role != "product" and not self._are_shares(c)]
        for column in self.free.values():
            if column.filled and not column.roles and any(map(looks_like_frequency, self._texts(column))):
                letter = letters(column.index)
                raise self._refusal(
                    f"{column} may say how often a step is done. Settle it with "
                    f"{column_option({'every': letter})} or {ignoring(letter)}."
                )
        loose = [*self.free.values(), *(self.roles.get("changeover", []) if "changeover" not in chosen else [])]
        akin = [c for c in loose if c.numeric and c.meaning.has(*(idea for time in missing for idea in _IDEAS[time]))]
        if missing and (rival := next(iter(akin + unknown), None)):
            letter = letters(rival.index)
            raise self._refusal(
                f"{rival} holds numbers, and no heading names the {ROLES[missing[0]].in_words}. Say what it is with "
                + " or ".join(column_option({time: letter}) for time in missing)
                + f", or leave it out with {ignoring(letter)}."
            )
        if len(missing) == 3:
            remedy = column_option({"operation": "C", "processing": "D"})
            raise InputError(f"no column holds times. Name them with {remedy}.")
        self.notes += [f"No column holds the {ROLES[time].in_words}, so it is 0 throughout." for time in missing]

    def _check_scales(self, chosen: Roles) -> None:
        for role, columns in self.roles.items():
            if is_timed(role) and role not in chosen and columns[0].meaning.has("scaled"):
                raise self._refusal(
                    f"{columns[0]} is in a unit that cannot be read. Write its times in s, min or h, or like 1:05. To "
                    f"take the numbers as they stand, give {column_option({role: letters(columns[0].index)})}."
                )

    def _are_shares(self, column: Column) -> bool:
        return column.meaning.has("percent") or any(text.endswith("%") for text in self._texts(column))

    def _counts_rows(self, column: Column) -> bool:
        """Whether a column on the far left merely numbers the rows."""
        texts = self._texts(column)
        counts = [[str(n) for n in range(start, start + len(texts))] for start in (0, 1)]
        return column.index == min(self.header.columns) and texts in counts


def _rivals(columns: list[Column]) -> list[Column]:
    """Several columns of one role that are for the same product, if there are any."""
    for product in dict.fromkeys(column.product for column in columns):
        own = [column for column in columns if column.product in ("", product)]
        if len(own) > 1 and not _are_minutes_and_seconds(own):
            return own
    return []


def _are_sums(stated: list[float | None], rows: list[list[Cell]]) -> bool:
    """Whether each row's time is the sum of its ones, which are then times themselves."""
    return all(time == sum(count_in(cell) or 0 for cell in cells) for time, cells in zip(stated, rows, strict=True))


def _with_statistic(time: str, column: Column) -> str:
    return f"{time}_{column.meaning.statistic}" if column.meaning.statistic else time


def _are_minutes_and_seconds(columns: list[Column]) -> bool:
    """Whether one heading spans a column of minutes and one of seconds, as on a process capacity sheet."""
    first, second, *others = columns
    units = [column.meaning.unit and meaning(column.texts[-1]).unit for column in (first, second)]
    spanned = len(first.texts) > 1 and first.texts[:-1] == second.texts[:-1] and second.index == first.index + 1
    return not others and spanned and units == ["min", "s"] and is_timed(first.role or "") and first.is_unit_only
