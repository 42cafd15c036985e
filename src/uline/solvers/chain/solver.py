"""The solver for one worker and phase-type processing without cycles."""

from collections.abc import Mapping
from typing import ClassVar

from uline.errors import LimitError
from uline.model import Line
from uline.model.features import ROUTES, TIME_FACTOR
from uline.numerics.distributions import Accuracy, Distribution
from uline.solvers.base import WORK_CEILING, Correlations, Figure, Laps, Offer, Request, Slopes, Solution, Solver
from uline.solvers.chain.cost import check_room, estimate, least_memory
from uline.solvers.chain.tour import PhaseTour
from uline.solvers.routes import on_any_route, on_its_route

_FEWEST_LAPS = 4  # that give an answer worth having


class ChainSolver(Solver):
    """The embedded Markov chain of the machines' phases, applied without its matrix."""

    name = "chain"
    default_tol = 1e-10
    accepts = frozenset({TIME_FACTOR, ROUTES})
    provides: ClassVar[Mapping[Figure, Accuracy]] = {
        Figure.CYCLE_TIME: "bounded",
        Figure.WAITS: "estimated",
        Figure.SD: "estimated",
        Figure.GAP: "estimated",
        Figure.START_UP: "bounded",
        Figure.SLOPES: "estimated",
        Figure.CORRELATIONS: "estimated",
        Figure.TIME_IN_LINE: "estimated",
    }

    def provides_for(self, line: Line) -> Mapping[Figure, Accuracy]:
        return on_its_route(line, self.provides)

    @on_any_route
    def _offer(self, line: Line, tol: float) -> Offer:
        try:
            tour = PhaseTour.of(line)
            check_room(tour, least_memory(tour))
            cost = estimate(tour)
            check_room(tour, cost.memory)
        except LimitError as error:
            return Offer(refusal=str(error))
        if (least := cost.setup + _FEWEST_LAPS * cost.steady_lap) > WORK_CEILING:
            states = tour.states_in_words()
            return Offer(refusal=f"it has {states}, and even a rough answer would take {least:.2g} seconds")
        return Offer(cost.solve(tour, tol))

    @on_any_route
    def solve(self, line: Line, request: Request) -> Solution:
        from uline.solvers.chain import answers

        tour = PhaseTour.of(line)
        return answers.solve(answers.form_of(tour), request, estimate(tour))

    @on_any_route
    def transient(self, line: Line, cycles: int, request: Request) -> Laps:
        from uline.solvers.chain import answers

        return answers.transient(PhaseTour.of(line), cycles)

    @on_any_route
    def sensitivity(self, line: Line, request: Request) -> tuple[Solution, Slopes]:
        from uline.solvers.chain import answers

        tour = PhaseTour.of(line)
        solution, slopes = answers.sensitivity(answers.form_of(tour), request, estimate(tour))
        return solution, slopes.before_time_factor(line.factors[0])

    @on_any_route
    def correlations(self, line: Line, lags: int, request: Request) -> Correlations:
        from uline.solvers.chain import answers

        tour = PhaseTour.of(line)
        return answers.output_correlations(answers.form_of(tour), lags, request, estimate(tour))

    def time_in_line(self, line: Line, request: Request) -> Distribution:
        from uline.solvers.chain import answers

        tour = PhaseTour.of(line)
        return answers.time_in_line(answers.form_of(tour), line.pieces_inside, request, estimate(tour))
