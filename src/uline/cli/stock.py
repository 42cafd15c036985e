"""``uline stock``."""

from pathlib import Path
from typing import Annotated, Any

from uline.cli.options import File, Json, Seed, Tol, to_write
from uline.cli.output import answer
from uline.cli.source import Source, reads_lines
from uline.errors import InputError, LimitError, visible


@reads_lines
def stock(
    file: File,
    source: Source,
    out: Annotated[Path | None, to_write("Write the line with the least stock that meets takt.")] = None,
    tol: Tol = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """What stock between workers buys.

    The cycle time and the lead time for 0, 1, 2, ... pieces at each hand-over, and the least that meets takt. Between
    zones that follow one another, the places are varied instead.
    """
    from uline.api import save
    from uline.runtime.writing import check_target
    from uline.studies.stock import stock
    from uline.views.text.stock import describe

    line = source.load(file)
    if out:
        check_target(out, [file])
        if line.takt is None:
            raise InputError("--out writes the least stock that meets takt, and the line has no takt. Give --takt.")

    def save_least(found: Any) -> str:
        assert out
        if found.least is None or found.least.line is None:
            raise LimitError(f"no stock was found that meets takt, so {visible(str(out))} is not written.")
        save(found.least.line, out)
        return f"The line with the least stock is in {out}."

    answer(lambda: stock(line, tol=tol, seed=seed), describe, as_json, save_least if out else None)
