"""What `allocate` returns."""

from dataclasses import dataclass, field, fields
from typing import Any, Literal

from uline.model import Carousel, Line, Separate
from uline.model.staffing import staffing_to_dict
from uline.numerics.digits import plus_minus, supported
from uline.numerics.distributions import Accuracy
from uline.runtime.notebook import html_table

Optimality = Literal["proven", "statistical", "not proven"]
OPTIMALITIES: tuple[Optimality, ...] = ("proven", "statistical", "not proven")  # from the strongest


def weakest(*claims: Optimality) -> Optimality:
    """What can be said of a result that rests on all these."""
    return max(claims, key=OPTIMALITIES.index)


@dataclass(frozen=True)
class ZonePlan:
    """Zones for some number of workers, and how the line runs with them.

    Attributes
    ----------
    workers
        How many there are.
    zones
        For each worker, machine numbers from 1. The first has the entrance, and in nested zones the exit too.
    tours
        The mean time of each worker's round, without waits.
    usual_cycle_time
        With every time at its mean, and no failures.
    cycle_time, error, accuracy, method
        The true mean cycle time, as `solve` gives it.
    meets_takt
        Whether a good piece comes within the takt time on average. None without one.
    optimality
        How sure it is that no plan of its kind, nested or consecutive, does better: "proven", "statistical" or
        "not proven".
    crew
        Who takes each zone: their number, from 1, in the staffing that was given. A greater number is an added worker.
    max_wip
        The places at each hand-over of consecutive zones. None for nested ones.
    staffing
        The plan as a line's staffing, with each worker's `time_factor` and `cannot_run`. None for one standard worker.

    Examples
    --------
    >>> import uline
    >>> layout = uline.Layout(shape="U", spacing=1, width=1, speed=1)
    >>> line = uline.Line([uline.Machine(processing=10, operation=5)] * 4, layout=layout)
    >>> plan = uline.allocate(line, workers=2).table[0]
    >>> plan.tours, plan.optimality
    ((12.0, 12.0), 'proven')
    """

    workers: int
    zones: tuple[tuple[int, ...], ...]
    tours: tuple[float, ...]
    usual_cycle_time: float
    cycle_time: float
    error: float
    accuracy: Accuracy
    method: str
    meets_takt: bool | None
    optimality: Optimality
    crew: tuple[int, ...]
    max_wip: int | None
    staffing: Separate | Carousel | None

    def to_dict(self) -> dict[str, Any]:
        """The plan as JSON."""
        plain = {each.name: getattr(self, each.name) for each in fields(ZonePlan)}
        return plain | {
            "zones": [list(zone) for zone in self.zones],
            "tours": list(self.tours),
            "crew": list(self.crew),
            "staffing": self.staffing and staffing_to_dict(self.staffing),
        }


@dataclass(frozen=True)
class CarouselPlan:
    """A carousel that meets the takt time with fewer workers than zones need: `Allocation.carousel`.

    Attributes
    ----------
    workers
        How many it takes.
    cycle_time, error
        Its true mean cycle time, and the absolute error of that.
    crew
        Who takes part, numbered as in `ZonePlan`, in the order for a carousel's `time_factor`.

    Examples
    --------
    >>> import uline
    >>> machines = [uline.Machine(0, operation) for operation in (2, 9, 9, 9, 2)]
    >>> line = uline.Line(machines, layout=uline.Layout(walk_times=[[0] * 5] * 5))
    >>> found = uline.allocate(line, takt=11)
    >>> found.workers, found.carousel.workers
    (4, 3)
    """

    workers: int
    cycle_time: float
    error: float
    crew: tuple[int, ...]


@dataclass(frozen=True, repr=False)
class Allocation(ZonePlan):
    """The chosen plan, and what it was chosen from: what `allocate` returns. It has all that a `ZonePlan` has.

    Attributes
    ----------
    line
        The line with this `staffing` and the takt time: ready for `solve` and `save`.
    at_means
        The plan that the usual calculation chooses, with its true cycle time.
    table
        The best plan for each number of workers that was tried.
    carousel
        One that meets the takt time with fewer workers, or where these zones do not; otherwise None.
    consecutive
        Consecutive zones that meet the takt time with fewer workers than nested ones, or where those do not;
        otherwise None.
    notes
        What a reader of these figures should know, in sentences.

    Examples
    --------
    >>> import uline
    >>> layout = uline.Layout(shape="U", spacing=1, width=1, speed=1)
    >>> line = uline.Line([uline.Machine(processing=10, operation=5)] * 4, layout=layout)
    >>> found = uline.allocate(line)
    >>> [(plan.workers, plan.cycle_time) for plan in found.table], found.line.workers
    ([(1, 24.0), (2, 15.0)], 2)
    """

    line: Line
    at_means: ZonePlan
    table: tuple[ZonePlan, ...]
    carousel: CarouselPlan | None = None
    notes: tuple[str, ...] = field(default=())
    consecutive: ZonePlan | None = None

    def to_dict(self) -> dict[str, Any]:
        """As ``uline allocate --json`` prints it."""
        return super().to_dict() | {
            "takt": self.line.takt and float(self.line.takt),
            "at_means": self.at_means.to_dict(),
            "table": [plan.to_dict() for plan in self.table],
            "carousel": self.carousel and vars(self.carousel) | {"crew": list(self.carousel.crew)},
            "consecutive": self.consecutive and self.consecutive.to_dict(),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        who = f" for workers {', '.join(map(str, self.crew))}" * is_personal(self)
        places = f", max_wip {self.max_wip}" * (self.max_wip is not None)
        cycle_time = plus_minus(self.cycle_time, self.error)
        return f"<Allocation: zones {spelt(self.zones)}{who}{places}, cycle time {cycle_time}>"

    def _repr_html_(self) -> str:
        rows = [
            (
                plan.workers,
                spelt(plan.zones),
                supported(plan.usual_cycle_time, 0),
                plus_minus(plan.cycle_time, plan.error),
                plan.optimality,
            )
            for plan in self.table
        ]
        return html_table(repr(self).strip("<>"), ("workers", "zones", "at the means", "true", "optimality"), rows)


def is_personal(plan: ZonePlan) -> bool:
    """Whether it matters who takes which zone, or who takes part."""
    has_skills = plan.staffing is not None and bool(plan.staffing.time_factor or plan.staffing.cannot_run)
    return has_skills or plan.crew != tuple(range(1, plan.workers + 1))


def spelt(zones: tuple[tuple[int, ...], ...]) -> str:
    """Such as "1-2, 7-8 | 3-6"."""

    def runs(zone: tuple[int, ...]) -> str:
        firsts, lasts = ([k for k in zone if k + side not in zone] for side in (-1, 1))
        return ", ".join(f"{a}-{b}" if b > a else str(a) for a, b in zip(firsts, lasts, strict=True))

    return " | ".join(map(runs, zones))
