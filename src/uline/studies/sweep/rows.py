"""What a sweep asks of each line, and the row that answers."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

from uline.bounding.result import error_of
from uline.errors import InputError, LimitError
from uline.evaluation.solving import request_for, solve
from uline.model import Line, checks
from uline.runtime.options import spelt_as_flags

Row = dict[str, Any]
Cells = Iterator[tuple[str, Any]]

_ANSWER = ("method", "accuracy", "cycle_time", "error")
_BOUNDS = ("lower", "upper", "upper_independent", "best_lower", "best_upper")
_OF_GOOD_PIECES = ("good_share", "good_cycle_time", "takt_probability", "pieces_per_shift", "demand_probability")
_WHOLE_LINE = ("cycle_time_sd", "variance_rate", *_OF_GOOD_PIECES, "stock", "lead_time")
_PER_MACHINE = ("mean_wait", "wait_probability", "mean_idle", "utilisation", "repair_share")
# Users' own columns may have these names, unless the figure is asked for.
_ALSO_USERS_NAMES = {"good_share", "good_cycle_time", "repair_share", "variance_rate", "errors"}


class PendingRow(NamedTuple):
    """One row to be: its number from 1, the columns that describe it, and its line or what to build it from."""

    number: int
    inputs: Row
    source: Any
    key: str = ""  # under which its figures are stored


def _with_gap(name: str, value: float | None, result: Any) -> Cells:
    yield name, value
    yield f"{name}_gap", None if value is None else value / result.cycle_time - 1


def _bounds(result: Any) -> Cells:
    for name in _BOUNDS:
        yield from _with_gap(name, getattr(result.bounds, name), result)


def _all_bounds(result: Any) -> Cells:
    for bound in result.bounds.all:
        name = f"{bound.side}:{bound.name}"
        yield from _with_gap(name, bound.value, result)
        yield f"{name}_error", bound.error


def _whole_line(name: str, result: Any) -> Cells:
    yield name, getattr(result, name)


def _per_machine(name: str, result: Any) -> Cells:
    for number, machine in enumerate(result.machines, 1):
        yield f"{name}_{number}", getattr(machine, name)


def _extra(name: str, function: Callable[[Line], float | None], result: Any) -> Cells:
    value = function(result.line)
    value = value.item() if getattr(value, "shape", None) == () else value  # type: ignore[union-attr]
    if value is not None and (isinstance(value, bool) or not isinstance(value, Real)):
        raise InputError(f"it returned {checks.shown(value)}, not a number.")
    return _with_gap(name, None if value is None or math.isnan(value) else float(value), result)


def _errors(figure: str, result: Any) -> Cells:
    """The absolute error of each value of a figure, under that value's name."""
    if figure == "bounds":
        for name in _BOUNDS:
            value = getattr(result.bounds, name)
            yield name, None if value is None else error_of(result.bounds, value)
    elif figure in _PER_MACHINE:
        for place in range(len(result.line)):
            yield f"{figure}_{place + 1}", _machine_error(figure, result, place)
    elif figure in _WHOLE_LINE or figure == "usual_cycle_time":
        yield figure, None if getattr(result, figure) is None else _line_error(figure, result)


def _line_error(figure: str, result: Any) -> float:
    relative = result.error / result.cycle_time
    if figure in ("good_share", "usual_cycle_time"):
        return 0.0
    if figure == "pieces_per_shift":
        return result.pieces_per_shift * relative
    if figure == "stock":
        return result.lead_time_error / result.cycle_time + result.stock * relative
    if figure == "demand_probability":
        return float(result.shift_output.error)
    return getattr(result, f"{figure}_error")


def _machine_error(figure: str, result: Any, place: int) -> float:
    line, machine = result.line, result.machines[place]
    if figure == "mean_wait":
        return machine.wait_error
    if figure == "wait_probability":
        return float(result.waits[line.names[place]].error)
    # The others follow from the time between two uses of the machine. A zone that may run ahead has a lap of its own.
    (zone,) = (zone for zone in line.zones if place in zone)
    lap_error = sum(result.machines[at].wait_error for at in zone) if len(line.zones) > 1 else 0.0
    turn_error = line.machines[place].count * max(result.error, lap_error)
    if figure == "mean_idle":
        return turn_error
    share = getattr(machine, figure)
    return share and share * turn_error / (line.stations[place].processing.mean + machine.mean_idle)


