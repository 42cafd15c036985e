"""The function `sweep`."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from uline.model import Line
from uline.runtime.paths import PathLike
from uline.runtime.progress import showing_progress

if TYPE_CHECKING:
    import pandas


def sweep(
    lines: PathLike | Iterable[Line | tuple[Mapping[str, Any], Line]],
    extra: Mapping[str, Callable[[Line], float | None]] | None = None,
    executor: Any = None,
    *,
    figures: Sequence[str] | None = None,
    method: str | None = None,
    tol: float | None = None,
    takt: float | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    fresh: bool = False,
    progress: bool = True,
) -> "pandas.DataFrame":
    """Solve many lines, on every core or on a cluster, and return a table with one row for each.

    Parameters
    ----------
    lines
        The path of a study file, or any iterable of lines. A pair ``(inputs, line)`` puts the dict's entries into
        the line's row, in place of its name, size and staffing.
    extra
        Your own bounds or approximations by name, each a function of a line. Each gets a column, and one for its gap.
    executor
        A `concurrent.futures.Executor` or a Dask ``Client``. By default the sweep starts a process for each core.
    figures
        What to add to the cycle time. By default ``["bounds"]``.
    method, tol, takt, seed
        As for `solve`. These and `figures` override a study file's.
    jobs
        How many lines are solved at once. With 1 and no executor, everything runs in this process.
    scheduler
        The address of a Dask scheduler, in place of an executor.
    out
        Also write the table to this CSV file. Finished rows are kept in ``<out>.rows``, so a stopped sweep resumes.
    fresh
        Drop the rows kept from earlier sweeps to `out`.
    progress
        Show on standard error how far the sweep is, once it has taken two seconds.

    Returns
    -------
    pandas.DataFrame
        The inputs, method, accuracy, cycle_time, error, figures and seconds of each line. A gap is
        value / cycle_time - 1. A line that fails does not stop the sweep: its ``failure`` says why.

    Examples
    --------
    >>> import uline
    >>> table = uline.sweep([({"phases": phases}, uline.family(4, phases)) for phases in (1, 3)], jobs=1)
    >>> table["phases"].tolist(), table["cycle_time"].round(2).tolist()
    ([1, 3], [8.42, 6.81])
    """
    from uline.files.sweeps.run import Sweep

    work = Sweep(lines, extra=extra, figures=figures, method=method, tol=tol, takt=takt, seed=seed)
    with showing_progress() if progress else nullcontext():
        table = work.run(out, in_memory=True, fresh=fresh, executor=executor, scheduler=scheduler, jobs=jobs)
    for message in work.tally.cautions:
        logging.getLogger("uline").warning(message)  # a Python warning may be made an error, and lose the table
    return table
