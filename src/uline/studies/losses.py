"""What each cause of loss costs, found by solving the line without it."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

from uline.errors import InputError
from uline.evaluation.solving import ACCEPTS, request_for, require, vetted, with_takt
from uline.model import Constant, Line, Machine, features
from uline.model.machine import PIECE_TIMES, ZERO
from uline.model.pieces import piece_time
from uline.numerics.digits import plus_minus
from uline.numerics.distributions import ACCURACIES, Accuracy
from uline.runtime import progress
from uline.runtime.notebook import html_table
from uline.solvers import selection
from uline.solvers.base import Request

Cause = Literal["breakdowns", "periodic", "changeovers", "mix", "scrap", "variability", "walking"]

_TOL = 1e-4  # a loss of a hundredth of the cycle time then has two digits
_WORK = 0.6  # nominal seconds for one solve of a cell
_CELL_MACHINES = 25  # a longer line gets more work in proportion
_MOST_PARTS = 8  # machines for which one cause is solved singly. A meeting reads no more
_ROUNDING = 1e-14  # relative, of a difference of two cycle times


@dataclass(frozen=True)
class Loss:
    """What the line would gain without one cause, with all others left as they are: an entry of `Losses.ranking`.

    Attributes
    ----------
    cause
        "breakdowns", "periodic" work, "changeovers", the "mix", "scrap", "variability" or "walking".
    machine
        The name of the one machine at which it is taken away, or None for the whole line.
    time, error, accuracy
        The fall in the time for a good piece, the absolute error of that, and what that error promises.
    pieces_per_shift, pieces_error
        The rise in the good pieces of a shift, and its absolute error. None without a shift.
    by_machine
        The same for single machines, the greatest first. Empty for the mix, variability and walking.

    Examples
    --------
    >>> import uline
    >>> lathe = uline.Machine(46, 6, 2, name="Lathe", periodic=[uline.Periodic(every=50, operation=100)])
    >>> loss = uline.losses(uline.Line([lathe], shift=28080)).ranking[0]
    >>> loss.cause, loss.machine, loss.time, loss.pieces_per_shift, loss.by_machine[0].machine
    ('periodic', None, 2.0, 20.0, 'Lathe')
    """

    cause: Cause
    machine: str | None
    time: float
    error: float
    accuracy: Accuracy
    pieces_per_shift: float | None
    pieces_error: float | None
    by_machine: tuple["Loss", ...] = ()


@dataclass(frozen=True, repr=False)
class Losses:
    """A line's losses by cause: what `losses` returns. They overlap, so they do not add up.

    Attributes
    ----------
    line
        The line that was asked about.
    cycle_time, error, accuracy, method
        Of the line as it is, as `solve` gives them.
    ranking
        A `Loss` for each cause that the line has, the greatest first.
    notes
        What a reader of these figures should know, in sentences.

    Examples
    --------
    >>> import uline
    >>> found = uline.losses(uline.Line([uline.Machine(0, 6, 2, scrap=0.5)]))
    >>> [(loss.cause, loss.time) for loss in found.ranking]
    [('scrap', 8.0), ('walking', 4.0)]
    """

    line: Line
    cycle_time: float
    error: float
    accuracy: Accuracy
    method: str
    ranking: tuple[Loss, ...]
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """As ``uline losses --json`` prints it."""
        plain = {key: getattr(self, key) for key in ("cycle_time", "error", "accuracy", "method")}
        ranking: list[dict[str, Any]] = [
            asdict(loss) | {"by_machine": [asdict(part) | {"by_machine": []} for part in loss.by_machine]}
            for loss in self.ranking
        ]
        about = {"name": self.line.name, "unit": self.line.unit, "good_share": self.line.good_share}
        return about | plain | {"ranking": ranking, "notes": list(self.notes)}

    def __repr__(self) -> str:
        shown = ", ".join(f"{loss.cause} {plus_minus(loss.time, loss.error)}" for loss in self.ranking)
        return f"<Losses: {shown or 'none'}>"

    def _repr_html_(self) -> str:
        rows = [
            (one.cause, one.machine or "all", plus_minus(one.time, one.error))
            for loss in self.ranking
            for one in (loss, *loss.by_machine)
        ]
        return html_table("Losses by cause", ("cause", "machine", "time lost for each good piece"), rows)


class KnownCycle(NamedTuple):
    """A mean cycle time, and how it is known."""

    cycle_time: float
    error: float
    accuracy: Accuracy
    method: str


def losses(line: Line, tol: float | None = None, *, seed: int = 0) -> Losses:
    """Rank what slows a line, in time for each good piece and in pieces a shift, by solving it without each cause.

    Parameters
    ----------
    line
        The line, from `load`, `example` or `Line`.
    tol
        The relative error wanted of each cycle time. Without it, the aim is 1e-4, on under a second of work for each.
    seed
        Of any simulation. The same seed gives the same answer.

    Returns
    -------
    Losses
        The causes, the costliest first, and each by machine where it belongs to machines.

    Raises
    ------
    LimitError
        If `tol` was given and not reached. Its `result` is the best answer.

    Examples
    --------
    >>> import uline
    >>> [loss.cause for loss in uline.losses(uline.example("product_mix")).ranking]
    ['mix', 'walking', 'changeovers']
    """
    line = with_takt(line, None)
    features.require(line, ACCEPTS, "losses")
    request = request_for("auto", tol, seed) if tol is not None else _brief(line, seed)
    paces: list[KnownCycle] = []

    def solved(changed: Line) -> KnownCycle:
        paces.append(_pace(changed, request))
        return paces[-1]

    found = _ranked(line, solved(line), solved)
    if tol is not None:
        require(tol, max(pace.error / pace.cycle_time for pace in paces), None, found)
    return found


def losses_beside(line: Line, known: KnownCycle, seed: int) -> Losses:
    """As `losses`, for a line whose own cycle time is known."""
    return _ranked(line, known, partial(_pace, request=_brief(line, seed)))


def _brief(line: Line, seed: int) -> Request:
    return Request(_TOL, _WORK * max(len(line) / _CELL_MACHINES, 1), request_for("auto", None, seed).seed)


def _pace(line: Line, request: Request) -> KnownCycle:
    solver, solution = selection.best_answer(line, request, vet=partial(vetted, line))
    return KnownCycle(float(solution.cycle_time), float(solution.error), solution.accuracy, solver.name)


# Causes that belong to single machines: the machine without it.
_AT_MACHINES: dict[Cause, Callable[[Machine], Machine]] = {
    "breakdowns": lambda machine: replace(machine, failures=None),
    "periodic": lambda machine: replace(machine, periodic=()),
    "changeovers": lambda machine: replace(machine, changeover=ZERO),
    "scrap": lambda machine: replace(machine, scrap=0.0),
}


def _levelled(line: Line) -> list[Machine]:
    """Each product's times are scaled to their mean over the mix, and keep their shapes."""
    if (mix := line.mix) is None:
        return list(line.machines)
    machines = []
    for machine in line.machines:
        products: dict[str, dict[str, Any]] = {name: {} for name in mix.products}
        for key in PIECE_TIMES:
            given = (getattr(machine.products.get(name), key, None) for name in mix.products)
            laws = [getattr(machine, key) if law is None else law for law in given]
            if len({law.mean for law, share in zip(laws, mix.fractions, strict=True) if share}) > 1:
                mean = sum(share * law.mean for law, share in zip(laws, mix.fractions, strict=True))
                laws = [Constant(mean) if law.is_constant else law.scaled(mean / law.mean) for law in laws]
            for name, law in zip(mix.products, laws, strict=True):
                products[name][key] = law
        machines.append(replace(machine, products=products))  # type: ignore[arg-type]
    return machines


