"""Study files: a base line or a family, the values to vary, and the figures wanted."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from uline.errors import InputError
from uline.files.documents import read_document
from uline.files.line_file import line_from_dict, line_to_dict, read_line
from uline.files.sheets import is_sheet
from uline.files.sweeps.edits import edited
from uline.files.sweeps.values import Points
from uline.model import Line, checks
from uline.model.gallery import Family
from uline.model.tables import built
from uline.runtime.paths import PathLike

FORMAT = 1
_FAMILY_KEYS = frozenset(field.name for field in fields(Family))
_TRIALS = 200


@dataclass(frozen=True)
class _StudyFile:
    format: int = FORMAT
    name: str | None = None
    line: Any = None
    family: Any = None
    grid: Any = None
    sample: Any = None
    figures: Any = None
    method: Any = None
    tol: Any = None
    seed: Any = None


@dataclass(frozen=True)
class Base:
    """What a study's variables change: a parsed line file, or the fixed numbers of a family."""

    table: dict[str, Any]
    is_family: bool

    def __call__(self, point: dict[str, Any]) -> Line:
        """The line at one setting of the variables."""
        document, edits = self.table, point
        if self.is_family:
            edits = {key: value for key, value in point.items() if key not in _FAMILY_KEYS}
            numbers = {key: value for key, value in point.items() if key in _FAMILY_KEYS}
            with checks.at("family"):
                line = built(Family, self.table | numbers).line()
            if not edits:
                return line
            document = line_to_dict(line)
        for path in sorted(edits, key=lambda path: path.count(".")):  # a whole table first, then what is in it
            with checks.at(path):
                document = edited(document, path, edits[path])
        return line_from_dict(document)


@dataclass(frozen=True)
class Study:
    """A study file, read and checked. `settings` holds those of figures, method, tol and seed that it gives."""

    base: Base
    points: Points
    settings: dict[str, Any]
    files: tuple[Path, ...]  # that it was read from


def read_study(path: PathLike) -> Study:
    """The study in a TOML or JSON file."""
    document, files = read_document(path), [Path(path)]
    with checks.at(str(path)):
        if isinstance(document, dict):
            if checks.whole("format", document.get("format", FORMAT), 1, 1e9) > FORMAT:
                raise InputError(f"it has format {document['format']}, and this uline reads up to {FORMAT}. Upgrade.")
            if "machines" in document:
                raise InputError('this is a line file. A study file names it, as line = "FILE", beside a [grid].')
        entries = built(_StudyFile, document)
        if (entries.line is None) == (entries.family is None):
            raise InputError('a study needs either line = "FILE" or a [family] table. Give one of them.')
        table = entries.family if entries.line is None else entries.line
        if isinstance(entries.line, str):
            files.append(files[0].parent / entries.line)
            if is_sheet(files[1]):
                raise InputError(f"{entries.line} is a sheet. Make a line file of it with uline import, and name that.")
            table = line_to_dict(read_line(files[1]))
        if not isinstance(table, dict):
            raise InputError(f"{'family' if entries.line is None else 'line'} cannot be {checks.shown(table)}.")
        base, points = Base(table, entries.line is None), Points(entries.grid, entries.sample)
        _check_some_line(base, points)
    settings = {
        key: value for key in ("figures", "method", "tol", "seed") if (value := getattr(entries, key)) is not None
    }
    return Study(base, points, settings, tuple(files))


def _check_some_line(base: Base, points: Points) -> None:
    """One bad setting is a failed row, but a mistake that spoils them all is refused at once."""
    errors = []
    for index in _scattered(len(points)):
        try:
            base(points[index])
        except InputError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


def _scattered(size: int) -> Iterator[int]:
    prime = 2_147_483_647  # above any size, so no index comes twice
    return (trial * prime % size for trial in range(min(size, _TRIALS)))
