"""The solver for lines in which nothing is left to chance."""

from collections.abc import Mapping
from fractions import Fraction
from typing import ClassVar

from uline.model import Line
from uline.model.features import ANY_STAFFING, RANDOM_MIX, SHOP_FLOOR
from uline.numerics.distributions import Accuracy, Distribution
from uline.solvers.base import AtMeans, Correlations, Figure, Laps, Offer, Request, Slopes, Solution, Solver
from uline.solvers.constant import bottleneck, output, pattern, shift, slopes, start_up
from uline.solvers.constant.offer import offer_for_period
from uline.solvers.constant.ticks import TickGraph
from uline.solvers.constant.timetable import Settled


class ConstantSolver(Solver):
    """Max-plus algebra on the event graph, in exact arithmetic."""

    name = "constant"
    default_tol = 1e-10
    accepts = ANY_STAFFING | SHOP_FLOOR  # a random mix for AT_MEANS only: the offer refuses it
    provides: ClassVar[Mapping[Figure, Accuracy]] = {
        Figure.CYCLE_TIME: "exact",
        Figure.WAITS: "exact",
        Figure.WAIT_CAUSES: "exact",
        Figure.LEAD_TIME: "exact",
        Figure.SD: "exact",
        Figure.GAP: "exact",
        Figure.START_UP: "exact",
        Figure.SLOPES: "exact",
        Figure.SHIFT_OUTPUT: "exact",
        Figure.CORRELATIONS: "exact",
        Figure.TIME_IN_LINE: "exact",
        Figure.FRACTION: "exact",
        Figure.AT_MEANS: "exact",
        Figure.SETTLING: "exact",
    }

    def provides_for(self, line: Line) -> Mapping[Figure, Accuracy]:
        """Open zones have no lead time. A carousel's mean is left out too, since it follows from the waits."""
        left_out = {Figure.LEAD_TIME: not pattern.has_lead_time(line), Figure.TIME_IN_LINE: not line.is_closed}
        return {figure: accuracy for figure, accuracy in self.provides.items() if not left_out.get(figure)}

    def _offer(self, line: Line, tol: float) -> Offer:
        for name, station, times in zip(line.names, line.stations, line.piece_times, strict=True):
            for key, time in zip(station._fields, times, strict=True):
                if not all(law.is_constant for law in time.laws):
                    return Offer(refusal=f"it needs constant times, and the {key} time of {name} varies")
        if RANDOM_MIX.is_in(line):
            return Offer(refusal=f"it has {RANDOM_MIX.name}")
        if line.is_constant:
            return Offer(work=0.0)  # no other method does better on such a line, so there is no cost to compare
        return offer_for_period(line)

    def solve(self, line: Line, request: Request) -> Solution:
        return pattern.long_run(line)

    def transient(self, line: Line, cycles: int, request: Request) -> Laps:
        return start_up.first_cycles(line, cycles)

    def sensitivity(self, line: Line, request: Request) -> tuple[Solution, Slopes]:
        table = Settled(TickGraph(line))
        (processing, operation, walk), if_longer = slopes.one_sided_slopes(line, table, request.budget)
        return pattern.long_run(line, table), Slopes("exact", processing, operation, walk, 0.0, if_longer)

    def shift_output(self, line: Line, request: Request) -> Distribution:
        return shift.products_per_shift(line)

    def correlations(self, line: Line, lags: int, request: Request) -> Correlations:
        return output.correlations(line, lags)

    def time_in_line(self, line: Line, request: Request) -> Distribution:
        return output.time_in_line(line)

    def fraction(self, line: Line) -> Fraction:
        from uline.solvers.constant.ratio import greatest_ratio

        return greatest_ratio(line)

    def at_means(self, line: Line) -> AtMeans:
        return bottleneck.usual(line)

    def settles_at(self, line: Line) -> int | None:
        return start_up.settles_at(line)
