"""The variance of the gap between two products, from one more lap with the state augmented by a clock.

The gap is the sum of a lap's steps T_k = R_k + W_k + S_k. With C_k the time since the lap began, as step k begins,

    Var(gap) = Σ_k Var T_k + 2 Cov(C_k, W_k),

since the walk and the operation are independent of the past. The clock ages as a machine does, so it is one more
core of the train, with the two functions 1 and C - E C. It starts with the lap, and so lies just ahead of the
machine that was started then.
"""

import math

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.digits import root_error
from uline.solvers.lowrank.arrivals import Arrival
from uline.solvers.lowrank.fixed_point import FixedPoint
from uline.solvers.lowrank.laps import JUST_STARTED, head_of
from uline.solvers.lowrank.model import ReducedModel
from uline.solvers.lowrank.offsets import ShiftedTime
from uline.solvers.lowrank.parameters import FIGURES, REFINEMENT
from uline.solvers.lowrank.refinement import Refinement, stagnant
from uline.solvers.lowrank.rounding import Rounding
from uline.solvers.lowrank.steps import ReducedStep, lumped
from uline.solvers.lowrank.train import Train, TrainSum, masses

_JAM_LENGTHS = 2.0 ** np.arange(40)  # in cycles: the times from which on a tail is looked at


def gap_sd(levels: Refinement[FixedPoint], in_doubt: float) -> tuple[float, float] | tuple[None, None]:
    """The sd and its error, from two levels. `in_doubt` is the share of the waiting that ties leave unsettled."""
    fine, coarse, tour = levels.fine, levels.coarse, levels.fine.model.tour
    assert coarse is not None
    variance, dropped = gap_variance(fine.model, fine.detail.train)
    coarser, dropped_before = gap_variance(coarse.model, coarse.detail.train)
    error = levels.error_per_change * abs(variance - coarser)

    # A covariance is the clock's unit times a wait, and is as wrong as that wait.
    unseen = fine.model.scale * REFINEMENT.dropped_rank_factor * stagnant(dropped, dropped_before)
    error += 2 * _clock_unit(fine.model) * (unseen + fine.detail.wait_error + levels.error)
    error += 2 * sum(_through_jams(visit.processing, tour.at_means, levels.error) for visit in tour.visits)
    variances = sum(time.law.var for visit in tour.visits for time in visit)
    error += 2 * math.sqrt(variances) * levels.error  # a basis that holds a mean square holds it only so well
    error += (FIGURES.tied_variance_factor * in_doubt + REFINEMENT.finest) * variances
    if not math.isfinite(error):
        return None, None
    return math.sqrt(max(variance, 0)), root_error(variance, error)


def gap_variance(model: ReducedModel, train: Train) -> tuple[float, float]:
    """The variance, given the stationary train between two laps; and the greatest singular value that it dropped."""
    count, variance = len(model.steps), 0.0
    unit = _clock_unit(model)
    rounding = Rounding(model.level._replace(most_rank=model.level.most_rank + FIGURES.clock_ranks), thorough=True)
    for index, step in enumerate(model.steps):
        visit = model.tour.visits[index]
        head, state = head_of(train)
        wait = float(state @ step.wait)
        centred_wait = step.wait - wait * np.eye(1, len(state))[0]

        # Var(R + W) = Var R + [E (R + W)² - E R²] - E W (E W + 2 E R)
        square = float(state @ step.basis.dual @ model.arrivals[index].square)
        square += model.builder.square_beyond(visit.processing)
        variance += visit.operation.law.var + visit.walk.law.var + square - wait * (wait + 2 * visit.walk.mean)

        clock = count - index  # its place in the train, once it has one
        if index:
            reading_clock = Train.of([*train[1:clock], train[clock][:, 1:], *train[clock + 1 :]])
            variance += 2 * unit * float(centred_wait @ head @ masses(reading_clock))
        if index == count - 1:
            break

        # A term moves the clock by its own time. More terms, which add time and no mass, make up what that loses.
        deviations = model.lattice.points - (visit.walk.mean + visit.operation.mean + wait)
        lost_time = _lost_time(step, model.arrivals[index], deviations)
        # The last node stands for all longer steps, and so has lost the rest of the mean.
        lost_time[:, -1] += centred_wait - step.time_law @ deviations[step.terms] - lost_time.sum(1)
        losing = np.flatnonzero(lost_time.any(0))
        weights = np.c_[step.time_law, lost_time[:, losing] / unit].T @ head
        ageing = [np.concatenate([matrices, matrices[losing]]) for matrices in step.ageing]
        ageing.insert(clock - 1, _clock_ageing(deviations[step.terms] / unit, len(losing), running=index > 0))
        starting = [JUST_STARTED] if index else [JUST_STARTED, JUST_STARTED]  # a machine, and at first the clock too
        train = rounding.after_step(index, TrainSum(weights, Train.of([*train[1:], *starting]), Train.of(ageing)))
    return float(variance), rounding.dropped


def _lost_time(step: ReducedStep, arrival: Arrival, times: Array) -> Array:
    """[function, term]: Σ_q P(T = t_q) (t_q - t_s), over the nodes q by their share in the term s."""
    beyond_terms = times[step.nodes, None] - times[step.terms]
    return step.basis.dual @ lumped(arrival.step, step.nodes) @ (step.interpolation * beyond_terms)


def _through_jams(processing: ShiftedTime, cycle_time: float, error: float) -> float:
    """Half the error of a mean square wait that comes from a jam of the length L and the chance p.

    The bases are cut for the mean wait, in which an error δ of the age counts as p δ. In the square it counts as
    2 L p δ. So δ is only known to be within `error` / p, and within a cycle. Any tail of the law may be the jam.
    """
    times = processing.law.mean + cycle_time * _JAM_LENGTHS
    chances = np.maximum(processing.law.sf(times), error / cycle_time)
    return float(np.max(processing.law.excess(times) * error / chances))


def _clock_unit(model: ReducedModel) -> float:
    return FIGURES.clock_scale * model.scale * math.sqrt(len(model.steps))


def _clock_ageing(deviations: Array, without_mass: int, running: bool) -> Array:
    """[term, function before, function after]. A step's own terms add their deviations, and the further ones a unit."""
    matrices = np.zeros((len(deviations) + without_mass, 2, 2))
    matrices[: len(deviations)] = np.eye(2)
    matrices[:, 0, 1] = np.r_[deviations, np.ones(without_mass)]
    return matrices if running else matrices[:, :1]
