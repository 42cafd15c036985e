"""``uline allocate`` and ``uline compare``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from uline.cli.options import File, Json, Seed, to_write
from uline.cli.output import answer
from uline.cli.source import Source, reads_lines

Width = Annotated[
    float | None,
    typer.Option(metavar="W", help="Without a layout: fold the known walks into a U that is W of walking time across."),
]


@reads_lines
def allocate(
    file: File,
    source: Source,
    workers: Annotated[int | None, typer.Option(metavar="J", help="Find the best zones for this many workers.")] = None,
    width: Width = None,
    out: Annotated[Path | None, to_write("Write the staffed line file.")] = None,
    zones: Annotated[
        str | None, typer.Option(metavar="KIND", help="Look only at nested zones, or only at consecutive ones.")
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """The fewest workers for a takt time, their zones, and who takes which.

    With neither --takt nor --workers the file's takt is used. With none there, the best zones for 1, 2, 3, ...
    workers are listed until more would not help.
    """
    from uline.api import save
    from uline.runtime.writing import check_target
    from uline.studies.allocation import allocate
    from uline.views.text.allocation import describe

    line = source.load(file)
    if out:
        check_target(out, [file])

    def compute() -> Any:
        return allocate(line, workers=workers, width=width, seed=seed, zones=zones)  # type: ignore[arg-type]

    def save_staffed(found: Any) -> str:
        assert out
        save(found.line, out)
        return f"The staffed line is in {out}."

    answer(compute, describe, as_json, save_staffed if out else None)


@reads_lines
def compare(
    file: File,
    source: Source,
    workers: Annotated[int, typer.Option(metavar="J", help="How many workers there are.")],
    width: Width = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """The carousel against the best zones."""
    from uline.studies.comparison import compare
    from uline.views.text.comparison import describe

    line = source.load(file)
    answer(lambda: compare(line, workers, width=width, seed=seed), describe, as_json)
