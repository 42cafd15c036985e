"""The report: lines are reviewed, and the page is drawn and written."""

from collections.abc import Sequence
from dataclasses import replace

from uline.errors import InputError, LimitError
from uline.evaluation import Result
from uline.evaluation.solving import with_takt
from uline.model import Line, checks
from uline.runtime import progress
from uline.runtime.paths import PathLike
from uline.runtime.writing import check_target, write_text
from uline.studies.review import review
from uline.views.page.case import Case
from uline.views.page.rendering import render
from uline.views.text.words import seconds_in


def report(
    line: Line | Result,
    after: Line | Result | None = None,
    *,
    out: PathLike | None = None,
    method: str = "auto",
    tol: float | None = None,
    takt: float | None = None,
    seed: int = 0,
) -> str:
    """One self-contained HTML page on a line, or on a line before and after a change.

    Parameters
    ----------
    line
        A `Line`, or a `Result` that is already there.
    after
        Likewise, for the line after the change.
    out
        The file to write the page to.
    method, tol, takt, seed
        As in `solve`. But without `tol`, it aims at five digits, on about a second of work.

    Returns
    -------
    str
        The page.

    Raises
    ------
    LimitError
        If `tol` was not reached. The page is written all the same, and is the error's `result`.

    Examples
    --------
    >>> import uline
    >>> page = uline.report(uline.Line([uline.Machine(15, 5, 2)], takt=25))
    >>> "The line makes a product every 20, and meets the takt time of 25" in page
    True
    """
    subjects = [line] if after is None else [line, after]
    for subject in subjects:
        if not isinstance(subject, Line | Result):
            raise InputError(
                f"expected a Line or a Result, not {checks.shown(subject)}. "
                "Read a file with uline.load, and name the page with out=."
            )
    return write_report([(subject, None, (), ()) for subject in subjects], out, method, tol, takt, seed)


def write_report(
    subjects: Sequence[tuple[Line | Result, str | None, Sequence[str], Sequence[str]]],
    out: PathLike | None,
    method: str,
    tol: float | None,
    takt: float | None,
    seed: int,
) -> str:
    """As `report`, for lines that each come with their file's name, and the notes and cautions on reading it."""
    if out is not None:
        check_target(out)
    cases: list[Case] = []
    shortfall = None
    for subject, source, notes, cautions in subjects:
        given = subject.line if isinstance(subject, Result) else subject
        line = with_takt(_in_unit(given, cases[0].line.unit) if cases else given, takt)
        found = review(subject if isinstance(subject, Result) and line == given else line, method, tol, seed)
        shortfall = found.shortfall or shortfall
        cases.append(Case(found, source, tuple(note for note in notes if note not in cautions), tuple(cautions)))
    progress.report("drawing the page")
    page = render(cases)
    if out is not None:
        write_text(out, page)
    if shortfall:
        raise LimitError(str(shortfall), page)
    return page


def _in_unit(line: Line, unit: str | None) -> Line:
    """The second line in the first one's unit. A line that names none is taken to share the other's."""
    if not unit or not line.unit or unit == line.unit:
        return line
    own, wanted = seconds_in(line.unit), seconds_in(unit)
    if own is None or wanted is None:
        raise InputError(f'the lines are in "{unit}" and in "{line.unit}", and cannot be compared. Give both one unit.')
    return replace(line.scaled(own / wanted), unit=unit)
