"""The solver that builds the embedded chain's matrices."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

from uline.errors import LimitError
from uline.model import Line
from uline.model.features import ROUTES, TIME_FACTOR
from uline.numerics.distributions import Accuracy, Distribution
from uline.solvers.base import Correlations, Figure, Offer, Request, Slopes, Solution, Solver
from uline.solvers.chain.cost import COMPLEX_LAP
from uline.solvers.chain.tour import PhaseTour
from uline.solvers.routes import on_any_route, on_its_route
from uline.solvers.sparse.cost import costs, factoring_a_lap, step_costs


class SparseSolver(Solver):
    """The embedded Markov chain of the machines' phases, as explicit sparse matrices. The phases may have cycles."""

    name = "sparse"
    default_tol = 1e-10
    accepts = frozenset({TIME_FACTOR, ROUTES})
    provides: ClassVar[Mapping[Figure, Accuracy]] = {
        Figure.CYCLE_TIME: "bounded",
        Figure.WAITS: "estimated",
        Figure.SD: "estimated",
        Figure.GAP: "estimated",
        Figure.SLOPES: "estimated",
        Figure.CORRELATIONS: "estimated",
        Figure.TIME_IN_LINE: "estimated",
    }

    def provides_for(self, line: Line) -> Mapping[Figure, Accuracy]:
        return on_its_route(line, self.provides)

    @on_any_route
    def _offer(self, line: Line, tol: float) -> Offer:
        try:
            tour = PhaseTour.of(line, with_cycles=True)
            build, cost = costs(tour)
        except LimitError as error:
            return Offer(refusal=str(error))
        return Offer(build + cost.solve(tour, tol))

    @on_any_route
    def solve(self, line: Line, request: Request) -> Solution:
        from uline.solvers.chain import answers
        from uline.solvers.sparse.explicit import ExplicitForm

        form = ExplicitForm(PhaseTour.of(line, with_cycles=True))
        build, cost = costs(form.tour)
        solution = answers.solve(form, request, cost)
        counts = {**solution.counts, "nonzeros": sum(form.transition(k).matrix.nnz for k in range(len(line)))}
        return replace(solution, counts=counts, work=build + solution.work)

    @on_any_route
    def sensitivity(self, line: Line, request: Request) -> tuple[Solution, Slopes]:
        from uline.solvers.chain import answers
        from uline.solvers.sparse.cyclic import AnyPhaseForm

        form = AnyPhaseForm(PhaseTour.of(line, with_cycles=True))
        solution, slopes = answers.sensitivity(form, request, step_costs(form.tour))
        return solution, slopes.before_time_factor(line.factors[0])

    @on_any_route
    def correlations(self, line: Line, lags: int, request: Request) -> Correlations:
        from uline.solvers.chain import answers
        from uline.solvers.sparse.cyclic import AnyPhaseForm

        form = AnyPhaseForm(PhaseTour.of(line, with_cycles=True))
        return answers.output_correlations(form, lags, request, step_costs(form.tour))

    def time_in_line(self, line: Line, request: Request) -> Distribution:
        from uline.solvers.chain import answers
        from uline.solvers.sparse.cyclic import AnyPhaseForm

        form = AnyPhaseForm(PhaseTour.of(line, with_cycles=True))
        cost = step_costs(form.tour)
        factoring = line.pieces_inside * factoring_a_lap(form.tour)
        at_new_shifts = cost._replace(last_lap=cost.last_lap + factoring / COMPLEX_LAP)
        return answers.time_in_line(form, line.pieces_inside, request, at_new_shifts)
