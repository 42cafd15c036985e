"""``uline sensitivity``."""

from typing import Annotated

import typer

from uline.cli.options import File, Json, Method, Seed, Tol
from uline.cli.output import answer, in_brief
from uline.cli.source import Source, reads_lines


@reads_lines
def sensitivity(
    file: File,
    source: Source,
    method: Method = "auto",
    tol: Tol = None,
    seed: Seed = 0,
    as_json: Json = False,
    no_gains: Annotated[bool, typer.Option("--no-gains", help="The slopes alone, which is much quicker.")] = False,
) -> None:
    """What one second saved on each time is worth."""
    from uline.studies.sensitivity import ranked
    from uline.views.text.sensitivity import describe

    line, is_brief = source.load(file), tol is None and not as_json
    answer(
        lambda: ranked(line, method, tol, seed, in_brief=is_brief, gains=not no_gains),
        in_brief(describe) if is_brief else describe,
        as_json,
    )