FIGURES: dict[str, Callable[[Any], Cells]] = {
    "bounds": _bounds,
    "all_bounds": _all_bounds,
    "usual_cycle_time": lambda result: _with_gap("usual_cycle_time", result.usual_cycle_time, result),
    **{name: partial(_whole_line, name) for name in _WHOLE_LINE},
    **{name: partial(_per_machine, name) for name in _PER_MACHINE},
    "counts": lambda result: ((f"count:{name}", value) for name, value in result.counts.items() if name != "seconds"),
    "errors": lambda result: iter(()),  # no columns of its own: each other figure gains some
}


@dataclass(frozen=True)
class Question:
    """The question that is put to every line. `build` makes a line of a case's source, where that is not one yet."""

    figures: Sequence[str] = ("bounds",)
    method: str = "auto"
    tol: float | None = None
    seed: int = 0
    takt: float | None = None
    extra: Mapping[str, Callable[[Line], float | None]] = field(default_factory=dict)
    build: Callable[[Any], Line] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.method, str):
            raise InputError(f"method must be text, not {checks.shown(self.method)}. Put its name in quotes.")
        request_for(self.method, self.tol, self.seed)
        if self.takt is not None:
            checks.positive("takt", self.takt)
        if not checks.is_list(self.figures):
            raise InputError(f"figures must be a list, not {checks.shown(self.figures)}.")
        figures = tuple(self.figures)
        for name in figures:
            if not isinstance(name, str) or name not in FIGURES:
                raise InputError(f"the figure {checks.shown(name)} is unknown. Choose from: {', '.join(FIGURES)}.")
        if not isinstance(self.extra, Mapping) or not all(
            isinstance(name, str) and callable(function) for name, function in self.extra.items()
        ):
            raise InputError('extra must map names to functions of a line, as in {"my_bound": f}.')
        checks.settle(self, figures=tuple(dict.fromkeys(figures)), extra=dict(self.extra))
        free = _ALSO_USERS_NAMES - set(figures)
        taken = {"row", "seconds", "failure", *_ANSWER, *_BOUNDS, *FIGURES} - free
        for name in self.extra:
            if name in taken or name.removesuffix("_gap") in taken | set(self.extra) - {name}:
                raise InputError(f'extra: the table has its own column "{name}". Choose another name.')

    def line(self, source: Any) -> Line:
        """The line of a case."""
        return self.build(source) if self.build else source

    @spelt_as_flags(False)  # as a study file's keys are, and whether or not the row is made in another process
    def row(self, source: Any) -> Row:
        """The figures of one line. Whatever goes wrong is told under "failure", beside the figures that were had."""
        start, failures, result = time.perf_counter(), [], None
        try:
            result = solve(self.line(source), self.method, self.tol, takt=self.takt, seed=self.seed)
        except Exception as error:
            failures.append(_told(error))
            result = error.result if isinstance(error, LimitError) else None
        row = {name: getattr(result, name, None) for name in _ANSWER}
        wanted = [(name, partial(self._cells, name)) for name in self.figures]
        wanted += [(name, partial(_extra, name, function)) for name, function in self.extra.items()]
        for name, cells in wanted if result is not None else ():
            try:
                row.update(cells(result))
            except Exception as error:
                failures.append(f"{name}: {_told(error)}")
                row.update(_with_gap(name, None, result) if name in self.extra else ())
        return row | {"seconds": time.perf_counter() - start, "failure": " ".join(failures) or None}

    def _cells(self, figure: str, result: Any) -> Cells:
        errors = dict(_errors(figure, result)) if "errors" in self.figures else {}
        for name, value in FIGURES[figure](result):
            yield name, value
            if name in errors:
                yield f"{name}_error", errors[name]


def failed_row(message: str) -> Row:
    """The row of a line that gave nothing."""
    return dict.fromkeys((*_ANSWER, "seconds")) | {"failure": message}


def _told(error: Exception) -> str:
    return str(error) if isinstance(error, InputError | LimitError) else f"{type(error).__name__}: {error}"
