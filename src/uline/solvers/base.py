"""What every solver declares, what it is asked, and what it answers.

*Work* is counted in nominal seconds: operations counted, times what one takes on a recent server core.
It is never read off a clock, so an answer does not depend on the load.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Set
from dataclasses import dataclass, field, replace
from enum import Enum
from fractions import Fraction
from typing import ClassVar, NamedTuple, final

from uline.errors import LimitError
from uline.model import Line, features
from uline.model.features import Feature
from uline.numerics.arrays import Array
from uline.numerics.distributions import Accuracy, Distribution

WORK_CEILING = 600.0  # that any one request may spend: about ten minutes
USEFUL_ERROR = 0.01  # of a probability or a slope, or relative of an sd: a figure with a greater error is *rough*
LEAST_SD = 0.01  # of the cycle time: a smaller sd is held to the error of one of this size
_ROUGH_IN_TOLS = 10  # a figure is commonly so many times less accurate than the cycle time


class Figure(Enum):
    """What a solver may provide. The value is its name in messages."""

    # From `Solver.solve`:
    CYCLE_TIME = "the cycle time"  # with the mean waits
    WAITS = "the distributions of the waits"
    WAIT_CAUSES = "the mean waits by cause"
    LEAD_TIME = "the lead time"  # of zones whose stock is bounded
    SD = "the sd of the gap between two products"
    GAP = "the distribution of that gap"
    # Each from a method of its own:
    START_UP = "start-up"
    SLOPES = "slopes"
    SHIFT_OUTPUT = "the output of a shift"
    CORRELATIONS = "the variance rate and the correlations of the gaps"
    TIME_IN_LINE = "the distribution of the lead time"
    FRACTION = "the cycle time as a fraction"
    AT_MEANS = "the cycle time at the mean times"
    SETTLING = "the cycle in which the waits settle"
    PAIRED_RUNS = "runs on common random numbers"


_FROM_SOLVE = frozenset({Figure.CYCLE_TIME, Figure.WAITS, Figure.WAIT_CAUSES, Figure.LEAD_TIME, Figure.SD, Figure.GAP})


@dataclass(frozen=True)
class Request:
    """What is wanted of a solver."""

    tol: float  # relative, on the cycle time
    budget: float = WORK_CEILING  # when this work is spent, return the best answer so far with its honest error
    seed: int = 0
    figures: Set[Figure] = frozenset()  # those of WAITS, SD and GAP that will be read, if it provides them
    sampling_solves: float = math.inf  # the most work for sampling the slopes, in that of the cycle time

    @property
    def good_enough(self) -> float:
        """The roughness of a figure up to which no other solver is asked for it."""
        return max(USEFUL_ERROR, _ROUGH_IN_TOLS * self.tol)

    @property
    def wants_spread(self) -> bool:
        """Whether the gap's sd is wanted, by itself or as a part of its distribution."""
        return Figure.SD in self.figures or Figure.GAP in self.figures


@dataclass(frozen=True)
class Offer:
    """The work that a solver expects to need, or why it cannot take the line or reach the tolerance."""

    work: float = math.inf  # infinite without a refusal: it takes the line, but does not expect to reach tol
    refusal: str | None = None  # a clause that names the cause, such as "it has 7.4e19 states, and ... fit"
    is_tentative: bool = False  # `work` is only the least. It finds out by trying, and soon gives up beyond its budget


