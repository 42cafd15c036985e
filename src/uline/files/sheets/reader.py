"""The ways in: `read_sheet` for users, and `read` for the commands. Nothing heavy is loaded before a sheet is read."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uline.errors import visible

if TYPE_CHECKING:
    from uline.files.sheets.reading import Reading
    from uline.model import Line
    from uline.runtime.paths import PathLike

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")  # the last three are refused


def is_sheet(path: PathLike) -> bool:
    """Whether a file's name is that of a sheet, and not of a line file."""
    return Path(path).suffix.lower() in _SUFFIXES


def read_sheet(
    path: PathLike,
    *,
    columns: Mapping[str, str] | Iterable[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    takt: float | None = None,
    processing_cv: float | None = None,
    operation_cv: float | None = None,
    walk_cv: float | None = None,
    quiet: bool = False,
) -> Line:
    """The line in a standard work sheet: a row for each step, with its manual, machine and walking time.

    Parameters
    ----------
    path
        A CSV, TSV or xlsx file.
    columns
        Roles and their columns, by heading or letter, where the headings do not tell: ``{"walk": "E"}``.
    sheet
        The sheet of a workbook, by name or by number from 1.
    encoding, unit, decimal
        The file's encoding, the unit of bare numbers, and "point" or "comma", where the sheet leaves them open.
    takt
        Takes the place of the sheet's takt time.
    processing_cv, operation_cv, walk_cv
        Make gamma times of those for which the sheet gives no variability.
    quiet
        Do not write how the sheet was read to standard error.

    Returns
    -------
    Line
        With the sheet's takt time or demand, shift, mix and zones, as far as it has them.

    Raises
    ------
    InputError
        Where the sheet is wrong or ambiguous. The message names the cell, and the option that settles it.

    Warns
    -----
    UserWarning
        For what the sheet says and the line leaves out, such as a column of numbers. Also when `quiet`.

    Examples
    --------
    >>> import uline
    >>> import pathlib, tempfile
    >>> rows = ["Machine,Manual (s),Auto (s),Walk (s)", "Lathe,5,38,2", "Mill,6,45,3"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sheet.csv")
    ...     with path.open("w") as sheet:
    ...         for row in rows:
    ...             print(row, file=sheet)
    ...     line = uline.read_sheet(path, processing_cv=0.1, quiet=True)
    >>> line.names, line.machines[0].processing
    (('Lathe', 'Mill'), Gamma(mean=38.0, cv=0.1))
    """
    cvs = {"processing_cv": processing_cv, "operation_cv": operation_cv, "walk_cv": walk_cv}
    reading = read(path, columns=columns, sheet=sheet, encoding=encoding, unit=unit, decimal=decimal, takt=takt, **cvs)
    if not quiet:
        print("\n".join(reading.account(path)), file=sys.stderr)
    for caution in reading.cautions:
        warnings.warn(visible(f"{path}: {caution}"), UserWarning, stacklevel=2)
    return reading.line


def read(path: PathLike, *, sheet: str | int | None = None, encoding: str | None = None, **given: Any) -> Reading:
    """The line in a sheet, with how it was read. The options are those of `read_sheet`."""
    from uline.files.sheets.options import checked_options
    from uline.files.sheets.sources import read_file

    return read_file(path, sheet, encoding, checked_options(**given))
