"""The standard family of lines: F(K, m) and its neighbours."""

from dataclasses import dataclass, fields, replace

from uline.errors import InputError
from uline.model import checks
from uline.model.laws import Erlang, Gamma, Law
from uline.model.line import MOST_MACHINES, Line
from uline.model.machine import Machine
from uline.model.staffing import MOST_WORKERS, Carousel, Separate

_UNUSED = {"one": ("workers", "wip"), "carousel": ("wip",), "separate": ()}  # each staffing, and the numbers it ignores


@dataclass(frozen=True)
class Family:
    """The numbers that pick a member of the family, which `family` describes. A study's ``[family]`` has the same."""

    machines: int
    phases: int | None = None
    cv: float | None = None
    manual_phases: int = 2
    load: float = 1.0
    imbalance: float = 0.1
    staffing: str = "one"
    workers: int = 2
    wip: int = 1

    def line(self) -> Line:
        """The member that these numbers describe, without a name."""
        size = checks.whole("machines", self.machines, 1, MOST_MACHINES)
        staffing = self._staffing(size)
        if (imbalance := checks.number("imbalance", self.imbalance)) >= 1:
            raise InputError(f"imbalance is {imbalance:g}, but must be below 1.")
        average = size / (staffing.workers if staffing else 1) / checks.positive("load", self.load)
        means = [average * (1 - imbalance + 2 * imbalance * place / max(size - 1, 1)) for place in range(size)]
        phases = checks.whole("manual_phases", self.manual_phases, 0, 1e6)
        operation, walk = (Erlang(phases, mean) if phases else mean for mean in (0.7, 0.3))
        return Line([Machine(self._processing(mean), operation, walk) for mean in means], staffing)

    @property
    def name(self) -> str:
        """Such as "F(4,3)", or "F(4; cv=0.2, load=2)": with the further numbers that apply and are not the defaults."""
        size = str(int(self.machines)) + ("" if self.phases is None else f",{self.phases}")
        further = ", ".join(
            f"{field.name}={value}"
            for field in fields(self)[2:]
            if field.name not in _UNUSED[self.staffing] and (value := getattr(self, field.name)) != field.default
        )
        return f"F({size}; {further})" if further else f"F({size})"

    def _processing(self, mean: float) -> Law | float:
        if (self.phases is None) == (self.cv is None):
            raise InputError("a family needs either phases or cv for its processing times. Give one of them.")
        if self.phases is not None:
            return Erlang(checks.whole("phases", self.phases, 1, 1e12), mean)
        return Gamma(mean, cv=self.cv) if checks.number("cv", self.cv) else mean

    def _staffing(self, size: int) -> Carousel | Separate | None:
        if not isinstance(self.staffing, str) or self.staffing not in _UNUSED:
            raise InputError(f"staffing {checks.shown(self.staffing)} is unknown. Choose from: {', '.join(_UNUSED)}.")
        if self.staffing != "separate":
            return Carousel(self.workers) if self.staffing == "carousel" else None
        workers = checks.whole("workers", self.workers, 1, min(size, MOST_WORKERS))
        left, zones = list(range(1, size + 1)), []
        for remaining in range(workers, 0, -1):
            share = -(-len(left) // remaining)
            front, back = share - share // 2, len(left) - share // 2
            zones.append(tuple(left[:front] + left[back:]))
            left = left[front:back]
        return Separate(tuple(zones), self.wip)


def family(
    machines: int,
    phases: int | None = None,
    *,
    cv: float | None = None,
    manual_phases: int = Family.manual_phases,
    load: float = Family.load,
    imbalance: float = Family.imbalance,
    staffing: str = Family.staffing,
    workers: int = Family.workers,
    wip: int = Family.wip,
) -> Line:
    """The benchmark line F(K, m), or a neighbour of it. The arguments are the keys of a study file's ``[family]``.

    In F(K, m), machine k of K has Erlang processing with m `phases` and mean K (0.9 + 0.2 (k - 1) / (K - 1)).
    Operations are Erlang-2 with mean 0.7, and walks Erlang-2 with mean 0.3. So worker and machines are about equally
    loaded, and waits matter.

    Parameters
    ----------
    machines
        K, from 1.
    phases
        m, from 1. The cv of processing is 1 / √m.
    cv
        In place of `phases`: processing is gamma with this cv. 0 makes it constant.
    manual_phases
        The Erlang phases of each operation and walk. 0 makes them constant.
    load
        A worker's share of the handwork, K / workers, over the mean processing time. Above 1, the workers set the pace.
    imbalance
        Mean processing times rise evenly from 1 - imbalance to 1 + imbalance times their average.
    staffing
        "one", "carousel", or "separate" for nested zones whose sizes are as equal as they can be.
    workers
        Of a carousel or of separate zones. The staffing "one" ignores it.
    wip
        At each hand-over of separate zones. The other staffings ignore it.

    Returns
    -------
    Line
        Named after its numbers.

    Examples
    --------
    >>> import uline
    >>> [round(machine.processing.mean, 2) for machine in uline.family(3, 2).machines]
    [2.7, 3.0, 3.3]
    >>> line = uline.family(6, cv=0.2, staffing="separate", workers=3)
    >>> line.name, line.staffing.zones
    ('F(6; cv=0.2, staffing=separate, workers=3)', ((1, 6), (2, 5), (3, 4)))
    """
    member = Family(machines, phases, cv, manual_phases, load, imbalance, staffing, workers, wip)
    return replace(member.line(), name=member.name)
