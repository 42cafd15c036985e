"""From a line and a tolerance to a result: choosing the method, and holding it to its word."""

import time
from dataclasses import replace
from functools import partial

from uline.bounding import quick_interval
from uline.errors import InputError, LimitError
from uline.evaluation.exact import exact_answer
from uline.evaluation.result import Result
from uline.model import Line, checks, features
from uline.runtime.options import option
from uline.runtime.threads import limited_to
from uline.solvers import selection
from uline.solvers.base import WORK_CEILING, Figure, Request, Solution

ACCEPTS = features.ANY_STAFFING | features.SHOP_FLOOR  # in the figures that follow from a solution
AUTO_TOL = 1e-10
AUTO_BUDGET = 10.0
_BRIEF_TOL, _BRIEF_BUDGET = 1e-5, 1.0  # in their place, for what a person reads: five digits, and no wait
_BRIEF_MACHINES = 25  # a longer line gets more work in proportion, or it would get hardly a digit
_ROUNDING = 1e-15


def solve(
    line: Line,
    method: str = "auto",
    tol: float | None = None,
    *,
    takt: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    exact: bool = False,
) -> Result:
    """The true mean cycle time of a line, with its error, and where its workers wait.

    Parameters
    ----------
    line
        The line, from `load`, `example` or `Line`.
    method
        "auto", or the name of a method. ``uline solve --help`` lists them.
    tol
        The relative error wanted of the cycle time. Without it, "auto" gives 1e-10 where that is quick, and
        otherwise the best that about ten seconds' worth of work buys. A named method has its own default.
    takt
        Overrides the line's takt time.
    seed
        Of any simulation. The same seed gives the same answer.
    threads
        The most to use; by default, one for each core. The answer does not depend on it.
    exact
        Also find the cycle time as a fraction, with every number read as the decimal that is written. Every time must
        be of phase type or 0, or else every time must have finitely many values. A named `method` must then be one
        that gives fractions, and `tol` bears only on the other figures.

    Returns
    -------
    Result
        The cycle time, the waits, the bounds and all that follows from them.

    Raises
    ------
    InputError
        If an argument is wrong.
    LimitError
        If the method cannot take the line, or `tol` was not reached. Its `result` is the best answer, if any.
        With `exact`, if the line's chain is not rational or is too large.

    Examples
    --------
    >>> import uline
    >>> result = uline.solve(uline.example(), tol=1e-6)
    >>> round(result.cycle_time, 3), result.accuracy, result.error < 1e-6 * result.cycle_time
    (62.707, 'estimated', True)
    >>> machine = uline.Machine(uline.Exponential(1), uline.Exponential(1), walk=0)
    >>> uline.solve(uline.Line([machine] * 3), exact=True).fraction
    Fraction(233, 65)
    """
    return evaluate(line, method, tol, takt=takt, seed=seed, threads=threads, in_full=False, exact=exact)


def simulate(
    line: Line, tol: float | None = None, *, takt: float | None = None, seed: int = 0, threads: int | None = None
) -> Result:
    """`solve` by simulation, which takes any laws, any staffing and any size.

    Parameters
    ----------
    line
        The line, from `load`, `example` or `Line`.
    tol
        The relative error wanted of the cycle time: 1e-3 by default. Each further digit costs about forty times
        the work.
    takt, seed, threads
        As in `solve`.

    Returns
    -------
    Result
        Its error is half the width of a 95% confidence interval.

    Examples
    --------
    >>> import uline
    >>> result = uline.simulate(uline.example(), seed=1)
    >>> round(result.cycle_time), result.accuracy
    (63, 'statistical')
    """
    return solve(line, selection.simulator().name, tol, takt=takt, seed=seed, threads=threads)


