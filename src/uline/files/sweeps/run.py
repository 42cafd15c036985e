"""One sweep from start to end: its cases, the rows that are already stored, the workers, and the table."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sized
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import uline
from uline.errors import InputError
from uline.files.documents import json_text
from uline.files.sweeps.keys import key_maker
from uline.files.sweeps.releases import EARLIER
from uline.files.sweeps.store import RESUMES, Store, opened, store_beside
from uline.files.sweeps.study import read_study
from uline.files.sweeps.table import Columns, Frames, write_csv
from uline.model import Line, checks
from uline.runtime.options import option
from uline.runtime.paths import PathLike
from uline.runtime.progress import report
from uline.runtime.writing import check_target, replacing
from uline.studies.sweep.dispatch import finished_rows
from uline.studies.sweep.rows import PendingRow, Question, Row
from uline.studies.sweep.workers import hired

if TYPE_CHECKING:
    import pandas

_OTHER_TABLES = (".xlsx", ".xls", ".tsv", ".json", ".toml", ".parquet")


@dataclass
class Tally:
    """How a sweep went."""

    rows: int = 0
    reused: int = 0
    failed: int = 0
    first_failure: tuple[int, str] | None = None  # the row's number, and its message
    inherited: Counter[str] = field(default_factory=Counter)  # how many of those reused are of each earlier release

    @property
    def cautions(self) -> list[str]:
        """What the table does not show."""
        return [
            f"uline {release} computed {count:,} of these rows. To compute all anew, give {option('fresh', True)}."
            for release, count in self.inherited.items()
        ]


class Sweep:
    """Lines or a study file, with the question to put to each. Settings that are None come from the study file."""

    def __init__(self, lines: Any, **settings: Any) -> None:
        settings = {key: value for key, value in settings.items() if value is not None}
        self.tally, self._columns = Tally(), Columns()
        self._inputs: tuple[Path, ...] = ()
        self._store: Store | None = None
        self._frames: Frames | None = None
        if isinstance(lines, str | os.PathLike):
            study = read_study(lines)
            with checks.at(str(lines)):
                Question(**study.settings)
            self._question = Question(**study.settings | settings, build=study.base)
            self._inputs, lines = study.files, study.points
            self._sources: Iterable[tuple[Mapping[str, Any], Any]] = (
                (point | {"takt": settings["takt"]} if "takt" in point and "takt" in settings else point, point)
                for point in study.points
            )
        elif checks.is_list(lines):
            self._question, self._sources = Question(**settings), map(_described, lines)
        else:
            raise InputError(f"sweep takes a study file or several lines, not {checks.shown(lines)}. Put it in a list.")
        self._size = len(lines) if isinstance(lines, Sized) else None

    def run(
        self,
        out: PathLike | None,
        *,
        in_memory: bool,
        fresh: bool,
        jobs: int | None,
        executor: Any = None,
        scheduler: str | None = None,
    ) -> "pandas.DataFrame | None":
        """Compute every row, write them to `out` if it is given, and return them if they are wanted `in_memory`."""
        self._frames = Frames() if in_memory else None
        if out is not None:
            out = check_target(out, self._inputs)
            check_target(store_beside(out), self._inputs)
            if out.suffix.lower() in _OTHER_TABLES:
                raise InputError(f"a sweep writes CSV, which {out} would hide. End the name with .csv.")
        with ExitStack() as stack:
            workers = stack.enter_context(hired(executor, scheduler, jobs))
            if out is not None:
                self._store = stack.enter_context(opened(out))
                if fresh:
                    self._store.forget()
            self._report()
            for finished in stack.enter_context(closing(finished_rows(self._unanswered(), self._question, workers))):
                if self._store:
                    self._store.keep(
                        (case.key, figures) for case, figures in finished if not _is_worth_retrying(figures)
                    )
                for case, figures in finished:
                    self._add(case, figures)
                self._report()
            if out is not None and self._store:
                try:
                    with replacing(out, self._inputs) as scratch:
                        write_csv(scratch, self._columns.names(), self._store)
                except InputError as error:
                    raise InputError(f"{error} {RESUMES}") from error
        return self._frames.joined(self._columns.names()) if self._frames else None

    def _unanswered(self) -> Iterator[PendingRow]:
        """The cases that need computing. The others go straight into the table."""
        keys_of = key_maker(self._question, [uline.__version__, *EARLIER]) if self._store else None
        for number, (inputs, source) in enumerate(self._sources, 1):
            cells = {str(name): _cell(value) for name, value in inputs.items()}
            keys = keys_of(source) if keys_of else {}
            case = PendingRow(number, cells, source, keys.get(uline.__version__, ""))
            if self._store and (figures := self._store.find(case.key) or self._inherited(source, keys)):
                self.tally.reused += 1
                self._add(case, figures)
                if self.tally.reused % 1000 == 0:
                    self._report()
            else:
                yield case

    def _inherited(self, source: Any, keys: Mapping[str, str]) -> Row | None:
        """The figures that an earlier release stored for a case, if they still stand."""
        assert self._store
        for release, stands in EARLIER.items():
            figures = self._store.find(keys[release])
            if figures and stands(figures, partial(self._question.line, source)):
                self.tally.inherited[release] += 1
                return figures
        return None

    def _add(self, case: PendingRow, figures: Row) -> None:
        row = {"row": case.number, **case.inputs, **figures}
        if len(row) <= len(case.inputs) + len(figures):
            name = next(name for name in case.inputs if name == "row" or name in figures)
            raise InputError(f'"{name}" names both an input and a figure of the table. Rename one.')
        self._columns.see(row)
        for table in (self._store, self._frames):
            if table:
                table.add(row)
        self.tally.rows += 1
        if row["failure"]:
            self.tally.failed += 1
            failure = (case.number, row["failure"])
            self.tally.first_failure = min(failure, self.tally.first_failure or failure)

    def _report(self) -> None:
        done = self.tally.rows
        if self._size:
            report(f"{done:,} of {self._size:,} lines", done / self._size)
        else:
            report(f"{done:,} lines")


def _is_worth_retrying(figures: Row) -> bool:
    """Whether a failure may lie with the computer, so that the next run should try again. Refusals are quick."""
    return figures["cycle_time"] is None or "memory" in (figures["failure"] or "").lower()


def _described(item: Any) -> tuple[Mapping[str, Any], Line]:
    if isinstance(item, Line):
        staffing = type(item.staffing).__name__.lower() if item.staffing else "one"
        return {"name": item.name, "machines": len(item), "staffing": staffing, "workers": item.workers}, item
    if isinstance(item, tuple) and len(item) == 2 and isinstance(item[0], Mapping) and isinstance(item[1], Line):
        return item
    raise InputError(
        f"each item of a sweep must be a Line, or a pair (dict of inputs, Line), not {checks.shown(item)}."
    )


def _cell(value: Any) -> Any:
    """An input as one cell of the table: a list or a table becomes its JSON."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    return json_text(value, default=str) if isinstance(value, list | tuple | dict) else str(value)
