"""Tours that need no train, since no age is carried from one step to the next. Quadrature solves them.

With one machine, the wait is W = max(I - R, 0) in every lap after the first. With several, none of which is ever
waited for, it is 0. Either way the laps are independent, and c = Σ(E S + E R) + E W.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uline.model import Station
from uline.model.laws import Law
from uline.numerics.arrays import Array
from uline.numerics.atoms import chance_above
from uline.numerics.digits import root_error
from uline.numerics.distributions import Discrete, Distribution
from uline.numerics.quadrature import Rule
from uline.solvers.base import Figure, Laps, Request, Solution
from uline.solvers.lowrank.lattice import panel_edges
from uline.solvers.lowrank.offsets import ShiftedTour
from uline.solvers.lowrank.parameters import FIGURES, OFFSETS
from uline.solvers.lowrank.slopes import PROCESSING, WALK, Gradient
from uline.solvers.lowrank.waits import Wait

_LOOSER_ERROR = FIGURES.quadrature_leeway * FIGURES.quadrature_error


@dataclass(frozen=True)
class LoneSurvival:
    """P(I > R + w)."""

    processing: Law
    walk: Law

    def __call__(self, times: Array) -> Array:
        (atoms, parts), chances = self.processing.pieces, []
        for time in times:
            walks, weights = self.walk.quadrature(panel_edges(self.processing) - time)
            ends = walks + time
            past_jumps = chance_above(atoms, ends * (1 + OFFSETS.past_jump))
            chances.append(weights @ (past_jumps + sum(weight * body.sf(ends - at) for weight, at, body in parts)))
        return np.array(chances)


def solution(stations: Sequence[Station], request: Request) -> Solution:
    """The long run. With several machines, the caller has made sure that nobody waits."""
    worker_times = [time for station in stations for time in (station.operation, station.walk)]
    variance = math.fsum(time.var for time in worker_times)
    waits: list[Distribution] = [Discrete((0.0,))] * len(stations)
    if len(stations) == 1:
        processing, _, walk = stations[0]
        walks, chances = walk.quadrature(panel_edges(processing))
        wait_after = processing.excess(walks)  # E(W | R)
        mean, square = float(chances @ wait_after), _mean_square_wait(processing, Rule(walks, chances))
        covariance = float(chances * (walks - walk.mean) @ wait_after)
        variance += square - mean**2 + 2 * covariance
        waits = [Wait(mean, square, LoneSurvival(processing, walk), _LOOSER_ERROR, offset=walk.mean)]
    cycle_time = math.fsum(time.mean for time in worker_times) + waits[0].mean()
    error = FIGURES.quadrature_error * cycle_time
    variance_error = _LOOSER_ERROR * (variance + cycle_time**2 * (len(stations) == 1))  # it is a difference of squares
    return Solution(
        accuracy="estimated",
        cycle_time=cycle_time,
        error=error,
        mean_waits=tuple(wait.mean() for wait in waits),
        wait_errors=(error,) * len(stations),
        waits=tuple(waits),
        cycle_time_sd=math.sqrt(max(variance, 0)) if Figure.SD in request.figures else None,
        sd_error=root_error(variance, variance_error) if Figure.SD in request.figures else None,
        shortfall=None if error <= request.tol * cycle_time else "rounding allows no more digits",
    )


def first_laps(stations: Sequence[Station], cycles: int, request: Request) -> Laps:
    """No waits in the first lap, and those of the long run in every later one. A single lap needs no train either."""
    later = solution(stations, request)
    waits = np.outer(np.arange(cycles) > 0, later.mean_waits)
    busy_time = later.cycle_time - sum(later.mean_waits)
    return Laps("estimated", busy_time + waits.sum(1), waits, later.error)


def gradient(stations: Sequence[Station]) -> Gradient:
    """For one machine, c = s + E max(R, I): so ∂c/∂r = E(R; R ≥ I) / r, and ∂c/∂i = E(I; I > R) / i."""
    slopes = np.tile([1.0, 0.0, 1.0], (len(stations), 1))
    if len(stations) == 1:
        processing, _, walk = stations[0]
        walks, chances = walk.quadrature(panel_edges(processing))
        still_running = processing.sf(walks)
        slopes[0, WALK] = chances * (walks / walk.mean if walk.mean else 1) @ (1 - still_running)
        if processing.mean:
            slopes[0, PROCESSING] = chances @ (processing.excess(walks) + walks * still_running) / processing.mean
    return Gradient(slopes, _LOOSER_ERROR + _chance_of_tie(stations))


def _chance_of_tie(stations: Sequence[Station]) -> float:
    """A bound on the chance that some machine finishes just as the worker arrives. A slope's two sides differ by it."""
    visits = ShiftedTour.of(stations).visits
    hair = OFFSETS.past_jump * max(station.processing.span()[1] for station in stations)
    chance = 0.0
    for walk, processing, _ in visits:
        values, chances = walk.atoms
        from_then_on, later = (chance_above(processing.atoms, values, rounding) for rounding in (-hair, hair))
        chance += float(chances @ (from_then_on - later))
    return min(chance, 1.0)


def _mean_square_wait(processing: Law, walk: Rule) -> float:
    """E max(I - R, 0)², from the partial moments of I beyond each walk. Times count from E I, against cancellation."""
    times, weights = processing.quadrature(walk.nodes)
    order = np.argsort(times)
    times, weights = times[order] - processing.mean, weights[order]
    walks = walk.nodes - processing.mean
    first_beyond = np.searchsorted(times, walks, "right")

    def moment(power: int) -> Array:
        from_each_on = np.cumsum((weights * times**power)[::-1])[::-1]
        return np.r_[from_each_on, 0][first_beyond]

    return float(walk.weights @ (moment(2) - 2 * walks * moment(1) + walks**2 * moment(0)))
