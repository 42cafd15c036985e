"""The solver of last resort, which takes any laws and any size."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from uline.model import Line
from uline.model.features import ANY_STAFFING, SHOP_FLOOR
from uline.numerics.arrays import Array
from uline.numerics.distributions import Accuracy, Distribution
from uline.runtime.threads import one_blas_thread
from uline.solvers.base import WORK_CEILING, Correlations, Figure, Laps, Offer, Request, Slopes, Solution, Solver
from uline.solvers.simulation import cost

_RATE_SHARE = 0.2  # of the budget, for the variance rate, where autocovariances are asked for


class SimulationSolver(Solver):
    """Simulation of the event graph. One seed gives the same draws to each machine's times, however it is staffed.

    BLAS is kept to one thread. After each small regression its other threads would spin for a tenth of a second, on
    the cores that the replicates need.
    """

    name = "simulation"
    default_tol = 1e-3
    accepts = ANY_STAFFING | SHOP_FLOOR
    provides: ClassVar[Mapping[Figure, Accuracy]] = {
        Figure.CYCLE_TIME: "statistical",
        Figure.WAITS: "statistical",
        Figure.WAIT_CAUSES: "statistical",
        Figure.LEAD_TIME: "statistical",
        Figure.SD: "statistical",
        Figure.GAP: "statistical",
        Figure.START_UP: "statistical",
        Figure.SLOPES: "statistical",
        Figure.SHIFT_OUTPUT: "statistical",
        Figure.CORRELATIONS: "statistical",
        Figure.TIME_IN_LINE: "statistical",
        Figure.PAIRED_RUNS: "statistical",
    }

    def provides_for(self, line: Line) -> Mapping[Figure, Accuracy]:
        """No lead time where stock can pile up. Its mean is also left out where that follows from the waits."""
        left_out = {Figure.LEAD_TIME: not line.is_closed or line.has_one_gate, Figure.TIME_IN_LINE: not line.is_closed}
        return {figure: accuracy for figure, accuracy in self.provides.items() if not left_out.get(figure)}

    def _offer(self, line: Line, tol: float) -> Offer:
        work = cost.expected_work(line, tol)
        return Offer(work if work <= WORK_CEILING else math.inf)

    def solve(self, line: Line, request: Request) -> Solution:
        from uline.solvers.simulation.steady import steady_state

        with one_blas_thread():
            return steady_state(line, request)

    def transient(self, line: Line, cycles: int, request: Request) -> Laps:
        from uline.solvers.simulation.start_up import first_cycles

        with one_blas_thread():
            return first_cycles(line, cycles, request)

    def sensitivity(self, line: Line, request: Request) -> tuple[Solution, Slopes]:
        from uline.solvers.simulation.slopes import with_slopes

        with one_blas_thread():
            return with_slopes(line, request)

    def shift_output(self, line: Line, request: Request) -> Distribution:
        """Aims at an error of ten times `request.tol` in the chances, and keeps its budget however long the shift."""
        from uline.solvers.simulation.shift import products_per_shift

        with one_blas_thread():
            return products_per_shift(line, request)

    def correlations(self, line: Line, lags: int, request: Request) -> Correlations:
        """Aims at ten times `request.tol`: relative for the variance rate, and absolute for an autocorrelation."""
        from uline.solvers.simulation.autocovariances import autocovariances
        from uline.solvers.simulation.variance_rate import variance_rate

        for_rate = request.budget * (_RATE_SHARE if lags else 1)
        covariances = errors = np.empty(0)
        with one_blas_thread():
            rate = variance_rate(line, replace(request, budget=for_rate))
            if lags:
                covariances, errors = autocovariances(line, lags, replace(request, budget=request.budget - for_rate))
        return Correlations("statistical", rate.value, rate.error, covariances, errors)

    def time_in_line(self, line: Line, request: Request) -> Distribution:
        """Aims at an error of ten times `request.tol` in the chances, as far as its samples allow."""
        from uline.solvers.simulation.time_in_line import time_in_line

        with one_blas_thread():
            return time_in_line(line, request)

    def paired_runs(self, line: Line, products: int, seed: int) -> Array:
        """A carousel of unequal workers has draws of its own."""
        from uline.solvers.simulation.paired import stretch_means

        return stretch_means(line, products, seed)

    def work_per_product(self, line: Line) -> float:
        return cost.work_per_product(line)