def _steady(machine: Machine) -> Machine:
    """Every time at its mean, but for repairs, which count as breakdowns."""
    return replace(machine.mapped(lambda time: Constant(time.mean)), failures=machine.failures)


def _without(line: Line, cause: Cause, places: Iterable[int] | None = None) -> Line | None:
    """The line without a cause, at some machines or everywhere. None if no time at all would be left."""
    layout = line.layout
    if cause == "mix":
        machines = _levelled(line)
    elif cause == "variability":
        machines, layout = [_steady(machine) for machine in line.machines], layout and replace(layout, cv=0.0)
    elif cause == "walking":
        machines, layout = [replace(machine, walk=ZERO) for machine in line.machines], None
    else:
        machines = list(line.machines)
        for place in range(len(line)) if places is None else places:
            machines[place] = _AT_MACHINES[cause](machines[place])
    try:
        return replace(line, machines=machines, layout=layout)
    except InputError:
        return None


def _differs(line: Line, changed: Line | None) -> bool:
    """Whether the workers or the pieces would notice."""
    return changed is None or (changed.piece_times, changed.good_share) != (line.piece_times, line.good_share)


def _ranked(line: Line, own: KnownCycle, solved: Callable[[Line], KnownCycle]) -> Losses:
    ranking, notes = [], []
    for cause in get_args(Cause):
        if not _differs(line, changed := _without(line, cause)):
            continue
        if changed is None:
            notes.append(f"All of this line's time is {cause}, so there is no line without it to compare.")
            continue
        progress.report(f"solving without {cause}")
        whole = _loss(cause, None, line, own, changed, solved)
        places = _suspects(line, cause)
        if len(places) > _MOST_PARTS:
            notes.append(
                f"Of the {len(places)} machines with {cause}, the {_MOST_PARTS} that lose most time are listed."
            )
        parts = []
        for place in places[:_MOST_PARTS]:
            if len(places) == 1:
                parts.append(replace(whole, machine=line.names[place]))
            elif (mended := _without(line, cause, [place])) is not None:
                progress.report(f"solving without {cause} at {line.names[place]}")
                parts.append(_loss(cause, line.names[place], line, own, mended, solved))
        ranking.append(replace(whole, by_machine=_greatest_first(parts)))
    return Losses(line, *own, ranking=_greatest_first(ranking), notes=tuple(notes))


