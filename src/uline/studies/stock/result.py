"""The answer of `stock`."""

from dataclasses import dataclass, field
from typing import Any, Literal

from uline.model import Line
from uline.numerics.digits import plus_minus, supported
from uline.numerics.distributions import ACCURACIES, Accuracy
from uline.runtime.notebook import html_table

Leastness = Literal["proven", "statistical", "local", "not proven"]


@dataclass(frozen=True, kw_only=True)
class StockRow:
    """How the line runs with one choice of stock. A figure that does not apply is None.

    Attributes
    ----------
    line
        The line with this stock: ready for `solve` and `save`. None for a deadlock, and for unlimited stock.
    level
        In `StockCurve.rows`, the pieces or places at each hand-over.
    wip, max_wip
        By hand-over, as in a line file.
    cycle_time, error, accuracy, method, good_cycle_time
        As in `Result`.
    pieces_per_shift, pieces_per_shift_error
        The mean number of good pieces in a shift.
    lead_time, lead_time_error, stock, stock_error
        The mean time from first loading to last unloading, and the mean number of pieces in the whole line.
    meets_takt
        Whether the mean time for a good piece is within the takt time. None without one, or if it is too close to call.
    deadlock
        The circle of waits, if the line cannot run with this stock.

    Examples
    --------
    >>> import uline
    >>> line = uline.Line([uline.Machine(0, 4, 1)] * 4, staffing=uline.Separate([[1, 4], [2, 3]]))
    >>> row = uline.stock(line).rows[1]
    >>> row.wip, row.cycle_time, row.lead_time
    ((1, 1), 10.0, 69.0)
    """

    line: Line | None = field(default=None, repr=False)
    level: int | None = None
    wip: tuple[int, ...] | None = None
    max_wip: tuple[int, ...] | None = None
    cycle_time: float | None = None
    error: float | None = None
    accuracy: Accuracy | None = None
    method: str | None = None
    good_cycle_time: float | None = None
    pieces_per_shift: float | None = None
    pieces_per_shift_error: float | None = None
    lead_time: float | None = None
    lead_time_error: float | None = None
    stock: float | None = None
    stock_error: float | None = None
    meets_takt: bool | None = None
    deadlock: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The row as JSON."""
        return {key: _listed(value) for key, value in vars(self).items() if key != "line"}


@dataclass(frozen=True, kw_only=True, repr=False)
class StockCurve:
    """Cycle time and lead time against the stock between workers.

    Attributes
    ----------
    line
        The line that was asked about.
    hand_overs
        For each, the number from 1 of the machine that it follows.
    varied
        For each hand-over, "wip", or "max_wip" where no worker has machines on both sides of it.
    rows
        For 0, 1, 2, ... at each hand-over, in growing steps, until more buys next to nothing.
    current
        The line as it is.
    limit
        With unlimited stock, and room for it.
    slowest_workers, too_slow_workers
        The workers, from 1, whose zones set that limit; and those whose zones miss takt by themselves.
    slow_machines
        In each of those zones, the name of the slowest machine, if its own cycle is longer than the worker's tour.
    is_monotone
        Whether more stock is sure never to slow the line. It may where it fills a `max_wip`, or where it changes which
        products or counted work meet in one lap.
    can_meet_takt
        True if some stock meets takt, and False if no amount can. None without a takt, or if it is left open.
    least
        The fewest pieces and places, in all, that were found to meet takt for sure.
    optimality
        Of `least`. "proven" or "statistical": every smaller total misses takt. "local": no single hand-over can spare
        one. "not proven": less is too close to call, or could not be tried.
    notes
        What a reader of these figures should know, in sentences.

    Examples
    --------
    >>> import uline
    >>> line = uline.Line([uline.Machine(0, 4, 1)] * 4, staffing=uline.Separate([[1, 4], [2, 3]]))
    >>> found = uline.stock(line, takt=9)
    >>> found.can_meet_takt, found.limit.cycle_time, found.slowest_workers
    (False, 10.0, (1, 2))
    """

    line: Line
    hand_overs: tuple[int, ...]
    varied: tuple[str, ...]
    rows: tuple[StockRow, ...]
    current: StockRow
    limit: StockRow
    slowest_workers: tuple[int, ...]
    too_slow_workers: tuple[int, ...]
    slow_machines: tuple[str, ...]
    is_monotone: bool
    can_meet_takt: bool | None
    least: StockRow | None
    optimality: Leastness | None
    notes: tuple[str, ...]

    @property
    def _all_rows(self) -> list[StockRow]:
        return [*self.rows, self.current, self.limit, *filter(None, [self.least])]

    @property
    def takt(self) -> float | None:
        """The time between two good products that demand asks for."""
        return self.line.takt and float(self.line.takt)

    @property
    def error(self) -> float:
        """The greatest error of a cycle time."""
        return max(row.error or 0.0 for row in self._all_rows)

    @property
    def accuracy(self) -> Accuracy:
        """The weakest of the rows' accuracies."""
        return max((row.accuracy for row in self._all_rows if row.accuracy), key=ACCURACIES.index)

    def to_dict(self) -> dict[str, Any]:
        """As ``uline stock --json`` prints it."""
        own = {key: _listed(value) for key, value in vars(self).items() if key != "line"}
        return {"takt": self.takt, "accuracy": self.accuracy, "error": self.error} | own

    def __repr__(self) -> str:
        limit = plus_minus(self.limit.cycle_time or 0.0, self.limit.error or 0.0)
        return f"<StockCurve: {len(self.rows)} rows, and a cycle time of {limit} with unlimited stock>"

    def _repr_html_(self) -> str:
        rows = [
            (
                row.level,
                "deadlock" if row.cycle_time is None else plus_minus(row.cycle_time, row.error or 0.0),
                "" if row.lead_time is None else supported(row.lead_time, row.lead_time_error or 0.0, 4),
            )
            for row in self.rows
        ]
        return html_table(repr(self).strip("<>"), ("at each hand-over", "cycle time", "lead time"), rows)


def _listed(value: Any) -> Any:
    """As JSON has it."""
    if isinstance(value, tuple):
        return [_listed(entry) for entry in value]
    return value.to_dict() if isinstance(value, StockRow) else value
