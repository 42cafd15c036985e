"""The carousel against the best zones, for the same number of workers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from uline.evaluation import figures
from uline.evaluation.solving import with_takt
from uline.model import Line, Separate
from uline.model.staffing import staffing_to_dict
from uline.numerics.digits import plus_minus, supported
from uline.numerics.distributions import ACCURACIES, Accuracy
from uline.runtime.notebook import html_table
from uline.solvers import selection
from uline.solvers.base import Figure, Request
from uline.studies.allocation import carousel, consecutive, headcount
from uline.studies.allocation.cell import TOL, WorkCell, plan_of
from uline.studies.allocation.means import TIE
from uline.studies.allocation.plan import Optimality, ZonePlan
from uline.studies.allocation.ranking import helps, to_beat
from uline.studies.allocation.search import best_zones, prepared

_WORK, _CLOSE_CALL_WORK = 1.0, 4.0  # nominal seconds for each option
_STATISTICAL_MARGIN = 1.25  # times a 95% interval, since the winner is picked out of three


@dataclass(frozen=True)
class StaffingOption:
    """One staffing, and how the line runs with it: an entry of `Comparison.options`.

    Attributes
    ----------
    name
        "carousel"; "zones", with a wip of 1 at every hand-over; "lean zones", with stock only at each
        worker's first machine; or "consecutive zones", with a `max_wip`.
    line
        The line so staffed: ready for `solve` and `save`.
    cycle_time, error, accuracy, method
        As in `Result`.
    stock
        The mean number of pieces in the line.
    lead_time, lead_time_error
        The mean time from first loading to last unloading, and its absolute error.
    meets_takt
        Whether a good piece comes within the takt time on average. None without one.
    crew
        Who takes each zone, or each place of the carousel: numbered as in `ZonePlan`.

    Examples
    --------
    >>> import uline
    >>> layout = uline.Layout(shape="U", spacing=1, width=1, speed=1)
    >>> line = uline.Line([uline.Machine(processing=10, operation=5)] * 4, layout=layout)
    >>> carousel, zones, _ = uline.compare(line, workers=2).options
    >>> carousel.line.workers, carousel.stock < zones.stock
    (2, True)
    """

    name: str
    line: Line
    cycle_time: float
    error: float
    accuracy: Accuracy
    method: str
    stock: float
    lead_time: float
    lead_time_error: float
    meets_takt: bool | None
    crew: tuple[int, ...]

    def to_dict(self) -> dict[str, Any]:
        """The option as JSON. `staffing` is the table of that name in a line file."""
        assert self.line.staffing is not None
        figures = {key: value for key, value in vars(self).items() if key != "line"}
        return {"staffing": staffing_to_dict(self.line.staffing)} | figures | {"crew": list(self.crew)}


@dataclass(frozen=True, repr=False)
class Comparison:
    """The carousel, the best zones, and those zones with less stock.

    Attributes
    ----------
    options
        The three staffings, less any that `cannot_run` rules out. Consecutive zones stand in if no nested are allowed.
    optimality
        How sure it is that these zones are the best, as in `allocate`.
    consecutive
        Consecutive zones, where they are faster than the nested ones or meet a takt time that those miss; otherwise
        None. `winner` and `leaders` are among `options` alone.
    notes
        What a reader of these figures should know, in sentences.

    Examples
    --------
    >>> import uline
    >>> layout = uline.Layout(shape="U", spacing=1, width=1, speed=1)
    >>> line = uline.Line([uline.Machine(processing=10, operation=5)] * 4, layout=layout)
    >>> found = uline.compare(line, workers=2)
    >>> found.winner, found.leaders
    (None, ('carousel', 'zones', 'lean zones'))
    """

    options: tuple[StaffingOption, ...]
    optimality: Optimality
    notes: tuple[str, ...] = ()
    consecutive: StaffingOption | None = None

    @property
    def leaders(self) -> tuple[str, ...]:
        """The names of the options that, within the errors, may be the fastest."""
        return leaders_of(self.options)

    @property
    def winner(self) -> str | None:
        """The name of the fastest option, or None where the errors do not single one out."""
        return self.leaders[0] if len(self.leaders) == 1 else None

    @property
    def error(self) -> float:
        """The greatest error of a cycle time."""
        return max(option.error for option in self.options)

    @property
    def accuracy(self) -> Accuracy:
        """The weakest of the options' accuracies."""
        return max((option.accuracy for option in self.options), key=ACCURACIES.index)

    def to_dict(self) -> dict[str, Any]:
        """As ``uline compare --json`` prints it."""
        return {
            "workers": self.options[0].line.workers,
            "options": [option.to_dict() for option in self.options],
            **{key: getattr(self, key) for key in ("winner", "optimality", "accuracy", "error")},
            "leaders": list(self.leaders),
            "consecutive": self.consecutive and self.consecutive.to_dict(),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return f"<Comparison: fastest {' or '.join(leaders_of(every_option(self)))}>"

    def _repr_html_(self) -> str:
        options = every_option(self)
        rows = [(one.name, plus_minus(one.cycle_time, one.error), *stock_and_lead_time(one)) for one in options]
        return html_table(repr(self).strip("<>"), ("staffing", "cycle time", "stock", "lead time"), rows)


def every_option(found: Comparison) -> tuple[StaffingOption, ...]:
    """`options`, and any `consecutive` zones beside them."""
    return (*found.options, found.consecutive) if found.consecutive else found.options


def leaders_of(options: Sequence[StaffingOption]) -> tuple[str, ...]:
    """The names of those that, within the errors, may be the fastest."""
    ceiling = min(option.cycle_time + _margin(option) for option in options)
    return tuple(option.name for option in options if option.cycle_time - _margin(option) <= ceiling)


def stock_and_lead_time(option: StaffingOption) -> tuple[str, str]:
    """Both as text, with no more digits than their errors support."""
    stock_error = option.lead_time_error / option.cycle_time
    return supported(option.stock, stock_error, 3), supported(option.lead_time, option.lead_time_error, 4)


def compare(
    line: Line, workers: int, *, takt: float | None = None, width: float | None = None, seed: int = 0
) -> Comparison:
    """The carousel against the best zones: with a wip of 1 everywhere, and with stock only at each first machine.

    Parameters
    ----------
    line
        It needs a layout, or `width`. Of its staffing only the crew is kept, as in `allocate`.
    workers
        How many there are. The zones are those of ``allocate(line, workers=workers)``.
    takt
        Overrides the line's takt time.
    width
        For a line without a layout: folds the known walks into a U that is this much walking time across.
    seed
        Of any simulation. The same seed gives the same answer.

    Returns
    -------
    Comparison
        The three staffings, the fastest if the errors single one out, and consecutive zones where they do better.

    Examples
    --------
    >>> import uline
    >>> layout = uline.Layout(shape="U", spacing=1, width=1, speed=1)
    >>> line = uline.Line([uline.Machine(processing=10, operation=5)] * 4, layout=layout)
    >>> [(option.name, option.cycle_time) for option in uline.compare(line, workers=2).options]
    [('carousel', 15.0), ('zones', 15.0), ('lean zones', 15.0)]
    """
    cell, notes = prepared(with_takt(line, takt), width, seed)
    plan = best_zones(cell, workers, [cell.nested, cell.consecutive], notes).chosen
    if who := cell.crew.note(plan_of(plan).team):
        notes.append(who)
    options = _carousel(cell, plan.workers, notes) + _zones(cell, plan)
    found = Comparison(tuple(options), plan.optimality, tuple(notes), _consecutive(cell, plan))
    if found.winner or found.accuracy != "statistical":
        return found
    again = (
        _option(cell, one.name, one.line, one.crew, _CLOSE_CALL_WORK) if one.name in found.leaders else one
        for one in found.options
    )
    return replace(found, options=tuple(again))


def _carousel(cell: WorkCell, workers: int, notes: list[str]) -> list[StaffingOption]:
    if not (team := carousel.team_for(cell, workers)):
        notes.append(f"There is no carousel, since cannot_run leaves fewer than {workers} who may run every machine.")
        return []
    chase = carousel.in_best_order(cell, team, _WORK)
    if not chase.is_best:
        notes.append("The order of the carousel's workers is the best found, and another may do a little better.")
    return [_option(cell, "carousel", chase.line, tuple(worker + 1 for worker in chase.team))]


def _zones(cell: WorkCell, plan: ZonePlan) -> list[StaffingOption]:
    """The plan; and if it is nested, the same with less stock."""
    if plan.max_wip is not None:
        return [_option(cell, "consecutive zones", replace(cell.line, staffing=plan.staffing), plan.crew)]
    staffing = Separate(plan.zones, **cell.crew.keys(plan_of(plan).team))
    firsts = {zone[0] - 1 for zone in plan.zones}
    lean = replace(staffing, wip=tuple(int(machine in firsts) for machine in staffing.hand_overs(len(cell.line))))
    staffings = {"zones": staffing, "lean zones": lean}
    return [_option(cell, name, replace(cell.line, staffing=each), plan.crew) for name, each in staffings.items()]


def _consecutive(cell: WorkCell, nested: ZonePlan) -> StaffingOption | None:
    """With the least `max_wip` that meets a takt which the nested plan misses. Or else with the usual, if faster."""
    if nested.max_wip is not None or nested.workers == 1:
        return None
    if nested.meets_takt is False and (fitted := headcount.fitted_to_takt(cell, nested.workers)):
        return _zones(cell, fitted)[0]
    wanted = to_beat(nested, exactly=nested.accuracy == "exact")
    if not any(cell.consecutive.within(wanted, nested.workers, nested.workers)):
        return None
    ranking = consecutive.with_usual_places(cell, nested.workers, wanted)
    return _zones(cell, ranking.best)[0] if ranking and helps(ranking.best, nested) else None


def _option(cell: WorkCell, name: str, line: Line, crew: tuple[int, ...], work: float = _WORK) -> StaffingOption:
    solver, solution = answer = cell.solve(line, work)
    cycle_time, error = float(solution.cycle_time), float(solution.error)
    if line.has_one_gate:
        lead_time, lead_time_error = figures.lead_time(line, solution)
    else:
        timed = selection.Answers(line, Request(TOL, work, cell.seed), answer).holding(Figure.LEAD_TIME).solution
        assert timed.lead_time is not None and timed.lead_time_error is not None
        lead_time, lead_time_error = float(timed.lead_time), float(timed.lead_time_error)
    return StaffingOption(
        name,
        line,
        cycle_time,
        error,
        solution.accuracy,
        solver.name,
        lead_time / cycle_time,
        lead_time,
        lead_time_error,
        cell.meets_takt(cycle_time, error),
        crew,
    )


def _margin(option: StaffingOption) -> float:
    return option.error * (_STATISTICAL_MARGIN if option.accuracy == "statistical" else 1) + TIE * option.cycle_time