@dataclass(frozen=True)
class Solution:
    """A solver's answer. Small and picklable: it never holds a state tensor.

    `error` is honest even when it is above the tolerance; `shortfall` then says what stopped the solver.

    A visit's wait is all that the worker stands at that machine: before the operation, and at a full hand-over after
    it. Its causes are the machine, a piece and another worker; and on a line with `ceilings`, fourthly, a place.
    """

    accuracy: Accuracy
    cycle_time: float
    error: float
    mean_waits: tuple[float, ...]  # per machine and visit. A wait at a synchronised start counts at the first machine
    wait_errors: tuple[float, ...]  # absolute, of each mean wait; an estimate even where `error` is proven
    waits: tuple[Distribution, ...] | None = None
    wait_causes: tuple[tuple[float, ...], ...] | None = None
    periods: tuple[float, ...] | None = None  # mean time between visits to each machine, where a zone may run ahead
    cycle_time_sd: float | None = None
    gap: Distribution | None = None
    sd_error: float | None = None  # absolute; owed with the sd
    counts: Mapping[str, float | str] = field(default_factory=dict)  # states, laps, rank, ...; shown to users
    work: float = 0.0  # spent
    shortfall: str | None = None
    lead_time: float | None = None  # E[D_K(n + N) - B_1(n)], with N = `Line.pieces_inside`
    lead_time_error: float | None = None  # absolute; owed with it

    def holds(self, figure: Figure) -> bool:
        """Whether the figure is in this solution. What its solver could give is in `Solver.provides`."""
        values = {
            Figure.CYCLE_TIME: self.cycle_time,
            Figure.WAITS: self.waits,
            Figure.WAIT_CAUSES: self.wait_causes,
            Figure.LEAD_TIME: self.lead_time,
            Figure.SD: self.cycle_time_sd,
            Figure.GAP: self.gap,
        }
        return values.get(figure) is not None

    def roughness(self, figure: Figure) -> float:
        """The figure's error in the measure of `USEFUL_ERROR`. Infinite if it is not held, and 0 for plain means."""
        if figure is Figure.WAITS and self.waits:
            return max(wait.error for wait in self.waits)
        if figure is Figure.GAP and self.gap:
            return self.gap.error
        if figure is Figure.SD and self.cycle_time_sd is not None:
            assert self.sd_error is not None
            return self.sd_error / max(self.cycle_time_sd, LEAST_SD * self.cycle_time)
        return 0.0 if self.holds(figure) else math.inf


@dataclass(frozen=True)
class Laps:
    """The first cycles after start-up, when every machine holds a finished piece."""

    accuracy: Accuracy
    cycle_time: Array  # [cycle]
    mean_wait: Array  # [cycle, machine]
    error: float  # absolute; the greatest over the cycle times
    work: float = 0.0  # spent, where the method counts it


@dataclass(frozen=True)
class Slopes:
    """∂c/∂mean of every time, with its shape kept. A time that is zero grows as a constant.

    `walk` is for the whole of what follows the start of a machine, `after` included. The means are those
    of the line as written, before any worker's time factor. They are those of `Line.stations`: where a time depends on
    the piece or takes in repairs, all its parts are stretched alike.
    """

    accuracy: Accuracy
    processing: Array  # [machine]
    operation: Array
    walk: Array
    error: float  # absolute; the greatest over the slopes
    if_longer: Array | None = None  # [time, machine], where slopes are one-sided. The others are then for a saving

    def before_time_factor(self, factor: float) -> "Slopes":
        """From slopes by the times of a lone worker with this time factor to slopes by the times as written."""
        error = max(factor, 1) * self.error
        return replace(self, operation=factor * self.operation, walk=factor * self.walk, error=error)


@dataclass(frozen=True)
class Correlations:
    """The second moments of the gaps G(n) = D_K(n) - D_K(n - 1) between products, in the long run.

    The autocovariance at lag l is the long-run average of (G(n) - c)(G(n + l) - c) over all n, wherever n lies in a
    sequence's period. So at lag 0 it is the square of the gap's sd. All errors are absolute.
    """

    accuracy: Accuracy
    variance_rate: float  # lim Var D_K(n) / n
    variance_rate_error: float
    autocovariances: Array  # [lag], from 0. It may be empty where no lags were asked for
    autocovariance_errors: Array


class AtMeans(NamedTuple):
    """The cycle time with every time fixed at its mean, and what sets it, in words."""

    cycle_time: float
    bottleneck: str


