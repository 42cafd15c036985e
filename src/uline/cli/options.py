"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

METHOD_NAMES = "<methods>"  # in a help text, stands for their list, which is loaded only when that help is shown


def to_read(meaning: str, metavar: str = "FILE") -> Any:
    """An argument that names a file. We check it ourselves, so that Python and the commands give the same message."""
    return typer.Argument(metavar=metavar, readable=False, help=meaning)


def to_write(meaning: str, metavar: str = "FILE") -> Any:
    """An option that names a file, likewise."""
    return typer.Option(metavar=metavar, readable=False, help=meaning)


File = Annotated[Path, to_read("A line file (TOML, JSON) or a sheet (CSV, TSV, xlsx).")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, with every figure.")]
Method = Annotated[str, typer.Option(metavar="M", help=f"One of: auto, {METHOD_NAMES}.")]
Tol = Annotated[float | None, typer.Option(metavar="T", help="The relative error wanted, such as 1e-6.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The seed of any simulation.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="The most threads to use. It changes no answer.")]
