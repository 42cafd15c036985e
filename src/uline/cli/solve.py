"""``uline solve`` and ``uline simulate``."""

from typing import Annotated

import typer

from uline.cli.options import File, Json, Method, Seed, Threads, Tol
from uline.cli.output import answer, in_brief
from uline.cli.source import Source, reads_lines

Exact = Annotated[
    bool, typer.Option("--exact", help="Also give the cycle time as a fraction, for phase-type times or for readings.")
]


@reads_lines
def solve(
    file: File,
    source: Source,
    method: Method = "auto",
    tol: Tol = None,
    seed: Seed = 0,
    threads: Threads = None,
    as_json: Json = False,
    exact: Exact = False,
) -> None:
    """The true cycle time, the waits and the bounds."""
    from uline.evaluation.solving import evaluate
    from uline.views.text.solve import describe

    line, is_brief = source.load(file), tol is None and not as_json
    answer(
        lambda: evaluate(
            line, method, tol, takt=None, seed=seed, threads=threads, in_full=True, in_brief=is_brief, exact=exact
        ),
        in_brief(describe) if is_brief else describe,
        as_json,
    )


@reads_lines
def simulate(
    file: File, source: Source, tol: Tol = None, seed: Seed = 0, threads: Threads = None, as_json: Json = False
) -> None:
    """Solve by simulation, with a 95% confidence interval."""
    from uline.solvers.selection import simulator

    solve(file=file, method=simulator().name, tol=tol, seed=seed, threads=threads, as_json=as_json, **vars(source))