@dataclass(frozen=True)
class Solver(ABC):
    """One method of finding the mean cycle time. Its settings, if any, are fields.

    A subclass owes:

    - the four declarations below;
    - `_offer` and `solve`;
    - for each figure that it declares and that `solve` does not give, the method further down that gives it.

    Only `selection` calls a solver, and only for a line that `offer` has not refused and a figure that is declared.
    Importing a solver and asking for its offer are cheap: neither may load Numba or allocate anything large.

    Attributes
    ----------
    name
        What users pass as `method`.
    default_tol
        The tolerance when the method is asked for by name.
    accepts
        The features of a line that it handles. A line with any other is refused for it.
    provides
        The figures that it can give, each with the weakest accuracy that it may have.
    """

    name: ClassVar[str]
    default_tol: ClassVar[float]
    accepts: ClassVar[Set[Feature]]
    provides: ClassVar[Mapping[Figure, Accuracy]]

    def provides_for(self, line: Line) -> Mapping[Figure, Accuracy]:
        """`provides`, for a solver whose figures depend on the line."""
        return self.provides

    @final
    def _provides_through(self, other: "Solver", line: Line) -> Mapping[Figure, Accuracy]:
        """For a line that is handed on to another solver: its figures, but for those whose method this one lacks."""
        passed_on = _FROM_SOLVE | self.provides.keys()
        return {figure: accuracy for figure, accuracy in other.provides_for(line).items() if figure in passed_on}

    @final
    def offer(self, line: Line, tol: float) -> Offer:
        """Whether this method can take the line, and at what cost. Takes well under a millisecond on a small line."""
        cause = features.refusal(line, self.accepts)
        try:
            return Offer(refusal=cause) if cause else self._offer(line, tol)
        except LimitError as error:  # a law that is too large to take apart
            return Offer(refusal=str(error))

    @abstractmethod
    def _offer(self, line: Line, tol: float) -> Offer:
        """`offer`, for a line whose features are all accepted. Its laws or its size may still be refused."""

    @abstractmethod
    def solve(self, line: Line, request: Request) -> Solution:
        """The long run, with every figure that is declared; WAITS, SD and GAP are owed only on request.

        Either of the last two may be left out where it has no error at all, and so may WAITS where they are beyond the
        budget. Another solver is asked for any figure that is left out or rough.
        Raises `LimitError` only when there is no honest answer at all.
        """

    def transient(self, line: Line, cycles: int, request: Request) -> Laps:
        """START_UP: the first `cycles` cycles.

        Cycle n is the n-th lap, Σ(wait + operation + walk), of the worker who unloads the last machine. In a carousel
        it is that sum over the n-th visits to all machines, divided by the number of workers.
        """
        raise NotImplementedError

    def sensitivity(self, line: Line, request: Request) -> tuple[Solution, Slopes]:
        """SLOPES: the solution and its slopes."""
        raise NotImplementedError

    def shift_output(self, line: Line, request: Request) -> Distribution:
        """SHIFT_OUTPUT: the products finished in a `line.shift` that begins at a random moment of steady running.

        Spoilt pieces count too. Where the outputs can be listed, it is a `Counts`.
        """
        raise NotImplementedError

    def correlations(self, line: Line, lags: int, request: Request) -> Correlations:
        """CORRELATIONS: the variance rate, and the autocovariances up to this lag.

        Raises `LimitError` where there is no honest answer within the budget.
        """
        raise NotImplementedError

    def time_in_line(self, line: Line, request: Request) -> Distribution:
        """TIME_IN_LINE: the distribution of a piece's lead time, on a line whose stock is bounded.

        Raises `LimitError` where there is no honest answer within the budget.
        """
        raise NotImplementedError

    def fraction(self, line: Line) -> Fraction:
        """FRACTION: the cycle time in rational arithmetic, with every number read as the decimal that is written.

        Raises `LimitError`, with a clause that names the cause, where the line is too large.
        """
        raise NotImplementedError

    def at_means(self, line: Line) -> AtMeans:
        """AT_MEANS. It reads only the means of `line.stations`, so it is owed even for a line that `offer` refuses."""
        raise NotImplementedError

    def settles_at(self, line: Line) -> int | None:
        """SETTLING: the first cycle from which all waits keep to their final pattern. None if too far off to find."""
        raise NotImplementedError

    def paired_runs(self, line: Line, products: int, seed: int) -> Array:
        """PAIRED_RUNS: the mean cycle times of 32 nearly independent stretches, of about so many products in all.

        With one seed, stretch i has the same draws under every staffing of a line, so that paired differences
        rank staffings far more sharply than their separate intervals do.
        """
        raise NotImplementedError

    def work_per_product(self, line: Line) -> float:
        """PAIRED_RUNS: what each of their products costs."""
        raise NotImplementedError