def _greatest_first(found: list[Loss]) -> tuple[Loss, ...]:
    return tuple(sorted(found, key=lambda loss: -loss.time))


def _suspects(line: Line, cause: Cause) -> list[int]:
    """The machines that have a cause, in the order of the time or the pieces that it takes from them."""
    if cause not in _AT_MACHINES:
        return []

    def busy(machine: Machine) -> float:
        return sum(piece_time(machine, key, line.mix).spread_evenly.mean for key in PIECE_TIMES) / machine.count

    taken = {}
    for place, machine in enumerate(line.machines):
        taken[place] = machine.scrap if cause == "scrap" else busy(machine) - busy(_AT_MACHINES[cause](machine))
    return sorted((place for place in taken if taken[place] > 0), key=lambda place: -taken[place])


def _loss(
    cause: Cause, machine: str | None, line: Line, own: KnownCycle, changed: Line, solved: Callable[[Line], KnownCycle]
) -> Loss:
    """With cycle times c and good shares g:  time = c / g - c' / g',  pieces = shift (g' / c' - g / c)."""
    other = own if cause == "scrap" else solved(changed)  # a spoilt piece takes its times like any other
    before, after = own.cycle_time / line.good_share, other.cycle_time / changed.good_share
    errors = own.error / line.good_share, other.error / changed.good_share
    rate_errors = errors[0] / before**2, errors[1] / after**2
    if cause == "scrap":  # the one error is in both terms, and nearly cancels
        error, rate_error = errors[0] - errors[1], abs(rate_errors[1] - rate_errors[0])
    else:
        error, rate_error = sum(errors), sum(rate_errors)
    if abs(before - after) <= _ROUNDING * before:
        after = before
    return Loss(
        cause,
        machine,
        time=before - after,
        error=error,
        accuracy=max(own.accuracy, other.accuracy, key=ACCURACIES.index),
        pieces_per_shift=line.shift and line.shift / after - line.shift / before,
        pieces_error=line.shift and line.shift * rate_error,
    )
