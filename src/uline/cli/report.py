"""``uline report``."""

from pathlib import Path
from typing import Annotated

from uline.cli.options import Method, Seed, Tol, to_read, to_write
from uline.cli.output import say
from uline.cli.source import Source, reads_lines
from uline.errors import InputError, LimitError
from uline.runtime.progress import showing_progress
from uline.runtime.writing import check_target


@reads_lines
def report(
    files: Annotated[list[Path], to_read("A line file or a sheet. Two give before and after.", "FILE...")],
    source: Source,
    out: Annotated[Path, to_write("The page to write.", "FILE.html")],
    method: Method = "auto",
    tol: Tol = None,
    seed: Seed = 0,
) -> None:
    """One HTML page for a meeting, which works offline and prints well."""
    if len(files) > 2:
        raise InputError(f"a report takes one file, or two for before and after, not {len(files)}.")
    check_target(out, files)
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out} would hold a web page. End its name with .html; a browser prints that as a PDF.")
    subjects = source.load_all(files)

    from uline.reporting import write_report

    try:
        with showing_progress():
            write_report(subjects, out, method, tol, source.takt, seed)
    except LimitError as error:
        if isinstance(error.result, str):
            say(f"Wrote {out}, with the best answer there is")
        raise
    say(f"Wrote {out}")
