"""Start-up, cycle by cycle."""

from dataclasses import dataclass
from typing import Any

from uline.evaluation.solving import request_for, require, with_takt
from uline.model import Line, checks, features
from uline.numerics.arrays import Array
from uline.numerics.digits import supported
from uline.numerics.distributions import Accuracy
from uline.runtime.notebook import html_table
from uline.solvers import selection
from uline.solvers.base import Figure

ACCEPTS = features.ANY_STAFFING | features.SHOP_FLOOR
MOST_WAITS = 1_000_000  # cycles times machines


@dataclass(frozen=True, eq=False, repr=False)
class Transient:
    """The first cycles after start-up, when every machine holds a finished piece.

    Attributes
    ----------
    line, method
        The line, and the method that followed its start-up.
    cycle_time
        By cycle: the mean lap of the worker who unloads the last machine; in a carousel, over the number of workers.
    mean_wait
        An array with a row for each cycle and a column for each machine.
    error, accuracy
        The greatest absolute error of a cycle time, and what that error promises.
    settles_at
        With constant times, the first cycle from which the waits keep to their final pattern. Otherwise None.

    Examples
    --------
    >>> import uline
    >>> start_up = uline.transient(uline.Line([uline.Machine(15, 5, 2)]), cycles=3)
    >>> start_up.mean_wait.tolist(), start_up.settles_at
    ([[0.0], [13.0], [13.0]], 2)
    """

    line: Line
    method: str
    accuracy: Accuracy
    error: float
    cycle_time: Array
    mean_wait: Array
    settles_at: int | None

    def to_dict(self) -> dict[str, Any]:
        """As ``uline transient --json`` prints it."""
        return {
            "method": self.method,
            "accuracy": self.accuracy,
            "error": self.error,
            "machines": list(self.line.names),
            "cycle_time": self.cycle_time.tolist(),
            "mean_wait": self.mean_wait.tolist(),
            "settles_at": self.settles_at,
        }

    def __repr__(self) -> str:
        return f"<Transient: {len(self.cycle_time)} cycles ({self.accuracy}, by {self.method})>"

    def _repr_html_(self) -> str:
        rows = [(cycle, supported(time, self.error, 8)) for cycle, time in enumerate(self.cycle_time[:30], 1)]
        return html_table(repr(self).strip("<>"), ("cycle", "mean cycle time"), rows)


def transient(line: Line, cycles: int, method: str = "auto", tol: float | None = None, *, seed: int = 0) -> Transient:
    """The mean cycle time and waits in the first cycles after start-up, when every machine holds a finished piece.

    Parameters
    ----------
    line
        The line, from `load`, `example` or `Line`.
    cycles
        How many to follow.
    method
        "auto", or the name of a method. ``uline solve --help`` lists them.
    tol
        The relative error wanted of the cycle time. By default, that of the method that is chosen.
    seed
        Of any simulation. The same seed gives the same answer.

    Returns
    -------
    Transient
        The mean cycle time and the mean waits of each cycle, with their error.

    Raises
    ------
    LimitError
        If `tol` was given and not reached. Its `result` is the best answer.

    Examples
    --------
    >>> import uline
    >>> uline.transient(uline.Line([uline.Machine(15, 5, 2)]), cycles=3).cycle_time.tolist()
    [7.0, 20.0, 20.0]
    """
    line = with_takt(line, None)
    features.require(line, ACCEPTS, "transient")
    cycles = checks.whole("cycles", cycles, 1, MOST_WAITS // len(line))
    request, solvers = request_for(method, tol, seed), selection.allowed(method, Figure.START_UP)
    best = selection.best_start_up(line, cycles, request, solvers, own_tol=tol is None)
    laps = best.found
    laps.cycle_time.flags.writeable = laps.mean_wait.flags.writeable = False
    settled = selection.settles_at(line)
    found = Transient(
        line, best.solver.name, laps.accuracy, float(laps.error), laps.cycle_time, laps.mean_wait, settled
    )
    if tol is not None:
        require(tol, best.error, None, found)
    return found