def evaluate(
    line: Line,
    method: str,
    tol: float | None,
    *,
    takt: float | None,
    seed: int,
    threads: int | None,
    in_full: bool,
    in_brief: bool = False,
    exact: bool = False,
) -> Result:
    """As `solve`. With `in_full`, the first solve also finds the spread and the gap, which saves a second one.

    `in_brief` is for an answer that a person reads; see `brief_request`.
    """
    line = with_takt(line, takt)
    features.require(line, ACCEPTS, "solve")
    brief = brief_request(line, method, tol, seed) if in_brief else None
    request = brief or request_for(method, tol, seed)
    if in_full:
        read = {Figure.WAITS, Figure.SD} | ({Figure.GAP} if line.takt else set())
        request = replace(request, figures=frozenset(read))
    started = time.perf_counter()
    with limited_to(None if threads is None else checks.whole("threads", threads, 1, 4096)):
        if checks.flag("exact", exact):
            name, fraction, answer = exact_answer(line, method, request, partial(vetted, line))
            return Result(line, name, selection.Answers(line, request, answer), time.perf_counter() - started, fraction)
        answer = selection.best_answer(
            line, request, selection.allowed(method, Figure.CYCLE_TIME), partial(vetted, line)
        )
    result = Result(line, answer.solver.name, selection.Answers(line, request, answer), time.perf_counter() - started)
    if not brief and (tol is not None or method != "auto"):
        require(request.tol, result.error / result.cycle_time, answer.solution.shortfall, result)
    return result


def with_takt(line: Line, takt: float | None) -> Line:
    """The line, which must be one, with its takt overridden if one is given."""
    if not isinstance(line, Line):
        raise InputError(f"expected a Line, not {checks.shown(line)}. Read a file with uline.load first.")
    return line if takt is None else replace(line, takt=takt, demand=None)


def brief_request(line: Line, method: str, tol: float | None, seed: int) -> Request | None:
    """What to ask for a reader who gave no tolerance. None if they did, or named a method whose default is finer."""
    usual = request_for(method, tol, seed)
    if tol is not None or (method != "auto" and usual.tol <= _BRIEF_TOL):
        return None
    return Request(_BRIEF_TOL, min(_BRIEF_BUDGET * max(len(line) / _BRIEF_MACHINES, 1), AUTO_BUDGET), usual.seed)


def request_for(method: str, tol: float | None, seed: int = 0) -> Request:
    """What to ask of a solver, from a user's arguments."""
    if method != "auto":
        selection.named(method)
    if isinstance(seed, bool) or not hasattr(seed, "__index__") or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more, not {checks.shown(seed)}.")
    if tol is None:
        if method == "auto":
            return Request(AUTO_TOL, AUTO_BUDGET, int(seed))
        return Request(selection.named(method).default_tol, WORK_CEILING, int(seed))
    if isinstance(tol, bool) or not hasattr(tol, "__float__") or not 0 < tol < 1:
        raise InputError(f"tol is a relative error, so above 0 and below 1, such as 1e-6. It is {checks.shown(tol)}.")
    return Request(float(tol), WORK_CEILING, int(seed))


def require(tol: float, reached: float, shortfall: str | None, result: object) -> None:
    """Raise `LimitError`, with the result, if the relative error `reached` is above `tol`."""
    if reached > tol:
        cause = shortfall or ("rounding allows no less" if tol < _ROUNDING else None)
        enough = option("tol", float(f"{min(1.1 * reached, 0.9):.1e}"))
        raise LimitError(
            f"tol {tol:g} was not reached{': ' + cause.rstrip('.') if cause else ''}. The relative error is "
            f"{reached:.1e}. Ask for {enough} or more, or leave {option('tol')} and {option('method')} out.",
            result,
        )


def vetted(line: Line, solution: Solution) -> Solution:
    """Give an estimate the error that the bounds prove, if it lies outside them or fell short with a wider one."""
    if solution.accuracy != "estimated":
        return solution
    low, high = quick_interval(line)
    proven = max(abs(solution.cycle_time - low), abs(solution.cycle_time - high))
    if not low - solution.error <= solution.cycle_time <= high + solution.error:
        return replace(solution, error=proven, shortfall="its answer lies outside the proven bounds")
    return replace(solution, error=proven) if solution.shortfall and proven < solution.error else solution
