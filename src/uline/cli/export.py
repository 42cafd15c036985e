"""``uline export``."""

from pathlib import Path
from typing import Annotated

import typer

from uline.cli.options import File, to_write
from uline.cli.output import say
from uline.cli.source import Source, reads_lines
from uline.runtime.progress import showing_progress


@reads_lines
def export(
    file: File,
    source: Source,
    out: Annotated[Path, to_write("The file to write.", "PATH")],
    format: Annotated[
        str | None, typer.Option(metavar="F", help="mtx, npz or prism. By default, the suffix of --out.")
    ] = None,
) -> None:
    """The line's Markov chain, for other tools.

    With mtx, the states go to a .states.csv file beside it. With prism, the properties go to a .props file.
    """
    from uline.files.exports import export

    line = source.load(file)
    with showing_progress():
        written = export(line, out, format, keep=[file])
    say(f"Wrote {' and '.join(map(str, written))}.")
