"""``uline sweep``."""

import json
from pathlib import Path
from typing import Annotated

import typer

from uline.cli.options import Tol, to_read, to_write
from uline.cli.output import note, say
from uline.runtime.progress import showing_progress


def sweep(
    study: Annotated[Path, to_read("A study file (TOML, JSON).", "STUDY")],
    out: Annotated[Path, to_write("The CSV file to write.")],
    jobs: Annotated[int | None, typer.Option(metavar="N", help="Lines solved at once. By default, one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    method: Annotated[str | None, typer.Option(metavar="M", help="The method. It overrides the study's.")] = None,
    tol: Tol = None,
    takt: Annotated[float | None, typer.Option(metavar="T", help="The takt time of every line.")] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Drop the rows kept from earlier runs.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the counts of rows as JSON.")] = False,
) -> None:
    """A table with one row for each line of a study.

    Finished rows are kept in FILE.rows, so a sweep that was stopped resumes when it is run again.
    """
    from uline.files.sweeps.run import Sweep

    with showing_progress():
        work = Sweep(study, method=method, tol=tol, takt=takt)
        work.run(out, in_memory=False, fresh=fresh, jobs=jobs, scheduler=scheduler)
    tally = work.tally
    if as_json:
        print(json.dumps({"out": str(out), "rows": tally.rows, "reused": tally.reused, "failed": tally.failed}))
    else:
        kept = f", {tally.reused:,} of them kept from an earlier run" if tally.reused else ""
        say(f"Wrote {tally.rows:,} {'row' if tally.rows == 1 else 'rows'} to {out}{kept}.")
    for message in tally.cautions:
        note(message)
    if tally.first_failure:
        row, message = tally.first_failure
        note(f"{tally.failed:,} of the lines failed; the column failure says why. The first is row {row}: {message}")
