"""The few public functions that join files to the rest."""

from pathlib import Path
from typing import Any

from uline.errors import InputError
from uline.files.documents import json_text
from uline.files.examples import example_path
from uline.files.line_file import line_to_dict, line_to_toml, read_line
from uline.files.sheets import is_sheet, read_sheet
from uline.model import Line
from uline.runtime.paths import PathLike
from uline.runtime.writing import write_text


def load(path: PathLike, **sheet_options: Any) -> Line:
    """Read a line from a file.

    Parameters
    ----------
    path
        A line file (TOML or JSON), or a sheet (CSV, TSV or xlsx).
    **sheet_options
        For a sheet, the options of `read_sheet`.

    Returns
    -------
    Line
        The line.

    Raises
    ------
    InputError
        If the file cannot be read or is wrong. The message names the place and the remedy.

    Examples
    --------
    >>> import uline
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cell.toml")
    ...     _ = path.write_text("machines = [{ processing = 30, operation = 5, walk = 2 }]")
    ...     line = uline.load(path)
    >>> uline.solve(line).cycle_time
    35.0
    """
    if is_sheet(path):
        return read_sheet(path, **sheet_options)
    if sheet_options:
        raise InputError(f"{path} is a line file, and {', '.join(sheet_options)} is only for sheets. Leave it out.")
    return read_line(path)


def save(line: Line, path: PathLike) -> None:
    """Write a line file, whole or not at all. `load` gives an equal line back.

    Parameters
    ----------
    line
        The line to write.
    path
        The file: JSON if its name ends in .json, and otherwise TOML.

    Returns
    -------
    None
        The file is the result.

    Examples
    --------
    >>> import uline
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     uline.save(uline.example(), f"{folder}/cell.toml")
    ...     uline.load(f"{folder}/cell.toml") == uline.example()
    True
    """
    if is_sheet(path):
        raise InputError(f"{path} would be read back as a sheet. End its name with .toml or .json.")
    is_json = Path(path).suffix.lower() == ".json"
    write_text(path, json_text(line_to_dict(line), indent=2) + "\n" if is_json else line_to_toml(line))


def example(name: str = "gear_cell") -> Line:
    """One of the lines that come with uline.

    Parameters
    ----------
    name
        "gear_cell", "erlang_cell" or "two_zones", for instance. An unknown name is answered with the list.

    Returns
    -------
    Line
        The line.

    Examples
    --------
    >>> import uline
    >>> uline.example().names[:3]
    ('Saw', 'Lathe', 'Deburr')
    """
    return load(example_path(name))
